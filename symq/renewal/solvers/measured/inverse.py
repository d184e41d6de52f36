"""The distribution of the wait or the sojourn time beside many measurements, to about the digits of a float.

It has a kink at every sum of measurements, so no inversion rule converges quickly. The sharpest kinks, at the sums of
a few, are therefore taken out and added exactly. What is left is smooth enough for a Fourier series of up to two
million terms, which a smooth filter ends. The filter blurs the remaining kinks, and only those close to the time asked
for. So the error is estimated from how much weight lies there, and from a second filter.

Everything is weighed by e^(ηt), for the tail's decay rate η. A far tail then keeps its relative digits.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import acb, arb, arb_poly, ctx, fmpq
from scipy import optimize, special

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.parametric import derived
from symq.inversion.inverse import Atoms, Inverse
from symq.laws.facts import PointMasses
from symq.numeric.balls import from_fmpq, midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import working_precision
from symq.renewal.solvers.by_roots import RationalArrivals
from symq.renewal.solvers.measured.harmonics import FEW_HARMONICS, PERIODS, WEIGHT_BITS, FourierSum, Harmonics
from symq.renewal.solvers.measured.kinks import Kinks, Query
from symq.renewal.solvers.measured.tallies import Tally

_SHARE = 4  # a period is at least so many times the time asked for
_FLOAT_ERROR = 2e-15
_BALLS, _MOST_BALLS, _MOST_TERMS = 1 << 11, 1 << 13, 1 << 21  # of the Fourier series
_FEW_SUMS, _MOST_SUMS = 40_000, 530_000  # distinct ones in a tally
_AIMS = (22, 50, 72, 80)  # the bits aimed at, by the machine words of the working precision
_MARGIN = 2  # on the loss at a kink
_DAMPING, _MORE_DAMPING = 56, 16
_FLAT = 9.0  # widths of the filter's edge, below which it passes everything


class Effort(NamedTuple):
    depth: int  # the sums of up to so many measurements are exact
    balls: int  # terms of the Fourier series that are in balls
    terms: int  # and in all
    damping: int  # over one period. It removes the aliasing, and magnifies the rounding.


class Measurements:
    """The service's values with their weights, which the wait and the sojourn time share."""

    def __init__(self, factors: RationalArrivals, values: PointMasses) -> None:
        self.factors, self.mean = factors, factors.service.mean.mid()
        self.bits = ctx.prec  # the one working precision of all that is kept
        common = math.gcd(*values.ticks)
        self.ticks_a_unit = fmpq(values.denominator, common)
        ticks = [tick // common for tick in values.ticks]
        self.decay = self._decay_rate(np.array([tick / values.denominator for tick in values.ticks]), values.masses)
        rate, scale = self.decay / self.ticks_a_unit, power_of_two(WEIGHT_BITS)
        tilted = ((rate * tick).exp() * mass * scale for tick, mass in zip(ticks, values.masses, strict=True))
        self.tally = Tally(ticks, [int(x.mid().floor().unique_fmpz()) for x in tilted], ticks[-1])
        self.weight = self.tally.weights.sum() / (1 << WEIGHT_BITS)
        self.harmonics = functools.lru_cache(maxsize=6)(self._harmonics)

    def _decay_rate(self, places: np.ndarray, masses: list[arb]) -> arb:
        """The root of α(η)β(−η) = 1. It need not be exact, since any weight e^(ηt) cancels in the end."""
        chances, longest = np.array(list(map(float, masses))), places[-1]

        def growth(x: float) -> float:
            arrival = self.factors.arrival(acb(x / longest), 1)[0].real
            return (float(arrival.log()) + special.logsumexp(x * (places / longest), b=chances)) / x

        high = 1.0
        while growth(high) < 0:
            high *= 2
        low = high / 2
        while growth(low) > 0 and low > 1e-7:
            low /= 2
        return arb(optimize.brentq(growth, low, high, xtol=1e-300) / longest) if growth(low) <= 0 else arb(0)

    def period(self, window: int) -> arb:
        return (self.mean * power_of_two(window)).mid()

    def safe_damping(self, window: int, damping: int) -> int:
        """It keeps the line away from s = 0, where the transform is 0/0."""
        return damping + 2 * (abs(float(self.decay * self.period(window)) - damping) < 1)

    def first_effort(self, window: int, useful: int, *, is_rough: bool) -> Effort:
        damping = self.safe_damping(window, _DAMPING // 2 if is_rough else _DAMPING)
        if is_rough:
            return Effort(self.depth_within(_FEW_SUMS // 8, min(useful, 4)), FEW_HARMONICS, 1 << 12, damping)
        return Effort(self.depth_within(_FEW_SUMS, useful), _BALLS, _BALLS, damping)

    def _harmonics(self, window: int, damping: int) -> Harmonics:
        return Harmonics(self.tally, self.period(window).fmpq() * self.ticks_a_unit, damping)

    def depth_within(self, sums: int, useful: int) -> int:
        """The sums of two halves are counted from a tally of each half."""
        halves = [k for k in range(2, (useful + 1) // 2 + 1) if self.tally.sums_at_most(k) <= sums]
        return min(useful, 2 * max(halves, default=1))


def _filters(x: Any, erfc: Callable[..., Any], exp: Callable[..., Any]) -> tuple[Any, Any, Any]:
    """The filter, what a narrower one lacks of it, and the Gaussian that measures the weight near a time."""
    own = erfc(x - _FLAT) / 2
    return own, own - erfc(x * 1.25 - _FLAT) / 2, exp(-x * x)


@functools.lru_cache(maxsize=16)
def _filters_in_balls(count: int, edge: float) -> list[tuple[arb, arb, arb]]:
    """A filter need only be smooth, to the digits that the series keeps."""
    with working_precision(128):
        return [tuple(x.mid() for x in _filters(arb(j) / edge, arb.erfc, arb.exp)) for j in range(count)]


class FilteredSeries:
    """The Fourier series of what is left of one query, on one period and at one effort."""

    def __init__(self, values: Measurements, kinks: Kinks, window: int, effort: Effort) -> None:
        self._kinks, self._effort, self._harmonics = kinks, effort, values.harmonics(window, effort.damping)
        self._period, self._damping = values.period(window) * kinks.radius, effort.damping
        # Floats end where the terms are small already, and so their filter may end sooner.
        self._edge = effort.terms / (_FLAT + (_FLAT if effort.terms == effort.balls else 4.5))
        spacing = 2 * math.pi / float(self._period)
        # A kink's loss falls off as a Gaussian, whose transform is this factor times exp(−(j/edge)²).
        spread = _MARGIN * 2 * math.sqrt(math.pi) / (self._edge * spacing)
        self._losses = [spread * x for x in kinks.left_over(effort.depth, _FLAT * self._edge * spacing)]
        low, self._rounding = self._in_balls(values.weight)
        high = self._in_floats()
        self._sums = list(map(FourierSum, low, high))

    def _in_balls(self, weight: float) -> tuple[list[list[acb]], float]:
        count, losses, rows, error = self._effort.balls, arb_poly(self._losses), [], 0.0
        filters = _filters_in_balls(count, self._edge)
        for j, service in enumerate(self._harmonics.in_balls(count)):
            y = self._period / acb(self._damping, 2 * j * arb.pi())
            rest = self._kinks.rest_in_balls(y, service, self._effort.depth)
            own, band, near = filters[j]
            rows.append([x if j else x / 2 for x in (rest * own, rest * band, losses(service) * near)])
            error += (
                float(abs(rows[-1][0]) * weight / abs(service))
                * 8
                * (self._harmonics.error_at(j, count) + 2.0**-126 * (own != 1))
            )
        return [list(column) for column in zip(*rows, strict=True)], error

    def _in_floats(self) -> list[np.ndarray]:
        depth, first, terms, _ = self._effort
        columns, squares, start = [np.zeros(terms - first, complex) for _ in range(3)], 0.0, first
        while start < terms:
            end = 8 ** (((start.bit_length() - 1) // 3) + 1)
            services = self._harmonics.in_floats(start, end, 8 if end == _MOST_TERMS else 22)
            for part in np.array_split(np.arange(start, end), max(1, (end - start) >> 13)):
                service, place = (
                    services[part[0] - start : part[-1] + 1 - start],
                    slice(part[0] - first, part[-1] + 1 - first),
                )
                y = float(self._period) / (self._damping + 2j * np.pi * part)
                rest, size = self._kinks.rest_in_floats(y, service, depth)
                own, band, near = _filters(part / self._edge, special.erfc, np.exp)
                columns[0][place], columns[1][place] = rest * own, rest * band
                columns[2][place] = np.polyval(self._losses[::-1], service) * near
                # A phase is off by up to j/2⁶⁴ of a turn.
                squares += float(np.sum((size * own * (1 + part / 2048)) ** 2))
            start = end
        self._rounding += 4 * _FLOAT_ERROR * math.sqrt(squares)
        return columns

    def at(self, time: arb) -> tuple[arb, arb, arb]:
        """The value, and the errors of the filter and of rounding. The time is in the unit of the `Kinks`."""
        share = time / self._period
        value, band, near = (total(share) for total in self._sums)
        scale = 2 * (self._damping * share).exp() / self._period
        return value.real * scale, (abs(near.real) + abs(band)) * scale, self._rounding * scale


class MeasuredQuery:
    """One query at any time. It raises the effort until the value has the bits aimed at, or no more can be had."""

    def __init__(self, values: Measurements, query: Query) -> None:
        self._values, self._kinks = values, Kinks(values.factors, values.decay, query)
        build = functools.partial(FilteredSeries, values, self._kinks)
        self._short, self._long = (functools.lru_cache(maxsize=kept)(build) for kept in (16, 2))
        self._moments = functools.lru_cache(maxsize=256)(values.tally.partial_moments)
        self._efforts: dict[tuple[int, bool], Effort] = {}  # what the last time in a window needed

    def at(self, time: sp.Expr, aim: int) -> arb:
        values, useful = self._values, self._kinks.useful_depth()
        window = max(4, math.ceil(math.log2(max(1, _SHARE * as_float(time) / float(values.mean)))))
        key = window, aim <= _AIMS[0]
        effort: Effort | None = self._efforts.get(key) or values.first_effort(window, useful, is_rough=key[1])
        best = arb("nan")
        while effort is not None:
            value, blur, rounding = self._weighed(time, window, effort)
            ball = widened(value, blur + rounding)
            if not best.rad() < ball.rad():
                best, self._efforts[key] = ball, effort
            if ball.rel_accuracy_bits() >= aim:
                break
            if blur + rounding > value.rad():
                effort = self._greater(effort, is_rounded=bool(rounding > blur))
            else:  # the aliasing counts most, as it does in light traffic
                damping = values.safe_damping(window, effort.damping + _MORE_DAMPING)
                effort = (
                    effort._replace(damping=damping)
                    if _DAMPING <= effort.damping < _DAMPING + _MORE_DAMPING and aim < _AIMS[-1]
                    else None
                )
        best *= (-values.decay * real_ball(time)).exp()
        return best * self._kinks.radius if self._kinks.query.density else best

    def _greater(self, effort: Effort, *, is_rounded: bool) -> Effort | None:
        if is_rounded:
            balls = max(4 * effort.balls, _BALLS)
            return effort._replace(balls=balls, terms=max(balls, effort.terms)) if balls <= _MOST_BALLS else None
        if effort.damping < _DAMPING and effort.terms >= _MOST_TERMS // 8:  # a rough value is not worth more
            return None
        if effort.terms < _MOST_TERMS:
            return effort._replace(terms=max(1 << 15, 8 * effort.terms) if effort.terms != _MOST_BALLS else 1 << 15)
        deepest = self._values.depth_within(_MOST_SUMS, self._kinks.useful_depth())
        return effort._replace(depth=effort.depth + 1) if deepest > effort.depth else None

    def _weighed(self, time: sp.Expr, window: int, effort: Effort) -> tuple[arb, arb, arb]:
        """The value times e^(ηt), and its two errors that more effort would lessen."""
        values, series = self._values, (self._long if effort.terms == _MOST_TERMS else self._short)(window, effort)
        value, blur, rounding = series.at(real_ball(time) * self._kinks.radius)
        period, alias = midpoint(values.period(window)), arb(-effort.damping).exp()
        exact = [self._taken_out(time + k * period, effort.depth) * alias**k for k in range(PERIODS - 1)]
        value = widened(value + sum(exact), 64 * exact[-1] * alias)
        # The series also holds the value one period later. Lundberg's inequality bounds a tail there.
        later = arb(values.weight if self._kinks.query.served else 1)
        if not self._kinks.query.density:
            later = min(later, (abs(value) * (values.decay * values.period(window)).exp()).upper())
        return widened(value, 2 * later * alias), blur, rounding

    def _taken_out(self, time: sp.Expr, depth: int) -> arb:
        """The inverse of βᵏ/sᵐ is E[(t − S)^(m − 1); S ≤ t]/(m − 1)!, for the sum S of k measurements."""
        values, kinks, total = self._values, self._kinks, arb(0)
        most = whole_part(time * from_fmpq(values.ticks_a_unit))
        at, tick = real_ball(time) * kinks.radius, kinks.radius / values.ticks_a_unit
        for count in range(depth + 1):
            orders = kinks.kept_powers(count, depth) - 1
            moments = self._moments(count, min(most, count * values.tally.ticks[-1]), orders)
            spans = arb_poly([x * (-tick) ** j / arb.fac_ui(j) for j, x in enumerate(moments)])
            spans *= arb_poly([at**j / arb.fac_ui(j) if j else arb(1) for j in range(orders)])
            terms = (kinks.series(count)[m + 1] * spans[m] for m in range(orders))
            total += sum(terms, start=arb(0)) * power_of_two(-count * WEIGHT_BITS)
        return total


class MeasuredTime(Inverse):
    """The wait, or with `served` the sojourn time."""

    def __init__(self, values: Measurements, served: bool) -> None:
        self._values, self._served = values, served

    @derived
    def _query(self, density: bool) -> MeasuredQuery:
        return MeasuredQuery(self._values, Query(self._served, density))

    @derived
    def _at(self, time: sp.Expr, density: bool, aim: int) -> arb:
        with working_precision(self._values.bits):
            return self._query(density).at(time, aim)

    def _value(self, time: sp.Expr, density: bool) -> arb:
        note_estimate("a filtered Fourier series")
        aim = _AIMS[min((ctx.prec - 1) // 64, len(_AIMS) - 1)]
        return +self._at(time, density, aim)

    def density(self, time: sp.Expr) -> arb:
        return self._value(time, True)

    def tail(self, time: sp.Expr) -> arb:
        return self._value(time, False)

    def cumulative(self, time: sp.Expr) -> arb:
        return 1 - self.tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        """Those of the tasks that do not wait."""
        factors = self._values.factors
        first = factors.no_wait()
        return (
            [(x, first * mass) for x, mass in factors.service.law.facts.atoms(until)]
            if self._served
            else [(sp.S.Zero, first)]
        )
