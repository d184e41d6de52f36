"""The number of tasks in a GI/G/1 queue, by the distributional Little's law."""

from __future__ import annotations

import math

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import Phrase, substitute
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, t
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.infinite_moments import finite_case
from symq.renewal.factors import Time, Weights
from symq.renewal.laws.times import QueueTime, Sojourn, Waiting
from symq.renewal.solution import Solution
from symq.results import Result, Solved

PLACES = ("system", "waiting")


class QueueLength(Result[Solution], DiscreteLaw):
    """See `GIG1.queue_length`."""

    queue: Solved[Solution]
    counting: str

    def __init__(self, queue: Solved[Solution], counting: str) -> None:
        super().__init__(queue=queue, counting=counting)

    def _call(self) -> str:
        return f"queue_length(counting={self.counting!r})"

    def _words(self) -> Phrase:
        return [f"the number of tasks {'' if self._time.served else 'waiting '}in "]

    @property
    def _time(self) -> Time:
        return Time(idle=False, served=self.counting == "system")

    def _stay(self) -> QueueTime:
        return self._shared(Sojourn if self._time.served else Waiting)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.Integer(int(self._stay().facts.support()[1] != 0)) if self._core.never_waits() else sp.oo

    def _sum(self, weights: Weights) -> acb:
        return self._core.factors().weighted_tails(self._time, weights)

    @per_precision
    def _sf(self, count: int) -> arb:
        if count == 0 and self._time.served:
            return self._core.service.facts.moment(1) / self._core.arrival.facts.moment(1)
        return self._sum(Weights(count)).real

    def _pmf(self, count: int) -> arb:
        return (self._sf(count - 1) if count else 1) - self._sf(count)

    def _pgf(self, point: acb) -> acb:
        return 1 - (1 - point) * self._sum(Weights(0, point, 1))

    @per_precision
    def _moment(self, order: int) -> arb:
        if self._stay().facts.moment(order) == arb.pos_inf():
            return arb.pos_inf()
        # E[N(N − 1)…(N − j + 1)] is j! times the sum of C(n, j − 1)·P(N > n).
        higher = [math.factorial(j) * self._sum(Weights(j - 1, 1, j)).real for j in range(2, order + 1)]
        return raw_moment([arb(1), self._stay().facts.moment(1) / self._core.arrival.facts.moment(1), *higher])

    def _pgf_formula(self) -> Formula:
        expr, steps = self._core.formulas().length_pgf(self._time)
        return self._formula(expr, steps=steps)

    def _sf_formula(self) -> Formula:
        expr, steps = self._core.formulas().length_tail(self._time)
        return self._formula(expr, steps=steps)

    def _tail_formula(self) -> Formula | None:
        if (excess := self._core.service.facts.heavy_excess()) is not None and not excess.has(sp.exp, sp.log):
            period, stay = self._core.arrival.symbolic.mean().expr, self._stay().symbolic.tail()
            step = Step(
                "With a power tail, a long queue holds the arrivals during one long wait, at their mean rate.",
                equation(call("tail_N", n), call(stay.name.func.__name__, n * Expectation(sp.Symbol("A")))),
            )
            return self._formula(substitute(stay.expr, {t: n * finite_case(period)[0]}), steps=[*stay.steps, step])
        if self._core.formulas().has_one_pole():
            return None
        expr, steps = self._core.formulas().count_tail(self._time)
        return self._formula(expr, steps=steps)

    def _pmf_formula(self) -> Formula:
        expr, steps = self._core.formulas().length_pmf(self._time)
        return self._formula(expr, steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        if order > 1:
            if not self._core.formulas().has_regular_pgf():
                raise self._no_closed_form("higher moments")
            expr, steps = self._core.from_moments(lambda formulas: formulas.length_moment(self._time, order))
            return self._formula(self._stay().where_finite(order, expr), steps=steps)
        expr, steps = self._core.from_moments(lambda formulas: formulas.mean_length(self._time))
        return self._formula(self._stay().where_finite(1, expr), steps=steps)
