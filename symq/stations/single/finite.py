"""The M/G/1 queue with K places, from the chain of the lengths that departures leave behind."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import computed
from symq.algebra.defined import differentiate, substitute
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, n, s
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite
from symq.laws.poisson_input import arrivals_during
from symq.numeric.limits import check_limit
from symq.stations.laws import LevelCount, Levels
from symq.stations.parts import kept, part
from symq.stations.station import MeanTime, StationTheory

_FORMULA_PLACES = 5


def _left_behind(arrivals: Sequence[Any]) -> list[Any]:
    """The lengths 0, …, K − 1 that departures leave, in proportion, from the chances of so many arrivals in a service.

    They are as in the unlimited queue, whose generating function is A(z)/R(z) for R(z) = (A(z) − z)/(1 − z).
    """
    divisor = [total - int(k > 0) for k, total in enumerate(itertools.accumulate(arrivals))]
    return list(Jet(arrivals) / Jet(divisor))


def _chances(left: Sequence[Any], load: Any) -> list[Any]:
    """Those of the lengths 0, …, K, from the chances of the lengths that departures leave."""
    return [*(chance / (left[0] + load) for chance in left), 1 - 1 / (left[0] + load)]


class ListedLength(Finite):
    """A length whose few chances are formulas that sum to 1. `derivation` holds the steps that lead to them."""

    derivation: tuple[Step, ...]

    def __init__(self, weights: Sequence[sp.Expr], derivation: Sequence[Step]) -> None:
        DiscreteLaw.__init__(self, weights=tuple(weights), derivation=tuple(derivation))

    def _total(self) -> sp.Expr:
        return sp.S.One

    def _share(self, weight: sp.Expr) -> Formula:
        return self._formula(weight, steps=self.derivation)

    def _pmf_formula(self) -> Formula:
        return self._share(sp.Piecewise(*((x, sp.Eq(n, k)) for k, x in enumerate(self.weights)), (0, True)))


class FiniteRoom(StationTheory):
    """Any order of service that does not look at the work, or interrupt it, has these lengths and mean times."""

    def steps(self) -> list[Step]:
        k, lam, last = index("k"), sp.Symbol("lambda"), sp.Symbol("K") - 1
        chance = equation(call("a", k), (-lam) ** k * sp.Derivative(call("B*", lam), (lam, k)) / sp.factorial(k))
        earlier = sp.Sum(call("pi", k) * call("a", n + 1 - k), (k, 1, n + 1))
        return [
            Step("A service brings k arrivals with the chance a(k).", chance),
            Step(
                "The lengths that departures leave have the chances π, which balance for each n below K − 1.",
                equation(call("pi", n), call("pi", 0) * call("a", n) + earlier),
                equation(sp.Sum(call("pi", n), (n, 0, last)), 1),
            ),
            Step(
                "Those are the lengths that admitted tasks see, and Poisson arrivals see the time averages.",
                equation(call("p_N", n), call("pi", n) / (call("pi", 0) + sp.Symbol("rho"))),
            ),
        ]

    def share_steps(self, share: str) -> list[Step]:
        last = sp.Symbol("K") - 1
        words, value = {
            "wait": (
                "An arrival waits if it finds the server busy, and a place.",
                sp.Sum(call("p_N", n), (n, 1, last)),
            ),
            "block": ("The other arrivals are turned away.", 1 - sp.Sum(call("p_N", n), (n, 0, last))),
        }[share]
        return [*self.steps(), Step(words, equation(sp.Symbol(f"p_{share}"), value))]

    @per_precision
    def levels(self) -> Levels:
        places = int(self.capacity)
        check_limit("order", places // 10, f"capacity: a chain of {places} places")
        arrivals = arrivals_during(self.service.facts, real_ball(self.rate()), places)
        left = [acb(x).real for x in _left_behind(list(map(acb, arrivals)))]
        total = sum(left)
        return Levels(_chances([x / total for x in left], real_ball(self.load())))

    @derived
    def _formulas(self) -> list[sp.Expr]:
        if not (self.capacity.is_Integer and self.capacity <= _FORMULA_PLACES):
            raise NoClosedFormError(f"with a general service, formulas are written for up to {_FORMULA_PLACES} places")
        derivative, arrivals = self.service.symbolic.lst().expr, []
        for k in range(self.capacity):
            chance = substitute(derivative, {s: self.rate()}) * (-self.rate()) ** k / sp.factorial(k)
            arrivals.append(named(f"a{k}", chance, positive=True))
            derivative = differentiate(derivative, s)
        weights = [tidy_if_shorter(sp.S(x)) for x in _left_behind(arrivals)]
        empty = kept("pi0", tidy_if_shorter(1 / sp.Add(*weights)))
        return _chances([empty, *(kept(f"pi{k}", empty * x) for k, x in enumerate(weights[1:], 1))], self.load())

    def _mean_line(self) -> sp.Expr:
        return sp.together(sp.Add(*(k * x for k, x in enumerate(self._formulas()[1:-1])))) + (
            self.capacity - 1
        ) * self.named_share("block")

    def empty_probability(self) -> sp.Expr:
        return self._formulas()[0] if self.free_symbols else super().empty_probability()

    def share_ball(self, first: int, last: int) -> arb:
        return sum(self.levels().head[first : last + 1], start=arb(0))

    def mean_wait(self) -> arb:
        waiting = sum(k * chance for k, chance in enumerate(self.levels().head[1:]))
        return waiting / (real_ball(self.rate()) * self.share_ball(0, int(self.capacity) - 1))

    def blocking_probability(self) -> sp.Expr:
        if self.free_symbols:
            return self._formulas()[-1]
        return computed("B", "the chance of a full queue", self, "share_ball", int(self.capacity), int(self.capacity))

    def wait_probability(self) -> sp.Expr:
        if self.free_symbols:
            return 1 - self._formulas()[0] - self._formulas()[-1]
        return computed(
            "C", "the chance of a busy server and a free place", self, "share_ball", 1, int(self.capacity) - 1
        )

    def waiting(self) -> ContinuousLaw:
        line = sp.Sum((n - 1) * call("p_N", n), (n, 1, sp.Symbol("K")))
        rule = equation(Expectation(sp.Symbol("W")), line / (sp.Symbol("lambda") * (1 - sp.Symbol("p_block"))))
        steps = [*self.share_steps("block"), Step("Apply Little's law to the line.", rule)]
        if self.free_symbols:
            return MeanTime(part("L_q", self._mean_line()) / self.throughput(), steps)
        return MeanTime(computed("w", "the mean wait, by Little's law", self, "mean_wait"), steps)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return MeanTime(self.mean_sojourn(work), self.mean_sojourn_steps())

    def length(self, counting: str) -> DiscreteLaw:
        if not self.free_symbols:
            return LevelCount(self, counting)
        empty, alone, *others = self._formulas()
        return ListedLength([empty, alone, *others] if counting == "system" else [empty + alone, *others], self.steps())
