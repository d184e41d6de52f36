"""The factorisation 1 − Ψ(−s) = (1 − α(−s)β(s))Φ(s) in balls: what every way of solving it gives."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.defined import substitute
from symq.algebra.jets import Jet, mirror
from symq.algebra.symbols import s
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.numeric.balls import widened
from symq.numeric.precision import Unresolved
from symq.numeric.roots import NoSignChange, real_root
from symq.renewal.transforms import Transform


class Time(NamedTuple):
    """The idle time before a task or its wait, with or without its service after it."""

    idle: bool
    served: bool


WAITING, SOJOURN, IDLE, INTERDEPARTURE = Time(False, False), Time(False, True), Time(True, False), Time(True, True)


@dataclass(frozen=True)
class Weights:
    """The coefficients cₙ of x^power / (1 − ratio·x)^order, for a sum Σ cₙ·P(N > n). Order 0 picks one term."""

    power: int
    ratio: Any = 0
    order: int = 0

    def __call__(self, x: Any) -> Any:
        return x**self.power / (1 - x * self.ratio) ** self.order

    def coefficient(self, n: int) -> acb:
        extra = n - self.power
        if extra <= 0 or not self.order:
            return acb(int(extra == 0))
        return math.comb(extra + self.order - 1, extra) * acb(self.ratio) ** extra


def reflected(transform: sp.Expr) -> sp.Expr:
    """The function of −s."""
    return substitute(transform, {s: -s})


class Factors:
    """Φ and Ψ at the working precision, and the results that depend on how they were found."""

    unit: sp.Expr | None = None  # on a lattice, the time whose multiples hold every kink
    bits: float = math.inf  # the most that the method can reach

    def __init__(self, arrival: Transform, service: Transform) -> None:
        self.arrival, self.service = arrival, service

    def waiting(self, point: acb, terms: int) -> Jet:
        """Φ."""
        raise NotImplementedError

    def idle(self, point: acb, terms: int) -> Jet:
        """Ψ."""
        raise NotImplementedError

    def jet(self, time: Time, point: acb, terms: int) -> Jet:
        first = self.idle(point, terms) if time.idle else self.waiting(point, terms)
        return first * self.service(point, terms) if time.served else first

    def no_wait(self) -> arb:
        """P(W = 0)."""
        raise NotImplementedError

    def atom(self, time: Time) -> arb:
        """The chance that the idle time or the wait is 0."""
        return 1 - self.no_wait() * (1 - self.arrival.atom * self.service.atom) if time.idle else self.no_wait()

    def rational(self, time: Time) -> RationalTransform | None:
        """The transform, if it is rational in s and its delays."""
        return None

    def expression(self, time: Time, again: Callable[[], Any]) -> sp.Expr | None:
        """Φ or Ψ as an expression in s, if the laws have one. `again` gives these factors at another precision."""
        return None

    def inverse(self, time: Time) -> Inverse | None:
        """An inverse that comes with the factorisation."""
        return None

    def with_far_tail(self, time: Time, inverse: Inverse) -> Inverse:
        """The inverse, with a quicker way for large times if there is one."""
        return inverse

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        """Σ cₙ·P(N > n), for the number N of tasks that arrive within the time, looking back from a random moment.

        It is the integral of T*(w)·(1 − α(−w))·weights(α(−w)) / (E[A]·w²) along a line just left of 0, over 2πi.
        """
        raise NotImplementedError

    def covariances(self, lags: int) -> list[arb]:
        """Cov(D₀, Dₖ) for k = 1, …, lags."""
        raise NotImplementedError

    def own_covariance(self) -> arb:
        """Cov(D₀, W₀ + B₀). A task either waits or ends an idle time."""
        return (
            self.service.law.facts.variance()
            + (self.arrival.mean - self.service.mean) * self.waiting(acb(0), 2)[1].real
        )

    def covariance_gf(self, z: acb) -> acb:
        """Σ zᵏ·Cov(D₀, Dₖ) for 0 < |z| < 1. Here term by term, each at most Var[D] ≤ Var[A] + 2·Var[B]."""
        lags = math.ceil((min(ctx.prec, self.bits) - 24) / -math.log2(float(abs(z))))
        total = acb_poly([0, *self.covariances(lags)])(z)
        most = self.arrival.law.facts.variance() + 2 * self.service.law.facts.variance()
        return widened(total, most * abs(z) ** (lags + 1) / (1 - abs(z)))

    def initial_density(self) -> arb | None:
        """The density of V − A at 0, which is the wait's and the idle time's there, if it is quick to find."""
        return None

    def next_idle(self, first: acb, second: acb) -> acb:
        """E[exp(−first·D₀ − second·I₁)]."""
        raise NotImplementedError

    def kernel(self, point: acb, terms: int) -> Jet:
        """1 − α(−s)β(s)."""
        return 1 - mirror(self.arrival)(point, terms) * self.service(point, terms)

    @functools.cached_property
    def decay(self) -> tuple[arb, bool]:
        """The rate η at which the wait's tail decays, and whether −η is a root of the kernel, and so a pole of Φ."""
        edge = -self.service.abscissa()
        if edge.is_zero():
            return edge, False
        try:
            return real_root(lambda x: (1 - self.kernel(acb(-x), 1)[0].real).log(), arb(0), edge), True
        except NoSignChange:
            if edge.is_finite() and self.kernel(acb(-edge / 2), 1)[0].real > 0:
                return edge, False
            raise Unresolved("the decay rate of the waiting time could not be found") from None

    def then_served(self, first: RationalTransform | None, time: Time) -> RationalTransform | None:
        if first is None or not time.served:
            return first
        return None if self.service.rational is None else first * self.service.rational


class NoQueue(Factors):
    """No service outlasts an interarrival time. Then W = 0, I = A − B, and Dₙ = Aₙ − Bₙ₋₁ + Bₙ."""

    def waiting(self, point: acb, terms: int) -> Jet:
        return Jet.line(acb(1), terms, 0)

    def idle(self, point: acb, terms: int) -> Jet:
        return self.arrival(point, terms) * mirror(self.service)(point, terms)

    def no_wait(self) -> arb:
        return arb(1)

    def rational(self, time: Time) -> RationalTransform | None:
        if not time.idle:
            return self.then_served(RationalTransform({sp.S.Zero: acb_poly([1])}, []), time)
        arrival, service = self.arrival.rational, self.service.rational
        if arrival is None or service is None or service.feedback:
            return None
        return self.then_served(arrival * service.reflected(), time)

    def expression(self, time: Time, again: Callable[[], Any]) -> sp.Expr | None:
        if not time.idle:
            return sp.S.One
        arrival, service = self.arrival.law.facts.expression(), self.service.law.facts.expression()
        return None if arrival is None or service is None else arrival * reflected(service)

    def atom(self, time: Time) -> arb:
        """The chance that the idle time or the wait has its least value."""
        if not time.idle:
            return arb(1)
        shortest, longest = self.arrival.law.facts.support()[0], self.service.law.facts.support()[1]
        ties = (mass for place, mass in self.service.law.facts.atoms(longest) if place == longest)
        return self.arrival.law.facts.value("cdf", shortest) * sum(ties, start=arb(0))

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        return weights.coefficient(0) * self.service.mean / self.arrival.mean if time.served else acb(0)

    def covariances(self, lags: int) -> list[arb]:
        return [-self.service.law.facts.variance(), *[arb(0)] * (lags - 1)]

    def covariance_gf(self, z: acb) -> acb:
        return z * self.covariances(1)[0]

    def next_idle(self, first: acb, second: acb) -> acb:
        return (self.idle(first, 1) * self.service(first - second, 1) * self.arrival(second, 1))[0]
