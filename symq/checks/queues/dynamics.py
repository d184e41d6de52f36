"""The classical queues run event by event, from their parameters alone."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from symq.algebra.evaluate import as_float

_TIE = 1e-9  # times this close, relative to a mean service, are taken as equal, and a departure goes first


@dataclass(eq=False)
class Task:
    """`started` and `left` stay None for a task that is never served."""

    arrived: float
    work: float
    kind: int = 0
    started: float | None = None
    left: float | None = None
    done: float = 0.0
    gave_up: bool = False


@dataclass
class QueueRun:
    """The tasks in the order of their arrivals, and each moment at which the length changed, with the change."""

    tasks: list[Task] = field(default_factory=list)
    changes: list[tuple[float, int, int]] = field(default_factory=list)  # time, class, +1 or −1

    def times(self, end: str, kind: int = 0) -> np.ndarray:
        served = (task for task in self.tasks if task.kind == kind and task.left is not None)
        spans = np.array([getattr(task, end) - task.arrived for task in served])
        return np.where(spans < _TIE * np.mean([task.work for task in self.tasks]), 0.0, spans)

    def lengths(self, kind: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Each length, and how long it lasted."""
        end = self.tasks[-1].arrived
        moments, steps = np.array([(time, step) for time, k, step in self.changes if k == kind and time <= end]).T
        return steps.cumsum()[:-1], np.maximum(np.diff(moments), 0)

    def busy_periods(self) -> np.ndarray:
        moments, _, steps = np.array(self.changes).T
        lengths = steps.cumsum()
        starts, ends = moments[(lengths == 1) & (steps == 1)], moments[lengths == 0]
        return ends - starts[: len(ends)]


def _draws(law: Any, rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from law.facts.samples(4096, rng).tolist()


def run_in_turns(queue: Mapping[str, Any], count: int, rng: np.random.Generator) -> QueueRun:
    """FCFS, with any servers, capacity, population, patience or vacations."""
    gaps, works = _draws(queue["arrival"], rng), _draws(queue["service"], rng)
    patience, vacations = (queue[name] and _draws(queue[name], rng) for name in ("patience", "vacation"))
    servers, places = (math.inf if x in (None, sp.oo) else int(x) for x in (queue["servers"], queue["capacity"]))
    run, order, line, events = QueueRun(), itertools.count(), [], []  # type: ignore[var-annotated]
    head = busy = present = 0
    early = _TIE * as_float(queue["service"].symbolic.mean().expr)

    def plan(time: float, what: str, task: Any = None) -> None:
        heapq.heappush(events, (time - early * (what == "end"), next(order), time, what, task))

    for _ in range(int(queue["population"] or 1)):
        plan(next(gaps), "arrive")
    while len(run.tasks) < count or present:
        _, _, now, what, task = heapq.heappop(events)
        step, returns = 0, False
        if what == "arrive" and len(run.tasks) < count:
            run.tasks.append(task := Task(now, next(works)))
            step = int(present < places)
            returns = not step or not queue["population"]
            line += [task] * step
            if step and patience and busy >= servers:
                plan(now + next(patience), "give up", task)
        elif what == "end" or (what == "give up" and task.started is None):
            task.left, task.gave_up = (now, False) if what == "end" else (None, True)
            step, busy, returns = -1, busy - (what == "end"), bool(queue["population"])
        elif what == "back":
            busy -= 1
        if step:
            present += step
            run.changes.append((now, 0, step))
        if returns:
            plan(now + next(gaps), "arrive")
        while head < len(line) and busy < servers:
            task, head = line[head], head + 1
            if not task.gave_up:
                task.started, busy = now, busy + 1
                plan(now + task.work, "end", task)
        if vacations and not busy:
            busy = 1
            plan(now + next(vacations), "back")
    return run


def poisson_tasks(rates: list[sp.Expr], services: list[Any], count: int, rng: np.random.Generator) -> list[Task]:
    speeds = np.array(list(map(as_float, rates)))
    kinds, works = rng.choice(len(speeds), count, p=speeds / speeds.sum()), [_draws(law, rng) for law in services]
    moments = rng.exponential(1 / speeds.sum(), count).cumsum()
    return [Task(time, next(works[k]), k) for time, k in zip(moments.tolist(), kinds.tolist(), strict=True)]


def rank_for(discipline: str, rng: np.random.Generator) -> tuple[Callable[[Task], Any], bool]:
    """What the server minimises when it chooses, and whether it chooses anew at each arrival."""
    ranks: dict[str, tuple[Callable[[Task], Any], bool]] = {
        "LCFS": (lambda task: -task.arrived, False),
        "LCFS-PR": (lambda task: -task.arrived, True),
        "SIRO": (lambda task: rng.random(), False),
        "SJF": (lambda task: (task.work, task.arrived), False),
        "SRPT": (lambda task: (task.work - task.done, task.arrived), True),
        "PS": (lambda task: 0, True),
        "FB": (lambda task: task.done, True),
    }
    return ranks[discipline]


def run_by_rank(tasks: list[Task], rank: Callable[[Task], Any], preempts: bool, *, climbs: bool = False) -> QueueRun:
    """One server, shared equally by the tasks of the least rank. With `climbs` the rank is the service received."""
    run, now = QueueRun(tasks), 0.0
    present: list[Task] = []
    active: list[Task] = []
    coming = tasks[::-1]
    while coming or present:
        if present and (preempts or not active):
            ranks = list(map(rank, present))
            least = min(ranks)
            active = [task for task, x in zip(present, ranks, strict=True) if x == least]
            for task in active:
                task.started = now if task.started is None else task.started
        goal = math.inf  # the service that the first active task has received at the next change
        if active:
            first = min(active, key=lambda task: task.work - task.done)
            caught = [task.done for task in present if task.done > first.done] if climbs else []
            goal = min([first.work, *caught])
        change = now + (goal - first.done) * len(active) if active else math.inf
        if coming and coming[-1].arrived < change:
            for task in active:
                task.done += (coming[-1].arrived - now) / len(active)
            present.append(coming.pop())
            now = present[-1].arrived
            run.changes.append((now, present[-1].kind, 1))
            continue
        gain, now = goal - first.done, change
        for task in active:
            task.done = goal if climbs or task is first else task.done + gain
            if task.done >= task.work:
                task.left = now
                present.remove(task)
                run.changes.append((now, task.kind, -1))
        active = []
    return run
