"""The distribution of the time to clear some work and all that arrives meanwhile, where a service has kinks."""

from __future__ import annotations

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.errors import PrecisionError
from symq.inversion.choice import Route
from symq.inversion.delays import DelayedSum, in_time_order
from symq.inversion.inverse import Atoms
from symq.inversion.rational import ExponentialSum, RationalTransform
from symq.laws.by_arrivals import ByArrivals
from symq.laws.facts import TimeFacts
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate

_ROUNDED_ARRIVALS = 16  # the terms are counted in these steps, so that nearby times share them


class _Piece:
    """An atom at a delay, and Σ polynomial(τ)·e^(pole·τ) at the time τ after it."""

    def __init__(self) -> None:
        self.atom = arb(0)
        self.terms: list[tuple[acb, acb_poly]] = []

    def add(self, pole: acb, polynomial: acb_poly) -> None:
        for i, (other, so_far) in enumerate(self.terms):
            if other.overlaps(pole):
                self.terms[i] = other.union(pole), so_far + polynomial
                return
        self.terms.append((pole, polynomial))

    def transform(self) -> RationalTransform:
        terms = [(pole, [x * arb.fac_ui(k) for k, x in enumerate(part.coeffs())]) for pole, part in self.terms]
        return ExponentialSum(terms, self.atom).rational()


class ThenAnother(ByArrivals):
    """The time of `ByArrivals`, and `then` an independent time.

    Between its kinks, the density of the first is a sum of polynomials times exponentials. So the piece that starts at
    each kink has a rational transform, which multiplies that of the second.
    """

    def __init__(self, first: TimeFacts, arrival: sp.Expr, service: TimeFacts, then: TimeFacts) -> None:
        super().__init__(first, arrival, service)
        expression = then.expression()
        if (factor := None if expression is None else Route(expression).rational()) is None:
            raise PrecisionError(
                "the distribution of this sojourn time cannot be inverted: one service has kinks, and another has a "
                "transform that is not rational. Its moments and its transform are known"
            )
        self._then, self._then_transform = then, factor

    def _rounded(self, time: sp.Expr) -> tuple[int, arb]:
        count, rest = self._count(time)
        return count if rest.is_zero() else -(-count // _ROUNDED_ARRIVALS) * _ROUNDED_ARRIVALS, rest

    def _starts(self, time: sp.Expr, count: int) -> dict[sp.Expr, list[tuple[int, ExponentialSum]]]:
        """By its delay, each piece that has started, with its number of arrivals."""
        starts: dict[sp.Expr, list[tuple[int, ExponentialSum]]] = {}
        for arrivals in range(count):
            inverse, delay = self._term("density", arrivals)
            for since, piece in inverse._until(time - delay) if compare(time, delay) >= 0 else ():
                starts.setdefault(since + delay, []).append((arrivals, piece))
        return starts

    def _gathered(self, delay: sp.Expr, pieces: list[tuple[int, ExponentialSum]]) -> DelayedSum:
        """Their sum with the Poisson weights e^(−λt)·(λt)ⁿ/n!, and then the other time."""
        rate, total = real_ball(self._arrival), _Piece()
        mean = acb_poly([rate * real_ball(delay), rate])
        for arrivals, piece in pieces:
            weight = mean**arrivals * ((-mean[0]).exp() / arb.fac_ui(arrivals))
            total.atom += piece.atom * weight[0].real
            for pole, residues in piece.terms:
                total.add(pole - rate, acb_poly([x / arb.fac_ui(k) for k, x in enumerate(residues)]) * weight)
        return DelayedSum(total.transform() * self._then_transform, is_law=False)

    @derived
    def _known(self) -> dict[tuple[sp.Expr, int], DelayedSum]:
        return {}

    def _summed(self, query: str, time: sp.Expr) -> tuple[arb, arb]:
        reach = time - self._then.support()[0]
        (count, rest), total, known = self._rounded(reach), arb(0), self._known()
        for delay, pieces in self._starts(reach, count).items():
            if (key := (delay, len(pieces))) not in known:
                known[key] = self._gathered(delay, pieces)
            total += getattr(known[key], query)(time - delay)
        return total, rest

    def density(self, time: sp.Expr) -> arb:
        total, rest = self._summed("density", time)
        if not rest.is_zero():
            note_estimate("a sum over the arrivals that is cut short")
        return widened(total, rest * 2**16 / self._service.moment(1))

    def cumulative(self, time: sp.Expr) -> arb:
        """Before its Poisson weight, each term that is left out has a total variation of at most 1 + ρ."""
        total, rest = self._summed("cumulative", time)
        return widened(total, 2 * rest)

    def atoms(self, until: sp.Expr) -> Atoms:
        masses: dict[sp.Expr, arb] = {}
        for later, chance in self._then.atoms(until):
            for place, mass in super().atoms(until - later) if compare(until - later, self._start) >= 0 else ():
                masses[place + later] = masses.get(place + later, 0) + mass * chance
        return sorted(masses.items(), key=lambda atom: in_time_order(atom[0]))
