"""A FCFS queue whose times are of phase type as a Markov chain, from its parameters alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.markov.chains import Chain

State = tuple[int, tuple[int, ...], int]  # the phase of the arrivals, those of the busy servers, and the tasks waiting


class QueueChain:
    """The line is cut at `longest` tasks."""

    def __init__(self, queue: Mapping[str, Any], longest: int) -> None:
        self._arrival, self._service = (self._in_balls(queue[name]) for name in ("arrival", "service"))
        self._impatience = 0 if queue["patience"] is None else self._in_balls(queue["patience"])[2][0]
        self._servers = longest if queue["servers"] is sp.oo else int(queue["servers"])
        self._places = math.inf if queue["capacity"] is None else int(queue["capacity"])
        self._cut = longest + (0 if queue["servers"] is sp.oo else self._servers)
        self._population = queue["population"] and int(queue["population"])
        self.law = Chain([(0, (), 0)], self._moves).stationary()

    @staticmethod
    def _in_balls(law: Any) -> tuple[list[arb], list[list[arb]], list[arb]]:
        form = law.facts.phases()
        rows = [list(map(real_ball, row)) for row in form.generator.tolist()]
        return list(map(real_ball, form.initial)), rows, list(map(real_ball, form.exits()))

    def _arriving(self, state: State) -> arb:
        return self._arrival[2][state[0]] * (self._population - self.length(state) if self._population else 1)

    @staticmethod
    def length(state: State) -> int:
        return len(state[1]) + state[2]

    def _started(self, busy: tuple[int, ...]) -> list[tuple[arb, tuple[int, ...]]]:
        return [(chance, tuple(sorted((*busy, j)))) for j, chance in enumerate(self._service[0])]

    def _moves(self, state: State) -> Iterator[tuple[Any, State]]:
        phase, busy, waiting = state
        yield from ((rate, (j, busy, waiting)) for j, rate in enumerate(self._arrival[1][phase]))
        for j, chance in enumerate(self._arrival[0]):
            rate = self._arriving(state) * chance
            if self.length(state) >= min(self._places, self._cut):
                yield rate, (j, busy, waiting)
            elif len(busy) == self._servers:
                yield rate, (j, busy, waiting + 1)
            else:
                yield from ((rate * x, (j, more, 0)) for x, more in self._started(busy))
        for stage in sorted(set(busy)):
            i, alike = busy.index(stage), busy.count(stage)
            others, ending = busy[:i] + busy[i + 1 :], alike * self._service[2][stage]
            for j, rate in enumerate(self._service[1][stage]):
                yield alike * rate, (phase, tuple(sorted((*others, j))), waiting)
            if waiting:
                yield from ((ending * x, (phase, more, waiting - 1)) for x, more in self._started(others))
            else:
                yield ending, (phase, others, 0)
        yield waiting * self._impatience, (phase, busy, waiting - 1)

    def at_the_cut(self) -> arb:
        """The chance of the length at which the chain turns away tasks that the queue would take."""
        return sum((x for state, x in self.law.items() if self._places > self.length(state) == self._cut), start=arb(0))

    def values(self) -> dict[str, arb]:
        law = self.law.items()
        flows = [(state, chance * self._arriving(state)) for state, chance in law]
        offered = sum(flow for _, flow in flows)
        full = sum(flow for state, flow in flows if self.length(state) == self._places)
        joining = sum(x for state, x in flows if len(state[1]) == self._servers and self.length(state) < self._places)
        return {
            "mean length": sum(self.length(state) * chance for state, chance in law),
            "second moment of the length": sum(self.length(state) ** 2 * chance for state, chance in law),
            "wait_probability": joining / offered,
            "blocking_probability": full / offered,
            "abandonment_probability": sum(state[2] * chance for state, chance in law) * self._impatience / offered,
        }
