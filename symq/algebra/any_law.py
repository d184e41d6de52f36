"""A law left general, inside an expression: B*(s), E[Bᵏ], P(B > t) and the density.

The law is one free symbol, the first argument of each of these functions. Putting a `GivenLaw` in its place makes each
function evaluate to that law's formula, so `substitute` needs to know nothing of laws.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.defined import Defined, derivative_between_jumps, substitute
from symq.algebra.definitions import inline
from symq.algebra.symbols import UNKNOWN, call, s, t
from symq.errors import ModelError, NoClosedFormError
from symq.stored import Stored, by_name


class LawSymbol(Stored, sp.Symbol):
    """Stands for a law, and takes a law as its value."""

    @classmethod
    def class_key(cls) -> tuple[Any, ...]:
        return sp.Symbol.class_key()

    def checked(self, law: Any) -> GivenLaw:
        if isinstance(law, GivenLaw):
            return law
        if not hasattr(getattr(law, "symbolic", None), "pdf"):
            raise ModelError(f"{self} stands for the law of a time, such as Exponential(2), but got {law!r:.60}")
        return GivenLaw(law)


class GivenLaw(sp.AtomicExpr):
    """A law, as the value of a `LawSymbol`."""

    is_commutative = True
    law: Any

    def __new__(cls, law: Any) -> GivenLaw:
        self = super().__new__(cls)
        self.law = law
        return self

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.law,)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return by_name(GivenLaw, self.law)

    def formula(self, query: str, *arguments: Any) -> sp.Expr:
        return getattr(self.law.symbolic, query)(*arguments).expr

    def _sympystr(self, printer: Any) -> str:
        return self.law._as_call()

    def _latex(self, printer: Any) -> str:
        return self.law.latex(width=10**6)


class TrialLaw(GivenLaw):
    """The law on which a formula is tried at random: its `law` is the shape and the rate of a gamma law."""

    def formula(self, query: str, *arguments: Any) -> sp.Expr:
        shape, rate = self.law
        if query == "moment":
            return sp.rf(shape, arguments[0]) / rate ** arguments[0]
        if query == "lst":
            return (1 + s / rate) ** -shape
        tail = sp.uppergamma(shape, rate * t) / sp.gamma(shape)
        return -tail.diff(t) if query == "pdf" else tail.xreplace({t: arguments[0]})

    def _sympystr(self, printer: Any) -> str:
        return "Gamma({}, {})".format(*self.law)


class LawMoment(Stored, sp.Function):
    """E[Bᵏ], for the arguments (B, k)."""

    is_positive = True

    @classmethod
    def eval(cls, law: sp.Expr, order: sp.Expr) -> sp.Expr | None:
        if isinstance(law, GivenLaw):
            return law.formula("moment", int(order))
        return sp.S.One if order == 0 else None

    def _sympystr(self, printer: Any) -> str:
        return f"E[{printer._print(self.args[0] ** self.args[1])}]"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return f"\\mathrm{{E}}[{printer._print(self.args[0] ** self.args[1])}]" + (f"^{{{exp}}}" if exp else "")


class _OfALaw(Stored, sp.Function):
    """A derivative of one of a law's functions, for the arguments (B, order, point)."""

    template: str  # of the function's name

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        law, order, point = self.args
        if argindex != 3:
            raise ModelError(f"{law} is a law, so there is no derivative with respect to it")
        return self.func(law, order + 1, point)

    def _written(self) -> sp.Expr:
        law, order, point = self.args
        return call(self.template.format(law.name) + "'" * int(order), point)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self._written())

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return printer._print(self._written()) + (f"^{{{exp}}}" if exp else "")


class LawTransform(_OfALaw):
    """B*(s) and its derivatives."""

    template = "{}*"

    @classmethod
    def eval(cls, law: sp.Expr, order: sp.Expr, point: sp.Expr) -> sp.Expr | None:
        if point == 0:
            return (-1) ** order * LawMoment(law, order)
        return _derivative_at(law.formula("lst"), s, order, point) if isinstance(law, GivenLaw) else None


class LawTail(_OfALaw):
    """P(B > t) and its derivatives."""

    template = "Fbar_{}"

    @classmethod
    def eval(cls, law: sp.Expr, order: sp.Expr, point: sp.Expr) -> sp.Expr | None:
        if order > 0:
            return -LawDensity(law, order - 1, point)
        return law.formula("sf", point) if isinstance(law, GivenLaw) else None


class LawDensity(_OfALaw):
    """The density of B and its derivatives."""

    template = "f_{}"

    @classmethod
    def eval(cls, law: sp.Expr, order: sp.Expr, point: sp.Expr) -> sp.Expr | None:
        return _derivative_at(law.formula("pdf"), t, order, point) if isinstance(law, GivenLaw) else None


def _derivative_at(function: sp.Expr, variable: sp.Symbol, order: sp.Expr, point: sp.Expr) -> sp.Expr:
    function = inline(function, variable)
    if point.has(UNKNOWN) and any(variable in symbol.parameters for symbol in function.atoms(Defined)):
        raise NoClosedFormError("this law is given by a root, which cannot stand in the equation of another root")
    for _ in range(int(order)):
        function = derivative_between_jumps(function, variable)
    return substitute(function, {variable: point})
