"""Run notebooks, by default all of them. With --store their outputs are saved; without it they are only checked."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

LONGEST = 120  # seconds for one cell


def execute(path: Path, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    start = time.perf_counter()
    NotebookClient(notebook, timeout=LONGEST, kernel_name="python3", record_timing=False).execute(
        cwd=str(path.parent),
        stderr=subprocess.DEVNULL,  # a cell's own errors still arrive; the kernel's notices do not
    )
    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    if store:
        notebook.metadata = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
        nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ["SYMQ_PROGRESS"] = "0"
    named = [Path(argument) for argument in sys.argv[1:] if argument != "--store"]
    for notebook_path in named or sorted(Path(__file__).parent.glob("*.ipynb")):
        execute(notebook_path, "--store" in sys.argv)
