"""The transform of many measurements at equally spaced frequencies, and Fourier sums over those frequencies.

Each measurement is put in a bin, and its exponential is expanded about the bin's middle. Each power of the distance
from the middle then takes one FFT. The low frequencies are done in balls, and the high ones in floats.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, fmpq
from numpy.typing import NDArray
from scipy import fft

from symq.algebra.parametric import derived
from symq.numeric.balls import power_of_two
from symq.renewal.solvers.measured.tallies import Tally

Complexes = NDArray[np.complex128]

WEIGHT_BITS = 160  # a tally's weights are multiples of 2 to the minus this, and so are the places within a period
PERIODS = 4  # beyond so many, the damping leaves nothing of a measurement
FEW_HARMONICS = 128  # so few serve a rough value only, and are found in floats
_POWERS = 30  # of the expansion in balls
_ROW = 64  # terms of a Fourier sum in balls that share one phase


class Harmonics:
    """Σ weight·exp(−(damping + 2πij)·tick/period) for whole j. The period is in ticks."""

    def __init__(self, tally: Tally, period: fmpq, damping: int) -> None:
        top, bottom = int(period.p), int(period.q)
        kept = int(tally.ticks.searchsorted(PERIODS * top // bottom, "right"))
        self._places = tally.ticks[:kept] * (bottom << WEIGHT_BITS) // top
        self._weights, self._damping = tally.weights[:kept], damping

    def error_at(self, j: int, count: int) -> float:
        """Of `in_balls`, as a share of the whole weight."""
        if count <= FEW_HARMONICS:
            return 2.0**-51
        reach = math.hypot(math.pi * j, self._damping / 2) / (2 * count)
        return reach**_POWERS / math.factorial(_POWERS) + 2.0 ** (20 - WEIGHT_BITS)

    @derived
    def in_balls(self, count: int) -> list[acb]:
        """For j below a power of two. The values are midpoints, and `error_at` says how far off they may be."""
        if count <= FEW_HARMONICS:
            return [acb(complex(x)) for x in self.in_floats(0, 16 * count, 10)[:count]]
        size, shift = 2 * count, WEIGHT_BITS - count.bit_length()
        bins = ((self._places + (1 << (shift - 1))) >> shift).astype(int)
        offsets = self._places - (bins.astype(object) << shift)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        used = bins[starts].tolist()
        fading = [(arb(-self._damping * place) / size).exp() * power_of_two(-WEIGHT_BITS) for place in used]
        terms, columns = self._weights, []
        for power in range(0, _POWERS, 2):  # two real lists share one complex transform
            following = (terms * offsets) >> shift
            evens, odds = (np.add.reduceat(x, starts) if used else x for x in (terms, following))
            values = [acb(0)] * size
            for place, factor, even, odd in zip(used, fading, evens, odds, strict=True):
                values[place % size] += acb(even * (power + 1), odd) * factor
            both, scale = acb.dft(values), 1 / (2 * arb.fac_ui(power + 1))
            mirrored = [both[-j].conjugate() for j in range(count)]
            columns.append([(x + y) * scale for x, y in zip(both, mirrored, strict=False)])
            turned = acb(0, -scale)
            columns.append([(x - y) * turned for x, y in zip(both, mirrored, strict=False)])
            terms = (following * offsets) >> shift
        points = (-acb(self._damping, 2 * j * arb.pi()) / size for j in range(count))
        return [acb_poly(list(row))(x).mid() for x, row in zip(points, zip(*columns, strict=True), strict=True)]

    @derived
    def _floats(self) -> tuple[NDArray[np.uint64], NDArray[np.float64]]:
        """The places within a period as fractions of 2⁶⁴, and the damped weights."""
        whole = 1 << WEIGHT_BITS
        damped = (self._weights / whole).astype(float) * np.exp(-self._damping * (self._places / whole).astype(float))
        return ((self._places % whole) >> (WEIGHT_BITS - 64)).astype(np.uint64), damped

    @derived
    def in_floats(self, first: int, last: int, powers: int) -> Complexes:
        """For j from `first` up to a power of two, `last`."""
        places, weights = self._floats()
        size, shift = 2 * last, np.uint64(64 - last.bit_length())
        bins = (places + (np.uint64(1) << (shift - np.uint64(1)))) >> shift
        offsets = (places - (bins << shift)).astype(np.int64) / 2.0 ** int(shift)
        turns, total = -2j * np.pi * np.arange(first, last) / size, np.zeros(last - first, complex)
        slots, terms = bins.astype(int), [weights]
        for power in range(1, powers):
            terms.append(terms[-1] * offsets / power)
        for term in reversed(terms):
            total *= turns
            total += fft.rfft(np.bincount(slots, term, size), overwrite_x=True)[first:last]
        return total


class FourierSum:
    """Σ cⱼ·exp(2πij·share). The first coefficients are balls, and the others floats."""

    def __init__(self, low: list[acb], high: Complexes) -> None:
        self._low, self._first = acb_mat(len(low) // _ROW, _ROW, low), len(low)
        self._high = high.reshape(-1, min(len(low), 1024))

    def __call__(self, share: arb) -> acb:
        def phases(count: int, stride: int) -> list[acb]:
            turn = acb(2 * stride * share).exp_pi_i()
            return list(itertools.accumulate([turn] * (count - 1), lambda x, y: (x * y).mid(), initial=acb(1)))

        rows = self._low.nrows()
        low = acb_mat(1, rows, phases(rows, _ROW)) * (self._low * acb_mat(_ROW, 1, phases(_ROW, 1)))
        # Whole numbers wrap round at 2⁶⁴, which takes the full turns out of a phase with no rounding.
        step = np.uint64(int((share * power_of_two(64)).mid().floor().unique_fmpz()))
        rows, width = self._high.shape
        outer, inner = (
            np.exp(2j * np.pi * ((orders.astype(np.uint64) * step).astype(np.int64) / 2.0**64))
            for orders in (self._first + width * np.arange(rows), np.arange(width))
        )
        return low[0, 0] + acb(complex(outer @ (self._high @ inner)))
