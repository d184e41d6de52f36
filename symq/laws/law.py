"""The queries that continuous and discrete laws share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import compare, is_zero
from symq.algebra.decide import probability as checked_probability
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric, derived
from symq.algebra.taylor import is_undefined, limit_at
from symq.errors import LimitError, NoClosedFormError, PrecisionError
from symq.laws.facts import Facts
from symq.laws.symbolic import moment_order
from symq.numeric.arrays import pointwise
from symq.numeric.kinds import Numbers, Scalar, Scalars
from symq.numeric.precision import checked_dps, settle, settle_each
from symq.numeric.progress import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Conditioned(Parametric):
    """A law that may be conditioned on an event."""

    @property
    def symbolic(self) -> Any:
        """The same queries, giving Formulas."""
        raise NotImplementedError

    def probability(self, dps: int | None = None) -> Scalar:
        """The chance of the event that the law is conditioned on, such as leaving in a normal batch; else 1.

        >>> sq.GQueue(1, 3, negative=1).sojourn().probability()
        0.75
        """
        return self._scalar("probability", self._probability, dps)

    def _probability(self) -> arb:
        return real_ball(self._probability_formula().expr)

    def _probability_formula(self) -> Formula:
        return self._formula(1)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        """Whether a query's value is exactly zero. It is asked only when a ball keeps holding zero."""
        return False

    def _formula_is_zero(self, query: str, *at: sp.Expr) -> bool:
        """An `_is_zero` for laws whose formulas are small enough to wait for."""
        try:
            return query not in ("quantile", "moment") and is_zero(getattr(self.symbolic, query)(*at).expr)
        except (NoClosedFormError, LimitError):
            return False

    def _scalar(self, query: str, compute: Callable[[], arb], dps: int | None) -> Any:
        self._require_numbers()
        with contextlib.nullcontext() if query == "moment" else _advising(query):
            return settle(compute, dps, query, is_zero=lambda: self._is_zero(query))

    def _no_closed_form(self, query: str) -> NoClosedFormError:
        return NoClosedFormError(f"no closed form is known for the {query} of this law; the numeric query still works")


class Law(Conditioned):
    """The law of a quantity that is not negative.

    Each numeric query takes `dps`. Without it the result is a float, or an array of them; with it, a `sympy.Float`
    of that many correct digits. `law.symbolic` has the same queries, and gives Formulas.

    A subclass gives hooks, named as the queries with a leading underscore, that return one ball at the working
    precision. Hooks ending in `_formula` give the symbolic side. Of `cdf` and `sf` one is enough, on either side.
    To define a law by its transform, subclass `Family`.
    """

    _symbol: ClassVar[str] = "X"  # the random variable in formulas and plots
    _quantity: ClassVar[str] = "value"  # what it measures, for an axis label

    @property
    @derived
    def facts(self) -> Facts:
        """What a theory may ask of the law, for those who write one. `symq.laws.facts` lists the questions.

        >>> sq.Uniform(1, 3).facts.support()
        (1, 3)
        """
        shared = self._support, self._moment, self._var, self._probability, self._value, self._values
        return Facts(self._symbol, self._quantity, *shared)

    def cdf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """P(X ≤ x), atoms included.

        >>> sq.Exponential(2).cdf(1, dps=10)
        0.8646647168
        """
        return self._at_points("cdf", x, dps)

    def sf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """P(X > x), with every digit right in the far tail too.

        >>> sq.Exponential(2).sf(100, dps=10)
        1.383896527e-87
        """
        return self._at_points("sf", x, dps)

    def quantile(self, p: Numbers, dps: int | None = None) -> Scalars:
        """The least x with P(X ≤ x) ≥ p. At 0 and 1 it is the ends of the support.

        >>> sq.Exponential(2).quantile(0.5, dps=10)
        0.3465735903
        """
        return self._at_points("quantile", p, dps, name="p")

    def ppf(self, p: Numbers, dps: int | None = None) -> Scalars:
        """SciPy's name for `quantile`.

        >>> sq.Uniform(0, 4).ppf(0.25)
        1.0
        """
        return self.quantile(p, dps)

    def moment(self, k: int, dps: int | None = None) -> Scalar:
        """The raw moment E[Xᵏ].

        >>> sq.Exponential(2).moment(3)
        0.75
        """
        order = moment_order(k)
        with _advising("moment", str(order)):
            return self._scalar(
                "mean" if order == 1 else "moment", lambda: self._moment(order) if order else arb(1), dps
            )

    def mean(self, dps: int | None = None) -> Scalar:
        """E[X].

        >>> sq.Exponential(2).mean()
        0.5
        """
        return self.moment(1, dps)

    def var(self, dps: int | None = None) -> Scalar:
        """E[X²] − E[X]².

        >>> sq.Exponential(2).var()
        0.25
        """
        return self._scalar("var", self._var, dps)

    def scv(self, dps: int | None = None) -> Scalar:
        """The squared coefficient of variation, Var[X] / E[X]².

        >>> sq.Erlang(4, 1).scv()
        0.25
        """

        def compute() -> arb:
            variance, mean = self._var(), self._moment(1)
            return variance if _is_infinite(variance) and mean.is_finite() else variance / mean / mean

        return self._scalar("scv", compute, dps)

    def std(self, dps: int | None = None) -> Scalar:
        """The square root of the variance.

        >>> sq.Exponential(2).std()
        0.5
        """
        self._require_numbers()

        def compute() -> arb:
            return variance if _is_infinite(variance := self._var()) else variance.nonnegative_part().sqrt()

        with _advising("std"):
            return settle(compute, dps, "std", is_zero=lambda: self._is_zero("var"))

    def median(self, dps: int | None = None) -> Scalars:
        """The quantile at 1/2.

        >>> sq.Uniform(0, 4).median()
        2.0
        """
        return self.quantile(sp.S.Half, dps)

    def isf(self, q: Numbers, dps: int | None = None) -> Scalars:
        """The least x with P(X > x) ≤ q. A tiny q loses no digit.

        >>> sq.Exponential(1).isf(1e-30, dps=10)
        69.07755279
        """
        return self._at_levels(q, "q", lambda level: 1 - level, dps)

    def interval(self, confidence: Numbers, dps: int | None = None) -> tuple[Scalars, Scalars]:
        """The quantiles that leave equal chances below and above, and `confidence` between them.

        >>> sq.Uniform(0, 4).interval(0.5)
        (1.0, 3.0)
        """
        low = self._at_levels(confidence, "confidence", lambda level: (1 - level) / 2, dps)
        return low, self._at_levels(confidence, "confidence", lambda level: (1 + level) / 2, dps)

    def support(self, dps: int | None = None) -> tuple[Scalars, Scalars]:
        """The least and the greatest value.

        >>> sq.Pareto(2, 3).support()
        (3.0, inf)
        """
        return self.quantile(0, dps), self.quantile(1, dps)

    def logsf(self, x: Numbers, dps: int | None = None) -> Scalars:
        """The logarithm of P(X > x), which stays right where that is too small for a float.

        >>> sq.Exponential(1).logsf(2000)
        -2000.0
        """
        return self._logarithm("sf", x, dps)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random values: one, or an array of that shape. `random_state` is a seed or one of NumPy's generators.

        >>> sq.Lognormal(0, 1).rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        from symq.laws.sampling import random_values

        self._require_numbers()
        return random_values(self.facts, size, random_state)

    def _at_levels(self, given: Numbers, name: str, level: Callable[[sp.Expr], sp.Expr], dps: int | None) -> Any:
        def evaluate(values: list[sp.Expr]) -> list[Any]:
            return list(self.quantile([level(checked_probability(x, name)) for x in values], dps))  # type: ignore[arg-type]

        found = pointwise(evaluate, given, name, checked_dps(dps))
        return float(found) if isinstance(found, float) else found

    def _logarithm(self, query: str, points: Numbers, dps: int | None) -> Any:
        self._require_numbers()

        def logarithm(point: sp.Expr) -> arb:
            value = self._value(query, point)
            if value.is_zero() or (value.contains(0) and ctx.prec > 256 and self._is_zero(query, point)):
                return arb.neg_inf()
            if query == "sf" and value > 0.5:
                return (-self._value("cdf", point)).log1p()
            return value if _is_infinite(value) else value.log()

        def is_one(point: sp.Expr) -> bool:
            if query == "sf":
                return self._is_zero("cdf", point)
            with contextlib.suppress(NoClosedFormError, LimitError):
                return is_zero(self.symbolic.pdf(point).expr - 1)
            return False

        def evaluate(exact: list[sp.Expr]) -> list[Any]:
            require_numbers(parameters_of(*exact), "x")
            with _advising(f"log{query}", _as_typed(points, "x")):
                return settle_each(lambda some: list(map(logarithm, some)), exact, dps, f"log{query}", is_zero=is_one)

        return pointwise(evaluate, points, "x", checked_dps(dps))

    def plot(self, kind: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the "pdf" or "pmf" (the default), "cdf" or "sf", and return the axes.

        The range holds nearly all of the mass, unless `upper` sets its right end. `log=True` shows the tail on a
        logarithmic scale. `log` may also name the logarithmic axes as "x", "y" or "xy", or be False for none; by
        default an axis is logarithmic only if a linear one would hide much of the mass. Other keywords, such as
        `label` and `color`, go to Matplotlib.

        >>> sq.Exponential(2).plot("sf").get_xlabel()
        'time $t$'
        """
        from symq.laws.plots import plot_law

        self._require_numbers()
        return plot_law(self.facts, self.approximation, kind, ax, **style)

    def _moment(self, order: int) -> arb:
        """The raw moment of an order of at least 1."""
        return real_ball(self._moment_formula(order).expr)

    def _moment_formula(self, order: int) -> Formula:
        raise self._no_closed_form("moments")

    def _cdf_formula(self) -> Formula:
        return (
            _complement(self.symbolic.sf()) if self._gives_only("_sf_formula", "_cdf_formula") else self._summed("cdf")
        )

    def _sf_formula(self) -> Formula:
        return (
            _complement(self.symbolic.cdf()) if self._gives_only("_cdf_formula", "_sf_formula") else self._summed("sf")
        )

    def _summed(self, query: str) -> Formula:
        """The formula of the "cdf" or the "sf", from those of the other queries."""
        raise NotImplementedError

    def _cdf(self, point: Any) -> arb:
        return 1 - self._sf(point) if self._gives_only("_sf", "_cdf") else self._mass("cdf", point)

    def _sf(self, point: Any) -> arb:
        return 1 - self._cdf(point) if self._gives_only("_cdf", "_sf") else self._mass("sf", point)

    def _mass(self, query: str, point: Any) -> arb:
        """The "cdf" or the "sf", from the other queries."""
        raise NotImplementedError

    def _gives_only(self, hook: str, other: str) -> bool:
        """Whether the class overrides one hook and not the other."""
        kind = type(self)
        return getattr(kind, hook) is not getattr(Law, hook) and getattr(kind, other) is getattr(Law, other)

    def _var(self) -> arb:
        second, mean = self._moment(2), self._moment(1)
        return second if _is_infinite(second) else second - mean * mean

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        """The least and the greatest possible value."""
        return sp.S.Zero, sp.oo

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        """One ball a point. Override it where the points can share work that a cache cannot."""
        return [self._value(query, point) for point in progress(points, query)]

    def _value(self, query: str, point: sp.Expr) -> Any:
        """One query at one point, with the cases that need no computing taken out."""
        low, high = self._support()
        if query == "quantile":
            p = checked_probability(point, "p")
            return real_ball(low if p == 0 else high) if p in (0, 1) else self._quantile(p)
        if query in ("cdf", "sf"):
            if compare(point, low) < 0 or compare(point, high) >= 0:
                return arb(int((compare(point, low) < 0) == (query == "sf")))
        elif point is sp.oo or compare(point, low) < 0 or compare(point, high) > 0:
            return arb(0)
        return self._inside(query, point)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        """The pdf, pmf, cdf or sf at a finite point of the support."""
        raise NotImplementedError

    def _quantile(self, p: sp.Expr) -> arb:
        """The quantile for 0 < p < 1."""
        raise NotImplementedError

    def _at_points(self, query: str, points: Any, dps: int | None, name: str = "x", real: bool = True) -> Any:
        self._require_numbers()
        dps = checked_dps(dps)

        def evaluate(exact: list[sp.Expr]) -> list[Any]:
            require_numbers(parameters_of(*exact), f"{name} (use .symbolic for a formula)")
            with _advising(query, _as_typed(points, name)):
                return settle_each(
                    lambda some: self._values(query, some), exact, dps, query, is_zero=lambda x: self._is_zero(query, x)
                )

        return pointwise(evaluate, points, name, dps, real=real)

    def _transform_value(
        self, function: Callable[[acb], acb], formula: Callable[[], Formula], variable: sp.Symbol, point: sp.Expr
    ) -> arb | acb:
        """A transform at an exact point: real where the point is, and the limit at a removable singularity."""
        value = function(ball(point))
        if not value.is_finite() and ctx.prec > 256:
            try:
                limit = limit_at(formula().expr, variable, point)
                value = value if is_undefined(limit) else ball(limit)
            except (NoClosedFormError, LimitError):
                pass
        return value.real if point.is_real and value.imag.contains(0) else value


@contextlib.contextmanager
def _advising(query: str, *arguments: str) -> Iterator[None]:
    """A refusal that names the digits within reach also spells out the call for them."""
    try:
        yield
    except PrecisionError as refusal:
        advice = f"ask for dps={refusal.digits}"
        if advice not in str(refusal) or f"{advice}, as in" in str(refusal):
            raise
        call = f".{query}({', '.join([*arguments, f'dps={refusal.digits}'])})"
        raise PrecisionError(str(refusal).replace(advice, f"{advice}, as in {call}"), refusal.digits) from None


def _as_typed(points: Any, name: str) -> str:
    """Short, plain points as Python would read them again, and any others by the argument's name."""
    if isinstance(points, list):
        texts = [_as_typed(x, name) for x in points[:5]]
        return name if name in texts or len(points) > 4 else f"[{', '.join(texts)}]"
    if isinstance(points, float):
        return float.__repr__(points)
    if isinstance(points, int | sp.Rational) and max(abs(points.numerator), points.denominator) < 10**18:
        return str(points) if points.denominator == 1 else f'"{points}"'
    return f'"{points}"' if isinstance(points, str) and len(points) < 40 else name


def _is_infinite(value: arb) -> bool:
    return bool(value == arb.pos_inf())


def _complement(formula: Formula) -> Formula:
    return formula.replace(expr=1 - formula.expr)
