"""The far tail of a wait in R/G/1: the residue at its slowest pole, once the next pole is known to be far enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import proof_required
from symq.numeric.roots import Clusters
from symq.renewal.factors import Factors

_WIDEST_GAP = 4  # in units of the service rate
_SAMPLES = 3000
_MARGIN = 1024  # how many times larger than the slowest pole's term the rest may start


@dataclass(frozen=True)
class SlowestPole:
    """A transform is residue/(s + rate), plus a part that is analytic for Re s ≥ −rate − gap."""

    rate: arb
    residue: arb
    gap: arb

    def times(self, factor: arb) -> SlowestPole:
        return SlowestPole(self.rate, self.residue * factor, self.gap)

    @property
    def size(self) -> arb:
        """An estimate from above of the rest of the tail, times e^((rate + gap)·t)."""
        return _MARGIN * (1 + self.residue / self.rate)


def slowest_pole(factors: Factors, rate: arb, residue: arb, arrival_poles: Clusters) -> SlowestPole | None:
    """The pole with the widest strip beside it in which the kernel has no other root."""
    room = -factors.service.abscissa() - rate
    gap = min((_WIDEST_GAP / factors.service.mean).mid(), (room * 0.75).mid())
    height = 2 * max(abs(pole.imag).upper() for pole, _ in arrival_poles)
    for _ in range(12):
        if _has_no_root_between(factors, (rate + gap).mid(), gap, height):
            return SlowestPole(rate, residue, gap)
        gap /= 2
    return None


def _has_no_root_between(factors: Factors, depth: arb, gap: arb, height: arb) -> bool:
    """The argument principle on Re s = −depth, up to where |α(−s)β(s)| stays below 1. Each root adds a turn."""
    growth = factors.service(acb(-depth), 1)[0].real

    def is_small_from(level: arb) -> bool:
        return all(abs(factors.arrival(acb(depth, level * 2**k), 1)[0]) * growth < 0.99 for k in range(4))

    longest = (
        1 / min(4 * factors.service.mean.mid(), real_ball(factors.service.law.facts.support()[1]).mid())
    ).mid() / 2
    level, step, angle = arb(0), min(gap / 4, longest), math.pi
    value = factors.kernel(acb(-depth), 1)[0]
    for sample in range(_SAMPLES):
        ahead = factors.kernel(acb(-depth, (level + step).mid()), 1)[0]
        turn = float((ahead / value).arg())
        if not abs(turn) < 0.7:
            step /= 2
            continue
        level, step, angle, value = (level + step).mid(), min(2 * step, longest), angle + turn, ahead
        if sample % 4 == 0 and level > height and is_small_from(level):
            return abs(angle) < math.pi / 2
    return False


class FarTail(Inverse):
    """`near` for small times, and the slowest pole where it gives all the working digits. `scale` is a mean service."""

    def __init__(self, near: Inverse, pole: Callable[[], SlowestPole | None], scale: arb) -> None:
        self._near, self._pole, self._scale = near, pole, scale

    def _far(self, time: sp.Expr, derivative: int) -> arb | None:
        if proof_required():
            return None
        at = real_ball(time)
        if not at * _WIDEST_GAP > self._scale * (ctx.prec - 24) * math.log(2) or (pole := self._pole()) is None:
            return None
        value = pole.residue * pole.rate ** (derivative - 1) * (-pole.rate * at).exp()
        error = pole.size * (pole.rate + _WIDEST_GAP / self._scale) ** derivative * (-(pole.rate + pole.gap) * at).exp()
        return widened(value, error) if error < value * power_of_two(24 - ctx.prec) else None

    def density(self, time: sp.Expr) -> arb:
        return self._near.density(time) if (far := self._far(time, 1)) is None else far

    def cumulative(self, time: sp.Expr) -> arb:
        return self._near.cumulative(time) if (far := self._far(time, 0)) is None else 1 - far

    def tail(self, time: sp.Expr) -> arb:
        return self._near.tail(time) if (far := self._far(time, 0)) is None else far

    def atoms(self, until: sp.Expr) -> Atoms:
        return self._near.atoms(until)
