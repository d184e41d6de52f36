"""Sums of a few measurements, counted exactly in whole numbers."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpz_poly
from numpy.typing import NDArray

from symq.algebra.parametric import derived

Wholes = NDArray[Any]  # of Python's integers

_ROUNDING = 1e-14  # of a tick as a float, as a share of the time that it is compared with


class Tally:
    """Distinct whole `ticks` in rising order, each with a whole weight. `unit` ticks make a float of ordinary size."""

    def __init__(self, ticks: Sequence[int] | Wholes, weights: Sequence[int] | Wholes, unit: int) -> None:
        self.ticks, self.weights, self._unit = np.array(ticks, dtype=object), np.array(weights, dtype=object), unit
        self.floats = (self.ticks / unit).astype(float)

    def __len__(self) -> int:
        return len(self.ticks)

    def sums_at_most(self, count: int) -> int:
        """A bound on how many distinct sums of so many values there are."""
        return min(math.comb(len(self) + count - 1, count), count * int(self.ticks[-1]) + 1)

    @derived
    def sums(self, count: int) -> Tally:
        """The sums of so many values, each with the product of their weights."""
        if count < 2:
            return self if count else Tally([0], [1], self._unit)
        fewer = self.sums(count - 1)
        if count * self.ticks[-1] < len(self) * len(fewer):  # rounded values, whose sums coincide
            weights = np.array(list(map(int, (self._polynomial() * fewer._polynomial()).coeffs())), dtype=object)
            return Tally(np.flatnonzero(weights).tolist(), weights[weights != 0], self._unit)
        merged: dict[int, int] = {}
        for tick, weight in zip(self.ticks, self.weights, strict=True):
            for total, product in zip(fewer.ticks + tick, fewer.weights * weight, strict=True):
                merged[total] = merged.get(total, 0) + product
        ticks = sorted(merged)
        return Tally(ticks, [merged[tick] for tick in ticks], self._unit)

    def _polynomial(self) -> fmpz_poly:
        dense = np.zeros(self.ticks[-1] + 1, dtype=object)
        dense[self.ticks.astype(int)] = self.weights
        return fmpz_poly(dense.tolist())

    @derived
    def _running(self, power: int) -> Wholes:
        """Entry i is the sum of weight·tick^power over the first i ticks."""
        return np.cumsum(np.append(np.zeros(1, dtype=object), self.weights * self.ticks**power))

    def _fitting(self, beside: Tally, most: int) -> NDArray[np.intp]:
        """For each tick of the other tally, how many of these keep the sum at most `most`. Ties are exact."""
        room, hair = most / self._unit - beside.floats, _ROUNDING * (most / self._unit)
        sure, possible = self.floats.searchsorted(room - hair), self.floats.searchsorted(room + hair, "right")
        for i in np.flatnonzero(sure != possible):
            sure[i] = bisect.bisect_right(self.ticks, most - beside.ticks[i], sure[i], possible[i])
        return sure

    def partial_moments(self, count: int, most: int, orders: int) -> list[int]:
        """For each j below `orders`, the total of weight·Sʲ over the sums S ≤ most of so many values."""
        first, second = self.sums(count // 2), self.sums(count - count // 2)
        fitting = second._fitting(first, min(most, count * self.ticks[-1]))
        edges = np.flatnonzero(np.diff(fitting, prepend=-1, append=-1))  # between them the count stays the same
        own = [np.diff(first._running(power)[edges]) for power in range(orders)]
        other = [second._running(power)[fitting[edges[:-1]]] for power in range(orders)]
        return [sum(math.comb(j, i) * (own[i] @ other[j - i]) for i in range(j + 1)) for j in range(orders)]
