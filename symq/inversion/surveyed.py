"""The numerical rule for an expression in normal form, whose far expansion gives the values at t = 0."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import sympy as sp
from flint import arb, ctx

from symq.algebra.evaluate import accurate
from symq.inversion.analysis.far import CONSTANT, Expansion, TooNear, at_infinity
from symq.inversion.analysis.functions import not_established
from symq.inversion.analysis.normal_form import analysis_bits
from symq.inversion.contour import Contour, Region
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import working_precision

_INITIAL = (Fraction(-1), Fraction(0))  # the order of the term whose coefficient is the density at 0


class Surveyed(Contour):
    def __init__(self, expression: sp.Expr, region: Region | Callable[[arb], Region], *, rule: str) -> None:
        super().__init__(accurate(expression), region, rule=rule)
        self._expression = expression

    def _far(self) -> Expansion:
        note_estimate("the expansion of a transform at infinity")
        with working_precision(2 * ctx.prec + analysis_bits(self._expression)):
            try:
                return at_infinity(self._expression)
            except TooNear:
                raise not_established("its behaviour for large s could not be found") from None

    def atom(self) -> arb:
        far = self._far()
        return arb("nan") if far.grows else far.coefficient(CONSTANT).real

    def initial_density(self) -> arb:
        """A whole power of s is a Dirac term, and any other term above 1/s is a pole of the density."""
        far = self._far()
        for (power, logs), coefficient in far.terms:
            is_dirac = power >= 0 and power.denominator == 1 and not logs
            if (power, logs) > _INITIAL and not (is_dirac and coefficient.rel_accuracy_bits() > ctx.prec):
                if (power, logs) >= CONSTANT or coefficient.real.contains(0):
                    return arb("nan")
                return arb.pos_inf() if coefficient.real > 0 else arb.neg_inf()
        return far.coefficient(_INITIAL).real
