"""Matrix expressions with their derivatives, by arithmetic in which each of k small quantities has the square 0.

A dual is the list of its 2ᵏ coefficients. Bit i of a position says that the term holds the i-th small quantity, so
the last coefficient is the mixed derivative in all k variables.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_mat
from sympy.matrices.expressions import MatAdd, MatMul, MatPow, MatrixExpr

from symq.qbd.notation import EntryOf, Exp, Named, Rate, Transposed, Vec

Dual = list[Any]  # NumPy arrays of complex balls
Leaves = Callable[[Any], Dual]  # for a named matrix, a rate, or an expression with neither


def _convolved(multiply: Callable[[Any, Any], Any], left: Dual, right: Dual) -> Dual:
    terms = range(len(left))
    return [sum(multiply(left[part], right[whole ^ part]) for part in terms if part & whole == part) for whole in terms]


def _times(left: Any, right: Any) -> Any:
    if left.shape == (1, 1) or right.shape == (1, 1):
        return left * right
    return np.array((acb_mat(left.tolist()) * acb_mat(right.tolist())).tolist(), dtype=object)


def _applied(function: Callable[[acb_mat], acb_mat], dual: Dual) -> Dual:
    """A matrix function, taken of the block matrix that multiplies as the dual does."""
    terms = range(len(dual))
    blocks = [[dual[row ^ column] * int(row & column == row) for column in terms] for row in terms]
    whole = np.array(function(acb_mat(np.block(blocks).tolist())).tolist(), dtype=object)
    return np.hsplit(whole[: len(dual[0])], len(dual))


def _power(matrix: acb_mat, exponent: int) -> acb_mat:
    return (matrix if exponent >= 0 else matrix.inv(nonstop=True)) ** abs(exponent)


def on_duals(node: Any, leaves: Leaves) -> Dual:
    """The value of a matrix expression. A number is a matrix of order 1."""
    if isinstance(node, Named | Rate) or not (isinstance(node, MatrixExpr) or node.has(Rate)):
        return leaves(node)
    if isinstance(node, EntryOf):
        row, column = map(int, node.args[1:])
        return [x[row : row + 1, column : column + 1] for x in leaves(node.args[0])]
    parts = [on_duals(part, leaves) for part in node.args]
    if isinstance(node, MatAdd):
        return [sum(terms) for terms in zip(*parts, strict=True)]
    if isinstance(node, MatMul | sp.Mul):
        return functools.reduce(functools.partial(_convolved, _times), parts)
    if isinstance(node, MatPow | sp.Pow):
        return _applied(functools.partial(_power, exponent=int(parts[1][0][0, 0].unique_fmpz())), parts[0])
    if isinstance(node, Exp):
        return _applied(acb_mat.exp, _convolved(_times, *parts))
    if isinstance(node, Transposed | Vec):
        return [x.T if isinstance(node, Transposed) else x.T.reshape(-1, 1) for x in parts[0]]
    return _convolved(np.kron, *parts)


def implicit_duals(values: Mapping[Named, Any], zeros: Sequence[Any], leaves: Leaves, terms: int) -> dict[Named, Dual]:
    """The matrices that have these values and keep the expressions `zeros` at 0, by the implicit function theorem.

    The equations may outnumber the unknowns, as balance equations with a total do.
    """

    def misses(unknowns: Mapping[Named, Dual], others: Leaves, term: int) -> list[acb]:
        def known(node: Any) -> Dual:
            return unknowns[node] if node in unknowns else others(node)

        return [x for zero in zeros for x in on_duals(zero, known)[term].flat]

    def fixed(node: Any) -> Dual:
        return [leaves(node)[0], leaves(node)[0] * 0]

    places = [(name, place) for name, value in values.items() for place in np.ndindex(value.shape)]
    columns = []
    for name, place in places:
        moved = {other: [value, value * 0] for other, value in values.items()}
        moved[name][1][place] = acb(1)
        columns.append(misses(moved, fixed, 1))
    jacobian = acb_mat(columns).transpose()
    is_square = jacobian.nrows() == jacobian.ncols()
    solver = (jacobian if is_square else jacobian.transpose() * jacobian).inv(nonstop=True)
    solver = solver if is_square else solver * jacobian.transpose()

    found = {name: [value, *(value * 0 for _ in range(1, terms))] for name, value in values.items()}
    for term in range(1, terms):  # each coefficient needs only those before it
        change = solver * acb_mat([[-x] for x in misses(found, leaves, term)])
        for row, (name, place) in enumerate(places):
            found[name][term][place] = change[row, 0]
    return found
