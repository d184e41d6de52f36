"""The variables of symq's formulas."""

from __future__ import annotations

import sympy as sp

from symq.stored import Stored

s = sp.Symbol("s")
"""The variable of a Laplace–Stieltjes transform."""
t = sp.Symbol("t", nonnegative=True)
"""Time."""
z = sp.Symbol("z")
"""The variable of a generating function."""
n = sp.Symbol("n", integer=True, nonnegative=True)
"""A count."""

VARIABLES = (z, s, t, n)

UNKNOWN = sp.Symbol("_unknown")
"""Stands for the defined quantity in its own defining equation."""


class _Index(Stored, sp.Symbol):
    """Never equal to a user's symbol, which a sum would otherwise capture."""

    @classmethod
    def class_key(cls) -> tuple[object, ...]:
        return sp.Symbol.class_key()


def index(name: str, **assumptions: bool) -> sp.Symbol:
    """The index of a sum or product."""
    return _Index(name, integer=True, **assumptions)


def call(name: str, *arguments: sp.Expr | int) -> sp.Expr:
    """An uninterpreted function such as T*(s), for the left side of a formula or the equation of a step."""
    return sp.Function(name)(*arguments)


def equation(left: sp.Basic | int, right: sp.Basic | int) -> sp.Eq:
    """An equation to be shown as it is, even where SymPy could decide it."""
    return sp.Eq(left, right, evaluate=False)
