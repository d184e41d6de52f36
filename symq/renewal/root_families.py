"""The roots of a factorisation as a side definition, and sums and products over them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_series

from symq.algebra.defined import Defined, Definition, Member, Phrase, differentiate
from symq.algebra.definitions import Implicit, Listed, Roots
from symq.algebra.evaluate import Evaluator, series_coefficients
from symq.algebra.field import Field
from symq.algebra.symbols import UNKNOWN, equation, index
from symq.errors import NoClosedFormError
from symq.numeric.analytic_roots import right_roots
from symq.numeric.precision import series_length
from symq.numeric.roots import merge_clusters
from symq.renewal.jets import Jet

Term = Callable[[sp.Expr], sp.Expr]


@dataclass(frozen=True)
class RightRoots(Implicit):
    """The symbol is the family of the `count` roots with positive real part of an analytic function `zero`.

    `zero` is `sign`·(∏(x − centre)^order − a smaller part), for the pairs (centre, order) in `centres`.
    """

    centres: sp.Tuple
    sign: int
    count: int

    def solve(self, evaluate: Evaluator) -> list[acb]:
        def function(point: acb, terms: int) -> list[acb]:
            try:
                with series_length(terms):
                    value = evaluate.given({UNKNOWN: acb_series([point, 1])})(self.zero)
                    return series_coefficients(value * self.sign, terms)
            except (TypeError, AttributeError) as failure:
                raise NoClosedFormError("these roots cannot be evaluated; the numeric query still works") from failure
            except (ValueError, ZeroDivisionError):
                return [acb("nan")] * terms

        centres = merge_clusters((evaluate(centre), int(order)) for centre, order in self.centres)
        origin = self.count < sum(order for _, order in centres)
        return [root for root, times in right_roots(function, centres, origin=origin) for _ in range(times)]

    def describe(self, symbol: Defined) -> Phrase:
        return Roots(self.zero, self.count, "right").describe(symbol)

    def for_code(self) -> Definition:
        is_rational = Field(self.zero, UNKNOWN).is_rational_in(UNKNOWN)
        return Roots(self.cleared(), self.count, "right") if is_rational else self


@dataclass(frozen=True)
class LagrangeWeights(Definition):
    """The symbol is the family Lⱼ = ∏ xₖ/(xₖ − xⱼ) over k ≠ j, for a family of distinct `roots`."""

    roots: sp.Expr
    count: int

    def _weight(self, j: sp.Expr) -> sp.Expr:
        k = index("k")
        share = Member(self.roots, k) / (Member(self.roots, k) - Member(self.roots, j))
        return sp.Product(share, (k, 1, j - 1)) * sp.Product(share, (k, j + 1, self.count))

    def solve(self, evaluate: Evaluator) -> list[acb]:
        roots = evaluate(self.roots)
        return [math.prod(y / (y - x) for k, y in enumerate(roots) if k != j) for j, x in enumerate(roots)]

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        j, k = value.args[1], index("k")
        growth = differentiate(
            sp.log(Member(self.roots, k) / (Member(self.roots, k) - Member(self.roots, j))), variable
        )
        return value * (sp.Sum(growth, (k, 1, j - 1)) + sp.Sum(growth, (k, j + 1, self.count)))

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(Member(symbol, index("j")), self._weight(index("j")))]

    def for_code(self) -> Definition:
        return Listed(sp.Tuple(*(self._weight(sp.Integer(j + 1)) for j in range(self.count))))


@dataclass(frozen=True)
class Family:
    """`count` roots. `symbol` is their family, or the root itself if it is alone and has a definition of its own."""

    symbol: sp.Expr
    count: int
    is_listed: bool = True
    is_simple: bool = True

    def members(self) -> list[sp.Expr]:
        return [Member(self.symbol, i + 1) if self.is_listed else self.symbol for i in range(self.count)]

    def total(self, term: Term, name: str = "i") -> sp.Expr:
        if self.count < 2:
            return sp.Add(*map(term, self.members()))
        return sp.Sum(term(Member(self.symbol, index(name))), (index(name), 1, self.count))

    def product(self, term: Term, name: str = "i") -> sp.Expr:
        if self.count < 2:
            return sp.Mul(*map(term, self.members()))
        return sp.Product(term(Member(self.symbol, index(name))), (index(name), 1, self.count))

    def lagrange(self, term: Term) -> sp.Expr:
        """Σⱼ term(xⱼ)·∏ xₖ/(xₖ − xⱼ) over k ≠ j: the value at 0 of the polynomial that interpolates the term."""
        if not self.is_simple:
            raise NoClosedFormError("this formula needs distinct roots, and some repeat; the numeric query still works")
        if self.count < 2:
            return self.total(term)
        weights = Defined("L" if self.symbol.name == "eta" else "K", LagrangeWeights(self.symbol, self.count))
        return self.total(lambda x: term(x) * Member(weights, index("j")), "j")

    def series(self, terms: int, sign: int, power: int) -> Jet:
        """∏(1 + sign·s/x)^power at s = 0, from the sums of the powers of 1/x, by Newton's identities."""
        sums = [-power * (-sign) ** k * self.total(lambda x, k=k: x**-k) for k in range(1, terms)]  # type: ignore[misc]
        found = [sp.S.One]
        for k in range(1, terms):
            found.append(sp.Add(*(sums[j] * found[k - 1 - j] for j in range(k))) / k)
        return Jet(found)
