"""What is checked of a queue at finite times."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.decide import is_zero
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.symbols import t, z
from symq.checks.checker import Checker, Observations
from symq.checks.rows import Row, agree, as_ball, holds, identity, not_applicable, within_reach
from symq.checks.transient.chain import CutQueue, Passage
from symq.checks.transient.dynamics import Events
from symq.checks.truncation import truncated
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.laws.discrete import DiscreteLaw
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.numeric.exact import exact, shown
from symq.numeric.precision import bits_for, working_precision
from symq.results import core_of
from symq.transient import TransientQueue

START = 2
_EVENTS = 4  # expected by the time at which the queue is examined
_WORK = 40_000  # moves in the largest chain that is solved
_MOST_EVENTS = 4  # simulated for each task
_CORNER = 5  # states of the generators that are compared
_ORDER = 3  # of the Taylor series
_SLOWEST_LOAD = 0.8  # up to which the series without roots are summed


class TransientChecker(Checker[TransientQueue]):
    def proofs(self) -> Iterator[Row]:
        queue = self.model
        rates, dual = queue.generator(_CORNER), queue.dual().generator(_CORNER)
        # Duality at t = 0: P(the queue from i is below j) grows as fast as P(the dual from j is above i).
        below = sp.Matrix(_CORNER, _CORNER, lambda i, j: 1 if i < j else 0)
        mirrored = sp.Matrix([[self._mirrored_rate(i, j) for j in range(_CORNER)] for i in range(_CORNER)])
        yield holds("the dual's generator mirrors the queue's moves", all(map(is_zero, dual - mirrored)))
        yield holds("the generators are dual", all(map(is_zero, rates * below - self._dual_flow_above(dual, _CORNER))))
        try:
            yield holds("the Taylor series solve the backward equations", self._solves_backward_equations())
        except NoClosedFormError as refusal:
            yield not_applicable("the Taylor series", "identity", str(refusal))

    def _mirrored_rate(self, j: int, k: int) -> sp.Expr:
        """An arrival moves the dual down, as far as 0, and a service moves it up."""
        up, down = self.model.departures, self.model.arrivals
        if j == 0:
            return sp.S.Zero
        if j == k:
            return -(self.model.catastrophe + up.total + down.total)
        return sp.S(up.rate(k - j) if k > j else down.rate(j - k) if k else down.beyond(j - 1))

    @staticmethod
    def _dual_flow_above(dual: sp.Matrix, size: int) -> sp.Matrix:
        """The rate at which P(dual from j is above i) grows at first, counting infinity as above."""
        return sp.Matrix(size, size, lambda i, j: -sp.Add(*dual[j, : i + 1]))

    def _solves_backward_equations(self) -> bool:
        """P′ = QP, for the row of one start. The series themselves come from the forward equations."""
        queue = self.model
        size = START + 1 + (_ORDER * len(queue.departures.head) if queue.arrivals.tails else len(queue.arrivals.head))
        if queue.arrivals.tails and queue.catastrophe != 0:
            raise NoClosedFormError("with geometric arrivals and catastrophes the backward equations have no last term")
        row = queue.generator(size)[START, :]
        flow = sp.Add(*(rate * queue.taylor(k, 1, _ORDER - 1).expr for k, rate in enumerate(row) if rate != 0))
        return is_zero(queue.taylor(START, 1, _ORDER).expr.diff(t) - flow)

    def _time(self, events: int = _EVENTS) -> sp.Expr:
        queue = self.model
        clock = Formula(queue.catastrophe + queue.arrivals.total + queue.departures.total)
        return exact((events / clock).evalf(2), "the time")

    def _end(self) -> int:
        """A likely length at that time."""
        return int(exact(self.model.queue_length(self._time(), START).quantile("1/2"), "the median"))

    def _stationary(self) -> DiscreteLaw | None:
        try:
            return self.model.queue_length() if self._rises() else None
        except UnstableError:
            return None

    def _rises(self) -> bool:
        return bool(self.model.arrivals.total != 0)

    def _has_busy_period(self) -> bool:
        return self._rises() and bool(self.model.departures.total + self.model.catastrophe != 0)

    def laws(self) -> dict[str, Law | JointLaw]:
        """The time is short, since a formula's sums over paths grow as the cube of the number of events."""
        queue, time = self.model, self._time(1)
        laws: dict[str, Law | JointLaw] = {f"length at t = {shown(time)}": queue.queue_length(time, START)}
        if (stationary := self._stationary()) is not None:
            laws["stationary length"] = stationary
        return laws | ({"busy period": queue.busy_period()} if self._has_busy_period() else {})

    def residuals(self) -> Iterator[Row]:
        queue, dps, time, end = self.model, self.dps, self._time(), self._end()
        law, more = queue.queue_length(time, START), dps + 4
        below = (queue.dual().transition(end + 1, k, time, more) for k in range(START + 1))
        claim = f"duality: from {START} above {end}, as the dual from {end + 1} is at most {START}"
        yield agree(claim, "identity", law.sf(end, more), sum(below), dps)
        yield self._chapman_kolmogorov(time, end)
        brief = self._time(1)
        value = queue.transition(START, end, brief, more)
        formula = queue.queue_length(brief, START).symbolic.pmf(end)
        yield agree("the sum over paths gives its digits", "identity", formula.evalf(more), value, dps)
        if queue.arrivals.written() == [queue.arrivals.total] and queue.departures.written() == [
            queue.departures.total
        ]:
            for method in ("bessel", "champernowne", "direct") * (queue.catastrophe == 0):
                other = queue.queue_length(brief, START, method).pmf(end, more)
                yield agree(f"the {method} form of M/M/1", "identity", other, value, dps)
        yield from self._loads()
        has_series = core_of(queue).is_lattice and queue.catastrophe == 0
        if has_series and (stationary := self._stationary()) is not None and float(queue.load) <= _SLOWEST_LOAD:
            series = queue.queue_length(method="series").pmf(2, more)
            yield agree("the series for π₂ agrees with the roots", "identity", series, stationary.pmf(2, more), dps)

    def _loads(self) -> Iterator[Row]:
        queue, stationary = self.model, self._stationary()
        if queue.departures.total != 0:
            offered, served = (sp.S(rates(z)).diff(z).subs(z, 1) for rates in (queue.arrivals, queue.departures))
            yield identity(
                "the load, by the slopes of the generating functions", queue.load, offered / served, self.dps
            )
        for name in ("rho", "rho_series") if stationary is not None else ():
            with contextlib.suppress(ModelError, NoClosedFormError):  # only single arrivals have a geometric length
                if name == "rho" or float(queue.load) <= _SLOWEST_LOAD:
                    formula, busy = getattr(queue, name), partial(queue.queue_length().sf, 0)
                    yield within_reach(
                        f"{name} is the chance of a busy server", "identity", formula.evalf, busy, self.dps
                    )

    def _chapman_kolmogorov(self, time: sp.Expr, end: int) -> Row:
        """A brief first leg has few likely ends. The rest of them is bounded by its total chance."""
        queue, claim, first = self.model, "Chapman–Kolmogorov", self._time() / 10**8
        digits = self.dps if not queue.arrivals.tails else min(self.dps, 15)
        halfway, whole = queue.queue_length(first, START), queue.transition(START, end, time, digits + 4)
        top = int(exact(halfway.quantile(1 - exact(whole, claim) / 10 ** (digits + 2)), claim))
        chances = halfway.pmf(range(top + 1), digits + 4)
        with working_precision(bits_for(digits + 4)):
            legs = (
                (p, queue.transition(k, end, time - first, digits + 4)) for k, p in enumerate(np.ravel(chances)) if p
            )
            total = sum(as_ball(p) * as_ball(onward) for p, onward in legs)
        return agree(claim, "identity", whole, total, digits)

    def _last_level(self) -> int:
        arrivals, departures = self.model.arrivals, self.model.departures
        if arrivals.tails or departures.tails:
            return int(_WORK**0.5)
        return _WORK // (sum(rate != 0 for rate in (*arrivals.head, *departures.head)) + 1)

    def _against_chain(
        self, solve: Callable[[CutQueue], dict[str, arb]], results: Mapping[str, Callable[[int], Any]]
    ) -> Iterator[Row]:
        first = self.dps + 4 * len(self.model.arrivals.head)
        return truncated(
            lambda level: solve(CutQueue(self.model.parameters, level)), self.dps, first, self._last_level()
        ).rows(results)

    def chain(self) -> Iterator[Row]:
        yield from self._at_a_time()
        if (stationary := self._stationary()) is not None:

            def solve(cut: CutQueue) -> dict[str, arb]:
                return _statistics("stationary", cut.stationary(), 0)

            yield from self._against_chain(solve, _queries("stationary", stationary, 0))
        if self._has_busy_period():
            yield from self._busy_period()

    def _at_a_time(self) -> Iterator[Row]:
        time, end = self._time(), self._end()
        name = f"at t = {shown(time)} from {START}"

        def solve(cut: CutQueue) -> dict[str, arb]:
            return _statistics(name, cut.lengths_at(real_ball(time), START), end)

        return self._against_chain(solve, _queries(name, self.model.queue_length(time, START), end))

    def _busy_period(self) -> Iterator[Row]:
        law, time = self.model.busy_period(), self._time()

        def unconditioned(claim: str, query: str, at: sp.Expr, route: Callable[[Passage, arb], arb]) -> Iterator[Row]:
            return self._against_chain(
                lambda cut: {claim: route(cut.passage(cut.first_batch(), 0), real_ball(at))},
                {claim: lambda dps: getattr(law, query)(at, dps) * law.probability(dps)},
            )

        yield from unconditioned(f"busy period: transform at {shown(1 / time)}", "lst", 1 / time, Passage.transform)
        yield from unconditioned(f"busy period: density at {shown(time)}", "pdf", time, Passage.density)
        moments = {"busy period: chance that it ends": law.probability, "busy period: mean": law.mean}
        if law.mean() == np.inf:
            yield not_applicable("busy period: mean", "chain", "at the critical load it is infinite")
            return

        def in_the_end(cut: CutQueue) -> dict[str, arb]:
            mass, first = cut.passage(cut.first_batch(), 0).moments(1)
            return dict(zip(moments, (mass, first / mass), strict=True))

        yield from self._against_chain(in_the_end, moments)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue, time = self.model, self._time()
        with working_precision(64):
            events = Events(queue.parameters, rng)
        count = int(tasks / max(events.tasks_an_event, 1 / _MOST_EVENTS))
        lengths = events.lengths_at(float(time), START, max(tasks, count) // _EVENTS + 64)
        observed = {f"length at t = {shown(time)} from {START}": Observations(queue.queue_length(time, START), lengths)}
        if (stationary := self._stationary()) is not None:
            run = events.long_run(count)
            observed["stationary length"] = Observations(stationary, run.lengths, run.durations)
            observed["busy period"] = Observations(queue.busy_period(), run.busy_periods)
        return observed


def _queries(name: str, law: DiscreteLaw, level: int) -> dict[str, Callable[[int], Any]]:
    return {
        f"{name}: P(Q = {level})": partial(law.pmf, level),
        f"{name}: mean length": law.mean,
        f"{name}: second moment": partial(law.moment, 2),
    }


def _statistics(name: str, lengths: dict[int, arb], level: int) -> dict[str, arb]:
    return {
        f"{name}: P(Q = {level})": lengths[level],
        f"{name}: mean length": sum(k * p for k, p in lengths.items()),
        f"{name}: second moment": sum(k * k * p for k, p in lengths.items()),
    }
