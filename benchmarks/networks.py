"""Closed networks, G-queues in tandem, and processor sharing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from benchmarks.harness import Result, case, shared_digits, timed
from symq.checks.networks.chain import Line, LineChain
from symq.networks import ClosedNetwork, GTandem
from symq.numeric.precision import working_precision
from symq.stations import ProcessorSharing


def ring(nodes: int, tasks: int) -> ClosedNetwork:
    """The rates lie close together, so that no one node decides the law and the partial fractions cancel."""
    routing = [[int(j == (i + 1) % nodes) for j in range(nodes)] for i in range(nodes)]
    return ClosedNetwork([1 + sp.Rational(k, nodes) for k in range(nodes)], routing, tasks)


def cycle_density(nodes: int, tasks: int, points: int, dps: int) -> tuple[list[sp.Expr], Any, float]:
    """The points run from half the mean to one and a half times it."""
    times = [tasks * (sp.S.Half + sp.Rational(k, points)) for k in range(1, points + 1)]
    return times, *timed(lambda: ring(nodes, tasks).sojourn().pdf(times, dps=dps))


def against_inversion(
    transform: Callable[[Any], Any], times: Sequence[sp.Expr], ours: Any, seconds: float, dps: int, **options: Any
) -> Result:
    """The baseline is timed on every 20th point."""
    with mpmath.workdps(dps):
        sampled = [mpmath.mpf(time.p) / time.q for time in times[::20]]
        theirs, baseline = timed(lambda: [mpmath.invertlaplace(transform, x, **options) for x in sampled])
    return Result(seconds, baseline * len(times) / len(sampled), shared_digits(ours[::20], theirs, dps))


@case(
    "closed network: cycle-time density of 10 nodes and 100 tasks, 100 points, 30 digits",
    against="convolution in mpmath, and `invertlaplace`'s Cohen with the terms that 30 digits need, on 5 points",
    seconds=10,
)
def cycle_time() -> Result:
    def unscaled(s: Any) -> Any:
        constants = [mpmath.mpf(1), *[mpmath.mpf(0)] * 99]
        rates = [1 + mpmath.mpf(k) / 10 for k in range(10)]
        for rate in rates:
            load = 1 / (s + rate)
            for k in range(1, 100):
                constants[k] += load * constants[k - 1]
        return constants[-1] * mpmath.fprod(rate / (s + rate) for rate in rates)

    with mpmath.workdps(60):
        total = unscaled(mpmath.mpf(0))
    return against_inversion(
        lambda s: unscaled(s) / total, *cycle_density(10, 100, 100, 30), 30, method="cohen", degree=200
    )


@case("closed network: the same at 300 digits")
def more_digits() -> Result:
    return Result(cycle_density(10, 100, 100, 300)[2])


@case("closed network: the same at 1,000 points")
def more_points() -> Result:
    return Result(cycle_density(10, 100, 1000, 30)[2])


@case("closed network: the same with 1,000 tasks")
def more_tasks() -> Result:
    return Result(cycle_density(10, 1000, 100, 30)[2])


@case("closed network: the same with 100 nodes")
def more_nodes() -> Result:
    return Result(cycle_density(100, 100, 100, 30)[2])


@case("G-queue second in a tandem: the transform as a float", against="the chain that keeps every task, cut at 32")
def g_tandem() -> Result:
    tandem = GTandem(1, (3, 2), negative=(0, "0.5"))
    ours, seconds = timed(lambda: tandem.sojourn().lst(1))

    def direct() -> float:
        with working_precision(96):
            tagged = LineChain(Line.of(tandem.parameters), 32).tagged()
            return float(tagged.transform(arb(1)) / tagged.transform(arb(0)))

    theirs, baseline = timed(direct)
    return Result(seconds, baseline, shared_digits([ours], [theirs], 15))


def sharing_density(dps: int, work: int | None = None) -> tuple[list[sp.Expr], Any, float]:
    times = [1 + sp.Rational(k, 10) for k in range(100)]
    return times, *timed(lambda: ProcessorSharing(1, 2).sojourn(work).pdf(times, dps=dps))


@case(
    "processor sharing: density at 100 points, 30 digits", against="`hyp2f1` and `invertlaplace`'s Cohen, on 5 points"
)
def sharing() -> Result:
    def transform(s: Any) -> Any:
        r = (s + 3 - mpmath.sqrt((s + 3) ** 2 - 8)) / 2
        a = 1 / (1 - r**2 / 2)
        return r / (2 * a * (1 - r / 2) ** 2) * mpmath.hyp2f1(1, a, a + 1, ((1 - r) / (1 - r / 2)) ** 2 / 2)

    return against_inversion(transform, *sharing_density(30), 30, method="cohen")


@case("processor sharing: the same at 300 digits")
def sharing_more_digits() -> Result:
    return Result(sharing_density(300)[2])


@case("processor sharing: the same at 30 digits, given the work")
def sharing_given_work() -> Result:
    return Result(sharing_density(30, work=1)[2])
