"""The classical queues and their sizing."""

from __future__ import annotations

import sympy as sp

import symq as sq
from benchmarks.harness import Result, case, shared_digits, timed

Queue, BirthDeathQueue, size_for = sq.Queue, sq.BirthDeathQueue, sq.size_for  # loaded before any clock starts


@case("Erlang B, C and A at a million servers, 30 digits", seconds=1)
def million_servers() -> Result:
    def work() -> list[object]:
        offered, servers = 999_000, 10**6
        return [
            Queue(offered, 1, servers, capacity=servers).blocking_probability.evalf(30),
            Queue(offered, 1, servers).wait_probability.evalf(30),
            Queue(offered, 1, servers, patience=2).abandonment_probability.evalf(30),
        ]

    return Result(timed(work)[1])


@case("Staffing 1,000 erlangs for 80% answered in 20 s", against="pyworkforce, in floats")
def staffing() -> Result:
    from pyworkforce.queuing import ErlangC

    centre = Queue("1000/180", "1/180", sp.Symbol("c", positive=True, integer=True))
    ours, seconds = timed(lambda: size_for(centre, "service_level(20)", at_least="0.8"))
    other = ErlangC(transactions=10_000, aht=3, asa=20 / 60, interval=30)
    theirs, baseline = timed(lambda: other.required_positions(service_level=0.8)["raw_positions"])
    return Result(seconds, baseline, shared_digits([ours], [theirs], 4))


@case("A birth–death queue with 10,000 places: mean and p99", seconds=2)
def many_places() -> Result:
    def work() -> object:
        length = BirthDeathQueue(10_000 - sq.n, 5_000).queue_length()
        return length.mean(), length.quantile(0.99)

    return Result(timed(work)[1])


@case("M/PH/20 with three phases: p99 of the wait", seconds=10)
def twenty_servers() -> Result:
    queue = Queue(20, sq.Coxian([3, 2, 4], ["0.8", "0.6"]), servers=20)
    return Result(timed(lambda: queue.waiting().quantile(0.99))[1])
