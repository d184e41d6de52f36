"""Randomisation: a quantity at time t is the Poisson mixture of its values after m steps.

A `depth` is the number of bits below 1 at which a series or a vector is cut. Whatever is cut goes into the radius.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from flint import acb, acb_poly, arb, arb_poly, ctx

from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.exact import shown
from symq.numeric.limits import check_limit

Point = TypeVar("Point")

_SEQUENCES = 4  # of that length are in memory at once
_DEEPEST = 16  # times the working precision, after which the caller decides whether to go on


def check_steps(steps: int) -> None:
    check_limit(
        "terms", _SEQUENCES * steps, f"a Poisson mixture of {_SEQUENCES} sequences of at least {shown(steps)} terms"
    )


def steps_for(mean: arb, depth: int) -> int:
    """An M above the mean such that a Poisson count is at least M with a chance below about 2^−depth."""
    check_steps(least := int(mean.upper().fmpq().ceil()) + 1)
    size, log_size = float(mean), float(mean.upper().log())

    def is_enough(steps: int) -> bool:
        tail = steps * log_size - size - math.lgamma(steps + 1) - math.log1p(-size / (steps + 1))
        return tail < -depth * math.log(2)

    low, high = least, least + depth + math.isqrt(2 * depth * least)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    check_steps(high)
    return high


def poisson_tail(mean: arb, steps: int) -> arb:
    """A bound on the chance that a Poisson count is at least `steps`, which must exceed the mean."""
    return (-mean).exp() * mean**steps / arb.fac_ui(steps) / (1 - mean / (steps + 1))


class Mixture:
    """x ↦ e^(−x) Σ uₘ xᵐ/m! for x up to `reach`, from the first uₘ. The others are at most scale·growthᵐ in size."""

    def __init__(self, values: Sequence[Any], reach: arb, scale: arb | int = 1, growth: arb | int = 1) -> None:
        self.reach = reach
        coefficients, weight = [], arb(1)
        for step, value in enumerate(values, 1):
            coefficients.append(value * weight)
            weight /= step
        # The terms left out fall faster than a geometric series, so one more coefficient holds them all.
        rest = arb(0, (scale * weight * arb(growth) ** len(values) / (1 - reach * growth / (len(values) + 1))).upper())
        is_complex = isinstance(values[-1], acb)
        self._series = acb_poly([*coefficients, acb(rest, rest)]) if is_complex else arb_poly([*coefficients, rest])

    def __call__(self, mean: arb) -> Any:
        return self._series(mean) * (-mean).exp()


def first_depth() -> int:
    return int(ctx.prec) + 16


def deepened(compute: Callable[[list[Point], int], Sequence[arb]], points: Sequence[Point]) -> list[arb]:
    """The values at the points, cut deeper until the cut is small beside each value, or beside its rounding error.

    So a probability of 1e-200 takes more terms, and more digits only where its terms cancel.
    """
    values = [arb("nan")] * len(points)
    pending, depth, deepest = list(range(len(points))), first_depth(), _DEEPEST * ctx.prec
    while pending:
        for i, value in zip(pending, compute([points[i] for i in pending], depth), strict=True):
            values[i] = value
        cut = power_of_two(8 - depth)
        pending = [i for i in pending if values[i].rel_accuracy_bits() < ctx.prec - 32 and values[i].rad() < cut]
        if depth >= deepest:
            break
        middles = (values[i].mid() for i in pending)
        wanted = (first_depth() - int(magnitude(middle)) if middle > 0 else 2 * depth for middle in middles)
        # Few distinct depths, so that neighbouring points share cached work.
        depth = min(deepest, -(-max([depth * 5 // 4, *wanted]) // 128) * 128)
    return values
