"""What the factorisation needs of a law: its transform's Taylor series at any point, and where that is singular."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, acb_poly, acb_series, arb, ctx

from symq.algebra.evaluate import ball, real_ball, series_coefficients
from symq.algebra.symbols import s
from symq.inversion.choice import with_short_cuts
from symq.inversion.rational import DelayedPolynomials
from symq.inversion.singularities import singular_points
from symq.laws.continuous import ContinuousLaw, FormulaLaw
from symq.laws.convolution import Convolution
from symq.laws.transform import Transformed
from symq.numeric.balls import power_of_two, widened
from symq.numeric.precision import Unresolved, series_length, working_precision
from symq.numeric.roots import Clusters
from symq.renewal.jets import Jet, product_over


class ExpandableLaw(ContinuousLaw):
    """A law that gives its transform's Taylor series itself."""

    def _jet(self, point: acb, terms: int) -> Jet:
        raise NotImplementedError

    def _lst(self, point: acb) -> acb:
        return self._jet(point, 1)[0]

    def _fraction_formula(self) -> Any:
        """Its transform as an `ExactFraction`, where it has a better way than to multiply everything out."""
        return None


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
        self.law, self.rational = law, law._rational()
        self.fraction: Fraction | None = None
        if self.rational is not None and not self.rational.has_delays:
            self.fraction = Fraction(self.rational.numerator[sp.S.Zero], self.rational.poles)
        self._parts = [Transform(part) for part in law.parts] if isinstance(law, Convolution) else []

    def __call__(self, point: acb, terms: int) -> Jet:
        if point.is_zero():
            return Jet([acb(1), *(acb((-1) ** k * self.law._moment(k) / arb.fac_ui(k)) for k in range(1, terms))])
        if self.fraction is not None:
            return self.fraction.top(point, terms) * product_over(self.fraction.poles, point, terms, -1)
        if self._parts:
            return math.prod((part(point, terms) for part in self._parts[1:]), start=self._parts[0](point, terms))
        if isinstance(self.law, ExpandableLaw):
            return self.law._jet(point, terms)
        if self.rational is not None:
            bottom = product_over(self.rational.poles, point, terms) + _delayed(self.rational.feedback, point, terms)
            return _delayed(self.rational.numerator, point, terms) / bottom
        if terms == 1 and not isinstance(self.law, Transformed):
            return Jet([self.law._lst(point)])
        if isinstance(self.law, FormulaLaw):
            try:
                with series_length(terms):
                    value = ball(self._expression, {s: point if terms == 1 else acb_series([point, 1])})
                    return Jet(series_coefficients(value, terms))
            except (ValueError, TypeError, AttributeError, ZeroDivisionError):
                pass  # one of its functions has no series in FLINT
        return self._on_a_circle(point, terms)

    @functools.cached_property
    def _expression(self) -> sp.Expr:
        return with_short_cuts(self.law.symbolic.lst().expr)

    def _on_a_circle(self, point: acb, terms: int) -> Jet:
        """Cauchy's formula. The transform is at most 1 in the right half-plane, which bounds the aliasing."""
        if not point.real > 0:
            raise Unresolved("the transform's derivatives are known only in the right half-plane")
        reach, count = point.real.lower(), terms + ctx.prec // 8 + 1
        with working_precision(ctx.prec + 64 * (terms // 8 + 1)):
            radius = reach / 256
            values = [self.law._lst(point + radius * (acb(2 * k) / count).exp_pi_i()) for k in range(count)]
            sums = acb.dft(values)[:terms]
            return Jet(
                widened(x / count / radius**k, power_of_two(1 - 8 * count) / reach**k) for k, x in enumerate(sums)
            )

    @property
    def mean(self) -> arb:
        return self.law._moment(1)

    @property
    def atom(self) -> arb:
        """P(X = 0)."""
        return self.law._value("cdf", sp.S.Zero)

    def abscissa(self) -> arb:
        """An exact number, right of which the transform is analytic. It is 0 where nothing more is known."""
        if self._parts:
            return max(part.abscissa() for part in self._parts)
        if self.rational is not None and not self.rational.feedback:
            points = [pole for pole, _ in self.rational.poles if not (pole.is_zero() or pole.real > 0)]
        elif isinstance(self.law, FormulaLaw):
            points, complete = singular_points(self.law.symbolic.lst().expr)
            points += [] if complete else [acb(0)]
        else:
            points = [acb(0)]
        return min(arb(0), max((point.real.upper() for point in points), default=arb.neg_inf()))


def _delayed(parts: DelayedPolynomials, point: acb, terms: int) -> Jet:
    total = Jet([acb(0)] * terms)
    for delay, polynomial in parts.items():
        lag = real_ball(delay)
        factor = [(-point * lag).exp()]
        for k in range(1, terms):
            factor.append(-factor[-1] * lag / k)
        total += Jet.of_polynomial(polynomial, point, terms) * Jet(factor)
    return total
