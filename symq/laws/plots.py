"""Plots of a law. This module loads Matplotlib, so it is imported on first use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from flint import arb
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from symq.algebra.decide import positive
from symq.algebra.evaluate import real_ball
from symq.algebra.printing import latex_name
from symq.errors import PrecisionError
from symq.laws.facts import Facts, TimeFacts
from symq.laws.ranges import plot_range
from symq.numeric.exact import option
from symq.numeric.precision import narrow_balls, working_precision

_POINTS = 240
_BITS = 20  # far finer than a pixel
_MOST_STEMS = 80


def axes_for(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]


def plot_law(
    law: Facts, approximation: str | None, kind: str | None, ax: Axes | None, upper: Any = None, **style: Any
) -> Axes:
    """See `Law.plot`."""
    continuous = isinstance(law, TimeFacts)
    kinds = ("pdf" if continuous else "pmf", "cdf", "sf")
    kind = kinds[0] if kind in (None, "pdf") else option(kind, "kind", kinds)
    end = plot_range(law) if upper is None else positive(upper, "upper")
    ax = axes_for(ax)
    if approximation:
        style["label"] = f"{style['label']} (approximation)" if "label" in style else "approximation"
    if isinstance(law, TimeFacts):
        _draw_continuous(law, kind, end, ax, style)
    else:
        _draw_discrete(law, kind, int(end), ax, style)
    symbol, variable = latex_name(law.symbol), "t" if continuous else "n"
    relation = {"pmf": "=", "cdf": r"\leq", "sf": ">"}.get(kind)
    ax.set_xlabel(f"{law.quantity} ${variable}$")
    ax.set_ylabel(f"$P({symbol} {relation} {variable})$" if relation else f"density $f_{{{symbol}}}(t)$")
    if ax.get_yscale() == "linear":
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
    ax.grid(True, alpha=0.25)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax


def plot_tails(laws: Mapping[str, TimeFacts], end: float, ax: Axes | None) -> Axes:
    """P(X > t) of several laws on a logarithmic scale, each under its label."""
    ax, times = axes_for(ax), [end * k / _POINTS for k in range(_POINTS + 1)]
    for (label, law), dashes in zip(laws.items(), itertools.cycle(("-", "--"))):
        tails = _curve(law, "sf", [sp.Rational(time) for time in times], 1e-3)
        ax.semilogy(times, [tail if tail > 1e-9 else math.nan for tail in tails], dashes, label=label)
    ax.set(xlabel="time $t$", ylabel="$P(X > t)$")
    ax.grid(True, alpha=0.25)
    ax.legend()
    return ax


def _curve(law: Facts, kind: str, points: Sequence[sp.Expr], scale: float) -> list[float]:
    # Adding a floor turns the relative error into an absolute one, which is all that a plot needs.
    floor = arb(scale * 1e-6)
    try:
        balls = narrow_balls(lambda some: [value + floor for value in law.values(kind, some)], points, _BITS, kind)
    except PrecisionError:  # a method of limited accuracy: draw the points that are right to within a line's width
        with working_precision(128):
            rough = law.values(kind, points)
            top = max((float(x) for x in rough if x.is_finite()), default=0.0)
            balls = [x + floor if x.rad() < top / 100 else arb("nan") for x in rough]
    with working_precision(64):
        return [max(0.0, float(value - floor)) if value.is_finite() else float("nan") for value in balls]


def _draw_continuous(law: TimeFacts, kind: str, end: sp.Expr, ax: Axes, style: dict[str, Any]) -> None:
    with working_precision(128):
        atoms = [(place, float(real_ball(place)), float(mass)) for place, mass in law.atoms(end) if mass > 0]
    atoms = sorted(sorted(atoms, key=lambda atom: -atom[2])[:_MOST_STEMS], key=lambda atom: atom[1])  # the heaviest
    hair = end / 10**7  # the curve's first point, and its two sides at a jump
    edges = [x + side * hair for x in (*law.support(), *(a[0] for a in atoms)) if x.is_finite for side in (-1, 1)]
    grid = [*(end * k / _POINTS for k in range(1, _POINTS + 1)), *edges]
    with working_precision(64):
        located = sorted(
            ((x, point) for point in grid if 0 < (x := float(real_ball(point))) <= end), key=lambda p: p[0]
        )
    times = [x for x, _ in located]
    values = _curve(law, kind, [point for _, point in located], float(1 / end) if kind == "pdf" else 1.0)
    if kind == "pdf" and values[0] > 3 * max(
        filter(math.isfinite, values[1:]), default=math.inf
    ):  # a pole at 0 would flatten all the rest
        times, values = times[1:], values[1:]
    (line,) = ax.plot(times, values, **style)
    for i, (place, at, mass) in enumerate(atoms):
        label = None if i else f"atom of mass {mass:.3g} at $t = {at:.4g}$" if len(atoms) == 1 else "atoms"
        if kind == "pdf":  # a mass is no density, so it is drawn against the height of the axes
            ax.axvline(
                at, ymax=0.96 * mass, color=line.get_color(), marker="^", markevery=[1], label=label, clip_on=False
            )
        else:
            ax.plot([at], _curve(law, kind, [place], 1.0), "o", color=line.get_color(), label=label, clip_on=False)
    ax.margins(x=0.02)


def _draw_discrete(law: Facts, kind: str, end: int, ax: Axes, style: dict[str, Any]) -> None:
    counts = list(range(0, end + 1, max(1, end // _POINTS)))
    values = _curve(law, kind, [sp.Integer(count) for count in counts], 1e-3)
    if kind != "pmf":
        ax.step(counts, values, where="post", **style)
    elif len(counts) > _MOST_STEMS:
        ax.plot(counts, values, **style)
    else:
        (dots,) = ax.plot(counts, values, **{"marker": "o", "markersize": 4, "linestyle": "none", **style})
        ax.vlines(counts, 0, values, color=dots.get_color(), linewidth=1, alpha=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
