"""The checks of the networks pass, catch the misprints, and can fail."""

import pytest
from flint import arb

import symq as sq
from symq.checks.networks.catalogue import ENTRIES
from symq.checks.registry import checker_for
from symq.markov.birth_death import BirthDeathLength
from symq.markov.finite import StationaryState
from symq.markov.truncated import TruncatedSojourn
from symq.networks.closed.laws import ClosedPathTime
from symq.networks.negative.queue import SurvivorSojourn
from symq.networks.open_network import OpenPathTime
from symq.stations.sharing.any_work import SharedSojourn
from symq.stations.sharing.given_work import SojournGivenWork

MODELS = {
    "open": lambda: sq.OpenNetwork([1], [40], [[0.25]], servers=[2]),
    "general": lambda: sq.OpenNetwork([1, 0], [3, sq.Uniform(0, 1)], [[0, 0.5], [0, 0]]),
    "closed": lambda: sq.ClosedNetwork([1, 2, 3], [[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]], 3),
    "g-queue": lambda: sq.GQueue(1, 12, 4),
    "g-tandem": lambda: sq.GTandem(1, (30, 20), (5, 5)),
    "sharing": lambda: sq.ProcessorSharing(1, 8),
    "birth-death": lambda: sq.BirthDeathQueue([3, 2], sq.n),
    "chain": lambda: sq.MarkovChain.from_rates([[0, 1, 2], [1, 0, 3], [2, 0, 0]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_verify_passes(name):
    report = sq.verify(MODELS[name](), dps=22, tasks=30_000)
    assert report.ok, report
    passed = {row.route for row in report.rows if row.status == "passed"}
    assert passed == {"identity", "simulation"} | (set() if name == "general" else {"chain"})


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_the_catalogue(entry):
    statuses = {row.status for row in entry.check(20)}
    assert statuses == ({"passed", "misprint"} if entry.printed else {"passed"})


@pytest.mark.parametrize(
    ("name", "law", "hook", "digit"),
    [
        ("open", OpenPathTime, "_moment", 20),
        ("closed", ClosedPathTime, "_lst", 20),
        ("g-queue", SurvivorSojourn, "_lst", 20),
        ("sharing", SharedSojourn, "_pdf", 20),
        ("sharing", SojournGivenWork, "_lst", 20),
        ("birth-death", BirthDeathLength, "_moment", 20),
        ("chain", StationaryState, "_moment", 20),
        ("g-tandem", TruncatedSojourn, "_lst", 6),
    ],
)
def test_the_chain_catches_a_nudged_result(monkeypatch, name, law, hook, digit):
    right = getattr(law, hook)
    monkeypatch.setattr(law, hook, lambda self, at: right(self, at) * (1 + arb(10) ** (1 - digit)))
    assert "FAILED" in {row.status for row in checker_for(MODELS[name](), digit + 3).chain()}
