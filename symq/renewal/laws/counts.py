"""The number of departures in a window where only one law is rational, as in M/D/1 and D/M/1.

With Sₙ the sum of n interdeparture times, E[A]·P(N(t) > n) = E(t − Sₙ)⁺ − E(t − Sₙ₊₁)⁺. If the other law has a least
value d, the transform of Sₙ is a polynomial in e^(−sd). Each coefficient is inverted at its own time t − jd, where it
has no kink.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, acb_series, arb, ctx

from symq.algebra.decide import sign
from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import real_ball, series_coefficients
from symq.algebra.jets import Jet, mirror
from symq.algebra.parametric import per_precision
from symq.algebra.poles import Parts, expanded, laurent, principal_parts, product_over
from symq.errors import ModelError
from symq.inversion.contour import Contour, Region
from symq.laws.continuous import ContinuousLaw
from symq.numeric.balls import midpoint, power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.precision import series_length, working_precision
from symq.renewal.laws.departures import DepartureCount
from symq.renewal.laws.phase_counts import PhaseCount, has_phases
from symq.renewal.recursions import AtServicePoles
from symq.renewal.solution import Solution
from symq.renewal.solvers.by_roots import RationalArrivals, RationalService
from symq.renewal.transforms import Transform
from symq.results import Solved, core_of


def departure_count(queue: Solved[Solution], window: sp.Expr) -> DepartureCount:
    """The law of the count. With symbols the choice between the kinds waits for `subs`."""
    core = core_of(queue)
    if queue.free_symbols:
        return OneSidedCount(queue, window)
    with working_precision(256):
        laws = {"arrival": core.arrival, "service": core.service}
        others = {name: law for name, law in laws.items() if Transform(law).fraction is None}
        if len(others) == 2:
            raise ModelError("counting departures needs a rational transform for the arrivals or for the service")
        for name, law in others.items():
            if _frequency(law) is None:
                raise ModelError(
                    f"{name}: counting departures needs a rational transform, or a sum of a constant, Gamma laws and "
                    "rational laws; symbolic.departure_count_transform() takes any law"
                )
    if others:
        return OneSidedCount(queue, window)
    return (PhaseCount if has_phases(core.arrival) and has_phases(core.service) else DepartureCount)(queue, window)


def _frequency(law: ContinuousLaw) -> float | None:
    """How far from the real axis its transform is singular, or None if it may have kinks past its least value."""
    found = 0.0
    for part in law.facts.summands():
        rational = part.rational()
        if rational is not None and len(rational.numerator) == 1 and not rational.feedback:
            found = max([found, *(float(abs(pole.imag).upper()) for pole, _ in rational.poles)])
        elif part.power_density() is None or part.support()[1] is not sp.oo:
            return None
    return found


def _by_service_poles(lindley: AtServicePoles, rate: acb, count: int, unit: Any) -> list[Any]:
    """E[exp(−rate·Sₖ)] for k = 0, …, count in GI/R/1. Each value of α that moves with the rate is multiplied by `unit`.

    The weighted transform of a task's sojourn is β(rate + w) times a constant and some principal parts.
    """
    shifted = [(pole - rate, order) for pole, order in lindley.poles]

    def top(point: acb, terms: int) -> Jet:
        return lindley.top(point + rate, terms)

    def waiting_top(point: acb, terms: int) -> Jet:
        return product_over(lindley.poles, point, terms) * lindley.no_wait

    arrival, service = lindley.arrival(rate, 1)[0] * unit, lindley.service(rate, 1)[0]
    parts: Parts = principal_parts(waiting_top, lindley.roots)
    sojourn = (lindley.top(-rate, 1) * product_over(lindley.roots, -rate, 1, -1))[0] * lindley.no_wait
    at_rate, found = arrival * sojourn, [acb(1)]  # `at_rate` is the constant and the parts, at w = −rate
    fixed = len(parts)
    steps = [lindley.service(rate + p, len(r)) * mirror(lindley.arrival)(p, len(r)) for p, r in parts]
    moving = [
        laurent(top, shifted, p, order * count)[1] * mirror(lindley.arrival)(p, order * count) * unit
        for p, order in shifted
    ]
    parts += [(pole, []) for pole, _ in shifted]
    for _ in range(count):
        constant = at_rate - expanded(_present(parts), -rate, 1)[0]
        found.append((constant + expanded(_present(parts), acb(0), 1)[0]) * service)
        following = [(p, (Jet(r[::-1]) * step).terms[::-1]) for (p, r), step in zip(parts, steps, strict=False)]
        for i, ((pole, order), step) in enumerate(zip(shifted, moving, strict=True), fixed):
            regular = expanded(_present(parts[:i] + parts[i + 1 :]), pole, order) + constant
            following.append((pole, (Jet([*parts[i][1][::-1], *regular]) * step).terms[::-1]))
        parts, at_rate = following, at_rate * arrival
    return found


def _present(parts: Parts) -> Parts:
    return [part for part in parts if part[1]]


class OneSidedCount(DepartureCount):
    """See `GIG1.departure_count`."""

    def subs(self, *values: Any, **by_name: Any) -> Any:
        """The law at these values, which may make both transforms rational."""
        law = super().subs(*values, **by_name)
        return departure_count(law.queue, law.window)

    @per_precision
    def _factors(self) -> RationalArrivals | RationalService:
        arrival, service = Transform(self._core.arrival), Transform(self._core.service)
        return (RationalService if arrival.fraction is None else RationalArrivals)(arrival, service)

    def _delay(self) -> sp.Expr:
        other = self._core.service if isinstance(self._factors(), RationalArrivals) else self._core.arrival
        return other.facts.support()[0]

    def _within(self, delay: sp.Expr) -> int:
        """How many multiples of the delay, from 0 on, come before the end of the window."""
        return -whole_part(-self.window / delay)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        shortest = self._core.service.facts.support()[0]
        if self.free_symbols or shortest == 0:
            return super()._support()
        return sp.S.Zero, sp.Integer(self._within(shortest))

    @per_precision
    def _sums(self) -> dict[tuple[sp.Expr, sp.Expr], list[Any]]:
        return {}

    def _coefficient(self, count: int, power: int, rate: acb) -> acb:
        """Of e^(−rate·d·power) in the transform of so many intervals, over the square of the rate."""
        known, key = self._sums(), (midpoint(rate.real), midpoint(rate.imag))
        factors, delay = self._factors(), self._delay()
        growth = (rate * real_ball(delay)).exp()
        if len(known.get(key, ())) <= count:
            reach = max(count, 2, 3 * len(known.get(key, ())) // 2)
            if isinstance(factors, RationalArrivals):
                known[key] = factors.lindley().departure_times(rate, reach)
            elif delay == 0:
                known[key] = _by_service_poles(factors.lindley(), rate, reach, acb(1))
            else:
                with series_length(terms := min(self._within(delay), reach + 1)):
                    found = _by_service_poles(factors.lindley(), rate, reach, acb_series([0, growth]))
                    known[key] = [series_coefficients(x, terms) for x in found]
        value = known[key][count]
        return (value[power] if isinstance(value, list) else value * growth**power) / rate**2

    @per_precision
    def _shortfall(self, count: int) -> arb:
        """E(t − Sₙ)⁺."""
        if count == 0:
            return real_ball(self.window)
        factors, delay = self._factors(), self._delay()
        frequency = sum(_frequency(law) or 0.0 for law in (self._core.arrival, self._core.service))
        powers, abscissa = [count if delay != 0 else 0], arb(0)
        if isinstance(factors, RationalService) and delay != 0:
            # The poles at the roots cancel only in the sum of the coefficients.
            powers, abscissa = list(range(count + 1)), max(root.real.upper() for root, _ in factors.roots)
            frequency += max(float(abs(root.imag).upper()) for root, _ in factors.roots)
        total, region = arb(0), Region(abscissa, frequency)
        for power in (j for j in powers if sign(self.window - j * delay) == 1):
            contour = Contour(functools.partial(self._coefficient, count, power), region)
            total += contour.density(self.window - power * delay)
        return total

    def _sf(self, count: int) -> arb:
        if count < 0:
            return arb(1)
        check_limit("order", count, f"a count of {count} departures")
        return (-self._shortfall(count + 1) + self._shortfall(count)) / self._core.arrival.facts.moment(1)

    def _over_tails(self, weight: Callable[[int], Any], size: Callable[[int], arb]) -> Any:
        """Σ weight(n)·P(N > n), where `size` bounds the weight and grows ever more slowly.

        More than n departures need n services within the window, which Chernoff's bound makes rare.
        """
        total, window, service = acb(0), real_ball(self.window), self._core.service.facts
        last = self._support()[1]
        for n in itertools.count():
            if n >= last:
                return total
            if n:
                fall = service.transform(acb(n / window)).real
                ratio = fall * size(n + 1) / size(n)
                rest = size(n) * arb(n).exp() * fall**n / (1 - ratio)
                if ratio < 1 and rest < abs(total) * power_of_two(-3 * ctx.prec // 4):
                    return widened(total, rest)
            total += weight(n) * self._sf(n)
        raise AssertionError

    def _pgf(self, point: acb) -> acb:
        radius = abs(point).upper().max(arb(1))
        return 1 - (1 - point) * self._over_tails(lambda n: point**n, lambda n: radius**n)

    @per_precision
    def _moment(self, order: int) -> arb:
        if order == 1:
            return self._factorial_moment(1)
        return self._over_tails(lambda n: (n + 1) ** order - n**order, lambda n: arb(n + 1) ** order).real
