"""The times of one visit to a node, which answer through the laws that the network gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from symq.laws.continuous import ContinuousLaw
from symq.laws.stand_ins import TimeStandIn
from symq.results import MethodResult, SojournResult


class NodeWaiting(MethodResult[None], TimeStandIn):
    """See `waiting` of either network."""

    _symbol, _method = "W", "waiting"
    _quantity = _title = "waiting time"
    node: int

    def __init__(self, model: Any, node: int) -> None:
        super().__init__(model=model, node=model._visited(node, "node"))
        self._inner()  # so that a node with no wait is refused at once

    def _inner(self) -> ContinuousLaw:
        return self.model._waiting(self.node)


class NodeVisit(SojournResult[None], TimeStandIn):
    """The sojourn time on a path of one node."""

    path: tuple[int, ...]

    def __init__(self, model: Any, path: Sequence[int]) -> None:
        super().__init__(model=model, path=tuple(path))
        self._inner()

    def _inner(self) -> ContinuousLaw:
        return self.model._visit(self.path[0])
