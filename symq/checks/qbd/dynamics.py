"""A QBD queue, simulated task by task."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from symq.checks.qbd.moves import ARRIVING, BUSY, IDLE, Move
from symq.markov.events import Clock, until


@dataclass(frozen=True)
class QBDRun:
    """`lengths` lasted for `durations`."""

    sojourns: NDArray[np.float64]
    lengths: NDArray[np.int64]
    durations: NDArray[np.float64]
    after_arrivals: NDArray[np.int64]
    after_services: NDArray[np.int64]


def run_queue(moves: list[list[list[Move]]], tasks: int, rng: np.random.Generator) -> QBDRun:
    """Run from an empty queue in phase 0 until about that many tasks have come."""
    clock: Clock[tuple[int, int], tuple[int, int, int]] = Clock(
        lambda situation: ((move[0], move[1:]) for move in moves[situation[0]][situation[1]]), rng
    )
    queue: deque[float] = deque()
    arrived: list[int] = []
    sojourns, lengths, durations, served = [], [], [], []
    now, stage, phase = 0.0, IDLE, 0
    for _ in until(tasks, arrived.__len__):
        wait, (change, following, phase) = clock.next((stage, phase))
        if stage < ARRIVING:  # the other stages take no time
            lengths.append(len(queue))
            durations.append(wait)
            now += wait
        if change > 0:
            queue.append(now)
            arrived.append(len(queue))
        elif change < 0:
            if queue:
                sojourns.append(now - queue.popleft())
            served.append(len(queue))
        stage = IDLE if following == BUSY and not queue and not change else following
    return QBDRun(np.array(sojourns), np.array(lengths), np.array(durations), np.array(arrived), np.array(served))
