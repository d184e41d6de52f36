"""A law's values as floats for a plot: where its mass lies, and the points that draw it to within a line's width."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.errors import LimitError, PrecisionError
from symq.laws.facts import Facts, TimeFacts
from symq.numeric.precision import Unresolved, narrow_balls, working_precision

_BITS = 20  # far finer than a pixel
_FIRST_CELLS, _MOST_POINTS, _ROUNDS = 48, 600, 32
_BEND = 0.002  # how far a point may lie from the line through its neighbours, as a share of the plot's height
_LOST = 0.0005  # how far the area of a cell may be from its mass
_NARROWEST = 1e-4  # of the plot's width: a cell that is not split for its shape alone
_OUT_OF_REACH = (PrecisionError, LimitError, Unresolved)


@dataclass(frozen=True)
class Axis:
    """A range of times or counts. It is logarithmic beyond `knee`, and linear before it so that it can hold 0."""

    start: float
    end: float
    knee: float | None = None

    def position(self, x: float) -> float:
        return x if self.knee is None else math.asinh(x / self.knee)

    def between(self, left: float, right: float, share: float = 0.5) -> float:
        """The point at that share of the way, as the eye sees it."""
        position = self.position(left) * (1 - share) + self.position(right) * share
        return position if self.knee is None else self.knee * math.sinh(position)

    def width(self, left: float, right: float) -> float:
        return (self.position(right) - self.position(left)) / (self.position(self.end) - self.position(self.start))


class Curves:
    """The queries of one law, each value computed once. A value that the law cannot give is NaN."""

    def __init__(self, law: Facts) -> None:
        self.law, self.is_count = law, not isinstance(law, TimeFacts)
        self._known: dict[str, dict[float, float]] = {}
        self._has_few_digits = False
        low, high = law.support()
        self.low, self.high = _as_float(low), _as_float(high)
        # Shares of the mass leave out an atom at the least value, which would hide the rest of a rare wait.
        (self.later,) = self._computed("sf", [low], 1e-300)
        if math.isnan(self.later):
            self.later = 1.0
        self._known["sf"] = {self.low: self.later}

    def at(self, query: str, points: Sequence[float], negligible: float) -> list[float]:
        """The values, to six digits or to within `negligible`."""
        known = self._known.setdefault(query, {})
        if new := sorted(set(points) - known.keys()):
            known.update(zip(new, self._computed(query, [sp.Rational(repr(x)) for x in new], negligible), strict=True))
        return [known[x] for x in points]

    def tail(self, points: Sequence[float]) -> list[float]:
        return self.at("sf", points, self.later * 1e-10)

    def _computed(self, query: str, points: Sequence[sp.Expr], negligible: float) -> list[float]:
        def lifted(some: Sequence[sp.Expr]) -> list[arb]:  # a relative error of these is an absolute one of the values
            return [value + floor for value in self.law.values(query, some)]

        floor = arb(min(negligible * 2**_BITS, 1e300))
        if not self._has_few_digits:
            with contextlib.suppress(*_OUT_OF_REACH), working_precision(64):
                return [max(0.0, float(ball - floor)) for ball in narrow_balls(lifted, points, _BITS, query)]
            self._has_few_digits = True
        with working_precision(128):
            balls = self._rough(query, points)
            top = max((float(x) for x in balls if x.is_finite() and x.rel_accuracy_bits() > 4), default=0.0)
            # Keep what is right to within a line's width. Tails are also drawn on a logarithmic scale.
            slack = negligible * 100 if query == "sf" else max(negligible, top / 100)
            return [max(0.0, float(x)) if x.rad() < max(slack, abs(float(x)) / 30) else math.nan for x in balls]

    def _rough(self, query: str, points: Sequence[sp.Expr]) -> list[arb]:
        try:
            return self.law.values(query, points)
        except _OUT_OF_REACH:
            return [x for point in points for x in self._rough(query, [point])] if points[1:] else [arb("nan")]

    def leaving(self, share: float, furthest: float = math.inf) -> tuple[float, float]:
        """Two close points, between which the mass still to come falls to this share.

        Where the law cannot say how far that is, or it is past `furthest`, they are the last point reached.
        """
        level = share * self.later
        seen = {x: tail for x, tail in self._known["sf"].items() if not math.isnan(tail)}
        left = max((x for x, tail in seen.items() if tail > level), default=self.low)
        right = min((x for x, tail in seen.items() if tail <= level and x > left), default=math.inf)
        step = 2.0
        for _ in range(80):
            if right < math.inf and self._are_close(seen[left], seen[right]):
                break
            point = min(self._guess(left, right, step), furthest)
            if not left < point < right:
                break
            (seen[point],) = self.tail([point])
            if math.isnan(seen[point]):
                break
            # Steps grow only where the mass hardly changes, since a needlessly late time can be slow to compute.
            is_flat = self._are_close(seen[point], seen[left if right == math.inf else right], 1.0)
            step = min(step * step, 1e16) if is_flat and (step > 2 or len(seen) > 8) else 2.0
            left, right = (point, right) if seen[point] > level else (left, point)
        return left, left if right == math.inf else right

    def _are_close(self, first: float, second: float, gap: float = 0.3) -> bool:
        """Whether two tails are close in their log-odds."""
        odds = [tail / (self.later - tail) if 0 < tail < self.later else 0 for tail in (first, second)]
        return all(odds) and abs(math.log(odds[0]) - math.log(odds[1])) < gap

    def _guess(self, left: float, right: float, step: float) -> float:
        near, far = left - self.low, right - self.low
        if far == math.inf:
            point = min(self.low + (near * step if near else self._reach()), self.high, 1e300)
            return float(math.ceil(point)) if self.is_count else _rounded(point, point - left, math.ceil)
        point = self.low + (math.sqrt(near) * math.sqrt(far) if near else far / step)
        if self.is_count:
            return float(max(round(point), left + 1))
        return _rounded(point, point - left) if right - left > 1e-9 * far else left

    def _reach(self) -> float:
        """A first guess at how far the law extends."""
        with contextlib.suppress(*_OUT_OF_REACH), working_precision(64):
            if 0 < (mean := float(self.law.moment(1)) - self.low) < math.inf:
                return mean / self.later
        with contextlib.suppress(*_OUT_OF_REACH), working_precision(64):
            level = 1 - sp.Rational(self.later) / 2
            if 0 < (median := float(self.law.value("quantile", level)) - self.low) < math.inf:
                return median
        return 1.0

    def atoms(self, until: float) -> list[tuple[float, float]]:
        """(time, mass), in order."""
        if not isinstance(self.law, TimeFacts):
            return []
        with working_precision(128):
            found = self.law.atoms(sp.Rational(repr(until)))
            return sorted((float(real_ball(place)), float(mass)) for place, mass in found if mass > 0)

    def corners(self) -> list[float]:
        """The times at which a density is known to jump or bend."""
        kinks = self.law.kinks() if isinstance(self.law, TimeFacts) else []
        return [self.low, self.high, *map(_as_float, kinks[:_FIRST_CELLS])]


class Tracing:
    """The points of one curve. Cells are split where the curve bends, or where its area is not the cell's mass."""

    def __init__(self, curves: Curves, kind: str, axis: Axis, atoms: Sequence[tuple[float, float]], depth: float):
        """`depth` is the smallest share of the curve's height that is to be seen."""
        self._curves, self._kind, self._axis = curves, kind, axis
        self.is_count = curves.is_count
        self._places = [place for place, _ in atoms]
        self._in_atoms = [0.0, *itertools.accumulate(mass for _, mass in atoms)]
        height = 1.0 if kind == "cdf" else curves.later / (1 if kind == "sf" else axis.end - axis.start)
        self._negligible = height * depth * 1e-4
        jumps = [place for place, mass in atoms if mass > _BEND * curves.later]
        self._corners = [axis.start, *curves.corners(), *jumps]
        self.points = sorted({*self._grid(), *self._both_sides()})

    def _grid(self) -> Iterable[float]:
        axis = self._axis
        if self.is_count and axis.end - axis.start <= _MOST_POINTS / 2:
            return map(float, range(int(axis.start), int(axis.end) + 1))
        even = [axis.between(axis.start, axis.end, k / _FIRST_CELLS) for k in range(_FIRST_CELLS)]
        inner = [self._tidy(x, x - before) for before, x in itertools.pairwise(even)]
        return [*[axis.start] * (self.is_count or axis.start > 0), *inner, axis.end]

    def _both_sides(self) -> Iterator[float]:
        axis = self._axis
        for place in [] if self.is_count else self._corners:
            hair = 1e-7 * min(axis.end - axis.start, max(place, axis.knee or math.inf))
            hair = max(hair, 4 * math.ulp(place))
            yield from (x for x in (place - hair, place + hair) if axis.start < x <= axis.end)

    def is_at_a_corner(self, x: float) -> bool:
        return any(abs(self._axis.width(corner, x)) < 1e-6 for corner in self._corners)

    def _tidy(self, x: float, gap: float) -> float:
        return float(round(x)) if self.is_count else _rounded(x, gap)

    def values(self) -> list[float]:
        return self._curves.at(self._kind, self.points, self._negligible)

    def masses(self) -> list[float]:
        """The mass of each cell, without the atoms."""
        if self._kind == "pmf" and len(self.points) > self.points[-1] - self.points[0]:  # every count is drawn
            return self.values()[1:]
        tails = self._curves.tail(self.points)
        rest = [
            tail + self._in_atoms[bisect.bisect(self._places, x)] for x, tail in zip(self.points, tails, strict=True)
        ]
        return [before - after for before, after in itertools.pairwise(rest)]

    def refine(self, heights: Callable[[], Sequence[float]]) -> None:
        """`heights` gives the points' values as shares of the plot's height."""
        for _ in range(_ROUNDS):
            cells = {*self._bent(heights()), *self._misweighed()}
            pairs = sorted((self.points[i : i + 2] for i in cells), key=lambda pair: -self._axis.width(*pair))
            middles = (self._tidy(self._axis.between(left, right), right - left) for left, right in pairs)
            known = set(self.points)
            if not (new := [x for x in middles if x not in known][: max(0, _MOST_POINTS - len(known))]):
                return
            self.points = sorted({*known, *new})

    def _bent(self, heights: Sequence[float]) -> Iterator[int]:
        widths = [self._axis.width(*pair) for pair in itertools.pairwise(self.points)]
        for i, (first, second) in enumerate(itertools.pairwise(widths)):
            before, middle, after = heights[i : i + 3]
            if first + second and abs(before + (after - before) * first / (first + second) - middle) > _BEND:
                # Beside a known jump one cell is a hair wide, and the other need not be split for it.
                sides = [i, i + 1] if min(first, second) > _NARROWEST / 100 else []
                yield from (cell for cell in sides if widths[cell] > _NARROWEST)

    def _misweighed(self) -> Iterator[int]:
        """This finds a peak that falls between two points."""
        if self._kind not in ("pdf", "pmf"):
            return
        values = self.values()
        for i, mass in enumerate(self.masses()):
            area = (values[i] + values[i + 1]) / 2 * (self.points[i + 1] - self.points[i])
            area += (values[i + 1] - values[i]) / 2 * self.is_count  # a cell holds its right end alone
            if abs(area - mass) > _LOST * self._curves.later:
                yield i


def _as_float(value: sp.Expr) -> float:
    with working_precision(128):
        return math.inf if value is sp.oo else float(real_ball(value))


def _rounded(x: float, gap: float, direction: Callable[[float], int] = round) -> float:
    """A short decimal that is within a hundredth of the gap from x, since exact arithmetic is quicker on it."""
    if not 1e-290 < gap < math.inf:
        return x
    power = math.floor(math.log10(gap)) - 2
    return float(f"{direction(x / 10.0**power)}e{power}")
