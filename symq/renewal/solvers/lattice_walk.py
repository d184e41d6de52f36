"""GI/G/1 with both times on the whole numbers, solved by a discrete factorisation.

The arrays hold NumPy's extended floats, or balls.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, acb_poly, arb, arb_poly
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import brentq
from scipy.signal import fftconvolve, lfilter

from symq.renewal.factors import Time

Real = np.longdouble
Array = NDArray[Any]

EPSILON = float(np.finfo(Real).eps)
_LONGEST_TRANSFORM = 1 << 20


def convolved(first: Array, second: Array) -> Array:
    if first.dtype != object:
        return fftconvolve(first, second)
    kind = acb_poly if any(isinstance(x[0], acb) for x in (first, second)) else arb_poly
    product = (kind(first.tolist()) * kind(second.tolist())).coeffs()
    return np.array([*product, *[arb(0)] * (len(first) + len(second) - 1 - len(product))], dtype=object)


def fed_back(values: Array, ratio: Any, stride: int = 1) -> Array:
    """The coefficients of values(z) / (1 − ratio·z^stride)."""
    rows = np.concatenate([values, np.zeros(-len(values) % stride, values.dtype)]).reshape(-1, stride)
    if values.dtype != object:
        rows = lfilter(np.ones(1, Real), np.array([1, -ratio], Real), rows, axis=0)
    else:
        rows = np.frompyfunc(lambda earlier, value: earlier * ratio + value, 2, 1).accumulate(rows, axis=0)
    return rows.ravel()[: len(values)]


@dataclass(frozen=True)
class LatticeMasses:
    """A law on 0, 1, 2, …, with the generating function short(z) / (1 − e^(−decay·stride)·z^stride)."""

    short: Array
    decay: Any = np.inf
    stride: int = 1

    @property
    def ratio(self) -> Any:
        return 0 if self.decay == np.inf else np.exp(-self.decay * self.stride)

    def first(self, count: int) -> Array:
        """P(X = k) for k < count."""
        zeros = np.full(max(0, count - len(self.short)), 0 * self.short[0])
        return fed_back(np.concatenate([self.short[:count], zeros]), self.ratio, self.stride)

    def tails(self) -> LatticeMasses:
        """P(X > k) in place of P(X = k)."""
        top = np.concatenate([self.short, np.zeros(self.stride, self.short.dtype)])
        top[0], top[self.stride] = top[0] - 1, top[self.stride] + self.ratio
        return LatticeMasses(np.cumsum(top[::-1])[::-1][1:], self.decay, self.stride)


class LatticeWalk:
    """Lindley's recursion for the steps X − T. `error` estimates what the discrete factorisation leaves out."""

    def __init__(self, arrival: Array, service: Array) -> None:
        self.arrival, self.service = arrival, service
        steps = convolved(service, arrival[::-1])
        places = np.flatnonzero(steps > self._noise()) - (len(arrival) - 1)
        stride = max(1, int(np.gcd.reduce(places)))
        short, decay, self.error = self._factorised(
            steps[(len(arrival) - 1) % stride :: stride], (len(arrival) - 1) // stride
        )
        spread = np.zeros(len(short) * stride, short.dtype)
        spread[::stride] = short
        self.waiting = LatticeMasses(spread, decay / stride, stride)
        self.sojourn = LatticeMasses(convolved(spread, service), decay / stride, stride)
        idle = self._gaps(self.sojourn.first(len(arrival)))
        idle[0] = 1 - idle[1:].sum()
        self.idle, self.interdeparture = LatticeMasses(idle), LatticeMasses(convolved(idle, service))

    def _noise(self) -> Any:
        return 64 * EPSILON

    def _factorised(self, steps: Array, origin: int) -> tuple[Array, Any, float]:
        return _factorised(steps, origin)

    def law(self, time: Time) -> LatticeMasses:
        if time.idle:
            return self.interdeparture if time.served else self.idle
        return self.sojourn if time.served else self.waiting

    def _gaps(self, sojourns: Array) -> Array:
        """The weight on T − V = 0, 1, 2, …."""
        size = len(self.arrival)
        return convolved(self.arrival[::-1], sojourns[:size])[:size][::-1].copy()

    def covariances(self, lags: int) -> list[Any]:
        """Cov(D₀, Dₖ). Only sojourns below k longest interarrival times can reach the k-th idle time."""
        size, length = len(self.arrival), len(self.arrival) * lags
        period, work = _mean(self.arrival), _mean(self.service)
        centred = self.service * (np.arange(len(self.service)) - period)
        state = convolved(self.waiting.first(length), centred)[:length]
        state[: len(self.service)] += (period - work) * self.service[:length]
        found = []
        for remaining in range(lags - 1, -1, -1):
            gaps = self._gaps(state)
            found.append(_mean(gaps))
            if remaining:
                waits = convolved(state, self.arrival[::-1])[size - 1 :][: size * remaining]
                waits[0] = gaps.sum()
                state = convolved(waits, self.service)[: size * remaining]
        return found

    def next_idle(self, first: complex, second: complex) -> Any:
        """E[exp(−first·D₀ − second·I₁)]."""
        size = len(self.arrival)
        idle = self.idle.short @ np.exp(-first * np.arange(size))
        served = self.service * np.exp(-first * np.arange(len(self.service)))
        before = self.waiting.first(size) + 0 * first
        before[0] += idle - 1
        return idle * served.sum() + self._gaps(convolved(before, served)) @ np.expm1(-second * np.arange(size))


class Backlog:
    """P(N > n) = E[(S − Aₙ)⁺ − (S − Aₙ₊₁)⁺] / E[T], where S is a time and Aₙ a sum of n interarrival times."""

    def __init__(self, time: LatticeMasses, arrival: Array) -> None:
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
            self._excess = convolved(known, self._arrival[::-1])[len(self._arrival) - 1 :][: self._end]
            self._excesses.append(self._excess[0])
        return (self._excesses[count] - self._excesses[count + 1]) / _mean(self._arrival)


def is_stable(arrival: Array, service: Array) -> bool:
    """Rounding to a coarse lattice can overload a queue."""
    return bool(_mean(service) < _mean(arrival) * (1 - 64 * EPSILON))


def _mean(masses: Array) -> Any:
    return masses @ np.arange(len(masses))


def _factorised(steps: Array, origin: int) -> tuple[Array, Any, float]:
    """The wait as `LatticeMasses` has it, by splitting the Fourier series of log(1 − E[z^U]) for the steps U.

    The roots 1 and e^decay are first moved well away from the unit circle, so that any load costs the same.
    """
    if steps[origin + 1 :].sum() < 64 * EPSILON:
        return np.ones(1, Real), np.inf, 0.0
    once = divided_kernel(steps, origin)
    decay, spread = decay_rate(once, origin), spread_of(steps, origin)
    moved = np.exp(Real(-2 / spread))
    kernel = -steps
    kernel[origin] += 1
    kernel[:-1] += (1 - moved) * once
    kernel[1:] += (np.exp(-decay) - moved) * fed_back(kernel, np.exp(-decay))[:-1]
    logarithm, error = cepstrum(kernel, origin, spread)
    size = len(logarithm)
    logarithm[0], logarithm[size // 2 :] = 0, 0
    factor = fft.irfft(np.exp(-fft.rfft(logarithm)), size)[: size // 2]
    factor *= -np.expm1(-decay) / ((1 - moved) * factor.sum())
    return np.append(factor, 0) - moved * np.append(0, factor), decay, error * spread


def cepstrum(kernel: Array, origin: int, spread: float, aim: float = EPSILON) -> tuple[Array, float]:
    """The Fourier series of the logarithm of a Laurent polynomial on the unit circle, and its aliasing."""
    size = fft.next_fast_len(max(3 * len(kernel), int(48 * spread)), real=True)
    while True:
        values = on_circle(kernel, origin, size)
        logarithm = fft.irfft(np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values)), size)
        error = float(np.abs(logarithm[15 * size // 32 : 17 * size // 32 + 1]).max())
        if error < aim or size > _LONGEST_TRANSFORM:
            return logarithm, error
        size *= 2


def on_circle(coefficients: Array, origin: int, size: int) -> Array:
    """A Laurent polynomial, whose constant term stands at `origin`, at half of the roots of unity."""
    return fft.rfft(np.roll(np.concatenate([coefficients, np.zeros(size - len(coefficients), Real)]), -origin))


def divided_kernel(steps: Array, origin: int) -> Array:
    """The kernel over 1 − 1/z, with the powers 1 − origin, 2 − origin, …: P(U < j) up to j = 0, and then −P(U ≥ j)."""
    return np.concatenate([np.cumsum(steps[:origin]), -np.cumsum(steps[:origin:-1])[::-1]])


def spread_of(steps: Array, origin: int) -> float:
    """The root of the steps' mean square."""
    return float(steps @ (np.arange(len(steps)) - origin) ** 2) ** 0.5


def decay_rate(coefficients: Array, origin: int) -> Any:
    """The logarithm of the root beyond 1 of a `divided_kernel`, in floats."""
    powers = np.arange(1, len(coefficients) + 1) - origin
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
