"""Queues in series."""

import pickle

import pytest
import sympy as sp
from hypothesis import given

import symq as sq
from symq.checks.renewal.catalogue import example_one, example_three, example_two
from symq.strategies.renewal import series
from tests.digits import assert_digits
from tests.law_suite import check_law


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (example_one, "8.6968105499497868099479305659977"),
        (example_two, "0.026453671601060645557552466742303"),
        (example_three, "2.4117837222771788081520445962347"),
    ],
)
def test_the_papers_examples(line, value):
    last = line().stations[-1].waiting()
    assert_digits(last.mean(30), value, 30)
    assert_digits(last.symbolic.mean().evalf(30), value, 30)


@given(series())
def test_both_theorems_solve_the_last_station(line):
    last = line.stations[-1]
    other = sq.GIG1(last.arrival, last.service, method="theorem 1")
    assert_digits(other.waiting().mean(25), last.waiting().mean(25), 25)
    assert_digits(line.mean_sojourn.evalf(25), line.sojourn().mean(25), 25)


def test_precision_holds_along_a_long_line():
    services = [sq.Erlang(4, 5)] * 12
    coarse, fine = (sq.Series(sq.Erlang(4, 4), services).mean_sojourn.evalf(dps) for dps in (30, 90))
    assert_digits(coarse, fine, 30)
    jackson = sq.Series(sq.Exponential(1), [sq.Exponential(2)] * 10 + [sq.Deterministic("0.5")])
    assert_digits(jackson.mean_sojourn.evalf(40), "10.75", 40)


def test_results_say_that_they_are_approximate():
    line = example_one()
    first, second = line.stations
    assert first.waiting().approximation is None
    assert first.interdeparture().approximation is None
    built_on = [second.queue_length(), second.idle() + sq.Exponential(1), sq.GIG1(second.sojourn(), sq.Exponential(1))]
    for result in (second.waiting(), second.waiting().symbolic.mean(), second.rho, *built_on):
        assert "correlation is -0.0118" in result.approximation
    assert "approximation" in repr(line.mean_sojourn)
    assert "approximation" in line.sojourn().latex()
    assert line.upstream_correlations(2) == [0, first.departure_correlation(2)]
    assert sq.Series(sq.Exponential(1), [sq.Exponential(2)]).sojourn().approximation is None


def test_laws():
    line = example_two()
    check_law(line.stations[1].interdeparture())
    check_law(line.sojourn())
    assert pickle.loads(pickle.dumps(line.mean_sojourn)).evalf() == line.sojourn().mean()


def test_symbols():
    lam, mu, nu = sp.symbols("lambda mu nu", positive=True)
    jackson = sq.Series(sq.Exponential(lam), [sq.Exponential(mu), sq.Exponential(nu)])
    assert jackson.mean_sojourn.matches(1 / (mu - lam) + 1 / (nu - lam))
    line, values = sq.Series(sq.Erlang(2, lam), [sq.Erlang(2, mu), sq.Exponential(nu)]), {lam: 2, mu: 3, nu: 2}
    assert_digits(line.mean_sojourn.subs(values).evalf(25), line.subs(values).mean_sojourn.evalf(25), 25)


@pytest.mark.parametrize(
    ("services", "error", "message"),
    [
        ([], sq.ModelError, "must not be empty"),
        (sq.Exponential(2), sq.ModelError, "services must be a list"),
        ([sq.Exponential(2), 3], sq.ModelError, r"services\[1\] must be the law"),
        ([sq.Exponential(2), sq.Uniform(1, 2)], sq.UnstableError, r"services\[1\]: station 1 is unstable"),
    ],
)
def test_bad_input(services, error, message):
    with pytest.raises(error, match=message):
        sq.Series(sq.Exponential(1), services)
