"""The general factorisation for laws with kinks or atoms, such as a uniform one beside another.

Both laws are rounded to ever finer lattices that hold their kinks, and the results are extrapolated to step 0. The
digits are limited, and the error is estimated from the differences between lattices.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.laws.continuous import ContinuousLaw
from symq.laws.convolution import Convolution
from symq.laws.families import Deterministic, Gamma, Uniform
from symq.numeric.balls import midpoint, widened
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress
from symq.renewal.factors import IDLE, WAITING, Factors, Time, Weights
from symq.renewal.jets import Jet
from symq.renewal.lattice_walk import EPSILON, Array, Backlog, Masses, Real, Walk
from symq.renewal.transforms import Transform

BITS = 128  # for reading the laws
_STENCIL = 10  # points of an interpolation, which stay between two kinks
_LEVELS = 9
_LARGEST_SHAPE = 100  # of a Gamma law whose series stays within the range of a float
_POINTS, _SLOW_POINTS, _MOST_POINTS = 1 << 11, 1 << 10, 1 << 19  # on the finest lattice


class Lattices(Factors):
    """Every result is Romberg's extrapolation over the lattices."""

    bits = 80

    def __init__(self, arrival: Transform, service: Transform) -> None:
        super().__init__(arrival, service)
        laws = arrival.law, service.law
        ends = [_end(law) for law in laws]
        self._span = float(sum(ends))
        self.unit: sp.Expr
        self.unit, aligned = _unit(laws, sum(ends))
        cells = math.ceil(sum(ends) / self.unit)
        quick = all(isinstance(law, Uniform | Deterministic | Gamma) for law in laws)
        wanted = (_POINTS if quick else _SLOW_POINTS) * (1 if all(law._support()[1].is_finite for law in laws) else 4)
        self._orders = _error_orders(laws) if aligned else []
        wanted *= 1 if not quick or self._orders == _error_orders([]) else 4 if aligned else 16
        finest = 1 << max(9 if quick and cells < 64 else 7, math.ceil(math.log2(wanted / cells)))
        self._divisions = [count for k in range(_LEVELS - 1, -1, -1) if (count := finest >> k) > 1]
        readings = [_Reading(law, end, self.unit / (2 * finest)) for law, end in zip(laws, ends, strict=True)]
        self.walks = [Walk(*(x.masses(finest // count) for x in readings)) for count in self._divisions]
        slack = float(1 - service.mean / arrival.mean)
        self._floor = (512 * EPSILON + 16 * sum(x.error for x in readings) + self.walks[-1].error) / slack

    def _steps(self) -> list[arb]:
        return [real_ball(self.unit) / count for count in self._divisions]

    def extrapolated(self, values: Sequence[Any], scale: Any = 1) -> acb:
        """The entry of Romberg's table that has moved least, in its last two lattices. `scale` sets the rounding."""
        column = [_to_ball(value) for value in values]
        # Where the kinks fall between the points the error is erratic, and only the finest lattice is used.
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
            _transform(walk.law(time), point, step, terms) for walk, step in zip(self.walks, self._steps(), strict=True)
        ]
        scales = (self.service.mean**k for k in range(terms))
        return Jet(
            self.extrapolated(values, scale) for values, scale in zip(zip(*jets, strict=True), scales, strict=True)
        )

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
        tails = [_Tails(walk.law(time), count) for walk, count in levels if count > _STENCIL]
        atomic = [bool(side.law._atoms(_end(side.law))) for side in (self.arrival, self.service)]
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
            if not weights.order or (count > weights.power + 2 and (tail.contains(0) or abs(weight) < EPSILON)):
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
        return self.extrapolated([walk.next_idle(_to_float(first * h), _to_float(second * h)) for walk, h in pairs])


def _to_ball(value: Any) -> acb:
    if isinstance(value, acb):
        return value
    return acb(*(arb(float(part)) + float(part - float(part)) for part in (value.real, value.imag)))


def _to_float(ball: Any) -> Any:
    if isinstance(ball, acb):
        return _to_float(ball.real) + 1j * _to_float(ball.imag)
    return Real(float(ball)) + float(ball - float(ball))


def _transform(law: Masses, point: acb, step: arb, terms: int) -> Jet:
    places = np.arange(len(law.short)) * _to_float(step)
    weights = law.short if point.is_zero() else law.short * np.exp(-_to_float(point) * places)
    sums = []
    for k in range(1, terms + 1):
        sums.append(_to_ball(weights.sum()))
        weights = weights * -places / k
    if law.decay == np.inf:
        return Jet(sums)
    return Jet(sums) / (1 - (-(Jet.line(point, terms) * step + _to_ball(law.decay)) * law.stride).exp())


def _end(law: ContinuousLaw) -> sp.Rational:
    """A time beyond which the law has no mass that counts."""
    if law._support()[1].is_finite:
        return midpoint(real_ball(law._support()[1]).upper())
    end = midpoint(arb(float(law._moment(1))))
    for _ in range(32):
        end = midpoint(arb(float(end) * 1.25))
        if law._value("sf", end).lower() < EPSILON:
            return end
    raise PrecisionError("neither transform is rational, and a tail is too long for the general factorisation")


def _kinks(law: ContinuousLaw) -> list[sp.Expr]:
    if isinstance(law, Convolution):
        return [kink for part in law.parts for kink in _kinks(part)]
    rational = law._rational()
    delays = [] if rational is None else [*rational.numerator, *rational.feedback]
    return [kink for kink in (*law._support(), *law._kinks(), *delays) if kink.is_finite and kink != 0]


def _error_orders(laws: Sequence[ContinuousLaw]) -> list[float]:
    """The powers of the step in the error: even ones, and those that a Gamma density's root at 0 adds."""
    parts = [part for law in laws for part in (law.parts if isinstance(law, Convolution) else [law])]
    shapes = [float(real_ball(x.shape)) for x in parts if isinstance(x, Gamma) and not x.shape.is_Integer]
    counts = range(1, _LEVELS)
    return sorted({*(2.0 * k for k in counts), *(n * a + k for a in shapes for n in counts for k in counts)})[:_LEVELS]


def _unit(laws: Sequence[ContinuousLaw], span: sp.Rational) -> tuple[sp.Expr, bool]:
    """A step that every atom is a multiple of, and whether every kink is too."""

    def common(places: Sequence[sp.Expr]) -> sp.Expr | None:
        if not places:
            return sp.Integer(2) ** math.floor(math.log2(span / 16))
        shares = [sp.cancel(place / places[0]) for place in places]
        if not all(share.is_Rational for share in shares):
            return None
        unit = places[0] / math.lcm(*(share.q for share in shares))
        return unit if float(real_ball(span / unit)) * 128 <= _MOST_POINTS else None

    if (unit := common([kink for law in laws for kink in _kinks(law)])) is not None:
        return unit, True
    if (unit := common([place for law in laws for place, _ in law._atoms(_end(law)) if place != 0])) is not None:
        return unit, False
    raise PrecisionError("neither transform is rational, and the atoms of the two laws share no lattice of usable size")


def _incomplete_gamma(shape: arb, points: Array) -> Array:
    """The regularised lower function, by its series of positive terms. SciPy's has only double precision."""
    power, points = _to_float(shape), np.minimum(points, 4 * float(shape) + 64)
    total = term = np.exp(-points) * points**power * _to_float((shape + 1).rgamma().mid())
    k = 0
    while k < points[-1] - power or term.max() > EPSILON / 16:
        k += 1
        term = term * points / (power + k)
        total = total + term
    return total


class _Reading:
    """A law's survival function at the multiples of a spacing, and the error in it."""

    def __init__(self, law: ContinuousLaw, end: sp.Rational, spacing: sp.Expr) -> None:
        count, self.error = int(float(real_ball(end / spacing))) + (2 << _LEVELS), 0.0
        times = np.arange(count) * _to_float(real_ball(spacing))
        if isinstance(law, Uniform):
            low, high = (_to_float(real_ball(x)) for x in law._support())
            self._tails = np.clip((high - times) / (high - low), 0, 1)
        elif isinstance(law, Deterministic):
            self._tails = (np.arange(count) < int(law.value / spacing)).astype(Real)
        elif isinstance(law, Gamma) and real_ball(law.shape) < _LARGEST_SHAPE:
            self._tails = 1 - _incomplete_gamma(real_ball(law.shape), times * _to_float(real_ball(law.rate)))
            self._tails[self._tails < 16 * EPSILON], self.error = 0, 16 * EPSILON
        else:
            balls = [law._value("sf", k * spacing) for k in progress(range(count), "rounding to a lattice")]
            self._tails, self.error = np.array([_to_float(x) for x in balls]), max(float(x.rad()) for x in balls)

    def masses(self, coarseness: int) -> Array:
        """The law rounded to the nearest multiple of 2·coarseness spacings."""
        tails = self._tails[coarseness :: 2 * coarseness]
        return np.trim_zeros(-np.diff(tails, prepend=1, append=0), "b")


class _Tails:
    """P(X > k) on one lattice, which stands for the survival function at k + ½."""

    def __init__(self, law: Masses, divisions: int) -> None:
        tails = law.tails()
        self._divisions, self._decay, self._stride = divisions, law.decay, law.stride
        self._values = tails.first(len(tails.short) + law.stride)

    def _at(self, places: Any) -> Array:
        periods = np.maximum(0, -((len(self._values) - 1 - places) // self._stride))
        known = self._values[places - periods * self._stride]
        return known * (periods == 0 if self._decay == np.inf else np.exp(-self._decay * self._stride * periods))

    def near(self, cell: int, share: Any, derivative: bool) -> Any:
        """The interpolant, or its slope by cell, at a share of the way from one kink to the next."""
        place = share * self._divisions - Real(0.5)
        first = min(max(0, int(place) - _STENCIL // 2 + 1), self._divisions - _STENCIL)
        differences = self._at(cell * self._divisions + first + np.arange(_STENCIL))
        value, slope, basis, tilt = Real(0), Real(0), Real(1), Real(0)
        for k in range(_STENCIL):  # Newton's forward differences
            value, slope = value + basis * differences[0], slope + tilt * differences[0]
            basis, tilt = basis * (place - first - k) / (k + 1), (tilt * (place - first - k) + basis) / (k + 1)
            differences = differences[1:] - differences[:-1]
        return slope * self._divisions if derivative else value


class _Interpolated(Inverse):
    def __init__(self, lattices: Lattices, tails: list[_Tails], *, later_atoms: bool, has_density: bool) -> None:
        self._extrapolated: Callable[..., acb] = lattices.extrapolated
        self._unit, self._tails, self._later_atoms = lattices.unit, tails, later_atoms
        self._has_density = has_density

    def _in_cell(self, cell: int, share: Any, derivative: bool = False) -> arb:
        values = [tails.near(cell, share, derivative) for tails in self._tails]
        return self._extrapolated(values, 512 if derivative else 4).real

    def _at(self, time: sp.Expr, derivative: bool) -> arb:
        cells = time / self._unit
        cell = int(cells) if cells.is_Rational else math.floor(float(real_ball(cells)))
        return self._in_cell(min(cell, 1 << 40), _to_float(real_ball(cells - cell)), derivative)

    def density(self, time: sp.Expr) -> arb:
        return -self._at(time, True) / real_ball(self._unit) if self._has_density else arb(0)

    def tail(self, time: sp.Expr) -> arb:
        return self._at(time, False)

    def cumulative(self, time: sp.Expr) -> arb:
        return 1 - self.tail(time)

    @derived
    def _jump(self, cell: int) -> arb:
        return (self._in_cell(cell - 1, Real(1)) if cell else 1) - self._in_cell(cell, Real(0))

    def atoms(self, until: sp.Expr) -> Atoms:
        last = int(float(real_ball(until / self._unit))) if self._later_atoms else 0
        check_limit("terms", last, f"a list of {last} atoms")
        return [(cell * self._unit, self._jump(cell)) for cell in range(last + 1) if self._jump(cell) > 0]
