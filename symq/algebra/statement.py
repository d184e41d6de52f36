"""What a formula states, and how it prints. `Formula` adds what can be done with it."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, Self

import sympy as sp

from symq.algebra.assignment import (
    Condition,
)
from symq.algebra.defined import (
    Definition,
    Phrase,
    definitions_in,
    parameters_of,
)
from symq.algebra.layout import TEXT_WIDTH, Layout, enclosed
from symq.algebra.printing import TermsInOrder, phrase_text
from symq.algebra.symbols import equation
from symq.stored import Stored


class Where(dict[sp.Symbol, Definition]):
    """Side definitions by symbol. It prints as the clauses of a "where" block."""

    def __repr__(self) -> str:
        return "\n".join(phrase_text(definition.describe(symbol)) for symbol, definition in self.items()) or "{}"

    def _repr_latex_(self) -> str | None:
        clauses = [definition.describe(symbol) for symbol, definition in self.items()]
        layout = Layout({}, {symbol.name for symbol in self}, 1.4 * TEXT_WIDTH)
        return f"$$\n{enclosed([line for x in clauses for line in layout.lines(x)])}\n$$" if clauses else None


class Statement(Stored):
    """An expression with its name, its side definitions and the conditions under which it holds."""

    expr: sp.Expr
    name: Any
    conditions: tuple[Condition, ...]
    notation: dict[sp.Symbol, str]
    approximation: str | None
    _given_above: frozenset[sp.Symbol]
    _in_order: tuple[sp.Expr, ...] = ()  # the terms of a series

    @property
    def where(self) -> dict[sp.Symbol, Definition]:
        """The side definitions, each before those that it uses.

        >>> sq.BatchQueue([2, 1], [2, 10]).rho.where
        rho is the root in (0, 1) of 2*rho**2 + 2*rho - 1 = 0
        """
        return Where((symbol, symbol.definition) for symbol in definitions_in(self.expr) if symbol.definition.printed)

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The variables and parameters, those of the side definitions included.

        >>> sq.Exponential(2).symbolic.pdf().free_symbols
        frozenset({t})
        """
        return parameters_of(self.expr)

    def _symbols(self) -> frozenset[sp.Symbol]:
        """The free symbols, and those that only a condition holds."""
        return self.free_symbols | parameters_of(*(condition.margin for condition in self.conditions))

    def _quantity_named(self, name: str) -> Statement | None:
        """The result of that name in the model that this comes from."""
        return None

    def latex(self, environment: str | None = None, width: float = TEXT_WIDTH) -> str:
        r"""LaTeX mathematics, broken to `width` points. It needs amsmath.

        By default it goes inside `\[ \]` or `equation`. With `environment="align*"` it stands alone, and may break
        across pages.

        >>> print(sq.Exponential(sp.Symbol("mu")).symbolic.lst().latex())
        X^{*}(s) = \frac{\mu}{s + \mu}
        """
        head, *clauses = self._phrases()
        layout = Layout(self.notation, {x.name for x in (*self.free_symbols, *self.where)}, width)
        lines = layout.lines(head, clauses)
        if self.approximation:
            lines += layout.lines([f"(an approximation: {self.approximation})"])
        return enclosed(lines, environment)

    def _after(self, earlier: Iterable[Statement]) -> Self:
        """A copy that does not print again the side definitions that the latest formulas gave to the same names."""
        latest = {symbol.name: symbol for formula in earlier for symbol in formula.where}
        shorter = copy.copy(self)
        shorter._given_above = frozenset(latest.values()) - {self.expr}
        return shorter

    def _phrases(self) -> list[Phrase]:
        new = {symbol: definition for symbol, definition in self.where.items() if symbol not in self._given_above}
        clauses = [clause for symbol, definition in new.items() for clause in definition.clauses(symbol)]
        if self.expr in new and (self.name is None or str(self.name) == self.expr.name):
            return clauses
        if known := [x for symbol in self.where if symbol not in new for x in (", ", symbol)][1:]:
            clauses.append([*known, " is as above" if len(known) == 1 else " are as above"])
        shown = TermsInOrder(*self._in_order) if self._in_order else self.expr
        return [[shown if self.name is None else equation(self.name, shown)], *clauses]

    def __repr__(self) -> str:
        head, *clauses = map(phrase_text, self._phrases())
        lines = [head, *(f"  {'and' if i else 'where'} {clause}" for i, clause in enumerate(clauses))]
        return "\n".join(lines + [f"  (an approximation: {self.approximation})"] * bool(self.approximation))

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex(width=1.4 * TEXT_WIDTH)}\n$$"
