"""The formulas of the dependence between departures: correlations, R(z), the joint transform and Δ(z, s)."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.algebra.defined import Defined, substitute
from symq.algebra.definitions import inline, named
from symq.algebra.field import Field, tidy
from symq.algebra.jets import Function, Jet, mirror
from symq.algebra.parametric import derived
from symq.algebra.poles import product_over
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, z
from symq.errors import ModelError
from symq.numeric.limits import check_limit
from symq.renewal.factors import IDLE, INTERDEPARTURE, WAITING
from symq.renewal.liouville import Split
from symq.renewal.recursions import AtArrivalPoles, AtServicePoles, Lindley
from symq.renewal.symbolic.sides import at, derivatives
from symq.renewal.symbolic.tails import TailFormulas
from symq.renewal.symbolic.theorems import LINDLEY
from symq.renewal.symbolic.times import X_ROOT, A, B, Derived, collected, neat

NO_VARIANCE = "the interdeparture time is constant, so it has no correlation"

_K = index("k")
_WEIGHTED = Step(
    "Weigh the sojourn V of a task by its interdeparture time less the mean. A task either waits or ends an idle time, "
    "which gives the transform h(1, s) of V under this weight.",
    equation(
        call("h", 1, s),
        Expectation(A - B) * call("beta", s) - call("Phi", s) * (call("beta'", s) + Expectation(A) * call("beta", s)),
    ),
)
_SPLIT = Step(
    "Take away an interarrival time. The result splits into f for the next wait, which is analytic on the right, and J "
    "for the next idle time, analytic on the left, both 0 at s = 0. One of them is a sum of principal parts.",
    equation(call("alpha", -s) * call("h", _K, s), call("f", _K, s) + call("J", _K, s)),
    equation(call("h", _K + 1, s), call("beta", s) * call("f", _K, s)),
    equation(call("Cov", sp.Symbol("D0"), sp.Symbol("D_k")), call("J'", _K, 0)),
)
LINDLEY_STEPS = *LINDLEY, _WEIGHTED, _SPLIT


class DepartureFormulas(TailFormulas):
    """The recursions that give the digits run here on formulas."""

    def _lindley(self, theorem: int, convert: Callable[[sp.Expr], Any], other: Function) -> Lindley:
        """`other` expands the transform that need not be rational."""
        side, family = self.fraction(theorem), self.roots(theorem)
        zero = convert(sp.S.Zero)
        poles = [(convert(pole), order) for pole, order in side.poles]
        coefficients = [convert(x) for x in derivatives(side.top, sp.S.Zero, side.order + 1)]
        means = zero, convert(self.period), convert(self.mean_idle)

        def top(point: Any, terms: int) -> Jet:
            total = Jet.line(zero, terms, 0)
            for coefficient in reversed(coefficients):
                total = total * Jet.line(point, terms) + coefficient
            return total

        def rational(point: Any, terms: int) -> Jet:
            return top(point, terms) * product_over(poles, point, terms, -1)

        def idle(point: Any, terms: int) -> Jet:
            return Jet([named("Psi1", at(self.by_theorem(True, theorem), point))])

        roots = [(convert(x), 1) for x in family.members()]
        sign, mirrored, left = (
            (-1) ** side.order,
            [(-pole, order) for pole, order in poles],
            [(-x, 1) for x, _ in roots],
        )

        def cofactor(point: Any, terms: int) -> Jet:
            cleared = mirror(top)(point, terms) * other(point, terms) - product_over(mirrored, point, terms) * sign
            return cleared / (Jet.line(point, terms) * product_over(roots, point, terms))

        def ratio(point: Any, terms: int) -> Jet:
            return product_over(left, point, terms) * product_over(poles, point, terms, -1)

        if theorem == 2:
            split = Split(cofactor, ratio, ratio(zero, 1)[0], of_arrivals=False)
            return AtServicePoles(
                other, rational, split.waiting, idle, top, poles, *means, roots=left, no_wait=split.scale
            )
        scale = means[2] * (product_over(poles, zero, 1) / product_over(roots, zero, 1))[0]

        def mirrored_top(point: Any, terms: int) -> Jet:
            return mirror(top)(point, terms) * sign

        return AtArrivalPoles(
            rational,
            other,
            Split(cofactor, ratio, scale, of_arrivals=True).waiting,
            idle,
            mirrored_top,
            mirrored,
            *means,
        )

    @derived
    def covariance(self, lag: int) -> Derived:
        if self._never_waits:
            variance = self.service.law.symbolic.var().expr
            step = Step(
                "Each interval is A plus its own service less the one before, so only neighbours depend.",
                equation(call("Cov", *sp.symbols("D0 D1")), -call("Var", B)),
            )
            return -variance if lag == 1 else sp.S.Zero, [*self.transform(IDLE)[1], step]
        theorem = self.for_departures()
        side, members = self.fraction(theorem), self.roots(theorem).members()
        size = (lag * side.order) ** 3 * 2 ** (len(members) + len(side.poles) - 1)
        check_limit("formula_terms", size // 4, f"a formula of about {size // 4} terms")
        transform = (self.service if theorem == 1 else self.arrival).transform
        known = {-pole: derivatives(transform, -pole, order * lag + 1).terms for pole, order in side.poles}
        if theorem == 2:
            known |= {x: [at(side.bottom / side.top, -x)] for x in members}
        plain = [*known, *members, self.period, self.mean_idle, *derivatives(side.top, sp.S.Zero, side.order + 1)]
        field = Field(*plain, *(x for series in known.values() for x in series))

        def other(point: Any, terms: int) -> Jet:
            series = next(series for place, series in known.items() if (field(place) - point).is_zero())
            return Jet(map(field, series[:terms]))

        value = self._lindley(theorem, field, other).covariances(lag)[-1].expr()
        return value, [*self.factorisation(theorem), _WEIGHTED, _SPLIT]

    def _over_variance(self, covariance: sp.Expr) -> sp.Expr:
        variance = tidy(self.moment(INTERDEPARTURE, 2)[0] - self.period**2)
        if variance == 0:
            raise ModelError(NO_VARIANCE)
        if covariance.has(sp.Sum, sp.Product):
            return covariance / named("V_D", collected(variance), positive=True)
        if variance.has(sp.Sum):
            return collected(covariance) / named("V_D", collected(variance), positive=True)
        return collected(covariance / variance)

    def correlation(self, lag: int) -> Derived:
        if lag == 0:
            return self._over_variance(sp.S.Zero) + 1, [
                Step("At lag 0 the covariance is the variance.", equation(sp.Symbol("r0"), 1))
            ]
        covariance, steps = self.covariance(lag)
        first, later = sp.symbols(f"D0 D{lag}")
        ratio = equation(sp.Symbol(f"r{lag}"), call("Cov", first, later) / call("Var", first))
        return self._over_variance(covariance), [*steps, Step("Divide by the variance of an interval.", ratio)]

    def correlation_gf(self) -> Derived:
        if self._never_waits:
            first, steps = self.correlation(1)
            return first * z, steps
        theorem = self.for_departures()
        side = self.fraction(theorem)
        growth = neat(self.service.transform.diff(s) / self.service.transform) + self.period
        summed = Step(
            "Sum with powers of z. The kernel now has a factor z, and as many roots on the side of the rational "
            "transform's poles as there are poles. They fix the rational part, which gives (16) "
            "of Bertsimas and Nakazato.",
            equation(z * call("alpha", -X_ROOT) * call("beta", X_ROOT), 1),
        )
        steps = [*self.factorisation(theorem), _WEIGHTED, _SPLIT, summed]
        if theorem == 1:
            family = side.right_roots("y", z * self.service.transform, side.order)
            weight = self.mean_idle - inline(self.by_theorem(False, 1)) * growth
            term = at(side.bottom, -s) / (at(side.bottom, 0) * s) * weight
            return self._over_variance(family.lagrange(lambda x: at(term, x))), steps
        family, fixed = side.right_roots("y", z * self.arrival.transform, side.order), self.roots(2)
        moved = family.product(lambda x: 1 + s / x)
        ratio = moved / fixed.product(lambda x: 1 + s / x)
        spread = family.total(lambda x: 1 / x) - tidy(at(side.bottom.diff(s) / side.bottom, 0))
        at_poles = sp.Add(*(order * at(ratio / s**2, pole) for pole, order in side.poles))
        first = self.service.law.symbolic.var().expr - self.mean_idle * self.moment(WAITING, 1)[0]
        at_roots = fixed.lagrange(lambda x: at(growth * moved, -x) / x)
        return self._over_variance((1 - z) * (self.mean_idle * spread - at_poles) - z * (first + at_roots)), steps

    def joint_transform(self, first: sp.Symbol, second: sp.Symbol) -> Derived:
        service = self.service.transform
        if self._never_waits:
            idle, steps = self.transform(IDLE)
            return at(idle, first) * at(service, first - second) * at(self.arrival.transform * service, second), steps
        theorem = self.theorem(1)
        transform = service if theorem == 1 else self.arrival.transform
        lindley = self._lindley(theorem, sp.sympify, lambda point, terms: derivatives(transform, point, terms))
        weighted = call("beta", first + s) * (call("Phi", s) + call("Psi", first) - 1)
        step = Step(
            "A task either waits or ends an idle time, which gives (8). Its part that is analytic on the left belongs "
            "to the next idle time, and a service follows that. These are equations of Bertsimas and Nakazato, and "
            "the result is their (9).",
            equation(
                call("Phi", first, s) + call("Psi", first, -s) - call("Delta", first), call("alpha", -s) * weighted
            ),
            equation(call("D*", first, second), call("beta", second) * call("Psi", first, second)),
        )
        names = (f"phi{k}" for k in itertools.count(1))

        def waiting(point: sp.Expr, terms: int) -> Jet:
            return Jet(named(next(names), tidy(x)) for x in lindley.waiting(point, terms))

        value = dataclasses.replace(lindley, waiting=waiting).next_idle(first, second)
        by_terms = sp.Add(*map(tidy, sp.Add.make_args(value if theorem == 1 else value / second)))
        value = min(collected(value), by_terms * (1 if theorem == 1 else second), key=sp.count_ops)
        whole = at(service, second) * value
        return min(whole, neat(inline(whole)), key=lambda form: sp.count_ops(form) + 20 * form.has(Defined)), [
            *self.factorisation(theorem),
            step,
        ]

    def departure_time_gf(self) -> Derived:
        side, service = self.arrival.fraction, self.service.transform
        if side is None or self.service.fraction is None:
            raise ModelError("Δ(z, s) needs rational transforms for both the arrivals and the service")
        rate, idle = sp.Dummy("rate"), sp.Dummy("idle")  # until the end, s stands for a root
        family = side.right_roots("y", z * at(service, rate + s), side.order)
        term = at(side.bottom, -s) / (at(side.bottom, 0) * (s + rate)) * (inline(self.by_theorem(False, 1)) + idle - 1)
        total = idle - rate * family.lagrange(lambda x: at(term, x))
        total = substitute(total, {rate: s, idle: named("Psi", self.by_theorem(True, 1))})
        step = Step(
            "Weigh each task by its departure time, and sum with powers of z, which gives (17) of Bertsimas and "
            "Nakazato. The idle part is rational, and the roots y of this equation in the right half-plane fix it.",
            equation(z * call("alpha", -X_ROOT) * call("beta", s + X_ROOT), 1),
        )
        return 1 + neat(z * service / (1 - z * service)) * total, [*self.factorisation(1), step]
