"""One batch queue, simulated event by event."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from flint import arb

from symq.checks.batch.node import Node
from symq.markov.events import Clock, Run, until


def run_queue(node: Node, tasks: int, rng: np.random.Generator) -> Run:
    """While the queue is busy its events are arrivals and departures; while it is empty, arrivals of both kinds."""

    def events(is_busy: bool) -> Iterator[tuple[arb, int]]:
        """The sizes of the second kind are negative."""
        for sign, rates in ((1, node.arrivals), (-1, node.departures if is_busy else node.special)):
            yield from ((rate, sign * size) for size, rate in enumerate(rates, 1))

    queue: deque[float] = deque()  # arrival times, with nan for the tasks of special batches
    clock, now, arrived = Clock(events, rng), 0.0, 0
    sojourns, lengths, durations = [], [], []
    for _ in until(tasks, lambda: arrived):  # noqa: B023
        wait, size = clock.next(bool(queue))
        lengths.append(len(queue))
        durations.append(wait)
        now += wait
        if size > 0 or not queue:
            queue.extend([now if size > 0 else math.nan] * abs(size))
            arrived += abs(size)
        elif -size > len(queue):
            queue.clear()
        else:
            sojourns += [now - queue.popleft() for _ in range(-size)]
    times = np.array(sojourns)
    return Run(times[~np.isnan(times)], np.array(lengths), np.array(durations))
