"""The law of the queue's length at a finite time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, sign
from symq.algebra.defined import Phrase, parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import conclusion
from symq.algebra.symbols import n, z
from symq.errors import ModelError
from symq.laws.discrete import DiscreteLaw
from symq.laws.symbolic import DiscreteQueries
from symq.numeric.exact import exact, option, shown, whole
from symq.numeric.kinds import Number
from symq.results import Result, Solved, core_of
from symq.transient.coefficients import weighted_steps, weighted_sum
from symq.transient.finite_times import Transitions
from symq.transient.notation import Transition
from symq.transient.path_sums import PathSums
from symq.transient.walk import Walk

_MM1_METHODS = ("direct", "champernowne", "bessel")


def transitions_from(queue: Solved[Walk], start: int) -> Transitions:
    return Transitions(core_of(queue), start)


class TransientLength(Result[Walk], DiscreteLaw):
    """The number of tasks at a time, from a given start. See `TransientQueue.queue_length`."""

    _variable_arguments = ("time",)
    queue: Solved[Walk]
    time: sp.Expr
    start: int
    method: str | None

    def __init__(self, queue: Solved[Walk], time: Any, start: Any, method: str | None) -> None:
        time, walk = positive(time, "t", or_zero=True), core_of(queue)
        if clashes := sorted({symbol.name for symbol in parameters_of(time)} & {"n", "z"}):
            raise ModelError(f"t: the symbol {clashes[0]} is a variable of the results; use another name")
        if method is not None:
            option(method, "method", ("dual", *_MM1_METHODS))
            if method != "dual" and (walk.rises != [1] or walk.falls != [1] or walk.resets):
                raise ModelError(f"method: {method!r} is a form of M/M/1, without batches or catastrophes")
            if not walk.is_lattice:
                raise ModelError("method: the dual count needs one batch size on each side, and one of them 1")
        super().__init__(queue=queue, time=time, start=whole(start, "start"), method=method)

    def _conditions(self) -> list[Condition]:
        return [Condition(self.time, "t must not be negative", or_zero=True)]

    def _call(self) -> str:
        method = "" if self.method is None else f", method={self.method!r}"
        return f"queue_length({self.time}, start={self.start}{method})"

    def _words(self) -> Phrase:
        return ["the length at time ", self.time, f", from {self.start}, of "]

    @property
    @derived
    def symbolic(self) -> DiscreteQueries:
        """The same queries, giving Formulas."""
        return _TransientQueries(self)

    @derived
    def _has_started(self) -> bool:
        return sign(self.time) != 0

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        walk, start = self._core, sp.Integer(self.start)
        if not self._has_started():
            return start, start
        return sp.S.Zero if walk.reaches(self.start, 0) else start, sp.oo if walk.rises else start

    def _is_certain(self) -> bool:
        return bool(self._support()[0] == self._support()[1])

    # Digits.

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        if query not in ("pmf", "cdf", "sf") or self.method in _MM1_METHODS:
            return super()._values(query, points)
        # The levels that need computing go together, so that they share one cut and one progress bar.
        low, high = self._support()
        wanted = [int(x) for x in points if x.is_Integer and low <= x < high and self._is_possible(query, int(x))]
        found = dict(
            zip(wanted, self._shared(transitions_from, self.start).at_time(query, wanted, self.time), strict=True)
        )
        return [found[int(x)] if x.is_Integer and int(x) in found else self._value(query, x) for x in points]

    def _is_possible(self, query: str, count: int) -> bool:
        return query != "pmf" or self._core.reaches(self.start, count)

    def _at(self, query: str, count: int) -> arb:
        return self._shared(transitions_from, self.start).at_time(query, [count], self.time)[0]

    def _pmf(self, count: int) -> arb:
        if self._is_certain() or not self._is_possible("pmf", count):
            return arb(int(count == self.start))
        return real_ball(self.symbolic.pmf(count).expr) if self.method in _MM1_METHODS else self._at("pmf", count)

    def _cdf(self, count: int) -> arb:
        return self._at("cdf", count)

    def _sf(self, count: int) -> arb:
        return self._at("sf", count)

    def _moment(self, order: int) -> arb:
        if self._is_certain():
            return arb(self.start**order)
        return self._shared(transitions_from, self.start).moments(order, [self.time])[0]

    def _var(self) -> arb:
        return arb(0) if self._is_certain() else super()._var()

    def _pgf(self, point: acb) -> acb:
        if self._is_certain():
            return point**self.start
        return self._shared(transitions_from, self.start).pgf(point, self.time)

    # Formulas.

    def _taken(self) -> set[str]:
        return {symbol.name for symbol in self.free_symbols}

    def _unmoved(self, value: sp.Expr) -> Formula:
        return self._formula(value, steps=[conclusion("The queue is still at its start.")])

    def _weighted(self, query: str, at: sp.Expr) -> Formula:
        walk = self._core
        total = weighted_sum(walk, self.start, self.time, query, at, self._taken())
        return self._formula(total, steps=weighted_steps(walk, self.start))

    def _sums(self) -> PathSums:
        return PathSums(self._core, self.start, self.time, self._taken())

    def _pmf_formula(self, level: sp.Expr = n) -> Formula:
        if self._is_certain():
            return self._unmoved(sp.KroneckerDelta(level, self.start))
        if level.is_Integer and not self._is_possible("pmf", int(level)):
            return self._formula(0, steps=[conclusion(f"No batches lead from {self.start} to {level}.")])
        if not self._core.is_lattice:
            formula, period = self._weighted("pmf", level), self._core.period
            possible = sp.Or(*(sp.Eq(sp.Mod(level - origin % period, period), 0) for origin in (0, self.start)))
            return formula.replace(expr=sp.Piecewise((formula.expr, possible), (0, True)))
        sums = self._sums()
        if self.method is None or self.method == "dual":
            return self._formula(sums.pmf(level), steps=sums.steps())
        return self._formula(getattr(sums, self.method)(level), steps=sums.other_steps(self.method))

    def _cdf_formula(self) -> Formula:
        if self._is_certain():
            return self._unmoved(sp.Heaviside(n - self.start, 1))
        if not self._core.is_lattice:
            return self._weighted("cdf", n)
        return self._formula(self._sums().cdf(n), steps=self._sums().steps())

    def _pgf_formula(self) -> Formula:
        return self._unmoved(z**self.start) if self._is_certain() else self._weighted("pgf", z)

    def _moment_formula(self, order: int) -> Formula:
        if self._is_certain():
            return self._unmoved(sp.Integer(self.start) ** order)
        if order == 1 and self._core.is_lattice and not self._core.resets:
            return self._formula(self._sums().mean(), steps=[*self._sums().steps(), self._sums().mean_step()])
        return self._weighted("moment", sp.Integer(order))


class _TransientQueries(DiscreteQueries):
    def pmf(self, x: Number | None = None) -> Formula:
        """P_ij(t) at j = x, by default `sq.n`."""
        law, level = self._law, n if x is None else exact(x, "x")
        if not parameters_of(level):
            level = sp.Integer(whole(level, "x"))
        elif level.is_integer is False or level.is_negative:
            raise ModelError(f"x must be a whole number of at least 0, but is {shown(level)}")
        elif level != n:
            return self.pmf().subs(n, level)
        return self._named("pmf", Transition(law.start, level, law.time), level)
