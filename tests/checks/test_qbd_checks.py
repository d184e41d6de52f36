import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.checks.qbd.catalogue import ENTRIES
from symq.checks.qbd.claims import QBDChecker
from symq.qbd import BatchQBD
from symq.qbd.age import Age
from symq.qbd.equilibrium import Equilibrium
from symq.qbd.lengths import QBDLength
from symq.qbd.sojourn import QBDSojourn


def modulated():
    return BatchQBD.from_modulated([[-1, 1], [2, -2]], [1, 2], [9, 6], "1/5", ["1/4", 0])


def independent():
    return BatchQBD.from_rates([1, 1], [9, 4])


@pytest.mark.parametrize(
    "queue", [modulated(), independent(), BatchQBD.from_rates(sp.Symbol("a", positive=True), sq.geometric(9, "1/2"))]
)
def test_verify_passes_by_all_three_routes(queue):
    report = sq.verify(queue, dps=25, tasks=30_000)
    assert report.ok, report
    assert {row.route for row in report.rows if row.status == "passed"} == {"identity", "chain", "simulation"}


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.key)
def test_the_catalogue(entry):
    assert {row.status for row in entry.check(30)} == ({"passed", "misprint"} if entry.printed else {"passed"})


@pytest.mark.parametrize(
    ("kind", "hook", "route"),
    [(QBDLength, "_moment", "chain"), (QBDSojourn, "_lst", "chain"), (QBDSojourn, "_moment", "residuals")],
)
def test_a_nudge_in_the_twentieth_digit_fails(monkeypatch, kind, hook, route):
    right = getattr(kind, hook)
    monkeypatch.setattr(kind, hook, lambda *arguments: right(*arguments) * (1 + arb("1e-19")))
    assert "FAILED" in {row.status for row in getattr(QBDChecker(modulated(), 25), route)()}


def test_nudged_matrices_fail(monkeypatch):
    related, solved = Age._related, Equilibrium.by
    monkeypatch.setattr(Age, "_related", lambda age: related(age) * (1 + arb("1e-19")))
    assert {row.status for row in QBDChecker(independent(), 25).independence()} == {"FAILED"}
    monkeypatch.setattr(Equilibrium, "by", lambda *given: (solved(*given)[0] * (1 + arb("1e-19")), *solved(*given)[1:]))
    assert "FAILED" in {row.status for row in QBDChecker(modulated(), 25).matrix_equations()}


def test_a_simulation_is_reproducible():
    first, again, other = (sq.simulate(modulated(), 5000, seed).mean().value for seed in (1, 1, 2))
    assert first == again != other
