"""The differential equation of processor sharing, solved for the transform and for the moments.

With Lₙ the transform for a task that has work x left and n others beside it, G = Σ Lₙzⁿ satisfies a first-order
equation in z and x. The form G = 1/(a − bz) turns that into a linear system for a(x) and b(x).
"""

from __future__ import annotations

import functools
import math

import sympy as sp

from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.jets import divide_series
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, t, z
from symq.algebra.taylor import taylor

LAMBDA, MU, RHO, R, X = (sp.Symbol(name, positive=True) for name in ("lambda", "mu", "rho", "r", "x"))
DECAY = sp.Dummy("decay")  # e^(−(μ − λ)x)

_G, _A, _B = call("G", z, X), call("a", X), call("b", X)
_SPREAD, _LOSS = MU * z**2 - (s + LAMBDA + MU) * z + LAMBDA, s + LAMBDA - MU * z


def residual(function: sp.Expr, arrival: sp.Expr = LAMBDA, service: sp.Expr = MU, point: sp.Expr = s) -> sp.Expr:
    """What a function of z and x leaves in the differential equation."""
    values = {LAMBDA: arrival, MU: service, s: point}
    return _SPREAD.xreplace(values) * function.diff(z) - function.diff(X) - _LOSS.xreplace(values) * function


@functools.cache
def _system() -> sp.Matrix:
    """The matrix M of (a, b)′ = M·(a, b)."""
    slopes = [_A.diff(X), _B.diff(X)]
    conditions = sp.Poly(sp.expand(tidy(residual(1 / (_A - _B * z)) * (_A - _B * z) ** 2)), z).all_coeffs()
    solved = sp.solve(conditions, slopes, dict=True)[0]
    return sp.Matrix([solved[slope] for slope in slopes]).jacobian([_A, _B])


def steps() -> list[Step]:
    slopes = _system() * sp.Matrix([_A, _B])
    return [
        Step(
            "Follow a task with work x left and n others beside it through a short time, and sum its transforms with "
            "powers of z. With no work left each transform is 1.",
            equation(_SPREAD * sp.Derivative(_G, z) - sp.Derivative(_G, X), _LOSS * _G),
        ),
        Step(
            "The form below solves it if a(x) and b(x) start at 1 and obey a linear system.",
            equation(_G, 1 / (_A - _B * z)),
            *(equation(sp.Derivative(f, X), slope) for f, slope in zip((_A, _B), slopes, strict=True)),
        ),
        Step(
            "An arriving task finds a geometric queue, which gives the transform of its time given its work x.",
            equation(call("T*", s, X), (1 - RHO) * call("G", RHO, X)),
        ),
    ]


@functools.cache
def modes() -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(a, b) = Σ weight·(1, ratio)·e^(growth·x), as (weight, ratio, growth). The first, with the ratio r, leads."""
    ratios = R, 1 / (RHO * R)
    first = tidy((1 - ratios[1]) / (ratios[0] - ratios[1]))  # so that a and b both start at 1
    growths = ((_system() * sp.Matrix([1, ratio]))[1] / ratio for ratio in ratios)
    return [(w, x, sp.expand(g)) for w, x, g in zip((first, tidy(1 - first)), ratios, growths, strict=True)]


@functools.cache
def expansion() -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """(c, q, α, δ) in ρ, r and μ, for the transform c·e^(−αx)/(1 − q·e^(−δx))."""
    (first, growth), (second, slower) = ((weight * (1 - RHO * ratio), rate) for weight, ratio, rate in modes())
    return tidy((1 - RHO) / first), tidy(-second / first), growth, growth - slower


@functools.cache
def _denominator(order: int) -> tuple[sp.Expr, ...]:
    """The Taylor coefficients in s of (a − ρb)/(1 − ρ), through their Laplace transforms in x, for μ = 1."""
    p = sp.Dummy("p")
    shifted = (p * sp.eye(2) - _system()).xreplace({LAMBDA: RHO, MU: sp.S.One})
    transform = tidy((sp.Matrix([[1, -RHO]]) * shifted.adjugate() * sp.ones(2, 1))[0] / shifted.det() / (1 - RHO))
    inverses = (inverse_transform(x.xreplace({p: s})) for x in taylor(transform, s, order + 1))
    return tuple(x.replace(sp.exp, lambda _: DECAY).xreplace({t: X}) for x in inverses)


def conditional_moment(order: int, rho: sp.Expr = RHO) -> RationalFunction:
    """E[Tᵏ | work x] for μ = 1, as a polynomial in X and DECAY. `rho` is RHO or a rational number."""
    field = Field(RHO, X, DECAY)
    denominator = [field(x.xreplace({RHO: rho})) for x in _denominator(order)]
    return divide_series([field(1), *[field(0)] * order], denominator)[order] * ((-1) ** order * math.factorial(order))


def moment(order: int, rho: sp.Expr = RHO) -> RationalFunction:
    """E[Tᵏ] for μ = 1: the conditional moment integrated against e^(−x)."""
    conditional = conditional_moment(order, rho)
    spare = 1 - conditional.field(rho)
    return sum(
        (
            term * math.factorial(j) / (1 + spare * m) ** (j + 1)
            for m, part in enumerate(conditional.coefficients(DECAY))
            for j, term in enumerate(part.coefficients(X))
        ),
        start=conditional.field(0),
    )
