"""What a truncation can hide, although every cut gives the same value.

A server that slows down under load can have a second equilibrium far out, behind lengths that are all but never seen.
Where a chain lingers like that, the drift of any function averages to about zero. So one function that falls on average
in every state beyond the cut rules such a place out.

A rare failure that is slow to repair takes the counters far past any cut. Its chance is tiny, but its share of a mean
need not be. So where some move is slow, the chance of meeting the cut is weighed by how long that move takes.
"""

from __future__ import annotations

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy as sp
from flint import arb

from symq.algebra.parametric import derived
from symq.markov.rules.graphs import ball_of, explored
from symq.markov.rules.lyapunov import ever_deeper
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.truncation import inside
from symq.markov.rules.values import Irregular, State, far_form
from symq.numeric.precision import working_precision

_STIFF = 100  # rates that lie closer than this factor hide less than the spare bits of an estimate cover


class Paces(NamedTuple):
    """Each move has a least rate. These are the least and the greatest of them."""

    slowest: arb
    fastest: arb


class Lookout:
    """For the chain that runs from `start`, and stops where `until` holds. `tail` is its `Tail`, if it has one."""

    def __init__(self, rules: Rules, tail: Tail | None, start: State, until: sp.Basic = sp.false) -> None:
        self._rules, self._tail, self._start, self._until = rules, tail, start, until
        self._least_clear: int | None = None

    def is_clear_beyond(self, cut: int) -> bool:
        """The cut must be past the reach of the rules."""
        if self._least_clear is not None and cut >= self._least_clear:
            return True
        if self._is_steady() or (self._tail is not None and self._tail.load_decides()):
            return True  # the reach is then past the last turn of the drift
        with contextlib.suppress(Irregular):
            if any(x.falls_beyond(cut) for x in ever_deeper(self._rules, self._start, self._until)):
                self._least_clear = cut
                return True
        return False

    @derived
    def _is_steady(self) -> bool:
        """Whether each rate, and each jump or reset, stops changing as any counter grows."""
        variables = self._rules.variables
        counters = [variables[i] for i in self._rules.counters]
        varying: list[sp.Expr] = []
        for move, _, targets in self._rules.parts():
            jumps = (sp.expand(y - x) for x, y in zip(variables, targets, strict=True) if y.has(*counters))
            varying += [move.rate, *jumps]
        with contextlib.suppress(Irregular):
            return not any(far_form(rule, x, variables)[1].has(x) for rule, x in itertools.product(varying, counters))
        return False

    @derived
    def stiff_paces(self, reach: int) -> Paces | None:
        """Those of the moves within that reach, or None if they lie close together."""
        rules, rates = self._rules, defaultdict[str, set[Any]](set)
        fire, keeps, stops = rules.firing(), inside(rules, reach + 2), rules.reader(self._until)

        def moves(state: State) -> Iterator[tuple[Any, State]]:
            for name, rate, to in fire(state):
                if rate != 0:
                    rates[name].add(rate)
                    if keeps(to) and not stops(to):
                        yield rate, to

        explored([self._start], moves)
        with working_precision(64):
            least = sorted(min(ball_of(rate).mid() for rate in values) for values in rates.values())
        return Paces(least[0], least[-1]) if least and least[-1] > _STIFF * least[0] else None
