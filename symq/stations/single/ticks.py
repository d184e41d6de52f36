"""The times in the FCFS M/G/1 queue whose services take whole ticks."""

from __future__ import annotations

import sympy as sp
from flint import arb, arb_poly, ctx

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import per_precision
from symq.inversion.lattice import common_step
from symq.laws.continuous import ContinuousLaw
from symq.laws.stand_ins import TimeStandIn
from symq.numeric.balls import widened
from symq.numeric.limits import check_limit
from symq.numeric.poisson import enough_steps, poisson_tail
from symq.numeric.precision import working_precision


def tick_of(service: ContinuousLaw) -> sp.Expr | None:
    """The tick of a service that can take any number of them. A general inversion would expand each on its own."""
    if service.free_symbols:
        return None
    with working_precision(256):
        form = service.facts.rational()
    if form is None or form.poles or not form.feedback:
        return None
    return common_step([delay for delay in (*form.feedback, *form.numerator) if delay != 0])


class TickTime(TimeStandIn):
    """The wait, or `with_service` the sojourn, whose `general` form answers all but the distribution.

    For sums Sₙ of services, P(W ≤ t) = (1 − ρ)·Σₙ E[(−λ(t − Sₙ))ⁿ/n!·e^(λ(t − Sₙ)); Sₙ ≤ t].
    """

    general: ContinuousLaw
    arrival: sp.Expr
    service: ContinuousLaw
    tick: sp.Expr
    with_service: bool

    def __init__(
        self, general: ContinuousLaw, arrival: sp.Expr, service: ContinuousLaw, tick: sp.Expr, with_service: bool
    ) -> None:
        super().__init__(general=general, arrival=arrival, service=service, tick=tick, with_service=with_service)

    def _inner(self) -> ContinuousLaw:
        return self.general

    _value, _values = ContinuousLaw._value, ContinuousLaw._values

    @per_precision
    def _masses(self, ticks: int) -> arb_poly:
        masses = [arb(0)] * (ticks + 1)
        for place, mass in self.service.facts.atoms(ticks * self.tick):
            masses[int(place / self.tick)] = mass
        return arb_poly(masses)

    def _series_sum(self, time: sp.Expr, derivative: bool) -> arb:
        ticks, mean = whole_part(time / self.tick), real_ball(self.arrival * time)
        count = enough_steps(mean + 1, ctx.prec + int(3 * float(mean))) + 1
        check_limit("terms", ticks * count // 8, f"a sum over {ticks} ticks and {count} arrivals")
        masses, step = self._masses(2 ** ticks.bit_length()).truncate(ticks + 1), real_ball(self.arrival * self.tick)
        spans = [mean - k * step for k in range(ticks + 1)]
        kernel, sums, total = [span.exp() for span in spans], masses if self.with_service else arb_poly([1]), arb(0)
        for arrivals in range(1, count + 1):
            later = (sums * masses).truncate(ticks + 1)
            weights = sums - later if derivative else sums
            total += sum(x * y for x, y in zip(weights.coeffs(), kernel, strict=False))
            kernel, sums = [-x * span / arrivals for x, span in zip(kernel, spans, strict=True)], later
        rate = real_ball(self.arrival)
        total = widened(total, 2 * (2 * mean + 1).exp() * poisson_tail(mean + 1, count))
        return total * (1 - rate * self.service.facts.moment(1)) * (rate if derivative else 1)

    def _cdf(self, time: sp.Expr) -> arb:
        return self._series_sum(time, derivative=False)

    def _pdf(self, time: sp.Expr) -> arb:
        return self._series_sum(time, derivative=True)

    def _atoms(self, until: sp.Expr) -> list[tuple[sp.Expr, arb]]:
        idle = 1 - real_ball(self.arrival) * self.service.facts.moment(1)
        own = self.service.facts.atoms(until) if self.with_service else [(sp.S.Zero, arb(1))]
        return [(place, idle * mass) for place, mass in own]
