"""A long result stated briefly: its side definitions are functions, and its small systems stay matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import sympy as sp
from flint import acb

from symq.algebra.defined import Defined, Definition, Phrase, differentiate, parameters_of, substitute
from symq.algebra.definitions import Value
from symq.algebra.evaluate import Evaluator
from symq.algebra.symbols import equation
from symq.stored import Stored


class BoundSymbol(Stored, sp.Symbol):
    """The argument of a function that a clause defines. It never equals a user's symbol."""

    @classmethod
    def class_key(cls) -> tuple[Any, ...]:
        return sp.Symbol.class_key()


class ShownMatrix(Stored, sp.Function):
    """A matrix that SymPy leaves as it is. Its arguments are the number of columns, and the entries by rows."""

    @classmethod
    def of(cls, rows: list[list[Any]]) -> Self:
        return cls(len(rows[0]), *(entry for row in rows for entry in row))

    def matrix(self) -> sp.ImmutableMatrix:
        columns, *entries = self.args
        return sp.ImmutableMatrix(len(entries) // columns, columns, entries)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.matrix())

    def _latex(self, printer: Any) -> str:
        return self._between(printer, "pmatrix")

    def _between(self, printer: Any, environment: str) -> str:
        rows = (" & ".join(map(printer._print, row)) for row in self.matrix().tolist())
        return rf"\begin{{{environment}}}" + r" \\ ".join(rows) + rf"\end{{{environment}}}"


class ShownDeterminant(ShownMatrix):
    """The determinant of such a matrix."""

    def _sympystr(self, printer: Any) -> str:
        return f"det({printer._print(self.matrix())})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return self._between(printer, "vmatrix") + (f"^{{{exp}}}" if exp else "")


class TimesColumn(Stored, sp.Function):
    """(c·I + M)·x for the arguments (c, M, x), as the left side of a linear system."""

    def _sympystr(self, printer: Any) -> str:
        return "(({})*I + {})*{}".format(*map(printer._print, self.args))

    def _latex(self, printer: Any) -> str:
        return r"\bigl(({}) I + {}\bigr) {}".format(*map(printer._print, self.args))


@dataclass(frozen=True)
class ByFunctions(Definition):
    """The symbol equals `stated`, whose functions the `equations` define. Each of those is a pair of sides.

    A pair whose left side is a tuple of functions makes them the roots in the unit disk of the right side. `expr` is
    the same quantity with every function applied and every system solved, which gives its value, derivative and code.
    """

    expr: sp.Expr
    stated: sp.Expr
    equations: sp.Tuple

    def expressions(self) -> list[sp.Basic]:
        shown = self.stated.atoms(Defined) | self.equations.atoms(Defined)
        return sorted(shown | parameters_of(self.expr), key=sp.default_sort_key)

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        values = {x: change(x) for x in self.expressions() if change(x) != x}
        # Its own quantities follow their parameters, unless one of them is itself given a value.
        given = {x: value for x, value in values.items() if not (isinstance(x, Defined) and isinstance(value, Defined))}
        return type(self)(substitute(self.expr, given), change(self.stated), change(self.equations))

    def solve(self, evaluate: Evaluator) -> acb:
        return evaluate(self.expr)

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return differentiate(self.expr, variable)

    def describe(self, symbol: Defined) -> Phrase:
        return [piece for clause in self.clauses(symbol) for piece in (", ", *clause)][1:]

    def clauses(self, symbol: Defined) -> list[Phrase]:
        return [[equation(symbol, self.stated)], *(_clause(*sides) for sides in self.equations)]

    def for_code(self) -> Definition:
        return Value(self.expr)


def _clause(left: sp.Basic, right: sp.Expr) -> Phrase:
    if not isinstance(left, sp.Tuple):
        return [equation(left, right)]
    verb = " is the root " if len(left) == 1 else " are the roots "
    listed = [piece for root in left for piece in (", ", root)][1:]
    return [*listed, f"{verb}inside the unit circle of ", equation(right, 0)]
