"""The region that a rule on a vertical line may rely on, for an expression in normal form.

The far expansion clears everything beyond a radius. Inside it, rectangles are cleared by bisection: from the right
until the first singularity, which gives the abscissa, and from above for as long as the part of the line that is left
out stays negligible, which gives the frequency.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import accurate, ball
from symq.algebra.parametric import derived
from symq.algebra.symbols import s
from symq.inversion.analysis.boxes import Box, singular_parts
from symq.inversion.analysis.far import Sector, TooNear, expand
from symq.inversion.analysis.functions import Delay, not_established
from symq.inversion.analysis.normal_form import analysis_bits
from symq.inversion.contour import Region
from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.precision import working_precision

_OVERHANGS = (math.pi / 8, math.pi / 32, math.pi / 128)  # how far a sector reaches past the imaginary axis
_FARTHEST = 1 << 20  # octaves
_BOXES = 600  # that one strip may take
_FEW_TERMS = 64  # a frequency below this many radians in the time is not worth lowering
_SADDLE_OCTAVES = 40
_RESOLUTION = 4  # of the abscissa, in units of 1/time


class Survey:
    """With `is_law`, poles right of the imaginary axis are known to be removable.

    With `undelayed`, inner delays count as 0: the survey then holds for each coefficient of an expansion in them.
    """

    def __init__(self, expression: sp.Expr, *, is_law: bool = False, undelayed: bool = False) -> None:
        self._far_form, self._is_law, self._undelayed = expression, is_law, undelayed
        self._has_delays = expression.has(Delay) and not undelayed
        self._expression = _without_delays(expression) if undelayed else expression
        self._parts, self._cuts = (singular_parts(self._expression, cuts_only=x) for x in (False, True))
        self._bits = analysis_bits(expression)
        if not (undelayed or self._has_pole_at_zero()):
            self._parts = [part for part in self._parts if not (part.is_Pow and part.base == s and part.exp.is_Integer)]

    def _has_pole_at_zero(self) -> bool:
        """A quotient such as (1 − F(s))/s has none, and must not keep the line from following a tail to the left."""
        if not any(part.is_Pow and part.base == s for part in self._parts):
            return False
        with working_precision(8 * self._bits):
            near, nearer = (ball(self._expression, {s: acb(power_of_two(-k * self._bits))}) for k in (1, 2))
            return not abs(nearer) < 2 * abs(near)

    def radius(self) -> arb:
        """Beyond it the expression is analytic, and behaves as a power."""
        return self._sector()[2]

    def region(self, time: arb, abscissa: arb | None = None) -> Region:
        """For this time, at the working precision. A caller that knows the `abscissa` from the model gives it."""
        region = self.region_past_the_kinks(time, abscissa)
        if region is None:
            raise not_established("it could not be shown to be small beyond the rule's last node")
        return region

    def region_past_the_kinks(self, time: arb, abscissa: arb | None = None, bits: int = 0) -> Region | None:
        """The same, if need be for fewer bits, or None if inner delays still matter at every frequency."""
        known = None if abscissa is None else tuple(map(int, abscissa.mid().man_exp()))
        octave = int(magnitude(time)) - 1
        return self._region(octave, int(float(time * power_of_two(5 - octave)) * 0.999), bits or ctx.prec, known)

    def outer_region(self, time: arb) -> Region:
        """One whose frequency lies beyond every singularity, where each delayed part already falls as a power."""
        octave = int(magnitude(time)) - 1
        abscissa = max(self._abscissa(octave), arb(0))
        radius = self._radius(_OVERHANGS[0], abscissa + power_of_two(3 - octave))
        if radius is None:
            raise not_established("it could not be shown to be analytic for large s")
        return Region(abscissa, radius)

    @derived
    def _region(self, octave: int, steps: int, bits: int, known: tuple[int, ...] | None) -> Region | None:
        """For the times just above steps/32·2^octave."""
        edge = self._abscissa(octave)
        if known is not None and not edge > 0:
            edge = min(edge, arb(known))
        overhang, _, radius = self._sector()
        with working_precision(self._working_bits(octave)):
            rate = (power_of_two(5 - octave) / steps).mid()
            if self._undelayed:  # the coefficients' sizes are not known, so the rule goes beyond every feature
                edge = edge if edge.is_finite() else arb(0)
                return Region(edge, max(radius, (4 * abs(edge)).mid()))
            line, scale = self._saddle(edge, rate)
            # Moving the line left by this much makes what lies beyond the frequency negligible.
            spare_bits = bits // 2 + max(0, int(magnitude(max(radius, abs(line).mid()))) + octave) + 4
            left = (line - rate * (bits + spare_bits) * math.log(2)).mid()
            allowed = scale * power_of_two(spare_bits) * rate
            if self._has_delays:
                if (outer := self._radius(overhang, left)) is None:
                    return None
                radius = outer
            is_wide = overhang == _OVERHANGS[0] and not self._has_delays
            radius = max(radius, (-(line if is_wide else left) / math.sin(overhang)).mid())
            if overhang < _OVERHANGS[0]:
                radius = max(radius, ((line - left) / math.sin(overhang)).mid())
            if self._has_delays and not self._size_beyond(radius, overhang, left) * rate < allowed:
                return None
            frequency = radius
            for share in (0.5, 0.875):
                while frequency > _FEW_TERMS * rate:
                    low = (frequency * share).mid()
                    if not self._is_negligible(left, edge, low, frequency, allowed / frequency):
                        break
                    frequency = low
            is_cut_short = frequency < radius or self._has_delays
            return Region(line, frequency, left_out=scale * power_of_two(-bits) if is_cut_short else arb(0))

    def _saddle(self, edge: arb, rate: arb) -> tuple[arb, arb]:
        """The place right of the edge where Chernoff's bound on the inverse is least, and the transform's size there.

        A rule loses the fewest digits near it. Nearer to a singularity of high order it would lose thousands.
        """
        value = accurate(self._expression)

        def cost(x: arb) -> arb:
            size = value(acb(x)).abs_upper()
            return (size.log() + x / rate).mid() if size.is_finite() and size > 0 else arb.pos_inf()

        start, step = (max(edge, arb(0)) + rate * 1.0471).mid(), rate  # so that no step lands on a removable 0
        if edge < 0 and not cost(start + rate) < cost(start):
            step = -rate
        before, best = start, start
        for _ in range(_SADDLE_OCTAVES):
            ahead = max((best + step).mid(), (edge + rate).mid())
            if not cost(ahead) < cost(best):
                break
            before, best, step = best, ahead, 2 * step
        low, high = sorted((before, ahead))
        while high - low > 4 * rate and (high - low) * 2**24 > abs(high) + abs(low):
            first, second = ((2 * low + high) / 3).mid(), ((low + 2 * high) / 3).mid()
            low, high = (low, second) if cost(first) < cost(second) else (first, high)
        best = min((best, low), key=cost)
        return (best - rate).mid(), value(acb(best)).abs_upper()

    def _working_bits(self, octave: int) -> int:
        return 128 + 2 * max(0, int(magnitude(self.radius())) + octave)

    @derived
    def _sector(self) -> tuple[float, arb | None, arb]:
        """The widest sector that the far expansion clears: its overhang, its left edge if it needs one, its radius."""
        lefts: list[arb | None] = [None]
        if self._has_delays:
            with working_precision(self._bits):
                shortest = min(ball(node.args[0]).real.mid() for node in self._expression.atoms(Delay))
                lefts = [(power_of_two(k) / shortest).mid() for k in (-40, -8, -4, -2, 0, 1, 2, 4, 8)]
        for overhang in _OVERHANGS:
            for left in lefts:
                if (radius := self._radius(overhang, left)) is not None:
                    return overhang, left, radius
        raise not_established("it could not be shown to be analytic, and to grow no faster than a power, for large s")

    def _radius(self, overhang: float, left: arb | None) -> arb | None:
        """The least power of two beyond which the expansion holds."""

        def holds(octave: int) -> bool:
            try:
                expand(
                    self._far_form,
                    Sector(power_of_two(octave), math.pi / 2 + overhang, left if self._has_delays else None),
                )
            except TooNear:
                return False
            return True

        with working_precision(self._bits):
            if not holds(_FARTHEST):
                return None
            side = -1 if holds(0) else 1
            near, far = 0, 4 * side
            while holds(far) != (side == 1):
                if far < -4096:  # a power of s has no scale at all
                    return power_of_two(far)
                near, far = far, 4 * far
            while abs(far - near) > 1:
                middle = (near + far) // 2
                near, far = (near, middle) if holds(middle) == (side == 1) else (middle, far)
            return power_of_two(max(near, far))

    def _size_beyond(self, radius: arb, overhang: float, left: arb) -> arb:
        with working_precision(self._bits):
            return expand(self._far_form, Sector(radius, math.pi / 2 + overhang, left)).size()

    @derived
    def _abscissa(self, octave: int) -> arb:
        """Nothing right of it is singular. It is as far left as could be shown, to within a few times 1/time."""
        overhang, edge, radius = self._sector()
        finest = _RESOLUTION * power_of_two(-octave)
        if not self._parts:
            return arb.neg_inf() if not self._has_delays else arb(0) if self._is_law else arb(edge)
        with working_precision(self._working_bits(octave)):
            right, step = radius, radius
            if edge is not None:
                right = max(radius, edge)
            floor = -radius if edge is None else arb(0) if self._is_law else edge
            while right > floor:
                step = min(step, (right - floor).mid())
                parts = self._cuts if self._is_law and right - step >= 0 else self._parts
                left = (right - step).mid()
                height = max(radius, (-left / math.tan(overhang)).mid())  # at which the strip enters the sector
                if _throughout(functools.partial(Box.is_analytic, conditions=parts), left, right, arb(0), height):
                    right = left
                elif step > finest:
                    step = (step / 2).mid()
                else:
                    return right
            return floor

    def _is_negligible(self, left: arb, right: arb, low: arb, high: arb, allowed: arb) -> bool:
        """Whether the line between two frequencies can be moved to `left`, and is small enough there."""
        is_clear = not left < right or _throughout(lambda box: box.is_analytic(self._parts), left, right, low, high)
        return is_clear and _throughout(lambda box: bool(abs(box(self._expression)) < allowed), left, left, low, high)


def _without_delays(expression: sp.Expr) -> sp.Expr:
    """The inner delays as a symbol's place would be at 0, with every factor beside them kept in view."""
    return expression.xreplace({node: sp.UnevaluatedExpr(sp.S.Zero) for node in expression.atoms(Delay)})


def _throughout(test: Callable[[Box], bool], left: arb, right: arb, low: arb, high: arb) -> bool:
    """Whether the test holds on every piece of some division of a rectangle."""
    constants: dict[sp.Expr, acb] = {}
    finest = ((right - left if left < right else high - low) / 1024).mid()
    if left < right:
        finest = (min((right - left).mid(), (high - low).mid()) / 16).mid()
    waiting = [(left, right, low, high)]
    for _ in range(_BOXES):
        a, b, c, d = waiting.pop()
        if not test(Box(acb(a.union(b), c.union(d)), constants)):
            width, height = (b - a).mid(), (d - c).mid()
            if max(width, height) < finest:
                return False
            x, y = ((a + b) / 2).mid(), ((c + d) / 2).mid()
            waiting += [(x, b, c, d), (a, x, c, d)] if width > height else [(a, b, y, d), (a, b, c, y)]
        if not waiting:
            return True
    return False
