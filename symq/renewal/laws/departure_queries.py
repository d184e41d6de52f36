"""The symbolic twins of a queue's queries on its departure process."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.formula import Formula
from symq.algebra.symbols import call, z
from symq.errors import ModelError
from symq.numeric.exact import exact, shown, whole
from symq.numeric.kinds import Number
from symq.renewal.laws.dependence_queries import DependenceQueries
from symq.results import core_of


def checked_lag(value: Any) -> int:
    lag = exact(value, "lag")
    if not lag.is_Integer:
        raise ModelError(f"lag must be a whole number, but is {shown(lag)}")
    return whole(abs(lag), "lag")


class DepartureQueries(DependenceQueries):
    """The Formulas of a `GIG1`'s departure process."""

    def __repr__(self) -> str:
        queries = ", ".join(f"{name}()" for name in dir(self) if not name.startswith("_"))
        return f"<the formulas of {self._queue!r}: {queries}>"

    def departure_correlation(self, lag: int | sp.Expr) -> Formula:
        """The correlation rₖ at a lag k. In M/D/1 and D/M/1 the lag may be a symbol, such as `sq.n`.

        >>> rho = sp.Symbol("rho", positive=True)
        >>> sq.GIG1(sq.Exponential(1), sq.Deterministic(rho)).symbolic.departure_correlation(1)
        r1 = (rho - 1 + exp(-rho))/(rho + 1)
        """
        if exact(lag, "lag").free_symbols:
            return self._at_any_lag(exact(lag, "lag"))
        order = checked_lag(lag)
        return self._result(core_of(self._queue).formulas().correlation(order), sp.Symbol(f"r{order}"))

    def departure_correlation_gf(self, x: Number | None = None) -> Formula:
        """R(z) in `sq.z`, for |z| < 1. Its roots depend on z.

        >>> sq.GIG1(sq.Deterministic(1), sq.Exponential(2)).symbolic.departure_correlation_gf("1/2").evalf(dps=10)
        -0.1688753929
        """
        formula = self._result(core_of(self._queue).formulas().correlation_gf(), call("R", z))
        return formula if x is None else formula.subs(z, x)
