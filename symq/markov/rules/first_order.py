"""A counter whose rates keep growing, where each level follows from one probability of the level below.

That is so if the counter moves by single steps, rises from one phase only and falls into one phase only. The series of
each phase is then hypergeometric.
"""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.decide import is_zero
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, z
from symq.markov.flows import Elimination, stationary_weights
from symq.markov.rules.forms import CounterForms, no_formula
from symq.markov.rules.graphs import explored, field_of, graph_of, links, moves_of, only_class
from symq.markov.rules.tails import Phase, Tail
from symq.markov.rules.values import State
from symq.numeric.graphs import closed_classes


class FirstOrderForms(CounterForms):
    """π(n, phase) = ratios[phase](n)·π(n − 1, the rising phase), above the boundary."""

    def __init__(self, tail: Tail) -> None:
        self.tail, last, counter = tail, tail.start(), tail.counter
        states, phases = tail.kept()
        hops = [(phase, hop) for phase in phases for hop in tail.hops[phase]]
        rising, landing = {phase for phase, x in hops if x.jump == 1}, {x.phase for _, x in hops if x.jump == -1}
        if tail.width > 1 or tail.resets or len(rising) != 1 or len(landing) != 1:
            raise no_formula(f"the rates keep changing with {counter}, and the recurrence is not of first order")
        (self._rising,), (back,) = rising, landing
        moves = moves_of(tail.rules, lambda to: tail.state(last, back) if to[tail.axis] > last else to)
        chain = explored([x for x in states if x[tail.axis] <= last], moves)
        members, field = only_class(tail.rules, chain.states, closed_classes(graph_of(chain))), field_of(chain)
        weights = stationary_weights(links(chain, members, field), field(1))
        boundary = {chain.states[i]: weight.expr() for i, weight in zip(members, weights, strict=True)}
        self._seed = boundary.get(tail.state(last, self._rising), sp.S.Zero)

        field = Field(counter, *(hop.rate for _, hop in hops))
        within: list[dict[int, RationalFunction]] = [{} for _ in phases]
        leaks, entering = [field(0)] * len(phases), [field(0)] * len(phases)
        for phase, hop in hops:
            i, j, rate = phases.index(phase), phases.index(back if hop.jump else hop.phase), field(hop.rate)
            if hop.jump == 1:
                entering[phases.index(hop.phase)] += rate.at(counter, field(counter) - 1)
            if hop.jump == -1:
                leaks[i] += rate
            elif i != j:
                within[i][j] = rate + within[i].get(j, 0)
        ratios = Elimination(within, leaks).solve(entering, as_row=True)
        self._ratios = {phase: ratio for phase, ratio in zip(phases, ratios, strict=True) if ratio and self._seed != 0}
        self.level = last + 1
        before = call("pi", *tail.state(counter - 1, self._rising))
        recurrence = (equation(call("pi", *tail.state(counter, p)), x.expr() * before) for p, x in self._ratios.items())
        words = f"The flows up and down between two levels are equal, so for {counter} > {last}:"
        self.steps = [Step(words, *recurrence)] if self._ratios else []
        if self._ratios:
            self._seed = tidy(self._seed * self._ratios[self._rising].at(counter, self.level).expr())
        while self._ratios and self._takes_in(boundary):
            self.level -= 1
            self._seed = boundary[tail.state(self.level, self._rising)]
            boundary = {
                x: w for x, w in boundary.items() if x[tail.axis] < self.level or tail.phase_of(x) not in self._ratios
            }
        super().__init__(tail, self.level, boundary, {phase: self._series(phase) for phase in self._ratios})
        sums = (sp.Sum(call("pi", *tail.state(counter, p)), (counter, self.level, sp.oo)) for p in self._ratios)
        total = equation(sp.Add(*(call("pi", *x) for x in boundary), *sums), 1)
        self.steps.append(Step("Sum each hypergeometric series, and scale the solution to a total of 1.", total))

    def pmf(self, rule: sp.Expr) -> sp.Expr:
        if rule != self.tail.counter or self.tail.low < 0:
            return super().pmf(rule)
        k, terms = n - self.level, []
        for phase in self._ratios:
            upper, lower, scale = self._hypergeometric(phase)
            ratio = math.prod(_rising(x, k) for x in upper) / sp.Mul(*(_rising(x, k) for x in lower))
            terms.append(tidy(self._weights(phase, 1)[0] / self._total) * scale**k * ratio)
        near = [tidy(x / self._total) * sp.KroneckerDelta(n, at[self.tail.axis]) for at, x in self.boundary.items()]
        return sp.Add(*near, sp.Piecewise((sp.Add(*terms), k >= 0), (0, True)) if self.level else sp.Add(*terms))

    def _share(self, phase: Phase, level: int) -> sp.Expr:
        """A phase's weight over that of the rising phase."""
        return (self._ratios[phase] / self._ratios[self._rising]).at(self.tail.counter, level).expr()

    def _takes_in(self, boundary: dict[State, sp.Expr]) -> bool:
        """Whether the level below follows the recurrence too. The lower the series start, the shorter the formulas."""
        below = {phase: boundary.get(self.tail.state(self.level - 1, phase)) for phase in self._ratios}
        if None in below.values():
            return False
        try:
            gaps = [x - below[self._rising] * self._share(phase, self.level - 1) for phase, x in below.items()]
            ratio = self._ratios[self._rising].at(self.tail.counter, self.level).expr()
        except ZeroDivisionError:
            return False
        return all(map(is_zero, [*gaps, self._seed - below[self._rising] * ratio]))

    def _weights(self, phase: Phase, count: int) -> list[sp.Expr]:
        found, rising = [], self._seed
        for level in range(self.level, self.level + count):
            found.append(tidy(rising * self._share(phase, level)))
            rising = tidy(rising * self._ratios[self._rising].at(self.tail.counter, level + 1).expr())
        return found

    def _series(self, phase: Phase) -> sp.Expr:
        upper, lower, scale = self._hypergeometric(phase)
        return self._weights(phase, 1)[0] * _summed(upper, lower, scale * z)

    def _hypergeometric(self, phase: Phase) -> tuple[list[sp.Expr], list[sp.Expr], sp.Expr]:
        """The a, the b and the x for which the weight k levels up is that of the first level times xᵏ·∏(a)ₖ/∏(b)ₖ."""
        counter, own = self.tail.counter, self._ratios[phase]
        ratio = self._ratios[self._rising] * own.at(counter, own.field(counter) + 1) / own
        sides: list[list[sp.Expr]] = [[], []]
        for side, polynomial in zip(sides, (ratio.numerator(), ratio.denominator()), strict=True):
            for factor, times in polynomial.factors():
                if factor.degree(counter) > 1:
                    raise no_formula(f"the ratio of successive probabilities has no linear factors in {counter}")
                if factor.degree(counter) == 1:
                    constant, slope = factor.coefficients(counter)
                    side += [sp.expand((constant / slope + self.level).expr())] * times
        scale = (ratio.numerator().coefficients(counter)[-1] / ratio.denominator().coefficients(counter)[-1]).expr()
        return sides[0], sides[1], scale


def _rising(first: sp.Expr, count: sp.Expr) -> sp.Expr:
    if first.is_Integer and first > 0:
        return sp.factorial(count + first - 1) / sp.factorial(first - 1)
    return sp.rf(first, count)


def _summed(upper: list[sp.Expr], lower: list[sp.Expr], x: sp.Expr) -> sp.Expr:
    """Σ xᵏ·∏(a)ₖ/∏(b)ₖ over k ≥ 0, in elementary functions where it is a tail of exp(x) or of (1 − x)⁻ᵃ."""
    if not upper and not lower:
        return 1 / (1 - x)
    if len(lower) == 1 and lower[0].is_Integer and len(upper) <= 1:
        skipped = int(lower[0]) - 1
        start = [a - skipped for a in upper]
        terms = [math.prod(sp.rf(a, k) for a in start) * x**k / math.factorial(k) for k in range(skipped + 1)]
        if terms[-1] != 0:
            whole = sp.floor(start[0].as_coeff_Add()[0]) if start else 0
            base = tidy(1 - x)
            series = sp.Pow(1 - x, whole - start[0]) / base**whole if start else sp.exp(x)
            return (series - sp.Add(*terms[:-1])) / terms[-1]
    return sp.hyper([*upper, 1], lower, x)
