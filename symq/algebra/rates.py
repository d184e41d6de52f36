"""Rates by batch size: finitely many, plus any number of geometric parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, sign
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import inline
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.guards import guarded, unguarded
from symq.algebra.printing import text
from symq.algebra.symbols import z
from symq.errors import ModelError
from symq.numeric.exact import entries, exact, is_sequence, shown, whole
from symq.numeric.kinds import Number
from symq.numeric.limits import check_limit
from symq.stored import Stored


def geometric(rate: Number, ratio: Number) -> sp.Expr:
    """The generating function rate·(1 − α)z / (1 − αz) of geometric batches with ratio α, which occur at `rate`.

    >>> sq.BatchQueue(sq.geometric(1, "1/2"), 4).rho
    rho = 3/4
    """
    total, alpha = positive(rate, "rate"), positive(ratio, "ratio", or_zero=True)
    if sign(1 - alpha) in (0, -1):
        raise ModelError(f"ratio must be below 1, but is {shown(alpha)}")
    return total * (1 - alpha) * z / (1 - alpha * z)


@dataclass(frozen=True)
class Rates(Stored):
    """The rate of size k is head[k − 1] + Σ weight·ratio^(k − 1), over the (weight, ratio) pairs in `tails`.

    Entries are exact expressions, or after `map` any scalars with arithmetic, such as balls.
    """

    head: tuple[Any, ...]
    tails: tuple[tuple[Any, Any], ...] = ()

    @classmethod
    def read(cls, value: Any, name: str, *, finite: bool = False, may_be_empty: bool = False) -> Rates:
        """From a list, a dict {size: rate}, one number, or a generating function in z."""
        rates = _normalised(value if isinstance(value, Rates) else _parsed(value, name))
        if finite and rates.tails:
            raise ModelError(f"{name} must have a largest batch size, but its batches are geometric")
        for weight, ratio in rates.tails:
            if sign(ratio) == -1 or sign(1 - ratio) in (0, -1):
                raise ModelError(f"{name}: the ratio of geometric batches must be in [0, 1), but is {shown(ratio)}")
            if sign(weight) == -1:
                raise ModelError(f"{name}: a geometric part must have a positive rate, but has {shown(weight)}")
        for size in range(1, len(rates.head) + 1):
            positive(rates.rate(size), f"{name}: the rate of size {size}", or_zero=True)
        if not (rates.head or rates.tails or may_be_empty):
            raise ModelError(f"{name} needs a positive rate, but all its rates are zero")
        return rates

    @classmethod
    def of(cls, generating_function: sp.Expr) -> Rates:
        """From a derived generating function in z, whose signs need no check."""
        return _normalised(_from_generating_function(generating_function, "a derived generating function"))

    def map(self, convert: Callable[[Any], Any]) -> Rates:
        return Rates(tuple(map(convert, self.head)), tuple((convert(w), convert(r)) for w, r in self.tails))

    def expressions(self) -> list[Any]:
        return [*self.head, *(part for tail in self.tails for part in tail)]

    def conditions(self) -> list[Condition]:
        """What symbolic entries must keep to."""
        rates = [*(self.rate(size) for size in range(1, len(self.head) + 1)), *(x for tail in self.tails for x in tail)]
        doubtful = [rate for rate in rates if parameters_of(rate) and not rate.is_nonnegative]
        return [
            *(Condition(rate, f"the rate {text(rate)} must not be negative", or_zero=True) for rate in doubtful),
            *(Condition(1 - ratio, "the ratio of geometric batches must be below 1") for _, ratio in self.tails),
        ]

    def rate(self, size: int) -> Any:
        """The rate of batches of one size."""
        listed = self.head[size - 1] if 1 <= size <= len(self.head) else 0
        return listed + sum(weight * ratio ** (size - 1) for weight, ratio in self.tails if size >= 1)

    def beyond(self, size: int) -> Any:
        """The rate of batches larger than `size`."""
        return sum(self.head[size:]) + sum(weight * ratio**size / (1 - ratio) for weight, ratio in self.tails)

    def __call__(self, x: Any) -> Any:
        """The generating function Σ rate(k)·xᵏ."""
        listed = sum(rate * x**size for size, rate in enumerate(self.head, 1))
        return listed + sum(weight * x / (1 - ratio * x) for weight, ratio in self.tails)

    @property
    def total(self) -> Any:
        """Batches per unit time: the generating function at 1."""
        return self.beyond(0)

    @property
    def tasks(self) -> Any:
        """Tasks per unit time: its derivative at 1."""
        listed = sum(size * rate for size, rate in enumerate(self.head, 1))
        return listed + sum(weight / (1 - ratio) ** 2 for weight, ratio in self.tails)

    def tilted(self, factor: sp.Expr) -> Rates:
        """The exact rates whose generating function is this one's at factor·z."""
        head = tuple(rate * factor**size for size, rate in enumerate(self.head, 1))
        return Rates(head, tuple((weight * factor, ratio * factor) for weight, ratio in self.tails)).map(tidy)

    def __add__(self, other: Rates) -> Rates:
        """The exact rates of both streams together."""
        longer, shorter = sorted((self.head, other.head), key=len, reverse=True)
        head = tuple(rate + (shorter[i] if i < len(shorter) else 0) for i, rate in enumerate(longer))
        return _normalised(Rates(head, self.tails + other.tails))

    def written(self) -> Any:
        """As a user would give them: a list, a dict where most sizes are missing, or a generating function."""
        if self.tails:
            return self(z)
        present = {size: rate for size, rate in enumerate(self.head, 1) if rate != 0}
        return present if 2 * len(present) < len(self.head) else list(self.head)

    def __repr__(self) -> str:
        return text(self.written())


def _parsed(value: Any, name: str) -> Rates:
    if isinstance(value, Mapping):
        by_size: dict[int, Any] = {}
        for key, rate in value.items():
            size = whole(key, f"{name}: a batch size", minimum=1)
            if size in by_size:
                raise ModelError(f"{name} gives the batch size {size} twice")
            if (number := exact(rate, f"{name}[{size}]")) != 0:
                _check_size(size, name)
            by_size[size] = number
        largest = max((size for size in by_size if by_size[size] != 0), default=0)
        return Rates(tuple(by_size.get(size, sp.S.Zero) for size in range(1, largest + 1)))
    if is_sequence(value):
        _check_size(len(value), name)
        return Rates(tuple(exact(rate, f"{name}[{i}]") for i, rate in enumerate(entries(value, name))))
    single, conditions = unguarded(exact(value, name))
    if conditions and z in parameters_of(single):  # each rate of a generating function keeps them
        return _parsed(single, name).map(lambda rate: guarded(Formula(rate, conditions=conditions)))
    single = inline(exact(value, name), z)
    # A z of the user's own, with other assumptions, is still the variable.
    single = single.xreplace({symbol: z for symbol in single.free_symbols if symbol.name == "z"})
    return _from_generating_function(single, name) if single.has(z) else Rates((single,))


def _check_size(size: int, name: str) -> None:
    check_limit("batch_size", size, f"{name}: a batch size of {size}")


def _from_generating_function(function: sp.Expr, name: str) -> Rates:
    for power in function.atoms(sp.Pow):
        if power.exp.is_Integer and power.base.has(z):
            _check_size(abs(int(power.exp)), name)
    field = Field(function, z)
    unsupported = f"{name}: a generating function must be a polynomial in z plus geometric parts c*z/(1 - a*z)"
    if not field.is_rational_in(z):
        raise ModelError(unsupported)
    rest, x, tails = field(function), field(z), []
    for factor, times in rest.denominator().factors():
        if factor.degree(z) > 0:
            constant, slope, *higher = factor.coefficients(z)
            if higher or times > 1 or constant.is_zero():
                raise ModelError(unsupported)
            ratio = -slope / constant
            weight = (rest * (1 - ratio * x) / x).at(z, 1 / ratio)
            tails.append((weight.expr(), ratio.expr()))
            rest -= weight * x / (1 - ratio * x)
    _check_size(rest.degree(z), name)
    coefficients = rest.coefficients(z)
    if coefficients and not coefficients[0].is_zero():
        raise ModelError(f"{name}: a generating function must vanish at z = 0, since no batch is empty")
    return Rates(tuple(coefficient.expr() for coefficient in coefficients[1:]), tuple(tails))


def _normalised(rates: Rates) -> Rates:
    """One form for equal rates: no trailing zeros, and one geometric part a ratio."""
    head = list(rates.head)
    weights: dict[sp.Expr, sp.Expr] = {}
    for weight, ratio in rates.tails:
        weights[ratio] = weights.get(ratio, sp.S.Zero) + weight
    if sp.S.Zero in weights:
        head[:1] = [sum(head[:1]) + weights.pop(sp.S.Zero)]
    while head and head[-1] == 0:
        head.pop()
    ratios = sorted((ratio for ratio in weights if weights[ratio] != 0), key=sp.default_sort_key)
    return Rates(tuple(head), tuple((weights[ratio], ratio) for ratio in ratios))
