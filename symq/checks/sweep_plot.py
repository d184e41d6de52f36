"""The plot of a sweep. This module loads Matplotlib, so it is imported on first use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from symq.algebra.tex_names import latex_name
from symq.errors import ModelError
from symq.laws.plots import axes_for, read_log
from symq.numeric.exact import is_sequence

Row = Mapping[str, Any]

_MOST_CURVES, _MOST_MARKERS = 40, 40


def plot_sweep(
    rows: Sequence[Row],
    parameters: Sequence[str],
    results: Sequence[str],
    x: Any,
    y: Any,
    ax: Axes | None,
    log: bool | str | None,
    **style: Any,
) -> Axes:
    """See `Sweep.plot`."""
    if not parameters:
        raise ModelError("this sweep has no parameter to plot against")
    counts = {name: len({row[name] for row in rows}) for name in parameters}
    across = max(parameters, key=counts.__getitem__) if x is None else _column(x, "x", parameters)
    columns = list(results) if y is None else [_column(name, "y", results) for name in (y if is_sequence(y) else [y])]
    others = [name for name in parameters if name != across and counts[name] > 1]
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in sorted(rows, key=lambda row: [float(row[name]) for name in (*others, across)]):
        groups.setdefault(tuple(row[name] for name in others), []).append(row)
    if not 0 < (curves := len(groups) * len(columns)) <= _MOST_CURVES:
        raise ModelError(
            f"a plot holds from 1 to {_MOST_CURVES} curves, but this one would have {curves}: one for each result in y "
            "and each combination of the parameters other than x"
        )
    log_x, log_y = read_log(log)
    ax, prefix = axes_for(ax), [style.pop("label")] if "label" in style else []
    for column, dashes in zip(columns, itertools.cycle(("-", "--", ":", "-."))):
        for values, group in groups.items():
            setting = [f"{_symbol(name)} = {float(value):.6g}" for name, value in zip(others, values, strict=True)]
            label = ", ".join([*prefix, *[_words(column)] * (len(columns) > 1), *setting])
            look = {"marker": "o" if len(group) <= _MOST_MARKERS else None, "markersize": 4, "linestyle": dashes}
            places, heights = ([float(row[name]) for row in group] for name in (across, column))
            ax.plot(places, heights, **{**look, "label": label or None, **style})
    _mark_gaps(rows, across, columns, ax)
    if log_x:
        ax.set_xscale("log")
    elif all(isinstance(row[across], int) for row in rows) and ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if log_y:
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel=_symbol(across), ylabel=_words(columns[0]) if len(columns) == 1 else "value")
    ax.grid(True, alpha=0.25)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(ncols=1 + curves // 12, fontsize="small" if curves > 6 else None)
    return ax


def _mark_gaps(rows: Sequence[Row], across: str, columns: Sequence[str], ax: Axes) -> None:
    """A point without a finite value gets a cross on the axis, so that a missing piece of a curve has its reason."""
    gaps: dict[str, set[float]] = {}
    for row in rows:
        if not all(math.isfinite(float(row[name])) for name in columns):
            gaps.setdefault("infinite" if row["status"] == "ok" else row["status"], set()).add(float(row[across]))
    for (reason, places), marker in zip(gaps.items(), "x+1", strict=False):
        frame = {"transform": ax.get_xaxis_transform(), "clip_on": False, "scaley": False}
        ax.plot(sorted(places), [0] * len(places), marker, color="0.3", label=reason, **frame)  # type: ignore[arg-type]
        ax.update_datalim([(place, 0) for place in places], updatey=False)


def _column(given: Any, argument: str, names: Sequence[str]) -> str:
    if str(given) not in names:
        raise ModelError(f"{argument} must be one of {', '.join(map(repr, names))}, but is {str(given)!r:.60}")
    return str(given)


def _symbol(name: str) -> str:
    tex = latex_name(name)
    return _words(name) if r"\text" in tex else f"${tex}$"


def _words(text: str) -> str:
    """Text that Matplotlib does not read as mathematics."""
    return text.replace("$", r"\$")
