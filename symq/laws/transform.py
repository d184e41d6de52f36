"""A law given by its Laplace–Stieltjes transform."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, acb_series, arb

from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import ball, series_coefficients
from symq.algebra.formula import Formula
from symq.algebra.steps import conclusion
from symq.algebra.symbols import s
from symq.algebra.taylor import is_undefined, limit_at
from symq.errors import ModelError
from symq.inversion.interface import in_s
from symq.inversion.rational import ExponentialSum
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Family
from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.estimates import estimates_allowed
from symq.numeric.exact import shown
from symq.numeric.precision import Unresolved, series_length, working_precision

_ROUNDING = sp.Rational(1, 10**13)  # by which a transform with floats may miss 1 at s = 0
_REFUSAL = "the expression is no Laplace–Stieltjes transform of a probability law"


def from_lst(expr: sp.Expr) -> ContinuousLaw:
    """The law whose transform E[e^(−sX)] is the expression in `sq.s`.

    The expression is refused if it is not 1 at s = 0, if its derivatives do not alternate in sign, or, where it is
    rational, if a pole is unstable or the density goes negative on a grid. These checks cannot prove it valid.

    >>> busy = sq.from_lst((3 + sq.s - sp.sqrt((3 + sq.s) ** 2 - 8)) / 2)  # the M/M/1 busy period
    >>> busy.mean(), busy.pdf(1, dps=20)
    (1.0, 0.23846343848629699578)
    """
    return Transformed(expr)


class Transformed(Family):
    """The law that `from_lst` gives."""

    _variable_arguments = ("expr",)
    expr: sp.Expr

    @estimates_allowed()
    def __init__(self, expr: Any) -> None:
        transform = in_s(expr, "expr")
        total = limit_at(transform, s, sp.S.Zero)
        if isinstance(expr, sp.Basic) and expr.has(sp.Float) and _is_one_but_for_rounding(total):
            transform, total = transform / total, sp.S.One
        super().__init__(expr=transform)
        if is_undefined(total) or total.is_infinite or total.is_real is False or sign(total - 1) in (-1, 1):
            raise ModelError(
                f"{_REFUSAL}: at s = 0 it must be 1, but is {'undefined' if is_undefined(total) else shown(total)}"
            )
        if not self.free_symbols:
            with working_precision(256):
                self._require_alternating_derivatives()
                self._require_positive_inverse()

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols other than s."""
        return parameters_of(self.expr) - {s}

    def _as_call(self) -> str:
        return super()._as_call().replace("Transformed(expr=", "from_lst(", 1)

    def _phrase(self) -> list[Any]:
        return ["the law with transform ", self.expr]

    def _lst_formula(self) -> Formula:
        return self._formula(self.expr, steps=[conclusion("The transform is given.")])

    def _require_alternating_derivatives(self, orders: int = 12) -> None:
        """Bernstein's theorem: (−1)ᵏ times the k-th derivative is never negative for s > 0."""
        for octave in range(-30, 31, 3):
            point = acb(power_of_two(octave) * arb("1.0471").mid())
            try:
                with series_length(orders):
                    series = series_coefficients(ball(self.expr, {s: acb_series([point, 1])}), orders)
            except (TypeError, ValueError, AttributeError, ZeroDivisionError):  # no series for one of its functions
                series = [ball(self.expr, {s: point})]
            for k, coefficient in enumerate(series):
                if (
                    (-1) ** k * coefficient.real < 0
                    or not coefficient.imag.contains(0)
                    or (k == 0 and coefficient.real > 1)
                ):
                    fault = (
                        f"its derivative of order {k} has the wrong sign" if k else "it does not lie between 0 and 1"
                    )
                    raise ModelError(f"{_REFUSAL}: at s = {float(point.real):.3g} {fault}")

    def _require_positive_inverse(self) -> None:
        try:
            if self._rational() is None:
                return
            inverse, mean = self._inverse(), self._moment(1)
        except Unresolved:
            return
        if isinstance(inverse, ExponentialSum):
            _require_positive_tail(inverse)
        if not mean > 0:
            return
        span = 8 * sp.Integer(2) ** int(magnitude(mean))
        for place, mass in inverse.atoms(span):
            if mass < 0:
                raise ModelError(f"{_REFUSAL}: it has a negative atom at t = {shown(place)}")
        for time in (span * sp.Rational(k, 64) ** 2 for k in range(65)):
            if inverse.density(time) < 0:
                raise ModelError(f"{_REFUSAL}: its density is negative at t = {float(time):.3g}")


def _is_one_but_for_rounding(total: sp.Expr) -> bool:
    return bool(total.is_number and total.is_real and sign(_ROUNDING - abs(total - 1)) == 1)


def _require_positive_tail(inverse: ExponentialSum) -> None:
    """The slowest term must decay, and neither oscillate nor be negative."""
    terms = [(pole, residues[-1]) for pole, residues in inverse.terms if not residues[-1].contains(0)]
    for pole, residue in terms:
        if pole.real > 0 or pole.real.is_zero():
            raise ModelError(f"{_REFUSAL}: it has a pole at s = {complex(pole):.3g}, outside the left half-plane")
        slower = [other for other, _ in terms if not other.real < pole.real]
        if all(not other.imag.contains(0) for other in slower) or (len(slower) == 1 and residue.real < 0):
            raise ModelError(f"{_REFUSAL}: its density is negative at some large times")
