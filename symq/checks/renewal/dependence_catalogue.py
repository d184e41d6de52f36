"""The joint transforms, counts and Cauchy integrals of Bertsimas and Nakazato, against chains and quadrature."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import mpmath
import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.symbols import n, s
from symq.checks.renewal.chain import PhaseQueue, PhaseRules
from symq.checks.rows import Row, agree
from symq.checks.sources import BERTSIMAS_NAKAZATO as SOURCE
from symq.checks.sources import Entry
from symq.laws.families import Deterministic, Erlang, Exponential, Gamma
from symq.laws.phase_type import Coxian
from symq.numeric.precision import mpmath_precision, working_precision
from symq.renewal import GIG1

_DIGITS = 12
_WEIGHT, _TERMS = 100, 8  # z is 1/100, so that so many terms give more than the digits compared


def _joint_transforms(dps: int) -> Iterator[Row]:
    laws = Coxian([4, "2/3"], ["1/2"]), Erlang(2, 9)
    arrival, service = map(PhaseRules.of, laws)
    assert arrival and service
    with working_precision(160):
        chain, z, first, second = PhaseQueue(arrival, service, 50), arb(1) / _WEIGHT, arb(1), arb(3)
        pairs = sum(z**k * chain.departure_transform(first, *[arb(0)] * (k - 1), second) for k in range(1, _TERMS))
        sums = sum(z**k * chain.departure_transform(*[first] * k, second) for k in range(_TERMS))
        tails = sum(z**k * chain._until(k + 1, chain.states).transform(first) for k in range(_TERMS))
        counts = 1 - (1 - z) * tails
    weight, digits = sp.Rational(1, _WEIGHT), min(dps, _DIGITS)
    for method in ("theorem 1", "theorem 2"):
        formulas = GIG1(*laws, method=method).symbolic
        for name, formula, direct in (
            ("Δ_c(z, 1, 3)", formulas.departure_pair_gf().subs(z=weight, s1=1, s2=3), pairs),
            ("Δ(z, 1, 3)", formulas.departure_time_pair_gf().subs(z=weight, s1=1, s2=3), sums),
        ):
            yield agree(f"{name} by {method}", "chain", formula.evalf(digits + 2), arb(direct).mid(), digits)
    formula = GIG1(*laws).symbolic.departure_count_transform().subs(z=weight, s=1)
    yield agree("K*(1, z)", "chain", formula.evalf(digits + 2), counts.mid(), digits)


def _next_wait(dps: int) -> Iterator[Row]:
    """In D/M/1 a wait is 0 or exponential, so Lindley's recursion leaves one integral, over the service."""
    queue, digits = GIG1(Deterministic(1), Exponential(2)), min(dps, _DIGITS)
    busy, idle = queue.wait_probability.evalf(25), queue.idle().lst(1, 25)
    with mpmath_precision(80):
        sigma, psi = mpmath.mpf(busy), mpmath.mpf(idle)
        eta = 2 * (1 - sigma)

        def given(service: mpmath.mpf) -> mpmath.mpf:
            over = service - 1
            fresh = mpmath.exp(-3 * max(over, 0))
            waited = fresh * eta / (eta + 3) if over > 0 else 1 - mpmath.exp(eta * over) * 3 / (eta + 3)
            return 2 * mpmath.exp(-3 * service) * ((psi - sigma) * fresh + sigma * waited)

        direct = sp.Float(mpmath.quad(given, [0, 1, mpmath.inf]), 22)
    value = queue.symbolic.departure_and_wait().subs(s1=1, s2=3).evalf(digits + 2)
    yield agree("Φ(1, 3) in D/M/1, by quadrature", "identity", value, direct, digits)
    first, second = (
        GIG1(Erlang(2, 2), Erlang(3, 7), method=method).symbolic.departure_and_wait().subs(s1=1, s2=3).evalf(dps + 2)
        for method in ("theorem 1", "theorem 2")
    )
    yield agree("Φ(1, 3) by both theorems", "identity", first, second, dps)


def _any_lag(dps: int) -> Iterator[Row]:
    for queue in (GIG1(Exponential(1), Deterministic("0.6")), GIG1(Deterministic(1), Exponential(2))):
        formula = queue.symbolic.departure_correlation(n)
        for lag in (1, 7):
            value, direct = formula.subs(n, lag).evalf(dps + 2), queue.departure_correlation(lag, dps + 2)
            yield agree(f"r{lag} in {queue!r}, by Lindley's recursion", "identity", value, direct, dps)


def constant_arrival_counts(sigma: float, rate: float, window: float, size: int) -> list[float]:
    """P(N = 0), …, P(N = size − 1) in D/M/1 with arrivals at each whole time, by following the length in floats."""

    def at_age(age: float) -> np.ndarray:
        busy = sigma ** np.arange(size + 1) * math.exp(-rate * (1 - sigma) * age)  # P(length > l)
        mass = np.zeros((size + 2, size))  # by the length, capped, and the count
        mass[:, 0] = -np.diff([1, *busy, 0])
        times = [0, *np.arange(1 - age, window), window]
        for start, end in itertools.pairwise(times):
            mean, moved = rate * (end - start), np.zeros_like(mass)
            chances = [math.exp(-mean) * mean**k / math.factorial(k) for k in range(size + 2)]
            for length, served in itertools.product(range(size + 2), range(size)):
                if served <= length:
                    chance = chances[served] if served < length else 1 - sum(chances[:served])
                    moved[min(length - served + 1, size + 1), served:] += chance * mass[length, : size - served]
            mass = moved
        return mass.sum(axis=0)

    nodes, weights = np.polynomial.legendre.leggauss(16)
    pieces = itertools.pairwise([0, 1 - window % 1, 1])
    points = (
        (a + (b - a) * (x + 1) / 2, w * (b - a) / 2) for a, b in pieces for x, w in zip(nodes, weights, strict=True)
    )
    return list(np.sum([weight * at_age(age) for age, weight in points], axis=0))


def _counts(dps: int) -> Iterator[Row]:
    digits = min(dps, _DIGITS)
    queue = GIG1(Deterministic(1), Exponential(2))
    direct = constant_arrival_counts(float(queue.wait_probability), 2, 2.5, 4)
    for count in range(4):
        value = queue.departure_count("2.5").pmf(count, digits + 2)
        yield agree(f"P(N(5/2) = {count}) in D/M/1", "chain", value, sp.Float(direct[count]), digits)
    law = GIG1(Exponential(1), Deterministic("0.6")).departure_count(2)
    # No task leaves only if the server is idle, and none arrives in time to be served.
    empty = sp.Rational(2, 5) * sp.exp(-sp.Rational(7, 5))
    yield agree("P(N(2) = 0) in M/D/1", "identity", law.pmf(0, digits + 2), empty, digits)
    tails = sum(law.sf(count, digits + 4) for count in range(4))
    yield agree("its tails sum to the arrivals' mean", "identity", tails, 2, digits)


def _cauchy(dps: int) -> Iterator[Row]:
    queue, digits = GIG1(Gamma("1.5", "1.5"), Gamma("2.5", 8)), min(dps, _DIGITS)
    for time, law in (("waiting", queue.waiting()), ("interdeparture", queue.interdeparture())):
        formula = queue.symbolic.cauchy(time).subs(s, 1)
        (symbol,) = formula.where
        scale, integral = symbol.definition.integral().as_independent(sp.Integral)
        integrand = sp.lambdify(integral.variables, integral.function, "mpmath")
        with mpmath_precision(90):
            # The integrand cancels near 0, so Gauss's nodes, which stay away from it, serve the first piece.
            near = mpmath.quad(integrand, [0, 1, 4], method="gauss-legendre")
            total = sp.Float(2 * (near + mpmath.quad(integrand, [4, 20, mpmath.inf])).real, 25)
        direct = formula.expr.xreplace({symbol: sp.exp(scale * total)}).evalf(20)
        yield agree(f"the {time} time's integral, by quadrature", "source", law.lst(1, digits + 2), direct, digits)


ENTRIES = [
    Entry("renewal-cauchy", SOURCE, "Section 2, the general solution", _cauchy),
    Entry("renewal-next-wait", SOURCE, "Equation (10)", _next_wait),
    Entry("renewal-joint-transforms", SOURCE, "Equations (13) and (17), and K(t, z)", _joint_transforms),
    Entry("renewal-any-lag", SOURCE, "Sections 3.3 and 3.4, the correlation at any lag", _any_lag),
    Entry("renewal-one-sided-counts", SOURCE, "Section 4, the counts in M/D/1 and D/M/1", _counts),
]
