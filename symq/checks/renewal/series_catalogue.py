"""The exact solution of two stations, which section 5.1 of Bertsimas and Nakazato leaves open."""

from __future__ import annotations

from collections.abc import Iterator

from symq.checks.renewal.claims import SeriesChecker
from symq.checks.rows import Row
from symq.checks.sources import BERTSIMAS_NAKAZATO, Entry
from symq.laws.fitting import fit
from symq.renewal import Series


def _second_example(dps: int) -> Iterator[Row]:
    line = Series(fit(1, 1), [fit("0.3", "0.5"), fit("0.2", "0.5")], method="exact")
    return (row for row in SeriesChecker(line, min(dps, 12)).chain() if "station 1" in row.claim)


ENTRIES = [Entry("renewal-exact-series", BERTSIMAS_NAKAZATO, "Section 5.1, solved for Example 2", _second_example)]
