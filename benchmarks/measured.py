"""Queues with heavy-tailed and measured services, and those that need the general factorisation."""

from __future__ import annotations

import mpmath
import numpy as np
import sympy as sp

import symq as sq
from benchmarks.harness import Result, case, shared_digits, timed


def _lognormal_tail(time: mpmath.mpf) -> mpmath.mpf:
    """Over the logarithm of the service, in which the integrand is smooth. The queue is M/G/1 with arrival rate 1."""

    def service(s: mpmath.mpc) -> mpmath.mpc:
        return mpmath.quad(lambda y: mpmath.exp(-s * mpmath.exp(y - 1)) * mpmath.npdf(y), [-9, -3, 0, 3, 9])

    idle = 1 - mpmath.exp(-0.5)
    return mpmath.invertlaplace(lambda s: 1 / s - idle / (s - 1 + service(s)), time, method="cohen")


@case("M/G/1, lognormal service: p99 wait", against="mpmath quad, invertlaplace and findroot", ratio=20, seconds=2)
def lognormal() -> Result:
    ours, seconds = timed(lambda: sq.GIG1(sq.Exponential(1), sq.Lognormal(-1, 1)).waiting().quantile(0.99))
    theirs, baseline = timed(  # the baseline is given a start within 7% of the answer, which symq has to find
        lambda: mpmath.findroot(lambda x: _lognormal_tail(x) - 0.01, (10, 11), tol=1e-12, verify=False)
    )
    return Result(seconds, baseline, shared_digits([ours], [theirs], 15))


@case("M/G/1, 100,000 measurements: p99 wait to 6 digits", seconds=10, megabytes=1000)
def measurements() -> Result:
    samples = np.random.default_rng(1).lognormal(-1, 1, 100_000)
    return Result(timed(lambda: sq.GIG1(sq.Exponential(1), sq.Empirical(samples)).waiting().quantile(0.99, dps=6))[1])


@case("M/G/1, 100,000 measurements: p99 wait as a float", megabytes=1000)
def measurements_as_a_float() -> Result:
    samples = np.random.default_rng(1).lognormal(-1, 1, 100_000)
    return Result(timed(lambda: sq.GIG1(sq.Exponential(1), sq.Empirical(samples)).waiting().quantile(0.99))[1])


@case("verify: M/G/1, lognormal service")
def verified() -> Result:
    return Result(timed(lambda: sq.verify(sq.GIG1(sq.Exponential(1), sq.Lognormal(-1, 1))))[1])


@case("D/G/1, half-normal service: P(W > 1)", seconds=5)
def half_normal() -> Result:
    service = sq.from_lst(sp.exp(sq.s**2 / 4) * sp.erfc(sq.s / 2))
    return Result(timed(lambda: sq.GIG1(sq.Deterministic(1), service).waiting().sf(1))[1])


@case("D/G/1, two-point service: p99 wait", seconds=5)
def two_points() -> Result:
    service = sq.Mixture([0.75, 0.25], [sq.Deterministic(0.31), sq.Deterministic(1.7)])
    return Result(timed(lambda: sq.GIG1(sq.Deterministic(1), service).waiting().quantile(0.99))[1])


@case("two deterministic stations in series: mean wait at the second, 6 digits", seconds=5)
def constant_stations() -> Result:
    line = sq.Series(sq.Uniform(0, 2), [sq.Deterministic(0.5), sq.Deterministic(0.7)])
    return Result(timed(lambda: line.stations[1].waiting().mean(dps=6))[1])


@case("two deterministic stations in series, Poisson arrivals: mean wait at the second, 6 digits", seconds=5)
def constant_stations_after_poisson() -> Result:
    line = sq.Series(sq.Exponential(1), [sq.Deterministic(0.5), sq.Deterministic(0.7)])
    return Result(timed(lambda: line.stations[1].waiting().mean(dps=6))[1])
