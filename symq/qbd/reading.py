"""Reading a user's matrices, and refusing those that describe no queue. Rows count from 0.

The rule for rounding is that of `numeric.rounding`. The rows are read here, on FLINT's rationals, because a row of the
generator spans three matrices, and SymPy would take seconds over a few hundred phases.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from symq.algebra.decide import sign
from symq.algebra.field import tidy
from symq.errors import ModelError
from symq.numeric.balls import from_fmpq
from symq.numeric.exact import is_sequence, matrix_rows, shown
from symq.numeric.limits import check_limit
from symq.numeric.matrices import reachable
from symq.numeric.matrices_exact import RationalMatrix, alike, as_sympy, exact_entries, is_rational
from symq.numeric.rounding import allowance, is_rounding

Entries = NDArray[Any]  # exact, as `exact_entries` gives them


@dataclass(frozen=True)
class Given:
    """A matrix as the user wrote it, and its exact entries."""

    name: str
    rows: list[list[Any]]
    entries: Entries


def read(value: Any, name: str, order: int | None = None, *, any_diagonal: bool = False) -> Given:
    """A square matrix with no negative entry, except with `any_diagonal` on the diagonal. A lone number is 1×1."""
    negative = None
    if isinstance(value, RationalMatrix):
        value = value.raw.tolist()
    elif isinstance(value, np.ndarray) and value.ndim == 2 and (value.dtype == float or value.dtype.kind in "iu"):
        check_limit("phases", max(value.shape), f"{name}: a matrix of {max(value.shape)} phases")
        negative, value = np.asarray(value) < 0, value.tolist()
    elif not is_sequence(value) and type(value).__name__ != "matrix":
        value = [[value]]
    rows = matrix_rows(value, name, None if order is None else (order, order))
    entries = exact_entries(rows, name)
    if negative is None:
        negative = entries < fmpq(0) if is_rational(entries) else np.vectorize(lambda x: sign(x) == -1)(entries)
    if any_diagonal:
        np.fill_diagonal(negative, False)
    if negative.any():
        i, j = np.argwhere(negative)[0]
        raise ModelError(f"{name}: row {i} has the negative entry {shown(as_sympy(entries[i])[j])} in column {j}")
    return Given(name, rows, entries)


def generator(local: Given, *others: Given) -> Entries:
    """The local rates, with a diagonal that makes the rows of all the matrices together sum to exactly 0."""
    entries = alike(*(part.entries for part in (local, *others)))[0].copy()
    for i, miss in _misses([local, *others], 0):
        entries[i, i] -= miss
    return entries


def batches(going_on: Any, ending: Any, names: tuple[str, str], order: int) -> tuple[Entries, Entries]:
    """The matrices X and Y of a batch, with rows that together sum to exactly 1. By default every batch has size 1."""
    if ending is None:
        if going_on is not None:
            raise ModelError(f"{names[1]} must be given with {names[0]}, since it says how a batch ends")
        return diagonal([fmpq(0)] * order), diagonal([fmpq(1)] * order)
    given = [read(np.zeros((order, order), int) if going_on is None else going_on, names[0], order)]
    given.append(read(ending, names[1], order))
    more, last = (entries.copy() for entries in alike(*(part.entries for part in given)))
    for i, miss in _misses(given, 1):
        more[i], last[i] = more[i] / (1 + miss), last[i] / (1 + miss)
    require_ending(more, (last != 0).any(axis=1), names[0])
    return more, last


def require_ending(going_on: Entries, can_end: NDArray[np.bool_], name: str) -> None:
    """Refuse a batch that can go on for ever."""
    stuck = np.flatnonzero(~(reachable(going_on != 0) & can_end).any(axis=1))
    if len(stuck):
        raise ModelError(f"{name}: a batch that is in row {stuck[0]} never ends")


def diagonal(values: Sequence[Any]) -> Entries:
    """A diagonal matrix of exact entries, which are all of one kind."""
    entries = np.full((len(values), len(values)), 0 * values[0], dtype=object)
    for i, value in enumerate(values):
        entries[i, i] = value
    return entries


def _misses(parts: Sequence[Given], target: int) -> list[tuple[int, Any]]:
    """The rows whose sums miss the target through rounding alone, and by how much. Any other miss is an error."""
    joined = np.concatenate(alike(*(part.entries for part in parts)), axis=1)
    differences, rational = joined.sum(axis=1) - target, is_rational(joined)
    misses = [(i, x) for i, x in enumerate(differences) if (x != 0 if rational else sign(tidy(x)) != 0)]
    for i, difference in misses:
        given = list(itertools.chain.from_iterable(part.rows[i] for part in parts))
        if rational and _floats_explain(difference, given):
            continue
        miss = from_fmpq(difference) if rational else tidy(difference)
        if not is_rounding(miss, given, as_sympy(joined[i]).tolist()):
            names = " + ".join(part.name for part in parts)
            raise ModelError(f"{names}: row {i} must sum to {target}, but sums to {shown(miss + target)}")
    return misses


def _floats_explain(miss: fmpq, given: list[Any]) -> bool:
    """Whether a row of floats misses by clearly no more than rounding. This spares SymPy's arithmetic."""
    if set(map(type, given)) != {float}:
        return False
    largest = max(map(abs, given))
    return 1e-280 < largest < 1e280 and abs(float(miss)) <= 0.99 * allowance(len(given)) * largest
