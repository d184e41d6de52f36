"""Laws of a time, which may have atoms."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import Parametric, derived, per_precision
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import equation, s, t
from symq.algebra.taylor import is_undefined, limit_at, taylor, taylor_balls
from symq.errors import NoClosedFormError
from symq.inversion.choice import Route, rational_inverse
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import RationalTransform, as_expression
from symq.laws import identities
from symq.laws.expansions import by_cauchy, rightmost
from symq.laws.expectations import expectation, integral_over
from symq.laws.facts import PointMasses, PowerDensity, TimeFacts
from symq.laws.law import Law
from symq.laws.on_a_line import OnALine
from symq.laws.phases import Phases
from symq.laws.quantiles import between, bracket, polished
from symq.laws.symbolic import ContinuousQueries
from symq.numeric.kinds import Number, Numbers, Scalar, Scalars
from symq.numeric.precision import Unresolved, working_precision
from symq.stored import find

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells
    from symq.laws.tail_table import TailTable

_SEARCH_BITS = 56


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

    @property
    @derived
    def facts(self) -> TimeFacts:
        """What a theory may ask of the law, for those who write one. `symq.laws.facts` lists the questions.

        >>> sq.Erlang(2, 3).facts.phases().generator.tolist()
        [[-3, 3], [0, -3]]
        """
        return TimeFacts(
            **vars(super().facts),
            atoms=self._atoms,
            kinks=self._kinks,
            peaks=self._peaks,
            on_cells=self._on_cells,
            transform=self._lst,
            series=self._series_at,
            abscissa=self._abscissa,
            rational=self._rational,
            expression=self._expression,
            phases=self._phases,
            power_density=self._power_density,
            summands=self._summands,
            samples=self._samples,
            capped_means=self._capped_means,
            suits_rules=self._suits_rules,
            heavy_excess=self._heavy_excess,
            has_heavy_part=lambda: self._support()[1] is sp.oo and _has_heavy_part(self),
            is_discrete=self._is_discrete,
            point_masses=self._point_masses,
        )

    def pdf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """The density, without any atoms. At a jump it is the value on the right.

        >>> sq.Exponential(2).pdf(0)
        2.0
        """
        return self._at_points("pdf", x, dps)

    def lst(self, s: Numbers, dps: int | None = None) -> Scalars:
        """The Laplace–Stieltjes transform E[e^(−sX)] at a real or complex s, continued analytically to the left.

        >>> sq.Exponential(2).lst([0, 2, 6])
        array([1.  , 0.5 , 0.25])
        """
        return self._at_points("lst", s, dps, name="s", real=False)

    def logpdf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """The logarithm of the density, which stays right where the density is too small for a float.

        >>> sq.Exponential(1).logpdf(2000)
        -2000.0
        """
        return self._logarithm("pdf", x, dps)

    def expect(self, func: Any = None, lb: Number | None = None, ub: Number | None = None, **options: Any) -> Scalar:
        """E[func(X); lb ≤ X ≤ ub], atoms included. The options are `conditional`, as in SciPy, and `dps`.

        `func` is a SymPy expression in `sq.t`, or a function that takes one or an mpmath number.

        >>> sq.Exponential(1).expect(lambda x: x**2, lb=1, dps=10)
        1.839397206
        """
        self._require_numbers()
        return expectation(self.facts, func, lb, ub, **options)

    def residual(self) -> ContinuousLaw:
        """What is left of a time in progress at a random moment. Its density is P(X > t)/E[X].

        >>> sq.Uniform(0, 3).residual().mean()
        1.0
        """
        return find("Residual", "laws.combinations")(self)  # by name, since that class is built on this one

    def capped(self, timeout: Number) -> ContinuousLaw:
        """The law of min(X, timeout), which has an atom at the timeout.

        >>> sq.Lomax(1, 1).capped(3).mean(dps=10)
        1.386294361
        """
        return find("Capped", "laws.capped")(self, timeout)

    def __add__(self, other: ContinuousLaw) -> ContinuousLaw:
        if is_from_scipy(other):
            other = find("from_scipy", "laws.scipy_laws")(other, "a part of a sum")
        return find("Convolution", "laws.sums")((self, other)) if isinstance(other, ContinuousLaw) else NotImplemented

    def __radd__(self, other: Any) -> ContinuousLaw:
        if is_from_scipy(other):
            return find("from_scipy", "laws.scipy_laws")(other, "a part of a sum") + self
        return self if isinstance(other, int) and other == 0 else NotImplemented  # so that sum() works

    # The symbolic side.

    def _lst_formula(self) -> Formula:
        raise self._no_closed_form("transform")

    def _pdf_formula(self) -> Formula:
        return self._inverted(self.symbolic.lst().expr, "pdf")

    def _excess_formula(self) -> Formula:
        """E[max(X − t, 0)], the integral of the tail from t on."""
        transform = (self.symbolic.mean().expr - (1 - self.symbolic.lst().expr) / s) / s
        return self._formula(inverse_transform(transform), steps=self.symbolic.lst().steps)

    def _capped_moment(self, order: int, timeout: sp.Expr) -> sp.Expr | None:
        """A moment of min(X, timeout), for a law whose tail cannot be integrated term by term."""
        return None

    def _heavy_excess(self) -> sp.Expr | None:
        return None

    def _summed(self, query: str) -> Formula:
        if query == "cdf":
            return self._inverted(self.symbolic.lst().expr / s, query)
        return self._inverted((1 - self.symbolic.lst().expr) / s, query)

    def _inverted(self, transform: sp.Expr, query: str) -> Formula:
        lst, step = self.symbolic.lst(), identities.inversion(self._symbol, query)
        stated = equation(lst.name, lst.expr)
        is_stated = any(stated in earlier.equations for earlier in lst.steps)
        steps = [*lst.steps, step if is_stated else Step(step.text, stated, *step.equations)]
        return self._formula(inverse_transform(transform), steps=steps)

    def _moment_formula(self, order: int) -> Formula:
        lst = self.symbolic.lst()
        try:
            moment = tidy((-1) ** order * math.factorial(order) * taylor(lst.expr, s, order + 1)[order])
        except NoClosedFormError:  # a branch point at 0, as a heavy tail has
            moment = limit_at((-1) ** order * lst.inlined().expr.diff(s, order), s, sp.S.Zero)
            if is_undefined(moment):
                raise
        return self._formula(moment, steps=[*lst.steps, identities.differentiation(self._symbol, order)])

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

    @per_precision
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
    def _on_a_line(self) -> OnALine:
        return OnALine(self.facts, self._first_atom)

    @derived
    def _from_cells(self) -> Inverse:
        from symq.laws.on_cells import OnCells

        return OnCells(self.facts)

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        return cells.rounded(self.facts)

    def _first_atom(self) -> arb:
        """The chance of the least value, which a rule on a line cannot find by itself."""
        return arb(0)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._inverse().density(time)

    def _mass(self, query: str, time: sp.Expr) -> arb:
        return self._inverse().cumulative(time) if query == "cdf" else self._inverse().tail(time)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return self._inverse().atoms(until)

    def _kinks(self) -> list[sp.Expr]:
        """In order, the times other than atoms at which a gap in the support could start."""
        return []

    def _peaks(self) -> list[sp.Expr]:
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

    @per_precision
    def _quantile(self, p: sp.Expr) -> arb:
        if ctx.prec > _SEARCH_BITS and self._is_slow_to_invert():
            with contextlib.suppress(Unresolved):
                if not isinstance(rough := self._rough_quantile(p), arb):
                    return real_ball(rough)
                return polished(self.facts, p, rough) if ctx.prec > _SEARCH_BITS + 32 else rough
        low, high = self._bracket(p)
        if low == high:
            return real_ball(low)
        return between(self.facts, p, real_ball(low).mid(), real_ball(high).mid())

    @derived
    def _rough_quantile(self, p: sp.Expr) -> arb | sp.Expr:
        """It is exact where p lies inside an atom."""
        with working_precision(_SEARCH_BITS):
            low, high = self._bracket(p)
            return low if low == high else between(self.facts, p, real_ball(low).mid(), real_ball(high).mid())

    def _atom_holding(self, p: sp.Expr) -> sp.Expr | None:
        """The quantile, if p lies inside an atom or at a gap in the support."""
        with working_precision(128):
            is_slow = self._is_slow_to_invert()
        if is_slow:
            with contextlib.suppress(Unresolved):
                return None if isinstance(rough := self._rough_quantile(p), arb) else rough
        with working_precision(256):
            low, high = self._bracket(p)
        return low if low == high else None

    def _is_slow_to_invert(self) -> bool:
        """Whether each value takes a numerical rule, so that a quantile is better searched for at a low precision."""
        return False

    def _bracket(self, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        return bracket(self.facts, p)

    # What else a theory may ask. `TimeFacts` says what each is.

    def _series_at(self, point: acb, terms: int) -> Jet:
        if point.is_zero():
            return Jet([acb(1), *(acb((-1) ** k * self._moment(k) / arb.fac_ui(k)) for k in range(1, terms))])
        return self._series(point, terms)

    def _series(self, point: acb, terms: int) -> Jet:
        """The transform's Taylor series at a point other than 0."""
        if (rational := self._rational()) is not None:
            return rational.jet(point, terms)
        return Jet([self._lst(point)]) if terms == 1 else by_cauchy(self._lst, point, terms)

    def _abscissa(self) -> arb:
        rational = self._rational()
        if rational is None or rational.feedback:
            return arb(0)
        return rightmost(pole for pole, _ in rational.poles if not (pole.is_zero() or pole.real > 0))

    def _phases(self) -> Phases | None:
        return None

    def _power_density(self) -> PowerDensity | None:
        return None

    def _summands(self) -> Sequence[TimeFacts]:
        return [self.facts]

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        from symq.laws.sampling import by_table

        return by_table(self.facts, rng.random(count))

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64] | None:
        """Samples of the law weighed by its own value, where they can be drawn exactly."""
        from symq.laws.sampling import length_biased

        return length_biased(self.facts, count, rng)

    def _excess(self, time: sp.Expr) -> arb:
        """E[max(X − time, 0)]."""
        with contextlib.suppress(NoClosedFormError):
            return real_ball(self._kept_excess_formula(), {t: time})
        return self._moment(1) - integral_over(self.facts, lambda x: self._value("sf", x), sp.S.Zero, time).real

    @derived
    def _kept_excess_formula(self) -> sp.Expr:
        return self._excess_formula().expr

    def _capped_means(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._tail_table().integral(times)

    @derived
    def _tail_table(self) -> TailTable:
        from symq.laws.tail_table import TailTable

        return TailTable(self.facts)

    def _is_discrete(self) -> bool:
        return (rational := self._rational()) is not None and all(
            part.degree() < 1 for part in (*rational.numerator.values(), *rational.denominator().values())
        )

    def _point_masses(self) -> PointMasses | None:
        atoms = self._atoms(end) if (end := self._support()[1]).is_finite and self._is_discrete() else []
        if not atoms or not all(place.is_Rational for place, _ in atoms):
            return None
        denominator = math.lcm(*{place.q for place, _ in atoms})
        return PointMasses([x.p * (denominator // x.q) for x, _ in atoms], denominator, [mass for _, mass in atoms])

    def _suits_rules(self) -> bool:
        return all(part._suits_rules() for part in self._inner_values() if isinstance(part, ContinuousLaw))


def _has_heavy_part(holder: Parametric) -> bool:
    if parts := list(holder._inner_values()):
        return any(map(_has_heavy_part, parts))
    return isinstance(holder, ContinuousLaw) and holder._heavy_excess() is not None


def is_from_scipy(value: object) -> bool:
    """Whether it is a distribution of `scipy.stats`, of the older kind or the newer. This does not load SciPy."""
    return hasattr(value, "cdf") and any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)
