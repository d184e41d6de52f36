"""The thesis's formulas for one batch queue, as printed."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from symq.algebra.symbols import s, z
from symq.batch import BatchQueue
from symq.batch.general_queue import GeometricQueue
from symq.checks.batch.general_claims import GeometricQueueChecker, length_chain
from symq.checks.batch.queue_claims import BatchQueueChecker
from symq.checks.rows import Row, agree, identity, misprint
from symq.checks.sources import THESIS, Entry
from symq.numeric.precision import bits_for, working_precision

a1, a2, d1, d2 = sp.symbols("a1 a2 d1 d2", positive=True)


def _sizes_two(dps: int) -> Iterator[Row]:
    queue = BatchQueue([a1, a2], [d1, d2])
    clock = s + (1 - z) * d1 + (1 - z**2) * d2
    top = (1 - z) * d1**2 + (s + a1 + a2 + (1 - z) * (1 + 2 * z) * d2) * d1
    top += (z * s + (1 + z) * (a1 + a2) + z * (1 - z**2) * d2) * d2
    first, second = top / ((clock + a1 + a2) * clock), (d1 + (1 + z) * d2) / clock
    yield identity("H₀ as printed", queue.H(0), first, dps)
    yield identity("H₁ as printed", queue.H(1), second, dps)
    rho, law = queue.rho.expr, queue.sojourn().symbolic
    bracket = (a1 + a2 / rho) * first.subs(z, rho) + a2 * second.subs(z, rho) - a2 / rho * first.subs(z, 0)
    yield identity("T* as printed", law.lst() * law.probability(), (1 - rho) * bracket / (a1 + 2 * a2), dps)


def _random_task(dps: int) -> Iterator[Row]:
    # With single arrivals the printed double sum is G_R(ρ).
    queue = BatchQueue(1, [2, 1])
    printed = queue.G_R.subs(z, queue.rho)
    yield misprint("the transform at 0 must be 1", printed.subs(s, 0), 1, dps)
    yield identity("with the factor", queue.sojourn(leaving="any").symbolic.lst(), (1 - queue.rho) * printed, dps)


def _figure(dps: int) -> Iterator[Row]:
    yield from BatchQueueChecker(BatchQueue([2, 1, 1, 1], [20, 10]), dps).chain()


def _own_discards(dps: int) -> Iterator[Row]:
    checker = GeometricQueueChecker(GeometricQueue([1, 1], [10, 20], [25, 3]), min(dps, 15))
    yield from checker.proofs()
    yield from checker.chain()


def _reversal(dps: int) -> Iterator[Row]:
    """Each flow of the forward chain must be the opposite flow of the reversed one, below the cap on the length."""
    queue, level = GeometricQueue([2, 1], [2, 10], [12, 1], rho="1/2"), 6
    with working_precision(bits_for(dps) + 64):
        forward, backward = (
            {(chain.states[i], chain.states[j]): rate for i, moves in enumerate(chain.moves) for j, rate in moves}
            for chain in (length_chain(queue, level), length_chain(queue.reversed(), level))
        )
        pairs = {(i, j): (forward[i, j] * 2**j, backward[j, i] * 2**i) for i, j in forward if max(i, j) < level - 1}
    for (i, j), (flow, opposite) in sorted(pairs.items()):
        yield agree(f"the flow from {i} to {j} at a chosen ρ", "chain", opposite.mid(), flow.mid(), dps)


def _matrices(dps: int) -> Iterator[Row]:
    queue = BatchQueue([2, 1, 1, 1], [20, 10, 3])
    given = {name: formula.expr for name, formula in queue.matrices().items()}
    left = given["L"] * sp.Matrix([queue.H(m).expr for m in range(3)])
    for m, right in enumerate(given["Y"] * given["D"] * given["v"]):
        yield identity(f"row {m} of L·H = Y·D·v", left[m], right, dps)


ENTRIES = [
    Entry("batch-own-discards", THESIS, "Proposition 3.2.1, with a D₀ of its own", _own_discards),
    Entry("batch-reversal", THESIS, "Proposition 3.2.3", _reversal),
    Entry("batch-matrices", THESIS, "Equation (4.4)", _matrices),
    Entry("batch-sizes-two", THESIS, "Proposition 4.1.6", _sizes_two),
    Entry("batch-figure", THESIS, "Figure 4.4", _figure),
    Entry(
        "batch-random-task",
        THESIS,
        "Section 4.1, the random task of a normal-to-any path",
        _random_task,
        printed="T*_R(θ) = Σₘ Σₖ bₖ ρ^(m−k+1) R*ₘ(θ).",
        holds="The sum needs the factor 1 − ρ, as the last task's has.",
    ),
]
