"""The law of a task's time in the queue."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import Phrase
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.numeric.matrices import settle_arrays
from symq.qbd.formulas import QueueFormulas, SojournFormulas
from symq.qbd.results import Representation
from symq.qbd.solution import QBDSolution
from symq.results import Result, Solved


class QBDSojourn(Result[QBDSolution], ContinuousLaw):
    """The time that a task spends in a `BatchQBD`. See `BatchQBD.sojourn`."""

    _symbol = "T"
    _quantity = "sojourn time"
    queue: Solved[QBDSolution]
    method: str

    def __init__(self, queue: Solved[QBDSolution], method: str) -> None:
        super().__init__(queue=queue, method=method)

    def _call(self) -> str:
        return f"sojourn(method={self.method!r})"

    def _words(self) -> Phrase:
        return ["the sojourn time in "]

    def phase_type(self, dps: int | None = None) -> Representation:
        """(κ, K), so that P(T > t) = κe^(Kt)1. Its order is N² by Theorem 7, or N for independent processes.

        Phases where η is zero are never entered.

        >>> sq.BatchQBD.from_rates(1, 4).sojourn().phase_type()
        Representation(initial=array([1.]), matrix=array([[-3.]]))
        """
        self._require_numbers()

        def compute() -> list[Any]:
            initial, generator = self._core.sojourn(self.method).phase_type()
            return [initial.array()[0], generator.array()]

        return Representation(*settle_arrays(compute, dps, "the phase-type representation"))

    def _lst(self, point: acb) -> acb:
        return self._core.sojourn(self.method).transform(point)

    def _moment(self, order: int) -> arb:
        return self._core.sojourn(self.method).moment(order)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._core.inverse_at(self.method, time).density(time)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._core.inverse_at(self.method, time).cumulative(time)

    def _sf(self, time: sp.Expr) -> arb:
        return self._core.inverse_at(self.method, time).tail(time)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    @derived
    def _route(self) -> None:
        """A matrix formula is not for the general inverter, which would take its parts for constants."""

    @derived
    def _formulas(self) -> SojournFormulas:
        return SojournFormulas(self._shared(QueueFormulas), self.method)

    def _lst_formula(self) -> Formula:
        return self._formulas().lst()

    def _pdf_formula(self) -> Formula:
        return self._formulas().pdf()

    def _sf_formula(self) -> Formula:
        return self._formulas().sf()

    def _moment_formula(self, order: int) -> Formula:
        return self._formulas().moment(order)
