"""Uniformisation of a large chain, in fixed-point numbers of any length."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from flint import acb, arb, ctx

from symq.algebra.parametric import derived
from symq.markov.chains import SERVED, Moves, Passage, State
from symq.numeric.balls import power_of_two, widened
from symq.numeric.fixed_point import Entries, FixedMatrix, FixedVector
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, enough_steps
from symq.numeric.precision import working_precision
from symq.numeric.progress import progress

SPARE_BITS = 16  # of a chain's precision, which its fixed-point numbers need not reach


class Ticking(NamedTuple):
    """A chain in discrete time, moved by a Poisson clock.

    After a step, the entries `ended` total the chance of being served at that tick, and the entries `pending` that of
    being served at that tick or later. Neither is a difference, so both keep their digits in a far tail.
    """

    rate: arb
    step: FixedMatrix
    start: FixedVector
    ended: slice
    pending: slice


class TickedPassage(Passage):
    """A passage in a large chain. Its distribution comes from the chances that it ends at each tick of a clock."""

    def __init__(self, start: Mapping[State, arb], moves: Moves) -> None:
        super().__init__(start, moves)
        self.rules, self._bits = moves, ctx.prec

    @derived
    def moments(self, order: int) -> list[arb]:
        return super().moments(order) if order else [self._from_start(self._survival())]

    @derived
    def _survival(self) -> dict[State, arb]:
        with working_precision(self._bits):
            return self.chain.passage(SERVED, arb(0))

    def _ticking(self) -> Ticking:
        chain, states = self.chain, range(len(self.chain))
        rate, entries = max(outflow.upper() for outflow in chain.outflow), Entries(len(chain))
        steps = [(j, i, speed / rate) for i, row in enumerate(chain.moves) for j, speed in row]
        steps += [(i, i, 1 - outflow / rate) for i, outflow in enumerate(chain.outflow)]
        entries.add(*zip(*steps, strict=True))
        exits = {i: speed / rate for i, speed in enumerate(chain.rates_into(SERVED)) if speed != 0}
        ended = entries.gather(list(exits), list(exits.values()))
        pending = entries.gather(states, list(self._survival().values()))
        step = FixedMatrix(entries, self._bits - SPARE_BITS)
        return Ticking(rate, step, step.vector(range(len(self.start)), list(self.start.values())), ended, pending)

    @derived
    def _ticks(self) -> _Ticks:
        with working_precision(self._bits):
            return _Ticks(self._ticking())

    @derived
    def _series(self, count: int) -> dict[str, PoissonSeries]:
        """Each query, as a function of the mean number of ticks."""
        with working_precision(self._bits):
            ended, pending = self._ticks().first(count)
            rest, served = pending[-1].abs_upper(), pending[0].abs_upper()
            return {
                "pdf": PoissonSeries(ended, rest),
                "sf": PoissonSeries(pending, rest),
                "cdf": PoissonSeries(itertools.accumulate(ended, initial=arb(0)), served),
            }

    def at_time(self, query: str, time: arb) -> arb:
        """The "pdf", "cdf" or "sf"."""
        rate = self._ticks().rate
        count = enough_steps(rate * time, self._bits - SPARE_BITS)
        block = 2 ** max(0, count.bit_length() - 4)  # so that neighbouring times share a series
        value = self._series(-(-count // block) * block)[query](rate * time)
        return rate * value if query == "pdf" else value

    def off_the_axis(self, s: acb, bits: int) -> acb:
        """The transform where Re s ≥ 0, from the chances by tick. What they have not yet reached bounds the rest."""
        rate, count = self._ticks().rate, 64
        u = rate / (rate + s)
        while True:
            ended, pending = self._ticks().first(count)
            rest = pending[-1] * abs(u) ** count
            if not rest.abs_lower() > pending[0] * power_of_two(-bits):
                # Horner's rule would inflate a complex ball at every step.
                return widened(sum(tick * (k * u.log()).exp() for k, tick in enumerate(ended, 1)), rest)
            count *= 2


class _Ticks:
    """The chances that a `Ticking` gives, as far as they have been asked for."""

    def __init__(self, ticking: Ticking) -> None:
        self.rate, self._ticking = ticking.rate, ticking
        self._state: tuple[FixedVector, list[arb], list[arb]] = ticking.start, [], []

    def first(self, count: int) -> tuple[list[arb], list[arb]]:
        """The chances of being served at each of the first ticks, and at each or later."""
        check_limit("terms", count, f"a uniformisation of {count} steps")
        ticking, mass, ended, pending = self._ticking, self._state[0], list(self._state[1]), list(self._state[2])
        for _ in progress(range(len(ended), count), "uniformising"):
            mass = ticking.step @ mass
            ended.append(mass.total(ticking.ended))
            pending.append(mass.total(ticking.pending))
            mass = mass.without(slice(ticking.ended.start, None)).magnified()
        self._state = mass, ended, pending  # only now, so that an interrupted run leaves nothing half done
        return ended[:count], pending[:count]
