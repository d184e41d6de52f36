"""Formulas for a general law, with a law put in, against that queue's digits."""

import pickle

import pytest
import sympy as sp

import symq as sq
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.cli.model_file import load
from tests.steps.reader import Reader
from tests.steps.renewal import gig1

B, GAMMA = sq.General("B"), sq.Gamma("3/2", 2)
QUEUES = {
    "M/G/1": sq.GIG1(sq.Exponential("3/4"), B),
    "E2/G/1": sq.GIG1(sq.Erlang(2, 1), B),
    "GI/M/1": sq.GIG1(B, sq.Exponential(3)),
    "GI/E2/1": sq.GIG1(B, sq.Erlang(2, 5)),
}


@pytest.mark.parametrize("queue", QUEUES.values(), ids=QUEUES)
@pytest.mark.parametrize(
    ("law", "query", "at"),
    [
        ("waiting", "lst", 1),
        ("waiting", "moment", 3),
        ("idle", "lst", 2),
        ("interdeparture", "moment", 2),
        ("queue_length", "pgf", "1/3"),
    ],
)
def test_laws(queue, law, query, at):
    formula = getattr(getattr(queue, law)().symbolic, query)(at)
    expected = getattr(getattr(queue.subs({B: GAMMA}), law)(), query)(at)
    assert pickle.loads(pickle.dumps(formula)).subs({B: GAMMA}).evalf() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["M/G/1", "GI/M/1"])
def test_correlations(name):
    formula = QUEUES[name].symbolic.departure_correlation_gf().subs({B: GAMMA, sq.z: "1/3"})
    assert formula.evalf() == pytest.approx(QUEUES[name].subs(B=GAMMA).departure_correlation_gf("1/3"), rel=1e-14)


@pytest.mark.parametrize("queue", QUEUES.values(), ids=QUEUES)
def test_the_results_satisfy_the_steps_of_the_theorems(queue):
    """With a gamma law for the general one, each equation holds, and the two sides of Liouville's are its constant."""
    given = queue.subs({B: GAMMA})
    steps = given.waiting().symbolic.lst().steps
    reader = Reader(gig1(given, given.waiting(), {}))
    assert not reader.misses(steps)
    assert not reader.unchecked()
    general = queue.waiting().symbolic.lst().steps
    assert [step.equations for step in general[-2:]] == [step.equations for step in steps[-2:]]
    separated, constant = general[-2].equations
    assert not reader.misses([Step("", equation(separated.rhs, constant.lhs))])


def test_an_infinite_moment_and_an_unstable_law():
    mean = QUEUES["M/G/1"].waiting().symbolic.mean()
    assert mean.subs({B: sq.from_lst(1 - sq.s / (1 + sp.sqrt(sq.s)) ** 2)}).expr is sp.oo
    with pytest.raises(sq.UnstableError):
        mean.subs({B: sq.Deterministic(2)})


def test_matches_tries_laws():
    mean, moment = QUEUES["M/G/1"].waiting().symbolic.mean(), B.symbolic.moment
    assert mean.matches(3 * moment(2) / (8 - 6 * moment(1)))
    assert not mean.matches(6 * moment(1) ** 2 / (8 - 6 * moment(1)))


def test_in_a_model_file(tmp_path):
    path = tmp_path / "queue.toml"
    laws = 'arrival = { type = "Exponential", rate = "3/4" }\nservice = { type = "General", name = "B" }'
    path.write_text(f'model = "GIG1"\n{laws}')
    model = load(path).model
    assert model == QUEUES["M/G/1"]
    assert "B^{*}(s)" in sq.Report(model).latex()


def test_bad_input():
    assert sq.General("B") == B != sq.General("A")
    for wrong, message in [
        (lambda: sq.General("s"), "variable"),
        (lambda: sq.General("a b"), "short word"),
        (lambda: B.symbolic.mean().subs({B: 2}), "law of a time"),
        (lambda: sq.GIG1(sq.Exponential(sp.Symbol("B")), B), "both"),
        (B.mean, "Exponential"),
        (lambda: B.symbolic.lst().lambdify("s", "B"), "is a law"),
    ]:
        with pytest.raises(sq.ModelError, match=message):
            wrong()


def test_verify_tries_a_law_for_the_general_one():
    assert sq.verify(sq.GIG1(sq.Exponential("1/9"), B), dps=10, tasks=2000).ok
