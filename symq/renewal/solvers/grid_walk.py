"""GI/G/1 on one grid in floats, by splitting the Fourier series of the kernel's logarithm."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.laws.cells import Floats, between_cells, masses_of, running_sums
from symq.laws.facts import TimeFacts
from symq.renewal.factors import Time

_SHIFTS = 16
_DAMPING = 30.0  # over one period of the Fourier series, whose aliasing it removes


class GridWalk:
    """Lindley's walk at one step. Entry k of `tails` is the mean of P(X > t) over the cell from k to k + 1."""

    def __init__(self, arrival: Floats, service: Floats, step: float, work: float) -> None:
        """The laws are given by E[min(X, x)] at the grid points, and `work` is the service's true mean."""
        self.service_means = service
        self.step, size = step, len(arrival) - 1
        self.arrival_tails, self.service_tails = np.diff(arrival) / step, np.diff(service) / step
        gaps, self._services = masses_of(self.arrival_tails), masses_of(self.service_tails)[:-1]
        # With U = X − T: P(U < j) up to j = 0, and then −P(U ≥ j). That is the kernel over 1 − 1/z.
        # The service's tail goes on at its last value, so that the cut makes no jump.
        beyond = np.append(self.service_tails, np.full(size, self.service_tails[-1]))
        rising = -fftconvolve(beyond, gaps[::-1], "valid")[:size]
        falling = fftconvolve(np.append(self.arrival_tails, np.zeros(size)), self._services[::-1], "valid")[:size]
        self._solve(falling, rising, (arrival[-1] - work) / step)

    def _solve(self, falling: Floats, rising: Floats, slack: float) -> None:
        size = len(falling)
        period, places = 4 * size, np.arange(size)
        damping = _DAMPING / period
        # The circle may shrink only so far that the idle time's factor keeps clear of its zeros.
        while damping * period > 1e-3 and falling @ np.expm1(damping * places) > 0.5 * falling.sum():
            damping /= 2
        if damping < _DAMPING / period:  # a longer period makes up for some of that
            period *= 2
        for _ in range(8):
            fading = np.exp(-damping * places)
            kernel = np.zeros(period)
            kernel[1 : size + 1], kernel[-places] = rising * fading * math.exp(-damping), falling / fading
            values = fft.rfft(kernel)
            angles = np.unwrap(np.angle(values))
            if values[0].real > 0 and abs(angles[-1]) < 1:
                break
            damping /= 4
        else:
            raise PrecisionError("the load is too near 1, or the arrivals' tail too long, for a solution on a grid")
        logarithm = fft.irfft(np.log(np.abs(values)) + 1j * angles, period)
        logarithm[period // 2 :] = 0
        plus = np.exp(fft.rfft(logarithm))
        idle = fft.irfft(values / plus, period)[-places] * fading
        scale = slack / idle.sum()
        self._idle_tails = scale * idle
        self._waits = scale * fft.irfft(1 / plus, period)[: size // 2 + 16] / fading[: size // 2 + 16]

    @derived
    def tails(self, time: Time) -> Floats:
        first = self._idle_tails if time.idle else 1 - running_sums(self._waits)
        if not time.served:
            return first
        return self.service_tails[: len(first)] + fftconvolve(first, self._services[: len(first)])[: len(first)]

    def beyond_zero(self, time: Time) -> float:
        """P(X > 0) for the wait or the idle time."""
        return between_cells(self.tails(time), 0.0)

    def bend(self, time: Time) -> float:
        """By how much the tail's slope rises at an atom of the service, for each unit of its mass."""
        if time.served:
            first, second = self.tails(time._replace(served=False))[:2]
            return float(second - first) / self.step
        gaps = self.arrival_tails
        return 0.0 if time.idle else (1 - self.beyond_zero(time)) * float(gaps[0] - gaps[1]) / self.step

    @derived
    def straightened_tails(self, time: Time) -> Floats:
        """`smooth_tails` plus bend·E[min(X, t)], which cancels those kinks."""
        tails, means = self.smooth_tails(time), self.service_means
        return tails + self.bend(time) * (means[: len(tails)] + means[1 : len(tails) + 1]) / 2

    @derived
    def smooth_tails(self, time: Time) -> Floats:
        """Without the tasks for which the time is their service alone, whose atoms and kinks are known exactly."""
        tails = self.tails(time)
        return (
            tails - (1 - self.beyond_zero(time._replace(served=False))) * self.service_tails[: len(tails)] * time.served
        )


def on_grid(law: TimeFacts, step: float, cells: int) -> Floats:
    """E[min(X, x)] at the grid points. Measurements are first blurred over one cell.

    Sharing a value between two points adds a variance that depends on where it falls. With the blur that is the same
    for every value, so the error extrapolates.
    """
    points = (step * np.arange(cells + 1)).astype(np.float64)
    if law.suits_rules() or not law.is_discrete():
        return law.capped_means(points)
    shifts = (np.arange(_SHIFTS) + 0.5) / _SHIFTS - 0.5
    return np.append(0, sum(law.capped_means(points[1:] + step * shift) for shift in shifts) / _SHIFTS)
