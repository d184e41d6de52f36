"""The sources' examples and printed formulas, checked. Each known misprint stands beside its correction."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from symq.checks.batch import queue_catalogue, tandem_catalogue
from symq.checks.networks import catalogue as networks
from symq.checks.qbd import catalogue as qbd
from symq.checks.renewal import catalogue as renewal
from symq.checks.renewal import series_catalogue
from symq.checks.rows import Row
from symq.checks.sources import CAUSES, Entry
from symq.checks.transient import catalogue as transient
from symq.checks.verification import Verification
from symq.numeric.exact import option
from symq.numeric.progress import progress


def entries() -> list[Entry]:
    """Every theory's, in the order of the sources."""
    parts = queue_catalogue, tandem_catalogue, renewal, series_catalogue, transient, qbd, networks
    return [entry for part in parts for entry in part.ENTRIES]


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
