"""A first-passage time is a mixture of Erlang laws, and one DFT gives all the weights. Every digit is proved.

If a chain's rates are at most Λ, the transform is Σ cₙuⁿ in u = Λ/(Λ + s), where cₙ ≥ 0 is the chance of n ticks of a
Poisson clock. Its value M at a real s = −σ bounds every weight, and every tail of them, by M/qⁿ with q = Λ/(Λ − σ).
That bounds both the aliasing of the DFT and the terms left out, relative to the law's own exponential decay.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import per_precision
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, enough_steps
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.progress import progress

_SPARE_BITS = 16  # of the working precision, which the weights need not reach
_ATTEMPTS = 6  # at one value of the transform, each with more bits

# From the clock's rate, a count and some bits: the first cₙ to that absolute accuracy, or None if the DFT is quicker.
Stepping = Callable[[arb, int, int], list[arb] | None]


@dataclass(frozen=True)
class _Weights:
    """The first `terms` weights, as functions of the mean number Λt of ticks."""

    terms: int
    bits: int
    rate: arb
    atom: arb
    density: PoissonSeries
    cumulative: PoissonSeries
    tail: PoissonSeries


class PoissonMixture(Inverse):
    """The law of a passage time, from a function of an acb that works at whatever precision it is called with.

    `rate` is Λ. The transform must be finite at every real s > −`decay`, and is asked for only where |s + Λ| is
    larger than Λ − `decay`. The passage takes at least `least_steps` ticks. The weights are kept, and serve all times
    up to a horizon, at any lower precision too. `stepping` may offer them from the chain itself.

    >>> from symq.numeric.precision import settle
    >>> erlang = PoissonMixture(lambda s: 4 / (s + 2) ** 2, rate=sp.Integer(3), decay=sp.Integer(2), least_steps=2)
    >>> settle(lambda: erlang.density(sp.Integer(1)), 20, "the density")
    0.54134113294645076758
    """

    def __init__(
        self,
        transform: Callable[[acb], acb],
        rate: sp.Expr,
        decay: sp.Expr = sp.S.Zero,
        least_steps: int = 0,
        stepping: Stepping | None = None,
    ) -> None:
        self._stepping = stepping
        self._transform, self._rate, self._decay, self._least_steps = transform, rate, decay, least_steps
        self._kept: list[_Weights] = []
        self._lost_bits = 32  # what the transform has been seen to lose to cancellation

    def terms_for(self, time: sp.Expr) -> int:
        """How many weights this time needs at the working precision. Each two cost one value of the transform."""
        return enough_steps(self._rate_ball() * real_ball(time), _aim()) + self._least_steps + 2

    @per_precision
    def _rate_ball(self) -> arb:
        return real_ball(self._rate)

    def covers(self, time: sp.Expr) -> bool:
        """Whether the weights for this time are at hand."""
        return self._at_hand(self.terms_for(time)) is not None

    def cover(self, time: sp.Expr) -> _Weights:
        """Find the weights for all times up to this one. Call it first with a curve's last time."""
        terms = self.terms_for(time)
        weights = self._at_hand(terms)
        if weights is None:
            # Growing by half at least keeps a creeping horizon from costing the square of its length.
            terms = max([terms, *(3 * old.terms // 2 for old in self._kept if old.bits >= _aim())])
            check_limit("terms", terms, f"a Poisson mixture of {terms} terms")
            weights = self._stepped(terms, _aim(), time) or self._weights(terms + terms % 2, _aim())
            self._kept = [old for old in self._kept if old.bits > weights.bits or old.terms > weights.terms]
            self._kept.append(weights)
        return weights

    def density(self, time: sp.Expr) -> arb:
        weights = self.cover(time)
        return weights.rate * weights.density(weights.rate * real_ball(time))

    def tail(self, time: sp.Expr) -> arb:
        weights = self.cover(time)
        return weights.tail(weights.rate * real_ball(time))

    def cumulative(self, time: sp.Expr) -> arb:
        weights = self.cover(time)
        return weights.cumulative(weights.rate * real_ball(time))

    def atoms(self, until: sp.Expr) -> Atoms:
        return [] if self._least_steps else [(sp.S.Zero, self.cover(sp.S.Zero).atom)]

    def _at_hand(self, terms: int) -> _Weights | None:
        return next((old for old in self._kept if old.terms >= terms and old.bits >= _aim()), None)

    def _stepped(self, terms: int, bits: int, time: sp.Expr) -> _Weights | None:
        """Stepping has absolute errors, so it needs as many more bits as the tail has fallen by the horizon."""
        if self._stepping is None:
            return None
        rate = real_ball(self._rate).upper()
        accuracy = bits - _SPARE_BITS + math.ceil(float(real_ball(self._decay * time) / arb.const_log2()))
        with working_precision(-(-(accuracy + 64) // 64) * 64):
            masses = self._stepping(rate, terms, accuracy)
            if masses is None:
                return None
            masses[: self._least_steps] = [arb(0)] * self._least_steps
            ended = list(itertools.accumulate(masses))
            rest = (1 - ended[-1]).abs_upper()
            density, tail = PoissonSeries(masses[1:], rest), PoissonSeries([1 - x for x in ended], rest)
            return _Weights(terms, bits, rate, masses[0], density, PoissonSeries(ended), tail)

    def _weights(self, terms: int, bits: int) -> _Weights:
        """The circle has radius q·2^(−bits/terms), so aliasing is 2^(−bits), and the last weight loses as many bits."""
        accuracy = 2 * bits + 2 * terms.bit_length()
        with working_precision(accuracy + 32):
            rate, decay = real_ball(self._rate).upper(), real_ball(self._decay).lower()
            shift = (decay - min(decay / 2, rate / terms)).mid() if decay > 0 else arb(0)
            bound = self._value(lambda: acb(-shift), 32).real.upper() if decay > 0 else arb(1)
            ratio = rate / (rate - shift)
            radius = (ratio * arb(2) ** (arb(-bits) / terms)).lower()

            def node(k: int) -> acb:
                return radius * (acb(2 * k + 1) / terms).exp_pi_i()  # none is real, and they come in conjugate pairs

            def transform_at(k: int) -> acb:
                return self._value(lambda: rate / node(k) - rate, accuracy)

            values = [transform_at(k) for k in progress(range(terms // 2), "transform values")]
            tails = [(1 - value) / (1 - node(k)) for k, value in enumerate(values)]
            aliasing = 2 * bound * power_of_two(-bits)
            scales = [(node(0) ** -n / terms, aliasing / ratio**n) for n in range(terms)]

            def coefficients(half: list[acb]) -> list[arb]:
                sums = acb.dft([*half, *(value.conjugate() for value in reversed(half))])
                return [widened((x * scale).real, error) for x, (scale, error) in zip(sums, scales, strict=True)]

            masses = [arb(0)] * self._least_steps + coefficients(values)[self._least_steps :]
            beyond = [arb(1)] * self._least_steps + coefficients(tails)[self._least_steps :]
            density, tail = (PoissonSeries(part, bound, 1 / ratio) for part in (masses[1:], beyond))
            return _Weights(terms, bits, rate, masses[0], density, PoissonSeries(itertools.accumulate(masses)), tail)

    def _value(self, point: Callable[[], acb], accuracy: int) -> acb:
        """The transform, to an absolute error of 2^(−accuracy)."""
        for _ in range(_ATTEMPTS):
            with working_precision(-(-(accuracy + self._lost_bits) // 64) * 64):
                try:
                    value = self._transform(point())
                except Unresolved:
                    value = acb("nan")
                short = magnitude(value.rad()) + accuracy if value.is_finite() else ctx.prec
            if short <= 0:
                return value
            self._lost_bits += min(int(short) + 32, accuracy + self._lost_bits)
        raise Unresolved("the transform has no value on the circle")


def _aim() -> int:
    return ctx.prec - _SPARE_BITS
