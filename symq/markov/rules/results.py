"""The laws that a model by rules gives."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.defined import substitute
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, t, z
from symq.errors import ModelError
from symq.inversion.choice import Route
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.markov.chains import LOST, SERVED, Chain, Moves
from symq.markov.rules.equilibrium import ChainEquilibrium
from symq.markov.rules.excursions import Excursions
from symq.markov.rules.forms import FiniteForms, Forms, no_formula, upright
from symq.markov.rules.graphs import explored, moves_of
from symq.markov.rules.growth import Growth
from symq.markov.rules.moves import Rules
from symq.markov.rules.passages import Absorption, Loss, exact_ending, mass_transforms, masses_at
from symq.markov.rules.spreads import MatrixGeometric, Spread
from symq.markov.rules.tagged import Tagged
from symq.markov.rules.truncation import Ladder, Rung, distance, inside
from symq.markov.rules.values import Irregular, State, horizon, written
from symq.numeric.precision import working_precision
from symq.results import MethodResult
from symq.stored import Stored

_ANALYSED = 24  # states up to which other theories are given a passage's transform as a formula
_BEYOND = "beyond the cut"


@dataclass(frozen=True, repr=False)
class StateRule(Stored):
    """A rule in a model's variables. Wrapped, they are not taken for parameters of a law."""

    rule: sp.Basic

    def __repr__(self) -> str:
        return repr(written(self.rule))


@contextlib.contextmanager
def regular() -> Iterator[None]:
    try:
        yield
    except Irregular as what:
        raise no_formula(f"symq cannot sum {what} over the states") from None


class _RuleResult(MethodResult[ChainEquilibrium]):
    @property
    def _rules(self) -> Rules:
        return self._core.rules

    def _options(self) -> dict[str, Any]:
        options = {name: value for name, value in self._parameters.items() if name != "model"}
        start = {"start": dict(options["start"])} if "start" in options else {}
        return {name: repr(x) if isinstance(x, StateRule | str | dict) else x for name, x in (options | start).items()}

    def _start(self) -> State:
        return tuple(value for _, value in self._parameters["start"])

    def _reach(self, *rules: sp.Basic) -> int:
        far = max([0, *map(horizon, rules)]) + distance(self._rules, (0,) * len(self._rules.names))
        return max(self._core.reach(), far, distance(self._rules, self._start())) if self._rules.counters else 0

    def _cut(self, cut: int, beyond: Any, until: Callable[[State], bool] = lambda _: False) -> Moves:
        keeps = inside(self._rules, cut)
        moves = moves_of(self._rules, lambda to: SERVED if until(to) else to if keeps(to) else beyond)
        return lambda state: [] if state == beyond else moves(state)


class _Count(_RuleResult, DiscreteLaw):
    """The law of a whole number that the state determines."""

    expr: StateRule

    @property
    def _quantity(self) -> str:  # type: ignore[override]
        return written(self.expr.rule)

    def _over(self, compute: Callable[[Spread], Any], reach: int, averaged: sp.Expr | None) -> Any:
        """The result is the mean of something no larger than the rule `averaged`, if that is given."""
        raise NotImplementedError

    def _forms(self) -> Forms:
        raise NotImplementedError

    def _ball(self, compute: Callable[[Spread, sp.Expr], Any], count: int = 0, averaged: Any = sp.S.One) -> Any:
        rule = self.expr.rule
        reach = horizon(sp.Ge(rule, count, evaluate=False)) + distance(self._rules, (0,) * len(self._rules.names))
        return self._over(lambda spread: compute(spread, rule), reach if self._rules.counters else 0, averaged)

    def _pmf(self, count: int) -> arb:
        return self._ball(lambda spread, rule: spread.chance(rule, "pmf", count), count)

    def _mass(self, query: str, count: int) -> arb:
        return self._ball(lambda spread, rule: spread.chance(rule, query, count), count)

    def _pgf(self, point: acb) -> acb:
        return self._ball(lambda spread, rule: spread.pgf(rule, point), averaged=None if abs(point) > 1 else sp.S.One)

    def _moment(self, order: int) -> arb:
        self._support()
        return self._ball(lambda spread, rule: spread.mean(rule**order), averaged=self.expr.rule**order)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query in ("var", "scv") and self._support()[0] == self._support()[1]

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        """It also refuses a rule whose values are not counts."""
        if self.free_symbols:
            return sp.S.Zero, sp.oo
        with working_precision(128):
            values, is_all = self._some_values()
        return sp.Integer(min(values)), sp.S(max(values) if is_all and max(values) < sp.oo else sp.oo)

    def _some_values(self) -> tuple[list[Any], bool]:
        """The values up to some cut, and whether there are no others."""
        raise NotImplementedError

    def _on_first(self, rung: Rung[Spread]) -> tuple[list[Any], bool]:
        rule, rules = self.expr.rule, self._rules
        is_all = rung.edge is None or not rule.has(*(rules.variables[i] for i in rules.counters))
        values = list(rung.solution.values(rule))
        return values if is_all or len(values) > 1 else [0], is_all

    def _exact(self, compute: Callable[[Forms, sp.Expr], sp.Expr]) -> Formula:
        self._support()
        with regular():
            return self._result(compute(self._forms(), self.expr.rule))

    def _result(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[*self._core.balance(), *self._forms().steps])

    def _pgf_formula(self) -> Formula:
        return self._exact(lambda forms, rule: upright(forms.pgf(rule)))

    def _pmf_formula(self) -> Formula:
        return self._exact(lambda forms, rule: forms.pmf(rule))

    def _moment_formula(self, order: int) -> Formula:
        return self._exact(lambda forms, rule: forms.mean(rule**order))


class StationaryCount(_Count):
    """See `MarkovModel.stationary`."""

    _method = "stationary"
    _title = "stationary law"

    def __init__(self, model: Any, expr: StateRule) -> None:
        super().__init__(model=model, expr=expr)

    def _conditions(self) -> list[Condition]:
        return [] if self._rules.shaping() else self._core.conditions()

    def _over(self, compute: Callable[[Spread], Any], reach: int, averaged: sp.Expr | None) -> Any:
        return self._core.value(compute, reach)

    def _forms(self) -> Forms:
        return self._core.forms()

    def _some_values(self) -> tuple[list[Any], bool]:
        whole = self._core.whole()
        with contextlib.suppress(Irregular):
            if isinstance(whole, Spread):
                values = list(whole.values(self.expr.rule))
                is_far = isinstance(whole, MatrixGeometric) and min(values) > 16
                return [0] if is_far else values, not is_far
        return self._on_first(self._core.ladder().first())


class TransientCount(_Count):
    """See `MarkovModel.transient`."""

    _method = "transient"
    _title = "transient law"
    _variable_arguments = ("t",)
    t: sp.Expr

    def __init__(self, model: Any, expr: StateRule, t: sp.Expr, start: tuple[tuple[str, int], ...]) -> None:
        super().__init__(model=model, expr=expr, t=t, start=start)

    def _rung(self, cut: int) -> Rung[Spread]:
        masses = masses_at(self._start(), self._cut(cut, _BEYOND), self.t)
        edge = masses.pop(_BEYOND, None)
        return Rung(Spread(self._rules, masses), edge, len(masses))

    @derived
    def _ladder(self) -> Ladder[Spread]:
        return Ladder(self._rung, self._reach(), len(self._rules.counters))

    def _over(self, compute: Callable[[Spread], Any], reach: int, averaged: sp.Expr | None) -> Any:
        def bound(cut: int, rung: Rung[Spread], _: Any) -> arb | None:
            most = arb(1) if averaged == 1 else self._growth().beyond(averaged, real_ball(self.t), cut)
            return None if most is None else most * rung.edge

        return self._ladder().value(compute, reach, None if averaged is None else bound)

    @derived
    def _growth(self) -> Growth:
        return Growth(self._rules)

    def _some_values(self) -> tuple[list[Any], bool]:
        return self._on_first(self._ladder().first())

    @derived
    def _forms(self) -> Forms:
        chain = explored([self._start()], self._cut(self._reach() + 2, _BEYOND))
        if _BEYOND in chain.states:
            raise no_formula("the chain can reach infinitely many states")
        row, generator = call("P", s), sp.Symbol("Q")
        step = Step(
            "Transform the forward equations, solve them by elimination, and invert by partial fractions.",
            equation(row * (s - generator), call("p", 0)),
        )

        def inverted(transform: sp.Expr) -> sp.Expr:
            return substitute(inverse_transform(transform), {t: self.t})

        return FiniteForms(self._rules, mass_transforms(chain), [step], inverted)

    def _result(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=self._forms().steps)

    def _pgf_formula(self) -> Formula:
        forms, rule = self._forms(), self.expr.rule
        assert isinstance(forms, FiniteForms)
        return self._result(sp.Add(*(z**value * chance for value, chance in forms.chances(rule).items())))


class _Duration(_RuleResult, ContinuousLaw):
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

    def _at_cuts(self, compute: Callable[[Absorption], Any], order: int = 0, is_density: bool = False) -> Any:
        def bound(cut: int, rung: Rung[Absorption], value: Any) -> arb | None:
            loss = self._loss(cut)
            return None if loss is None else loss.error(value, rung.solution.probability, order, is_density)

        return self._ladder().value(compute, 0, bound)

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
        return super()._inside(query, point)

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
    def _ladder(self) -> Ladder[Absorption]:
        return Ladder(self._rung, self._reach(self.until.rule), len(self._rules.counters))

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
        counters = len(self._rules.counters)
        return Ladder(self._tagged().cut_at, self._core.reach(), counters + (not self._tagged().is_settled()))

    def _loss(self, cut: int) -> Loss | None:
        return self._tagged().loss(cut)

    def _probability(self) -> arb:
        return arb(1)  # in equilibrium tasks leave as fast as they come, so each has its turn

    def _lst_formula(self) -> Formula:
        x, y, k, j = sp.symbols("x y k j")
        left = functools.partial(call, "F")
        onward = call("Sigma_y", call("q", x, y) * left(y, k - j))
        words = (
            f"Follow a task from the k-th place of {self.counter} in the state x. A move to y, at the rate q(x, y), "
            "takes j tasks from the front. The transform F(x, k) of the time left is 1 for k < 1, and otherwise:"
        )
        following = Step(words, equation((s + call("q", x)) * left(x, k), onward))
        words = (
            f"Average over the tasks that come by the move {' or '.join(self._arrivals())}, of which a share a(x, k) "
            "start in the k-th place and the state x."
        )
        mixing = Step(words, equation(call("T*", s), call("Sigma_x", call("Sigma_k", call("a", x, k) * left(x, k)))))
        transform = self._tagged().transform()
        return self._formula(transform, steps=[*self._core.balance(), *self._core.forms().steps, following, mixing])
