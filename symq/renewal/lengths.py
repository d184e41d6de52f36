"""The number of tasks in a GI/G/1 queue, by the distributional Little's law."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.definitions import inline
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.renewal.factors import Time, Weights
from symq.renewal.formulas import neat
from symq.renewal.times import QueueTime

if TYPE_CHECKING:
    from symq.renewal.queue import GIG1

PLACES = ("system", "waiting")


class QueueLength(DiscreteLaw):
    """See `GIG1.queue_length`."""

    queue: GIG1
    counting: str

    def __init__(self, queue: GIG1, counting: str) -> None:
        super().__init__(queue=queue, counting=counting)

    def _as_call(self) -> str:
        return f"{self.queue._as_call()}.queue_length(counting={self.counting!r})"

    def _phrase(self) -> list[Any]:
        return [f"the number of tasks {'' if self._time.served else 'waiting '}in ", *self.queue._phrase()]

    @property
    def _time(self) -> Time:
        return Time(idle=False, served=self.counting == "system")

    def _stay(self) -> QueueTime:
        return self.queue.sojourn() if self._time.served else self.queue.waiting()

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.Integer(int(self._stay()._support()[1] != 0)) if self.queue._never_waits() else sp.oo

    def _sum(self, weights: Weights) -> acb:
        return self.queue._factors().weighted_tails(self._time, weights)

    @per_precision
    def _sf(self, count: int) -> arb:
        if count == 0 and self._time.served:
            return self.queue.service._moment(1) / self.queue.arrival._moment(1)
        return self._sum(Weights(count)).real

    def _cdf(self, count: int) -> arb:
        return 1 - self._sf(count)

    def _pmf(self, count: int) -> arb:
        return (self._sf(count - 1) if count else 1) - self._sf(count)

    def _pgf(self, point: acb) -> acb:
        return 1 - (1 - point) * self._sum(Weights(0, point, 1))

    @per_precision
    def _moment(self, order: int) -> arb:
        if self._stay()._moment(order) == arb.pos_inf():
            return arb.pos_inf()
        # E[N(N − 1)…(N − j + 1)] is j! times the sum of C(n, j − 1)·P(N > n).
        higher = [math.factorial(j) * self._sum(Weights(j - 1, 1, j)).real for j in range(2, order + 1)]
        return raw_moment([arb(1), self._stay()._moment(1) / self.queue.arrival._moment(1), *higher])

    def _pgf_formula(self) -> Formula:
        expr, steps = self.queue._formulas().length_pgf(self._time)
        return self._formula(expr, steps=steps)

    def _sf_formula(self) -> Formula:
        expr, steps = self.queue._formulas().length_tail(self._time)
        return self._formula(expr, steps=steps)

    def _cdf_formula(self) -> Formula:
        return 1 - self.symbolic.sf()

    def _pmf_formula(self) -> Formula:
        expr, steps = self.queue._formulas().length_pmf(self._time)
        return self._formula(expr, steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        if order > 1:
            if not self.queue._formulas().has_regular_pgf():
                raise self._no_closed_form("higher moments")
            moment = super()._moment_formula(order)
            return moment.replace(expr=neat(inline(moment.expr)))
        expr, steps = self.queue._formulas().mean_length(self._time)
        return self._formula(expr, steps=steps)
