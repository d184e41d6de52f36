"""The stationary law of the queue's length: the greatest height that the free walk reaches before a catastrophe."""

from __future__ import annotations

import math

import sympy as sp
from flint import acb, arb, arb_series

from symq.algebra.assignment import Condition, stable
from symq.algebra.defined import Phrase
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, z
from symq.errors import ModelError, UnstableError
from symq.laws import identities
from symq.laws.discrete import DiscreteLaw
from symq.numeric.exact import option
from symq.numeric.precision import series_length
from symq.results import Result, Solved, core_of
from symq.transient.combinatorial import BallotSeries
from symq.transient.descent import Descent
from symq.transient.notation import Hitting, absorption, absorption_roots, stated_rates
from symq.transient.walk import Walk


class StationaryLength(Result[Walk], DiscreteLaw):
    """The number of tasks in the long run. See `TransientQueue.queue_length`."""

    queue: Solved[Walk]
    method: str

    def __init__(self, queue: Solved[Walk], method: str) -> None:
        walk = core_of(queue)
        if option(method, "method", ("roots", "series")) == "series" and walk.resets:
            raise ModelError("method: the series for the stationary law hold only without catastrophes")
        if not (walk.falls or walk.resets):
            raise UnstableError("arrivals: the queue is unstable: no task ever leaves, so its load is inf", math.inf)
        super().__init__(queue=queue, method=method)

    def _conditions(self) -> list[Condition]:
        walk = self._core
        conditions = [] if walk.resets else [stable(sp.S(walk.up.tasks) / walk.down.tasks, "arrivals: the queue")]
        if self.method == "series":
            conditions = [condition for condition in conditions if condition.is_open()] + self._series().conditions()
        return conditions

    def _call(self) -> str:
        return f"queue_length({'' if self.method == 'roots' else f'method={self.method!r}'})"

    def _words(self) -> Phrase:
        return ["the stationary length of "]

    @derived
    def _height(self) -> Descent:
        return Descent(self._core.mirrored(), "rho", escapes=True)

    @derived
    def _series(self) -> BallotSeries:
        return BallotSeries(self._core)

    @property
    def _period(self) -> int:
        return self._core.period

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo if self._core.rises else sp.S.Zero

    # Digits.

    def _pmf(self, count: int) -> arb:
        if self.method == "series":
            return super()._pmf(count)
        return self._height().depth().coefficient(count // self._period) if self._core.spans(count) else arb(0)

    def _sf(self, count: int) -> arb:
        if self.method == "series":
            return real_ball(self.symbolic.sf().expr, {n: sp.Integer(count)})
        return self._height().depth().tails().coefficient(count // self._period)

    def _pgf(self, point: acb) -> acb:
        return self._height().depth()(point**self._period)

    def _moment(self, order: int) -> arb:
        with series_length(order + 1):
            return arb.fac_ui(order) * self._height().depth()(arb_series([0, self._period]).exp())[order]

    # Formulas.

    def _result(self, expr: sp.Expr, *last_steps: Step) -> Formula:
        walk = self._core
        units = f" The formula counts lengths in units of {self._period}." * (self._period > 1)
        steps = [stated_rates(walk), _by_duality(call("h", n + 1), units), absorption(walk), absorption_roots(walk)]
        return self._formula(expr, steps=[*steps, *last_steps])

    def _by_series(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[*self._series().steps(), _by_duality(Hitting(n + 1, 0))])

    def _pgf_formula(self) -> Formula:
        height = self._height()
        pgf = height.renewals(z**self._period) / height.renewals(sp.S.One)
        return self._result(tidy(pgf) if height.count == 1 else pgf)

    def _pmf_formula(self) -> Formula:
        if self.method == "series":
            return self._by_series(sp.factor_terms(self._series().at_least(n) - self._series().at_least(n + 1)))
        height, level = self._height(), n / self._period
        pmf = height.expansion(lambda r: (1 - r) * r**level, height.roots())
        if not height.walk.down.head:  # the powers then give every probability but the first
            pmf += sp.KroneckerDelta(n, 0) * (1 - height.expansion(lambda _: sp.S.One, height.roots()))
        on_lattice = sp.Eq(sp.Mod(n, self._period), 0)
        return self._result(pmf if self._period == 1 else sp.Piecewise((pmf, on_lattice), (0, True)))

    def _sf_formula(self) -> Formula:
        if self.method == "series":
            return self._by_series(self._series().at_least(n + 1))
        height = self._height()
        return self._result(height.expansion(lambda r: r ** (sp.floor(n / self._period) + 1), height.roots()))

    def _moment_formula(self, order: int) -> Formula:
        height, x = self._height(), sp.Dummy()
        cumulant, cumulants, moments = x / (1 - x), [], [sp.S.One]
        for k in range(1, order + 1):
            of = sp.Lambda(x, cumulant)
            cumulants.append(self._period**k * (height.over_roots(sp.Sum, of) - sp.Add(*map(of, height.ratios))))
            moments.append(sp.Add(*(math.comb(k - 1, j) * cumulants[j] * moments[k - 1 - j] for j in range(k))))
            cumulant = tidy(x * cumulant.diff(x))
        step = identities.factorial_moments(
            "N", order, "Differentiate the generating function, which has a geometric factor for each root."
        )
        return self._result(tidy(moments[-1]) if height.count == 1 else moments[-1], step)


def _by_duality(absorbed: sp.Expr, remark: str = "") -> Step:
    return Step(
        f"In the long run the queue holds more than n exactly as often as its dual from n + 1 is absorbed.{remark}",
        equation(call("Fbar_N", n), absorbed),
    )
