"""A transform as a power series in the service's transform β, and the terms of it that make the sharpest kinks.

With rational arrivals Φ = (1 − Ψ(−s))/(1 − α(−s)β(s)), where 1 − Ψ(−s) is rational. So at large s a transform is a sum
of terms c·βᵏ/sᵐ. Such a term has a kink of order m − 1 at every sum of k measurements, and its inverse is a polynomial
between them. Here s is shifted by the tail's decay rate and measured in units of the farthest pole, and y = 1/s.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, arb, arb_poly

from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.inversion.rational import monic
from symq.renewal.solvers.by_roots import RationalArrivals
from symq.renewal.solvers.measured.harmonics import Complexes

_SMOOTH = 7  # the power of y from which on the kinks are left in
_TERMS = 48  # of each series in y
_CONVERGES = 1 / 3  # the largest y at which the series are summed


class Query(NamedTuple):
    """The tail or the density, of the wait or of the sojourn time."""

    served: bool
    density: bool


class Kinks:
    """The transform of one query is alone(y) + lead(y)·β^served/(1 − gap(y)·β). `radius` is the unit of s."""

    def __init__(self, factors: RationalArrivals, decay: arb, query: Query) -> None:
        self.query, poles = query, factors.mirrored.poles
        self.radius = arb(float(max(abs(pole + decay).mid() for pole, _ in poles)))
        self._order, self._decay = factors.mirrored.order, decay / self.radius
        self._step = self._order - factors.mirrored.numerator.degree()  # each β brings this power of y

        def in_y(polynomial: acb_poly) -> arb_poly:
            moved = polynomial(acb_poly([-decay, self.radius])) * self.radius**-self._order
            return arb_poly([moved[self._order - k].real for k in range(self._order + 1)])

        busy = factors.busy_factor().numerator[0]
        self._balls = tuple(map(in_y, (factors.mirrored.numerator, monic(poles), busy)))
        self._floats = [list(map(float, part.coeffs())) for part in self._balls]

    def _first_power(self, count: int) -> int:
        """Of y, in the term with so many measurements."""
        return self._step * max(0, count - self.query.served) + (not self.query.density)

    def useful_depth(self) -> int:
        """The number of measurements past which their sums leave no kink that counts."""
        return next(k for k in range(1, _SMOOTH + 2) if self._first_power(k + 1) >= _SMOOTH)

    def kept_powers(self, count: int, depth: int) -> int:
        """The powers of y below this are taken out of the term with `count` measurements, if that is up to `depth`."""
        return min(_SMOOTH, self._first_power(depth + 1) + 1) if count else _SMOOTH

    @derived
    def series(self, count: int) -> list[arb]:
        """The coefficients of the powers of y in the factor of β^count."""
        top, bottom, busy = (Jet(part[k] for k in range(_TERMS)) for part in self._balls)
        y = Jet(arb(int(k == 1)) for k in range(_TERMS))
        alone, lead = self._ends(y, busy / bottom)
        power = count - self.query.served
        term = (lead * (top / bottom) ** power if power > 0 else lead) * int(power >= 0) + alone * int(count == 0)
        return [acb(x).real for x in term]

    def _ends(self, y: Any, busy: Any, decay: Any = None) -> tuple[Any, Any]:
        """`alone` and `lead`. The tail's transform is (1 − Φβ^served)/s before the shift."""
        if self.query.density:
            return y * 0, busy
        alone = y / (1 - y * (self._decay if decay is None else decay))
        return alone, -alone * busy

    @derived
    def _taken(self, depth: int) -> list[arb_poly]:
        return [arb_poly(self.series(k)[: self.kept_powers(k, depth)]) for k in range(depth + 1)]

    def rest_in_balls(self, y: acb, service: acb, depth: int) -> acb:
        """The transform without the terms that are taken out."""
        top, bottom, busy = (part(y) for part in self._balls)
        alone, lead = self._ends(y, busy / (bottom - top * service))
        whole = alone + (lead * service if self.query.served else lead)
        return whole - acb_poly([part(y) for part in self._taken(depth)])(service)

    def rest_in_floats(self, y: Complexes, service: Complexes, depth: int) -> tuple[Complexes, Complexes]:
        """The same at falling y, and the size on which it is rounded. Small y need no subtraction."""
        top, bottom, busy = (_horner(part, y) for part in self._floats)
        gap, largest = top / bottom * service, abs(y[0])
        alone, lead = self._ends(y, busy / bottom / (1 - gap), float(self._decay))
        lead = lead * service if self.query.served else lead
        if largest > _CONVERGES:
            taken = self._summed(y, service, depth, None)
            return alone + lead - taken, abs(alone) + abs(lead) * (1 + 1 / abs(1 - gap)) + abs(taken)
        more = min(_TERMS - _SMOOTH, math.ceil(-40 / math.log(largest)))
        later = lead * gap ** (depth + 1 - self.query.served)
        left = self._summed(y, service, depth, more)
        return later + left, (depth + 1) * (abs(later) + abs(left))

    def _summed(self, y: Complexes, service: Complexes, depth: int, more: int | None) -> Complexes:
        """The terms that are taken out, or so many `more` that follow them."""
        total = np.zeros_like(y)
        for count in range(depth, -1, -1):
            kept, series = self.kept_powers(count, depth), list(map(float, self.series(count)))
            total *= service
            total += _horner(series[:kept], y) if more is None else _horner([0.0] * kept + series[kept:][:more], y)
        return total

    def left_over(self, depth: int, cutoff: float) -> list[float]:
        """By count, the most that a sum of unit weight loses at its kink when the frequencies past `cutoff` are cut."""

        def most(count: int) -> float:
            first = self.kept_powers(count, depth) if count <= depth else self._first_power(count)
            terms = enumerate(self.series(count)[first : first + 2], first)
            return sum(abs(float(x)) * cutoff ** (1 - m) / (math.pi * (m - 1)) for m, x in terms)

        return [most(count) for count in range(depth + 2)]


def _horner(coefficients: list[float], y: Complexes) -> Complexes:
    """In place and past any zeros, which is three times as quick as NumPy's."""
    total = np.full_like(y, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= y
        if coefficient:
            total += coefficient
    return total
