"""Deciding whether a chain comes back from far out, where no truncation can look, by the drift of a test function.

The chain is stable if a function that grows with the counters falls on average in all but finitely many states
(Foster's criterion). It is not if one with bounded steps never falls on average far out. The functions tried are
polynomials whose lower coefficients depend on the situation: the bounded variables, and the counters that are near the
origin. Their drift is linear in those coefficients, so a linear program finds them.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly

from symq.algebra.field import RationalFunction
from symq.algebra.parametric import derived
from symq.errors import PrecisionError, UnstableError
from symq.markov.rules.inequalities import Form, feasible
from symq.markov.rules.moves import Rules
from symq.markov.rules.pieces import Piece, Within, constant_of, divided, whole_space
from symq.markov.rules.values import Irregular, State
from symq.numeric.graphs import reached

Situation = tuple[
    tuple[int, int], ...
]  # for each variable, its distance from the origin up to a depth, and a remainder
Terms = Callable[
    [Situation, Sequence[fmpq_mpoly]], Iterator[tuple[Hashable, Any]]
]  # an unknown, and what it multiplies

_DEEPER = (0, 2, 6, 14, 30)  # levels beyond the rules' last threshold that the situations tell apart, in turn
_MOST_SITUATIONS = 2500
_SLANTS = ((1, 1), (1, -1), (2, -1), (1, -2))  # the sums of two counters whose squares the function may hold


class StabilityInDoubt(UnstableError, PrecisionError):
    """Neither stability nor instability could be proved, so no result is given."""

    def __init__(self, message: str) -> None:
        ValueError.__init__(self, message)
        self.load, self.digits = None, 0


def in_doubt(why: str) -> StabilityInDoubt:
    return StabilityInDoubt(
        f"the model may be unstable: {why}. If you know it to be stable, give each counter an upper bound, and check "
        "that the probability of reaching the bound is small"
    )


class Place(NamedTuple):
    """The situation throughout a piece, and the counters' distances from the origin."""

    situation: Situation
    counters: list[fmpq_mpoly]


class Motion(NamedTuple):
    """The moves out of a piece. Their rates are over one positive denominator."""

    place: Place
    moves: list[tuple[fmpq_mpoly, Place]]
    denominator: fmpq_mpoly


def require_stability(rules: Rules) -> None:
    """Raise UnstableError unless the chain is proved to be stable. All parameters must have values."""
    try:
        for drifts in ever_deeper(rules, rules.origin()):
            if drifts.prove_stable():
                return
            if (escaping := drifts.escaping()) is not None:
                raise UnstableError(f"the model is unstable: {escaping}")
    except Irregular as what:
        raise in_doubt(f"symq cannot follow {what} to large values of the counters") from None
    raise in_doubt("symq finds no function of the counters that falls on average wherever they are large")


def ever_deeper(rules: Rules, start: State, until: sp.Basic = sp.false) -> Iterator[Drifts]:
    """The drifts of a chain that stops at `until`, with more situations each time. It may raise Irregular."""
    pieces = list(divided(rules, whole_space(rules), lambda x: x(until) or list(x.moves(eventually=True))))
    depths = [max(1, *(abs(x.base[i] - at) for x in pieces)) for i, at in enumerate(rules.origin())]
    periods = [math.lcm(*(ray[i] or 1 for x in pieces for ray in x.rays)) for i in range(len(depths))]
    periods = periods if any(x.has(sp.Mod, sp.floor) for x in (until, *rules.all_rules())) else [1] * len(depths)
    for deeper in _DEEPER:
        drifts = Drifts(rules, pieces, [depth + deeper for depth in depths], periods, start, until)
        yield drifts
        pieces = drifts.pieces
        if len(pieces) * 2 ** len(rules.counters) > _MOST_SITUATIONS:
            break


class Drifts:
    """The chain's motion in the pieces that it can reach from the start."""

    def __init__(
        self,
        rules: Rules,
        pieces: Sequence[Piece],
        depths: Sequence[int],
        periods: Sequence[int],
        start: State,
        until: sp.Basic,
    ) -> None:
        self._rules, self._depths, self._periods, self._until = rules, depths, periods, until
        motions = divided(rules, pieces, self._motion)
        self.pieces = list(motions)
        number = {x: i for i, x in enumerate(dict.fromkeys(x.place.situation for x in motions.values()))}
        graph: list[list[int]] = [[] for _ in number]
        for motion in motions.values():
            graph[number[motion.place.situation]] += [number[to.situation] for _, to in motion.moves]
        (first,) = divided(rules, [Piece(start, ())], self._motion).values()
        seen = reached(graph, [number[first.place.situation]])
        self._reachable = [x for x, y in motions.items() if number[y.place.situation] in seen]
        self._motions = {x: motions[x] for x in self._reachable if x.rays}

    def _motion(self, within: Within, eventually: bool = True) -> Motion:
        here, moves = self._place(within, within.state), [] if within(self._until) else list(within.moves(eventually))
        common = functools.reduce(lambda x, y: x * (y / x.gcd(y)), (x.bottom for x, _ in moves), within.field(1).top)
        common *= 1 if constant_of(common) > 0 else -1
        if constant_of(common) == 0 or min(common.coeffs()) < 0:
            raise Irregular("the denominators of the rates")
        return Motion(here, [(x.top * (common / x.bottom), self._place(within, to)) for x, to in moves], common)

    def _place(self, within: Within, state: Sequence[RationalFunction]) -> Place:
        situation, gaps = [], [x - at for x, at in zip(state, self._rules.origin(), strict=True)]
        for i, (gap, depth, period) in enumerate(zip(gaps, self._depths, self._periods, strict=True)):
            if not gap.bottom.is_one() or any(x.q != 1 for x in gap.top.coeffs()):
                raise Irregular(f"the new values of {self._rules.names[i]}")
            if gap.top.is_constant():
                near = max(-depth, min(depth, int(constant_of(gap.top))))
            elif i not in self._rules.counters:
                raise Irregular(f"the new values of {self._rules.names[i]}")
            else:  # it cannot stay between the two, so the piece is split until one of them holds
                near = depth if within.holds(gap - depth, ">=") or not within.holds(gap + depth, "<=") else -depth
            if period > 1:
                within.floor(gap / period)  # which splits the piece until the remainder is the same throughout
            situation.append((near, int(constant_of(gap.top)) % period))
        return Place(tuple(situation), [gaps[i].top for i in self._rules.counters])

    @staticmethod
    def _drift(motion: Motion, terms: Terms) -> dict[tuple[int, ...], dict[Hashable, fmpq]]:
        """The numerator of the function's drift: for each product of powers of the t, its multiple of each unknown."""
        by_unknown: dict[Hashable, Any] = defaultdict(int)
        outflow = sum(rate for rate, _ in motion.moves)
        for rate, place in [*motion.moves, (-outflow, motion.place)] if motion.moves else ():
            for unknown, value in terms(*place):
                by_unknown[unknown] += rate * value
        by_powers: dict[tuple[int, ...], dict[Hashable, fmpq]] = defaultdict(dict)
        for unknown, polynomial in by_unknown.items():
            for powers, multiple in polynomial.terms():
                by_powers[powers][unknown] = multiple
        return by_powers

    @derived
    def _crosses(self) -> list[tuple[int, ...]]:
        """The terms in two counters that are never negative: (i, j) for xᵢ·xⱼ, and (i, j, a, b) for (a·xᵢ + b·xⱼ)²."""
        box = [self._rules.box()[i] for i in self._rules.counters]
        pairs = list(itertools.combinations(range(len(box)), 2))
        products = [(i, j) for i, j in pairs if math.isfinite(box[i][0]) and math.isfinite(box[j][0])]
        return [*products, *((*pair, *slant) for pair in pairs for slant in _SLANTS)]

    def _quadratic(self, situation: Situation, x: Sequence[fmpq_mpoly]) -> Iterator[tuple[Hashable, Any]]:
        yield from ((("square", i), counter**2) for i, counter in enumerate(x))
        for i, j, *slant in self._crosses():
            yield ("cross", i, j, *slant), (slant[0] * x[i] + slant[1] * x[j]) ** 2 if slant else x[i] * x[j]
        yield (situation, None), 1
        for k, i in enumerate(self._rules.counters):
            if abs(situation[i][0]) == self._depths[i]:
                yield (situation, k), x[k]

    def prove_stable(self) -> bool:
        """Look for a quadratic function whose drift is at most C − ε·(t₁ + t₂ + …) in each piece."""
        negative: list[Form] = [{("square", i): fmpq(-1)} for i in range(len(self._rules.counters))]
        not_positive: list[Form] = [{("cross", *key): fmpq(-1)} for key in self._crosses()]
        for piece, motion in self._motions.items():
            drift, free = self._drift(motion, self._quadratic), set(motion.denominator.monoms())  # C outweighs those
            falling = set((motion.denominator * sum(motion.denominator.context().gens()[: len(piece.rays)])).monoms())
            negative += [drift[powers] for powers in sorted(falling - free)]
            not_positive += [form for powers, form in drift.items() if powers not in falling | free]
        return feasible(negative, not_positive) is not None

    def falls_beyond(self, cut: int) -> bool:
        """Look for a quadratic function, of any sign, whose drift is below some −ε in all states beyond the cut."""
        outside = (part for piece in self._reachable for part in piece.beyond(self._rules, cut))
        negative: list[Form] = []
        not_positive: list[Form] = []
        for motion in divided(self._rules, outside, lambda within: self._motion(within, eventually=False)).values():
            drift, falling = self._drift(motion, self._quadratic), motion.denominator.monoms() if motion.moves else []
            negative += [drift[powers] for powers in falling]
            not_positive += [form for powers, form in drift.items() if powers not in falling]
        return not negative or feasible(negative, not_positive) is not None

    def escaping(self) -> str | None:
        """Words for the counters that do not come back, if a weighted sum of them is proved not to fall."""
        counters = self._rules.counters
        ways = {(i, 1 if ray[i] > 0 else -1) for x in self._motions for ray in x.rays for i in counters if ray[i]}
        for size in range(1, len(counters) + 1):
            for sides in map(dict, itertools.combinations(sorted(ways), size)):
                if len(sides) == size and self._never_falls(sides):
                    *others, last = (self._rules.names[i] for i in sides)
                    what = f"a weighted sum of {', '.join(others)} and {last}" if others else last
                    if min(sides.values()) > 0:
                        return f"{what} does not fall on average, however large it is"
                    return f"{what} does not turn back on average, however far out it is"
        return None

    def _never_falls(self, sides: Mapping[int, int]) -> bool:
        def terms(situation: Situation, x: Sequence[fmpq_mpoly]) -> Iterator[tuple[Hashable, Any]]:
            yield from ((i, side * x[self._rules.counters.index(i)]) for i, side in sides.items())
            yield situation, 1

        not_positive: list[Form] = []
        for piece, motion in self._motions.items():
            if not any(ray[i] * side > 0 for ray in piece.rays for i, side in sides.items()):
                continue
            not_positive += [{x: -y for x, y in form.items()} for form in self._drift(motion, terms).values()]
            for move in motion.moves:  # a move whose rate or jump has no bound must leave the function as it is
                for powers, form in self._drift(motion._replace(moves=[move]), terms).items():
                    if motion.denominator[powers] == 0:
                        not_positive += [form, {x: -y for x, y in form.items()}]
        return feasible([{i: fmpq(-1)} for i in sides], not_positive) is not None
