"""A queue's factorisation: which way it is solved, and the solutions that have been found."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

import sympy as sp
from flint import acb, ctx

from symq.algebra.decide import sign
from symq.algebra.parametric import derived, per_precision
from symq.errors import ModelError, NoClosedFormError, PrecisionError
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import ContinuousLaw
from symq.laws.general import ByMoments
from symq.laws.on_a_line import OnALine
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import working_precision
from symq.renewal.factors import IDLE, Factors, NoQueue, Time
from symq.renewal.solvers import hyperbolas
from symq.renewal.solvers.by_roots import FewArrivalPhases, RationalArrivals, RationalService
from symq.renewal.solvers.delayed_service import DelayedService, is_delayed
from symq.renewal.solvers.few_sums import FewSums
from symq.renewal.solvers.rare_waits import RareWaits, chernoff
from symq.renewal.symbolic.departures import DepartureFormulas
from symq.renewal.symbolic.times import Derived
from symq.renewal.transforms import Transform

if TYPE_CHECKING:
    from symq.renewal.solvers.measured.inverse import Measurements

_AVERAGED_VALUES = 2000  # beyond so many, an average over the service's values is too slow
_MEASURED_BITS = 256  # the one working precision of the series for measurements
_GRID_BITS = 30  # that the grids nearly always reach
_ROUGH_BITS = 128  # the working precision up to which lattices are solved in floats


class Solution:
    """The core of a `GIG1`. The lattices are imported on first use, since they load SciPy."""

    def __init__(self, arrival: ContinuousLaw, service: ContinuousLaw, method: str) -> None:
        self.arrival, self.service = self._laws = arrival, service
        self._method, self._only_grids = "general" if method == "grids" else method, method == "grids"

    @derived
    def never_waits(self) -> bool:
        shortest, longest = self.arrival.facts.support()[0], self.service.facts.support()[1]
        is_constant = shortest == self.arrival.facts.support()[1] and longest == self.service.facts.support()[0]
        return longest is not sp.oo and (is_constant or sign(shortest - longest) in (0, 1))

    @derived
    def is_memoryless(self) -> bool:
        """Whether this is M/M/1, however its laws are written."""
        sides = [Transform(law).fraction for law in (self.arrival, self.service)]
        return all(side is not None and side.order == 1 and side.numerator.degree() == 0 for side in sides)

    @per_precision
    def both_rational(self) -> RationalArrivals:
        arrival, service = Transform(self.arrival), Transform(self.service)
        if arrival.fraction is None or service.fraction is None:
            name = "arrival" if arrival.fraction is None else "service"
            raise ModelError(f"{name}: counting departures needs a rational transform on both sides, and this is not")
        return RationalArrivals(arrival, service)

    @derived
    def formulas(self) -> DepartureFormulas:
        return DepartureFormulas(self.arrival, self.service, self._method, self.never_waits())

    def from_moments(self, derive: Callable[[DepartureFormulas], Derived]) -> Derived:
        """A formula that may need only the service's moments, as the Pollaczek–Khinchine mean does.

        A moment that is finite for only some values of the symbols is taken to be finite.
        """
        if not any(law.free_symbols and law.facts.has_heavy_part() for law in self._laws):
            with contextlib.suppress(NoClosedFormError):
                return derive(self.formulas())
        arrival = ByMoments(self.arrival) if self.arrival.facts.has_heavy_part() else self.arrival
        service = ByMoments(self.service)
        found, steps = derive(DepartureFormulas(arrival, service, self._method, self.never_waits()))
        if service.lacks_transform_in(found) or (arrival is not self.arrival and arrival.lacks_transform_in(found)):  # type: ignore[attr-defined]
            return derive(self.formulas())  # it raises, and says which formula is missing
        return found, steps

    @per_precision
    def factors(self, to_invert: Time | None = None) -> Factors:
        """The most accurate at the working precision, or with `to_invert` those that give that time's distribution."""
        is_rational = any(side.fraction is not None for side in self._sides())
        if self.never_waits() or (is_rational and self._method != "general"):
            exact = self._by_theorem()
            if to_invert is None or self.never_waits() or self._suit_rules() or exact.rational(to_invert) is not None:
                return exact
            return exact if self.measured(to_invert) else self.on_grids()
        if self._only_grids or not self._suit_rules():
            return self.on_grids()
        if to_invert is None and self._waits_are_rare():
            return RareWaits(*self._sides(), lambda: self._numerically(None))
        return self._numerically(to_invert)

    @per_precision
    def _suit_rules(self) -> bool:
        return all(law.facts.suits_rules() for law in self._laws)

    def suits_rules(self) -> bool:
        """Whether the transforms of the results are quick and precise, which those from the grids are not."""
        with working_precision(_ROUGH_BITS):
            return self._suit_rules() and self.factors().unit != 0

    def affordably(self, time: Time, inverse: Inverse, transform: RationalTransform) -> Inverse:
        """The inverse of a transform with delays, or the grids at times that too many sums of its delays reach."""
        if len(transform.feedback) < 3:
            return inverse
        return FewSums(inverse, transform, lambda: self.measured(time) or self.on_grids().inverse(time))

    def past_the_delay(self, time: Time, inverse: OnALine) -> Inverse:
        """The inverse of a numeric transform, with its first kinks split off where the service starts with a delay."""
        if time.idle or not isinstance(self.factors(time), RationalArrivals) or not is_delayed(self.service.facts):
            return inverse
        return DelayedService(lambda: cast(RationalArrivals, self._by_theorem()), time.served, inverse)

    @derived
    def measured(self, time: Time) -> Inverse | None:
        """The time's distribution, where the arrivals are rational and the service has finitely many values."""
        if time == IDLE or (values := self._measurements()) is None:
            return None
        from symq.renewal.solvers.measured.departures import MeasuredDepartures
        from symq.renewal.solvers.measured.inverse import MeasuredTime

        if not time.idle:
            return MeasuredTime(values, time.served)
        return MeasuredDepartures(self._by_theorem) if len(values.tally) <= _AVERAGED_VALUES else None

    @derived
    def _measurements(self) -> Measurements | None:
        with working_precision(_MEASURED_BITS):
            arrival, service = self._sides()
            if self._method == "general" or arrival.fraction is None or not arrival.atom.is_zero():
                return None
            if (values := self.service.facts.point_masses()) is None:
                return None
            from symq.renewal.solvers.measured.inverse import Measurements

            return Measurements(RationalArrivals(arrival, service), values)

    @derived
    def _waits_are_rare(self) -> bool:
        with working_precision(_ROUGH_BITS):
            return self._method == "auto" and chernoff(Factors(*self._sides())) is not None

    def _numerically(self, to_invert: Time | None) -> Factors:
        note_estimate("a numerical factorisation")
        if ctx.prec <= 64 and self._method == "auto" and self.arrival.facts.has_heavy_part():
            return self.on_grids()  # the hyperbolas are slow beside such arrivals
        within = self.sector()
        if within is None and ctx.prec > _ROUGH_BITS and (bits := self._affordable_bits()):
            return self._on_fine_lattices(min(ctx.prec, bits))
        if within is None or (to_invert is not None and not self._inverts(within, to_invert)):
            return self.on_lattices()
        found = self._on_hyperbolas(within, min(ctx.prec, hyperbolas.MOST_BITS))
        return found if found.no_wait().is_finite() else self.on_lattices()  # a transform may have no value far out

    def _sides(self) -> tuple[Transform, Transform]:
        return Transform(self._laws[0]), Transform(self._laws[1])

    @per_precision
    def _by_theorem(self) -> Factors:
        arrival, service = self._sides()
        if self.never_waits():
            return NoQueue(arrival, service)
        if service.fraction is None or self._method == "theorem 1":
            return RationalArrivals(arrival, service)
        if self._method == "auto" and arrival.fraction and service.fraction.order > arrival.fraction.order + 24:
            return FewArrivalPhases(arrival, service)
        return RationalService(arrival, service)

    @derived
    def sector(self) -> hyperbolas.AnalyticSector | None:
        with working_precision(_ROUGH_BITS):
            return hyperbolas.sector(Factors(*self._sides()))

    @derived
    def _inverts(self, within: hyperbolas.AnalyticSector, time: Time) -> bool:
        with working_precision(_ROUGH_BITS):
            return within.inverts(time, self._sides()[1])

    @derived
    def _on_hyperbolas(self, within: hyperbolas.AnalyticSector, bits: int) -> Factors:
        with working_precision(bits):
            return hyperbolas.Hyperbolas(*self._sides(), within, self.on_lattices)

    def on_lattices(self) -> Factors:
        lattices = self._on_lattices()
        return self.on_grids() if lattices is None or self._grids_are_better() else lattices

    @derived
    def _grids_are_better(self) -> bool:
        """The lattices are coarse, and extrapolate well only where they know how a density starts, and it ends soon."""
        from symq.renewal.solvers.lattice_laws import is_quick

        def bits(factors: Factors | None) -> int:
            return 0 if factors is None else factors.waiting(acb(0), 2)[1].rel_accuracy_bits()

        if all(is_quick(law) or law.facts.expression() is not None for law in self._laws):
            return False
        with working_precision(_ROUGH_BITS), contextlib.suppress(PrecisionError):
            return (own := bits(self._on_lattices())) < _GRID_BITS and bits(self.on_grids()) > own
        return False

    @derived
    def _on_lattices(self) -> Factors | None:
        from symq.renewal.solvers.lattice_laws import suit_lattices
        from symq.renewal.solvers.lattices import Lattices

        with working_precision(_ROUGH_BITS):
            return Lattices(*self._sides()) if suit_lattices(self._laws) else None

    def on_grids(self) -> Factors:
        """The lowest working precision serves plots and searches, for which coarse grids are tried first."""
        return self._on_grids(is_coarse=ctx.prec <= 64)

    @derived
    def _on_grids(self, *, is_coarse: bool) -> Factors:
        from symq.renewal.solvers.grids import Grids

        with working_precision(_ROUGH_BITS):
            return Grids(*self._sides(), self._on_lattices, is_coarse=is_coarse)

    @derived
    def _affordable_bits(self) -> int:
        from symq.renewal.solvers.fine_lattices import affordable_bits

        with working_precision(_ROUGH_BITS):
            return affordable_bits(self._laws)

    @derived
    def _on_fine_lattices(self, bits: int) -> Factors:
        from symq.renewal.solvers.fine_lattices import FineLattices

        with working_precision(bits):
            return FineLattices(*self._sides())
