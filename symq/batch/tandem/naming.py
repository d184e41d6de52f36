"""Scalars for formulas: rational functions in lowest terms, or expressions whose reused parts get names."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import sympy as sp
from flint import acb

from symq.algebra.defined import Defined, Definition, Member, Phrase, differentiate, parameters_of, substitute
from symq.algebra.definitions import Value, named, roots
from symq.algebra.evaluate import Evaluator
from symq.algebra.field import RationalFunction, tidy
from symq.algebra.jets import Jet
from symq.algebra.root_families import AtEachRoot, over_positions
from symq.algebra.symbols import UNKNOWN, index
from symq.batch.tandem.arithmetic import Arithmetic

_EACH = sp.Dummy("i", integer=True)  # stands for the position of a root in its family
_SHORT = 2  # operations in an expression that needs no name
_WORTH_TIDYING = 60


class Fractions(Arithmetic):
    """Elements of a `Field`, for a transform that needs no roots."""

    def size(self, value: Any) -> float:
        return -math.inf if (value.is_zero() if isinstance(value, RationalFunction) else value == 0) else 0


class Names(Arithmetic):
    """SymPy expressions. The formula that comes out is the derivation itself, one short definition a step."""

    def __init__(self, region: str = "disk") -> None:
        self._region = region
        self._named: dict[sp.Expr, sp.Expr] = {}
        self._count = 0

    def keep(self, name: str, value: Any) -> sp.Expr:
        value = sp.S(value)
        if sp.count_ops(value) < _WORTH_TIDYING:
            value = min(value, tidy(value), key=sp.count_ops)
        if sp.count_ops(value) <= _SHORT:
            return value
        if value not in self._named:
            if value.has(_EACH):
                family = Defined(name, AtEachRoot(value.xreplace({_EACH: UNKNOWN}), self._count))
                self._named[value] = Member(family, _EACH)
            else:
                self._named[value] = named(name, value)
        return self._named[value]

    def keep_jet(self, name: str, jet: Jet) -> Jet:
        """A higher Taylor coefficient has its order as a last subscript."""
        return Jet([self.keep(f"{name}_{order}" if order else name, term) for order, term in enumerate(jet.terms)])

    def roots(self, name: str, coefficients: Sequence[Any], count: int) -> list[sp.Expr]:
        self._count = count
        polynomial = sp.Add(*(coefficient * UNKNOWN**power for power, coefficient in enumerate(coefficients)))
        return [Member(roots(name, polynomial, count, self._region), _EACH if count > 1 else 1)]

    def at_each_root(self, values: list[Any], count: int) -> list[sp.Expr]:
        return [sp.S(value).xreplace({_EACH: sp.Integer(i + 1)}) for value in values for i in range(count)]

    def size(self, value: Any) -> float:
        return -math.inf if value == 0 else -sp.count_ops(value)


def summed_over_roots(term: sp.Expr, count: int) -> sp.Expr:
    """The sum of an expression in the symbol that `Names.roots` gave."""
    return over_positions(sp.Sum, lambda i: term.xreplace({_EACH: i}), index("i"), count)


@dataclass(frozen=True)
class Normaliser(Definition):
    """The symbol is the value of `expr` where its `variables` are 0. Printing that would repeat the whole formula."""

    expr: sp.Expr
    variables: sp.Tuple

    def expressions(self) -> list[sp.Basic]:
        return sorted(parameters_of(self.expr) - set(self.variables), key=sp.default_sort_key)

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        return type(self)(substitute(self.expr, {x: change(x) for x in self.expressions()}), self.variables)

    def solve(self, evaluate: Evaluator) -> acb:
        return evaluate.given(self._origin())(self.expr)

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return differentiate(substitute(self.expr, self._origin()), variable)

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, " is the constant that makes the transform 1 at 0"]

    def for_code(self) -> Definition:
        return Value(substitute(self.expr, self._origin()))

    def _origin(self) -> dict[sp.Symbol, sp.Expr]:
        return dict.fromkeys(self.variables, sp.S.Zero)
