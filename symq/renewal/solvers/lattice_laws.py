"""Choosing a lattice for two laws, and rounding them to it in extended floats."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.errors import PrecisionError
from symq.laws.continuous import ContinuousLaw
from symq.laws.facts import PowerDensity, TimeFacts
from symq.numeric.balls import midpoint
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress
from symq.renewal.solvers.lattice_walk import EPSILON, Array, Real

LEVELS = 9  # lattices, each with half the step of the last
_LARGEST_SHAPE = 100  # of a Gamma law whose series stays within the range of a float
_NODES, _READING_BITS = 40, 88
_LONGEST = 200  # means, within which a heavy tail must end
_FEW_CELLS, _MOST_CELLS = 600, 4096  # multiples of the unit that the two laws span


def to_float(ball: Any) -> Any:
    if isinstance(ball, acb):
        return to_float(ball.real) + 1j * to_float(ball.imag)
    return Real(float(ball)) + float(ball - float(ball))


def end_of(law: ContinuousLaw) -> sp.Rational:
    """A time beyond which the law has no mass that counts."""
    if law.facts.support()[1].is_finite:
        return midpoint(real_ball(law.facts.support()[1]).upper())
    end = midpoint(arb(float(law.facts.moment(1))))
    for _ in range(32):
        end = midpoint(arb(float(end) * 1.25))
        if law.facts.value("sf", end).lower() < EPSILON:
            return end
    raise PrecisionError("neither transform is rational, and a tail is too long for the general factorisation")


def _is_constant(law: TimeFacts) -> bool:
    return bool(law.support()[0] == law.support()[1])


def _form(law: ContinuousLaw) -> PowerDensity | None:
    """That of the law without any constant that is added to it."""
    varying = [part for part in law.facts.summands() if not _is_constant(part)]
    return varying[0].power_density() if len(varying) == 1 else None


def _is_flat(law: ContinuousLaw) -> bool:
    return _form(law) == (1, 0)


def is_quick(law: ContinuousLaw) -> bool:
    """Whether the law is read from a formula in floats."""
    return _form(law) is not None or _is_constant(law.facts)


def kinks_of(law: ContinuousLaw) -> list[sp.Expr]:
    kinks: list[sp.Expr] = []
    for part in law.facts.summands():
        rational = part.rational()
        kinks += [
            *part.support(),
            *part.kinks(),
            *([] if rational is None else [*rational.numerator, *rational.feedback]),
        ]
    return [kink for kink in kinks if kink.is_finite and kink != 0]


def error_orders(laws: Sequence[ContinuousLaw]) -> list[float]:
    """The powers of the step in the error: even ones, and those that a fractional power in a density adds."""
    forms = [part.power_density() for law in laws for part in law.facts.summands()]
    shapes = [float(real_ball(form.shape)) for form in forms if form and not form.shape.is_Integer]
    counts = range(1, LEVELS)
    return sorted({*(2.0 * k for k in counts), *(n * a + k for a in shapes for n in counts for k in counts)})[:LEVELS]


class Grid(NamedTuple):
    """Every atom is a multiple of `unit`. With `holds_kinks` so is every kink.

    With `extrapolates` the error is a series in the step, since any other kink is a uniform law's end, and is mended.
    """

    unit: sp.Expr
    holds_kinks: bool
    extrapolates: bool


def grid_for(laws: Sequence[ContinuousLaw], span: sp.Rational) -> Grid:
    def common(places: Sequence[sp.Expr], most_cells: int = _MOST_CELLS) -> sp.Expr | None:
        if not places:
            return sp.Integer(2) ** math.floor(math.log2(span / 16))
        shares = [sp.cancel(place / places[0]) for place in places]
        if not all(share.is_Rational for share in shares):
            return None
        unit = places[0] / math.lcm(*(share.q for share in shares))
        return unit if real_ball(span / unit) < most_cells else None

    first, second = map(kinks_of, laws)
    # Ends that the two laws share cannot be mended apart.
    fixed = [x for law in laws if not _is_flat(law) for x in kinks_of(law)]
    fixed += [x for x in first if x in second]
    mended = common(fixed)
    if (unit := common(first + second, _MOST_CELLS if mended is None else _FEW_CELLS)) is not None:
        return Grid(unit, True, True)
    if mended is not None:
        return Grid(mended, False, True)
    if (unit := common([place for law in laws for place, _ in law.facts.atoms(end_of(law)) if place != 0])) is not None:
        return Grid(unit, False, False)
    raise PrecisionError("neither transform is rational, and the atoms of the two laws share no lattice of usable size")


def suit_lattices(laws: Sequence[ContinuousLaw]) -> bool:
    """Whether neither tail is both heavy and long, and one lattice of usable size holds all the atoms."""
    try:
        ends = [end_of(law) for law in laws]
        grid_for(laws, sum(ends))
    except PrecisionError:
        return False
    return all(
        not law.facts.has_heavy_part() or end < _LONGEST * float(law.facts.moment(1))
        for law, end in zip(laws, ends, strict=True)
    )


def _incomplete_gamma(shape: arb, points: Array) -> Array:
    """The regularised lower function, by its series of positive terms. SciPy's has only double precision."""
    power, points = to_float(shape), np.minimum(points, 4 * float(shape) + 64)
    total = term = np.exp(-points) * points**power * to_float((shape + 1).rgamma().mid())
    k = 0
    while k < points[-1] - power or term.max() > EPSILON / 16:
        k += 1
        term = term * points / (power + k)
        total = total + term
    return total


class Reading:
    """A law's survival function at the multiples of a spacing, and the error in it."""

    def __init__(self, law: ContinuousLaw, end: sp.Rational, spacing: sp.Expr) -> None:
        count, self.error = int(float(real_ball(end / spacing))) + (2 << LEVELS), 0.0
        form = _form(law)
        self._corners = [end / spacing for end in law.facts.support()] if _is_flat(law) else []
        if _is_constant(law.facts):
            self._tails = (np.arange(count) < int(law.facts.support()[0] / spacing)).astype(Real)
        elif _is_flat(law):
            low, high = (to_float(real_ball(x)) for x in law.facts.support())
            times = np.arange(count) * to_float(real_ball(spacing))
            self._tails = np.clip((high - times) / (high - low), 0, 1)
        elif form is not None and real_ball(form.shape) < _LARGEST_SHAPE:
            since = np.maximum(0, np.arange(count) - to_float(real_ball(law.facts.support()[0] / spacing)))
            scaled = since * to_float(real_ball(form.rate * spacing))
            self._tails = 1 - _incomplete_gamma(real_ball(form.shape), scaled)
            self._tails[self._tails < 16 * EPSILON], self.error = 0, 16 * EPSILON
        else:
            self._tails, self._misfit = np.zeros(count, Real), 0.0
            kinks = {int(sp.ceiling(kink / spacing)) for kink in kinks_of(law)}
            cuts = sorted({0, count, *(k for k in (*kinks, int(float(real_ball(end / spacing))) + 2) if k < count)})
            for first, last in progress(list(itertools.pairwise(cuts)), "rounding to a lattice"):
                if first * spacing <= end:
                    self._read(law.facts, spacing, first, last)
            self.error += self._misfit

    def _read(self, law: TimeFacts, spacing: sp.Expr, first: int, last: int) -> None:
        """Fill in a stretch from a Chebyshev series where one fits, since each value may take an inversion."""
        if last - first <= 2 * _NODES:
            self._tails[first:last] = self._values(law, [k * spacing for k in range(first, last)])
            return
        middle, half = sp.Rational(first + last - 1, 2), sp.Rational(last - first - 1, 2)
        angles = [arb(2 * j + 1) / (2 * _NODES) for j in range(_NODES)]
        values = self._values(law, [(middle + half * midpoint(x.cos_pi())) * spacing for x in angles])
        cosines = np.array([[to_float((k * x).cos_pi()) for x in angles] for k in range(_NODES)])
        series = cosines @ values * 2 / _NODES
        series[0] /= 2
        places = (np.arange(first, last) - Real(float(middle))) / Real(float(half))
        self._tails[first:last] = np.polynomial.chebyshev.chebval(places, series)
        # The ends show a kink that lies outside the nodes.
        ends = self._values(law, [first * spacing, (last - 1) * spacing]) - self._tails[[first, last - 1]]
        if (miss := float(max(np.abs(series[-3:]).max(), np.abs(ends).max() / 16))) < 4 * EPSILON + self.error:
            self._misfit = max(self._misfit, 4 * miss)
            return
        self._read(law, spacing, first, (first + last) // 2)
        self._read(law, spacing, (first + last) // 2, last)

    def _values(self, law: TimeFacts, times: list[sp.Expr]) -> Array:
        with working_precision(_READING_BITS):
            balls = [law.value("sf", time) for time in times]
        if not all(x.rad() < EPSILON for x in balls):
            balls = [law.value("sf", time) for time in times]
        self.error = max(self.error, *(float(x.rad()) for x in balls))
        return np.array([to_float(x) for x in balls])

    def masses(self, coarseness: int) -> Array:
        """The law rounded to the nearest multiple of 2·coarseness spacings."""
        tails = self._tails[coarseness :: 2 * coarseness].copy()
        corners = [corner / (2 * coarseness) for corner in self._corners]
        for corner, inwards in zip(corners, (1, -1), strict=False):
            if not corner.is_Integer and (width := to_float(real_ball(corners[1] - corners[0]))) > 8:
                _mend_corner(tails, to_float(real_ball(corner)), inwards, width)
        return np.trim_zeros(-np.diff(tails, prepend=1, append=0), "b")


def _mend_corner(tails: Array, corner: Any, inwards: int, width: Any) -> None:
    """A uniform law's end that falls between the points adds an error that does not extrapolate.

    Its first three terms in the Euler–Maclaurin formula are cancelled by changing the three points next to it.
    """
    nearest = math.floor(corner + 0.5) - (inwards < 0)
    x = abs(nearest + Real(0.5) - corner)
    bernoulli = x * x - x + Real(1) / 6, x * (x - 0.5) * (x - 1), (x * (x - 1)) ** 2 - Real(1) / 30
    moments = [value / order for order, value in enumerate(bernoulli, 2)]
    for own, (a, b) in enumerate(((1, 2), (0, 2), (0, 1))):
        change = (moments[2] - (2 * x + a + b) * moments[1] + (x + a) * (x + b) * moments[0]) / ((own - a) * (own - b))
        tails[nearest + inwards * own] -= inwards * change / width
