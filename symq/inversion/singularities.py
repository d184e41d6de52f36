"""Where a transform is singular, which decides where a numerical rule may sample it and for how long."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.evaluate import ball
from symq.algebra.field import Field, RationalFunction
from symq.algebra.symbols import s
from symq.inversion.rules import Transform
from symq.numeric.balls import power_of_two
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.roots import Clusters, polynomial_roots

_ENTIRE = (sp.exp, sp.erf, sp.erfc, sp.sin, sp.cos, sp.sinh, sp.cosh)
_OCTAVES = range(20, -11, -1)
_SAMPLES = 20
_KINK_OCTAVES = 8


@dataclass(frozen=True)
class Region:
    """The singularities that matter have Re s ≤ `abscissa` and |Im s| ≤ `frequency`."""

    abscissa: arb
    frequency: float = 0.0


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


def region_of(function: Transform, expression: sp.Expr | None = None, *, is_law: bool = False) -> Region:
    """Read the region from the expression's form, and probe the function for whatever that leaves open."""
    bits = 192
    with working_precision(bits):
        points, complete = ([], False) if expression is None else singular_points(expression)
        # No line is needed right of 0 for a law, so a point there is a removable one.
        abscissa = max((point.real.upper() for point in points), default=arb(0))
        frequency = max((float(abs(point.imag).upper()) for point in points), default=0.0)
        if not complete:
            growth = 0.0 if is_law else _roughness(function, max(abscissa, arb(0)), acb(1))
            abscissa = max(abscissa, arb(0)) + growth
            frequency = max(frequency, _roughness(function, arb(0) if is_law else abscissa, acb(power_of_two(-10), 1)))
        return Region(min(abscissa, arb(0)) if is_law else abscissa.mid(), frequency)


def _roughness(function: Transform, origin: arb, direction: acb) -> float:
    """How far out along a ray the function has a singularity nearby, by its Chebyshev series on each octave.

    Roughness over many octaves in a row comes from a delay. No count of terms covers its kinks; two runs show them.
    """
    angles = [arb(2 * j + 1) / (2 * _SAMPLES) for j in range(_SAMPLES)]
    nodes = [(3 + angle.cos_pi()) / 2 for angle in angles]
    last_rows = [[(k * angle).cos_pi() for angle in angles] for k in (_SAMPLES - 2, _SAMPLES - 1)]

    def is_rough(values: list[acb], scale: arb) -> bool:
        last = (sum((c * v for c, v in zip(row, values, strict=True)), start=acb(0)) for row in last_rows)
        return any(abs(coefficient) > 1e-10 * scale for coefficient in last)

    def is_singular(octave: int) -> bool:
        try:
            values = [function(origin + direction * node * power_of_two(octave)) for node in nodes]
        except (Unresolved, ZeroDivisionError, OverflowError):
            return False
        # A zero makes only the logarithm rough, and a steep power or an exponential only the function.
        logarithms = [acb(abs(value).log()) for value in values]
        return is_rough(values, max(value.abs_upper() for value in values)) and is_rough(logarithms, arb(1))

    top = next(filter(is_singular, _OCTAVES), None)
    if top is None or all(map(is_singular, range(top - _KINK_OCTAVES, top))):
        return 0.0
    return math.ldexp(1, top + 1)
