"""The named matrices of the formulas, what defines each, and the formulas that are built from them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import sympy as sp
from flint import acb
from sympy.matrices.expressions import MatAdd, MatMul, MatrixExpr

from symq.algebra.defined import Defined, Definition, Phrase
from symq.algebra.evaluate import Evaluator
from symq.algebra.formula import Formula
from symq.algebra.symbols import UNKNOWN, equation
from symq.errors import NoClosedFormError
from symq.numeric.matrices import Balls
from symq.qbd.notation import ORDER, Kron, Named, Rate, Scalar, Transposed, inverse_power, minus, on_balls
from symq.qbd.solution import QBDSolution
from symq.results import Solved, core_of

_WRITTEN_OUT = 4  # phases up to which a formula in M is evaluated as it stands, with M of order N²

L0, L, F, B, XA, YA, XS, YS = (Named(x, ORDER, ORDER) for x in ("L0", "L", "F", "B", "XA", "YA", "XS", "YS"))
UNIT, R, V, H, A, W0, U, T, Z = (Named(x, ORDER, ORDER) for x in ("I", "Rhat", "V", "H", "A", "W0", "U", "T", "Z"))
PI0, THETA, ETA = (Named(name, 1, ORDER) for name in ("pi0", "theta", "eta"))
ONES = Named("ones", ORDER, 1)
M, LARGE_UNIT = (Named(name, ORDER**2, ORDER**2) for name in ("M", "I"))
LAMBDA, MU = Rate("lambda", positive=True), Rate("mu", positive=True)

LEVELS, ARRIVING, LEAVING = (inverse_power(minus(UNIT, x)) for x in (R, XA, XS))

EXPLICIT: dict[Any, MatrixExpr] = {
    A: MatAdd(L, MatMul(F, W0)),
    W0: MatMul(ARRIVING, YA),
    U: MatMul(MatAdd(MatMul(V, B), MatMul(H, XS)), LEAVING),
    LAMBDA: MatMul(PI0, F, LEVELS, ONES),
    MU: MatMul(PI0, F, MatAdd(U, MatMul(LEVELS, H)), ONES),
    ETA: MatMul(1 / LAMBDA, PI0, F, LEVELS),
    T: MatAdd(L, MatMul(-1, L0), MatMul(Z, YS)),
    M: MatAdd(
        Kron(Transposed(A), UNIT),
        MatMul(
            Kron(Transposed(YS), UNIT),
            inverse_power(minus(LARGE_UNIT, Kron(Transposed(XS), R))),
            Kron(Transposed(B), R),
        ),
    ),
}

IMPLICIT: dict[Any, tuple[tuple[Any, Any], ...]] = {
    R: (
        (R, MatAdd(XA, MatMul(V, F))),
        (MatAdd(MatMul(H, YS), MatMul(V, L), YA), 0),
        (H, MatAdd(MatMul(R, V, B), MatMul(R, H, XS))),
    ),
    PI0: (
        (MatMul(PI0, MatAdd(L0, MatMul(F, U, YS))), 0),
        (MatMul(PI0, MatAdd(UNIT, MatMul(F, LEVELS, V)), ONES), 1),
    ),
    THETA: ((MatMul(THETA, MatAdd(A, MatMul(B, LEAVING, YS))), 0), (MatMul(THETA, ONES), 1)),
    Z: ((Z, MatAdd(MatMul(R, B), MatMul(R, Z, XS))),),
}


def equations_of(name: Any) -> list[sp.Eq]:
    """The equations that define a named matrix, or λ or μ."""
    pairs = IMPLICIT.get(name) or [(name, Scalar(EXPLICIT[name]) if name.is_Symbol else EXPLICIT[name])]
    return [equation(left, sp.S(right)) for left, right in pairs]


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

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(symbol, Scalar(self.expr))]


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
        values = {x: x.definition for x in self.expr.atoms(Defined) if isinstance(x.definition, MatrixValue)}
        shown = self.expr.xreplace({x: Scalar(value.expr) for x, value in values.items()})
        clauses = [x for x in self.where if x not in values]
        phrases = [x.definition.describe(x) for x in clauses if x not in self._given_above]
        if known := [piece for x in clauses if x in self._given_above for piece in (", ", _shown(x))][1:]:
            phrases.append([*known, " is as above" if len(known) == 1 else " are as above"])
        return [[shown if self.name is None else equation(self.name, shown)], *phrases]


def _shown(symbol: Defined) -> sp.Basic:
    return symbol.definition.name if isinstance(symbol.definition, Stated) else symbol
