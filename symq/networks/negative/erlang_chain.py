"""The truncated chain of an Erlang node and an exponential node in a row, held in arrays.

A state is the phases of work left at node 0 and the tasks at node 1. An arriving task finds the stationary law of that
pair, which has no product form. The tasks behind it do not matter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx

from symq.algebra.parametric import derived
from symq.markov.chains import SERVED, Chain, Discount, State
from symq.markov.ticks import SPARE_BITS, TickedPassage, Ticking
from symq.markov.truncated import Levels
from symq.numeric.fixed_point import Entries, FixedMatrix, FixedVector, Floats
from symq.numeric.precision import working_precision

Solve = Callable[[Floats], Floats]

_MOST_FLOATS = 40_000_000  # that the elimination by levels may keep


class ErlangRates(NamedTuple):
    """`speed` is the rate of each phase at node 0, and `second` that of a service at node 1."""

    phases: int
    arrival: arb
    speed: arb
    second: arb


class ErlangPassage(TickedPassage):
    """A task's way through both nodes. The law of its first state is known only in proportion.

    The state (work, length) has the number work·lengths + length, so that every service leads to a lower number.
    """

    def __init__(self, rates: ErlangRates, levels: Levels) -> None:
        self._rates, self._bits, self.rules = rates, ctx.prec, self._tagged
        self._works, self._lengths = levels[0] + rates.phases + 1, levels[1] + 1
        self._size, self._batch = self._works * self._lengths, rates.phases * self._lengths
        self._clock = (rates.speed + rates.second).upper()
        admitting = np.arange(self._size - self._batch)
        self._found = self._stationary().moved(admitting, admitting + self._batch, self._size)

    def _services(self, work: Any, length: Any) -> list[tuple[arb, Any, Any]]:
        """The rate of each node and the state that it leads to, for numbers or arrays. An idle node changes nothing."""
        busy, ends = work > 0, work % self._rates.phases == 1
        return [
            (self._rates.speed, work - busy, length + (ends & (length < self._lengths - 1))),
            (self._rates.second, work, length - (length > 0)),
        ]

    def _stationary(self) -> FixedVector:
        """Those turned away at the cut are too rare to matter. A leak at the empty state fixes its weight."""
        states, entries = np.arange(self._size), Entries(self._size)
        clock = self._rates.arrival + self._rates.speed + self._rates.second
        for rate, work, length in self._services(*np.divmod(states, self._lengths)):
            entries.add(work * self._lengths + length, states, rate / clock)
        joined = states + self._batch
        entries.add(np.where(joined < self._size, joined, states), states, self._rates.arrival / clock)
        entries.add(0, 0, arb(-1))
        step = FixedMatrix(entries, self._bits - SPARE_BITS)
        system = _identity_minus(step)
        in_levels = self._size * self._works // self._rates.phases <= _MOST_FLOATS
        solve = _by_levels(system, self._works, self._lengths) if in_levels else _factored(system, "COLAMD")
        return step.geometric_sum(step.vector([0], [arb(1)]), solve)

    def _moves(self, clock: arb) -> Entries:
        """The tagged task's steps. The state 0 holds what has just been served."""
        states, entries = np.arange(1, self._size), Entries(self._size)
        for rate, work, length in self._services(*np.divmod(states, self._lengths)):
            entries.add(work * self._lengths + length, states, rate / clock)
        entries.add(states, states, (self._clock - self._rates.speed - self._rates.second) / clock)
        return entries

    def _resolvent(self, s: arb) -> Callable[[FixedVector], FixedVector]:
        """From the flow into each state to the ticks spent there, discounted at the rate s."""
        step = FixedMatrix(self._moves(self._clock + s), self._bits - SPARE_BITS)
        solve = _factored(_identity_minus(step), "NATURAL")
        return lambda flow: step.geometric_sum(flow, solve)

    @derived
    def moments(self, order: int) -> list[arb]:
        ticks, found = self._found, [self._found.total()]
        resolvent = self._resolvent(arb(0)) if order else None
        for k in range(1, order + 1):
            ticks = resolvent(ticks).without(slice(1))  # type: ignore[misc]
            found.append(arb.fac_ui(k) * ticks.total() / self._clock**k)
        return found

    def transform(self, s: Discount) -> Any:
        return super().transform(s) if callable(s) else self._resolvent(s)(self._found).total(slice(1))

    def _ticking(self) -> Ticking:
        entries, states = self._moves(self._clock), np.arange(self._size)
        ended, pending = entries.gather([1], self._rates.second / self._clock), entries.gather(states[1:], arb(1))
        step = FixedMatrix(entries, self._bits - SPARE_BITS)
        return Ticking(self._clock, step, self._found.moved(states, states, step.size), ended, pending)

    # The same passage state by state, which the joint law of the two times needs.

    def _tagged(self, state: State) -> Iterator[tuple[arb, State]]:
        for rate, work, length in self._services(*state):
            yield rate, (work, length) if work or length else SERVED

    @property
    @derived
    def start(self) -> dict[State, arb]:  # type: ignore[override]
        with working_precision(self._bits):
            masses = self._found.balls()
        return {divmod(i, self._lengths): masses[i] for i in range(self._batch, self._size)}

    @property
    @derived
    def chain(self) -> Chain:  # type: ignore[override]
        with working_precision(self._bits):
            return Chain(self.start, self._tagged)


def _identity_minus(step: FixedMatrix) -> Any:
    from scipy.sparse import identity

    return identity(step.size, format="csr") - step.in_floats()


def _factored(system: Any, ordering: str) -> Solve:
    from scipy.sparse.linalg import splu

    return splu(system.tocsc(), permc_spec=ordering, diag_pivot_thresh=0).solve


def _by_levels(system: Any, works: int, lengths: int) -> Solve:
    """Solve the balance equations by taking out one length of node 1 at a time, from the longest down.

    The length rises only where a service ends at node 0. So the excursions above a length change its equations by a
    matrix of low rank, which Woodbury's identity absorbs. A general sparse solver fills in far more.
    """

    def block(to: int, source: int) -> Any:
        return system[to::lengths][:, source::lengths]

    rising, falling = -block(1, 0).tocsc(), -block(0, 1)[0, 0]
    ends = np.flatnonzero(np.diff(rising.indptr))
    entering = rising[:, ends].toarray()
    bottom, middle, top = (_factored(block(length, length), "NATURAL") for length in (0, 1, lengths - 1))
    alone = [bottom, *[middle] * (lengths - 2), top]
    corrections = {lengths - 1: np.zeros_like(entering)}

    def corrected(length: int, uncorrected: Floats) -> Floats:
        return uncorrected + corrections[length] @ uncorrected[ends]

    entered, in_the_middle = top(entering), middle(entering)
    for length in reversed(range(lengths - 1)):
        returning = falling * alone[length](entered)
        corrections[length] = returning @ np.linalg.inv(np.eye(len(ends)) - returning[ends])
        entered = corrected(length, in_the_middle)

    def solve(right: Floats) -> Floats:
        levels = right.reshape(works, lengths).T.copy()
        for length in range(lengths - 1, 0, -1):
            levels[length - 1] += falling * corrected(length, alone[length](levels[length]))
        for length in range(lengths):
            from_below = entering @ levels[length - 1, ends] if length else 0
            levels[length] = corrected(length, alone[length](levels[length] + from_below))
        return levels.T.ravel()

    return solve
