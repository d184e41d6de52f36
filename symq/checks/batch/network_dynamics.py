"""A batch network, simulated event by event."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from flint import arb
from numpy.typing import NDArray

from symq.checks.batch.network_chain import NetworkRules
from symq.markov.events import Clock, until

_ARRIVAL, _SPECIAL, _DEPARTURE = range(3)

Event = tuple[int, int, int, int | None, int]  # kind, node, size, and a departure's next node and size there


@dataclass(frozen=True)
class NetworkRun:
    """The queue lengths, one column a node, and how long each row lasted.

    `passages` are the times in the network of the tasks that came to node 0 in normal batches and left in full ones.
    """

    passages: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]


def run_network(network: NetworkRules, tasks: int, rng: np.random.Generator) -> NetworkRun:
    """Run until that many tasks have come from outside. A batch that changes its size is made of new tasks."""
    queues: list[deque[float]] = [deque() for _ in network.nodes]  # arrival times, with nan for tasks not followed
    passages: list[float] = []
    lengths: list[int] = []
    changes, now, arrived = [0.0], 0.0, 0
    clock = Clock(partial(_events, network), rng)
    for _ in until(tasks, lambda: arrived):  # noqa: B023
        wait, (kind, node, size, target, new) = clock.next(tuple(map(bool, queues)))
        queue, now = queues[node], now + wait
        lengths.extend(map(len, queues))
        changes.append(now)
        if kind != _DEPARTURE:
            queue.extend([now if kind == _ARRIVAL and node == 0 else math.nan] * size)
            arrived += size
        elif size > len(queue):
            queue.clear()
        else:
            batch = [queue.popleft() for _ in range(size)]
            if target is None:
                passages += [now - time for time in batch]
            else:
                queues[target].extend(batch if new == size else [math.nan] * new)
    times = np.array(passages)
    return NetworkRun(times[~np.isnan(times)], np.array(lengths).reshape(-1, len(queues)), np.diff(changes))


def _events(network: NetworkRules, busy: tuple[bool, ...]) -> Iterator[tuple[arb, Event]]:
    """Departures need a busy node, and special arrivals an empty one."""
    for k, node in enumerate(network.nodes):
        for kind, by_size in ((_ARRIVAL, node.arrivals), (_SPECIAL, () if busy[k] else node.special)):
            yield from ((rate, (kind, k, size, None, 0)) for size, rate in enumerate(by_size, 1))
        for size, routes in enumerate(network.onward[k] if busy[k] else (), 1):
            yield from ((rate, (_DEPARTURE, k, size, target, new)) for rate, target, new in routes)
