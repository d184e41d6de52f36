"""The M/G/1 queue with K places, from the chain of the lengths that departures leave behind."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import differentiate, substitute
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, s
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite
from symq.laws.poisson_input import arrivals_during
from symq.numeric.limits import check_limit
from symq.stations.laws import LevelCount, Levels
from symq.stations.station import MeanTime, StationTheory, computed

_FORMULA_PLACES = 5


def _chances(arrivals: Sequence[Any], load: Any) -> list[Any]:
    """The chances of the lengths 0, …, K, from those of 0, …, K − 1 arrivals in a service.

    The lengths left behind are in the proportions of the unlimited queue's, whose generating function is A(z)/R(z)
    for R(z) = (A(z) − z)/(1 − z).
    """
    divisor = [total - int(k > 0) for k, total in enumerate(itertools.accumulate(arrivals))]
    left = list(Jet(arrivals) / Jet(divisor))
    cycle = 1 + load * sum(left)
    return [*(weight / cycle for weight in left), 1 - sum(left) / cycle]


class FiniteRoom(StationTheory):
    """Any order of service that does not look at the work, or interrupt it, has these lengths and mean times."""

    def steps(self) -> list[Step]:
        rule = equation(call("p_N", n), call("pi", n) / (call("pi", 0) + sp.Symbol("rho")))
        words = "Solve for the lengths π that departures leave behind, from the chances a of the arrivals in a service."
        return [Step(words), Step("Those are the lengths that admitted tasks see.", rule)]

    @per_precision
    def levels(self) -> Levels:
        places = int(self.capacity)
        check_limit("order", places // 10, f"capacity: a chain of {places} places")
        arrivals = arrivals_during(self.service.facts, real_ball(self.rate()), places)
        return Levels([acb(x).real for x in _chances(list(map(acb, arrivals)), acb(real_ball(self.load())))])

    @derived
    def _formulas(self) -> list[sp.Expr]:
        if not (self.capacity.is_Integer and self.capacity <= _FORMULA_PLACES):
            raise NoClosedFormError(f"with a general service, formulas are written for up to {_FORMULA_PLACES} places")
        derivative, arrivals = self.service.symbolic.lst().expr, []
        for k in range(self.capacity):
            chance = substitute(derivative, {s: self.rate()}) * (-self.rate()) ** k / sp.factorial(k)
            arrivals.append(named(f"a{k}", chance, positive=True))
            derivative = differentiate(derivative, s)
        return [tidy_if_shorter(x) for x in _chances(arrivals, self.load())]

    def share(self, first: int, last: int) -> arb:
        return sum(self.levels().head[first : last + 1], start=arb(0))

    def mean_wait(self) -> arb:
        waiting = sum(k * chance for k, chance in enumerate(self.levels().head[1:]))
        return waiting / (real_ball(self.rate()) * self.share(0, int(self.capacity) - 1))

    def blocking_probability(self) -> sp.Expr:
        if self.free_symbols:
            return self._formulas()[-1]
        return computed("B", "the chance of a full queue", self, "share", int(self.capacity), int(self.capacity))

    def wait_probability(self) -> sp.Expr:
        if self.free_symbols:
            return tidy_if_shorter(sp.Add(*self._formulas()[1:-1]))
        return computed("C", "the chance of a busy server and a free place", self, "share", 1, int(self.capacity) - 1)

    def waiting(self) -> ContinuousLaw:
        if self.free_symbols:
            return MeanTime(tidy_if_shorter(self.length("waiting").symbolic.mean().expr / self.throughput()))
        return MeanTime(computed("w", "the mean wait, by Little's law", self, "mean_wait"))

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return MeanTime(self.mean_sojourn(work))

    def length(self, counting: str) -> DiscreteLaw:
        if not self.free_symbols:
            return LevelCount(self, counting)
        empty, alone, *others = self._formulas()
        return Finite([empty, alone, *others] if counting == "system" else [empty + alone, *others])
