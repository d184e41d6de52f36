"""Sequences given by their generating functions, as side definitions. They serve where no binomial form exists."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp
from flint import acb, acb_series

from symq.algebra.defined import Defined, Definition, Member, Phrase, differentiate, parameters_of, substitute
from symq.algebra.definitions import magnitude_of
from symq.algebra.evaluate import Evaluator, real_ball, series_coefficients
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, t, z
from symq.numeric.poisson import first_depth
from symq.numeric.precision import series_length
from symq.transient.counting import fresh
from symq.transient.finite_times import Transitions
from symq.transient.notation import Transition, stated_rates
from symq.transient.path_sums import exponential_rest, series_index
from symq.transient.stepping import rows
from symq.transient.walk import Walk


class _GrowingSequence:
    """A sequence that grows as it is read. `Member` counts from 1, so the term m is asked for as m − 1."""

    def __init__(self, first: Callable[[int], Sequence[Any]]) -> None:
        self._first = first
        self._known: Sequence[Any] = []

    def __getitem__(self, position: int) -> Any:
        if position + 1 >= len(self._known):
            self._known = self._first(2 * position + 32)
        return self._known[position + 1]


@dataclass(frozen=True)
class Coefficients(Definition):
    """The symbol is the sequence of the Taylor coefficients of `function`, an expression in UNKNOWN."""

    first: ClassVar[int] = 0
    function: sp.Expr

    def solve(self, evaluate: Evaluator) -> _GrowingSequence:
        def opening(terms: int) -> list[acb]:
            with series_length(terms):
                return series_coefficients(evaluate.given({UNKNOWN: acb_series([0, 1])})(self.function), terms)

        return _GrowingSequence(opening)

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        symbol, position = value.args
        return Member(Defined(symbol.name + "'", Coefficients(differentiate(self.function, variable))), position)

    def describe(self, symbol: Defined) -> Phrase:
        m = fresh("m", {x.name for x in symbol.parameters})
        return [Member(symbol, m), " is the coefficient of ", z**m, " in ", self.function.xreplace({UNKNOWN: z})]


@dataclass(frozen=True)
class PathWeights(Definition):
    """The symbol is the sequence of the weights of the queue's paths of m steps, each the product of its rates.

    `query` and `at` say how a path counts by its end: "pmf" or "cdf" at a level, "pgf" at a point, or a "moment".
    """

    first: ClassVar[int] = 0
    up: sp.Tuple
    down: sp.Tuple
    catastrophe: sp.Expr
    start: int
    query: str
    at: sp.Expr

    def solve(self, evaluate: Evaluator) -> _GrowingSequence:
        values = {symbol: evaluate.exactly(symbol) for symbol in parameters_of(*self.expressions())}
        numeric = self.map(lambda part: substitute(part, values))
        walk, at = numeric._walk(), numeric.at

        def opening(steps: int) -> list[acb]:
            chances: Any
            point = evaluate(at) if self.query == "pgf" else int(at)
            if self.query == "moment":
                chances = Transitions(walk, self.start).moments_by_step(point, steps)
            elif self.query == "pgf" and not abs(point) < 1:
                chances = Transitions(walk, self.start).pgf_by_step(point, steps)
            else:
                chances = (getattr(row, self.query)(point) for row in rows(walk, self.start, steps, first_depth()))
            clock = real_ball(walk.clock)
            return [acb(chance * clock**m) for m, chance in enumerate(chances)]

        return _GrowingSequence(opening)

    def describe(self, symbol: Defined) -> Phrase:
        taken = {parameter.name for parameter in symbol.parameters}
        m, x, y = fresh("m", taken), fresh("x", taken, sp.Symbol), fresh("y", taken, sp.Symbol)
        variable = y if self.query == "pgf" and self.at != z else z
        whole, walk = call("G", x, variable), self._walk()
        power, series = {
            "pmf": (z**self.at, whole),
            "cdf": (z**self.at, whole / (1 - z)),
            "pgf": (1, call("G", x, self.at)),
            "moment": (y**self.at / sp.factorial(self.at), call("G", x, sp.exp(y))),
        }[self.query]
        phrase = [Member(symbol, m), " is the coefficient of ", x**m * power, " in ", series, ", with "]
        phrase.append(equation(whole, generating_function(walk, self.start, x).xreplace({z: variable})))
        unknowns = len(walk.down.head) + len(walk.down.tails)
        if unknowns:
            kind = f"the polynomial of degree {unknowns - 1}" if unknowns > 1 else "the constant"
            phrase += [", and ", call("U", variable), f" is {kind} that keeps ", whole]
            phrase += [" finite in the unit disk for small ", x]
        return phrase

    def _walk(self) -> Walk:
        up, down = (Rates(tuple(head), tuple(map(tuple, tails))) for head, tails in (self.up, self.down))
        return Walk(up, down, self.catastrophe)


def _overshoots(walk: Walk) -> sp.Expr:
    poles = z ** len(walk.down.head) * sp.Mul(*(z - ratio for _, ratio in walk.down.tails))
    return (1 - z) * call("U", z) / poles if walk.falls else sp.S.Zero


def generating_function(walk: Walk, start: int, x: sp.Symbol) -> sp.Expr:
    """G(x, z), by the kernel method: the services that overshoot 0 add a term with an unknown polynomial U."""
    sources = z**start + walk.catastrophe * x / (1 - walk.clock * x)
    return (sources - _overshoots(walk)) / (1 - x * (walk.up(z) + walk.down(1 / z)))


def weighted_sum(walk: Walk, start: int, time: sp.Expr, query: str, at: sp.Expr, taken: set[str]) -> sp.Expr:
    """A query at a time, as the Poisson mixture of the weights of the paths."""
    up, down = (sp.Tuple(rates.head, rates.tails) for rates in (walk.up, walk.down))
    weights = Defined("w", PathWeights(up, down, walk.catastrophe, start, query, at))
    scale, growth = sp.S.One, walk.clock
    if query == "moment":  # Qᵏ ≤ k!·y^Q / (log y)ᵏ, for any y > 1 at which A converges
        y = 1 + (1 - sp.Max(0, *(ratio for _, ratio in walk.up.tails))) / (2 * len(walk.up.head) + 2)
        scale, growth = sp.factorial(at) * y**start / sp.log(y) ** at, walk.clock + walk.up(y)
    elif query == "pgf":  # beyond the unit disk, a step multiplies by A(z) + D(1/z) and adds less than 3c
        scale = (1 + magnitude_of(at)) ** start
        growth = magnitude_of(sp.S(walk.up(at))) + 4 * walk.clock
    m = series_index("m", scale * exponential_rest(growth * magnitude_of(time)), taken)
    return sp.exp(-walk.clock * time) * sp.Sum(Member(weights, m) * time**m / sp.factorial(m), (m, 0, sp.oo))


def weighted_steps(walk: Walk, start: int) -> list[Step]:
    x = fresh("x", walk.symbol_names, sp.Symbol)
    j, k, m = (fresh(name, walk.symbol_names) for name in "jkm")
    c, weight, every = sp.Symbol("c"), call("w", m, j), [(j, 0, sp.oo), (m, 0, sp.oo)]
    mixed = Step(
        "Randomise the queue with a Poisson clock of rate c. Its paths of m steps that end at j weigh w in all, where "
        "a path weighs the product of its rates.",
        equation(c, walk.clock),
        equation(Transition(start, j, t), sp.exp(-c * t) * sp.Sum(weight * t**m / sp.factorial(m), every[1])),
        equation(call("G", x, z), sp.Sum(weight * x**m * z**j, *every)),
    )
    overshoot = sp.Sum(x ** (m + 1) * weight * call("d", k) * (z ** (j - k) - 1), (k, j + 1, sp.oo), *every)
    count = Step(
        "A step multiplies by A(z) + D(1/z). The term in U corrects the services that would pass 0.",
        *([equation(call("U", z), call("U", z) / _overshoots(walk) * overshoot)] if walk.falls else []),
        equation(call("G", x, z), generating_function(walk, start, x)),
    )
    return [stated_rates(walk), mixed, count]
