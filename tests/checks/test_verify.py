import json

import numpy as np
import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.batch import equilibrium
from symq.batch.sojourn import BatchSojourn
from symq.checks.batch import queue_claims
from symq.checks.batch.queue_catalogue import ENTRIES
from symq.checks.rows import agree, misprint, not_applicable
from symq.checks.simulation import _batch_means
from symq.checks.verification import Verification
from tests.latex import assert_typesets, document, needs_pdflatex


def queue():
    return sq.BatchQueue([2, 1], [2, 10])


def failed(report):
    return [row for row in report.rows if row.status == "FAILED"]


@pytest.fixture(scope="module")
def report():
    return sq.verify(queue(), dps=40, tasks=30_000)


def test_all_three_routes_pass(report):
    assert report.ok
    assert {(row.route, row.status) for row in report.rows} == {
        (x, "passed") for x in ("identity", "chain", "simulation")
    }
    assert {row.digits for row in report.rows if row.route == "chain"} == {40}
    assert all("cut at level" in row.note for row in report.rows if row.route == "chain")


def test_the_views_hold_every_row(report):
    assert [row["claim"] for row in json.loads(report.json())["rows"]] == [row.claim for row in report.rows]
    assert report._repr_html_().count("<tr>") == len(report.rows) + 1
    assert repr(report).endswith(f"OK: {len(report.rows)} passed")


@needs_pdflatex
def test_the_latex_table_fits_the_page(report, tmp_path):
    assert_typesets(document(report.latex()), tmp_path)


@pytest.mark.parametrize("hook", ["_moment", "_probability", "_lst", "_sf"])
def test_a_result_nudged_in_its_twentieth_digit_is_caught(monkeypatch, hook):
    right = getattr(BatchSojourn, hook)
    monkeypatch.setattr(BatchSojourn, hook, lambda *arguments: right(*arguments) * (1 + arb(10) ** -19))
    wrong = failed(sq.verify(queue(), dps=30, tasks=2000))
    assert wrong
    assert 18 <= max(row.digits for row in wrong) <= 21  # a difference of the transform shows it sooner


def test_a_wrong_derivation_is_caught_by_each_route(monkeypatch):
    monkeypatch.setattr(equilibrium, "minimal_rho", lambda *rates: sp.Rational(9, 20))
    assert {row.route for row in failed(sq.verify(queue(), dps=15, tasks=50_000))} == {
        "identity",
        "chain",
        "simulation",
    }


def test_a_symbolic_model_is_proved_and_then_sampled():
    report = sq.verify(
        sq.BatchQueue(sp.symbols("a1:3", positive=True), sp.Symbol("d", positive=True)), 15, tasks=20_000
    )
    assert report.ok
    assert "with numbers at a1 = " in report.title


def test_a_route_that_does_not_apply_says_so(monkeypatch):
    monkeypatch.setattr(queue_claims, "_WORK", 50)
    report = sq.verify(queue(), dps=15, tasks=2000)
    assert {row.status for row in report.rows if row.route == "chain"} == {"not applicable"}
    assert not Verification("nothing", [not_applicable("all", "chain", "no chain")]).ok


def test_comparisons_can_fail():
    assert agree("x", "chain", "1.0000000001", 1, 10).status == "passed"
    assert agree("x", "chain", "1.00000001", 1, 10).status == "FAILED"
    assert agree("x", "chain", arb("nan"), 1, 10).status == "FAILED"
    assert agree("x", "chain", arb(1, 1e-3), 1, 10).status == "FAILED"
    assert misprint("x", 1, 1, 10).status == "FAILED"


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_the_single_queues_catalogue(entry):
    found = {row.status for row in entry.check(20)}
    assert found == ({"passed", "misprint"} if entry.printed else {"passed"})


def test_a_simulation_is_reproducible():
    first, second, other = (sq.simulate(queue(), 2000, seed).samples["sojourn time"] for seed in (1, 1, 2))
    assert np.array_equal(first, second)
    assert not np.array_equal(first[:50], other[:50])


def test_intervals_allow_for_correlation():
    """On a strongly correlated series they cover the mean about as often as they say; naive ones would 1 time in 3."""
    from scipy.signal import lfilter

    noise = np.random.default_rng(0).normal(size=(200, 20_000))
    covered = [0 in _batch_means(series, None, 0.95) for series in lfilter([1], [1, -0.9], noise)]
    assert 0.9 <= np.mean(covered) < 1


def test_a_simulation_is_drawn_under_the_exact_curve():
    run = sq.simulate(queue(), 20_000)
    for quantity in run.samples:
        assert [text.get_text() for text in run.plot(quantity).get_legend().get_texts()] == ["simulation", "exact"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sq.verify(sq.Exponential(1)), sq.ModelError, "must be one of symq's models"),
        (lambda: sq.verify(queue(), dps=0), sq.ModelError, "dps"),
        (lambda: sq.simulate(queue(), tasks=5), sq.ModelError, "tasks must be a whole number of at least"),
        (lambda: sq.simulate(queue(), tasks=10**12), sq.LimitError, "tasks"),
        (lambda: sq.simulate(sq.BatchQueue(1, sp.Symbol("d"))), sq.ModelError, "free symbol d"),
        (lambda: sq.simulate(queue(), 2000).mean("speed"), sq.ModelError, "quantity must be one of"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    "model",
    [
        lambda: sq.ClosedNetwork([3, 4], [["0.5", "0.5"], ["0.1", "0.9"]], population=40),
        lambda: sq.BatchQBD.from_modulated([["-1e-6", "1e-6"], ["1e-6", "-1e-6"]], [1, 2], [8, 8]),
        lambda: sq.MarkovChain.from_rates([[0, 1, 0], [1, 0, "1e-7"], [0, "1e-7", 0]]),
        lambda: sq.BatchTandem(("1e-5", []), (1, 1)),
        lambda: sq.GQueue("1e-5", 1, negative=1),
    ],
    ids=["an unlikely first state", "slow phases", "a slow chain", "a light tandem", "a light G-queue"],
)
def test_a_right_model_that_is_hard_to_check_does_not_fail(model):
    report = sq.verify(model(), dps=15, tasks=5000)
    assert not failed(report)
    assert any(row.route == "chain" and row.status == "passed" for row in report.rows)


def test_draws_keep_a_heavy_tail():
    law = sq.from_lst(1 - sq.s / (1 + sp.sqrt(sq.s)) ** 2)
    values = law.facts.samples(400_000, np.random.default_rng(1))
    for time in ("0.01", 1, 300):
        expected = law.sf(time, 5) * len(values)
        assert abs((values > float(time)).sum() - expected) < 4 * expected**0.5
