"""The busy period of a constant service, as a sum over the number of arrivals, and the test for a kinked law."""

from __future__ import annotations

import sympy as sp
from flint import arb

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import real_ball
from symq.inversion.inverse import Atoms, Inverse
from symq.laws.facts import TimeFacts
from symq.numeric.limits import check_limit


def has_kinks(law: TimeFacts) -> bool:
    """Whether the distribution function may fail to be smooth at a positive time."""
    if law.phases() is not None:
        return False
    low, high = law.support()
    return high != 0 and ((low, high) != (0, sp.oo) or any(time != 0 for time in law.kinks()))


class Borel(Inverse):
    """The busy period with a constant service, which lasts n services with the chance e^(−ρn)·(ρn)^(n−1)/n!."""

    def __init__(self, arrival: sp.Expr, service: sp.Expr) -> None:
        self._load, self._service = real_ball(arrival * service), service
        self._sums = [arb(0)]

    def _mass(self, count: int) -> arb:
        mean = self._load * count
        return (-mean).exp() * mean ** (count - 1) / arb.fac_ui(count)

    def _services(self, time: sp.Expr) -> int:
        count = whole_part(time / self._service)
        check_limit("terms", count, f"a sum over {count} services")
        return count

    def density(self, time: sp.Expr) -> arb:
        return arb(0)

    def cumulative(self, time: sp.Expr) -> arb:
        count = self._services(time)
        while len(self._sums) <= count:
            self._sums.append(self._sums[-1] + self._mass(len(self._sums)))
        return self._sums[count]

    def atoms(self, until: sp.Expr) -> Atoms:
        return [(count * self._service, self._mass(count)) for count in range(1, self._services(until) + 1)]
