"""Solving an equation in closed form, by undoing one operation after another."""

from __future__ import annotations

import sympy as sp

from symq.algebra.defined import parameters_of
from symq.algebra.field import Field, tidy_if_shorter
from symq.errors import LimitError


def isolated(zero: sp.Expr, unknown: sp.Symbol) -> sp.Expr | None:
    """The only real solution that `zero` = 0 can have, if each step towards it can be undone in one way."""
    try:
        field = Field(zero)
        top = field(zero).numerator()
    except (LimitError, ZeroDivisionError):
        return None
    holders = [x for x in field.generators if unknown in parameters_of(x) and top.degree(x) > 0]
    if len(holders) != 1:
        return None
    (holder,), degree = holders, top.degree(holders[0])
    if degree > 64:
        return None
    constant, *middle, leading = top.coefficients(holder)
    if any(middle) or (degree > 1 and not holder.is_nonnegative):
        return _in_a_power(zero, unknown)
    value = (-constant / leading).expr() ** sp.Rational(1, degree)
    if holder == unknown:
        return value
    if isinstance(holder, sp.exp):
        return isolated(holder.exp - _logarithm(value), unknown)
    if isinstance(holder, sp.log):
        return isolated(holder.args[0] - sp.exp(value), unknown)
    if holder.is_Pow and holder.base.is_nonnegative:
        if unknown not in parameters_of(holder.base):
            return isolated(holder.exp * sp.log(holder.base) - _logarithm(value), unknown)
        if unknown not in parameters_of(holder.exp):
            return isolated(holder.base - value ** (1 / holder.exp), unknown)
    return None


def _in_a_power(zero: sp.Expr, unknown: sp.Symbol) -> sp.Expr | None:
    """Where the unknown stands only in a whole power of something positive, which multiplying out would hide."""
    for power in sorted(zero.atoms(sp.Pow), key=sp.default_sort_key):
        if power.exp.is_Integer and power.base.is_positive and power.base.is_Add and power.has(unknown):
            stand_in = sp.Dummy(positive=True)
            outer = zero.xreplace({power: stand_in**power.exp})
            if unknown not in parameters_of(outer) and (value := isolated(outer, stand_in)) is not None:
                return isolated(power.base - value, unknown)
    return None


def _logarithm(value: sp.Expr) -> sp.Expr:
    return sp.log(tidy_if_shorter(value))
