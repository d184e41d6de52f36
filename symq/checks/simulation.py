"""Simulation of a model's own dynamics, with confidence intervals that allow for correlation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy.special import stdtrit

from symq.algebra.decide import probability
from symq.algebra.defined import parameters_of
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric
from symq.checks.checker import Observations
from symq.checks.registry import checker_for
from symq.checks.rows import Row, not_applicable
from symq.errors import ModelError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.ranges import plot_range
from symq.model import Model
from symq.numeric.exact import exact, option, whole
from symq.numeric.limits import check_limit
from symq.numeric.matrices_exact import RationalMatrix
from symq.numeric.precision import narrow_ball
from symq.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCHES = 32
_WARM_UP = 0.05  # the share of a run that is dropped, since it starts from empty
_VERDICT_LEVEL = 0.99999  # a verification makes many comparisons, and none may fail by chance
_RAREST_EVENTS = 300  # that a run must be expected to see before it can refute a value
_LEAST_VALUES = 8 * _BATCHES


def simulate(model: Model, tasks: int = 100_000, seed: int = 0) -> Simulation:
    """Run the model's dynamics for about `tasks` tasks. The same seed gives the same run.

    >>> run = sq.simulate(sq.BatchQueue([2, 1], [2, 10]), tasks=50_000, seed=1)
    >>> run.model.sojourn().mean() in run.mean(level=0.999)
    True
    """
    checker = checker_for(model, 15)
    model._require_numbers()
    count = whole(tasks, "tasks", minimum=1000)
    check_limit("tasks", count, f"a simulation of {count} tasks")
    observed = checker.observe(count, np.random.default_rng(whole(seed, "seed")))
    return Simulation(model, {name: _after_warm_up(observations) for name, observations in observed.items()})


@dataclass(frozen=True)
class Estimate:
    """A simulated value and its confidence interval. `x in estimate` tests whether the interval holds x.

    `reliable` is False where the batch means are still correlated, so that the interval is too narrow.
    """

    value: float
    half_width: float
    reliable: bool

    def __contains__(self, other: Any) -> bool:
        return abs(float(other) - self.value) <= self.half_width + 1e-9 * abs(self.value)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"{self.value:.6g} ± {self.half_width:.2g}" + ("" if self.reliable else " (the run is too short)")


class Simulation:
    """The result of `simulate`. `samples` holds the values of each quantity; the first is the default.

    Intervals come from the means of 32 consecutive batches, after the first 5% of the run is dropped.

    >>> list(sq.simulate(sq.BatchQueue(1, 2), tasks=1000).samples)
    ['sojourn time', 'queue length']
    """

    def __init__(self, model: Model, observed: dict[str, Observations]) -> None:
        self.model, self._observed = model, observed
        self.samples = {name: observations.values for name, observations in observed.items()}

    def mean(self, quantity: str | None = None, level: float = 0.95) -> Estimate:
        """The mean of a quantity."""
        observations = self._of(quantity)
        return _batch_means(observations.values, observations.weights, level)

    def sf(self, x: Any, quantity: str | None = None, level: float = 0.95) -> Estimate:
        """The chance that a quantity exceeds x."""
        observations = self._of(quantity)
        return _batch_means(observations.values > float(exact(x, "x")), observations.weights, level)

    def plot(self, quantity: str | None = None, ax: Axes | None = None) -> Axes:
        """A histogram of the quantity under its exact curve. A law with atoms is shown by its cdf."""
        from symq.laws.plots import axes_for

        observations, ax = self._of(quantity), axes_for(ax)
        law, values = observations.law, observations.values
        weights = np.ones(len(values)) if observations.weights is None else observations.weights
        end, continuous = float(plot_range(law.facts)), isinstance(law, ContinuousLaw)
        step = end / 60 if continuous else 1
        edges = np.arange(0, end + 1.5 * step, step) - (0 if continuous else 0.5)
        style: dict[str, Any] = {"color": "0.75", "label": "simulation"}
        has_atoms = continuous and np.unique(values.round(9), return_counts=True)[1].max() > 0.002 * len(values) + 5
        if has_atoms:
            times = np.linspace(0, end, 601)
            shares = np.histogram(values, [-1, *(times + 1e-9 * end)], weights=weights)[0] / weights.sum()
            ax.step(times, shares.cumsum(), where="post", linewidth=5, **style)
        else:
            ax.stairs(np.histogram(values, edges, weights=weights)[0] / weights.sum() / step, edges, fill=True, **style)
        return law.plot("cdf" if has_atoms else None, ax, label="symq" if law.approximation else "exact")

    def rows(self) -> Iterator[Row]:
        """Each quantity's mean, and its tail beyond the mean, against the exact values."""
        for name, observations in self._observed.items():
            law = observations.law
            if len(observations.values) < _LEAST_VALUES:
                yield not_applicable(name, "simulation", "the run observed too few values")
                continue
            mean = _claimed(partial(law.facts.moment, 1))
            typical = mean if math.isfinite(mean) else float(np.median(observations.values))
            point = float(f"{typical:.3g}") * 1.0001  # off any atom at a round value
            average, tail = self.mean(name, _VERDICT_LEVEL), self.sf(point, name, _VERDICT_LEVEL)
            doubt = self._doubt(observations)
            if math.isfinite(mean):
                yield _row(f"{name}: mean", mean, average, law.approximation, doubt)
            tail = replace(tail, reliable=tail.reliable and average.reliable)
            claimed = _claimed(partial(law.facts.value, "sf", exact(point, "x")))
            if not math.isnan(claimed):
                yield _row(f"{name}: P(> {point:.5g})", claimed, tail, law.approximation, doubt)

    def _doubt(self, observations: Observations) -> str:
        """Why an interval may be too narrow although the run's own batches do not show it."""
        sizes = [abs(x) for x in _numbers_in(self.model) if x != 0]
        if sizes and min(sizes) * len(observations.values) < _RAREST_EVENTS * max(sizes):
            return "the model's rates differ so widely that the run may have missed its rarest events"
        laws = [x for x in self._observed.values() if isinstance(x.law, ContinuousLaw)]
        if any(math.isinf(_claimed(partial(x.law.facts.moment, 3))) for x in laws):
            return "a tail is so heavy that no interval can be trusted"
        return ""

    def _of(self, quantity: str | None) -> Observations:
        if not self._observed:
            raise ModelError(f"this {type(self.model).__name__} has no quantity to simulate")
        return self._observed[
            option(next(iter(self._observed)) if quantity is None else quantity, "quantity", list(self._observed))
        ]

    def _table(self) -> Table:
        rows = []
        for name, observations in self._observed.items():
            law, enough = observations.law, len(observations.values) >= _LEAST_VALUES
            claimed = f"{_claimed(partial(law.facts.moment, 1)):.6g}" + " (approximation)" * bool(law.approximation)
            rows.append([name, str(len(observations.values)), repr(self.mean(name)) if enough else "", claimed])
        return Table(["quantity", "values", "simulated mean (95%)", "symq's mean"], rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _claimed(compute: Callable[[], arb]) -> float:
    """symq's value. Four digits are more than a simulation can test, and even its least accurate laws have them."""
    try:
        return float(narrow_ball(compute, 14, "the value to compare with"))
    except NoClosedFormError:  # a law of which only the mean is known
        return math.nan


def _numbers_in(holder: Parametric) -> Iterator[float]:
    """Every rate, time and probability among the parameters, those of inner laws included."""
    yield from (float(Formula(x)) for x in holder._entries() if not parameters_of(x))
    for value in holder.parameters.values():
        for matrix in value if isinstance(value, tuple) else [value]:
            yield from np.asarray(matrix).ravel().tolist() if isinstance(matrix, RationalMatrix) else ()
    for part in holder._inner_values():
        yield from _numbers_in(part)


def _after_warm_up(observations: Observations) -> Observations:
    start = int(_WARM_UP * len(observations.values))
    weights = None if observations.weights is None else np.asarray(observations.weights, dtype=float)[start:]
    return Observations(observations.law, np.asarray(observations.values)[start:], weights)


def _batch_means(values: NDArray[Any], weights: NDArray[Any] | None, level: float) -> Estimate:
    level = float(probability(level, "level"))
    if len(values) < _LEAST_VALUES:
        raise ModelError(f"only {len(values)} values were observed; simulate more tasks")
    weights = np.ones(len(values)) if weights is None else weights
    mean = float(np.average(values, weights=weights))
    starts = np.linspace(0, len(values), 4 * _BATCHES, endpoint=False).astype(int)
    # Each quarter batch's share of the error, which also serves a ratio of two sums.
    errors = np.add.reduceat((values - mean) * weights, starts) / weights.sum()
    batches = errors.reshape(_BATCHES, 4).sum(axis=1)
    deviation = math.sqrt(batches @ batches * _BATCHES / (_BATCHES - 1))
    reliable = bool(errors[1:] @ errors[:-1] <= 0.35 * (errors @ errors))
    return Estimate(mean, deviation * float(stdtrit(_BATCHES - 1, (1 + level) / 2)), reliable)


def _row(claim: str, exact_value: float, estimate: Estimate, approximation: str | None, doubt: str) -> Row:
    note = f"{exact_value:.6g} against {estimate!r}"
    gap = max(abs(exact_value - estimate.value), estimate.half_width) / (abs(exact_value) or 1)
    digits = max(0, min(8, math.floor(1 - math.log10(gap or 1e-9))))
    if approximation:
        error = f"; the approximation is off by {exact_value / estimate.value - 1:+.1%}" if estimate.value else ""
        return Row(claim, "simulation", "approximation", digits, note + error)
    if not estimate.reliable or (estimate.value == 0 and 0 < exact_value < 1e-3):
        return not_applicable(claim, "simulation", "the run is too short for a verdict")
    if doubt and exact_value not in estimate:
        return not_applicable(claim, "simulation", f"{note}, but {doubt}")
    return Row(claim, "simulation", "passed" if exact_value in estimate else "FAILED", digits, note)
