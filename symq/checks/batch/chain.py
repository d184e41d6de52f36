"""One batch queue as a Markov chain: its length, and a tagged task followed forward in time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from flint import arb

from symq.checks.batch.node import Node, places
from symq.markov.chains import LOST, SERVED, Chain, Passage


def queue_lengths(node: Node, level: int) -> dict[int, arb]:
    """The stationary law with the length capped at `level`. It does not assume that the law is geometric."""
    return Chain([0], lambda length: ((rate, min(new, level)) for rate, new in node.moves(length))).stationary()


class TaggedTask(Passage):
    """The states are (tasks ahead, tasks behind). More behind than fill the largest batch make no difference."""

    def __init__(self, node: Node, lengths: dict[int, arb], task: str, leaving: str = "normal") -> None:
        self._node, self._enough = node, len(node.departures) - 1
        self._short_batch = LOST if leaving == "normal" else SERVED
        start: dict[tuple[int, int], arb] = {}
        for (ahead, behind), share in places(node.arrivals, task).items():
            for length, probability in lengths.items():
                state = length + ahead, min(behind, self._enough)
                start[state] = start.get(state, 0) + share * probability
        super().__init__(start, self._moves)

    def _moves(self, state: tuple[int, int]) -> Iterator[tuple[arb, Any]]:
        ahead, behind = state
        for size, rate in enumerate(self._node.arrivals, 1):
            yield rate, (ahead, min(behind + size, self._enough))
        for size, rate in enumerate(self._node.departures, 1):
            yield (
                rate,
                (ahead - size, behind)
                if size <= ahead
                else SERVED
                if size <= ahead + 1 + behind
                else self._short_batch,
            )
