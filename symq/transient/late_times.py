"""The law of the length at a late time, from its transform. The cost grows only as the root of the time.

At an exponential time the queue from i holds H + max(0, i − D) tasks. Here H is the greatest height of the free walk
and D its greatest depth, and by the Wiener–Hopf factorisation they may be taken as independent. The tail of each is a
sum of powers of the kernel's roots, so a far level costs no more than a near one. Later still, a stable queue is
provably so near its limit that the stationary law gives every digit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import ball, real_ball
from symq.algebra.parametric import derived, per_precision
from symq.algebra.rates import Rates
from symq.inversion.arc import LATEST, Arc
from symq.numeric.balls import power_of_two, widened
from symq.numeric.poisson import enough_steps
from symq.numeric.precision import Unresolved
from symq.numeric.roots import least_roots
from symq.transient.descent import Descent
from symq.transient.walk import Walk

Powers = list[tuple[acb, acb]]  # (C, r), where a tail P(X ≥ n) is Σ C·rⁿ for n ≥ 1

_FEW_STEPS = 400  # expected, up to which stepping the chain is always quick
_MANY_COUNTS = 50_000  # and up to which binomial coefficients are, where they count the paths


class LateTimes:
    """The queue from one start."""

    def __init__(self, walk: Walk, start: int) -> None:
        self._walk, self._start = walk, start

    def probabilities(
        self, query: str, levels: Sequence[int], times: Sequence[sp.Expr], depth: int
    ) -> list[list[arb]] | None:
        """For each time the "pmf", "cdf" or "sf" at each level, or None where stepping the chain is quicker."""

        def means() -> list[arb]:
            return [self._clock() * real_ball(time) for time in times]

        latest = max(mean.upper() for mean in means())
        if not latest > _FEW_STEPS or not (self._walk.rises and self._walk.falls):
            return None
        distance = self._from_equilibrium(min(real_ball(time).lower() for time in times))
        if distance < power_of_two(-depth):
            return [[widened(self._stationary(query, level), distance) for level in levels]] * len(times)
        if not latest < LATEST or (self._walk.is_lattice and latest < _MANY_COUNTS):
            return None
        arc = Arc(means(), depth)
        if self._inverting(arc, len(levels), len(times), depth) > self._stepping(latest, depth):
            return None
        try:
            return arc.probabilities(lambda x: self._transforms(query, levels, x), means)
        except Unresolved:  # roots that no precision tells apart
            return None

    def _from_equilibrium(self, time: arb) -> arb:
        """A bound on how far any probability is from its limit, from this time on.

        Looking back from the time, the queue differs from a stationary one only if no catastrophe came, and the free
        walk has not fallen by the start or will yet rise above 0. Chernoff's bound with any y ≥ 1 covers both.
        """
        up, down = self._walk.up.map(real_ball), self._walk.down.map(real_ball)
        bound = arb(1)
        for y in (1 + arb(2) ** (arb(k) / 4) for k in range(-60, 24)):
            growth = up(y) - up.total + down(1 / y) - down.total
            if growth < 0 and all(y * ratio < 1 for _, ratio in up.tails):
                bound = min(bound, ((y**self._start + 1) * (growth * time).exp()).upper())
        return bound * (-real_ball(self._walk.catastrophe) * time).exp()

    def _stationary(self, query: str, level: int) -> arb:
        height, (units, rest) = self._height().depth(), divmod(level, self._walk.period)
        if query == "pmf":
            return arb(0) if rest else height.coefficient(units)
        return height.tails().coefficient(units) if query == "sf" else 1 - height.tails().coefficient(units)

    @derived
    def _height(self) -> Descent:
        return Descent(self._walk.mirrored(), "rho", escapes=True)

    def _inverting(self, arc: Arc, levels: int, times: int, depth: int) -> float:
        """About the microseconds that it takes."""
        degree = self._descent().count + len(self._descent().walk.up.head) + len(self._walk.up.tails)
        return arc.nodes * (degree**2 * (20 + 3 * levels) + 200 + times * (5 + levels)) * (0.5 + depth / 400)

    def _stepping(self, mean: arb, depth: int) -> float:
        """The same for `stepping.rows`. The law spreads as the root of the steps, and further if it drifts up."""
        steps, sides = enough_steps(mean, depth), (self._walk.up, self._walk.down)
        sizes = sum(len(rates.head) + depth * len(rates.tails) for rates in sides)
        drift = float(real_ball(sp.S(sides[0].tasks - sides[1].tasks)) / self._clock())
        spread = math.sqrt(steps * depth) + max(0.0, drift) * steps / 2
        return steps * (20 + (self._start + min(spread, depth / max(-drift, 1e-9))) * min(sizes, 12) / 12)

    @derived
    def _descent(self) -> Descent:
        return Descent(self._walk, "sigma")

    @per_precision
    def _clock(self) -> arb:
        return real_ball(self._walk.clock)

    def _transforms(self, query: str, levels: Sequence[int], x: acb) -> list[acb]:
        """x·Λ times the Laplace transform at s = Λ(x − 1). A catastrophe starts the queue again from 0."""
        descent, gamma, s = self._descent(), ball(self._walk.catastrophe), self._clock() * (x - 1)
        clusters = descent.roots_at(s)
        inner = least_roots(clusters, descent.count)
        outer = [1 / root for root, times in clusters for _ in range(times) if not any(root is r for r in inner)]
        depth, height = _powers(inner, descent.walk.down), _powers(outer, descent.walk.up)

        def beyond(level: int) -> acb:
            if level < 0:
                return acb(1)
            undisturbed = self._beyond(self._start, level, depth, height)
            restarted = gamma * self._beyond(0, level, depth, height) if self._walk.resets else 0
            return (s * undisturbed + restarted) / (s + gamma)

        tails = {level: beyond(level) for level in {*levels, *(level - 1 for level in levels if query == "pmf")}}
        minuends = [tails[level - 1] if query == "pmf" else acb(1) for level in levels]
        chances = [tails[j] if query == "sf" else first - tails[j] for first, j in zip(minuends, levels, strict=True)]
        return [chance * x / (x - 1) for chance in chances]

    def _beyond(self, start: int, level: int, depth: Powers, height: Powers) -> acb:
        """P(H + max(0, start − D) > level), where the powers count H and D in units of the period."""
        period = self._walk.period
        emptying = -(-start // period)  # the least depth that takes away all of the start
        needed = (level - start) // period + 1  # the height that passes the level, plus the depth
        sure = min(emptying, max(0, 1 - needed))  # below this depth no height is needed

        def tail(powers: Powers, n: int) -> acb:
            return sum((weight * root**n for weight, root in powers), acb(0)) if n > 0 else acb(1)

        total = 1 - tail(depth, sure) + tail(depth, emptying) * tail(height, level // period + 1)
        if sure == 0 < emptying:  # the powers hold only from a depth of 1 on
            total, sure = total + (1 - tail(depth, 1)) * tail(height, needed), 1
        if sure < emptying:
            falls = [(weight * (1 - r) * r**sure, r, r ** (emptying - sure)) for weight, r in depth]
            rises = [(weight * r ** (needed + sure), r, r ** (emptying - sure)) for weight, r in height]
            total += sum(a * b * (1 - far * high) / (1 - r * q) for a, r, far in falls for b, q, high in rises)
        return total


def _powers(roots: Sequence[acb], rates: Rates) -> Powers:
    """The numbers of `Descent.expansion`."""
    ratios, found = [ball(ratio) for _, ratio in rates.tails], []
    for k, root in enumerate(roots):
        weight = math.prod(((root - ratio) / (1 - ratio) for ratio in ratios), start=root ** (len(rates.head) - 1))
        for other in (*roots[:k], *roots[k + 1 :]):
            weight *= (1 - other) / (root - other)
        found.append((weight, root))
    return found
