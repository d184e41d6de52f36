"""The moves of a QBD queue, read from its eight matrices alone.

A batch is taken one task at a time. Between its tasks the queue is in the stage ARRIVING or SERVING, which takes no
time, and whose weights are probabilities rather than rates.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.numeric.matrices_exact import pattern_of

IDLE, BUSY, ARRIVING, SERVING = range(4)
Move = tuple[arb, int, int, int]  # the weight, the change in length, the next stage and the next phase

# A next stage of BUSY stands for IDLE if the queue is then empty.
_MATRICES = {
    IDLE: (("L0", 0, BUSY), ("F", 1, ARRIVING)),
    BUSY: (("L", 0, BUSY), ("F", 1, ARRIVING), ("B", -1, SERVING)),
    ARRIVING: (("XA", 1, ARRIVING), ("YA", 0, BUSY)),
    SERVING: (("XS", -1, SERVING), ("YS", 0, BUSY)),
}


def moves_of(model: Any) -> list[list[list[Move]]]:
    """The moves by stage and phase, at the working precision."""
    moves: list[list[list[Move]]] = [[[] for _ in range(model.L.shape[0])] for _ in _MATRICES]
    for stage, kinds in _MATRICES.items():
        for name, change, following in kinds:
            matrix = getattr(model, name)
            for i, j in np.argwhere(pattern_of(matrix)).tolist():
                if i != j or name not in ("L0", "L"):
                    moves[stage][i].append((real_ball(matrix[i, j]), change, following, j))
    return moves
