"""The departure process beyond one interval: two adjacent intervals, and the count in a window."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.assignment import Condition
from symq.algebra.defined import Phrase
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import ModelError
from symq.inversion.contour import Contour, Region
from symq.inversion.rational import monic
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.joint import JointLaw
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.roots import polynomial_roots
from symq.renewal.laws.times import Interdeparture
from symq.renewal.solution import Solution
from symq.renewal.solvers.by_roots import RationalArrivals
from symq.results import Result, Solved, core_of


class AdjacentDepartures(Result[Solution], JointLaw):
    """See `GIG1.adjacent_interdepartures`."""

    _symbol = "D"
    queue: Solved[Solution]

    def __init__(self, queue: Solved[Solution]) -> None:
        super().__init__(queue=queue)

    def _call(self) -> str:
        return "adjacent_interdepartures()"

    def _words(self) -> Phrase:
        return ["two adjacent interdeparture times in "]

    @property
    def dimension(self) -> int:
        """There are two times."""
        return 2

    def _marginal(self, i: int) -> ContinuousLaw:
        return self._shared(Interdeparture)

    @derived
    def total(self) -> ContinuousLaw:
        """The time that spans two departures."""
        return _TwoIntervals(self)

    def _lst(self, points: Sequence[acb]) -> acb:
        first, second = points
        if first.is_zero() or second.is_zero():
            return self._shared(Interdeparture).facts.transform(first + second)
        factors = self._core.factors()
        return factors.service(second, 1)[0] * factors.next_idle(first, second)

    def _cross_moment(self, i: int, j: int) -> arb:
        return self._core.factors().covariances(1)[0] + self._core.arrival.facts.moment(1) ** 2

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._core.is_memoryless() or (
            self._core.never_waits() and self._core.service.facts.variance().is_zero()
        )

    def _lst_formula(self) -> Formula:
        expr, steps = self._core.formulas().joint_transform(*self.variables)
        return self._formula(expr, steps=steps)

    def _cov_formula(self, i: int, j: int) -> Formula:
        expr, steps = self._core.formulas().covariance(1)
        return self._formula(expr, steps=steps)


class _TwoIntervals(ContinuousLaw):
    """D₀ + D₁."""

    _symbol, _quantity = "Y", "time of two departures"
    pair: AdjacentDepartures

    def __init__(self, pair: AdjacentDepartures) -> None:
        super().__init__(pair=pair)

    def _as_call(self) -> str:
        return f"{self.pair._as_call()}.total()"

    def _phrase(self) -> list[Any]:
        return ["the sum of ", *self.pair._phrase()]

    def _lst_formula(self) -> Formula:
        joint = self.pair.symbolic.lst()
        step = Step("Both times share one variable.", equation(call("Y*", s), call("D*", s, s)))
        return self._formula(joint.subs(dict.fromkeys(self.pair.variables, s)).expr, steps=[*joint.steps, step])

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return 2 * core_of(self.pair.queue).service.facts.support()[0], 2 * self.pair.marginal(0).facts.support()[1]

    def _lst(self, point: acb) -> acb:
        return self.pair._lst([point, point])

    def _moment(self, order: int) -> arb:
        single = self.pair.marginal(0).facts.moment
        if order > 2:
            return super()._moment(order)
        return 2 * single(order) + (2 * self.pair._cross_moment(0, 1) if order == 2 else 0)


def departure_time_gf(factors: RationalArrivals, z: acb, rate: acb) -> acb:
    """Δ(z, s) for R/R/1, from the roots x of z·α(−x)β(s + x) = 1 in the right half-plane."""
    arrival, service = factors.mirrored, factors.service.fraction
    assert service is not None
    later = acb_poly([rate, 1])
    cleared = monic(arrival.poles) * monic(service.poles)(later) - z * arrival.numerator * service.numerator(later)
    roots = [(root, count) for root, count in polynomial_roots(cleared) if root.real > 0]
    if sum(count for _, count in roots) != arrival.order:
        raise Unresolved("the roots could not be told from the imaginary axis")
    idle, served = factors.idle(rate, 1)[0], z * factors.service(rate, 1)[0]

    def function(point: acb, terms: int) -> Jet:
        return (factors.waiting(point, terms) + (idle - 1)) / Jet.line(point + rate, terms)

    return 1 + served * (idle - rate * factors.interpolated(function, roots)) / (1 - served)


class DepartureCount(Result[Solution], DiscreteLaw):
    """See `GIG1.departure_count`.

    With δₖ(s) the transform of k successive intervals, the Palm–Khinchin equations say that P(N(t) > n) has the
    Laplace transform (δₙ(s) − δₙ₊₁(s)) / (E[A]·s²).
    """

    _quantity = "number of departures"
    queue: Solved[Solution]
    window: sp.Expr

    def __init__(self, queue: Solved[Solution], window: sp.Expr) -> None:
        super().__init__(queue=queue, window=window)

    def _conditions(self) -> list[Condition]:
        return [Condition(self.window, "t must not be negative", or_zero=True)]

    def _call(self) -> str:
        return f"departure_count({self.window})"

    def _words(self) -> Phrase:
        return ["the number of departures in a time ", self.window, " from "]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.S.Zero if self.window == 0 else sp.oo

    def _inverted(self, differences: Callable[[acb], acb], abscissa: arb) -> arb:
        """The inverse of differences(s) / (E[A]·s²) at the end of the window."""
        factors = self._core.both_rational()
        sides = factors.arrival.fraction, factors.service.fraction
        frequency = sum(max((float(abs(p.imag).upper()) for p, _ in x.poles), default=0.0) for x in sides if x)
        contour = Contour(lambda x: differences(x) / x**2, Region(abscissa, frequency))
        return contour.density(self.window) / factors.arrival.mean

    @per_precision
    def _intervals(self) -> dict[tuple[sp.Expr, sp.Expr], list[acb]]:
        return {}

    def _difference(self, rate: acb, count: int, reach: int) -> acb:
        known, key = self._intervals(), (midpoint(rate.real), midpoint(rate.imag))
        if len(known.get(key, ())) < count + 2:
            reach = max(reach + 1, 2, 3 * len(known.get(key, ())) // 2)
            known[key] = self._core.both_rational().lindley().departure_times(rate, reach)
        return known[key][count] - known[key][count + 1]

    @per_precision
    def _tails(self) -> dict[int, arb]:
        return {-1: arb(1)}

    def _sf(self, count: int) -> arb:
        check_limit("order", count, f"a count of {count} departures")
        tails = self._tails()
        if count not in tails:
            tails[count] = self._inverted(lambda rate: self._difference(rate, count, count), arb(0))
        return tails[count]

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        counts = [int(x) for x in points if x.is_Rational and x >= 0] if query in ("pmf", "cdf", "sf") else []
        if counts and self.window != 0:
            self._sf(max(counts))  # its recursion passes through all the smaller counts
        return super()._values(query, points)

    def _pmf(self, count: int) -> arb:
        return -self._sf(count) + self._sf(count - 1)

    def _tail_gf(self, z: acb, rate: acb) -> acb:
        """Σ zⁿ·(δₙ − δₙ₊₁)."""
        total = departure_time_gf(self._core.both_rational(), z, rate)
        return total - (total - 1) / z

    def _pgf(self, point: acb) -> acb:
        if self.window == 0:
            return acb(1)
        service, abscissa = self._core.both_rational().service, arb(0)
        if not abs(point) * service.atom < 1:
            raise ModelError("z: the generating function is known only for |z|·P(B = 0) < 1")
        while not (abs(point).lower() <= 1 or abs(point) * service(acb(abscissa), 1)[0].real < 1):
            abscissa = (2 * abscissa + 1 / (8 * service.mean)).mid()
        if point.imag.is_zero():
            return 1 - (1 - point) * self._inverted(lambda rate: self._tail_gf(point, rate), abscissa)

        def part(sign: int, unit: acb) -> arb:
            pair = point, point.conjugate()
            return self._inverted(
                lambda x: (self._tail_gf(pair[0], x) + sign * self._tail_gf(pair[1], x)) / unit, abscissa
            )

        return 1 - (1 - point) * acb(part(1, acb(2)), part(-1, acb(0, 2)))

    @per_precision
    def _factorial_moment(self, order: int) -> arb:
        if order < 2 or self.window == 0:
            return (real_ball(self.window) / self._core.arrival.facts.moment(1)) ** order

        def derivative(rate: acb) -> acb:
            """Of order − 1 at z = 1, by differences whose step is below the rounding error."""
            bits = ctx.prec
            with working_precision(order * bits):
                step = power_of_two(-bits)
                values = (self._tail_gf(acb(1 - k * step), rate.mid()) for k in range(order))
                total = sum((-1) ** k * math.comb(order - 1, k) * value for k, value in enumerate(values))
                total /= step ** (order - 1)
            return widened(total, total * power_of_two(32 - bits))

        return order * self._inverted(derivative, arb(0))

    def _moment(self, order: int) -> arb:
        return raw_moment([self._factorial_moment(j) for j in range(order + 1)])

    def _moment_formula(self, order: int) -> Formula:
        if order > 1:
            raise self._no_closed_form("higher moments")
        count, period = (Expectation(sp.Symbol(name)) for name in (self._symbol, "A"))
        step = Step("In equilibrium tasks leave as fast as they come.", equation(count, self.window / period))
        return self._formula(self.window / self._core.arrival.symbolic.mean().expr, steps=[step])
