"""The queue simulated event by event: many short runs for a finite time, and one long run for the rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symq.algebra.evaluate import real_ball
from symq.numeric.progress import progress

_BLOCK = 1 << 16  # events drawn at once
_CATASTROPHE = -(1 << 60)  # a service larger than any queue
_RAREST = 1e-17  # share of a geometric batch's rate that is left out


@dataclass(frozen=True)
class LongRun:
    """The lengths with how long each lasted, and the busy periods."""

    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]
    busy_periods: NDArray[np.float64]


class Events:
    """Independent changes of the length, which come at the total `rate`. Build it under a working precision."""

    def __init__(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> None:
        rates = {_CATASTROPHE: float(real_ball(parameters["catastrophe"]))}
        for name, direction in (("arrivals", 1), ("departures", -1)):
            side = parameters[name].map(lambda rate: float(real_ball(rate)))
            count = len(side.head) + max((int(np.log(_RAREST) / np.log(x)) + 1 for _, x in side.tails), default=0)
            rates |= {direction * size: max(0.0, side.rate(size)) for size in range(1, count + 1)}
        self._rng, self._changes = rng, np.array(list(rates))
        self.rate = sum(rates.values())
        self._chances = np.array(list(rates.values())) / self.rate
        self.tasks_an_event = float(np.maximum(self._changes, 0) @ self._chances)

    def _draw(self, count: int) -> NDArray[np.int64]:
        return self._rng.choice(self._changes, count, p=self._chances)

    def lengths_at(self, time: float, start: int, runs: int) -> NDArray[np.int64]:
        """The length at a time in each of many runs."""
        lengths = np.full(runs, start)
        running, clocks = np.arange(runs), np.zeros(runs)
        while len(running):
            clocks = clocks + self._rng.exponential(1 / self.rate, len(running))
            running, clocks = running[clocks <= time], clocks[clocks <= time]
            lengths[running] = np.maximum(0, lengths[running] + self._draw(len(running)))
        return lengths

    def long_run(self, events: int) -> LongRun:
        """From an empty queue."""
        lengths, length = [0], 0
        for done in progress(range(0, events, _BLOCK), "simulating"):
            for change in self._draw(min(_BLOCK, events - done)).tolist():
                length = max(0, length + change)
                lengths.append(length)
        seen, durations = np.array(lengths), self._rng.exponential(1 / self.rate, len(lengths))
        turns = np.cumsum(durations)[np.flatnonzero(np.diff(seen > 0))]  # starts and ends of busy periods, by turns
        ends = turns[1::2]
        return LongRun(seen, durations, ends - turns[::2][: len(ends)])
