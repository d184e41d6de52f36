"""The FCFS queue with Poisson arrivals and any service, composed from simpler laws."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import substitute
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, z
from symq.algebra.taylor import taylor_balls
from symq.laws import identities
from symq.laws.combinations import GeometricSum, Residual
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.facts import TimeFacts
from symq.laws.sums import moments_of_sum
from symq.numeric.limits import check_limit

_LAMBDA = sp.Symbol("lambda")


def pollaczek_khinchine(node: str = "", point: sp.Expr = s) -> Step:
    """The sojourn time of M/G/1. `node` is the subscript of its quantities."""
    load, rate, service = sp.Symbol(f"rho{node}"), sp.Symbol(f"lambda{node}"), call(f"B{node}*", point)
    return Step(
        "Poisson arrivals find a geometric number of residual services of work, where B* is the transform of a "
        "service. This is the formula of Pollaczek and Khinchine.",
        equation(call(f"T{node}*", point), (1 - load) * point * service / (point - rate + rate * service)),
    )


POLLACZEK_KHINCHINE = pollaczek_khinchine()


class GeneralSojourn(ContinuousLaw):
    """The sojourn time in a stable FCFS M/G/1 queue."""

    _symbol = "T"
    arrival: sp.Expr
    service: ContinuousLaw

    def __init__(self, arrival: sp.Expr, service: ContinuousLaw) -> None:
        super().__init__(arrival=arrival, service=service)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.service._support()[0], sp.oo

    @derived
    def _wait(self) -> ContinuousLaw:
        return GeometricSum(self.arrival * self.service.symbolic.mean().expr, Residual(self.service))

    @derived
    def _whole(self) -> TimeFacts:
        return (self._wait() + self.service).facts

    def _lst_formula(self) -> Formula:
        # Lowest terms remove the singularity at 0 from a rational transform, and the nested fraction from any other.
        transform = tidy(self._wait().symbolic.lst().expr * self.service.symbolic.lst().expr)
        return self._formula(transform, steps=[POLLACZEK_KHINCHINE])

    def _moment_formula(self, order: int) -> Formula:
        parts = [[law.symbolic.moment(k).expr for k in range(order + 1)] for law in (self._wait(), self.service)]
        moment = sp.oo if parts[0][-1] is sp.oo else tidy_if_shorter(moments_of_sum(*parts)[-1])
        return self._formula(moment, steps=[POLLACZEK_KHINCHINE])

    def _lst(self, point: acb) -> acb:
        return self._whole().transform(point)

    def _moment(self, order: int) -> arb:
        return self._whole().moment(order)


class GeneralLength(DiscreteLaw):
    """The length of a queue whose tasks leave in order. Each leaves behind the Poisson arrivals in its `time`.

    Their rate is `arrival`, by default that of a `GeneralSojourn`.
    """

    time: ContinuousLaw
    arrival: sp.Expr

    def __init__(self, time: Any, arrival: sp.Expr | None = None) -> None:
        super().__init__(time=time, arrival=time.arrival if arrival is None else arrival)

    def _pgf_formula(self) -> Formula:
        transform = self.time.symbolic.lst()
        rule = equation(call("P_N", z), call("T*", _LAMBDA * (1 - z)))
        steps = [*transform.steps, Step("A task leaves behind those that arrived in its time there.", rule)]
        return self._formula(tidy_if_shorter(substitute(transform.expr, {s: self.arrival * (1 - z)})), steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        factorial = [self.arrival**j * self.time.symbolic.moment(j).expr for j in range(order + 1)]
        raw = sp.oo if sp.oo in factorial else raw_moment(factorial)
        steps = [*self.time.symbolic.mean().steps, *identities.poisson_count("T", _LAMBDA, order)]
        return self._formula(tidy_if_shorter(raw), steps=steps)

    def _moment(self, order: int) -> arb:
        if self.time.facts.moment(order) == arb.pos_inf():
            return arb.pos_inf()
        rate = real_ball(self.arrival)
        return raw_moment([arb(1), *(rate**j * self.time.facts.moment(j) for j in range(1, order + 1))])

    def _pgf(self, point: acb) -> acb:
        return self.time.facts.transform(real_ball(self.arrival) * (1 - point))

    @per_precision
    def _masses(self, terms: int) -> list[arb]:
        if isinstance(self.time, GeneralSojourn):  # its formula is small, and FLINT expands it faster
            check_limit("terms", terms, f"a series of {terms} probabilities")
            return [mass.real for mass in taylor_balls(self.symbolic.pgf().expr, z, terms)]
        return arrivals_during(self.time.facts, real_ball(self.arrival), terms)

    def _pmf(self, count: int) -> arb:
        return self._masses(2 ** max(4, count.bit_length()))[count]


def arrivals_during(time: TimeFacts, rate: arb, terms: int) -> list[arb]:
    """The chances of 0, 1, … Poisson arrivals in a time."""
    check_limit("terms", terms, f"a series of {terms} probabilities")
    return [acb(x).real * (-rate) ** k for k, x in enumerate(time.series(acb(rate), terms))]
