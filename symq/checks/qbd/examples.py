"""The models of section 7 of Horváth (2016)."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from symq.qbd import BatchQBD

DEPENDENT: dict[str, Any] = {
    "L0": [[-6, 0, 3], [4, -12, 3], [1, 1, -6]],
    "L": [[-15, 3, 2], [0, -14, 4], [3, 1, -10]],
    "F": [[2, 1, 0], [5, 0, 0], [1, 3, 0]],
    "B": [[6, 1, 0], [0, 4, 1], [2, 0, 0]],
    "XA": [[0.04, 0.2, 0.03], [0.09, 0, 0.02], [0.07, 0.05, 0.01]],
    "YA": [[0.13, 0.25, 0.35], [0.59, 0.2, 0.1], [0.7, 0.17, 0]],
    "XS": [[0.12, 0.01, 0.02], [0, 0.07, 0.04], [0.1, 0.03, 0.08]],
    "YS": [[0.5, 0.2, 0.15], [0.89, 0, 0], [0.79, 0, 0]],
}


def scalable(phases: int, upward: Any = 3, downward: Any = 5) -> BatchQBD:
    """Section 7.2's independent processes, each with K = `phases` ≥ 2 phases, and with the given drifts."""
    D0, D1, XA, YA = _sources(phases, Fraction("0.5"), Fraction(1), Fraction("0.35"), Fraction(str(upward)))
    S0, S1, XS, YS = _sources(phases, Fraction("0.33"), Fraction("0.2"), Fraction("0.55"), Fraction(str(downward)))
    return BatchQBD.from_bmaps(D0, D1, S0, S1, XA, YA, XS, YS)


def _sources(phases: int, on: Fraction, off: Fraction, ratio: Fraction, drift: Fraction) -> list[Any]:
    """The phase counts the sources that are on, of K − 1, and the rate of batches is in proportion to it."""
    count = np.arange(phases).astype(object)
    rates = drift * (1 - ratio) * (on + off) / (on * (phases - 1)) * count
    moves = np.diag(on * count[:0:-1], 1) + np.diag(off * count[1:], -1)
    unit = np.eye(phases, dtype=int).astype(object)
    return [moves - np.diag(moves.sum(axis=1) + rates), np.diag(rates), ratio * unit, (1 - ratio) * unit]
