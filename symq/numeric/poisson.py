"""Uniformisation, or randomisation: a quantity at time t is the Poisson mixture of its values after m steps.

A `depth` is the number of bits below 1 at which a series or a vector is cut. Whatever is cut goes into the radius.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from flint import acb, acb_poly, arb, arb_poly, ctx

from symq.numeric.balls import magnitude, power_of_two, widened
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
    """`enough_steps`, if that many fit in memory."""
    check_steps(int(mean.upper().fmpq().ceil()) + 1)
    check_steps(steps := enough_steps(mean, depth))
    return steps


def enough_steps(mean: arb, depth: int) -> int:
    """An M above the mean such that a Poisson count is at least M with a chance below about 2^−depth."""
    least = int(mean.upper().fmpq().ceil()) + 1
    if least > 2**40 or mean.is_zero():  # no limit allows the first, and floats could not judge it
        return least
    size, log_size = float(mean), float(mean.upper().log())

    def is_enough(steps: int) -> bool:
        tail = steps * log_size - size - math.lgamma(steps + 1) - math.log1p(-size / (steps + 1))
        return tail < -depth * math.log(2)

    low, high = least, least + depth + math.isqrt(2 * depth * least)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def poisson_tail(mean: arb, steps: int) -> arb:
    """A bound on the chance that a Poisson count is at least `steps`, which must exceed the mean."""
    return (-mean).exp() * mean**steps / arb.fac_ui(steps) / (1 - mean / (steps + 1))


def poisson_weights(mean: arb) -> Iterator[arb]:
    """The chances of 0, 1, 2, … steps."""
    return itertools.accumulate(itertools.count(1), lambda chance, steps: chance * mean / steps, initial=(-mean).exp())


class PoissonSeries:
    """x ↦ e^(−x) Σ uₘ xᵐ/m!, from the first uₘ. The others are at most scale·growthᵐ in size."""

    def __init__(self, values: Iterable[arb | acb], scale: arb | int = 1, growth: arb | int = 1) -> None:
        self._scale, self._growth, self._weight = scale, growth, arb(1)  # the weight is 1/terms!
        self.terms, coefficients = 0, []
        for value in values:
            coefficients.append(value * self._advance())
        self._series = (acb_poly if coefficients and isinstance(coefficients[-1], acb) else arb_poly)(coefficients)

    def _advance(self) -> arb:
        weight, self.terms = self._weight, self.terms + 1
        self._weight = weight / self.terms
        return weight

    def append(self, value: arb) -> None:
        self._series[self.terms - 1] = value * self._advance()

    def __call__(self, mean: arb) -> Any:
        known, rest = self.parts(mean)
        return widened(known, rest) * (-mean).exp()

    def parts(self, mean: arb) -> tuple[Any, arb]:
        """The sum of the known terms and a bound on the others, both without the factor e^(−x)."""
        return self._series(mean), self._rest(mean, self.terms) * self._weight

    def slope(self, mean: arb) -> Any:
        """The derivative."""
        rest = self._rest(mean, self.terms - 1) * self._growth * self._weight * self.terms
        return widened(self._series.derivative()(mean), rest) * (-mean).exp() - self(mean)

    def _rest(self, mean: arb, first: int) -> arb:
        """A bound on first!·Σ scale·(growth·x)ᵐ/m! over m ≥ first, by a geometric series."""
        reach = (mean * self._growth).abs_upper()
        if reach.is_zero():
            return arb(0 if first else self._scale)
        return self._scale * reach**first / (1 - reach / (first + 1)) if reach < first + 1 else arb.pos_inf()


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
