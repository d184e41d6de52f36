"""What is checked of every law: each public query and its formula, against routes that do not pass through it.

The direct chains tie a law's transform and moments to the model's parameters. The rows here tie every other query to
the transform. A formula is exported to plain mpmath, and the transform is inverted by mpmath's `invertlaplace`.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import mpmath
import sympy as sp

from symq.algebra.definitions import Implicit
from symq.algebra.export import Writer
from symq.algebra.formula import Formula
from symq.algebra.symbols import s
from symq.checks.rows import Row, Value, agreeing_digits, holds, not_applicable, within_reach
from symq.checks.truncation import LEAST_DIGITS
from symq.errors import LimitError, ModelError, NoClosedFormError, PrecisionError, SymqError
from symq.laws.continuous import ContinuousLaw
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.numeric.exact import exact
from symq.numeric.limits import limits
from symq.numeric.precision import bits_for, mpmath_precision

_INVERTED_DIGITS = 10  # mpmath's rule takes about five values of the transform a digit, each at thrice the digits
_DIFFERENCED_DIGITS = 8
_FORMULA_TERMS = 2000  # a longer formula is not waited for


def plain_function(formula: Formula) -> Callable[..., Any] | None:
    """The formula as the function on mpmath that `code("python")` prints, if that takes nothing but its symbols."""
    try:
        writer = Writer(formula, "python", "formula")
        code = writer.source()
    except NoClosedFormError:
        return None
    if writer.takes_more_than_symbols():
        return None
    namespace: dict[str, Any] = {}
    exec(code, namespace)  # symq's own output, in which nothing of a user's text survives but plain identifiers
    namespace["mpmath"] = SimpleNamespace(**{**vars(mpmath), "polyroots": _kept_roots})
    return namespace["formula"]


def _kept_roots(coefficients: Sequence[Any], **options: int) -> list[Any]:
    """The code finds its roots at each call, and an inversion calls it at many points with the same polynomial."""
    return list(_roots_at(tuple(coefficients), mpmath.mp.prec, **options))


@functools.lru_cache(maxsize=64)
def _roots_at(coefficients: tuple[Any, ...], precision: int, **options: int) -> list[Any]:
    return mpmath.polyroots(list(coefficients), **options)


def formula_rows(name: str, formula: Formula, number: Value | None, dps: int) -> Iterator[Row]:
    """A formula with no free symbol against a number, both by `evalf` and in plain mpmath."""
    if number is not None:
        yield within_reach(f"{name}: its formula gives its digits", "identity", number, formula.evalf, dps)
    if (function := plain_function(formula)) is None or formula.expr.is_Number:
        return

    def by_mpmath(digits: int) -> Any:
        with mpmath_precision(2 * bits_for(digits) + 64):
            return function()

    try:
        finer = by_mpmath(2 * dps)
        if agreeing_digits(by_mpmath(dps), finer, dps) == dps:  # plain floating point has its limits
            yield within_reach(f"{name}: its formula in plain mpmath", "identity", formula.evalf, lambda _: finer, dps)
    except (ZeroDivisionError, mpmath.libmp.NoConvergence):
        return


class LawClaims:
    def __init__(self, name: str, law: Law, dps: int, *, inverts: bool = True) -> None:
        self._name, self._dps, self._inverts = name, dps, inverts
        self._law: Any = law  # continuous or discrete
        self._is_continuous = isinstance(law, ContinuousLaw)
        self._transform, self._mass = ("lst", "pdf") if self._is_continuous else ("pgf", "pmf")

    def rows(self) -> Iterator[Row]:
        parts = self._complement, self._quantile, self._moments, self._masses, self._inverted, self._formulas
        for part in parts:
            try:
                yield from part()
            except (LimitError, PrecisionError) as refusal:
                yield not_applicable(f"{self._name}: {part.__name__[1:]}", "identity", str(refusal))

    def _compare(self, claim: str, value: Value, other: Value, digits: int | None = None) -> Row:
        return within_reach(f"{self._name}: {claim}", "identity", value, other, min(self._dps, digits or self._dps))

    def _query(self, query: str, *at: Any) -> Value:
        return lambda dps: getattr(self._law, query)(*at, dps=dps)

    @functools.cached_property
    def _level(self) -> sp.Expr:
        """A probability well inside the part of the law that lies beyond its least value."""
        beyond = exact(self._law.sf(self._law.facts.support()[0], 2), "a chance")
        return 1 - (beyond or 1) * sp.Rational(39, 101)

    @functools.cached_property
    def _point(self) -> sp.Expr:
        """A typical value, off any kink at a round time."""
        typical = exact(self._law.quantile(self._level, 2 if self._is_continuous else 15), "a quantile")
        return (typical or 1) * sp.Rational(1009, 1013) if self._is_continuous else typical

    def _near_origin(self, distance: sp.Expr) -> sp.Expr:
        return distance / self._point if self._is_continuous else 1 - distance / (self._point + 1)

    def _complement(self) -> Iterator[Row]:
        law, point, tiny = self._law, self._point, sp.Integer(10) ** -(self._dps + 12)
        yield self._compare("cdf + sf = 1", lambda d: law.cdf(point, d) + law.sf(point, d), lambda _: 1)
        if self._has_moments(1):
            yield self._compare("total mass is 1", self._query(self._transform, self._near_origin(tiny)), lambda _: 1)

    def _quantile(self) -> Iterator[Row]:
        law, level = self._law, self._level
        digits = min(self._dps, _DIFFERENCED_DIGITS) if self._is_continuous else 15
        for query in ("quantile", "ppf"):
            try:
                value = exact(getattr(law, query)(level, digits + 2), query)
            except PrecisionError as shortfall:
                digits = shortfall.digits - 2
                if digits < 1:
                    raise
                value = exact(getattr(law, query)(level, digits + 2), query)
            hair = value / 10**digits
            below, above = (value - hair if value else -1, value + hair) if self._is_continuous else (value - 1, value)
            claim = f"{self._name}: the cdf reaches p at {query}(p)"
            is_right = law.sf(above, digits + 2) <= 1 - level <= law.sf(below, digits + 2)
            yield dataclasses.replace(holds(claim, bool(is_right)), digits=digits if is_right else 0)

    def _has_moments(self, order: int) -> bool:
        return bool(self._law.moment(order, 2).is_finite)

    def _moments(self) -> Iterator[Row]:
        law = self._law
        if not self._has_moments(2):
            return
        yield self._compare("var = E[X²] − mean²", lambda d: law.var(d) + law.mean(d) ** 2, self._query("moment", 2))
        if law.mean(2).is_zero:
            return
        yield self._compare("scv = var/mean²", lambda d: (law.scv(d) + 1) * law.mean(d) ** 2, self._query("moment", 2))
        for order in (1, 2) if self._has_moments(3) else (1,):

            def difference(dps: int, order: int = order) -> Any:
                """Its step is so small beside the next moment that the error is below the digits."""
                scale = exact(law.moment(order + 1, 2) / law.moment(order, 2), "a scale")
                step, more = sp.Integer(10) ** -dps / scale, (order + 1) * dps + 4
                more += max(0, int(sp.log(scale**order / law.moment(order, 2), 10)))
                points = [k * step if self._is_continuous else 1 - k * step for k in (1, 2)]
                first, second = getattr(law, self._transform)(points, more)
                slope = (1 - first) / step
                return (
                    slope if order == 1 else (1 - 2 * first + second) / step**2 + (0 if self._is_continuous else slope)
                )

            claim = f"moment {order} by differences of the transform"
            yield self._compare(claim, self._query("moment", order), difference, _DIFFERENCED_DIGITS)

    def _masses(self) -> Iterator[Row]:
        """The density as the slope of the cdf, which holds beside kinks too."""
        law, point = self._law, self._point
        if not self._is_continuous:
            claim = "the pmf is the step of the cdf"
            yield self._compare(claim, lambda d: law.pmf(point, d) + law.cdf(point - 1, d), self._query("cdf", point))
        elif not law.pdf(point, 2).is_zero:

            def slope(dps: int) -> Any:
                step = point / 10 ** (dps // 2 + 1)
                before, after = law.sf([point - step, point + step], dps + dps // 2 + 2)
                return (before - after) / (2 * step)

            yield self._compare(
                "the pdf is the slope of the cdf", self._query("pdf", point), slope, _DIFFERENCED_DIGITS
            )

    def _inverted(self) -> Iterator[Row]:
        """Two runs of mpmath's rule say how many of its digits can be compared. Beside a kink they are few."""
        digits = min(self._dps, _INVERTED_DIGITS)
        if not self._is_continuous:
            yield self._compare("the pmf gives the pgf", self._query("pgf", sp.Rational(1, 1000)), self._summed, digits)
            return
        if not self._inverts:
            yield not_applicable(f"{self._name}: mpmath's inversion", "identity", "the transform has too few digits")
            return
        (transform, source), start = self._plain_transform(), self._law.facts.support()[0]
        if not (self._point - start).is_positive:
            return
        runs = []
        for aim in (digits + 2, 2 * digits + 2):
            with mpmath_precision(bits_for(aim)):
                delay, time = (mpmath.mpf(x.evalf(4 * aim)) for x in (start, self._point - start))
                known = functools.cache(lambda x, delay=delay: transform(x) * mpmath.exp(x * delay))
                sides = {"pdf": known, "cdf": lambda x, f=known: f(x) / x, "sf": lambda x, f=known: (1 - f(x)) / x}
                runs.append({query: mpmath.invertlaplace(side, time, method="cohen") for query, side in sides.items()})
        for query, value in runs[1].items():
            claim, settled = (
                f"the {query} by mpmath's inversion of {source}",
                agreeing_digits(runs[0][query], value, digits + 2) - 2,
            )
            # Beside a kink the rule converges slowly, and two runs can agree further than either is right.
            if settled < digits:
                settled = settled // 2
            if settled < min(LEAST_DIGITS, digits):
                yield not_applicable(
                    f"{self._name}: {claim}", "identity", "mpmath's rule does not settle beside a kink"
                )
            else:
                yield self._compare(claim, self._query(query, self._point), lambda _, value=value: value, settled)  # type: ignore[misc]

    def _summed(self, dps: int) -> Any:
        first = int(self._law.quantile(0))
        counts = range(first, first + dps // 3 + 2 + max(0, int(-sp.log(self._law.pmf(first, 2), 1000))))
        return sum(mass / 1000**count for count, mass in zip(counts, self._law.pmf(counts, dps), strict=True))

    def _plain_transform(self) -> tuple[Callable[[Any], Any], str]:
        """The formula in plain mpmath where that holds off the real axis, and else the numeric query."""
        formula = self._formula("lst")
        if formula is not None and formula.free_symbols:
            has_roots = any(s in x.parameters for x, kind in formula.where.items() if isinstance(kind, Implicit))
            if not has_roots and (function := plain_function(formula)) is not None:
                return function, "the formula"

        def numeric(point: Any) -> Any:
            value = self._law.lst(exact(point.real, "s") + sp.I * exact(point.imag, "s"), mpmath.mp.dps)
            return mpmath.mpc(*value.as_real_imag())

        return numeric, "the transform"

    def _formula(self, query: str, *at: Any) -> Formula | None:
        try:
            with limits(formula_terms=_FORMULA_TERMS):
                return getattr(self._law.symbolic, query)(*at)
        except (NoClosedFormError, LimitError):
            return None

    def _formulas(self) -> Iterator[Row]:
        point = self._point
        queries: list[tuple[Any, ...]] = [(self._transform, self._near_origin(sp.Rational(2, 5))), ("probability",)]
        queries += [
            (self._mass, point),
            ("cdf", point),
            ("sf", point),
            ("quantile", self._level),
            ("mean",),
        ]
        if self._is_continuous and (atom := self._law.cdf(self._law.facts.support()[0], 2)) > 0:
            queries.append(("quantile", exact(atom, "a chance") / 2))
        queries += [("moment", 2), ("var",), ("scv",)] if self._has_moments(2) and not self._law.mean(2).is_zero else []
        for query, *at in queries:
            if (formula := self._formula(query, *at)) is not None:
                digits = min(self._dps, _DIFFERENCED_DIGITS) if query == "quantile" else self._dps
                try:
                    yield from formula_rows(f"{self._name}, {query}", formula, self._query(query, *at), digits)
                except (NoClosedFormError, LimitError):
                    continue
                if query == "quantile":
                    yield holds(f"{self._name}: ppf has the formula of quantile", self._formula("ppf", *at) == formula)


def joint_rows(name: str, law: JointLaw, dps: int) -> Iterator[Row]:
    """The marginals, the total and the covariance against the joint transform, and the formulas against the digits."""
    size, digits = law.dimension, min(dps, _DIFFERENCED_DIGITS)
    means = [exact(law.marginal(i).mean(2), "a mean") or sp.S.One for i in range(size)]

    def transform(*points: Any) -> Value:
        return lambda d: law.lst(*points, *[0] * (size - len(points)), dps=d)

    def compare(claim: str, value: Value, other: Value, most: int = dps) -> Row:
        return within_reach(f"{name}: {claim}", "identity", value, other, most)

    for i, mean in enumerate(means):
        marginal = functools.partial(law.marginal(i).lst, 1 / mean)
        yield compare(f"marginal {i} is the transform on its axis", marginal, transform(*[0] * i, 1 / mean))
    rate = 1 / sum(means)
    with contextlib.suppress(NotImplementedError, ModelError):
        yield compare(
            "the total is the transform on the diagonal",
            functools.partial(law.total().lst, rate),
            transform(*[rate] * size),
        )
    if size > 1 and all(law.marginal(i).moment(3, 2) != sp.oo for i in (0, 1)):

        def product_mean(d: int) -> Any:
            a, b, more = (sp.Integer(10) ** -(d + 2) / means[0], sp.Integer(10) ** -(d + 2) / means[1], 3 * d + 10)
            return (transform(a, b)(more) - transform(a)(more) - transform(0, b)(more) + 1) / (a * b)

        def with_means(d: int) -> Any:
            return law.cov(dps=d) + law.marginal(0).mean(d) * law.marginal(1).mean(d)

        yield compare("cov by differences of the transform", with_means, product_mean, digits)
    points = [1 / (mean * (i + 1)) for i, mean in enumerate(means)]
    for query, at, number in (("lst", points, transform(*points)), ("cov", (), lambda d: law.cov(dps=d))):
        try:
            with limits(formula_terms=_FORMULA_TERMS):
                formula = getattr(law.symbolic, query)(*at)
            yield from formula_rows(f"{name}, {query}", formula, number, dps)
        except SymqError:
            continue
