"""The checks of networks and tandems pass, and can fail."""

import pytest
from flint import arb

import symq as sq
from symq.batch.coupled import CoupledRoots
from symq.batch.tandem.passage import TandemPassage
from symq.checks.batch.tandem_catalogue import ENTRIES
from symq.checks.registry import checker_for


def tandem():
    return sq.BatchTandem(arrivals=([1, 1], [1, 1]), departures=([9, 3], [20, 4]))


def network():
    return sq.BatchNetwork([[1, 1], []], [[9, 9], [30]], [[0, "1/2"], [{1: {2: "1/10"}}, "1/10"]])


def failures(rows):
    return [row.claim for row in rows if row.status == "FAILED"]


@pytest.mark.parametrize("build", [tandem, network])
def test_all_three_routes_pass(build):
    report = sq.verify(build(), dps=12, tasks=30_000)
    assert {row.status for row in report.rows} == {"passed"}
    assert {row.route for row in report.rows} == {"identity", "chain", "simulation"}


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_the_catalogue_passes_and_catches_each_misprint(entry):
    statuses = {row.status for row in entry.check(20)}
    assert statuses == ({"passed", "misprint"} if entry.printed else {"passed"})


def test_a_transform_nudged_in_its_20th_digit_fails(monkeypatch):
    exact = TandemPassage.exact
    monkeypatch.setattr(TandemPassage, "exact", lambda self, x, y: exact(self, x, y) * (1 + (1 + x) * arb(10) ** -19))
    assert len(failures(checker_for(tandem(), 25).chain())) == 3


def test_a_rho_nudged_in_its_20th_digit_fails(monkeypatch):
    solve = CoupledRoots.solve

    def nudged(self, evaluate):
        return {node: value * (1 + arb(10) ** -19) for node, value in solve(self, evaluate).items()}

    monkeypatch.setattr(CoupledRoots, "solve", nudged)
    assert "the product form balances" in failures(checker_for(network(), 25).residuals())


def test_a_chain_that_is_too_large_does_not_pass():
    heavy = sq.BatchTandem((999, 0), (1000, 1000))
    assert [row.status for row in checker_for(heavy, 20).chain()] == ["not applicable"]
    assert [row.status for row in checker_for(heavy.network(), 20).chain()] == ["not applicable"]


def test_the_simulation_is_seeded():
    first, second = (sq.simulate(tandem(), tasks=2000, seed=3).samples["total sojourn time"] for _ in range(2))
    assert list(first) == list(second)


def test_a_node_with_no_special_arrivals_passes():
    network = sq.BatchNetwork([["5/3"], [2]], [[0, "400/153"], ["800/153"]], [[0, 0], [0, {3: {3: "153/800"}}]])
    assert sq.verify(network, 30, tasks=20_000).ok
