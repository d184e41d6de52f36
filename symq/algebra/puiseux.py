"""Series in a small positive ε with exact coefficients, whose powers may be negative or fractional.

Each series knows the power from which its terms are unknown, and arithmetic keeps that true. So terms that cancel cost
accuracy, which the caller sees, and never give a wrong coefficient.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import sympy as sp

from symq.algebra.cases import CASES, Signs, settled
from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined
from symq.algebra.field import Field
from symq.algebra.reducing import modulo, surds_in, without_surds_below
from symq.errors import NoClosedFormError

Power = Any  # a Fraction, or math.inf


class NoSeries(NoClosedFormError):
    """The expression has no such series, or none that can be found."""


class TooShort(NoSeries):
    """Every known term has cancelled. More terms may help."""


@dataclass
class SeriesRing:
    """How the series of one problem treat their coefficients. They keep the powers within `depth` of the first."""

    depth: int
    signs: Signs
    equations: list[tuple[sp.Expr, sp.Expr]] = field(default_factory=list)

    def clean(self, value: sp.Expr) -> sp.Expr:
        """In lowest terms, and 0 if it is seen to vanish."""
        if value.is_Atom:
            return value
        value = settled(value, self.signs) if value.has(*CASES) else value
        equations, surds = [pair for pair in self.equations if value.has(pair[0])], surds_in(value)
        rationals = Field(value, *(zero for _, zero in equations), *(x**2 for x in surds))
        try:
            value = without_surds_below(modulo(rationals(value), equations), surds).expr()
        except ZeroDivisionError:
            raise NoSeries("a coefficient of the series divides by zero") from None
        may_hide_zero = any(not x.is_Symbol or isinstance(x, Defined) for x in rationals.generators)
        return sp.S.Zero if may_hide_zero and is_zero(value) else value

    def series(self, terms: Iterable[tuple[Power, sp.Expr]], order: Power = math.inf) -> Puiseux:
        """The sum of terms (power, coefficient), plus O(ε^order)."""
        gathered: dict[Fraction, list[sp.Expr]] = {}
        for power, coefficient in terms:
            gathered.setdefault(Fraction(power), []).append(coefficient)
        kept: dict[Fraction, sp.Expr] = {}
        for power in sorted(gathered):
            if kept and power >= min(kept) + self.depth:
                order = min(order, power)
            if power < order and (coefficient := self.clean(sp.Add(*gathered[power]))) != 0:
                kept[power] = coefficient
        return Puiseux(self, kept, order)

    def constant(self, value: sp.Expr | int) -> Puiseux:
        return self.series([(0, sp.S(value))])


@dataclass(frozen=True)
class Puiseux:
    """Σ terms[p]·εᵖ + O(ε^order)."""

    ring: SeriesRing
    terms: dict[Fraction, sp.Expr]
    order: Power

    @property
    def valuation(self) -> Power:
        """A lower bound on the first power, which is exact if there is a term."""
        return min(self.terms, default=self.order)

    @property
    def is_zero(self) -> bool:
        return not self.terms and self.order == math.inf

    def leading(self) -> tuple[Fraction, sp.Expr]:
        if not self.terms:
            raise (NoSeries if self.is_zero else TooShort)("the first term of a series cannot be found")
        return self.valuation, self.terms[self.valuation]

    def sign(self) -> int | None:
        """For small ε, of a real series."""
        return 0 if self.is_zero else self.ring.signs(self.leading()[1])

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Puiseux:
        return self.ring.series(((power, change(x)) for power, x in self.terms.items()), self.order)

    def up_to(self, order: Power) -> Puiseux:
        """The terms below a power, with an error of that order."""
        return Puiseux(
            self.ring, {power: x for power, x in self.terms.items() if power < order}, min(order, self.order)
        )

    def exactly(self) -> Puiseux:
        """The sum of the known terms."""
        return Puiseux(self.ring, self.terms, math.inf)

    def __add__(self, other: Puiseux) -> Puiseux:
        return self.ring.series([*self.terms.items(), *other.terms.items()], min(self.order, other.order))

    def __neg__(self) -> Puiseux:
        return Puiseux(self.ring, {power: -x for power, x in self.terms.items()}, self.order)

    def __sub__(self, other: Puiseux) -> Puiseux:
        return self + -other

    def __mul__(self, other: Puiseux) -> Puiseux:
        order = min(self.order + other.valuation, other.order + self.valuation)
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return self.ring.series(((p + q, x * y) for (p, x), (q, y) in pairs if p + q < order), order)

    def __pow__(self, power: sp.Expr | int) -> Puiseux:
        power = sp.S(power)
        if power.is_Integer and 0 <= power <= 8:
            return math.prod([self] * int(power), start=self.ring.constant(1))
        if not self.terms and power.is_Rational and power > 0:
            return Puiseux(self.ring, {}, self.order * Fraction(power.p, power.q))
        first, coefficient = self.leading()
        if first != 0 and not power.is_Rational:
            raise NoSeries(f"the first power of the series depends on {power}")
        rest = self * Puiseux(self.ring, {-first: 1 / coefficient}, math.inf) - self.ring.constant(1)
        binomials = (sp.ff(power, k).expand(func=True) / math.factorial(k) for k in itertools.count())
        lead = first and first * Fraction(power.p, power.q)
        return rest.composed(binomials) * self.ring.series([(lead, coefficient**power)])

    def composed(self, coefficients: Iterator[sp.Expr]) -> Puiseux:
        """Σ coefficients[k]·selfᵏ, for a series that tends to 0."""
        if self.valuation <= 0:
            raise TooShort("the argument of a function is not known well enough")
        terms, power = [(Fraction(0), next(coefficients))], self
        if self.is_zero:
            return self.ring.series(terms)
        order = min(self.order, self.valuation + self.ring.depth)
        while power.valuation < order:
            coefficient = next(coefficients)
            terms += [(p, coefficient * x) for p, x in power.terms.items()]
            order = min(order, power.order)
            power = power.up_to(order - self.valuation) * self
        return self.ring.series(terms, order)
