"""Taylor coefficients and limits, across removable singularities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice

import sympy as sp
from flint import acb, acb_series

from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, definitions_in, differentiate, parameters_of, substitute
from symq.algebra.definitions import Value, inline, numeric_sign
from symq.algebra.evaluate import ball, series_coefficients
from symq.algebra.jets import divide_series
from symq.errors import NoClosedFormError
from symq.numeric.precision import series_length

_HIGHEST_ZERO = 200  # a denominator that vanishes to this order is taken to vanish identically


def is_undefined(expression: sp.Basic) -> bool:
    """Whether a substitution divided by zero."""
    return bool(expression.has(sp.nan, sp.zoo))


def value_at(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`substitute`, but nan also where a denominator vanishes in a way that SymPy does not see, as at its own root."""
    if not all(value.is_Rational for value in values.values()):
        parts = [
            expression,
            *(x.definition.expr for x in definitions_in(expression) if isinstance(x.definition, Value)),
        ]
        below = {power.base for part in parts for power in part.atoms(sp.Pow) if power.exp.is_negative}
        moved = (base for base in below if not parameters_of(base).isdisjoint(values))
        if any(_vanishes(substitute(base, values)) for base in moved):
            return sp.nan
    return substitute(expression, values)


def taylor(expression: sp.Expr, variable: sp.Symbol, terms: int, point: sp.Expr = sp.S.Zero) -> list[sp.Expr]:
    """The first Taylor coefficients at a point. Raises NoClosedFormError at a pole or a branch point."""
    top, bottom = (_coefficients(part, variable, point) for part in inline(expression, variable).as_numer_denom())
    for _ in range(_HIGHEST_ZERO):
        above, below = next(top), next(bottom)
        if not _vanishes(below):
            return divide_series([above, *islice(top, terms - 1)], [below, *islice(bottom, terms - 1)])
        if not _vanishes(above):
            break
    raise NoClosedFormError(f"the formula has a pole at {variable} = {point}")


def taylor_balls(expression: sp.Expr, variable: sp.Symbol, terms: int) -> list[acb]:
    """The first Taylor coefficients at 0, at the working precision."""
    try:
        with series_length(terms + 8):  # an exact common zero in a quotient costs terms
            found = series_coefficients(ball(expression, {variable: acb_series([0, 1])}), terms)
        if all(coefficient.is_finite() for coefficient in found):
            return found
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        pass  # a 0/0 that balls cannot see through, or a function with no series in FLINT
    return [ball(coefficient) for coefficient in taylor(expression, variable, terms)]


def limit_at(expression: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """The value at a point, or the limit there (from above where it matters). It is nan if none is found."""
    if point.is_finite is not False:
        value = value_at(expression, {variable: point})
        if not is_undefined(value):
            return value
        try:
            return taylor(expression, variable, 1, point)[0]
        except NoClosedFormError:
            pass
    expression = inline(expression, variable)
    if any(variable in symbol.parameters for symbol in expression.atoms(Defined)):
        return sp.nan
    moving = sp.Dummy(positive=True)
    try:
        if point.is_finite is False:
            value = sp.limit(expression.xreplace({variable: moving * sp.sign(point)}), moving, sp.oo)
        else:
            value = sp.limit(expression.xreplace({variable: point + moving}), moving, 0)
    except (NotImplementedError, ValueError, TypeError, AttributeError, sp.PoleError):  # SymPy fails in many ways
        return sp.nan
    return sp.nan if value.has(sp.Limit, sp.AccumBounds) else value


def _coefficients(expression: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> Iterator[sp.Expr]:
    order = 0
    while True:
        value = substitute(expression, {variable: point})
        if is_undefined(value) or value.has(sp.oo, -sp.oo, sp.DiracDelta):
            raise NoClosedFormError(f"the formula has no power series at {variable} = {point}")
        yield value
        order += 1
        expression = differentiate(expression, variable) / order


def _vanishes(value: sp.Expr) -> bool:
    if is_undefined(value) or is_zero(value):
        return not is_undefined(value)
    # A transcendental root's equation can make a constant vanish in a way that no polynomial identity shows.
    return not parameters_of(value) and value.has(Defined) and numeric_sign(sp.Abs(value, evaluate=False)) == 0
