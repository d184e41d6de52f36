"""Queues in series, simulated by Lindley's recursion. A single queue is a series of one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symq.laws.continuous import ContinuousLaw
from symq.laws.sampling import Times
from symq.markov.events import Run


@dataclass(frozen=True)
class Station:
    """For each task: the time since the last arrival, its wait, its service, and the idle time before it."""

    gaps: Times
    waits: Times
    services: Times
    idles: Times

    def lengths(self) -> tuple[NDArray[np.int64], Times]:
        """The number of tasks after each event up to the last arrival, and how long it lasted."""
        arrivals = np.cumsum(self.gaps)
        run = Run.of((), arrivals, arrivals + self.waits + self.services)
        return run.lengths, run.durations


def run_series(
    arrival: ContinuousLaw, services: Sequence[ContinuousLaw], tasks: int, rng: np.random.Generator
) -> list[Station]:
    """The stations, each fed by the true departures of the one before."""
    stations, gaps = [], arrival.facts.samples(tasks, rng)
    for law in services:
        work = law.facts.samples(tasks, rng)
        walk = np.cumsum(np.concatenate([[0], work[:-1] - gaps[1:]]))
        lowest = np.minimum.accumulate(walk)
        stations.append(Station(gaps, walk - lowest, work, -np.diff(lowest, prepend=0)))
        gaps = stations[-1].idles + work
    return stations
