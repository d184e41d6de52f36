"""The example files' models and formulas, for the tests that go through all of them."""

import contextlib
import functools
from pathlib import Path

import symq as sq
from symq.cli.model_file import load

FOLDER = Path(__file__).parents[1] / "examples"
EXAMPLES = sorted(path.stem for path in FOLDER.glob("*.toml"))


@functools.cache
def example(name):
    return load(FOLDER / f"{name}.toml")


@functools.cache
def formulas_of(name):
    """By a description: the summary's formulas, and each law's transform, density, cdf and mean."""
    file = example(name)
    summary = file.model.summary(**file.report["options"])
    found = dict(summary.formulas)
    for heading, law in summary.laws.items():
        for query in ("lst", "pdf") if isinstance(law, sq.ContinuousLaw) else ("pgf", "pmf"):
            with contextlib.suppress(sq.NoClosedFormError, sq.LimitError):
                found[f"{heading}: {query}"] = getattr(law.symbolic, query)()
        for query in ("cdf", "mean"):
            with contextlib.suppress(sq.NoClosedFormError, sq.LimitError):
                found[f"{heading}: {query}"] = getattr(law.symbolic, query)()
    return found
