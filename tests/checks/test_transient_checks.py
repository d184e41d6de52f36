"""The checks of transient queues pass, and can fail."""

import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.checks.transient.catalogue import ENTRIES
from symq.checks.transient.claims import TransientChecker
from symq.transient import Dual, TransientQueue
from symq.transient.length import TransientLength
from symq.transient.passage import Emptying
from symq.transient.stationary import StationaryLength

MIXED = [1, 1], [6, 0, 1], "1/4"


@pytest.mark.parametrize(
    "queue",
    [
        TransientQueue(sp.Symbol("a", positive=True), 9),
        TransientQueue(*MIXED),
        TransientQueue({3: 1}, 2),
        TransientQueue(0, {2: 1}),
    ],
    ids=repr,
)
def test_verify_passes(queue):
    report = sq.verify(queue, dps=20, tasks=20_000)
    assert report.ok, report
    assert {row.route for row in report.rows if row.status == "passed"} == {"identity", "chain", "simulation"}


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_the_catalogue(entry):
    statuses = {row.status for row in entry.check(25)}
    assert statuses == ({"misprint", "passed"} if entry.printed else {"passed"})


@pytest.mark.parametrize(
    ("law", "hook", "claim"),
    [
        (TransientLength, "_moment", "from 2: mean length"),
        (StationaryLength, "_pmf", "stationary: P(Q = 0)"),
        (Emptying, "_pdf", "busy period: density"),
        (Emptying, "_moment", "busy period: mean"),
    ],
)
def test_a_nudge_in_the_twentieth_digit_fails(monkeypatch, law, hook, claim):
    right = getattr(law, hook)
    monkeypatch.setattr(law, hook, lambda self, at: right(self, at) * (1 + arb("1e-19")))
    failed = [row.claim for row in TransientChecker(TransientQueue(*MIXED), 25).chain() if row.status == "FAILED"]
    assert any(claim in name for name in failed)


def test_a_wrong_dual_fails(monkeypatch):
    right = Dual.generator
    monkeypatch.setattr(Dual, "generator", lambda self, size: right(self, size).T)
    assert [row.status for row in TransientChecker(TransientQueue(*MIXED), 20).proofs()] == [
        "FAILED",
        "FAILED",
        "passed",
    ]


def test_the_simulation_tells_models_apart():
    run, other = sq.simulate(TransientQueue(*MIXED), tasks=100_000), TransientQueue(*MIXED[:2])
    assert run.model.busy_period().mean() in run.mean("busy period", level=0.9999)
    assert other.busy_period().mean() not in run.mean("busy period", level=0.9999)
