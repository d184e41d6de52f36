"""The factorisation by Spitzer's series, for bounded services that seldom outlast an interarrival time.

With Sₙ the sum of n steps X − T, log Φ(s) = Σ E[exp(−s·Sₙ⁺) − 1]/n. Each term is an exact inversion, and Chernoff's
bound covers those left out. So a rare wait keeps its relative digits, which a lattice would lose.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.jets import Jet
from symq.errors import PrecisionError
from symq.inversion.delays import DelayedSum, is_at_most
from symq.inversion.rational import RationalTransform
from symq.numeric.balls import power_of_two, widened
from symq.renewal.factors import Factors, Time, Weights
from symq.renewal.transforms import Transform

_SLOWEST_RATIO = 1 / 16  # by which the terms must fall


def chernoff(factors: Factors) -> tuple[arb, arb] | None:
    """A tilt θ and the ratio E[exp(θ(X − T))], if the laws suit the series and it falls quickly."""
    arrival, service = factors.arrival, factors.service
    longest = service.law.facts.support()[1]
    if longest is sp.oo or any(side.rational is None or side.rational.feedback for side in (arrival, service)):
        return None
    overlap = real_ball(longest - arrival.law.facts.support()[0])
    tilts = [(power_of_two(k) / overlap).mid() for k in range(-2, 3)]
    ratio, tilt = min(((1 - factors.kernel(acb(-x), 1)[0].real).upper(), x) for x in tilts)
    return (tilt, ratio) if ratio < _SLOWEST_RATIO else None


class RareWaits(Factors):
    """What the series does not give comes from the `lattices`."""

    def __init__(self, arrival: Transform, service: Transform, lattices: Callable[[], Factors]) -> None:
        super().__init__(arrival, service)
        bound = chernoff(self)
        assert bound is not None
        (self._tilt, self._ratio), self._lattices = bound, lattices
        self._overlap = service.law.facts.support()[1] - arrival.law.facts.support()[0]

    @functools.cached_property
    def _shortfalls(self) -> list[RationalTransform]:
        """The transforms of n·overlap − Sₙ, without the delays beyond the last time that is asked for."""
        assert self.arrival.rational is not None and self.service.rational is not None
        count = int(ctx.prec * 0.7 / -float(self._ratio.log())) + 2
        advance = RationalTransform({self._overlap: acb_poly([1])}, [])
        powers = [self.arrival.rational * self.service.rational.reflected() * advance]
        while len(powers) < count:
            power = powers[-1] * powers[0]
            early = {lag: part for lag, part in power.numerator.items() if is_at_most(lag, count * self._overlap)}
            powers.append(RationalTransform(early, power.poles))
        return powers

    def _series(self, pole: acb, order: int) -> acb:
        """Σₙ (1/n)·∫ x^(order − 1)/(order − 1)!·e^(pole·x)·P(Sₙ > x)dx. With order 0 it is Σₙ P(Sₙ > 0)/n."""
        margin = self._tilt - pole.real
        if not margin > 0:
            raise PrecisionError("with kinks on both sides, the transform is not known this far to the left")
        return widened(sum(self._terms(pole, order), start=acb(0)), self._left_out() / margin**order)

    def _terms(self, pole: acb, order: int) -> Iterator[acb]:
        weight = RationalTransform({sp.S.Zero: acb_poly([1])}, [(acb(0), 1), *[(pole, order)] * bool(order)])
        for n, shortfall in enumerate(self._shortfalls, 1):
            time = n * self._overlap
            value = DelayedSum(shortfall * weight, is_law=False).complex_density(time)
            if not order:  # a sum of exactly 0 is no wait
                value -= sum(mass for place, mass in DelayedSum(shortfall, is_law=False).atoms(time) if place == time)
            yield value / n

    def _left_out(self) -> arb:
        return self._ratio ** (len(self._shortfalls) + 1) / (1 - self._ratio)

    def waiting(self, point: acb, terms: int) -> Jet:
        integrals = Jet((-1) ** k * self._series(-point, k + 1) for k in range(terms))
        return (-Jet.line(point, terms) * integrals).exp()

    def idle(self, point: acb, terms: int) -> Jet:
        if not point.real < self._tilt:
            return self._lattices().idle(point, terms)
        return 1 - (self.kernel(-point, terms) * self.waiting(-point, terms)).mirrored()

    def no_wait(self) -> arb:
        return (-self._series(acb(0), 0).real).exp()

    def atom(self, time: Time) -> arb:
        return self._lattices().atom(time) if time.idle else self.no_wait()

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        return self._lattices().weighted_tails(time, weights)

    def covariances(self, lags: int) -> list[arb]:
        return self._lattices().covariances(lags)

    def covariance_gf(self, z: acb) -> acb:
        return self._lattices().covariance_gf(z)

    def next_idle(self, first: acb, second: acb) -> acb:
        return self._lattices().next_idle(first, second)
