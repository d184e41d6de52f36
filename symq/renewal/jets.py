"""Truncated Taylor series and principal parts, whose coefficients are balls or SymPy expressions alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from flint import acb, acb_poly, acb_series

from symq.algebra.evaluate import series_coefficients
from symq.algebra.series import divide_series
from symq.numeric.precision import series_length
from symq.numeric.roots import merge_clusters

Poles = Sequence[tuple[Any, int]]  # (place, order)
Parts = list[tuple[Any, list[Any]]]  # Σ residues[k] / (w − pole)^(k+1), as (pole, residues)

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
    def of_polynomial(cls, polynomial: acb_poly, point: acb, terms: int) -> Jet:
        if terms <= 2:
            return cls([polynomial(point), *([polynomial.derivative()(point)] if terms == 2 else [])])
        return cls([*polynomial(acb_poly([point, 1])).coeffs(), *[acb(0)] * terms][:terms])

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.terms)

    def __getitem__(self, k: int) -> Any:
        return self.terms[k]

    def __add__(self, other: Any) -> Jet:
        if isinstance(other, Jet):
            return Jet(a + b for a, b in zip(self.terms, other.terms, strict=False))
        return Jet([self.terms[0] + other, *self.terms[1:]])

    def __neg__(self) -> Jet:
        return Jet(-a for a in self.terms)

    def __sub__(self, other: Any) -> Jet:
        return self + -other

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(a * other for a in self.terms)
        a, b, length = self.terms, other.terms, min(len(self), len(other))
        if length > _SHORT and isinstance(a[0], acb):
            with series_length(length):
                return Jet(series_coefficients(acb_series(a[:length]) * acb_series(b[:length]), length))
        return Jet(sum((a[j] * b[k - j] for j in range(1, k + 1)), start=a[0] * b[k]) for k in range(length))

    def __truediv__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(a / other for a in self.terms)
        length = min(len(self), len(other))
        if length > _SHORT and isinstance(other[0], acb) and other[0].is_finite() and not other[0].contains(0):
            with series_length(length):
                return self * Jet(series_coefficients(1 / acb_series(other.terms[:length]), length))
        return Jet(divide_series(self.terms[:length], other.terms))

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


Function = Callable[[Any, int], Jet]  # its Jet at a point, to so many terms


def mirror(function: Function) -> Function:
    """w ↦ function(−w)."""
    return lambda point, terms: function(-point, terms).mirrored()


def product_over(poles: Poles, point: Any, terms: int, sign: int = 1) -> Jet:
    """∏(w − pole)^(sign·order)."""
    total = Jet.line(point**0, terms, 0)
    for pole, order in poles:
        gap, power = point - pole, sign * order
        if sign > 0:
            zero = 0 * gap**0
            factor = [math.comb(power, k) * gap ** (power - k) if k <= power else zero for k in range(terms)]
        else:
            factor = [1 / gap**order]
            for k in range(1, terms):
                factor.append(factor[-1] * (power - k + 1) / (k * gap))
        total *= Jet(factor)
    return total


def coincide(first: Any, second: Any) -> bool:
    return bool(first.overlaps(second) if isinstance(first, acb) else first == second)


def merged(poles: Poles) -> list[tuple[Any, int]]:
    """Poles that coincide become one of a higher order."""
    poles = [(pole, order) for pole, order in poles if order]
    if poles and isinstance(poles[0][0], acb):
        return merge_clusters(poles)
    return [(place, sum(k for x, k in poles if x == place)) for place in dict.fromkeys(x for x, _ in poles)]


def laurent(numerator: Function, poles: Poles, point: Any, terms: int) -> tuple[int, Jet]:
    """numerator / ∏(w − pole)^order at a point: the order of its pole there, and the series without that factor."""
    others = [(pole, order) for pole, order in poles if not coincide(pole, point)]
    order = sum(k for _, k in poles) - sum(k for _, k in others)
    return order, numerator(point, terms) * product_over(others, point, terms, -1)


def principal_parts(numerator: Function, poles: Poles) -> Parts:
    """Those of numerator / ∏(w − pole)^order."""
    poles = merged(poles)
    return [(pole, laurent(numerator, poles, pole, order)[1].terms[::-1]) for pole, order in poles]


def residue_sum(numerator: Function, poles: Poles) -> Any:
    return sum(residues[0] for _, residues in principal_parts(numerator, poles))


def expanded(parts: Parts, point: Any, terms: int) -> Jet:
    """The sum of principal parts, at a point that is none of their poles."""
    total = [0 * point**0] * terms
    for pole, residues in parts:
        inverse = 1 / (point - pole)
        power = inverse**0
        for order, residue in enumerate(residues, 1):
            power *= inverse
            term = residue * power
            for k in range(terms):
                total[k] += term
                term = term * inverse * -(order + k) / (k + 1)
    return Jet(total)
