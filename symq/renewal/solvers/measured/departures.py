"""The interdeparture time: an idle time with a rational transform, and then one of the measured services."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from flint import arb

from symq.algebra.parametric import per_precision
from symq.inversion.choice import rational_inverse
from symq.inversion.inverse import Atoms, Inverse
from symq.renewal.factors import IDLE, Factors


class MeasuredDepartures(Inverse):
    """Each value is an average over the measurements. `factors` gives them at the working precision."""

    def __init__(self, factors: Callable[[], Factors]) -> None:
        self._factors = factors

    @per_precision
    def _idle(self) -> Inverse:
        transform = self._factors().rational(IDLE)
        assert transform is not None
        return rational_inverse(transform, is_law=True)

    def _services(self, until: sp.Expr) -> Atoms:
        return self._factors().service.law.facts.atoms(until)

    def _averaged(self, query: Callable[[sp.Expr], arb], time: sp.Expr) -> arb:
        return sum((query(time - place) * mass for place, mass in self._services(time)), start=arb(0))

    def density(self, time: sp.Expr) -> arb:
        return self._averaged(self._idle().density, time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._averaged(self._idle().cumulative, time)

    def tail(self, time: sp.Expr) -> arb:
        return self._averaged(self._idle().tail, time) + self._factors().service.law.facts.value("sf", time)

    def atoms(self, until: sp.Expr) -> Atoms:
        busy = self._factors().atom(IDLE)
        return [(place, busy * mass) for place, mass in self._services(until)]
