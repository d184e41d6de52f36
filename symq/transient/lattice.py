"""The randomised queue after m steps, by counting the dual's lattice paths, for one size on each side.

Let Sₘ be the free walk. By duality Qₘ ≥ j when i + Sₘ ≥ j, or when the walk has touched j. Cutting the paths of the
second kind at the barrier gives P(Qₘ ≥ j) = P(Sₘ ≥ j − i) + Σₗ touch_j(l)·return_i(m − l): one product of two series.
This is Mohanty's (7) and (13), summed over the end state.

`path_sums` has the same count as a formula. Evaluated term by term, that takes M² binomial coefficients or more for M
steps, where this takes one product of series, and serves every time up to a horizon. That is why both exist.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterator

from flint import arb, arb_poly, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.numeric.poisson import PoissonSeries
from symq.transient.walk import Walk


class PathCounts:
    """Sequences over the first `steps` steps, as balls at the working precision."""

    def __init__(self, walk: Walk, steps: int) -> None:
        (self._rise,), (self._fall,), self._steps = walk.rises, walk.falls, steps
        up, down = real_ball(walk.up.total), real_ball(walk.down.total)
        self._p, self._q = up / (up + down), down / (up + down)
        self._reset = real_ball(walk.catastrophe / walk.clock) if walk.resets else None

    def mixture(self, query: str, start: int, level: int) -> PoissonSeries:
        """The sequence as a function of time. An overloaded queue is seldom short, which bounds the rest sharply."""
        values = self.sequence(query, start, level)
        rise, fall = self._rise, self._fall
        y = (fall * self._q / (rise * self._p)).root(rise + fall).mid()
        if query != "sf" and self._reset is None and y < 1:
            # Chernoff's bound: Qₘ ≥ i + Sₘ, so P(Qₘ ≤ j) ≤ y^(i − j)·E[y^Sₘ].
            scale, growth = y ** (start - level), self._p * y**rise + self._q / y**fall
            if growth < 1 and scale * growth**self._steps < 1:
                return PoissonSeries(values, scale, growth)
        return PoissonSeries(values)

    def sequence(self, query: str, start: int, level: int) -> list[arb]:
        """The "pmf", "cdf" or "sf" of the queue's length at a level."""
        undisturbed = self._undisturbed(query, start, level)
        if self._reset is None:
            return undisturbed
        # Either no catastrophe has come, or the queue started afresh at the last one.
        values, calm, afresh, stays = [], arb(1), arb(0), 1 - self._reset
        fresh = self._undisturbed(query, 0, level) if start else undisturbed
        for from_start, from_empty in zip(undisturbed, fresh, strict=True):
            values.append(calm * from_start + self._reset * afresh)
            afresh += calm * from_empty
            calm *= stays
        return values

    def _undisturbed(self, query: str, start: int, level: int) -> list[arb]:
        touches = self._touches(level + 1)
        if query == "pmf":
            free, touches = self._series(self._at(level - start)), self._touches(level) - touches
        elif query == "cdf":
            free, touches = arb_poly(self._side(level + 1 - start, below=True)), -touches
        else:
            free = arb_poly(self._side(level + 1 - start, below=False))
        found = (free + (touches * self._returns(start)).truncate(self._steps)).coeffs()
        return found + [arb(0)] * (self._steps - len(found))

    def _touches(self, level: int) -> arb_poly:
        """A walk that rises by ones is cut at its first visit to the level, and one that falls by ones at its last."""
        visits = self._at(level)
        if self._rise > 1:
            return self._series(visits)
        return self._series((m, chance * level / m) for m, chance in visits) if level else arb_poly([1])

    @derived
    def _returns(self, start: int) -> arb_poly:
        """The chance of falling by more than `start` in m steps: freely, or after a last visit by the ballot count."""
        below = self._side(-start, below=True)
        if self._rise == 1:
            return arb_poly(below)
        # Σₖ (k/m)·P(Sₘ = −k) over k > start is a partial mean of a binomial law.
        further = arb_poly(self._side(-start - self._rise, below=True)[:-1]).left_shift(1)
        return arb_poly(below) - further * ((self._rise + 1) * self._p)

    def _at(self, position: int) -> Iterator[tuple[int, arb]]:
        """(m, P(Sₘ = position)) for the m at which that is possible."""
        rise, fall = self._rise, self._fall
        if fall == 1:
            ups = max(0, -(-position // rise))
            downs = rise * ups - position
        else:
            downs = max(0, -(position // fall))
            ups = fall * downs + position
        if ups + downs >= self._steps:
            return
        chance = arb.bin_uiui(ups + downs, ups) * self._p**ups * self._q**downs
        round_trip = self._p**fall * self._q**rise
        for m in range(ups + downs, self._steps, rise + fall):
            yield m, chance
            ups, downs = ups + fall, downs + rise
            chance = chance * round_trip * math.perm(ups + downs, rise + fall)
            chance /= math.perm(ups, fall) * math.perm(downs, rise)

    def _side(self, level: int, *, below: bool) -> list[arb]:
        """P(Sₘ < level), or its complement, from the flow across the level."""
        flows = [arb(0)] * self._steps
        for position in range(level - self._rise, level + self._fall):
            share = self._q if position >= level else -self._p
            share = share if below else -share
            for m, chance in self._at(position):
                flows[m] = share * chance
        forwards = list(itertools.accumulate(flows[:-1], initial=arb(int((level > 0) == below))))
        if forwards[-1].rel_accuracy_bits() > ctx.prec - 24:
            return forwards
        # A side that empties is a difference of far larger flows. From the last step backwards it is a sum of them.
        backwards = itertools.accumulate(reversed(flows[:-1]), operator.sub, initial=self._last_side(level, below))
        return [min(pair, key=arb.rad) for pair in zip(forwards, reversed(list(backwards)), strict=True)]

    def _last_side(self, level: int, below: bool) -> arb:
        steps = self._steps - 1
        total, chance, odds = arb(0), self._q**steps, self._p / self._q
        for ups in range(steps + 1):
            if (self._rise * ups - self._fall * (steps - ups) < level) == below:
                total += chance
            chance = chance * odds * (steps - ups) / (ups + 1)
        return total

    def _series(self, terms: Iterator[tuple[int, arb]]) -> arb_poly:
        coefficients = [arb(0)] * self._steps
        for m, value in terms:
            coefficients[m] = value
        return arb_poly(coefficients)
