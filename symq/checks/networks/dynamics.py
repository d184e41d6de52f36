"""The models of this theory, simulated event by event from their parameters alone."""

from __future__ import annotations

import heapq
import math
from bisect import bisect
from collections import deque
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symq.markov.events import Clock, Run, counted, stream, until

Draw = Callable[..., Any]  # given a count, an array of that many independent values


def run_network(
    parameters: Any,
    services: Sequence[Draw],
    path: Sequence[int] | None,
    watched: int,
    tasks: int,
    rng: np.random.Generator,
) -> Run:
    """The times along `path`, or with none from entry to exit, or between a closed network's visits to `watched`.

    Under FCFS a task's departure is known when it arrives, so the only events are arrivals at nodes. The lengths are
    those of the node `watched`.
    """
    size, wanted = len(services), tuple(path or ())
    serve = [stream(draw) for draw in services]
    free = [[0.0] * count for count in parameters.get("servers") or [1] * size]
    routes = [list(accumulate(map(float, row))) for row in parameters["routing"].tolist()]
    entries = list(accumulate(map(float, parameters.get("arrivals", [0]))))
    uniform, exponential = stream(rng.random), stream(rng.standard_exponential)
    events: list[tuple[float, int, tuple[int, ...], tuple[float, ...]]] = [(0.0, watched, (), ())] * parameters.get(
        "population", 0
    )
    is_closed, entry = bool(events), math.inf if events else 0.0
    sojourns, comings, goings = [], [], []
    for _ in counted(tasks * min(size, 4)):
        if events and events[0][0] <= entry:
            now, node, nodes, times = heapq.heappop(events)
        else:
            now, node, nodes, times = entry, bisect(entries, uniform() * entries[-1]), (), ()
            entry += exponential() / entries[-1]
        end = max(now, free[node][0]) + serve[node]()
        heapq.heapreplace(free[node], end)
        if node == watched:
            comings.append(now)
            goings.append(end)
        target = bisect(routes[node], uniform() * (routes[node][-1] if is_closed else 1))
        if wanted:
            nodes, times = (*nodes, node)[-len(wanted) :], (*times, now)[-len(wanted) :]
            if nodes == wanted:
                sojourns.append(end - times[0])
        else:
            times = times or (now,)
            if target == (watched if is_closed else size):
                sojourns.append(end - times[0])
                times = ()
        if target < size:
            heapq.heappush(events, (end, target, nodes, times))
    return Run.of(sojourns, comings, goings)


def run_line(line: Any, tasks: int, rng: np.random.Generator) -> Run:
    """G-queues in a row. Event 0 is an arrival; then come each node's services, and its negative arrivals."""
    rates, size = (line.arrival, *line.services, *line.negative), len(line.services)
    clock: Clock[tuple[bool, ...], int] = Clock(
        lambda busy: ((x, k) for k, x in enumerate(rates) if not k or busy[(k - 1) % size]), rng
    )
    queues: list[deque[float]] = [deque() for _ in range(size)]
    comings: list[float] = []
    now, phase, sojourns, goings = 0.0, 0, [], []
    for _ in until(tasks, comings.__len__):
        wait, event = clock.next(tuple(map(bool, queues)))
        now, node = now + wait, (event - 1) % size
        if not event:
            queues[0].append(now)
            comings.append(now)
        elif node or (phase := (phase + 1) % line.phases) == 0:
            if node == 0:
                goings.append(now)
            if event > size:
                queues[node].pop()
            elif node + 1 < size:
                queues[node + 1].append(queues[node].popleft())
            else:
                sojourns.append(now - queues[node].popleft())
    return Run.of(sojourns, comings, goings)


def run_sharing(arrival: float, works: Draw, tasks: int, rng: np.random.Generator) -> tuple[Run, NDArray[np.float64]]:
    """Processor sharing, and the work of each task that ended. `given` is the work that every task has received."""
    wait, work = stream(lambda count: rng.exponential(1 / arrival, count)), stream(works)
    present: list[tuple[float, float, float]] = []  # the value of `given` at which it ends, its arrival, its work
    now = given = coming = 0.0
    sojourns, sizes, comings, goings = [], [], [], []
    for _ in counted(tasks):
        coming += wait()
        while present and (end := now + (present[0][0] - given) * len(present)) <= coming:
            now, (given, came, size) = end, heapq.heappop(present)
            sojourns.append(now - came)
            sizes.append(size)
            goings.append(now)
        given += (coming - now) / len(present) if present else 0
        now, size = coming, work()
        heapq.heappush(present, (given + size, now, size))
        comings.append(now)
    return Run.of(sojourns, comings, goings), np.array(sizes)


def run_states(moves: Callable[[int], dict[int, float]], jumps: int, rng: np.random.Generator) -> Run:
    """A Markov process from state 0. `moves(state)` gives the rate to each next state."""

    def rules(state: int) -> list[tuple[float, int]]:
        return [(rate, target) for target, rate in moves(state).items() if rate > 0] or [(1.0, state)]

    clock, states, durations = Clock(rules, rng), [0], []
    for _ in counted(jumps):
        wait, state = clock.next(states[-1])
        states.append(state)
        durations.append(wait)
    return Run(np.array([]), np.array(states[:-1]), np.array(durations))
