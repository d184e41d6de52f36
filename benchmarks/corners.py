"""Ordinary calls that were slow in the first release, against that release in the same run.

The release is taken from the repository's history, and runs in a child process. Each case is one expression, so both
sides run the very same call. A second case of each kind has other sizes and rates.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Result, case, shared_digits

FIRST_RELEASE = "dabf86c"
ROOT = Path(__file__).resolve().parent.parent

# SciPy is loaded before the clock starts, on both sides, as symq itself is.
CHILD = """
import json, time
import numpy, scipy.sparse.csgraph, scipy.sparse.linalg
from sympy import Rational
from symq import *

def density(size, end, first=4, second=6):
    tandem = BatchTandem(([1] * size, [1] * size), ([first] * size, [second] * size))
    return tandem.sojourn().pdf([Rational(end) * k / 300 for k in range(1, 301)])

def ring(nodes, tasks):
    routing = [[int(j == (i + 1) % nodes) for j in range(nodes)] for i in range(nodes)]
    return ClosedNetwork([1 + Rational(k, nodes) for k in range(nodes)], routing, tasks)

start = time.process_time()
values = {call}
print(json.dumps([time.process_time() - start, [str(x) for x in numpy.ravel(values)]]))
"""

CALLS = {
    "a tandem's density at 300 points, sizes of 6": "density(6, '0.2')",
    "the same with sizes of 8": "density(8, '0.13')",
    "the same with sizes of 5, and the second node at a load of 0.9": "density(5, 2, second='2.2')",
    "a transition at t = 5,000, 30 digits": "TransientQueue({2: 1}, {3: 1}).transition(2, 5, 5000, dps=30)",
    "the same at the critical load": "TransientQueue({3: 2}, {2: 3}).transition(2, 5, 2000, dps=30)",
    "the mean passage from 0 to 200": "TransientQueue(1, 2).first_passage(0, 200).mean()",
    "the same to 300, with batches": "TransientQueue([1, 1], [2, 0, 1]).first_passage(0, 300).mean()",
    "a GTandem's mean with 10 phases": "GTandem(1, (Erlang(10, 30), 2)).sojourn().mean()",
    "its variance with 4 phases": "GTandem(1, (Erlang(4, 8), 2)).sojourn().var(dps=10)",
    "a GTandem's tail at t = 100": "GTandem(1, (3, 2), negative=(0, '1/2')).sojourn().sf(100)",
    "40 departures of E2/M/1": "GIG1(Erlang(2, 2), Exponential(2)).departure_count(40).pmf(40)",
    "25 departures of E3/E2/1": "GIG1(Erlang(3, 3), Erlang(2, '2.5')).departure_count(30).pmf(25)",
    "a ring of 100 nodes and 100 tasks, one density": "ring(100, 100).sojourn().pdf(130)",
    "a ring of 60 nodes and 300 tasks, one tail": "ring(60, 300).sojourn().sf(320)",
}


def export_release(folder: Path) -> None:
    """Write the release's package into the folder. A benchmark is skipped if it raises ImportError."""
    if shutil.which("git") is None:
        raise ImportError(name="git")
    archive = folder / "release.zip"
    command = ["git", "archive", "--output", str(archive), FIRST_RELEASE, "symq"]
    if subprocess.run(command, cwd=ROOT, capture_output=True, check=False).returncode:
        raise ImportError(name=f"commit {FIRST_RELEASE}")
    shutil.unpack_archive(archive, folder)


def run_in(folder: Path, call: str) -> tuple[float, list[str]]:
    """The processor seconds and the values of a call, with the symq that lies in the folder."""
    command, settings = [sys.executable, "-c", CHILD.format(call=call)], {**os.environ, "PYTHONPATH": str(folder)}
    child = subprocess.run(command, cwd=folder, env=settings, stdout=subprocess.PIPE, text=True, check=True)
    seconds, values = json.loads(child.stdout)
    return seconds, values


def against_release(call: str) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        export_release(Path(folder))
        baseline, theirs = run_in(Path(folder), call)
    seconds, ours = run_in(ROOT, call)
    digits = int(asked[1]) if (asked := re.search(r"dps=(\d+)", call)) else 16
    return Result(seconds, baseline, shared_digits(ours, theirs, digits))


for title, call in CALLS.items():
    case(f"corners: {title}", against="the first release", ratio=5)(lambda call=call: against_release(call))
