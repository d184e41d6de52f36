"""The wait in the M/G/1 queue whose server takes the waiting tasks in a random order (Kingman, 1962)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, s
from symq.laws.continuous import ContinuousLaw
from symq.numeric.balls import power_of_two
from symq.stations.laws import StationTime
from symq.stations.quadrature import Panels, converged
from symq.stations.station import WithoutDistribution

_A, _B, _R, _N = sp.symbols("A B R N")
_STEPS = (
    Step(
        "When the server chooses among a task and n others, that task's further wait has the transform w(n). It is "
        "chosen, or a service B passes and brings A arrivals.",
        equation((n + 1) * call("w", n), 1 + n * Expectation(sp.exp(-s * _B) * call("w", n - 1 + _A))),
    ),
    Step(
        "A task that finds the server busy first waits for the rest R of a service, after which N others are waiting.",
        equation(call("W*", s), 1 - sp.Symbol("rho") + sp.Symbol("rho") * Expectation(sp.exp(-s * _R) * call("w", _N))),
    ),
)


def _moment(order: int, rate: Any, load: Any, service: Sequence[Any], in_order: Sequence[Any]) -> Any:
    """From the moments of the service, to one order more, and those of the wait under FCFS.

    The k-th moment of the further wait is a polynomial in n, whose coefficients of n(n − 1)…(n − r + 1) are `parts[k]`.
    """
    parts: list[list[Any]] = [[1]]
    for k in range(1, order + 1):
        parts.append([0] * (k + 1))
        for degree in range(k, 0, -1):
            known = sum(
                math.comb(k, j) * parts[k - j][r] * math.comb(r, i) * rate**i * service[i + j]
                for j in range(k + 1)
                for r in range(degree - 1 if j else degree + 1, k - j + 1)
                for i in [r - degree + 1]
            )
            parts[k][degree] = known / (degree + 1 - degree * load)

    def joint(j: int, r: int) -> Any:
        """E[Rʲ·N(N − 1)…(N − r + 1); the server is busy]."""
        return (
            rate ** (r + 1)
            * sum(math.comb(r, i) * in_order[r - i] * service[i + j + 1] for i in range(r + 1))
            / (j + 1)
        )

    return sum(math.comb(order, j) * x * joint(j, r) for j in range(order + 1) for r, x in enumerate(parts[order - j]))


class RandomWait(WithoutDistribution, StationTime):
    """Its moments and its transform."""

    def _first_atom(self) -> arb:
        return real_ball(1 - self.station.load())

    def _from(self, order: int, moment: Callable[[ContinuousLaw, int], Any], convert: Callable[[sp.Expr], Any]) -> Any:
        station = self.station
        service = [1, *(moment(station.service, k) for k in range(1, order + 2))]
        in_order = [1, *(moment(station.found_work(), k) for k in range(1, order + 1))]
        return _moment(order, convert(station.rate()), convert(station.load()), service, in_order)

    def _moment_formula(self, order: int) -> Formula:
        in_order = self.station.found_work().symbolic.moment(order)
        if order == 1:
            rule = equation(Expectation(sp.Symbol("W")), Expectation(sp.Symbol("U")))
            step = Step("An order that ignores the work leaves the mean wait as it is under FCFS.", rule)
            return self._formula(in_order.expr, steps=[*in_order.steps, step])
        if in_order.expr is sp.oo:
            return self._formula(sp.oo, steps=_STEPS)
        if order == 2:  # what the recursion gives, in the form that Takács (1963) printed
            return self._formula(2 * in_order.expr / (2 - self.station.load()), steps=_STEPS)
        return self._formula(tidy(self._from(order, lambda law, k: law.symbolic.moment(k).expr, sp.S)), steps=_STEPS)

    @per_precision
    def _moment(self, order: int) -> arb:
        if self.station.service.facts.moment(order + 1) == arb.pos_inf():
            return arb.pos_inf()
        return self._from(order, lambda law, k: law.facts.moment(k), real_ball)

    def _lst(self, point: acb) -> acb:
        """w(n) = ∫zⁿdh(z) from Y*(s) to 1, where h′ = h/(z − B*(s + λ − λz)) and h(1) = 1."""
        station, rate = self.station, real_ball(self.station.rate())
        service, in_order = station.service.facts.transform, station.found_work().facts.transform
        length = 1 - station.busy_period().facts.transform(point)

        def found(u: acb, later: acb) -> acb:
            """E[e^(−sR)·z^N; the server is busy], for u = λ(1 − z)."""
            return rate * in_order(u) * (service(u) - later) / point

        at_root = found(rate * length, 1 - length)

        def at_level(level: int) -> list[arb]:
            panels = Panels([sp.S.Zero, sp.S.One], arb(1), level)
            # With its value at the root taken out, the integrand vanishes so fast there that the last nodes can go.
            shares = [x for x in panels.times if 1 - x > power_of_two(-ctx.prec // 2)]
            laters = [service(point + rate * length * x) for x in shares]
            slopes = [length / (1 - length * x - later) for x, later in zip(shares, laters, strict=True)]
            padded = [*slopes, *[acb(0)] * (len(panels.times) - len(slopes))]
            logs = map(acb, panels.running(x.real for x in padded), panels.running(x.imag for x in padded))
            terms = [
                (found(rate * length * x, later) - at_root) * slope * (-log).exp()
                for x, later, slope, log in zip(shares, laters, slopes, logs, strict=False)
            ]
            return [panels.integral(terms) + at_root]

        return converged(at_level)[0] + self._first_atom()
