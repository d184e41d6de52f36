"""The series of a formula as one symbol tends to a value, through its side definitions."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar

import sympy as sp

from symq.algebra.assignment import Branch, Condition
from symq.algebra.branches import FLAT, RootBranches
from symq.algebra.cases import Signs
from symq.algebra.defined import Defined, Member, derivative_between_jumps, parameters_of, substitute
from symq.algebra.definitions import Implicit, Listed, Value
from symq.algebra.evaluate import ball
from symq.algebra.puiseux import NoSeries, Puiseux, SeriesRing, TooShort
from symq.algebra.sampling import valid_points
from symq.algebra.symbols import UNKNOWN
from symq.algebra.taylor import is_undefined, value_at
from symq.errors import SymqError
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, working_precision

Found = TypeVar("Found")


@dataclass(frozen=True)
class Approach:
    """The symbol tends to the value from above (`side` 1) or from below (−1), where the conditions hold."""

    symbol: sp.Symbol
    value: sp.Expr
    side: int
    conditions: Sequence[Condition] = ()

    def small(self) -> sp.Expr:
        """ε."""
        return -self.side / self.symbol if self.value.is_infinite else self.side * (self.symbol - self.value)

    def moved(self, small: sp.Expr) -> sp.Expr:
        """The symbol, in terms of ε."""
        return -self.side / small if self.value.is_infinite else self.value + self.side * small

    def conditions_near(self) -> list[Condition]:
        """What the conditions ask of the other parameters. One that fails for all of them stays, to raise its error."""
        kept = []
        for condition in self.conditions:
            if self.symbol not in parameters_of(condition.margin):
                kept.append(condition)
            elif not isinstance(condition, Branch):
                with contextlib.suppress(NoSeries):
                    margin = Approach(self.symbol, self.value, self.side).deepened(
                        lambda expand, x=condition.margin: expand(x).leading()[1]  # type: ignore[misc]
                    )
                    kept.append(type(condition)(margin, condition.text, condition.or_zero))
        return kept

    def deepened(self, find: Callable[[Expander], Found], depth: int = 2) -> Found:
        """Call it with longer and longer series, until enough terms survive."""
        conditions = self.conditions_near()
        for more in (0, 1, 3, 6):
            with contextlib.suppress(TooShort):
                return find(Expander(self, SeriesRing(depth + more, Signs(conditions)), conditions))
        return find(Expander(self, SeriesRing(depth + 12, Signs(conditions)), conditions))

    def series(self, expression: sp.Expr, order: Fraction) -> Puiseux:
        """Every term below ε^order."""

        def far_enough(expand: Expander) -> Puiseux:
            if (found := expand(expression)).order < order:
                raise TooShort("too many terms of the series cancel")
            return found.up_to(order)

        return self.deepened(far_enough, max(2, math.ceil(order)))


class Expander:
    """Call it for the series of an expression."""

    def __init__(self, approach: Approach, ring: SeriesRing, conditions: Sequence[Condition]) -> None:
        self._approach, self._ring, self._conditions = approach, ring, conditions
        side, value = sp.Integer(approach.side), approach.value
        moving = ring.series([(-1, -side)] if value.is_infinite else [(0, value), (1, side)])
        self._known: dict[sp.Basic, Puiseux] = {approach.symbol: moving}
        self._families: dict[Defined, list[Puiseux]] = {}

    def __call__(self, node: sp.Expr, unknown: Puiseux | None = None) -> Puiseux:
        if unknown is not None and node.has(UNKNOWN):
            return unknown if node == UNKNOWN else self._expanded(node, lambda part: self(part, unknown))
        if node not in self._known:
            is_constant = self._approach.symbol not in parameters_of(node)
            self._known[node] = self._constant(node) if is_constant else self._expanded(node, self)
        return self._known[node]

    def _constant(self, node: sp.Expr) -> Puiseux:
        if node.has(sp.oo, -sp.oo) and not node.has(sp.Sum):
            raise NoSeries("the formula is infinite")
        names = {x: x.definition.expr for x in node.atoms(Defined) if isinstance(x.definition, Value)}
        return self(node.xreplace(names)) if names else self._ring.constant(node)

    def _expanded(self, node: sp.Expr, expand: Callable[[sp.Expr], Puiseux]) -> Puiseux:
        if node.is_Add or node.is_Mul:
            return functools.reduce(operator.add if node.is_Add else operator.mul, map(expand, node.args))
        if node.is_Pow:
            if parameters_of(node.exp).isdisjoint({self._approach.symbol, UNKNOWN}):
                return expand(node.base) ** node.exp
            return self._exponential(expand(node.exp) * self._function(sp.log, expand(node.base)))
        if isinstance(node, sp.exp):
            return self._exponential(expand(node.exp))
        if isinstance(node, Defined | Member):
            return self._defined(node)
        if isinstance(node, sp.Sum | sp.Product):
            return self._repeated(node, expand)
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node, expand)
        if isinstance(node, sp.Min | sp.Max | sp.Abs | sp.sign | sp.Heaviside | sp.floor | sp.ceiling):
            return self._kinked(node, [expand(x) for x in node.args])
        moving = [
            i for i, x in enumerate(node.args) if not parameters_of(x).isdisjoint({self._approach.symbol, UNKNOWN})
        ]
        if len(moving) != 1 or not isinstance(node, sp.Function) or isinstance(node, sp.KroneckerDelta):
            return self._by_derivatives(node)
        (i,) = moving
        return self._function(lambda x: node.func(*node.args[:i], x, *node.args[i + 1 :]), expand(node.args[i]))

    def _function(self, function: Callable[[sp.Expr], sp.Expr], argument: Puiseux) -> Puiseux:
        x = sp.Dummy()
        if argument.valuation < 0:
            argument.leading()
            raise NoSeries(f"the argument of {function(x).func.__name__} grows without bound")
        centre = argument.terms.get(Fraction(0), sp.S.Zero)
        return (argument - self._ring.constant(centre)).composed(_taylor(function(x), x, centre))

    def _exponential(self, exponent: Puiseux) -> Puiseux:
        if exponent.valuation >= 0:
            return self._function(sp.exp, exponent)
        coefficient = exponent.leading()[1]
        if self._ring.signs(coefficient) == -1 or self._ring.signs(coefficient.xreplace({UNKNOWN: _SHARE})) == -1:
            return Puiseux(self._ring, {}, Fraction(FLAT))
        raise NoSeries("an exponential in the formula may grow faster than any power")

    def _defined(self, node: Defined | Member) -> Puiseux:
        symbol, position = node.args if isinstance(node, Member) else (node, sp.S.One)
        definition = symbol.definition
        if isinstance(definition, Value):
            return self(definition.expr)
        if not position.is_Integer:
            return self._by_derivatives(node)
        if isinstance(definition, Implicit):
            if symbol not in self._families:
                self._families[symbol] = RootBranches(symbol, self._ring, self, self._at_limit, self._confirm).found()
            return self._families[symbol][position - 1]
        if isinstance(plain := definition.for_code(), Listed | Value):
            return self(plain.members[position - 1] if isinstance(plain, Listed) else plain.expr)
        return self._by_derivatives(node)

    def _at_limit(self, expression: sp.Basic) -> sp.Basic:
        return substitute(expression, {self._approach.symbol: self._approach.value})

    def _confirm(self, root: sp.Expr) -> None:
        """A root of an equation that is no polynomial may run off to infinity, and leave the limiting one with none."""
        try:
            point = next(valid_points(parameters_of(root), self._conditions))
            with working_precision(96):
                exists = ball(substitute(root, point)).is_finite()
        except (SymqError, Unresolved):
            exists = False
        if not exists:
            raise NoSeries(f"{root} does not tend to a simple root of the limiting equation")

    def _repeated(self, node: sp.Expr, expand: Callable[[sp.Expr], Puiseux]) -> Puiseux:
        counter, *bounds = node.limits[-1]
        first, last = (x if x.is_infinite else expand(x).terms.get(Fraction(0), sp.S.Zero) for x in bounds)
        if not (first.is_Integer and last.is_Integer):
            return self._by_derivatives(node)
        check_limit("order", int(last - first), f"the series of a sum of {last - first + 1} terms")
        term = node.func(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        combine = sp.Add if isinstance(node, sp.Sum) else sp.Mul
        return expand(combine(*(term.xreplace({counter: sp.Integer(k)}) for k in range(first, last + 1))))

    def _sign(self, series: Puiseux) -> int:
        if (known := series.sign()) is None:
            raise NoSeries(f"the result depends on the sign of {series.leading()[1]}; give values with subs")
        return known

    def _piecewise(self, node: sp.Piecewise, expand: Callable[[sp.Expr], Puiseux]) -> Puiseux:
        def decided(relation: sp.Rel) -> Any:
            if self._approach.symbol not in parameters_of(relation):
                return relation
            gap = expand(relation.lhs - relation.rhs)
            return relation.func(1 if gap.terms and relation.rel_op in ("==", "!=") else self._sign(gap), 0)

        cases = sp.Piecewise(*((x, when.replace(lambda y: y.is_Relational, decided)) for x, when in node.args))
        if not isinstance(cases, sp.Piecewise):
            return expand(cases)
        parts = [(expand(x), when) for x, when in cases.args]
        powers = {power for part, _ in parts for power in part.terms}
        terms = ((p, sp.Piecewise(*((part.terms.get(p, 0), when) for part, when in parts))) for p in powers)
        return self._ring.series(terms, min(part.order for part, _ in parts))

    def _kinked(self, node: sp.Expr, arguments: list[Puiseux]) -> Puiseux:
        first, constant = arguments[0], self._ring.constant
        if isinstance(node, sp.Min | sp.Max):
            wanted = 1 if isinstance(node, sp.Max) else -1
            return functools.reduce(lambda x, y: x if self._sign(x - y) == wanted else y, arguments)
        if isinstance(node, sp.floor | sp.ceiling):
            centre = first.terms.get(Fraction(0), sp.S.Zero)
            if first.valuation < 0 or not centre.is_number:
                raise NoSeries(f"{node} may jump there; give values with subs")
            nudge = self._sign(first - constant(centre)) if centre.is_integer else 0
            return constant(node.func(centre + sp.Rational(nudge, 2)))
        side = self._sign(first)
        return first * constant(side) if isinstance(node, sp.Abs) else constant(node.func(side, *node.args[1:]))

    def _by_derivatives(self, node: sp.Expr) -> Puiseux:
        """Taylor's series, for a part that is smooth at the value."""
        symbol, value = self._approach.symbol, self._approach.value
        jumps = node.atoms(sp.floor, sp.ceiling, sp.Heaviside, sp.KroneckerDelta)
        if value.is_infinite or node.has(UNKNOWN) or symbol.is_integer or symbol in parameters_of(*jumps):
            raise NoSeries(f"no series is known for {node}")
        return (self(symbol) - self._ring.constant(value)).composed(_taylor(node, symbol, value))


# Stands for an unknown in (0, 1), where only a sign is wanted.
_SHARE = 1 / (1 + sp.Dummy(positive=True))


def _taylor(function: sp.Expr, x: sp.Symbol, centre: sp.Expr) -> Iterator[sp.Expr]:
    for order in itertools.count(1):
        value = value_at(function, {x: centre})
        finite = value.xreplace(dict.fromkeys(value.atoms(sp.Sum), sp.Dummy()))
        if is_undefined(value) or finite.has(sp.oo, -sp.oo, sp.Derivative, sp.Subs):
            raise NoSeries(f"the formula is not smooth at {centre}")
        yield value
        function = derivative_between_jumps(function, x) / order
