"""Exact flows in a chain that is given by its generator: traffic equations, and balance equations."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import sympy as sp

from symq.algebra.field import tidy
from symq.markov.chains import LOST, Chain, State
from symq.markov.solvers import Exactly


def balanced(generator: sp.MatrixBase, sources: Mapping[int, sp.Expr]) -> list[sp.Expr]:
    """The x with Σᵢ xᵢ·generator[i, j] + sources[j] = 0 for each j in `sources`, and zero elsewhere.

    Flow must be able to leave that set from each of its members.
    """
    flows = _within(generator, sources).occupation(sources)
    return [flows.get(i, sp.S.Zero) for i in range(generator.rows)]


def invariant(generator: sp.MatrixBase, members: Sequence[int]) -> list[sp.Expr]:
    """The x with x·generator = 0 on a closed communicating class, scaled to 1 at its first member."""
    weights = _within(generator, members).weights()
    return [weights.get(i, sp.S.Zero) for i in range(generator.rows)]


def _within(generator: sp.MatrixBase, members: Collection[int]) -> Chain:
    rows = generator.tolist()

    def moves(state: int) -> Iterator[tuple[sp.Expr, State]]:
        inside = [(rate, target) for target in members if (rate := rows[state][target]) is not sp.S.Zero]
        yield from inside
        yield tidy(-sp.Add(*(rate for rate, _ in inside))), LOST

    return Chain(members, moves, Exactly)
