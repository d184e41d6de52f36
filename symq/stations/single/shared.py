"""The sojourn of a task of known work in the M/G/1 queue under processor sharing (Yashkov, 1983; Ott, 1984).

As a function of the work x, the reciprocal of its transform has a short Laplace transform. Inverting that in x gives
the transform of the sojourn, and inverting its powers of s gives the moments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import computed
from symq.algebra.defined import substitute
from symq.algebra.definitions import inline
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, t
from symq.errors import PrecisionError
from symq.inversion.choice import Route
from symq.inversion.contour import Contour
from symq.inversion.delays import DelayedSum
from symq.inversion.probing import Probe
from symq.laws.by_arrivals import has_kinks
from symq.stations.laws import StationTime
from symq.stations.station import WithoutDistribution

_Q, _X, _RHO, _LAMBDA = sp.symbols("q x rho lambda")
_EXPONENT = call("phi", _Q)
_STEP = Step(
    "As a function of the work x, the reciprocal of the transform has this Laplace transform (Yashkov, 1983).",
    equation(
        sp.Integral(sp.exp(-_Q * _X) / call("T*", s, _X), (_X, 0, sp.oo)),
        1 / _Q + s * _EXPONENT / ((1 - _RHO) * _Q**2 * (_EXPONENT - s)),
    ),
    equation(_EXPONENT, _Q - _LAMBDA + _LAMBDA * call("B*", _Q)),
)


class SharedGivenWork(WithoutDistribution, StationTime):
    """Its moments and its transform."""

    work: sp.Expr

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.work, sp.oo

    def _exponent(self, transform: Any, point: Any, convert: Callable[[sp.Expr], Any] = sp.S) -> Any:
        return point - convert(self.station.rate()) * (1 - transform)

    @derived
    def _exact_exponent(self) -> sp.Expr | None:
        transform = self.station.service.facts.expression()
        return None if transform is None else self._exponent(inline(transform, s), s)

    def _from_coefficients(self, order: int, inverse: Callable[[int], Any], convert: Callable[[sp.Expr], Any]) -> Any:
        """`inverse(k)` is that of 1/(q²·φ(q)ᵏ) at the work."""
        idle = convert(1 - self.station.load())
        series = [convert(sp.S.One), convert(self.work) / idle, *(inverse(k) / idle for k in range(1, order))]
        return (-1) ** order * math.factorial(order) * (1 / Jet(series))[order]

    def _moment_formula(self, order: int) -> Formula:
        if order > 1 and not self.free_symbols:
            words = f"the moment of order {order}, from an inversion in the work"
            return self._formula(computed("m", words, self, "_moment", order), steps=[_STEP])

        def inverse(power: int) -> sp.Expr:
            exponent = self._exponent(self.station.service.symbolic.lst().expr, s)
            return substitute(inverse_transform(1 / (s**2 * exponent**power)), {t: self.work})

        return self._formula(self._from_coefficients(order, inverse, sp.S), steps=[_STEP])

    @derived
    def _power_route(self, exponent: sp.Expr, power: int) -> Route:
        return Route(1 / (s**2 * exponent**power))

    @per_precision
    def _power_inverse(self, power: int) -> arb:
        service = self.station.service.facts
        if (exponent := self._exact_exponent()) is not None:
            return self._power_route(exponent, power).inverse().density(self.work)
        if has_kinks(service):
            raise PrecisionError("the service has kinks and no formula for its transform, so only the mean is known")

        def transform(point: acb) -> acb:
            return 1 / (point**2 * self._exponent(service.transform(point), point, real_ball) ** power)

        return Contour(transform, Probe(service.transform, is_law=True).region).density(self.work)

    def _moment(self, order: int) -> arb:
        return self._from_coefficients(order, self._power_inverse, real_ball)

    @derived
    def _transform_route(self, point: sp.Expr) -> Route:
        if (exponent := self._exact_exponent()) is None:
            raise self._refusal("transform")
        return Route(1 / s + point * exponent / ((1 - inline(self.station.load())) * s**2 * (exponent - point)))

    def _value(self, query: str, point: sp.Expr) -> Any:
        if query != "lst" or point in (0, sp.oo):
            return super()._value(query, point)
        route = self._transform_route(point)
        if point.is_real:
            return 1 / route.inverse().density(self.work)
        if (rational := route.rational()) is None:
            raise self._refusal("transform at a complex point")
        return 1 / DelayedSum(rational, is_law=False).complex_density(self.work)

    def _lst(self, point: acb) -> acb:
        raise self._refusal("sum with another time")
