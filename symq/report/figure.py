"""A law's plot as a LaTeX `picture`, so that a report is one file and needs no graphics package."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import sympy as sp

from symq.algebra.defined import Phrase
from symq.algebra.symbols import equation, t
from symq.algebra.tex_names import latex_text
from symq.errors import LimitError, PrecisionError
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Law
from symq.laws.sketch import Sketch, mass_text, sketch
from symq.report.phrases import joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHT, _LEFT, _BOTTOM = 300, 135, 45, 30  # points


def picture(law: Law) -> tuple[str | None, Phrase]:
    """The figure of `law.plot()` and its caption; or None and the reason why there is none."""
    from matplotlib.figure import Figure

    from symq.laws.plots import draw

    try:
        drawing = sketch(law.facts, "pdf" if isinstance(law, ContinuousLaw) else "pmf")
    except (PrecisionError, LimitError) as failure:
        return None, [f"The figure is left out: {failure}."]
    frame = _Frame(draw(law.facts, drawing, Figure(figsize=(4.4, 2.2)).subplots()))
    commands = [*frame.axes(law), *frame.notes(drawing), *frame.curve(drawing), *frame.atoms(drawing)]
    size = f"({_WIDTH + _LEFT + 25},{_HEIGHT + _BOTTOM + 22})(-{_LEFT},-{_BOTTOM})"
    opening = rf"\footnotesize\setlength{{\unitlength}}{{1pt}}\begin{{picture}}{size}"
    return "\n".join([opening, *commands, r"\end{picture}"]), _caption(law, drawing)


def _caption(law: Law, drawing: Sketch) -> Phrase:
    variable = sp.Symbol(law.facts.symbol)
    what = {"pdf": "the density of ", "pmf": "the probability of each value of "}
    said: Phrase = [what.get(drawing.kind, "the probability of each possible value of "), variable, "."]
    if drawing.bars:
        said.append(f" The bars are a histogram of its {len(drawing.atoms)} atoms, the values that it takes exactly.")
    elif drawing.kind == "pdf" and (atoms := drawing.labelled_atoms()):
        said.append(
            " An arrow marks an atom: a single value with a probability of its own, which no density can show. "
        )
        said.append("The arrow's height is that probability as a share of the frame's height. Here it is ")
        said += [*joined([f"{mass_text(mass)} at ", _time(place)] for place, mass in atoms), "."]
    scales = [name for name, is_log in (("horizontal", drawing.axis.knee), ("vertical", drawing.floor)) if is_log]
    if scales:
        said.append(" Both axes are logarithmic." if scales[1:] else f" The {scales[0]} axis is logarithmic.")
    if drawing.percentiles:
        said.append(" Dotted lines mark percentiles.")
    if max(filter(math.isfinite, drawing.values)) > 1.1 * drawing.top:
        said.append(" The density rises beyond the top of the frame.")
    if not all(map(math.isfinite, drawing.values)):
        said.append(" The curve has gaps where too few digits could be reached.")
    return said + [" This is an approximation."] * bool(law.approximation)


def _time(place: float) -> sp.Basic:
    return equation(t, int(place) if place.is_integer() and place < 1e6 else sp.Float(place, 4))


class _Frame:
    """Drawing commands, with the limits, scales and ticks that Matplotlib chose."""

    def __init__(self, ax: Axes) -> None:
        self._ax, self._xlim, self._ylim = ax, ax.get_xlim(), ax.get_ylim()
        self._to_frame = ax.transScale + ax.transLimits

    def _across(self, x: float) -> float:
        return round(_WIDTH * self._to_frame.transform((x, self._ylim[1]))[0], 2)

    def _up(self, y: float) -> float:
        """Kept inside the frame."""
        inside = min(max(y, self._ylim[0]), self._ylim[1])
        return round(_HEIGHT * self._to_frame.transform((self._xlim[1], inside))[1], 2)

    def axes(self, law: Law) -> Iterator[str]:
        ax = self._ax
        yield rf"\put(0,0){{\line(1,0){{{_WIDTH}}}}}\put(0,0){{\line(0,1){{{_HEIGHT}}}}}"
        for x, label in _ticks(ax.get_xticks(), self._xlim, ax.get_xscale()):
            yield rf"\put({self._across(x)},0){{\line(0,-1){{3}}}}" + _put(self._across(x), -6, "t", label)
        for y, label in _ticks(ax.get_yticks(), self._ylim, ax.get_yscale()):
            yield rf"\put(0,{self._up(y)}){{\line(-1,0){{3}}}}" + _put(-6, self._up(y), "r", label)
        yield _put(
            _WIDTH // 2,
            -19,
            "t",
            f"{latex_text(law.facts.quantity)} ${'t' if isinstance(law, ContinuousLaw) else 'n'}$",
        )
        yield _put(0, _HEIGHT + 8, "b", ax.get_ylabel())

    def notes(self, drawing: Sketch) -> Iterator[str]:
        for name, place in drawing.percentiles.items():
            x = self._across(place)
            yield rf"\qbezier[45]({x},0)({x},{_HEIGHT / 2})({x},{_HEIGHT})" + _put(x, _HEIGHT + 3, "b", name)
        for left, right, height in drawing.bars:
            a, b, y = self._across(left), self._across(right), self._up(height)
            yield _stem(a, y) + _stem(b, y) + rf"\put({a},{y}){{\line(1,0){{{b - a:.2f}}}}}"

    def curve(self, drawing: Sketch) -> Iterator[str]:
        from symq.laws.plots import has_stems

        pairs = zip(drawing.points, drawing.values, strict=True)
        drawn = [(self._across(x), self._up(y)) if math.isfinite(y) else None for x, y in pairs]
        if has_stems(drawing):
            yield from (_stem(x, y) + rf"\put({x},{y}){{\circle*{{3}}}}" for x, y in filter(None, drawn))
            return
        yield r"\linethickness{0.7pt}"
        for first, second in itertools.pairwise(drawn):
            if first and second and not first[1] == second[1] == _HEIGHT:
                (x, y), (u, v) = first, second
                dots, middle = int(3 * math.hypot(u - x, v - y)) + 1, f"({(x + u) / 2:.2f},{(y + v) / 2:.2f})"
                yield rf"\qbezier[{dots}]({x},{y}){middle}({u},{v})"

    def atoms(self, drawing: Sketch) -> Iterator[str]:
        def tip(mass: float) -> float:
            return self._up(mass) if drawing.kind == "atoms" else round(_HEIGHT * mass, 2)

        yield r"\thicklines"
        for place, mass in drawing.marked_atoms() if drawing.kind == "pdf" else ():
            yield rf"\put({self._across(place)},0){{\vector(0,1){{{max(tip(mass), 4)}}}}}"
        for place, mass in drawing.labelled_atoms():
            yield _put(self._across(place) + 5, tip(mass) + 2, "bl", mass_text(mass))


def _put(x: float, y: float, anchor: str, tex: str) -> str:
    return rf"\put({x:.2f},{y:.2f}){{\makebox(0,0)[{anchor}]{{{tex}}}}}"


def _stem(x: float, y: float) -> str:
    return rf"\put({x},0){{\line(0,1){{{y}}}}}"


def _ticks(places: Iterable[float], limits: tuple[float, float], scale: str) -> Iterator[tuple[float, str]]:
    for place in (x for x in places if limits[0] <= x <= limits[1]):
        digits, _, power = f"{place + 0.0:.12g}".partition("e")
        if place and scale != "linear":
            digits, _, power = f"{place:.0e}".partition("e")
        factor = "" if digits == "1" else rf"{digits} \cdot "
        yield place, f"${factor}10^{{{int(power)}}}$" if power else f"${digits}$"
