"""Many digits where both laws are bounded and their kinks share a lattice, as with two uniform laws.

Between kinks every density is then an entire function. So the error of a lattice is a series in the square of its step,
and a dozen coarse lattices, each solved in balls, extrapolate faster than geometrically.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, arb_series, ctx
from scipy import fft

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.laws.continuous import ContinuousLaw
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import Unresolved, series_length
from symq.numeric.progress import progress
from symq.renewal.factors import Factors
from symq.renewal.solvers.lattice_laws import end_of, grid_for, kinks_of, suit_lattices, to_float
from symq.renewal.solvers.lattice_walk import (
    Array,
    LatticeWalk,
    Real,
    cepstrum,
    convolved,
    decay_rate,
    divided_kernel,
    fed_back,
    on_circle,
    spread_of,
)
from symq.renewal.solvers.lattices import Lattices
from symq.renewal.transforms import Transform

_PRECISIONS = range(192, 640, 64)
_SHARE = 0.6  # of the working precision that extrapolation leaves
_MOST_POINTS = 40_000  # that the laws take on all the lattices together
_FLOAT_BITS = 36  # that the factorisation in floats aims at
_LONGEST = 1 << 19  # terms of one lattice's wait


def affordable_bits(laws: Sequence[ContinuousLaw]) -> int:
    """The highest working precision at which these laws are solved so, or 0 if they cannot be."""
    transforms = [law.facts.rational() for law in laws]
    if any(x is None or x.feedback for x in transforms) or not all(law.facts.support()[1].is_finite for law in laws):
        return 0
    if not suit_lattices(laws):
        return 0
    span = sum(map(end_of, laws))
    grid = grid_for(laws, span)
    if not grid.holds_kinks:
        return 0
    cells = float(real_ball(span / grid.unit))
    fitting = (bits for bits in _PRECISIONS if cells * sum(_divisions(laws, grid.unit, bits)) <= _MOST_POINTS)
    return max(fitting, default=0)


def _divisions(laws: Sequence[ContinuousLaw], unit: sp.Expr, bits: int) -> range:
    """The points to a cell on each lattice. This is a guess, and the error comes from comparing the lattices."""
    kinks = [sorted({float(real_ball(x / unit)) for x in (law.facts.support()[0], *kinks_of(law))}) for law in laws]
    narrowest = min((b - a for places in kinks for a, b in itertools.pairwise(places)), default=1.0)
    aim = (bits - 48) * _SHARE
    for first in itertools.count(4):
        gain = math.log2(first * narrowest)  # about the bits that one more order gives
        levels = math.ceil(aim / (2 * gain)) + 2
        if first * (gain - 1) >= aim + 2 * levels:
            return range(first, first + levels)
    raise AssertionError


class FineLattices(Lattices):
    """Every result is the value at step 0 of the polynomial through the lattices' results."""

    def __init__(self, arrival: Transform, service: Transform) -> None:
        Factors.__init__(self, arrival, service)
        laws, self.bits = (arrival.law, service.law), _SHARE * ctx.prec
        span = sum(map(end_of, laws))
        self._span, self.unit = float(span), grid_for(laws, span).unit
        self._divisions = list(_divisions(laws, self.unit, ctx.prec))
        self.walks = [
            FineWalk(*(_masses(law, self.unit / count) for law in laws))
            for count in progress(self._divisions, "lattices")
        ]

    def scalar(self, ball: Any) -> Any:
        return ball

    def _stencil(self, divisions: int) -> int:
        return divisions

    @derived
    def _weights(self, dropped: int) -> list[arb]:
        """Lagrange's, without the coarsest lattices."""
        squares = [count**2 for count in self._divisions[dropped:]]
        return [math.prod(arb(own) / (own - other) for other in squares if other != own) for own in squares]

    def extrapolated(self, values: Sequence[Any], scale: Any = 1) -> acb:
        """The balls carry the rounding. The rest of the error is what dropping one or two lattices changes."""
        note_estimate("an extrapolation over lattices")
        best, *others = (acb(sum(map(operator.mul, values[k:], self._weights(k)))) for k in range(3))
        return widened(best, max((best.mid() - other.mid()).abs_upper() for other in others))


def _masses(law: ContinuousLaw, step: sp.Expr) -> Array:
    """The law rounded to the nearest multiple of the step."""
    low, high = (int(sp.cancel(end / step)) for end in law.facts.support())
    tails = [arb(1), *(law._inverse().tail((k + sp.S.Half) * step) for k in range(low, high)), arb(0)]
    return np.array([*[arb(0)] * low, *(a - b for a, b in itertools.pairwise(tails))], dtype=object)


class FineWalk(LatticeWalk):
    """The factorisation is found in floats, and refined with residuals in balls."""

    def _noise(self) -> Any:
        return power_of_two(32 - ctx.prec)

    def _factorised(self, steps: Array, origin: int) -> tuple[Array, Any, float]:
        first, last = np.flatnonzero(steps > self._noise())[[0, -1]]
        steps, origin = steps[first : last + 1], origin - first
        once, powers = divided_kernel(steps, origin), np.arange(1, len(steps)) - origin
        decay = _polished(once, powers, arb(float(decay_rate(_floats(once), origin))))
        # Without its roots 1 and e^decay the kernel has none near the unit circle, whatever the load.
        kernel = fed_back(once, (-decay).exp())[:-1]
        rising, error, length = _rising_factor(kernel, origin - 1, spread_of(steps, origin))
        short, left_out = _reciprocal(rising / (rising.sum() * -(-decay).expm1()).mid(), length)
        error += decay.rad() / decay
        return short + arb(0, (error * sum(map(arb.abs_upper, short)) + left_out).abs_upper()), decay, 0.0


def _reciprocal(polynomial: Array, length: int) -> tuple[Array, arb]:
    """The series of 1/polynomial until it has died away, and an estimate of the sum of what follows."""
    while True:
        with series_length(length):
            series = _midpoints((1 / arb_series(_midpoints(polynomial).tolist())).coeffs())
        last = max(map(abs, series[length - len(polynomial) :]), default=arb(0))
        if last < abs(series[0]) * power_of_two(32 - ctx.prec) or length > _LONGEST:
            return series, last * length
        length += length // 2 + 1


def _midpoints(balls: Iterable[arb]) -> Array:
    return np.fromiter(map(arb.mid, balls), dtype=object)


def _floats(balls: Array) -> Array:
    return np.array([to_float(x.mid()) for x in balls], Real)


def _polished(coefficients: Array, powers: Array, decay: arb) -> arb:
    """The logarithm of a Laurent polynomial's root, by Newton's method from a float."""
    for _ in range(ctx.prec.bit_length()):
        terms = coefficients * np.exp(decay * powers)
        step = terms.sum() / (terms @ powers)
        decay = (decay - step).mid()
        if step.contains(0):
            return widened(decay, 2 * step)
    raise Unresolved("the decay rate on a lattice does not settle")


def _rising_factor(kernel: Array, origin: int, spread: float) -> tuple[Array, arb, int]:
    """The factor with the roots outside the circle, its relative error there, and about how long its inverse is.

    For kernel = P·M + R, the part of R/kernel with positive powers is the relative correction to P, and the rest to M.
    """
    rough = _floats(kernel)
    logarithm, _ = cepstrum(rough, origin, spread, aim=2.0**-_FLOAT_BITS)
    size, degree = len(logarithm), len(kernel) - 1 - origin
    values, is_rising = on_circle(rough, origin, size), (np.arange(size) > 0) & (np.arange(size) < size // 2)
    plus = np.exp(fft.rfft(logarithm * is_rising))

    def factors(relative: Array | None, scale: arb) -> list[Array]:
        parts = (plus, values / plus)
        if relative is not None:
            parts = (parts[0] * fft.rfft(relative * is_rising), parts[1] * fft.rfft(relative * ~is_rising))
        rising, falling = (fft.irfft(part, size) for part in parts)
        wanted = rising[: degree + 1], np.roll(falling, origin)[: origin + 1]
        return [np.array([scale * x for x in part.astype(float).tolist()], dtype=object) for part in wanted]

    (rising, falling), before = factors(None, arb(1)), math.inf
    while True:
        residual = kernel - convolved(rising, falling)
        now = max(magnitude(x.mid()) for x in residual)
        if now == -math.inf or now > before - 8:
            error = 4 * sum(map(arb.abs_upper, residual)) / float(np.abs(values).min())
            reach = np.flatnonzero(np.abs(logarithm[: size // 2]) > 2.0**-_FLOAT_BITS).max(initial=0)
            return rising, error, len(rising) + int(reach) * ctx.prec // (_FLOAT_BITS - 8)
        scale, before = power_of_two(int(now)), now
        relative = fft.irfft(on_circle(_floats(residual / scale), origin, size) / values, size)
        corrections = factors(relative, scale)
        rising, falling = _midpoints(rising + corrections[0]), _midpoints(falling + corrections[1])
