"""Names for the parts of a formula, as a textbook would choose them."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, Definition, define, parameters_of
from symq.algebra.definitions import Value

_SHORT = 8  # operations in a part that needs no name


@dataclass(frozen=True)
class KeptName(Value):
    """A name with a meaning of its own, such as Erlang's B. It stays even where writing it out would save symbols."""

    def for_code(self) -> Definition:
        return Value(self.expr)


def kept(name: str, value: sp.Expr) -> sp.Expr:
    """The value under a name, unless it is a number or has a name already."""
    return define(name, KeptName(sp.S(value)))


def part(name: str, value: sp.Expr) -> sp.Expr:
    """The value, under a name if it is long or rests on another such name."""
    is_nested = any(isinstance(x.definition, KeptName) for x in value.atoms(Defined))
    has_size = any(x.exp.free_symbols for x in value.atoms(sp.Pow))
    is_long = has_size or value.has(sp.Sum, sp.hyper, sp.uppergamma) or sp.count_ops(value) > _SHORT
    return kept(name, value) if is_nested or is_long else value


@dataclass(frozen=True)
class Removable(KeptName):
    """The symbol equals `expr`, and its `limit` where the `margin` is 0.

    Only exported code shows the two cases. In a formula they would give a wrong derivative at that point.
    """

    margin: sp.Expr
    limit: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        if is_zero(self.margin):
            return self.limit
        return self if parameters_of(self.margin) else KeptName(self.expr).reduced()

    def for_code(self) -> Definition:
        return Value(sp.Piecewise((self.limit, sp.Eq(self.margin, 0, evaluate=False)), (self.expr, True)))


def removable(name: str, quotient: sp.Expr, margin: sp.Expr, limit: sp.Expr) -> sp.Expr:
    """A name for the quotient. Where the margin is a number, the quotient or its limit needs no name."""
    if is_zero(margin):
        return limit
    return define(name, Removable(quotient, margin, limit)) if parameters_of(margin) else quotient


def decay_integral(rate: sp.Expr, time: sp.Expr, name: str = "h") -> sp.Expr:
    """∫e^(−rate·x)dx from 0 to the time."""
    return removable(name, (1 - sp.exp(-rate * time)) / rate, rate, time)
