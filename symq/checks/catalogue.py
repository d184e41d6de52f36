"""The sources' examples and printed formulas, checked. Each known misprint stands beside its correction."""

from __future__ import annotations

import dataclasses
import importlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from symq.checks.rows import Row
from symq.checks.verification import Verification
from symq.numeric.exact import option
from symq.numeric.progress import progress

Cause = Literal["source", "scan", "unknown"]
CAUSES: dict[Cause, str] = {
    "source": "Errors in the sources",
    "scan": "Damage in our scanned copies",
    "unknown": "Differences that we cannot explain",
}

THEORIES = ("batch", "renewal", "transient", "qbd", "networks")

THESIS = "A thesis on sojourn times in tandem batch queues, continuing P. G. Harrison's work"
BERTSIMAS_NAKAZATO = "Bertsimas and Nakazato (1990)"
MOHANTY = "Mohanty (2007)"
HORVATH = "Horváth (2016)"
REVERSED_PROCESSES = "A paper on response times by reversed processes"


@dataclass(frozen=True)
class Entry:
    """One place in a source. `check` takes dps. An erratum also says what is `printed`, what `holds`, and its
    `cause`.
    """

    key: str
    source: str
    place: str
    check: Callable[[int], Iterable[Row]]
    printed: str = ""
    holds: str = ""
    cause: Cause = "source"


def entries() -> list[Entry]:
    """Every theory's ENTRIES."""
    modules = (importlib.import_module(f"symq.checks.{theory}.catalogue") for theory in THEORIES)
    return [entry for module in modules for entry in module.ENTRIES]


def verify_catalogue(dps: int, only: Sequence[str] = ()) -> Verification:
    """Check all entries, or those with the given keys."""
    known = entries()
    keys = [option(key, "--only", [entry.key for entry in known]) for key in only]
    rows: list[Row] = []
    for entry in progress([entry for entry in known if entry.key in keys or not keys], "checking the sources"):
        if entry.printed:
            rows.append(
                Row(
                    f"{entry.key}: {entry.place}",
                    "source",
                    "erratum",
                    note=f"{CAUSES[entry.cause]}. Our copy has: {entry.printed} Holds: {entry.holds}",
                )
            )
        rows += [dataclasses.replace(row, claim=f"{entry.key}: {row.claim}") for row in entry.check(dps)]
    return Verification("The sources' examples and printed formulas", rows)
