"""Exact solutions of flow equations: the traffic equations, and a finite chain's balance equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp
from flint import fmpq_mat

from symq.algebra.field import Field
from symq.numeric.balls import from_fmpq, to_fmpq
from symq.numeric.progress import progress


def balanced(generator: sp.MatrixBase, sources: Mapping[int, sp.Expr]) -> list[sp.Expr]:
    """The x with Σᵢ xᵢ·generator[i, j] + sources[j] = 0 for each j in `sources`, and zero elsewhere.

    Flow must be able to leave that set from each of its members, so that no pivot vanishes.
    """
    rows = generator.tolist()
    system = [[*(-rows[i][j] for i in sources), source] for j, source in sources.items()]
    rational = all(entry.is_Rational for row in system for entry in row)
    solution = dict(zip(sources, (_in_rationals if rational else _in_symbols)(system) if system else [], strict=True))
    return [solution.get(i, sp.S.Zero) for i in range(len(rows))]


def invariant(generator: sp.MatrixBase, members: Sequence[int]) -> list[sp.Expr]:
    """The x with x·generator = 0 on a closed communicating class, scaled to 1 at its first member."""
    first, *others = members
    weights = balanced(generator, {j: generator[first, j] for j in others})
    weights[first] = sp.S.One
    return weights


def _in_rationals(system: list[list[sp.Expr]]) -> list[sp.Expr]:
    left = fmpq_mat([[to_fmpq(entry) for entry in row[:-1]] for row in system])
    return [from_fmpq(x) for x in left.solve(fmpq_mat([[to_fmpq(row[-1])] for row in system])).entries()]


def _in_symbols(system: list[list[sp.Expr]]) -> list[sp.Expr]:
    field = Field(*(entry for row in system for entry in row))
    rows = [[field(entry) for entry in row] for row in system]
    for k in progress(range(len(rows)), "solving the flow equations"):
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k and not row[k].is_zero():
                rows[i] = [x if y.is_zero() else x - row[k] * y for x, y in zip(row, rows[k], strict=True)]
    return [row[-1].expr() for row in rows]
