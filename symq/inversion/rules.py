"""The numerical inversion rules. Each aims at an absolute error of 2^(−bits), and gives no estimate of its own.

The transform must be analytic for Re s > 0. `harmonics` is how many half periods of its fastest oscillation fit into
the time; the two rules of our own sum that many terms before they start to accelerate. `stretch` lengthens their
acceleration, which a kink near the time calls for.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import mpmath
from flint import acb, arb, ctx

from symq.errors import PrecisionError
from symq.numeric.balls import BITS_PER_DIGIT, from_mpmath, to_mpmath
from symq.numeric.limits import check_limit, limit
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress

Transform = Callable[[acb], acb]
Masses = Callable[[int], Iterator[arb]]
Rule = Callable[[Transform, arb, int, int, int], arb]


def _cohen_masses(bits: int) -> Iterator[arb]:
    """Cohen, Rodriguez Villegas and Zagier's acceleration: the coefficients of a shifted Chebyshev polynomial."""
    count, mass = int(0.72 * bits) + 8, arb(1)
    for k in range(count + 1):
        yield mass
        mass = mass * (2 * (count + k) * (count - k)) / ((2 * k + 1) * (k + 1))


def _euler_masses(bits: int) -> Iterator[arb]:
    """Euler's binomial averaging of partial sums, as Hosono applied it."""
    count = int(0.55 * bits) + 8
    return itertools.chain([arb(0)] * count, (arb.bin_uiui(count, k) for k in range(count + 1)))


@functools.lru_cache(maxsize=32)
def _weights(masses: Masses, bits: int, precision: int) -> list[arb]:
    """Averaging partial sums with these masses weighs each term by the share of the mass that lies after it."""
    with working_precision(precision):
        *later, total = itertools.accumulate(reversed(list(masses(bits))))
        return [mass / total for mass in reversed(later)]


def _fourier_series(masses: Masses, transform: Transform, time: arb, bits: int, harmonics: int, stretch: int) -> arb:
    return _on_a_line(transform, time, bits, harmonics, _weights(masses, bits * stretch, ctx.prec))


def windowed(gap: float, transform: Transform, time: arb, bits: int, harmonics: int, stretch: int) -> arb:
    """The terms fade along a Gaussian's tail, so slowly that only times within `gap`·time of this one count."""
    reach = math.sqrt(bits * stretch * math.log(2))
    width = 2 * reach / (math.pi * gap)
    half = math.ceil(reach * width)
    check_limit("terms", 2 * half, f"an inversion of {2 * half} terms beside a kink")
    fading = [(arb(k) / width).erfc() / 2 for k in range(-half, half)]
    return _on_a_line(transform, time, bits, harmonics, fading)


def _on_a_line(transform: Transform, time: arb, bits: int, harmonics: int, fading: list[arb]) -> arb:
    """The trapezoidal rule on the line Re s = γ/2t, whose error is about e^(−γ)·f(3t). Its terms alternate."""
    check_limit("terms", 8 * harmonics, f"an inversion over {harmonics} half periods, each of which takes 8 terms,")
    weights = [arb(0.5), *[arb(1)] * harmonics, *fading]
    half_gamma = arb(math.ceil(bits * math.log(2) / 2))
    real, spacing, total = half_gamma / time, arb.pi() / time, arb(0)
    for k, weight in enumerate(progress(weights, "inverting")):
        term = transform(acb(real, k * spacing)).real * weight
        total += -term if k % 2 else term
    return total * half_gamma.exp() / time


def _from_mpmath(
    method: str, digits_a_node: float, transform: Transform, time: arb, bits: int, harmonics: int, stretch: int
) -> arb:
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


STRETCHING = ("euler", "hosono", "cohen")
RULES: dict[str, Rule] = {
    "talbot": functools.partial(_from_mpmath, "talbot", 0.5),
    "euler": functools.partial(_fourier_series, _euler_masses),
    "hosono": functools.partial(_fourier_series, _euler_masses),
    "dehoog": functools.partial(_from_mpmath, "dehoog", 0.6),
    "cohen": functools.partial(_fourier_series, _cohen_masses),
    "stehfest": functools.partial(_from_mpmath, "stehfest", 0.35),
}
