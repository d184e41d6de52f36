"""Exact matrices of rationals, kept in FLINT, since SymPy's take seconds at a few hundred rows."""

from __future__ import annotations

import hashlib
import itertools
import math
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat, fmpq, fmpq_mat, fmpz
from numpy.typing import NDArray

from symq.numeric.balls import from_fmpq, to_fmpq
from symq.numeric.exact import exact
from symq.numeric.matrices import Balls, Floats, Pattern
from symq.numeric.precision import working_precision
from symq.stored import Stored

_WRITTEN_OUT = 8  # rows up to which a matrix prints its entries
_ZERO = fmpq(0)
_POWERS_OF_TEN = [fmpz(10) ** k for k in range(24)]


class RationalMatrix(Stored):
    """An immutable square matrix. `sp.Matrix(m.tolist())` is exact, and `np.asarray(m)` is rounded."""

    def __init__(self, entries: NDArray[Any]) -> None:
        self.raw, self.shape = fmpq_mat(*entries.shape, entries.ravel().tolist()), entries.shape
        self.pattern: Pattern = entries.astype(bool)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        with working_precision(128):
            return np.array(Balls(arb_mat(self.raw)).floats(), dtype=dtype)

    def __getitem__(self, place: tuple[int, int]) -> sp.Rational:
        return from_fmpq(self.raw[place])

    def tolist(self) -> list[list[sp.Rational]]:
        return [[from_fmpq(entry) for entry in row] for row in self.raw.tolist()]

    def balls(self) -> Balls:
        """The matrix at the working precision."""
        order, first = self.shape[0], self.raw[0, 0]
        if np.count_nonzero(self.pattern) == np.count_nonzero(self.pattern.diagonal()) and all(
            self.raw[i, i] == first for i in range(order)
        ):
            return Balls.scalar(int(first) if first in (0, 1) else arb(first), order)
        return Balls(arb_mat(self.raw))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RationalMatrix) and self.shape == other.shape and bool(self.raw == other.raw)

    def __hash__(self) -> int:
        return hash(tuple(self._entries()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_entries, (self.shape[0], self._entries())

    def _entries(self) -> list[tuple[int, int, int, int]]:
        places = np.argwhere(self.pattern).tolist()
        return [(i, j, int(self.raw[i, j].p), int(self.raw[i, j].q)) for i, j in places]

    def is_small(self) -> bool:
        return self.shape[0] <= _WRITTEN_OUT

    def __repr__(self) -> str:
        if self.is_small():
            return str(self.tolist())
        written = " ".join(f"{i} {j} {p:x} {q:x}" for i, j, p, q in self._entries())
        return (
            f"<{self.shape[0]}×{self.shape[1]} matrix {hashlib.blake2b(written.encode(), digest_size=8).hexdigest()}>"
        )


Exact = Any  # a RationalMatrix, or an ImmutableMatrix if some entry is not rational


def _from_entries(order: int, entries: list[tuple[int, int, int, int]]) -> RationalMatrix:
    array = np.full((order, order), fmpq(0), dtype=object)
    for i, j, top, bottom in entries:
        array[i, j] = fmpq(top, bottom)
    return RationalMatrix(array)


def exact_entries(rows: list[list[Any]], name: str) -> NDArray[Any]:
    """A user's rows as an array of objects: all `fmpq` if they are rational, and otherwise all SymPy expressions."""

    def read(entry: Any, i: int, j: int) -> Any:
        kind = type(entry)
        if kind is float and entry - entry == 0:
            return _shortest_decimal(entry)
        if kind is int or kind is fmpq:
            return fmpq(entry) if kind is int else entry
        value = exact(entry, f"{name}[{i}][{j}]")
        return to_fmpq(value) if value.is_Rational else value

    flat = list(itertools.chain.from_iterable(rows))
    if set(map(type, flat)) == {float} and math.isfinite(sum(flat)):
        return np.fromiter(map(_shortest_decimal, flat), dtype=object).reshape(len(rows), -1)
    flat = [read(entry, i, j) for i, row in enumerate(rows) for j, entry in enumerate(row)]
    array = np.fromiter(flat, dtype=object).reshape(len(rows), -1)
    return array if set(map(type, flat)) == {fmpq} else as_sympy(array)


def _shortest_decimal(number: float) -> fmpq:
    if not number:
        return _ZERO
    written = repr(number)
    if "e" in written:
        return fmpq(*Decimal(written).as_integer_ratio())
    whole, _, fraction = written.partition(".")
    return fmpq(int(whole + fraction), _POWERS_OF_TEN[len(fraction)])


def is_rational(array: NDArray[Any]) -> bool:
    """Whether an array from `exact_entries` holds `fmpq`."""
    return type(array.flat[0]) is fmpq


def as_sympy(array: NDArray[Any]) -> NDArray[Any]:
    """An array of exact entries, with each as a SymPy expression."""
    converted = (from_fmpq(x) if type(x) is fmpq else sp.S(x) for x in array.flat)
    return np.fromiter(converted, dtype=object).reshape(array.shape)


def alike(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Arrays of exact entries, all of one kind, so that they can be added and multiplied."""
    return list(arrays) if all(map(is_rational, arrays)) else [as_sympy(array) for array in arrays]


def frozen(array: NDArray[Any]) -> Exact:
    """An array of exact entries as an immutable matrix."""
    if is_rational(array):
        return RationalMatrix(array)
    if all(entry.is_Rational for entry in array.flat):
        return RationalMatrix(np.vectorize(to_fmpq, otypes=[object])(array))
    return sp.ImmutableMatrix(array.tolist())


def pattern_of(matrix: Exact) -> Pattern:
    """The entries that are not zero as they stand."""
    if isinstance(matrix, RationalMatrix):
        return matrix.pattern
    return np.array([[entry != 0 for entry in row] for row in matrix.tolist()])
