"""The randomised queue after m steps, for any sizes: each step multiplies the generating function of the length.

All terms are positive, so a tiny probability loses no digits. Lengths too unlikely to matter are dropped, and their
total chance is carried along as a bound on the error of every probability.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp
from flint import acb, acb_poly, arb, arb_poly

from symq.algebra.evaluate import real_ball
from symq.algebra.rates import Rates
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import poisson_tail, poisson_weights, steps_for
from symq.numeric.progress import progress
from symq.transient.walk import Walk


@dataclass(frozen=True)
class Masses:
    """The chances of the lengths 0, 1, …, as a polynomial. They fall short by at most `lost` in all."""

    chances: arb_poly
    lost: arb

    def pmf(self, level: int) -> arb:
        return widened(self.chances[level] if level < len(self.chances) else arb(0), self.lost)

    def cdf(self, level: int) -> arb:
        return widened(self.chances.truncate(min(level + 1, len(self.chances)))(1), self.lost)

    def sf(self, level: int) -> arb:
        return widened(self.chances.right_shift(min(level + 1, len(self.chances)))(1), self.lost)

    def pgf(self, point: acb) -> acb:
        """For a point in the unit disk."""
        return widened(acb_poly(self.chances)(point), self.lost)

    def reaching(self, levels: Mapping[int, arb]) -> arb:
        """The chance that the length is at least a random level. The levels are in rising order."""
        top = len(self.chances)
        total, tail = arb(0), arb(0)
        for level in reversed(levels):
            if level < top:
                part = self.chances[level] if level + 1 == top else self.chances.truncate(top).right_shift(level)(1)
                tail, top = tail + part, level
            total += levels[level] * tail
        return widened(total, self.lost)


def listed(rates: Rates, negligible: arb) -> tuple[list[arb], arb]:
    """The rates of the sizes 1, 2, …, and the total of those left out, which is about `negligible` of all."""
    found = [real_ball(sp.S(rates.rate(size))) for size in range(1, len(rates.head) + 1)]
    if not rates.tails:
        return found, arb(0)
    balls = rates.map(real_ball)
    more = max(int(float(negligible.log() / ratio.log())) + 1 for _, ratio in balls.tails)
    check_limit("states", more, f"geometric batches that need {more} sizes")
    found += [balls.rate(size) for size in range(len(found) + 1, len(found) + more + 1)]
    return found, balls.beyond(len(found))


def rows(walk: Walk, start: int, steps: int, depth: int, *, absorbing: bool = False) -> Iterator[Masses]:
    """The law after 0, …, steps − 1 steps. With `absorbing`, the walk stays at 0 and a catastrophe kills it."""
    check_limit("states", start, f"a start at {start} tasks")
    terms = steps * math.isqrt(steps)  # the law spreads as the root of the steps
    check_limit("terms", terms, f"stepping a chain {steps} times, at a cost of about {terms} terms,")
    clock = real_ball(walk.clock)
    negligible = power_of_two(-depth - steps.bit_length())
    (up, up_lost), (down, down_lost) = listed(walk.up, negligible), listed(walk.down, negligible)
    step = arb_poly([rate / clock for rate in (*reversed(down), arb(0), *up)])
    reset, cut, reach = real_ball(walk.catastrophe) / clock, (up_lost + down_lost) / clock, len(down)
    negligible /= len(up) + 1
    chances, lost = arb_poly([1]).left_shift(start), arb(0)
    for _ in progress(range(steps), "stepping the chain"):
        yield Masses(chances, lost)
        moved = (chances.right_shift(1).left_shift(1) if absorbing else chances) * step
        empty = moved.truncate(reach + 1)(1) + (chances[0] if absorbing else reset)
        length = len(moved)
        while length > reach + 1 and moved[length - 1] < negligible:
            length -= 1
            lost += moved[length]
        check_limit("states", length, f"a law over {length} lengths")
        chances = moved.truncate(length).right_shift(reach + 1).left_shift(1) + empty
        lost += cut


def masses_at(walk: Walk, start: int, time: arb, depth: int, *, absorbing: bool = False) -> Masses:
    """The law at a time."""
    mean = real_ball(walk.clock) * time
    steps = steps_for(mean, depth)
    negligible = power_of_two(-depth - steps.bit_length())
    total, lost = arb_poly(), poisson_tail(mean, steps)
    for row, weight in zip(rows(walk, start, steps, depth, absorbing=absorbing), poisson_weights(mean), strict=False):
        if weight < negligible:
            lost += weight
        else:
            total += row.chances * weight
            lost += row.lost * weight
    return Masses(total, lost)
