"""Limits, series, solutions and other forms of a formula, through its side definitions."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Self

import sympy as sp
from sympy.core.function import AppliedUndef

from symq.algebra.any_law import LawSymbol
from symq.algebra.assignment import Branch, Condition, still_open
from symq.algebra.cases import Signs
from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, parameters_of, substitute
from symq.algebra.definitions import inline
from symq.algebra.expanding import Approach
from symq.algebra.field import tidy
from symq.algebra.guards import unguarded
from symq.algebra.printing import TermsInOrder, ordered_terms, text
from symq.algebra.puiseux import NoSeries
from symq.algebra.simplest import simplest
from symq.algebra.solving import solution
from symq.algebra.statement import Statement
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.algebra.taylor import is_undefined, limit_at
from symq.algebra.tex_names import latex_name
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.exact import exact, option, whole
from symq.numeric.kinds import Number
from symq.numeric.limits import check_limit

_JUST_ABOVE = Fraction(1, 10**6)  # a series to this order holds its constant term
_EFFORT = 5  # of `simplify`, against that which every result gets


class Calculus(Statement):
    """The part of `Formula` that gives other formulas by analysis."""

    steps: Any

    def replace(self, **changes: Any) -> Self:
        raise NotImplementedError

    def _in_form(self, expr: sp.Expr) -> Self:
        raise NotImplementedError

    def _quantity_named(self, name: str) -> Calculus | None:
        raise NotImplementedError

    def _in_simplest_form(self, effort: int = 1) -> Self:
        def is_rho(load: sp.Expr) -> bool:
            rho = None if str(self.name) == "rho" else self._quantity_named("rho")
            return rho is not None and is_zero(rho.expr - load)

        if isinstance(self.expr, Defined):  # it prints as its own definition
            return self
        return self._in_form(simplest(self.expr, self.conditions, is_rho, effort=effort))

    def simplify(self) -> Self:
        """The shortest form that is found, by the side definitions and the model's conditions. It is never longer.

        Results come in this form already. Use it after arithmetic, `subs` or `diff`, or on a long result.

        >>> lam, mu = sp.symbols("lambda mu", positive=True)
        >>> q = sq.GIG1(sq.Exponential(lam), sq.Exponential(mu))
        >>> (q.waiting().symbolic.mean() + 1 / mu).simplify()
        1/(mu - lambda)
        """
        return self._in_simplest_form(_EFFORT)

    def factor(self) -> Self:
        """The formula over one denominator, in lowest terms and factored. Side definitions stay as they are.

        >>> sq.Formula(1 / sq.s - 1 / (sq.s + 1)).factor()
        1/(s*(s + 1))
        """
        return self._in_form(self.expr.applyfunc(tidy) if self.expr.is_Matrix else tidy(self.expr))

    def limit(self, symbol: sp.Symbol | str, value: Number, dir: str = "+") -> Self:
        """The limit from above ("+"), from below ("-") or from both sides ("+-"), also where two roots meet.

        >>> lam, mu = sp.symbols("lambda mu", positive=True)
        >>> wait = sq.GIG1(sq.Deterministic(1 / lam), sq.Exponential(mu)).waiting().symbolic.mean()
        >>> ((1 - lam / mu) * wait).limit(lam, mu, dir="-")
        1/(2*mu)
        """
        if option(dir, "dir", ("+", "-", "+-")) == "+-":
            above, below = self.limit(symbol, value, "+"), self.limit(symbol, value, "-")
            if above.expr != below.expr and not is_zero(above.expr - below.expr):
                raise ModelError(f"the limit is {text(above.expr)} from above, and {text(below.expr)} from below")
            return above
        approach = self._approach(symbol, value, dir)
        conditions = _valid_near(approach)
        expr = _each_entry(self.expr, lambda entry: _limit(entry, approach, Signs(conditions)))
        side = "" if approach.value.is_infinite else f" from {'above' if approach.side > 0 else 'below'}"
        stated = sp.Limit(self._left(), approach.symbol, approach.value, "+" if approach.side > 0 else "-")
        step = Step(
            f"Expand every side definition and then the formula, and take the limit{side}.", equation(stated, expr)
        )
        limit = self.replace(expr=expr, name=None, steps=[*self.steps, step], conditions=conditions, source=None)
        return limit._in_simplest_form(2)

    def series(self, symbol: sp.Symbol | str, value: Number = 0, n: int = 6, dir: str | None = None) -> Self:
        """The terms of the series at a value with powers below n, which may be negative or fractional.

        It is taken on the side where the model is defined, or else from above, unless `dir` says otherwise.

        >>> lam = sp.Symbol("lambda", positive=True)
        >>> sq.GIG1(sq.Erlang(2, 2 * lam), sq.Exponential(1)).wait_probability.series(lam, 0, 4)
        4*lambda**2 - 16*lambda**3
        """
        order = whole(n, "n")
        check_limit("order", 10 * order, f"a series of {order} terms")
        approach = self._approach(symbol, value, option(dir or "+", "dir", ("+", "-")))
        try:
            near = _valid_near(approach)
        except ModelError:
            if dir is not None or approach.value.is_infinite:
                raise
            near = _valid_near(approach := self._approach(symbol, value, "-"))

        rising: list[sp.Expr] = []

        def expanded(entry: sp.Expr) -> sp.Expr:
            terms = sorted(approach.series(entry, Fraction(order)).terms.items())
            rising[:] = [_times(simplest(x, near, effort=2), approach.small() ** sp.S(p)) for p, x in terms]
            return sp.Add(*rising)

        kept = [
            x for x in self.conditions if not (isinstance(x, Branch) and approach.symbol in parameters_of(x.margin))
        ]
        expr = _each_entry(self.expr, expanded)
        rest = call("O", approach.small() ** order)
        step = Step(
            f"Expand every side definition and then the formula, and keep the powers below {order}.",
            equation(self._left(), _each_entry(expr, lambda entry: TermsInOrder(entry, rest))),
        )
        series = self.replace(expr=expr, name=None, steps=[*self.steps, step], conditions=[*kept, *near])
        if series.expr == expr and not expr.is_Matrix and len(rising) > 1:
            series._in_order = tuple(term for part in rising for term in ordered_terms(part))
        return series

    def solve(self, symbol: sp.Symbol | str, value: Number, between: tuple[Number, Number] | None = None) -> Self:
        """The value of a parameter or a variable at which the formula equals `value`, and the model is defined.

        It is a closed form where one is found, and otherwise a root. `between` chooses among several solutions.

        >>> mu = sp.Symbol("mu", positive=True)
        >>> sq.GIG1(sq.Deterministic(1), sq.Exponential(mu)).wait_probability.solve(mu, "1/2")
        mu = 2*log(2)
        """
        unknown = self._moving(symbol, "solve")
        if unknown not in self.free_symbols or self.expr.is_Matrix:
            raise ModelError(f"solve needs a single formula that depends on {unknown}")
        target, conditions = self._given(exact(value, "value"))
        if between is not None:
            if not isinstance(between, tuple | list) or len(between) != 2:
                raise ModelError(f"between must be a pair (low, high), but is {between!r}")
            low, high = (self._given(exact(end, "between", infinite=True))[0] for end in between)
            gaps = (gap for gap in (unknown - low, high - unknown) if not gap.has(sp.oo))
            conditions += [Condition(gap, f"{unknown} must lie between {text(low)} and {text(high)}") for gap in gaps]
        found, kept = solution(self.expr - target, unknown, conditions)
        steps = [*self.steps, Step(f"Solve for {unknown}.", equation(self.expr, target))]
        solved = self.replace(expr=found, name=sp.Symbol(unknown.name), steps=steps, conditions=kept, source=None)
        return solved._in_simplest_form(2)

    def rename(self, names: Mapping[Any, sp.Symbol | str] | None = None, /, **by_name: sp.Symbol | str) -> Self:
        """The same formula in other notation, for parameters, variables, laws, side definitions and its own name.

        >>> lam = sp.Symbol("lambda", positive=True)
        >>> sq.GIG1(sq.Exponential(lam), sq.General("B")).waiting().symbolic.mean().rename(rho="u", B="S", W="Wq")
        E[Wq] = lambda*E[S**2]/(2*(1 - u))
          where u = lambda*E[S]
        """
        wanted = {}
        for old, new in (*dict(names or {}).items(), *by_name.items()):
            if not isinstance(new, str | sp.Symbol) or not str(new):
                raise ModelError(f"the new name of {old} must be text or a symbol, but is {new!r}")
            wanted[str(getattr(old, "_law_symbol", old))] = new
        symbols = {*self._symbols(), *self.where}
        left = self.name.atoms(sp.Symbol, AppliedUndef) if self.name is not None else set()
        known = {x.name for x in (*symbols, *left)}
        if missing := sorted(set(wanted) - known):
            raise ModelError(f"the formula has no {missing[0]}; it has {', '.join(sorted(known)) or 'no symbols'}")
        printed = [latex_name(str(wanted.get(x.name, x.name))) for x in symbols]
        if clash := next((str(new) for new in wanted.values() if printed.count(latex_name(str(new))) > 1), None):
            raise ModelError(f"two quantities would be named {clash}")
        values = {x: _renamed(x, wanted[x.name]) for x in symbols if x.name in wanted and not isinstance(x, Defined)}
        defined = {x: str(wanted[x.name]) for x in self.where if x.name in wanted}
        name = self.name
        if name is not None:
            name = name.xreplace(
                {x: values.get(x, sp.Symbol(str(wanted[x.name]))) for x in name.atoms(sp.Symbol) if x.name in wanted}
            )
            name = name.replace(
                lambda x: isinstance(x, AppliedUndef) and x.name in wanted, lambda x: call(str(wanted[x.name]), *x.args)
            )
        step = Step("Rename.", *(equation(sp.Symbol(str(new)), sp.Symbol(old)) for old, new in wanted.items()))
        return self.replace(
            expr=substitute(self.expr, values, defined),
            name=name,
            steps=[*self.steps, step],
            conditions=[x.map(lambda margin: substitute(margin, values, defined)) for x in self.conditions],
            notation={x: shown for x, shown in self.notation.items() if x.name not in wanted},
            source=None,
        )

    def _left(self) -> sp.Basic:
        return self.expr if self.name is None else self.name

    def _moving(self, symbol: sp.Symbol | str, method: str) -> sp.Symbol:
        if not isinstance(symbol, str | sp.Symbol):
            raise ModelError(f"{method} takes a variable or a parameter, but got {symbol!r}")
        found = next((x for x in self._symbols() if x.name == str(symbol)), None)
        if isinstance(found, LawSymbol):
            raise ModelError(f"{method} takes a variable or a parameter, but {symbol} is a law")
        if found is None:
            kind = "is a side definition" if str(symbol) in map(str, self.where) else "is not in the formula"
            names = ", ".join(sorted(x.name for x in self._symbols())) or "none"
            raise ModelError(f"{method} takes one of the formula's symbols ({names}), but {symbol} {kind}")
        return found

    def _given(self, value: sp.Expr) -> tuple[sp.Expr, list[Condition]]:
        """A user's value in the formula's own symbols, and the conditions of both."""
        value, carried = unguarded(value)
        own = {x.name: x for x in self._symbols()}
        same = {x: own[x.name] for x in parameters_of(value) if own.get(x.name, x) != x}
        return substitute(value, same), [*self.conditions, *carried]

    def _approach(self, symbol: sp.Symbol | str, value: Number, direction: str) -> Approach:
        moving = self._moving(symbol, "a limit or a series")
        target, conditions = self._given(exact(value, "value", infinite=True, real=bool(moving.is_real)))
        if moving in parameters_of(target):
            raise ModelError(f"the value that {moving} tends to must not depend on {moving}")
        side = {sp.oo: -1, -sp.oo: 1}.get(target, 1 if direction == "+" else -1)
        if moving.is_nonnegative:
            conditions.append(Condition(moving, f"{moving} must not be negative"))
        return Approach(moving, inline(target), side, conditions)


def _valid_near(approach: Approach) -> tuple[Condition, ...]:
    try:
        return still_open(approach.conditions_near())
    except ModelError as failure:
        side, other = ("above", "-") if approach.side > 0 else ("below", "+")
        advice = "" if approach.value.is_infinite else f'; try dir="{other}"'
        where = "near" if approach.value.is_infinite else f"just {side}"
        raise ModelError(
            f"the model is unstable or not defined for {approach.symbol} {where} {text(approach.value)}{advice}"
        ) from failure


def _limit(expression: sp.Expr, approach: Approach, signs: Signs) -> sp.Expr:
    try:
        series = approach.series(expression, _JUST_ABOVE)
    except NoSeries as failure:  # logarithms and symbolic powers are left to SymPy, which can see no roots
        small = sp.Dummy(positive=True)
        value = limit_at(substitute(inline(expression), {approach.symbol: approach.moved(1 / small)}), small, sp.oo)
        value = value.replace(sp.sign, lambda x: signs(x) or sp.sign(x))
        if is_undefined(value):
            raise NoClosedFormError(f"no limit was found: {failure}") from None
        return value
    if series.valuation >= 0:
        return series.terms.get(Fraction(0), sp.S.Zero)
    coefficient = series.leading()[1]
    if not (known := signs(coefficient)):
        raise NoClosedFormError(f"the limit is infinite, with the sign of {text(coefficient)}; give values with subs")
    return known * sp.oo


def _times(coefficient: sp.Expr, power: sp.Expr) -> sp.Expr:
    """SymPy would multiply a number into the sum x − a."""
    return (
        sp.Mul(coefficient, power, evaluate=False)
        if power.is_Add and coefficient.is_Number and coefficient != 1
        else coefficient * power
    )


def _each_entry(expression: sp.Expr, change: Any) -> sp.Expr:
    return expression.applyfunc(change) if expression.is_Matrix else change(expression)


def _renamed(symbol: sp.Symbol, name: sp.Symbol | str) -> sp.Symbol:
    if isinstance(symbol, LawSymbol):
        return LawSymbol(str(name))
    return name if isinstance(name, sp.Symbol) else sp.Symbol(name, **symbol.assumptions0)
