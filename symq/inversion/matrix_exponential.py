"""A phase-type law in balls, from its matrices."""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.inversion.inverse import Inverse
from symq.inversion.uniformised import Uniformised, clock_rate
from symq.numeric.matrices import Balls, total
from symq.numeric.matrices_solvers import Linear, solve


def reversed_by(weights: Balls, matrix: Balls) -> Balls:
    """Δ⁺AᵀΔ for Δ = diag(weights). Where a weight is zero, the pseudo-inverse leaves a row and a column of zeros."""
    row = weights.array()[0]
    reciprocals = np.array([arb(0) if weight.is_zero() else 1 / weight for weight in row], dtype=object)
    return Balls.of(matrix.T.array() * reciprocals[:, None] * row)


class MatrixExponential(Inverse):
    """The law with the density a·e^(Tt)·c, where only the diagonal of T has negative entries."""

    def __init__(self, row: Balls, matrix: Balls, column: Balls) -> None:
        self._row, self._matrix, self._column = row, matrix, column
        self._integral = Linear(-matrix)
        self._columns = [self._integral.column(column)]

    @classmethod
    def of(cls, *exact: sp.MatrixBase) -> MatrixExponential:
        """From the exact row, matrix and column."""
        parts = [arb_mat(*part.shape) for part in exact]
        for balls, part in zip(parts, exact, strict=True):
            for place, entry in part.todok().items():
                balls[place] = real_ball(entry)
        return cls(*map(Balls, parts))

    def moment(self, order: int) -> arb:
        while len(self._columns) <= order:
            self._columns.append(self._integral.column(self._columns[-1]))
        return arb.fac_ui(order) * total(self._row @ self._columns[order])

    def transform(self, s: acb) -> acb:
        order = self._matrix.shape[0]
        if s.imag.is_zero() and s.real >= 0:
            return acb(total(Linear(Balls.scalar(s.real, order) - self._matrix).row(self._row) @ self._column))
        return acb(total(self._row @ solve(Balls.scalar(s, order) - self._matrix, self._column)))

    @derived
    def uniformised(self) -> Uniformised:
        rate = clock_rate(self._matrix)
        step = Balls.scalar(1, self._matrix.shape[0]) + self._matrix / rate
        return Uniformised(
            rate, self._row, lambda row: (total(row @ self._columns[0]), total(row @ self._column), row @ step)
        )

    def _at(self, time: sp.Expr) -> Balls:
        return self._row @ Balls((self._matrix.raw * real_ball(time)).exp())

    def density(self, time: sp.Expr) -> arb:
        return total(self._at(time) @ self._column)

    def tail(self, time: sp.Expr) -> arb:
        return total(self._at(time) @ self._columns[0])

    def cumulative(self, time: sp.Expr) -> arb:
        return 1 - self.tail(time)

    def phase_type(self) -> tuple[Balls, Balls]:
        """Reversing time by the weights a(−T)⁻¹ makes the matrix a generator (Horváth, 2016, Theorem 7)."""
        weights = self._integral.row(self._row)
        generator = reversed_by(weights, self._matrix)
        for unseen in np.flatnonzero(~weights.pattern()[0]).tolist():
            generator.raw[unseen, unseen] = self._matrix.raw[unseen, unseen]
        return Balls.of(weights.array() * self._column.T.array()), generator
