"""A user's generator, and the graph of an exact matrix."""

from __future__ import annotations

import sympy as sp

from symq.algebra.decide import is_zero, sign
from symq.errors import ModelError
from symq.numeric.exact import matrix_rows, shown
from symq.numeric.graphs import Graph
from symq.numeric.rounding import generator_row


def read_generator(given: object, *, deficient: bool = False) -> sp.ImmutableMatrix:
    """A square matrix of rates, whose rows sum to 0, or with `deficient` to at most 0."""
    named = ((row, i, f"generator[{i}]") for i, row in enumerate(matrix_rows(given, "generator")))
    rows = [generator_row(*row, deficient=deficient) for row in named]
    for i, row in enumerate(() if deficient else rows):
        if not is_zero(total := sp.Add(*row)):
            raise ModelError(f"generator[{i}] must sum to 0, but sums to {shown(total)}")
    return sp.ImmutableMatrix(rows)


def successors(matrix: sp.ImmutableMatrix) -> Graph:
    """An entry is an edge unless it is known to be zero."""
    return [[j for j, entry in enumerate(row) if entry != 0 and sign(entry) != 0] for row in matrix.tolist()]
