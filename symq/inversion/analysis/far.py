"""An expression for all large s at once: a few powers of s and log s, whose coefficients are balls.

A coefficient's ball holds whatever varies with s, so the last term also bounds all that were left out. An expansion
that succeeds shows that the expression is analytic in the whole sector, and grows no faster than a power there.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp
from flint import acb, acb_series, arb, ctx, fmpq

from symq.algebra.evaluate import ball, series_coefficients
from symq.algebra.symbols import UNKNOWN, s
from symq.inversion.analysis.boxes import is_regular
from symq.inversion.analysis.functions import Delay, GammaRatio, Kummer, ScaledErfc, Tricomi
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.precision import series_length

Order = tuple[Fraction, Fraction]  # the powers of s and of log s

CONSTANT: Order = (Fraction(0), Fraction(0))
LINEAR: Order = (Fraction(1), Fraction(0))
_KEPT = 6  # terms
_FADED = 4  # an exponential that dies away is counted as this negative power of s


class TooNear(ArithmeticError):
    """The expansion does not hold on the whole sector. A larger radius may help."""


@dataclass(frozen=True)
class Sector:
    """The points with |s| ≥ radius and 0 ≤ arg s ≤ angle.

    With `left`, it is cut off at Re s = left, which bounds the inner delays. Without, those are taken as 0.
    """

    radius: arb
    angle: float
    left: arb | None = None

    def most(self, order: Order) -> arb:
        """A bound on s^α·(log s)^k, for an order that is not above the constant."""
        power, logs = map(_as_ball, order)
        if not order[1]:
            return self.radius**power
        if not self.radius > 3:
            raise TooNear
        if order[1] < 0:
            return self.radius**power * self.radius.log() ** logs
        peak = self.radius.log().max(logs / -power)
        return (power * peak).exp() * (peak + 2) ** logs


class Expansion:
    """Σ coefficient·s^α·(log s)^k, by falling order."""

    def __init__(self, sector: Sector, terms: Iterable[tuple[Order, acb]]) -> None:
        summed: dict[Order, acb] = {}
        for order, coefficient in terms:
            if not coefficient.is_finite():
                raise TooNear
            total = summed.pop(order, 0) + coefficient
            # Coefficients that agree to half of several hundred working digits cancel.
            if not total.abs_upper() <= coefficient.abs_lower() * power_of_two(-ctx.prec // 2):
                summed[order] = total
        self.sector, self.terms = sector, sorted(summed.items(), key=lambda term: term[0], reverse=True)
        if len(self.terms) > _KEPT:
            last, coefficient = self.terms[_KEPT - 1]
            rest = sum(abs(c) * sector.most(_less(order, last)) for order, c in self.terms[_KEPT:])
            self.terms[_KEPT - 1 :] = [(last, widened(coefficient, rest))]

    def like(self, coefficient: acb | arb | int, order: Order = CONSTANT) -> Expansion:
        return Expansion(self.sector, [(order, acb(coefficient))])

    def __add__(self, other: Expansion) -> Expansion:
        return Expansion(self.sector, [*self.terms, *other.terms])

    def __mul__(self, other: Expansion) -> Expansion:
        products = (((a[0] + b[0], a[1] + b[1]), x * y) for a, x in self.terms for b, y in other.terms)
        return Expansion(self.sector, products)

    @property
    def grows(self) -> bool:
        return bool(self.terms) and self.terms[0][0] > CONSTANT

    def coefficient(self, order: Order) -> acb:
        return dict(self.terms).get(order, acb(0))

    def fading_part(self) -> Expansion:
        """A bounded expansion without its limit."""
        return Expansion(self.sector, (term for term in self.terms if term[0] != CONSTANT))

    def size(self) -> arb:
        """A bound on the modulus. For a term that grows, it is the size at the radius."""
        radius = self.sector.radius
        sizes = (abs(c) * (radius ** _as_ball(o[0]) if o > CONSTANT else self.sector.most(o)) for o, c in self.terms)
        return sum(sizes, start=arb(0)).upper()

    def factored(self) -> tuple[Order, acb, Expansion]:
        """As coefficient·s^α·(log s)^k·(1 + small), where |small| < ½."""
        if not self.terms or self.terms[0][1].contains(0):
            raise TooNear
        (top, lead), *rest = self.terms
        small = Expansion(self.sector, ((_less(order, top), c / lead) for order, c in rest))
        if not small.size() < 0.5:
            raise TooNear
        return top, lead, small

    def widest_angle(self) -> float:
        """A bound on |arg|, followed continuously from the real axis."""
        (power, logs), lead, small = self.factored()
        turn = float(power) * self.sector.angle + (float(2 * logs / self.sector.radius.log()) if logs else 0)
        start = lead.arg()
        return float(abs(start).max(abs(start + turn)).upper()) + math.asin(float(small.size()))

    def power(self, exponent: acb) -> Expansion:
        (power, logs), lead, small = self.factored()
        if not exponent.imag.is_zero():
            raise TooNear
        share = _as_fraction(exponent.real)

        def binomial(centre: acb, k: int) -> acb:
            return (exponent - k + 1).rising(k) / arb.fac_ui(k) * ((exponent - k) * (1 + centre).log()).exp()

        return self.like(lead**exponent, (power * share, logs * share)) * small.composed(binomial)

    def composed(self, taylor: Callable[[acb, int], acb], terms: int = 4) -> Expansion:
        """A function of a bounded expansion. `taylor(centre, k)` is its k-th coefficient at every point of a ball."""
        centre, step = self.coefficient(CONSTANT), self.fading_part()
        if not step.terms:
            return self.like(taylor(centre, 0))
        total = self.like(taylor(widened(centre, step.size()), terms))
        for k in reversed(range(terms)):
            total = total * step + self.like(taylor(centre, k))
        return total

    def exp(self) -> Expansion:
        if not self.grows:
            if not self.fading_part().size() < 2:
                raise TooNear
            return self.composed(lambda centre, k: centre.exp() / arb.fac_ui(k))
        (power, logs), lead, small = self.factored()
        turned = lead * acb(0, float(power) * self.sector.angle).exp()
        rate = -(lead.real.max(turned.real) + abs(lead) * small.size()).upper()
        if logs or not (0 < power < 1 and rate > 0):
            raise TooNear
        exponent = _as_ball(power)
        peak = self.sector.radius.max((_FADED / (rate * exponent)) ** (1 / exponent))
        return self.like(
            widened(acb(0), peak**_FADED * (-rate * peak**exponent).exp()), (Fraction(-_FADED), CONSTANT[1])
        )

    def log(self) -> Expansion:
        (power, logs), lead, small = self.factored()
        if logs:
            raise TooNear

        def logarithm(centre: acb, k: int) -> acb:
            return -((-1 / (1 + centre)) ** k) / k if k else centre.log1p()

        return self.like(lead.log()) + self.like(_as_ball(power), LINEAR[::-1]) + small.composed(logarithm)

    def divergent(self, a: acb, c: acb, sign: int) -> Expansion:
        """Σ (a)ₙ(c)ₙ/n!·(sign/z)ⁿ for this growing z, with a generous multiple of its first omitted term."""
        inverse = self.power(acb(-1))
        if not inverse.size() * (abs(a) + 2) * (abs(c) + 2) < 0.25:
            raise TooNear
        coefficients = [a.rising(n) * c.rising(n) * sign**n / arb.fac_ui(n) for n in range(4)]
        total = self.like(widened(acb(0), 16 * coefficients.pop()))
        for coefficient in reversed(coefficients):
            total = total * inverse + self.like(coefficient)
        return total


def expand(expression: sp.Expr, sector: Sector) -> Expansion:
    """The expansion of an expression in normal form. Raises TooNear where it cannot be shown to hold."""
    zero = Expansion(sector, [])

    @functools.cache
    def of(node: sp.Expr) -> Expansion:
        if not node.has(s):
            return zero.like(ball(node))
        if node == s:
            return zero.like(1, LINEAR)
        if node.is_Add or node.is_Mul:
            return functools.reduce(Expansion.__add__ if node.is_Add else Expansion.__mul__, map(of, node.args))
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            half = of(node.base ** (node.exp // 2))
            return half * half * of(node.base) if node.exp % 2 else half * half
        if node.is_Pow:
            return (of(node.base) if node.exp.is_Integer else off_the_cut(node.base)).power(ball(node.exp))
        if isinstance(node, sp.exp):
            return of(node.exp).exp()
        if isinstance(node, sp.log):
            return off_the_cut(node.args[0]).log()
        if isinstance(node, Delay):
            return (
                zero if sector.left is None else zero.like(widened(acb(0), (-ball(node.args[0]) * sector.left).exp()))
            )
        if isinstance(node, GammaRatio):
            return _gamma_ratio(zero, list(map(ball, node.args[:-1])))
        return of_large(node) if of(node.args[-1]).grows else _of_bounded(node, of(node.args[-1]))

    def off_the_cut(argument: sp.Expr) -> Expansion:
        """A linear argument's cut is a ray, which may stand upright. Beyond it the function is continued."""
        value = of(argument)
        is_ray = not (argument.has(Delay) or argument.diff(s).has(s) or value.terms[0][1].real < 0)
        if not (is_ray or value.widest_angle() < math.pi):
            raise TooNear
        return value

    def of_large(node: sp.Expr) -> Expansion:
        z = off_the_cut(node.args[-1])
        if isinstance(node, Tricomi):
            a, b = map(ball, node.args[:2])
            return z.power(-a) * z.divergent(a, a - b + 1, -1)
        if isinstance(node, ScaledErfc) and z.widest_angle() < 0.72 * math.pi:
            return zero.like(arb.pi().rsqrt()) * z.power(acb(-1)) * (z * z).divergent(acb(0.5), acb(1), -1)
        if isinstance(node, Kummer):
            a, b = map(ball, node.args[:2])
            phase = zero.like(widened(acb(0), 2 * b.gamma() * a.rgamma()))
            power = zero.like(b.gamma() * (b - a).rgamma()) * z.power(-a) * z.divergent(a, a - b + 1, 1)
            return power + phase * of(node.args[2]) * z.power(a - b) * z.divergent(b - a, 1 - a, -1)
        if isinstance(node, sp.polygamma) and node.args[0].is_Integer and z.widest_angle() < 0.75 * math.pi:
            order, inverse = int(node.args[0]), z.power(acb(-1))
            if inverse.size() * (order + 2) < 0.25:
                scale = zero.like(-((-1) ** order) * math.factorial(order)) * z.power(acb(-order))
                rest = scale * inverse * (zero.like(acb(0.5)) + zero.like(widened(acb(0), arb(order + 2))) * inverse)
                return rest + (scale * zero.like(arb(1) / order) if order else z.log())
        raise TooNear

    return of(expression)


def _of_bounded(node: sp.Expr, argument: Expansion) -> Expansion:
    """Any function of an argument that has a limit, at which the function is analytic."""
    centre = argument.coefficient(CONSTANT)
    if not is_regular(node, widened(centre, argument.fading_part().size())):
        raise TooNear
    function = node.func(*(0 if x.has(s) else x for x in node.args[:-1]), UNKNOWN)

    def taylor(point: acb, k: int) -> acb:
        with series_length(k + 1):
            return series_coefficients(ball(function, {UNKNOWN: acb_series([point, 1]) if k else point}), k + 1)[k]

    try:
        return argument.composed(taylor, terms=2)
    except (TypeError, ValueError, ZeroDivisionError):
        raise TooNear from None


def _gamma_ratio(zero: Expansion, constants: list[acb]) -> Expansion:
    """Stirling's formula: Γ(as + b) is √(2π)·e^(−as)·(as)^(as + b − ½), to a relative error of the order b²/(as)."""
    power, scale, error = acb(0), acb(1), arb(0)
    for a, b, m in zip(constants[::3], constants[1::3], constants[2::3], strict=True):
        power, scale = power + m * (b - 0.5), scale * ((2 * acb.pi()).sqrt() * a ** (b - 0.5)) ** m
        error += 2 * (abs(m) + 1) * (abs(b) + 1) ** 2 / abs(a)
    if not error < zero.sector.radius / 2:
        raise TooNear
    correction = zero.like(1) + zero.like(widened(acb(0), 2 * error), (Fraction(-1), Fraction(0)))
    return zero.like(scale, (_as_fraction(power.real), Fraction(0))) * correction


def at_infinity(expression: sp.Expr) -> Expansion:
    """The expansion along the real axis, so far out that its first terms have all the working digits."""
    return expand(expression, Sector(power_of_two(1024 * ctx.prec), 0.0))


def _less(order: Order, other: Order) -> Order:
    return order[0] - other[0], order[1] - other[1]


def _as_ball(fraction: Fraction) -> arb:
    return arb(fmpq(fraction.numerator, fraction.denominator))


def _as_fraction(exponent: arb) -> Fraction:
    """A rational exponent exactly, and any other so closely that equal ones still cancel."""
    middle = midpoint(exponent)
    return Fraction(int(middle.p), int(middle.q)).limit_denominator(2**100)
