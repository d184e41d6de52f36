"""Laws whose moments have no closed form, in every place where a queue takes a law."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symq as sq

FISK = stats.fisk(6, scale=0.5)
MEAN, SECOND = FISK.moment(1), FISK.moment(2)
WAIT = SECOND / (2 * (1 - MEAN))  # at the arrival rate 1
SIGMA = 0.0
for _ in range(12):  # the root for these arrivals, and the service rate 8
    SIGMA = integrate.quad(lambda x, z=SIGMA: np.exp(-8 * (1 - z) * x) * FISK.pdf(x), 0, 10)[0]

USES = {
    "service": (lambda: sq.Queue(1, FISK).mean_sojourn.evalf(6), WAIT + MEAN),
    "arrival": (lambda: sq.Queue(FISK, 8).wait_probability.evalf(6), SIGMA),
    "vacation": (lambda: sq.Queue(1, 2, vacation=FISK).waiting().mean(6), 0.5 + SECOND / (2 * MEAN)),
    "loss": (lambda: sq.Queue(1, FISK, capacity=1).blocking_probability.evalf(6), MEAN / (1 + MEAN)),
    "priority": (lambda: sq.PriorityQueue([0.5, 0.5], [FISK, FISK]).waiting(1).mean(6), WAIT / (1 - MEAN / 2)),
    "network": (lambda: sq.OpenNetwork([1, 0], [3, FISK], [[0, 1], [0, 0]]).mean_sojourn.evalf(6), 0.5 + WAIT + MEAN),
    "load": (lambda: sq.GIG1(sq.Exponential(1), FISK).rho.evalf(6), MEAN),
    "pickle": (lambda: pickle.loads(pickle.dumps(sq.Queue(1, FISK).rho)).evalf(6), MEAN),
    "sizing": (
        lambda: sq.size_for(sq.Queue(sp.Symbol("x", positive=True), FISK), "waiting.mean", at_most=1, dps=4),
        2 / (SECOND + 2 * MEAN),
    ),
}


@pytest.mark.parametrize("use", USES)
def test_a_law_in_floats_goes_wherever_a_law_goes(use):
    compute, expected = USES[use]
    assert float(compute()) == pytest.approx(expected, rel=5e-4 if use == "sizing" else 1e-5)  # it has 4 digits


def test_a_formula_names_the_moment():
    assert "is the mean of fisk(6, scale=0.5)" in str(sq.Queue(1, FISK).rho)


def test_a_moment_that_does_not_exist_is_infinite_in_a_formula():
    assert sq.Queue("0.1", stats.fisk(1.5)).service.symbolic.moment(2).expr is sp.oo


def test_a_histogram_keeps_every_digit():
    histogram = stats.rv_histogram(([3, 0, 1], [0, 1, 2, 4]), density=False)
    assert sq.Queue("0.1", histogram(loc=1, scale=0.5)).service == sq.Mixture(
        ["3/4", "1/4"], [sq.Uniform(1, "3/2"), sq.Uniform(2, 3)]
    )


def test_an_overload_in_floats_is_named():
    with pytest.raises(sq.UnstableError, match=r"its load is 1\.04719"):
        sq.Queue(2, FISK)


def test_the_scalars_of_a_queue_with_no_formula_are_numbers():
    """Steps of +1 with the chance 1/4 and of −1 otherwise make the wait geometric, with the ratio 1/3."""
    queue = sq.Queue(sq.Empirical([1, 3, 3, 3]), sq.Deterministic(2))
    assert float(queue.wait_probability) == pytest.approx(1 / 3, rel=1e-15)
    assert float(queue.mean_sojourn) == pytest.approx(2.5, rel=1e-15)
    assert sq.Queue(sq.Uniform(0, 9), sq.Pareto("1.5", 1)).mean_sojourn.expr is sp.oo


def test_two_laws_that_print_alike_keep_their_own_moments():
    def power_law(power):
        class Power(stats.rv_continuous):
            def _pdf(self, x):
                return power * x ** (power - 1)

            def _cdf(self, x):
                return x**power

        return Power(a=0, b=1, name="mine")()

    for power in (1.5, 2.5):
        assert float(sq.Queue(1, power_law(power)).rho.evalf(5)) == pytest.approx(power / (power + 1), rel=1e-5)
    for samples in (np.arange(101) / 100, np.arange(101) ** 2 / 10_000):
        assert float(sq.Queue(1, sq.Empirical(samples).capped("0.8")).rho) == pytest.approx(
            samples.clip(max=0.8).mean()
        )
