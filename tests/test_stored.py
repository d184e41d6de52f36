"""Pickles name no file, and those of the first release still open."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import sympy as sp

import symq as sq
from symq.cli.model_file import load
from symq.stored import MOVED, find
from tests.examples import EXAMPLES, formulas_of

ROOT = Path(__file__).parents[1]


def modules_named_in(data):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    return Watching(io.BytesIO(data)).load(), {module for module in named if module.startswith("symq")}


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_pickle_names_no_module_but_one(example):
    things = [load(ROOT / "examples" / f"{example}.toml").model, *formulas_of(example).values()]
    restored, modules = modules_named_in(pickle.dumps(things))
    assert modules == {"symq.stored"}
    assert restored[0] == things[0]
    assert [(x.name, x.conditions, str(x.steps)) for x in restored[1:]] == [
        (x.name, x.conditions, str(x.steps)) for x in things[1:]
    ]


def test_a_fresh_process_finds_classes_that_are_not_public():
    law = sq.GIG1(sq.Erlang(2, 2), sq.Deterministic(sp.Symbol("d", positive=True))).waiting()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).subs(d='0.6', s=1).evalf(10))"
    run = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(law.symbolic.lst()), capture_output=True)
    assert run.stdout.strip() == b"0.8690134852", run.stderr


@pytest.mark.parametrize(
    ("module", "name", "today"),
    [
        ("networks.birth_death", "BirthDeathQueue", "BirthDeathQueue"),
        ("networks", "MarkovChain", "MarkovChain"),
        ("renewal.times", "Waiting", "Waiting"),
        ("qbd.glossary", "MatrixValue", "MatrixValue"),
        ("transient.notation", "Rate", "RateEntry"),
        ("transient.descent", "LeastRoots", "LeastRoots"),
        ("batch.tandem.naming", "AtEachRoot", "AtEachRoot"),
    ],
)
def test_the_paths_of_the_first_release(module, name, today):
    assert pickle.loads(f"csymq.{module}\n{name}\n.".encode()) is find(today)


def test_no_moved_module_is_still_there():
    paths = [ROOT / "symq" / package / f"{name}.py" for package, names in MOVED.items() for name in names.split()]
    assert [path for path in paths if path.exists()] == []
