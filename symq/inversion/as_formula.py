"""The inverse of a user's transform as a formula in t."""

from __future__ import annotations

import sympy as sp

from symq.algebra.decide import is_zero, sign
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.formula import Formula
from symq.algebra.guards import unguarded
from symq.algebra.partial_fractions import DelayForm, delay_form, inverse_rational
from symq.algebra.reducing import holds, surds_in
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, t
from symq.errors import ModelError, NoClosedFormError


def inverse_formula(transform: sp.Expr) -> Formula:
    """For a transform that is rational in s and in its delays. It holds for t ≥ 0, without any Dirac terms."""
    transform, conditions = unguarded(transform)
    if any(symbol.name == t.name for symbol in transform.free_symbols):
        raise ModelError("transform: the symbol t is the variable of the result; use another name")
    form = delay_form(transform)
    if not form.is_rational:
        raise NoClosedFormError(
            "a formula is found only for a transform that is rational in s and in delays exp(-d*s); "
            "give times in place of sq.t for its values"
        )
    if early := [delay for delay in form.numerator if sign(delay) == -1]:
        raise ModelError(f"transform: the factor exp({-early[0] * s}) starts it before t = 0")
    if form.is_finite:
        expr = sp.Add(*(_delayed(_inverse(piece, t - delay), delay) for delay, piece in form.pieces().items()))
        how = "Add up the residues of this times exp(st), one delay at a time."
    else:
        expr = _with_feedback(form)
        how = "Expand this in powers of its delay, and invert each term. Only finitely many reach a time t."
    return Formula(
        expr, call("f", t), [Step(how, equation(call("F", s), transform))], conditions=conditions
    )._in_simplest_form()


def _delayed(function: sp.Expr, delay: sp.Expr) -> sp.Expr:
    return function if delay == 0 else function * sp.Heaviside(t - delay, 1)


def _inverse(piece: RationalFunction, time: sp.Expr) -> sp.Expr:
    return inverse_rational(with_true_poles(piece, s), time, closed_pairs=True)


def with_true_poles(function: RationalFunction, x: sp.Symbol) -> RationalFunction:
    """A `Field` takes √2 and i for symbols, and so may miss that two poles are one. Conjugates then clear them."""
    bottom = function.denominator()
    surds = surds_in(bottom.expr(factored=False))
    if not surds or bottom.degree(x) < 2:
        return function
    distinct = bottom.top / bottom.top.gcd(bottom.derivative(x).top)
    discriminant = distinct.discriminant(function.field.generators.index(x))
    if not is_zero(function.field.to_sympy(discriminant)):
        return function
    top, below = function.numerator().expr(factored=False), bottom.expr(factored=False)
    for surd in surds:
        conjugate = below.subs(surd, -surd)
        top, below = sp.expand(top * conjugate), sp.expand(below * conjugate)
    return Field(top, below, x)(top / below)


def _with_feedback(form: DelayForm) -> sp.Expr:
    """N/(P + Q·e^(−sd)) is Σ (N/P)·(−Q/P)ᵏ·e^(−ksd). Its terms have one form if −Q/P is constant, or one pole."""
    refusal = NoClosedFormError(
        "no closed form is known for the inverse of this transform, whose denominator holds a delay; "
        "give times in place of sq.t for its values"
    )
    if len(form.denominator) != 2:
        raise refusal
    period, k = next(delay for delay in form.denominator if delay != 0), index("k", nonnegative=True)
    first = form.denominator[sp.S.Zero]
    ratio, total = -form.denominator[period] / first, sp.S.Zero
    poles = [(factor, times) for factor, times in ratio.denominator().factors() if factor.degree(s) > 0]
    if ratio.degree(s) > 0 or len(poles) > 1 or any(factor.degree(s) > 1 for factor, _ in poles):
        raise refusal
    for delay, part in form.numerator.items():
        since, piece = t - delay - k * period, part / first
        if not poles:
            term = ratio.expr() ** k * _inverse(piece, since)
        else:
            ((factor, order),) = poles
            constant, slope = factor.coefficients(s)
            pole = -constant / slope
            scale = (ratio * (form.field(s) - pole) ** order).expr()
            shifted = piece.at(s, form.field(s) + pole)
            lowest = shifted.denominator().degree(s)
            powers = shifted * form.field(s) ** lowest
            if holds(powers.denominator(), s) or powers.degree(s) >= lowest:
                raise refusal
            exponents = ((c.expr(), k * order + lowest - j - 1) for j, c in enumerate(powers.coefficients(s)))
            term = (
                scale**k
                * sp.exp(tidy(pole.expr()) * since)
                * sp.Add(*(c * since**m / sp.factorial(m) for c, m in exponents))
            )
        total += _delayed(sp.Sum(term, (k, 0, sp.floor((t - delay) / period))), delay)
    return total
