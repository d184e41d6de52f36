"""The poles and branch points that an algebraic transform shows by its form."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp
from flint import acb, acb_poly

from symq.algebra.evaluate import ball
from symq.algebra.field import Field, RationalFunction
from symq.algebra.symbols import s
from symq.numeric.roots import Clusters, polynomial_roots

_ENTIRE = (sp.exp, sp.erf, sp.erfc, sp.sin, sp.cos, sp.sinh, sp.cosh)


def zeros_of(polynomial: RationalFunction) -> Clusters:
    """The roots of a polynomial in s, with multiplicities from its exact factorisation."""
    found = []
    for factor, times in polynomial.factors():
        exact = factor.univariate(s)
        roots = polynomial_roots(ball_polynomial(factor) if exact is None else exact)
        found += [(root, count * times) for root, count in roots]
    return found


def ball_polynomial(polynomial: RationalFunction) -> acb_poly:
    """A polynomial in s with its coefficients as balls."""
    exact = polynomial.univariate(s)
    if exact is not None:
        return acb_poly(exact)
    return acb_poly([ball(coefficient.expr(factored=False)) for coefficient in polynomial.coefficients(s)])


def singular_points(transform: sp.Expr) -> tuple[list[acb], bool]:
    """The poles and branch points that the expression's form shows, and whether there can be no others."""
    points, complete = [], True
    for base, is_branch in _singular_where_zero(transform):
        field = None if base is None else Field(base, s)
        if field is None or not field.is_rational_in(s):
            complete = False
            continue
        value = field(base)
        sides = [value.numerator(), value.denominator()]
        points += [root for side in sides for root, _ in zeros_of(side)]
        # Beyond degree 2 the principal branch's cut can leave the half-plane of its end points.
        complete &= not is_branch or sum(side.degree(s) for side in sides) <= 2
    return points, complete


def _singular_where_zero(transform: sp.Expr) -> Iterator[tuple[sp.Expr | None, bool]]:
    """(expression, whether its zeros are branch points), with None for a part of unknown kind."""
    for node in {node for node in sp.preorder_traversal(transform) if node.args and node.has(s)}:
        if node.is_Pow and node.base.has(s) and not (node.exp.is_Integer and node.exp >= 0):
            yield node.base, not node.exp.is_Integer
        elif isinstance(node, sp.log):
            yield node.args[0], True
        elif not (node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _ENTIRE)):
            yield None, False
