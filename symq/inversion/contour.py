"""Route 4: any other transform, by a numerical rule. The error is estimated from two runs that share no node."""

from __future__ import annotations

import math

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import ball, real_ball
from symq.algebra.series import is_undefined, limit_at
from symq.algebra.symbols import s
from symq.errors import PrecisionError
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rules import RULES, STRETCHING, Transform
from symq.inversion.singularities import Region, region_of
from symq.numeric.balls import power_of_two, widened
from symq.numeric.exact import shown
from symq.numeric.precision import working_precision

_DEEPEST_BITS = 6000  # each run costs about the cube of this, and a true zero would never settle


class Contour(Inverse):
    """The inverse of a function of an acb, which must work at whatever precision it is called with.

    `atom` is the function's limit at s = ∞, and `initial` the density at 0 if it is known. Both are exact.
    """

    def __init__(
        self,
        transform: Transform,
        region: Region,
        *,
        atom: sp.Expr = sp.S.Zero,
        initial: sp.Expr | None = None,
        rule: str = "cohen",
    ) -> None:
        self._transform, self._region, self._rule = transform, region, RULES[rule]
        self._atom, self._initial = atom, initial
        self._stretches = (1, 3, 9) if rule in STRETCHING else (1,)

    def density(self, time: sp.Expr) -> arb:
        if time != 0:
            return self._invert(self._continuous_part, time, self._region.abscissa)
        initial = self._initial_density()
        if initial is not None:
            return real_ball(initial)
        bits = ctx.prec
        with working_precision(12 * bits):  # the limit of s·F(s), far enough out that it has settled
            near, far = ((x * self._continuous_part(acb(x))).real for x in map(power_of_two, (2 * bits, 4 * bits)))
            value = widened(far, 2 * abs(far - near))
        if bits > _DEEPEST_BITS and value.contains(0):
            raise PrecisionError("the inverse transform at 0: reached 0 digits; it may be zero, or infinite")
        return value

    def cumulative(self, time: sp.Expr) -> arb:
        if time == 0:
            return real_ball(self._atom)
        abscissa = max(self._region.abscissa, arb(0))
        return real_ball(self._atom) + self._invert(lambda x: self._continuous_part(x) / x, time, abscissa)

    def tail(self, time: sp.Expr) -> arb:
        if time == 0:
            return 1 - real_ball(self._atom)
        return self._invert(lambda x: (1 - self._transform(x)) / x, time, self._region.abscissa)

    def atoms(self, until: sp.Expr) -> Atoms:
        return [] if self._atom == 0 else [(sp.S.Zero, real_ball(self._atom))]

    def _initial_density(self) -> sp.Expr | None:
        return self._initial

    def _continuous_part(self, point: acb) -> acb:
        return self._transform(point) - real_ball(self._atom)

    def _invert(self, transform: Transform, time: sp.Expr, shift: arb) -> arb:
        """Shifting s by the abscissa takes out the exponential decay, so a far tail keeps its relative accuracy."""
        bits = ctx.prec
        with working_precision(2 * bits + 64):
            at = real_ball(time)
            harmonics = math.ceil(min(float(at * self._region.frequency / arb.pi()), 1e18))
            size = abs(transform(acb(shift + 1 / at))) / at  # of the shifted function, up to this time
            for stretch in self._stretches:
                coarse, fine = (
                    self._rule(lambda x: transform(x + shift), at, aim, reach * harmonics, stretch)
                    for aim, reach in ((bits - 16, 1), (bits + 8, 2))
                )
                if not abs(fine - coarse) > (abs(fine) + size) * power_of_two(32 - bits):
                    break
            value = widened(fine, 4 * abs(fine - coarse) + abs(fine) * power_of_two(-bits)) * (shift * at).exp()
        if bits > _DEEPEST_BITS and value.is_finite() and value.contains(0):
            raise PrecisionError(
                f"the inverse transform at {shown(time)}: reached 0 digits; it may be zero, "
                f"and its size is below {value.abs_upper().str(2, radius=False)}"
            )
        return value


class FormulaContour(Contour):
    """The inverse of an expression in s, whose form gives the region and the limits at s = ∞."""

    def __init__(self, transform: sp.Expr, *, is_law: bool = False, rule: str = "cohen") -> None:
        def function(point: acb) -> acb:
            return ball(transform, {s: point})

        atom = limit_at(transform, s, sp.oo)
        # An unknown or infinite limit does no harm at t > 0, where the rules sum a Dirac term to zero.
        self._has_limit = not is_undefined(atom) and atom.is_finite is not False
        self._expression = transform
        region = region_of(function, transform, is_law=is_law)
        super().__init__(function, region, atom=atom if self._has_limit else sp.S.Zero, rule=rule)

    def cumulative(self, time: sp.Expr) -> arb:
        return super().cumulative(time) if self._has_limit or time != 0 else arb("nan")

    def tail(self, time: sp.Expr) -> arb:
        return super().tail(time) if self._has_limit or time != 0 else arb("nan")

    def _initial_density(self) -> sp.Expr | None:
        initial = limit_at(s * (self._expression - self._atom), s, sp.oo)
        return initial if self._has_limit and not is_undefined(initial) else None
