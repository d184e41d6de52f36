"""The M/G/1 queue whose server takes one vacation after another while the queue is empty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import computed
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import NoClosedFormError
from symq.inversion.choice import Route
from symq.laws.combinations import Composed, Residual
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic
from symq.laws.poisson_input import GeneralLength
from symq.laws.stand_ins import Added
from symq.stations.single.disciplines import SingleServer
from symq.stations.single.work import Stretched, WorkToClear
from symq.stations.station import ADD_THE_SERVICE

_LAMBDA, _VACATION = sp.Symbol("lambda"), call("V*", s)


class Decomposed(Added):
    """The wait with no vacations, what is left of a vacation, and in a sojourn the service."""

    def _steps(self) -> list[Step]:
        rule = equation(call("W*", s), call("U*", s) * (1 - _VACATION) / (s * Expectation(sp.Symbol("V"))))
        step = Step("The wait is that work, plus what is left of a vacation V (Fuhrmann and Cooper, 1985).", rule)
        return [*self.parts[0].symbolic.lst().steps, step, *[ADD_THE_SERVICE] * (len(self.parts) > 2)]

    def _lst_formula(self) -> Formula:
        return super()._lst_formula().replace(steps=self._steps())

    def _moment_formula(self, order: int) -> Formula:
        return super()._moment_formula(order).replace(steps=self._steps())

    def _first_atom(self) -> arb:
        return arb(0)


class AfterAnArrival(Composed):
    """What is left of a time after the first Poisson arrival in it, given that there is one."""

    arrival: sp.Expr

    def __init__(self, arrival: sp.Expr, law: ContinuousLaw) -> None:
        super().__init__(arrival=arrival, law=law)

    def quiet_ball(self) -> arb:
        return self.law.facts.transform(acb(real_ball(self.arrival))).real

    @derived
    def _quiet(self) -> sp.Expr:
        """The chance of no arrival."""
        try:
            return named("v", self.law.symbolic.lst(self.arrival).expr, positive=True)
        except NoClosedFormError:
            return computed("v", "the chance of no arrival in a vacation", self, "quiet_ball")

    def _steps(self) -> list[Step]:
        quiet = call("V*", _LAMBDA)
        rule = equation(call("R*", s), _LAMBDA * (_VACATION - quiet) / ((_LAMBDA - s) * (1 - quiet)))
        return [Step("The first arrival at the empty system finds the rest R of a vacation V.", rule)]

    def _from_transform(self, transform: Any, point: Any, mean: Any, convert: Callable[[sp.Expr], Any]) -> Any:
        rate, quiet = convert(self.arrival), convert(self._quiet())
        return (transform - quiet) * rate / ((rate - point) * (1 - quiet))

    def _from_moments(self, moments: Sequence[Any], convert: Callable[[sp.Expr], Any]) -> Any:
        found = 1
        for order, moment in enumerate(moments[1:], 1):
            found = moment / convert(1 - self._quiet()) - order * found / convert(self.arrival)
        return found

    def _lst(self, point: acb) -> acb:
        rate = real_ball(self.arrival)
        if not (point - rate).contains(0):
            return super()._lst(point)
        # The quotient is then a derivative between the two points.
        return -rate * self.law.facts.series(point.union(acb(rate)), 2)[1] / real_ball(1 - self._quiet())

    @derived
    def _route(self) -> Route | None:
        return None if self.law.facts.expression() is None else super()._route()

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, self.law.facts.support()[1]

    def _kinks(self) -> list[sp.Expr]:
        return [x for x in (self.law.facts.support()[0], *self.law.facts.kinks()) if x != 0]

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return arb(0) if (query, point) == ("cdf", 0) else super()._inside(query, point)


class Vacations(SingleServer):
    """The order is FCFS. A busy period starts at an arrival, and so includes the rest of a vacation."""

    def share_steps(self, share: str) -> list[Step]:
        return [Step("Every arrival finds the server busy or on vacation.", equation(sp.Symbol("p_wait"), 1))]

    def wait_probability(self) -> sp.Expr:
        return sp.S.One

    @derived
    def waiting(self) -> ContinuousLaw:
        return Decomposed([self.found_work(), Residual(self.vacation)])

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        own = self.service if work is None else Deterministic(work)
        return Decomposed([self.found_work(), Residual(self.vacation), own])

    def length(self, counting: str) -> DiscreteLaw:
        return GeneralLength(self.waiting() if counting == "waiting" else self.sojourn(None), self.rate())

    def busy_period(self) -> ContinuousLaw:
        return Stretched(WorkToClear((AfterAnArrival(self.rate(), self.vacation), self.service)), self.stream())
