"""The exact sojourn time through a tandem pair, and networks with feedback."""

from __future__ import annotations

from typing import Any

import mpmath
import sympy as sp

from benchmarks.harness import Result, case, shared_digits, timed
from symq.batch import BatchNetwork, BatchTandem
from symq.numeric.balls import from_mpmath, to_mpmath
from symq.numeric.precision import working_precision

FIGURE_NINE = ([2, 1], [3, 1]), ([2, 10], [8, 1])
HEAVY = ([2, 1], ["4.455", 1]), ([2, 10], [8, 1])  # ρ₂ = 0.99
EIGHTS = ([1] * 8, [1] * 8), ([4] * 8, [6] * 8)


def grid(points: int, end: Any) -> list[sp.Rational]:
    return [sp.Rational(end) * k / points for k in range(1, points + 1)]


def curve(points: int, dps: int, sample: int, end: int = 10) -> Result:
    """The baseline calls symq's own numeric transform, with no precision control, at every `sample`-th point."""
    times = grid(points, end)
    ours, seconds = timed(lambda: BatchTandem(*FIGURE_NINE).sojourn().pdf(times, dps=dps))
    law = BatchTandem(*FIGURE_NINE).sojourn()

    def transform(s: Any) -> Any:
        with working_precision(mpmath.mp.prec + 32):
            return to_mpmath(law._lst(from_mpmath(s)))

    chosen = slice(sample // 2, None, sample)
    with mpmath.workdps(dps):
        sampled = [mpmath.mpf(time.p) / time.q for time in times[chosen]]
        runs = [
            timed(lambda method=method: [mpmath.invertlaplace(transform, x, method=method) for x in sampled])
            for method in ("talbot", "cohen")
        ]
    theirs, baseline = min(runs, key=lambda run: run[1])
    return Result(seconds, baseline * points / len(sampled), shared_digits(ours[chosen], theirs, dps))


@case(
    "tandem: Figure 4.9's density at 300 points, 30 digits, built cold",
    against="the faster of `invertlaplace`'s Talbot and Cohen on the same transform, timed on 10 points",
    ratio=20,
    seconds=10,
    megabytes=1000,
)
def density() -> Result:
    return curve(300, 30, sample=30)


@case("tandem: the same at 300 digits", against="the same, on 2 points")
def more_digits() -> Result:
    return curve(300, 300, sample=150)


@case("tandem: the same at 3,000 points", against="the same, on 10 points")
def more_points() -> Result:
    return curve(3000, 30, sample=300)


@case("tandem: its tail at t = 10⁶, 30 digits")
def far_tail() -> Result:
    return Result(timed(lambda: BatchTandem(*FIGURE_NINE).sojourn().sf(10**6, dps=30))[1])


@case("tandem: ρ₂ = 0.99, density at 300 points to the 0.99 quantile, and that quantile")
def heavy_traffic() -> Result:
    law = BatchTandem(*HEAVY).sojourn()
    return Result(timed(lambda: law.pdf(grid(300, round(law.quantile(0.99)))))[1])


@case("tandem: batch sizes of 8 throughout, mean and transform at 30 digits")
def eights_transform() -> Result:
    law = BatchTandem(*EIGHTS).sojourn()
    return Result(timed(lambda: (law.mean(30), law.lst(1, 30)))[1])


@case("tandem: batch sizes of 8 throughout, density at 300 points up to the mean")
def eights_density() -> Result:
    return Result(timed(lambda: BatchTandem(*EIGHTS).sojourn().pdf(grid(300, "0.13")))[1])


@case("batch network: a ring of 20 nodes with feedback, every ρ to 500 digits")
def ring() -> Result:
    routing = {(k, (k + 1) % 20): "1/2" for k in range(20)}
    departures = [[9 + k, 4] for k in range(20)]
    return Result(timed(lambda: [x.evalf(500) for x in BatchNetwork([[1, 1]] * 20, departures, routing).rho])[1])
