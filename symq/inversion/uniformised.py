"""A passage time as a Poisson mixture, whose weights are found one tick at a time with no subtraction."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.inversion.inverse import Inverse
from symq.numeric.balls import widened
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls
from symq.numeric.matrices_solvers import tolerance
from symq.numeric.poisson import PoissonSeries
from symq.numeric.precision import Unresolved
from symq.numeric.progress import progress


def clock_rate(generator: Balls) -> arb:
    """An exact rate above every diagonal entry's size, so that I + generator/rate has a positive diagonal."""
    return (max(entry.abs_upper() for entry in np.diagonal(generator.array())) * 1.03125).upper()


State = TypeVar("State")


class Uniformised(Inverse):
    """`tick` maps the state after k ticks of the clock to the chance of outlasting them, the rate of ending then, and
    the next state."""

    def __init__(self, rate: arb, state: State, tick: Callable[[State], tuple[arb, arb, State]]) -> None:
        self._tick: Callable[[Any], tuple[arb, arb, Any]] = tick
        self._state: Any = state
        self.rate, self._terms, self._ended, self._left = rate, 0, arb(0), arb(1)
        self._series = {query: PoissonSeries([]) for query in ("tail", "density", "cumulative")}

    def density(self, time: sp.Expr) -> arb:
        return self._mixed("density", time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._mixed("cumulative", time)

    def tail(self, time: sp.Expr) -> arb:
        return self._mixed("tail", time)

    def _extend(self, terms: int) -> None:
        check_limit("terms", terms, f"a uniformisation of {terms} steps")
        for k in progress(range(self._terms, terms), "uniformising"):
            left, ending, state = self._tick(self._state)
            for series, weight in zip(self._series.values(), (left, ending, self._ended), strict=True):
                if series.terms == k:  # an interrupted run may have got this far
                    series.append(weight)
            self._terms, self._state, self._ended, self._left = k + 1, state, self._ended + ending / self.rate, left

    def _mixed(self, query: str, time: sp.Expr) -> arb:
        mean = self.rate * real_ball(time)
        terms = max(self._terms, math.ceil(float(mean) * 1.001) + 2)
        while True:
            self._extend(terms)
            value, rest = self._series[query].parts(mean)
            if not value.is_finite():
                raise Unresolved("the weights have no finite bound")
            # No later weight exceeds this, since the chance of outlasting the ticks only falls.
            bound = {"tail": self._left, "density": self.rate * self._left, "cumulative": arb(1)}[query]
            left_out = (bound * rest).abs_upper()
            if left_out <= value.abs_upper() * tolerance():
                return widened(value, left_out) * (-mean).exp()
            terms += 4 + math.isqrt(terms)
