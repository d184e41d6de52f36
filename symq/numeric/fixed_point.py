"""Large sparse matrices on vectors of any precision, at the speed of machine integers.

A number is a few limbs, each short enough that SciPy sums their products exactly. A float beside it bounds its error,
so the results are balls. This suits the matrices of Markov chains, whose entries and vectors are at most about 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike, NDArray

from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import Unresolved

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]

_LARGEST = 2  # no entry of a vector is larger, apart from its scale
_LIGHT = 1024  # all matrices with rows up to this weight use the same limbs, and so can share vectors
_ROUND_UP = 1 + 2.0**-30  # covers the rounding in a float sum of error bounds
_FLOAT_RANGE = 900  # bits


class Entries:
    """A square matrix under construction. Entries at the same place add up."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.values: list[arb] = []
        self._parts: list[list[Any]] = []

    def add(self, rows: ArrayLike, columns: ArrayLike, values: arb | Sequence[arb]) -> None:
        """Places and values, which broadcast against one another. The values lie along the last axis."""
        listed = [values] if isinstance(values, arb) else values
        kinds = np.arange(len(self.values), len(self.values) + len(listed))
        self.values += listed
        self._parts.append([part.ravel() for part in np.broadcast_arrays(rows, columns, kinds)])

    def gather(self, columns: ArrayLike, weights: arb | Sequence[arb]) -> slice:
        """Add rows whose total is a weighted sum of the columns. One long row would shorten every limb."""
        first, count = self.size, np.size(columns)
        self.size += -(-count // 16)
        if count:
            self.add(first + np.arange(count) // 16, columns, weights)
        return slice(first, self.size)

    def arrays(self) -> list[NDArray[np.int32]]:
        """The rows, the columns, and the positions in `values`, in the order of the rows."""
        rows, columns, kinds = (np.concatenate(side).astype(np.int32) for side in zip(*self._parts, strict=True))
        order = np.argsort(rows, kind="stable")
        return [rows[order], columns[order], kinds[order]]


@dataclass(frozen=True)
class FixedVector:
    """Entry i is 2^exponent·Σₖ limbs[k, i]·2^(−width·(k + 1)), within errors[i] units of its last limb.

    Only the first limb may be negative.
    """

    limbs: Whole
    errors: Floats
    width: int
    exponent: int = 0

    @property
    def _unit(self) -> int:
        return self.exponent - self.width * len(self.limbs)

    def total(self, part: Any = slice(None)) -> arb:
        """The sum of some entries."""
        whole = 0
        for limb in self.limbs[:, part].sum(axis=1).tolist():
            whole = (whole << self.width) + limb
        error = arb(float(self.errors[part].sum()) * _ROUND_UP)
        return widened(arb((whole, self._unit)), error * power_of_two(self._unit))

    def balls(self) -> list[arb]:
        return [self.total(slice(i, i + 1)) for i in range(len(self.errors))]

    def moved(self, sources: ArrayLike, targets: ArrayLike, size: int) -> FixedVector:
        """A vector of the given size, which holds some of these entries at new places and is zero elsewhere."""
        limbs, errors = np.zeros((len(self.limbs), size), np.int64), np.zeros(size)
        limbs[:, targets], errors[targets] = self.limbs[:, sources], self.errors[sources]  # type: ignore[index]
        return FixedVector(limbs, errors, self.width, self.exponent)

    def without(self, part: slice) -> FixedVector:
        """The vector with some entries set to zero."""
        limbs, errors = self.limbs.copy(), self.errors.copy()
        limbs[:, part] = errors[part] = 0
        return FixedVector(limbs, errors, self.width, self.exponent)

    def magnified(self) -> FixedVector:
        """The same numbers, shifted to fill the limbs, so that a vector that fades keeps its relative accuracy."""
        shift = self.width - int(abs(self.limbs[0]).max() + 1).bit_length()
        if shift < 4 or not self.errors.max() < 2.0 ** min(_FLOAT_RANGE, self.width * (len(self.limbs) - 1)):
            return self
        limbs = _carried(self.limbs << shift, self.width)
        return FixedVector(limbs, self.errors * 2.0**shift, self.width, self.exponent - shift)


class FixedMatrix:
    """The entries, to an absolute accuracy of at least `bits`."""

    def __init__(self, entries: Entries, bits: int) -> None:
        from scipy.sparse import csr_array

        rows, columns, kinds = entries.arrays()
        size, starts = entries.size, np.searchsorted(rows, np.arange(entries.size + 1)).astype(np.int32)

        def matrix(table: NDArray[Any]) -> Any:
            return csr_array((table[kinds], columns, starts), shape=(size, size))

        floats = np.array([float(value) for value in entries.values])
        sizes = abs(floats) * _ROUND_UP + 2.0**-_FLOAT_RANGE
        heaviest = _LARGEST * (matrix(sizes + bits // 16 + 2) @ np.ones(size)).max()
        if not heaviest < 2**30:
            raise Unresolved("a matrix has entries too large for fixed-point numbers")
        self.size, self._width = size, (62 - math.ceil(math.log2(max(heaviest, _LIGHT)))) // 2
        self._count = -(-bits // self._width)
        limbs, errors = self._split(entries.values)
        self._limbs = [(k, matrix(limb)) for k, limb in enumerate(limbs) if limb.any()]
        self._floats, self._sizes = lambda: matrix(floats).copy(), matrix(sizes * _ROUND_UP)
        # A product loses less than a unit for each pair of limbs that it drops, and a row one more when it is cut.
        self._rounding = 1 + matrix(self._count + _LARGEST * errors) @ np.full(size, _ROUND_UP)

    def _split(self, values: Sequence[arb]) -> tuple[Whole, Floats]:
        bits, unit = self._count * self._width, power_of_two(self._count * self._width)
        wholes = []
        for value in values:
            mantissa, exponent = map(int, value.mid().man_exp())
            wholes.append(mantissa << exponent + bits if exponent + bits >= 0 else mantissa >> -exponent - bits)
        whole = np.array(wholes, dtype=object)
        limbs = [(whole >> k) % 2**self._width for k in range(0, bits - self._width, self._width)]
        errors = np.array([float(value.rad() * unit) for value in values]) * _ROUND_UP + 1
        return np.array([whole >> bits - self._width, *limbs[::-1]], dtype=np.int64), errors

    def vector(self, places: ArrayLike, values: Sequence[arb]) -> FixedVector:
        """The vector that has these values, each at most 1 in size, and is zero elsewhere."""
        return FixedVector(*self._split(values), self._width).moved(np.arange(len(values)), places, self.size)

    def in_floats(self) -> Any:
        """As a SciPy matrix."""
        return self._floats()

    def __matmul__(self, vector: FixedVector) -> FixedVector:
        if vector.width != self._width or not abs(vector.limbs[0]).max() < _LARGEST << self._width:
            raise Unresolved("a vector is out of the range of its fixed-point numbers")
        errors = self._sizes @ vector.errors + self._rounding
        return FixedVector(self._product(vector.limbs), errors, self._width, vector.exponent)

    def _product(self, limbs: Whole) -> Whole:
        product = np.zeros((self._count + 1, self.size), dtype=np.int64)
        for i, matrix in self._limbs:
            for j in range(self._count - i):
                product[i + j + 1] += matrix @ limbs[j]
        return _carried(product, self._width)[:-1]

    def geometric_sum(self, vector: FixedVector, roughly: Callable[[Floats], Floats]) -> FixedVector:
        """v + Pv + P²v + …, refined from a function that solves (I − P)x = v in floats. The errors are estimates."""
        note_estimate("the refined solution of a linear system")
        width, count = self._width, self._count
        shift = max(0, math.frexp(abs(roughly(_leading(vector.limbs, 0, width))).max())[1] - width)
        right, solution = _shifted_down(vector.limbs, shift, width), np.zeros_like(vector.limbs)
        residual, before = right, math.inf
        while True:
            # Sizes are counted in bits above the last place, and floats are scaled to the first limb that is in use.
            place = _first_in_use(residual, width)
            step = roughly(_leading(residual, place, width))
            size = math.frexp(abs(step).max())[1] + width * (count - 1 - place)
            if not size < before - 4 or not step.any():
                break
            solution, before = _carried(solution + _spread(step, place, width, count), width), size
            residual = _carried(right + self._product(solution) - solution, width)
        if not (np.isfinite(step).all() and width * (count - 1 - place) < _FLOAT_RANGE):
            raise Unresolved("double precision is too coarse to refine this solution")
        unsolved = abs(_leading(residual, place, width)) * 2.0 ** (width * (count - 1 - place))
        errors = 2 * abs(roughly(unsolved + self._rounding + 1 + vector.errors * 2.0**-shift))
        return FixedVector(solution, errors, width, vector.exponent + shift)


def _carried(limbs: Whole, width: int) -> Whole:
    """The limbs, changed in place so that all but the first lie in [0, 2^width)."""
    for k in range(len(limbs) - 1, 0, -1):
        limbs[k - 1] += limbs[k] >> width
        limbs[k] &= 2**width - 1
    return limbs


def _shifted_down(limbs: Whole, shift: int, width: int) -> Whole:
    for left in range(shift, 0, -width):
        step = min(left, width)
        dropped, limbs = limbs & 2**step - 1, limbs >> step
        limbs[1:] += dropped[:-1] << width - step
    return limbs


def _first_in_use(limbs: Whole, width: int) -> int:
    """The place of the first limb that is more than the sign of a small negative number."""
    head = limbs[0]
    for place in range(len(limbs) - 1):
        if abs(head).max() > 1:
            return place
        head = (head << width) + limbs[place + 1]
    return len(limbs) - 1


def _leading(limbs: Whole, place: int, width: int) -> Floats:
    """The numbers in floats, in units of the limb at a place. The limbs before it must hold little but the sign."""
    head = limbs[0]
    for limb in limbs[1 : place + 1]:
        head = (head << width) + limb
    floats = head.astype(float)
    for k, limb in enumerate(limbs[place + 1 : place + 4], 1):
        floats += limb * 2.0 ** (-k * width)
    return floats


def _spread(floats: Floats, place: int, width: int, count: int) -> Whole:
    """The inverse of `_leading`, in limbs of either sign."""
    limbs = np.zeros((count, len(floats)), np.int64)
    for k in range(max(0, place - 2), min(count, place + 4)):
        unit = 2.0 ** (width * (place - k))
        limbs[k] = digits = np.rint(floats / unit)
        floats = floats - digits * unit
    return limbs
