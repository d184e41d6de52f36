"""The wait beside a service that is a constant plus a smooth time whose transform has no formula, such as a lognormal.

With rational arrivals Φ = (1 − Ψ(−s))·Σ (α(−s)β(s))ᵏ. Term k starts at k times the constant, and is smooth after that.
So at early times each term is inverted from its own start. Later the kinks are faint enough for one rule.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.definitions import numeric_sign, whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.probing import Probe
from symq.inversion.rational import RationalTransform
from symq.laws.facts import TimeFacts
from symq.laws.on_a_line import OnALine
from symq.numeric.balls import power_of_two
from symq.renewal.solvers.by_roots import RationalArrivals

_MOST_TERMS = 16


def is_delayed(service: TimeFacts) -> bool:
    """Whether the service is of that kind."""
    start = service.support()[0]
    return bool(start != 0 and service.expression() is None and service.kinks() == [start] and not service.atoms(start))


class DelayedService(Inverse):
    """`factors` gives them at the working precision, and `late` inverts the whole transform."""

    def __init__(self, factors: Callable[[], RationalArrivals], served: bool, late: OnALine) -> None:
        self._factors, self._served, self._late = factors, int(served), late.with_frequency(self._frequency)
        self._delay = factors().service.law.facts.support()[0]

    def _undelayed(self, point: acb) -> acb:
        return self._factors().service(point, 1)[0] * (point * real_ball(self._delay)).exp()

    @derived
    def _probe(self) -> Probe:
        return Probe(self._undelayed, is_law=True)

    def _frequency(self, time: arb) -> arb:
        """Above it the smooth time shows no detail, and the term whose kink lies at this time is below the digits.

        A probe of the whole transform would see the sharp first kinks, which do not count this late.
        """
        factors = self._factors()
        least = power_of_two(-math.ceil(ctx.prec / float(time / real_ball(self._delay))))
        level = (8 / factors.service.mean).max(2 * self._region().frequency).mid()
        while abs(1 - factors.kernel(acb((1 / time).mid(), level), 1)[0]) > least:
            level *= 2
        return level.max(self._probe().region(time).frequency).mid()

    def _region(self) -> Region:
        """Each term has the poles of α(−s)."""
        poles = [pole for pole, _ in self._factors().mirrored.poles]
        return Region(max(x.real.upper() for x in poles), max(x.imag.abs_upper() for x in poles))

    @per_precision
    def _busy(self) -> RationalTransform:
        return self._factors().busy_factor()

    @derived
    def _term(self, count: int) -> Contour:
        def transform(point: acb) -> acb:
            first = self._busy().jet(point, 1)[0] * self._factors().arrival(-point, 1)[0] ** count
            return first * self._undelayed(point) ** (count + self._served)

        return Contour(transform, self._region())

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
