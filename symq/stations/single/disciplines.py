"""The M/G/1 queue under the disciplines that do not look at the work of a task."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.computed import computed
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import NoClosedFormError
from symq.laws.combinations import Mixture
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Deterministic
from symq.laws.stand_ins import Added
from symq.stations.sharing.queue import ProcessorSharing
from symq.stations.single.random_order import RandomWait
from symq.stations.single.shared import SharedGivenWork
from symq.stations.single.ticks import TickTime, tick_of
from symq.stations.single.work import FoundWork, Streams, Stretched
from symq.stations.station import MeanTime, StationTheory, WithoutDistribution, exponential_rate


class SingleServer(StationTheory):
    """What does not depend on the order of service. `in_order` is the same queue under FCFS, with no vacation."""

    in_order: Any

    def steps(self) -> list[Step]:
        words = "Poisson arrivals see the time averages, and the server is busy for the share ρ of the time."
        return [Step(words, equation(sp.Symbol("p_wait"), sp.Symbol("rho")))]

    @derived
    def stream(self) -> Streams:
        return Streams([self.rate()], [self.service], ["rho"])

    @derived
    def found_work(self) -> ContinuousLaw:
        return FoundWork(self.stream(), self.stream()[:0])

    def wait_probability(self) -> sp.Expr:
        return self.load()

    def length(self, counting: str) -> DiscreteLaw:
        return self.in_order.queue_length(counting)

    def busy_period(self) -> ContinuousLaw:
        return self.stream().busy_period()

    def after_a_wait(self, time: ContinuousLaw) -> ContinuousLaw:
        """No time at all if the server is idle, and else that time."""
        return Mixture([1 - self.load(), self.load()], [Deterministic(0), time])


class FirstComeFirstServed(SingleServer):
    """GI/G/1, whose results are those of `in_order`."""

    def steps(self) -> list[Step]:
        return list(self._chance_of_waiting().steps)

    def wait_probability(self) -> sp.Expr:
        return self._chance_of_waiting().expr

    @derived
    def _chance_of_waiting(self) -> Formula:
        try:
            return self.in_order.wait_probability
        except NoClosedFormError:
            return self._by_lindley(computed("C", "the chance of a positive wait", self, "waiting_ball"))

    @derived
    def _mean_wait(self) -> Formula:
        try:
            return super()._mean_wait()
        except NoClosedFormError:
            if not self.free_symbols and self.service.symbolic.moment(2).expr is sp.oo:
                return self._by_lindley(sp.oo)
            return self._by_lindley(computed("w", "the mean wait", self, "mean_wait_ball"))

    def _by_lindley(self, value: sp.Expr) -> Formula:
        words = "Solve Lindley's equation numerically. Its two sides have the same law."
        wait, work, gap = sp.symbols("W B A")
        return Formula(value, steps=[Step(words, equation(wait, sp.Max(0, wait + work - gap)))])

    def waiting_ball(self) -> arb:
        return self.waiting().facts.value("sf", sp.S.Zero)

    def mean_wait_ball(self) -> arb:
        return self.waiting().facts.moment(1)

    def _time(self, general: ContinuousLaw, with_service: bool) -> ContinuousLaw:
        tick = None if self.free_symbols or exponential_rate(self.arrival) is None else tick_of(self.service)
        return general if tick is None else TickTime(general, self.rate(), self.service, tick, with_service)

    def waiting(self) -> ContinuousLaw:
        return self._time(self.in_order.waiting(), with_service=False)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return self._time(self.in_order.sojourn(), with_service=True) if work is None else super().sojourn(work)

    def busy_period(self) -> ContinuousLaw:
        if exponential_rate(self.arrival) is not None:
            return super().busy_period()
        busy, work = (Expectation(x) for x in sp.symbols("Y B"))
        words = "One task in each busy period does not wait, so Wald's identity gives the mean."
        step = Step(words, equation(busy, work / (1 - sp.Symbol("p_wait"))))
        return MeanTime(self.work() / (1 - self.wait_probability()), [*self.steps(), step])


class LastFirst(SingleServer):
    """LCFS. A task waits for the service in progress, and for all who come before the server gets to it."""

    def _ahead(self) -> ContinuousLaw:
        return FoundWork(self.stream()[:0], self.stream())

    @derived
    def waiting(self) -> ContinuousLaw:
        return Stretched(self._ahead(), self.stream())

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if work is not None or isinstance(self.service, Deterministic):
            return super().sojourn(work)
        return Stretched(self._ahead(), self.stream(), self.service)


class NumericSum(Added):
    """A sum that is inverted from the values of its transform, whose formula cannot be analysed."""

    def _route(self) -> None:
        return None

    def _rational(self) -> None:
        return None

    def _kinks(self) -> list[sp.Expr]:
        return []


class MomentsAdded(WithoutDistribution, Added):
    """A sum with a part whose distribution is not known."""

    _lst = Added._lst

    def _first_atom(self) -> arb:
        return Added._first_atom(self)


class RandomOrder(SingleServer):
    """With exponential service, a positive wait is a sojourn under processor sharing (Borst and others, 2003)."""

    @derived
    def waiting(self) -> ContinuousLaw:
        if (rate := exponential_rate(self.service)) is None:
            return RandomWait(self)
        return self.after_a_wait(ProcessorSharing(self.rate(), rate).sojourn())

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if isinstance(self.waiting(), RandomWait):
            return MomentsAdded([self.waiting(), self.service if work is None else Deterministic(work)])
        return NumericSum([self.waiting(), self.service]) if work is None else super().sojourn(work)


class Interrupting(SingleServer):
    """A discipline that starts each task at once."""

    def wait_probability(self) -> sp.Expr:
        return sp.S.Zero

    def waiting(self) -> ContinuousLaw:
        return Deterministic(0)

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        return (self.work() if work is None else work) / (1 - self.load())

    def mean_sojourn_steps(self) -> list[Step]:
        rule = equation(Expectation(sp.Symbol("T")), Expectation(sp.Symbol("B")) / (1 - sp.Symbol("rho")))
        return [
            Step("The length is geometric with the ratio ρ for any service, and Little's law gives the mean.", rule)
        ]

    def length(self, counting: str) -> DiscreteLaw:
        return Geometric(self.load() if counting == "system" else 0)


class LastFirstPreemptive(Interrupting):
    """A task stays for the busy period that its own work starts."""

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return self.busy_period() if work is None else Stretched(Deterministic(work), self.stream())


class Sharing(Interrupting):
    """Processor sharing."""

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if (rate := exponential_rate(self.service)) is None:
            mean = MeanTime(self.mean_sojourn(None), self.mean_sojourn_steps())
            low, high = self.service.facts.support()
            return mean if work is None and low != high else SharedGivenWork(self, work=low if work is None else work)
        return ProcessorSharing(self.rate(), rate).sojourn(work)
