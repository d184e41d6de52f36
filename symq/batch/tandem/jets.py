"""The first Taylor coefficients of a generating function at a point, over any scalars."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import add, mul
from typing import Any


class Jet:
    """A truncated power series. A result is as long as its shortest operand. Scalars stand on the right."""

    __slots__ = ("terms",)

    def __init__(self, terms: Sequence[Any]) -> None:
        self.terms = terms

    @classmethod
    def variable(cls, point: Any, length: int) -> Jet:
        """z itself, about the point."""
        return cls([point, 1, *[0] * length][:length])

    def __getitem__(self, orders: slice) -> Jet:
        return Jet(self.terms[orders])

    def __add__(self, other: Any) -> Jet:
        if isinstance(other, Jet):
            return Jet(list(map(add, self.terms, other.terms)))
        return Jet([self.terms[0] + other, *self.terms[1:]]) if self.terms else self

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet([term * other for term in self.terms])
        factor, length = other._significant(), min(len(self.terms), len(other.terms))
        return Jet([sum(map(mul, factor, self.terms[order::-1])) for order in range(length)])

    def __truediv__(self, other: Jet) -> Jet:
        if not (self.terms and other.terms):
            return Jet([])
        scale, higher = 1 / other.terms[0], other._significant()[1:]
        quotient: list[Any] = []
        for term in self.terms[: len(other.terms)]:
            quotient.append((term - sum(map(mul, higher, reversed(quotient)))) * scale)
        return Jet(quotient)

    def _significant(self) -> Sequence[Any]:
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


def combined(first: Jet, parts: Iterable[tuple[Any, Jet]]) -> Jet:
    """first + Σ weight·jet."""
    pairs = list(parts)
    if not pairs:
        return first
    weights = [weight for weight, _ in pairs]
    columns = zip(*[jet.terms for _, jet in pairs], strict=False)
    return Jet([sum(map(mul, weights, column), start) for start, column in zip(first.terms, columns, strict=False)])
