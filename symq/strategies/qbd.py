"""Stable QBD queues with batches."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from hypothesis import strategies as st

from symq.qbd import BatchQBD
from symq.strategies.numbers import loads, rates


@st.composite
def batch_qbds(draw: st.DrawFn, max_phases: int = 3, max_load: float = 0.9, batches: bool = True) -> BatchQBD:
    """A `BatchQBD` whose arrivals and services depend on each other, with a load of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(batch_qbds())
    ... def test(model):
    ...     assert float(model.load) < 1
    >>> test()
    """
    order = draw(st.integers(1, max_phases))
    idle, busy = draw(_moves(order)), draw(_moves(order))
    (F, XA, YA), (B, XS, YS) = draw(_batches(order, batches)), draw(_batches(order, batches))
    F = _slowed(F, XA, B, XS, draw(loads(max_load)), busy, YA, YS)
    return BatchQBD(_local(idle, F), _local(busy, F + B), F, B, XA, YA, XS, YS)


@st.composite
def independent_qbds(draw: st.DrawFn, max_phases: int = 2, max_load: float = 0.9) -> BatchQBD:
    """A `BatchQBD` of two independent batch MAPs, each with up to `max_phases`, and a load of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(independent_qbds())
    ... def test(model):
    ...     assert model.is_independent
    >>> test()
    """
    processes = []
    for _ in range(2):
        order = draw(st.integers(1, max_phases))
        marked, going_on, ending = draw(_batches(order, True))
        processes.append((_local(draw(_moves(order)), marked), marked, going_on, ending))
    (D0, D1, XA, YA), (S0, S1, XS, YS) = processes
    scale = _scale(draw(loads(max_load)), _drift(D0, D1, XA, YA, D1, XA), _drift(S0, S1, XS, YS, S1, XS))
    return BatchQBD.from_bmaps(D0 * scale, D1 * scale, S0, S1, XA, YA, XS, YS)


def _matrices(order: int) -> st.SearchStrategy[Any]:
    entries = st.lists(st.just(Fraction(0)) | rates(), min_size=order**2, max_size=order**2)
    return entries.map(lambda flat: np.array(flat, dtype=object).reshape(order, order))


def _moves(order: int) -> st.SearchStrategy[Any]:
    """Rates that include a cycle through all the phases."""
    return _matrices(order).map(lambda matrix: matrix + np.roll(np.eye(order, dtype=int), 1, axis=1))


@st.composite
def _batches(draw: st.DrawFn, order: int, longer: bool) -> tuple[Any, Any, Any]:
    """The rates of batches, which are not all zero, and the matrices X and Y of their sizes."""
    marked, unit = draw(_matrices(order)), np.eye(order, dtype=int).astype(object) * Fraction(1)
    marked[0, -1] += 1
    if not longer:
        return marked, 0 * unit, unit
    going_on, ending = draw(_matrices(order)) / 4, draw(_matrices(order)) + unit
    sums = (going_on + ending).sum(axis=1, keepdims=True)
    return marked, going_on / sums, ending / sums


def _local(moves: Any, marked: Any) -> Any:
    return moves - np.diag((moves + marked).sum(axis=1))


def _summed(going_on: Any) -> Any:
    return np.linalg.inv(np.eye(len(going_on)) - going_on.astype(float))


def _drift(others: Any, marked: Any, going_on: Any, ending: Any, counted: Any, sizes: Any) -> float:
    """The tasks in a unit of time of the `counted` batches, in the chain of the `marked` ones and the other moves."""
    generator = (others + marked @ _summed(going_on) @ ending).astype(float)
    return float((np.linalg.inv(1 - generator).sum(axis=0) @ counted @ _summed(sizes)).sum())


def _scale(load: Fraction, up: float, down: float) -> Fraction:
    """A short decimal that brings the upward drift just below that share of the downward one."""
    return Fraction(f"{0.99 * load * down / up:.3g}")


def _slowed(F: Any, XA: Any, B: Any, XS: Any, load: Fraction, moves: Any, YA: Any, YS: Any) -> Any:
    """F, scaled until the load is low enough. Scaling it changes the phases' law, so one step may not do."""
    while True:
        others = _local(moves, F + B) + B @ _summed(XS) @ YS
        up, down = (_drift(others, F, XA, YA, *counted) for counted in ((F, XA), (B, XS)))
        if up < 0.999 * load * down:
            return F
        F = F * _scale(load, up, down)
