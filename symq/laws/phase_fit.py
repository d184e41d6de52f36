"""A phase-type law in place of measurements or of another law, for the models that need phases."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import as_float
from symq.algebra.parametric import derived
from symq.errors import ModelError, PrecisionError
from symq.laws.combinations import Mixture, checked_law
from symq.laws.continuous import ContinuousLaw, is_from_scipy
from symq.laws.empirical import Empirical, SortedSamples
from symq.laws.families import Erlang
from symq.laws.phase_type import PhaseFamily
from symq.laws.phases import Phases
from symq.numeric.balls import midpoint
from symq.numeric.estimates import estimates_allowed
from symq.numeric.exact import exact, whole
from symq.numeric.kinds import Vector
from symq.numeric.limits import check_limit
from symq.numeric.precision import narrow_ball, working_precision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = ("0.5", "0.9", "0.99", "0.999", "0.9999")
_RAREST = sp.Rational(1, 10**7)  # the tail beyond this chance is fitted as if it ended there
_DIGITS = 6  # of the fitted numbers


@estimates_allowed()
def fit_phases(source: ContinuousLaw | Vector, phases: int = 8) -> PhaseFit:
    """A mixture of Erlang laws with at most so many phases in all, fitted to a law or to samples.

    It has the source's mean. It is an approximation, and so is everything that is built on it.

    >>> fitted = sq.fit_phases(sq.Lognormal(0, "1/2"), phases=12)
    >>> abs(fitted.tail_errors()[0.99]) < 0.05
    True
    >>> sq.GIG1(sq.Exponential("1/2"), fitted).waiting().approximation[:18]
    'a fit of 12 phases'
    """
    import numpy as np

    from symq.laws.hyper_erlang import best_branches, points_between, weights_at

    is_law = isinstance(source, ContinuousLaw) or is_from_scipy(source)
    law = checked_law(source, "source") if is_law else Empirical(SortedSamples.read(source, "source"))
    count = whole(phases, "phases", minimum=1)
    check_limit("phases", count, f"phases: a fit of {count} phases")
    law._require_numbers()
    mean = _mean_of(law)
    unit = as_float(mean)
    first = max(_quantile(law, sp.Rational(1, 1000)), 1e-3 * unit)
    last = max(_quantile(law, 1 - _RAREST), 2 * first)
    points = points_between(0.9 * first, 1.1 * last)
    weights = weights_at(points, law.facts.capped_means(points))
    found = best_branches(points[1:] / unit, weights, count)
    kept = [i for i in np.argsort(found.orders / found.rates) if found.chances[i] > 1e-12]
    chances, rates = ([exact(f"{x[i]:.{_DIGITS}g}", "a fit") for i in kept] for x in (found.chances, found.rates))
    chances[int(np.argmax(found.chances[kept]))] += 1 - sum(chances)
    orders = [int(found.orders[i]) for i in kept]
    stretch = sum(p * k / rate for p, k, rate in zip(chances, orders, rates, strict=True)) / mean
    return PhaseFit(tuple(chances), tuple(orders), tuple(_rounded(rate * stretch) for rate in rates), law)


def _rounded(value: sp.Expr) -> sp.Expr:
    return exact(str(sp.Float(value, 17)), "a fit")


def _mean_of(law: ContinuousLaw) -> sp.Expr:
    with working_precision(128):
        mean = law.facts.moment(1)
    if mean.is_zero() or mean == arb.pos_inf():
        raise ModelError(f"source must have a positive and finite mean, but it is {float(mean):g}; try capped()")
    if mean.rel_accuracy_bits() < 20:
        raise PrecisionError("source: its mean is known to too few digits for a fit")
    return midpoint(mean)


@estimates_allowed()
def _quantile(law: ContinuousLaw, level: sp.Expr) -> float:
    with working_precision(64):
        return float(narrow_ball(lambda: law.facts.value("quantile", level), 14, "quantile"))


class PhaseFit(PhaseFamily):
    """The law that `fit_phases` gives: with `probabilities[i]`, the sum of `orders[i]` phases of `rates[i]`."""

    probabilities: tuple[sp.Expr, ...]
    orders: tuple[int, ...]
    rates: tuple[sp.Expr, ...]
    source: ContinuousLaw

    def __init__(self, probabilities: Any, orders: Any, rates: Any, source: ContinuousLaw) -> None:
        super().__init__(probabilities=probabilities, orders=orders, rates=rates, source=source)

    def _as_call(self) -> str:
        return f"fit_phases({self.source._as_call()}, phases={sum(self.orders)})"

    def _phrase(self) -> list[Any]:
        return [f"a fit of {sum(self.orders)} phases to ", *self.source._phrase()]

    def _suits_rules(self) -> bool:
        return True

    def _phases(self) -> Phases:
        rows = [Phases.in_a_row([x] * k, [sp.S.One] * (k - 1)) for k, x in zip(self.orders, self.rates, strict=True)]
        return Phases.mixed(self.probabilities, rows)

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        branches = zip(self.probabilities, self.orders, self.rates, strict=True)
        return sp.Add(*(chance * (rate / (s + rate)) ** order for chance, order, rate in branches))

    def _raw_moment(self, k: int) -> sp.Expr:
        branches = zip(self.probabilities, self.orders, self.rates, strict=True)
        return sp.Add(*(chance * sp.rf(order, k) / rate**k for chance, order, rate in branches))

    @derived
    @estimates_allowed()
    def _errors(self) -> dict[float, float]:
        size = len(self.source.samples) if isinstance(self.source, Empirical) else sp.oo
        levels = [x for x in map(sp.Rational, _LEVELS) if (1 - x) * size >= 1 or x == sp.S.Half]
        plain = Mixture(self.probabilities, list(map(Erlang, self.orders, self.rates)))  # it needs no label
        pairs = {float(x): (_quantile(plain, x), _quantile(self.source, x)) for x in levels}
        return {level: round(own / true - 1, 4) for level, (own, true) in pairs.items() if true}

    def tail_errors(self) -> dict[float, float]:
        """By level, the share by which the fit's quantile lies above the source's. Samples end where they do."""
        return dict(self._errors())

    @property
    @derived
    def approximation(self) -> str:
        """That this is a fit, and how far its tail lies from the source's."""
        errors = [f"{error:+.1%} at p = {level}" for level, error in self._errors().items() if level > 0.5]
        with working_precision(128), estimates_allowed():
            true = self.source.facts.moment(2)
            ratio = as_float(self._raw_moment(2)) / float(true) if true.is_finite() else None
        second = (
            "its second moment is finite, and the true one is not"
            if ratio is None
            else f"its second moment is off by {ratio - 1:+.1%}"
        )
        quantiles = f"its quantiles are off by {', '.join(errors)}, and " if errors else ""
        return f"a fit of {sum(self.orders)} phases stands in for a law; {quantiles}{second}"

    def plot_fit(self, ax: Axes | None = None) -> Axes:
        """Draw the tails of the fit and of its source on a logarithmic scale, and return the axes."""
        from symq.laws.plots import plot_tails

        end = max(_quantile(law, sp.Rational(str(max(self._errors(), default=0.99)))) for law in (self, self.source))
        label = "measurements" if isinstance(self.source, Empirical) else "source"
        return plot_tails({label: self.source.facts, f"fit of {sum(self.orders)} phases": self.facts}, 1.2 * end, ax)
