"""The tandem's transform as a formula."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.defined import Defined, definitions_in
from symq.algebra.definitions import inline, named
from symq.algebra.field import Field, RationalFunction
from symq.algebra.jets import Jet, divide_series
from symq.algebra.parametric import derived
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import s, z
from symq.batch.tandem.factored import Factored
from symq.batch.tandem.naming import Fractions, Names, Normaliser
from symq.batch.tandem.pair import Pair
from symq.batch.tandem.passage import TandemPassage, operations
from symq.batch.tandem.second_node import SecondNode
from symq.batch.tandem.short import ShortStatement, can_be_stated
from symq.batch.tandem.steps import passage
from symq.errors import LimitError
from symq.numeric.limits import check_limit, limit, limits

Arguments = tuple[sp.Expr, sp.Expr]  # each a variable or 0

_TERMS_AN_OPERATION = 8
_FEW_PARTS = 20
_READABLE_TERMS = 40  # in one polynomial of a transform that is shown in lowest terms


class TandemFormulas:
    """One of `TandemPassage`'s transforms, the method named `kind`."""

    def __init__(self, pair: Pair, task: str, kind: str) -> None:
        self._pair, self._task, self._kind = pair, task, kind

    @property
    def is_rational(self) -> bool:
        """Roots come in only where batch arrivals at the first node meet outside arrivals at the second."""
        first, second = self._pair.arrivals
        return self._kind != "exact" or len(first.head) == 1 or not second.head

    def steps(self) -> list[Step]:
        return [*self._pair.steps(1), *passage(self._pair, self._task, self._kind)]

    @derived
    def lst(self, arguments: Arguments) -> sp.Expr:
        """In lowest terms where that is short, and otherwise by named parts."""
        if (short := self._short(arguments)) is not None:
            return _by_factors(short, arguments)
        factor, whole = self._stated(arguments)
        if not self._pair.is_conditioned(self._kind):
            return factor * whole
        return whole / Defined("p", Normaliser(whole, sp.Tuple(*dict.fromkeys(x for x in arguments if x != 0))))

    @derived
    def mass(self) -> sp.Expr:
        origin = sp.S.Zero, sp.S.Zero
        short = self._short(origin)
        return sp.Mul(*self._stated(origin)) if short is None else short.expr()

    def is_short(self, arguments: Arguments) -> bool:
        """Whether the transform is rational, and so small that a numeric query can wait for it."""
        try:
            return self.is_rational and self._short(arguments) is not None
        except LimitError:
            return False

    def inverse(self, arguments: Arguments, *, tail: bool) -> sp.Expr:
        """The density, or the `tail`. This and the moments are for a rational transform."""
        if self._short(arguments) is None:
            return Factored(self._fraction(arguments)).inverse(tail=tail)
        transform = self.lst(arguments)
        return inverse_transform((1 - transform) / s if tail else transform)

    def moment(self, arguments: Arguments, order: int) -> sp.Expr:
        short = self._short(arguments)
        if short is None:
            return Factored(self._fraction(arguments)).moment(order)
        return (_taylor(short, s, order) / _at_origin(short, arguments) * (-1) ** order * math.factorial(order)).expr()

    def cross_moment(self, arguments: Arguments) -> sp.Expr:
        whole, (first, second) = self._fraction(arguments), arguments
        return _taylor(_taylor(whole, first, 1), second, 1).expr() / _at_origin(whole, arguments).expr()

    def _check_size(self) -> None:
        size = _TERMS_AN_OPERATION * operations(self._pair, self._kind)
        check_limit("formula_terms", size, f"a formula of about {size} terms")

    @derived
    def _short(self, arguments: Arguments) -> RationalFunction | None:
        self._check_size()
        if not self.is_rational:
            return None
        try:
            with limits(formula_terms=min(_READABLE_TERMS, limit("formula_terms"))):
                return self._derived_fraction(arguments)
        except LimitError:
            return None

    @derived
    def _fraction(self, arguments: Arguments) -> RationalFunction:
        self._check_size()
        return self._derived_fraction(arguments)

    def _derived_fraction(self, arguments: Arguments) -> RationalFunction:
        pair = self._pair
        rates = (x for part in (*pair.arrivals, *pair.departures) for x in part.expressions())
        field = Field(*arguments, *pair.rho(), *rates)
        passage = TandemPassage(pair.nodes(lambda _, value: field(value)), self._task, Fractions())
        return field(0) + getattr(passage, self._kind)(*map(field, arguments))

    def _stated(self, arguments: Arguments) -> tuple[sp.Expr, sp.Expr]:
        """A constant factor, and the rest: by functions and determinants, unless named parts are few."""
        whole = self._by_parts(arguments)
        if len(definitions_in(whole)) <= _FEW_PARTS or not can_be_stated(self._pair, self._kind):
            return sp.S.One, whole
        return ShortStatement(self._pair, self._task, self._kind, arguments).of(whole)

    def _by_parts(self, arguments: Arguments) -> sp.Expr:
        names = Names()
        return getattr(TandemPassage(self._pair.nodes(names.keep), self._task, names), self._kind)(*arguments)


def _at_origin(transform: RationalFunction, arguments: Arguments) -> RationalFunction:
    for variable in {x for x in arguments if x != 0}:
        transform = transform.at(variable, 0)
    return transform


def _taylor(function: RationalFunction, variable: sp.Symbol, order: int) -> RationalFunction:
    """One Taylor coefficient at 0."""
    top, bottom = (part.coefficients(variable) for part in (function.numerator(), function.denominator()))
    return divide_series([*top, *[function.field(0)] * (order + 1)][: order + 1], bottom)[order]


def _by_factors(transform: RationalFunction, arguments: Arguments) -> sp.Expr:
    """The transform over its value at 0, with each factor scaled by itself, as in κ/(s + κ)."""
    variables, product = [x for x in arguments if x != 0], sp.S.One
    for side, power in ((transform.numerator(), 1), (transform.denominator(), -1)):
        for factor, times in side.factors():
            if held := [x for x in variables if factor.degree(x) > 0]:
                negative = factor.coefficients(held[0])[-1].expr(factored=False).could_extract_minus_sign()
                upright = -factor if negative else factor
                scaled = upright.expr(factored=False) / _at_origin(upright, arguments).expr(factored=False)
                product *= scaled ** (power * times)
    return product


def second_node_function(pair: Pair, behind: int, x: sp.Symbol) -> sp.Expr:
    """Gⱼ(x, z) = Σ τ(i, j)·xⁱ, whose coefficients are constant from the cap on."""
    first, second = (len(rates.head) for rates in pair.departures)
    size = 4 * (first + second) ** 2 * max(1, second - behind)
    check_limit("formula_terms", size, f"a formula of about {size} terms")
    names = Names()
    node = SecondNode(pair.nodes(names.keep), s, Jet.variable(z, 1), "", names)
    *lower, last = (node.value(upstream, behind).terms[0] for upstream in range(node.cap(behind) + 1))
    last = named(f"tau_{len(lower)}_{behind}", last) if lower else inline(last, z)
    return sp.Add(*(value * x**i for i, value in enumerate(lower)), last * x ** len(lower) / (1 - x))
