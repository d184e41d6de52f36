"""Theorems 1 and 2 of Bertsimas and Nakazato, derived from Lindley's equation for transforms that are left unknown.

α and β are the transforms of the interarrival time A and the service time B. One of them is a fraction, such as
α_N/α_D, and the other is any function. `ROOTS` is the product of 1 − s/x over the kernel's roots x, other than 0, in
the half-plane where the fraction puts its poles.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import sympy as sp

from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s

A, B, U = sp.symbols("A B u")
ALPHA, BETA, PHI, PSI, ROOTS = (sp.Function(name) for name in ("alpha", "beta", "Phi", "Psi", "P"))

_WAITED, _IDLED = sp.exp(-s * sp.Max(0, U)), sp.exp(s * sp.Max(0, -U))
_EITHER = equation(1 - _IDLED, _WAITED - sp.exp(-s * U))
_MEANS = {_WAITED: PHI(s), _IDLED: PSI(-s), sp.exp(-s * U): PHI(s) * BETA(s) * ALPHA(-s)}
_KERNEL = _EITHER.rhs.xreplace(_MEANS).coeff(PHI(s))
_LINDLEY = equation(_EITHER.lhs.xreplace(_MEANS), _KERNEL * PHI(s))

LINDLEY = (
    Step(
        "By Lindley's equation, with u = W + B − A, the next task waits for max(0, u), and the server idles before it "
        "for max(0, −u). One of the two is 0.",
        _EITHER,
    ),
    Step(
        "Take the mean in equilibrium, where the wait has the transform Φ and the idle time Ψ. This is (3) of "
        "Bertsimas and Nakazato (1990).",
        _LINDLEY,
    ),
)


@dataclass(frozen=True)
class Theorem:
    """Both sides of `separated` equal the `constant`. `waiting` and `idle` are Φ(s) and Ψ(s), in the symbol C."""

    separated: sp.Eq
    constant: sp.Expr
    waiting: sp.Expr
    idle: sp.Expr


C = sp.Symbol("C")


def fraction_of(theorem: int) -> tuple[sp.FunctionClass, sp.FunctionClass]:
    """The numerator and the denominator of the rational transform."""
    name = "alpha" if theorem == 1 else "beta"
    return sp.Function(f"{name}_N"), sp.Function(f"{name}_D")


@functools.cache
def derive(theorem: int) -> Theorem:
    """Theorem 1 has rational arrivals, and Theorem 2 a rational service."""
    rational, (top, bottom) = (ALPHA if theorem == 1 else BETA), fraction_of(theorem)
    cleared, poles = _KERNEL.replace(rational, lambda x: top(x) / bottom(x)).as_numer_denom()
    # By Rouché's theorem the kernel has as many roots as poles on the poles' side. For Theorem 1, one of them is 0.
    # The factor with those roots and poles is regular on the other side, and what is left of the kernel on this side.
    if theorem == 1:
        left, right = -s * ROOTS(s) / poles, -cleared / (s * ROOTS(s))
    else:
        left, right = cleared / ROOTS(s), ROOTS(s) / poles
    separated = equation(_LINDLEY.rhs / _KERNEL * right, _LINDLEY.lhs / left)
    constant = _at_zero(separated.lhs.replace(top, lambda x: rational(x) * bottom(x)), bottom)
    waiting, idle = (_isolated(side, unknown) for side, unknown in zip(separated.args, (PHI(s), PSI(-s)), strict=True))
    return Theorem(separated, constant, waiting, idle.xreplace({s: -s}))


def _isolated(side: sp.Expr, unknown: sp.Expr) -> sp.Expr:
    """The solution of side = C, where one factor of the side is linear in the unknown."""
    others, linear = side.as_independent(unknown, as_Add=False)
    offset, slope = linear.xreplace({unknown: 0}), linear.coeff(unknown)
    return -offset / slope + C / others / slope


def _at_zero(expression: sp.Expr, bottom: sp.FunctionClass) -> sp.Expr:
    """The limit at s = 0, where each transform is 1 and has its mean as its slope."""
    values = {ALPHA: lambda x: 1 - Expectation(A) * x, BETA: lambda x: 1 - Expectation(B) * x}
    values |= {PHI: lambda _: sp.S.One, ROOTS: lambda _: sp.S.One, bottom: lambda _: call(bottom.__name__, 0)}
    for function, near_zero in values.items():
        expression = expression.replace(function, near_zero)
    return sp.factor_terms(sp.expand(expression).xreplace({s: 0}))
