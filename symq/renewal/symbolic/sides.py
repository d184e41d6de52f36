"""A law's transform as a formula, taken apart for Theorems 1 and 2, and the roots that they need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import sympy as sp

from symq.algebra.defined import Defined, Member, substitute
from symq.algebra.definitions import inline, root, roots
from symq.algebra.field import Field, tidy
from symq.algebra.jets import Jet
from symq.algebra.partial_fractions import unrolled
from symq.algebra.poles import merged
from symq.algebra.root_families import RightRoots, RootFamily
from symq.algebra.symbols import UNKNOWN, s
from symq.laws.continuous import ContinuousLaw


def at(expression: sp.Expr, point: sp.Expr | int) -> sp.Expr:
    return substitute(expression, {s: sp.sympify(point)})


def has_surds(expression: sp.Expr) -> bool:
    """Whether it holds a number such as √7, which a `Field` takes for a symbol."""
    return any(power.is_number for power in expression.atoms(sp.Pow))


@dataclass(frozen=True)
class ExactFraction:
    """top / bottom, where bottom is ∏(s − pole)^order."""

    top: sp.Expr
    bottom: sp.Expr
    poles: tuple[tuple[sp.Expr, int], ...]

    @classmethod
    def of(cls, transform: sp.Expr) -> ExactFraction | None:
        """The transform in lowest terms, if it is rational."""
        transform = unrolled(transform)
        field = Field(transform, s)
        if not field.is_rational_in(s):
            return None
        value, bottom = field(transform), sp.S.One
        poles: list[tuple[sp.Expr, int]] = []
        for factor, times in value.denominator().factors():
            if (degree := factor.degree(s)) > 0:
                monic = factor / factor.coefficients(s)[-1]
                value, bottom = value * monic**times, bottom * monic.collected(s) ** times
                family = roots("p", at(factor.collected(s), UNKNOWN), degree)
                places = [(field(s) - monic).expr()] if degree == 1 else [Member(family, i + 1) for i in range(degree)]
                poles += [(place, times) for place in places]
        return cls(value.expr(), bottom, tuple(poles))

    @property
    def order(self) -> int:
        return sum(order for _, order in self.poles)

    def __mul__(self, other: ExactFraction) -> ExactFraction:
        return ExactFraction(
            self.top * other.top, self.bottom * other.bottom, tuple(merged([*self.poles, *other.poles]))
        )

    def cleared(self, other: sp.Expr) -> sp.Expr:
        """bottom(−s) − top(−s)·other(s), which vanishes where this fraction at −s times the other transform is 1."""
        return at(self.bottom, -s) - at(self.top, -s) * other

    def right_roots(self, name: str, other: sp.Expr, count: int, *, is_real: bool = False) -> RootFamily:
        """The roots of `cleared` with positive real part. `is_real` says that a lone one is."""
        zero = self.cleared(other)
        if count == 0:
            return RootFamily(sp.S.Zero, 0)
        if count == 1 and is_real and not zero.has(sp.Product):
            return RootFamily(root(name, at(zero, UNKNOWN), 0, sp.oo), 1, is_listed=False)
        if not (zero.has(sp.Product) or has_surds(zero)) and (field := Field(zero, s)).is_rational_in(s):
            factors = [(f, k) for f, k in field(zero).factors() if f.degree(s) > 0 and not f.at(s, 0).is_zero()]
            polynomial = math.prod((factor**times for factor, times in factors), start=field(1)).collected(s)
            family = roots(name, at(polynomial, UNKNOWN), count, "right")
            return RootFamily(family, count, is_simple=all(times == 1 for _, times in factors))
        centres = sp.Tuple(*(sp.Tuple(-pole, order) for pole, order in self.poles))
        return RootFamily(Defined(name, RightRoots(at(zero, UNKNOWN), centres, (-1) ** self.order, count)), count)


@runtime_checkable
class GivesFraction(Protocol):
    """A law with a better way to its fraction than to multiply everything out."""

    def exact_fraction(self) -> ExactFraction | None: ...


class ExactSide:
    """The arrivals or the service."""

    def __init__(self, law: ContinuousLaw) -> None:
        self.law, self.transform = law, inline(law.symbolic.lst().expr, s)
        given = law.exact_fraction() if isinstance(law, GivesFraction) else None
        self.fraction: ExactFraction | None = given or ExactFraction.of(self.transform)

    @property
    def order(self) -> float:
        return math.inf if self.fraction is None else self.fraction.order

    def moment(self, order: int) -> sp.Expr:
        return self.law.symbolic.moment(order).expr if order else sp.S.One

    def series(self, terms: int) -> Jet:
        """The transform at s = 0."""
        return Jet((-1) ** k * self.moment(k) / math.factorial(k) for k in range(terms))


def derivatives(expression: sp.Expr, point: sp.Expr, terms: int) -> Jet:
    """The Taylor series in s at a point that is no removable singularity."""
    found, expression = [], unrolled(expression)
    for k in range(1, terms + 1):
        found.append(at(expression, point))
        expression = expression.diff(s) / k if k < terms else expression
        if k % 3 == 0:  # the product rule doubles the terms, unless they are gathered
            expression = tidy(expression)
    return Jet(found)
