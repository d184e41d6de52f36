"""Two stations in series without the renewal assumption."""

import pickle

import pytest
import sympy as sp

import symq as sq
from symq.checks.renewal.series_catalogue import ENTRIES
from tests.digits import assert_digits

LINE = sq.Series(sq.Exponential(1), [sq.Erlang(2, 5), sq.Erlang(2, 4)], method="exact")


def test_the_mean_wait_and_the_total():
    second = LINE.stations[1]
    assert_digits(second.waiting().mean(12), "0.32701995586811", 12)
    assert_digits(LINE.mean_sojourn.evalf(12), "1.42701995586811", 12)
    assert_digits(second.queue_length().mean(12), second.sojourn().mean(12), 12)  # Little's law
    assert LINE.approximation is None
    assert second.waiting().approximation is None
    assert "independent" in LINE.sojourn().approximation
    assert pickle.loads(pickle.dumps(second.waiting())) == second.waiting()


@pytest.mark.parametrize("unit", [1, sp.Rational(1, 10**9), 10**9])
def test_after_an_exponential_station_the_input_is_poisson(unit):
    service = sq.Hyperexponential(["1/4", "3/4"], [unit, 3 * unit])
    second = sq.Series(sq.Exponential(unit), [sq.Exponential(2 * unit), service], "exact").stations[1]
    alone, time = sq.GIG1(sq.Exponential(unit), service), sp.Rational(3) / unit
    for law in ("waiting", "sojourn"):
        for query, at in (
            ("sf", time),
            ("sf", 20 * time),
            ("pdf", time),
            ("lst", unit),
            ("moment", 3),
            ("quantile", "0.99"),
        ):
            ours, theirs = (getattr(getattr(x, law)(), query)(at, 11) for x in (second, alone))
            assert_digits(ours, theirs, 11)
    for query, at in (("pmf", 0), ("sf", 7), ("pgf", "1/2"), ("moment", 2)):
        assert_digits(*(getattr(x.queue_length(), query)(at, 12) for x in (second, alone)), 12)


def test_against_the_whole_chain():
    assert {row.status for row in ENTRIES[0].check(20)} == {"passed"}


def test_verify_holds_the_simulation_to_it():
    report = sq.verify(LINE, dps=8, tasks=100_000)
    assert report.ok, report
    assert [row.status for row in report.rows if row.claim == "waiting time at station 1: mean"] == ["passed"]


def test_more_digits_are_refused():
    with pytest.raises(sq.PrecisionError, match="ask for dps=1[23]"):
        LINE.stations[1].waiting().mean(20)
    with sq.proved(), pytest.raises(sq.PrecisionError, match="cut at three levels"):
        LINE.stations[1].waiting().mean(8)


@pytest.mark.parametrize(
    ("services", "words"),
    [([sq.Exponential(2)] * 3, "two stations"), ([sq.Exponential(2), sq.Uniform(0, 1)], r"services\[1\].*phase-type")],
)
def test_what_it_cannot_solve(services, words):
    with pytest.raises(sq.ModelError, match=words):
        sq.Series(sq.Exponential(1), services, method="exact")
