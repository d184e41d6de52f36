"""A picture of a model's states and moves, in Matplotlib and as TikZ."""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, Any

import sympy as sp

from symq.algebra.layout import Layout
from symq.algebra.naming import spelled_out
from symq.errors import ModelError
from symq.laws.plots import axes_for
from symq.markov.rules.graphs import moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.values import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 100  # states
_BEND = 0.16  # of an arrow's length
_RADIUS = 0.2  # of a state, where neighbours are 1 apart


class Diagram:
    """The result of `MarkovModel.diagram`. A notebook shows it, and the shaded states are those that repeat."""

    def __init__(self, rules: Rules, tail: Tail | None) -> None:
        self._rules, self._across = rules, (rules.counters or [0])[0]
        cut = min(3, rules.horizon() + 1) if tail is None else tail.start() + 2 * tail.width - tail.low
        count = math.prod(span.stop - span.start for span in rules.spans(cut))
        if count > _MOST:
            raise ModelError(f"a diagram has room for {_MOST} states, and this one needs {count}; draw a smaller model")
        kept = (
            None
            if tail is None
            else set(tail.kept()[0]) | {x for x in rules.states(cut) if tail.phase_of(x) in tail.kept()[1]}
        )
        states = [x for x in rules.states(cut) if kept is None or x in kept]
        rows, low = sorted(set(map(self._row, states))), rules.spans(cut)[self._across][0]
        self._places = {x: (x[self._across] - low, rows.index(self._row(x))) for x in states}
        self._shaded = [] if tail is None else [x for x in states if 0 < x[tail.axis] - tail.start() <= tail.width]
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

    def _shade(self) -> tuple[float, float, float] | None:
        """The left, the right and the top of the repeating part."""
        across = [self._places[x][0] for x in self._shaded]
        return (
            (min(across) - 0.5, max(across) + 0.5, max(y for _, y in self._places.values()) + 0.45) if across else None
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw it, and return the axes."""
        from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

        width, height = (max(place[i] for place in self._places.values()) for i in (0, 1))
        fresh, ax = ax is None, axes_for(ax)
        if fresh:
            ax.figure.set_size_inches(1.25 * (width + 1.6), 1.25 * (height + 1.8))  # type: ignore[union-attr]
        if shade := self._shade():
            ax.add_patch(Rectangle((shade[0], -0.45), shade[1] - shade[0], shade[2] + 0.45, color="0.92", zorder=0))
            ax.text((shade[0] + shade[1]) / 2, -0.5, "repeats", ha="center", va="top", size=8, color="0.4")
        circles = {x: Circle(place, _RADIUS, fc="white", ec="black", zorder=2) for x, place in self._places.items()}
        for state, circle in circles.items():
            ax.add_patch(circle)
            ax.text(*self._places[state], ",".join(map(str, state)), ha="center", va="center", size=9)
        for (state, to), rate in self._arrows.items():
            (x, y), (u, v) = self._places[state], self._places[to]
            style: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9, "color": "0.25", "linewidth": 0.8}
            bend = f"arc3,rad={-_BEND}"
            ax.add_patch(
                FancyArrowPatch(
                    (x, y), (u, v), patchA=circles[state], patchB=circles[to], connectionstyle=bend, **style
                )
            )
            aside = _BEND / 2 + 0.1 / math.hypot(u - x, v - y)
            label = f"${self._latex(rate)}$"
            ax.text(
                (x + u) / 2 - aside * (v - y), (y + v) / 2 + aside * (u - x), label, ha="center", va="center", size=9
            )
        for across, up in self._dots:
            ax.text(across, up, r"$\cdots$" if up % 1 == 0 else r"$\vdots$", ha="center", va="center")
        ax.set(xlim=(-0.6, width + 0.9), ylim=(-0.7, height + 0.7), aspect="equal")
        ax.set_title(f"states ${self._legend()}$", size=10)
        ax.set_axis_off()
        return ax

    def tikz(self) -> str:
        """A tikzpicture, which needs no library of TikZ."""
        lines, number = (
            [r"\begin{tikzpicture}[x=2.2cm, y=2.2cm, >=stealth, font=\small]"],
            {x: i for i, x in enumerate(self._places)},
        )
        if shade := self._shade():
            lines.append(rf"  \fill[black!8] ({shade[0]:g}, -0.45) rectangle ({shade[1]:g}, {shade[2]:g});")
            lines.append(rf"  \node[below] at ({(shade[0] + shade[1]) / 2:g}, -0.45) {{repeats}};")
        for state, (x, y) in self._places.items():
            label = ",".join(map(str, state))
            lines.append(rf"  \node[circle, draw, fill=white] (s{number[state]}) at ({x}, {y}) {{${label}$}};")
        for (state, to), rate in self._arrows.items():
            label = f"node[auto, inner sep=1pt] {{${self._latex(rate)}$}}"
            lines.append(rf"  \draw[->] (s{number[state]}) to[bend left=18] {label} (s{number[to]});")
        for u, v in sorted(self._dots):
            dots = r"\cdots" if v % 1 == 0 else r"\vdots"
            lines.append(rf"  \node at ({u:g}, {v:g}) {{${dots}$}};")
        lines.append(rf"  \node[above] at (current bounding box.north) {{states ${self._legend()}$}};")
        return "\n".join([*lines, r"\end{tikzpicture}"])

    def __repr__(self) -> str:
        return f"<a diagram of {len(self._places)} states: plot(), tikz()>"

    def _repr_png_(self) -> bytes:
        from matplotlib.figure import Figure

        width, height = (max(place[i] for place in self._places.values()) for i in (0, 1))
        figure, image = Figure((1.25 * (width + 1.6), 1.25 * (height + 1.8))), io.BytesIO()
        self.plot(figure.subplots())
        figure.savefig(image, format="png", dpi=110, bbox_inches="tight")
        return image.getvalue()
