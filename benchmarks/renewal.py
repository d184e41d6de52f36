"""GI/G/1 and queues in series."""

from __future__ import annotations

import random

import mpmath
import sympy as sp

import symq as sq
from benchmarks.harness import Result, case, shared_digits, timed
from symq.renewal import GIG1, Series

POLYROOTS = "the same factorisation on `mpmath.polyroots`"


def example_three(dps: int) -> Result:
    def solve() -> list[sp.Float]:
        line = Series(sq.fit(1, "0.75"), [sq.fit(x, x) for x in ("0.5", "0.6", "0.7", "0.8")])
        return [station.waiting().mean(dps) for station in line.stations]

    return Result(timed(solve)[1])


def erlangs(phases: int, dps: int) -> Result:
    """The baseline gets the polynomial for free, with the root 0 divided out, and only the guard digits it needs."""
    rate = phases * 5 // 4
    ours, seconds = timed(lambda: GIG1(sq.Erlang(phases, phases), sq.Erlang(phases, rate)).waiting().mean(dps))
    kernel = ((phases - sq.s) * (rate + sq.s)) ** phases - (phases * rate) ** phases
    coefficients = [int(c) for c in sp.Poly(kernel, sq.s).all_coeffs()[:-1]]

    def baseline() -> mpmath.mpf:
        with mpmath.workdps(dps + 3):
            roots = mpmath.polyroots(coefficients, maxsteps=2000, extraprec=3 * phases)
            return mpmath.re(-sum(1 / root for root in roots if root.real < 0)) - mpmath.mpf(phases) / rate

    theirs, baseline_seconds = timed(baseline)
    return Result(seconds, baseline_seconds, shared_digits([ours], [theirs], dps))


def constant_service(points: int, dps: int, sample: int) -> Result:
    times = [sp.Rational(6 * k, points) for k in range(1, points + 1)]
    ours, seconds = timed(lambda: GIG1(sq.Exponential(1), sq.Deterministic("0.6")).waiting().cdf(times, dps))
    with mpmath.workdps(dps):
        load = mpmath.mpf(3) / 5
        theirs, baseline = timed(
            lambda: [
                mpmath.invertlaplace(
                    lambda s: (1 - load) / (s - 1 + mpmath.exp(-s * load)), mpmath.mpf(x), method="cohen"
                )
                for x in times[sample - 1 :: sample]
            ]
        )
    return Result(seconds, baseline * sample, shared_digits(ours[sample - 1 :: sample], theirs, dps))


@case("series: the four waits of the paper's Example 3, 50 digits", seconds=1)
def paper() -> Result:
    return example_three(50)


@case("series: the same at 500 digits")
def paper_with_more_digits() -> Result:
    return example_three(500)


@case("series: mean total time of 20 stations of order 4, all different, 30 digits", seconds=20)
def long_line() -> Result:
    rng = random.Random(0)
    services = [
        sq.Coxian([rng.randint(40, 90) / 10 for _ in range(4)], [rng.randint(5, 9) / 10 for _ in range(3)])
        for _ in range(20)
    ]
    return Result(timed(lambda: Series(sq.Erlang(4, 4), services).mean_sojourn.evalf(30))[1])


@case("GI/G/1: mean wait in E₂₀/E₂₀/1, 50 digits", against=POLYROOTS, ratio=10)
def twenty_phases() -> Result:
    return erlangs(20, 50)


@case("GI/G/1: the same at 500 digits", against="the same")
def twenty_phases_with_more_digits() -> Result:
    return erlangs(20, 500)


@case("GI/G/1: the same in E₂₀₀/E₂₀₀/1, 50 digits")
def more_phases() -> Result:
    return Result(timed(lambda: GIG1(sq.Erlang(200, 200), sq.Erlang(200, 250)).waiting().mean(50))[1])


@case("GI/G/1: M/D/1 waiting-time cdf at 200 points, 30 digits", against="`invertlaplace`, which loses digits at kinks")
def curve() -> Result:
    return constant_service(200, 30, sample=4)


@case("GI/G/1: the same at 2,000 points", against="the same, on 50 points")
def more_points() -> Result:
    return constant_service(2000, 30, sample=40)


@case("GI/G/1: 0.999 quantile of the wait in E₃/D/1 at a load of 0.9999, 50 digits")
def heavy_traffic() -> Result:
    return Result(timed(lambda: GIG1(sq.Erlang(3, 3), sq.Deterministic("0.9999")).waiting().quantile("0.999", 50))[1])


@case("GI/G/1: mean wait in Gamma/Gamma/1, 20 digits")
def general() -> Result:
    return Result(timed(lambda: GIG1(sq.Gamma("1.5", "1.5"), sq.Gamma("2.5", 8)).waiting().mean(20))[1])


@case("GI/G/1: mean wait in uniform/uniform/1, 20 digits")
def two_kinks() -> Result:
    return Result(timed(lambda: GIG1(sq.Uniform(0, 2), sq.Uniform(0, 1)).waiting().mean(20))[1])
