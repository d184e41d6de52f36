"""Rows that should sum to 0 or 1, and miss by floating-point rounding alone.

A miss counts as rounding when the row holds a float, or a decimal of 15 to 17 digits (a float written out), and the
miss is at most 4·n·ε times the largest entry, for n entries and machine epsilon ε. Probabilities are then rescaled,
and a generator's diagonal is adjusted. A row of exact numbers is never changed.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy as sp

from symq.errors import ModelError
from symq.numeric.exact import entries, exact_vector, shown


def is_rounding(miss: sp.Expr, given: Sequence[Any], values: Sequence[sp.Expr]) -> bool:
    """Whether rounding explains the `miss` of a row, `given` as the user wrote it and read as `values`."""
    if not all(value.is_Rational for value in values):
        return False
    epsilon = max(_epsilon(entry, value) for entry, value in zip(given, values, strict=True))
    return bool(abs(miss) <= sp.Rational(allowance(len(values), epsilon)) * max(abs(value) for value in values))


def allowance(entries: int, epsilon: float = sys.float_info.epsilon) -> float:
    """The most that rounding can make a row miss by, relative to its largest entry."""
    return 4 * entries * epsilon


def probability_row(row: Any, name: str, *, deficient: bool = False) -> tuple[sp.Expr, ...]:
    """Exact probabilities that sum to 1, or with `deficient` to at most 1."""
    given = entries(row, name)
    values = exact_vector(given, name)
    for i, value in enumerate(values):
        if value.is_negative:
            raise ModelError(f"{name}[{i}] must not be negative, but is {shown(value)}")
    total = sp.Add(*values)
    miss = total - 1 if total.is_Rational else sp.cancel(total - 1)
    if miss != 0 and values and is_rounding(miss, given, values):
        return tuple(value / total for value in values)
    if miss.is_positive or (miss.is_negative and not deficient):
        raise ModelError(f"{name} must sum to {'at most ' if deficient else ''}1, but sums to {shown(total)}")
    return values


def generator_row(row: Sequence[Any], diagonal: int, name: str, *, deficient: bool = False) -> tuple[sp.Expr, ...]:
    """An exact row of a generator, which sums to 0, or with `deficient` to at most 0. `name` names the row."""
    values = list(exact_vector(row, name))
    for j, value in enumerate(values):
        if j != diagonal and value.is_negative:
            raise ModelError(f"{name}[{j}] is a rate and must not be negative, but is {shown(value)}")
    miss = sp.Add(*values)
    miss = miss if miss.is_Rational else sp.cancel(miss)
    if miss != 0 and is_rounding(miss, row, values):
        values[diagonal] -= miss
    elif miss.is_positive or (miss.is_negative and not deficient):
        raise ModelError(f"{name} must sum to {'at most ' if deficient else ''}0, but sums to {shown(miss)}")
    return tuple(values)


def _epsilon(given: Any, value: sp.Rational) -> float:
    """The relative rounding error that an entry may carry."""
    if isinstance(given, float | sp.Float) or hasattr(given, "_mpf_"):
        return sys.float_info.epsilon
    if getattr(getattr(given, "dtype", None), "kind", "") == "f":
        return float(sys.modules["numpy"].finfo(given.dtype).eps)
    if isinstance(given, int | Fraction | sp.Basic) or max(abs(value.p), value.q) > 10**300:
        return 0.0
    written = repr(value.p / value.q)
    digits = written.partition("e")[0].replace(".", "").strip("-0")
    return sys.float_info.epsilon if len(digits) >= 15 and Fraction(written) == Fraction(value.p, value.q) else 0.0
