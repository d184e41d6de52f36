"""The wait beside a service of several values has a kink at each sum of them. Only so many can be expanded."""

from __future__ import annotations

import heapq
from collections.abc import Callable

import sympy as sp
from flint import arb

from symq.algebra.evaluate import as_float
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import RationalTransform
from symq.numeric.estimates import proof_required
from symq.numeric.limits import limit


class FewSums(Inverse):
    """`exact` up to the time that the limit `delays` allows, and `rough` after it."""

    def __init__(self, exact: Inverse, transform: RationalTransform, rough: Callable[[], Inverse | None]) -> None:
        self._exact, self._rough = exact, rough
        lags = [as_float(lag) for lag in transform.feedback]
        unit, self._reach = min(lags), 0.0
        waiting = sorted(as_float(delay) for delay in transform.numerator)
        seen = {round(x / unit, 9) for x in waiting}
        for _ in range(limit("delays") * 4 // max(4, len(lags))):
            self._reach = heapq.heappop(waiting)
            for later in (self._reach + lag for lag in lags):
                if (key := round(later / unit, 9)) not in seen:
                    seen.add(key)
                    heapq.heappush(waiting, later)
        # Where the sums are sparse, the exact inverse has its own way past the kinks.
        self._is_sparse = self._reach > 300 * unit

    def _at(self, time: sp.Expr) -> Inverse:
        if self._is_sparse or proof_required() or as_float(time) < self._reach:
            return self._exact
        return self._rough() or self._exact

    def density(self, time: sp.Expr) -> arb:
        return self._at(time).density(time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._at(time).cumulative(time)

    def tail(self, time: sp.Expr) -> arb:
        return self._at(time).tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return self._exact.atoms(until)
