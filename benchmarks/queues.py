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


def _staffing(erlangs: int) -> Result:
    from pyworkforce.queuing import ErlangC

    centre = Queue(sp.Rational(erlangs, 180), "1/180", sp.Symbol("c", positive=True, integer=True))
    ours, seconds = timed(lambda: size_for(centre, "service_level(20)", at_least="0.8"))
    other = ErlangC(transactions=10 * erlangs, aht=3, asa=20 / 60, interval=30)
    theirs, baseline = timed(lambda: other.required_positions(service_level=0.8)["raw_positions"])
    return Result(seconds, baseline, shared_digits([ours], [theirs], len(str(ours))))


@case("Staffing 1,000 erlangs for 80% answered in 20 s", against="pyworkforce, in floats")
def staffing() -> Result:
    return _staffing(1000)


@case("Staffing 100,000 erlangs for 80% answered in 20 s", against="pyworkforce, in floats")
def large_staffing() -> Result:
    return _staffing(100_000)


@case("A birth–death queue with 10,000 places: mean and p99", seconds=2)
def many_places() -> Result:
    def work() -> object:
        length = BirthDeathQueue(10_000 - sq.n, 5_000).queue_length()
        return length.mean(), length.quantile(0.99)

    return Result(timed(work)[1])


_START, _PHASES = [1.0, 0, 0], [[-3, 2.4, 0], [0, -2, 1.2], [0, 0, -4.0]]
_SERVICE = sq.PhaseType(_START, _PHASES)


def _twenty_servers() -> sq.Queue:
    return Queue(20, _SERVICE, servers=20)


@case("M/PH/20 with three phases: p99 of the wait", seconds=10)
def twenty_servers() -> Result:
    return Result(timed(lambda: _twenty_servers().waiting().quantile(0.99))[1])


@case("M/PH/20 with three phases: mean wait", against="most-queue, in floats; it has no percentiles")
def twenty_servers_mean() -> Result:
    import numpy as np
    from most_queue.random.map_ph import MAPParams, PHParams
    from most_queue.theory.matrix.map_phc import MapPhCCalc

    def other() -> float:
        solver = MapPhCCalc(n=20)
        solver.set_sources(MAPParams(np.array([[-20.0]]), np.array([[20.0]])))
        solver.set_servers(PHParams(np.array(_START), np.array(_PHASES)))
        return solver.get_w()[0]

    ours, seconds = timed(lambda: _twenty_servers().waiting().mean())
    theirs, baseline = timed(other)
    return Result(seconds, baseline, shared_digits([ours], [theirs], 15))


@case("M/PH/8 with three phases: P(wait > 1)", against="line-solver, in floats; at 20 servers it would need 23 GB")
def eight_servers_tail() -> Result:
    """It exponentiates a dense matrix with a row for each pair of the servers' states: 45² here, and 231² at 20."""
    from line_solver.api.qsys.mapphc import qsys_mapphc

    ours, seconds = timed(lambda: Queue(8, _SERVICE, servers=8).waiting().sf(1))
    theirs, baseline = timed(lambda: qsys_mapphc([[-8]], [[8]], _START, _PHASES, 8, num_w_moms=1, w_points=[1]))
    return Result(seconds, baseline, shared_digits([ours], theirs.waitingTimeCCDF, 15))


@case("LCFS with a uniform service: p99 of the sojourn", seconds=5)
def last_first() -> Result:
    return Result(timed(lambda: Queue(1, sq.Uniform(0, 1), discipline="LCFS").sojourn().quantile(0.99))[1])


@case("M/G/1 with a Pareto service: P(busy period > 5) to 3 digits")
def heavy_busy_period() -> Result:
    return Result(timed(lambda: Queue(1, sq.Pareto("2.5", "0.3")).busy_period().sf(5, dps=3))[1])
