"""The checks of GI/G/1 and of queues in series pass, and can fail."""

import pytest
import sympy as sp
from flint import acb, arb

import symq as sq
from symq.checks.renewal.catalogue import ENTRIES, example_one
from symq.checks.renewal.claims import GIG1Checker
from symq.renewal.solvers import by_roots as theorems

PHASES = sq.Erlang(2, 2) + sq.Exponential(9), sq.Hyperexponential(["1/2", "1/2"], [2, 6])


@pytest.mark.parametrize(
    "laws",
    [
        PHASES,
        (sq.Exponential(sp.Symbol("lambda", positive=True)), sq.Deterministic("0.2")),
        (sq.Uniform(0, 2), sq.Uniform(0, 1)),
        (sq.fit(1, "0.3"), sq.BatchQueue([2, 1], [2, 10]).sojourn()),
    ],
    ids=["phases", "symbolic", "uniform", "another model's law"],
)
def test_verify_passes(laws):
    report = sq.verify(sq.GIG1(*laws), dps=25, tasks=30_000)
    assert report.ok, report
    passed = {row.route for row in report.rows if row.status == "passed"}
    assert passed == {"identity", "simulation", *(["chain"] if laws is PHASES else [])}


def test_a_series_reports_its_error():
    report = sq.verify(example_one(), dps=20, tasks=100_000)
    assert report.ok, report
    rows = [row for row in report.rows if row.claim == "waiting time at station 1: mean"]
    assert [(row.status, "off by" in row.note) for row in rows] == [("approximation", True)]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_catalogue(entry):
    statuses = {row.status for row in entry.check(25)}
    assert statuses - {"passed"} == ({"misprint"} if entry.printed else set())
    assert statuses


def test_roots_nudged_in_their_20th_digit_are_caught(monkeypatch):
    right_roots = theorems.right_roots

    def nudged(*arguments, **options):
        return [(root * (1 + acb("1e-20")), count) for root, count in right_roots(*arguments, **options)]

    monkeypatch.setattr(theorems, "right_roots", nudged)
    checker = GIG1Checker(sq.GIG1(*PHASES), 25)
    assert "FAILED" in {row.status for row in checker.other_methods()}
    assert "FAILED" in {row.status for row in checker.chain()}


def test_a_nudged_mean_is_caught(monkeypatch):
    waiting = type(sq.GIG1(*PHASES).waiting())
    moment = waiting._moment
    monkeypatch.setattr(waiting, "_moment", lambda law, order: moment(law, order) * (1 + arb("1e-20")))
    checker = GIG1Checker(sq.GIG1(sq.Erlang(2, 2), sq.Deterministic("0.6")), 30)
    assert "FAILED" in {row.status for row in checker.identities()}
