"""The wait for the first result of each example file."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.harness import Result, case

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))

# Only SymPy is loaded before the clock starts, as in a notebook. All of symq's own imports count.
FIRST_RESULT = """
import pathlib, sys, time, sympy
start = time.process_time()
from symq.cli.model_file import load
file = load(pathlib.Path(sys.argv[1]))
summary = file.model.summary(**file.report["options"])
law = next(iter(summary.laws.values()), None)
if law is None:
    next(iter(summary.formulas.values())).latex()
elif law.free_symbols:
    law.symbolic.mean().latex()
else:
    law.mean(file.digits or 15)
print(time.process_time() - start)
"""


def first_result(path: Path) -> float:
    child = subprocess.run([sys.executable, "-c", FIRST_RESULT, path], stdout=subprocess.PIPE, check=True)
    return float(child.stdout)


def ranked(position: int) -> Result:
    return Result(sorted(map(first_result, EXAMPLES))[position])


case("examples: the first result of the slowest file", seconds=1)(partial(ranked, -1))
case("examples: the same for the median file")(partial(ranked, len(EXAMPLES) // 2))
