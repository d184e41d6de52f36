"""Each step of each example holds an equation, and the results satisfy it."""

import ast
import functools
import re
from pathlib import Path

import mpmath as mp
import pytest
import sympy as sp

import symq as sq
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from tests.examples import EXAMPLES, example, formulas_of
from tests.steps import batch, classical, networks, qbd, renewal, transient
from tests.steps.common import of_result
from tests.steps.reader import DIGITS, TRIALS, Reader, Unexplained, number

MEANINGS = {
    sq.BatchQueue: batch.batch_queue,
    sq.GeometricQueue: batch.batch_queue,
    sq.BatchNetwork: batch.batch_network,
    sq.BatchTandem: batch.batch_tandem,
    sq.GIG1: renewal.gig1,
    sq.Series: renewal.series,
    sq.TransientQueue: transient.transient_queue,
    sq.BatchQBD: qbd.qbd,
    sq.OpenNetwork: networks.open_network,
    sq.ClosedNetwork: networks.closed_network,
    sq.GQueue: networks.g_queue,
    sq.GTandem: networks.g_tandem,
    sq.Queue: classical.queue,
    sq.PriorityQueue: classical.priority_queue,
    sq.ProcessorSharing: classical.processor_sharing,
    sq.BirthDeathQueue: classical.birth_death_queue,
    sq.MarkovChain: classical.markov_chain,
    sq.MarkovModel: classical.breakdowns,
}
VALUES = {
    "a1": 2,
    "a2": 1,
    "d1": 3,
    "d2": 9,
    "lambda": 1,
    "mu": 3,
    "alpha": "1/3",
    "beta": "1/4",
    "a": 2,
    "b": 5,
    "c": 110,
}
SOURCES = ("thesis", "Bertsimas and Nakazato", "Mohanty", "Horváth", "reversed processes")


def meanings_of(model):
    return next(MEANINGS[kind] for kind in type(model).__mro__ if kind in MEANINGS)


def read(name):
    """The equations that fail or that nothing checks, among those of an example."""
    file = example(name)
    values = {x.name: VALUES[x.name] for x in file.model.free_symbols}
    model, options = file.model.subs(values), dict(file.report["options"])
    if str(options.get("t")) == "t":
        options["t"] = TRIALS[0]["t"]
    laws = model.summary(**options).laws

    @functools.cache
    def reader(heading, of_class):
        law = laws.get(heading)
        return Reader(meanings_of(model)(model, law, options | {"class": of_class}) | of_result(law), values), set()

    faults, readers = [], set()
    for title, formula in formulas_of(name).items():
        heading = title.rpartition(": ")[0] if title.rpartition(": ")[0] in laws else None
        current, seen = reader(heading, int("class 1" in title))
        readers.add(current)
        faults += current.misses([step for step in formula.steps if step not in seen])
        seen.update(formula.steps)
        if formula.name is not None and formula.steps:
            # The formula is the function that the steps were checked on.
            faults += _own_value(current, formula, values)
    return faults + [f"nothing checks {x}" for current in readers for x in current.unchecked()]


def _own_value(reader, formula, values):
    trial = reader.meanings.get("trials", TRIALS)[0]
    with mp.workdps(DIGITS):
        claimed = formula.subs({x.name: values.get(x.name, trial.get(x.name)) for x in formula.free_symbols}).evalf(12)
        meant = reader.value(formula.name, {name: number(value) for name, value in trial.items()})
    return [] if abs(number(claimed) - meant) <= 1e-11 * abs(claimed) else [(str(formula.name), claimed, meant)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_results_satisfy_each_step(name):
    assert read(name) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_step_has_an_equation_and_names_its_source(name):
    for step in {step for formula in formulas_of(name).values() for step in formula.steps}:
        assert step.equations and all(x.is_Relational for x in step.equations), step
        if re.search(r" \([0-9.]{1,4}\)|(Theorem|Proposition|Corollary) [0-9]", re.sub(r"\([0-9]{4}\)", "", step.text)):
            assert any(source in step.text for source in SOURCES), step


def test_no_step_in_the_package_is_words_alone():
    package = Path(sq.__file__).parent
    bare = [
        f"{path.relative_to(package)}:{node.lineno}"
        for path in package.rglob("*.py")
        if path.name != "steps.py" or path.parent.name != "algebra"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Step" and len(node.args) < 2
    ]
    assert bare == []


def test_the_reader_finds_a_wrong_equation_a_placeholder_and_an_idle_definition():
    reader = Reader(of_result(sq.Exponential(2)))
    right, wrong = (Step("", equation(call("X*", sq.s), rate / (sq.s + 2))) for rate in (2, sp.Rational(2001, 1000)))
    assert not reader.misses([right])
    assert reader.misses([wrong])
    with pytest.raises(Unexplained, match="Y"):
        reader.misses([Step("", equation(call("X*", sq.s), call("Y", sq.s)))])
    reader.misses([Step("", equation(call("K", sq.s), sq.s))])
    assert reader.unchecked()


TANDEM = sq.BatchTandem(([2, 1], [3, 1]), ([2, 10], [8, 1]))
RENEWAL = sq.GIG1(sq.Erlang(2, 2), sq.Deterministic("3/5"))
SMOOTH = sq.GIG1(sq.Gamma("3/2", 1), sq.Erlang(2, 3))
BRANCHING = sq.OpenNetwork([1, 0, 0], [3, 2, 1], [[0, "1/4", "3/4"], [0] * 3, [0] * 3], servers=[1, 1, 2])
WALK = sq.TransientQueue(1, {2: 1})
OTHERS = {  # the model, its options, the law and the query
    "first task": (sq.BatchQueue([2, 1], [2, 10]), {}, lambda x: x.sojourn("first", "any"), "lst"),
    "last task": (sq.BatchQueue([2, 1], [2, 10]), {}, lambda x: x.sojourn("last"), "lst"),
    "last in a tandem": (TANDEM, {"task": "last"}, lambda x: x.sojourn("last"), "lst"),
    "decoupled": (TANDEM, {"method": "decoupled"}, lambda x: x.sojourn(method="decoupled"), "mean"),
    "second node": (TANDEM, {"node": "second"}, lambda x: x.sojourn(node="second"), "lst"),
    "any batches": (TANDEM, {"batches": "any"}, lambda x: x.sojourn(batches="any"), "lst"),
    "idle time": (RENEWAL, {}, lambda x: x.idle(), "mean"),
    "M/D/1 wait": (sq.GIG1(sq.Exponential(1), sq.Deterministic("3/5")), {}, lambda x: x.waiting(), "sf"),
    "Theorem 2": (SMOOTH, {}, lambda x: x.sojourn(), "sf"),
    "no wait": (sq.GIG1(sq.Uniform(1, 2), sq.Uniform(0, 1)), {}, lambda x: x.idle(), "lst"),
    "paths and servers": (BRANCHING, {}, lambda x: x.sojourn(), "mean"),
    "first passage": (WALK, {"start": 0}, lambda x: x.first_passage(3, 0), "lst"),
    "batch services": (WALK, {"start": 1}, lambda x: x.queue_length("0.8", 1), "mean"),
    "transient busy period": (sq.TransientQueue(2, 1), {"start": 0}, lambda x: x.busy_period(), "pdf"),
}


@pytest.mark.parametrize(("model", "options", "law", "query"), OTHERS.values(), ids=OTHERS)
def test_the_steps_of_other_options(model, options, law, query):
    law = law(model)
    reader = Reader(meanings_of(model)(model, law, options) | of_result(law))
    assert reader.misses(getattr(law.symbolic, query)().steps) == []


@pytest.mark.parametrize("query", ["lst", "mean", "pdf"])
@pytest.mark.parametrize(
    "law",
    [
        sq.Exponential(1) + sq.Erlang(2, 3),
        sq.Mixture(["1/3", "2/3"], [sq.Exponential(1) + sq.Exponential(2), sq.Erlang(2, 3)]),
        sq.Erlang(2, 3).residual(),
    ],
    ids=["sum", "mixture", "residual"],
)
def test_the_steps_of_laws_made_of_parts(law, query):
    assert Reader(of_result(law)).misses(getattr(law.symbolic, query)().steps) == []
