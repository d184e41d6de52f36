"""The remaining time at the second node: Proposition 4.2.4 as a finite system, with no Rouché roots.

τ(i, j) is the generating function, over the tasks ahead, of the transform of that time on the event of a normal
departure, with i tasks at the first node and j behind. From j = nd₂ − 1 on every batch is full. From
i = nd₁ + nd₂ − 2 − j on, the first node cannot lose a partial batch before that many stand behind, so i no longer
matters.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from symq.algebra.jets import Jet, combined
from symq.batch.tandem.arithmetic import Arithmetic, TandemNode

State = tuple[int, int]


class SecondNode:
    """τ about one point, the `variable`, which `place` names in a formula. States are solved on demand."""

    def __init__(
        self, nodes: tuple[TandemNode, TandemNode], s: Any, variable: Jet, place: str, arithmetic: Arithmetic
    ) -> None:
        self._first, self._second = nodes
        self._variable, self._place, self._arithmetic = variable, place, arithmetic
        departures = self._second.departures
        self._full = departures.largest - 1
        self._enough = self._first.departures.largest + self._full - 1
        clock = variable.polynomial([s + departures.total, *(-rate for rate in departures.listed()[1:])])
        self._clock = self._kept("P", clock)
        self._swept = self._full
        self._values: dict[State, Jet] = {}
        self._unemptied: dict[State, Jet] = {}
        self._emptyings: dict[int, Jet] = {}
        self._sources: dict[int, Jet] = {}

    def cap(self, behind: int) -> int:
        """The length of the first node from which on τ is constant."""
        return self._enough - behind if behind < self._full else 0

    def value(self, upstream: int, behind: int) -> Jet:
        """τ(i, j)."""
        state = self._state(upstream, behind)
        if state not in self._values:
            while state[0] < self.cap(behind) and self._swept > behind:  # in this order the recursion stays shallow
                self._swept -= 1
                for length in range(self.cap(self._swept), 0, -1):
                    self._until_emptied(length, self._swept)
            self._values[state] = self._kept(f"tau_{state[0]}_{state[1]}", self._solved(*state))
        return self._values[state]

    def _state(self, upstream: int, behind: int) -> State:
        return min(upstream, self.cap(behind)), min(behind, self._full)

    def _kept(self, name: str, jet: Jet) -> Jet:
        return self._arithmetic.keep_jet(f"{name}{self._place}", jet)

    def _solved(self, upstream: int, behind: int) -> Jet:
        first, outside = self._first, self._second.arrivals.total
        if behind == self._full:
            return self._source(behind) / self._clock
        if upstream == self.cap(behind):
            return self._joined(upstream, behind) / (self._clock + (outside + first.departures.total))
        if upstream > 0:
            unemptied = self._until_emptied(upstream, behind)
            if upstream >= first.departures.largest:
                return unemptied
            return unemptied + self._emptying(upstream) * self.value(0, behind)
        arrivals = [*first.arrivals, *first.special]
        reached = combined(self._joined(0, behind), _merged((r, self._until_emptied(k, behind)) for k, r in arrivals))
        returns = _merged((-r, self._emptying(k)) for k, r in arrivals if k < first.departures.largest)
        leaving = self._clock + (outside + first.arrivals.total + first.special.total)
        return reached / self._kept("Delta", combined(leaving, returns))

    def _source(self, behind: int) -> Jet:
        """The rates of the full batches that take the task, by the number ahead."""
        if behind not in self._sources:
            departures = self._second.departures
            rates = [departures.between(ahead, ahead + behind + 1) for ahead in range(departures.largest)]
            self._sources[behind] = self._variable.polynomial(rates)
        return self._sources[behind]

    def _joined(self, upstream: int, behind: int) -> Jet:
        """What a state gets from the task's own departure, and from the events that put more tasks behind it."""
        moves = [(rate, self.value(upstream, behind + size)) for size, rate in self._second.arrivals]
        moves += [(r, self.value(upstream - k, behind + k)) for k, r in self._first.departures if k <= upstream]
        return combined(self._source(behind), _merged(moves))

    def _busy_clock(self) -> Jet:
        return self._clock + (self._second.arrivals.total + self._first.arrivals.total + self._first.departures.total)

    def _until_emptied(self, upstream: int, behind: int) -> Jet:
        """The part of τ(i, j) in which the first node discards nothing before j next grows."""
        if upstream >= self.cap(behind):
            return self.value(upstream, behind)
        if (upstream, behind) not in self._unemptied:
            moves = _merged((r, self._until_emptied(upstream + k, behind)) for k, r in self._first.arrivals)
            part = combined(self._joined(upstream, behind), moves) / self._busy_clock()
            self._unemptied[upstream, behind] = self._kept(f"alpha_{upstream}_{behind}", part)
        return self._unemptied[upstream, behind]

    def _emptying(self, upstream: int) -> Jet:
        """The rest of τ(i, j), over τ(0, j)."""
        if upstream not in self._emptyings:
            first = self._first
            moves = [
                (r, self._emptying(upstream + k)) for k, r in first.arrivals if upstream + k < first.departures.largest
            ]
            part = combined(self._variable.polynomial([first.departures.between(upstream)]), moves)
            self._emptyings[upstream] = self._kept(f"beta_{upstream}", part / self._busy_clock())
        return self._emptyings[upstream]


def _merged(moves: Iterable[tuple[Any, Jet]]) -> Iterable[tuple[Any, Jet]]:
    """One move for each state, since the caps make many of them meet."""
    rates: dict[Jet, Any] = {}
    for rate, jet in moves:
        rates[jet] = rates[jet] + rate if jet in rates else rate
    return [(rate, jet) for jet, rate in rates.items()]
