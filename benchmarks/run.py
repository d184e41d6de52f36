"""Run the benchmarks whose module or title holds one of the given words, or all of them, and print a table."""

from __future__ import annotations

import dataclasses
import importlib
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import CASES, Case, Result


def load(module: str) -> list[Case]:
    known = len(CASES)
    importlib.import_module(f"benchmarks.{module}")
    return CASES[known:]


def measure(module: str, position: int) -> None:
    """The child's side: one case, reported as JSON."""
    try:
        result = dataclasses.asdict(load(module)[position].run())
    except ImportError as missing:
        print(json.dumps({"skipped": f"needs {missing.name}"}))
    else:
        print(json.dumps({"result": result, "megabytes": peak_megabytes()}))


def peak_megabytes() -> float:
    """Of this process or its children. Linux starts `ru_maxrss` at the parent's size, so /proc is read instead."""
    own, children = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    if sys.platform == "linux":
        own = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return max(own, children) / (2**20 if sys.platform == "darwin" else 2**10)


def row(module: str, position: int, case: Case) -> list[str]:
    quiet = {**os.environ, "SYMQ_PROGRESS": "0", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "benchmarks.run", "--child", module, str(position)]
    child = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=quiet, check=False)
    report = json.loads(child.stdout.splitlines()[-1]) if child.returncode == 0 else {"skipped": "FAILED"}
    if "skipped" in report:
        return [case.title, "", case.against, "", "", "", report["skipped"]]
    result, megabytes = Result(**report["result"]), report["megabytes"]
    ratio = result.baseline and result.baseline / result.seconds
    aims = (
        [(f"ratio ≥ {case.ratio:.2g}" if case.ratio < 10 else f"ratio ≥ {case.ratio:g}", (ratio or 0) >= case.ratio)]
        if case.ratio
        else []
    )
    aims += [(f"≤ {case.seconds:g} s", result.seconds <= case.seconds)] if case.seconds else []
    aims += [(f"≤ {case.megabytes:g} MB", megabytes <= case.megabytes)] if case.megabytes else []
    targets = ", ".join(f"{aim}: {'met' if met else 'MISSED'}" for aim, met in aims)
    speedup = "" if not ratio else f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}"
    return [
        case.title,
        f"{result.seconds:.2g}" if result.seconds < 10 else f"{result.seconds:.0f}",
        case.against,
        speedup,
        f"{megabytes:.0f}",
        str(result.digits or ""),
        targets,
    ]


def main(words: list[str]) -> int:
    print("| case | seconds | baseline | ratio | peak MB | digits that agree | target |\n" + "|---" * 7 + "|")
    failed = False
    for module in sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - {"harness", "run"}):
        if words and module not in words and set(words) & {path.stem for path in Path(__file__).parent.glob("*.py")}:
            continue
        for position, case in enumerate(load(module)):
            if not words or module in words or any(word in case.title for word in words):
                cells = row(module, position, case)
                failed |= cells[-1] == "FAILED"
                print(f"| {' | '.join(cells)} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        sys.exit(main(sys.argv[1:]))
