"""A `GeometricQueue` against the chain of its own rates."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.symbols import z
from symq.algebra.taylor import taylor_balls
from symq.batch.general_queue import GeometricQueue
from symq.checks.checker import Checker
from symq.checks.rows import Row, identity
from symq.checks.truncation import truncated
from symq.markov.chains import Chain

_LENGTHS = 3


def length_chain(queue: GeometricQueue, level: int) -> Chain:
    """The length, capped at a level. Every rate is read off a generating function as its Taylor coefficient."""
    functions = queue.arrivals(z), queue.departures(z), queue.A0.expr, queue.discards
    up, down, special, emptied = ([x.real for x in taylor_balls(sp.S(f), z, level + 1)] for f in functions)

    def moves(length: int) -> Iterator[tuple[arb, int]]:
        for size in range(1, level + 1):
            yield up[size] + (0 if length else special[size]), min(length + size, level)
            if size <= length:
                yield down[size], length - size
        yield emptied[length], 0

    return Chain([0], lambda length: ((rate.mid(), to) for rate, to in moves(length) if rate > 0))


class GeometricQueueChecker(Checker[GeometricQueue]):
    def proofs(self) -> Iterator[Row]:
        queue = self.model
        rho, up, down = queue.rho.expr, queue.arrivals, queue.departures
        left = (1 - rho * z) * (queue.A0 - queue.D0.expr.subs(z, rho * z))
        yield identity("(3.1) holds", left, (up.total - down(rho)) * rho * z - up(z) + down(rho * z), self.dps)
        special = queue.reversed().A0
        yield identity("the reversed special arrivals are D₀(ρz)", special, queue.discards.subs(z, rho * z), self.dps)

    def chain(self) -> Iterator[Row]:
        def solve(level: int) -> dict[str, arb]:
            law = length_chain(self.model, level).stationary()
            return {f"P(N = {n})": law[n] for n in range(_LENGTHS) if n in law}

        length = self.model.queue_length()
        results = {f"P(N = {n})": lambda dps, n=n: length.pmf(n, dps) for n in range(_LENGTHS)}
        first = int(2.4 * self.dps / -float(real_ball(self.model.rho.expr).log())) + 8
        yield from truncated(solve, self.dps, first=min(first, 130), last=200).rows(results)
