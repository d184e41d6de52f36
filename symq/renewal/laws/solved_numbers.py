"""A side definition for a number that symq computes without a formula, or whose formula would fill pages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from flint import acb

from symq.algebra.defined import Defined, Definition, Phrase
from symq.algebra.evaluate import Evaluator
from symq.laws.continuous import ContinuousLaw
from symq.renewal.laws.times import Interdeparture
from symq.renewal.solution import Solution
from symq.results import Solved


class Waits(Protocol):
    def waiting(self) -> ContinuousLaw: ...


@dataclass(frozen=True)
class MeanWait(Definition):
    """The symbol is E[W] in a queue with no free symbols. `place` ends the sentence that says so."""

    queue: Waits
    place: str

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(self.queue.waiting().facts.moment(1))

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, f" is the mean wait {self.place}"]


@dataclass(frozen=True)
class Correlation(Definition):
    """The symbol is the correlation of the departures at a lag, as for `MeanWait`."""

    queue: Solved[Solution]
    lag: int
    place: str

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(self.queue._shared(Interdeparture).correlations(self.lag)[self.lag])

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, f" is the correlation at lag {self.lag} of the departures {self.place}, by Lindley's recursion"]
