"""Queues at finite times."""

from __future__ import annotations

import mpmath
import numpy as np
import sympy as sp

from benchmarks.harness import Result, case, shared_digits, timed
from symq.transient import TransientQueue

START, END = 2, 5


def uniformised(size: int, up: int, down: int, times: list[sp.Rational], dps: int) -> list[mpmath.mpf]:
    """P_ij(t) for batch arrivals. The chain is stepped once, on only the states that can reach j in time."""
    with mpmath.workdps(dps + 5):
        means = [(up + down) * mpmath.mpf(time.p) / time.q for time in times]
        small, p, q = mpmath.mpf(10) ** -(dps + 5), mpmath.mpf(up) / (up + down), mpmath.mpf(down) / (up + down)
        steps, weight = 0, mpmath.exp(-means[-1])
        while steps < means[-1] or weight > small:
            steps += 1
            weight *= means[-1] / steps
        row, chances = [mpmath.mpf(k == START) for k in range(END + 1)], []
        for step in range(steps):
            chances.append(row[END])
            moved = [q * x for x in row[1:]] + [mpmath.mpf(0)] * (size + 1)
            moved[0] += q * row[0]
            for k, x in enumerate(row):
                moved[k + size] += p * x
            row = moved[: END + steps - step]
        values = []
        for mean in means:
            total, weight = mpmath.mpf(0), mpmath.exp(-mean)
            for step, chance in enumerate(chances, 1):
                total += weight * chance
                weight *= mean / step
                if step > mean and weight < small * total:
                    break
            values.append(total)
        return values


def curve(size: int, points: int, dps: int) -> Result:
    """At the load 3/4 or so, up to (λ + μ)t = 200."""
    down = 4 * size // 3
    times = np.array([sp.Rational(200 * k, points * (1 + down)) for k in range(1, points + 1)])
    ours, seconds = timed(lambda: TransientQueue({size: 1}, down).transition(START, END, times, dps=dps))
    theirs, baseline = timed(lambda: uniformised(size, 1, down, list(times), dps))
    return Result(seconds, baseline, shared_digits(ours, theirs, dps))


UNIFORMISATION = "uniformisation in mpmath, run once for all the times"


@case("transient queue: P_ij at 100 times to (λ+μ)t = 200, H = 3, 50 digits", against=UNIFORMISATION, ratio=20)
def hundred_times() -> Result:
    return curve(3, 100, 50)


@case("transient queue: the same at 500 digits", against="the same")
def more_digits() -> Result:
    return curve(3, 100, 500)


@case("transient queue: the same at 1,000 times", against="the same")
def more_times() -> Result:
    return curve(3, 1000, 50)


@case("transient queue: the same with H = 30", against="the same")
def larger_batches() -> Result:
    return curve(30, 100, 50)


def late(queue: TransientQueue, events: int = 10_000) -> Result:
    law = queue.queue_length(events / (queue.arrivals.total + queue.departures.total), START)
    return Result(timed(lambda: (law.pmf(END, dps=30), law.mean(dps=30)))[1])


@case("transient queue: P_ij and the mean at (λ+μ)t = 10,000, 30 digits, M/M/1", seconds=10, megabytes=500)
def late_single() -> Result:
    return late(TransientQueue(9, 10))


@case("transient queue: the same with arrivals of 3", seconds=10, megabytes=500)
def late_arrivals() -> Result:
    return late(TransientQueue({3: 1}, 4))


@case("transient queue: the same with services of 3", seconds=10, megabytes=500)
def late_services() -> Result:
    return late(TransientQueue(2, {3: 1}))


@case("transient queue: the same at the load 3/2, where P_ij is below 1e-90", seconds=10, megabytes=500)
def late_overloaded() -> Result:
    return late(TransientQueue({3: 1}, 2))


@case("transient queue: the same with arrivals of 2 and services of 3, which have no binomial count")
def late_both() -> Result:
    return late(TransientQueue({2: 1}, {3: 1}))


@case("transient queue: the same with mixed sizes, at (λ+μ)t = 1,000")
def late_mixed() -> Result:
    return late(TransientQueue([1, 1], [2, 0, 1]), 1000)
