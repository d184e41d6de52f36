"""The first result of each recipe in the manual, in a process that has imported symq and nothing else."""

from __future__ import annotations

import contextlib
import doctest
import functools
import io
import re
from pathlib import Path

from benchmarks.harness import Result, case, timed

_PAGE = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text()
_IMPORTS, *_RECIPES = (x for x in re.split(r"^## ", _PAGE, flags=re.MULTILINE) if ">>>" in x)


def _run(text: str, namespace: dict[str, object]) -> None:
    """The examples up to the first that prints something."""
    for example in doctest.DocTestParser().get_examples(text):
        with contextlib.redirect_stdout(io.StringIO()):
            exec(compile(example.source, "recipes.md", "single"), namespace)
        if example.want:
            return


def _first_result(text: str) -> Result:
    namespace: dict[str, object] = {}
    _run(_IMPORTS, namespace)
    return Result(timed(lambda: _run(text, namespace))[1])


for _text in _RECIPES:
    case(f"recipe: {_text.splitlines()[0]}")(functools.partial(_first_result, _text))
