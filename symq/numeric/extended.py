"""Large matrices in NumPy's extended floats. The work is done in double precision, where it is fast, and refined."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, arb
from numpy.typing import NDArray

Extended = NDArray[Any]  # of np.longdouble or np.clongdouble

_LEADING_BITS = 20  # two such parts multiply, and thousands of their products add up, without rounding


def as_ball(value: Any) -> Any:
    """The exact value of an extended float."""
    if np.iscomplexobj(value):
        return acb(as_ball(value.real), as_ball(value.imag))
    return arb(float(value)) + float(value - float(value))


def product(left: Extended, right: Extended) -> Extended:
    """The product of two real matrices, from three products in double precision."""

    def leading(matrix: Extended, axis: int) -> NDArray[np.float64]:
        rough = matrix.astype(float)
        exponents = np.frexp(abs(rough).max(axis=axis, keepdims=True))[1] - _LEADING_BITS
        return np.ldexp(np.rint(np.ldexp(rough, -exponents)), exponents)

    first, second = leading(left, 1), leading(right, 0)
    rest = first @ (right - second).astype(float) + (left - first).astype(float) @ right.astype(float)
    return (first @ second).astype(np.longdouble) + rest


def inverse(matrix: Extended) -> Extended:
    rough = np.linalg.inv(matrix.astype(float))
    miss = np.eye(len(matrix)) - product(matrix, rough)
    return rough.astype(np.longdouble) + rough @ miss.astype(float)


def row_solver(matrix: Extended) -> Callable[[Extended], Extended]:
    """The map from a row to that row times the matrix's inverse."""
    from scipy.linalg import lu_factor, lu_solve

    kind = complex if np.iscomplexobj(matrix) else float
    factors = lu_factor(matrix.T.astype(kind))

    def solve(row: Extended) -> Extended:
        solution = np.zeros(len(row), matrix.dtype)
        for _ in range(3):
            solution += lu_solve(factors, (row - solution @ matrix).astype(kind))
        return solution

    return solve
