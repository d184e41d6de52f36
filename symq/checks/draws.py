"""Random values of a law, for the simulations."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symq.algebra.evaluate import real_ball
from symq.laws.continuous import ContinuousLaw
from symq.laws.convolution import Convolution
from symq.laws.families import Deterministic, Gamma, Uniform
from symq.laws.fitting import ErlangMixture
from symq.laws.phase_type import Coxian, Hyperexponential
from symq.laws.ranges import plot_range
from symq.numeric.precision import narrow_ball, working_precision

Times = NDArray[np.float64]

_RAREST = 1e-18  # below the least chance that a float can draw
_HALVINGS = 24


def draw(law: ContinuousLaw, count: int, rng: np.random.Generator) -> Times:
    """Independent values of a law."""
    if isinstance(law, Gamma):
        return rng.gamma(_float(law.shape), _float(1 / law.rate), count)
    if isinstance(law, Deterministic):
        return np.full(count, _float(law.value))
    if isinstance(law, Uniform):
        return rng.uniform(_float(law.low), _float(law.high), count)
    if isinstance(law, Hyperexponential):
        means = rng.choice([_float(1 / rate) for rate in law.rates], count, p=list(map(_float, law.probabilities)))
        return rng.exponential(means)
    if isinstance(law, Coxian):
        total, going = np.zeros(count), np.ones(count, bool)
        for rate, onward in zip(law.rates, (*law.continuations, sp.S.Zero), strict=True):
            total += going * rng.exponential(_float(1 / rate), count)
            going &= rng.random(count) < _float(onward)
        return total
    if isinstance(law, ErlangMixture):
        return np.where(
            rng.random(count) < _float(law.chance), draw(law.first, count, rng), draw(law.second, count, rng)
        )
    if isinstance(law, Convolution):
        return np.sum([draw(part, count, rng) for part in law.parts], axis=0)
    return _by_table(law, rng.random(count))


def _float(value: sp.Expr) -> float:
    with working_precision(128):
        return float(real_ball(value))


def _by_table(law: ContinuousLaw, levels: Times) -> Times:
    """Invert −log P(X > t), which a table follows out to the rarest value drawn, to well within the run's own error."""
    low, high = law._support()
    scale, tolerance, targets = plot_range(law) / 16, 0.25 / math.sqrt(len(levels) + 1e4), -np.log1p(-levels)

    @functools.cache
    def tail(time: sp.Expr) -> float:
        return max(0.0, float(narrow_ball(lambda: law._value("sf", time) + _RAREST, 16, "sf")) - _RAREST)

    def depth(chance: float) -> float:
        return -math.log(max(chance, _RAREST))

    def place(time: sp.Expr) -> float:
        return math.log1p(_float((time - low) / scale))

    times = [low, min(low + scale, high, key=_float)]
    while times[-1] != high and depth(tail(times[-1])) < targets.max():
        times.append(min(low + 4 * (times[-1] - low), high, key=_float))
    with working_precision(128):
        atoms = {time: float(mass) for time, mass in law._atoms(times[-1])}

    def rows(start: sp.Expr, end: sp.Expr, halvings: int) -> Iterator[tuple[float, float]]:
        """(depth, place) from just after the start to just before the end."""
        ends, middle = [depth(tail(start)), depth(tail(end) + atoms.get(end, 0))], (start + end) / 2
        guess = np.interp(place(middle), [place(start), place(end)], ends)
        # Rare values need less accuracy, since fewer are drawn.
        if halvings and ends[1] > ends[0] and abs(guess - depth(tail(middle))) > tolerance * math.exp(ends[0] / 2):
            yield from (*rows(start, middle, halvings - 1), *rows(middle, end, halvings - 1))
        else:
            yield from zip(ends, (place(start), place(end)), strict=True)

    pieces = itertools.pairwise(sorted({*times, *atoms}, key=_float))
    table = [(0.0, 0.0), *(row for piece in pieces for row in rows(*piece, _HALVINGS))]
    depths, places = np.transpose([*table, (depth(0), table[-1][1])])
    return _float(low) + _float(scale) * np.expm1(np.interp(targets, np.maximum.accumulate(depths), places))
