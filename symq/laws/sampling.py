"""Random values of a law that has no sampler of its own. This module loads NumPy, so it is imported on first use."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symq.algebra.evaluate import as_float
from symq.laws.facts import Facts, TimeFacts
from symq.laws.ranges import plot_range
from symq.numeric.exact import is_sequence, whole
from symq.numeric.limits import check_limit
from symq.numeric.precision import narrow_ball, working_precision

Times = NDArray[np.float64]

_RAREST = 1e-18  # below the least chance that a float can draw
_HALVINGS = 24


def by_table(law: TimeFacts, levels: Times) -> Times:
    """Invert −log P(X > t), which a table follows out to the rarest value drawn, to well within the run's own error."""
    low, high = law.support()
    scale, tolerance, targets = plot_range(law) / 16, 0.25 / math.sqrt(len(levels) + 1e4), -np.log1p(-levels)

    @functools.cache
    def tail(time: sp.Expr) -> float:
        return max(0.0, float(narrow_ball(lambda: law.value("sf", time) + _RAREST, 16, "sf")) - _RAREST)

    def depth(chance: float) -> float:
        return -math.log(max(chance, _RAREST))

    def place(time: sp.Expr) -> float:
        return math.log1p(as_float((time - low) / scale))

    times = [low, min(low + scale, high, key=as_float)]
    while times[-1] != high and depth(tail(times[-1])) < targets.max():
        times.append(min(low + 4 * (times[-1] - low), high, key=as_float))
    with working_precision(128):
        atoms = {time: float(mass) for time, mass in law.atoms(times[-1])}

    def rows(start: sp.Expr, end: sp.Expr, halvings: int) -> Iterator[tuple[float, float]]:
        """(depth, place) from just after the start to just before the end."""
        ends, middle = [depth(tail(start)), depth(tail(end) + atoms.get(end, 0))], (start + end) / 2
        guess = np.interp(place(middle), [place(start), place(end)], ends)
        # Rare values need less accuracy, since fewer are drawn.
        if halvings and ends[1] > ends[0] and abs(guess - depth(tail(middle))) > tolerance * math.exp(ends[0] / 2):
            yield from (*rows(start, middle, halvings - 1), *rows(middle, end, halvings - 1))
        else:
            yield from zip(ends, (place(start), place(end)), strict=True)

    pieces = itertools.pairwise(sorted({*times, *atoms}, key=as_float))
    table = [(0.0, 0.0), *(row for piece in pieces for row in rows(*piece, _HALVINGS))]
    depths, places = np.transpose([*table, (depth(0), table[-1][1])])
    return as_float(low) + as_float(scale) * np.expm1(np.interp(targets, np.maximum.accumulate(depths), places))


def length_biased(law: TimeFacts, count: int, rng: np.random.Generator) -> Times | None:
    """A bounded law's values, each kept with a chance in proportion to its size, unless too few would be kept."""
    with working_precision(128):
        longest = as_float(law.support()[1])
        share = float(law.moment(1)) / longest
    if not share > 0.005:
        return None
    kept = np.zeros(0)
    while len(kept) < count:
        values = law.samples(min(1 << 20, math.ceil((count - len(kept) + 16) / share)), rng)
        kept = np.append(kept, values[rng.random(len(values)) * longest < values])
    return kept[:count]


def random_values(law: Facts, size: Any, random_state: Any) -> Any:
    """See `Law.rvs`."""
    shape = [] if size is None else [whole(x, "size") for x in (size if is_sequence(size) else [size])]
    count = math.prod(shape)
    check_limit("tasks", count, f"size: a sample of {count} values")
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**32, size=4, dtype=np.uint64)
    elif not isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        random_state = whole(random_state, "random_state")
    rng = np.random.default_rng(random_state)
    if not count:
        return np.zeros(shape)
    values = law.samples(count, rng) if isinstance(law, TimeFacts) else _counts(law, 1 - rng.random(count))
    return values[0].item() if size is None else values.reshape(shape)


def _counts(law: Facts, levels: Times) -> NDArray[np.int64]:
    """The least counts whose tails lie below the levels, by one bisection for them all."""

    @functools.cache
    def tail(count: int) -> float:
        return float(narrow_ball(lambda: law.value("sf", sp.Integer(count)) + _RAREST, 30, "sf")) - _RAREST

    last = 1
    while tail(last) >= levels.min():
        last *= 2
    below, above = np.full(len(levels), -1), np.full(len(levels), last)
    while (above - below > 1).any():
        middles = (below + above + 1) // 2
        distinct, which = np.unique(middles, return_inverse=True)
        is_reached = np.array([tail(int(count)) for count in distinct])[which] < levels
        below, above = np.where(is_reached, below, middles), np.where(is_reached, middles, above)
    return above
