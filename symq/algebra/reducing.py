"""Rational functions reduced by the equations of their roots, and cleared of surds."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symq.algebra.field import RationalFunction

Equations = Sequence[tuple[sp.Expr, sp.Expr]]  # a root, and an expression that it makes zero


def is_surd(node: sp.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2)


def surds_in(expression: sp.Expr) -> list[sp.Expr]:
    """The square roots, with i as one. A `Field` that is to clear them needs their squares too."""
    found = {sp.sqrt(x.base) for x in expression.atoms(sp.Pow) if is_surd(x)} | expression.atoms(type(sp.I))
    return sorted(found, key=sp.default_sort_key)


def holds(value: RationalFunction, generator: sp.Expr) -> bool:
    if generator not in value.field.generators:
        return False
    position = value.field.generators.index(generator)
    return bool(value.top.degrees()[position] > 0 or value.bottom.degrees()[position] > 0)


def modulo(value: RationalFunction, equations: Equations) -> RationalFunction:
    """A polynomial equation lowers the powers of its root. Any other removes a function of the root."""
    field = value.field
    for root, zero in equations:
        relation = field(zero).numerator()
        functions = [x for x in field.generators if x != root and x.has(root) and holds(relation, x)]
        x = min(functions, key=relation.degree, default=root)
        if holds(relation, x) and holds(value, x):
            value = value.numerator().remainder(relation, x) / value.denominator().remainder(relation, x)
    return value


def without_surds_below(value: RationalFunction, surds: Sequence[sp.Expr]) -> RationalFunction:
    """With each surd's square put in, and the surd cleared from the denominator where its conjugate is a number.

    A conjugate that holds parameters could vanish where the denominator does not.
    """
    field = value.field
    for surd in surds:
        if holds(value, surd):
            relation = (field(surd) ** 2 - field(surd**2)).numerator()
            top, bottom = (side.remainder(relation, surd) for side in (value.numerator(), value.denominator()))
            if surd.is_number and bottom.degree(surd) == 1:
                constant, slope = bottom.coefficients(surd)
                if (ratio := constant / slope).expr(factored=False).is_number:
                    top, bottom = ((side * (ratio - field(surd))).remainder(relation, surd) for side in (top, bottom))
            value = top / bottom
    return value
