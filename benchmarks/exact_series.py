"""Two stations in series, exactly."""

from __future__ import annotations

import symq as sq
from benchmarks.harness import Result, case, timed


def second_wait(line: sq.Series) -> Result:
    return Result(timed(lambda: line.stations[1].waiting().mean(12))[1])


@case("exact series: the second wait of the paper's Example 1, 12 digits", seconds=60)
def first_example() -> Result:
    return second_wait(sq.Series(sq.fit(1, 1), [sq.fit("0.6", 2), sq.fit("0.8", 4)], method="exact"))


@case("exact series: the same with Erlang arrivals and both loads 0.8", seconds=60)
def both_heavy() -> Result:
    return second_wait(sq.Series(sq.Erlang(2, 2), [sq.fit("0.8", 2), sq.fit("0.8", 4)], method="exact"))
