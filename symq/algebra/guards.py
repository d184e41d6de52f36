"""A formula's conditions, carried inside an expression while it passes through SymPy into a model or a formula."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.defined import Defined, Definition, definitions_in, parameters_of, substitute
from symq.algebra.definitions import Value


@dataclasses.dataclass(frozen=True)
class Guard(Value):
    """The symbol equals a `formula`. `symbols` are those of its value and its conditions."""

    symbols: sp.Tuple
    formula: Any
    stated: str  # tells apart equal values under different conditions

    @classmethod
    def of(cls, formula: Any) -> Self:
        symbols = parameters_of(formula.expr, *(condition.margin for condition in formula.conditions))
        return cls(formula.expr, sp.Tuple(*sorted(symbols, key=str)), formula, repr(formula.conditions))

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        values = {symbol: change(symbol) for symbol in self.symbols if change(symbol) != symbol}
        return self.of(self.formula.subs(values)) if values else dataclasses.replace(self, expr=change(self.expr))

    def reduced(self) -> Definition | sp.Expr:
        matters = self.formula.conditions and (parameters_of(self.expr) or self.formula._jumps())
        return self if matters else self.expr


def guarded(formula: Any) -> sp.Expr:
    """The formula as an expression that remembers its conditions, if it has any."""
    guard = Guard.of(formula).reduced() if formula.conditions else formula.expr
    return Defined("guard", guard) if isinstance(guard, Guard) else guard


def unguarded(expression: sp.Basic) -> tuple[sp.Basic, list[Condition]]:
    """The plain expression, and the conditions that it carried."""
    symbols = [] if expression.is_Number else definitions_in(expression)
    guards = {symbol: symbol.definition for symbol in symbols if isinstance(symbol.definition, Guard)}
    if not guards:
        return expression, []
    conditions = [condition for guard in guards.values() for condition in guard.formula.conditions]
    return substitute(expression, {symbol: guard.expr for symbol, guard in guards.items()}), conditions
