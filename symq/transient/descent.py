"""How far the free walk falls before a catastrophe or another exponential time, by Wiener–Hopf factorisation.

With K the largest fall, let r₁, …, r_K be the roots of least modulus of A(r) + D(1/r) = c + s. The depth has the
generating function ∏ (1 − rₖ)/(1 − rₖz). A geometric part with ratio β adds a root and the factor (1 − βz)/(1 − β).
The depth of the walk gives the passage times, and that of its mirror image is the stationary length.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb_mat, arb_poly, arb_series

from symq.algebra.decide import sign
from symq.algebra.defined import Defined, Member
from symq.algebra.definitions import root
from symq.algebra.evaluate import Evaluator, ball
from symq.algebra.field import Field
from symq.algebra.parametric import derived, per_precision
from symq.algebra.root_families import LeastRoots, over_others, over_positions
from symq.algebra.symbols import UNKNOWN
from symq.laws.busy_period import descent_formula
from symq.numeric.precision import Unresolved
from symq.numeric.roots import Clusters, least_roots, polynomial_roots
from symq.transient.counting import fresh
from symq.transient.walk import Walk


class Descent:
    """The depth in units of the walk's period. `escapes` says that the walk is known to drift upwards.

    `name` is that of the roots at s = 0.
    """

    def __init__(self, walk: Walk, name: str, *, escapes: bool = False) -> None:
        self.walk, self._name, self._escapes = walk.reduced(), name, escapes
        self.ratios = [ratio for _, ratio in self.walk.down.tails]
        self.count = len(self.walk.down.head) + len(self.ratios)

    def kernel(self, r: sp.Expr, s: sp.Expr = sp.S.Zero) -> sp.Expr:
        return self.walk.up(r) + self.walk.down(1 / r) - self.walk.clock - s

    @derived
    def drift(self) -> int | None:
        """The sign of the walk's mean step, if it is known."""
        return 1 if self._escapes else sign(sp.S(self.walk.up.tasks - self.walk.down.tasks))

    # Formulas.

    @derived
    def roots(self, s: sp.Expr = sp.S.Zero) -> Callable[[Any], sp.Expr]:
        """k ↦ rₖ."""
        walk, zero = self.walk, self.kernel(UNKNOWN, s)
        if self.count == 1 and s == 0 and (walk.resets or self.drift() is not None):
            certain = not walk.resets and self.drift() != 1
            return _constant(sp.S.One if certain else root(self._name, zero, sum(self.ratios), 1))
        if walk.falls == [1] and not walk.rises:
            return _constant(walk.down.total / (walk.clock + s))
        if walk.falls == walk.rises == [1]:
            lam, mu = walk.up.total, walk.down.total
            return _constant(sp.Min(1, mu / lam) if s == 0 else descent_formula(lam, mu, s + walk.catastrophe))
        family = Defined(self._name if s == 0 else "r", LeastRoots(zero, self.count))
        return lambda k: Member(family, k)

    def over_roots(self, kind: type, term: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """The Sum or Product of a function of each root at s = 0."""
        roots, k = self.roots(), fresh("k", self.walk.symbol_names)
        return over_positions(kind, lambda position: term(roots(position)), k, self.count, written_out=2)

    def renewals(self, z: sp.Expr) -> sp.Expr:
        """The generating function of the depth, without its constant factor."""
        return sp.Mul(*(1 - ratio * z for ratio in self.ratios)) / self.over_roots(sp.Product, lambda r: 1 - r * z)

    def expansion(self, function: Callable[[sp.Expr], sp.Expr], roots: Callable[[Any], sp.Expr]) -> sp.Expr:
        """Σ Cₖ·function(rₖ), where P(depth ≥ n) = Σ Cₖrₖⁿ for n ≥ 1. The roots must be distinct."""
        count, (k, l) = self.count, (fresh(name, self.walk.symbol_names) for name in "kl")

        def term(position: Any) -> sp.Expr:
            r = roots(position)
            geometric = sp.Mul(*((r - ratio) / (1 - ratio) for ratio in self.ratios))
            return sp.powsimp(function(r) * r ** (len(self.walk.down.head) - 1)) * geometric

        def share(position: Any, other: Any) -> sp.Expr:
            return (1 - roots(other)) / (roots(position) - roots(other))

        if count > 2:
            return sp.Sum(term(k) * over_others(share(k, l), l, k, count), (k, 1, count))
        return sp.Add(*(term(m) * (share(m, 3 - m) if count == 2 else 1) for m in range(1, count + 1)))

    # Digits.

    @derived
    def _cleared(self) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """The coefficients of the kernel's numerator and denominator."""
        kernel = Field(self.kernel(UNKNOWN), UNKNOWN)(self.kernel(UNKNOWN))
        top, bottom = ([x.expr() for x in y.coefficients(UNKNOWN)] for y in (kernel.numerator(), kernel.denominator()))
        return top, bottom

    @per_precision
    def _polynomials(self) -> list[acb_poly]:
        return [acb_poly([ball(x) for x in side]) for side in self._cleared()]

    @per_precision
    def _factor(self) -> arb_poly:
        """∏ (r − rₖ) at s = 0."""
        found = LeastRoots(self.kernel(UNKNOWN), self.count).solve(Evaluator({})) if self.count else []
        return arb_poly([x.real for x in acb_poly.from_roots(found).coeffs()])

    @per_precision
    def depth(self) -> Depth:
        return self._depth(self._factor().coeffs())

    def roots_at(self, s: acb) -> Clusters:
        """All the roots of the kernel. The `count` least are the rₖ."""
        top, bottom = self._polynomials()
        return polynomial_roots(top - s * bottom)

    def depth_at(self, s: acb) -> Depth:
        return self._depth(acb_poly.from_roots(least_roots(self.roots_at(s), self.count)).coeffs())

    def depth_series(self, terms: int) -> Depth:
        """As power series in s. The factorisation is lifted power by power, so its roots need not be distinct."""
        top, bottom = (arb_poly([x.real for x in side.coeffs()]) for side in self._polynomials())
        inner, outer, size = [self._factor()], [top // self._factor()], len(top)
        columns = [outer[0].left_shift(k) for k in range(self.count)]
        columns += [inner[0].left_shift(k) for k in range(size - self.count)]
        try:
            inverse = arb_mat([[column[row] for column in columns] for row in range(size)]).inv()
        except ZeroDivisionError as failure:
            raise Unresolved("the factors of the kernel are not apart") from failure
        for power in range(1, terms):
            rest = -sum((inner[k] * outer[power - k] for k in range(1, power)), bottom if power == 1 else arb_poly())
            solution = (inverse * arb_mat([[rest[row]] for row in range(size)])).entries()
            inner.append(arb_poly(solution[: self.count]))
            outer.append(arb_poly(solution[self.count :]))
        return self._depth([arb_series([part[k] for part in inner]) for k in range(self.count + 1)])

    def _depth(self, factor: Sequence[Any]) -> Depth:
        top = [sum(factor)]
        for ratio in (ball(ratio).real for ratio in self.ratios):
            top = _times(top, [1 / (1 - ratio), -ratio / (1 - ratio)])
        return Depth(top, factor[::-1])


@dataclass(frozen=True)
class Depth:
    """A rational generating function, by its coefficients. They may be balls or power series."""

    top: Sequence[Any]
    bottom: Sequence[Any]

    def __call__(self, z: Any) -> Any:
        try:
            return _horner(self.top, z) / _horner(self.bottom, z)
        except (ValueError, ZeroDivisionError) as failure:  # from a power series whose first ball holds zero
            raise Unresolved("the denominator of a generating function may vanish") from failure

    def tails(self) -> Depth:
        """The generating function of P(depth > n)."""
        gaps = (below - above for below, above in itertools.zip_longest(self.bottom, self.top, fillvalue=0))
        return Depth(list(itertools.accumulate(gaps))[:-1], self.bottom)

    def coefficient(self, power: int) -> Any:
        """By Bostan and Mori's halving, so that a far coefficient costs no more than its logarithm."""
        top, bottom = self.top, self.bottom
        while power:
            flipped = [-x if k % 2 else x for k, x in enumerate(bottom)]
            top, bottom, power = _times(top, flipped)[power % 2 :: 2], _times(bottom, flipped)[::2], power // 2
        return top[0] / bottom[0]


def _times(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    product = [0] * (len(first) + len(second) - 1)
    for (i, x), (j, y) in itertools.product(enumerate(first), enumerate(second)):
        product[i + j] += x * y
    return product


def _horner(coefficients: Sequence[Any], z: Any) -> Any:
    total = 0 * z
    for coefficient in reversed(coefficients):
        total = total * z + coefficient
    return total


def _constant(value: sp.Expr) -> Callable[[Any], sp.Expr]:
    return lambda _: value
