"""The single-server FCFS queue with renewal arrivals and independent services."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.assignment import Condition, require_numbers, stable
from symq.algebra.decide import positive, sign
from symq.algebra.defined import Defined, parameters_of
from symq.algebra.evaluate import ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import LimitError, ModelError, NoClosedFormError, UnstableError
from symq.laws.combinations import checked_law
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.joint import JointLaw
from symq.model import Summary
from symq.numeric.arrays import pointwise
from symq.numeric.exact import exact, option, shown, whole
from symq.numeric.kinds import Number, Numbers, Scalars
from symq.numeric.limits import check_limit
from symq.numeric.precision import checked_dps, settle, settle_each, sign_of, working_precision
from symq.renewal.laws.counts import departure_count
from symq.renewal.laws.departure_queries import DepartureQueries, checked_lag
from symq.renewal.laws.departures import AdjacentDepartures, departure_time_gf
from symq.renewal.laws.lengths import PLACES, QueueLength
from symq.renewal.laws.solved_numbers import Correlation
from symq.renewal.laws.times import Idle, Interdeparture, QueueTime, Sojourn, Waiting
from symq.renewal.solution import Solution
from symq.renewal.symbolic.departures import LINDLEY_STEPS
from symq.renewal.symbolic.times import A, B
from symq.renewal.transforms import Transform
from symq.results import Solved

METHODS = ("auto", "theorem 1", "theorem 2", "general", "grids")


def stability(arrival: ContinuousLaw, service: ContinuousLaw, what: str) -> list[Condition]:
    """With numbers it is decided at once, from balls, since the formula of a mean may be large or unknown."""
    if arrival.free_symbols or service.free_symbols:
        period, work = (law.symbolic.mean().expr for law in (arrival, service))
        return [Condition(period, "arrival must have a positive mean"), stable(work / period, what)]
    with working_precision(128):
        period, work = arrival.facts.moment(1), service.facts.moment(1)
    if period.is_zero() or period == arb.pos_inf():
        raise ModelError(f"arrival must have a positive and finite mean, but it is {float(period):g}")
    if work == arb.pos_inf() or sign_of(lambda: arrival.facts.moment(1) - service.facts.moment(1)) <= 0:
        load = float(work / period) if work.is_finite() else float(work)
        raise UnstableError(f"{what} is unstable: its load is {load:.12g}, and must be below 1", load)
    return []


class GIG1(Solved[Solution]):
    """The FCFS queue with one server, and independent interarrival times A and service times B of any laws.

    With α, β, Φ and Ψ the transforms of A, B, the wait and the idle time, every result comes from the factorisation
    1 − Ψ(−s) = (1 − α(−s)β(s))·Φ(s) (Bertsimas and Nakazato, 1990). It is solved by their "theorem 1" if α is
    rational, by "theorem 2" if β is, and else by a "general" numerical method. `method` forces one of these, or the
    "grids", which take any laws and give about 6 digits.

    >>> q = sq.GIG1(arrival=sq.Erlang(2, 2), service=sq.Deterministic("0.6"))
    >>> q.waiting().lst(1, dps=30)
    0.869013485188304405248698809304
    >>> q.departure_correlation([1, 2]).round(6)
    array([0.091178, 0.041072])
    """

    arrival: ContinuousLaw
    service: ContinuousLaw

    def __init__(self, arrival: ContinuousLaw, service: ContinuousLaw, *, method: str = "auto") -> None:
        chosen = {} if option(method, "method", METHODS) == "auto" else {"method": method}
        super().__init__(arrival=checked_law(arrival, "arrival"), service=checked_law(service, "service"), **chosen)
        if method.startswith("theorem") and not self.free_symbols:
            name = "arrival" if method == "theorem 1" else "service"
            with working_precision(256):
                if Transform(self.parameters[name]).fraction is None:
                    raise ModelError(f"method: {method} needs a rational transform, and that of {name} is not")

    def _conditions(self) -> list[Condition]:
        return stability(self.arrival, self.service, "service: the queue")

    def _new_core(self) -> Solution:
        return Solution(self.arrival, self.service, self.parameters.get("method", "auto"))

    # Scalars and laws.

    @property
    @derived
    def rho(self) -> Formula:
        """The load ρ = E[B] / E[A], which is the share of time that the server is busy.

        >>> sq.GIG1(sq.Erlang(2, 2), sq.Uniform(0, 1)).rho
        rho = 1/2
        """
        name = sp.Symbol("rho")
        step = Step("Each arrival brings one service.", equation(name, Expectation(B) / Expectation(A)))
        return self._formula(tidy(self.service.symbolic.mean().expr / self.arrival.symbolic.mean().expr), name, [step])

    @property
    @derived
    def wait_probability(self) -> Formula:
        """P(W > 0), the chance that an arrival has to wait. Without a closed form, use `waiting().sf(0)`.

        >>> sq.GIG1(sq.Deterministic(1), sq.Exponential(2)).wait_probability.evalf(dps=20)
        0.20318786997997995384
        """
        chance, steps = self._core.from_moments(lambda formulas: formulas.wait_probability())
        return self._formula(chance, sp.Symbol("p_wait"), steps)

    @derived
    def waiting(self) -> QueueTime:
        """The time W before service starts, with its atom at 0. Its transform is Φ.

        >>> lam, d = sp.symbols("lambda d", positive=True)
        >>> sq.GIG1(sq.Exponential(lam), sq.Deterministic(d)).waiting().symbolic.lst()
        W*(s) = s*(1 - rho)/(lambda*exp(-d*s) - lambda + s)
          where rho = d*lambda
        """
        return self._shared(Waiting)

    @derived
    def sojourn(self) -> QueueTime:
        """The time W + B from arrival to departure, with the transform Φ(s)β(s).

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(3)).sojourn().mean()
        0.5
        """
        return self._shared(Sojourn)

    @derived
    def idle(self) -> QueueTime:
        """The time I for which the server was idle before a task, which is 0 if the task waits. Its transform is Ψ.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(4)).idle().cdf(0)
        0.25
        """
        return self._shared(Idle)

    @derived
    def interdeparture(self) -> QueueTime:
        """The time D = I + B between two departures, with the transform Δ(s) = β(s)Ψ(s). Successive ones depend.

        >>> lam, mu = sp.symbols("lambda mu", positive=True)
        >>> sq.GIG1(sq.Exponential(lam), sq.Exponential(mu)).interdeparture().symbolic.lst()  # Burke's theorem
        D*(s) = lambda/(s + lambda)
        """
        return self._shared(Interdeparture)

    def queue_length(self, counting: str = "system") -> DiscreteLaw:
        """The number of tasks at a random time: all in the "system", or only those "waiting".

        By the distributional Little's law it is the number of arrivals within a sojourn, or within a wait.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).queue_length("waiting").pmf([0, 1])
        array([0.75 , 0.125])
        """
        return self._queue_length(option(counting, "counting", PLACES))

    @derived
    def _queue_length(self, counting: str) -> DiscreteLaw:
        return QueueLength(self, counting)

    # The departure process.

    @property
    @derived
    def symbolic(self) -> DepartureQueries:
        """The queries on the departure process, giving Formulas.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).symbolic.departure_correlation(1)
        r1 = 0
        """
        return DepartureQueries(self)

    @derived
    def adjacent_interdepartures(self) -> JointLaw:
        """The joint law of two successive interdeparture times, whose transform is Δ(s₁, s₂).

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).adjacent_interdepartures().lst(1, 3)
        0.125
        """
        return AdjacentDepartures(self)

    def departure_count(self, t: Number) -> DiscreteLaw:
        """The number of departures in a window of length t that starts at a random time. One law must be rational.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).departure_count(2).pmf(0, dps=15)  # Poisson
        0.135335283236613
        """
        return departure_count(self, positive(t, "t", or_zero=True))

    def departure_correlation(self, lag: int | Iterable[int], dps: int | None = None) -> Scalars:
        """The correlation rₖ = Cov(D₀, Dₖ) / Var[D] of interdeparture times, at one lag k or at an array of them.

        >>> sq.GIG1(sq.Exponential(1), sq.Deterministic("0.6")).departure_correlation(5, dps=20)
        0.016827569534020819405
        """
        self._require_numbers()
        dps = checked_dps(dps)

        def compute(lags: list[int]) -> list[arb]:
            found = self._shared(Interdeparture).correlations(max(lags))
            return [found[k] for k in lags]

        return pointwise(
            lambda lags: settle_each(compute, list(map(checked_lag, lags)), dps, "the correlation"), lag, "lag", dps
        )

    def departure_correlation_gf(self, z: Numbers, dps: int | None = None) -> Scalars:
        """R(z) = Σ rₖ·zᵏ over k ≥ 1, for |z| < 1.

        >>> sq.GIG1(sq.Deterministic(1), sq.Exponential(2)).departure_correlation_gf("1/2", dps=20)
        -0.16887539288536950606
        """
        self._require_numbers()
        dps = checked_dps(dps)

        def value(point: sp.Expr) -> Any:
            variance = self._shared(Interdeparture).positive_variance()
            if point == 0 or self._core.is_memoryless():
                return arb(0)
            total = self._core.factors().covariance_gf(ball(point)) / variance
            return total.real if point.is_real else total

        def evaluate(points: list[sp.Expr]) -> list[Any]:
            for point in points:
                _require_inside(point, "z")
            return settle_each(lambda some: list(map(value, some)), points, dps, "R(z)")

        return pointwise(evaluate, z, "z", dps, real=False)

    def departure_time_gf(self, z: Number, s: Number, dps: int | None = None) -> Scalars:
        """Δ(z, s) = Σ zᵏ·E[exp(−s(D₁ + … + Dₖ))] over k ≥ 0, for |z| < 1 and Re s ≥ 0. One law must be rational.

        >>> sq.GIG1(sq.Exponential(1), sq.Exponential(2)).departure_time_gf("1/2", 1, dps=10)
        1.333333333
        """
        self._require_numbers()
        weight, rate = exact(z, "z", real=False), exact(s, "s", real=False)
        _require_inside(weight, "z")
        require_numbers(parameters_of(rate), "s (use .symbolic for a formula)")
        if sign(sp.re(rate)) == -1:
            raise ModelError(f"s must not have a negative real part, but is {shown(rate)}")
        with working_precision(256):
            is_rational = all(Transform(law).fraction for law in (self.arrival, self.service))
        if not is_rational:
            return self.symbolic.departure_time_gf(weight, rate).evalf(dps)

        def compute() -> Any:
            value = departure_time_gf(self._core.both_rational(), ball(weight), ball(rate))
            return value.real if weight.is_real and rate.is_real else value

        return settle(compute, dps, "Δ(z, s)")

    def summary(self, lags: int = 1, counting: str = "system") -> Summary:
        """The load, the departures' correlations up to a lag, and the laws. `counting` is that of `queue_length`.

        >>> list(sq.GIG1(sq.Exponential(1), sq.Exponential(2)).summary().laws)
        ['Waiting time', 'Sojourn time', 'Interdeparture time', 'Queue length']
        """
        formulas = {}
        with contextlib.suppress(NoClosedFormError, LimitError):  # the laws still have their digits
            formulas["Load"] = self.rho
            formulas["Probability of waiting"] = self.wait_probability
        for lag, formula in self._shown_correlations(lags, "from this queue"):
            formulas[f"Correlation of departures at lag {lag}"] = formula
        laws = {
            "Waiting time": self.waiting(),
            "Sojourn time": self.sojourn(),
            "Interdeparture time": self.interdeparture(),
            "Queue length": self.queue_length(counting),
        }
        return Summary(formulas, laws)

    def _has_finite_variances(self) -> bool:
        """Then the interdeparture time has one too, even where the grids cannot reach its digits."""
        with working_precision(128):
            return all(law.facts.moment(2).is_finite() for law in (self.arrival, self.service))

    def _shown_correlations(self, lags: Any, place: str) -> Iterator[tuple[int, Formula]]:
        """With numbers their value says more than their formula, which may be long or unknown."""
        low, high = self.interdeparture().facts.support()
        count = whole(lags, "lags")
        check_limit("order", count, f"lags: a list of {count} correlations")
        for lag in range(1, count + 1 if low != high else 0):
            if self.free_symbols:
                with contextlib.suppress(NoClosedFormError, LimitError):
                    yield lag, self.symbolic.departure_correlation(lag)
            elif self._has_finite_variances():
                value = Defined(f"r{lag}", Correlation(self, lag, place), {"real": True})
                yield lag, self._formula(value, sp.Symbol(value.name), LINDLEY_STEPS)


def _require_inside(point: sp.Expr, name: str) -> None:
    require_numbers(parameters_of(point), f"{name} (use .symbolic for a formula)")
    if point.is_infinite or sign(1 - sp.Abs(point)) != 1:
        raise ModelError(f"{name} must lie inside the unit circle, but is {shown(point)}")
