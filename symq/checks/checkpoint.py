"""A sweep's checkpoint: lines of JSON, a header and then one finished point each, flushed to disk as they come."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import marshal
import numbers
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp

import symq
from symq.algebra.formula import Formula
from symq.checks.queries import Outcome, Plan, Point
from symq.errors import ModelError
from symq.report.files import write_files

FORMAT = 1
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
            "query": _digest([_described(column) for column in plan.columns.values()]),
        }

    def resume(self) -> dict[int, Outcome]:
        """The finished points. A missing file is started; one from another sweep is refused, and left as it is."""
        data = self._path.read_bytes() if self._path.exists() else b""
        if not data:
            write_files({self._path: _line(self._header)})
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
        if any(header.get(key) != self._header[key] for key in ("model", "query")):
            self._check_by_value(done)
        if unfinished:  # the run was killed in the middle of a line
            os.truncate(self._path, len(data) - len(unfinished))
        return done

    def record(self, index: int, outcome: Outcome) -> None:
        with self._path.open("ab") as file:
            file.write(_line({"point": index, **dataclasses.asdict(outcome)}))
            file.flush()
            os.fsync(file.fileno())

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
        """The same query may be written another way. It must give the stored digits at the first and last points."""
        computed = sorted(index for index, outcome in done.items() if outcome.status == "ok")
        ends = {*computed[:1], *computed[-1:]}
        if not ends or any(self._plan(self._points[index]).values != done[index].values for index in ends):
            raise self._refusal("it is from another sweep, and differs in its query")

    def _refusal(self, why: str) -> ModelError:
        return ModelError(f"checkpoint: {self._path} cannot be used, since {why}; name another file, or remove it")


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _described(column: Any) -> Any:
    """Text that is the same only for the same query. A function is known by its code and the constants it reads."""
    if isinstance(column, Formula):
        return str(column)
    if isinstance(column, partial):
        return [_described(column.func), repr(column.args), repr(column.keywords)]
    if not hasattr(column, "__code__"):
        return repr(column)
    code = column.__code__
    read = [*(cell.cell_contents for cell in column.__closure__ or ()), *map(column.__globals__.get, code.co_names)]
    constants = [repr(x) for x in read if isinstance(x, numbers.Number | str | tuple | sp.Basic | Formula)]
    return [marshal.dumps(code, 2).hex(), repr(column.__defaults__), constants]
