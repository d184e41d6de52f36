"""A batch network, simulated event by event."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symq.checks.batch.network_chain import Network
from symq.numeric.progress import progress

_BLOCK = 1 << 15  # events drawn at once
_ARRIVAL, _SPECIAL, _DEPARTURE = range(3)

Event = tuple[int, int, int, int | None, int]  # kind, node, size, and a departure's next node and size there


@dataclass(frozen=True)
class Run:
    """The queue lengths, one column a node, and how long each row lasted.

    `passages` are the times in the network of the tasks that came to node 0 in normal batches and left in full ones.
    """

    passages: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]


def run_network(network: Network, tasks: int, rng: np.random.Generator) -> Run:
    """Run until that many tasks have come from outside. A batch that changes its size is made of new tasks."""
    queues: list[deque[float]] = [deque() for _ in network.nodes]  # arrival times, with nan for tasks not followed
    passages: list[float] = []
    lengths: list[int] = []
    changes, now, arrived = [0.0], 0.0, 0
    events = _events(network, rng)
    for block in progress(range(0, tasks, _BLOCK), "simulating"):
        while arrived < min(tasks, block + _BLOCK):
            wait, (kind, node, size, target, new) = next(events)
            queue, now = queues[node], now + wait
            if kind == (_SPECIAL if queue else _DEPARTURE):
                continue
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
    return Run(times[~np.isnan(times)], np.array(lengths).reshape(-1, len(queues)), np.diff(changes))


def _events(network: Network, rng: np.random.Generator) -> Iterator[tuple[float, Event]]:
    """Every event comes at its own rate all the time, and one that the state does not allow is passed over."""
    rates: dict[Event, float] = {}
    for k, node in enumerate(network.nodes):
        for kind, by_size in ((_ARRIVAL, node.arrivals), (_SPECIAL, node.special)):
            rates |= {(kind, k, size, None, 0): max(0.0, float(rate)) for size, rate in enumerate(by_size, 1)}
        for size, routes in enumerate(network.onward[k], 1):
            rates |= {(_DEPARTURE, k, size, target, new): max(0.0, float(rate)) for rate, target, new in routes}
    events, total = list(rates), sum(rates.values())
    while True:
        chosen = rng.choice(len(events), _BLOCK, p=np.array(list(rates.values())) / total).tolist()
        yield from zip(rng.exponential(1 / total, _BLOCK).tolist(), map(events.__getitem__, chosen), strict=True)
