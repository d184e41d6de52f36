"""Queues with heavy tails and measurements. The grids are checked against routes that keep every digit."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb

import symq as sq
from symq.numeric.precision import working_precision
from symq.renewal.factors import IDLE, INTERDEPARTURE, SOJOURN, WAITING, Weights
from symq.renewal.solvers import grids
from symq.results import core_of
from tests.digits import assert_digits


@pytest.fixture
def _coarse_grids(monkeypatch):
    monkeypatch.setattr(grids, "_CELLS", 1 << 15)


@pytest.mark.usefixtures("_coarse_grids")
@pytest.mark.parametrize(
    ("arrival", "service"),
    [
        (sq.Exponential("1/4"), sq.Lomax("1.5", 1)),
        (sq.Lognormal(-1, 1), sq.Exponential(3)),
        (sq.Erlang(2, 2), sq.Deterministic("0.7")),
        (sq.Exponential(1), sq.Empirical(["0.2371", "0.3", "1.2999"])),
    ],
    ids=repr,
)
def test_the_grids_enclose_the_exact_tails(arrival, service):
    queue = sq.GIG1(arrival, service)
    laws = {WAITING: queue.waiting, SOJOURN: queue.sojourn, IDLE: queue.idle, INTERDEPARTURE: queue.interdeparture}
    for time, law in laws.items():
        with working_precision(128):
            ball = core_of(queue).on_grids().inverse(time).tail(sp.Rational(13, 10))
            assert ball.contains(law().sf("1.3"))
            assert ball.rad() < 1e-5


@pytest.mark.usefixtures("_coarse_grids")
def test_the_grids_enclose_the_other_results():
    queue = sq.GIG1(sq.Erlang(2, 2), sq.Gamma("1/2", 1))
    with working_precision(128):
        rough, exact = core_of(queue).on_grids(), core_of(queue).factors()
        for ask in (
            lambda x: x.waiting(acb(0), 2)[1],
            lambda x: x.idle(acb(0), 3)[2],
            lambda x: x.waiting(acb(1, 1), 1)[0],
            lambda x: x.weighted_tails(SOJOURN, Weights(2)),
            lambda x: acb(x.covariances(2)[1]),
            lambda x: acb(x.no_wait()),
        ):
            assert ask(rough).overlaps(ask(exact))
            assert ask(rough).rad() < 1e-4


def test_many_measurements_against_the_finite_sum():
    """P(W ≤ t) = (1 − ρ)·Σₙ E[(−λ(t − Sₙ))ⁿ/n!·exp(λ(t − Sₙ)); Sₙ ≤ t], and here only two services fit into t."""
    samples = np.random.default_rng(2).uniform(0.4, 0.9, 60).round(7)
    values, time = [Fraction(str(x)) for x in samples], Fraction("1.15")
    with mpmath.workdps(30):
        total = mpmath.mpf(0)
        for n in range(3):
            for chosen in itertools.product(values, repeat=n):
                if (left := time - sum(chosen)) >= 0:
                    total += (
                        (-mpmath.mpmathify(left)) ** n / math.factorial(n) * mpmath.exp(mpmath.mpmathify(left)) / 60**n
                    )
        expected = total * (1 - mpmath.mpmathify(sum(values) / 60))
    wait = sq.GIG1(sq.Exponential(1), sq.Empirical(samples)).waiting()
    assert_digits(wait.cdf(time, dps=5), expected, 5)
    with pytest.raises(sq.PrecisionError, match="ask for dps="):
        wait.cdf(time)
    with sq.proved(), pytest.raises(sq.PrecisionError, match="no digit is proved"):
        wait.cdf(time, dps=3)


def test_a_far_heavy_tail_nears_its_power_law():
    wait = sq.GIG1(sq.Exponential("1/4"), sq.Lomax("1.5", 1)).waiting()
    assert wait.sf(1e20) == pytest.approx(1e-10, rel=1e-14)


def test_two_point_service_beside_constant_arrivals():
    """The wait is a random walk of steps ±1/2, so it is geometric with the ratio 1/3."""
    wait = sq.GIG1(sq.Deterministic(1), sq.Empirical([0.5, 0.5, 0.5, 1.5])).waiting()
    assert (wait.sf(1), wait.quantile(0.99)) == (pytest.approx(1 / 27, rel=1e-15), 2)


@pytest.mark.parametrize("service", [sq.Lognormal(-1, 1), sq.Weibull("1/2", "1/4"), sq.Pareto("2.5", "0.3")], ids=repr)
def test_the_leading_term_of_a_heavy_wait(service):
    """The lognormal's next term is smaller only by the logarithm of the time."""
    time = 10**5 if isinstance(service, sq.Weibull) else 10**30
    true = service.residual().sf(time, dps=8) * service.mean() / (1 - service.mean())
    leading = sq.GIG1(sq.Exponential(1), service).waiting().symbolic.tail().subs(sq.t, time).evalf(8)
    assert float(leading / true) == pytest.approx(1, rel=0.02)
