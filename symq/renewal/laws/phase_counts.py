"""The number of departures in a window of a PH/PH/1 queue, by uniformising a finite chain. Every digit is proved.

Whether r more tasks leave in time does not depend on tasks beyond the r-th. So the state is the departures still
needed, the tasks present up to that many, and the two phases. One backward run gives every count up to the largest.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.laws.continuous import ContinuousLaw
from symq.numeric.limits import check_limit, limit
from symq.renewal.laws.departures import DepartureCount

if TYPE_CHECKING:
    from symq.renewal.laws.counting_chain import CountingChain

_PRODUCTS_A_COEFFICIENT = 2_000  # of machine integers, in the time that the transform takes for one of a series


def has_phases(law: ContinuousLaw) -> bool:
    """Whether the law has a known phase-type form, with no atom at zero."""
    phases = law.facts.phases()
    return phases is not None and sp.Add(*phases.initial) == 1


class PhaseCount(DepartureCount):
    """See `GIG1.departure_count`. Where the chain would be too large, the transform is inverted instead."""

    @per_precision
    def _chain(self) -> CountingChain:
        from symq.renewal.laws.counting_chain import CountingChain  # it loads NumPy

        return CountingChain(*self._phases())

    @derived
    def _phases(self) -> tuple[Any, Any]:
        return self._core.arrival.facts.phases(), self._core.service.facts.phases()

    @per_precision
    def _counted(self) -> list[arb]:
        """P(N > n) for the first n."""
        return []

    def _sf(self, count: int) -> arb:
        check_limit("order", count, f"a count of {count} departures")
        known = self._counted()
        if count >= len(known):
            reach = max(count + 1, 3 * len(known) // 2)  # so that a search does not cost a run for each count
            if not self._is_quicker(reach):
                return super()._sf(count)
            known[:] = self._chain().tails(reach, real_ball(self.window))
        return known[count] if count >= 0 else arb(1)

    def _is_quicker(self, reach: int) -> bool:
        """The chain's cost grows with the window and with both laws' phases, and the transform's with neither."""
        arrival, service = self._phases()
        orders, bits = (len(arrival.initial), len(service.initial)), ctx.prec
        states = reach * (reach + 3) // 2 * math.prod(orders)
        speed = sum(max(real_ball(-x).upper() for x in law.generator.diagonal()) for law in (arrival, service))
        ticks = min(speed * real_ball(self.window), arb(2**60)).upper()
        stepping = (float(ticks) + bits) * (4 * states + 10_000) * (bits / 26) ** 2 / 2
        stationary = 2_000 * math.prod(orders) ** 3 * bits / 128
        inverting = 4 * bits * (reach + 10) * (reach * orders[0] + 20) * _PRODUCTS_A_COEFFICIENT * bits / 128
        return states <= limit("states") and ticks < limit("terms") // 8 and stepping + stationary < inverting
