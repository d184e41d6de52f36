"""Choosing how a queue's factorisation is solved."""

from __future__ import annotations

from flint import ctx

from symq.algebra.parametric import derived, per_precision
from symq.laws.continuous import ContinuousLaw
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import working_precision
from symq.renewal import hyperbolas
from symq.renewal.factors import Factors, NoQueue, Time
from symq.renewal.rare_waits import RareWaits, chernoff
from symq.renewal.theorems import FewArrivalPhases, RationalArrivals, RationalService
from symq.renewal.transforms import Transform

_ROUGH_BITS = 128  # the working precision up to which lattices are solved in floats


class Choice:
    """Keeps each solution. The lattices are imported on first use, since they load SciPy."""

    def __init__(self, arrival: ContinuousLaw, service: ContinuousLaw, method: str, never_waits: bool) -> None:
        self._laws, self._method, self._never_waits = (arrival, service), method, never_waits

    @per_precision
    def factors(self, to_invert: Time | None) -> Factors:
        """The most accurate at the working precision, or with `to_invert` those that give that time's distribution."""
        is_rational = any(side.fraction is not None for side in self._sides())
        if self._never_waits or (is_rational and self._method != "general"):
            return self._by_theorem()
        if to_invert is None and self._waits_are_rare():
            return RareWaits(*self._sides(), lambda: self._numerically(None))
        return self._numerically(to_invert)

    @derived
    def _waits_are_rare(self) -> bool:
        with working_precision(_ROUGH_BITS):
            return self._method == "auto" and chernoff(Factors(*self._sides())) is not None

    def _numerically(self, to_invert: Time | None) -> Factors:
        note_estimate("a numerical factorisation")
        within = self.sector()
        if within is None and ctx.prec > _ROUGH_BITS and (bits := self._affordable_bits()):
            return self._on_fine_lattices(min(ctx.prec, bits))
        if within is None or (to_invert is not None and not self._inverts(within, to_invert)):
            return self.on_lattices()
        return self._on_hyperbolas(within, min(ctx.prec, hyperbolas.MOST_BITS))

    def _sides(self) -> tuple[Transform, Transform]:
        return Transform(self._laws[0]), Transform(self._laws[1])

    @per_precision
    def _by_theorem(self) -> Factors:
        arrival, service = self._sides()
        if self._never_waits:
            return NoQueue(arrival, service)
        if service.fraction is None or self._method == "theorem 1":
            return RationalArrivals(arrival, service)
        if self._method == "auto" and arrival.fraction and service.fraction.order > arrival.fraction.order + 24:
            return FewArrivalPhases(arrival, service)
        return RationalService(arrival, service)

    @derived
    def sector(self) -> hyperbolas.Sector | None:
        with working_precision(_ROUGH_BITS):
            return hyperbolas.sector(Factors(*self._sides()))

    @derived
    def _inverts(self, within: hyperbolas.Sector, time: Time) -> bool:
        with working_precision(_ROUGH_BITS):
            return within.inverts(time, self._sides()[1])

    @derived
    def _on_hyperbolas(self, within: hyperbolas.Sector, bits: int) -> Factors:
        with working_precision(bits):
            return hyperbolas.Hyperbolas(*self._sides(), within, self.on_lattices)

    @derived
    def on_lattices(self) -> Factors:
        from symq.renewal.lattices import Lattices

        with working_precision(_ROUGH_BITS):
            return Lattices(*self._sides())

    @derived
    def _affordable_bits(self) -> int:
        from symq.renewal.fine_lattices import affordable_bits

        with working_precision(_ROUGH_BITS):
            return affordable_bits(self._laws)

    @derived
    def _on_fine_lattices(self, bits: int) -> Factors:
        from symq.renewal.fine_lattices import FineLattices

        with working_precision(bits):
            return FineLattices(*self._sides())
