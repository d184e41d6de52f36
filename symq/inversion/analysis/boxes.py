"""An expression on a rectangle of the complex plane: whether it is analytic there, and how large it is.

Arithmetic, powers, logarithms and exponentials are enclosed by ball arithmetic. FLINT's enclosures of special functions
are far too wide on a rectangle, so those are sampled, on rectangles that are small beside the scale on which they vary.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import ball
from symq.algebra.symbols import UNKNOWN, s
from symq.inversion.analysis.functions import ENTIRE, Delay, GammaRatio, Kummer, ScaledErfc, Tricomi
from symq.numeric.balls import widened
from symq.numeric.precision import working_precision

_UNKNOWN_SIZE = acb("nan")
_CUT_ALONG_THE_NEGATIVE_AXIS = (sp.log, Tricomi, sp.polygamma, sp.gamma, sp.besselk, sp.expint, sp.uppergamma)
_BESSEL = (sp.besseli, sp.besselj)
KNOWN = (*_CUT_ALONG_THE_NEGATIVE_AXIS, *_BESSEL, *ENTIRE, sp.hyper, sp.LambertW, sp.lowergamma)


def is_entire(node: sp.Expr) -> bool:
    """Whether the function itself has no singularity, whatever its argument may have."""
    if isinstance(node, sp.hyper):
        return len(node.ap) <= len(node.bq)
    if isinstance(node, (*_BESSEL, sp.lowergamma)):
        return bool(node.args[0].is_Integer)
    return isinstance(node, (*ENTIRE, sp.exp, Delay, ScaledErfc, Kummer))


def is_regular(node: sp.Expr, argument: acb) -> bool:
    """Whether the function is analytic at every point of the ball."""
    if is_entire(node):
        return True
    if isinstance(node, sp.hyper):
        return len(node.ap) == len(node.bq) + 1 and _is_off_the_cut(1 - argument)
    if isinstance(node, sp.LambertW):
        return len(node.args) == 1 and _is_off_the_cut(argument + arb(-1).exp())
    if isinstance(node, GammaRatio):
        a, b, m = (list(map(ball, node.args[k:-1:3])) for k in range(3))
        entire = [power.real < 0 and power.unique_fmpz() is not None for power in m]
        return all(whole or _is_off_the_cut(x * argument + y) for x, y, whole in zip(a, b, entire, strict=True))
    return _is_off_the_cut(argument)


def _is_off_the_cut(value: acb) -> bool:
    return bool(value.is_finite() and (value.real > 0 or not value.imag.contains(0)))


class Box:
    """Evaluates expressions in normal form on one rectangle. `constants` keeps the values that do not depend on s."""

    def __init__(self, rectangle: acb, constants: dict[sp.Expr, acb]) -> None:
        self._rectangle, self._constants = rectangle, constants
        self._known: dict[sp.Expr, acb] = {s: rectangle}
        self._oscillates = False

    def is_analytic(self, conditions: list[sp.Expr]) -> bool:
        """Whether none of the `singular_parts` is singular here."""

        def holds(node: sp.Expr) -> bool:
            if not node.is_Pow:
                return is_regular(node, self(node.args[-1]))
            base = self(node.base)
            return bool(base.is_finite() and not base.contains(0)) if node.exp.is_Integer else _is_off_the_cut(base)

        return all(map(holds, conditions))

    def __call__(self, node: sp.Expr) -> acb:
        """A ball that holds every value. It is not finite where the size is unknown."""
        if node not in self._constants and node not in self._known:
            if node.has(s):
                self._known[node] = self._enclose(node)
            else:
                self._constants[node] = ball(node)
        return self._known[node] if node in self._known else self._constants[node]

    def _enclose(self, node: sp.Expr) -> acb:
        if node.is_Mul:
            return math.prod(map(self, node.args), start=acb(1))
        if node.is_Add:
            parts = list(map(self, node.args))
            total = sum(parts, start=acb(0))
            # Terms that cancel leave a ball about zero, although each of them hardly varies.
            if total.contains(0) and not self._oscillates and all(_is_narrow(part, 4) for part in parts):
                sampled = _sampled(lambda point: ball(node, {s: point}), self._rectangle)
                return sampled if sampled.is_finite() else total
            return total
        if node.is_Pow:
            base = self(node.base)
            if node.exp.is_Integer and (abs(node.exp) < 4 or base.contains(0)):
                return base ** int(node.exp) if node.exp > 0 else (1 / base) ** -int(node.exp)
            if node.exp.is_Integer and base.real < 0:
                return (-1) ** int(node.exp % 2) * self._exp(self(node.exp) * (-base).log())
            return self._exp(self(node.exp) * base.log())
        argument = self(node.args[-1])
        if isinstance(node, sp.exp | Delay):
            return self._exp(argument if isinstance(node, sp.exp) else -self(node.args[0]) * argument)
        if isinstance(node, sp.log):
            return argument.log()
        if not (argument.is_finite() and is_regular(node, argument)):
            return _UNKNOWN_SIZE
        is_power_like = not is_entire(node) or (isinstance(node, ScaledErfc) and argument.real > 1)
        reach = argument.rad() * (1 + abs(argument) if isinstance(node, ScaledErfc) else 1)
        if not (_is_narrow(argument, 3) if is_power_like and not argument.contains(0) else reach < 0.5):
            return _UNKNOWN_SIZE
        function = node.func(*(0 if x.has(s) else x for x in node.args[:-1]), UNKNOWN)
        return _sampled(lambda point: ball(function, {UNKNOWN: point}), argument, may_vanish=is_entire(node))

    def _exp(self, exponent: acb) -> acb:
        self._oscillates |= not exponent.imag.rad() < 1
        return exponent.exp()


def singular_parts(expression: sp.Expr, *, cuts_only: bool = False) -> list[sp.Expr]:
    """The powers and functions that can be singular, inner ones first."""

    def can_be_singular(node: sp.Expr) -> bool:
        if node.is_Pow:
            return not node.exp.is_Integer or (node.exp < 0 and not cuts_only)
        return isinstance(node, sp.Function) and not is_entire(node)

    return [x for x in dict.fromkeys(sp.postorder_traversal(expression)) if x.has(s) and can_be_singular(x)]


def _is_narrow(value: acb, times: int) -> bool:
    return bool(value.is_finite() and times * value.rad() <= abs(value.mid()))


def _sampled(function: Callable[[acb], acb], box: acb, *, may_vanish: bool = False) -> acb:
    """Twice the spread of the values at the corners. It is trusted only where that is small."""
    corners = [box.mid() + acb(x * box.real.rad(), y * box.imag.rad()) for x in (-1, 1) for y in (-1, 1)]
    for bits in (ctx.prec, 4 * ctx.prec):
        with working_precision(bits):
            centre, *others = (function(point.mid()) for point in (box, *corners))
            if all(_is_narrow(value, 2**16) for value in (centre, *others)):
                spread = max((value - centre).abs_upper() for value in others)
                return widened(centre, 2 * spread) if may_vanish or 3 * spread < abs(centre) else _UNKNOWN_SIZE
    return _UNKNOWN_SIZE
