"""The kinds of side definition: a named part, a root in an interval, a family of roots, the index of a series."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp
from flint import acb, acb_poly, arb, fmpq_poly

from symq.algebra.defined import Defined, Definition, Member, Phrase, define, differentiate, parameters_of, substitute
from symq.algebra.evaluate import Evaluator, real_ball
from symq.algebra.field import Field, RationalFunction, tidy_if_shorter
from symq.algebra.symbols import UNKNOWN, equation, t
from symq.errors import ModelError
from symq.numeric.balls import magnitude, midpoint, to_fmpq
from symq.numeric.precision import Unresolved, narrow_ball, sign_of, working_precision
from symq.numeric.roots import polynomial_roots, real_root

_REGIONS = {
    "all": "",
    "right": " with positive real part",
    "left": " with negative real part",
    "disk": " inside the unit circle",
}


def named(name: str, value: sp.Expr, **assumptions: bool) -> sp.Expr:
    """A name for part of a formula: "where κ = D(1) − D(ρ)". A number or a lone symbol stays as it is."""
    return define(name, Value(sp.sympify(value, strict=True)), **assumptions)


def root(name: str, zero: sp.Expr, low: sp.Expr | int = 0, high: sp.Expr | int = 1) -> sp.Expr:
    """The only root in (low, high) of `zero` = 0, an equation in UNKNOWN. A rational solution is given outright."""
    definition = Root(zero, sp.sympify(low, strict=True), sp.sympify(high, strict=True))
    return define(name, definition, **({"positive": True} if definition.low.is_nonnegative else {"real": True}))


def roots(name: str, polynomial: sp.Expr, count: int, region: str = "all") -> Defined:
    """The family of the `count` roots of a polynomial in UNKNOWN that lie in the region. `Member` picks one."""
    return Defined(name, Roots(polynomial, count, region))


def magnitude_of(value: sp.Expr) -> sp.Expr:
    """|value|, for the bound of an `Index`. Its derivative is the magnitude of the value's derivative."""
    return define("size", Magnitude(sp.sympify(value, strict=True)), nonnegative=True)


def listing(family: Defined, count: int) -> Phrase:
    """The members as a sentence names them: r₁, …, rₙ."""
    first, last = Member(family, 1), Member(family, count)
    return [first] if count == 1 else [first, ", " if count == 2 else ", …, ", last]


def enclosed(compute: Callable[[], acb]) -> Defined:
    """A constant that is known only as a ball at each precision. It is for inner work, and is never shown or stored."""
    return Defined("c", Enclosed(compute, uuid.uuid4().hex))


@dataclass(frozen=True)
class Enclosed(Definition):
    """See `enclosed`."""

    printed: ClassVar[bool] = False
    compute: Callable[[], acb]
    identity: str

    def solve(self, evaluate: Evaluator) -> acb:
        return self.compute()


@dataclass(frozen=True)
class Value(Definition):
    """The symbol equals `expr`."""

    expr: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        return self.expr if self.expr.is_Atom or self.expr.has(sp.nan, sp.zoo) else self

    def solve(self, evaluate: Evaluator) -> Any:
        return evaluate(self.expr)

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return differentiate(self.expr, variable)

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(symbol, self.expr)]


@dataclass(frozen=True)
class Implicit(Definition):
    """A definition by the equation `zero` = 0 in UNKNOWN."""

    zero: sp.Expr

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        slope = -differentiate(self.zero, variable) / self.zero.diff(UNKNOWN)
        return slope.xreplace({UNKNOWN: value})

    def cleared(self) -> sp.Expr:
        """A rational `zero` without its denominators, as a polynomial in UNKNOWN."""
        return Field(self.zero, UNKNOWN)(self.zero).numerator().collected(UNKNOWN)

    def equation(self, symbol: sp.Expr) -> sp.Eq:
        """The defining equation, written in `symbol`."""
        return equation(self.zero.xreplace({UNKNOWN: symbol}), 0)


@dataclass(frozen=True)
class Root(Implicit):
    """The symbol is the only root of `zero` = 0 in the open interval (low, high), and a sign change."""

    low: sp.Expr
    high: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        """Of a rational equation, keep only the factors that can hold the root."""
        field = Field(self.zero, UNKNOWN)
        if not field.is_rational_in(UNKNOWN):
            terms = sp.Add.make_args(self.zero)
            plain = sp.Add(*(term for term in terms if term.is_polynomial(UNKNOWN)))
            gathered = tidy_if_shorter(plain)
            return self if gathered is plain else Root(self.zero - plain + gathered, self.low, self.high)
        numerator = field(self.zero).numerator()
        factors = [f for f, _ in numerator.factors() if f.degree(UNKNOWN) > 0 and self._may_hold_root(f)]
        if not factors:
            raise ModelError(f"{self.equation(sp.Symbol('x')).lhs} = 0 has no root in ({self.low}, {self.high})")
        if len(factors) == 1 and factors[0].degree(UNKNOWN) == 1:
            constant, slope = factors[0].coefficients(UNKNOWN)
            return (-constant / slope).expr()
        return Root(sp.Mul(*(factor.collected(UNKNOWN) for factor in factors)), self.low, self.high)

    def _may_hold_root(self, factor: RationalFunction) -> bool:
        polynomial = factor.univariate(UNKNOWN)
        if polynomial is not None and self.low.is_Rational and self.high.is_Rational:
            low, high = to_fmpq(self.low), to_fmpq(self.high)
            return bool(polynomial(low) * polynomial(high) < 0)
        if factor.degree(UNKNOWN) > 1:
            return True
        constant, slope = factor.coefficients(UNKNOWN)
        value = (-constant / slope).expr()
        return not ((value - self.low).is_nonpositive or (self.high - value).is_nonpositive)

    def solve(self, evaluate: Evaluator) -> acb:
        try:
            polynomial = evaluate.polynomial(self.zero, UNKNOWN)
        except TypeError:
            polynomial = None

        def residual(x: arb) -> arb:
            return (evaluate.given({UNKNOWN: acb(x)})(self.zero) if polynomial is None else polynomial(acb(x))).real

        return acb(real_root(residual, evaluate(self.low).real, evaluate(self.high).real))

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, " is the root in ", sp.Tuple(self.low, self.high), " of ", self.equation(symbol)]


@dataclass(frozen=True)
class Crossing(Definition):
    """The symbol is the t in (low, high) at which `zero` = 0, where `zero` has side definitions that depend on t."""

    bound: ClassVar[frozenset[sp.Symbol]] = frozenset({t})
    zero: sp.Expr
    low: sp.Expr
    high: sp.Expr

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        if change(t) == t:
            return super().map(change)
        values = {symbol: change(symbol) for symbol in parameters_of(*self.expressions()) - {t}}
        return super().map(lambda part: substitute(part, values))

    def solve(self, evaluate: Evaluator) -> acb:
        def residual(x: arb) -> arb:
            return evaluate.given({t: midpoint(x)})(self.zero).real

        return acb(real_root(residual, evaluate(self.low).real, evaluate(self.high).real))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return substitute(-differentiate(self.zero, variable) / differentiate(self.zero, t), {t: value})

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, " is the ", t, " in ", sp.Tuple(self.low, self.high), " at which ", equation(self.zero, 0)]


@dataclass(frozen=True)
class Roots(Implicit):
    """The symbol is the family of the `count` roots of the polynomial `zero` in a region, with multiplicity.

    Their order is arbitrary, so a formula must be symmetric in them.
    """

    count: int
    region: str = "all"

    def solve(self, evaluate: Evaluator) -> list[acb]:
        zero = evaluate.exactly(self.zero)
        exact = Field(zero, UNKNOWN)(zero).univariate(UNKNOWN) if zero.free_symbols == {UNKNOWN} else None
        polynomial: fmpq_poly | acb_poly = evaluate.polynomial(self.zero, UNKNOWN) if exact is None else exact
        inside = [ball for ball, times in polynomial_roots(polynomial) if self._holds(ball) for _ in range(times)]
        if len(inside) != self.count:
            raise Unresolved(f"found {len(inside)} of {self.count} roots")
        return inside

    def _holds(self, ball: acb) -> bool:
        if self.region == "disk":
            return bool(abs(ball) < 1)
        return self.region == "all" or bool(ball.real > 0 if self.region == "right" else ball.real < 0)

    def describe(self, symbol: Defined) -> Phrase:
        verb = " is the root" if self.count == 1 else " are the roots"
        return [*listing(symbol, self.count), f"{verb}{_REGIONS[self.region]} of ", self.equation(symbol)]


@dataclass(frozen=True)
class Listed(Definition):
    """The symbol is the family of these `members`. Only exported code uses this form."""

    members: sp.Tuple


@dataclass(frozen=True)
class Index(Definition):
    """The symbol is the index of an infinite `Sum`, whose terms after index UNKNOWN total at most `remainder` in size.

    The bound may be infinite or undefined for the first terms. It must be a majorant: a power series, with no negative
    coefficient, in the `magnitude_of` some quantities. Its derivative then bounds the derivative's remainder.
    """

    printed: ClassVar[bool] = False
    remainder: sp.Expr


@dataclass(frozen=True)
class Magnitude(Definition):
    """See `magnitude_of`."""

    printed: ClassVar[bool] = False
    expr: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        return abs(self.expr) if self.expr.is_Number else self

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(abs(evaluate(self.expr)))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return magnitude_of(differentiate(self.expr, variable))


def inline(expression: sp.Expr, only: sp.Symbol | None = None) -> sp.Expr:
    """Write out the named parts, or only those that depend on one symbol."""
    while parts := {
        symbol: symbol.definition.expr
        for symbol in expression.atoms(Defined)
        if isinstance(symbol.definition, Value) and (only is None or only in symbol.parameters)
    }:
        expression = substitute(expression, parts)
    return expression


def whole_part(expression: sp.Expr) -> int:
    """The floor of a real expression with no parameters."""
    if expression.is_Rational:
        return int(expression.p // expression.q)
    shifted = narrow_ball(lambda: abs(real_ball(expression)) + 1, 8, "a whole part")
    with working_precision(int(magnitude(shifted)) + 128):
        nearest = int((real_ball(expression).mid() + 0.5).floor().unique_fmpz())
    return nearest - (numeric_sign(expression - nearest) < 0)


def numeric_sign(expression: sp.Expr) -> int:
    """The sign of a real expression with no parameters."""
    if expression.is_Rational:
        return (expression.p > 0) - (expression.p < 0)
    if expression.is_Number:
        return int(sp.sign(expression))
    written = sum(x.p.bit_length() + x.q.bit_length() for x in expression.atoms(sp.Rational))
    return sign_of(lambda: real_ball(expression), extra_bits=4 * written)
