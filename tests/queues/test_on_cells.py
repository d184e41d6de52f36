"""Times at one server that come from grids, against exact expansions, transforms and simulation."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symq as sq
from symq.laws import on_cells
from symq.numeric.precision import working_precision

SERVICES = {
    "uniform": sq.Uniform("0.2", "0.9"),
    "uniform off the grids": sq.Uniform(sp.sqrt(2) / 10, "0.9"),
    "three values": sq.Empirical([0.25, 0.4, 1.1]),
    "an atom and a density": sq.Mixture([0.5, 0.5], [sq.Deterministic("0.5"), sq.Exponential(2)]),
}
TIMES = {
    "busy period": lambda law: sq.Queue(1, law).busy_period(),
    "last first": lambda law: sq.Queue(1, law, discipline="LCFS").sojourn(),
    "first class": lambda law: sq.PriorityQueue([0.5, 0.5], [law, 2]).waiting(0),
    "preempted": lambda law: sq.PriorityQueue([0.5, 0.5], [law, law], preemptive=True).sojourn(1),
    "vacations": lambda law: sq.Queue(1, 2, vacation=law).sojourn(),
}


@pytest.fixture
def fewer_points(monkeypatch):
    monkeypatch.setattr(on_cells, "_POINTS", 1 << 12)
    monkeypatch.setattr(on_cells, "_QUADRATIC_POINTS", 1 << 12)


@pytest.mark.usefixtures("fewer_points")
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("service", SERVICES)
def test_the_estimated_error_holds_the_exact_value(service, time):
    """The points lie at kinks and atoms, just beside them, and away from them."""
    law = TIMES[time](SERVICES[service]).facts
    with working_precision(128):
        grids = on_cells.OnCells(law)
        for point in map(sp.Rational, ("0.2503", "0.4999999", "0.5", "0.9", "0.9001")):
            value = grids.cumulative(point)
            assert value.overlaps(law.value("cdf", point))
            assert value.rad() < (1e-4 if "off" in service else 1e-8)
            assert grids.density(point).overlaps(law.value("pdf", point))


@pytest.mark.parametrize("time", ["busy period", "last first", "preempted"])
def test_a_pareto_service_against_the_transform(time):
    """1 − E[e^(−sT)] is the integral of s·e^(−st)·P(T > t)."""
    law, times = TIMES[time](sq.Pareto("2.5", "0.3")), np.arange(121) / 40
    tails = law.sf(times, dps=3).astype(float)
    assert integrate.simpson(4 * np.exp(-4 * times) * tails, x=times) == pytest.approx(1 - law.lst(4, dps=8), rel=1e-3)


def test_a_sum_with_a_law_in_floats():
    service = sq.Queue("0.1", stats.fisk(4)).service
    expected = integrate.quad(lambda x: stats.fisk.pdf(x, 4) * -np.expm1(x - 1), 0, 1)[0]
    assert float((service + sq.Exponential(1)).cdf(1, dps=4)) == pytest.approx(expected, rel=5e-4)


def test_measurements_against_the_transform():
    """The tail jumps at the multiples of 0.01, so it is read at two Gauss points between each two."""
    samples = np.random.default_rng(2).gamma(2, 0.25, 500).round(2)
    law = sq.Queue(1, sq.Empirical(samples), discipline="LCFS").sojourn()
    times = (np.arange(100)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel() / 100
    tails = law.sf(times, dps=3).astype(float)
    assert np.mean(12 * np.exp(-12 * times) * tails) == pytest.approx(1 - law.lst(12), rel=3e-4)


def test_too_many_atoms_are_refused():
    busy = sq.Queue(1, sq.Empirical(np.random.default_rng(2).gamma(2, 0.25, 500))).busy_period()
    with pytest.raises(sq.PrecisionError, match="Round the measurements"):
        busy.sf(1, dps=2)
    with pytest.raises(sq.PrecisionError, match="cannot be plotted"):
        busy.plot()
