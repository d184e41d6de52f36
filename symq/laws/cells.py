"""Times that are rounded to the first multiples of one step, and their sums, in floats.

A value between two points is shared between them so that its mean stays. No operation here looks beyond the last point,
so a heavy tail needs no cutting.
"""

from __future__ import annotations

import math

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import fftconvolve

from symq.algebra.evaluate import as_float
from symq.laws.facts import TimeFacts

Floats = NDArray[np.floating]

_PERIODS = 6  # the length of a Fourier series, in grids
_DAMPING = 34.0  # over that length, which removes its aliasing
_BLOCK = 4096  # frequencies at a time, which bounds the memory


class Cells:
    """The points 0, step, … of which there are `count`. A time is the array of its masses on them.

    With `only_atoms` every density is left out, so that each result holds just its own atoms.
    """

    def __init__(self, step: sp.Expr, count: int, *, only_atoms: bool = False) -> None:
        self.step, self.count, self._only_atoms, self._width = step, count, only_atoms, as_float(step)
        self.laws: list[TimeFacts] = []  # that were rounded
        self.is_quadratic = False  # whether the work grows as the square of the count

    def _tails(self, law: TimeFacts) -> Floats:
        """The mean of P(X > t) between each point and the next."""
        return np.diff(law.capped_means(self._width * np.arange(self.count + 1.0))) / self._width

    def rounded(self, law: TimeFacts) -> Floats:
        self.laws.append(law)
        if not self._only_atoms:
            return masses_of(self._tails(law))[:-1]
        masses = np.zeros(self.count + 2)
        for place, mass in law.atoms(self.step * (self.count - 1)):
            cell, share = divmod(as_float(place / self.step), 1)
            masses[int(cell) : int(cell) + 2] += float(mass) * (1 - share), float(mass) * share
        return masses[: self.count]

    def certain_zero(self) -> Floats:
        return np.eye(1, self.count)[0]

    def left_of(self, law: TimeFacts) -> Floats:
        """The measure with the density P(X > t), which is the residual time weighed by the mean."""
        self.laws.append(law)
        tails = np.zeros(self.count) if self._only_atoms else self._tails(law)
        return self._width * (tails + np.append(0, tails[:-1])) / 2

    def added(self, first: Floats, second: Floats) -> Floats:
        return fftconvolve(first, second)[: self.count]

    def repeated(self, first: Floats, each: Floats) -> Floats:
        """first/(1 − each), for generating functions."""
        values = self._on_a_circle(first) / (1 - self._on_a_circle(each))
        return fft.irfft(values)[: self.count] / self._fading()

    def cleared(self, work: Floats, rate: float, service: Floats) -> Floats:
        """The time to clear the work, and the services of the Poisson arrivals meanwhile.

        By the ballot theorem (Takács, 1962) it is n steps with the chance E[X/n; X + the work that came = n]. That is a
        mean of n-th powers on a circle. Splitting n into two digits makes all these means one product of matrices.
        """
        self.is_quadratic = True
        places, length = np.arange(self.count), self._length()
        weights, arrivals = self._on_a_circle(places * work), rate * self._width * (self._on_a_circle(service) - 1)
        weights[1:-1] *= 2  # for the conjugates
        base, sums = math.isqrt(self.count - 1) + 1, np.zeros(1)

        def powers(part: NDArray[np.int64], stride: int) -> NDArray[np.complex128]:
            turns = stride * part % length  # in whole numbers, so that no phase is lost
            ratios = np.exp(stride * (arrivals[part] + _DAMPING / length) + 2j * np.pi / length * turns)
            return np.vander(ratios, base, increasing=True)

        for part in np.array_split(np.arange(len(weights)), len(weights) // _BLOCK + 1):
            sums = sums + ((powers(part, base).T * weights[part]) @ powers(part, 1)).real
        return np.append(work[0], np.ravel(sums)[1 : self.count] / (length * places[1:]))

    def _length(self) -> int:
        return 2 * fft.next_fast_len(_PERIODS * self.count // 2)

    def _fading(self) -> Floats:
        return np.exp(-_DAMPING / self._length() * np.arange(self.count))

    def _on_a_circle(self, masses: Floats) -> NDArray[np.complex128]:
        return fft.rfft(masses * self._fading(), self._length())


def masses_of(tails: Floats) -> Floats:
    return -np.diff(tails, prepend=1.0, append=0.0)


def running_sums(values: Floats) -> Floats:
    return np.cumsum(values, dtype=np.longdouble).astype(float)


def between_cells(means: Floats, place: float, derivative: bool = False, offset: int = 0) -> float:
    """The parabola with the means of three cells near a place, or its slope by cell."""
    middle = max(1, int(place) + offset)
    before, own, after = means[middle - 1 : middle + 2]
    x, slope, bend = place - middle - 0.5, (after - before) / 2, after - 2 * own + before
    return float(slope + bend * x if derivative else own + slope * x + bend * (x * x - 1 / 12) / 2)
