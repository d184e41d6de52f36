"""Uniformisation of a large chain, in fixed-point numbers of any length."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from flint import acb, arb, ctx
from numpy.typing import NDArray

from symq.algebra.parametric import derived
from symq.markov.chains import SERVED, Moves, Passage, State
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, enough_steps
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress


class TickedPassage(Passage):
    """A passage in a large chain. Its distribution comes from the chances that it ends at each tick of a clock."""

    def __init__(self, start: Mapping[State, arb], moves: Moves) -> None:
        super().__init__(start, moves)
        self.rules, self._bits = moves, ctx.prec

    @derived
    def moments(self, order: int) -> list[arb]:
        return super().moments(order)

    @derived
    def _uniformised(self) -> tuple[arb, _Ticks]:
        """The rate of the clock, and the chances by tick. The last state gathers what has just been served."""
        chain = self.chain
        with working_precision(self._bits):
            rate = max(outflow.upper() for outflow in chain.outflow)
            steps = [(j, i, speed / rate) for i, row in enumerate(chain.moves) for j, speed in row]
            steps += [(len(chain), i, speed / rate) for i, speed in enumerate(chain.rates_into(SERVED)) if speed != 0]
            steps += [(i, i, 1 - outflow / rate) for i, outflow in enumerate(chain.outflow)]
            start = [self.start.get(state, arb(0)) for state in (*chain.states, SERVED)]
            return rate, _Ticks(steps, start, self._bits - 16)

    @derived
    def _series(self, count: int) -> tuple[PoissonSeries, PoissonSeries]:
        """The density and the distribution function, as functions of the mean number of ticks."""
        with working_precision(self._bits):
            ticks = self._uniformised()[1].first(count)
            return PoissonSeries(ticks), PoissonSeries(itertools.accumulate(ticks, initial=arb(0)))

    def at_time(self, query: str, time: arb) -> arb:
        """The "pdf", "cdf" or "sf"."""
        rate = self._uniformised()[0]
        count = enough_steps(rate * time, self._bits)
        block = 2 ** max(0, count.bit_length() - 4)  # so that neighbouring times share a series
        density, cumulative = self._series(-(-count // block) * block)
        value = (density if query == "pdf" else cumulative)(rate * time)
        return rate * value if query == "pdf" else value if query == "cdf" else self.moments(0)[0] - value

    def off_the_axis(self, s: acb, bits: int) -> acb:
        """The transform where Re s ≥ 0, from the chances by tick. What they have not yet reached bounds the rest."""
        rate, count = self._uniformised()[0], 64
        u = rate / (rate + s)
        while True:
            ticks = self._uniformised()[1].first(count)
            rest = (self.moments(0)[0] - sum(ticks)) * abs(u) ** count
            if not rest.abs_lower() > power_of_two(-bits):
                # Horner's rule would inflate a complex ball at every step.
                return widened(sum(tick * (k * u.log()).exp() for k, tick in enumerate(ticks, 1)), rest)
            count *= 2


class _Ticks:
    """The mass that reaches the last state at each step of a chain in discrete time. `steps` are (to, from, chance).

    The numbers are in fixed point, in limbs that SciPy multiplies exactly. Each step drops only the lowest products.
    """

    def __init__(self, steps: Sequence[tuple[int, int, arb]], start: Sequence[arb], bits: int) -> None:
        from scipy.sparse import csr_array

        rows, columns, chances = zip(*steps, strict=True)
        products = int(np.bincount(rows).max()) * (bits // 16 + 1)
        self._width = (62 - products.bit_length()) // 2  # so that no sum of products overflows an int64
        self._limbs = -(-bits // self._width) + 1
        shape = len(start), len(start)
        self._matrices = [csr_array((limb, (rows, columns)), shape=shape) for limb in self._split(chances)]
        self._lost = 4 * len(steps) * self._limbs * power_of_two(-bits)  # in all states together, at each step
        self._uncertain = sum((mass.rad() for mass in start), start=self._lost)
        self._state: tuple[NDArray[np.int64], list[arb]] = self._split(start), []

    def _split(self, values: Sequence[arb]) -> NDArray[np.int64]:
        bits = self._limbs * self._width
        scaled = (int((x * power_of_two(bits)).mid().floor().unique_fmpz()) for x in values)
        whole = np.array([min(2**bits - 1, max(0, x)) for x in scaled], dtype=object)
        return np.array([(whole >> k) % 2**self._width for k in range(0, bits, self._width)][::-1], dtype=np.int64)

    def first(self, count: int) -> list[arb]:
        check_limit("terms", count, f"a uniformisation of {count} steps")
        mass, found = self._state[0], list(self._state[1])
        for tick in progress(range(len(found), count), "uniformising"):
            moved = np.zeros((self._limbs + 1, mass.shape[1]), dtype=np.int64)
            for i, matrix in enumerate(self._matrices):
                for j in range(self._limbs - i):
                    moved[i + j + 1] += matrix @ mass[j]
            for k in range(self._limbs, 0, -1):
                moved[k - 1] += moved[k] >> self._width
                moved[k] &= 2**self._width - 1
            mass = moved[:-1]
            whole = sum(int(limb) << k * self._width for k, limb in enumerate(mass[::-1, -1]))
            found.append(widened(arb((whole, -self._limbs * self._width)), self._uncertain + (tick + 1) * self._lost))
        self._state = mass, found  # only now, so that an interrupted run leaves nothing half done
        return found[:count]
