"""Several counters whose equilibrium is a product, with one factor for each.

Each counter is tried as a queue of its own, whose reversed rate of falling is one constant ρ, as in the reversed
compound agent theorem (Harrison, 2003). The balance equations then prove the product, or refute it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb, arb_poly

from symq.algebra.assignment import Condition, stable, still_open
from symq.algebra.decide import is_zero, sign
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import Field, tidy
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, z
from symq.markov.flows import stationary_weights
from symq.markov.rules.factors import Factor, traffic_solution
from symq.markov.rules.forms import Forms, upright
from symq.markov.rules.graphs import explored, field_of, graph_of, links, moves_of
from symq.markov.rules.kernel import rational_pmf
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import Irregular, State, far_form, written
from symq.numeric.graphs import closed_classes
from symq.numeric.limits import check_limit

_MOST_STATES = 20_000  # in which the balance equations are proved
_MOST_PHASES = 30


class ProductForms(Forms):
    """One `Factor` for each counter, and one for all the bounded variables. Raises Irregular if there is none such."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._variables = rules, rules.variables
        if any(rules.box()[i] != (0, math.inf) for i in rules.counters):
            raise Irregular("a counter that does not start at 0")
        self._check_size(rules.spans(0))
        settled = {i: self._settled(self._variables[i]) for i in rules.counters}
        self._factors = {i: Factor(self._speeds(i, level), degree > 0) for i, (level, degree) in settled.items()}
        names = [factor.ratio for factor in self._factors.values()]
        self._phases = self._phase_law()
        steps = ([rules.flow(x) * (to[i] - self._variables[i]) for x, _, to in rules.parts()] for i in rules.counters)
        flows = [tidy(sp.Add(*map(self.mean, row))) for row in steps]
        solution = dict(zip(names, traffic_solution(flows, names), strict=True))
        for factor in self._factors.values():
            factor.ratio = solution[factor.ratio]
        self._phases = {phase: tidy(x.xreplace(solution)) for phase, x in self._phases.items()}
        if any(sign(x) in (0, -1) for x in solution.values()) or not self._balances(settled):
            raise Irregular("the balance equations")
        self.ratios = [factor.ratio for factor in self._factors.values() if not factor.is_poisson]
        self.steps = self._steps(flows, solution)

    def _steps(self, flows: list[sp.Expr], solution: dict[sp.Expr, sp.Expr]) -> list[Step]:
        counters = [self._variables[i] for i in self._factors]
        shown = {name: sp.Symbol(f"rho_{x}") for name, x in zip(solution, counters, strict=True)}
        others = [x for x in self._variables if x not in counters]
        product = sp.Mul(*(call(f"p_{x}", x) for x in counters), *([call("p", *others)] if others else []))
        tails = (
            equation(call(f"p_{x}", x + 1), ratio * call(f"p_{x}", x) / (x + 1 if factor.is_poisson else 1))
            for x, ratio, factor in zip(counters, shown.values(), self._factors.values(), strict=True)
        )
        return [
            Step(
                "Try a product with one factor for each counter. Once a counter's rates have settled, each level of it "
                "follows from the one below.",
                equation(call("pi", *self._variables), product),
                *tails,
            ),
            Step(
                "Each counter rises as fast as it falls, which gives the traffic equations.",
                *(equation(x.xreplace(shown), 0) for x in flows),
            ),
            Step(
                "With their solution, the product meets every balance equation.",
                *map(equation, shown.values(), solution.values()),
            ),
        ]

    def _settled(self, counter: sp.Symbol) -> tuple[int, int]:
        """The level from which the counter changes no jump, and the degree of the rates in it from there on."""
        level, degree = 1, 0
        for move, guards, targets in self._rules.parts():
            jumps = (sp.expand(y - x) for x, y in zip(self._variables, targets, strict=True))
            levels, (rate, *others) = zip(
                *(far_form(x, counter, self._variables) for x in (move.rate, *guards, *jumps)), strict=True
            )
            if any(form.has(counter) for form in others) or not rate.is_polynomial(counter):
                raise Irregular(f"a rule that does not settle in {counter}")
            level, degree = max(level, *levels), max(degree, int(sp.degree(rate, counter)) if rate != 0 else 0)
        return level, degree

    @staticmethod
    def _check_size(spans: Sequence[range]) -> None:
        if math.prod(span.stop - span.start for span in spans) > _MOST_STATES:
            raise Irregular("too many states")

    def _speeds(self, i: int, top: int) -> list[sp.Expr]:
        """The rates at which the counter falls from each level when the others are 0, in a phase where it can."""
        self._check_size([range(top), *self._rules.spans(0)])
        moves = moves_of(self._rules)
        for phase in self._rules.states():
            states = ((*phase[:i], level, *phase[i + 1 :]) for level in range(1, top + 1))
            if 0 not in (speeds := [sp.Add(*(rate for rate, to in moves(x) if to[i] < x[i])) for x in states]):
                break
        return speeds

    def _in_phase(self, rule: sp.Basic, phase: State) -> sp.Basic:
        return rule.xreplace({x: sp.S(phase[i]) for i, x in enumerate(self._variables) if i not in self._factors})

    def _phase_law(self) -> dict[State, sp.Expr]:
        """That of the bounded variables, whose rates are averaged over the counters, which stand at 0 in it."""

        def moves(phase: State) -> Iterator[tuple[sp.Expr, State]]:
            for move, _, targets in self._rules.parts():
                to = [sp.S.Zero if i in self._factors else self._in_phase(x, phase) for i, x in enumerate(targets)]
                if not all(x.is_Integer for x in to):
                    raise Irregular("a bounded variable that is set from a counter")
                if (onward := tuple(map(int, to))) != phase:
                    yield self._over_counters(self._in_phase(self._rules.flow(move), phase)), onward

        chain = explored(self._rules.states(), moves)
        members, *others = closed_classes(graph_of(chain))
        if others or len(members) > _MOST_PHASES:
            raise Irregular("the bounded variables")
        field = field_of(chain)
        weights = stationary_weights(links(chain, members, field), field(1))
        return {chain.states[i]: (x / sum(weights)).expr() for i, x in zip(members, weights, strict=True)}

    def _weight(self, state: State) -> list[sp.Expr]:
        """As a list of factors."""
        phase = tuple(0 if i in self._factors else x for i, x in enumerate(state))
        return [self._phases.get(phase, sp.S.Zero), *(x.weight(state[i]) for i, x in self._factors.items())]

    def _box(self, tops: Mapping[int, int], extra: int = 0) -> list[State]:
        spans = [range(tops[i] + extra + 1) if i in tops else span for i, span in enumerate(self._rules.spans(0))]
        self._check_size(spans)
        return list(itertools.product(*spans))

    def _balances(self, settled: Mapping[int, tuple[int, int]]) -> bool:
        """Further out the equations only repeat, or are polynomials in a counter that have enough zeros already."""
        moves, counters = moves_of(self._rules), self._factors
        near = self._box({i: level for i, (level, _) in settled.items()})
        width = max((abs(to[i] - x[i]) for x in near for _, to in moves(x) for i in counters), default=1)
        tops = {i: level + width + (degree and degree + 2 * width) for i, (level, degree) in settled.items()}
        checked, states = {x for x in self._box(tops) if self._weight(x)[0] != 0}, self._box(tops, width)
        inside = set(states)
        chain = explored(states, moves_of(self._rules, lambda to: to if to in inside else None))
        inner = set(self._box(tops))
        classes = [{chain.states[i] for i in members} for members in closed_classes(graph_of(chain))]
        if len(classes := [x for x in classes if x & inner]) != 1 or not checked <= classes[0]:
            return False
        flows = [(state, sp.S(rate), to) for state in states for rate, to in moves(state)]
        parts = {state: self._weight(state) for state in states}
        field = Field(*set(itertools.chain(*parts.values())), *{rate for _, rate, _ in flows})
        weights = {state: math.prod(map(field, factors)) for state, factors in parts.items()}
        gaps: dict[State, Any] = {}
        for state, rate, to in flows:
            flow = weights[state] * field(rate)
            gaps[state] = gaps.get(state, 0) - flow
            gaps[to] = gaps.get(to, 0) + flow
        return all(is_zero(gaps[x].expr(factored=False)) for x in inner if gaps.get(x))

    def conditions(self) -> list[Condition]:
        """Those of stability that are still open. Raises UnstableError if one fails."""
        queues = ((x.ratio, self._rules.names[i]) for i, x in self._factors.items() if not x.is_poisson)
        return list(still_open(stable(ratio, f"the counter {name}") for ratio, name in queues))

    def mean(self, rule: sp.Expr) -> sp.Expr:
        return tidy(sp.Add(*(x * self._over_counters(self._in_phase(rule, at)) for at, x in self._phases.items())))

    def _over_counters(self, rule: Any) -> sp.Expr:
        """Sums over one counter at a time."""
        if (i := next((i for i in self._factors if rule.has(self._variables[i])), None)) is None:
            if rule.has(sp.nan, sp.zoo):
                raise Irregular(written(rule))
            return rule
        counter, factor = self._variables[i], self._factors[i]
        level, form = far_form(rule, counter, self._variables)
        check_limit("order", level, f"a sum of {level} terms")
        if not form.is_polynomial(counter):
            raise Irregular(written(rule))
        parts = [factor.weight(k) * self._over_counters(rule.xreplace({counter: sp.S(k)})) for k in range(level)]
        series = factor.series(level)
        for order in itertools.count():
            coefficient = form.xreplace({counter: sp.S.Zero}) / math.factorial(order)
            parts.append(series.xreplace({z: sp.S.One}) * self._over_counters(coefficient))
            if not form.has(counter):
                break
            form, series = sp.expand(form.diff(counter)), z * series.diff(z)
        return tidy(sp.Add(*parts) / factor.total())

    def _linear(self, rule: sp.Expr) -> tuple[dict[int, sp.Expr], dict[int, int]]:
        """The law of what the bounded variables add to the rule, and the multiple of each counter in it."""
        counters = [self._variables[i] for i in self._factors]
        rest, linear = sp.expand(rule).as_independent(*counters, as_Add=True)
        terms = linear.as_coefficients_dict() if linear != 0 else {}
        constants = {phase: self._in_phase(rest, phase) for phase in self._phases}
        if not set(terms) <= set(counters) or not all(
            x.is_Integer and x >= 0 for x in (*terms.values(), *constants.values())
        ):
            raise Irregular(written(rule))
        law: dict[int, sp.Expr] = {}
        for phase, value in constants.items():
            law[int(value)] = law.get(int(value), sp.S.Zero) + self._phases[phase]
        return law, {self._variables.index(x): int(slope) for x, slope in terms.items()}

    def pgf(self, rule: sp.Expr) -> sp.Expr:
        law, slopes = self._linear(rule)
        factors = (self._factors[i].series().xreplace({z: z**k}) / self._factors[i].total() for i, k in slopes.items())
        bounded = sp.Add(*(x * z**k for k, x in law.items()))
        return sp.powsimp(sp.Mul(*(upright(tidy(x)) for x in (bounded, *factors))), combine="exp")

    def pmf(self, rule: sp.Expr) -> sp.Expr:
        for i, factor in self._factors.items():
            if rule == self._variables[i]:
                return factor.pmf()
        return super().pmf(rule) if (pgf := self.pgf(rule)).has(sp.exp) else rational_pmf(pgf)

    def mass(self, state: State) -> sp.Expr:
        return sp.Mul(*self._weight(state)) / self._total()

    @derived
    def _total(self) -> sp.Expr:
        return tidy(sp.Mul(*(x.total() for x in self._factors.values())))

    def geometric_from(self) -> dict[int, int]:
        if any(x.is_poisson for x in self._factors.values()):
            return super().geometric_from()
        return {i: factor.last for i, factor in self._factors.items()}

    def chances(self, rule: sp.Expr, count: int) -> list[arb]:
        """Of the values 0, …, count."""
        law, slopes = self._linear(rule)
        check_limit("terms", count, f"a sum of {count} probabilities")
        series = arb_poly([real_ball(law[k]) if k in law else 0 for k in range(min(count, max(law)) + 1)])
        for i, slope in slopes.items():
            chances = self._factors[i].chances(count // slope + 1)
            series *= arb_poly([0 if k % slope else chances[k // slope] for k in range(count + 1)])
            series = series.truncate(count + 1)
        return [series[k] for k in range(count + 1)]


class ProductSpread:
    """The numbers of a product form, with the methods of a `Spread`."""

    def __init__(self, forms: ProductForms) -> None:
        self._forms = forms

    def mean(self, rule: sp.Expr) -> arb:
        return real_ball(self._forms.mean(rule))

    def chance(self, rule: sp.Expr, query: str, count: int) -> arb:
        chances = self._forms.chances(rule, count)
        return chances[-1] if query == "pmf" else sum(chances) if query == "cdf" else 1 - sum(chances)

    def pgf(self, rule: sp.Expr, point: acb) -> acb:
        return ball(self._forms.pgf(rule), {z: point})
