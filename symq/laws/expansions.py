"""The Taylor series of a transform that is not rational, and how far left it stays analytic."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy as sp
from flint import acb, acb_series, arb, ctx

from symq.algebra.evaluate import ball, series_coefficients
from symq.algebra.jets import Jet
from symq.algebra.symbols import s
from symq.numeric.balls import power_of_two, widened
from symq.numeric.precision import Unresolved, series_length, working_precision


def by_flint(transform: sp.Expr, point: acb, terms: int) -> Jet | None:
    """The series of an expression in s, unless one of its functions has none in FLINT."""
    try:
        with series_length(terms):
            return Jet(
                series_coefficients(ball(transform, {s: point if terms == 1 else acb_series([point, 1])}), terms)
            )
    except (ValueError, TypeError, AttributeError, ZeroDivisionError):
        return None


def by_cauchy(transform: Callable[[acb], acb], point: acb, terms: int, edge: arb | None = None) -> Jet:
    """Cauchy's formula. Right of `edge`, by default 0, the transform is at most its value there."""
    margin, most = (point.real, arb(1)) if edge is None else (point.real - edge, abs(transform(acb(edge))))
    if not margin > 0:
        raise Unresolved("the transform's derivatives are known only in the right half-plane")
    reach, count = margin.lower(), terms + ctx.prec // 8 + 1
    with working_precision(ctx.prec + 64 * (terms // 8 + 1)):
        radius = reach / 256
        values = [transform(point + radius * (acb(2 * k) / count).exp_pi_i()) for k in range(count)]
        sums = acb.dft(values)[:terms]
        return Jet(
            widened(x / count / radius**k, most * power_of_two(1 - 8 * count) / reach**k) for k, x in enumerate(sums)
        )


def rightmost(singularities: Iterable[acb]) -> arb:
    """An exact bound, at most 0, on their real parts."""
    return min(arb(0), max((point.real.upper() for point in singularities), default=arb.neg_inf()))
