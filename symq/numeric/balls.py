"""Conversions between exact numbers, FLINT's balls (a midpoint and a radius), and what users receive."""

from __future__ import annotations

import math
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq
from mpmath.libmp import dps_to_prec, from_man_exp, fzero, to_float

from symq.errors import PrecisionError

BITS_PER_DIGIT = math.log2(10)
_SMALL = [fmpq(k) for k in range(1024)]  # a long sum converts its indices millions of times


def to_fmpq(value: sp.Rational) -> fmpq:
    if value.q == 1 and 0 <= value.p < len(_SMALL):
        return _SMALL[value.p]
    return fmpq(value.p, value.q)


def from_fmpq(value: fmpq) -> sp.Rational:
    return sp.Rational.from_coprime_ints(int(value.p), int(value.q))


def midpoint(ball: arb) -> sp.Rational:
    """The ball's midpoint, exactly."""
    return from_fmpq(ball.mid().fmpq())


def power_of_two(exponent: int) -> arb:
    return arb((1, exponent))


def widened(ball: Any, error: Any) -> Any:
    """The ball with |error| added to its radius."""
    radius = arb(0, error.abs_upper())
    return ball + (acb(radius, radius) if isinstance(ball, acb) else radius)


def magnitude(ball: arb | acb) -> float:
    """About log₂ of the largest absolute value in the ball, with no overflow."""
    if not ball.is_finite():
        return math.inf
    mantissa, exponent = ball.abs_upper().man_exp()
    return float(exponent + mantissa.bit_length()) if mantissa else -math.inf


def to_mpmath(ball: arb | acb) -> Any:
    """The midpoint as an mpf or mpc, unrounded."""
    if isinstance(ball, acb):
        return mpmath.mp.make_mpc((_raw_mpf(ball.real), _raw_mpf(ball.imag)))
    return mpmath.mp.make_mpf(_raw_mpf(ball))


def from_mpmath(value: Any) -> acb:
    """An mpf or mpc as a ball of radius zero."""
    if not mpmath.isfinite(value):
        return acb("nan")
    parts = value._mpc_ if hasattr(value, "_mpc_") else (value._mpf_, fzero)
    return acb(*(arb((int(-mantissa if sign else mantissa), int(exponent))) for sign, mantissa, exponent, _ in parts))


def to_user(ball: arb | acb, dps: int | None) -> Any:
    """A settled ball as a float or complex, or as SymPy Floats that print `dps` correctly rounded digits."""
    if isinstance(ball, acb):
        real, imaginary = (to_user(arb(0) if part.contains(0) else part, dps) for part in (ball.real, ball.imag))
        return complex(real, imaginary) if dps is None else real + sp.I * imaginary
    if not ball.is_finite():
        infinity = math.inf if ball > 0 else -math.inf
        return infinity if dps is None else sp.Float(infinity)
    if dps is not None:
        return _printing_correctly(ball.mid(), dps)
    if magnitude(ball) > 1024:
        raise PrecisionError(f"the value, about {ball.str(3, radius=False)}, is too large for a float; pass dps=")
    return to_float(_raw_mpf(ball), rnd="n") + 0.0


def _raw_mpf(ball: arb, bits: int = 0, rounding: str = "n") -> tuple[int, int, int, int]:
    mantissa, exponent = ball.mid().man_exp()
    return from_man_exp(int(mantissa), int(exponent), bits, rounding)


def _printing_correctly(value: arb, dps: int) -> sp.Float:
    """Round to binary towards the nearest decimal, since rounding to nearest twice can spoil the last digit."""
    bits = dps_to_prec(dps)
    if value.is_zero():
        return sp.Float._new(fzero, bits, zero=False)
    size = abs(value)
    decade = int((size.log() / arb.const_log10()).mid().floor().unique_fmpz())
    scaled = (size * arb(10) ** (dps - 1 - decade)).mid()
    rounds_down = ctx.prec <= bits or (scaled - scaled.floor()).mid() < 0.5
    return sp.Float._new(_raw_mpf(value, bits, "d" if rounds_down else "u"), bits)
