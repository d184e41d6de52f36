"""Finding a quantile from the distribution function."""

from __future__ import annotations

import bisect
from collections.abc import Callable

import sympy as sp
from flint import arb, ctx

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.laws.facts import Facts, TimeFacts
from symq.numeric.balls import magnitude, midpoint
from symq.numeric.precision import Unresolved, sign_of, working_precision
from symq.numeric.roots import refine_root


def excess(law: Facts, point: sp.Expr, p: sp.Expr) -> arb:
    """cdf(point) − p, through whichever tail is the smaller."""
    if compare(p, sp.S.Half) <= 0:
        return law.value("cdf", point) - real_ball(p)
    return real_ball(1 - p) - law.value("sf", point)


def _sign(compute: Callable[[], arb], p: sp.Expr) -> int:
    """The sign of a difference from p. It may be an exact tie, as at the top of an atom."""
    quick = compute()
    if quick > 0 or quick < 0:
        return 1 if quick > 0 else -1
    return sign_of(compute, extra_bits=4 * sum(x.q.bit_length() for x in p.atoms(sp.Rational)))


def least_count(law: Facts, p: sp.Expr) -> int:
    """The quantile of a discrete law."""

    def reaches(count: int) -> bool:
        return _sign(lambda: excess(law, sp.Integer(count), p), p) >= 0

    below, above = -1, 0
    while not reaches(above):
        below, above = above, 2 * above + 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if reaches(middle) else (middle, above)
    return above


def bracket(law: TimeFacts, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Times below and above the quantile. They are the same time if p lies inside an atom."""
    start = law.support()[0]

    def sign_at(time: sp.Expr, without: int | None = None) -> int:
        def gap() -> arb:
            return excess(law, time, p) - (0 if without is None else law.atoms(time)[without][1])

        return _sign(gap, p)

    if sign_at(start) >= 0:
        return start, start
    mean = law.moment(1) - real_ball(start)
    span = sp.Integer(2) ** int(magnitude(mean)) if mean > 0 and mean.is_finite() else sp.S.One
    factor = 2
    while sign_at(start + span) <= 0:
        span, factor = span * factor, factor * (1 if mean.is_finite() else 2)
    places = [place for place, _ in law.atoms(start + span)]
    i = bisect.bisect_left(places, True, key=lambda place: compare(place, start) > 0 and sign_at(place) >= 0)
    if i < len(places) and sign_at(places[i], without=i) <= 0:
        return places[i], places[i]
    for kink in law.kinks():  # where the cdf is flat at p, the quantile is the start of the gap
        if compare(kink, start) > 0 and compare(kink, start + span) < 0 and sign_at(kink) == 0:
            return kink, kink
    high, low, factor = span, span / 2, 2
    while not excess(law, start + low, p) < 0:
        high = low if excess(law, start + low, p) > 0 else high
        low, factor = low / factor, factor * factor
        if factor > 2 ** (4 * ctx.prec):
            raise Unresolved("the quantile is too near the start of the support")
    return start + low, start + high


def between(law: TimeFacts, p: sp.Expr, low: arb, high: arb) -> arb:
    """The quantile, from exact times either side of it."""
    return refine_root(lambda x: excess(law, midpoint(x), p), low, high)


def polished(law: TimeFacts, p: sp.Expr, rough: arb) -> arb:
    """The quantile from a ball that holds it. Raises Unresolved if it may lie at an atom or a kink."""
    if (
        rough.rel_accuracy_bits() < 16
        or any(real_ball(x).overlaps(rough) for x in law.kinks())
        or any(real_ball(x).overlaps(rough) for x, _ in law.atoms(midpoint(rough.upper()))[-1:])
    ):
        raise Unresolved("the quantile may lie at an atom")
    with working_precision(ctx.prec - 20):  # `settle` leaves over 32 to spare, and a rule costs their cube
        return between(law, p, rough.lower(), rough.upper())
