"""The queue at late times: the arc and the stationary limit, against the chain stepped through every event."""

import pytest
import sympy as sp

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.numeric.precision import working_precision
from symq.transient.late_times import LateTimes
from symq.transient.stepping import masses_at
from tests.digits import assert_digits

QUEUES = {
    "stable": ({2: 1}, {3: 1}),
    "critical": ({3: 2}, {2: 3}),
    "overloaded": ([1, 1], [1, 0, "1/2"]),
    "catastrophes": ([1, 1], [1], "1/50"),
    "a period of 2": ({2: 1}, {2: "1/2", 4: "1/3"}),
    "geometric": (sq.geometric(1, "1/900"), sq.geometric(1, "1/700")),
    "single tasks": (1, 1),
}


@pytest.mark.parametrize("start", [0, 7])
@pytest.mark.parametrize("name", QUEUES)
def test_the_arc_encloses_the_stepped_chain(name, start, monkeypatch):
    monkeypatch.setattr(LateTimes, "_inverting", lambda *_: 0)
    monkeypatch.setattr("symq.transient.late_times._MANY_COUNTS", 0)
    walk, levels = sq.TransientQueue(*QUEUES[name])._core, [0, 3, 7, 40]
    time, query = 410 / walk.clock, ("pmf", "sf", "cdf")[(start + len(name)) % 3]
    with working_precision(128):
        (found,) = LateTimes(walk, start).probabilities(query, levels, [time], 60)
        masses = masses_at(walk, start, real_ball(time), 80)
        for level, ball in zip(levels, found, strict=True):
            assert ball.rad() < 2.0**-58
            assert ball.overlaps(getattr(masses, query)(level))


@pytest.mark.parametrize("name", ["stable", "catastrophes", "a period of 2"])
@pytest.mark.parametrize("time", [30, 200])
def test_the_bound_on_the_distance_from_equilibrium_holds(name, time):
    walk = sq.TransientQueue(*QUEUES[name])._core
    with working_precision(128):
        late, masses = LateTimes(walk, 5), masses_at(walk, 5, real_ball(sp.Integer(time)), 60)
        for query in ("pmf", "cdf", "sf"):
            distance = max(abs(getattr(masses, query)(j) - late._stationary(query, j)).upper() for j in range(12))
            assert distance < late._from_equilibrium(real_ball(sp.Integer(time)))


def test_late_values_are_proved():
    """The first two were found by stepping the chain."""
    with sq.proved():
        stable = sq.TransientQueue({2: 1}, {3: 1})
        assert str(stable.transition(2, 5, 1000, dps=30)) == "0.0482952205714612171182510918004"
        assert str(stable.transition(2, 5, 5000, dps=30)) == "0.0482952205714612171181552342941"
        assert_digits(stable.queue_length(10**30, start=9).sf(4, 40), stable.queue_length().sf(4, 40), 40)
        # At the critical load P₀₀(t) = e^(−2t)·(I₀(2t) + I₁(2t)).
        bessel = sp.exp(-200_000) * (sp.besseli(0, 200_000) + sp.besseli(1, 200_000))
        assert_digits(sq.TransientQueue(1, 1).transition(0, 0, 100_000), bessel.evalf(30), 15)
