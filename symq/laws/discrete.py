"""Laws of a count."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.assignment import Condition
from symq.algebra.decide import compare, positive
from symq.algebra.defined import Defined, substitute
from symq.algebra.definitions import inline
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric, derived, per_precision
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import equation, index, n, z
from symq.algebra.taylor import taylor
from symq.laws import identities
from symq.laws.law import Law
from symq.laws.quantiles import least_count
from symq.laws.symbolic import DiscreteQueries
from symq.numeric.exact import shown
from symq.numeric.kinds import Numbers, Scalars
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved


def raw_moment(factorial_moments: Sequence[Any]) -> Any:
    """E[Xᵏ] from E[X(X−1)…(X−j+1)] for j = 0, …, k. Works on balls and on exact values."""
    order = len(factorial_moments) - 1
    return sum(int(stirling(order, j)) * moment for j, moment in enumerate(factorial_moments))


class DiscreteLaw(Law):
    """The law of a count 0, 1, 2, ….

    >>> N = sq.BatchQueue(1, 2).queue_length()
    >>> N.pmf([0, 1, 2]), N.mean(), N.quantile(0.75)
    (array([0.5  , 0.25 , 0.125]), 1.0, 1.0)

    A subclass gives `_pmf` or `_pmf_formula`, and `_pgf` and `_moment` or `_pgf_formula`. It should give `_sf` too,
    since the default adds up the probabilities and subtracts them from 1.
    """

    _symbol = "N"
    _quantity = "number of tasks"

    @property
    @derived
    def symbolic(self) -> DiscreteQueries:
        """The same queries, giving Formulas.

        >>> sq.BatchQueue(1, 2).queue_length().symbolic.pgf()
        P_N(z) = 1/(2 - z)
        """
        return DiscreteQueries(self)

    def pmf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """P(X = x).

        >>> sq.BatchQueue(1, 2).queue_length().pmf([0, 1, 2])
        array([0.5  , 0.25 , 0.125])
        """
        return self._at_points("pmf", x, dps)

    def pgf(self, z: Numbers, dps: int | None = None) -> Scalars:
        """The generating function E[z^X] at a real or complex z, continued analytically beyond its disk.

        >>> sq.BatchQueue(1, 2).queue_length().pgf("1/2", dps=5)
        0.66667
        """
        return self._at_points("pgf", z, dps, name="z", real=False)

    # The symbolic side.

    def _pgf_formula(self) -> Formula:
        raise self._no_closed_form("generating function")

    def _pmf_formula(self) -> Formula:
        raise self._no_closed_form("probabilities")

    def _summed(self, query: str) -> Formula:
        pmf, count = self.symbolic.pmf(), index("m", nonnegative=True)
        term, (low, high) = inline(pmf.expr, n), self._support()
        if not any(n in x.parameters for x in term.atoms(Defined)):
            total = sp.Sum(term.xreplace({n: count}), (count, 0, n))
        elif high.is_Integer:  # a side definition cannot depend on the index of a sum, so the terms are listed
            check_limit("order", int(high), f"a formula of {high} terms")
            masses = {k: substitute(term, {n: sp.Integer(k)}) for k in range(int(low), int(high) + 1)}
            total = sp.Add(*(mass * sp.Heaviside(n - k, 1) for k, mass in masses.items()))
        else:
            raise self._no_closed_form("distribution function")
        return self._formula(total if query == "cdf" else 1 - total, steps=pmf.steps)

    def _quantile_formula(self, p: sp.Expr) -> Formula:
        raise self._no_closed_form("quantile")

    def _moment_formula(self, order: int) -> Formula:
        pgf = self.symbolic.pgf()
        series = taylor(pgf.expr, z, order + 1, sp.S.One)
        moment = tidy(raw_moment([math.factorial(j) * coefficient for j, coefficient in enumerate(series)]))
        return self._formula(moment, steps=[*pgf.steps, identities.factorial_moments(self._symbol, order)])

    # The numeric side.

    def _pgf(self, point: acb) -> acb:
        return ball(self.symbolic.pgf().expr, {z: point})

    def _pmf(self, count: int) -> arb:
        return real_ball(self.symbolic.pmf().expr, {n: sp.Integer(count)})

    @per_precision
    def _partial_sums(self) -> list[arb]:
        return [self._pmf(0)]

    def _mass(self, query: str, count: int) -> arb:
        check_limit("terms", count, f"a sum of {shown(count)} probabilities")
        sums = self._partial_sums()
        while len(sums) <= count:
            sums.append(sums[-1] + self._pmf(len(sums)))
        return sums[count] if query == "cdf" else 1 - sums[count]

    def _inside(self, query: str, point: sp.Expr) -> arb:
        count = int(point // 1) if point.is_Rational else real_ball(point).floor().unique_fmpz()
        if count is None:
            raise Unresolved("the point may be a whole number")
        return arb(0) if query == "pmf" and point != int(count) else getattr(self, f"_{query}")(int(count))

    def _value(self, query: str, point: sp.Expr) -> Any:
        if query != "pgf":
            return super()._value(query, point)
        if point in (0, 1):
            return arb(1) if point == 1 else super()._value("pmf", point)
        return self._transform_value(self._pgf, self.symbolic.pgf, z, point)

    def _quantile(self, p: sp.Expr) -> arb:
        return arb(least_count(self.facts, p))


class Geometric(DiscreteLaw):
    """P(N = n) = (1 − ρ)ρⁿ. `source` is the model that ρ comes from, whose conditions then hold here too."""

    ratio: sp.Expr

    def __init__(self, ratio: Any, source: Parametric | None = None) -> None:
        super().__init__(source=source, ratio=positive(ratio, "ratio", or_zero=True))

    def _conditions(self) -> list[Condition]:
        return [Condition(1 - self.ratio, "the ratio of a geometric law must be below 1")]

    def _stated(self) -> dict[str, Any]:
        return {"ratio": self.ratio}

    def _result(self, expr: sp.Expr) -> Formula:
        step = Step("The law is geometric.", equation(sp.Function("p_N")(n), (1 - self.ratio) * self.ratio**n))
        return self._formula(expr, steps=[step])

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.S.Zero if self.ratio == 0 else sp.oo

    def _pgf_formula(self) -> Formula:
        return self._result(tidy((1 - self.ratio) / (1 - self.ratio * z)))

    def _pmf_formula(self) -> Formula:
        return self._result((1 - self.ratio) * self.ratio**n)

    def _sf_formula(self) -> Formula:
        return self._result(self.ratio ** (n + 1))

    def _quantile_formula(self, p: sp.Expr) -> Formula:
        return self._result(sp.oo if p == 1 else sp.Max(0, sp.ceiling(sp.log(1 - p) / sp.log(self.ratio)) - 1))

    def _sf(self, count: int) -> arb:
        return (ball(self.ratio) ** (count + 1)).real

    def _moment(self, order: int) -> arb:
        mean = ball(self.ratio / (1 - self.ratio))
        return raw_moment([math.factorial(j) * mean**j for j in range(order + 1)]).real


class Finite(DiscreteLaw):
    """A law on 0, …, m, in proportion to exact weights. `source` is as for `Geometric`."""

    weights: tuple[sp.Expr, ...]

    def __init__(self, weights: Sequence[Any], source: Parametric | None = None) -> None:
        exact = tuple(positive(weight, f"weights[{i}]", or_zero=True) for i, weight in enumerate(weights))
        positive(sp.Add(*exact), "the sum of the weights")
        super().__init__(source=source, weights=exact)

    def _stated(self) -> dict[str, Any]:
        return {"weights": list(self.weights)}

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        possible = [sp.Integer(count) for count, weight in enumerate(self.weights) if weight != 0]
        return possible[0], possible[-1]

    @derived
    def _total(self) -> sp.Expr:
        return sp.Add(*self.weights)

    def _share(self, weight: sp.Expr) -> Formula:
        step = conclusion("The probabilities are in proportion to their weights.")
        return self._formula(weight / self._total(), steps=[step])

    def _pgf_formula(self) -> Formula:
        return self._share(sp.Add(*(weight * z**count for count, weight in enumerate(self.weights))))

    def _pmf_formula(self) -> Formula:
        return self._share(sp.Add(*(weight * sp.KroneckerDelta(n, k) for k, weight in enumerate(self.weights))))

    def _moment_formula(self, order: int) -> Formula:
        return self._share(sp.Add(*(weight * count**order for count, weight in enumerate(self.weights))))

    def _pmf(self, count: int) -> arb:
        return real_ball(self.weights[count] / self._total()) if compare(self.weights[count], sp.S.Zero) else arb(0)

    def _sf(self, count: int) -> arb:
        return real_ball(sp.Add(*self.weights[count + 1 :]) / self._total())

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._formula_is_zero(query, *at)
