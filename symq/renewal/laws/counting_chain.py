"""The chain that counts the departures of a stationary PH/PH/1 queue. `phase_counts` says what its states are."""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx

from symq.algebra.evaluate import real_ball
from symq.laws.phases import Phases
from symq.numeric.balls import power_of_two
from symq.numeric.fixed_point import Entries, FixedMatrix
from symq.numeric.matrices import Balls, identity, kron, ones, size
from symq.numeric.matrices_solvers import solve
from symq.numeric.poisson import PoissonSeries, steps_for
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.progress import progress


class CountingChain:
    """A pair of phases is numbered by the arrivals' phase first. An idle server already has its next first phase."""

    def __init__(self, arrival: Phases, service: Phases) -> None:
        self._bits = ctx.prec
        with working_precision(self._bits + 64):
            (running, arriving), (serving, leaving) = _renewals(arrival), _renewals(service)
            self._up, self._down = kron(arriving, identity(serving)), kron(identity(running), leaving)
            self._idle = kron(running, identity(serving))
            self._busy = self._idle + kron(identity(running), serving)
            self._rate = max(abs(x).upper() for x in np.diagonal(self._busy.array()))
            self._ratio = self._up @ _inverse(-self._busy - self._up @ self._descent())
            self._beyond = _inverse(identity(self._ratio) - self._ratio)
            # The empty level's balance equations lack one, which the total of 1 makes up for.
            totals = self._beyond @ ones(self._ratio)
            bordered = (self._idle + self._ratio @ self._down) / self._rate + totals @ totals.T
            self._empty = solve(bordered.T, totals).T

    def _descent(self) -> Balls:
        """G, the phases at which the length first falls, by Latouche and Ramaswami's logarithmic reduction."""
        staying = _inverse(-self._busy)
        up, down = staying @ self._up, staying @ self._down
        found, risen = down, up
        for _ in range(ctx.prec):
            rest = size(risen @ ones(risen))  # the chance of rising too far first, which bounds what is missing
            if rest < power_of_two(-self._bits - 16):
                return found.widened(np.ones(found.shape), rest)
            staying = _inverse(identity(up) - up @ down - down @ up)
            up, down = staying @ (up @ up), staying @ (down @ down)
            found, risen = found + risen @ down, risen @ up
        raise Unresolved("the first passage down does not converge")

    def tails(self, reach: int, window: arb) -> list[arb]:
        """The chances of at least 1, 2, …, `reach` departures in the window."""
        order, mean = self._busy.shape[0], self._rate * window
        ticks = steps_for(mean, self._bits)

        def place(needed: np.ndarray, present: np.ndarray) -> np.ndarray:
            return (needed * (needed + 1) // 2 + present) * order

        needed, present = np.tril_indices(reach + 1)
        entries, here = Entries(len(needed) * order), place(needed, present)
        busy, idle, staying = present > 0, (present == 0) & (needed > 0), identity(self._busy) * self._rate
        moves = [
            (busy, here, self._busy + staying),
            (idle, here, self._idle + staying),
            (needed == 0, here, staying),
            (needed > 0, place(needed, np.minimum(present + 1, needed)), self._up),
            (busy, place(needed - 1, present - 1), self._down),
        ]
        with working_precision(self._bits + 64):
            for where, targets, rates in moves:
                rows, columns = np.nonzero(rates.pattern())
                chances = list((rates / self._rate).array()[rows, columns])
                entries.add(here[where, None] + rows, targets[where, None] + columns, chances)
            found, chances, level = [], [], self._empty
            for count in range(1, reach + 1):
                chances += level.raw.entries()
                level = level @ self._ratio
                states = place(np.array(count), np.array(0)) + np.arange((count + 1) * order)
                found.append(entries.gather(states, [*chances, *(level @ self._beyond).raw.entries()]))
            step = FixedMatrix(entries, self._bits - 16)
            vector = step.vector(range(order), [arb(1)] * order)
        by_tick: list[list[arb]] = [[] for _ in found]
        for tick in progress(range(ticks), "uniformising"):
            vector = step @ vector
            for count, (values, part) in enumerate(zip(by_tick, found, strict=True), 1):
                values.append(vector.total(part) if tick >= count else arb(0))
        return [PoissonSeries(values)(mean) for values in by_tick]


def _renewals(law: Phases) -> tuple[Balls, Balls]:
    """The rates between the phases of a renewal process, without a renewal and with one."""
    matrices = law.generator, law.exits() * sp.Matrix([law.initial])
    within, renewing = (Balls(arb_mat([list(map(real_ball, row)) for row in x.tolist()])) for x in matrices)
    return within, renewing


def _inverse(matrix: Balls) -> Balls:
    return solve(matrix, identity(matrix))
