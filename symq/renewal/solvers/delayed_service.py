"""The wait beside a service that is a constant plus a smooth time whose transform has no formula, such as a lognormal.

With rational arrivals Φ = (1 − Ψ(−s))·Σ (α(−s)β(s))ᵏ. Term k starts at k times the constant, and is smooth after that.
So at early times each term is inverted from its own start. Later the kinks are faint enough for one rule.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from flint import acb, arb

from symq.algebra.definitions import numeric_sign, whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import RationalTransform
from symq.laws.facts import TimeFacts
from symq.renewal.solvers.by_roots import RationalArrivals

_MOST_TERMS = 16


def is_delayed(service: TimeFacts) -> bool:
    """Whether the service is of that kind."""
    start = service.support()[0]
    return bool(start != 0 and service.expression() is None and service.kinks() == [start] and not service.atoms(start))


class DelayedService(Inverse):
    """`factors` gives them at the working precision, and `late` inverts the whole transform."""

    def __init__(self, factors: Callable[[], RationalArrivals], served: bool, late: Inverse) -> None:
        self._factors, self._served, self._late = factors, int(served), late
        self._delay = factors().service.law.facts.support()[0]

    @per_precision
    def _busy(self) -> RationalTransform:
        return self._factors().busy_factor()

    @derived
    def _term(self, count: int) -> Contour:
        def transform(point: acb) -> acb:
            factors = self._factors()
            service = factors.service(point, 1)[0] * (point * real_ball(self._delay)).exp()
            return (
                self._busy().jet(point, 1)[0]
                * factors.arrival(-point, 1)[0] ** count
                * service ** (count + self._served)
            )

        poles = [pole for pole, _ in self._factors().mirrored.poles]
        return Contour(transform, Region(max(x.real.upper() for x in poles), max(x.imag.abs_upper() for x in poles)))

    def _is_early(self, time: sp.Expr) -> bool:
        return whole_part(time / self._delay) < _MOST_TERMS

    def _summed(self, query: Callable[[Contour, sp.Expr], arb], time: sp.Expr) -> arb:
        spans = [time - (count + self._served) * self._delay for count in range(_MOST_TERMS)]
        return sum((query(self._term(k), span) for k, span in enumerate(spans) if numeric_sign(span) > 0), start=arb(0))

    def density(self, time: sp.Expr) -> arb:
        return self._summed(Contour.density, time) if self._is_early(time) else self._late.density(time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._summed(Contour.cumulative, time) if self._is_early(time) else self._late.cumulative(time)

    def tail(self, time: sp.Expr) -> arb:
        return 1 - self.cumulative(time) if self._is_early(time) else self._late.tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return self._late.atoms(until)
