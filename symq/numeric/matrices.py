"""One matrix interface over float64 and FLINT.

A float64 matrix is a NumPy array, and `Balls` gives FLINT's matrices the same operators. An algorithm that uses only
`@`, `+`, `-`, scalars and the functions here runs on both.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx
from numpy.typing import NDArray

from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.graphs import closed_classes
from symq.numeric.precision import Unresolved, settle_each

Floats = NDArray[np.float64]
Pattern = NDArray[np.bool_]  # the entries that are not exactly zero
Matrix = Any  # Floats or Balls


class Balls:
    """A matrix of real or complex balls. `multiple` is c if it is known to be c·I, which makes products cheap."""

    __slots__ = ("_floats", "multiple", "raw")

    def __init__(self, raw: arb_mat | acb_mat, multiple: Any = None) -> None:
        self.raw, self.multiple = raw, multiple
        self._floats: Floats | None = None

    @classmethod
    def of(cls, array: NDArray[Any]) -> Balls:
        """The exact binary values of a float array, or the entries of an array of real balls."""
        balls = cls(arb_mat(*array.shape, array.ravel().tolist()))
        balls._floats = array if array.dtype == float else None
        return balls

    @classmethod
    def scalar(cls, value: Any, order: int) -> Balls:
        """value·I."""
        return cls(arb_mat(order, order, 1) * value, value)

    @property
    def shape(self) -> tuple[int, int]:
        return self.raw.nrows(), self.raw.ncols()

    @property
    def T(self) -> Balls:
        return Balls(self.raw.transpose(), self.multiple)

    def is_zero(self) -> bool:
        """Whether it is known to be 0·I."""
        return self.multiple is not None and bool(self.multiple == 0)

    def __add__(self, other: Balls) -> Balls:
        if self.is_zero() or other.is_zero():
            return other if self.is_zero() else self
        known = self.multiple is not None and other.multiple is not None
        return Balls(self.raw + other.raw, self.multiple + other.multiple if known else None)

    def __neg__(self) -> Balls:
        return Balls(-self.raw, None if self.multiple is None else -self.multiple)

    def __sub__(self, other: Balls) -> Balls:
        return Balls(self.raw - other.raw) if other.multiple is None else self + -other

    def __mul__(self, factor: Any) -> Balls:
        if factor == 1:
            return self
        if factor == 0 and self.raw.nrows() == self.raw.ncols():
            return Balls(arb_mat(*self.shape), 0)
        return Balls(self.raw * factor, None if self.multiple is None else self.multiple * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Balls:
        return self * (arb(1) / divisor)

    def __matmul__(self, other: Balls) -> Balls:
        if self.multiple is not None:
            return other * self.multiple
        return Balls(self.raw * other.raw) if other.multiple is None else self * other.multiple

    def __getitem__(self, part: Any) -> Balls:
        return Balls.of(self.array()[part])

    def array(self) -> NDArray[Any]:
        """The entries, as an array of objects."""
        return np.fromiter(self.raw.entries(), dtype=object).reshape(self.shape)

    def item(self) -> Any:
        """The only entry."""
        return self.raw[0, 0]

    def floats(self) -> Floats:
        """The midpoints, rounded."""
        if self._floats is None and self.multiple is not None:
            self._floats = np.diag(np.full(self.shape[0], float(self.multiple)))
        if self._floats is None:
            self._floats = np.fromiter(map(float, self.raw.entries()), dtype=float).reshape(self.shape)
        return self._floats

    def radii(self) -> Floats:
        return np.fromiter(map(float, map(arb.rad, self.raw.entries())), dtype=float).reshape(self.shape)

    def pattern(self) -> Pattern:
        if self._floats is not None and self._floats.all():
            return self._floats.astype(bool)
        return ~np.fromiter(map(arb.is_zero, self.raw.entries()), dtype=bool).reshape(self.shape)

    def within(self, pattern: Pattern) -> Balls:
        """The matrix with exact zeros outside the pattern."""
        return self if pattern.all() else Balls.of(np.where(pattern, self.array(), 0))

    def widened(self, errors: Floats, scale: Any = 1) -> Balls:
        """The matrix with scale·errors added to its radii."""
        radius = arb(0, arb(scale).abs_upper())
        return Balls(self.raw + Balls.of(errors).raw * (radius if self.is_real() else acb(radius, radius)))

    def is_real(self) -> bool:
        return isinstance(self.raw, arb_mat)


def identity(like: Matrix) -> Matrix:
    """The identity matrix of the same kind, with as many rows."""
    return Balls.scalar(1, like.shape[0]) if isinstance(like, Balls) else np.eye(len(like))


def ones(like: Matrix) -> Matrix:
    """A column of ones, with an entry for each of the matrix's columns."""
    column = np.ones((like.shape[1], 1))
    return Balls.of(column) if isinstance(like, Balls) else column


def total(matrix: Balls) -> Any:
    """The sum of the entries."""
    return sum(matrix.raw.entries())


def inverse(matrix: Matrix) -> Matrix:
    """An approximate inverse, with no error bound."""
    if not isinstance(matrix, Balls):
        return np.linalg.inv(matrix)
    try:
        return Balls(matrix.raw.mid().solve(identity(matrix).raw, algorithm="approx"))
    except ZeroDivisionError as failure:
        raise Unresolved("a matrix is singular at the working precision") from failure


def rounded(matrix: Matrix) -> Matrix:
    """The matrix without radii, which an iteration would only inflate."""
    return Balls(matrix.raw.mid()) if isinstance(matrix, Balls) else matrix


def size(matrix: Matrix) -> Any:
    """The largest absolute value of an entry: a float, or an exact ball."""
    if not isinstance(matrix, Balls):
        return float(abs(matrix).max())
    entries, kind = matrix.raw.entries(), arb if matrix.is_real() else acb
    if not all(map(kind.is_finite, entries)):
        raise Unresolved("a matrix has no finite bound")
    return max(map(kind.abs_upper, entries))


def bits(matrix: Matrix) -> int:
    """The precision of arithmetic on the matrix."""
    return int(ctx.prec) if isinstance(matrix, Balls) else 53


def epsilon(matrix: Matrix, share: float = 1.0) -> Any:
    """The rounding unit of arithmetic on the matrix, to the power `share`."""
    exponent = -int(share * bits(matrix))
    return power_of_two(exponent) if isinstance(matrix, Balls) else 2.0**exponent


def block(rows: Sequence[Sequence[Matrix]]) -> Matrix:
    """One matrix from its blocks."""
    if isinstance(rows[0][0], Balls):
        return Balls.of(block([[part.array() for part in row] for row in rows]))
    return np.concatenate([np.concatenate(row, axis=1) for row in rows])


def kron(left: Balls, right: Balls) -> Balls:
    """The Kronecker product of two real matrices."""
    known = left.multiple is not None and right.multiple is not None
    return Balls(
        arb_mat(np.kron(left.array(), right.array()).tolist()), left.multiple * right.multiple if known else None
    )


def in_float_range(matrix: Balls) -> tuple[Balls, Any]:
    """The matrix over a power of two that lets floats hold its largest entry, and that power."""
    if 1e-100 < size(matrix.floats()) < 1e100 or (largest := size(matrix)) == 0:
        return matrix, 1
    scale = power_of_two(int(magnitude(largest)))
    return matrix / scale, scale


def settle_arrays(compute: Callable[[], Sequence[NDArray[Any]]], dps: Any, what: str) -> list[NDArray[Any]]:
    """The user's values of some arrays of balls, each entry to its own relative accuracy."""
    shapes: list[tuple[int, ...]] = []
    values: list[Any] = []

    def widest() -> arb:
        arrays = compute()
        shapes[:], values[:] = [array.shape for array in arrays], [arb(x) for array in arrays for x in array.flat]
        return min(values, key=arb.rel_accuracy_bits)

    settle_each(lambda _: [widest()], [None], dps or 17, what)
    settled = settle_each(lambda some: [values[i] for i in some], range(len(values)), dps, what)
    parts = np.split(np.array(settled, dtype=float if dps is None else object), np.cumsum([np.prod(x) for x in shapes]))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]


def linked(*patterns: Pattern) -> Pattern:
    """The pattern of a product of matrices that have no negative entry."""
    product = patterns[0]
    for pattern in patterns[1:]:
        product = product.astype(np.float32) @ pattern.astype(np.float32) > 0
    return product


def reachable(pattern: Pattern) -> Pattern:
    """The pattern of I + P + P² + …, for the algebra of patterns. To search a graph, see `graphs`."""
    paths = pattern.copy()
    paths.flat[:: len(paths) + 1] = True
    return least_pattern(lambda known: linked(known, known), paths)


def least_pattern(grow: Callable[[Pattern], Pattern], start: Pattern) -> Pattern:
    """The least pattern that holds `start`, and all that `grow` makes of it."""
    while not start.all() and ((larger := start | grow(start)) != start).any():
        start = larger
    return start


def closed_phases(pattern: Pattern) -> list[NDArray[np.intp]]:
    """The closed communicating classes of a chain with these moves."""
    if reachable(pattern).all():  # the usual case, which spares a small queue the import of SciPy
        return [np.arange(len(pattern))]
    return list(map(np.array, closed_classes([np.flatnonzero(row).tolist() for row in pattern])))
