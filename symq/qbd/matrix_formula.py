"""Formulas in the named matrices: their values, their derivatives, and their entries written out."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import sympy as sp
from flint import acb
from sympy.matrices.expressions import MatMul, MatPow, MatrixExpr

from symq.algebra.defined import Defined, Definition, Phrase, differentiate, parameters_of, substitute
from symq.algebra.evaluate import Evaluator, ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.symbols import UNKNOWN, equation
from symq.errors import NoClosedFormError
from symq.numeric.matrices import Balls
from symq.qbd.duals import Dual, implicit_duals, on_duals
from symq.qbd.named_matrices import (
    EXPLICIT,
    IMPLICIT,
    LAMBDA,
    LARGE_UNIT,
    MU,
    ONES,
    PI0,
    THETA,
    UNIT,
    W0,
    A,
    H,
    R,
    V,
    Z,
    equations_of,
)
from symq.qbd.notation import (
    ORDER,
    EntryOf,
    Exp,
    Named,
    Scalar,
    minus,
    on_balls,
    on_entries,
)
from symq.qbd.solution import QBDSolution
from symq.results import Solved, core_of

_WRITTEN_OUT = 4  # phases up to which a formula in M is evaluated as it stands, with M of order N²
_MOST_DIFFERENTIATED = 6  # phases. A derivative solves a linear system of order 3N².
_MOST_ENTRY_BY_ENTRY, _MOST_WITH_UNKNOWNS = 4, 2  # phases


def _needed(*expressions: sp.Basic) -> set[Any]:
    names = {R if x in (V, H) else x for part in expressions for x in part.atoms(Named, sp.Symbol)}
    return names & {*EXPLICIT, *IMPLICIT}


@functools.cache
def _entry(name: Any) -> Defined:
    return Defined(name.name, Stated(name))


@dataclasses.dataclass(frozen=True)
class Stated(Definition):
    """The clause of a "where" block that defines a named matrix. `MatrixValue` finds its value."""

    name: Any

    def expressions(self) -> list[sp.Basic]:
        return [_entry(other) for other in _needed(*equations_of(self.name)) - {self.name}]

    def describe(self, symbol: Defined) -> Phrase:
        stated = [piece for x in equations_of(self.name) for piece in (", ", x)][1:]
        if self.name == R:
            return [R, ", ", V, ", ", H, " are the minimal non-negative solution of ", *stated]
        if self.name == THETA:
            return [THETA, " is the stationary distribution of the phase in a long queue, and solves ", *stated]
        return [self.name, " solves ", *stated] if self.name in IMPLICIT else stated


@dataclasses.dataclass(frozen=True)
class MatrixValue(Definition):
    """The symbol is the number that a 1×1 matrix expression has in a queue.

    A formula in M also names the `query` and `point` of the sojourn law, which gives its value without forming M.
    """

    expr: MatrixExpr
    queue: Solved[QBDSolution]
    query: str | None = None
    point: sp.Expr = sp.S.Zero

    def expressions(self) -> list[sp.Basic]:
        variables = self.expr.atoms(sp.Symbol) - {ORDER, LAMBDA, MU}
        return [*variables, *self.queue.free_symbols, *map(_entry, _needed(self.expr))]

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        if change(self.expr).has(UNKNOWN):
            raise NoClosedFormError("no closed form is known for a root of a matrix formula; the numeric query works")
        queue = self.queue.subs({x: change(x) for x in self.queue.free_symbols if change(x) != x})
        return dataclasses.replace(self, expr=change(self.expr), queue=queue, point=change(self.point))

    def solve(self, evaluate: Evaluator) -> acb:
        queue = self.queue.subs({x: evaluate.exactly(x) for x in self.queue.free_symbols})
        queue._require_numbers()
        core = core_of(queue)
        if self.query is not None and core.phases > _WRITTEN_OUT:
            form, point = core.sojourn("general"), evaluate.exactly(self.point)
            if self.query in ("lst", "moment"):
                return acb(form.transform(evaluate(self.point)) if self.query == "lst" else form.moment(int(point)))
            inverse = core.inverse_at("general", point)
            return acb(inverse.density(point) if self.query == "pdf" else inverse.tail(point))

        @functools.cache
        def named(name: Any) -> Balls:
            return on_balls(EXPLICIT[name], named, scalar) if name in EXPLICIT else _given(core, name)

        def scalar(value: sp.Expr) -> acb:
            return evaluate.given({x: acb(named(x).item()) for x in (LAMBDA, MU) if value.has(x)})(value)

        return acb(on_balls(self.expr, named, scalar).item())

    def written_out(self) -> sp.Expr | None:
        """An exponential, or a matrix to the power n, has no such form. With many phases it would fill pages."""
        most = _MOST_ENTRY_BY_ENTRY if _needed(self.expr) <= {THETA, A, W0} else _MOST_WITH_UNKNOWNS
        has_form = not self.expr.has(Exp, EntryOf) and all(x.args[1].is_Integer for x in self.expr.atoms(MatPow))
        return _written_out(self) if has_form and core_of(self.queue).phases <= most else None

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        if core_of(self.queue).phases > _MOST_DIFFERENTIATED:
            raise NoClosedFormError(f"a matrix formula is differentiated for at most {_MOST_DIFFERENTIATED} phases")
        symbols = tuple(sorted(parameters_of(*self.expressions()), key=str))
        return MatrixSlope(self.expr, self.queue, symbols, (), sp.Tuple(*symbols)).derivative(value, variable)

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(symbol, Scalar(self.expr))]


@dataclasses.dataclass(frozen=True)
class MatrixSlope(Definition):
    """The symbol is the derivative of a 1×1 matrix expression in `variables`, where the `symbols` have `values`."""

    expr: MatrixExpr
    queue: Solved[QBDSolution]
    symbols: tuple[sp.Symbol, ...]
    variables: tuple[sp.Symbol, ...]
    values: sp.Tuple

    def expressions(self) -> list[sp.Basic]:
        return [self.values, *map(_entry, _needed(self.expr))]

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        return dataclasses.replace(self, values=change(self.values))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        total = sp.S.Zero
        for symbol, at in zip(self.symbols, self.values, strict=True):
            if (slope := differentiate(at, variable)) != 0:
                if any(power.args[1].has(symbol) for power in self.expr.atoms(MatPow)):
                    raise NoClosedFormError(f"{symbol} is the power of a matrix, which has no derivative")
                further = dataclasses.replace(self, variables=tuple(sorted((*self.variables, symbol), key=str)))
                total += slope * Defined(value.name + "'", further)
        return total

    def solve(self, evaluate: Evaluator) -> acb:
        values = {x: evaluate.exactly(at) for x, at in zip(self.symbols, self.values, strict=True)}
        queue = self.queue.subs({x: values[x] for x in self.queue.free_symbols})
        queue._require_numbers()
        core, terms = core_of(queue), 2 ** len(self.variables)

        def of_entries(entries: Any) -> Dual:
            slopes = [np.array(entries, dtype=object)]
            for variable in self.variables:
                slopes += [np.frompyfunc(functools.partial(differentiate, variable=variable), 1, 1)(x) for x in slopes]
            return [np.frompyfunc(lambda entry: ball(substitute(entry, values)), 1, 1)(x) for x in slopes]

        def given(name: Named) -> Any:
            return np.frompyfunc(acb, 1, 1)(_given(core, name).array())

        @functools.cache
        def solved(name: Named) -> dict[Named, Dual]:
            zeros = [minus(*sides) if isinstance(sides[1], MatrixExpr) else sides[0] for sides in IMPLICIT[name]]
            return implicit_duals({x: given(x) for x in ((R, V, H) if name == R else (name,))}, zeros, leaves, terms)

        @functools.cache
        def leaves(node: Any) -> Dual:
            if node in EXPLICIT:
                return on_duals(EXPLICIT[node], leaves)
            if node in (V, H, *IMPLICIT):
                return solved(R if node in (V, H) else node)[node]
            if node in (UNIT, LARGE_UNIT, ONES):
                return [given(node) * int(term == 0) for term in range(terms)]
            return of_entries(_block(self.queue, node).tolist() if isinstance(node, Named) else [[node]])

        return on_duals(self.expr, leaves)[-1][0, 0]

    def describe(self, symbol: Defined) -> Phrase:
        slope = sp.Derivative(Scalar(self.expr), *self.variables, evaluate=False)
        moved = [equation(x, at) for x, at in zip(self.symbols, self.values, strict=True) if x != at]
        return [equation(symbol, slope), *(piece for i, x in enumerate(moved) for piece in (", " if i else " at ", x))]


def _block(queue: Solved[QBDSolution], name: Named) -> sp.Matrix:
    block = getattr(core_of(queue).blocks, name.name)
    return sp.Matrix(*block.shape, lambda i, j: block[i, j])


def _written_out(value: MatrixValue) -> sp.Expr:
    """In the queue's own entries, and in those of the matrices that only a nonlinear equation gives."""
    phases = core_of(value.queue).phases

    @functools.cache
    def entries(name: Any) -> sp.Matrix:
        if name in EXPLICIT:
            return on_entries(EXPLICIT[name], entries)
        if name in (UNIT, LARGE_UNIT, ONES):
            return sp.ones(phases, 1) if name == ONES else sp.eye(phases if name == UNIT else phases**2)
        if name == THETA:
            moves = on_entries(MatMul(*IMPLICIT[THETA][0][0].args[1:]), entries)
            trees = sp.Matrix([[tidy(moves.minor(i, i, method="berkowitz")) for i in range(phases)]])
            return (trees / sum(trees)).applyfunc(tidy)
        if name in (V, H, *IMPLICIT):
            return sp.Matrix(1 if name == PI0 else phases, phases, functools.partial(unknown, name))
        return _block(value.queue, name)

    def unknown(name: Named, row: int, column: int) -> sp.Expr:
        label = f"pi_{column}" if name == PI0 else f"{name.name}_{row}_{column}"
        return Defined(label, MatrixEntry(EntryOf(name, sp.S(row), sp.S(column)), value.queue))

    return on_entries(value.expr, entries)[0, 0]


@dataclasses.dataclass(frozen=True)
class MatrixEntry(MatrixValue):
    """The symbol is one entry of a named matrix. Its subscripts are the row and the column."""


def _given(core: QBDSolution, name: Named) -> Balls:
    state = core.state()
    if name == Z:
        return core.age().services()
    if name == LARGE_UNIT:
        return Balls.scalar(1, core.phases**2)
    attribute = {UNIT: "unit", ONES: "ones", R: "R", V: "V", H: "H", PI0: "empty", THETA: "theta"}.get(name)
    return getattr(state, attribute) if attribute else getattr(state.blocks, name.name)


class MatrixFormula(Formula):
    """A Formula that prints its matrix expressions in place of the symbols that stand for their values."""

    def _phrases(self) -> list[Phrase]:
        values = {x: x.definition for x in self.expr.atoms(Defined) if type(x.definition) is MatrixValue}
        shown = self.expr.xreplace({x: Scalar(value.expr) for x, value in values.items()})
        entries = [x for x in self.where if isinstance(x.definition, MatrixEntry)]
        clauses = [x for x in self.where if x not in values and x not in entries]
        phrases = [x.definition.describe(x) for x in clauses if x not in self._given_above]
        if matrices := sorted({x.definition.expr.args[0] for x in entries}, key=str):
            listed = [piece for x in matrices for piece in (", ", x)][1:]
            phrases.insert(0, ["the letters with subscripts from 0 are the entries of ", *listed])
        if known := [piece for x in clauses if x in self._given_above for piece in (", ", _shown(x))][1:]:
            phrases.append([*known, " is as above" if len(known) == 1 else " are as above"])
        return [[shown if self.name is None else equation(self.name, shown)], *phrases]


def _shown(symbol: Defined) -> sp.Basic:
    return symbol.definition.name if isinstance(symbol.definition, Stated) else symbol
