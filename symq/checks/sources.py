"""The sources, and the form of an entry in their catalogue."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from symq.checks.rows import Row

Cause = Literal["source", "scan", "unknown"]
CAUSES: dict[Cause, str] = {
    "source": "Errors in the sources",
    "scan": "Damage in our scanned copies",
    "unknown": "Differences that we cannot explain",
}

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
