"""Laws of a time, which may have atoms."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.series import is_undefined, limit_at, taylor, taylor_balls
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import NoClosedFormError
from symq.inversion.choice import Route, rational_inverse
from symq.inversion.contour import Contour, Region
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.probing import Probe
from symq.inversion.rational import RationalTransform, as_expression
from symq.laws.law import Law, compare
from symq.laws.symbolic import ContinuousQueries
from symq.numeric.balls import magnitude, midpoint
from symq.numeric.precision import Unresolved
from symq.numeric.roots import refine_root


class ContinuousLaw(Law):
    """The law of a time. It may have atoms, which count in `cdf` but not in `pdf`. `X + Y` is the independent sum.

    >>> X = sq.Exponential(1) + sq.Deterministic(2)
    >>> X.mean(), X.cdf(2), X.sf(3, dps=20)
    (3.0, 0.0, 0.36787944117144232160)

    For a subclass, `_lst_formula` alone is enough. Where the formula can be large, give the numbers their own way too:
    `_lst`, `_moment`, and `_rational` or `_inverse`.
    """

    _quantity = "time"

    @property
    @derived
    def symbolic(self) -> ContinuousQueries:
        """The same queries, giving Formulas.

        >>> sq.Exponential(2).symbolic.sf()
        Fbar_X(t) = exp(-2*t)
        """
        return ContinuousQueries(self)

    def pdf(self, x: Any, dps: int | None = None) -> Any:
        """The density, without any atoms. At a jump it is the value on the right.

        >>> sq.Exponential(2).pdf(0)
        2.0
        """
        return self._at_points("pdf", x, dps)

    def lst(self, s: Any, dps: int | None = None) -> Any:
        """The Laplace–Stieltjes transform E[e^(−sX)] at a real or complex s, continued analytically to the left.

        >>> sq.Exponential(2).lst([0, 2, 6])
        array([1.  , 0.5 , 0.25])
        """
        return self._at_points("lst", s, dps, name="s", real=False)

    def __add__(self, other: ContinuousLaw) -> ContinuousLaw:
        from symq.laws.convolution import Convolution

        return Convolution((self, other)) if isinstance(other, ContinuousLaw) else NotImplemented

    def __radd__(self, other: Any) -> ContinuousLaw:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    # The symbolic side.

    def _lst_formula(self) -> Formula:
        raise self._no_closed_form("transform")

    def _pdf_formula(self) -> Formula:
        return self._inverted(self.symbolic.lst().expr, "Invert the transform by partial fractions.")

    def _cdf_formula(self) -> Formula:
        return self._inverted(self.symbolic.lst().expr / s, "Divide the transform by s, and invert it.")

    def _sf_formula(self) -> Formula:
        return self._inverted((1 - self.symbolic.lst().expr) / s, "Invert (1 − transform)/s by partial fractions.")

    def _inverted(self, transform: sp.Expr, how: str) -> Formula:
        lst = self.symbolic.lst()
        return self._formula(inverse_transform(transform), steps=[*lst.steps, Step(how, equation(lst.name, lst.expr))])

    def _moment_formula(self, order: int) -> Formula:
        lst = self.symbolic.lst()
        try:
            moment = tidy((-1) ** order * math.factorial(order) * taylor(lst.expr, s, order + 1)[order])
        except NoClosedFormError:  # a branch point at 0, as a heavy tail has
            moment = limit_at((-1) ** order * lst.inlined().expr.diff(s, order), s, sp.S.Zero)
            if is_undefined(moment):
                raise
        series = sp.Derivative(call(f"{self._symbol}*", s), (s, order))
        step = Step("The moment is this derivative at s = 0.", (-1) ** order * series)
        return self._formula(moment, steps=[*lst.steps, step])

    # The numeric side.

    def _lst(self, point: acb) -> acb:
        return ball(self.symbolic.lst().expr, {s: point})

    @per_precision
    def _moment(self, order: int) -> arb:
        try:
            coefficient = taylor_balls(self.symbolic.lst().expr, s, order + 1)[order]
        except NoClosedFormError:
            return real_ball(self.symbolic.moment(order).expr)
        return (-1) ** order * arb.fac_ui(order) * coefficient.real

    @derived
    def _route(self) -> Route | None:
        try:
            return Route(self.symbolic.lst().expr, is_law=True)
        except NoClosedFormError:
            return None

    def _rational(self) -> RationalTransform | None:
        """The transform in balls, if it is rational in s and its delays."""
        route = self._route()
        return None if route is None else route.rational()

    @derived
    def _expression(self) -> sp.Expr | None:
        """The transform in a form that is quick to find and can be analysed, if it has one."""
        if self._rational() is not None:
            return as_expression(self._rational)  # type: ignore[arg-type]
        route = self._route()
        return None if route is None else route.transform

    @per_precision
    def _inverse(self) -> Inverse:
        rational = self._rational()
        if rational is not None:
            return rational_inverse(rational, is_law=True)
        route = self._route()
        return self._on_a_line() if route is None else route.inverse()

    @derived
    def _on_a_line(self) -> Inverse:
        """The last resort, for a law with only a numeric transform."""
        return OnALine(self)

    def _undelayed(self, point: acb) -> acb:
        """The transform of the time less its least value."""
        return self._lst(point) * (point * real_ball(self._support()[0])).exp()

    @derived
    def _probe(self) -> Probe:
        return Probe(self._undelayed, is_law=True)

    def _region(self, time: arb) -> Region:
        """Where `_undelayed` is singular."""
        return self._probe().region(time)

    def _first_atom(self) -> arb:
        """The chance of the least value, which a rule on a line cannot find by itself."""
        return arb(0)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._inverse().density(time)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._inverse().cumulative(time)

    def _sf(self, time: sp.Expr) -> arb:
        return self._inverse().tail(time)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return self._inverse().atoms(until)

    def _kinks(self) -> list[sp.Expr]:
        """In order, the times other than atoms at which a gap in the support could start."""
        return []

    def _delays(self) -> list[sp.Expr]:
        rational = self._rational()
        return [] if rational is None else sorted(rational.numerator, key=in_time_order)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return getattr(self, f"_{query}")(point)

    def _value(self, query: str, point: sp.Expr) -> Any:
        if query != "lst":
            return super()._value(query, point)
        if point == 0 or point is sp.oo:
            return arb(1) if point == 0 else self._value("cdf", sp.S.Zero)
        return self._transform_value(self._lst, self.symbolic.lst, s, point)

    def _quantile(self, p: sp.Expr) -> arb:
        low, high = self._bracket(p)
        if low == high:
            return real_ball(low)
        return refine_root(lambda x: self._excess(midpoint(x), p), real_ball(low).mid(), real_ball(high).mid())

    def _bracket(self, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Times below and above the quantile. They are the same time if p lies inside an atom."""
        start = self._support()[0]

        def sign_at(time: sp.Expr, without: int | None = None) -> int:
            def excess() -> arb:
                return self._excess(time, p) - (0 if without is None else self._atoms(time)[without][1])

            return self._sign(excess, p)

        if sign_at(start) >= 0:
            return start, start
        mean = self._moment(1) - real_ball(start)
        span = sp.Integer(2) ** int(magnitude(mean)) if mean > 0 and mean.is_finite() else sp.S.One
        factor = 2
        while sign_at(start + span) <= 0:
            span, factor = span * factor, factor * (1 if mean.is_finite() else 2)
        for i, (place, _) in enumerate(self._atoms(start + span)):
            if compare(place, start) > 0 and sign_at(place) >= 0:
                if sign_at(place, without=i) <= 0:
                    return place, place
                break
        for kink in self._kinks():  # where the cdf is flat at p, the quantile is the start of the gap
            if compare(kink, start) > 0 and compare(kink, start + span) < 0 and sign_at(kink) == 0:
                return kink, kink
        high, low, factor = span, span / 2, 2
        while not self._excess(start + low, p) < 0:
            high = low if self._excess(start + low, p) > 0 else high
            low, factor = low / factor, factor * factor
            if factor > 2 ** (4 * ctx.prec):
                raise Unresolved("the quantile is too near the start of the support")
        return start + low, start + high


class FormulaLaw(ContinuousLaw):
    """A law whose formulas are always small, so that they can be asked whether a value is exactly zero."""

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self._formula_is_zero(query, *at)

    def _expression(self) -> sp.Expr:
        return self.symbolic.lst().expr


class OnALine(Inverse):
    """Route 4, with the least value taken out as a delay. The rules sum an atom there to zero."""

    def __init__(self, law: ContinuousLaw) -> None:
        self._law, self._start = law, law._support()[0]

    @derived
    def _contour(self) -> Contour:
        return Contour(self._law._undelayed, self._law._region)

    def density(self, time: sp.Expr) -> arb:
        return self._contour().density(time - self._start)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._law._first_atom() if time == self._start else self._contour().cumulative(time - self._start)

    def tail(self, time: sp.Expr) -> arb:
        return 1 - self._law._first_atom() if time == self._start else self._contour().tail(time - self._start)

    def atoms(self, until: sp.Expr) -> Atoms:
        mass = self._law._first_atom()
        return [] if mass.is_zero() or compare(until, self._start) < 0 else [(self._start, mass)]
