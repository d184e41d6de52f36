"""Several counters whose equilibrium is a product, with one factor for each.

Each counter is tried as a queue of its own, whose reversed rate of falling is one constant ρ, as in the reversed
compound agent theorem (Harrison, 2003). The balance equations then prove the product, or refute it.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import sympy as sp
from flint import acb, arb, arb_poly

from symq.algebra.assignment import Condition, stable, still_open
from symq.algebra.decide import sign
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import Field, tidy
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, z
from symq.errors import LimitError
from symq.markov.rules.forms import Forms
from symq.markov.rules.graphs import explored, graph_of, moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import FarOut, Irregular, State, written
from symq.numeric.graphs import closed_classes
from symq.numeric.limits import check_limit

_MOST_STATES = 20_000  # in which the balance equations are proved


def _far_out(rule: sp.Basic, counter: sp.Symbol, variables: list[sp.Symbol]) -> tuple[int, Any]:
    """A level from which the rule has one form in this counter, whatever the others are, and that form."""
    far, turning = FarOut(counter, 0), (sp.Rel, sp.Min, sp.Max, sp.Abs)
    nodes = [node for node in rule.atoms(*turning) if node.has(counter)]
    if any(node.has(x) for node in nodes for x in variables if x != counter):
        raise Irregular(written(rule))
    form = rule.xreplace({node: far(node) for node in nodes})
    return far.level, form


class ProductForms(Forms):
    """Raises Irregular if there is no such product. Counter i has the weights ρᵢᵏ/speedsᵢ(1)…speedsᵢ(k)."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._variables = rules, rules.variables
        if any(pair != (0, math.inf) for pair in rules.box()):
            raise Irregular("a variable that is no counter from 0")
        self._levels, width = self._settled()
        self._heads = [self._head(i) for i in range(len(self._variables))]
        self.ratios: list[sp.Expr] = [sp.Dummy("rho", positive=True) for _ in self._variables]
        names, flows = list(self.ratios), []
        for i, counter in enumerate(self._variables):
            drift = (self.mean(rules.flow(x) * (rules.targets(x)[i] - counter)) for x in rules.moves.values())
            flows.append(tidy(sp.Add(*drift)))
        self.ratios = _successively(flows, names)
        if any(sign(x) in (0, -1) for x in self.ratios) or not self._balances(width):
            raise Irregular("the balance equations")
        shown = {x: sp.Symbol(f"rho_{name}") for x, name in zip(names, rules.names, strict=True)}
        product = sp.Mul(*(call(f"p_{x}", x) for x in self._variables))
        self.steps = [
            Step(
                "Try a product of one factor for each counter, whose tail is geometric.",
                equation(call("pi", *self._variables), product),
            ),
            Step("Each counter rises as fast as it falls.", *(equation(x.xreplace(shown), 0) for x in flows)),
            Step("This product meets every balance equation.", *map(equation, shown.values(), self.ratios)),
        ]

    def _settled(self) -> tuple[list[int], int]:
        """The level from which each counter changes no rate and no jump, and the longest jump."""
        levels, rules = [], self._rules
        for counter in self._variables:
            forms = []
            for move in rules.moves.values():
                jumps = (sp.expand(y - x) for x, y in zip(self._variables, rules.targets(move), strict=True))
                forms += [_far_out(x, counter, self._variables) for x in (move.rate, *rules.guards(move), *jumps)]
            if any(form.has(counter) for _, form in forms):
                raise Irregular(f"a rule that does not settle in {counter}")
            levels.append(max(level for level, _ in forms))
        moves = moves_of(rules)
        self._check_size([level + 1 for level in levels])
        states = itertools.product(*(range(level + 1) for level in levels))
        jumps = (abs(a - b) for state in states for _, to in moves(state) for a, b in zip(state, to, strict=True))
        return levels, max(jumps, default=1)

    @staticmethod
    def _check_size(sides: list[int]) -> None:
        if math.prod(sides) > _MOST_STATES:
            raise Irregular("too many states")

    def _head(self, i: int) -> list[sp.Expr]:
        """The weights up to the settled level, without their powers of ρ. Only single falls set the speed."""
        moves, speeds = moves_of(self._rules), []
        for level in range(1, max(1, self._levels[i]) + 1):
            state = tuple(level * (j == i) for j in range(len(self._variables)))
            speeds.append(sp.Add(*(rate for rate, to in moves(state) if to[i] < level)))
        if 0 in speeds:
            raise Irregular("a counter that cannot fall by itself")
        return list(itertools.accumulate(speeds, lambda x, speed: tidy(x * speeds[-1] / speed), initial=sp.S.One))

    def _weight(self, i: int, level: int) -> sp.Expr:
        return self._heads[i][min(level, len(self._heads[i]) - 1)] * self.ratios[i] ** level

    def _series(self, i: int, level: int = 0) -> sp.Expr:
        """Σ weight·zᵏ from a level on."""
        last = max(level, len(self._heads[i]) - 1)
        head = sp.Add(*(self._weight(i, k) * z**k for k in range(level, last)))
        return head + self._weight(i, last) * z**last / (1 - self.ratios[i] * z)

    def _total(self, i: int) -> sp.Expr:
        return self._series(i).xreplace({z: sp.S.One})

    def _balances(self, width: int) -> bool:
        """Beyond these states the equations only repeat, times powers of the ratios."""
        tops = [len(head) - 1 + width for head in self._heads]
        self._check_size([top + width + 1 for top in tops])
        states, moves = list(itertools.product(*(range(top + width + 1) for top in tops))), moves_of(self._rules)
        inside = set(states)
        chain = explored(states, moves_of(self._rules, lambda to: to if to in inside else None))
        classes = [x for x in closed_classes(graph_of(chain)) if any(all(map(int.__le__, states[i], tops)) for i in x)]
        checked = [i for i, state in enumerate(states) if all(map(int.__le__, state, tops))]
        if len(classes) != 1 or not set(checked) <= set(classes[0]):
            return False
        flows = [(state, sp.S(rate), to) for state in states for rate, to in moves(state)]
        field = Field(*self.ratios, *itertools.chain(*self._heads), *{rate for _, rate, _ in flows})
        gaps: dict[State, Any] = {}
        for state, rate, to in flows:
            flow = math.prod((field(self._weight(i, level)) for i, level in enumerate(state)), start=field(rate))
            gaps[state], gaps[to] = gaps.get(state, 0) - flow, gaps.get(to, 0)
            gaps[to] += flow
        return not any(gaps.get(states[i]) for i in checked)

    def conditions(self) -> list[Condition]:
        """Those of stability that are still open. Raises UnstableError if one fails."""
        pairs = zip(self.ratios, self._rules.names, strict=True)
        return list(still_open(stable(ratio, f"the counter {name}") for ratio, name in pairs))

    def mean(self, rule: sp.Expr, i: int = 0) -> sp.Expr:
        """Sums over the counters from the i-th on, one at a time."""
        if i == len(self._variables):
            return rule
        counter = self._variables[i]
        if not rule.has(counter):
            return self.mean(rule, i + 1)
        level, form = _far_out(rule, counter, self._variables)
        check_limit("order", level, f"a sum of {level} terms")
        if not form.is_polynomial(counter):
            raise Irregular(written(rule))
        parts = [self._weight(i, k) * self.mean(rule.xreplace({counter: sp.Integer(k)}), i + 1) for k in range(level)]
        series = self._series(i, level)
        for order in itertools.count():
            coefficient = form.xreplace({counter: sp.S.Zero}) / math.factorial(order)
            parts.append(series.xreplace({z: sp.S.One}) * self.mean(coefficient, i + 1))
            if not form.has(counter):
                break
            form, series = sp.expand(form.diff(counter)), z * series.diff(z)
        if (total := sp.Add(*parts)).has(sp.nan, sp.zoo):
            raise Irregular(written(rule))
        return tidy(total / self._total(i))

    def _slopes(self, rule: sp.Expr) -> list[int]:
        """The constant, and then the multiple of each counter."""
        terms = sp.expand(rule).as_coefficients_dict()
        if not set(terms) <= {1, *self._variables} or not all(x.is_Integer and x >= 0 for x in terms.values()):
            raise Irregular(written(rule))
        return [int(terms.get(x, 0)) for x in (1, *self._variables)]

    def pgf(self, rule: sp.Expr) -> sp.Expr:
        constant, *slopes = self._slopes(rule)
        factors = (self._series(i).xreplace({z: z**slope}) / self._total(i) for i, slope in enumerate(slopes))
        return z**constant * sp.Mul(*map(tidy, factors))

    def mass(self, state: State) -> sp.Expr:
        return sp.Mul(*(tidy(self._weight(i, level) / self._total(i)) for i, level in enumerate(state)))

    def geometric_from(self) -> dict[int, int]:
        return {i: len(head) - 1 for i, head in enumerate(self._heads)}

    def chances(self, rule: sp.Expr, count: int) -> list[arb]:
        """Of the values 0, …, count."""
        constant, *slopes = self._slopes(rule)
        check_limit("terms", count, f"a sum of {count} probabilities")
        series = arb_poly([*[0] * constant, 1])
        for i, slope in ((i, slope) for i, slope in enumerate(slopes) if slope):
            ratio, head = real_ball(self.ratios[i]), [real_ball(x / self._total(i)) for x in self._heads[i]]
            terms = [
                0 if k % slope else head[min(k // slope, len(head) - 1)] * ratio ** (k // slope)
                for k in range(count + 1)
            ]
            series = (series * arb_poly(terms)).truncate(count + 1)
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


def _successively(zeros: list[sp.Expr], unknowns: list[sp.Expr]) -> list[sp.Expr]:
    """Solve for one unknown at a time, from an equation that is linear in it."""
    field = Field(*zeros, *unknowns)
    left, values = [field(x).numerator() for x in zeros], {x: field(x) for x in unknowns}
    pending = dict(enumerate(unknowns))
    try:
        while pending:
            choices = []
            for i, unknown in pending.items():
                factors = [x for x, _ in left[i].factors() if x.degree(unknown) > 0] if left[i] else []
                factors = [x for x in factors if x.expr() != unknown]
                factors = [x for x in factors if x.expr() not in (1 - unknown, unknown - 1)] or factors
                if len(factors) == 1 and factors[0].degree(unknown) == 1:
                    choices.append((sum(factors[0].degree(x) > 0 for x in unknowns), i, factors[0]))
            if not choices:
                raise Irregular("traffic equations that are not linear")
            _, i, factor = min(choices, key=lambda choice: choice[:2])
            unknown = pending.pop(i)
            constant, slope = factor.coefficients(unknown)
            left = [x.at(unknown, -constant / slope).numerator() for x in left]
            values = {x: value.at(unknown, -constant / slope) for x, value in values.items()}
    except (ZeroDivisionError, LimitError):
        raise Irregular("traffic equations with no single solution") from None
    return [value.expr() for value in values.values()]
