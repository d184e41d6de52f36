"""Families of roots as side definitions, and sums and products over their members."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_series

from symq.algebra.defined import Defined, Definition, Member, Phrase, differentiate
from symq.algebra.definitions import Implicit, Listed, Roots, listing
from symq.algebra.evaluate import Evaluator, series_coefficients
from symq.algebra.field import Field
from symq.algebra.jets import Jet
from symq.algebra.symbols import UNKNOWN, equation, index
from symq.errors import NoClosedFormError
from symq.numeric.analytic_roots import right_roots
from symq.numeric.precision import series_length
from symq.numeric.roots import least_roots, merge_clusters, polynomial_roots

Term = Callable[[sp.Expr], sp.Expr]


def over_positions(kind: type, term: Term, counter: sp.Symbol, count: int, written_out: int = 1) -> sp.Expr:
    """The Sum or Product of a term over the positions 1, …, count. Up to `written_out` terms are written out."""
    if count > written_out:
        return kind(term(counter), (counter, 1, count))
    return (sp.Add if kind is sp.Sum else sp.Mul)(*(term(sp.Integer(i + 1)) for i in range(count)))


def over_others(factor: sp.Expr, counter: sp.Symbol, skipped: sp.Expr, count: int) -> sp.Expr:
    """The product over all positions but one."""
    return sp.Product(factor, (counter, 1, skipped - 1)) * sp.Product(factor, (counter, skipped + 1, count))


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
class LeastRoots(Implicit):
    """The symbol is the family of the `count` roots of least modulus of the rational equation `zero` = 0."""

    count: int

    def solve(self, evaluate: Evaluator) -> list[acb]:
        # Denominators are cleared before the values go in, so that a rate of 0 leaves a root at 0 and none is lost.
        cleared = self.cleared()
        numeric = evaluate.exactly(cleared)
        exact = Field(numeric, UNKNOWN)(numeric).univariate(UNKNOWN)
        polynomial = evaluate.polynomial(cleared, UNKNOWN) if exact is None else exact
        return least_roots(polynomial_roots(polynomial), self.count)

    def describe(self, symbol: Defined) -> Phrase:
        constant, varying = self.zero.as_independent(UNKNOWN, as_Add=True)
        words = " is the root of least modulus of " if self.count == 1 else " are the roots of least modulus of "
        return [*listing(symbol, self.count), words, equation(varying.xreplace({UNKNOWN: symbol}), -constant)]

    def for_code(self) -> Definition:
        return Roots(self.cleared(), self.count, "disk")


@dataclass(frozen=True)
class AtEachRoot(Definition):
    """The symbol is the family of the values of `expr` for UNKNOWN = 1, …, `count`, the position of a root."""

    expr: sp.Expr
    count: int

    def solve(self, evaluate: Evaluator) -> list[acb]:
        return [evaluate(self._at(sp.Integer(i + 1))) for i in range(self.count)]

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        return differentiate(self._at(value.args[1]), variable)

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(Member(symbol, index("i")), self._at(index("i")))]

    def for_code(self) -> Definition:
        return Listed(sp.Tuple(*(self._at(sp.Integer(i + 1)) for i in range(self.count))))

    def _at(self, position: sp.Expr) -> sp.Expr:
        return self.expr.xreplace({UNKNOWN: position})


@dataclass(frozen=True)
class LagrangeWeights(Definition):
    """The symbol is the family Lⱼ = ∏ xₖ/(xₖ − xⱼ) over k ≠ j, for a family of distinct `roots`."""

    roots: sp.Expr
    count: int

    def _weight(self, j: sp.Expr) -> sp.Expr:
        k = index("k")
        return over_others(Member(self.roots, k) / (Member(self.roots, k) - Member(self.roots, j)), k, j, self.count)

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
class RootFamily:
    """`count` roots. `symbol` is their family, or the root itself if it is alone and has a definition of its own."""

    symbol: sp.Expr
    count: int
    is_listed: bool = True
    is_simple: bool = True

    def member(self, position: sp.Expr | int) -> sp.Expr:
        return Member(self.symbol, position) if self.is_listed else self.symbol

    def members(self) -> list[sp.Expr]:
        return [self.member(i + 1) for i in range(self.count)]

    def total(self, term: Term, name: str = "i") -> sp.Expr:
        return over_positions(sp.Sum, lambda i: term(self.member(i)), index(name), self.count)

    def product(self, term: Term, name: str = "i") -> sp.Expr:
        return over_positions(sp.Product, lambda i: term(self.member(i)), index(name), self.count)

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
