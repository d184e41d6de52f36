"""A sweep's checkpoint: lines of JSON, a header and then one finished point each, flushed to disk as they come."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self

import symq
from symq.checks.queries import Outcome, Plan, Point
from symq.errors import ModelError

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

FORMAT = 1
_RECOMPUTED = 5  # stored points, spread evenly, that must give the same digits again
_KIND = "symq sweep"


class Checkpoint:
    def __init__(self, path: Path, plan: Plan, points: Sequence[Point]) -> None:
        self._path, self._plan, self._points = path, plan, points
        self._header = {
            "kind": _KIND,
            "format": FORMAT,
            "symq": symq.__version__,
            "dps": plan.dps,
            "columns": list(plan.columns),
            "grid": _digest([{name: str(value) for name, value in point.items()} for point in points]),
            "model": plan.model._as_call(),
        }

    def __enter__(self) -> Self:
        """The lock goes with the process, so a run that was killed leaves none."""
        self._file = self._path.open("a+b")
        try:
            _lock(self._file)
        except OSError:
            self._file.close()
            raise ModelError(f"checkpoint: {self._path} is in use by another sweep") from None
        return self

    def __exit__(self, *failure: object) -> None:
        if sys.platform != "win32":  # workers that were forked meanwhile share the open file, and would keep its lock
            fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def resume(self) -> dict[int, Outcome]:
        """The points that have values. A file from another sweep is refused, and left as it is.

        A point that failed is not kept, since its cause, such as a limit, may have been cured.
        """
        self._file.seek(0)
        data = self._file.read()
        if not data:
            self._append(self._header)
            return {}
        *lines, unfinished = data.split(b"\n")
        header = self._read(lines[0] if lines else b"", 1)
        self._check_header(header)
        done = {}
        for number, line in enumerate(lines[1:], 2):
            entry = self._read(line, number)
            try:
                done[range(len(self._points))[entry["point"]]] = Outcome(
                    dict(entry["values"]), entry["status"], entry["note"]
                )
            except (KeyError, IndexError, TypeError, ValueError):
                raise self._refusal(f"line {number} is no point of this sweep") from None
        done = {index: outcome for index, outcome in sorted(done.items()) if outcome.status == "ok"}
        self._check_by_value(done)
        if unfinished:  # the run was killed in the middle of a line
            self._file.truncate(len(data) - len(unfinished))
        return done

    def record(self, index: int, outcome: Outcome) -> None:
        self._append({"point": index, **dataclasses.asdict(outcome)})

    def _append(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())

    def _read(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if not isinstance(entry, dict) or (number == 1 and entry.get("kind") != _KIND):
            raise self._refusal("it is no checkpoint of a sweep" if number == 1 else f"line {number} is damaged")
        return entry

    def _check_header(self, header: dict[str, Any]) -> None:
        if header.get("format") != FORMAT:
            raise self._refusal(f"it has format {header.get('format')}, and this symq reads {FORMAT}")
        # Another release may write the same model differently, so then only its values can tell.
        keys = ("dps", "columns", "grid", *["model"] * (header.get("symq") == symq.__version__))
        for key in keys:
            if header.get(key) != self._header[key]:
                raise self._refusal(f"it is from another sweep, and differs in its {key}")

    def _check_by_value(self, done: dict[int, Outcome]) -> None:
        """No digest can see a setting or a helper that a query reads, so some stored points are computed again."""
        indices = list(done)
        for position in sorted(
            {k * (len(indices) - 1) // (_RECOMPUTED - 1) for k in range(_RECOMPUTED)} if done else ()
        ):
            fresh = self._plan(self._points[indices[position]])
            if fresh.status != "ok":
                raise self._refusal(f"its values could not be confirmed ({fresh.note})")
            if fresh.values != done[indices[position]].values:
                raise self._refusal("it is from another sweep, and differs in its query")

    def _refusal(self, why: str) -> ModelError:
        return ModelError(f"checkpoint: {self._path} cannot be used, since {why}; name another file, or remove it")


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
