"""What the names in the steps of a QBD queue mean."""

import functools

import numpy as np
import scipy.linalg

from symq.algebra.evaluate import ball
from symq.numeric.precision import working_precision
from symq.qbd import matrix_formula, named_matrices
from symq.qbd.notation import on_balls
from symq.results import core_of

LEVELS = 90


def qbd(queue, law, options):
    """The matrices are those that the formulas' values are computed from. The steps must hold for them in NumPy."""
    rate = float(queue.arrival_rate)

    def named(name):
        if name in named_matrices.EXPLICIT:
            return on_balls(
                named_matrices.EXPLICIT[name],
                named,
                lambda x: ball(x.xreplace({named_matrices.LAMBDA: queue.arrival_rate.expr})),
            )
        return matrix_formula._given(core_of(queue), name)

    @functools.cache
    def within(time):
        """Σ R̂ᵏ·W₀·N(k, t), where N counts the tasks that a server with endless work has served."""
        A, B, XS, YS, R, W0 = (matrix(getattr(named_matrices, x), time) for x in ("A", "B", "XS", "YS", "R", "W0"))
        power = np.linalg.matrix_power
        moves = [A, *(B @ power(XS, k) @ YS for k in range(LEVELS - 1))]
        counting = sum(np.kron(np.eye(LEVELS, k=k), move) for k, move in enumerate(moves))
        counts = np.hsplit(scipy.linalg.expm(counting * time)[: len(A)], LEVELS)
        return sum(power(R, k) @ W0 @ count for k, count in enumerate(counts))

    @functools.cache
    def matrix(name, time):
        if name.name == "W(t)":
            return within(time)
        with working_precision(100):
            return np.array([[float(x.mid()) for x in row] for row in named(name).raw.tolist()])

    return {
        "matrix": matrix,
        "lambdabar": rate,
        "delta_up": queue.upward_drift,
        "delta_down": queue.downward_drift,
    }
