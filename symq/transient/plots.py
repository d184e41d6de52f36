"""Curves over time with their limits, and a lattice path with its barrier. Matplotlib loads on first use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import arb

from symq.algebra.decide import positive
from symq.algebra.evaluate import real_ball
from symq.errors import ModelError, UnstableError
from symq.laws.ranges import round_step
from symq.numeric.balls import midpoint
from symq.numeric.exact import entries, is_sequence, whole
from symq.numeric.kinds import Number
from symq.numeric.precision import narrow_ball, settle_each
from symq.results import core_of
from symq.transient.duality import checked_times
from symq.transient.finite_times import Transitions
from symq.transient.queue import TransientQueue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 160
_EVENTS = 20, 2000  # the fewest and the most that a range of time spans, unless it is given


def plot_transitions(
    queue: TransientQueue,
    start: int = 0,
    ends: int | Iterable[int] = (0, 1, 2),
    ax: Axes | None = None,
    upper: Number | None = None,
) -> Axes:
    """Draw P_ij(t) from i = `start` to each j in `ends`, up to the time `upper`. Dashed lines mark the limits π_j.

    >>> sq.transient.plot_transitions(sq.TransientQueue({3: 1}, 4), start=2, ends=[0, 5]).get_ylabel()
    'probability'
    """
    start, times = whole(start, "start"), _times(queue, start, upper)
    levels = _states(ends, "ends")
    curves = {f"$P_{{{start},{j}}}(t)$": queue.transition(start, j, times) for j in levels}
    return _draw(times, curves, _limits(queue, lambda law: list(law.pmf(levels))), "probability", ax)


def plot_mean(
    queue: TransientQueue, start: int | Iterable[int] = 0, ax: Axes | None = None, upper: Number | None = None
) -> Axes:
    """Draw E[N(t)] from one start or several, up to the time `upper`. A dashed line marks the limit.

    >>> sq.transient.plot_mean(sq.TransientQueue(1, 2), start=[0, 4]).get_ylabel()
    'mean number of tasks'
    """
    starts = _states(start, "start")
    times, curves = _times(queue, max(starts), upper), {}
    for first in starts:
        moves = bool(first or core_of(queue).rises)

        def means(some: list[sp.Expr], first: int = first) -> list[arb]:
            return Transitions(core_of(queue), first).moments(1, some)

        curves[f"$N(0) = {first}$"] = [
            first,
            *(settle_each(means, times[1:], None, "mean") if moves else [0] * len(times[1:])),
        ]
    return _draw(times, curves, _limits(queue, lambda law: [law.mean()]), "mean number of tasks", ax)


def plot_path(events: str, start: int, rise: int = 1, fall: int = 1, ax: Axes | None = None) -> Axes:
    """Draw a lattice path and its barrier, the line on which start + rise·x − fall·y = 0.

    In `events`, "x" is a step right, which adds `rise` to the walk, and "y" a step up, which takes `fall` from it.
    Points on or past the barrier are marked.

    >>> sq.transient.plot_path("xyxxxyxx", start=8, fall=3).get_xlabel()
    '$x$: steps of $+1$'
    """
    from matplotlib.ticker import MaxNLocator

    from symq.laws.plots import axes_for

    if not isinstance(events, str) or not events or set(events) - {"x", "y"}:
        raise ModelError(f"events must be a word of the letters x and y, but is {events!r:.60}")
    start, rise, fall = whole(start, "start"), whole(rise, "rise", 1), whole(fall, "fall", 1)
    xs, ys = ([0, *itertools.accumulate(int(event == letter) for event in events)] for letter in "xy")
    ax = axes_for(ax)
    ax.plot(xs, ys, marker="o", markersize=4, label="path")
    span = -0.5, xs[-1] + 0.5
    label = f"barrier ${fall if fall > 1 else ''}y = {rise if rise > 1 else ''}x + {start}$"
    ax.plot(span, [(start + rise * x) / fall for x in span], "--", color="C3", label=label)
    if touched := [(x, y) for x, y in zip(xs, ys, strict=True) if start + rise * x - fall * y <= 0]:
        ax.plot(*zip(*touched, strict=True), "X", color="C3", markersize=9, label="on or past the barrier")
    ax.set(xlabel=f"$x$: steps of $+{rise}$", ylabel=f"$y$: steps of $-{fall}$")
    ax.set(xlim=span, ylim=(-0.5, max(ys[-1], start / fall) + 1.5))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(nbins=20, integer=True))
    ax.grid(True, alpha=0.25)
    ax.legend()
    return ax


def _states(given: Any, name: str) -> list[int]:
    states = [whole(state, name) for state in (entries(given, name) if is_sequence(given) else [given])]
    if not states:
        raise ModelError(f"{name} must not be empty")
    return states


def _times(queue: TransientQueue, start: Any, upper: Any) -> list[sp.Expr]:
    """A grid that is finer near 0. By default it spans the time that the queue takes to forget its start."""
    if not isinstance(queue, TransientQueue):
        raise ModelError(f"queue must be a TransientQueue, but is a {type(queue).__name__}")
    queue._require_numbers()
    (end,) = checked_times([_relaxation(queue, whole(start, "start")) if upper is None else positive(upper, "upper")])
    times = [end * k * (k + _POINTS // 4) / (_POINTS * (_POINTS + _POINTS // 4)) for k in range(_POINTS + 1)]
    # The curves turn within the first few events, which in heavy traffic all fall into the first steps.
    events = float(narrow_ball(partial(real_ball, core_of(queue).clock * times[4]), 8, "a rate"))
    if events > 1:
        count = math.ceil(math.log(10 * events, 5 / 4))
        times[1:4] = [times[4] * sp.Rational(4, 5) ** k for k in range(count, 0, -1)]
    return times


def _relaxation(queue: TransientQueue, start: int) -> sp.Expr:
    """A few times variance / drift², as for a Brownian motion, unless catastrophes act sooner."""
    walk, x = core_of(queue), sp.Dummy()
    step = sp.S(walk.up(sp.exp(x)) + walk.down(sp.exp(-x)))
    drift, variance = (step.diff(x, k).subs(x, 0) for k in (1, 2))
    rate = walk.catastrophe + drift**2 / (variance + start * abs(drift) / 2 or 1)
    clock, rate = (midpoint(narrow_ball(partial(real_ball, y), 8, "a rate")) for y in (walk.clock, rate))
    return round_step(max(_EVENTS[0], min(_EVENTS[1], 3 * clock / rate) if rate else 0) / clock)


def _limits(queue: TransientQueue, ask: Callable[[Any], list[float]]) -> list[float]:
    try:
        return ask(queue.queue_length())
    except UnstableError:
        return []


def _draw(
    times: Sequence[sp.Expr], curves: dict[str, Any], limits: Sequence[float], label: str, ax: Axes | None
) -> Axes:
    from symq.laws.plots import axes_for

    ax = axes_for(ax)
    lines = [ax.plot(list(map(float, times)), values, label=name)[0] for name, values in curves.items()]
    for k, (line, limit) in enumerate(zip(lines, limits, strict=False)):
        color = line.get_color() if len(limits) == len(lines) else "0.3"
        ax.axhline(limit, color=color, linestyle="--", linewidth=1, label=None if k else "limit")
    ax.set(xlabel="time $t$", ylabel=label)
    ax.set_ylim(bottom=0)
    ax.margins(x=0.02)
    ax.grid(True, alpha=0.25)
    ax.legend()
    return ax
