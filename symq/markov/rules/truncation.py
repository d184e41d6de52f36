"""Cutting an infinite chain ever further out until a result stops changing, and testing that the chain comes back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import sympy as sp
from flint import arb, ctx

from symq.errors import UnstableError
from symq.markov.rules.graphs import in_balls
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import State
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import limit

Solution = TypeVar("Solution")

_AFFORDABLE = 70_000  # states, past which a third chain is not tried; it grows with the limit on states
_FAR, _EVENTS = 10**9, 4000
_FAR_FOR_POWERS = 1000  # a rate such as 2**n cannot be worked out much further


class Rung(NamedTuple, Generic[Solution]):
    """The solution at one cut. `edge` is the chance of meeting the cut, or None if nothing was cut."""

    solution: Solution
    edge: arb | None
    states: int


class Ladder(Generic[Solution]):
    """`solve(cut)` solves the chain whose counters stop that far from the origin. No cut is below `reach`."""

    def __init__(self, solve: Callable[[int], Rung[Solution]], reach: int, counters: int) -> None:
        self._solve, self._reach, self._counters = solve, reach, counters
        self._growth = 2 if counters <= 1 else 1.5 if counters == 2 else 1.3
        self._rungs: dict[int, tuple[int, Rung[Solution]]] = {}

    def _rung(self, cut: int) -> Rung[Solution]:
        bits, rung = self._rungs.get(cut, (0, None))
        # More precision is no use to a chain whose truncation outweighs its rounding.
        if rung is None or (bits < ctx.prec and not (rung.edge or arb(0)) > power_of_two(48 - bits)):
            rung = self._solve(cut)
            self._rungs[cut] = ctx.prec, rung
        return rung

    def _cuts(self, reach: int) -> Iterator[int]:
        cut = 16 if self._counters <= 2 else 4
        while True:
            if cut >= reach + 2:
                yield cut
            cut = math.ceil(cut * self._growth)

    def first(self) -> Rung[Solution]:
        return self._rung(next(self._cuts(self._reach)))

    def value(self, compute: Callable[[Solution], Any], reach: int = 0) -> Any:
        """A ball whose radius holds the change between the last two cuts, both of them beyond `reach`."""
        if self.first().edge is None:
            return compute(self.first().solution)
        note_estimate("a truncated chain")
        before, affordable = None, _AFFORDABLE * max(1, limit("states") // 2_000_000)
        for cut in self._cuts(max(reach, self._reach)):
            rung = self._rung(cut)
            value = compute(rung.solution)
            if rung.edge is None:
                return value
            if before is not None:
                error = 4 * abs(value.mid() - before.mid()) + rung.edge * abs(value)
                enough = max(magnitude(value) + 44 - ctx.prec, magnitude(value.rad()) + 4)
                if magnitude(error) <= enough or rung.states * self._growth**self._counters > affordable:
                    return widened(value, error + before.rad())
            before = value
        raise AssertionError("the cuts never end")


def inside(rules: Rules, cut: int) -> Callable[[State], bool]:
    spans = [(i, rules.spans(cut)[i]) for i in rules.counters]
    return lambda state: all(state[i] in span for i, span in spans)


def distance(rules: Rules, state: State) -> int:
    """How far the furthest counter is from the origin."""
    return max((abs(state[i] - rules.origin()[i]) for i in rules.counters), default=0)


def require_return(rules: Rules, masses: dict[State, arb], cut: int) -> None:
    """Refuse a chain that does not come back from very far out, where no truncation could look.

    For each set of counters, a seeded run starts from the likeliest state in which they are all high, moved far out.
    """
    origin, rng = rules.origin(), np.random.default_rng(0)
    rates = [move.rate for move in rules.moves.values()]
    powers = [x.as_base_exp()[1] for rate in rates for x in rate.atoms(sp.Pow, sp.exp)]
    powers += [x for rate in rates for x in rate.atoms(sp.factorial, sp.gamma, sp.binomial)]
    shift = max(_FAR_FOR_POWERS, 4 * cut) if any(x.has(*rules.variables) for x in powers) else _FAR
    for size in range(1, len(rules.counters) + 1):
        for far in itertools.combinations(rules.counters, size):
            high = [x for x in masses if all(2 * abs(x[i] - origin[i]) > cut for i in far)]
            if high:
                likeliest = max(high, key=lambda state: masses[state].mid())
                start = tuple(x + (i in far) * (shift if x > origin[i] else -shift) for i, x in enumerate(likeliest))
                if not _falls(rules, start, far, rng):
                    names = " and ".join(rules.names[i] for i in far)
                    raise UnstableError(
                        f"the model is unstable, or too near it to tell: from very high values, {names} "
                        f"{'does' if size == 1 else 'do'} not come back down"
                    )


def _falls(rules: Rules, start: State, far: tuple[int, ...], rng: np.random.Generator) -> bool:
    """Whether one of the far counters clearly falls. The run follows the jumps alone, as their times do not matter."""
    fire, state, squares, scalar = rules.firing(), start, dict.fromkeys(far, 0), in_balls()
    for count, chance in enumerate(rng.random(50 * _EVENTS).tolist(), 1):
        moves = [(rate, to) for _, rate, to in fire(state) if rate != 0 and to != state]
        if not moves:
            return False
        edges = list(itertools.accumulate(scalar(rate) for rate, _ in moves))
        after = next(to for edge, (_, to) in zip(edges, moves, strict=True) if not edge < chance * edges[-1])
        for i in far:
            squares[i] += (after[i] - state[i]) ** 2
        state = after
        gains = [(abs(state[i]) - abs(start[i])) / math.sqrt(squares[i] or 1) for i in far]
        if min(gains) < -5 or any(2 * abs(state[i]) < abs(start[i]) for i in far):
            return True
        if count > _EVENTS and min(gains) > 5:
            break
    return False
