"""The queue as a Markov chain cut at a level, followed forward in time. No dual, path count or root enters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.rates import Rates
from symq.markov.chains import LOST, SERVED, Chain, Passage


class CutQueue:
    """The lengths 0, …, `level`, at the working precision. The top one stands for all that are higher."""

    def __init__(self, parameters: Mapping[str, Any], level: int) -> None:
        self._arrivals = _BySize(parameters["arrivals"], level)
        self._departures = _BySize(parameters["departures"], level)
        self._catastrophe, self._level = real_ball(parameters["catastrophe"]), level

    def moves(self, length: int) -> Iterator[tuple[arb, int]]:
        """(rate, new length). A service larger than the queue takes all of it."""
        for rate, size in self._arrivals.up_to(self._level - length):
            yield rate, length + size
        for rate, size in self._departures.up_to(length):
            yield rate, length - size
        yield self._catastrophe, 0

    def lengths_at(self, time: arb, start: int) -> dict[int, arb]:
        """The law at a time. Its errors are small beside 1, and not beside each probability."""
        return Chain([start], self.moves).transient({start: arb(1)}, time)

    def stationary(self) -> dict[int, arb]:
        return Chain([0], self.moves).stationary()

    def first_batch(self) -> dict[int, arb]:
        """The law of the length just after an arrival at an empty queue."""
        return {size: rate / self._arrivals.total for rate, size in self._arrivals.up_to(self._level) if rate != 0}

    def passage(self, starts: Mapping[int, arb], target: int) -> Passage:
        """Up or down to the target or past it. A way down that reaches the top level counts as never ending."""
        rising = target > max(starts)

        def moves(length: int) -> Iterator[tuple[arb, Any]]:
            for rate, new in self.moves(length):
                arrived = new >= target if rising else new <= target
                yield rate, SERVED if arrived else LOST if new == self._level else new

        return Passage(starts, moves)


class _BySize:
    def __init__(self, rates: Rates, level: int) -> None:
        count = max(len(rates.head), level if rates.tails else 0)
        balls = rates.map(real_ball)
        # A listed size may have the rate 0 only by cancellation, which balls would miss.
        self._rates = [
            real_ball(rates.rate(size)) if size <= len(rates.head) else balls.rate(size) for size in range(1, count + 1)
        ]
        self._beyond = [arb(balls.beyond(count))]
        for rate in reversed(self._rates):
            self._beyond.append(self._beyond[-1] + rate)
        self._beyond.reverse()
        self.total = self._beyond[0]

    def up_to(self, most: int) -> Iterator[tuple[arb, int]]:
        """(rate, size), with the sizes above `most` counted as that."""
        yield from ((rate, size) for size, rate in enumerate(self._rates[: max(0, most - 1)], 1))
        if 0 < most <= len(self._rates):
            yield self._beyond[most - 1], most
