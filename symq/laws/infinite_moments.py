"""Formulas of moments that are finite for only some values of their symbols, as those of a Pareto law are."""

from __future__ import annotations

import sympy as sp


def finite_case(moment: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
    """The formula where every moment in it is finite, and the condition for that."""
    split = [x for x in moment.atoms(sp.Piecewise) if len(x.args) == 2 and x.args[1] == (sp.oo, sp.true)]
    return moment.xreplace({x: x.args[0].expr for x in split}), sp.And(*(x.args[0].cond for x in split))


def finite_with(moment: sp.Expr, *needed: sp.Expr) -> sp.Expr:
    """A moment that is finite exactly where the `needed` ones are."""
    cases = [finite_case(x) for x in needed]
    if any(value is sp.oo or value.has(sp.nan) for value, _ in cases):
        return sp.oo
    condition = sp.And(*(condition for _, condition in cases))
    return moment if condition == sp.true else sp.Piecewise((finite_case(moment)[0], condition), (sp.oo, True))
