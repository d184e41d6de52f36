"""Single-server queues in series, by the algorithm of Bertsimas and Nakazato's section 6."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.assignment import Condition
from symq.algebra.defined import Defined
from symq.algebra.definitions import named
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s
from symq.errors import LimitError, ModelError, NoClosedFormError
from symq.laws.combinations import checked_law
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Law
from symq.laws.sums import Convolution
from symq.model import Model, Summary
from symq.numeric.exact import entries, option, whole
from symq.numeric.limits import check_limit
from symq.numeric.precision import settle
from symq.renewal.laws.solved_numbers import MeanWait
from symq.renewal.laws.times import AsRenewal
from symq.renewal.queue import GIG1, stability

_I = index("i")
_ALGORITHM = Step(
    "Take each station's departures as independent, and as the next station's arrivals. Then solve one factorisation "
    "after another.",
    equation((1 - call("Delta", _I - 1, -s) * call("beta", _I, s)) * call("Phi", _I, s), 1 - call("Psi", _I, -s)),
    equation(call("Delta", _I, s), call("beta", _I, s) * call("Psi", _I, s)),
)


class Series(Model):
    """FCFS single-server queues in a row, fed by a renewal process. Stations count from 0.

    Each station is solved as a `GIG1` whose arrivals have the exact law of the interdeparture time upstream. That
    ignores their correlation, so from the second station on every result is an approximation, and says so.
    method="exact" solves two stations with phase-type laws without that assumption, to about 12 digits.

    >>> line = sq.Series(sq.fit(1, 1), [sq.fit("0.6", 2), sq.fit("0.8", 4)])
    >>> line.stations[1].waiting().mean(dps=20)
    8.6968105499497868099
    >>> line.stations[1].waiting().approximation
    'departures upstream are taken as independent, and their lag-1 correlation is -0.0118'
    """

    arrival: ContinuousLaw
    services: tuple[ContinuousLaw, ...]

    def __init__(
        self, arrival: ContinuousLaw, services: Sequence[ContinuousLaw], method: str = "decomposition"
    ) -> None:
        given = entries(services, "services")
        if not given:
            raise ModelError("services must not be empty")
        check_limit("phases", 10 * len(given), f"services: a series of {len(given)} stations, at 10 phases each,")
        laws = tuple(checked_law(law, f"services[{i}]") for i, law in enumerate(given))
        chosen = {"method": method} if option(method, "method", ("decomposition", "exact")) == "exact" else {}
        super().__init__(arrival=checked_law(arrival, "arrival"), services=laws, **chosen)
        if chosen:
            self._second()

    @derived
    def _second(self) -> Any:
        """The second station, where it is solved exactly; else None."""
        if "method" not in self.parameters:
            return None
        from symq.renewal.second_station import SecondStation  # it loads NumPy

        return SecondStation(self.arrival, self.services)

    def _conditions(self) -> list[Condition]:
        places = ((law, f"services[{i}]: station {i}") for i, law in enumerate(self.services))
        return [condition for law, what in places for condition in stability(self.arrival, law, what)]

    @property
    def approximation(self) -> str | None:
        """Why the results of the whole series are not exact, or None for a single station or the exact method.

        >>> sq.Series(sq.Erlang(2, 2), [sq.Exponential(2), sq.Exponential(3)]).approximation
        "each station's departures are taken as independent"
        """
        own = (
            "each station's departures are taken as independent"
            if len(self.services) > 1 and not self._second()
            else None
        )
        return own or super().approximation

    @property
    @derived
    def stations(self) -> tuple[GIG1, ...]:
        """Each station as a `GIG1`. With the exact method the second has `waiting`, `sojourn` and `queue_length`.

        >>> sq.Series(sq.Exponential(1), [sq.Exponential(2), sq.Exponential(3)]).stations[1].sojourn().mean()
        0.5
        """
        found = [GIG1(self.arrival, self.services[0])]
        for service in self.services[1:]:
            found.append(self._second() or GIG1(AsRenewal(found[-1]), service))
        return tuple(found)

    @property
    @derived
    def mean_sojourn(self) -> Formula:
        """The mean total time, Σ (E[Wᵢ] + E[Xᵢ]) over the stations.

        >>> sq.Series(sq.Exponential(1), [sq.Exponential(2), sq.Exponential(3)]).mean_sojourn.evalf()
        1.5
        """
        waits = [self._mean_wait(i) for i in range(len(self.services))]
        total = sp.Add(*waits, *(law.symbolic.mean().expr for law in self.services))
        means = (Expectation(sp.Symbol(f"{x}{i}")) for i in range(len(self.services)) for x in "WB")
        step = Step("Add up the mean waits and services.", equation(Expectation(sp.Symbol("T")), sp.Add(*means)))
        return self._formula(total, Expectation(sp.Symbol("T")), [step] if self._second() else [_ALGORITHM, step])

    def _mean_wait(self, i: int) -> sp.Expr:
        station = self.stations[i]
        if station.free_symbols:
            return named(f"w{i}", station.waiting().symbolic.mean().expr, nonnegative=True)
        return Defined(f"w{i}", MeanWait(station, f"at station {i}"), {"nonnegative": True})

    @derived
    def sojourn(self) -> ContinuousLaw:
        """The total time, as the sum of the stations' sojourns. Beyond its mean, this takes those as independent too.

        >>> sq.Series(sq.Exponential(1), [sq.Exponential(2), sq.Exponential(3)]).sojourn().var()
        1.25
        """
        return TotalTime(self)

    def upstream_correlations(self, lag: int = 1, dps: int | None = None) -> list[Any]:
        """The correlation at a lag of the arrivals at each station. The further from 0, the worse the approximation.

        >>> sq.Series(sq.fit(1, 1), [sq.fit("0.6", 2), sq.fit("0.8", 4)]).upstream_correlations(dps=3)
        [0.0, -0.0118]
        """
        order = whole(lag, "lag", minimum=1)
        first = settle(lambda: arb(0), dps, "the correlation")  # renewal arrivals have none
        return [first, *(station.departure_correlation(order, dps) for station in self.stations[:-1])]

    def summary(self, lags: int = 1) -> Summary:
        """The mean total time, each station's wait, and the correlations up to a lag that the algorithm ignores.

        >>> list(sq.Series(sq.Erlang(2, 2), [sq.Exponential(2), sq.Exponential(3)]).summary().laws)[0]
        'Waiting time at station 0'
        """
        formulas: dict[str, Formula] = {}
        laws: dict[str, Law] = {}
        with contextlib.suppress(NoClosedFormError, LimitError):
            formulas["Mean total time"] = self.mean_sojourn
        for i, station in enumerate(self.stations):
            laws[f"Waiting time at station {i}"] = station.waiting()
            if i < len(self.stations) - 1:
                for lag, formula in station._shown_correlations(lags, f"from station {i}"):
                    formulas[f"Correlation at lag {lag} of the arrivals at station {i + 1}"] = formula
        return Summary(formulas, laws)


class TotalTime(Convolution):
    """See `Series.sojourn`."""

    _symbol, _quantity = "T", "total time"
    series: Series

    def __init__(self, series: Series) -> None:
        ContinuousLaw.__init__(self, series=series)

    @property
    def parts(self) -> tuple[ContinuousLaw, ...]:  # type: ignore[override]
        """The stations' sojourns."""
        return tuple(station.sojourn() for station in self.series.stations)

    @property
    def approximation(self) -> str | None:
        """Why this is not exact."""
        reason = self.series.approximation
        if self.series._second():
            return reason or "beyond the mean, a task's two sojourns are taken as independent"
        return f"{reason}, and so are a task's sojourns" if len(self.series.services) > 1 else reason

    def _as_call(self) -> str:
        return f"{self.series._as_call()}.sojourn()"

    def _phrase(self) -> list[Any]:
        return ["the total time in ", *self.series._phrase()]

    def _moment_formula(self, order: int) -> Formula:
        return self.series.mean_sojourn if order == 1 else super()._moment_formula(order)
