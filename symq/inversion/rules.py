"""The numerical inversion rules. Each aims at an absolute error of 2^(−bits), and gives no estimate of its own.

The transform must be analytic for Re s > 0. `harmonics` is how many half periods of its fastest oscillation fit into
the time; the two rules of our own sum that many terms before they start to accelerate.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import mpmath
from flint import acb, arb, ctx, fmpq

from symq.errors import PrecisionError
from symq.numeric.balls import BITS_PER_DIGIT, from_mpmath, to_mpmath
from symq.numeric.limits import check_limit, limit
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress

Transform = Callable[[acb], acb]
Rule = Callable[[Transform, arb, int, int], arb]


@functools.lru_cache(maxsize=16)
def _cohen_weights(bits: int) -> list[fmpq]:
    """Cohen, Rodriguez Villegas and Zagier's acceleration: tail sums of a Chebyshev polynomial's coefficients."""
    count = int(0.72 * bits) + 8
    coefficients = [1]
    for k in range(count):
        coefficients.append(coefficients[-1] * 2 * (count + k) * (count - k) // ((2 * k + 1) * (k + 1)))
    return _tail_shares(coefficients)


@functools.lru_cache(maxsize=16)
def _euler_weights(bits: int) -> list[fmpq]:
    """Euler's binomial averaging of partial sums, as Hosono applied it."""
    count = int(0.55 * bits) + 8
    return _tail_shares([0] * count + [math.comb(count, k) for k in range(count + 1)])


def _tail_shares(masses: list[int]) -> list[fmpq]:
    total = remaining = sum(masses)
    return [fmpq(remaining := remaining - mass, total) for mass in masses[:-1]]


def _fourier_series(
    weights_for: Callable[[int], list[fmpq]], transform: Transform, time: arb, bits: int, harmonics: int
) -> arb:
    """The trapezoidal rule on the line Re s = γ/2t, whose error is about e^(−γ)·f(3t). Its terms alternate."""
    check_limit("terms", harmonics, f"an inversion over {harmonics} half periods")
    weights = [fmpq(1, 2), *[fmpq(1)] * harmonics, *weights_for(bits)]
    half_gamma = arb(math.ceil(bits * math.log(2) / 2))
    real, spacing, total = half_gamma / time, arb.pi() / time, arb(0)
    for k, weight in enumerate(progress(weights, "inverting")):
        term = transform(acb(real, k * spacing)).real * weight
        total += -term if k % 2 else term
    return total * half_gamma.exp() / time


def _from_mpmath(method: str, digits_a_node: float, transform: Transform, time: arb, bits: int, harmonics: int) -> arb:
    context = _private_context()
    nodes = int(bits / BITS_PER_DIGIT / digits_a_node) + 8 + harmonics
    if nodes > limit("order"):
        raise PrecisionError(f"the {method} method would need over {limit('order')} nodes; leave method out")

    def function(point: Any) -> Any:
        with working_precision(context.prec + 32):
            value = context.convert(to_mpmath(transform(from_mpmath(point))))
        return value.real if method == "stehfest" else value

    context.prec = ctx.prec
    try:
        value = context.invertlaplace(function, context.convert(to_mpmath(time)), method=method, degree=nodes)
    except ZeroDivisionError:  # de Hoog's continued fraction breaks down on a zero term
        return arb("nan")
    return from_mpmath(value).real


@functools.cache
def _private_context() -> Any:
    """mpmath's rules set their context's precision. This one is used only under the precision lock."""
    return mpmath.MPContext()


RULES: dict[str, Rule] = {
    "talbot": functools.partial(_from_mpmath, "talbot", 0.5),
    "euler": functools.partial(_fourier_series, _euler_weights),
    "hosono": functools.partial(_fourier_series, _euler_weights),
    "dehoog": functools.partial(_from_mpmath, "dehoog", 0.6),
    "cohen": functools.partial(_fourier_series, _cohen_weights),
    "stehfest": functools.partial(_from_mpmath, "stehfest", 0.35),
}
