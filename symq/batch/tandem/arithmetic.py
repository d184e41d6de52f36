"""What the derivation needs of its scalars. Balls, power series, rational functions and named parts each supply it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.jets import Jet
from symq.algebra.rates import Rates
from symq.numeric.precision import Unresolved


class Arithmetic:
    """The defaults are those of scalars that need no names."""

    def keep(self, name: str, value: Any) -> Any:
        """A value that is used again, which a formula may name."""
        return value

    def keep_jet(self, name: str, jet: Jet) -> Jet:
        return jet

    def roots(self, name: str, coefficients: Sequence[Any], count: int) -> list[Any]:
        """The `count` smallest roots of a polynomial, or one symbol that stands for each of them in turn."""
        raise NotImplementedError

    def at_each_root(self, values: list[Any], count: int) -> list[Any]:
        """From one value for each point that `roots` gave, one for each root."""
        return values

    def size(self, value: Any) -> float:
        """How good a pivot the value is; −∞ if it may be zero."""
        raise NotImplementedError

    def inverse(self, name: str, matrix: Sequence[Sequence[Any]]) -> list[list[Any]]:
        """By Gauss–Jordan elimination."""
        order = len(matrix)
        rows = [[*row, *(int(i == j) for j in range(order))] for i, row in enumerate(matrix)]
        for column in range(order):
            best = max(range(column, order), key=lambda i: self.size(rows[i][0]))
            if self.size(rows[best][0]) == -float("inf"):
                raise Unresolved("the equations at the boundary are singular")
            rows[column], rows[best] = rows[best], rows[column]
            scale = 1 / self.keep(f"{name}_{column}", rows[column][0])
            pivot = [entry * scale for entry in rows[column][1:]]
            rows = [
                pivot if i == column else [x - row[0] * y for x, y in zip(row[1:], pivot, strict=True)]
                for i, row in enumerate(rows)
            ]
        return [[self.keep(f"{name}_{i}_{j}", x) for j, x in enumerate(row)] for i, row in enumerate(rows)]


@dataclass(frozen=True)
class Stream:
    """The rates of the sizes that occur."""

    rates: dict[int, Any]
    total: Any

    @classmethod
    def of(cls, exact: Rates, name: str, convert: Callable[[str, sp.Expr], Any]) -> Stream:
        rates = {size: convert(f"{name}_{size}", rate) for size, rate in enumerate(exact.head, 1) if rate != 0}
        return cls(rates, sum(rates.values()))

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        return iter(self.rates.items())

    @property
    def largest(self) -> int:
        return max(self.rates, default=0)

    def between(self, low: int, high: int | None = None) -> Any:
        """The rate of the sizes above `low`, up to and with `high`."""
        return sum(rate for size, rate in self if low < size <= (high or size))

    def listed(self) -> list[Any]:
        """The rates of the sizes 0, 1, …."""
        return [self.rates.get(size, 0) for size in range(self.largest + 1)]


@dataclass(frozen=True)
class TandemNode:
    """One node in some scalars. `arrivals` are those from outside, and `decay` is κ = D(1) − D(ρ)."""

    arrivals: Stream
    special: Stream
    departures: Stream
    rho: Any
    decay: Any
