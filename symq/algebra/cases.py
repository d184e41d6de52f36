"""Formulas with cases: settle them by a model's conditions, and merge those that agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import sympy as sp

from symq.algebra.assignment import Branch, Condition
from symq.algebra.decide import is_zero, sign
from symq.algebra.defined import Defined, definitions_in, parameters_of, substitute
from symq.algebra.definitions import Index, Root, inline
from symq.algebra.field import Field, tidy
from symq.algebra.sizes import size
from symq.algebra.symbols import VARIABLES
from symq.algebra.taylor import is_undefined

KINKED = (sp.Min, sp.Max, sp.Abs)
CASES = (*KINKED, sp.Piecewise, sp.Heaviside)


class Signs:
    """The signs that follow from some conditions, from the ranges of roots, and from the symbols' assumptions."""

    def __init__(self, conditions: Iterable[Condition]) -> None:
        self._margins = [x.margin for x in conditions if not (isinstance(x, Branch) or x.or_zero)]

    def __call__(self, expression: sp.Expr) -> int | None:
        if expression.has(sp.oo, -sp.oo, sp.nan, sp.zoo):
            return None
        if (known := _evident(expression)) is not None:
            return known
        roots = [(x, x.definition) for x in definitions_in(expression) if isinstance(x.definition, Root)]
        ranges = [gap for x, root in roots for gap in (x - root.low, root.high - x) if not gap.has(sp.oo)]
        margins = [tidy(inline(margin)) for margin in (*self._margins, *ranges)]
        signs = []
        for factor in sp.Mul.make_args(tidy(inline(expression))):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            if isinstance(base, sp.log) and base.args[0].is_positive and (side := self(base.args[0] - 1)):
                base = sp.Integer(side)
            ratios = (_evident(tidy(base / margin)) for margin in margins if margin != 0)
            if (known := _evident(base)) is None and (known := next(filter(None, ratios), None)) is None:
                return None
            signs.append(known ** abs(int(power)))
        return math.prod(signs)


def _evident(expression: sp.Expr) -> int | None:
    runs = any(isinstance(x.definition, Index) for x in definitions_in(expression))  # an index has no one value
    if not parameters_of(expression) and not runs:
        return sign(expression) if expression.is_real or expression.has(Defined) else None
    return 1 if expression.is_positive else -1 if expression.is_negative else None


def settled(expression: sp.Expr, signs: Callable[[sp.Expr], int | None]) -> sp.Expr:
    """Without the cases that cannot arise, and the special values that the general case gives too."""

    def settle(node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Piecewise):
            return _merged(node.func(*((value, _decided(when, signs)) for value, when in node.args)))
        if isinstance(node, sp.Heaviside):
            return {1: sp.S.One, -1: sp.S.Zero}.get(signs(node.args[0]) or 0, node)
        if (choice := _choice(node)) is None or (known := signs(choice[0])) is None:
            return node
        return choice[1] if known >= 0 else choice[2]

    return expression.replace(lambda node: isinstance(node, CASES), settle)


def _choice(node: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """A margin, and the node's values where that is positive and where it is negative."""
    if isinstance(node, sp.Abs):
        return (node.args[0], node.args[0], -node.args[0]) if node.args[0].is_real else None
    if len(node.args) != 2:
        return None
    first, second = node.args
    return (first - second, *((first, second) if isinstance(node, sp.Max) else (second, first)))


def _decided(condition: sp.Basic, signs: Callable[[sp.Expr], int | None]) -> sp.Basic:
    if not condition.is_Relational:
        return condition
    known = signs(condition.lhs - condition.rhs)
    return condition if known is None else condition.func(known, 0)


def _merged(cases: sp.Expr) -> sp.Expr:
    if not isinstance(cases, sp.Piecewise) or cases.args[-1].cond != sp.true:
        return cases
    *kept, (general, _) = cases.args
    while kept:
        value, when = kept[-1]
        point = {when.lhs: when.rhs} if isinstance(when, sp.Eq) and when.lhs in VARIABLES else {}
        gap = substitute(value - general, point)
        if is_undefined(gap) or gap.has(sp.Sum, sp.Product) or not is_zero(gap):
            break
        kept.pop()
    return sp.Piecewise(*kept, (general, True))


def across_a_kink(expression: sp.Expr) -> sp.Expr:
    """A formula whose Min, Max and Abs all turn at one place, as one form if its two sides agree up to their sign."""
    choices = {node: _choice(node) for node in expression.atoms(*KINKED)}
    if not choices or None in choices.values() or any(x.has(*KINKED) for node in choices for x in node.args):
        return expression
    margin = min((choice[0] for choice in choices.values() if choice), key=sp.default_sort_key)
    above, below = {}, {}
    for node, choice in choices.items():
        if choice is None or (side := _evident(tidy(choice[0] / margin))) is None:
            return expression
        above[node], below[node] = choice[1:][::side]
    first, second = expression.xreplace(above), expression.xreplace(below)
    if is_undefined(first) or is_undefined(second):
        return expression
    if is_zero(first - second):
        return first
    if not is_zero(first + second):
        return expression
    turn = Field(margin)(margin).numerator().expr()
    if (side := _evident(tidy(turn / margin))) is None:
        return expression
    return min(tidy(side * first * turn) / sp.Abs(turn), tidy(side * first / turn) * sp.Abs(turn), key=size)
