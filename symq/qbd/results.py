"""The matrices that a user can ask for. They are float64 arrays, or with `dps` arrays of `sympy.Float`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Matrices(NamedTuple):
    """The minimal solution of R̂ = X_A + VF, 0 = HY_S + VL + Y_A and H = R̂VB + R̂HX_S, which are (9) to (11).

    `residuals` has the largest entry by which the rounded matrices miss each equation, under the names "R", "V" and
    "H". `iterations` counts the steps of the `method`, before refinement.

    >>> sq.BatchQBD(L0=-1, L=-3, F=1, B=2).matrices().R
    array([[0.5]])
    """

    R: NDArray[Any]
    V: NDArray[Any]
    H: NDArray[Any]
    residuals: Mapping[str, float]
    method: str
    iterations: int


class Representation(NamedTuple):
    """A phase-type law: P(X > x) is initial·matrixˣ·1 for a count, and initial·exp(matrix·x)·1 for a time.

    >>> sq.BatchQBD(L0=-1, L=-3, F=1, B=2).sojourn().phase_type()
    Representation(initial=array([1.]), matrix=array([[-1.]]))
    """

    initial: NDArray[Any]
    matrix: NDArray[Any]


class AgeProcess(NamedTuple):
    """The age of the task in service has the density initial·exp(Tx), by phase. T and X solve (72).

    The sojourn time has the density initial·exp(Tx)·closing, which is (79).

    >>> sq.BatchQBD.from_rates(1, 3).age_process().T
    array([[-2.]])
    """

    T: NDArray[Any]
    X: NDArray[Any]
    initial: NDArray[Any]
    closing: NDArray[Any]
