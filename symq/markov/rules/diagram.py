"""A picture of a model's states and moves, in Matplotlib and as TikZ."""

from __future__ import annotations

import io
import math
import re
from typing import TYPE_CHECKING, Any

import sympy as sp

from symq.algebra.layout import Layout
from symq.algebra.naming import spelled_out
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.markov.rules.arrows import RADIUS, Arrow, laid_out
from symq.markov.rules.graphs import explored, moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.truncation import inside
from symq.markov.rules.values import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 100  # states
_TEXT_WIDTH = 12  # centimetres, in which a TikZ picture tries to fit


def _occurring(rules: Rules, tail: Tail | None, cut: int) -> list[State]:
    """The states within the cut, less those that neither the origin nor any state further out leads to."""
    if not rules.counters:
        return rules.states()
    near, wider = inside(rules, cut), inside(rules, cut + 1)
    outer = [x for x in rules.states(cut + 1) if not near(x) and (tail is None or tail.phase_of(x) in tail.kept()[1])]
    chain = explored([rules.origin(), *outer], moves_of(rules, lambda to: to if wider(to) else None))
    return sorted(filter(near, chain.states))


class Diagram:
    """The result of `MarkovModel.diagram`. A notebook shows it, and the shaded states are those that repeat."""

    def __init__(self, rules: Rules, tail: Tail | None) -> None:
        self._rules, self._across = rules, (rules.counters or [0])[0]
        cut = min(3, rules.horizon() + 1) if tail is None else tail.start() + 2 * tail.width - tail.low
        count = math.prod(span.stop - span.start for span in rules.spans(cut))
        if count > _MOST:
            raise ModelError(f"a diagram has room for {_MOST} states, and this one needs {count}; draw a smaller model")
        states = _occurring(rules, tail, cut)
        rows, low = sorted(set(map(self._row, states))), rules.spans(cut)[self._across][0]
        self._places = {x: (x[self._across] - low, rows.index(self._row(x))) for x in states}
        self._repeating = None if tail is None or not tail.kept()[1] else tail.start() + tail.width - low
        self._arrows: dict[tuple[State, State], sp.Expr] = {}
        self._dots: set[tuple[float, float]] = set()
        moves = moves_of(rules)
        for state, (x, y) in self._places.items():
            for rate, to in moves(state):
                if rate != 0 and to in self._places and to != state:
                    self._arrows[state, to] = self._arrows.get((state, to), sp.S.Zero) + rate
                elif rate != 0 and to != state:
                    beyond = to[self._across] - low
                    if beyond not in range(len(rules.spans(cut)[self._across])):
                        self._dots.add(
                            (x + math.copysign(0.6, beyond - x), y) if abs(beyond - x) == 1 else (cut + 0.6, y)
                        )
                    elif y == len(rows) - 1:
                        self._dots.add((x, y + 0.5))

    def _row(self, state: State) -> State:
        return (*state[: self._across], *state[self._across + 1 :])

    def _latex(self, expr: sp.Basic) -> str:
        symbols = {*self._rules.parameters, *self._rules.variables}
        return " ".join(Layout(spelled_out(frozenset(symbols)), {x.name for x in symbols}, 1000).lines([expr]))

    def _legend(self) -> str:
        return self._latex(
            sp.Tuple(*self._rules.variables) if self._row((0,) * len(self._rules.names)) else self._rules.variables[0]
        )

    @derived
    def _drawn(self) -> list[tuple[str, Arrow]]:
        """The label and the course of each arrow."""
        points = {state: complex(*place) for state, place in self._places.items()}
        labels = [self._latex(rate) for rate in self._arrows.values()]
        letters = (re.sub(r"\\(left|right|mathrm|frac|,)|[{}^_ ]", "", label) for label in labels)
        widths = [0.04 + 0.085 * len(re.sub(r"\\[a-zA-Z]+", "x", x)) for x in letters]
        arrows = laid_out(list(points.values()), [(points[x], points[y]) for x, y in self._arrows], widths)
        return list(zip(labels, arrows, strict=True))

    @derived
    def _frame(self) -> tuple[float, float, float, float]:
        """The left, the right, the bottom and the top of all that is drawn."""
        points = [complex(*place) for place in (*self._places.values(), *self._dots)]
        points += [x for _, arrow in self._drawn() for x in (arrow.label, *arrow.points())]
        across, up = [x.real for x in points], [x.imag for x in points]
        return min(across) - 0.3, max(across) + 0.3, min(up) - 0.3, max(up) + 0.3

    def _inches(self) -> tuple[float, float]:
        left, right, bottom, top = self._frame()
        return 1.25 * (right - left + 0.6), 1.25 * (top - bottom + 1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw it, and return the axes."""
        from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

        left, right, bottom, top = self._frame()
        from symq.laws.plots import axes_for  # Matplotlib is slow to load

        fresh, ax = ax is None, axes_for(ax)
        if fresh:
            ax.figure.set_size_inches(*self._inches())  # type: ignore[union-attr]
        if (column := self._repeating) is not None:
            ax.add_patch(Rectangle((column - 0.5, bottom), 1, top - bottom, color="0.92", zorder=0))
            ax.text(column, bottom - 0.05, "repeats", ha="center", va="top", size=8, color="0.4")
        circles = {complex(*x): Circle(x, RADIUS, fc="white", ec="black", zorder=2) for x in self._places.values()}
        for state, place in self._places.items():
            ax.add_patch(circles[complex(*place)])
            ax.text(*place, ",".join(map(str, state)), ha="center", va="center", size=9)
        for label, arrow in self._drawn():
            style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9, "color": "0.25", "linewidth": 0.8}
            style |= {"patchA": circles[arrow.start], "patchB": circles[arrow.end]}
            ends = ((x.real, x.imag) for x in (arrow.start, arrow.end))
            ax.add_patch(FancyArrowPatch(*ends, connectionstyle=f"arc3,rad={-arrow.bend}", **style))
            ax.text(arrow.label.real, arrow.label.imag, f"${label}$", ha="center", va="center", size=9)
        for across, up in self._dots:
            ax.text(across, up, r"$\cdots$" if up % 1 == 0 else r"$\vdots$", ha="center", va="center")
        ax.set(xlim=(left, right), ylim=(bottom - 0.25, top), aspect="equal")
        ax.set_title(f"states ${self._legend()}$", size=10)
        ax.set_axis_off()
        return ax

    def tikz(self) -> str:
        """A tikzpicture, which needs no library of TikZ. A long one is scaled down to the width of a page."""
        left, right, bottom, top = self._frame()
        scale = math.floor(100 * min(1, max(0.5, _TEXT_WIDTH / (2.2 * (right - left))))) / 100
        options = rf"x=2.2cm, y=2.2cm, scale={scale:g}, transform shape, >=stealth, font=\small"
        lines, number = (
            [rf"\begin{{tikzpicture}}[{options}]"],
            {complex(*x): i for i, x in enumerate(self._places.values())},
        )

        def at(point: complex) -> str:
            return f"({round(point.real, 2) + 0:g}, {round(point.imag, 2) + 0:g})"

        lines.append(
            rf"  \useasboundingbox {at(complex(left, bottom - 0.25))} rectangle {at(complex(right, top + 0.25))};"
        )
        if (column := self._repeating) is not None:
            lines.append(
                rf"  \fill[black!8] {at(complex(column - 0.5, bottom))} rectangle {at(complex(column + 0.5, top))};"
            )
            lines.append(rf"  \node[below] at {at(complex(column, bottom))} {{repeats}};")
        for i, (state, place) in enumerate(self._places.items()):
            style = "circle, draw, fill=white, inner sep=1pt, minimum size=8.5mm"
            lines.append(rf"  \node[{style}] (s{i}) at {place} {{${'{,}'.join(map(str, state))}$}};")
        for label, arrow in self._drawn():
            first, second = (at((x + 2 * arrow.control) / 3) for x in (arrow.start, arrow.end))
            course = f".. controls {first} and {second} .." if arrow.bend else "--"
            lines.append(rf"  \draw[->] (s{number[arrow.start]}) {course} (s{number[arrow.end]});")
            lines.append(rf"  \node at {at(arrow.label)} {{${label}$}};")
        for u, v in sorted(self._dots):
            dots = r"\cdots" if v % 1 == 0 else r"\vdots"
            lines.append(rf"  \node at ({u:g}, {v:g}) {{${dots}$}};")
        lines.append(rf"  \node[above] at {at(complex((left + right) / 2, top))} {{states ${self._legend()}$}};")
        return "\n".join([*lines, r"\end{tikzpicture}"])

    def __repr__(self) -> str:
        return f"<a diagram of {len(self._places)} states: plot(), tikz()>"

    def _repr_png_(self) -> bytes:
        from matplotlib.figure import Figure

        figure, image = Figure(self._inches()), io.BytesIO()
        self.plot(figure.subplots())
        figure.savefig(image, format="png", dpi=110, bbox_inches="tight")
        return image.getvalue()
