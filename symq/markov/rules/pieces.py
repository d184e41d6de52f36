"""Cutting infinitely many states into finitely many pieces, in each of which every rule has one form.

A piece holds the states base + t₁·ray₁ + t₂·ray₂ + …, for all whole t₁, t₂, … ≥ 0. A rule is a rational function of
these t there, so one inequality between coefficients covers the whole piece.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, NoReturn, TypeVar

import sympy as sp
from flint import fmpq_mpoly

from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, RationalFunction
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import RELATIONS, Irregular, State, arguments_of, written
from symq.numeric.balls import from_fmpq, midpoint
from symq.numeric.precision import working_precision

Result = TypeVar("Result")

_MOST_PIECES = 12_000
_SPARES = 6  # quantities in one piece that are not rational, and are only known to lie between two bounds
_FAR = 200  # steps along a single ray, beyond which such a quantity is bounded


class Piece(NamedTuple):
    base: State
    rays: tuple[State, ...]

    def peeled(self, k: int) -> list[Piece]:
        """Where tₖ is 0, and where it is not."""
        return [Piece(self.base, self.rays[:k] + self.rays[k + 1 :]), Piece(_plus(self.base, self.rays[k]), self.rays)]

    def halved(self, i: int, j: int) -> list[Piece]:
        """Where tᵢ ≥ tⱼ, and where tᵢ < tⱼ."""
        both = _plus(self.rays[i], self.rays[j])
        return [self._with(self.base, j, both), self._with(_plus(self.base, self.rays[j]), i, both)]

    def combed(self, k: int, period: int) -> list[Piece]:
        """One piece for each remainder of tₖ."""
        if period > _MOST_PIECES:
            raise Irregular(f"a remainder on division by {period}")
        stride = tuple(period * x for x in self.rays[k])
        return [self._with(_plus(self.base, self.rays[k], i), k, stride) for i in range(period)]

    def beyond(self, rules: Rules, cut: int) -> list[Piece]:
        """Pieces, which may overlap, that hold all its states with a counter further than `cut` from the origin."""
        room = {i: cut - abs(self.base[i] - rules.origin()[i]) for i in rules.counters}
        if min(room.values()) < 0:
            return [self]
        strides = {i: sum(abs(ray[i]) for ray in self.rays) for i in room}
        steps = min((room[i] // stride for i, stride in strides.items() if stride), default=0) + 1
        return [Piece(_plus(self.base, ray, steps), self.rays) for ray in self.rays]

    def _with(self, base: State, k: int, ray: State) -> Piece:
        return Piece(base, (*self.rays[:k], ray, *self.rays[k + 1 :]))


def _plus(state: State, ray: State, times: int = 1) -> State:
    return tuple(x + times * step for x, step in zip(state, ray, strict=True))


class _Undecided(Exception):
    """A rule changes its form within the piece. The argument holds smaller pieces that make it up."""


def whole_space(rules: Rules) -> list[Piece]:
    """One piece for each value of the bounded variables, and each side of the origin on which a counter can lie."""
    if (phases := math.prod(map(len, rules.spans(0)))) > _MOST_PIECES:
        raise Irregular(f"{phases} values of the bounded variables")
    pieces = [Piece(state, ()) for state in rules.states()]
    for i in rules.counters:
        up, down = (tuple(side * (j == i) for j in range(len(rules.names))) for side in (1, -1))
        rises, falls = (math.isinf(end) for end in reversed(rules.box()[i]))
        above = [Piece(x.base, (*x.rays, up)) for x in pieces if rises]
        pieces = above + [Piece(_plus(x.base, down, rises), (*x.rays, down)) for x in pieces if falls]
    return pieces


def divided(rules: Rules, pieces: Iterable[Piece], read: Callable[[Within], Result]) -> dict[Piece, Result]:
    """What `read` finds in each piece, once the pieces are small enough for it. Raises Irregular if they never are."""
    field, pending = _field(len(rules.counters)), list(pieces)
    found: dict[Piece, Result] = {}
    for _ in range(2 * _MOST_PIECES):
        if not pending:
            return found
        piece = pending.pop()
        try:
            found[piece] = read(Within(rules, piece, field))
        except _Undecided as split:
            pending += split.args[0]
        except ZeroDivisionError:
            raise Irregular("a division by zero") from None
    raise Irregular("rules that change their form so often")


@functools.cache
def _field(counters: int) -> Field:
    return Field(*(sp.Symbol(f"t{k:03}") for k in range(counters + _SPARES)))


def constant_of(polynomial: fmpq_mpoly) -> Any:
    return polynomial[(0,) * polynomial.context().nvars()]


class Within:
    """Call it on a rule for the rule's form throughout a piece: a truth value, or a rational function of the t.

    A quantity that is not rational stands as (low + high·u)/(1 + u), or as low + u, with a new variable u ≥ 0.
    """

    def __init__(self, rules: Rules, piece: Piece, field: Field) -> None:
        self._rules, self.piece, self.field = rules, piece, field
        variables = [field(x) for x in field.generators]
        self.steps, self._spares = variables[: len(piece.rays)], variables[len(rules.counters) :]
        self.state = [
            sum((step * ray[i] for step, ray in zip(self.steps, piece.rays, strict=True) if ray[i]), field(at))
            for i, at in enumerate(piece.base)
        ]
        self._skipped = 0
        self._known: dict[sp.Basic, Any] = dict(zip(rules.variables, self.state, strict=True))

    def moves(self, eventually: bool = False) -> Iterator[tuple[RationalFunction, list[RationalFunction]]]:
        """The rate and the target of each move that fires. `eventually` lets rates ignore a few first states."""
        firing = [(x, list(map(self, targets))) for x, guards, targets in self._rules.parts() if all(map(self, guards))]
        self._skipped = _FAR * (eventually and len(self.steps) == 1)
        for move, target in firing:
            if rate := self(move.rate):
                if self.holds(rate, "<"):
                    list(self._rules.firing()(self.piece.base))  # which names the move and the state
                yield rate, target

    def __call__(self, rule: sp.Basic) -> Any:
        if rule not in self._known:
            self._known[rule] = self._form(rule)
        return self._known[rule]

    def _form(self, rule: sp.Basic) -> Any:
        if rule.is_Rational:
            return self.field(rule)
        if rule in (sp.true, sp.false):
            return bool(rule)
        if rule.is_Relational:
            return self.holds(self(rule.lhs) - self(rule.rhs), rule.rel_op)
        if isinstance(rule, sp.And | sp.Or):
            return (all if isinstance(rule, sp.And) else any)(map(self, arguments_of(rule)))
        if isinstance(rule, sp.Not):
            return not self(rule.args[0])
        if isinstance(rule, sp.ITE):
            return self(rule.args[1 if self(rule.args[0]) else 2])
        if isinstance(rule, sp.Piecewise):
            return self(next((value for value, holds in rule.args if self(holds)), sp.nan))
        if rule.is_Add or rule.is_Mul:
            return functools.reduce(operator.add if rule.is_Add else operator.mul, map(self, rule.args))
        if rule.is_Pow and rule.exp.is_Integer:
            return self(rule.base) ** int(rule.exp)
        if isinstance(rule, sp.Min | sp.Max):
            keeps = ">=" if isinstance(rule, sp.Max) else "<="
            return functools.reduce(lambda a, b: a if self.holds(a - b, keeps) else b, map(self, rule.args))
        if isinstance(rule, sp.Abs):
            return value if self.holds(value := self(rule.args[0]), ">=") else -value
        if isinstance(rule, sp.floor):
            return self.floor(self(rule.args[0]))
        if isinstance(rule, sp.Mod):
            value, period = map(self, rule.args)
            return value - period * self.floor(value / period)
        return self._bracketed(rule)

    def holds(self, value: RationalFunction, relation: str) -> bool:
        """Whether the value stands in that relation to 0."""
        if 0 in (signs := self._signs(value.bottom)) or len(signs) > 1:
            self._split(value.bottom)
        answers = {RELATIONS[relation](x * min(signs), 0) for x in self._signs(value.top)}
        return answers.pop() if len(answers) == 1 else self._split(value.top)

    @staticmethod
    def _signs(polynomial: fmpq_mpoly) -> set[int]:
        """All that it may take."""
        signs = {1 if x > 0 else -1 for x in polynomial.coeffs()}
        return signs if len(signs) == 1 and constant_of(polynomial) != 0 else signs | {0}

    def _split(self, polynomial: fmpq_mpoly) -> NoReturn:
        """Halving is Euclid's algorithm on the slopes, and peeling walks past a threshold, so both come to an end."""
        terms = [(powers[: len(self.steps)], x) for powers, x in polynomial.terms() if any(powers[: len(self.steps)])]
        if not terms or (self._skipped and any(x > 0 for x in polynomial.degrees()[len(self.steps) :])):
            raise Irregular("a comparison of numbers that are not rational")
        used = [k for k in range(len(self.steps)) if any(powers[k] for powers, _ in terms)]
        pure = {k: next((x for powers, x in terms if powers[k] == sum(powers)), 0) for k in used}
        if len(used) > 1 and min(x for _, x in terms) < 0 < max(x for _, x in terms):
            first, *_, last = sorted(used, key=pure.__getitem__)
            raise _Undecided(self.piece.halved(first, last))
        raise _Undecided(self.piece.peeled(max(used, key=lambda k: abs(pure[k]))))

    def floor(self, value: RationalFunction) -> RationalFunction:
        if not value.bottom.is_one() or any(x > 0 for x in value.top.degrees()[len(self.steps) :]):
            raise Irregular("the whole part of a quotient")
        for powers, x in value.top.terms():
            if any(powers) and x.q != 1:
                raise _Undecided(self.piece.combed(powers.index(max(powers)), int(x.q)))
        return value - from_fmpq(constant_of(value.top)) % 1

    def _bracketed(self, rule: sp.Basic) -> RationalFunction:
        """An irrational constant, or a power or a logarithm of something that only grows."""
        base, power = rule.as_base_exp() if isinstance(rule, sp.Expr) else (rule, sp.S.One)
        if not rule.has(*self._rules.variables) or not any(self.piece.rays[k][i] for k, i in self._read_by(rule)):
            number = rule.xreplace(dict(zip(self._rules.variables, map(sp.Integer, self.piece.base), strict=True)))
            return self.field(number) if number.is_Rational else self._between(*map(self.field, _ends(number)))
        if isinstance(rule, sp.log):
            value, least = self._growing(rule.args[0], rule)
            low, high = _ends(sp.log(least))
            return self._between(self.field(low), value / least - 1 + high)
        if power.is_Rational and power != 1:
            (value, least), whole = self._growing(base, rule), power.p // power.q
            low, high = _ends(least ** (power - whole))
            return value**whole * self._between(self.field(low), value / least * high)
        if not base.has(*self._rules.variables) and base.is_positive:
            side = 1 if self.holds(self(power), ">=") else -1
            low, high = _ends(base ** (side * self._growing(side * power, rule)[1]))
            if low > 1 or high < 1:
                return self._between(self.field(low), None) if low > 1 else self._between(self.field(0), high)
        raise Irregular(written(rule))

    def _read_by(self, rule: sp.Basic) -> Iterator[tuple[int, int]]:
        read = [i for i, x in enumerate(self._rules.variables) if rule.has(x)]
        return itertools.product(range(len(self.steps)), read)

    def _growing(self, part: sp.Expr, rule: sp.Basic) -> tuple[RationalFunction, sp.Rational]:
        """A polynomial with no negative coefficient, and its least value."""
        value = self(part)
        if not value.bottom.is_one() or not self.holds(value, ">"):
            raise Irregular(written(rule))
        at = [self._skipped, *[0] * (len(self.field.generators) - 1)]
        return value, from_fmpq(value.top(*at))

    def _between(self, low: RationalFunction, high: Any) -> RationalFunction:
        if not self._spares:
            raise Irregular("so many rates that are not rational")
        u = self._spares.pop()
        return low + u if high is None else (low + u * high) / (u + 1)


def _ends(number: sp.Expr) -> tuple[sp.Rational, sp.Rational]:
    if number.has(sp.nan, sp.zoo, sp.oo) or not isinstance(number, sp.Expr):
        raise Irregular(written(number))
    with working_precision(64):
        ball = real_ball(number)
        return midpoint(ball.lower()), midpoint(ball.upper())
