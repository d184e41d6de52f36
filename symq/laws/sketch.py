"""What a plot of a law shows: its range, its scales, its curve and its atoms. Matplotlib and LaTeX both draw it."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.errors import LimitError, PrecisionError
from symq.laws.curves import Axis, Curves, Tracing
from symq.laws.facts import Facts
from symq.laws.ranges import round_step
from symq.numeric.precision import narrow_ball

_LEFT_OUT, _FAR_TAIL = 0.005, 1e-6  # the mass beyond the right end, on a linear scale and on a logarithmic one
_STRETCHED = 40  # medians in the range, from which on a linear axis would press half the mass into its first sliver
_PERCENTILES = {"median": 0.5, "p90": 0.9, "p99": 0.99}
_MOST_LABELS, _BARS = 6, 40
MOST_STEMS = 80


@dataclass(frozen=True)
class Sketch:
    kind: str  # "pdf", "pmf", "cdf" or "sf"; or "atoms" in place of the density of a law that has none
    axis: Axis
    points: Sequence[float]
    values: Sequence[float]
    floor: float | None  # the bottom of a logarithmic scale, or None for a linear one
    top: float  # the greatest value to keep in sight, which a pole exceeds
    atoms: Sequence[tuple[float, float]]  # (time, mass)
    percentiles: dict[str, float]  # to be marked on a logarithmic axis, where area no longer shows mass
    probability: float  # of the event that the law is conditioned on
    bars: Sequence[tuple[float, float, float]] = ()  # (left, right, mass a unit of time) of atoms too many to mark

    def marked_atoms(self) -> list[tuple[float, float]]:
        """The atoms that are worth a mark of their own, the heaviest first."""
        return [] if _are_dust(self.atoms) else [x for i, x in enumerate(_by_mass(self.atoms)) if x[1] >= 1e-3 or not i]

    def labelled_atoms(self) -> list[tuple[float, float]]:
        """The heaviest atoms whose labels do not run into each other."""
        chosen: list[tuple[float, float]] = []
        for place, mass in self.marked_atoms():
            # On a density, atoms that are close together still stand apart if their heights differ.
            apart = {"pdf": 0.07, "atoms": 0.07 * self.top}.get(self.kind, math.inf)
            is_clear = all(abs(self.axis.width(place, x)) > 0.11 or heavier - mass > apart for x, heavier in chosen)
            if is_clear and len(chosen) < _MOST_LABELS:
                chosen.append((place, mass))
        return sorted(chosen)


def mass_text(mass: float) -> str:
    return "over 0.999" if 0.9995 <= mass < 1 else f"{mass:.3g}"


def sketch(
    law: Facts, kind: str, upper: float | None = None, log_x: bool | None = None, log_y: bool | None = None
) -> Sketch:
    """A scale that is None is logarithmic only if a linear one would hide much of the mass."""
    curves = Curves(law)
    axis = _axis(curves, upper, log_x, bool(log_y) and kind != "cdf")
    atoms = [atom for atom in curves.atoms(axis.end) if atom[0] >= axis.start]
    marks = _percentiles(curves, axis) if axis.knee else {}
    bars = _bars(atoms, axis) if kind == "pdf" and _are_dust(atoms) else []
    heights = [height for _, _, height in bars if height]
    if kind == "pdf" and atoms and _is_all_in(atoms, curves, axis):
        if bars:
            floor, ends = min(heights) / 2 if log_y else None, [axis.start, axis.end]
            return Sketch(kind, axis, ends, [0.0, 0.0], floor, max(heights), atoms, marks, _chance(law), bars)
        places, masses = zip(*atoms, strict=True)
        floor = min(masses) / 2 if log_y else None
        return Sketch("atoms", axis, places, masses, floor, max(masses), atoms, marks, _chance(law))
    tracing = Tracing(curves, kind, axis, atoms, _FAR_TAIL if log_y else 0.01)

    def linear() -> list[float]:
        top = _top(tracing, kind) or 1.0
        return [min(value / top, 1.1) for value in tracing.values()]

    def logarithmic() -> list[float]:
        floor, top = _floor(tracing, kind), max(_finite(tracing.values()))
        return [math.log(max(value, floor / 2) / floor) / math.log(2 * top / floor) for value in tracing.values()]

    if not _finite(tracing.values()):
        raise PrecisionError(f"the {kind} cannot be plotted, since none of its values could be computed")
    if not log_y:
        tracing.refine(linear)
    is_log = any(_finite(tracing.values())) and (log_y or (log_y is None and _is_flattened(tracing, kind, curves)))
    if is_log:
        tracing.refine(logarithmic)
    floor, top = (_floor(tracing, kind), _top(tracing, kind, 0.01)) if is_log else (None, _top(tracing, kind))
    top = max([top, *heights])
    return Sketch(kind, axis, tracing.points, tracing.values(), floor, top, atoms, marks, _chance(law), bars)


def _by_mass(atoms: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return sorted(atoms, key=lambda atom: -atom[1])[:MOST_STEMS]


def _are_dust(atoms: Sequence[tuple[float, float]]) -> bool:
    """Whether they are many and all light, as measurements are."""
    return len(atoms) > MOST_STEMS and max(mass for _, mass in atoms) < 0.03 * sum(mass for _, mass in atoms)


def _bars(atoms: Sequence[tuple[float, float]], axis: Axis) -> list[tuple[float, float, float]]:
    edges, masses = [axis.between(axis.start, axis.end, k / _BARS) for k in range(_BARS + 1)], [0.0] * _BARS
    for place, mass in atoms:
        masses[min(max(bisect.bisect(edges, place), 1), _BARS) - 1] += mass
    return [(a, b, mass / (b - a)) for (a, b), mass in zip(itertools.pairwise(edges), masses, strict=True)]


def axis_of(law: Facts) -> Axis:
    """The range of the law's usual plot."""
    return _axis(Curves(law), None, None, False)


def _axis(curves: Curves, upper: float | None, log_x: bool | None, far: bool) -> Axis:
    """A round range that holds nearly all of the mass."""
    if not curves.later:  # a constant
        return Axis(0.0, float(math.ceil(upper)) if upper and curves.is_count else upper or _after(curves))
    usual = upper or curves.leaving(_LEFT_OUT)[1]
    if not upper and curves.tail([usual])[0] > curves.later / 2:
        raise PrecisionError(
            f"the law cannot be plotted, since most of it lies beyond {usual:g}, and has no digit there"
        )
    # A count's tail may take a sum over all smaller counts, so a heavy one is not followed to the end.
    furthest = max(4 * usual, 1000.0) if curves.is_count else math.inf
    end = curves.leaving(_FAR_TAIL, furthest)[1] if far and not upper else usual
    if log_x is None and not upper:
        median = curves.leaving(0.5)[1]
        log_x = usual > _STRETCHED * median or end > 4 * _STRETCHED * median
    if log_x:
        early = max(curves.leaving(0.98)[1], end * 1e-100, float(curves.is_count))
        knee = 10.0 ** math.floor(math.log10(min(early, max(end / 10, float(curves.is_count)))))
        return Axis(0.0, upper or _round(end, end / 10, math.ceil, curves), knee)
    if upper:
        return Axis(0.0, float(max(1, int(upper))) if curves.is_count else upper)
    has_first_atom = curves.later < 1 - _LEFT_OUT / 5
    first = curves.low if has_first_atom else curves.leaving(1 - _LEFT_OUT / 5)[0]
    if first < 0.6 * end or first >= end:  # nothing is gained by leaving out 0
        first = 0.0
    span = end - first
    if curves.high < end + span / 2:
        end = curves.high + (0 if curves.is_count else span / 20)
    start = _round(first - span / 20, span / 20, math.floor, curves) if first else 0.0
    return Axis(start, _round(end, span / 20, math.ceil, curves) or 1.0)


def _after(curves: Curves) -> float:
    return curves.low + 1 if curves.is_count or not curves.low else 1.25 * curves.low


def _round(x: float, least_step: float, direction: Callable[[Any], int], curves: Curves) -> float:
    step = round_step(sp.Rational(max(least_step, float(curves.is_count)) or 1))
    return float(step * direction(sp.Rational(repr(x)) / step))


def _percentiles(curves: Curves, axis: Axis) -> dict[str, float]:
    marks: dict[str, float] = {}
    for name, p in _PERCENTILES.items():
        if 1 - p < curves.later:
            left, right = curves.leaving((1 - p) / curves.later)
            above, below = curves.tail([left, right])
            place = (
                right
                if curves.is_count or above == below
                else left + (right - left) * (above + p - 1) / (above - below)
            )
            if below <= 1 - p and place <= axis.end and all(axis.width(x, place) > 0.07 for x in marks.values()):
                marks[name] = place
    return marks


def _is_all_in(atoms: Sequence[tuple[float, float]], curves: Curves, axis: Axis) -> bool:
    before, after = curves.tail([axis.start, axis.end]) if axis.start >= curves.low else (1, *curves.tail([axis.end]))
    inside = sum(mass for place, mass in atoms if place > axis.start)
    return abs(before - after - inside) <= 1e-5 * (curves.later or 1)


def _chance(law: Facts) -> float:
    with contextlib.suppress(PrecisionError, LimitError):
        return float(narrow_ball(law.probability, 14, "probability"))
    return 1.0


def _finite(values: Sequence[float]) -> list[float]:
    return [value for value in values if math.isfinite(value)]


def _cells(tracing: Tracing) -> list[tuple[float, float]]:
    """(its height, its mass) for each cell, the highest first. A count's mass may all be at one end of its cell."""
    values, height = tracing.values(), max if tracing.is_count else min
    cells = ((height(values[i : i + 2]), mass) for i, mass in enumerate(tracing.masses()))
    return sorted((cell for cell in cells if math.isfinite(sum(cell))), reverse=True)


def _top(tracing: Tracing, kind: str, share: float = 0.15) -> float:
    """The highest value. A density with a pole is cut off at a height that only this share of the mass exceeds."""
    highest = max(_finite(tracing.values()))
    if kind == "pdf" and tracing.is_at_a_corner(tracing.points[tracing.values().index(highest)]):
        cells = _cells(tracing)
        left = share * sum(mass for _, mass in cells)
        for height, mass in cells:
            if (left := left - mass) < 0:
                return 1.5 * height if 0 < 4 * height < highest else highest
    return highest


def _is_flattened(tracing: Tracing, kind: str, curves: Curves) -> bool:
    """Whether a quarter of the mass would lie too low to be told from the axis."""
    if kind not in ("pdf", "pmf"):
        return False
    line = _top(tracing, kind) / 100
    return sum(mass for height, mass in _cells(tracing) if height < line) > 0.25 * max(curves.later, kind == "pmf")


def _floor(tracing: Tracing, kind: str) -> float:
    """The bottom of a logarithmic scale: below the curve's last value, but not down to where it starts from 0."""
    values = [value for value in _finite(tracing.values()) if value > 0]
    if kind == "cdf":
        return max(min(values), _FAR_TAIL * max(values)) / 2
    lowest = max(min(values), min(values[-1], max(values) * _FAR_TAIL))
    if kind != "sf":  # a value that no cell with any mass reaches is not worth the room
        cells = _cells(tracing)
        least = _FAR_TAIL / 100 * sum(mass for _, mass in cells)
        lowest = max(lowest, min((height for height, mass in cells if height > 0 and mass > least), default=0))
    return lowest / 2
