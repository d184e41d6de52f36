"""Truncated Taylor series over any scalars: balls, FLINT's series, rational functions or SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import add, mul
from typing import Any

from flint import acb, acb_poly, acb_series, arb, arb_poly, arb_series

from symq.algebra.evaluate import series_coefficients
from symq.numeric.precision import series_length

Linear = tuple[Any, Any]  # a constant and a slope

_SHORT = 6  # terms up to which plain loops beat FLINT's conversions


class Jet:
    """The first Taylor coefficients of a function at a point. Arithmetic keeps as many as both sides have."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[Any]) -> None:
        self.terms = list(terms)

    @classmethod
    def line(cls, value: Any, terms: int, slope: int = 1) -> Jet:
        """value + slope·ε."""
        zero = acb(0) if isinstance(value, acb) else 0 * value
        return cls([value, zero + slope, *[zero] * (terms - 2)][:terms])

    @classmethod
    def variable(cls, point: Any, terms: int) -> Jet:
        """`line`, with the integers 1 and 0 after the point. Products and quotients skip such zeros."""
        return cls([point, 1, *[0] * terms][:terms])

    @classmethod
    def of_polynomial(cls, polynomial: acb_poly, point: acb, terms: int) -> Jet:
        if terms <= 2:
            return cls([polynomial(point), *([polynomial.derivative()(point)] if terms == 2 else [])])
        shifted = polynomial if point.is_zero() else polynomial(acb_poly([point, 1]))
        return cls([*shifted.truncate(terms).coeffs(), *[acb(0)] * terms][:terms])

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.terms)

    def __getitem__(self, k: int | slice) -> Any:
        return Jet(self.terms[k]) if isinstance(k, slice) else self.terms[k]

    def __add__(self, other: Any) -> Jet:
        if isinstance(other, Jet):
            return Jet(map(add, self.terms, other.terms))
        return Jet([self.terms[0] + other, *self.terms[1:]]) if self.terms else self

    def __neg__(self) -> Jet:
        return Jet(-a for a in self.terms)

    def __sub__(self, other: Any) -> Jet:
        return self + -other

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __mul__(self, other: Any) -> Jet:
        terms = self.terms
        if not isinstance(other, Jet):
            return Jet([term * other for term in terms])
        factor, length = other.terms, min(len(terms), len(other.terms))
        if length in (1, 2):  # a value, or a value and a slope: by far the commonest
            first = terms[0] * factor[0]
            return Jet([first] if length == 1 else [first, terms[1] * factor[0] + terms[0] * factor[1]])
        factor = other._significant()
        if length > _SHORT and _suit_flint(terms, factor):
            with series_length(length):
                return Jet(series_coefficients(acb_series(terms[:length]) * acb_series(factor[:length]), length))
        return Jet([sum(map(mul, factor, terms[order::-1])) for order in range(length)])

    def __truediv__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet([term / other for term in self.terms])
        divisor, length = other._significant(), min(len(self.terms), len(other.terms))
        if length > _SHORT and _suit_flint(self.terms, divisor) and abs(acb(divisor[0])) > 0:
            with series_length(length):
                return self * Jet(series_coefficients(1 / acb_series(divisor[:length]), length))
        return Jet(divide_series(self.terms[:length], divisor or other.terms))

    def _significant(self) -> list[Any]:
        """Without the plain zeros that end the jet of a polynomial."""
        length = len(self.terms)
        while length and type(self.terms[length - 1]) is int and not self.terms[length - 1]:
            length -= 1
        return self.terms[:length]

    def polynomial(self, coefficients: Sequence[Any]) -> Jet:
        """The polynomial with these coefficients, from the constant up, of a `variable`."""
        point, rest = self.terms[0], list(coefficients)
        terms: list[Any] = []
        while rest and len(terms) < len(self.terms):  # each division by z − point leaves the next coefficient
            for power in reversed(range(len(rest) - 1)):
                rest[power] = rest[power] + rest[power + 1] * point
            terms.append(rest.pop(0))
        return Jet(terms + [0] * (len(self.terms) - len(terms)))

    def scaled(self, ratios: Sequence[tuple[Linear, Linear]]) -> Jet:
        """Times some ratios of linear functions. Each takes one pass over the terms, or FLINT multiplies them out."""
        terms = self.terms
        if len(ratios) > _SHORT and len(terms) > _SHORT and isinstance(terms[0], arb):
            top, bottom = (
                math.prod(map(arb_poly, map(list, side)), start=arb_poly([1])) for side in zip(*ratios, strict=True)
            )
            if abs(bottom[0]) > 0:
                with series_length(len(terms)):
                    series = arb_series(terms) * arb_series(top.coeffs()) / arb_series(bottom.coeffs())
                    return Jet([*series.coeffs(), *[arb(0)] * len(terms)][: len(terms)])
        for top, bottom in ratios:
            before, terms = terms, []
            for k, coefficient in enumerate(before):
                carried = before[k - 1] * top[1] - terms[-1] * bottom[1] if k else 0
                terms.append((coefficient * top[0] + carried) / bottom[0])
        return Jet(terms)

    def __rtruediv__(self, other: Any) -> Jet:
        return Jet.line(self[0] ** 0 * other, len(self), 0) / self

    def __pow__(self, power: int) -> Jet:
        if power < 2:
            return self if power else Jet.line(self[0] ** 0, len(self), 0)
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    __radd__ = __add__
    __rmul__ = __mul__

    def exp(self) -> Jet:
        with series_length(len(self)):
            return Jet(series_coefficients(acb_series(self.terms).exp(), len(self)))

    def mirrored(self) -> Jet:
        """The series of f(−w) at −point."""
        return Jet(-a if k % 2 else a for k, a in enumerate(self.terms))

    def derivative(self) -> Jet:
        """It has one term fewer."""
        return Jet(k * a for k, a in enumerate(self.terms) if k)


def _suit_flint(terms: Sequence[Any], others: Sequence[Any]) -> bool:
    return len(others) > _SHORT and {*map(type, terms), *map(type, others)} - {int} == {acb}


def divide_series(top: Sequence[Any], bottom: Sequence[Any]) -> list[Any]:
    """The coefficients of a quotient, as many as `top` has. `bottom` may be shorter."""
    if not top:
        return []
    scale, higher = 1 / bottom[0], bottom[1:]
    quotient: list[Any] = []
    for term in top:
        quotient.append((term - sum(map(mul, higher, reversed(quotient)))) * scale)
    return quotient


def combined(first: Jet, parts: Iterable[tuple[Any, Jet]]) -> Jet:
    """first + Σ weight·jet."""
    pairs = list(parts)
    if not pairs:
        return first
    weights = [weight for weight, _ in pairs]
    columns = zip(*[jet.terms for _, jet in pairs], strict=False)
    return Jet([sum(map(mul, weights, column), start) for start, column in zip(first.terms, columns, strict=False)])


Function = Callable[[Any, int], Jet]  # its Jet at a point, to so many terms


def mirror(function: Function) -> Function:
    """w ↦ function(−w)."""
    return lambda point, terms: function(-point, terms).mirrored()
