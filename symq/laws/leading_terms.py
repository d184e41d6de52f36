"""The leading term of a law's tail, from whichever of its formulas shows it."""

from __future__ import annotations

import contextlib
from typing import Any

import sympy as sp

from symq.algebra.cases import Signs
from symq.algebra.definitions import inline
from symq.algebra.field import Field
from symq.algebra.formula import Formula
from symq.algebra.partial_fractions import delay_form, unrolled
from symq.algebra.steps import Step
from symq.algebra.symbols import equation, n, s, t, z
from symq.algebra.tails import Decay, at_nearest_pole, heavy_tail, leading_terms, no_tail
from symq.errors import NoClosedFormError


def leading_term(queries: Any, variable: sp.Symbol) -> Formula:
    """`queries` is a law's `symbolic`, and `variable` is t or n."""
    for route in (_of_tail, _at_pole, _of_density, _at_branch_point) if variable == t else (_of_counts, _at_pole_in_z):
        with contextlib.suppress(NoClosedFormError):
            source, terms, how = route(queries)
            steps = [*source.steps, Step(how, equation(source.name, source.expr))]
            return source.replace(expr=sp.Add(*(term.at(variable) for term in terms)), steps=steps)
    raise no_tail("neither its formula nor its transform shows one; sf gives its digits at any point")


def _slowest(formula: Formula, variable: sp.Symbol) -> tuple[Formula, list[Decay], str]:
    terms = leading_terms(formula.expr, variable, Signs(formula.conditions))
    return formula, terms, "Keep the term that falls most slowly."


def _of_tail(queries: Any) -> tuple[Formula, list[Decay], str]:
    return _slowest(queries.sf(), t)


def _of_counts(queries: Any) -> tuple[Formula, list[Decay], str]:
    return _slowest(queries.sf(), n)


def _of_density(queries: Any) -> tuple[Formula, list[Decay], str]:
    density, terms, _ = _slowest(queries.pdf(), t)
    if any(term.scale.has(t) for term in terms):
        raise no_tail("the density is no power times an exponential")
    return density, [term.integrated() for term in terms], "Integrate the term of the density that falls most slowly."


def _at_pole(queries: Any) -> tuple[Formula, list[Decay], str]:
    lst = queries.lst()
    form = delay_form(lst.expr)
    if not (form.is_rational and form.is_finite):
        raise no_tail("the transform is not rational")
    top = sp.Add(*(part.expr() * sp.exp(-s * delay) for delay, part in form.numerator.items()))
    bottom = form.denominator[sp.S.Zero]
    while bottom.at(s, 0).is_zero():  # the delays cancel a pole at 0
        top, bottom = top / s, bottom / form.field(s)
    mirrored = bottom.at(s, -form.field(s))
    rate, order, weight = at_nearest_pole(top.xreplace({s: -s}), mirrored, s, by_modulus=False)
    density = Decay(weight / sp.factorial(order - 1), order - 1, rate)
    return lst, [density.integrated()], "The rightmost pole of the transform gives the leading term."


def _at_branch_point(queries: Any) -> tuple[Formula, list[Decay], str]:
    lst = queries.lst()
    return lst, [heavy_tail(lst.expr)], "The first fractional power of s gives the tail, by the Tauberian theorem."


def _at_pole_in_z(queries: Any) -> tuple[Formula, list[Decay], str]:
    pgf = queries.pgf()
    tails = unrolled((1 - inline(pgf.expr, z)) / (1 - z))
    if not (field := Field(tails, z)).is_rational_in(z):
        raise no_tail("the generating function is not rational")
    value = field(tails)
    pole, order, weight = at_nearest_pole(value.numerator().expr(), value.denominator(), z, by_modulus=True)
    term = Decay(weight / (pole**order * sp.factorial(order - 1)), order - 1, sp.log(pole))
    return pgf, [term], "The pole of the generating function that is nearest to 0 gives the leading term."
