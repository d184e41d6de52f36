"""QBD queues: against BuTools without batches, and section 7.2's model of Horváth (2016) as it grows."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.harness import Result, case, shared_digits, timed
from symq.checks.qbd.examples import DEPENDENT, scalable
from symq.qbd import BatchQBD

BUTOOLS = "BuTools' `QBDQueue`"


def dense_queue(order: int) -> dict[str, Any]:
    """Random rates between all phases, at a load of about 0.77."""
    rng = np.random.default_rng(order)
    moves, F, B = rng.random((order, order)), rng.random((order, order)), 1.3 * rng.random((order, order))
    L0, L = (moves - np.diag((moves + marked).sum(axis=1)) for marked in (F, F + B))
    return {"B": B, "L": L, "F": F, "L0": L0}


def moments(queue: BatchQBD, dps: int | None = None) -> list[Any]:
    return [law.moment(k, dps) for law in (queue.queue_length(), queue.sojourn()) for k in (1, 2, 3)]


def against_butools(order: int, repeats: int) -> Result:
    """The sides take turns, and each one's best run counts. Every run of symq builds the model anew from the arrays."""
    from line_solver.lib.thirdparty.butools.queues import QBDQueue

    arrays = dense_queue(order)
    matrices = [np.matrix(array) for array in arrays.values()]
    sides = (lambda: moments(BatchQBD(**arrays))), (lambda: QBDQueue(*matrices, "ncMoms", 3, "stMoms", 3))
    ours, theirs = zip(*([timed(side) for side in sides] for _ in range(repeats)), strict=True)
    digits = shared_digits(ours[0][0], np.ravel(theirs[0][0]), 16)
    return Result(min(run[1] for run in ours), min(run[1] for run in theirs), digits)


@case("QBD: 3 moments of length and sojourn, N = 10, no batches", against=BUTOOLS, ratio=1 / 3)
def ten_phases() -> Result:
    return against_butools(10, repeats=100)


@case("QBD: the same at N = 40", against=BUTOOLS, ratio=10)
def forty_phases() -> Result:
    return against_butools(40, repeats=3)


@case("QBD: the same at N = 100")
def hundred_phases() -> Result:
    arrays = dense_queue(100)
    return Result(timed(lambda: moments(BatchQBD(**arrays)))[1])


def both_laws(phases: int, method: str | None = None, dps: int | None = None) -> Result:
    """Build section 7.2's model. Then three moments of each law, 50 probabilities, and the tail at 20 times."""

    def work() -> None:
        queue = scalable(phases)
        length, time = queue.queue_length(), queue.sojourn(method)
        for law in (length, time):
            for k in (1, 2, 3):
                law.moment(k, dps)
        length.pmf(range(50), dps)
        time.sf(np.arange(1, 21) / 4, dps)

    return Result(timed(work)[1])


@case("QBD: section 7.2, K = 20 (N = 400), moments and curves of both laws", seconds=60, megabytes=2048)
def four_hundred_phases() -> Result:
    return both_laws(20)


@case("QBD: the same at K = 10 by the general method (order 10,000)", seconds=60, megabytes=2048)
def general_method() -> Result:
    return both_laws(10, "general")


@case("QBD: the same at K = 5 (N = 25), 50 digits", seconds=10)
def fifty_digits() -> Result:
    return both_laws(5, dps=50)


@case("QBD: the same at K = 5 by the general method, 50 digits", seconds=10)
def fifty_digits_general() -> Result:
    return both_laws(5, "general", 50)


@case("QBD: the same at K = 5, 500 digits")
def more_digits() -> Result:
    return both_laws(5, dps=500)


@case("QBD: section 7.1, density at 2,000 points, 50 digits")
def more_points() -> Result:
    return Result(timed(lambda: BatchQBD(**DEPENDENT).sojourn().pdf(np.arange(2000) / 200, 50))[1])


@case("QBD: K = 5 at a load of 1 − 1e-12, moments in double precision")
def near_critical() -> Result:
    return Result(timed(lambda: moments(scalable(5, upward="4.999999999995")))[1])
