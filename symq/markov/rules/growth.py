"""Bounding what a transient law loses when its chain is cut, from the chance of having passed the cut by that time."""

from __future__ import annotations

import contextlib

import sympy as sp
from flint import arb, fmpq

from symq.algebra.field import RationalFunction
from symq.algebra.parametric import derived
from symq.markov.rules.moves import Rules
from symq.markov.rules.pieces import Within, constant_of, divided, whole_space
from symq.markov.rules.values import Irregular

_STEEPEST = 200  # the logarithm of the largest allowance for growth that a cut can be expected to outweigh


def _ceiling(value: RationalFunction, within: Within) -> list[fmpq]:
    """The c with |value| ≤ c₀ + c₁·d + c₂·d² + … in the piece, for the d of `Growth`."""
    count, bottom = len(within.steps), value.bottom * (1 if constant_of(value.bottom) > 0 else -1)
    if min(bottom.coeffs()) < 0 or constant_of(bottom) == 0:
        raise Irregular("a denominator")
    found = [fmpq(0)] * (max(0, value.top.total_degree()) + 1)
    for powers, multiple in value.top.terms():
        spare = (*[0] * count, *powers[count:])
        if bottom[powers] != 0:
            found[0] += abs(multiple) / bottom[powers]
        elif bottom[spare] != 0:
            found[sum(powers[:count])] += abs(multiple) / bottom[spare]
        else:
            raise Irregular("growth that is faster than any power")
    while len(found) > 1 and found[-1] == 0:
        found.pop()
    return found


class Growth:
    """How fast d, the sum of the counters' distances from the origin, can rise."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules

    def _rises(self, within: Within) -> tuple[fmpq, fmpq, fmpq]:
        """The longest rise, and A and B such that the rate of rising is at most A + B·d."""
        origin, longest, rates = self._rules.origin(), fmpq(0), [fmpq(0), fmpq(0)]

        def far(state: list[RationalFunction]) -> RationalFunction:
            gaps = (state[i] - origin[i] for i in self._rules.counters)
            return sum((x if within.holds(x, ">=") else -x for x in gaps), within.field(0))

        for rate, to in within.moves():
            if within.holds(gain := far(to) - far(within.state), ">"):
                (jump, *steeper), speed = _ceiling(gain, within), _ceiling(rate, within)
                if steeper or len(speed) > 2:
                    raise Irregular("a rise that is faster than exponential")
                longest, rates = max(longest, jump), [x + y for x, y in zip(rates, [*speed, 0], strict=False)]
        return longest, rates[0], rates[1]

    @derived
    def _limits(self) -> list[fmpq] | None:
        """The bounds of `_rises` in all states."""
        with contextlib.suppress(Irregular):
            rises = divided(self._rules, whole_space(self._rules), self._rises).values()
            return list(map(max, zip(*rises, strict=True)))
        return None

    @derived
    def size(self, rule: sp.Expr) -> tuple[fmpq, int] | None:
        """C and k such that |rule| ≤ C·(1 + d)ᵏ, or None if none are found."""
        with contextlib.suppress(Irregular):
            sizes = divided(self._rules, whole_space(self._rules), lambda x: _ceiling(x(rule), x)).values()
            return max(map(sum, sizes)), max(map(len, sizes)) - 1
        return None

    def beyond(self, rule: sp.Expr, time: arb, cut: int) -> arb | None:
        """A bound on the mean of |rule| at that time, given that the chain has passed the cut. None if there is none.

        With rises of at most J, the mean of (d + w)ᵏ grows no faster than at the rate 3kJ·(A/w + B), if w ≥ kJ.
        """
        if (limits := self._limits()) is None or (sizes := self.size(rule)) is None:
            return None
        (jump, constant, slope), (size, degree) = limits, sizes
        speed = 3 * degree * arb(jump) * time
        if speed * slope > _STEEPEST:
            return None
        shift = 1 + degree * arb(jump) + speed * constant
        furthest = len(self._rules.counters) * cut + arb(jump)
        return size * (furthest + shift) ** degree * (1 + speed * slope).exp()
