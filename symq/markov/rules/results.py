"""The laws of the state that a model by rules gives, and what its other results share with them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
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
from symq.laws.discrete import DiscreteLaw
from symq.markov.chains import SERVED, Moves
from symq.markov.rules.equilibrium import ChainEquilibrium
from symq.markov.rules.forms import FiniteForms, Forms, no_formula
from symq.markov.rules.graphs import explored, moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.passages import mass_transforms, masses_at
from symq.markov.rules.spreads import MatrixGeometric, Spread
from symq.markov.rules.truncation import Ladder, Rung, distance, inside
from symq.markov.rules.values import Irregular, State, horizon, written
from symq.numeric.precision import working_precision
from symq.results import MethodResult
from symq.stored import Stored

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


class RuleResult(MethodResult[ChainEquilibrium]):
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


class _Count(RuleResult, DiscreteLaw):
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
        return self._exact(lambda forms, rule: forms.pgf(rule))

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
        return self._core.value(compute, reach, averaged)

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
        # What passes the cut is counted, so its chance bounds whatever lies beyond.
        return Ladder(self._rung, self._reach(), len(self._rules.counters), is_clear=lambda _: True)

    def _over(self, compute: Callable[[Spread], Any], reach: int, averaged: sp.Expr | None) -> Any:
        def bound(cut: int, rung: Rung[Spread], _: Any) -> arb | None:
            most = arb(1) if averaged == 1 else self._core.growth().beyond(averaged, real_ball(self.t), cut)
            return None if most is None else most * rung.edge

        return self._ladder().value(compute, reach, None if averaged is None else bound)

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
