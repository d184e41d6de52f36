"""The matrices of the customary special cases, by the Kronecker forms of sections 2 and 5."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from symq.algebra.decide import positive, probability
from symq.algebra.field import tidy
from symq.algebra.rates import Rates
from symq.errors import ModelError
from symq.numeric.exact import entries, is_sequence, matrix_rows
from symq.numeric.limits import check_limit
from symq.numeric.matrices_exact import Exact, alike, as_sympy, exact_entries, pattern_of
from symq.numeric.rounding import probability_row
from symq.qbd.reading import Entries, batches, diagonal, generator, read, require_ending

ARRIVAL_NAMES = ("D0", "D1", "XA", "YA")
SERVICE_NAMES = ("S0", "S1", "XS", "YS")


class Process(NamedTuple):
    """A batch MAP: its moves without and with a batch, and how a batch goes on and ends."""

    silent: Entries
    marked: Entries
    going_on: Entries
    ending: Entries


def read_process(values: Any, names: tuple[str, str, str, str]) -> Process:
    """A user's four matrices of a batch MAP."""
    silent = read(values[0], names[0], any_diagonal=True)
    order = len(silent.rows)
    marked = read(values[1], names[1], order)
    return Process(generator(silent, marked), marked.entries, *batches(values[2], values[3], names[2:], order))


def side_by_side(arrival: Process, service: Process) -> dict[str, Entries]:
    """The queue's matrices. The phase (i, j) has the number i·(service phases) + j, and service rests while empty."""
    order = len(arrival.silent) * len(service.silent)
    check_limit("phases", order, f"a queue of {order} phases")
    local, forward, more, last = (_kron(part, _identity(service.silent)) for part in arrival)
    serving, backward, longer, final = (_kron(_identity(arrival.silent), part) for part in service)
    busy = np.add(*alike(local, serving))
    return {"L0": local, "L": busy, "F": forward, "B": backward, "XA": more, "YA": last, "XS": longer, "YS": final}


def with_phase_type_batches(
    silent: Any, marked: Any, sizes: Any, names: tuple[str, str, str, str], name: str
) -> Process:
    """A MAP whose batch sizes have the discrete phase-type law (α, A): X = I ⊗ A and Y = I ⊗ (1 − A1)α."""
    single = read_process((silent, marked, None, None), names)
    if sizes is None:
        return single
    if len(entries(sizes, name)) != 2:
        raise ModelError(f"{name} must be a pair: the initial probabilities and the matrix of a phase-type law")
    start = probability_row(sizes[0], f"{name}[0]")
    matrix = sizes[1].tolist() if hasattr(sizes[1], "raw") else sizes[1]
    rows = matrix_rows(matrix, f"{name}[1]", (len(start), len(start)))
    steps = [probability_row(row, f"{name}[1][{i}]", deficient=True) for i, row in enumerate(rows)]
    exits = [tidy(1 - sp.Add(*row)) for row in steps]
    going_on = exact_entries([list(row) for row in steps], name)
    require_ending(going_on, np.array([chance != 0 for chance in exits]), f"{name}[1]")
    ending = exact_entries([[chance * weight for weight in start] for chance in exits], name)
    order = len(single.silent) * len(start)
    check_limit("phases", order, f"{name}: a process of {order} phases")
    moves = (_kron(part, _identity(going_on)) for part in single[:2])
    return Process(*moves, *(_kron(_identity(single.silent), part) for part in (going_on, ending)))


def poisson_batches(value: Any, names: tuple[str, str, str, str], name: str) -> Process:
    """Rates by batch size. The phase counts the tasks of a batch so far, and each geometric part has one phase."""
    rates = Rates.read(value, name)
    counted = max(len(rates.head), len(rates.tails) > 1)
    order = counted + len(rates.tails)
    steps = sp.zeros(order)
    for size in range(1, counted):
        steps[size - 1, size] = tidy(rates.beyond(size) / rates.beyond(size - 1))
    for phase, (weight, ratio) in enumerate(rates.tails, counted):
        steps[phase, phase] = ratio
        if counted:
            steps[counted - 1, phase] = tidy(weight * ratio**counted / (1 - ratio) / rates.beyond(counted - 1))
    total = tidy(sp.S(rates.total))
    return with_phase_type_batches(-total, total, ([1] + [0] * (order - 1), steps), names, name)


def modulated(chain: Any, arrivals: Any, services: Any, arrival_ratios: Any, service_ratios: Any) -> dict[str, Entries]:
    """The MM CPP/GE/1 queue."""
    moves = generator(read(chain, "generator", any_diagonal=True))
    order = len(moves)

    def by_phase(value: Any, name: str, is_ratio: bool) -> Entries:
        given = entries(value, name) if is_sequence(value) else [value] * order
        if len(given) != order:
            raise ModelError(f"{name} must have {order} entries, one a row of generator, but has {len(given)}")
        named = [(entry, f"{name}[{i}]") for i, entry in enumerate(given)]
        values = [probability(*pair) if is_ratio else positive(*pair, or_zero=True) for pair in named]
        if is_ratio and 1 in values:
            raise ModelError(f"{name}[{values.index(1)}] must be below 1, or the batch never ends")
        return diagonal(values)

    forward, backward = by_phase(arrivals, "arrivals", False), by_phase(services, "services", False)
    more, longer = by_phase(arrival_ratios, "arrival_ratios", True), by_phase(service_ratios, "service_ratios", True)
    empty, unit = as_sympy(moves) - forward, as_sympy(_identity(moves))
    rates = {"L0": empty, "L": empty - backward, "F": forward, "B": backward}
    return {**rates, "XA": more, "YA": unit - more, "XS": longer, "YS": unit - longer}


def _identity(like: Entries) -> Entries:
    return diagonal([fmpq(1)] * len(like))


def _kron(left: Entries, right: Entries) -> Entries:
    return np.kron(*alike(left, right))


def without_defaults(matrices: dict[str, Exact]) -> dict[str, Exact]:
    """The matrices without those of batches that always have the size 1."""
    for going_on, ending in (("XA", "YA"), ("XS", "YS")):
        moves = pattern_of(matrices[ending])
        if not pattern_of(matrices[going_on]).any() and (moves == np.eye(len(moves))).all():
            del matrices[going_on], matrices[ending]
    return matrices
