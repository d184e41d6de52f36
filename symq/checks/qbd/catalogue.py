"""The examples and printed formulas of Horváth (2016)."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import ROUND_DOWN, Decimal

import numpy as np

from symq.checks.qbd.chain import Truncation
from symq.checks.qbd.claims import QBDChecker, as_balls, same_matrices
from symq.checks.qbd.examples import DEPENDENT, scalable
from symq.checks.rows import Row, agree, misprint
from symq.checks.sources import HORVATH, Entry
from symq.numeric.matrices import Balls, total
from symq.numeric.precision import bits_for, working_precision
from symq.qbd import BatchQBD
from symq.qbd.blocks import balls_of


def _table(dps: int) -> Iterator[Row]:
    queue = BatchQBD(**DEPENDENT)
    values = {"the upward drift": ("4.789", queue.upward_drift.evalf(dps + 8))}
    values["the downward drift"] = "5.5797", queue.downward_drift.evalf(dps + 8)
    rows = {"queue length": ("9.1588", "183.418", "5505.36"), "sojourn time": ("1.9302", "7.4727", "43.4")}
    for (name, row), law in zip(rows.items(), (queue.queue_length(), queue.sojourn()), strict=True):
        values |= {f"moment {k} of the {name}": (x, law.moment(k, dps + 8)) for k, x in enumerate(row, 1)}
    for claim, (printed, value) in values.items():
        # The second moment of the sojourn time, 7.47275…, is cut rather than rounded.
        shortened = Decimal(str(value)).quantize(Decimal(printed), ROUND_DOWN if printed == "7.4727" else None)
        yield agree(f"{claim} is {printed}", "source", shortened, printed, len(printed))
    yield from QBDChecker(queue, dps).matrix_equations()


def _row_of_ys(dps: int) -> Iterator[Row]:
    going_on = sum(Decimal(str(x)) for x in DEPENDENT["XS"][1])
    yield misprint("the row of X_S + Y_S must sum to 1", going_on + Decimal("0.8"), 1, dps)
    yield agree("with 0.89 it does", "source", going_on + Decimal("0.89"), 1, dps)


def _theorem_three(dps: int) -> list[Row]:
    queue = BatchQBD(**DEPENDENT)
    found = queue.matrices(dps=dps + 5)
    with working_precision(bits_for(dps) + 64):
        V, H = as_balls(found.V), as_balls(found.H)
        L, YA, XS, YS = map(balls_of, (queue.L, queue.YA, queue.XS, queue.YS))
        return [
            misprint("the entries of Y_A + HX_S must sum as those of −VL do", total(YA + H @ XS), total(-V @ L), dps),
            same_matrices("with Y_S they are equal", YA + H @ YS, -V @ L, dps),
        ]


def _service_rate(dps: int) -> Iterator[Row]:
    queue = BatchQBD(**DEPENDENT)
    yield from (row for row in QBDChecker(queue, min(dps, 20)).chain() if "by service" in row.claim)
    found, left = queue.queue_length("arrival").pmf(1, dps + 3), queue.queue_length("departure").pmf(0, dps + 3)
    yield agree("counting only tasks, as many leave an empty queue as find one", "source", left, found, dps)


def _independent(dps: int) -> Iterator[Row]:
    queue = scalable(3)
    yield from QBDChecker(queue, dps).independence()
    age, general = (queue.sojourn(method).pdf(1, dps + 2) for method in ("iteration", "general"))
    yield agree("Theorem 9 gives the density of Theorem 6", "source", age, general, dps)


def _pseudo_inverse(dps: int) -> Iterator[Row]:
    queue = BatchQBD.from_rates([1, 0, 1], [2, 3])
    law = queue.queue_length()
    initial, matrix = law.phase_type(dps + 5)
    yield agree("Theorem 5 where ξ has zeros", "source", np.sum(initial @ matrix @ matrix), law.sf(2, dps + 2), dps)


def _light() -> BatchQBD:
    """So light that a few dozen levels hold all its mass."""
    return BatchQBD.from_modulated([[-1, 1], [2, -2]], [1, 2], [30, 50], ["0.1", 0], ["0.2", "0.5"])


def _by_phase(dps: int) -> Iterator[Row]:
    queue, digits = _light(), min(dps, 20)
    with working_precision(bits_for(digits) + 96):
        chain = Truncation(queue, 40)
        for at, k in (("time", 0), ("time", 2), ("arrival", 2), ("service", 0), ("service", 2)):
            theirs = Balls.of(np.array([chain.level(k, at)]))
            yield same_matrices(
                f"level {k} by phase, at {at}", as_balls(queue.level(k, at, digits + 5)), theirs, digits
            )


def _counting_services(dps: int) -> Iterator[Row]:
    """A task stays beyond t if fewer are served than it found, which is the first line of Theorem 6's proof."""
    queue, digits = _light(), min(dps, 15)
    fewer = np.cumsum([queue.services_within(k, "0.05", digits + 5).sum(axis=1) for k in range(30)], axis=0)
    tail = sum(queue.level(k, "batch", digits + 5) @ chances for k, chances in enumerate(fewer, 1))
    yield agree(
        "Σ x′ᵢ·N(k, t)·1 over k < i is the sojourn's tail",
        "source",
        tail,
        queue.sojourn().sf("0.05", digits + 3),
        digits,
    )


def _relation(dps: int) -> Iterator[Row]:
    queue = scalable(3)
    found, age = queue.matrices(dps=dps + 5), queue.age_process(dps=dps + 5)
    with working_precision(bits_for(dps) + 64):
        R, V, T, X = map(as_balls, (found.R, found.V, age.T, age.X))
        B, XS, YA, L0 = map(balls_of, (queue.B, queue.XS, queue.YA, queue.L0))
        yield same_matrices("T commutes with R̂", T @ R, R @ T, dps)
        yield same_matrices("TV + VD₀ + Y_A = 0", T @ V + YA, -V @ L0, dps)
        yield same_matrices("X = ΣR̂ⁱVBX_Sⁱ", X, V @ B + R @ X @ XS, dps)


ENTRIES = [
    Entry("qbd-table", HORVATH, "Section 7.1 and Table 2", _table),
    Entry("qbd-independent", HORVATH, "Theorems 8 and 9 and relation (78), on section 7.2's model", _independent),
    Entry("qbd-relation", HORVATH, "The steps of the proof of relation (78)", _relation),
    Entry("qbd-by-phase", HORVATH, "Corollary 1", _by_phase),
    Entry("qbd-counting-services", HORVATH, "Equations (50) to (52)", _counting_services),
    Entry("qbd-pseudo-inverse", HORVATH, "Remark 2", _pseudo_inverse),
    Entry(
        "qbd-row-of-ys",
        HORVATH,
        "Section 7.1, the second row of Y_S",
        _row_of_ys,
        printed="(0.8, 0, 0).",
        holds="The row is (0.89, 0, 0), which gives Table 2 and both drifts.",
        cause="scan",
    ),
    Entry(
        "qbd-theorem-three",
        HORVATH,
        "The proof of Theorem 3, at and after (39)",
        _theorem_three,
        printed="VL + Y_A + HX_S = 0.",
        holds="The last term is HY_S, as in (10). The theorem stands.",
        cause="unknown",
    ),
    Entry("qbd-service-rate", HORVATH, "Theorem 2, whose y counts every place of a service batch", _service_rate),
]
