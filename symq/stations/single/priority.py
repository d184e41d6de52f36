"""Priority classes at one server, each with Poisson arrivals and any service."""

from __future__ import annotations

from symq.algebra.parametric import derived
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Deterministic
from symq.laws.stand_ins import followed_by
from symq.stations.single.work import FoundWork, Streams, Stretched, WorkToClear


class Priorities:
    """Stream 0 goes first. A task waits for the work that it finds ahead of it, and for more urgent arrivals."""

    def __init__(self, streams: Streams, preemptive: bool) -> None:
        self.streams, self._preemptive = streams, preemptive

    @derived
    def _found(self, k: int) -> ContinuousLaw:
        return FoundWork(self.streams[: k + 1], self.streams[:0] if self._preemptive else self.streams[k + 1 :])

    @derived
    def waiting(self, k: int) -> ContinuousLaw:
        return Stretched(self._found(k), self.streams[:k]) if k else self._found(k)

    @derived
    def sojourn(self, k: int) -> ContinuousLaw:
        own = self.streams.laws[k]
        if k and self._preemptive:
            return Stretched(WorkToClear((self._found(k), own)), self.streams[:k])
        if k and not isinstance(own, Deterministic):
            return Stretched(self._found(k), self.streams[:k], own)
        return followed_by(self.waiting(k), own)
