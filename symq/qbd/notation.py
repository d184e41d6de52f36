"""Matrix expressions that print as a paper sets them, and their values on balls or, for one phase, on symbols."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, acb_mat
from sympy.matrices.expressions import Inverse, MatAdd, MatMul, MatPow, MatrixExpr

from symq.algebra import definitions
from symq.algebra.field import tidy
from symq.algebra.symbols import n, t
from symq.numeric.matrices import Balls, identity, kron
from symq.numeric.matrices_solvers import solve
from symq.stored import Stored

ORDER = sp.Symbol("_N", positive=True, integer=True)

_TEX = {
    "Rhat": r"\hat{\mathbf{R}}",
    "pi0": r"\pi_{0}",
    "theta": r"\theta",
    "eta": r"\hat{\eta}",
    "ones": r"\mathbf{1}",
    "W(t)": r"\mathbf{W}(t)",
}


class Named(Stored, sp.MatrixSymbol):
    """A matrix, set in bold. A second letter or digit of its name is a subscript."""

    def _latex(self, printer: Any) -> str:
        below = f"_{{{self.name[1:]}}}" if len(self.name) > 1 else ""
        return _TEX.get(self.name, rf"\mathbf{{{self.name[0]}}}{below}")


class Rate(Stored, sp.Symbol):
    """The mean rate λ or μ of tasks. It prints with a bar, since a user's λ is a rate of batches."""

    def _latex(self, printer: Any) -> str:
        return rf"\bar{{\{self.name}}}"

    def _sympystr(self, printer: Any) -> str:
        return f"{self.name}bar"


class _Operation(Stored, MatrixExpr):
    """An operation that SymPy leaves as it stands. `tex` and `plain` are format strings for its arguments."""

    tex: str
    plain: str

    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[0].shape

    def _latex(self, printer: Any) -> str:
        return self.tex.format(*map(printer._print, self.args))

    def _sympystr(self, printer: Any) -> str:
        return self.plain.format(*map(printer._print, self.args))


class Exp(_Operation):
    """e^(At), from A and t."""

    tex, plain = r"e^{{{0} \, {1}}}", "exp({0}*{1})"

    def _latex(self, printer: Any) -> str:
        return self.tex.format(printer._print(self.args[0]), printer.parenthesize(self.args[1], 50, strict=True))

    def _sympystr(self, printer: Any) -> str:
        return self.plain.format(printer._print(self.args[0]), printer.parenthesize(self.args[1], 50, strict=True))


class Transposed(_Operation):
    tex, plain = r"{0}^{{\top}}", "{0}.T"

    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[0].shape[::-1]


class Kron(_Operation):
    tex, plain = r"({0} \otimes {1})", "kron({0}, {1})"

    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[0].rows * self.args[1].rows, self.args[0].cols * self.args[1].cols


class Vec(_Operation):
    """The columns, stacked."""

    tex, plain = r"\operatorname{{vec}}({0})", "vec({0})"

    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[0].rows * self.args[0].cols, sp.S.One


class EntryOf(_Operation):
    """One entry, from the matrix, the row and the column."""

    tex, plain = r"({0})_{{{1},{2}}}", "{0}[{1}, {2}]"

    @property
    def shape(self) -> tuple[Any, Any]:
        return sp.S.One, sp.S.One


class Scalar(Stored, sp.Expr):
    """The number in a 1×1 matrix expression, for print."""

    is_commutative = True

    def _latex(self, printer: Any) -> str:
        return str(printer._print(self.args[0]))

    _sympystr = _latex


def minus(first: MatrixExpr, second: MatrixExpr) -> MatrixExpr:
    """The difference, in this order. SymPy's operators would sort the terms."""
    factor, matrices = second.as_coeff_matrices() if isinstance(second, MatMul) else (1, [second])
    return MatAdd(first, MatMul(-factor, *matrices))


def inverse_power(matrix: MatrixExpr, power: int = 1) -> MatrixExpr:
    return Inverse(matrix) if power == 1 else MatPow(matrix, -power)


def on_balls(node: Any, named: Callable[[Named], Balls], scalar: Callable[[sp.Expr], acb]) -> Any:
    """The value of a matrix expression, just as it is written."""
    if isinstance(node, Named):
        return named(node)
    if isinstance(node, EntryOf):
        return Balls.of(np.array([[named(node.args[0]).array()[int(node.args[1]), int(node.args[2])]]], dtype=object))
    if not isinstance(node, MatrixExpr):
        value = scalar(node)
        return value.real if value.imag.is_zero() else value
    parts = [on_balls(part, named, scalar) for part in node.args]
    if isinstance(node, MatAdd):
        return functools.reduce(operator.add, parts)
    if isinstance(node, MatMul):
        product = functools.reduce(operator.matmul, (x for x in parts if isinstance(x, Balls)))
        return functools.reduce(operator.mul, (x for x in parts if not isinstance(x, Balls)), product)
    if isinstance(node, MatPow):
        power = int(parts[1].unique_fmpz())
        return Balls((parts[0] if power >= 0 else solve(parts[0], identity(parts[0]))).raw ** abs(power))
    if isinstance(node, Exp):
        return Balls((acb_mat(parts[0].raw) * parts[1]).exp())
    if isinstance(node, Vec):
        return Balls.of(np.reshape(parts[0].T.array(), (-1, 1)))
    return parts[0].T if isinstance(node, Transposed) else kron(*parts)


def on_one_phase(node: Any, named: Callable[[Named], sp.Expr]) -> sp.Expr:
    """The expression where every matrix is 1×1, factored, with names for the rates of decay."""
    if isinstance(node, Named) or not isinstance(node, MatrixExpr):
        return named(node) if isinstance(node, Named) else node
    parts = [on_one_phase(part, named) for part in node.args]
    if isinstance(node, MatAdd):
        return tidy(sp.Add(*parts))
    if isinstance(node, MatPow):
        return (definitions.named("Rhat", parts[0]) if parts[1].has(n) else parts[0]) ** parts[1]
    if isinstance(node, Exp):
        return sp.exp(-definitions.named("kappa", tidy(-parts[0])) * parts[1])
    constant, varying = sp.Mul(*parts).as_independent(n, t, as_Add=False)
    return tidy(constant) * varying


def on_entries(node: Any, named: Callable[[Any], Any]) -> Any:
    """The expression entry by entry, as a SymPy matrix. It must hold no exponential and no symbolic power."""
    if isinstance(node, Named | Rate):
        return named(node)
    if not isinstance(node, MatrixExpr):
        return node.xreplace({rate: named(rate)[0, 0] for rate in node.atoms(Rate)})
    parts = [on_entries(part, named) for part in node.args]
    if isinstance(node, EntryOf):
        return sp.Matrix([parts[0][parts[1], parts[2]]])
    if isinstance(node, MatPow):
        base = parts[0] if parts[1] >= 0 else parts[0].adjugate(method="berkowitz") / parts[0].det(method="berkowitz")
        parts = [sp.eye(base.rows), *[base.applyfunc(tidy)] * abs(int(parts[1]))]
    if isinstance(node, MatAdd | MatMul | MatPow):
        combine = operator.add if isinstance(node, MatAdd) else operator.mul
        return functools.reduce(lambda left, right: _tidied(combine(left, right)), parts)
    if isinstance(node, Vec):
        return parts[0].vec()
    return parts[0].T if isinstance(node, Transposed) else sp.kronecker_product(*parts)


def _tidied(value: Any) -> Any:
    return value.applyfunc(tidy) if value.is_Matrix else value
