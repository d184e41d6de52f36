"""Special functions with their exponential factors taken out, so that each behaves as a power for a large argument."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from flint import acb, ctx

from symq.errors import PrecisionError
from symq.numeric.balls import to_fmpq, widened
from symq.numeric.precision import working_precision


def not_established(reason: str) -> PrecisionError:
    """The refusal of a transform about which too little can be shown."""
    return PrecisionError(
        f"this transform cannot be inverted with confidence: {reason}. "
        "`invert` also takes a Python function, which it probes instead of analysing"
    )


class Delay(sp.Function):
    """e^(−s·lag) for a positive lag, inside a function or a denominator. The arguments are (lag, s)."""

    def enclose(self, lag: acb, s: acb) -> acb:
        return (-lag * s).exp()


class Tricomi(sp.Function):
    """U(a, b, z), which is about z^(−a), and is cut along the negative axis."""

    def enclose(self, a: acb, b: acb, z: acb) -> acb:
        if self.args[0] != 1:
            return z.hypgeom_u(a, b)
        if not (z.real > 0 and b.real < 2 and 8 < abs(z) < 0.75 * ctx.prec and 2 * z.rel_accuracy_bits() > ctx.prec):
            return z.exp() * z.expint(2 - b)
        # FLINT's series cancels about 2|z| bits here. As a Laplace integral of a function that is at most 1, it has a
        # slope of at most 1/(Re z)², so the midpoint will do.
        order, centre = self.args[1], z.mid()
        with working_precision(ctx.prec + int(1.5 * float(abs(z) + z.real)) + 32):
            value = centre.exp() * centre.expint(2 - (acb(to_fmpq(order)) if order.is_Rational else b))
        return widened(value, z.rad() / z.real**2)

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, z = self.args
        return -a * Tricomi(a + 1, b + 1, z)


class ScaledErfc(sp.Function):
    """exp(z²)·erfc(z), which is entire, and is about 1/(z√π) for |arg z| < 3π/4."""

    def enclose(self, z: Any) -> Any:
        return (z * z).exp() * z.erfc()


class Kummer(sp.Function):
    """M(a, b, −z), a power of z plus another times e^(−z). The arguments are (a, b, that exponential, z).

    The two parts are no transforms on their own, so a delay in the exponential cannot be split off.
    """

    def enclose(self, a: acb, b: acb, fading: acb, z: acb) -> acb:
        return (-z).hypgeom_1f1(a, b)


class GammaRatio(sp.Function):
    """∏ Γ(a·s + b)^m, over e^(s·Σ m·a·log a), where Σ m·a = 0. The arguments are a, b, m, a, b, m, …, s."""

    def enclose(self, *arguments: acb) -> acb:
        *constants, s = arguments
        factors = list(zip(constants[::3], constants[1::3], constants[2::3], strict=True))
        gammas = ((a * s + b).gamma() ** m if m.real > 0 else (a * s + b).rgamma() ** -m for a, b, m in factors)
        return math.prod(gammas, start=(-s * sum(m * a * a.log() for a, _, m in factors)).exp())


# Entire functions that may stay as they are where their argument is bounded.
ENTIRE = (sp.erf, sp.erfc, sp.erfi, sp.Si, sp.Shi)
