"""The joint transforms of departures in sections 3 and 4 of Bertsimas and Nakazato, where either law is rational.

Equations (13) and (17) both read (1 − z·α(−w)β(shift + w))·F(w) + G(w) = f(w), where f is known, F is analytic on the
right, and G is analytic on the left and vanishes at −shift. G belongs to the idle times, which is all that is needed.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import sympy as sp

from symq.algebra.defined import substitute
from symq.algebra.definitions import inline, named
from symq.algebra.poles import Parts, Poles, principal_parts
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import call, equation, s, t, z
from symq.renewal.symbolic.sides import ExactFraction, at, derivatives
from symq.renewal.symbolic.times import X_ROOT, Derived, TimeFormulas, neat

_W = sp.Symbol("w")
OfPoint = Callable[[sp.Expr], sp.Expr]


def _summed(parts: Parts, point: sp.Expr) -> sp.Expr:
    return sp.Add(*(c / (point - pole) ** k for pole, residues in parts for k, c in enumerate(residues, 1)))


def _parts(top: sp.Expr, poles: Poles, name: str) -> Parts:
    """The principal parts of top(s) / ∏(s − pole)^order, with their coefficients named."""
    names = (f"{name}{k}" for k in itertools.count(1))
    found = principal_parts(lambda point, terms: derivatives(top, point, terms), poles)
    return [(pole, [named(next(names), neat(sp.S(c))) for c in residues]) for pole, residues in found]


class Dependence:
    """Each transform is a function of `first`, and of a second variable. Until the end, s stands for w."""

    def __init__(self, formulas: TimeFormulas, first: sp.Symbol) -> None:
        self._formulas, self._first = formulas, first
        self._theorem = formulas.theorem(1)
        self._side = formulas.fraction(self._theorem)
        self._arrival, self._service = formulas.arrival.transform, formulas.service.transform
        self._waiting, self._idle = (inline(formulas.by_theorem(x, self._theorem), s) for x in (False, True))
        self._psi = named("Psi", neat(at(self._idle, first)))
        self._interval = at(self._service, first) * self._psi
        self._steps = formulas.factorisation(self._theorem)

    # With rational service, Φ(w) + Ψ(s₁) − 1 is a polynomial over ∏(w + η).

    def _wait_poles(self) -> Poles:
        return [(-x, 1) for x in self._formulas.roots(2).members()]

    def _either_top(self) -> sp.Expr:
        rates = self._formulas.roots(2).members()
        waits = self._side.bottom / at(self._side.bottom, 0) * sp.Mul(*rates)
        return waits + (self._psi - 1) * sp.Mul(*(s + x for x in rates))

    def _shifted(self, shift: sp.Expr) -> ExactFraction:
        poles = tuple((pole - shift, order) for pole, order in self._side.poles)
        return ExactFraction(at(self._side.top, s + shift), at(self._side.bottom, s + shift), poles)

    def _weighted(self) -> sp.Expr:
        """h(w) = E[exp(−s₁D − wV)] for a task's interdeparture time D and its sojourn V."""
        return at(self._service, self._first + s) * (self._waiting + self._psi - 1)

    def _weighted_fraction(self) -> tuple[sp.Expr, Poles]:
        """α(−w)h(w) as a numerator and its poles on the left."""
        service = self._shifted(self._first)
        return at(self._arrival, -s) * service.top * self._either_top(), [*service.poles, *self._wait_poles()]

    def _interpolated(self, shift: sp.Expr, values: sp.Expr) -> OfPoint:
        """G for rational arrivals: it has the poles of α(−w), and equals f at the kernel's roots on the right."""
        side = self._side
        family = side.right_roots("y", z * at(self._service, shift + s), side.order)
        term = at(side.bottom, -s) * values / (s + shift)

        def left(w: sp.Expr) -> sp.Expr:
            if family.count == 1 or w == 0:
                total = family.lagrange(lambda y: at(term, y))
            else:
                total = family.product(lambda y: 1 - w / y) * family.lagrange(lambda y: at(term, y) / (1 - w / y))
            return (w + shift) / at(side.bottom, -w) * total

        return left

    def _projected(self, shift: sp.Expr, top: sp.Expr, poles: Poles) -> OfPoint:
        """G for rational service, with f = top / ∏(w − pole)^order.

        Over the kernel's factor C that is analytic on the left, G is f/C less its principal parts and a constant.
        """
        service = self._shifted(shift)
        family = service.right_roots("y", z * self._arrival, service.order)
        cofactor = at(service.cleared(z * self._arrival), -s) / sp.Mul(*(s + y for y in family.members()))
        parts = _parts(top / cofactor, poles, "c")
        known = top / sp.Mul(*((s - pole) ** order for pole, order in poles))
        constant = named("kappa", neat(at(known / cofactor, -shift)) - _summed(parts, -shift))
        return lambda w: neat(at(known, w)) - at(cofactor, w) * (_summed(parts, w) + constant)

    def _solving(self, summed: str, shift: sp.Expr) -> Step:
        how = (
            "The idle part is rational, and the roots y of this equation in the right half-plane fix it."
            if self._theorem == 1
            else "The roots −y of this equation in the left half-plane factor the kernel. Divide by the factor that "
            "is analytic on the left, and take away the principal parts."
        )
        return Step(f"{summed} {how}", equation(z * call("alpha", -X_ROOT) * call("beta", shift + X_ROOT), 1))

    def _adjacent(self) -> Step:
        first = self._first
        weighted = call("beta", first + _W) * (call("Phi", _W) + call("Psi", first) - 1)
        return Step(
            "A task either waits or ends an idle time, which gives (8) of Bertsimas and Nakazato.",
            equation(
                call("Phi", first, _W) + call("Psi", first, -_W) - call("Delta", first), call("alpha", -_W) * weighted
            ),
        )

    def next_wait(self, second: sp.Expr) -> Derived:
        """Φ(s₁, s₂) of (10)."""
        if self._theorem == 2:
            parts = _parts(*self._weighted_fraction(), "c")
            value = self._interval + _summed(parts, second) - _summed(parts, sp.S.Zero)
        else:
            poles = [(-pole, order) for pole, order in self._side.poles]
            parts = _parts(at(self._side.top, -s) * (-1) ** self._side.order * self._weighted(), poles, "c")
            whole = at(self._arrival, -second) * at(self._weighted(), second)
            value = whole - _summed(parts, second) + _summed(parts, sp.S.Zero)
        step = conclusion(
            "The part that is analytic on the right belongs to the next wait. Its residues give (10) of Bertsimas "
            "and Nakazato."
        )
        return value, [*self._steps, self._adjacent(), step]

    def pairs(self, second: sp.Expr) -> Derived:
        """Δ_c(z, s₁, s₂)."""
        if self._theorem == 1:
            left = self._interpolated(sp.S.Zero, sp.powsimp(self._weighted() / self._service, combine="exp"))
        else:
            top, poles = self._weighted_fraction()
            left = self._projected(sp.S.Zero, z * top, poles)
        how = (
            "Carry the first interval through Lindley's recursion, and sum with powers of z, as in (13) of Bertsimas "
            "and Nakazato."
        )
        value = at(self._service, second) * (z * self._interval / (1 - z) + left(-second))
        return value, [*self._steps, self._adjacent(), self._solving(how, sp.S.Zero)]

    def sums(self, second: sp.Expr | None = None) -> Derived:
        """Δ(z, s₁, s₂), or Δ(z, s₁) without a second variable."""
        first = self._first
        if self._theorem == 1:
            left = self._interpolated(first, self._waiting + self._psi - 1)
        else:
            left = self._projected(first, self._either_top(), self._wait_poles())
        served = z * at(self._service, first)
        diagonal = (self._psi - named("G0", left(sp.S.Zero))) / (1 - served)  # Ψ(z, s₁, s₁)
        how = "Weigh each task by its departure time, and sum with powers of z, as in (17) of Bertsimas and Nakazato."
        steps = [*self._steps, self._solving(how, first)]
        if second is None:
            return 1 + served * diagonal, steps
        later = named("G1", left(-second)) + at(self._idle, second) - self._psi
        return at(self._service, second) * (diagonal + later), steps


def time_transform(formulas: TimeFormulas) -> Derived:
    """Δ(z, s)."""
    rate = sp.Dummy("rate")
    value, steps = Dependence(formulas, rate).sums()
    last = Step(steps[-1].text, equation(z * call("alpha", -X_ROOT) * call("beta", s + X_ROOT), 1))
    return substitute(value, {rate: s}), [*steps[:-1], last]


def count_transform(formulas: TimeFormulas, times: Derived) -> Derived:
    """The Laplace transform in t of K(t, z), from Δ(z, s)."""
    counted = 1 / s - (1 - z) * (1 - (1 - z) * call("Delta", z, s)) / (z * Expectation(sp.Symbol("A")) * s**2)
    step = Step(
        "The Palm–Khinchin equations give the departures in a window from the sums of successive intervals.",
        equation(sp.Integral(sp.exp(-s * t) * call("K", t, z), (t, 0, sp.oo)), counted),
    )
    total = named("Delta", times[0])
    return 1 / s - (1 - z) * (1 - (1 - z) * total) / (z * formulas.period * s**2), [*times[1], step]
