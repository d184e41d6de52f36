"""Integrals over the times of a law, whose integrands hold running integrals of its tail. The errors are estimates."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from operator import mul

import sympy as sp
from flint import arb, arb_mat, ctx

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.inversion.delays import in_time_order
from symq.laws.facts import TimeFacts
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision

_LEVELS = 6  # of halving the panels


@functools.lru_cache(maxsize=8)
def _rule(bits: int) -> tuple[list[arb], list[arb], arb_mat]:
    """Gauss's nodes and weights on (0, 1), and the matrix that integrates from 0 to each node."""
    count = bits // 5
    with working_precision(bits + 12 * count):
        roots = [arb.legendre_p_root(count, k, weight=True) for k in reversed(range(count))]
        nodes = [(x + 1) / 2 for x, _ in roots]
        powers = arb_mat([[x**k for k in range(count)] for x in nodes])
        integrals = arb_mat([[x ** (k + 1) / (k + 1) for k in range(count)] for x in nodes])
        return nodes, [weight / 2 for _, weight in roots], (integrals * powers.inv()).mid()


class PanelGrid:
    """Gauss's rule on panels between the law's kinks and the `cuts`, after a map that crowds the nodes at each end.

    `times` are the nodes, `tails` holds P(X > time), and `starts` the exact start of each node's interval.
    """

    def __init__(self, law: TimeFacts, scale: arb, cuts: Iterable[sp.Expr], level: int) -> None:
        self._nodes, self._weights, self._partial = _rule(ctx.prec)
        low, high = law.support()
        # An atom beyond these would show as a disagreement between two grids.
        reach = high if high is not sp.oo else midpoint(64 * scale)
        marks = {sp.S.Zero, low, high, *cuts, *law.kinks(), *(place for place, _ in law.atoms(reach))} - {sp.oo}
        self.times: list[arb] = []
        self.tails: list[arb] = []
        self.starts: list[sp.Expr] = []
        self._slopes: list[arb] = []
        check_limit("terms", len(marks) * len(self._nodes) * 2 ** (level + 4), f"an integral over {len(marks)} pieces")
        for start, end in itertools.pairwise([*sorted(marks, key=in_time_order), sp.oo]):
            self._add(law, scale, start, end, level)

    def _add(self, law: TimeFacts, scale: arb, start: sp.Expr, end: sp.Expr, level: int) -> None:
        # Each level reaches further towards the ends, so that two levels do not leave out the same part.
        panels, reach = 2 ** (level + 4), math.asinh(ctx.prec * (0.7 + 0.04 * level) * math.log(2) / 2)
        width, origin = arb(2 * reach / panels), real_ball(start)
        span = scale if end is sp.oo else real_ball(end - start)
        first, is_spent = law.value("sf", start), False
        is_flat = first.is_zero() or compare(end, law.support()[0]) <= 0
        for panel, node in itertools.product(range(panels), self._nodes):
            u = width * (panel + node - panels // 2)
            growth = (2 * u.sinh()).exp()
            offset = span * (growth if end is sp.oo else growth / (1 + growth))
            slope = width * 2 * u.cosh() * offset / (1 if end is sp.oo else 1 + growth)
            if is_flat or is_spent:
                tail = first if is_flat else arb(0)
            else:
                near_end = end is not sp.oo and u > 0
                tail = law.value("sf", end - midpoint(span / (1 + growth)) if near_end else start + midpoint(offset))
                is_spent = end is sp.oo and tail * (1 + growth) ** 3 < first * power_of_two(-2 * ctx.prec)
            self.times.append((origin + offset).mid())
            self.tails.append(tail)
            self.starts.append(start)
            self._slopes.append(slope)

    def integral(self, values: Iterable[arb]) -> arb:
        return sum(map(mul, map(mul, values, self._slopes), itertools.cycle(self._weights)), start=arb(0))

    def running(self, values: Iterable[arb]) -> list[arb]:
        """The integral from 0 to each node."""
        scaled, count = list(map(mul, values, self._slopes)), len(self._nodes)
        panels = [scaled[i : i + count] for i in range(0, len(scaled), count)]
        found, before = [], arb(0)
        for panel, within in zip(panels, (arb_mat(panels) * self._partial.transpose()).tolist(), strict=True):
            found += [before + x for x in within]
            before += sum(map(mul, panel, self._weights))
        return found

    def before(self, cut: sp.Expr) -> list[bool]:
        """Which nodes lie before one of the cuts."""
        sides = {start: compare(start, cut) < 0 for start in set(self.starts)}
        return [sides[start] for start in self.starts]


def converged(at_level: Callable[[int], Sequence[arb]]) -> list[arb]:
    """The values on ever finer grids, with the last change as their error."""
    note_estimate("a numerical integration")
    fine, tolerance = at_level(0), power_of_two(-5 * ctx.prec // 8)
    for level in range(1, _LEVELS + 1):
        coarse, fine = fine, at_level(level)
        gaps = [abs(x.mid() - y.mid()) for x, y in zip(fine, coarse, strict=True)]
        if all(gap <= abs(x.mid()) * tolerance + 4 * x.rad() for gap, x in zip(gaps, fine, strict=True)):
            break
    return [widened(x, 4 * gap) for x, gap in zip(fine, gaps, strict=True)]
