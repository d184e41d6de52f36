"""A mixture of Erlang laws of the greatest likelihood, by the EM algorithm. This module loads NumPy and SciPy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

Floats = NDArray[np.float64]

_POINTS = 400
_TRIAL_STEPS, _FINAL_STEPS, _FINALISTS = 60, 2000, 4


class Branches(NamedTuple):
    likelihood: float
    orders: NDArray[np.int64]
    chances: Floats
    rates: Floats


def points_between(first: float, last: float) -> Floats:
    return np.concatenate([[0], np.geomspace(first, last, _POINTS)])


def weights_at(points: Floats, capped_means: Floats) -> Floats:
    """Each mass is shared between its two nearest points so that the mean stays. That at 0 goes to the next point."""
    tails = np.diff(capped_means) / np.diff(points)
    return np.maximum(0, -np.diff(np.concatenate([[1], tails[1:], [0]])))


def best_branches(times: Floats, weights: Floats, phases: int) -> Branches:
    """Every way to share out the phases gets a short run, and the best few a long one."""
    trials = [
        _improved(_started(np.array(orders), times, weights), times, weights, _TRIAL_STEPS)
        for orders in _shares(phases)
    ]
    finalists = sorted(trials, key=lambda trial: -trial.likelihood)[:_FINALISTS]
    return max((_improved(x, times, weights, _FINAL_STEPS) for x in finalists), key=lambda x: x.likelihood)


def _shares(phases: int) -> Iterator[tuple[int, ...]]:
    """Branches of about equal length, and one long branch beside short ones. The first is the quickest."""
    found = set()
    for count in range(1, min(phases, 10) + 1):
        even = tuple(phases // count + (i < phases % count) for i in range(count))
        found |= {even, even[::-1]}
        for short in (1, 2, 3):
            if (long := phases - short * (count - 1)) > 0:
                found |= {(*[short] * i, long, *[short] * (count - 1 - i)) for i in {0, count // 2, count - 1}}
    return iter(sorted(found))


def _started(orders: NDArray[np.int64], times: Floats, weights: Floats) -> Branches:
    """The branches' means run from a low quantile of the law to a high one of its share of the work."""
    low = times[np.searchsorted(np.cumsum(weights), 0.25 * weights.sum())]
    high = times[np.searchsorted(np.cumsum(weights * times), 0.95 * (weights @ times))]
    means = np.geomspace(low, max(high, 1.1 * low), len(orders))
    return Branches(-np.inf, orders, np.full(len(orders), 1 / len(orders)), orders / means)


def _improved(start: Branches, times: Floats, weights: Floats, steps: int) -> Branches:
    before, orders, chances, rates = start
    fixed = np.outer(orders - 1, np.log(times)) - gammaln(orders)[:, None]
    for _ in range(steps):
        logs = fixed + (np.log(chances) + orders * np.log(rates))[:, None] - np.outer(rates, times)
        shares = np.exp(logs - (top := logs.max(axis=0)))
        likelihood = float(weights @ (top + np.log(totals := shares.sum(axis=0))))
        shares = shares * (weights / totals) + 1e-300
        chances = shares.sum(axis=1)
        rates = orders * chances / (shares @ times)
        gain, before = likelihood - before, likelihood
        if gain < 1e-12:
            break
    return Branches(before, orders, chances / chances.sum(), rates)
