"""The random walk behind the queue, and the states that it can reach."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.numeric.exact import whole
from symq.numeric.limits import check_limit


@dataclass(frozen=True)
class Walk:
    """Steps up and down at rates by size. The queue is this walk, held at 0 and reset to 0 by catastrophes."""

    up: Rates
    down: Rates
    catastrophe: sp.Expr

    @property
    def clock(self) -> sp.Expr:
        """c, the rate of all events. A service at an empty queue counts, and changes nothing."""
        return self.catastrophe + self.up.total + self.down.total

    @property
    @derived
    def rises(self) -> list[int]:
        return _sizes(self.up)

    @property
    @derived
    def falls(self) -> list[int]:
        return _sizes(self.down)

    @property
    @derived
    def resets(self) -> bool:
        return sign(self.catastrophe) != 0

    @property
    def period(self) -> int:
        """The factor that all sizes share."""
        return math.gcd(*self.rises, *self.falls) or 1

    @property
    def is_lattice(self) -> bool:
        """Whether each side has one size, and one of them is 1. Binomial coefficients then count the paths."""
        return len(self.rises) == len(self.falls) == 1 and 1 in (*self.rises, *self.falls)

    @property
    def symbol_names(self) -> set[str]:
        rates = (*self.up.expressions(), *self.down.expressions(), self.catastrophe)
        return {symbol.name for symbol in parameters_of(*rates)}

    @derived
    def mirrored(self) -> Walk:
        """The walk upside down."""
        return Walk(self.down, self.up, self.catastrophe)

    @derived
    def calm(self) -> Walk:
        """The walk without catastrophes."""
        return Walk(self.up, self.down, sp.S.Zero)

    @derived
    def reduced(self) -> Walk:
        """The walk in units of its period."""
        period = self.period
        if period == 1:
            return self
        up, down = (Rates(rates.head[period - 1 :: period]) for rates in (self.up, self.down))
        return Walk(up, down, self.catastrophe)

    def reaches(self, start: int, end: int) -> bool:
        """Whether the queue has a positive chance of going from `start` to `end` in any positive time."""
        can_empty = bool(self.falls) or self.resets
        return self.spans(end - start) or (can_empty and self.spans(end))

    def spans(self, distance: int) -> bool:
        """Whether some steps add up to the distance."""
        if self.rises and self.falls:
            return distance % self.period == 0
        return _is_sum(distance, self.rises) if distance >= 0 else _is_sum(-distance, self.falls)

    def generator(self, size: int) -> sp.ImmutableMatrix:
        """The corner of the queue's rate matrix on the lengths below a user's size."""
        size = whole(size, "size", minimum=1)
        check_limit("phases", size, f"size: a matrix of {size} rows")
        corner = -self.clock * sp.eye(size)
        for length in range(size):
            for onward, rate in self.moves(length, size - 1):
                corner[length, onward] += rate
        return sp.ImmutableMatrix(corner)

    def moves(self, length: int, highest: int) -> Iterator[tuple[int, sp.Expr]]:
        """The queue's (next length, rate) up to a highest length. The rates of all lengths total the clock."""
        for size in range(1, min(highest - length, highest if self.up.tails else len(self.up.head)) + 1):
            yield length + size, self.up.rate(size)
        for size in range(
            max(1, length - highest), length if self.down.tails else min(length, len(self.down.head) + 1)
        ):
            yield length - size, self.down.rate(size)
        yield 0, self.catastrophe + self.down.beyond(max(0, length - 1))


def _sizes(rates: Rates) -> list[int]:
    """The sizes that occur. Of geometric batches, enough that every other is a sum of these."""
    largest = 2 * len(rates.head) + 2 if rates.tails else len(rates.head)
    return [size for size in range(1, largest + 1) if sign(sp.S(rates.rate(size))) != 0]


def _is_sum(total: int, sizes: Sequence[int]) -> bool:
    if not sizes:
        return total == 0
    if total >= sizes[0] * sizes[-1]:  # past Schur's bound on the Frobenius number
        return total % math.gcd(*sizes) == 0
    sums, mask = 1, (2 << total) - 1  # bit k says that k is a sum
    for size in sizes:
        for doubling in range(total.bit_length()):
            if size << doubling <= total:
                sums |= (sums << (size << doubling)) & mask
    return bool(sums >> total)
