"""One batch queue, simulated event by event."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb
from numpy.typing import NDArray

from symq.checks.batch.node import Node
from symq.numeric.progress import progress

_BLOCK = 1 << 16  # events drawn at once


@dataclass(frozen=True)
class Run:
    """The sojourns of the tasks that came and left in normal batches, and the lengths with how long each lasted."""

    sojourns: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]


def run_queue(node: Node, tasks: int, rng: np.random.Generator) -> Run:
    """While the queue is busy its events are arrivals and departures; while it is empty, arrivals of both kinds."""
    busy = _Events(rng, node.arrivals, node.departures)
    empty = _Events(rng, node.arrivals, node.special)
    queue: deque[float] = deque()  # arrival times, with nan for the tasks of special batches
    now, sojourns, lengths, durations = 0.0, [], [], []
    arrived = 0
    for block in progress(range(0, tasks, _BLOCK), "simulating"):
        while arrived < min(tasks, block + _BLOCK):
            wait, size = (busy if queue else empty).next()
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


class _Events:
    """Independent waits and sizes. Sizes of the second kind are negative."""

    def __init__(self, rng: np.random.Generator, first: Sequence[arb], second: Sequence[arb]) -> None:
        self._rng = rng
        self._rates = np.maximum(0, [float(rate) for rate in (*first, *second)])
        self._sizes = [*range(1, len(first) + 1), *range(-1, -len(second) - 1, -1)]
        self._drawn: list[tuple[float, int]] = []

    def next(self) -> tuple[float, int]:
        if not self._drawn:
            total = self._rates.sum()
            sizes = self._rng.choice(self._sizes, _BLOCK, p=self._rates / total).tolist()
            self._drawn = list(zip(self._rng.exponential(1 / total, _BLOCK).tolist(), sizes, strict=True))
        return self._drawn.pop()
