"""What is checked of one batch queue."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.decide import is_zero
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.rates import Rates
from symq.algebra.symbols import s, z
from symq.algebra.taylor import taylor
from symq.batch import BatchQueue
from symq.checks.batch.chain import TaggedTask, queue_lengths
from symq.checks.batch.dynamics import run_queue
from symq.checks.batch.node import Node
from symq.checks.checker import Checker, Observations
from symq.checks.rows import Row, agree, holds, identity, not_applicable
from symq.checks.truncation import truncated
from symq.errors import LimitError
from symq.numeric.exact import exact
from symq.numeric.precision import bits_for, working_precision

_WORK = 400_000  # moves in the largest chain that is solved
_LEVELS = 10_000
_SMALL = 12  # batch sizes up to which formulas are checked too


def special_flow_rows(
    prefix: str, departures: Rates, rho: Formula, special: Formula, discards: Formula, rate: Formula, dps: int
) -> Iterator[Row]:
    """A queue of length k is discarded by every departure that is larger."""
    series = taylor(discards.expr, z, _SMALL)
    larger = [sp.S.Zero, *(departures.beyond(length) for length in range(1, _SMALL))]
    yield holds(
        f"{prefix}D₀ counts the departures that are too large",
        all(map(is_zero, map(sp.Add, series, (-x for x in larger)))),
    )
    yield identity(f"{prefix}special batches come while the queue is empty", rate, (1 - rho) * special.subs(z, 1), dps)


class BatchQueueChecker(Checker[BatchQueue]):
    def proofs(self) -> Iterator[Row]:
        queue = self.model
        yield holds("the four generating functions satisfy (3.1)", queue.condition().holds())
        special, rho = Rates.of(queue.A0.expr), queue.rho.expr
        offered = queue.arrivals.tasks + (1 - rho) * special.tasks
        yield identity("tasks leave as fast as they arrive", queue.throughput + queue.discard_rate, offered, self.dps)
        yield from special_flow_rows(
            "", queue.departures, queue.rho, queue.A0, queue.D0, queue.special_arrival_rate, self.dps
        )
        yield identity(
            "the discarded share of all tasks", queue.discarded_share * offered, queue.discard_rate, self.dps
        )
        if queue.is_minimal:
            yield identity("the reversed queue has the same ρ", queue.reversed().rho, queue.rho, self.dps)
            yield identity(
                "reversing twice gives the arrivals back",
                queue.reversed().reversed().arrivals(z),
                queue.arrivals(z),
                self.dps,
            )
        if not (queue.arrivals.tails or queue.departures.tails) and len(queue.departures.head) <= _SMALL:
            clock = s + queue.arrivals.total + queue.departures.total - queue.departures(z)
            joined = sum(rate * queue.H(size).expr for size, rate in enumerate(queue.arrivals.head, 1))
            yield identity("H₀ satisfies (4.3)", queue.H(0) * clock, joined + queue.departures(z) / z, self.dps)

    def residuals(self) -> Iterator[Row]:
        queue, dps = self.model, self.dps
        if queue.is_minimal and isinstance(reverse := queue.reversed(), BatchQueue):
            forward, backward = (model.sojourn().lst(self._rate(), dps + 2) for model in (queue, reverse))
            yield agree("a random task's sojourn has the same law in reversed time", "identity", forward, backward, dps)

    def _rate(self) -> sp.Expr:
        """A value of s at which the transform is neither near 0 nor near 1."""
        return 1 / exact(self.model.sojourn().mean(2), "the mean")

    def _node(self) -> Node:
        return Node.of(self.model.arrivals, self.model.departures, self.model.parameters.get("rho"))

    def chain(self) -> Iterator[Row]:
        queue, rate, digits = self.model, self._rate(), self.dps
        # Geometric batches need more sizes for each digit, so they are checked to as many as can be afforded.
        while (
            (levels := min(_LEVELS, _WORK // self._moves_a_level(digits))) < 12 * digits
            and digits > 6
            and self._is_unbounded()
        ):
            digits = digits * 2 // 3
        if levels < 8:
            yield not_applicable("all claims", "chain", "the batches are too large for a direct chain")
            return

        def solve(level: int) -> dict[str, arb]:
            node = self._node()
            lengths = queue_lengths(node, level)
            tagged = TaggedTask(node, lengths, "random")
            mass, first, second = tagged.moments(2)
            return {
                "P(N = 0)": lengths[0],
                "mean queue length": sum(length * p for length, p in lengths.items()),
                "chance of leaving in a normal batch": mass,
                "mean sojourn": first / mass,
                "second moment of the sojourn": second / mass,
                f"sojourn transform at {rate}": tagged.transform(real_ball(rate)) / mass,
            }

        law, length = queue.sojourn(), queue.queue_length()
        yield from truncated(solve, digits, first=min(2 * digits, levels // 2), last=levels).rows(
            {
                "P(N = 0)": lambda dps: length.pmf(0, dps),
                "mean queue length": length.mean,
                "chance of leaving in a normal batch": law.probability,
                "mean sojourn": law.mean,
                "second moment of the sojourn": lambda dps: law.moment(2, dps),
                f"sojourn transform at {rate}": lambda dps: law.lst(rate, dps),
            }
        )

    def _is_unbounded(self) -> bool:
        return bool(self.model.arrivals.tails or self.model.departures.tails)

    def _moves_a_level(self, digits: int) -> int:
        with working_precision(bits_for(digits) + 96):
            try:
                node = self._node()
            except LimitError:
                return _WORK
        sizes = len(node.arrivals), len(node.departures)
        return sizes[1] * sum(sizes) + sizes[0] ** 2

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        with working_precision(110):
            run = run_queue(self._node(), tasks, rng)
        return {
            "sojourn time": Observations(self.model.sojourn(), run.sojourns),
            "queue length": Observations(self.model.queue_length(), run.lengths, run.durations),
        }
