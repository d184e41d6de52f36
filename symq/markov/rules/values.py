"""What a rule comes to: in one state, and in all states far along a counter. Also how it is written back as text."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import as_float
from symq.algebra.field import Field
from symq.errors import ModelError

State = tuple[int, ...]
Reader = Callable[[State], Any]  # gives an int, a bool or a SymPy expression

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
RELATIONS |= {"==": operator.eq, "!=": operator.ne}


class Irregular(Exception):
    """A rule does not become a rational function of the counter."""


def _known_sign(value: Any) -> int:
    if type(value) is int or value.is_Rational:
        return (value.numerator > 0) - (value.numerator < 0)
    if value.has(sp.zoo, sp.nan):
        raise ModelError("a rule divides by zero")
    if (known := sign(value)) is None:
        require_numbers(parameters_of(value), "a comparison in the rules")
    return known or 0


def reader(rule: sp.Basic, variables: Sequence[sp.Symbol]) -> Reader:
    """The rule as a function of the state. It is worked out once for each value of the variables that it reads."""
    read, used = _composed(rule, list(variables)), [i for i, x in enumerate(variables) if rule.has(x)]
    if not used:
        return read
    key, known = operator.itemgetter(*used), {}

    def remembering(state: State) -> Any:
        if (place := key(state)) not in known:
            value = read(state)
            known[place] = int(value) if isinstance(value, sp.Integer) else value
        return known[place]

    return remembering


def _composed(rule: sp.Basic, variables: list[sp.Symbol]) -> Reader:
    if rule in variables:
        return operator.itemgetter(variables.index(rule))
    if rule in (sp.true, sp.false) or (isinstance(rule, sp.Expr) and not rule.has(*variables)):
        constant = int(rule) if rule.is_Integer else rule if isinstance(rule, sp.Expr) else bool(rule)
        return lambda _: constant
    if isinstance(rule, sp.Piecewise):
        pieces = [(_composed(value, variables), _composed(holds, variables)) for value, holds in rule.args]
        return lambda state: next((value(state) for value, holds in pieces if holds(state)), sp.nan)
    parts, combine = [_composed(part, variables) for part in arguments_of(rule)], operation(rule)
    return lambda state: combine(part(state) for part in parts)


def arguments_of(rule: sp.Basic) -> Sequence[sp.Basic]:
    """SymPy forgets the order of conditions. Those that divide go last, so that the others can guard them."""
    if isinstance(rule, sp.And | sp.Or):
        return sorted(rule.args, key=lambda part: any(x.exp.is_negative for x in part.atoms(sp.Pow)))
    return list(rule.args)


def operation(rule: sp.Basic) -> Callable[[Iterable[Any]], Any]:
    """The rule's value from those of its arguments."""
    if rule.is_Relational:
        relation = RELATIONS[rule.rel_op]
        return lambda sides: relation(_known_sign(operator.sub(*sides)), 0)
    folds: dict[type, Any] = {sp.Add: sum, sp.Mul: math.prod, sp.And: all, sp.Or: any}

    def general(arguments: Iterable[Any]) -> Any:
        values = list(arguments)
        if isinstance(rule, sp.Min | sp.Max) and all(type(x) is int or x.is_Rational for x in values):
            return (min if isinstance(rule, sp.Min) else max)(values)
        try:
            return rule.func(*values)
        except (ZeroDivisionError, ValueError):
            return sp.nan

    return folds.get(type(rule), general)


class FarOut:
    """Call it on a rule for the form that the rule takes once `counter` has reached `level`, which it raises."""

    def __init__(self, counter: sp.Symbol, level: int) -> None:
        self.counter, self.level = counter, level

    def __call__(self, rule: sp.Basic) -> Any:
        if rule.is_Relational:
            return sp.S(RELATIONS[rule.rel_op](self.sign(self(rule.lhs) - self(rule.rhs)), 0))
        if rule.is_Atom or (isinstance(rule, sp.Expr) and not rule.has(self.counter)):
            return rule
        if isinstance(rule, sp.Piecewise):
            return next((self(value) for value, holds in rule.args if self(holds)), sp.nan)
        parts = list(map(self, rule.args))
        if isinstance(rule, sp.Min | sp.Max):
            side = 1 if isinstance(rule, sp.Max) else -1
            return functools.reduce(lambda a, b: a if side * self.sign(a - b) >= 0 else b, parts)
        if isinstance(rule, sp.Abs):
            return self.sign(parts[0]) * parts[0]
        form = rule.func(*parts)
        if isinstance(form, sp.Expr) and not Field(form, self.counter).is_rational_in(self.counter):
            raise Irregular(written(rule))
        return form

    def sign(self, form: sp.Expr) -> int:
        """The sign of a rational function beyond its last zero and its last pole."""
        if not form.has(self.counter):
            return _known_sign(form)
        value, result = Field(form, self.counter)(form), 1
        if value.is_zero():
            return 0
        for side in (value.numerator(), value.denominator()):
            *lower, leading = (x.expr() for x in side.coefficients(self.counter))
            result *= _known_sign(leading)
            opposed = [(k, -x / leading) for k, x in enumerate(lower) if _known_sign(x / leading) < 0]
            require_numbers(parameters_of(*(x for _, x in opposed)), "a comparison in the rules")
            # Cauchy's bound on the positive roots.
            bounds = (float(sp.Float(len(opposed)) * _size(x)) ** (1 / (len(lower) - k)) for k, x in opposed)
            self.level = max(self.level, math.floor(min(1e30, max(bounds, default=0)) * (1 + 1e-9)) + 1)
        return result


def far_form(rule: sp.Basic, counter: sp.Symbol, variables: Sequence[sp.Symbol]) -> tuple[int, Any]:
    """A level from which the rule has one form in this counter, whatever the others are, and that form."""
    far, turning = FarOut(counter, 0), (sp.Rel, sp.Min, sp.Max, sp.Abs)
    nodes = [node for node in rule.atoms(*turning) if node.has(counter)]
    if any(node.has(x) for node in nodes for x in variables if x != counter):
        raise Irregular(written(rule))
    form = rule.xreplace({node: far(node) for node in nodes})
    return far.level, form.replace(lambda x: isinstance(x, sp.Piecewise) and x.has(counter), _by_indicators)


def _by_indicators(choice: sp.Piecewise) -> sp.Expr:
    """With its values outside, where they can be polynomials."""
    conditions = [holds for _, holds in choice.args]
    only = (sp.Piecewise(*((int(j == k), x) for j, x in enumerate(conditions))) for k in range(len(conditions)))
    return sp.Add(*(value * indicator for (value, _), indicator in zip(choice.args, only, strict=True)))


def _size(number: sp.Expr) -> Any:
    return number if number.is_Rational else as_float(number)


def horizon(rule: sp.Basic) -> int:
    """Roughly the largest value of a variable at which a comparison in the rule can turn."""
    reach = 0
    for node in rule.atoms(sp.Rel, sp.Min, sp.Max, sp.Abs, sp.floor, sp.Mod):
        sizes = [abs(x) for x in node.atoms(sp.Rational) if x != 0]
        reach = max(reach, int(sum(sizes) / min([1, *sizes])) + 1)
    return reach


class _Writer(StrPrinter):
    def _joined(self, word: str, rule: sp.Basic) -> str:
        parts = sorted(f"({self._print(x)})" if isinstance(x, sp.Or) else self._print(x) for x in rule.args)
        return word.join(parts)

    def _print(self, rule: Any, **settings: Any) -> str:
        if isinstance(rule, sp.And | sp.Or):
            return self._joined(" and " if isinstance(rule, sp.And) else " or ", rule)
        if isinstance(rule, sp.Not):
            return f"not ({self._print(rule.args[0])})"
        if isinstance(rule, sp.Rel):
            return f"{self._print(rule.lhs)} {rule.rel_op} {self._print(rule.rhs)}"
        if isinstance(rule, sp.Min | sp.Max | sp.Abs):
            return f"{type(rule).__name__.lower()}({', '.join(map(self._print, rule.args))})"
        if isinstance(rule, sp.floor | sp.Mod):
            left, right = (*rule.args, sp.S.One)[:2]
            return f"(({self._print(left)}) {'%' if isinstance(rule, sp.Mod) else '//'} ({self._print(right)}))"
        if isinstance(rule, sp.Piecewise) and [value for value, _ in rule.args] == [1, 0]:
            return f"({self._print(rule.args[0][1])})"
        return str(super()._print(rule, **settings))


def written(rule: sp.Basic) -> str:
    """The rule as text."""
    return str(_Writer().doprint(rule))
