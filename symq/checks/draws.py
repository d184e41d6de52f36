"""Random values of a law, for the simulations."""

from __future__ import annotations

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
from symq.numeric.precision import working_precision

Times = NDArray[np.float64]

_GRID = 600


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
    """Invert the distribution function, given on a grid that is finest near 0 and reaches far into the tail."""
    low, high = law._support()
    end = high if high.is_finite else 4 * plot_range(law)
    with working_precision(128):
        atoms = {place: float(mass) for place, mass in law._atoms(end)}
        grid = {low + (end - low) * sp.Rational(k, _GRID) ** 3 for k in range(_GRID + 1)}
        rows = []
        for time in sorted({*grid, *atoms}, key=_float):
            level = float(law._value("cdf", time))
            rows += [(level - atoms.get(time, 0), _float(time)), (level, _float(time))]
    cumulative, times = np.transpose(rows)
    return np.interp(levels, np.maximum.accumulate(cumulative), times)
