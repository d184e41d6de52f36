"""Deciding signs and identities, with the side definitions honoured."""

from __future__ import annotations

import sympy as sp

from symq.algebra.defined import definitions_in, parameters_of
from symq.algebra.definitions import Implicit, Root, inline, numeric_sign
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.symbols import UNKNOWN
from symq.errors import LimitError, ModelError
from symq.numeric.exact import exact, shown


def is_zero(expression: sp.Expr) -> bool:
    """True if the expression is proved to vanish identically. False means only that no proof was found."""
    if expression.is_Number:
        return bool(expression == 0)
    try:
        remainder = _modulo_roots(expression)
    except (LimitError, ZeroDivisionError):
        return False
    if remainder.is_zero() or all(generator.is_Symbol for generator in remainder.field.generators):
        return remainder.is_zero()
    # The field takes √2 or exp(2t) as unrelated to 2 or exp(t); SymPy knows better.
    return bool(sp.expand(remainder.numerator().expr(factored=False)) == 0)


def shortest(expression: sp.Expr) -> sp.Expr:
    """The shortest of the expression, its factored form, and its form reduced by the equations of its roots."""
    return min(expression, tidy(expression), _modulo_roots(expression).expr(), key=sp.count_ops)


def _modulo_roots(expression: sp.Expr) -> RationalFunction:
    expression = inline(expression)
    relations = [
        (symbol, inline(symbol.definition.equation(symbol).lhs))
        for symbol in definitions_in(expression)
        if isinstance(symbol.definition, Root)
    ]
    field = Field(expression, *(zero for _, zero in relations))
    value = field(expression)
    for symbol, zero in relations:
        if Field(zero).is_rational_in(symbol):
            value = value.numerator().remainder(field(zero).numerator(), symbol) / value.denominator()
    return value


def depends_on_roots(expression: sp.Expr) -> bool:
    """Whether any side definition is a family of roots."""
    kinds = [symbol.definition for symbol in definitions_in(expression)]
    return any(isinstance(kind, Implicit) and not isinstance(kind, Root) for kind in kinds)


def sign(expression: sp.Expr) -> int | None:
    """The sign of a real expression, or None where it depends on the values of its parameters."""
    if not parameters_of(expression):
        return numeric_sign(expression)
    if expression.is_positive or expression.is_negative:
        return 1 if expression.is_positive else -1
    return 0 if expression.is_Add and not expression.has(UNKNOWN) and is_zero(expression) else None


def positive(value: object, name: str, *, or_zero: bool = False) -> sp.Expr:
    """A user's exact value, refused if it is known to be negative, or zero unless `or_zero`."""
    number = exact(value, name)
    known = sign(number)
    if known == -1 or (known == 0 and not or_zero):
        raise ModelError(f"{name} must {'not be negative' if or_zero else 'be positive'}, but is {shown(number)}")
    return number


def probability(value: object, name: str) -> sp.Expr:
    """A user's exact value, refused if it is known to lie outside [0, 1]."""
    number = exact(value, name)
    if -1 in (sign(number), sign(1 - number)):
        raise ModelError(f"{name} must lie between 0 and 1, but is {shown(number)}")
    return number


def compare(first: sp.Expr, second: sp.Expr) -> int:
    """The sign of first − second, for exact values that may be infinite."""
    if first.is_Rational and second.is_Rational:
        difference = first.p * second.q - second.p * first.q
        return (difference > 0) - (difference < 0)
    if first is second:
        return 0
    if first is sp.oo or second is sp.S.NegativeInfinity:
        return 1
    if second is sp.oo or first is sp.S.NegativeInfinity:
        return -1
    return numeric_sign(first - second)
