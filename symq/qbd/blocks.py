"""The eight matrices of a queue, and what their zeros alone decide."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symq.algebra.evaluate import real_ball
from symq.errors import ModelError
from symq.numeric.matrices import Balls, Pattern, closed_phases, least_pattern, linked, reachable
from symq.numeric.matrices_exact import Exact, RationalMatrix


class Blocks(NamedTuple):
    """The matrices, all of one kind: exact, float64, balls or patterns."""

    L0: Any
    L: Any
    F: Any
    B: Any
    XA: Any
    YA: Any
    XS: Any
    YS: Any

    def map(self, convert: Callable[[Any], Any]) -> Blocks:
        return Blocks(*map(convert, self))


def balls_of(matrix: Exact) -> Balls:
    """An exact matrix of numbers at the working precision."""
    if isinstance(matrix, RationalMatrix):
        return matrix.balls()
    return Balls.of(np.array([[real_ball(entry) for entry in row] for row in matrix.tolist()], dtype=object))


def pattern_of_h(moves: Blocks) -> Pattern:
    """The entries of H that are not zero: the least solution of (9) to (11) in Boolean arithmetic."""

    def grown(H: Pattern) -> Pattern:
        V = linked(linked(H, moves.YS) | moves.YA, staying)
        return linked(moves.XA | linked(V, moves.F), linked(V, moves.B) | linked(H, moves.XS))

    staying = reachable(moves.L)
    return least_pattern(grown, np.zeros_like(moves.L))


def require_one_stationary_law(moves: Blocks, H: Pattern) -> None:
    """The phases need one closed class while the queue is long, and one as they are seen while it is empty."""
    if (reachable(moves.L) & reachable(moves.L0)).all() and moves.F.any():
        return
    finishing = linked(reachable(moves.XS), moves.YS)
    long = moves.L | linked(moves.F, reachable(moves.XA), moves.YA) | linked(moves.B, finishing)
    _only_class(long, "L, F and B", "while the queue is long")
    V = linked(linked(H, moves.YS) | moves.YA, reachable(moves.L))
    empty = moves.L0 | linked(moves.F, linked(V, moves.B) | linked(H, moves.XS), finishing)
    closed = _only_class(empty, "L0", "at an empty queue")
    if not moves.F[closed].any():
        raise ModelError(f"F: no task arrives in the long run, since the queue ends up empty in row {closed[0]}")


def _only_class(moves: Pattern, names: str, when: str) -> Any:
    first, *others = closed_phases(moves)
    if others:
        raise ModelError(
            f"{names}: there is no unique stationary law, since {when} "
            f"rows {first[0]} and {others[0][0]} lie in different closed classes of phases"
        )
    return first
