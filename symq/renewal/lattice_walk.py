"""GI/G/1 with both times on the whole numbers, solved in extended precision by a discrete factorisation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import brentq
from scipy.signal import fftconvolve, lfilter

from symq.renewal.factors import Time

Real = np.longdouble
Array = NDArray[np.longdouble]

EPSILON = float(np.finfo(Real).eps)
_LONGEST_TRANSFORM = 1 << 20


@dataclass(frozen=True)
class Masses:
    """A law on 0, 1, 2, …, with the generating function short(z) / (1 − e^(−decay·stride)·z^stride)."""

    short: Array
    decay: Any = np.inf
    stride: int = 1

    def first(self, count: int) -> Array:
        """P(X = k) for k < count."""
        rows = -(-count // self.stride)
        padded = np.zeros(rows * self.stride, Real)
        padded[: len(self.short)] = self.short[: len(padded)]
        feedback = np.array([1, -np.exp(-Real(self.decay) * self.stride)], Real)
        return lfilter(np.ones(1, Real), feedback, padded.reshape(rows, -1), axis=0).ravel()[:count]

    def tails(self) -> Masses:
        """P(X > k) in place of P(X = k)."""
        ratio = np.exp(-Real(self.decay) * self.stride)
        top = np.concatenate([self.short, np.zeros(self.stride, Real)])
        top[0], top[self.stride] = top[0] - 1, top[self.stride] + ratio
        return Masses(np.cumsum(top[::-1])[::-1][1:], self.decay, self.stride)


class Walk:
    """Lindley's recursion for the steps X − T. `error` estimates what the discrete factorisation leaves out."""

    def __init__(self, arrival: Array, service: Array) -> None:
        self.arrival, self.service = arrival, service
        steps = fftconvolve(service, arrival[::-1])
        places = np.flatnonzero(steps > 64 * EPSILON) - (len(arrival) - 1)
        stride = max(1, int(np.gcd.reduce(places)))
        short, decay, self.error = _factorised(
            steps[(len(arrival) - 1) % stride :: stride], (len(arrival) - 1) // stride
        )
        spread = np.zeros(len(short) * stride, Real)
        spread[::stride] = short
        self.waiting = Masses(spread, decay / stride, stride)
        self.sojourn = Masses(fftconvolve(spread, service), decay / stride, stride)
        idle = self._gaps(self.sojourn.first(len(arrival)))
        idle[0] = 1 - idle[1:].sum()
        self.idle, self.interdeparture = Masses(idle), Masses(fftconvolve(idle, service))

    def law(self, time: Time) -> Masses:
        if time.idle:
            return self.interdeparture if time.served else self.idle
        return self.sojourn if time.served else self.waiting

    def _gaps(self, sojourns: Array) -> Array:
        """The weight on T − V = 0, 1, 2, …."""
        size = len(self.arrival)
        return fftconvolve(self.arrival[::-1], sojourns[:size])[:size][::-1].copy()

    def covariances(self, lags: int) -> list[Any]:
        """Cov(D₀, Dₖ). Only sojourns below k longest interarrival times can reach the k-th idle time."""
        size, length = len(self.arrival), len(self.arrival) * lags
        period, work = _mean(self.arrival), _mean(self.service)
        centred = self.service * (np.arange(len(self.service)) - period)
        state = fftconvolve(self.waiting.first(length), centred)[:length]
        state[: len(self.service)] += (period - work) * self.service[:length]
        found = []
        for remaining in range(lags - 1, -1, -1):
            gaps = self._gaps(state)
            found.append(_mean(gaps))
            if remaining:
                waits = fftconvolve(state, self.arrival[::-1])[size - 1 :][: size * remaining]
                waits[0] = gaps.sum()
                state = fftconvolve(waits, self.service)[: size * remaining]
        return found

    def next_idle(self, first: complex, second: complex) -> Any:
        """E[exp(−first·D₀ − second·I₁)]."""
        size = len(self.arrival)
        idle = self.idle.short @ np.exp(-first * np.arange(size))
        served = self.service * np.exp(-first * np.arange(len(self.service)))
        before = self.waiting.first(size).astype(np.clongdouble)
        before[0] += idle - 1
        return idle * served.sum() + self._gaps(fftconvolve(before, served)) @ np.expm1(-second * np.arange(size))


class Backlog:
    """P(N > n) = E[(S − Aₙ)⁺ − (S − Aₙ₊₁)⁺] / E[T], where S is a time and Aₙ a sum of n interarrival times."""

    def __init__(self, time: Masses, arrival: Array) -> None:
        self._arrival, self._decay, self._stride = arrival, time.decay, time.stride
        self._end = len(time.short) + time.stride  # from here on the excess is geometric
        self._end += -self._end % time.stride
        tails = time.tails().first(self._end + time.stride)
        beyond = tails[self._end :].sum() / -np.expm1(-time.decay * time.stride)
        self._excess = np.cumsum(tails[: self._end][::-1])[::-1] + beyond  # E[(S − k − Aₙ)⁺]
        self._excesses = [self._excess[0]]

    def tail(self, count: int) -> Any:
        while len(self._excesses) < count + 2:
            periods = np.arange(1, len(self._arrival) // self._stride + 2)[:, None]
            further = self._excess[-self._stride :] * np.exp(-self._decay * self._stride * periods)
            known = np.concatenate([self._excess, further.ravel()])
            self._excess = fftconvolve(known, self._arrival[::-1], mode="valid")[: self._end]
            self._excesses.append(self._excess[0])
        return (self._excesses[count] - self._excesses[count + 1]) / _mean(self._arrival)


def _mean(masses: Array) -> Any:
    return masses @ np.arange(len(masses))


def _factorised(steps: Array, origin: int) -> tuple[Array, Any, float]:
    """The wait as `Masses` has it, by splitting the Fourier series of log(1 − E[z^U]) for the steps U.

    The roots 1 and e^decay are first moved well away from the unit circle, so that any load costs the same.
    """
    if steps[origin + 1 :].sum() < 64 * EPSILON:
        return np.ones(1, Real), np.inf, 0.0
    powers = np.arange(len(steps)) - origin
    # The kernel over 1 − 1/z, with the powers 1 − origin, 2 − origin, …: P(U < j) up to j = 0, and then −P(U ≥ j).
    once = np.concatenate([np.cumsum(steps[:origin]), -np.cumsum(steps[:origin:-1])[::-1]])
    decay, spread = _decay(once, powers[1:]), float(steps @ powers**2) ** 0.5
    moved = np.exp(Real(-2 / spread))
    kernel = -steps
    kernel[origin] += 1
    kernel[:-1] += (1 - moved) * once
    divided = lfilter(np.ones(1, Real), np.array([1, -np.exp(-decay)], Real), kernel)
    kernel[1:] += (np.exp(-decay) - moved) * divided[:-1]
    size = fft.next_fast_len(max(3 * len(kernel), int(48 * spread)), real=True)
    while True:
        values = fft.rfft(np.roll(np.concatenate([kernel, np.zeros(size - len(kernel), Real)]), -origin))
        logarithm = fft.irfft(np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values)), size)
        error = float(np.abs(logarithm[15 * size // 32 : 17 * size // 32 + 1]).max())
        if error < EPSILON or size > _LONGEST_TRANSFORM:
            break
        size *= 2
    logarithm[0], logarithm[size // 2 :] = 0, 0
    factor = fft.irfft(np.exp(-fft.rfft(logarithm)), size)[: size // 2]
    factor *= -np.expm1(-decay) / ((1 - moved) * factor.sum())
    return np.append(factor, 0) - moved * np.append(0, factor), decay, error * spread


def _decay(coefficients: Array, powers: NDArray[np.int64]) -> Any:
    """The logarithm of the root beyond 1 of a Laurent polynomial whose coefficients are negative from power 1 on."""
    rising = (powers > 0) & (coefficients < -4 * EPSILON)
    below, above = coefficients[powers <= 0], -coefficients[rising]
    low, high = powers[powers <= 0].astype(Real), powers[rising].astype(Real)

    def balance(decay: Any) -> Any:
        return (
            np.log(above @ np.exp(decay * (high - high[-1]))) + decay * high[-1] - np.log(below @ np.exp(decay * low))
        )

    reach = 1 / float(high[-1] - low[0])
    while balance(reach) < 0:
        reach *= 2
    decay = Real(brentq(lambda x: float(balance(x)), 0, reach, xtol=1e-300, rtol=1e-10))
    for _ in range(2):
        tilted = coefficients[: len(below) + int(high[-1])] * np.exp(decay * powers[: len(below) + int(high[-1])])
        decay -= tilted.sum() / (tilted @ powers[: len(tilted)])
    return decay
