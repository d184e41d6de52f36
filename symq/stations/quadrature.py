"""Integrals over the times of a law, whose integrands hold running integrals of its tail. The errors are estimates."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import mul
from typing import Any

import sympy as sp
from flint import arb, arb_mat, ctx

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.inversion.delays import in_time_order
from symq.laws.facts import TimeFacts
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision

_LEVELS = 6  # of halving the panels
_SHARED_LEVELS = 3
_HEAVY_REACH = 8


@functools.lru_cache(maxsize=8)
def _rule(bits: int) -> tuple[list[arb], list[arb], arb_mat, arb_mat]:
    """Gauss's nodes and weights on (0, 1), the matrix that integrates from 0 to each node, and the one that gives
    the coefficients of the polynomial through values at the nodes.
    """
    count = bits // 5
    with working_precision(bits + 12 * count):
        roots = [arb.legendre_p_root(count, k, weight=True) for k in reversed(range(count))]
        nodes = [(x + 1) / 2 for x, _ in roots]
        powers = arb_mat([[x**k for k in range(count)] for x in nodes])
        integrals = arb_mat([[x ** (k + 1) / (k + 1) for k in range(count)] for x in nodes])
        fitting = powers.inv()
        return nodes, [weight / 2 for _, weight in roots], (integrals * fitting).mid(), fitting.mid()


class Panels:
    """Gauss's rule on panels between the `marks`, after a map that crowds the nodes at each end of an interval.

    `times` are the nodes, and `starts` holds the start of each node's interval. `scale` is that of an endless one.
    `far` multiplies the octaves that the nodes reach.
    """

    def __init__(self, marks: Sequence[sp.Expr], scale: arb, level: int, far: int = 1) -> None:
        self._nodes, self._weights, self._partial, self._fitting = _rule(ctx.prec)
        self.marks = [mark for mark in marks if mark is not sp.oo]
        self.times: list[arb] = []
        self.starts: list[sp.Expr] = []
        self._slopes: list[arb] = []
        self._growths: list[arb] = []
        self._size = len(self._nodes) * 2 ** (level + 4)  # of an interval
        check_limit("terms", len(self.marks) * self._size, f"an integral over {len(self.marks)} pieces")
        # Each level reaches further towards the ends, so that two levels do not leave out the same part.
        panels, reach = 2 ** (level + 4), math.asinh(far * ctx.prec * (0.7 + 0.04 * level) * math.log(2) / 2)
        self._width = width = arb(2 * reach / panels)
        self._scale = scale
        places = [width * (panel + node - panels // 2) for panel in range(panels) for node in self._nodes]
        mapped = [((2 * u.sinh()).exp(), width * 2 * u.cosh()) for u in places]
        for start, end in itertools.pairwise(marks):
            origin, span = real_ball(start), scale if end is sp.oo else real_ball(end - start)
            for growth, slope in mapped:
                shrinking = 1 if end is sp.oo else 1 + growth
                self.times.append((origin + span * growth / shrinking).mid())
                self._slopes.append(slope * span * growth / (shrinking * shrinking))
                self._growths.append(growth)
            self.starts += [start] * self._size

    def integral(self, values: Iterable[Any]) -> Any:
        return sum(map(mul, map(mul, values, self._slopes), itertools.cycle(self._weights)), start=arb(0))

    def running(self, values: Iterable[arb], *, and_at_marks: bool = False) -> list[arb]:
        """The integral from the first mark to each node, and after those to each mark."""
        scaled, count = list(map(mul, values, self._slopes)), len(self._nodes)
        panels = [scaled[i : i + count] for i in range(0, len(scaled), count)]
        found, totals = [], [arb(0)]
        for panel, within in zip(panels, (arb_mat(panels) * self._partial.transpose()).tolist(), strict=True):
            found += [totals[-1] + x for x in within]
            totals.append(totals[-1] + sum(map(mul, panel, self._weights)))
        return found + (totals[:: self._size // count][: len(self.marks)] if and_at_marks else [])

    def before(self, cut: sp.Expr) -> list[Any]:
        """The share of each node's weight that lies before the cut, for an integrand that is smooth across it."""
        whole = sum(compare(mark, cut) <= 0 for mark in self.marks) - 1  # the intervals that end by the cut
        shares: list[Any] = [1] * (whole * self._size)
        if cut != self.marks[whole]:
            count, offset = len(self._nodes), real_ball(cut - self.marks[whole])
            growth = offset / (real_ball(self.marks[whole + 1] - cut) if self.marks[whole + 1 :] else self._scale)
            place = (growth.log() / 2).asinh() / self._width + self._size // count // 2
            panel = math.floor(float(place))
            shares += [1] * min(max(panel, 0) * count, self._size)
            if 0 <= panel < self._size // count:
                within = (place - panel).mid()
                with working_precision(ctx.prec + 12 * count):
                    row = arb_mat([[within ** (k + 1) / (k + 1) for k in range(count)]]) * self._fitting
                shares += [x / weight for x, weight in zip(row.entries(), self._weights, strict=True)]
        return shares + [0] * (len(self.times) - len(shares))


class PanelGrid(Panels):
    """The panels from 0 on, between a law's kinks, its atoms and the `cuts`. `tails` holds P(X > time)."""

    def __init__(self, law: TimeFacts, scale: arb, cuts: Iterable[sp.Expr], level: int) -> None:
        low, high = law.support()
        # An atom beyond these would show as a disagreement between two grids.
        reach = high if high is not sp.oo else midpoint(64 * scale)
        marks = {sp.S.Zero, low, high, *cuts, *law.kinks(), *(place for place, _ in law.atoms(reach))} - {sp.oo}
        ends = [*sorted(marks, key=in_time_order), sp.oo]
        super().__init__(ends, scale, level, _HEAVY_REACH if law.moment(4) == arb.pos_inf() else 1)
        self._law = law
        self.tails: list[arb] = []
        self._points: list[sp.Expr | None] = []  # the exact nodes, or None where the law has no density
        for start, end in itertools.pairwise(ends):
            self._add(start, end, scale if end is sp.oo else real_ball(end - start))

    def _add(self, start: sp.Expr, end: sp.Expr, span: arb) -> None:
        law = self._law
        tail = first = law.value("sf", start)
        is_flat = first.is_zero() or compare(end, law.support()[0]) <= 0 or (end is not sp.oo and law.is_discrete())
        for growth in self._growths[: self._size]:
            point = None
            if not is_flat:
                if end is not sp.oo and growth > 1:
                    point = end - midpoint(span / (1 + growth))
                else:
                    point = start + midpoint(span * growth / (1 if end is sp.oo else 1 + growth))
                tail = law.value("sf", point)
            self.tails.append(tail)
            self._points.append(point)
            if end is sp.oo and tail * (1 + growth) ** 3 < first * power_of_two(-2 * ctx.prec):
                is_flat, tail = True, arb(0)

    def mean_of(self, value: Callable[[Any], arb], at_nodes: Sequence[Any], at_marks: Mapping[sp.Expr, Any]) -> arb:
        """The mean over the law of a value that follows from what is known at each node and at each mark."""
        law, at_mark = self._law, {mark: value(known) for mark, known in at_marks.items()}
        atoms = dict(law.atoms(self.marks[-1]))
        # Each interval counts at the value at its start, plus a difference that tames an unbounded density there.
        ends = [law.value("sf", mark) + atoms.get(mark, 0) for mark in self.marks[1:]]
        steps = (
            at_mark[mark] * (atoms.get(mark, 0) + law.value("sf", mark) - end)
            for mark, end in zip(self.marks, [*ends, 0], strict=True)
        )
        nodes = zip(self._densities(), at_nodes, self.starts, strict=True)
        return sum(steps) + self.integral(0 if f is None else f * (value(x) - at_mark[start]) for f, x, start in nodes)

    @derived
    def _densities(self) -> list[arb | None]:
        return [None if point is None else self._law.value("pdf", point) for point in self._points]


def converged(at_level: Callable[[int], Sequence[Any]], levels: int = _LEVELS) -> list[Any]:
    """The values on ever finer grids, with the last change as their error."""
    note_estimate("a numerical integration")
    fine, tolerance = at_level(0), power_of_two(-5 * ctx.prec // 8)
    for level in range(1, levels + 1):
        coarse, fine = fine, at_level(level)
        gaps = [abs(x.mid() - y.mid()) for x, y in zip(fine, coarse, strict=True)]
        if all(gap <= abs(x.mid()) * tolerance + 4 * x.rad() for gap, x in zip(gaps, fine, strict=True)):
            break
    return [widened(x, 4 * gap) for x, gap in zip(fine, gaps, strict=True)]


def across_a_cut(at_level: Callable[[sp.Expr, int], Sequence[arb]], cut: sp.Expr) -> list[arb]:
    """The same for integrals up to or from a cut. `at_level` takes the mark to add to the grid, and the level.

    The grid with no mark of its own serves every cut. In a far tail its panels are too wide, and the cut gets its own.
    """
    shared = converged(functools.partial(at_level, sp.S.Zero), _LEVELS if cut == 0 else _SHARED_LEVELS)
    if cut == 0 or all(x.rel_accuracy_bits() > 9 * ctx.prec // 16 for x in shared):
        return shared
    return converged(functools.partial(at_level, cut))
