"""A law's plot as a LaTeX `picture`, so that a report is one file and needs no graphics package."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

from symq.laws.law import Law

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

_WIDTH, _HEIGHT, _LEFT, _BOTTOM = 280, 150, 45, 28  # points


def picture(law: Law) -> str:
    """The curves, markers, ticks and labels of `law.plot()`."""
    from matplotlib.figure import Figure

    ax = law.plot(ax=Figure().subplots())
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()

    def across(x: float) -> float:
        return round(_WIDTH * (x - left) / (right - left), 2)

    def up(y: float) -> float:
        return round(_HEIGHT * (y - bottom) / (top - bottom), 2)

    def points(line: Line2D) -> list[tuple[float, float]]:
        to_data = line.get_transform() - ax.transData  # an atom's marker is placed against the axes
        pairs = to_data.transform(line.get_xydata())
        return [(across(x), up(y)) for x, y in pairs if math.isfinite(y)]

    commands = [rf"\put(0,0){{\line(1,0){{{_WIDTH}}}}}\put(0,0){{\line(0,1){{{_HEIGHT}}}}}"]
    for x in (x for x in ax.get_xticks() if left <= x <= right):
        commands.append(rf"\put({across(x)},0){{\line(0,-1){{3}}}}\put({across(x)},-6){{\makebox(0,0)[t]{{{x:g}}}}}")
    for y in (y for y in ax.get_yticks() if bottom <= y <= top):
        commands.append(rf"\put(0,{up(y)}){{\line(-1,0){{3}}}}\put(-6,{up(y)}){{\makebox(0,0)[r]{{{y:g}}}}}")
    commands.append(rf"\put({_WIDTH // 2},-19){{\makebox(0,0)[t]{{{ax.get_xlabel()}}}}}")
    commands.append(rf"\put(0,{_HEIGHT + 6}){{\makebox(0,0)[b]{{{ax.get_ylabel()}}}}}\thicklines")
    for line in ax.get_lines():
        drawn = points(line)
        if line.get_marker() != "None":  # a probability or an atom: a stem with a dot
            tips = drawn[-1:] if line.get_marker() == "^" else drawn
            commands += [rf"\put({x},0){{\line(0,1){{{max(y, 0)}}}}}\put({x},{y}){{\circle*{{3}}}}" for x, y in tips]
        else:
            for (x, y), (u, v) in itertools.pairwise(drawn):
                dots, middle = int(2 * math.hypot(u - x, v - y)) + 1, f"({(x + u) / 2:.2f},{(y + v) / 2:.2f})"
                commands.append(rf"\qbezier[{dots}]({x},{y}){middle}({u},{v})")
    size = f"({_WIDTH + _LEFT + 10},{_HEIGHT + _BOTTOM + 20})(-{_LEFT},-{_BOTTOM})"
    return "\n".join(
        [rf"{{\small\setlength{{\unitlength}}{{1pt}}\begin{{picture}}{size}", *commands, r"\end{picture}}"]
    )
