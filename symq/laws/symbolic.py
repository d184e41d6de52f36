"""The symbolic twins of a law's queries."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, still_open
from symq.algebra.cases import Signs, settled
from symq.algebra.decide import probability as checked_probability
from symq.algebra.defined import Defined, parameters_of
from symq.algebra.definitions import Crossing, inline, root
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Assignment, Formula
from symq.algebra.isolating import isolated
from symq.algebra.origins import MarksOrigins
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import UNKNOWN, call, equation, n, s, t, z
from symq.laws.infinite_moments import finite_with
from symq.laws.leading_terms import leading_term
from symq.numeric.exact import whole
from symq.numeric.kinds import Number
from symq.numeric.limits import check_limit
from symq.stored import Later


def moment_order(order: Any) -> int:
    """A user's order of a moment."""
    checked = whole(order, "the order of a moment")
    check_limit("order", checked, f"a moment of order {checked}")
    return checked


class SymbolicQueries(MarksOrigins):
    """The Formulas of a law. Each is derived on first use, and kept."""

    def __init__(self, law: Any) -> None:
        self._law = law

    def _owner(self) -> tuple[Any, tuple[str, ...]]:
        return self._law, ("symbolic",)

    def __repr__(self) -> str:
        queries = ", ".join(f"{name}()" for name in dir(self) if not name.startswith("_"))
        return f"<the formulas of {self._law!r}: {queries}>"

    def probability(self) -> Formula:
        """The chance of the event that the law is conditioned on."""
        return self._named("probability", sp.Symbol("p"))

    @derived
    def _named(self, query: str, name: sp.Basic, *arguments: Any) -> Formula:
        formula = getattr(self._law, f"_{query}_formula")(*arguments)
        formula = formula.replace(name=name, rederive=Later(_rederive, self._law, query, name, arguments))
        return formula._in_simplest_form()


def _rederive(law: Any, query: str, name: sp.Basic, arguments: tuple[Any, ...], values: Assignment) -> Formula:
    return law.subs(values).symbolic._named(query, name, *arguments)


def _tail_again(law: Any, values: Assignment) -> Formula:
    return law.subs(values).symbolic.tail()


class _UnivariateQueries(SymbolicQueries):
    _variable: sp.Symbol

    def cdf(self, x: Number | None = None) -> Formula:
        """P(X ≤ x), in `sq.t` for a continuous law and `sq.n` for a discrete one."""
        return self._function("cdf", f"F_{self._law._symbol}", self._variable, x)

    def sf(self, x: Number | None = None) -> Formula:
        """P(X > x)."""
        return self._function("sf", f"Fbar_{self._law._symbol}", self._variable, x)

    def quantile(self, p: Number | None = None) -> Formula:
        """The quantile at p, by default a symbol."""
        raise NotImplementedError

    def ppf(self, p: Number | None = None) -> Formula:
        """SciPy's name for `quantile`."""
        return self.quantile(p)

    def tail(self) -> Formula:
        """The leading term of `sf` at infinity. It is a sum where the parameters decide which term leads."""
        return self._tail().replace(rederive=Later(_tail_again, self._law))

    @derived
    def _tail(self) -> Formula:
        law, name = self._law, call(f"tail_{self._law._symbol}", self._variable)
        if law._support()[1] is not sp.oo:
            return law._formula(0, name, [conclusion("The law has a greatest value.")])
        own = law._tail_formula() if hasattr(law, "_tail_formula") else None
        return (own or leading_term(self, self._variable)).replace(name=name)._in_simplest_form()

    def moment(self, k: int) -> Formula:
        """The raw moment E[Xᵏ]."""
        order = moment_order(k)
        name = Expectation(sp.Symbol(self._law._symbol) ** order)
        return self._named("moment", name, order) if order else self._law._formula(1, name)

    def mean(self) -> Formula:
        """E[X]."""
        return self.moment(1)

    def var(self) -> Formula:
        """E[X²] − E[X]²."""
        second = self.moment(2)
        if second.expr is sp.oo:
            return self._combined(second, "Var")
        variance = second - self.mean() ** 2
        return self._combined(variance._in_form(finite_with(variance.expr, second.expr)), "Var")

    def scv(self) -> Formula:
        """Var[X] / E[X]²."""
        return self._combined(self.var() / self.mean() ** 2, "scv")

    def _combined(self, formula: Formula, name: str) -> Formula:
        formula = formula.replace(expr=tidy_if_shorter(formula.expr), name=call(name, sp.Symbol(self._law._symbol)))
        return formula._in_simplest_form()

    def _function(self, query: str, name: str, variable: sp.Symbol, point: Any) -> Formula:
        formula = self._named(query, call(name, variable))
        return formula if point is None else formula.subs(variable, point)

    def _level(self, p: Any) -> sp.Expr:
        taken = {symbol.name for symbol in self._law.free_symbols}
        name = next(name for name in ("p", "q", "p'") if name not in taken)
        return sp.Symbol(name, positive=True) if p is None else checked_probability(p, "p")


class ContinuousQueries(_UnivariateQueries):
    """The Formulas of a continuous law, in `sq.s` and `sq.t`. Those in t hold for t ≥ 0."""

    _variable = t

    def lst(self, x: Number | None = None) -> Formula:
        """The Laplace–Stieltjes transform E[e^(−sX)]."""
        return self._function("lst", f"{self._law._symbol}*", s, x)

    def pdf(self, x: Number | None = None) -> Formula:
        """The density, without any atoms."""
        return self._function("pdf", f"f_{self._law._symbol}", t, x)

    def quantile(self, p: Number | None = None) -> Formula:
        """The root of F(t) = p. A symbolic p must not lie inside an atom."""
        level, law = self._level(p), self._law
        name = call("Q", level)
        if level in (0, 1):
            return law._formula(law._support()[int(level)], name)
        if not (law.free_symbols or parameters_of(level)) and (atom := law._atom_holding(level)) is not None:
            return law._formula(atom, name)
        survival = self.sf()
        zero = inline(survival.expr, t) - (1 - level)
        if (closed := isolated(_within(zero, *law._support()), t)) is not None:
            time = closed
        elif any(t in symbol.parameters for symbol in zero.atoms(Defined)):
            time = Defined("tau", Crossing(zero, *law._support()), {"positive": True})
        else:
            time = root("tau", zero.xreplace({t: UNKNOWN}), *law._support())
        step = Step(
            "Solve for the time at which the distribution function reaches p.", equation(survival.name, 1 - level)
        )
        at_start = survival.subs(t, law._support()[0]).expr
        inside = [
            Condition(1 - level, "p must be below 1"),
            Condition(at_start - (1 - level), "p must lie above any atom at the start of the support"),
        ]
        return survival.replace(
            expr=time,
            name=name,
            steps=[*survival.steps, step],
            conditions=[*survival.conditions, *still_open(inside)],
        )._in_simplest_form()


def _within(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """A function of t without the steps and kinks at the ends of the support."""
    inside = [Condition(gap, "") for gap in (t - low, high - t) if not gap.has(sp.oo)]
    return settled(function, Signs(inside))


class DiscreteQueries(_UnivariateQueries):
    """The Formulas of a discrete law, in `sq.z` and `sq.n`."""

    _variable = n

    def pgf(self, x: Number | None = None) -> Formula:
        """The generating function E[z^X]."""
        return self._function("pgf", f"P_{self._law._symbol}", z, x)

    def pmf(self, x: Number | None = None) -> Formula:
        """P(X = n)."""
        return self._function("pmf", f"p_{self._law._symbol}", n, x)

    def quantile(self, p: Number | None = None) -> Formula:
        """The least n with F(n) ≥ p, where a formula gives it."""
        level = self._level(p)
        return self._named("quantile", call("Q", level), level)
