"""One side of the factorisation in balls: a law's transform, and its fraction if it is rational."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.jets import Jet
from symq.algebra.poles import product_over
from symq.laws.continuous import ContinuousLaw
from symq.numeric.roots import Clusters


@dataclass(frozen=True)
class Fraction:
    """A transform numerator / ∏(s − pole)^order with no delay."""

    numerator: acb_poly
    poles: Clusters

    @property
    def order(self) -> int:
        return sum(count for _, count in self.poles)

    def top(self, point: acb, terms: int) -> Jet:
        return Jet.of_polynomial(self.numerator, point, terms)

    def mirrored(self) -> Fraction:
        """The function of −s."""
        flipped = self.numerator(acb_poly([0, -1])) * (-1) ** self.order
        return Fraction(flipped, [(-pole, count) for pole, count in self.poles])


class Transform:
    """A law's transform at the working precision. Call it with a point and a number of terms for a Jet."""

    def __init__(self, law: ContinuousLaw) -> None:
        self.law, self.rational = law, law.facts.rational()
        self.fraction: Fraction | None = None
        if self.rational is not None and not self.rational.has_delays:
            self.fraction = Fraction(self.rational.numerator[sp.S.Zero], self.rational.poles)

    def __call__(self, point: acb, terms: int) -> Jet:
        if self.fraction is None or point.is_zero():
            return self.law.facts.series(point, terms)
        return self.fraction.top(point, terms) * product_over(self.fraction.poles, point, terms, -1)

    @property
    def mean(self) -> arb:
        return self.law.facts.moment(1)

    @property
    def atom(self) -> arb:
        """P(X = 0)."""
        return self.law.facts.value("cdf", sp.S.Zero)

    def abscissa(self) -> arb:
        return self.law.facts.abscissa()
