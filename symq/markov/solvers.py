"""The ways to solve a chain's sparse linear equations: exactly, in balls, or by iteration in floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx, fmpq_mat
from numpy.typing import NDArray
from sympy.polys.matrices.sdm import sdm_irref

from symq.algebra.field import Field
from symq.errors import PrecisionError
from symq.numeric.balls import from_fmpq, magnitude, power_of_two, to_fmpq, widened
from symq.numeric.estimates import note_estimate

Rows = Sequence[Sequence[tuple[int, Any]]]  # (column, entry) pairs, which add up where a column recurs

_MOST_SWEEPS = 200_000


class Solver:
    """A square system. The defaults are those of balls."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows

    @staticmethod
    def scalar(value: Any) -> Any:
        """A rate as the system holds it."""
        return arb(value).mid()

    @staticmethod
    def anchor(balance: Rows, among: Sequence[int]) -> int:
        """The state whose weight to fix in the balance equations. An unlikely one would leave them nearly singular.

        It is where the chain spends most of a very long, exponential time.
        """
        if len(among) == 1:
            return among[0]
        leak = max(abs(entry).mid() for row in balance for _, entry in row[:1]) * 1e-11
        times = Refined([[*row, (i, leak)] for i, row in enumerate(balance)]).roughly([1.0] * len(balance))
        return max(among, key=times.__getitem__)

    def solve(self, right: Sequence[Any]) -> list[Any]:
        raise NotImplementedError


class Exactly(Solver):
    """For SymPy expressions. FLINT solves in rationals, and SymPy's sparse elimination in rational functions."""

    scalar = staticmethod(sp.S)

    @staticmethod
    def anchor(balance: Rows, among: Sequence[int]) -> int:
        return among[0]

    def solve(self, right: Sequence[sp.Expr]) -> list[sp.Expr]:
        size, given = len(right), [*(entry for row in self._rows for _, entry in row), *right]
        if all(entry.is_Rational for entry in given):
            matrix = fmpq_mat(size, size)
            for i, row in enumerate(self._rows):
                for j, entry in row:
                    matrix[i, j] += to_fmpq(entry)
            return list(map(from_fmpq, matrix.solve(fmpq_mat(size, 1, list(map(to_fmpq, right)))).entries()))
        field, system = Field(*given), {}
        for i, (row, constant) in enumerate(zip(self._rows, right, strict=True)):
            summed = {size: field(constant)}
            for j, entry in row:
                summed[j] = field(entry) + summed.get(j, 0)
            system[i] = {j: entry for j, entry in summed.items() if entry}
        reduced, pivots, _ = sdm_irref(system)
        if pivots != list(range(size)):
            raise ZeroDivisionError("the chain's equations are singular")
        return [reduced[i].get(size, field(0)).expr() for i in range(size)]


def _in_floats(rows: Rows) -> Any:
    from scipy.sparse import csc_array

    entries = [float(entry) for row in rows for _, entry in row]
    places = [i for i, row in enumerate(rows) for _ in row], [j for row in rows for j, _ in row]
    return csc_array((entries, places), shape=(len(rows), len(rows)))


class Refined(Solver):
    """Factored once in double precision, and refined at the working precision.

    The errors are estimates, relative to the largest entry of a solution.
    """

    def __init__(self, rows: Rows) -> None:
        from scipy.sparse.linalg import splu

        self._rows = rows
        try:
            self._factors = splu(_in_floats(rows))
        except RuntimeError as failure:
            raise PrecisionError("the chain's equations are singular in double precision") from failure

    def roughly(self, right: Sequence[float]) -> NDArray[np.float64]:
        return self._factors.solve(np.array(right))

    def solve(self, right: Sequence[arb]) -> list[arb]:
        note_estimate("the refined solution of a linear system")
        solution, residual, error = [arb(0)] * len(right), list(right), math.inf
        while (size := max(magnitude(value.mid()) for value in residual)) > -math.inf:
            scale = power_of_two(int(size))
            correction = self.roughly([float(value / scale) for value in residual])
            before, error = error, size + math.log2(np.abs(correction).max())
            if not error < before - 2:  # rounding has taken over, or the system is too ill-conditioned to refine
                break
            solution = [(x + scale * step).mid() for x, step in zip(solution, correction.tolist(), strict=True)]
            if error < max(map(magnitude, solution)) - ctx.prec + 40:
                break
            residual = [
                b - sum([entry * solution[j] for j, entry in row]) for b, row in zip(right, self._rows, strict=True)
            ]
        else:
            error = max(map(magnitude, solution)) - ctx.prec + 8
        if math.isnan(error) or error == math.inf:
            raise PrecisionError("the chain's equations overflow double precision")
        return solution if error == -math.inf else [widened(x, power_of_two(math.ceil(error) + 1)) for x in solution]


class Relaxed(Solver):
    """Jacobi's iteration in floats, which adds up the chain's paths and gives about 13 digits.

    It shares no step with `Refined`, so it can check the results of that.
    """

    @staticmethod
    def anchor(balance: Rows, among: Sequence[int]) -> int:
        return among[0]

    def solve(self, right: Sequence[arb]) -> list[arb]:
        note_estimate("an iteration in floats")
        matrix = _in_floats(self._rows).tocsr()
        diagonal = matrix.diagonal()
        matrix.setdiag(0)
        term = np.array([float(value) for value in right]) / diagonal
        total = term.copy()
        for _ in range(_MOST_SWEEPS):
            term = -(matrix @ term) / diagonal
            total += term
            if abs(term).max() <= 1e-20 * abs(total).max():
                return [widened(arb(x), arb(1e-14 * abs(x))) for x in total.tolist()]
        raise PrecisionError("the chain mixes too slowly for an iteration")
