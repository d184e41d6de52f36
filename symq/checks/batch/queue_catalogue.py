"""The thesis's formulas for one batch queue, as printed."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from symq.algebra.symbols import s, z
from symq.batch import BatchQueue
from symq.checks.batch.queue_claims import BatchQueueChecker
from symq.checks.rows import Row, identity, misprint
from symq.checks.sources import THESIS, Entry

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


ENTRIES = [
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
