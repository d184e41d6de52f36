"""The laws of the waiting, sojourn, idle and interdeparture times of a GI/G/1 queue."""

from __future__ import annotations

from typing import ClassVar

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.defined import Phrase
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import ModelError, SymqError
from symq.inversion.choice import Route, rational_inverse
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import ContinuousLaw
from symq.laws.infinite_moments import finite_case, finite_with
from symq.laws.on_a_line import OnALine
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import settle, working_precision
from symq.renewal.factors import IDLE, INTERDEPARTURE, SOJOURN, WAITING, Time
from symq.renewal.solution import Solution
from symq.renewal.symbolic.departures import NO_VARIANCE
from symq.renewal.symbolic.sides import ExactFraction
from symq.renewal.symbolic.tails import pakes
from symq.results import Result, Solved


class QueueTime(Result[Solution], ContinuousLaw):
    """A time in a `GIG1`, in equilibrium."""

    _time: ClassVar[Time]
    _method: ClassVar[str]
    queue: Solved[Solution]

    def __init__(self, queue: Solved[Solution]) -> None:
        super().__init__(queue=queue)

    def _call(self) -> str:
        return f"{self._method}()"

    def _words(self) -> Phrase:
        return [f"the {self._quantity} in "]

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        arrival, service = self._core.arrival.facts.support(), self._core.service.facts.support()
        empty = self._core.never_waits()
        if self._time.idle:
            low, high = arrival[0] - service[1] if empty else sp.S.Zero, arrival[1] - service[0]
        else:
            low, high = sp.S.Zero, sp.S.Zero if empty else sp.oo
        if self._time.served:
            low, high = low + service[0], high + service[1]
        return low, sp.oo if high.has(sp.oo) else high

    # Digits.

    def _lst(self, point: acb) -> acb:
        return self._series(point, 1)[0]

    def _series(self, point: acb, terms: int) -> Jet:
        return self._core.factors().jet(self._time, point, terms)

    @per_precision
    def _moment(self, order: int) -> arb:
        queue, (idle, served) = self._core, self._time
        if any(law.facts.moment(k) == arb.pos_inf() for law, k in self._needs(order)):
            return arb.pos_inf()
        if idle and order == 1:  # tasks leave as fast as they come
            return queue.arrival.facts.moment(1) - (0 if served else queue.service.facts.moment(1))
        return (-1) ** order * arb.fac_ui(order) * self._series(acb(0), order + 1)[order].real

    def _needs(self, order: int) -> list[tuple[ContinuousLaw, int]]:
        """The moments of the two laws that must be finite for this one to be."""
        queue, (idle, served) = self._core, self._time
        return [(queue.arrival, order)] * idle + [(queue.service, order + (not idle))] * (served or not idle)

    def where_finite(self, order: int, formula: sp.Expr) -> sp.Expr:
        """The formula of something that is finite exactly where this time's moment of that order is."""
        heavy = [(law, k) for law, k in self._needs(order) if law.free_symbols and law.facts.has_heavy_part()]
        return finite_with(formula, *(law.symbolic.moment(k).expr for law, k in heavy)) if heavy else formula

    def _var(self) -> arb:
        return arb(0) if self._support()[0] == self._support()[1] else super()._var()

    @per_precision
    def _rational(self) -> RationalTransform | None:
        if self._time == INTERDEPARTURE and self._core.is_memoryless():  # Burke: the service's pole cancels
            return self._core.arrival.facts.rational()
        return self._core.factors(self._time).rational(self._time)

    @per_precision
    def _inverse(self) -> Inverse:
        factors, rational = self._core.factors(self._time), self._rational()
        if rational is not None:
            inverse = rational_inverse(rational, is_law=True, abscissa=self._rightmost)
            inverse = self._core.affordably(self._time, inverse, rational)
        elif (measured := self._core.measured(self._time)) is not None:
            return measured
        elif (route := self._route()) is not None:
            inverse = route.inverse()
        else:
            inverse = factors.inverse(self._time) or self._core.past_the_delay(self._time, self._on_a_line())
        return factors.with_far_tail(self._time, inverse)

    @derived
    def _route(self) -> Route | None:
        transform = self._core.factors().expression(self._time, self._core.factors)
        if transform is None or (service := self._core.service.facts.expression() if self._time.served else 1) is None:
            return None
        return Route(transform * service, is_law=True, abscissa=self._rightmost)

    def _suits_rules(self) -> bool:
        return self._rational() is not None or self._core.suits_rules()

    def _is_slow_to_invert(self) -> bool:
        return self._rational() is None and self._core.factors(self._time).unit is None

    def _has_kinks(self) -> bool:
        (shortest, longest), service = self._core.arrival.facts.support(), self._core.service.facts.support()
        return bool(shortest != 0 or longest.is_finite or (self._time.served and service[1].is_finite))

    def _rightmost(self) -> arb:
        """The real part of the transform's rightmost singularity, or 0 where that is not known."""
        factors, (idle, served) = self._core.factors(), self._time
        if idle or self._core.never_waits():
            sides = [factors.arrival] * idle + [factors.service] * served
            abscissa = max((side.abscissa() for side in sides), default=arb(0))
        else:
            abscissa = (-factors.decay[0]).upper()
        return abscissa if abscissa.is_finite() else arb(0)

    @derived
    def _on_a_line(self) -> OnALine:
        return OnALine(self.facts, self._first_atom, self._rightmost)

    def _first_atom(self) -> arb:
        """The chance of the least value."""
        service = self._core.service
        served = service.facts.value("cdf", service.facts.support()[0]) if self._time.served else 1
        return self._core.factors().atom(self._time) * served

    def _cdf(self, time: sp.Expr) -> arb:
        return self._first_atom() if time == self._support()[0] else super()._cdf(time)

    def _sf(self, time: sp.Expr) -> arb:
        return 1 - self._first_atom() if time == self._support()[0] else super()._sf(time)

    def _pdf(self, time: sp.Expr) -> arb:
        if time != self._support()[0] or self._rational() or self._core.measured(self._time) or self._route():
            return super()._pdf(time)
        service = self._core.service
        if self._time.served and self._first_atom().is_zero() and not self._core.never_waits():
            density = service.facts.value("pdf", service.facts.support()[0])
            return density * self._core.factors().atom(self._time) if density.is_finite() else density
        factors = self._core.factors(self._time)
        if factors.unit is not None or (self._time.idle and self._has_kinks()):
            return super()._pdf(time)
        density = None if self._time.served else factors.initial_density()
        return self._initial_density() if density is None else density

    def _initial_density(self) -> arb:
        """The limit of s·(transform − atom), from two large values of s."""
        note_estimate("a limit taken at two large values")
        bits = ctx.prec
        with working_precision(3 * bits):
            points = [acb(power_of_two(k) / self._moment(1).mid()) for k in (bits // 2, bits)]
            near, far = (point * (self._on_a_line().undelayed(point) - self._first_atom()) for point in points)
            return widened(far.real, abs(far - near))

    def _kinks(self) -> list[sp.Expr]:
        unit = self._core.factors(self._time).unit
        return [unit] if unit else self._delays()

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._core.never_waits() and self._formula_is_zero(query, *at)

    # Formulas.

    def _lst_formula(self) -> Formula:
        expr, steps = self._core.formulas().transform(self._time)
        return self._formula(expr, steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        if order == 1 and self._time.idle:  # it needs no transform, which keeps a long series of queues quick
            mean = self._core.arrival.symbolic.mean().expr - (
                0 if self._time.served else self._core.service.symbolic.mean().expr
            )
            period, work = (Expectation(sp.Symbol(name)) for name in "AB")
            balance = equation(Expectation(sp.Symbol(self._symbol)), period if self._time.served else period - work)
            return self._formula(tidy(mean), steps=[Step("In equilibrium tasks leave as fast as they come.", balance)])
        expr, steps = self._core.from_moments(lambda formulas: formulas.moment(self._time, order))
        return self._formula(self.where_finite(order, expr), steps=steps)

    def _pdf_formula(self) -> Formula:
        return self._by_residues(tail=False) or super()._pdf_formula()

    def _sf_formula(self) -> Formula:
        return self._by_residues(tail=True) or super()._sf_formula()

    def _tail_formula(self) -> Formula | None:
        if not self._time.idle and (excess := self._core.service.facts.heavy_excess()) is not None:
            slack = self._core.arrival.symbolic.mean().expr - self._core.service.symbolic.mean().expr
            return self._formula(excess / finite_case(slack)[0], steps=[pakes(self._symbol)])
        if self._time.idle or self._core.never_waits() or self._core.formulas().has_one_pole():
            return None
        expr, steps = self._core.formulas().time_tail(self._time)
        return self._formula(expr, steps=steps)

    def _by_residues(self, tail: bool) -> Formula | None:
        found = self._core.formulas().inverse(self._time, tail=tail)
        return found and self._formula(found[0], steps=found[1])


class Waiting(QueueTime):
    """See `GIG1.waiting`."""

    _time, _method, _symbol, _quantity = WAITING, "waiting", "W", "waiting time"


class Sojourn(QueueTime):
    """See `GIG1.sojourn`."""

    _time, _method, _symbol, _quantity = SOJOURN, "sojourn", "T", "sojourn time"


class Idle(QueueTime):
    """See `GIG1.idle`."""

    _time, _method, _symbol, _quantity = IDLE, "idle", "I", "idle time"


class Interdeparture(QueueTime):
    """See `GIG1.interdeparture`."""

    _time, _method, _symbol, _quantity = INTERDEPARTURE, "interdeparture", "D", "interdeparture time"

    def positive_variance(self) -> arb:
        """The variance in balls, if correlations can be divided by it."""
        variance = self._var()
        if variance.is_zero() or variance == arb.pos_inf():
            raise ModelError(NO_VARIANCE if variance.is_zero() else "the interdeparture time has no finite variance")
        return variance

    def correlations(self, lags: int) -> list[arb]:
        """In balls, from lag 0 on."""
        check_limit("terms", lags, f"lag = {lags}")
        variance = self.positive_variance()
        if self._core.is_memoryless() or not lags:
            return [arb(1), *[arb(0)] * lags]
        return [arb(1), *(covariance / variance for covariance in self._core.factors().covariances(lags))]

    def exact_fraction(self) -> ExactFraction | None:
        """The transform as a fraction that stays compact in a series of queues, if both sides are rational."""
        return self._core.formulas().departures_as_fraction()


class AsRenewal(Interdeparture):
    """A station's departures as the next station's arrivals, taken to be independent."""

    @property
    @derived
    def approximation(self) -> str:
        """Why this is not exact, with the correlation that it ignores."""
        reason = "departures upstream are taken as independent"
        try:
            self._require_numbers()
            first = settle(lambda: self.correlations(1)[1], 3, "the correlation")
            return f"{reason}, and their lag-1 correlation is {float(first):.3g}"
        except SymqError:
            return reason
