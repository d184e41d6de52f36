"""The number of tasks present, which is matrix-geometric: Theorems 1, 2 and 5."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symq.algebra.defined import Phrase
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.inversion.matrix_exponential import reversed_by
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.numeric.matrices import Balls, identity, linked, reachable, settle_arrays, total
from symq.numeric.matrices_solvers import Linear, solve
from symq.numeric.precision import narrow_ball
from symq.qbd.formulas import LengthFormulas, QueueFormulas
from symq.qbd.results import Representation
from symq.qbd.solution import QBDSolution
from symq.results import Result, Solved

INSTANTS = {
    "time": "at a random time",
    "arrival": "just after a task arrives",
    "service": "just after a service, which may find no task",
    "departure": "just after a task leaves",
}


class _Terms:
    """P(N = 0) = `atom`, and P(N = n) = a·R̂ⁿ⁻¹·b from n = 1 on."""

    def __init__(self, atom: arb, row: Balls, R: Balls, column: Balls, levels: Linear) -> None:
        self.atom, self.row, self.R, self.column, self._levels = atom, row, R, column, levels
        self._rows, self._squares, self._sums = {0: row}, [R], [column]

    def advanced(self, steps: int) -> Balls:
        """a·R̂ⁿ, from the nearest row that is known: by single steps, or by squares if it is far."""
        if steps not in self._rows:
            known = steps - 1 if steps - 1 in self._rows else max(k for k in self._rows if k < steps)
            row, gap = self._rows[known], steps - known
            for _ in range(gap if gap <= self.R.shape[0] else 0):
                row = row @ self.R
            for bit in range(gap.bit_length() if gap > self.R.shape[0] else 0):
                if bit == len(self._squares):
                    self._squares.append(self._squares[-1] @ self._squares[-1])
                row = row @ self._squares[bit] if gap >> bit & 1 else row
            self._rows[steps] = row
        return self._rows[steps]

    def summed(self, times: int) -> Balls:
        """(I − R̂)⁻ᵏ·b."""
        while len(self._sums) <= times:
            self._sums.append(self._levels.column(self._sums[-1]))
        return self._sums[times]


class QBDLength(Result[QBDSolution], DiscreteLaw):
    """The number of tasks in a `BatchQBD`. See `BatchQBD.queue_length`."""

    queue: Solved[QBDSolution]
    at: str

    def __init__(self, queue: Solved[QBDSolution], at: str) -> None:
        super().__init__(queue=queue, at=at)

    def _call(self) -> str:
        return f"queue_length(at={self.at!r})"

    def _words(self) -> Phrase:
        return [f"the number of tasks {INSTANTS[self.at]}, in "]

    def phase_type(self, dps: int | None = None) -> Representation:
        """(τ, T) of Theorem 5, so that P(N > n) = τTⁿ1. Phases where ξ is zero are never entered.

        >>> sq.BatchQBD.from_rates(1, 4).queue_length().phase_type()
        Representation(initial=array([0.25]), matrix=array([[0.25]]))
        """
        self._require_numbers()

        def compute() -> list[Any]:
            terms = self._terms()
            weights = self._core.state().levels.row(terms.row)
            return [(weights.array() * terms.column.T.array())[0], reversed_by(weights, terms.R).array()]

        return Representation(*settle_arrays(compute, dps, "the phase-type representation"))

    @per_precision
    def _terms(self) -> _Terms:
        state = self._core.state()
        row, rate = state.entering, total(state.xi)
        if self.at == "time":
            atom, column, rate = total(state.empty), state.V @ state.ones, arb(1)
        elif self.at == "arrival":
            atom, column = arb(0), state.ones
        elif self.at == "departure":
            atom, column = total(row @ state.emptying), state.H @ state.ones
        else:
            atom, column, rate = total(state.unserved), state.H @ state.ones, state.service_rate
        return _Terms(atom / rate, row / rate, state.R, column, state.levels)

    @derived
    def _patterns(self) -> list[Any]:
        """Which entries of a, R̂ and b are not zero."""
        found: list[Any] = []

        def record() -> arb:
            terms = self._terms()
            found[:] = terms.row.pattern(), terms.R.pattern(), terms.column.pattern()
            return arb(1)

        narrow_ball(record, 64, "the queue length")
        return found

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        """The length is bounded if no cycle of R̂ lies between a and b."""
        row, R, column = self._patterns()
        paths, least = reachable(R), sp.Integer(self.at == "arrival")
        between = linked(row, paths)[0] & linked(paths, column)[:, 0]
        if np.diagonal(linked(R, paths))[between].any():
            return least, sp.oo
        longest = 0
        while (row & between).any():
            row, longest = linked(row & between, R), longest + 1
        return least, sp.Integer(longest)

    def _pmf(self, count: int) -> arb:
        terms = self._terms()
        return total(terms.advanced(count - 1) @ terms.column) if count else terms.atom

    def _sf(self, count: int) -> arb:
        return total(self._terms().advanced(count) @ self._terms().summed(1))

    def _cdf(self, count: int) -> arb:
        return 1 - self._sf(count) if count else self._terms().atom

    def _pgf(self, point: acb) -> acb:
        terms = self._terms()
        if point.imag.is_zero() and 0 <= point.real <= 1:
            column = Linear(identity(terms.R) - terms.R * point.real).column(terms.column)
        else:
            column = solve(identity(terms.R) - terms.R * point, terms.column)
        return terms.atom + point * total(terms.row @ column)

    def _moment(self, order: int) -> arb:
        """The k-th factorial moment is k!·a·R̂ᵏ⁻¹(I − R̂)⁻ᵏ⁻¹·b."""
        terms = self._terms()
        falling = (math.factorial(k) * total(terms.advanced(k - 1) @ terms.summed(k + 1)) for k in range(1, order + 1))
        return raw_moment([1, *falling])

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        low, high = self._support()
        return query in ("var", "scv") and low == high

    @derived
    def _formulas(self) -> LengthFormulas:
        return LengthFormulas(self._shared(QueueFormulas), self.at)

    def _pgf_formula(self) -> Formula:
        return self._formulas().pgf()

    def _pmf_formula(self) -> Formula:
        return self._formulas().pmf()

    def _sf_formula(self) -> Formula:
        return self._formulas().sf()

    def _moment_formula(self, order: int) -> Formula:
        return self._formulas().moment(order)
