"""The core of a `BatchQueue`: its ρ, the remaining time of a task, and the steps that lead to them."""

from __future__ import annotations

from functools import partial

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.parametric import derived, per_precision
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, z
from symq.batch import equilibrium
from symq.batch.condition import BALANCE, stated_rho
from symq.batch.remaining import larger_batches
from symq.numeric.roots import real_root

_RHO = sp.Symbol("rho")


class Discarding:
    """`chosen` is a user's ρ, or None for the minimal queue."""

    def __init__(self, arrivals: Rates, departures: Rates, chosen: sp.Expr | None) -> None:
        self.arrivals, self.departures, self._chosen, self.is_minimal = arrivals, departures, chosen, chosen is None

    @derived
    def rho(self) -> sp.Expr:
        return equilibrium.minimal_rho(self.arrivals, self.departures) if self.is_minimal else self._chosen

    @per_precision
    def rho_ball(self) -> arb:
        """The same root on balls. Setting up its exact equation would take longer than a whole curve does."""
        if not self.is_minimal:
            return real_ball(self.rho())
        balance = partial(equilibrium.imbalance, self.arrivals.map(real_ball), self.departures.map(real_ball))
        return real_root(balance, real_ball(equilibrium.least_rho(self.arrivals)), arb(1))

    def stated_rates(self) -> Step:
        rates = equation(call("A", z), self.arrivals(z)), equation(call("D", z), self.departures(z))
        return Step("The generating functions of the rates by batch size.", *rates)

    def rho_steps(self) -> list[Step]:
        if not self.is_minimal:
            return [self.stated_rates(), Step("The value of ρ is given.", equation(_RHO, self.rho()))]
        minimal = Step(
            "The special arrivals are fewest when the right side vanishes at z = 1/ρ, which is (3.2) of the thesis.",
            equation(call("A", 1 / _RHO) + call("D", _RHO), call("A", 1) + call("D", 1)),
            equation(self.arrivals(1 / _RHO) + self.departures(_RHO), self.arrivals.total + self.departures.total),
        )
        solved = Step("Clear the denominators, and divide out the root 1.", stated_rho(_RHO, self.rho()))
        return [self.stated_rates(), BALANCE, minimal, solved]

    def clock(self, shift: sp.Expr | int = 0) -> sp.Expr:
        return s + shift + self.departures.total - self.departures(z)

    def any_batch_steps(self) -> list[Step]:
        ahead, size = index("l"), index("k")
        served = sp.Sum(call("d", size) * call("R*", ahead - size, s), (size, 1, ahead))
        reached = sp.Sum(call("d", size), (size, ahead + 1, sp.oo))
        step = Step(
            "R* is the transform of the remaining time of a task with l ahead. The next departure takes the task, or "
            "moves it up. Sum with powers of z over l.",
            equation((s + call("D", 1)) * call("R*", ahead, s), reached + served),
            equation(self.clock() * call("G_R", z, s), self._reaching()),
        )
        return [self.stated_rates(), step]

    def _reaching(self) -> sp.Expr:
        return over_z(larger_batches(self.departures))

    def remaining(self) -> sp.Expr:
        """G_R(z, s)."""
        return self._reaching() / self.clock()

    def normal_batch_steps(self) -> list[Step]:
        m, size, ahead = index("m"), index("k"), index("l")
        full = sp.Sum(call("d", size) * z**ahead, (size, ahead + 1, ahead + m + 1), (ahead, 0, sp.oo))
        joined = sp.Sum(call("a", size) * call("H", m + size, z, s), (size, 1, sp.oo))
        return [
            self.stated_rates(),
            Step(
                "γ* is the transform of the remaining time of a task with l ahead and m behind, if it leaves in a full "
                "batch. The next event is an arrival, a departure ahead, or the task's own. Summed with powers of z "
                "over l, this gives (4.3) of the thesis on batch queues.",
                equation(call("H", m, z, s), sp.Sum(call("gamma*", ahead, m, s) * z**ahead, (ahead, 0, sp.oo))),
                equation((s + call("A", 1) + call("D", 1) - call("D", z)) * call("H", m, z, s), joined + full),
            ),
            Step(
                "With enough tasks behind every batch is full, and H is G_R. The system is triangular, so "
                "substitute back from there.",
                equation(call("G_R", z, s), self.remaining()),
            ),
        ]


def over_z(rates: Rates) -> sp.Expr:
    """Σ rate(i + 1)·zⁱ."""
    listed = sp.Add(*(rate * z**i for i, rate in enumerate(rates.head)))
    return listed + sp.Add(*(tidy(weight) / (1 - ratio * z) for weight, ratio in rates.tails))
