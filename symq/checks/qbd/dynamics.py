"""A QBD queue, simulated task by task."""

from __future__ import annotations

import itertools
from bisect import bisect
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symq.checks.qbd.moves import ARRIVING, BUSY, IDLE, Move
from symq.numeric.progress import progress

_BLOCK = 1 << 14  # moves drawn at once


@dataclass(frozen=True)
class Run:
    """`lengths` lasted for `durations`. `idle_phase` is the phase in which the queue was last seen empty."""

    sojourns: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]
    after_arrivals: NDArray[np.int64]
    after_services: NDArray[np.int64]
    idle_phase: int


def run_queue(moves: list[list[list[Move]]], tasks: int, rng: np.random.Generator) -> Run:
    """Run from an empty queue in phase 0 until about that many tasks have come."""
    table = [[_choices(options) for options in by_phase] for by_phase in moves]
    queue: deque[float] = deque()
    arrived: list[int] = []
    sojourns, lengths, durations, served = [], [], [], []
    now, stage, phase, idle_phase = 0.0, IDLE, 0, 0
    for block in progress(range(0, tasks, _BLOCK), "simulating"):
        while len(arrived) < min(tasks, block + _BLOCK):
            for uniform, wait in zip(rng.random(_BLOCK).tolist(), rng.exponential(size=_BLOCK).tolist(), strict=True):
                rate, edges, outcomes = table[stage][phase]
                if stage < ARRIVING:
                    lengths.append(len(queue))
                    durations.append(wait / rate)
                    now += wait / rate
                change, stage, phase = outcomes[bisect(edges, uniform)]
                if change > 0:
                    queue.append(now)
                    arrived.append(len(queue))
                elif change < 0:
                    if queue:
                        sojourns.append(now - queue.popleft())
                    served.append(len(queue))
                elif stage == BUSY and not queue:
                    stage, idle_phase = IDLE, phase
    return Run(
        np.array(sojourns), np.array(lengths), np.array(durations), np.array(arrived), np.array(served), idle_phase
    )


def _choices(options: list[Move]) -> tuple[float, list[float], list[tuple[int, int, int]]]:
    """The total weight, the edges between the moves in (0, 1), and what each move does."""
    totals = list(itertools.accumulate(float(move[0]) for move in options))
    return totals[-1], [x / totals[-1] for x in totals[:-1]], [move[1:] for move in options]
