"""The GI/M/c queue, by the binomial moments of the lengths that arrivals see (Takács, 1962)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, arb_mat, arb_poly

from symq.algebra.computed import computed
from symq.algebra.defined import substitute
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, t
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls
from symq.stations.laws import ExponentialWait, LevelCount, Levels, WaitThenService
from symq.stations.parts import kept
from symq.stations.station import StationTheory

_FORMULA_SERVERS = 6


def _terms(transforms: list[Any], slope: Callable[[int], Any]) -> tuple[list[Any], list[Any]]:
    """Takács's products C₀, …, C_c and the terms of his sum, from A*(jμ) for j = 1, …, c."""
    products, terms = [1], []
    for j, transform in enumerate(transforms, 1):
        products.append(products[-1] * transform / (1 - transform))
        terms.append(math.comb(len(transforms), j) * slope(j) / (products[-1] * (1 - transform)))
    return products, terms


class RenewalInput(StationTheory):
    """`in_order` is the queue with one server that is c times as fast. Its chance of waiting is the ratio σ."""

    in_order: Any

    def steps(self) -> list[Step]:
        (sigma, c, mu), i, j = sp.symbols("sigma c mu"), index("i"), index("j")
        rest = 1 - call("phi", j)
        term = sp.binomial(c, j) * (c * rest - j) / (call("C", j) * rest * (c * (1 - sigma) - j))
        return [
            Step(
                "While all servers are busy, the lengths that arrivals see fall in the ratio σ.",
                equation(sigma, call("A*", c * mu * (1 - sigma))),
            ),
            Step(
                "The binomial moments of the shorter lengths follow in turn, and the total is 1 (Takács, 1962).",
                equation(1 / sp.Symbol("p_wait"), 1 + (1 - sigma) * sp.Sum(term, (j, 1, c))),
                equation(call("C", j), sp.Product(call("phi", i) / (1 - call("phi", i)), (i, 1, j))),
                equation(call("phi", j), call("A*", j * mu)),
            ),
        ]

    def wait_steps(self) -> list[Step]:
        sigma, c, mu, chance = sp.symbols("sigma c mu p_wait")
        words = "A task that waits does so for a geometric number of services, each ending at the rate cμ."
        return [*self.steps(), Step(words, equation(call("Fbar_W", t), chance * sp.exp(-c * mu * (1 - sigma) * t)))]

    @per_precision
    def ratio_ball(self) -> arb:
        return self.in_order.waiting().facts.value("sf", sp.S.Zero)

    @per_precision
    def _solved(self) -> tuple[list[arb], list[arb], arb]:
        """Takács's products and terms, and the chance that an arrival finds c tasks."""
        servers, service, sigma = int(self.servers), real_ball(1 / self.work()), self.ratio_ball()
        check_limit("order", servers, f"servers: a sum over {servers} servers")
        transforms = [self.arrival.facts.transform(acb(j * service)).real for j in range(1, servers + 1)]

        def slope(j: int) -> arb:
            if not (gap := servers * (1 - sigma) - j).contains(0):
                return (servers * (1 - transforms[j - 1]) - j) / gap
            # The numerator vanishes with the gap, so the quotient is a derivative between the two points.
            between = acb(service * (j + gap.union(arb(0))))
            return 1 + servers * service * self.arrival.facts.series(between, 2)[1].real

        products, terms = _terms(transforms, slope)
        return products, terms, 1 / (1 / (1 - sigma) + sum(terms))

    def waiting_ball(self) -> arb:
        return self._solved()[2] / (1 - self.ratio_ball())

    @derived
    def _ratio(self) -> sp.Expr:
        if self.free_symbols:
            return self.in_order.wait_probability.expr
        return computed("sigma", "the root in (0, 1) of σ = A*(cμ(1 − σ))", self, "ratio_ball")

    def _gaps(self) -> list[sp.Expr]:
        if not (self.servers.is_Integer and self.servers <= _FORMULA_SERVERS):
            raise NoClosedFormError(f"with general arrivals, formulas are written for up to {_FORMULA_SERVERS} servers")
        return [self.servers * (1 - self._ratio()) - j for j in range(1, self.servers + 1)]

    @derived
    def wait_probability(self) -> sp.Expr:
        if not self.free_symbols:
            return computed("C", "the chance that an arrival finds every server busy", self, "waiting_ball")
        gaps, transform = self._gaps(), self.arrival.symbolic.lst().expr
        values = [named(f"phi{j + 1}", substitute(transform, {s: (j + 1) / self.work()})) for j in range(len(gaps))]
        terms = _terms(values, lambda j: (self.servers * (1 - values[j - 1]) - j) / gaps[j - 1])[1]
        return 1 / (1 + (1 - self._ratio()) * sp.Add(*terms))

    @derived
    def waiting(self) -> ContinuousLaw:
        chance = kept("C", self.wait_probability())
        return ExponentialWait(self, chance, self.servers * (1 - self._ratio()) / self.work())

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return WaitThenService((self.waiting(), self.service)) if work is None else super().sojourn(work)

    @per_precision
    def levels(self) -> Levels:
        products, terms, full = self._solved()
        servers, offered = len(terms), real_ball(self.rate() * self.work())
        moments = [full * products[r] * sum(terms[r:]) for r in range(servers)]
        seen = arb_poly(moments)(arb_poly([-1, 1]))
        busy = [offered * seen[k] / (k + 1) for k in range(servers)]  # the flows across each cut balance
        first = offered * full / servers
        idle = 1 - sum(busy) - first / (1 - self.ratio_ball())
        return Levels([idle, *busy], Balls(arb_mat([[first]])), Balls(arb_mat([[self.ratio_ball()]])))

    def length(self, counting: str) -> DiscreteLaw:
        return LevelCount(self, counting)
