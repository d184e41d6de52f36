"""The normalising constant of a closed network, by convolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp
from flint import acb, fmpq, fmpz

from symq.algebra.defined import Defined, Definition, Phrase, define, differentiate
from symq.algebra.definitions import Value
from symq.algebra.evaluate import Evaluator
from symq.algebra.symbols import equation
from symq.numeric.balls import from_fmpq
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved

_WRITTEN_TERMS = 21  # a longer polynomial reads better as a coefficient
_WRITTEN_BITS = 160  # and so does a longer fraction


def convolved(loads: Sequence[Any], population: int, one: Any) -> list[Any]:
    """G(0), …, G(population), the coefficients of ∏ 1/(1 − xᵢw), by Buzen's recurrence. It works on any ring."""
    check_limit("terms", len(loads) * population, f"a convolution of {len(loads) * population} terms")
    constants = [one, *[0 * one] * population]
    for load in loads:
        for k in range(1, population + 1):
            constants[k] = constants[k] + load * constants[k - 1]
    return constants


def constant(name: str, loads: Sequence[sp.Expr], population: sp.Expr | int) -> sp.Expr:
    """G(population) for these loads: a number, a named polynomial, or a named coefficient."""
    return define(name, Coefficient(sp.Tuple(*loads), sp.sympify(population, strict=True)))


@dataclass(frozen=True)
class Coefficient(Definition):
    """The symbol is the coefficient of w^degree in ∏ 1/(1 − xw), over the loads x."""

    loads: sp.Tuple
    degree: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        loads = [load for load in self.loads if load != 0]
        if not self.degree.is_Integer:
            return self if loads else sp.KroneckerDelta(self.degree, 0)
        degree = int(self.degree)
        if degree <= 0 or not loads:
            return sp.Integer(int(degree == 0))
        if all(load.is_Rational for load in loads):
            if degree <= _WRITTEN_BITS:
                unit = fmpz(math.lcm(*(load.q for load in loads)))  # whole numbers need no common factors taken out
                whole = [unit // load.q * load.p for load in loads]
                value = fmpq(convolved(whole, degree, fmpz(1))[-1], unit**degree)
                return from_fmpq(value) if value.height_bits() <= _WRITTEN_BITS else self
        elif math.comb(degree + len(loads) - 1, degree) <= _WRITTEN_TERMS:
            return Value(sp.Add(*(sp.Mul(*state) for state in combinations_with_replacement(loads, degree)))).reduced()
        return self

    def solve(self, evaluate: Evaluator) -> Any:
        degree = evaluate(self.degree).real.unique_fmpz()
        if degree is None:
            raise Unresolved("a population is not known to be a whole number")
        return acb(0) if degree < 0 else convolved([evaluate(load) for load in self.loads], int(degree), acb(1))[-1]

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """The derivative by a load is the constant with that node doubled and one task fewer."""
        slopes = [differentiate(load, variable) for load in self.loads]
        return sp.Add(
            *(
                slope
                * constant(f"{value.name}_{i}", sorted([*self.loads, load], key=sp.default_sort_key), self.degree - 1)
                for i, (load, slope) in enumerate(zip(self.loads, slopes, strict=True))
                if slope != 0
            )
        )

    def describe(self, symbol: Defined) -> Phrase:
        w, x = sp.symbols("w x")
        first, *others = self.loads
        listed = [equation(x, first), *(piece for load in others for piece in (", ", load))]
        return [
            symbol,
            " is the coefficient of ",
            w**self.degree,
            " in the product of ",
            1 / (1 - w * x),
            " over ",
            *listed,
        ]
