"""The matrices of (4.4), the linear system for the remaining sojourn of a task that leaves in a normal batch."""

from __future__ import annotations

import sympy as sp

from symq.algebra.rates import Rates
from symq.algebra.symbols import s, z
from symq.errors import ModelError
from symq.numeric.limits import check_limit


def system_matrices(arrivals: Rates, departures: Rates) -> dict[str, sp.ImmutableMatrix]:
    """L, M, K, Y, D and v of L·H = Y·D·v. Row m is for m tasks behind, and the last row stands for any more."""
    if departures.tails:
        raise ModelError("departures: (4.4) is a finite system only if the batches have a largest size; use H(m)")
    size = len(departures.head)
    check_limit("formula_terms", size**2, f"a matrix of {size**2} entries")
    within = sp.ImmutableMatrix(size, size, lambda i, j: arrivals.rate(int(j - i)))
    past = sp.ImmutableMatrix(size, size, lambda i, j: arrivals.beyond(int(j - i)) if j == size - 1 else 0)
    clock = s + arrivals.total + departures.total - departures(z)
    return {
        "L": sp.ImmutableMatrix(clock * sp.eye(size) - within - past),
        "M": within,
        "K": past,
        "Y": sp.ImmutableMatrix(size, size, lambda i, j: int(bool(j <= i))),
        "D": sp.ImmutableMatrix(size, size, lambda i, j: departures.rate(int(i + j) + 1)),
        "v": sp.ImmutableMatrix([z**i for i in range(size)]),
    }
