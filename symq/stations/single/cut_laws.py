"""The tasks that are shorter than a given work."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.symbols import s
from symq.laws.continuous import ContinuousLaw


class Shorter(ContinuousLaw):
    """A time, given that it is short. `law` is the time capped at the `work`, less the chance `longer` there."""

    law: ContinuousLaw
    work: sp.Expr
    longer: sp.Expr

    def __init__(self, law: ContinuousLaw, work: sp.Expr, longer: sp.Expr) -> None:
        super().__init__(law=law, work=work, longer=longer)

    def _without(self, mean: Any, at_work: Any, convert: Callable[[sp.Expr], Any]) -> Any:
        """A mean over this law, from that over the capped one and the value at the work."""
        return (mean - at_work * convert(self.longer)) / convert(1 - self.longer)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.law.facts.support()

    def _kinks(self) -> list[sp.Expr]:
        return self.law.facts.kinks()

    def _lst_formula(self) -> Formula:
        return self._formula(self._without(self.law.symbolic.lst().expr, sp.exp(-s * self.work), sp.S))

    def _moment_formula(self, order: int) -> Formula:
        return self._formula(self._without(self.law.symbolic.moment(order).expr, self.work**order, sp.S))

    def _lst(self, point: acb) -> acb:
        return self._without(self.law.facts.transform(point), (-point * real_ball(self.work)).exp(), real_ball)

    def _moment(self, order: int) -> arb:
        return self._without(self.law.facts.moment(order), real_ball(self.work**order), real_ball)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._without(self.law.facts.value("cdf", time), 0, real_ball)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._without(self.law.facts.value("pdf", time), 0, real_ball)
