"""A QBD queue as a truncated Markov chain: its length, and a tagged task followed forward in time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from flint import arb

from symq.checks.qbd.moves import ARRIVING, BUSY, IDLE, SERVING, moves_of
from symq.markov.chains import SERVED, Chain, Passage

State = tuple[int, int, int]  # the length, the stage and the phase
_STAGES = {"time": (IDLE, BUSY), "arrival": (ARRIVING,), "service": (SERVING,)}


def drifts_of(model: Any) -> tuple[arb, arb]:
    """The rates at which tasks arrive and are served while the queue never empties."""
    moves = moves_of(model)
    masses = Chain([(BUSY, 0)], lambda state: ((x[0], x[2:]) for x in moves[state[0]][state[1]])).stationary()
    time, arriving, serving = (
        sum((mass for state, mass in masses.items() if state[0] == stage), start=arb(0))
        for stage in (BUSY, ARRIVING, SERVING)
    )
    return arriving / time, serving / time


class Truncation:
    """The length is capped at `level`. A stage that takes no time gets the rate 1, so its mass counts visits."""

    def __init__(self, model: Any, level: int) -> None:
        self._moves, self._level = moves_of(model), level
        self._masses = Chain([(0, IDLE, 0)], self._queue_moves).stationary()

    def _queue_moves(self, state: State) -> Iterator[tuple[arb, State]]:
        length, stage, phase = state
        for weight, change, following, next_phase in self._moves[stage][phase]:
            new = min(max(length + change, 0), self._level)
            yield weight, (new, IDLE if following == BUSY and not new else following, next_phase)

    def _tagged_moves(self, state: State) -> Iterator[tuple[arb, Any]]:
        """The length counts the tagged task and those ahead of it."""
        length, stage, phase = state
        for weight, change, following, next_phase in self._moves[stage][phase]:
            new = length + min(change, 0)
            yield weight, (new, following, next_phase) if new else SERVED

    def _seen(self, at: str) -> dict[State, arb]:
        masses = {state: mass for state, mass in self._masses.items() if state[1] in _STAGES[at]}
        total = sum(masses.values())
        return {state: mass / total for state, mass in masses.items()}

    def lengths(self, at: str) -> dict[int, arb]:
        """The law of the length at a random "time", or after each task's "arrival" or "service"."""
        law: dict[int, arb] = defaultdict(arb)
        for (length, _, _), mass in self._seen(at).items():
            law[length] += mass
        return law

    def level(self, length: int, at: str) -> list[arb]:
        """The same chance for one length, by phase."""
        phases = [arb(0)] * len(self._moves[BUSY])
        for (tasks, _, phase), mass in self._seen(at).items():
            phases[phase] += mass * (tasks == length)
        return phases

    def transforms(self, *points: arb) -> list[arb]:
        """E[e^(−sT)] at each point."""
        passage = Passage(self._seen("arrival"), self._tagged_moves)
        return [passage.transform(lambda state, s=s: s if state[1] == BUSY else arb(0)) for s in points]
