"""A transform with delays inside a denominator or a function, such as the wait beside a Pareto service.

Its inverse has a kink at every sum of the delays. Far out the kinks are too faint to count, and one rule serves.
Nearer, the transform is expanded in powers of the delay, and each coefficient is inverted from its own start.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import sympy as sp
from flint import acb, acb_series, arb, ctx

from symq.algebra.definitions import numeric_sign
from symq.algebra.evaluate import ball, real_ball, sharpened
from symq.algebra.parametric import derived
from symq.algebra.symbols import s
from symq.errors import PrecisionError
from symq.inversion.analysis.far import CONSTANT, Sector, TooNear, expand
from symq.inversion.analysis.functions import Delay, Kummer
from symq.inversion.analysis.normal_form import analysis_bits
from symq.inversion.analysis.survey import Survey
from symq.inversion.contour import Contour, Region, far_limit
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.lattice import coefficients, common_step, steps_within
from symq.inversion.rules import Transform
from symq.inversion.surveyed import Surveyed
from symq.numeric.balls import power_of_two
from symq.numeric.estimates import note_estimate
from symq.numeric.exact import shown
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision

TICK = sp.Dummy("tick")  # e^(−s·step)

_TERMS_A_PIECE = 250  # what inverting one coefficient costs, in terms of the whole line
_MOST_RADIANS = 100_000  # of the highest frequency in the time, for kinks that cannot be split off
_NEAREST_KINK = 1 / 512  # as a share of the time, for kinks that cannot be split off


def in_ticks(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The step of the inner delays, and the expression in powers of TICK. None if they cannot be written so."""
    delays = expression.atoms(Delay)
    step = common_step(sorted((node.args[0] for node in delays), key=sp.default_sort_key))
    if step is None or any(node.has(Delay) for node in expression.atoms(Kummer)):
        return None
    return step, expression.xreplace({node: TICK ** steps_within(node.args[0], step) for node in delays})


def first_power(ticked: sp.Expr) -> int:
    """The lowest power of TICK that occurs, judged at one far value of s."""
    bits = analysis_bits(ticked)
    with working_precision(4 * bits):
        point, count = acb(arb.pi() * power_of_two(bits // 8)), 4
        while True:
            check_limit("delays", count // 4, f"a transform whose first {count // 4} delays all cancel")
            series = coefficients(lambda tick: ball(ticked, {s: point, TICK: tick}), count)
            if present := [k for k, value in enumerate(series) if not value.contains(0)]:
                return present[0]
            count *= 4


class InnerDelays(Inverse):
    """`abscissa` is for a caller that knows it from the model."""

    def __init__(
        self, expression: sp.Expr, *, is_law: bool, rule: str, abscissa: Callable[[], arb] | None = None
    ) -> None:
        self._expression, self._rule, self._abscissa = expression, rule, abscissa
        self._survey, self._ticked = Survey(expression, is_law=is_law), in_ticks(expression)
        self._each = Survey(expression, undelayed=True)

    def density(self, time: sp.Expr) -> arb:
        whole = self._whole(time)
        return self._by_pieces(Contour.density, time) if whole is None else whole.density(time)

    def cumulative(self, time: sp.Expr) -> arb:
        whole = self._whole(time)
        return self._by_pieces(Contour.cumulative, time) if whole is None else whole.cumulative(time)

    def tail(self, time: sp.Expr) -> arb:
        whole = self._whole(time)
        return super().tail(time) if whole is None else whole.tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        first = self._on_line(Region(arb(0))).atoms(until)
        if self._smooths():
            return first
        if self._ticked is None:
            raise PrecisionError("the atoms of this transform cannot be listed, since its delays share no step")
        masses = ((k * self._ticked[0], self._piece(k).atom()) for k in range(1, self._last_piece(until) + 1))
        return first + [(place, mass) for place, mass in masses if not mass.contains(0)]

    def _on_line(self, region: Region) -> Surveyed:
        return Surveyed(self._expression, region, rule=self._rule)

    def _whole(self, time: sp.Expr) -> Inverse | None:
        """One rule for the whole transform, unless the pieces are quicker."""
        if time == 0:
            return self._on_line(Region(arb(0)))
        at, pieces = real_ball(time), self._ticked and steps_within(time, self._ticked[0]) + 1
        if pieces and pieces < 3:
            return None
        region = self._survey.region_past_the_kinks(at, self._abscissa and self._abscissa())
        if not pieces:
            gap = self._gap(time)
            if gap >= _NEAREST_KINK and (region is None or region.frequency * at > ctx.prec / gap):
                region = dataclasses.replace(self._survey.outer_region(at), gap=gap)
            elif region is None or region.frequency * at > _MOST_RADIANS:
                return self._with_fewer_digits(time)
        elif region is None or region.frequency * at > _TERMS_A_PIECE * pieces * (1 + pieces / 16):
            return None
        return self._on_line(region)

    @derived
    def _with_fewer_digits(self, time: sp.Expr) -> Inverse:
        """At a kink the terms fall only as a power, and a rule can leave out just what matters to its last digits."""
        at = real_ball(time)
        for bits in (96, 72, 56, 44, 36, 28, 22):
            region = self._survey.region_past_the_kinks(at, bits=bits)
            if region is not None and region.frequency * at < _MOST_RADIANS / 32:
                return _AtItsLimit(self._on_line(dataclasses.replace(region, bits=bits)))
        raise PrecisionError(
            f"the inverse transform at {shown(time)}: reached 0 digits, since the time is at or very near a "
            "kink that cannot be split off from this transform"
        )

    def _gap(self, time: sp.Expr) -> float:
        """The distance to the nearest sum of delays, as a share of the time. It is 0 where there are very many."""
        lags = {float(real_ball(node.args[0] / time)) for node in self._expression.atoms(Delay)}
        kummers = self._expression.atoms(Kummer)
        marked = self._expression.xreplace(dict.fromkeys(kummers, TICK))
        if len(kummers) == len(lags) == 1 and not marked.has(Delay) and marked.is_polynomial(TICK):
            return min(abs(k * min(lags) - 1) for k in range(sp.degree(marked, TICK) + 1))
        kinks = {0.0}
        for lag in lags:
            if lag < _NEAREST_KINK or len(kinks) > 1 / _NEAREST_KINK**2:
                return 0.0
            kinks = {kink + k * lag for kink in kinks for k in range(int((2 - kink) / lag) + 1)}
        return min(abs(kink - 1) for kink in kinks)

    @derived
    def _smooths(self) -> bool:
        """Whether the limit as s → ∞ is the same at any size of the delays, so that no atom follows the first."""
        with working_precision(bits := analysis_bits(self._expression)):
            left = max(1 / ball(node.args[0]).real.mid() for node in self._expression.atoms(Delay)).mid()
            try:
                far = expand(self._expression, Sector(power_of_two(1024 * bits), 0.0, left))
            except TooNear:
                return False
            limit = far.coefficient(CONSTANT)
            return not far.grows and (limit.is_zero() or limit.rel_accuracy_bits() > bits // 2)

    def _last_piece(self, time: sp.Expr) -> int:
        assert self._ticked is not None
        last = steps_within(time, self._ticked[0])
        check_limit("delays", 16 * last, f"an expansion in {last} delays, each of which costs 16 rational ones,")
        return last

    def _by_pieces(self, query: Callable[[Contour, sp.Expr], arb], time: sp.Expr) -> arb:
        assert self._ticked is not None
        step = self._ticked[0]
        starts = (time - k * step for k in range(self._last_piece(time) + 1))
        since = [x if numeric_sign(x) else sp.S.Zero for x in starts]
        return sum((query(self._piece(k), x) for k, x in enumerate(since) if self._occurs(k)), start=arb(0))

    @derived
    def _occurs(self, power: int) -> bool:
        with working_precision(4 * (bits := analysis_bits(self._expression))):
            value = self._coefficient(power)(acb(arb.pi() * power_of_two(bits // 8)))
            return not (value.is_finite() and value.contains(0))

    def _coefficient(self, power: int) -> Transform:
        assert self._ticked is not None
        ticked = self._ticked[1]

        def series(point: acb, tick: acb_series) -> acb_series:
            return ball(ticked, {s: point, TICK: tick})

        return lambda point: coefficients(lambda tick: series(point, tick), power + 1)[power]

    @derived
    def _piece(self, power: int) -> Contour:
        if not power:
            return Surveyed(self._expression.replace(Delay, lambda *_: sp.S.Zero), self._each.region, rule=self._rule)
        assert self._ticked is not None
        return _Coefficient(self._coefficient(power), self._each, self._ticked[0], self._smooths(), self._rule)


class _AtItsLimit(Inverse):
    """A rule whose region limits its digits. More working precision would only repeat the same long sum."""

    def __init__(self, rule: Contour) -> None:
        self._rule = rule

    @derived
    def _value(self, query: str, time: sp.Expr) -> arb:
        return getattr(self._rule, query)(time)

    def _noted(self, query: str, time: sp.Expr) -> arb:
        note_estimate("a numerical inversion")
        return self._value(query, time)

    def density(self, time: sp.Expr) -> arb:
        return self._noted("density", time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._noted("cumulative", time)

    def tail(self, time: sp.Expr) -> arb:
        return self._noted("tail", time)


class _Coefficient(Contour):
    """The inverse of one coefficient of the expansion, which is known by its values."""

    def __init__(self, function: Transform, survey: Survey, step: sp.Expr, smooths: bool, rule: str) -> None:
        super().__init__(sharpened(function), survey.region, rule=rule)
        self._survey, self._step, self._smooths = survey, step, smooths

    def _scale(self) -> arb:
        return self._survey.radius().max(1 / real_ball(self._step)).mid()

    def atom(self) -> arb:
        return arb(0) if self._smooths else far_limit(self._transform, self._scale())

    def initial_density(self) -> arb:
        """Of two values of s·F(s) the atom cancels in this combination, so it need not be known."""
        return far_limit(lambda x: 2 * x * (self._transform(x) - self._transform(2 * x)), self._scale())
