"""Roots with proof: all those of a polynomial, or the one of a real function in an interval."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from flint import acb, acb_poly, arb, ctx, fmpq_poly

from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.precision import Unresolved, working_precision

Clusters = list[tuple[acb, int]]  # each ball holds that many roots, counted with multiplicity


class NoSignChange(Unresolved):
    """No two points of the interval were found at which the function has opposite signs."""


def polynomial_roots(polynomial: fmpq_poly | acb_poly) -> Clusters:
    """Disjoint balls that hold all the roots.

    With rational coefficients the counts are the exact multiplicities. With ball coefficients, roots that the working
    precision cannot tell apart share a ball.
    """
    if isinstance(polynomial, fmpq_poly):
        return [(root, int(count)) for root, count in polynomial.complex_roots()] if polynomial.degree() > 0 else []
    coefficients = polynomial.coeffs()
    if not all(c.is_finite() for c in coefficients) or not coefficients or coefficients[-1].contains(0):
        raise Unresolved("the degree of a polynomial is undecided")
    zeros = next(i for i, c in enumerate(coefficients) if not c.is_zero())
    coefficients = coefficients[zeros:]
    found: Clusters = [(acb(0), zeros)] if zeros else []
    if len(coefficients) == 2:
        found.append((-coefficients[0] / coefficients[1], 1))
    elif len(coefficients) > 2:
        found += _inclusion_discs(acb_poly(coefficients))
    return merge_clusters(found)


def least_roots(clusters: Clusters, count: int) -> list[acb]:
    """The roots of least modulus. A multiple root may lie across the divide; any other tie is a branch cut."""
    ordered = sorted((x for x, times in clusters for _ in range(times)), key=lambda x: abs(x).mid())
    inner, outer = ordered[:count], ordered[count:]
    if len(inner) < count or not all(x is y or abs(x) < abs(y) for x in inner for y in outer):
        raise Unresolved("the roots of least modulus are not apart from the others, as on a branch cut")
    return inner


def merge_clusters(clusters: Iterable[tuple[acb, int]]) -> Clusters:
    """Join balls that overlap, adding their counts."""
    merged: Clusters = []
    for ball, count in clusters:
        while (hit := next((i for i, (other, _) in enumerate(merged) if other.overlaps(ball)), None)) is not None:
            other, more = merged.pop(hit)
            ball = ball if ball.is_exact() and ball == other else ball.union(other)
            count += more
        merged.append((ball, count))
    return merged


def _inclusion_discs(polynomial: acb_poly) -> Clusters:
    """Gershgorin discs about approximate roots zᵢ, of radius n·|p(zᵢ)| / |pₙ·∏(zᵢ − zⱼ)|.

    A connected group of m discs holds exactly m roots of every polynomial within the coefficients' balls.
    """
    degree = polynomial.degree()
    centres = _approximate_roots(polynomial)
    discs = []
    for i, centre in enumerate(centres):
        spread = polynomial[degree]
        for j, other in enumerate(centres):
            if j != i:
                spread *= centre - other
        disc = widened(centre, degree * polynomial(centre) / spread)
        if not disc.is_finite():
            raise Unresolved("the roots of a polynomial could not be enclosed")
        discs.append((disc, 1))
    return discs


def _approximate_roots(polynomial: acb_poly) -> list[acb]:
    bits = ctx.prec
    middles = [c.mid() for c in polynomial.coeffs()]
    if middles[0].is_zero():
        middles[0] = acb(polynomial[0].rad())
    with working_precision(bits + 16):
        # The nudge splits exactly repeated roots, which FLINT's iteration cannot isolate.
        middles[0] = (middles[0] * (1 + power_of_two(-bits))).mid()
        nudged = acb_poly(middles)
        smallest = -magnitude(acb_poly(middles[::-1]).root_bound())
        try:
            roots = nudged.roots(tol=power_of_two(int(min(smallest, 0)) - bits), maxprec=16 * bits + 4096)
        except ValueError as failure:
            raise Unresolved("the roots of a polynomial could not be isolated") from failure
    return [root.mid() for root in roots]


def real_root(function: Callable[[arb], arb], low: arb, high: arb) -> arb:
    """A ball that holds a sign change of the function in the open interval (low, high).

    `high` may be infinite. The ends themselves are not evaluated, so they may be poles or other roots.
    """
    return refine_root(function, *_bracket(function, low, high))


def refine_root(function: Callable[[arb], arb], left: arb, right: arb) -> arb:
    """Narrow a bracket, at whose exact ends the function has opposite signs, by safeguarded secant steps."""
    older, newer = (left, function(left)), (right, function(right))
    if not (older[1] * newer[1] < 0):
        raise NoSignChange("the function does not change sign across the bracket")
    rising = bool(older[1] < 0)
    steps = [arb("inf"), arb("inf")]
    for _ in range(4 * ctx.prec + 200):
        slope = (newer[1].mid() - older[1].mid()) / (newer[0] - older[0])
        x = (newer[0] - newer[1].mid() / slope).mid()
        if abs(x - newer[0]) <= abs(x) * power_of_two(4 - ctx.prec):
            break
        if not (left < x < right and 2 * abs(x - newer[0]) < steps[-2]):
            x = ((left * right).sqrt() if left > 0 and right > 4 * left else (left + right) / 2).mid()
            if not left < x < right:
                break
        steps.append(abs(x - newer[0]).mid())
        older, newer = newer, (x, function(x))
        if not (newer[1] > 0 or newer[1] < 0):
            break
        left, right = (x, right) if bool(newer[1] < 0) == rising else (left, x)
    x, value = newer
    # Close the bracket around the last iterate, starting from the width that the function's own error implies.
    width = max(abs(x) * power_of_two(6 - ctx.prec), (right - left) * power_of_two(-2 * ctx.prec)).mid()
    if (implied := 4 * (value / slope).abs_upper()).is_finite() and implied > width:
        width = implied.mid()
    while True:
        below, above = max(left, (x - width).mid()), min(right, (x + width).mid())
        sign = 1 if rising else -1
        if (below == left or sign * function(below) < 0) and (above == right or sign * function(above) > 0):
            return below.union(above)
        width *= 256


def _bracket(function: Callable[[arb], arb], low: arb, high: arb) -> tuple[arb, arb]:
    seen: list[tuple[arb, bool]] = []
    for x in _towards_both_ends(low, high):
        if not low < x < high:
            continue
        value = function(x)
        if value > 0 or value < 0:
            positive = bool(value > 0)
            opposite = [point for point, sign in seen if sign != positive]
            if opposite:
                nearest = min(opposite, key=lambda point: abs(point - x).mid())
                return min(nearest, x), max(nearest, x)
            seen.append((x, positive))
    raise NoSignChange("no root was found in the interval")


def _towards_both_ends(low: arb, high: arb) -> Iterator[arb]:
    depth = 1
    while depth < 2 * ctx.prec:
        near = power_of_two(-depth)
        if high.is_finite():
            yield (low + (high - low) * near).mid()
            yield (high - (high - low) * near).mid()
        else:
            yield (low + near).mid()
            yield (low + 1 / near).mid()
        depth += 1 + depth // 3
