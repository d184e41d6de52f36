"""The times that a model by rules gives: first passages and sojourns."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import ModelError
from symq.inversion.choice import Route
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.markov.chains import LOST, SERVED, Chain, Moves
from symq.markov.rules.excursions import Excursions
from symq.markov.rules.forms import no_formula
from symq.markov.rules.graphs import explored, in_balls
from symq.markov.rules.lookout import Lookout, Paces
from symq.markov.rules.passages import Absorption, Ending, Loss, exact_ending
from symq.markov.rules.results import RuleResult, StateRule
from symq.markov.rules.tagged import Tagged
from symq.markov.rules.truncation import Ladder, Rung
from symq.markov.rules.values import Irregular, written
from symq.numeric.precision import working_precision

_ANALYSED = 24  # states up to which other theories are given a passage's transform as a formula


class _Duration(RuleResult, ContinuousLaw):
    """A time until absorption."""

    _symbol = "T"

    def _ladder(self) -> Ladder[Absorption]:
        raise NotImplementedError

    def _by_formula(self) -> bool:
        """Whether the numbers come from the transform's formula, which needs no truncation."""
        return False

    def _loss(self, cut: int) -> Loss | None:
        """What the chain loses at that cut, if there is a proved bound."""
        raise NotImplementedError

    def _slow_paces(self) -> Paces | None:
        """Those of the moves, if they lie far apart."""
        raise NotImplementedError

    def _cut_off(self, cut: int, rung: Rung[Absorption]) -> arb:
        """The chance of meeting the cut."""
        return rung.edge

    def _at_cuts(self, compute: Callable[[Absorption], Any], order: int = 0, is_density: bool = False) -> Any:
        def bound(cut: int, rung: Rung[Absorption], value: Any) -> arb | None:
            loss = self._loss(cut)
            return None if loss is None else loss.error(value, rung.solution.probability, order, is_density)

        def during_slow_moves(cut: int, rung: Rung[Absorption], value: Any) -> arb | None:
            if (paces := self._slow_paces()) is None:
                return None
            chance = self._cut_off(cut, rung)
            loss = Loss(lambda k: chance * arb.fac_ui(k) * (cut / paces.slowest) ** k, paces.fastest)
            return loss.error(value, rung.solution.probability, order, is_density)

        return self._ladder().value(compute, 0, bound, during_slow_moves)

    def _probability(self) -> arb:
        return super()._probability() if self._by_formula() else self._at_cuts(lambda x: x.probability)

    def _moment(self, order: int) -> arb:
        return super()._moment(order) if self._by_formula() else self._at_cuts(lambda x: x.moment(order), order)

    def _lst(self, point: acb) -> acb:
        if self._by_formula():
            return super()._lst(point)
        if point.real < 0 and self._ladder().first().edge is not None:
            raise ModelError("s must not have a negative real part: a truncated chain cannot continue the transform")
        return self._at_cuts(lambda x: x.transform(point))

    def _inside(self, query: str, point: sp.Expr) -> arb:
        if point == 0 and query != "pdf":
            return arb(int(query == "sf"))
        if self._by_formula():
            return super()._inside(query, point)
        return self._at_cuts(lambda x: x.at_time(query, point), is_density=query == "pdf")

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._by_formula() and self._formula_is_zero(query, *at)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    @derived
    def _route(self) -> Route | None:
        if not self._by_formula() and not self.free_symbols:
            with working_precision(128):
                rung = self._ladder().first()
            if rung.edge is not None or rung.states > _ANALYSED:
                return None
        return super()._route()


class FirstPassage(_Duration):
    """See `MarkovModel.first_passage`."""

    _method = "first_passage"
    _quantity = _title = "first passage time"
    until: StateRule

    def __init__(self, model: Any, start: tuple[tuple[str, int], ...], until: StateRule) -> None:
        super().__init__(model=model, start=start, until=until)

    def _moves(self, cut: int) -> Moves:
        return self._cut(cut, LOST, self._rules.reader(self.until.rule))

    @derived
    def _excursions(self) -> Excursions | None:
        with contextlib.suppress(Irregular):
            if (tail := self._core.tail()) is not None:
                return Excursions(tail, self._start(), self.until.rule, self._moves)
        return None

    def _loss(self, cut: int) -> Loss | None:
        return None if (excursions := self._excursions()) is None else excursions.loss(cut)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        if point == 0 and query == "pdf" and not any(to is SERVED and x != 0 for x, to in self._first_moves()):
            return arb(0)
        if point == 0 or not self._is_critical():
            return super()._inside(query, point)
        value = self._ladder().value(lambda x: x.at_time("pdf" if query == "pdf" else "cdf", point) * x.probability)
        return 1 - value if query == "sf" else value

    @derived
    def _is_critical(self) -> bool:
        """A cut then loses a share of the paths that falls only slowly, but the passage is known to end."""
        return (excursions := self._excursions()) is not None and excursions.is_critical(
            self._reach(self.until.rule) + 2
        )

    def _probability(self) -> arb:
        return arb(1) if self._is_critical() else super()._probability()

    def _moment(self, order: int) -> arb:
        return arb.pos_inf() if order and self._is_critical() else super()._moment(order)

    def _lst(self, point: acb) -> acb:
        if point.real < 0 or not self._is_critical():
            return super()._lst(point)
        return acb(1) if point.is_zero() else self._ladder().value(lambda x: x.transform(point) * x.probability)

    def _first_moves(self) -> Iterable[tuple[Any, Any]]:
        return self._moves(self._reach())(self._start())

    def _chain(self, cut: int) -> Chain:
        chain = explored([self._start()], self._moves(cut))
        if not any(chain.rates_into(SERVED)):
            start = self._rules.shown(self._start())
            raise ModelError(f"until: no state with {written(self.until.rule)} can be reached from {start}")
        return chain

    def _rung(self, cut: int) -> Rung[Absorption]:
        chain = self._chain(cut)
        # A path that meets the cut may never end, so its chance says nothing about the error.
        edge = arb(0) if any(chain.rates_into(LOST)) else None
        return Rung(Absorption(chain, {self._start(): arb(1)}), edge, len(chain))

    @derived
    def _lookout(self) -> Lookout:
        return Lookout(self._rules, self._core.tail(), self._start(), self.until.rule)

    @derived
    def _ladder(self) -> Ladder[Absorption]:
        reach, counters = self._reach(self.until.rule), len(self._rules.counters)
        return Ladder(self._rung, reach, counters, self._lookout().is_clear_beyond)

    def _slow_paces(self) -> Paces | None:
        return self._lookout().stiff_paces(self._reach(self.until.rule))

    def _cut_off(self, cut: int, rung: Rung[Absorption]) -> arb:
        return self._chance_of_loss(cut)

    @derived
    def _chance_of_loss(self, cut: int) -> arb:
        with working_precision(128):
            return Ending(self._chain(cut), in_balls(), [LOST]).chances_of_loss()[self._start()]

    def _finite(self) -> Chain:
        chain = self._chain(self._reach(self.until.rule) + 2)
        if any(chain.rates_into(LOST)):
            raise no_formula("the passage can visit infinitely many states")
        return chain

    @derived
    def _joint_moment(self, order: int) -> Any:
        return exact_ending(self._finite())[0].moment_from(self._start(), order)

    def _step(self, unknown: str, discount: Any, source: Any) -> Step:
        x, y = sp.symbols("x y")
        onward = call("Sigma_y", call("q", x, y) * call(unknown, y))
        words = "Condition on the first move out of each state x, at the rates q, and eliminate one state at a time."
        return Step(words, equation((discount + call("q", x)) * call(unknown, x), source + onward))

    def _probability_formula(self) -> Formula:
        return self._formula(self._joint_moment(0).expr(), steps=[self._step("p", 0, 0)])

    def _moment_formula(self, order: int) -> Formula:
        step = self._step(f"m_{order}", 0, order * call(f"m_{order - 1}", sp.Symbol("x")))
        return self._formula((self._joint_moment(order) / self._joint_moment(0)).expr(), steps=[step])

    def _lst_formula(self) -> Formula:
        ending, field = exact_ending(self._finite(), s)
        joint = ending.transform_from(self._start(), field(s))
        return self._formula((joint / joint.at(s, 0)).expr(), steps=[self._step("T*", s, 0)])


class CounterSojourn(_Duration):
    """See `MarkovModel.sojourn`."""

    _method = "sojourn"
    _quantity = _title = "sojourn time"
    counter: str
    arrival: str | tuple[str, ...]
    in_order: bool

    def __init__(self, model: Any, counter: str, arrival: str | tuple[str, ...], in_order: bool) -> None:
        super().__init__(model=model, counter=counter, arrival=arrival, in_order=in_order)

    def _conditions(self) -> list[Condition]:
        if self._rules.shaping():
            return []
        self._tagged().check(self.in_order)
        return self._core.conditions()

    @derived
    def _tagged(self) -> Tagged:
        return Tagged(self._core, self.counter, self._arrivals())

    def _arrivals(self) -> tuple[str, ...]:
        return (self.arrival,) if isinstance(self.arrival, str) else self.arrival

    @derived
    def _by_formula(self) -> bool:
        return self._tagged().is_small()

    @derived
    def _ladder(self) -> Ladder[Absorption]:
        counters = len(self._rules.counters) + (not self._tagged().is_settled())
        return Ladder(self._tagged().cut_at, self._core.reach(), counters, self._core.lookout().is_clear_beyond)

    def _slow_paces(self) -> Paces | None:
        return self._core.lookout().stiff_paces(self._core.reach())

    def _loss(self, cut: int) -> Loss | None:
        return self._tagged().loss(cut)

    def _probability(self) -> arb:
        return arb(1)  # in equilibrium tasks leave as fast as they come, so each has its turn

    def _lst_formula(self) -> Formula:
        x, y, k = sp.symbols("x y k")
        left = functools.partial(call, "F")
        onward = call("Sigma_y", call("q", x, y) * left(y, k - call("j", x, y)))
        words = (
            f"Follow a task from the k-th place of {self.counter} in the state x. A move to y, at the rate q(x, y), "
            "takes j(x, y) tasks from the front. F(x, k) is the transform of the time left, and is 1 for k < 1."
        )
        following = Step(words, equation((s + call("q", x)) * left(x, k), onward))
        words = (
            f"Average over the tasks that come by the move {' or '.join(self._arrivals())}, of which a share a(x, k) "
            "start in the k-th place and the state x."
        )
        mixing = Step(words, equation(call("T*", s), call("Sigma_x", call("Sigma_k", call("a", x, k) * left(x, k)))))
        transform = self._tagged().transform()
        return self._formula(transform, steps=[*self._core.balance(), *self._core.forms().steps, following, mixing])
