"""A formula as SymPy's own functions receive it.

In `Formula.expr` a side definition is a plain symbol, which SymPy would take for a constant. Here named parts are
written out, and every other definition becomes a function of its parameters that SymPy can differentiate and evaluate.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, Protocol

import mpmath
import sympy as sp

from symq.algebra.assignment import Branch, Condition
from symq.algebra.defined import Defined, Member, definitions_in, parameters_of
from symq.algebra.definitions import Implicit, Value, inline
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.balls import BITS_PER_DIGIT
from symq.numeric.exact import Wrapped
from symq.stored import by_name

_MOST_WRITTEN_OUT = 16  # side definitions


class Differentiable(Protocol):
    """What is needed here of a `Formula`."""

    expr: sp.Expr
    name: Any
    conditions: tuple[Condition, ...]

    def __init__(self, expr: sp.Expr, *, conditions: list[Condition]) -> None: ...
    @property
    def free_symbols(self) -> frozenset[sp.Symbol]: ...
    def subs(self, *values: Any) -> Differentiable: ...
    def diff(self, symbol: sp.Symbol) -> Differentiable: ...
    def evalf(self, dps: int | None = None) -> Any: ...
    def lambdify(self, *symbols: sp.Symbol) -> Callable[..., Any]: ...
    def _jumps(self) -> bool: ...
    def _exact_(self) -> sp.Expr: ...
    def __hash__(self) -> int: ...


def for_sympy(formula: Differentiable) -> sp.Expr:
    expr, definitions = formula.expr, [symbol.definition for symbol in definitions_in(formula.expr)]
    if expr.is_Matrix:
        if definitions:
            raise ModelError("SymPy cannot see into a matrix formula's side definitions; use its methods, or its expr")
        return expr
    # Where a parameter that may be 0 changes the formula, only the formula itself can take values.
    is_plain = len(definitions) <= _MOST_WRITTEN_OUT and all(isinstance(x, Value | Implicit) for x in definitions)
    if not is_plain or formula._jumps():
        return _applied(formula, "formula")
    expr = inline(expr)
    members = expr.atoms(Member)
    roots = {*members, *(expr.atoms(Defined) - {member.args[0] for member in members})}

    def part(node: sp.Expr) -> sp.Expr:
        own = [
            x
            for x in formula.conditions
            if parameters_of(x.margin) <= parameters_of(node) and not isinstance(x, Branch)
        ]
        return _applied(type(formula)(node, conditions=own), (node.args[0] if node.args else node).name)

    return expr.xreplace({node: part(node) for node in roots})


def _applied(formula: Differentiable, name: str) -> sp.Expr:
    branches = (x.margin for x in formula.conditions if isinstance(x, Branch))
    symbols = tuple(sorted(formula.free_symbols | parameters_of(*branches), key=str))
    return _function(formula, formula.conditions, symbols, name)(*symbols)


@functools.lru_cache(maxsize=512)
def _function(formula: Differentiable, conditions: Any, symbols: tuple[sp.Symbol, ...], name: str) -> type[Quantity]:
    def numerically(*values: Any, precise: bool = False) -> Any:
        """What `sympy.lambdify` calls: mpmath numbers for mpmath, and otherwise floats."""
        function = formula.lambdify(*symbols)
        if precise:
            return function(*values)
        import numpy as np

        def as_float(*point: Any) -> Any:
            with mpmath.workprec(53):
                value = function(*point)
            return complex(value) if isinstance(value, mpmath.mpc) else float(value)

        return np.vectorize(as_float)(*values)[()] if values else as_float()

    members = {"formula": formula, "symbols": symbols, "_imp_": staticmethod(numerically)}
    return type(re.sub(r"\W", "_", name.replace("'", "p"), flags=re.ASCII), (Quantity,), members)


def _restored(
    formula: Differentiable, symbols: tuple[sp.Symbol, ...], name: str, values: tuple[sp.Expr, ...]
) -> sp.Expr:
    return _function(formula, formula.conditions, symbols, name)(*values)


class Quantity(Wrapped):
    """A `formula` as a function of its `symbols`."""

    formula: ClassVar[Differentiable]
    symbols: ClassVar[tuple[sp.Symbol, ...]]

    @classmethod
    def eval(cls, *values: sp.Expr) -> sp.Expr | None:
        if values and all(value.is_number for value in values):
            return for_sympy(cls.formula.subs(dict(zip(cls.symbols, values, strict=True))))
        return None

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*self.args, self.formula.expr)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return by_name(_restored, self.formula, self.symbols, type(self).__name__, self.args)

    def _exact_(self) -> sp.Expr:
        values = {symbol: value for symbol, value in zip(self.symbols, self.args, strict=True) if symbol != value}
        return self.formula.subs(values)._exact_()

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return None if self.args else self.formula.evalf(int(prec / BITS_PER_DIGIT) + 2)

    def _eval_is_positive(self) -> bool | None:
        return True if self.formula.expr.is_positive and self.args == self.symbols else None

    def _eval_is_real(self) -> bool | None:
        return True if self.formula.expr.is_real and self.args == self.symbols else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        slope = for_sympy(self.formula.diff(self.symbols[argindex - 1]))
        return slope.subs(dict(zip(self.symbols, self.args, strict=True)), simultaneous=True)

    def _no_expansion(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NoClosedFormError(
            f"SymPy cannot take a limit or a series through {type(self).__name__}, which a side definition gives; "
            "use the formula's subs, which takes limits, and its diff"
        )

    def _eval_nseries(self, x: sp.Symbol, *arguments: Any, **keywords: Any) -> sp.Expr:
        return self._no_expansion() if self.has(x) else self

    def _eval_as_leading_term(self, x: sp.Symbol, *arguments: Any, **keywords: Any) -> sp.Expr:
        return self._no_expansion() if self.has(x) else self

    def _eval_is_meromorphic(self, x: sp.Symbol, a: sp.Expr) -> bool:
        return self._no_expansion() if self.has(x) else True

    def _mpmathcode(self, printer: Any) -> str:
        return f"{type(self).__name__}({''.join(f'{printer._print(x)}, ' for x in self.args)}precise=True)"

    def _pythoncode(self, printer: Any) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args))})"

    _numpycode = _lambdacode = _pythoncode
