"""The second station of a series, solved exactly, and its laws."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.defined import Phrase
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.phases import Phases
from symq.model import Summary
from symq.numeric.limits import check_limit
from symq.renewal.queue import GIG1, stability
from symq.renewal.two_stations import TwoStations
from symq.results import Result, Solved


def _phases(law: ContinuousLaw, name: str) -> Phases:
    form = law.facts.phases()
    if form is None or sp.expand(sp.Add(*form.initial)) != 1:
        raise ModelError(f"{name}: method='exact' needs a phase-type law with no atom at 0, such as one from fit")
    return form


class SecondStation(Solved[TwoStations]):
    """Station 1 of `Series(arrival, services, method="exact")`. Its results have about 12 digits, and no formulas."""

    arrival: ContinuousLaw
    services: tuple[ContinuousLaw, ...]

    def __init__(self, arrival: ContinuousLaw, services: Sequence[ContinuousLaw]) -> None:
        if len(services) != 2:
            raise ModelError(f"services: method='exact' solves two stations, but there are {len(services)}")
        super().__init__(arrival=arrival, services=tuple(services))
        self._forms()

    def _conditions(self) -> list[Condition]:
        return [
            x
            for i, law in enumerate(self.services)
            for x in stability(self.arrival, law, f"services[{i}]: station {i}")
        ]

    @derived
    def _forms(self) -> list[Phases]:
        return [_phases(self.arrival, "arrival"), *(_phases(x, f"services[{i}]") for i, x in enumerate(self.services))]

    def _new_core(self) -> TwoStations:
        return TwoStations(self._forms(), self.arrival.symbolic.mean().expr)

    def _as_call(self) -> str:
        services = ", ".join(law._as_call() for law in self.services)
        return f"Series(arrival={self.arrival._as_call()}, services=[{services}], method='exact').stations[1]"

    @property
    def rho(self) -> Formula:
        """The share of time that the server is busy."""
        return GIG1(self.arrival, self.services[1]).rho

    def waiting(self) -> ContinuousLaw:
        """The time before service starts, with its atom at 0."""
        return self._shared(SecondTime, False)

    def sojourn(self) -> ContinuousLaw:
        """The wait and the service."""
        return self._shared(SecondTime, True)

    def queue_length(self) -> DiscreteLaw:
        """The number of tasks at the station, at a random time."""
        return self._shared(SecondLength)

    def summary(self) -> Summary:
        """The load, the wait, the sojourn and the length."""
        laws = {"Waiting time": self.waiting(), "Sojourn time": self.sojourn(), "Queue length": self.queue_length()}
        return Summary({"Load": self.rho}, laws)


class SecondTime(Result[TwoStations], ContinuousLaw):
    """See `SecondStation.waiting` and `SecondStation.sojourn`."""

    _symbol = "T"
    served: bool

    def __init__(self, station: SecondStation, served: bool) -> None:
        super().__init__(station=station, served=served)

    def _call(self) -> str:
        return "sojourn()" if self.served else "waiting()"

    def _words(self) -> Phrase:
        return [f"the {'sojourn' if self.served else 'waiting'} time in "]

    def _moment(self, order: int) -> arb:
        return self._core.estimate(lambda x: x.time(self.served).moment(order)) * real_ball(self._core.unit) ** order

    def _lst(self, point: acb) -> acb:
        scaled = point * real_ball(self._core.unit)
        return self._core.estimate(lambda x: x.time(self.served).transform(scaled))

    def _pdf(self, time: sp.Expr) -> arb:
        unit = self._core.unit
        return self._core.estimate(lambda x: x.time(self.served).inverse().density(time / unit)) / real_ball(unit)

    def _sf(self, time: sp.Expr) -> arb:
        if self.served and time == 0:
            return arb(1)
        return self._core.estimate(lambda x: x.time(self.served).inverse().tail(time / self._core.unit))

    def _atoms(self, until: sp.Expr) -> Atoms:
        return [] if self.served else [(sp.S.Zero, self._cdf(sp.S.Zero))]


class SecondLength(Result[TwoStations], DiscreteLaw):
    """See `SecondStation.queue_length`."""

    def __init__(self, station: SecondStation) -> None:
        super().__init__(station=station)

    def _call(self) -> str:
        return "queue_length()"

    def _words(self) -> Phrase:
        return ["the number of tasks in "]

    def _from_level(self, count: int, exactly: bool) -> arb:
        check_limit("order", count, f"a queue length of {count}")
        return self._core.estimate(lambda x: x.length_tail(count, exactly=exactly))

    def _pmf(self, count: int) -> arb:
        return self._from_level(count, exactly=True)

    def _sf(self, count: int) -> arb:
        return self._from_level(count, exactly=False)

    def _pgf(self, point: acb) -> acb:
        return self._core.estimate(lambda x: x.pgf(point))

    def _moment(self, order: int) -> arb:
        return self._core.estimate(lambda x: raw_moment([x.factorial_moment(k) for k in range(order + 1)]))
