"""One batch queue, and the import."""

from __future__ import annotations

import resource
import subprocess
import sys

import mpmath
import numpy as np
import sympy as sp

import symq as sq
from benchmarks.harness import Result, case, shared_digits, timed
from symq.batch import BatchQueue

RATES = [2, 1, 1, 1], [20, 10]


def curve(rates: tuple[list[int], list[int]], points: int, dps: int, sample: int) -> Result:
    """The baseline gets the derived transform for free, and is timed on every `sample`-th point."""
    times = np.array([sp.Rational(k, points) for k in range(1, points + 1)])
    ours, seconds = timed(lambda: BatchQueue(*rates).sojourn().pdf(times, dps=dps))
    formula = BatchQueue(*rates).sojourn().symbolic.lst()
    constants = {symbol: sq.Formula(symbol).evalf(3 * dps) for symbol in formula.where}
    transform = sp.lambdify(sq.s, formula.expr.xreplace(constants), "mpmath")
    with mpmath.workdps(dps):
        sampled = [mpmath.mpf(time.p) / time.q for time in times[::sample]]
        runs = [
            timed(lambda method=method: [mpmath.invertlaplace(transform, x, method=method) for x in sampled])
            for method in ("talbot", "cohen")
        ]
    theirs, baseline = min(runs, key=lambda run: run[1])
    return Result(seconds, baseline * points / len(sampled), shared_digits(ours[::sample], theirs, dps))


INVERTLAPLACE = "`lambdify` and the faster of `invertlaplace`'s Talbot and Cohen"


@case("batch queue: density at 200 points, 50 digits, built cold", against=INVERTLAPLACE, ratio=100)
def density() -> Result:
    return curve(RATES, 200, 50, sample=1)


@case("batch queue: the same at 500 digits", against="the same, on 10 points")
def more_digits() -> Result:
    return curve(RATES, 200, 500, sample=20)


@case("batch queue: the same at 2,000 points", against="the same, on 100 points")
def more_points() -> Result:
    return curve(RATES, 2000, 50, sample=20)


@case("batch queue: the same with batch sizes to 40 and 20")
def larger_batches() -> Result:
    times = [sp.Rational(k, 200) for k in range(1, 201)]
    return Result(timed(lambda: BatchQueue([1] * 40, [10] * 20).sojourn().pdf(times, dps=50))[1])


@case("batch queue: symbolic H(0) for sizes 6", seconds=2)
def symbolic_h() -> Result:
    arrivals, departures = sp.symbols("a1:7", positive=True), sp.symbols("d1:7", positive=True)
    return Result(timed(lambda: BatchQueue(arrivals, departures).H(0).latex())[1])


@case("`import symq`", against="`import sympy`", ratio=1 / 1.5)
def importing() -> Result:
    def seconds(module: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    ours, theirs = zip(*((seconds("symq"), seconds("sympy")) for _ in range(7)), strict=True)
    return Result(min(ours), min(theirs))
