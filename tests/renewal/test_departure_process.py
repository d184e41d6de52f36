"""Correlations, joint transforms and counts of departures."""

import numpy as np
import pytest
import sympy as sp
from flint import arb
from hypothesis import given, settings

import symq as sq
from symq.checks.renewal.catalogue import constant_service_correlation, rho
from symq.checks.renewal.chain import PhaseQueue, PhaseRules
from symq.numeric.precision import working_precision
from symq.strategies.renewal import gig1_queues
from tests.digits import assert_digits
from tests.law_suite import check_law

COXIAN = sq.GIG1(sq.Coxian([4, "2/3"], ["1/2"]), sq.Coxian([5, 1], ["2/5"]))
MD1 = sq.GIG1(sq.Exponential(1), sq.Deterministic("0.6"))
HALF, THIRD = sp.Rational(1, 2), sp.Rational(1, 3)


def test_reference_values():
    expected = ["0.010665103228", "0.0047504441094", "5.778473925e-5"]
    for got, value in zip(COXIAN.departure_correlation([1, 2, 10]), expected, strict=True):
        assert_digits(got, value, 9)
    assert_digits(COXIAN.departure_count(2).pmf(3), "0.145131732153", 10)
    assert_digits(MD1.departure_correlation(5, 40), "0.016827569534020819404913258874549834135515", 40)


@settings(max_examples=settings.default.max_examples // 2)
@given(gig1_queues("both", max_phases=2, max_load=0.5))
def test_against_the_chain(queue):
    with working_precision(128):
        chain = PhaseQueue(PhaseRules.of(queue.arrival), PhaseRules.of(queue.service), 300)
        correlations, count = chain.correlations(3)[1], chain.departures(2, arb(1))
        three = chain.departure_transform(*[arb(1)] * 3)
    for method in ("theorem 1", "theorem 2"):
        found = sq.GIG1(queue.arrival, queue.service, method=method).departure_correlation([1, 2, 3])
        assert found == pytest.approx(list(map(float, correlations)), abs=1e-13)
    assert_digits(queue.departure_count(1).pmf(2, 13), count, 12)
    # The coefficient of z³ in Δ(z, 1), by a third difference.
    step = sp.Rational(1, 10**15)
    values = [queue.departure_time_gf(k * step, 1, 70) for k in range(4)]
    assert_digits((values[3] - 3 * values[2] + 3 * values[1] - values[0]) / (6 * step**3), three, 12)


@given(gig1_queues())
def test_generating_function_sums_the_correlations(queue):
    point = sp.Rational(-1, 1000)
    total = sum(r * point**k for k, r in enumerate(queue.departure_correlation(range(8), 25)))
    assert_digits(1 + queue.departure_correlation_gf(point, 25), total, 22)


@pytest.mark.parametrize("lag", [1, 2, 5, 9])
def test_md1_is_the_papers(lag):
    derived = sq.GIG1(sq.Exponential(1), sq.Deterministic(rho)).symbolic.departure_correlation(lag)
    assert str(derived.matches(constant_service_correlation(lag))) == "proved equal"


def test_a_long_lag():
    assert_digits(MD1.departure_correlation(-80, 30), constant_service_correlation(80).subs(rho, "3/5").evalf(30), 30)


def test_dm1_limits():
    light, heavy = (sq.GIG1(sq.Deterministic(1), sq.Exponential(rate)) for rate in (200, "1.000000000001"))
    assert light.departure_correlation([0, 1, 2]) == pytest.approx([1, -0.5, 0], abs=1e-80)
    assert abs(heavy.departure_correlation_gf("0.9")) < 1e-11


@pytest.mark.parametrize(
    "queue",
    [COXIAN, MD1, sq.GIG1(sq.Erlang(3, 3), sq.Gamma("1.5", 3)), sq.GIG1(sq.Uniform(1, 2), sq.Erlang(2, 3))],
    ids=["Cox/Cox", "M/D", "E3/Gamma", "U/E2"],
)
def test_formulas_give_the_digits(queue):
    pair = queue.adjacent_interdepartures()
    assert_digits(queue.symbolic.departure_correlation(2).evalf(25), queue.departure_correlation(2, 25), 25)
    assert_digits(queue.symbolic.departure_correlation_gf(HALF).evalf(25), queue.departure_correlation_gf(HALF, 25), 25)
    assert_digits(pair.symbolic.lst(HALF, THIRD).evalf(25), pair.lst(HALF, THIRD, dps=25), 25)
    step = sp.Rational(1, 10**20)
    mixed = (pair.lst(step, step, dps=70) - 2 * pair.lst(step, 0, dps=70) + 1) / step**2
    assert_digits(mixed - queue.arrival.mean(30) ** 2, pair.symbolic.cov().evalf(20), 15)


def test_formula_of_the_departure_times():
    value = COXIAN.symbolic.departure_time_gf().subs({sq.z: HALF, sq.s: THIRD}).evalf(25)
    assert_digits(value, COXIAN.departure_time_gf(HALF, THIRD, 25), 25)


def test_laws():
    check_law(sq.GIG1(sq.Erlang(2, 2), sq.Exponential(2)).departure_count(1), dps=9)
    check_law(MD1.adjacent_interdepartures().total(), dps=15)


def test_mm1_departs_as_a_poisson_process():
    queue = sq.GIG1(sq.Coxian([3, 1], ["2/3"]), sq.Exponential(2))
    assert list(queue.departure_correlation([1, 7])) == [0, 0]
    assert queue.adjacent_interdepartures().cov() == queue.departure_correlation_gf(0.5) == 0
    assert_digits(queue.departure_count(2).pmf(12, 20), sp.exp(-2).evalf(30) * 2**12 / sp.factorial(12), 20)
    assert queue.departure_count(2).pgf(3 + 1j) == pytest.approx(np.exp(2 * (2 + 1j)), rel=1e-14)
    assert list(queue.departure_count(0).pmf([0, 1])) == [1, 0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MD1.departure_correlation(1.5), sq.ModelError, "lag must be a whole number"),
        (lambda: MD1.departure_correlation(10**5), sq.LimitError, "order"),
        (lambda: MD1.symbolic.departure_correlation(500), sq.LimitError, "formula_terms"),
        (lambda: MD1.departure_correlation_gf(1), sq.ModelError, "z must lie inside"),
        (
            lambda: sq.GIG1(sq.Exponential(1), sq.Uniform(0, 1)).departure_count(1),
            sq.ModelError,
            "service: counting departures needs a rational",
        ),
        (lambda: COXIAN.departure_count(-1), sq.ModelError, "t must not be negative"),
        (lambda: COXIAN.departure_time_gf(0.5, -1), sq.ModelError, "s must not have a negative"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
