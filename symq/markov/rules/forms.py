"""A law of the state as formulas: what all kinds share, and the kind for finitely many states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import n, z
from symq.errors import NoClosedFormError
from symq.markov.rules.moves import Rules
from symq.markov.rules.spreads import by_value
from symq.markov.rules.tails import Phase, Tail
from symq.markov.rules.values import Irregular, State, written


def no_formula(why: str) -> NoClosedFormError:
    return NoClosedFormError(f"no closed form is known: {why}; the numeric query still works")


def no_reversal(why: str) -> NoClosedFormError:
    return NoClosedFormError(f"the reversed model cannot be stated by rules: {why}; give each counter an upper bound")


def _grouped(form: sp.Expr) -> sp.Expr:
    """The form with each short factor grouped by the powers of one symbol, where that makes it shorter."""
    if form.is_Mul or form.is_Pow:
        return form.func(*map(_grouped, form.args))
    if form.is_Add and form.has(sp.hyper):
        return sp.collect(form, list(form.atoms(sp.hyper)), tidy)
    if form.is_Add and form.has(z) and 12 < len(form.args) <= 500 and form.is_polynomial():
        return Field(form)(form).collected(z)
    if not form.is_Add or len(form.args) > 30 or not form.is_polynomial():
        return form
    field = Field(form)
    return min([form, *(field(form).collected(x) for x in field.generators if x.is_Symbol)], key=sp.count_ops)


def upright(pgf: sp.Expr) -> sp.Expr:
    """With a denominator such as λz − μ turned round, together with a constant factor above it."""
    above, below = ([x for x in sp.Mul.make_args(side) if x.is_Add] for side in sp.fraction(pgf))
    starts = {x: x.xreplace({z: sp.S.Zero}) for x in below if x.has(z)}
    backward = [
        x for x, at in starts.items() if at.is_negative or (not at.is_positive and (x - at).subs(z, 1).is_positive)
    ]
    constants = [x for x in above if not x.has(z) and x.is_positive is None]
    if not backward or not constants:
        return pgf
    turned = {constants[0]: -constants[0], 1 / backward[0]: 1 / -backward[0]}
    factors = sp.Mul.make_args(pgf)
    return sp.Mul(*(turned.get(x, x) for x in factors)) if set(turned) <= set(factors) else pgf


class Forms:
    """`steps` say how the law was found."""

    steps: Sequence[Step] = ()

    def mean(self, rule: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def pgf(self, rule: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def pmf(self, rule: sp.Expr) -> sp.Expr:
        """As a function of n."""
        raise no_formula("ask for the generating function, or for symbolic.probability of one value")

    def mass(self, state: State) -> sp.Expr:
        raise NotImplementedError

    def geometric_from(self) -> dict[int, int]:
        """For each counter, a level from which each step multiplies a state's probability by the same number."""
        raise no_reversal("the probabilities do not fall geometrically, so the reversed rates never settle")


class FiniteForms(Forms):
    """Probabilities in proportion to `weights`. `finish` turns a sum of them into the result, if it is a transform."""

    def __init__(
        self,
        rules: Rules,
        weights: Mapping[State, RationalFunction],
        steps: Sequence[Step],
        finish: Callable[[sp.Expr], sp.Expr] | None = None,
    ) -> None:
        self._rules, self._weights, self.steps, self._finish = rules, weights, steps, finish or (lambda x: x)
        self._total: Any = 1 if finish else sum(weights.values())

    def _sum(self, masses: Mapping[Any, RationalFunction]) -> sp.Expr:
        """Σ value·mass. The rational multiples of one product are added up on FLINT."""
        parts: dict[sp.Expr, Any] = {}
        for value, mass in masses.items():
            for product, multiple in sp.expand(value).as_coefficients_dict().items():
                parts[product] = mass * multiple + parts.get(product, 0)
        terms = [product * (part / self._total).expr() for product, part in parts.items() if part]
        return self._finish(terms[0] if len(terms) == 1 else tidy(sp.Add(*terms)))

    def mean(self, rule: sp.Expr) -> sp.Expr:
        return self._sum(by_value(self._rules, rule, self._weights, whole=False))

    def _shares(self, rule: sp.Expr) -> dict[int, RationalFunction]:
        return by_value(self._rules, rule, self._weights, whole=True)

    def pgf(self, rule: sp.Expr) -> sp.Expr:
        return _grouped(self._sum({z**value: mass for value, mass in self._shares(rule).items()}))

    def chances(self, rule: sp.Expr) -> dict[int, sp.Expr]:
        return {value: self._sum({1: mass}) for value, mass in self._shares(rule).items()}

    def pmf(self, rule: sp.Expr) -> sp.Expr:
        return sp.Add(*(chance * sp.KroneckerDelta(n, value) for value, chance in self.chances(rule).items()))

    def mass(self, state: State) -> sp.Expr:
        return self._sum({1: self._weights[state]}) if state in self._weights else sp.S.Zero

    def geometric_from(self) -> dict[int, int]:
        return {}


class CounterForms(Forms):
    """One counter. `boundary` weighs the states below `level`, and series[phase] is Σ weight(level + k, phase)·zᵏ."""

    def __init__(
        self, tail: Tail, level: int, boundary: Mapping[State, sp.Expr], series: Mapping[Phase, sp.Expr]
    ) -> None:
        self.tail, self.level, self.boundary, self.series = tail, level, boundary, series
        self._total = tidy(sp.Add(*boundary.values(), *(self._moment(phase, 0) for phase in series)))

    def simplest(self, form: sp.Expr) -> sp.Expr:
        return tidy(form)

    def _weights(self, phase: Phase, count: int) -> list[sp.Expr]:
        """The first coefficients of the series."""
        raise NotImplementedError

    @derived
    def _moment(self, phase: Phase, order: int) -> sp.Expr:
        series = self.series[phase]
        if order and (field := Field(series, z)).is_rational_in(z):  # FLINT differentiates much faster than SymPy
            value = field(series)
            for _ in range(order):
                value = field(z) * value.derivative(z) + value * self.level
            return value.at(z, 1).expr()
        for _ in range(order):
            series = tidy(z * series.diff(z) + self.level * series)
        return series.xreplace({z: sp.S.One})

    def _sum(
        self, rule: sp.Expr, term: Callable[[Any], sp.Expr], far: Callable[[Phase, list[sp.Expr]], sp.Expr]
    ) -> sp.Expr:
        """The mean of term(rule). `far` sums it along a phase in which the rule is a polynomial."""
        level, forms = self.tail.polynomials(rule, list(self.series))
        self.tail.check_size(level)
        rules, masses, parts = self.tail.rules, dict(self.boundary), []
        for phase, form in forms.items():
            parts.append(far(phase, form))
            for at, weight in enumerate(self._weights(phase, max(0, level - self.level)), self.level):
                masses[self.tail.state(at, phase)] = weight
                parts.append(-weight * term(sum(c * at**power for power, c in enumerate(form))))
        masses = {state: mass for state, mass in masses.items() if mass != 0}
        parts += [term(x) * mass for x, mass in by_value(rules, rule, masses, whole=term is not sp.S).items()]
        return _grouped(upright(self.simplest(sp.Add(*parts) / self._total)))

    def mean(self, rule: sp.Expr) -> sp.Expr:
        return self._sum(
            rule, sp.S, lambda phase, form: sum(c * self._moment(phase, k) for k, c in enumerate(form) if c != 0)
        )

    def pgf(self, rule: sp.Expr) -> sp.Expr:
        def far(phase: Phase, form: list[sp.Expr]) -> sp.Expr:
            constant, slope, *higher = [*form, sp.S.Zero]
            if any(higher) or not (slope.is_Integer and slope >= 0 and constant.is_Integer):
                raise Irregular(written(rule))
            return z ** (constant + slope * self.level) * self.series[phase].xreplace({z: z**slope})

        return self._sum(rule, lambda value: z**value, far)

    def mass(self, state: State) -> sp.Expr:
        phase, past = self.tail.phase_of(state), state[self.tail.axis] - self.level
        if past < 0 or phase not in self.series:
            return tidy(self.boundary.get(state, sp.S.Zero) / self._total)
        return tidy(self._weights(phase, past + 1)[-1] / self._total)


def coefficients_in_z(form: sp.Expr) -> tuple[list[RationalFunction], list[RationalFunction]]:
    """Those of the numerator and of the denominator of a rational function."""
    value = Field(form, z)(form)
    return value.numerator().coefficients(z), value.denominator().coefficients(z)
