"""A mixture of Erlang laws that follows a given law. This module loads NumPy and SciPy.

The EM algorithm finds those of the greatest likelihood. That neglects the far tail, which decides a queue's long
waits, so least squares then draws each towards the law's tail and its first two moments.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import gammaincc, gammaln, softmax

Floats = NDArray[np.float64]

_POINTS = 400
_TRIAL_STEPS, _FINAL_STEPS, _FINALISTS = 60, 300, 6


class ErlangBranches(NamedTuple):
    merit: float  # the log-likelihood, or after least squares their cost with its sign changed
    orders: NDArray[np.int64]
    chances: Floats
    rates: Floats


def points_between(first: float, last: float) -> Floats:
    return np.concatenate([[0], np.geomspace(first, last, _POINTS)])


def weights_at(points: Floats, capped_means: Floats) -> Floats:
    """Each mass is shared between its two nearest points so that the mean stays. That at 0 goes to the next point."""
    tails = np.diff(capped_means) / np.diff(points)
    return np.maximum(0, -np.diff(np.concatenate([[1], tails[1:], [0]])))


def best_branches(times: Floats, weights: Floats, phases: int) -> ErlangBranches:
    """Every way to share out the phases gets a short run, and the best few a long one."""
    trials = [
        _improved(_started(np.array(orders), times, weights), times, weights, _TRIAL_STEPS)
        for orders in _shares(phases)
    ]
    finalists = sorted(trials, key=lambda trial: -trial.merit)[:_FINALISTS]
    finalists += [x for x in trials if len(x.orders) == max(len(trial.orders) for trial in trials)][:1]
    finalists += sorted(trials, key=lambda x: np.square(_misses(x, times, weights)).sum())[:_FINALISTS]
    drawn = [_drawn_to_the_tail(_improved(x, times, weights, _FINAL_STEPS), times, weights) for x in finalists]
    return max(drawn, key=lambda x: x.merit)


def _misses(fit: ErlangBranches, times: Floats, weights: Floats) -> Floats:
    """The roots of the two tails are compared, which gives rare times more say than their chance."""
    middles, tails = (times[:-1] + times[1:]) / 2, np.cumsum(weights[::-1])[::-1][1:]
    own = fit.chances @ gammaincc(fit.orders[:, None], np.outer(fit.rates, middles))
    means = fit.orders / fit.rates
    first = fit.chances @ means / (weights @ times)
    second = fit.chances @ (means * (fit.orders + 1) / fit.rates) / (weights @ times**2)
    spread = np.sqrt(np.diff(times) * (1 + middles)) * (np.sqrt(own) - np.sqrt(tails))
    return np.append(spread, [10 * np.log(first), np.log(second)])


def _drawn_to_the_tail(start: ErlangBranches, times: Floats, weights: Floats) -> ErlangBranches:
    def branches(values: Floats) -> ErlangBranches:
        chances, rates = np.split(np.clip(values, -60, 60), 2)
        return start._replace(chances=softmax(chances), rates=np.exp(rates))

    first = np.log(np.concatenate([start.chances, start.rates]))
    # The last term keeps a branch that the tail does not see where the likelihood put it.
    found = least_squares(
        lambda x: np.append(_misses(branches(x), times, weights), 1e-3 * (x - first)), first, max_nfev=40
    )
    return branches(found.x)._replace(merit=-found.cost)


def _shares(phases: int) -> Iterator[tuple[int, ...]]:
    """ErlangBranches of about equal length, and one long branch beside short ones. The first is the quickest."""
    found = set()
    for count in range(1, min(phases, 10) + 1):
        even = tuple(phases // count + (i < phases % count) for i in range(count))
        found |= {even, even[::-1]}
        for short in (1, 2, 3):
            if (long := phases - short * (count - 1)) > 0:
                found |= {(*[short] * i, long, *[short] * (count - 1 - i)) for i in {0, count // 2, count - 1}}
    return iter(sorted(found))


def _started(orders: NDArray[np.int64], times: Floats, weights: Floats) -> ErlangBranches:
    """The branches' means run from a low quantile of the law to a high one of its share of the work."""
    low = times[np.searchsorted(np.cumsum(weights), 0.25 * weights.sum())]
    high = times[np.searchsorted(np.cumsum(weights * times), 0.95 * (weights @ times))]
    means = np.geomspace(low, max(high, 1.1 * low), len(orders))
    return ErlangBranches(-np.inf, orders, np.full(len(orders), 1 / len(orders)), orders / means)


def _improved(start: ErlangBranches, times: Floats, weights: Floats, steps: int) -> ErlangBranches:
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
    return ErlangBranches(before, orders, chances / chances.sum(), rates)
