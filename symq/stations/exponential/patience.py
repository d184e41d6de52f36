"""The M/M/c queue with any patience, through the wait that a task would have if it never gave up.

That offered wait has the density λ·p(c − 1)·exp(λH(x) − cμx), where H(x) is the mean of the patience capped at x
(Baccelli and Hebuterne, 1981). A task is served if its patience is at least its offered wait.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import computed
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, s, t
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.families import Deterministic
from symq.laws.formula_law import FormulaLaw
from symq.laws.sums import moments_of_sum
from symq.numeric.precision import Unresolved
from symq.stations.exponential.erlang import ErlangStation
from symq.stations.laws import StationCount, StationTime, WaitThenService
from symq.stations.parts import decay_integral, kept, part, removable
from symq.stations.quadrature import PanelGrid, across_a_cut
from symq.stations.station import ADD_THE_SERVICE, StationTheory

Integrand = Callable[[arb, arb, arb, Any], Any]  # of x, P(patience > x), λH(x), and the node's share before the cut
_X = sp.Symbol("x")
_OFFERED, _PATIENT = call("v", _X), call("Fbar_P", _X)


class PatienceStation(StationTheory):
    """Weights are relative to that of c − 1 tasks."""

    def steps(self) -> list[Step]:
        lam, c, mu = sp.symbols("lambda c mu")
        density = equation(_OFFERED, lam * call("p_N", c - 1) * sp.exp(lam * call("H", _X) - c * mu * _X))
        whole = equation(sp.Sum(call("p_N", n), (n, 0, c - 1)) + sp.Integral(_OFFERED, (_X, 0, sp.oo)), 1)
        return [
            Step(
                "The wait that a task would have if it never gave up has the density v, where H(x) is the mean of the "
                "patience capped at x (Baccelli and Hebuterne, 1981).",
                density,
            ),
            Step("The lengths with an idle server are in Erlang's proportions, and the total is 1.", whole),
        ]

    def share_steps(self, share: str) -> list[Step]:
        leaves = share == "abandon"
        rule = equation(
            sp.Symbol(f"p_{share}"), sp.Integral(_OFFERED * (1 - _PATIENT if leaves else 1), (_X, 0, sp.oo))
        )
        words = "A task gives up if its patience P is less than that wait." if leaves else "Integrate that density."
        return [*self.steps(), Step(words, rule)]

    def wait_steps(self) -> list[Step]:
        rule = equation(call("f_W", _X), _OFFERED * _PATIENT / (1 - sp.Symbol("p_abandon")))
        return [*self.steps(), Step("A task is served if its patience P outlasts that wait.", rule)]

    @derived
    def losing(self) -> ErlangStation:
        """The station with no line, whose weights this one shares."""
        return ErlangStation(**{**self.parameters, "capacity": self.servers, "patience": None})

    def _loss(self) -> sp.Expr:
        """Erlang's B."""
        loss = self.losing().blocking_probability()
        return loss if loss.is_Atom else kept("B", loss)

    @derived
    def free(self) -> sp.Expr:
        """The weight of the lengths with an idle server."""
        loss = self._loss()
        return sp.S.One if self.servers == 1 else self.load() * (1 - loss) / loss

    @per_precision
    def _grid(self, cut: sp.Expr, level: int) -> tuple[PanelGrid, list[arb], list[arb]]:
        arrival, pace = real_ball(self.rate()), real_ball(self.servers / self.work())
        grid = PanelGrid(self.patience.facts, (1 / pace).mid(), [cut], level)
        joined = [arrival * capped for capped in grid.running(grid.tails)]
        return grid, joined, [arrival * (y - pace * x).exp() for x, y in zip(grid.times, joined, strict=True)]

    def integrals(self, integrands: Sequence[Integrand], cut: sp.Expr = sp.S.Zero) -> list[arb]:
        """Their integrals against the weight of the offered wait."""

        def at_level(mark: sp.Expr, level: int) -> list[arb]:
            grid, joined, density = self._grid(mark, level)
            nodes = list(zip(density, grid.times, grid.tails, joined, grid.before(cut), strict=True))
            return [grid.integral(weight * f(*node) for weight, *node in nodes) for f in integrands]

        return across_a_cut(at_level, cut)

    @per_precision
    def weight(self, of: str) -> arb:
        """That of "all" arrivals, of those "served", or of those that "wait" or "leave"."""
        shares: dict[str, Integrand] = {
            "served": lambda x, tail, *_: tail,
            "leave": lambda x, tail, *_: 1 - tail,
        }
        (late,) = self.integrals([shares.get(of, lambda *_: 1)])
        return late + (real_ball(self.free()) if of in ("all", "served") else 0)

    def share_ball(self, of: str) -> arb:
        return self.weight(of) / self.weight("all")

    def wait_probability(self) -> sp.Expr:
        return computed("C", "the chance of a positive offered wait", self, "share_ball", "wait")

    def abandonment_probability(self) -> sp.Expr:
        return computed("A", "the chance that the offered wait exceeds the patience", self, "share_ball", "leave")

    def waiting(self) -> ContinuousLaw:
        return ServedTime(self, with_service=False)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return ServedTime(self, with_service=True) if work is None else super().sojourn(work)

    def length(self, counting: str) -> DiscreteLaw:
        return PatientLength(self, counting)


class TimeoutStation(PatienceStation):
    """A constant patience, with which the density is exponential on either side of it (Barrer, 1957)."""

    def gap(self) -> sp.Expr:
        return self.servers / self.work() - self.rate()

    def singular_values(self) -> list[sp.Expr]:
        return [self.gap()]

    def _survival(self) -> sp.Expr:
        return sp.exp(-self.gap() * self.patience.value)

    @derived
    def _line(self) -> sp.Expr:
        """The chance that all servers are busy, over `anchor`."""
        quotient = (1 - self.load() * self._survival()) / (1 - self.load())
        return removable("S", quotient, self.gap(), 1 + self.rate() * self.patience.value)

    @derived
    def anchor(self) -> sp.Expr:
        """ρ·p(c − 1). Up to the timeout, the offered wait has the density cμ·anchor·e^(−gap·x)."""
        if self.servers == 1:
            return part("q", self.load() / (1 + self.load() * self._line()))
        return part("q", self.losing().sums().at_servers(self._line(), self._loss()))

    def wait_probability(self) -> sp.Expr:
        return self.anchor() * self._line()

    def abandonment_probability(self) -> sp.Expr:
        return self.anchor() * self._survival()

    @derived
    def waiting(self) -> ContinuousLaw:
        return Deterministic(0) if self.patience.value == 0 else TimeoutWait(self)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if work is not None or self.patience.value == 0:
            return StationTheory.sojourn(self, work)
        return WaitThenService((self.waiting(), self.service))

    def mean_length(self, counting: str) -> tuple[sp.Expr, list[Step]]:
        wait, lost = self.waiting().symbolic.mean(), self.named_share("abandon")
        serving = self.work() * int(counting == "system")
        mean = self.rate() * ((1 - lost) * wait.expr + (1 - lost) * serving + lost * self.patience.value)
        lam, share, timeout = sp.symbols("lambda p_abandon tau")
        time = Expectation(sp.Symbol("T" if counting == "system" else "W"))
        rule = equation(Expectation(sp.Symbol("N")), lam * ((1 - share) * time + share * timeout))
        return mean, [*wait.steps, Step("Apply Little's law. A task that gives up stays for the timeout τ.", rule)]

    def empty_probability(self) -> sp.Expr:
        return self.anchor() * self.losing().empty_probability() / self._loss()


class TimeoutWait(FormulaLaw):
    """The wait of a served task at a `TimeoutStation`."""

    station: TimeoutStation

    def __init__(self, station: TimeoutStation) -> None:
        super().__init__(station=station)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, self.station.patience.value

    @property
    def rate(self) -> sp.Expr:
        return self.station.gap()

    def _at_once(self) -> sp.Expr:
        return 1 - self.station.wait_probability()

    def _height(self) -> sp.Expr:
        """The density of the offered wait at 0."""
        return self.station.anchor() * self.station.servers / self.station.work()

    def _share(self, weight: sp.Expr, *, until_the_timeout: bool = False) -> Formula:
        share = weight / self.station.served()
        cases = sp.Piecewise((share, t < self._support()[1]), (0, True)) if until_the_timeout else share
        return self._formula(cases, steps=self.station.wait_steps())

    def _between(self, start: sp.Expr, decay: sp.Expr) -> sp.Expr:
        """∫e^(−decay·x)dx from the start to the timeout."""
        timeout = self._support()[1]
        return timeout - start if decay == 0 else (sp.exp(-decay * start) - sp.exp(-decay * timeout)) / decay

    def head_start(self, service: sp.Expr) -> sp.Expr:
        """E[e^(μW); W ≤ t], for the `service` rate μ."""
        late = self._height() * decay_integral(self.rate - service, sp.Min(t, self._support()[1]))
        return (self._at_once() + late) / self.station.served()

    def _lst_formula(self) -> Formula:
        return self._share(self._at_once() + self._height() * self._between(sp.S.Zero, self.rate + s))

    def _pdf_formula(self) -> Formula:
        return self._share(self._height() * sp.exp(-self.rate * t), until_the_timeout=True)

    def _sf_formula(self) -> Formula:
        return self._share(self._height() * self._between(t, self.rate), until_the_timeout=True)

    def _moment_formula(self, order: int) -> Formula:
        timeout = self._support()[1]
        if self.rate == 0:
            return self._share(self._height() * timeout ** (order + 1) / (order + 1))
        decay = named("gamma", self.rate)
        early = sp.Add(*((decay * timeout) ** k / math.factorial(k) for k in range(order + 1)))
        integral = math.factorial(order) * (1 - early * sp.exp(-decay * timeout)) / decay ** (order + 1)
        return self._share(self._height() * integral)

    def _moment(self, order: int) -> arb:
        return real_ball(self._moment_formula(order).expr)

    def _pdf(self, time: sp.Expr) -> arb:
        return real_ball(self.symbolic.pdf().expr, {t: time})

    def _sf(self, time: sp.Expr) -> arb:
        return real_ball(self.symbolic.sf().expr, {t: time})


class ServedTime(StationTime):
    """The wait of a served task at a `PatienceStation`, and `with_service` its sojourn."""

    with_service: bool

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo if self.with_service else self.station.patience.facts.support()[1]

    def _kinks(self) -> list[sp.Expr]:
        return self.station.patience.facts.kinks()

    def _mean_of(self, value: Callable[[arb, Any], Any], cut: sp.Expr = sp.S.Zero) -> Any:
        """The mean of a function of the wait, and of the share of it that is at most the cut."""
        (late,) = self.station.integrals([lambda x, tail, _, before: tail * value(x, before)], cut)
        return (late + real_ball(self.station.free()) * value(arb(0), 1)) / self.station.weight("served")

    def _first_atom(self) -> arb:
        return arb(0) if self.with_service else real_ball(self.station.free()) / self.station.weight("served")

    def _still_there(self, time: sp.Expr, waiting: int) -> arb:
        at, work = real_ball(time), real_ball(self.station.work())

        def there(x: arb, before: Any) -> Any:
            served = before * ((x - at) / work).exp() if self.with_service and not arb(before).is_zero() else 0
            return served + (1 - before) * waiting

        return self._mean_of(there, time)

    def _sf(self, time: sp.Expr) -> arb:
        return self._still_there(time, 1)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._first_atom() if time == 0 else 1 - self._sf(time)

    def _pdf(self, time: sp.Expr) -> arb:
        station = self.station
        if self.with_service:
            return self._still_there(time, 0) / real_ball(station.work())

        def capped(mark: sp.Expr, level: int) -> list[arb]:
            grid = station._grid(mark, level)[0]
            return [grid.integral(tail * early for tail, early in zip(grid.tails, grid.before(time), strict=True))]

        arrival = real_ball(station.rate())
        offered = (
            arrival
            * (arrival * across_a_cut(capped, time)[0] - real_ball(station.servers * time / station.work())).exp()
        )
        return offered * station.patience.facts.value("sf", time) / station.weight("served")

    def _lst(self, point: acb) -> acb:
        if not point.real + real_ball(self.station.servers / self.station.work()) > 0:
            raise Unresolved("the transform is integrated only right of −cμ")
        own = 1 + point * real_ball(self.station.work()) * int(self.with_service)
        return self._mean_of(lambda x, _: (-point * x).exp()) / own

    @per_precision
    def _wait_moment(self, order: int) -> arb:
        return self._mean_of(lambda x, _: x**order) if order else arb(1)

    def _moment(self, order: int) -> arb:
        if not self.with_service:
            return self._wait_moment(order)
        service = [arb(1), *map(self.station.service.facts.moment, range(1, order + 1))]
        return moments_of_sum([*map(self._wait_moment, range(order + 1))], service)[order]

    def _moment_formula(self, order: int) -> Formula:
        value = computed(
            "m", f"the moment of order {order}, by an integral over the offered wait", self, "_moment", order
        )
        return self._formula(value, steps=[*self.station.wait_steps(), *[ADD_THE_SERVICE] * self.with_service])


class PatientLength(StationCount):
    """The length of a `PatienceStation`.

    The weight of c + j tasks is λ∫(λH(x))ʲ/j!·e^(−cμx)dx, so given the offered wait the line is Poisson.
    """

    def _over_line(self, value: Callable[[arb], Any]) -> Any:
        """The share of the time with no idle server, weighted by a function of the mean of that Poisson law."""
        return self.station.integrals([lambda x, tail, mean, _: value(mean)])[0] / self.station.weight("all")

    def _early(self, weight: Any) -> Any:
        """A sum of Erlang's weights as a share of the time."""
        return weight / self.station.losing().weights()(int(self.station.servers) - 1) / self.station.weight("all")

    def _pmf(self, count: int) -> arb:
        servers, weights = int(self.station.servers), self.station.losing().weights()
        waiting = count + int(self._skipped()) - servers
        if waiting < 0:
            return self._early(weights(count))
        late = self._over_line(lambda mean: acb(mean) ** waiting * (-mean).exp()).real / arb.fac_ui(waiting)
        return late + (self._early(weights.total(0, servers - 1)) if self._skipped() and not count else 0)

    def _pgf(self, point: acb) -> acb:
        servers, weights = int(self.station.servers), self.station.losing().weights()
        late = self._over_line(lambda mean: (mean * (point - 1)).exp())
        if self._skipped():
            return self._early(weights.total(0, servers - 1)) + late
        return self._early(weights.marked(point, 0) - weights(servers) * point**servers) + late * point**servers

    def _moment(self, order: int) -> arb:
        servers, start = int(self.station.servers), int(self.station.servers - self._skipped())

        def given(mean: arb) -> arb:
            powers = [(acb(mean) ** k).real for k in range(order + 1)]
            line = [raw_moment(powers[: k + 1]) for k in range(order + 1)]
            return moments_of_sum(line, [start**k for k in range(order + 1)])[order]

        early = self.station.losing().weights().total(1, servers - 1, order) if start else arb(0)
        return self._early(early) + self._over_line(given)
