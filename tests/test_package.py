"""The package as a whole: its public surface, its manual, and its wheel."""

import ast
import collections
import graphlib
import inspect
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import symq as sq
import symq.strategies
from symq.cli.model_file import load
from symq.numeric.limits import DEFAULTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(sq, name) for name in sq.__all__ if name not in "stzn"}
MODELS = [x for x in PUBLIC.values() if isinstance(x, type) and issubclass(x, sq.Model) and x is not sq.Model]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring_with_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__


def test_every_public_method_and_strategy_has_a_docstring_with_an_example():
    classes = [x for x in PUBLIC.values() if isinstance(x, type) and not issubclass(x, Exception)]
    members = {f"{x.__name__}.{name}": member for x in classes for name, member in inspect.getmembers(x)}
    members |= {f"strategies.{name}": getattr(symq.strategies, name) for name in symq.strategies.__all__}
    public = {name: x for name, x in members.items() if "._" not in name and (callable(x) or isinstance(x, property))}
    assert [name for name, member in public.items() if ">>>" not in (inspect.getdoc(member) or "")] == []


def test_every_model_has_an_example_file():
    examples = [load(path).model for path in (ROOT / "examples").glob("*.toml")]
    assert [kind for kind in MODELS if not any(isinstance(model, kind) for model in examples)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for target, anchor in re.findall(r"(?<!\\)\[[^]]*\]\(([^)#]+)#?([^)]*)\)", prose):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), flags=re.MULTILINE)
            assert anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings]


def test_the_errata_page_is_that_of_the_catalogue():
    assert (ROOT / "docs/errata.md").read_text() == runpy.run_path(str(ROOT / "docs/write_errata.py"))["page"]()


def test_the_manual_gives_the_limits_in_force():
    listed = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", (ROOT / "docs/precision.md").read_text(), flags=re.MULTILINE)
    assert {name: int(size.replace(",", "")) for name, size in listed} == DEFAULTS


def test_the_readme_counts_the_recipes():
    recipes = (ROOT / "docs" / "recipes.md").read_text().count("```pycon") - 1
    assert f"do {recipes} such tasks" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_with_clean_outputs(path):
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"
        if set(output.get("data", ["text/plain"])) == {"text/plain"}:
            assert not re.search(r"<[\w.]+[ :].*>|site-packages|\.py\b", str(output.get("text") or output["data"]))


def test_the_wheel_works_outside_the_checkout(tmp_path):
    wheel_builder = pytest.importorskip("hatchling.builders.wheel", reason="needs the test extra")
    (wheel,) = wheel_builder.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    script = (
        f"import sys; sys.path.insert(0, {wheel!r}); import importlib.resources, symq, symq.cli; "
        f"assert symq.__file__.startswith({wheel!r}); "
        "assert importlib.resources.files(symq).joinpath('py.typed').is_file(); "
        "sys.exit(symq.cli.main(['verify', '--only', 'batch-random-task', '--digits', '20']))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert "misprint" in run.stdout


def sources():
    paths = (ROOT / "symq").rglob("*.py")
    return {
        ".".join(x.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(x.read_text())
        for x in paths
    }


def test_class_names_are_unique():
    """Pickles rely on it."""
    names = [node.name for tree in sources().values() for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in collections.Counter(names).items() if count > 1] == []


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and those for type checking count too."""
    trees, imports = sources(), collections.defaultdict(set)
    for module, tree in trees.items():
        for node in (x for x in ast.walk(tree) if isinstance(x, ast.ImportFrom)):
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            imports[module] |= {name if name in trees else node.module for name in named}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200
