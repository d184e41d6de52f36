"""Plots of a law. This module loads Matplotlib, so it is imported on first use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import positive
from symq.algebra.defined import parameters_of
from symq.algebra.formula import Formula
from symq.algebra.tex_names import latex_name
from symq.errors import ModelError
from symq.laws.facts import Facts, TimeFacts
from symq.laws.sketch import MOST_STEMS, Sketch, mass_text, sketch
from symq.numeric.exact import option, shown

_SMALL = {"fontsize": "small", "color": "0.35"}
_CONDITION = "given an event of probability"


def axes_for(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise ModelError(f"ax must be Matplotlib axes, but is a {type(ax).__name__}")
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]


def read_log(log: Any) -> tuple[bool | None, bool | None]:
    """Whether the horizontal and the vertical scale are logarithmic. None leaves it open."""
    if log is None or isinstance(log, bool):
        return (False if log is False else None), log
    if log not in ("x", "y", "xy"):
        raise ModelError(f"log must be True, False, 'x', 'y' or 'xy', but is {log!r:.40}")
    return "x" in log, "y" in log


def plot_law(
    law: Facts,
    approximation: str | None,
    kind: str | None,
    ax: Axes | None,
    upper: Any = None,
    log: bool | str | None = None,
    **style: Any,
) -> Axes:
    """See `Law.plot`."""
    kinds = ("pdf" if isinstance(law, TimeFacts) else "pmf", "cdf", "sf")
    kind = kinds[0] if kind in (None, "pdf") else option(kind, "kind", kinds)
    log_x, log_y = read_log(log)
    if ax is not None:  # scales that the axes were given, or that hold other curves, stay
        scales = [scale != "linear" for scale in (axes_for(ax).get_xscale(), ax.get_yscale())]
        log_x, log_y = (
            (is_log if is_log or ax.has_data() else None) if asked is None else asked
            for asked, is_log in zip((log_x, log_y), scales, strict=True)
        )
    drawing = sketch(law, kind, None if upper is None else _right_end(upper), log_x, log_y)
    if approximation:
        style["label"] = f"{style['label']} (approximation)" if "label" in style else "approximation"
    return draw(law, drawing, axes_for(ax), **style)


def _right_end(upper: Any) -> float:
    exact = positive(upper, "upper")
    require_numbers(parameters_of(exact), "upper")
    if not 0 < (end := float(Formula(exact))) < math.inf:
        raise ModelError(f"upper must be within the range of a float, but is {shown(exact)}")
    return end


def plot_tails(laws: Mapping[str, TimeFacts], end: float, ax: Axes | None) -> Axes:
    """P(X > t) of several laws on a logarithmic scale, each under its label."""
    ax = axes_for(ax)
    for (label, law), dashes in zip(laws.items(), itertools.cycle(("-", "--"))):
        drawing = sketch(law, "sf", end, False, True)
        ax.semilogy(drawing.points, [x if x > 1e-9 else math.nan for x in drawing.values], dashes, label=label)
    ax.set(xlabel="time $t$", ylabel="$P(X > t)$")
    ax.grid(True, alpha=0.25)
    ax.legend()
    return ax


def draw(law: Facts, drawing: Sketch, ax: Axes, **style: Any) -> Axes:
    """Put a sketch on the axes, beside whatever they hold."""
    is_first, is_count = not ax.has_data(), not isinstance(law, TimeFacts)
    earlier = tuple(ax.dataLim.intervaly) if not is_first else (math.inf, -math.inf)
    if drawing.axis.knee and ax.get_xscale() == "linear":
        decades = max(0.0, math.log10(drawing.axis.end / drawing.axis.knee) - 6)  # the more, the wider the gap at 0
        ax.set_xscale("symlog", linthresh=drawing.axis.knee, linscale=0.6 + decades / 12)
        ax.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    elif is_count and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if drawing.floor:
        ax.set_yscale("log")
    color = _draw_curve(drawing, is_count, ax, style)
    _mark_atoms(drawing, ax, color)

    # A pole and the zeros of a logarithmic scale do not count towards the limits.
    ax.dataLim.intervaly = min(earlier[0], drawing.floor or 0), max(earlier[1], drawing.top or 1)
    ax.update_datalim([(drawing.axis.start, 0), (drawing.axis.end, 0)], updatey=False)
    ax.margins(x=0.02, y=0.1 if drawing.kind == "atoms" else 0.05)
    ax.autoscale(axis="y")
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    _label(law, drawing, ax, is_first)
    return ax


def has_stems(drawing: Sketch) -> bool:
    return drawing.kind == "atoms" or (drawing.kind == "pmf" and drawing.axis.end - drawing.axis.start < MOST_STEMS)


def _draw_curve(drawing: Sketch, is_count: bool, ax: Axes, style: dict[str, Any]) -> Any:
    """It returns the curve's colour."""
    points = [int(x) for x in drawing.points] if is_count and drawing.axis.end < 2**53 else drawing.points
    if has_stems(drawing):
        size = 4 if len(points) <= MOST_STEMS else 1
        (line,) = ax.plot(points, drawing.values, **{"marker": "o", "markersize": size, "linestyle": "none", **style})
        ax.vlines(points, 0, drawing.values, color=line.get_color(), linewidth=size / 4, alpha=0.6)
    else:
        is_whole = is_count and drawing.kind != "pmf" and len(points) > points[-1] - points[0]
        (line,) = ax.plot(points, drawing.values, **{"drawstyle": "steps-post" if is_whole else "default", **style})
    return line.get_color()


def _mark_atoms(drawing: Sketch, ax: Axes, color: Any) -> None:
    if not drawing.atoms:
        return
    (place, mass), count = drawing.atoms[0], len(drawing.atoms)
    total = sum(mass for _, mass in drawing.atoms)
    label = (
        f"atom of mass {mass_text(mass)} at $t = {place:.4g}$"
        if count == 1
        else f"{count} atoms of mass {total:.3g} in all"
    )
    labelled = drawing.labelled_atoms()
    marked = sorted(drawing.marked_atoms())
    if drawing.bars:
        lefts, rights, heights = zip(*drawing.bars, strict=True)
        ax.stairs(
            heights, [*lefts, rights[-1]], fill=True, color=color, alpha=0.35, label=f"histogram of {count} atoms"
        )
    if not marked:
        return
    if drawing.kind == "pdf":  # a mass is no density, so it is drawn against the height of the axes
        tips, frame = {place: min(mass, 0.96) for place, mass in marked}, ax.get_xaxis_transform()
        for i, (place, tip) in enumerate(tips.items()):
            ax.axvline(
                place, ymax=tip, color=color, marker="^", markevery=[1], label=None if i else label, clip_on=False
            )
    else:
        marked = labelled if count > MOST_STEMS else marked
        tips, frame = {place: _value_after(drawing, place) for place, _ in marked}, ax.transData
        ax.plot(list(tips), list(tips.values()), "o", markersize=4, color=color, label=label)
    for place, mass in labelled:
        side = -1 if drawing.axis.width(drawing.axis.start, place) > 0.85 else 1
        ax.annotate(
            mass_text(mass),
            (place, tips[place]),
            (6 * side, -9 if drawing.kind == "cdf" else 3),
            xycoords=frame,
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            fontsize="small",
            color=color,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
        )


def _value_after(drawing: Sketch, place: float) -> float:
    later = (value for x, value in zip(drawing.points, drawing.values, strict=True) if x >= place)
    return next(later, drawing.values[-1])


def _label(law: Facts, drawing: Sketch, ax: Axes, is_first: bool) -> None:
    symbol, variable = latex_name(law.symbol), "t" if isinstance(law, TimeFacts) else "n"
    relation = {"pmf": "=", "atoms": "=", "cdf": r"\leq", "sf": ">"}.get(drawing.kind)
    ax.set_xlabel(f"{law.quantity} ${variable}$")
    ax.set_ylabel(f"$P({symbol} {relation} {variable})$" if relation else f"density $f_{{{symbol}}}(t)$")
    ax.grid(True, alpha=0.25)
    # These notes are about one law, so they go when a second joins it.
    for note in [x for x in (*ax.texts, *ax.collections) if x.get_gid() == "symq-note"]:
        note.remove()
    if ax.get_title("right").startswith(_CONDITION):
        ax.set_title("", loc="right")
    if is_first and drawing.probability < 0.9995:
        ax.set_title(f"{_CONDITION} {drawing.probability:.3g}", loc="right", **_SMALL)  # type: ignore[arg-type]
    for name, place in drawing.percentiles.items() if is_first else ():
        frame = {"transform": ax.get_xaxis_transform(), "gid": "symq-note"}
        low, high, words = (0.07, 1, 0.02) if drawing.kind == "sf" else (0, 0.94, 0.95)
        ax.vlines(place, low, high, color="0.6", linewidth=0.8, linestyle=":", **frame)  # type: ignore[arg-type]
        ax.text(place, words, name, ha="center", **frame, **_SMALL)  # type: ignore[arg-type]
    if ax.get_legend_handles_labels()[1]:
        below_marks = {"loc": "upper right", "bbox_to_anchor": (1, 0.94)}
        ax.legend(**below_marks if is_first and drawing.percentiles and drawing.kind != "cdf" else {})
