"""Inversion by a numerical rule on a line. The error is estimated from two runs that share no node.

Two runs agree on a wrong value if both miss the same thing. So the rule is only as good as its `Region`, which comes
from the model, from the `analysis` of an expression, or from `probing` a function.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rules import RULES, STRETCHING, Transform, windowed
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.exact import shown
from symq.numeric.precision import working_precision

_DEEPEST_BITS = 6000  # each run costs about the cube of this, and a true zero would never settle


@dataclass(frozen=True)
class Region:
    """Nothing is singular right of `abscissa`. What lies above `frequency` counts for `left_out` of the transform.

    `gap` is the distance to the nearest kink as a share of the time, where the transform has kinks that it hides.
    """

    abscissa: arb
    frequency: arb | float = 0.0
    left_out: arb = field(default_factory=arb)
    gap: float | None = None
    bits: int | None = None  # the most that a rule can reach in it, if that is limited


class Contour(Inverse):
    """The inverse of a function of an acb, which must work at whatever precision it is called with.

    `region` may depend on the time. `initial` is the density at 0, if it is known.
    """

    def __init__(
        self,
        transform: Transform,
        region: Region | Callable[[arb], Region],
        *,
        initial: sp.Expr | None = None,
        rule: str = "cohen",
    ) -> None:
        self._transform, self._region, self._rule, self._initial = transform, region, rule, initial

    def density(self, time: sp.Expr) -> arb:
        if time == 0:
            return self.initial_density() if self._initial is None else real_ball(self._initial)
        return self._invert(self._transform, time, integrated=False)

    def cumulative(self, time: sp.Expr) -> arb:
        if time == 0:
            return self.atom()
        return self._invert(lambda x: self._transform(x) / x, time, integrated=True, least=arb(0))

    def tail(self, time: sp.Expr) -> arb:
        if time == 0:
            return 1 - self.atom()
        if self._region_at(time).abscissa > 0:  # the left tail is the small one
            return 1 - self.cumulative(time)
        return self._invert(lambda x: (1 - self._transform(x)) / x, time, integrated=True)

    def atoms(self, until: sp.Expr) -> Atoms:
        mass = self.atom()
        return [(sp.S.Zero, mass)] if mass.is_finite() and not mass.contains(0) else []

    def atom(self) -> arb:
        """The mass at 0. The rules need not know it at a later time, since they sum a constant to zero."""
        return arb(0)

    def initial_density(self) -> arb:
        value = far_limit(lambda x: x * (self._transform(x) - self.atom()))
        if ctx.prec > _DEEPEST_BITS and value.contains(0):
            raise PrecisionError("the inverse transform at 0: reached 0 digits; it may be zero, or infinite")
        return value

    def _region_at(self, time: sp.Expr) -> Region:
        return self._region if isinstance(self._region, Region) else self._region(real_ball(time))

    def _invert(self, transform: Transform, time: sp.Expr, *, integrated: bool, least: arb | None = None) -> arb:
        """Shifting s by the abscissa takes out the exponential decay, so a far tail keeps its relative accuracy."""
        note_estimate("a numerical inversion")
        region = self._region_at(time)
        bits = ctx.prec if region.bits is None else region.bits + 24
        shift = region.abscissa if least is None else max(region.abscissa, least)
        rule = RULES[self._rule] if region.gap is None else functools.partial(windowed, region.gap)
        with working_precision(2 * bits + 64):
            at = real_ball(time)
            harmonics = math.ceil(min(float(at * region.frequency / arb.pi()), 1e18))
            size = abs(transform(acb(shift + 1 / at))) / at  # of the shifted function, up to this time
            for stretch in (1, 3, 9) if self._rule in STRETCHING and region.bits is None else (1,):
                coarse, fine = (
                    rule(lambda x: transform(x + shift), at, aim, reach * harmonics, stretch)
                    for aim, reach in ((bits - 16, 1), (bits + 8, 2))
                )
                if not abs(fine - coarse) > (abs(fine) + size) * power_of_two(32 - bits):
                    break
            value = widened(fine, 4 * abs(fine - coarse) + abs(fine) * power_of_two(-bits)) * (shift * at).exp()
            value = widened(value, region.left_out * (region.abscissa * at).exp() / (1 if integrated else at))
        if bits > _DEEPEST_BITS and value.is_finite() and value.contains(0):
            raise PrecisionError(
                f"the inverse transform at {shown(time)}: reached 0 digits; it may be zero, "
                f"and its size is below {value.abs_upper().str(2, radius=False)}"
            )
        return value


def far_limit(function: Transform, scale: arb | int = 1) -> arb:
    """The limit as s → ∞, from two values so far beyond the scale that it has settled."""
    note_estimate("a limit taken at two large values")
    bits = ctx.prec
    with working_precision(12 * bits):
        near, far = (function(acb(scale * power_of_two(k * bits))).real for k in (2, 4))
        return widened(far, 2 * abs(far - near))
