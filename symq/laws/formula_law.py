"""The base of laws whose formulas are always small, and so can serve their digits too."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy as sp
from flint import acb, arb

from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.inversion.choice import with_short_cuts
from symq.inversion.singularities import singular_points
from symq.laws.continuous import ContinuousLaw
from symq.laws.expansions import by_flint, rightmost

if TYPE_CHECKING:
    pass


class FormulaLaw(ContinuousLaw):
    """A law whose formulas are always small, so that they can be asked whether a value is exactly zero."""

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._formula_is_zero(query, *at)

    def _expression(self) -> sp.Expr:
        return self.symbolic.lst().expr

    @derived
    def _with_short_cuts(self) -> sp.Expr:
        return with_short_cuts(self._expression())

    def _series(self, point: acb, terms: int) -> Jet:
        if terms == 1 and type(self)._lst is not ContinuousLaw._lst:  # the class has a quicker way than its formula
            return Jet([self._lst(point)])
        if self._rational() is None and (jet := by_flint(self._with_short_cuts(), point, terms)) is not None:
            return jet
        return super()._series(point, terms)

    def _abscissa(self) -> arb:
        if (rational := self._rational()) is not None and not rational.feedback:
            return super()._abscissa()
        points, complete = singular_points(self._expression())
        return rightmost(points) if complete else arb(0)
