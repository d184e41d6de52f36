"""Exact rational functions in several symbols, on FLINT's polynomials.

SymPy's `cancel` and `factor` take seconds where these take milliseconds. Anything that is not a sum, a product or a
whole power counts as an independent generator.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from symq.algebra.defined import parameters_of
from symq.errors import LimitError
from symq.numeric.balls import from_fmpq, to_fmpq
from symq.numeric.limits import check_limit, limits


def tidy(expression: sp.Expr) -> sp.Expr:
    """The expression in lowest terms, factored."""
    if expression.is_Atom:
        return expression
    field = Field(expression)
    factored = field(expression).expr()
    if 0 < len(field.generators) <= 3 and all(
        x.is_Pow and x.base.is_Rational and x.exp == sp.S.Half for x in field.generators
    ):
        return min(factored, sp.expand(sp.radsimp(factored)), key=sp.count_ops)  # a number, with square roots to clear
    return factored


def tidy_if_shorter(expression: sp.Expr) -> sp.Expr:
    """The factored form where that is shorter. It gives up as soon as the expansion grows large."""
    try:
        with limits(formula_terms=500):
            return min(expression, tidy(expression), key=sp.count_ops)
    except LimitError:
        return expression


class Field:
    """The rational functions of everything that occurs in some expressions. Call it to convert one."""

    def __init__(self, *expressions: sp.Expr) -> None:
        found = {generator for expression in expressions for generator in _generators(expression)}
        self.generators: list[sp.Expr] = sorted(found, key=sp.default_sort_key)
        self.context = fmpq_mpoly_ctx.get(("x", max(1, len(found))), "lex")
        self._converted = {
            generator: RationalFunction(self, self.context.gen(i)) for i, generator in enumerate(self.generators)
        }

    def __call__(self, expression: sp.Expr | int) -> RationalFunction:
        if isinstance(expression, int | sp.Rational):
            return RationalFunction(self, self.context.constant(to_fmpq(sp.Rational(expression))))
        if expression not in self._converted:
            if expression.is_Pow:
                base, power = _as_whole_power(expression)
                value = self(base) ** power
            elif expression.is_Add or expression.is_Mul:
                combine: Any = sum if expression.is_Add else math.prod
                value = combine(map(self, expression.args[1:]), start=self(expression.args[0]))
            else:
                raise KeyError(f"{expression} is not in this field")
            self._converted[expression] = value
        return self._converted[expression]

    def is_rational_in(self, variable: sp.Symbol) -> bool:
        """Whether no other generator hides the variable."""
        others = [generator for generator in self.generators if generator != variable]
        return not any(generator.has_free(variable) or variable in parameters_of(generator) for generator in others)

    def to_sympy(self, polynomial: fmpq_mpoly) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(from_fmpq(c), *(x ** int(e) for x, e in zip(self.generators, powers, strict=False) if e))
                for powers, c in polynomial.terms()
            )
        )


class RationalFunction:
    """An element of a `Field`, in lowest terms. Arithmetic mixes with ints and SymPy rationals."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: Field, top: fmpq_mpoly, bottom: fmpq_mpoly | None = None) -> None:
        if bottom is None:
            bottom = field.context.constant(1)
        elif bottom.is_zero():
            raise ZeroDivisionError("a rational function was divided by zero")
        elif not bottom.is_one():
            common = top.gcd(bottom) * bottom.leading_coefficient()
            top, bottom = top / common, bottom / common
        size = max(len(top), len(bottom))
        check_limit("formula_terms", size, f"a formula with {size} terms")
        self.field, self.top, self.bottom = field, top, bottom

    def _like(self, other: Any) -> RationalFunction:
        return other if isinstance(other, RationalFunction) else self.field(other)

    def __add__(self, other: Any) -> RationalFunction:
        other = self._like(other)
        if self.bottom == other.bottom:
            return RationalFunction(self.field, self.top + other.top, self.bottom)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return RationalFunction(self.field, self.top * theirs + other.top * mine, self.bottom * theirs)

    def __mul__(self, other: Any) -> RationalFunction:
        other = self._like(other)
        return RationalFunction(self.field, self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Any) -> RationalFunction:
        other = self._like(other)
        return RationalFunction(self.field, self.top * other.bottom, self.bottom * other.top)

    def __pow__(self, power: int) -> RationalFunction:
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        if max(len(top), len(bottom)) > 1:
            check_limit("order", abs(power), f"a polynomial raised to the power {abs(power)}")
        return RationalFunction(self.field, top ** abs(power), bottom ** abs(power))

    def __neg__(self) -> RationalFunction:
        return self * -1

    def __sub__(self, other: Any) -> RationalFunction:
        return self + -other

    def __rsub__(self, other: Any) -> RationalFunction:
        return -self + other

    def __rtruediv__(self, other: Any) -> RationalFunction:
        return self._like(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return str(self.expr(factored=False))

    def __bool__(self) -> bool:
        return not self.is_zero()

    def is_zero(self) -> bool:
        return bool(self.top.is_zero())

    def numerator(self) -> RationalFunction:
        return RationalFunction(self.field, self.top)

    def denominator(self) -> RationalFunction:
        return RationalFunction(self.field, self.bottom)

    def factors(self) -> list[tuple[RationalFunction, int]]:
        """The numerator's irreducible factors and their multiplicities, without its constant."""
        return [(RationalFunction(self.field, factor), int(times)) for factor, times in self.top.factor()[1]]

    def degree(self, variable: sp.Expr) -> int:
        """The numerator's degree in a generator; −1 for zero."""
        return int(self.top.degrees()[self.field.generators.index(variable)])

    def coefficients(self, variable: sp.Expr) -> list[RationalFunction]:
        """The coefficients of a polynomial in one generator, from the constant up."""
        position = self.field.generators.index(variable)
        degree = self.degree(variable)
        check_limit("order", degree, f"a polynomial of degree {degree}")
        grouped: list[dict[tuple[int, ...], fmpq]] = [{} for _ in range(degree + 1)]
        for powers, coefficient in self.top.terms():
            grouped[powers[position]][(*powers[:position], 0, *powers[position + 1 :])] = coefficient
        return [RationalFunction(self.field, self.field.context.from_dict(terms), self.bottom) for terms in grouped]

    def univariate(self, variable: sp.Expr) -> fmpq_poly | None:
        """As a polynomial in one generator with rational coefficients, if it is one."""
        parts = self.coefficients(variable)
        if not all(part.top.is_constant() and part.bottom.is_one() for part in parts):
            return None
        return fmpq_poly([0 if part.is_zero() else part.top.leading_coefficient() for part in parts])

    def derivative(self, variable: sp.Expr) -> RationalFunction:
        position = self.field.generators.index(variable)
        top = self.top.derivative(position) * self.bottom - self.top * self.bottom.derivative(position)
        return RationalFunction(self.field, top, self.bottom**2)

    def at(self, variable: sp.Expr, value: Any) -> RationalFunction:
        """The value with one generator replaced."""

        def horner(polynomial: RationalFunction) -> RationalFunction:
            total = self.field(0)
            for coefficient in reversed(polynomial.coefficients(variable)):
                total = total * value + coefficient
            return total

        return horner(self.numerator()) / horner(self.denominator())

    def remainder(self, divisor: RationalFunction, variable: sp.Expr) -> RationalFunction:
        """The remainder of two polynomials in one generator."""
        remainder, lead, x = self, divisor.coefficients(variable)[-1], self.field(variable)
        while (gap := remainder.degree(variable) - divisor.degree(variable)) >= 0:
            remainder -= remainder.coefficients(variable)[-1] / lead * x**gap * divisor
        return remainder

    def common_factor(self, other: RationalFunction) -> RationalFunction:
        """The largest factor whose removal leaves both as polynomials, up to a rational number."""
        bottom = self.bottom * (other.bottom / self.bottom.gcd(other.bottom))
        return RationalFunction(self.field, self.top.gcd(other.top), bottom)

    def content(self) -> sp.Rational:
        """The rational factor that leaves whole coefficients with no common divisor."""
        top, bottom = (functools.reduce(fmpq.gcd, side.coeffs(), fmpq(0)) for side in (self.top, self.bottom))
        return from_fmpq(top / bottom)

    def expr(self, factored: bool = True) -> sp.Expr:
        """Back to SymPy. Factors get the sign that a reader expects: 1 − ρ, and no leading minus where avoidable."""
        if not factored or self.is_zero():
            return self.field.to_sympy(self.top) / self.field.to_sympy(self.bottom)
        (above, top), (below, bottom) = self.top.factor(), self.bottom.factor()
        scale = above / below
        factors = [(f, int(times)) for f, times in top] + [(f, -int(times)) for f, times in bottom]
        leanings = [_leaning(factor) for factor, _ in factors]
        flips = [leaning <= 0 for leaning in leanings]  # a tie goes to the later letter, as in μ − λ
        scale *= (-1) ** sum(flip and power % 2 for flip, (_, power) in zip(flips, factors, strict=True))
        mixed = [i for i, (f, power) in enumerate(factors) if power % 2 and min(f.coeffs()) < 0 < max(f.coeffs())]
        doubtful = [i for i in mixed if abs(leanings[i]) in (0, 2)]
        if scale < 0 and doubtful:
            weakest = min(doubtful, key=lambda i: (abs(leanings[i]), factors[i][1]))  # the denominator first
            flips[weakest], scale = not flips[weakest], -scale
        parts = [self.field.to_sympy(-f if flip else f) ** k for flip, (f, k) in zip(flips, factors, strict=True)]
        return sp.Mul(from_fmpq(scale), *parts)

    def collected(self, variable: sp.Expr) -> sp.Expr:
        """A polynomial written by powers of one generator, with factored coefficients."""
        return sp.Add(*((c * self.field(variable) ** k).expr() for k, c in enumerate(self.coefficients(variable))))


def _leaning(polynomial: fmpq_mpoly) -> int:
    """Positive if the polynomial reads better as it is than negated, and zero if neither does."""
    signs = [1 if coefficient > 0 else -1 for coefficient in polynomial.coeffs()]
    has_constant = not any(polynomial.monoms()[-1])
    return 2 * sum(signs) + (signs[-1] if has_constant else 0)


def _as_whole_power(power: sp.Pow) -> tuple[sp.Expr, int]:
    if power.exp.is_Rational:
        return power.base ** sp.Rational(1, power.exp.q), power.exp.p
    return power, 1


def _generators(expression: sp.Expr) -> Iterator[sp.Expr]:
    if expression.is_Add or expression.is_Mul:
        for argument in expression.args:
            yield from _generators(argument)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from _generators(expression.base)
    elif expression.is_Pow:
        yield _as_whole_power(expression)[0]
    elif not expression.is_Rational:
        yield expression
