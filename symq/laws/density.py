"""A law given by its density. What has no closed form is integrated numerically."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.computed import computed
from symq.algebra.decide import compare, is_zero, positive
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import conclusion
from symq.algebra.symbols import t
from symq.algebra.taylor import limit_at
from symq.errors import ModelError, NoClosedFormError
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.laws.expectations import breaks_of, integral, turns_of
from symq.laws.formula_law import FormulaLaw
from symq.laws.integrals import integrated, integrated_from_t, pieces, power_at_infinity, transformed
from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.estimates import estimates_allowed
from symq.numeric.exact import exact, shown
from symq.numeric.kinds import Number
from symq.numeric.precision import working_precision

if TYPE_CHECKING:
    from symq.laws.tail_table import TailTable

Weight = Callable[[arb], Any]  # a function of the time, in balls

_ROUNDING = 1e-13  # by which the integral of a density with floats may miss 1
_OCTAVES = 200  # either side of 1, in which the mass of a density is looked for


class Integrated(FormulaLaw):
    """A law whose transform and moments are integrals. Formulas come first, and then `_mean_of`."""

    def _mean_of(self, function: Weight, slope: Weight) -> acb:
        """E[function(X)], for a function with that derivative."""
        raise NotImplementedError

    def _has_moment(self, order: int) -> bool:
        return True

    def _suits_rules(self) -> bool:
        return self._route() is not None

    def _is_discrete(self) -> bool:
        return False

    def _expression(self) -> sp.Expr | None:
        return super()._expression() if self._suits_rules() else None

    def _closed_moment(self, order: int) -> Formula:
        raise self._no_closed_form("moments")

    @derived
    def _known_moment(self, order: int) -> Formula | None:
        with contextlib.suppress(NoClosedFormError):
            return self._closed_moment(order)
        return None

    def _moment_formula(self, order: int) -> Formula:
        """A model's load and means are formulas in the moments, so a moment with no closed form gets a name."""
        if self.free_symbols:
            return self._closed_moment(order)
        if (known := self._known_moment(order)) is not None:
            return known
        with working_precision(128):
            is_finite = self._has_moment(order)
        what = "mean" if order == 1 else f"moment of order {order}"
        value = computed(f"m{order}", f"the {what} of {self._as_call()}", self, "_moment", order)
        return self._formula(value if is_finite else sp.oo, steps=[conclusion("Integrate numerically.")])

    @per_precision
    def _moment(self, order: int) -> arb:
        if self._known_moment(order) is not None:
            return real_ball(self.symbolic.moment(order).expr)
        if not self._has_moment(order):
            return arb.pos_inf()
        return self._mean_of(lambda x: acb(x) ** order, lambda x: order * acb(x) ** (order - 1)).real

    def _lst(self, point: acb) -> acb:
        return super()._lst(point) if self._suits_rules() else self._series(point, 1)[0]

    def _series(self, point: acb, terms: int) -> Jet:
        if self._suits_rules():
            return super()._series(point, terms)
        if not (point.real >= 0 or self._support()[1].is_finite):
            return Jet([acb("nan")] * terms)

        def term(x: arb, k: int) -> acb:
            return acb(0) if k < 0 else (-point * x).exp() * acb(-x) ** k / arb.fac_ui(k)

        return Jet(
            self._mean_of(lambda x, k=k: term(x, k), lambda x, k=k: -point * term(x, k) - term(x, k - 1))  # type: ignore[misc]
            for k in range(terms)
        )

    def _abscissa(self) -> arb:
        if self._support()[1].is_finite:
            return arb.neg_inf()
        return super()._abscissa() if self._suits_rules() else arb(0)


def from_pdf(expr: sp.Expr, low: Number = 0, high: Number = sp.oo) -> ContinuousLaw:
    """The law whose density between `low` and `high` is the expression in `sq.t`. It may be a `Piecewise`.

    With numbers, the expression is refused if its integral is not 1, or if it is negative on a grid.

    >>> X = sq.from_pdf(6 * sq.t * (1 - sq.t), 0, 1)
    >>> X.var(), X.cdf("1/4")
    (0.05, 0.15625)
    """
    return ByDensity(expr, low, high)


class ByDensity(Integrated):
    """The law that `from_pdf` gives."""

    _variable_arguments = ("expr",)
    expr: sp.Expr
    low: sp.Expr
    high: sp.Expr

    @estimates_allowed()
    def __init__(self, expr: Any, low: Number, high: Number) -> None:
        density = exact(expr, "expr")
        density = density.xreplace({x: t for x in density.free_symbols if x.name == "t"})
        super().__init__(expr=density, low=positive(low, "low", or_zero=True), high=exact(high, "high", infinite=True))
        if any(x.has(t) for x in density.atoms(sp.DiracDelta, sp.floor, sp.ceiling, sp.Mod, sp.frac)):
            raise ModelError(
                "expr must be smooth between its cases; write steps with Piecewise, and atoms with Mixture"
            )
        if not self.free_symbols:
            with working_precision(128):
                self._require_a_density(isinstance(expr, sp.Basic) and expr.has(sp.Float))

    def _conditions(self) -> list[Condition]:
        if self.high is -sp.oo:
            raise ModelError("high must be above low")
        return [] if self.high is sp.oo else [Condition(self.high - self.low, "high must be above low")]

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols other than t."""
        return parameters_of(self.expr, self.low, self.high) - {t}

    def _as_call(self) -> str:
        return super()._as_call().replace("ByDensity(expr=", "from_pdf(", 1)

    def _phrase(self) -> list[Any]:
        return ["the law with density ", self.expr, " from ", self.low, " to ", self.high]

    def _require_a_density(self, has_floats: bool) -> None:
        for start, end, part in self._pieces():
            width = self._scale() if end is sp.oo else end - start
            for k in range(1, 64):
                time = start + width * (sp.Rational(k, 64 - k) ** 2 if end is sp.oo else sp.Rational(k, 64))
                if real_ball(part, {t: time}) < 0:
                    raise ModelError(f"expr is no density: it is negative at t = {float(time):.3g}")
        total = self._total()
        if not total.is_finite() or abs(total - 1) > (_ROUNDING if has_floats or self._is_rounded() else 0):
            found = f"{float(total):.15g}" if total.is_finite() else "not finite"
            raise ModelError(
                f"expr is no density: its integral from {shown(self.low)} to {shown(self.high)} is {found}"
            )

    def _is_rounded(self) -> bool:
        """Whether a constant has so many digits that it was a float, as after `subs` or a pickle."""
        return any(x.q > 10**12 for x in self.expr.atoms(sp.Rational))

    @derived
    def _pieces(self) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        found = list(pieces(self.expr, self.low, self.high))
        if any(x.has(t) for x in self.expr.atoms(sp.core.relational.Relational) if not breaks_of(x)):
            raise ModelError("expr: each condition of a Piecewise must be linear in t, such as t < 2")
        return [piece for piece in found if piece[2] != 0]

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        with contextlib.suppress(NoClosedFormError):
            if self._pieces():
                return self._pieces()[0][0], self._pieces()[-1][1]
        return self.low, self.high

    def _kinks(self) -> list[sp.Expr]:
        return sorted({x for piece in self._pieces() for x in piece[:2]} - {sp.S.Zero, sp.oo})

    @derived
    def _peaks(self) -> list[sp.Expr]:
        turns = ((start, x, end) for start, end, part in self._pieces() for x in turns_of(part))
        return [x for start, x, end in turns if compare(start, x) < 0 < compare(end, x)]

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    # Formulas. Each is divided by the integral, which floats leave a little off 1.

    @derived
    def _normalised(self) -> sp.Expr:
        if self.free_symbols or not self._is_rounded():
            return self.expr
        total = integrated(self.expr, self.low, self.high)
        return self.expr if is_zero(total - 1) else self.expr / total

    def _of_density(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[conclusion("Integrate the density term by term.")])

    def _pdf_formula(self) -> Formula:
        inside = sp.And(t >= self.low if self.low != 0 else True, True if self.high is sp.oo else t < self.high)
        return self._formula(
            sp.Piecewise((self._normalised(), inside), (0, True)), steps=[conclusion("The density is given.")]
        )

    def _lst_formula(self) -> Formula:
        return self._of_density(tidy_if_shorter(transformed(self._normalised(), self.low, self.high)))

    def _sf_formula(self) -> Formula:
        return self._of_density(integrated_from_t(self._normalised(), self.low, self.high))

    def _excess_formula(self) -> Formula:
        later = integrated_from_t(t * self._normalised(), self.low, self.high)
        return self._of_density(later - t * self.symbolic.sf().expr)

    def _heavy_excess(self) -> sp.Expr | None:
        """Where the density ends as c·t^(−a)."""
        with contextlib.suppress(NoClosedFormError):
            if self._support()[1] is sp.oo and (found := power_at_infinity(self._pieces()[-1][2])):
                factor, power = found
                return factor * t ** (power + 2) / ((power + 1) * (power + 2))
        return None

    def _closed_moment(self, order: int) -> Formula:
        return self._of_density(integrated(t**order * self._normalised(), self.low, self.high))

    # Digits.

    @derived
    def _scale(self) -> sp.Expr:
        """The distance from the last kink at which most mass lies, on a logarithmic scale."""
        start, _, part = self._pieces()[-1]
        spans = [sp.Integer(2) ** k for k in range(-_OCTAVES, _OCTAVES)]

        def weight(span: sp.Expr) -> float:
            size = magnitude(real_ball(part, {t: start + span}) * real_ball(span))
            return size if size < float("inf") else -size

        with working_precision(64):
            return max(spans, key=weight)

    def _between(self, function: Weight, low: sp.Expr, high: sp.Expr) -> acb:
        total = acb(0)
        for start, end, part in self._pieces():
            first, last = sp.Max(start, low), sp.Min(end, high)
            marks = {*self._peaks(), *([start + self._scale()] if end is sp.oo else [])}
            inner = sorted(x for x in marks if compare(first, x) < 0 < compare(last, x))
            for a, b in itertools.pairwise([first, *inner, last]):
                if compare(a, b) < 0:
                    scale = real_ball(self._scale() if end is sp.oo else b - a)
                    total += integral(lambda x, f=part: function(real_ball(x)) * real_ball(f, {t: x}), a, b, scale)  # type: ignore[misc]
        return total

    @per_precision
    def _total(self) -> arb:
        with contextlib.suppress(NoClosedFormError):
            return real_ball(integrated(self.expr, self.low, self.high))
        return self._between(lambda _: 1, self.low, self.high).real

    def _mean_of(self, function: Weight, slope: Weight) -> acb:
        return self._between(function, self.low, self.high) / self._total()

    def _has_moment(self, order: int) -> bool:
        """The integral diverges if x^(order + 1)·density does not fall towards 0, far beyond every scale of the law."""
        _, end, part = self._pieces()[-1]
        if end is not sp.oo:
            return True
        times = [self._scale() * sp.Integer(2) ** k for k in (400, 800)]
        near, far = (real_ball(part * t ** (order + 1), {t: time}) for time in times)
        return not (far > 0 and far > near * (1 - power_of_two(-40)))

    def _pdf(self, time: sp.Expr) -> arb:
        for start, end, part in self._pieces():
            if compare(start, time) <= 0 and (compare(time, end) < 0 or end == time == self._support()[1]):
                value = real_ball(limit_at(part, t, time)) if time == start else real_ball(part, {t: time})
                return value / self._total() if value.is_finite() and self._is_rounded() else value
        return arb(0)

    @derived
    def _survival(self) -> sp.Expr | None:
        with contextlib.suppress(NoClosedFormError):
            return self.symbolic.sf().expr
        return None

    def _mass(self, query: str, time: sp.Expr) -> arb:
        if time == self._support()[0]:
            return arb(int(query == "sf"))
        if (tail := self._survival()) is not None:
            return real_ball(tail if query == "sf" else 1 - tail, {t: time})
        ends = (time, self.high) if query == "sf" else (self.low, time)
        return self._between(lambda _: 1, *ends).real / self._total()

    @derived
    def _tail_table(self) -> TailTable:
        from symq.laws.tail_table import TailTable

        return TailTable(self.facts, from_density=self._survival() is None)
