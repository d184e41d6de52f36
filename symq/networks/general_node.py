"""The M/G/1 queue, as the last node of a path: the Pollaczek–Khinchine formulas."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import substitute
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.series import taylor_balls
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, z
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.numeric.limits import check_limit

_B, _LAMBDA, _RHO = call("B*", s), sp.Symbol("lambda"), sp.Symbol("rho")

POLLACZEK_KHINCHINE = Step(
    "Tasks reach the general node in a Poisson stream, and the work that they find there is a geometric sum of "
    "residual services, with B* the transform of a service. Its output matters to no other node.",
    equation(call("T*", s), (1 - _RHO) * s * _B / (s - _LAMBDA + _LAMBDA * _B)),
)


def _transform(point: Any, arrival: Any, mean: Any, service: Any) -> Any:
    return (1 - arrival * mean) * point * service / (point - arrival + arrival * service)


def _moment(order: int, arrival: Any, service: Sequence[Any]) -> Any:
    """Takács's recurrence for the moments of the wait, from those of the service up to order + 1."""
    waits = [service[0]]
    for k in range(1, order + 1):
        earlier = sum(math.comb(k, j) * service[j + 1] / (j + 1) * waits[k - j] for j in range(1, k + 1))
        waits.append(arrival * earlier / (1 - arrival * service[1]))
    return sum(math.comb(order, j) * waits[j] * service[order - j] for j in range(order + 1))


class GeneralSojourn(ContinuousLaw):
    """The sojourn time in a stable FCFS M/G/1 queue."""

    _symbol = "T"
    arrival: sp.Expr
    service: ContinuousLaw

    def __init__(self, arrival: sp.Expr, service: ContinuousLaw) -> None:
        super().__init__(arrival=arrival, service=service)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.service._support()[0], sp.oo

    def _lst_formula(self) -> Formula:
        service = self.service.symbolic
        transform = _transform(s, self.arrival, service.mean().expr, service.lst().expr)
        # A rational transform loses its removable singularity at 0 when it is put in lowest terms.
        reduced = tidy(transform) if transform.is_rational_function(s) else transform
        return self._formula(reduced, steps=[POLLACZEK_KHINCHINE])

    def _moment_formula(self, order: int) -> Formula:
        service = [self.service.symbolic.moment(k).expr for k in range(order + 2)]
        moment = sp.oo if service[-1] is sp.oo else tidy_if_shorter(_moment(order, self.arrival, service))
        return self._formula(moment, steps=[POLLACZEK_KHINCHINE])

    def _lst(self, point: acb) -> acb:
        if point.is_zero():
            return acb(1)
        return _transform(point, real_ball(self.arrival), self.service._moment(1), self.service._lst(point))

    @per_precision
    def _moment(self, order: int) -> arb:
        service = [arb(1), *(self.service._moment(k) for k in range(1, order + 2))]
        return service[-1] if service[-1] == arb.pos_inf() else _moment(order, real_ball(self.arrival), service)


class GeneralLength(DiscreteLaw):
    """The length of that queue. A departing task leaves behind those that arrived in its sojourn."""

    time: GeneralSojourn

    def __init__(self, time: GeneralSojourn) -> None:
        super().__init__(time=time)

    def _pgf_formula(self) -> Formula:
        marked = self.time.arrival * (1 - z)
        rule = equation(call("P_N", z), call("T*", _LAMBDA * (1 - z)))
        steps = [POLLACZEK_KHINCHINE, Step("A task leaves behind those that arrived in its sojourn.", rule)]
        return self._formula(tidy_if_shorter(substitute(self.time.symbolic.lst().expr, {s: marked})), steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        factorial = [self.time.arrival**j * self.time.symbolic.moment(j).expr for j in range(order + 1)]
        raw = sp.oo if sp.oo in factorial else raw_moment(factorial)
        return self._formula(tidy_if_shorter(raw), steps=self.symbolic.pgf().steps)

    @per_precision
    def _masses(self, terms: int) -> list[acb]:
        check_limit("terms", terms, f"a series of {terms} probabilities")
        return taylor_balls(self.symbolic.pgf().expr, z, terms)

    def _pmf(self, count: int) -> arb:
        return self._masses(2 ** max(4, count.bit_length()))[count].real
