"""The last resort for the distribution of a law that has only a numeric transform."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.probing import Probe
from symq.laws.facts import TimeFacts

_MOST_KEPT = 4000


class OnALine(Inverse):
    """Inverts along a line in the right half-plane, after taking out the least value as a delay.

    The rule cannot see an atom at the least value, so `first_atom` gives its mass. The transform is probed for its
    singularities. `abscissa` gives the real part of the rightmost, where the law knows that.
    """

    def __init__(
        self, law: TimeFacts, first_atom: Callable[[], arb], abscissa: Callable[[], arb] | None = None
    ) -> None:
        self._law, self._first_atom, self._abscissa, self._start = law, first_atom, abscissa, law.support()[0]
        self._frequency: Callable[[arb], arb] | None = None
        self._kept: dict[tuple[object, ...], acb] = {}

    def undelayed(self, point: acb) -> acb:
        """The transform of the time less its least value."""
        if not point.is_finite():
            return acb("nan")
        # The density and both tails at one time need the same values, so the last few are kept.
        key = ctx.prec, *(x.man_exp() for part in (point.real, point.imag) for x in (part.mid(), part.rad()))
        if key not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = self._law.transform(point) * (point * real_ball(self._start)).exp()
        return self._kept[key]

    @derived
    def _probe(self) -> Probe:
        return Probe(self.undelayed, is_law=True)

    def with_frequency(self, frequency: Callable[[arb], arb]) -> OnALine:
        """The same with no probing, for a caller that knows the highest frequency that counts at each time."""
        known = OnALine(self._law, self._first_atom, self._abscissa)
        known._frequency = frequency
        return known

    def _region(self, time: arb) -> Region:
        if self._frequency is not None:
            return Region(arb(0) if self._abscissa is None else self._abscissa(), self._frequency(time))
        region = self._probe().region(time)
        return region if self._abscissa is None else Region(self._abscissa(), region.frequency)

    @derived
    def _contour(self) -> Contour:
        return Contour(self.undelayed, self._region)

    def density(self, time: sp.Expr) -> arb:
        return self._contour().density(time - self._start)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._first_atom() if time == self._start else self._contour().cumulative(time - self._start)

    def tail(self, time: sp.Expr) -> arb:
        return 1 - self._first_atom() if time == self._start else self._contour().tail(time - self._start)

    def atoms(self, until: sp.Expr) -> Atoms:
        mass = self._first_atom()
        return [] if mass.is_zero() or compare(until, self._start) < 0 else [(self._start, mass)]
