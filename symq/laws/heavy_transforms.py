"""The transforms of the lognormal and Weibull laws, which have no closed form. Every error is bounded."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, arb_poly, ctx

from symq.algebra.evaluate import real_ball
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import limit
from symq.numeric.precision import working_precision

_NARROW = 0.04  # a σ below which turning the path all the way cancels too many digits
_LN2 = math.log(2)


def at_any_ball(transform: Callable[[acb], acb], point: acb) -> acb:
    """A transform that cancels digits is taken at the midpoint. On the right its slope is at most 1/Re s."""
    if point.is_zero() or not point.is_finite():
        return acb(1) if point.is_zero() else acb("nan")
    return widened(transform(point.mid()), point.rad() / point.real) if point.real > 0 else transform(point)


def lognormal_transform(mu: sp.Expr, sigma: sp.Expr, point: acb) -> acb:
    """With u = log(sx) it is ∫exp(−eᵘ)·φ((u − w)/σ)du/σ for w = μ + log s, on the plane without the negative axis.

    The integrand is bounded for |Im u| ≤ π/2, which bounds the error of the trapezoidal rule. On equal steps the
    Gaussian is a fixed weight times a power, so the whole rule is one polynomial.
    """
    if point.imag.contains(0) and not point.real > 0:
        return acb("nan")
    spread = float(real_ball(sigma))
    if spread < _NARROW and point.real >= 0:
        return _through_the_saddle(real_ball(mu), real_ball(sigma), point)
    angle, aim = math.pi / 2 if point.real >= 0 else math.pi, ctx.prec * _LN2 + 4
    lost = angle**2 / (2 * spread**2)
    step = math.pi**2 / (aim + (angle + math.pi / 2) ** 2 / (2 * spread**2))
    reach = math.ceil(spread * math.sqrt(2 * (aim + lost)) / step)
    if reach > limit("terms") // 64:
        return acb("nan")
    block = reach // 8 + 1
    centre = block * round(float(real_ball(mu) + abs(point).log()) / step / block)
    first, last = centre - reach - block, min(centre + reach + block, math.ceil(math.log(aim + lost) / step))
    last = max(first, last)
    with working_precision(ctx.prec + 64 * math.ceil((lost / _LN2 + 56) / 64)):
        h, variance, w = arb(step), real_ball(sigma) ** 2, real_ball(mu) + point.log()
        offset = w - first * h
        total = _lognormal_nodes(sigma, step, first, last, ctx.prec)((offset * h / variance).exp())
        total *= (-offset * offset / (2 * variance)).exp() * h / (2 * arb.pi() * variance).sqrt()
    with working_precision(64):  # the error needs few digits, and its erfc would cost more than the rule
        w, offset, variance = +w, +offset, +variance
        aliased = 2 * ((abs(w.imag) + arb.pi() / 2) ** 2 / (2 * variance)).exp() / (arb.pi() ** 2 / h).expm1()
        width, end = (2 * variance).sqrt(), last * h
        beyond = (-end.exp()).exp() * (1 + h / width)
        if end > w.real:
            beyond = min(beyond.upper(), ((end - w.real) / width).erfc().upper())
        cut = ((offset.real / width).erfc() + beyond) * (w.imag * w.imag / (2 * variance)).exp()
    value = widened(total, aliased + cut)
    return acb(value.real) if point.imag.is_zero() else value


@functools.lru_cache(maxsize=64)
def _lognormal_nodes(sigma: sp.Expr, step: float, first: int, last: int, bits: int) -> arb_poly:
    h, twice = arb(step), 2 * real_ball(sigma) ** 2
    return arb_poly([(-((first + k) * h).exp() - (k * h) ** 2 / twice).exp() for k in range(last - first + 1)])


def _through_the_saddle(mu: arb, sigma: arb, point: acb) -> acb:
    """The same integral along the level of its saddle point, where nothing cancels.

    There the integrand is its peak times g(y) = exp(−y²/2 − r·(e^(σy) − 1 − σy)), with Re r ≥ 0. For w = |r|σ², and
    κ = (e^(σR) − 1)/σ, |g(x + iv)| is at most exp(−x²/2 + (1 + w)v²/2 + wκ|v|) where |x| ≤ R. Residues on a rectangle
    turn that into a bound on the error of the trapezoidal rule.
    """
    scaled = point * mu.exp()
    saddle = ((scaled * sigma**2).lambertw() / sigma).mid()
    rate, aim = scaled * (-sigma * saddle).exp(), _LN2 * (ctx.prec + 8)
    peak, miss = (-rate - saddle * saddle / 2).exp(), abs(saddle - rate * sigma)
    if not (rate.real >= 0 and miss < 1):
        return acb("nan")
    if not point.imag.is_zero() and abs(peak) < power_of_two(-4 * ctx.prec):  # an inversion asks for many of these
        return widened(acb(0), 2 * abs(peak))
    w, least = abs(rate) * sigma**2, math.sqrt(2 * aim)
    height, slope = least / math.sqrt(1 + float(w)), w * (sigma * (least + 1)).expm1() / sigma
    frequency = 2 * aim / height + float(slope)
    step, count = arb(2 * math.pi / frequency), math.ceil(least * frequency / (2 * math.pi) - 0.5)
    if count > limit("terms") // 16:
        return acb("nan")
    nodes = (k * step for k in range(-count, count + 1))
    total = step * sum(((saddle - y / 2) * y - rate * (sigma * y).expm1()).exp() for y in nodes)
    reach, fading = (count + 0.5) * step, 2 * arb.pi() * height / step
    growth = ((1 + w) * height / 2 + slope) * height
    along = 6 * growth.exp() / fading.expm1()
    ends = (4 * height * (growth - fading).max(arb(0)).exp() + 1) * (-reach * reach / 2).exp()
    error = (along + ends) * (miss * (reach + height)).exp()  # the saddle was rounded, and misses by so much
    return widened(total, error) * peak / (2 * arb.pi()).sqrt()


def weibull_transform(shape: sp.Expr, point: acb) -> acb:
    """At scale 1, by the series in s or that in s^(−shape). One converges, and the other is asymptotic.

    What either leaves out is at most its next term, over a cosine for the angle by which the path had to turn.
    """
    k = real_ball(shape)
    if k < 1 and point.imag.contains(0) and not point.real > 0:
        return acb("nan")
    angle, size = abs(point.arg()), abs(point)
    if point.imag.contains(0) and not point.real > 0:
        angle = arb.pi()
    turn = (angle - arb.pi() / (2 * k)).max(arb(0)).cos()
    back = (k * (angle - arb.pi() / 2).max(arb(0))).cos() if k * (angle - arb.pi() / 2) < arb.pi() / 2 else arb(0)
    plans: list[tuple[Any, bool, arb, arb]] = []
    if turn > 0:
        plans.append((_plan(float(k), -float(k * (size * turn).log())), True, (size * turn) ** -k, arb(1)))
    if back > 0:
        plans.append((_plan(float(1 / k), float(size.log() - back.log() / k)), False, size / back ** (1 / k), 1 / back))
    if k > 1 and not point.real >= 0 and (plan := _plan(float(1 / k), float(size.log()))):
        # Γ is log-convex, so the ratio of successive terms is at most this.
        ratio = size * (1 + (plan[0] + 1) / k) ** (1 / k) / (plan[0] + 1)
        plans += [(plan, False, size, 1 / (1 - ratio))] if ratio < 1 else []
    usable = [choice for choice in plans if choice[0] is not None]
    if not usable:
        return acb("nan")
    (count, lost), is_far, base, factor = min(usable, key=lambda choice: choice[0])
    with working_precision(ctx.prec + 128 * (lost // 128 + 1)):
        power = shape if is_far else 1 / shape
        series = _weibull_series(power, count, ctx.prec)(-(point ** -real_ball(shape)) if is_far else -point)
        left_out = factor * base**count * (1 + count * real_ball(power)).gamma() / arb.fac_ui(count)
        value = widened(1 - series if is_far else series, left_out)
    return acb(value.real) if point.imag.is_zero() else value


def _plan(power: float, log_base: float) -> tuple[int, int] | None:
    """How many terms Γ(1 + n·power)·baseⁿ/n! reach the working precision, and how many bits cancel among them."""
    count, highest, aim = 2, 0.0, min(0.0, log_base) - (ctx.prec + 8) * _LN2
    while count < limit("terms") // 32:
        size = math.lgamma(1 + count * power) - math.lgamma(1 + count) + count * log_base
        if size < aim:
            return count, int(highest / _LN2 + 2 * math.sqrt(count))
        highest = max(highest, size)
        if highest > 40 * ctx.prec or (power > 1 and highest > 0):
            break
        count += count // 4 + 1
    return None


@functools.lru_cache(maxsize=256)
def _weibull_series(power: sp.Expr, count: int, bits: int) -> arb_poly:
    return arb_poly([_weibull_term(power, n, bits) for n in range(count)])


@functools.lru_cache(maxsize=1 << 14)
def _weibull_term(power: sp.Expr, n: int, bits: int) -> arb:
    return (1 + n * real_ball(power)).gamma() / arb.fac_ui(n)
