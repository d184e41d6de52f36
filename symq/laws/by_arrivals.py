"""The distribution of a busy period whose services have kinks or atoms, as a sum over the number of arrivals."""

from __future__ import annotations

import sympy as sp
from flint import arb, ctx

from symq.algebra.decide import compare
from symq.algebra.defined import differentiate
from symq.algebra.definitions import inline, whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.algebra.symbols import s
from symq.errors import PrecisionError
from symq.inversion.choice import Route
from symq.inversion.delays import DelayedSum, in_time_order
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import RationalTransform
from symq.laws.facts import TimeFacts
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.poisson import enough_steps, poisson_tail, poisson_weights


def has_kinks(law: TimeFacts) -> bool:
    """Whether the distribution function may fail to be smooth at a positive time."""
    if law.phases() is not None:
        return False
    low, high = law.support()
    return high != 0 and ((low, high) != (0, sp.oo) or any(time != 0 for time in law.kinks()))


class ByArrivals(Inverse):
    """The time to clear the work X, and that of all the Poisson arrivals meanwhile, whose services are B.

    Its transform is X*(η), where s = φ(η) = η − λ + λB*(η). With η as the variable of the inversion integral, the
    density at t is the inverse of X*·φ′·B*ⁿ, averaged over a Poisson number n of mean λt. The cdf has φ′/φ for φ′.
    """

    def __init__(self, first: TimeFacts, arrival: sp.Expr, service: TimeFacts) -> None:
        start, each = first.expression(), service.expression()
        factor = None if start is None or each is None else Route(each).rational()
        if start is None or each is None or factor is None or Route(start).rational() is None:
            raise PrecisionError("a service has kinks, and its busy period so many that no rule can invert it")
        exponent = s - arrival + arrival * inline(each, s)
        density = start * differentiate(exponent, s)
        self._bases = {"density": density, "cumulative": density / exponent}
        self._arrival, self._service, self._factor = arrival, service, factor
        self._step = service.support()[0] if len(set(service.support())) == 1 else None
        self._start = first.support()[0]
        self._products: dict[str, list[RationalTransform]] = {}

    @derived
    def _inverse(self, query: str, arrivals: int) -> DelayedSum:
        if query not in self._products:
            self._products[query] = [Route(self._bases[query]).rational()]  # type: ignore[list-item]
        products = self._products[query]
        while len(products) <= arrivals:
            products.append(products[-1] * self._factor)
        return DelayedSum(products[arrivals], is_law=False)

    def _term(self, query: str, arrivals: int) -> tuple[DelayedSum, sp.Expr]:
        """An inverse and its delay. A constant service only delays the first term."""
        if self._step is None:
            return self._inverse(query, arrivals), sp.S.Zero
        return self._inverse(query, 0), arrivals * self._step

    def _count(self, time: sp.Expr) -> tuple[int, arb]:
        """How many terms to take, and the chance of the arrivals that are left out."""
        mean, least = real_ball(self._arrival * time), self._service.support()[0]
        if least != 0 or time == 0:
            count, rest = 1 + (time != 0 and whole_part((time - self._start) / least)), arb(0)
        else:
            count = enough_steps(mean, ctx.prec)
            rest = poisson_tail(mean, count)
        check_limit("delays", count, f"a sum over {count} arrivals")
        return count, rest

    def _averaged(self, query: str, time: sp.Expr) -> tuple[arb, arb]:
        count, rest = self._count(time)
        total = arb(0)
        for arrivals, weight in zip(range(count), poisson_weights(real_ball(self._arrival * time)), strict=False):
            inverse, delay = self._term(query, arrivals)
            total += weight * inverse.density(time - delay)
        return total, rest

    def density(self, time: sp.Expr) -> arb:
        total, rest = self._averaged("density", time)
        if not rest.is_zero():
            note_estimate("a sum over the arrivals that is cut short")
        return widened(total, rest * 2**16 / self._service.moment(1))

    def cumulative(self, time: sp.Expr) -> arb:
        total, rest = self._averaged("cumulative", time)
        return widened(total, 2 * rest / (1 - real_ball(self._arrival) * self._service.moment(1)))

    def atoms(self, until: sp.Expr) -> Atoms:
        count, rest = self._count(until)
        masses: dict[sp.Expr, arb] = {}
        for arrivals in range(count):
            inverse, delay = self._term("density", arrivals)
            for since, mass in inverse.atoms(until - delay) if compare(until, delay) >= 0 else []:
                mean = real_ball(self._arrival * (since + delay))
                weight = (-mean).exp() * (mean**arrivals if arrivals else 1) / arb.fac_ui(arrivals)
                masses[since + delay] = masses.get(since + delay, 0) + weight * mass
        found = [(place, widened(mass, 2 * rest)) for place, mass in masses.items()]
        return sorted((atom for atom in found if not atom[1].contains(0)), key=lambda atom: in_time_order(atom[0]))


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
