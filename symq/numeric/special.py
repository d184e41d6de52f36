"""Special functions at arguments where FLINT's own enclosures stay wide at any affordable precision."""

from __future__ import annotations

import itertools

from flint import acb, arb, ctx

from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit

_LARGE_SHAPE = 64


def gamma_tails(shape: arb, point: arb) -> tuple[arb, arb]:
    """The regularised incomplete gamma functions P and Q = 1 − P, each to its own relative accuracy."""
    if not (shape > _LARGE_SHAPE and point > 0):
        return point.gamma_lower(shape, regularized=1), point.gamma_upper(shape, regularized=1)
    density = (shape * point.log() - point - shape.lgamma()).exp()
    is_lower = not point > shape + 1
    # The smaller tail is a series of falling terms, of which about √(shape·bits) count.
    total, term = arb(0), 1 / (shape if is_lower else point)
    for k in itertools.count(1):
        check_limit("terms", k, f"an incomplete gamma function of over {k - 1} terms")
        total += term
        ratio = point / (shape + k) if is_lower else (shape - k) / point
        if not (is_lower or shape - k > 1):  # the series would diverge, but what is left has a small shape
            total += term * ratio * point * point.exp() * point.expint(1 - (shape - k))
            break
        term *= ratio
        if ratio < 1 and not (rest := term / (1 - ratio)).lower() > total.upper() * power_of_two(-ctx.prec):
            total = widened(total, rest)
            break
    smaller = density * total
    return (smaller, 1 - smaller) if is_lower else (1 - smaller, smaller)


def incomplete_gamma(shape: acb, point: acb, *, upper: bool) -> acb:
    """γ(shape, point), or with `upper` Γ(shape, point). The point may be a power series."""
    if isinstance(point, acb) and shape.imag.is_zero() and point.imag.is_zero() and shape.real > _LARGE_SHAPE:
        return acb(gamma_tails(shape.real, point.real)[upper]) * shape.gamma()
    return point.gamma_upper(shape) if upper else point.gamma_lower(shape)
