"""The roots in the right half-plane of an analytic function, when Rouché's theorem says how many there are.

An iteration finds them. Each is then enclosed in a disc that provably holds it, so once the discs are disjoint,
lie in the open half-plane and hold the known number of roots, none is missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from flint import acb, arb, ctx

from symq.numeric.balls import power_of_two, widened
from symq.numeric.precision import Unresolved
from symq.numeric.progress import progress
from symq.numeric.roots import Clusters, merge_clusters

Expansion = Callable[[acb, int], Sequence[acb]]  # the first Taylor coefficients, at every point of a ball

_NEAR, _FIRST_SWEEPS = 0.02, 40  # the relative step, or the count of sweeps, after which derivatives are used


def right_roots(function: Expansion, centres: Clusters, *, origin: bool = False) -> Clusters:
    """The roots with Re y > 0 of ∏(y − centre)^count − g(y), which has as many as the product has.

    With `origin`, one of that number is y = 0, which is left out. Roots that cannot be told apart share a ball.
    """
    points = _starting_points(function, centres)
    if origin:
        points.remove(min(points, key=lambda point: abs(point).mid()))
    if not points:
        return []
    _iterate(function, points, [acb(0)] * origin)
    groups = merge_clusters((_neighbourhood(function, points, i), 1) for i in range(len(points)))
    found = [(_enclosure(function, ball.mid(), count), count) for ball, count in groups]
    if len(merge_clusters(found)) < len(found) or not all(ball.real > 0 for ball, _ in found):
        raise Unresolved("the roots could not be separated from one another and from the imaginary axis")
    return found


def _starting_points(function: Expansion, centres: Clusters) -> list[acb]:
    """A ring about each centre, where the roots would be if g were constant."""
    points = []
    for i, (centre, count) in enumerate(centres):
        others = math.prod(((centre - x) ** k for j, (x, k) in enumerate(centres) if j != i), start=acb(1))
        power = -function(centre, 1)[0] / others
        radius = power.abs_upper().root(count) if power.is_finite() else centre.real
        radius = min(max(radius.mid(), (centre.real * power_of_two(8 - ctx.prec)).mid()), (centre.real * 0.9).mid())
        # The twist takes the points off the real axis, which the iteration could never leave.
        angle = (power.mid().arg().mid() if power.is_finite() else 0) + 0.1 + (ctx.prec // 64 % 7) / 10
        points += [(centre + radius * acb(0, (angle + 2 * math.pi * k) / count).exp()).mid() for k in range(count)]
    return points


def _iterate(function: Expansion, points: list[acb], known: list[acb]) -> None:
    """Weierstrass's steps come first. They know nothing of the roots on the left, which could draw Aberth's away."""
    moving, is_near = list(range(len(points))), False
    for sweep in progress(iter(range(300 + min(ctx.prec, 2000))), "finding roots"):
        largest = 0.0
        for i in list(moving):
            point = points[i]
            value, *slope = function(point, 1 + is_near)
            if value.is_finite() and value.contains(0):
                moving.remove(i)
                continue
            gaps = [point - other for other in (*known, *points[:i], *points[i + 1 :])]
            if is_near:
                step = (1 / (slope[0].mid() / value.mid() - sum(1 / gap for gap in gaps))).mid()
            else:
                step = (value / math.prod(gaps)).mid()
            if not (step.is_finite() and value.is_finite()):
                raise Unresolved("two roots could not be told apart")
            if abs(step) > abs(point):
                step *= abs(point) / abs(step)
            moved = point - step
            points[i] = acb(max(moved.real.mid(), (point.real / 4).mid()), moved.imag).mid()
            largest = max(largest, float(abs(step) / abs(point)))
            if is_near and abs(step) < abs(point) * power_of_two(4 - ctx.prec):
                moving.remove(i)
        if not moving:
            return
        is_near = is_near or largest < _NEAR or sweep > _FIRST_SWEEPS


def _neighbourhood(function: Expansion, points: Sequence[acb], which: int) -> acb:
    """A ball that reaches the other points of a cluster."""
    point = points[which]
    value, slope = function(point, 2)
    radius = 2 * len(points) * abs(value / slope)
    if not radius.is_finite():
        radius = 2 * min((abs(point - x).mid() for j, x in enumerate(points) if j != which), default=arb(0))
    return widened(point, radius)


def _enclosure(function: Expansion, centre: acb, count: int) -> acb:
    """Rouché's theorem on a circle, where the Taylor remainder of order `count` outweighs the terms before it."""
    *lower, leading = function(centre, count + 1)
    ratios = [(abs(term) / abs(leading)).upper() for term in lower]
    if all(ratio.is_finite() for ratio in ratios):
        reach = max(ratio.root(count - k).upper() if ratio > 0 else ratio for k, ratio in enumerate(ratios))
        radius = (3 * reach + abs(centre) * power_of_two(-ctx.prec)).upper()
        box = widened(centre, radius)
        remainder = function(box, count + 1)[count].abs_lower() * radius**count
        if sum(abs(term) * radius**k for k, term in enumerate(lower)) < remainder:
            return box
    raise Unresolved("a root could not be enclosed")
