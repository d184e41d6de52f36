"""A law capped at a timeout."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import compare, positive
from symq.algebra.defined import substitute
from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.steps import conclusion
from symq.algebra.symbols import s, t
from symq.errors import NoClosedFormError
from symq.inversion.inverse import Atoms
from symq.laws.combinations import checked_law
from symq.laws.continuous import ContinuousLaw
from symq.laws.density import Integrated, Weight
from symq.laws.expectations import integral_over
from symq.laws.integrals import integrated, integrated_from_t, transformed
from symq.numeric.kinds import Number

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Capped(Integrated):
    """The law that `capped` gives."""

    law: ContinuousLaw
    timeout: sp.Expr

    def __init__(self, law: ContinuousLaw, timeout: Number) -> None:
        super().__init__(law=checked_law(law, "law"), timeout=positive(timeout, "timeout"))

    def _conditions(self) -> list[Condition]:
        return [Condition(self.timeout, "timeout must be positive")]

    def _as_call(self) -> str:
        call = self.law._as_call()
        return f"{f'({call})' if len(self.law.facts.summands()) > 1 else call}.capped({self.timeout})"

    def _phrase(self) -> list[Any]:
        return [*self.law._phrase(), " capped at ", self.timeout]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        low, high = self.law.facts.support()
        return sp.Min(low, self.timeout), sp.Min(high, self.timeout)

    def _kinks(self) -> list[sp.Expr]:
        inner = (*self.law.facts.support(), *self.law.facts.kinks())
        return sorted({x for x in inner if x != 0 and compare(x, self.timeout) < 0})

    def _peaks(self) -> list[sp.Expr]:
        return self.law.facts.peaks()

    def _is_discrete(self) -> bool:
        return self._support()[0] == self._support()[1] or self.law.facts.is_discrete()

    def _of_tail(self, expr: sp.Expr) -> Formula:
        return self._formula(
            expr, steps=[conclusion("Below the timeout the tail is the law's own, and from there on 0.")]
        )

    def _lst_formula(self) -> Formula:
        below = transformed(self.law.symbolic.sf().inlined().expr, sp.S.Zero, self.timeout)
        return self._of_tail(tidy_if_shorter(1 - s * below))

    def _closed_moment(self, order: int) -> Formula:
        tail = self.law.symbolic.sf().inlined().expr
        try:
            return self._of_tail(integrated(order * t ** (order - 1) * tail, sp.S.Zero, self.timeout))
        except NoClosedFormError:
            if (moment := self.law._capped_moment(order, self.timeout)) is None:
                raise
            return self._of_tail(moment)

    def _pdf_formula(self) -> Formula:
        return self._of_tail(sp.Piecewise((self.law.symbolic.pdf().expr, t < self.timeout), (0, True)))

    def _sf_formula(self) -> Formula:
        return self._of_tail(sp.Piecewise((self.law.symbolic.sf().expr, t < self.timeout), (0, True)))

    def _excess_formula(self) -> Formula:
        with contextlib.suppress(NoClosedFormError):
            return self._of_tail(integrated_from_t(self.law.symbolic.sf().inlined().expr, sp.S.Zero, self.timeout))
        if self.law.symbolic.mean().expr.has(sp.oo):
            raise self._no_closed_form("tail's integral")
        whole = self.law._excess_formula().expr
        return self._of_tail(sp.Piecewise((whole - substitute(whole, {t: self.timeout}), t < self.timeout), (0, True)))

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return arb(0) if point == self.timeout else self.law.facts.value(query, point)

    def _var(self) -> arb:
        return arb(0) if self._support()[0] == self._support()[1] else super()._var()

    def _atoms(self, until: sp.Expr) -> Atoms:
        if compare(until, self.timeout) < 0:
            return self.law.facts.atoms(until)
        atoms = self.law.facts.atoms(self.timeout)
        last = self.law.facts.value("sf", self.timeout) + sum(mass for place, mass in atoms if place == self.timeout)
        return [*(x for x in atoms if x[0] != self.timeout), *([] if last.is_zero() else [(self.timeout, last)])]

    def _mean_of(self, function: Weight, slope: Weight) -> acb:
        atoms = self._atoms(self.timeout)
        if self._is_discrete():
            return sum((function(real_ball(place)) * mass for place, mass in atoms), start=acb(0))
        low, high = self._support()
        tail = self.law.facts.value
        rest = integral_over(self.law.facts, lambda x: slope(real_ball(x)) * tail("sf", x), low, high)
        return function(real_ball(low)) + rest

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return self.law.facts.samples(count, rng).clip(max=as_float(self.timeout))

    def _capped_means(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.law.facts.capped_means(times.clip(max=as_float(self.timeout)))
