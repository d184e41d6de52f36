"""Integrals against a law, by the double exponential rule between its kinks. The error is estimated."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import compare
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.symbols import t
from symq.errors import ModelError, PrecisionError
from symq.inversion.delays import in_time_order
from symq.laws.facts import TimeFacts
from symq.numeric.balls import from_mpmath, magnitude, midpoint, power_of_two, to_mpmath, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.exact import exact, shown
from symq.numeric.kinds import Number, Scalar
from symq.numeric.precision import mpmath_precision, narrow_ball, settle, working_precision

Integrand = Callable[[sp.Expr], Any]  # a ball at an exact time

_LEVELS = 11  # halvings of the step
_FARTHEST = 8  # in the rule's own variable: within e^(−4000) of an end
_HIGHEST_DEGREE = 12  # of a polynomial whose roots are looked for
# A quantile at a round level may lie in the gap between two parts of a mixture, where it is slow to find.
_EDGE, _MIDDLE = sp.Rational(10, 997), sp.Rational(498, 997)
_LOGARITHM = sp.Dummy("logarithm")


def integral(function: Integrand, low: sp.Expr, high: sp.Expr, scale: arb) -> acb:
    """The function is smooth inside the interval. `scale` is the length on which it changes."""
    note_estimate("a numerical integral")
    width, tiny = scale if high is sp.oo else real_ball(high - low), power_of_two(-ctx.prec)

    def term(u: arb) -> acb:
        growth, slope = (arb.pi() * u.sinh()).exp(), arb.pi() * u.cosh() * width
        if high is sp.oo:
            return acb(function(low + midpoint(width * growth)) * slope * growth)
        near = midpoint(width / (1 + (growth if u > 0 else 1 / growth)))
        return acb(function(high - near if u > 0 else low + near) * slope * growth / (1 + growth) ** 2)

    def is_at_the_end(u: arb) -> bool:
        """A wide interval may have all its mass close to an end, behind terms that are negligible."""
        end, distance = high if u > 0 else low, width * (-arb.pi() * abs(u).sinh()).exp()
        return end is sp.oo or not distance > tiny.sqrt() * width.min(real_ball(end) if end != 0 else scale)

    terms, ends, cut = {0.0: term(arb(0))}, [], arb(0)
    for side in (-1, 1):
        for k in range(1, 4 * _FARTHEST + 1):
            last = terms[side * k / 4] = term(arb(side * k / 4))
            is_negligible = not abs(last).lower() > tiny * max(x.abs_upper() for x in terms.values())
            if k > 8 and is_negligible and is_at_the_end(arb(side * k / 4)):
                break
        else:  # it may diverge
            return acb("nan")
        ends.append(side * k)
        cut += abs(last)
    sums = [sum(terms.values(), start=acb(0)) / 4]
    size = sum(map(abs, terms.values()), start=arb(0)).mid()
    for level in range(1, _LEVELS):
        odd = range((ends[0] << level) + 1, ends[1] << level, 2)
        sums.append(sums[-1] / 2 + sum((term(arb(k) / (4 << level)) for k in odd), start=acb(0)) / (4 << level))
        if level > 1 and not abs(sums[-1].mid() - sums[-2].mid()) > 4096 * tiny * size + sums[-1].rad():
            return widened(sums[-1], abs(sums[-1].mid() - sums[-2].mid()) + cut)
    return widened(sums[-1], 4 * (abs(sums[-1] - sums[-2]) + abs(sums[-2] - sums[-3])) + cut)


def integral_over(law: TimeFacts, function: Integrand, low: sp.Expr, high: sp.Expr, *breaks: sp.Expr) -> acb:
    """Split at the law's kinks and atoms, and around its bulk and at its peaks so that none is missed."""
    marks = [landmark(law, level) for level in (_EDGE, _MIDDLE, 1 - _EDGE)]
    atoms = [place for place, _ in law.atoms(marks[-1] if high is sp.oo else high)]
    inner = (*law.support(), *law.kinks(), *law.peaks(), *atoms, *marks, *breaks)
    cuts = sorted({x for x in inner if compare(low, x) < 0 and compare(x, high) < 0}, key=in_time_order)
    scale = real_ball(marks[2] - marks[1] or marks[2] or sp.S.One).mid()
    pieces = itertools.pairwise([low, *cuts, high])
    return sum((integral(function, a, b, scale) for a, b in pieces if compare(a, b) < 0), start=acb(0))


def landmark(law: TimeFacts, level: sp.Expr = _MIDDLE) -> sp.Expr:
    """A quantile, by default one near the median, rounded to a short fraction."""
    value = narrow_ball(lambda: law.value("quantile", level), 16, "quantile")
    if value.is_zero():
        return sp.S.Zero
    unit = sp.Integer(2) ** (int(magnitude(value)) - 16)
    return sp.floor(midpoint(value) / unit) * unit


def expectation(
    law: TimeFacts, func: Any, lb: Number | None, ub: Number | None, conditional: bool = False, dps: int | None = None
) -> Scalar:
    """See `ContinuousLaw.expect`."""
    least, most = law.support()
    low = least if lb is None else exact(lb, "lb", infinite=True)
    high = most if ub is None else exact(ub, "ub", infinite=True)
    if lb is not None and ub is not None and compare(low, high) > 0:
        raise ModelError(f"lb must not be above ub, but is {shown(low)}")
    low, high = low if compare(low, least) > 0 else least, high if compare(high, most) < 0 else most
    function, breaks = _function_of_time(func)

    def mean_of(value: Integrand) -> arb:
        if compare(low, high) > 0 or low is sp.oo:
            return arb(0)
        last = (
            max([landmark(law, 1 - sp.Rational(1, 10**6)), *law.kinks()], key=in_time_order) if high is sp.oo else high
        )
        atoms = [(place, mass) for place, mass in law.atoms(last) if compare(place, least) >= 0]
        if high is sp.oo and len(law.atoms(2 * last)) > len(atoms):
            raise ModelError("expect: this law has atoms without end; give an upper bound ub")
        total = sum((value(place) * mass for place, mass in atoms if compare(place, low) >= 0), start=acb(0))
        if not law.is_discrete():
            total += integral_over(law, lambda x: value(x) * law.value("pdf", x), low, high, *breaks)
        if not total.is_finite() and ctx.prec > 128:
            raise PrecisionError("expect: the integral does not settle, and may be infinite; give an upper bound ub")
        return total.real

    def compute() -> arb:
        if not conditional:
            return mean_of(function)
        if (chance := mean_of(lambda _: acb(1))).is_zero():
            raise ModelError("expect: the law has no mass between lb and ub to condition on")
        return mean_of(function) / chance

    return settle(compute, dps, "expect")


def breaks_of(expression: sp.Expr) -> list[sp.Expr]:
    """The times at which an expression in t changes from one formula to another, where a linear condition says so."""
    gaps = [x.lhs - x.rhs for x in expression.atoms(sp.core.relational.Relational)]
    gaps += [x.args[0] for x in expression.atoms(sp.Abs, sp.Heaviside, sp.sign)]
    gaps += [a - b for x in expression.atoms(sp.Max, sp.Min) for a, b in itertools.combinations(x.args, 2)]
    return [-gap.subs(t, 0) / gap.diff(t) for gap in gaps if gap.has(t) and not gap.diff(t).has(t)]


def turns_of(expression: sp.Expr) -> list[sp.Expr]:
    """The times near which an expression in t may have a narrow peak or step, which a rule could pass over.

    They are where an inner polynomial in t or log t turns or nearly vanishes, and where a product turns.
    """
    inner = {part for x in expression.atoms(sp.Function) for part in x.args if isinstance(part, sp.Expr)}
    inner |= {x.base for x in expression.atoms(sp.Pow)} | {x.exp for x in expression.atoms(sp.Pow)}
    slopes = (sp.Add(*(x.diff(t) / x for x in product.args)) for product in expression.atoms(sp.Mul))
    found: set[float] = set()
    for part in (*inner, *(x.diff(t) for x in inner), *slopes):
        top = sp.numer(sp.together(part)).xreplace({sp.log(t): _LOGARITHM})
        if len(top.free_symbols) == 1 and (polynomial := top.as_poly(*top.free_symbols)) is not None:
            found.update(_near_zeros(polynomial))
    return [sp.Rational(x) for x in sorted(found)]


def _near_zeros(polynomial: sp.Poly) -> Iterator[float]:
    if polynomial.gen not in (t, _LOGARITHM) or not 0 < polynomial.degree() <= _HIGHEST_DEGREE:
        return
    import numpy as np

    with working_precision(64):
        coefficients = [complex(ball(x)) for x in polynomial.all_coeffs()]
    with np.errstate(all="ignore"):
        roots = np.roots(coefficients).real if np.isfinite(coefficients).all() else np.zeros(0)
        times = roots if polynomial.gen == t else np.exp(roots)
    yield from (float(f"{x:.12g}") for x in times if 0 < x < math.inf)


def _function_of_time(func: Any) -> tuple[Integrand, list[sp.Expr]]:
    given = t if func is None else func
    if callable(given) and not isinstance(given, sp.Expr):
        try:
            given = given(t)
        except (TypeError, AttributeError, ValueError):  # it needs a number
            return lambda time: _called(func, time), []
    expression = exact(given, "func")
    require_numbers(parameters_of(expression) - {t}, "func")
    return lambda time: ball(expression, {t: time}), [*breaks_of(expression), *turns_of(expression)]


def _called(func: Callable[[Any], Any], time: sp.Expr) -> acb:
    """A function that answers with a float has only a float's digits."""
    note_estimate("the values of a Python function")
    with mpmath_precision():
        value = func(to_mpmath(real_ball(time)))
    if isinstance(value, int):
        return acb(int(value))
    found, bits = (from_mpmath(value), ctx.prec - 8) if hasattr(value, "_mpf_") else (acb(float(value)), 50)
    return widened(found, abs(found) * power_of_two(-bits))
