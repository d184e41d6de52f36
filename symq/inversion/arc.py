"""A chain's probability at a late time, from its Laplace transform on a short arc. Every digit is proved.

Under a clock of rate Λ the probability is Σ cₘ·Poisson(m; μ), with μ = Λt and chances cₘ. With x = 1 + s/Λ, its
transform F gives G(x) = (Λ + s)·F(s) = Σ cₘx^(−m), so it is the mean of G(x)·e^(μ(x − 1)) over any circle |x| = R > 1.
The trapezoid rule on M nodes errs only by the terms cₘ·Poisson(m + qM)·R^(qM) with q ≠ 0, which have a simple bound.
M is about μ, but only about √μ nodes near x = R matter, since the exponential makes the others negligible.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from flint import acb, arb

from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import enough_steps, poisson_tail
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.progress import progress

Values = Callable[[acb], Sequence[acb]]  # G(x) of each probability

_ATTEMPTS = 5  # at one node, each with more bits
_TERMS_A_NODE = 100  # how a node counts against the limit on terms
LATEST = 2**39  # ticks, beyond which floats cannot choose the circle


class Arc:
    """The nodes that serve these mean numbers of ticks, all below `LATEST`, to an absolute error of about 2^−depth."""

    def __init__(self, means: Sequence[arb], depth: int) -> None:
        self._depth, self._largest = depth + 4, max(mean.upper() for mean in means)
        self._turn = 2 * (enough_steps(self._largest, 2 * self._depth + 8) // 2 + 1)  # M
        self._radius = (1 + (arb.const_log2() * self._depth / self._turn).expm1()).upper()
        self._ceiling = self._radius / (self._radius - 1)  # of |G| on the circle
        self.nodes = max(map(self._nodes_for, means))

    def _nodes_for(self, mean: arb) -> int:
        """How many nodes of the upper half circle matter."""
        cosine = (1 - (self._ceiling * power_of_two(self._depth)).log() / mean) / self._radius
        share = float(cosine.acos() / arb.pi()) if cosine > -1 else 1.0
        return min(self._turn // 2, math.ceil(share * self._turn / 2) + 1)

    def probabilities(self, values: Values, means: Callable[[], Sequence[arb]]) -> list[list[arb]]:
        """For each mean, each probability. Both functions are called at a higher precision."""
        terms = _TERMS_A_NODE * self.nodes
        check_limit("terms", terms, f"an inversion at {self.nodes} points, at a cost of about {terms} terms,")
        turn = self._turn
        spare = self._depth + 2 * turn.bit_length() + 16
        with working_precision(self._depth + spare):
            nodes = [self._radius * (acb(2 * k + 1) / turn).exp_pi_i() for k in range(self.nodes)]
            found = [self._at(values, node, spare) for node in progress(nodes, "transform values")]
            return [self._summed(nodes, found, mean) for mean in means()]

    def _at(self, values: Values, node: acb, spare: int) -> Sequence[acb]:
        """The values to the accuracy that this node's weight calls for, which falls along the arc."""
        bits = spare + max(0, int(float((node.real - 1) * self._largest) / math.log(2)))
        for attempt in range(_ATTEMPTS):
            with working_precision((bits + 32) << attempt):
                try:
                    found = values(node.mid())
                except Unresolved:
                    continue
            if all(x.is_finite() and magnitude(x.rad()) < 16 - bits for x in found):
                # The node was rounded, and |G′| is at most the square of the ceiling.
                return [widened(x, 2 * node.rad() * self._ceiling**2) for x in found]
        raise Unresolved("the transform has no value on the arc")

    def _summed(self, nodes: list[acb], found: list[Sequence[acb]], mean: arb) -> list[arb]:
        count, radius, turn = min(len(nodes), self._nodes_for(mean)), self._radius, self._turn
        weights = [(mean * (node - 1)).exp() for node in nodes[:count]]
        beyond = (mean * (radius * (arb(2 * count + 1) / turn).cos_pi() - 1)).exp() * self._ceiling
        aliased = 2 / radius**turn + 2 * (mean * (radius - 1)).exp() * poisson_tail(mean * radius, turn)
        if not mean * radius < turn:
            raise Unresolved("the circle has too few nodes")
        error = aliased + (beyond if 2 * count < turn else 0)
        columns = zip(*found[:count], strict=True)
        sums = (sum(weight * x for weight, x in zip(weights, column, strict=True)) for column in columns)
        return [widened(2 * total.real / turn, error) for total in sums]
