"""The factorisation for any two laws, as Cauchy integrals along the imaginary axis (Bertsimas and Nakazato, section 2).

With c = 1/E[A − B], the function (1 − α(−w)β(w))·(w − c)/w is 1 at 0, and on the axis it is the product of two factors
that have no negative real part. So its principal logarithm L(w) is continuous there, and Cauchy's kernel splits it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb

from symq.algebra.defined import Defined, Definition, Phrase
from symq.algebra.definitions import inline
from symq.algebra.evaluate import Evaluator
from symq.algebra.field import tidy
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, s
from symq.errors import ModelError, NoClosedFormError
from symq.renewal.symbolic.sides import at
from symq.renewal.symbolic.theorems import LINDLEY, A, B
from symq.renewal.symbolic.times import Derived, TimeFormulas

_W, _C = sp.symbols("w c")


@dataclass(frozen=True)
class CauchyFactor(Definition):
    """The symbol is exp(∫ integrand / 2π) over the real line, at s = `point`. The integrand is written in UNKNOWN.

    Along the axis it may oscillate without end, so the digits come from the queue's own factorisation. `values` are
    those of the queue's symbols, in the order of their names.
    """

    integrand: sp.Expr
    point: sp.Expr
    values: sp.Tuple
    queue: Any
    is_idle: bool

    def solve(self, evaluate: Evaluator) -> acb:
        point, values = evaluate(self.point), evaluate.exactly(self.values)
        if not isinstance(point, acb) or not all(map(_is_known, values)):
            raise NoClosedFormError("this integral is evaluated only at exact values of the queue's symbols")
        if point.real < 0:
            raise ModelError("s must not have a negative real part, where the integral is another function")
        queue = self.queue.subs(dict(zip(_symbols(self.queue), values, strict=True))) if values else self.queue
        if point.is_zero():
            return acb(1)
        if not self.is_idle:
            return queue.waiting().facts.transform(point)
        idle = queue.idle().facts
        return (1 - idle.transform(point)) * (1 + 1 / (point * idle.moment(1)))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        raise NoClosedFormError("this integral is not differentiated; the laws' numeric queries give its moments")

    def integral(self) -> sp.Expr:
        """The exponent."""
        taken = {x.name for x in self.integrand.free_symbols}
        variable = sp.Symbol(next(x for x in ("u", "v", "u'") if x not in taken), real=True)
        return sp.Integral(self.integrand.xreplace({UNKNOWN: variable}), (variable, -sp.oo, sp.oo)) / (2 * sp.pi)

    def describe(self, symbol: Defined) -> Phrase:
        return [equation(symbol, sp.exp(self.integral()))]


def _is_known(value: sp.Expr) -> bool:
    return all(isinstance(x, Defined) and not x.parameters for x in value.free_symbols)


def _symbols(queue: Any) -> list[sp.Symbol]:
    return sorted(queue.free_symbols, key=str)


def by_cauchy(queue: Any, formulas: TimeFormulas, time: str) -> Derived:
    """The transform of the "waiting", "idle" or "interdeparture" time, for Re s > 0."""
    service, mean = formulas.service.transform, inline(formulas.mean_idle)
    is_idle, w = time != "waiting", sp.I * UNKNOWN
    logarithm = sp.log((1 - at(formulas.arrival.transform, -w) * at(service, w)) * (1 + sp.I / (mean * UNKNOWN)))
    signed = -s if is_idle else s
    integrand = logarithm * -signed / (UNKNOWN * (UNKNOWN + sp.I * signed))
    definition = CauchyFactor(integrand, s, sp.Tuple(*_symbols(queue)), queue, is_idle)
    value: sp.Expr = Defined("Q" if is_idle else "Phi", definition)
    if is_idle:
        value = (1 - tidy(mean * s / (1 + mean * s)) * value) * (service if time == "interdeparture" else 1)
    kernel = (1 - call("alpha", -_W) * call("beta", _W)) * (_W - _C) / _W
    split = Step(
        "This logarithm is 0 at 0, and continuous along the imaginary axis w = iu. By the last equation it is a "
        "function analytic on the left, less log Φ(w), which is analytic on the right.",
        equation(_C, 1 / (Expectation(A) - Expectation(B))),
        equation(call("L", _W), sp.log(kernel)),
    )
    u = sp.Symbol("u", real=True)
    part = sp.exp(
        sp.Integral(call("L", sp.I * u) * -signed / (u * (u + sp.I * signed)), (u, -sp.oo, sp.oo)) / (2 * sp.pi)
    )
    found = equation(1 - call("Psi", s), s * part / (s + _C)) if is_idle else equation(call("Phi", s), part)
    cauchy = Step(
        f"Cauchy's kernel picks out the part that is analytic on the {'left' if is_idle else 'right'}.", found
    )
    return value, [formulas.stated(), *LINDLEY, split, cauchy]
