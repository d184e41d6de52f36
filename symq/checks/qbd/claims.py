"""What is checked of a QBD queue."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.symbols import s, z
from symq.checks.checker import Checker, Observations
from symq.checks.qbd.chain import Truncation, drifts_of
from symq.checks.qbd.dynamics import run_queue
from symq.checks.qbd.moves import moves_of
from symq.checks.rows import Row, agree, identity, not_applicable
from symq.checks.truncation import exact_rows, truncated
from symq.errors import PrecisionError
from symq.numeric.exact import exact
from symq.numeric.matrices import Balls, block, size
from symq.numeric.matrices import identity as unit_like
from symq.numeric.precision import bits_for, working_precision
from symq.qbd import BatchQBD
from symq.qbd.blocks import balls_of

_WORK = 120_000  # moves in the largest chain that is solved
_LEVELS = 6_000
_SMALL = 30  # phases up to which the slower methods are compared too


def as_balls(values: Any) -> Balls:
    """An array of a user's digits, at the working precision."""
    return Balls.of(np.vectorize(arb, otypes=[object])(np.atleast_2d(values)))


def same_matrices(claim: str, first: Balls, second: Balls, digits: int) -> Row:
    """Two matrices agree, relative to their largest entry."""
    largest = max(size(first), size(second))
    return agree(claim, "identity", largest + size(first - second), largest, digits)


class QBDChecker(Checker[BatchQBD]):
    def proofs(self) -> Iterator[Row]:
        queue = self.model
        if queue.phases == 1:
            length, time = queue.queue_length().symbolic, queue.sojourn().symbolic
            yield identity("Little's law", length.mean(), queue.arrival_rate * time.mean(), self.dps)
            yield identity("the queue length has mass 1", length.pgf().subs(z, 1), 1, self.dps)
            yield identity("the sojourn time has mass 1", time.lst().subs(s, 0), 1, self.dps)

    def residuals(self) -> Iterator[Row]:
        queue, dps, more = self.model, self.dps, self.dps + 3
        yield from self.matrix_equations()
        flow = queue.arrival_rate.evalf(more) * queue.sojourn().mean(more)
        yield agree("Little's law", "identity", queue.queue_length().mean(more), flow, dps)
        arrival, departure = (queue.queue_length(at).sf(n, more) for at, n in (("arrival", 1), ("departure", 0)))
        yield agree("arrivals find what departures leave", "identity", arrival, departure, dps)
        if queue.phases <= _SMALL:
            yield from self.algorithms()
            yield from self.independence() if queue.is_independent else ()

    def matrix_equations(self) -> list[Row]:
        dps, found = self.dps, self.model.matrices(dps=self.dps + 5)
        with working_precision(bits_for(dps) + 64):
            L, F, B, XA, YA, XS, YS = (
                balls_of(getattr(self.model, x)) for x in ("L", "F", "B", "XA", "YA", "XS", "YS")
            )
            R, V, H = map(as_balls, found[:3])
            rows = [
                same_matrices("R̂ = X_A + VF, which is (9)", R, XA + V @ F, dps),
                same_matrices("−VL = HY_S + Y_A, which is (10)", -V @ L, H @ YS + YA, dps),
                same_matrices("H = R̂VB + R̂HX_S, which is (11)", H, R @ V @ B + R @ H @ XS, dps),
            ]
            if self.model.phases <= _SMALL:
                zero, unit = L * 0, unit_like(L)
                large = block([[F], [XA], [zero]]) @ block([[V, unit, H]])
                up = block([[zero, F, zero], [zero, XA, zero], [zero, zero, zero]])
                down = block([[zero, zero, B], [zero, zero, zero], [zero, zero, XS]])
                local = block([[L, zero, zero], [YA, -unit, zero], [YS, zero, -unit]])
                claim = "Theorem 3's matrix solves the QBD of order 3N"
                rows.append(same_matrices(claim, up + large @ large @ down, -large @ local, dps))
        return rows

    def algorithms(self) -> Iterator[Row]:
        newton = self.model.matrices("newton", self.dps + 3).H
        for method in ("cyclic", "functional"):
            claim = f'the methods "{method}" and "newton" give the same H'
            yield self._same(claim, lambda method=method: self.model.matrices(method, self.dps + 3).H, newton)

    def independence(self) -> Iterator[Row]:
        queue, more, rate = self.model, self.dps + 3, self._rate()
        short, general = (queue.sojourn(method).lst(rate, more) for method in ("relation", "general"))
        yield agree("the sojourn times of order N and N² have the same transform", "identity", short, general, self.dps)
        related = queue.age_process("relation", more).T
        yield self._same("(78) gives the T of Algorithm 4", lambda: queue.age_process("iteration", more).T, related)

    def _same(self, claim: str, slow: Any, other: Any) -> Row:
        try:
            values = slow()
        except PrecisionError as failure:
            return not_applicable(claim, "identity", str(failure))
        with working_precision(bits_for(self.dps) + 64):
            return same_matrices(claim, as_balls(values), as_balls(other), self.dps)

    def _rate(self) -> sp.Expr:
        """A value of s at which the transform is neither near 0 nor near 1."""
        return 1 / exact(self.model.sojourn().mean(2), "the mean")

    def chain(self) -> Iterator[Row]:
        queue, points = self.model, [self._rate() / 8, self._rate()]
        with working_precision(64):
            moves = sum(len(options) for by_phase in moves_of(queue)[1:] for options in by_phase)
        levels = min(_LEVELS, _WORK // moves)
        if levels < 8:
            yield not_applicable("all claims", "chain", "there are too many phases for a direct chain")
            return
        drifts = {"upward drift": queue.upward_drift, "downward drift": queue.downward_drift, "load": queue.load}
        with working_precision(bits_for(self.dps) + 96):
            up, down = drifts_of(queue)
            values = dict(zip(drifts, (up, down, up / down), strict=True))
        yield from exact_rows({claim: formula.evalf for claim, formula in drifts.items()}, values, self.dps)
        results = {f"sojourn transform at {x}": partial(queue.sojourn().lst, x) for x in points}
        for at in ("time", "arrival", "service"):
            law = queue.queue_length(at)
            results |= {f"P(N ≤ 1), by {at}": partial(law.cdf, 1), f"E[N²], by {at}": partial(law.moment, 2)}

        def solve(level: int) -> dict[str, arb]:
            chain = Truncation(queue, level)
            values = chain.transforms(*map(real_ball, points))
            for lengths in map(chain.lengths, ("time", "arrival", "service")):
                values += [lengths[0] + lengths[1], sum(k * k * mass for k, mass in lengths.items())]
            return dict(zip(results, values, strict=True))

        first = int((self.dps + 8) * 2.4 * (0.5 + float(queue.queue_length("arrival").mean(3))))
        yield from truncated(solve, self.dps, first=first, last=levels).rows(results)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue = self.model
        with working_precision(64):
            moves = moves_of(queue)
        run = run_queue(moves, tasks, rng)
        return {
            "sojourn time": Observations(queue.sojourn(), run.sojourns),
            "queue length": Observations(queue.queue_length(), run.lengths, run.durations),
            "queue length after arrivals": Observations(queue.queue_length("arrival"), run.after_arrivals),
            "queue length after services": Observations(queue.queue_length("service"), run.after_services),
        }
