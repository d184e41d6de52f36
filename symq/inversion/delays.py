"""Inversion of a transform that is rational in s and in delays e^(−sD), expanded in powers of the delays.

Only finitely many terms reach a given time, and each is rational. So every digit is proved, at kinks and jumps too.
"""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterator
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.definitions import numeric_sign
from symq.algebra.evaluate import real_ball
from symq.errors import ModelError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import ExponentialSum, RationalTransform, monic
from symq.numeric.limits import check_limit


def is_at_most(first: sp.Expr, second: sp.Expr) -> bool:
    """Compare exact times, which may hold side definitions."""
    if first.is_Rational and second.is_Rational:
        return _difference(first, second) <= 0
    return bool(first <= second) if first.is_Number and second.is_Number else numeric_sign(second - first) >= 0


def _difference(first: sp.Expr, second: sp.Expr) -> int:
    if first.is_Rational and second.is_Rational:
        return int(first.p * second.q - second.p * first.q)
    return numeric_sign(first - second)


in_time_order = functools.cmp_to_key(_difference)


class DelayedSum(Inverse):
    """Σ over the delays d of an exponential sum that starts at time d.

    With `is_law`, terms that must cancel in a probability law are dropped after the last delay, so that a bounded
    support gives exact zeros and a far tail needs no extra digits.
    """

    def __init__(self, transform: RationalTransform, *, is_law: bool) -> None:
        self._denominator = monic(transform.poles)
        if any(part.degree() > self._denominator.degree() for part in transform.feedback.values()):
            raise ModelError("this is no Laplace transform: a delayed term of its denominator outgrows the first term")
        self._transform, self._is_law = transform, is_law
        self._waiting: list[Any] = sorted(map(in_time_order, transform.numerator))
        self._seen = set(transform.numerator)
        self._fractions: dict[sp.Expr, tuple[acb_poly, int]] = {}  # numerator, and power of the denominator
        self._pieces: list[tuple[sp.Expr, ExponentialSum]] = []
        self._integral: DelayedSum | None = None

    def density(self, time: sp.Expr) -> arb:
        if self._is_past_the_last_delay(time):
            return sum((piece.decaying().density(time - delay) for delay, piece in self._until(time)), start=arb(0))
        return sum((piece.density(time - delay) for delay, piece in self._until(time)), start=arb(0))

    def complex_density(self, time: sp.Expr) -> acb:
        """The same for a transform that need not be real."""
        return sum((piece.complex_density(time - delay) for delay, piece in self._until(time)), start=acb(0))

    def cumulative(self, time: sp.Expr) -> arb:
        if self._integral is None:
            self._integral = DelayedSum(self._transform.integrated(), is_law=False)
        return self._integral.density(time)

    def tail(self, time: sp.Expr) -> arb:
        if self._is_past_the_last_delay(time):
            return sum((piece.tail(time - delay) for delay, piece in self._until(time)), start=arb(0))
        return super().tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        order = self._denominator.degree()
        if all(part.degree() < order for part in self._transform.feedback.values()):
            # Feedback of lower degree smooths, so only the numerator's own delays can carry an atom.
            tops = [(delay, part) for delay, part in self._transform.numerator.items() if part.degree() == order]
            found = [(delay, part[order].real) for delay, part in tops if is_at_most(delay, until)]
            return sorted(found, key=lambda atom: in_time_order(atom[0]))
        return [(delay, piece.atom) for delay, piece in self._until(until) if not piece.atom.is_zero()]

    def _is_past_the_last_delay(self, time: sp.Expr) -> bool:
        finite = self._is_law and not self._transform.feedback
        return finite and not any(is_at_most(time, delay) for delay in self._transform.numerator)

    def _until(self, time: sp.Expr) -> Iterator[tuple[sp.Expr, ExponentialSum]]:
        if self._transform.feedback and self._waiting:
            periods = float(real_ball((time - self._waiting[0].obj) / min(self._transform.feedback, key=in_time_order)))
            check_limit("delays", int(min(periods, 1e18)), f"an expansion in {periods:.0f} delays")
        while self._waiting and is_at_most(self._waiting[0].obj, time):
            check_limit("delays", len(self._pieces) + 1, f"an expansion in over {len(self._pieces)} delays")
            self._expand_next()
        return ((delay, piece) for delay, piece in self._pieces if is_at_most(delay, time))

    def _expand_next(self) -> None:
        """With Q₀ the undelayed denominator, the term at delay d is (N_d − Σₑ Qₑ·term(d − e)) / Q₀."""
        delay, feedback = self._waiting[0].obj, self._transform.feedback
        earlier = [(feedback[lag], *self._fractions[delay - lag]) for lag in feedback if delay - lag in self._fractions]
        power = max((power for _, _, power in earlier), default=0)
        numerator = acb_poly(0)
        if delay in self._transform.numerator:
            numerator += self._transform.numerator[delay] * self._denominator**power
        for factor, part, its_power in earlier:
            numerator -= factor * part * self._denominator ** (power - its_power)
        poles = [(pole, count * (power + 1)) for pole, count in self._transform.poles]
        piece = ExponentialSum.of(numerator, poles)
        # The state changes only now, so that an interrupted expansion can go on later.
        later = {delay + lag for lag in feedback} - self._seen
        waiting = list(self._waiting)
        heapq.heappop(waiting)
        for time in later:
            heapq.heappush(waiting, in_time_order(time))
        self._fractions[delay] = numerator, power + 1
        self._pieces, self._waiting, self._seen = [*self._pieces, (delay, piece)], waiting, self._seen | later
