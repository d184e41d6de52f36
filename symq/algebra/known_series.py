"""Infinite sums that are Bessel functions, recognised by the ratio of successive terms."""

from __future__ import annotations

import sympy as sp

from symq.algebra.field import Field, tidy


def summed(series: sp.Sum) -> sp.Expr:
    """Terms in the ratio x/((k + 1)(k + 1 + ν)) are those of Γ(ν + 1)·x^(−ν/2)·I_ν(2√x)."""
    if len(series.limits) != 1 or series.limits[0][2] is not sp.oo or series.function.has(sp.Sum, sp.Piecewise):
        return series
    (counter, first, _), k = series.limits[0], sp.Dummy(integer=True, nonnegative=True)
    term = series.function.xreplace({counter: k + first})
    ratio = sp.Mul(*(_ratio(factor, k) for factor in sp.Mul.make_args(term.rewrite(sp.binomial, sp.factorial))))
    if not (field := Field(ratio, k)).is_rational_in(k):
        return series
    linear = field(k + 1) ** -1 / field(ratio)
    if linear.denominator().degree(k) != 0 or linear.degree(k) != 1:
        return series
    constant, slope = linear.coefficients(k)
    order, square = (constant / slope - 1).expr(), (1 / slope).expr()
    if not (order.is_nonnegative and square.is_nonnegative):
        return series
    start = sp.combsimp(term.xreplace({k: 0}) * sp.factorial(order))
    x = sp.sqrt(square)
    return tidy(start / x**order) * sp.besseli(order, 2 * x)


def _ratio(factor: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """factor(k + 1) / factor(k)."""
    base, power = factor.as_base_exp()
    if not base.has(k):
        return base ** sp.expand(power.xreplace({k: k + 1}) - power)
    if isinstance(base, sp.factorial) and not power.has(k) and (slope := base.args[0].diff(k)).is_Integer:
        return sp.rf(base.args[0] + 1, slope) ** power
    return factor.xreplace({k: k + 1}) / factor
