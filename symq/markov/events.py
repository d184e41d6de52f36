"""The events of a Markov process, drawn one at a time. Every simulation of a chain runs on this."""

from __future__ import annotations

import itertools
from bisect import bisect
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symq.numeric.progress import progress

Situation = TypeVar("Situation", bound=Hashable)
Event = TypeVar("Event")

_BLOCK = 1 << 14  # values drawn at once
_EVENTS_A_TASK = 100  # after which a run stops, however few tasks it has seen


def stream(draw: Callable[[int], NDArray[Any]]) -> Callable[[], Any]:
    """One value a call, from a function that draws many at once."""

    def values() -> Iterator[Any]:
        while True:
            yield from draw(_BLOCK).tolist()

    return values().__next__


def until(tasks: int, seen: Callable[[], int]) -> Iterator[None]:
    """One turn for each event, until that many tasks have been `seen`."""
    turns = iter(range(_EVENTS_A_TASK * tasks))
    for block in progress(range(0, tasks, _BLOCK), "simulating"):
        goal = min(tasks, block + _BLOCK)
        while seen() < goal and next(turns, None) is not None:
            yield None


class Clock(Generic[Situation, Event]):
    """`rules(situation)` yields (rate, event) for what can happen next. It is asked once for each situation.

    A situation is only as much of the state as the rates depend on, such as which queues are empty.
    """

    def __init__(self, rules: Callable[[Situation], Iterable[tuple[Any, Event]]], rng: np.random.Generator) -> None:
        self._rules, self._uniform, self._exponential = rules, stream(rng.random), stream(rng.standard_exponential)
        self._tables: dict[Situation, tuple[float, list[float], list[Event]]] = {}

    def next(self, situation: Situation) -> tuple[float, Event]:
        """The wait for the next event, and the event."""
        total, edges, events = self._tables.get(situation) or self._tabulate(situation)
        return self._exponential() / total, events[bisect(edges, self._uniform() * total)]

    def _tabulate(self, situation: Situation) -> tuple[float, list[float], list[Event]]:
        possible = [(float(rate), event) for rate, event in self._rules(situation) if float(rate) > 0]
        *edges, total = itertools.accumulate(rate for rate, _ in possible)
        self._tables[situation] = total, edges, [event for _, event in possible]
        return self._tables[situation]


def counted(turns: int) -> Iterator[int]:
    """`range`, with a progress bar."""
    for block in progress(range(0, turns, _BLOCK), "simulating"):
        yield from range(block, min(turns, block + _BLOCK))


@dataclass(frozen=True)
class Run:
    """Sojourn times in the order that they ended, and one queue's lengths with how long each lasted."""

    sojourns: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]

    @classmethod
    def of(cls, sojourns: ArrayLike, comings: ArrayLike, goings: ArrayLike) -> Run:
        """From the times at which tasks came and went, up to the last that came."""
        came = np.asarray(comings)
        times = np.concatenate([came, np.asarray(goings)])
        order = np.argsort(times, kind="stable")
        order = order[times[order] <= came.max(initial=0)]
        return cls(np.array(sojourns), np.cumsum(np.where(order < len(came), 1, -1))[:-1], np.diff(times[order]))
