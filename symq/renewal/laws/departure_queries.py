"""The symbolic twins of a queue's queries on its departure process."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.formula import Formula
from symq.algebra.origins import MarksOrigins
from symq.algebra.symbols import call, s, z
from symq.errors import ModelError
from symq.numeric.exact import exact, shown, whole
from symq.numeric.kinds import Number
from symq.renewal.solution import Solution
from symq.renewal.symbolic.times import Derived
from symq.results import Solved, core_of


def checked_lag(value: Any) -> int:
    lag = exact(value, "lag")
    if not lag.is_Integer:
        raise ModelError(f"lag must be a whole number, but is {shown(lag)}")
    return whole(abs(lag), "lag")


class DepartureQueries(MarksOrigins):
    """The Formulas of a `GIG1`'s departure process."""

    def __init__(self, queue: Solved[Solution]) -> None:
        self._queue = queue

    def _owner(self) -> tuple[Any, tuple[str, ...]]:
        return self._queue, ("symbolic",)

    def _result(self, found: Derived, name: sp.Basic) -> Formula:
        return self._queue._formula(found[0], name, found[1])

    def __repr__(self) -> str:
        queries = ", ".join(f"{name}()" for name in dir(self) if not name.startswith("_"))
        return f"<the formulas of {self._queue!r}: {queries}>"

    def departure_correlation(self, lag: int) -> Formula:
        """The correlation rₖ at a lag k.

        >>> rho = sp.Symbol("rho", positive=True)
        >>> sq.GIG1(sq.Exponential(1), sq.Deterministic(rho)).symbolic.departure_correlation(1)
        r1 = (rho - 1 + exp(-rho))/(rho + 1)
        """
        order = checked_lag(lag)
        return self._result(core_of(self._queue).formulas().correlation(order), sp.Symbol(f"r{order}"))

    def departure_correlation_gf(self, x: Number | None = None) -> Formula:
        """R(z) in `sq.z`, for |z| < 1. Its roots depend on z.

        >>> sq.GIG1(sq.Deterministic(1), sq.Exponential(2)).symbolic.departure_correlation_gf("1/2").evalf(dps=10)
        -0.1688753929
        """
        formula = self._result(core_of(self._queue).formulas().correlation_gf(), call("R", z))
        return formula if x is None else formula.subs(z, x)

    def departure_time_gf(self) -> Formula:
        """Δ(z, s) in `sq.z` and `sq.s`, for |z| < 1 and Re s ≥ 0.

        >>> sq.GIG1(sq.Erlang(2, 2), sq.Exponential(2)).symbolic.departure_time_gf().subs(z="1/2", s=0).evalf()
        2.0
        """
        return self._result(core_of(self._queue).formulas().departure_time_gf(), call("Delta", z, s))
