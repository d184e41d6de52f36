"""Cutting an infinite chain ever further out until the error of a result is small."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from flint import arb, ctx

from symq.errors import PrecisionError
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import State
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import limit

Solution = TypeVar("Solution")

_AFFORDABLE = 70_000  # states, past which a third chain is not tried; it grows with the limit on states


class Rung(NamedTuple, Generic[Solution]):
    """The solution at one cut. `edge` is the chance of meeting the cut, or None if nothing was cut."""

    solution: Solution
    edge: arb | None
    states: int


# From a cut, its rung and the value there, a bound on that value's error, or None if no cut will give one.
Bound = Callable[[int, Rung[Solution], Any], arb | None]


class Ladder(Generic[Solution]):
    """`solve(cut)` solves the chain whose counters stop that far from the origin. No cut is below `reach`.

    An estimate counts only at a cut that `is_clear`, so that the chain lingers nowhere beyond it.
    """

    def __init__(
        self, solve: Callable[[int], Rung[Solution]], reach: int, counters: int, is_clear: Callable[[int], bool]
    ) -> None:
        self._solve, self._reach, self._counters, self._is_clear = solve, reach, counters, is_clear
        self._growth = 2 if counters <= 1 else 1.5 if counters == 2 else 1.3
        self._rungs: dict[int, tuple[int, Rung[Solution]]] = {}

    def _rung(self, cut: int) -> Rung[Solution]:
        bits, rung = self._rungs.get(cut, (0, None))
        # More precision is no use to a chain whose truncation outweighs its rounding.
        if rung is None or (bits < ctx.prec and not (rung.edge or arb(0)) > power_of_two(48 - bits)):
            rung = self._solve(cut)
            self._rungs[cut] = ctx.prec, rung
        return rung

    def _cuts(self, reach: int) -> Iterator[int]:
        cut = 16 if self._counters <= 2 else 4
        while True:
            if cut >= reach + 2:
                yield cut
            cut = math.ceil(cut * self._growth)

    def first(self) -> Rung[Solution]:
        return self._rung(next(self._cuts(self._reach)))

    def value(
        self,
        compute: Callable[[Solution], Any],
        reach: int = 0,
        bound: Bound[Solution] | None = None,
        unseen: Bound[Solution] | None = None,
    ) -> Any:
        """A ball from cuts beyond `reach`. Its radius is proved if `bound` serves, and is otherwise an estimate.

        `unseen` is an allowance for an error that the change between two cuts would not show.
        """
        if self.first().edge is None:
            return compute(self.first().solution)
        reach = max(reach, self._reach)
        proved = None if bound is None else self._proved(compute, reach, bound)
        return self._estimated(compute, reach, unseen) if proved is None else proved

    def _is_last(self, rung: Rung[Solution]) -> bool:
        return rung.states * self._growth**self._counters > _affordable()

    def _clear_cut(self, cut: int, rung: Rung[Solution]) -> int:
        """The first cut after this one beyond which nothing is hidden."""
        furthest = cut * (_affordable() / rung.states) ** (1 / self._counters)
        further = list(itertools.takewhile(lambda x: x <= furthest, self._cuts(cut)))
        if not further or not self._is_clear(further[-1]):
            why = "symq cannot rule out that it lingers beyond there, as a server does that slows down under load"
            raise _too_near(max([cut, *further]), why)
        return next(filter(self._is_clear, further))

    def _proved(self, compute: Callable[[Solution], Any], reach: int, bound: Bound[Solution]) -> Any:
        for cut in self._cuts(reach):
            rung = self._rung(cut)
            value = compute(rung.solution)
            if rung.edge is None or not value.is_finite():
                return value
            # No bound can show that a value is exactly zero.
            if value.is_zero() or (error := bound(cut, rung, value)) is None:
                return None
            if error.is_finite() and (_is_small(error, value) or error.contains(0) or self._is_last(rung)):
                return widened(value, error)
            if self._is_last(rung):
                return None

    def _estimated(self, compute: Callable[[Solution], Any], reach: int, unseen: Bound[Solution] | None) -> Any:
        """The radius holds the change between the last two cuts."""
        note_estimate("a truncated chain")
        before = None
        for cut in self._cuts(reach):
            rung = self._rung(cut)
            value = compute(rung.solution)
            if rung.edge is None or not value.is_finite():
                return value
            if before is not None:
                allowance = None if unseen is None else unseen(cut, rung, value)
                error = 4 * abs(value.mid() - before.mid()) + rung.edge * abs(value)
                if allowance is not None:
                    if self._is_last(rung) and allowance > abs(value) / 10:
                        raise _too_near(cut, "what happens beyond there while it waits for its slowest move may count")
                    error += allowance
                if _is_small(error, value) or self._is_last(rung):
                    if not self._is_clear(cut):
                        return self._estimated(compute, self._clear_cut(cut, rung) - 2, unseen)
                    return widened(value, error + before.rad())
            before = value


def _too_near(cut: int, why: str) -> PrecisionError:
    return PrecisionError(
        f"the chain can be cut no further out than {cut}, and {why}. To solve a finite chain instead, give each "
        "counter an upper bound"
    )


def _affordable() -> int:
    return _AFFORDABLE * max(1, limit("states") // 2_000_000)


def _is_small(error: arb, value: Any) -> bool:
    return magnitude(error) <= max(magnitude(value) + 44 - ctx.prec, magnitude(value.rad()) + 4)


def inside(rules: Rules, cut: int) -> Callable[[State], bool]:
    spans = [(i, rules.spans(cut)[i]) for i in rules.counters]
    return lambda state: all(state[i] in span for i, span in spans)


def distance(rules: Rules, state: State) -> int:
    """How far the furthest counter is from the origin."""
    return max((abs(state[i] - rules.origin()[i]) for i in rules.counters), default=0)
