"""The general factorisation for laws with kinks or atoms, such as a uniform one beside another.

Both laws are rounded to ever finer lattices that hold their kinks, and the results are extrapolated to step 0. The
digits are limited, and the error is estimated from the differences between lattices.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress
from symq.renewal.factors import IDLE, WAITING, Factors, Time, Weights
from symq.renewal.solvers.lattice_laws import LEVELS, Reading, end_of, error_orders, grid_for, is_quick, to_float
from symq.renewal.solvers.lattice_walk import EPSILON, Backlog, LatticeMasses, LatticeWalk, is_stable
from symq.renewal.transforms import Transform

_STENCIL = 10  # points of an interpolation, which stay between two kinks
_POINTS = 1 << 11  # on the finest lattice


class Lattices(Factors):
    """Every result is Romberg's extrapolation over the lattices."""

    bits: float = 80

    def __init__(self, arrival: Transform, service: Transform) -> None:
        super().__init__(arrival, service)
        laws = arrival.law, service.law
        ends = [end_of(law) for law in laws]
        self._span = float(sum(ends))
        self.unit: sp.Expr
        self.unit, aligned, extrapolates = grid_for(laws, sum(ends))
        cells = math.ceil(sum(ends) / self.unit)
        quick = all(map(is_quick, laws))
        wanted = _POINTS * (1 if all(law.facts.support()[1].is_finite for law in laws) else 4)
        self._orders = error_orders(laws) if extrapolates else []
        if quick and not aligned:
            wanted *= 16
        elif quick and self._orders != error_orders([]):  # fractional orders converge more slowly
            wanted *= 4
        finest = 1 << max(9 if cells < 64 else 7, math.ceil(math.log2(wanted / cells)))
        self._is_exact = aligned and all(law.facts.is_discrete() for law in laws)
        finest = 2 if self._is_exact else finest
        self._divisions = [count for k in range(LEVELS - 1, -1, -1) if (count := finest >> k) > 1]
        readings = [Reading(law, end, self.unit / (2 * finest)) for law, end in zip(laws, ends, strict=True)]
        rounded = [[x.masses(finest // count) for x in readings] for count in self._divisions]
        usable = list(itertools.takewhile(lambda masses: is_stable(*masses), reversed(rounded)))[::-1]
        if len(usable) < (1 if self._is_exact else 3):
            raise PrecisionError("neither transform is rational, and the load is too near 1 for the lattices")
        self.walks, self._divisions = [LatticeWalk(*masses) for masses in usable], self._divisions[-len(usable) :]
        if self._is_exact:  # this lattice holds the laws as they are, so any finer one would give the same
            self.walks, self._divisions = self.walks * 3, self._divisions * 3
        slack = float(1 - service.mean / arrival.mean)
        self._floor = (512 * EPSILON + 16 * sum(x.error for x in readings) + self.walks[-1].error) / slack

    def scalar(self, ball: Any) -> Any:
        """A ball as the walks' arrays hold it."""
        return to_float(ball)

    def _stencil(self, divisions: int) -> int:
        return 2 if self._is_exact else _STENCIL

    def _steps(self) -> list[arb]:
        return [real_ball(self.unit) / count for count in self._divisions]

    def extrapolated(self, values: Sequence[Any], scale: Any = 1) -> acb:
        """The entry of Romberg's table that has moved least, in its last two lattices. `scale` sets the rounding."""
        note_estimate("an extrapolation over lattices")
        column = [_to_ball(value) for value in values]
        # Where unknown kinks fall between the points the error is erratic, and only the finest lattice is used.
        candidates = [(4 * max(abs(column[-1] - other).upper() for other in column[-3:-1]), column[-1])]
        for order in self._orders[: len(values) - 2]:
            gain = arb(2) ** order
            moves = abs(column[-1] - column[-2]), abs(column[-2] - column[-3]) / gain
            column = [(gain * fine - coarse) / (gain - 1) for coarse, fine in itertools.pairwise(column)]
            candidates.append((2 * max(move.upper() for move in moves), column[-1]))
        error, value = min(candidates, key=lambda candidate: candidate[0].mid())
        return widened(value, error + self._floor * (abs(value) + scale))

    @derived
    def _jet(self, time: Time, real: sp.Rational, imaginary: sp.Rational, terms: int) -> Jet:
        point = acb(real_ball(real), real_ball(imaginary))
        jets = [
            self._transform(walk.law(time), point, step, terms)
            for walk, step in zip(self.walks, self._steps(), strict=True)
        ]
        scales = (self.service.mean**k for k in range(terms))
        return Jet(
            self.extrapolated(values, scale) for values, scale in zip(zip(*jets, strict=True), scales, strict=True)
        )

    def _transform(self, law: LatticeMasses, point: acb, step: arb, terms: int) -> Jet:
        places = np.arange(len(law.short)) * self.scalar(step)
        weights = law.short if point.is_zero() else law.short * np.exp(-self.scalar(point) * places)
        sums = []
        for k in range(1, terms + 1):
            sums.append(_to_ball(weights.sum()))
            weights = weights * -places / k
        if law.decay == np.inf:
            return Jet(sums)
        return Jet(sums) / (1 - (-(Jet.line(point, terms) * step + _to_ball(law.decay)) * law.stride).exp())

    def jet(self, time: Time, point: acb, terms: int) -> Jet:
        if point.real < 0:
            raise PrecisionError("with kinks on both sides, the transform is known only for Re s ≥ 0")
        jet = self._jet(time, midpoint(point.real), midpoint(point.imag), terms)
        return Jet(widened(x, 2 * point.rad() * self._span ** (k + 1)) for k, x in enumerate(jet))

    def waiting(self, point: acb, terms: int) -> Jet:
        return self.jet(WAITING, point, terms)

    def idle(self, point: acb, terms: int) -> Jet:
        return self.jet(IDLE, point, terms)

    def atom(self, time: Time) -> arb:
        return self.inverse(time._replace(served=False)).cumulative(sp.S.Zero)

    @derived
    def inverse(self, time: Time) -> Inverse:
        levels = zip(self.walks, self._divisions, strict=True)
        tails = [
            _Tails(walk.law(time), count, self._stencil(count))
            for walk, count in levels
            if count >= self._stencil(count)
        ]
        atomic = [bool(side.law.facts.atoms(end_of(side.law))) for side in (self.arrival, self.service)]
        sides = self.arrival.rational, self.service.rational
        has_density = any(side is None or side.poles for side in sides)
        return _Interpolated(
            self, tails, later_atoms=all(atomic) or (any(atomic) and time != WAITING), has_density=has_density
        )

    @derived
    def _backlogs(self, time: Time) -> list[Backlog]:
        return [Backlog(walk.law(time), walk.arrival) for walk in self.walks]

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        if abs(acb(weights.ratio)) > 1:
            raise PrecisionError("the generating function of this queue's length is known only on the unit disk")
        backlogs = self._backlogs(time)
        total = acb(0)
        for count in progress(itertools.count(weights.power), "queue length"):
            check_limit("order", count, f"a queue length of {count} on a lattice")
            tail, weight = self.extrapolated([x.tail(count) for x in backlogs]), weights.coefficient(count)
            total += tail * weight
            is_small = tail.contains(0) or count * abs(tail * weight) < abs(total) * power_of_two(8 - int(self.bits))
            if not weights.order or (count > weights.power + 2 and is_small):
                break
        return widened(total, count * tail * weight) if weights.order else total

    @derived
    def covariances(self, lags: int) -> list[arb]:
        size = lags * lags * len(self.walks[-1].arrival) // 64
        check_limit("terms", size, f"a correlation at lag {lags}, which needs about {size} terms,")
        levels = [
            [_to_ball(x) * step**2 for x in walk.covariances(lags)]
            for walk, step in zip(progress(self.walks, "correlations"), self._steps(), strict=True)
        ]
        return [
            self.extrapolated(values, self.arrival.mean * self.service.mean / 8).real
            for values in zip(*levels, strict=True)
        ]

    def next_idle(self, first: acb, second: acb) -> acb:
        if first.real < 0 or second.real < 0:
            raise PrecisionError("with kinks on both sides, the transform is known only for Re s ≥ 0")
        pairs = zip(self.walks, self._steps(), strict=True)
        return self.extrapolated([walk.next_idle(self.scalar(first * h), self.scalar(second * h)) for walk, h in pairs])


def _to_ball(value: Any) -> acb:
    if isinstance(value, acb | arb | int):
        return acb(value)
    return acb(*(arb(float(part)) + float(part - float(part)) for part in (value.real, value.imag)))


class _Tails:
    """P(X > k) on one lattice, which stands for the survival function at k + ½."""

    def __init__(self, law: LatticeMasses, divisions: int, stencil: int) -> None:
        self._law, self._divisions, self._stencil = law.tails(), divisions, stencil
        self._values = self._law.first(len(self._law.short) + law.stride)

    @derived
    def _differences(self, start: int) -> list[Any]:
        """Newton's forward differences of the stencil that starts here."""
        places, stride = start + np.arange(self._stencil), self._law.stride
        periods = np.maximum(0, -((len(self._values) - 1 - places) // stride))
        fading = periods == 0 if self._law.decay == np.inf else np.exp(-self._law.decay * stride * periods)
        values, found = self._values[places - periods * stride] * (1 * fading), []
        while len(values):
            found.append(values[0])
            values = values[1:] - values[:-1]
        return found

    def near(self, cell: int, share: Any, derivative: bool) -> Any:
        """The interpolant, or its slope by cell, at a share of the way from one kink to the next."""
        place = share * self._divisions - 0.5
        first = min(max(0, int(float(place)) - self._stencil // 2 + 1), self._divisions - self._stencil)
        value, slope, basis, tilt = 0, 0, 1, 0
        for k, difference in enumerate(self._differences(cell * self._divisions + first)):
            value, slope = value + basis * difference, slope + tilt * difference
            basis, tilt = basis * (place - first - k) / (k + 1), (tilt * (place - first - k) + basis) / (k + 1)
        return slope * self._divisions if derivative else value


class _Interpolated(Inverse):
    def __init__(self, lattices: Lattices, tails: list[_Tails], *, later_atoms: bool, has_density: bool) -> None:
        self._lattices = lattices
        self._unit, self._tails, self._later_atoms = lattices.unit, tails, later_atoms
        self._has_density = has_density

    def _in_cell(self, cell: int, share: arb, derivative: bool = False) -> arb:
        values = [tails.near(cell, self._lattices.scalar(share), derivative) for tails in self._tails]
        return self._lattices.extrapolated(values, 512 if derivative else 4).real

    def _at(self, time: sp.Expr, derivative: bool) -> arb:
        cells = time / self._unit
        cell = int(cells) if cells.is_Rational else math.floor(float(real_ball(cells)))
        return self._in_cell(min(cell, 1 << 40), real_ball(cells - cell), derivative)

    def density(self, time: sp.Expr) -> arb:
        return -self._at(time, True) / real_ball(self._unit) if self._has_density else arb(0)

    def tail(self, time: sp.Expr) -> arb:
        return self._at(time, False)

    def cumulative(self, time: sp.Expr) -> arb:
        return 1 - self.tail(time)

    @derived
    def _jump(self, cell: int) -> arb:
        return (self._in_cell(cell - 1, arb(1)) if cell else 1) - self._in_cell(cell, arb(0))

    def atoms(self, until: sp.Expr) -> Atoms:
        last = int(float(real_ball(until / self._unit))) if self._later_atoms else 0
        check_limit("terms", last, f"a list of {last} atoms")
        return [(cell * self._unit, self._jump(cell)) for cell in range(last + 1) if self._jump(cell) > 0]
