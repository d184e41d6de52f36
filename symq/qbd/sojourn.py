"""The law of a task's time in the queue."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.inversion.contour import Contour
from symq.inversion.inverse import Atoms, Inverse
from symq.laws.continuous import ContinuousLaw
from symq.numeric.matrices import settle_arrays
from symq.qbd.age import MatrixExponential
from symq.qbd.formulas import SojournFormulas, complement
from symq.qbd.passage import Passage
from symq.qbd.results import Representation

if TYPE_CHECKING:
    from symq.qbd.queue import BatchQBD

# Ticks for each phase, past which a route whose cost does not grow with time is the cheaper.
_TICKS_BEFORE_CONTOUR = 500
_TICKS_BEFORE_SQUARING = 60


class QBDSojourn(ContinuousLaw):
    """The time that a task spends in a `BatchQBD`. See `BatchQBD.sojourn`."""

    _symbol = "T"
    _quantity = "sojourn time"
    queue: BatchQBD
    method: str

    def __init__(self, queue: BatchQBD, method: str) -> None:
        super().__init__(queue=queue, method=method)

    def _as_call(self) -> str:
        return f"{self.queue._as_call()}.sojourn(method={self.method!r})"

    def _phrase(self) -> list[Any]:
        return ["the sojourn time in ", *self.queue._phrase()]

    def phase_type(self, dps: int | None = None) -> Representation:
        """(κ, K), so that P(T > t) = κe^(Kt)1. Its order is N² by Theorem 7, or N for independent processes.

        Phases where η is zero are never entered.

        >>> sq.BatchQBD.from_rates(1, 4).sojourn().phase_type()
        Representation(initial=array([1.]), matrix=array([[-3.]]))
        """
        self._require_numbers()

        def compute() -> list[Any]:
            initial, generator = self._form().phase_type()
            return [initial.array()[0], generator.array()]

        return Representation(*settle_arrays(compute, dps, "the phase-type representation"))

    @per_precision
    def _form(self) -> Passage | MatrixExponential:
        return Passage(self.queue._state()) if self.method == "general" else self.queue._age().sojourn(self.method)

    def _lst(self, point: acb) -> acb:
        return self._form().transform(point)

    def _moment(self, order: int) -> arb:
        return self._form().moment(order)

    def _route_at(self, time: sp.Expr) -> Inverse:
        form = self._form()
        ticks = form.uniformised().rate * real_ball(time) / self.queue.phases
        if isinstance(form, Passage):
            return Contour(self._lst, form.region(time)) if ticks > _TICKS_BEFORE_CONTOUR else form.uniformised()
        return form if ticks > _TICKS_BEFORE_SQUARING else form.uniformised()

    def _pdf(self, time: sp.Expr) -> arb:
        return self._route_at(time).density(time)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._route_at(time).cumulative(time)

    def _sf(self, time: sp.Expr) -> arb:
        return self._route_at(time).tail(time)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    @derived
    def _route(self) -> None:
        """A matrix formula is not for the general inverter, which would take its parts for constants."""

    @derived
    def _formulas(self) -> SojournFormulas:
        return SojournFormulas(self)

    def _lst_formula(self) -> Formula:
        return self._formulas().lst()

    def _pdf_formula(self) -> Formula:
        return self._formulas().pdf()

    def _sf_formula(self) -> Formula:
        return self._formulas().sf()

    def _cdf_formula(self) -> Formula:
        return complement(self.symbolic.sf())

    def _moment_formula(self, order: int) -> Formula:
        return self._formulas().moment(order)
