"""Servers with a constant service time D: M/D/c, and D/D/c."""

from __future__ import annotations

import itertools
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.computed import computed
from symq.algebra.decide import compare
from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, n, s, z
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Finite, raw_moment
from symq.laws.families import Deterministic
from symq.numeric.limits import check_limit
from symq.numeric.poisson import poisson_weights
from symq.stations.laws import StationCount, StationTime
from symq.stations.parts import kept
from symq.stations.station import StationTheory

_K = index("k")


class ConstantService(StationTheory):
    """M/D/c. After D, those who were waiting and the new arrivals are all that is left (Crommelin, 1932)."""

    def steps(self) -> list[Step]:
        lam, c, d = sp.symbols("lambda c D")
        return [
            Step(
                "After one service time only the waiting tasks and the new arrivals are left.",
                equation(call("P_N", z), call("Q", z) * sp.exp(lam * d * (z - 1))),
            ),
            Step(
                "The line's generating function Q has no pole at the c roots in the unit disk of this equation, "
                "which Lambert's function gives.",
                equation(z**c, sp.exp(lam * d * (z - 1))),
            ),
        ]

    def share_steps(self, share: str) -> list[Step]:
        rule = equation(sp.Symbol("p_wait"), 1 - sp.Sum(call("p_N", n), (n, 0, sp.Symbol("c") - 1)))
        return [*self.steps(), Step("Poisson arrivals see the time averages.", rule)]

    def wait_steps(self) -> list[Step]:
        rule = equation(call("W*", s), call("Q", 1 - s / sp.Symbol("lambda")))
        return [*self.steps(), Step("A task that starts its service leaves behind the arrivals in its wait.", rule)]

    def empty_probability(self) -> sp.Expr:
        if not self.free_symbols:
            return super().empty_probability()
        root = self._root_formula()
        product = sp.re(sp.Product(root / (root - 1), (_K, 1, self.servers - 1)), evaluate=False)
        return kept("p0", self.servers * (1 - self.load()) * product)

    def _root_formula(self) -> sp.Expr:
        turn = sp.exp(2 * sp.pi * sp.I * _K / self.servers)
        return -sp.LambertW(-self.load() * sp.exp(-self.load()) * turn, evaluate=False) / self.load()

    def line_formula(self, point: sp.Expr) -> sp.Expr:
        """Q(point)."""
        root, offered = self._root_formula(), self.servers * self.load()
        factors = sp.Product((point - root) / (1 - root), (_K, 1, self.servers - 1))
        return (self.servers - offered) * (point - 1) * factors / (point**self.servers - sp.exp(offered * (point - 1)))

    @per_precision
    def _roots(self) -> list[acb]:
        servers, load = int(self.servers), real_ball(self.load())
        check_limit("order", servers, f"servers: an equation with {servers} roots")
        turns = ((acb(2 * k) / servers).exp_pi_i() for k in range(1, servers))
        return [-(-load * (-load).exp() * turn).lambertw() / load for turn in turns]

    @per_precision
    def _scale(self) -> arb:
        """(c − λD)/∏(1 − root), which is also the chance of an idle server."""
        scale = acb(real_ball(self.servers * (1 - self.load())))
        for root in self._roots():
            scale /= 1 - root
        return scale.real

    def line(self, point: acb, terms: int, counting: str = "waiting") -> Jet:
        """The series at a point of Q, or of the generating function of all the tasks."""
        cancelled = int(point == 1)
        variable = Jet.line(point, terms + cancelled)
        arrivals = ((variable - 1) * real_ball(self.servers * self.load())).exp()
        numerator = acb_poly.from_roots([root - point for root in (acb(1), *self._roots())]).coeffs()
        top = Jet([*numerator, *[acb(0)] * len(variable)][: len(variable)]) * self._scale()
        line = top[cancelled:] / (variable ** int(self.servers) - arrivals)[cancelled:]
        return line if counting == "waiting" else line * arrivals

    @per_precision
    def _masses(self, terms: int, counting: str) -> list[arb]:
        check_limit("terms", terms, f"a series of {terms} probabilities")
        return [x.real for x in self.line(acb(0), terms, counting)]

    def masses(self, count: int, counting: str = "waiting") -> list[arb]:
        return self._masses(2 ** max(4, count.bit_length()), counting)[:count]

    def factorial_moments(self, order: int, counting: str = "waiting") -> list[arb]:
        return [x.real * arb.fac_ui(k) for k, x in enumerate(self.line(acb(1), order + 1, counting))]

    def waiting_ball(self) -> arb:
        return 1 - self._scale()

    def wait_probability(self) -> sp.Expr:
        if not self.free_symbols:
            return computed("C", "the chance that every server is busy, from Crommelin's roots", self, "waiting_ball")
        return 1 - self.servers * (1 - self.load()) / sp.re(
            sp.Product(1 - self._root_formula(), (_K, 1, self.servers - 1)), evaluate=False
        )

    def mean_line_formula(self) -> sp.Expr:
        servers, load = self.servers, self.load()
        roots = sp.Sum(sp.re(load / (load - load * self._root_formula()), evaluate=False), (_K, 1, servers - 1))
        return roots + (servers * load**2 - servers + 1) / (1 - load) / 2

    def waiting(self) -> ContinuousLaw:
        return ConstantWait(self)

    def length(self, counting: str) -> DiscreteLaw:
        return ConstantLength(self, counting)


class ConstantWait(StationTime):
    """The wait in M/D/c. Its distribution is a finite sum (Franx, 2001)."""

    def _lst_formula(self) -> Formula:
        return self._formula(self.station.line_formula(1 - s / self.station.rate()), steps=self.station.wait_steps())

    def _moment_formula(self, order: int) -> Formula:
        if not self.free_symbols:
            value = computed("m", f"the moment of order {order}, from Crommelin's roots", self, "_moment", order)
        elif order == 1:
            value = self.station.mean_line_formula() / self.station.rate()
        else:
            raise self._no_closed_form("higher moments")
        return self._formula(value, steps=self.station.wait_steps())

    def _inverted(self, transform: sp.Expr, how: str) -> Formula:
        raise self._no_closed_form("distribution")

    def _kinks(self) -> list[sp.Expr]:
        return [self.station.work()]

    def _lst(self, point: acb) -> acb:
        return self.station.line(1 - point / real_ball(self.station.rate()), 1)[0]

    def _moment(self, order: int) -> arb:
        return self.station.factorial_moments(order)[order] / real_ball(self.station.rate()) ** order

    def _by_arrivals(self, time: sp.Expr, summed: bool) -> arb:
        station = self.station
        rounds = whole_part(time / station.work()) + 1
        masses: Any = station.masses(rounds * int(station.servers))
        masses = list(itertools.accumulate(masses)) if summed else masses
        weights = poisson_weights(real_ball(station.rate() * (rounds * station.work() - time)))
        return sum(mass * weight for mass, weight in zip(reversed(masses), weights, strict=False))

    def _cdf(self, time: sp.Expr) -> arb:
        return self._by_arrivals(time, summed=True)

    def _pdf(self, time: sp.Expr) -> arb:
        return real_ball(self.station.rate()) * self._by_arrivals(time, summed=False)


class ConstantLength(StationCount):
    """The length of M/D/c."""

    def _pgf_formula(self) -> Formula:
        station = self.station
        serving = 1 if self._skipped() else sp.exp(station.servers * station.load() * (z - 1))
        return self._formula(station.line_formula(z) * serving, steps=station.steps())

    def _pgf(self, point: acb) -> acb:
        return self.station.line(point, 1, self.counting)[0]

    def _pmf(self, count: int) -> arb:
        return self.station.masses(count + 1, self.counting)[count]

    def _moment(self, order: int) -> arb:
        return raw_moment(self.station.factorial_moments(order, self.counting))


class Clockwork(StationTheory):
    """D/D/c at a load of at most 1, which starts empty. Nobody ever waits."""

    def steps(self) -> list[Step]:
        rule = sp.Le(sp.Symbol("B"), sp.Symbol("c") * sp.Symbol("A"))
        return [Step("A service B ends within c of the times A between arrivals, so each task finds a server.", rule)]

    def wait_probability(self) -> sp.Expr:
        return sp.S.Zero

    def waiting(self) -> ContinuousLaw:
        return Deterministic(0)

    def length(self, counting: str) -> DiscreteLaw:
        offered = self.rate() * self.work()
        if counting == "waiting":
            return Finite([1])
        if self.free_symbols and self.servers != 1:
            raise NoClosedFormError("the queue length is the whole number below or above λD; give the symbols values")
        fewer = 0 if self.free_symbols else whole_part(offered)
        return Finite([*[0] * fewer, fewer + 1 - offered, offered - fewer])

    def busy_period(self) -> ContinuousLaw:
        if not self.free_symbols and compare(self.rate() * self.work(), sp.S.One) >= 0:
            raise NoClosedFormError("this queue is never empty, so its busy period does not end")
        return self.service if self.servers == 1 or not self.free_symbols else super().busy_period()
