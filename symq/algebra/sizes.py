"""How long an expression is in print: the number of its names and numbers."""

from __future__ import annotations

import functools

import sympy as sp

from symq.algebra.any_law import LawDensity, LawMoment, LawTail, LawTransform
from symq.algebra.defined import definitions_in


@functools.lru_cache(maxsize=8192)
def size(node: sp.Basic) -> int:
    """Side definitions count as their names alone."""
    if node.is_Rational:
        return 1 + (node.q != 1)
    if not node.args:
        return 1
    if node.is_Mul:
        number, rest = node.as_coeff_mul()
        has_top = any(not (factor.is_Pow and factor.exp.is_negative) for factor in rest)
        factors = sum(size(x) - (x.is_Pow and x.exp == -1) for x in rest)
        return factors + (abs(number.p) != 1 or not has_top) + (number.q != 1)
    if node.is_Pow and abs(node.exp) == sp.S.Half:
        return size(node.base) + 1
    if isinstance(node, LawMoment):
        return 2 + (node.args[1] != 1)
    if isinstance(node, LawTransform | LawTail | LawDensity):
        return 1 + size(node.args[2])
    is_named = isinstance(node, sp.Function | sp.Sum | sp.Product | sp.Min | sp.Max)
    return is_named + sum(map(size, node.args))


def whole_size(expression: sp.Basic) -> int:
    """With the side definitions that are printed."""
    printed = (symbol.definition for symbol in definitions_in(expression) if symbol.definition.printed)
    return size(expression) + sum(1 + sum(map(size, definition.expressions())) for definition in printed)
