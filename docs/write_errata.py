"""Write errata.md from the catalogue, so that the page and `symq verify` cannot drift apart."""

from __future__ import annotations

import itertools
import re
import textwrap
from pathlib import Path

from symq.checks.catalogue import entries
from symq.checks.sources import CAUSES

PAGE = Path(__file__).with_name("errata.md")
OPENING = """\
# Errata

This page lists every place where symq differs from one of its sources. We worked from scanned texts and have not seen
the originals, so the entries are sorted by how sure we are of the cause.

Each command below shows the form in our copy failing and the correction holding. `symq verify` runs them all, together
with the sources' examples that are right as printed. `python docs/write_errata.py` writes this page from that
catalogue.
"""
EXPLANATIONS = {
    "source": "A scan could not have caused these.",
    "scan": "The scans drop primes, signs, powers and small denominators. The originals are very likely right.",
    "unknown": "Each of these may be a misprint, a fault of the scan, or a choice that the source does not state.",
}


def page() -> str:
    def item(text: str) -> str:
        escaped = re.sub(r"([*_<\[\\])", r"\\\1", text)
        return textwrap.fill(escaped, 120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)

    parts = [OPENING.rstrip()]
    for cause, title in CAUSES.items():
        parts += [f"## {title}", textwrap.fill(EXPLANATIONS[cause], 120)]
        errata = [entry for entry in entries() if entry.printed and entry.cause == cause]
        sources = list(dict.fromkeys(entry.source for entry in errata))
        for source, group in itertools.groupby(
            sorted(errata, key=lambda x: sources.index(x.source)), lambda x: x.source
        ):
            parts.append(f"### {source}")
            for entry in group:
                lines = [item(f"Our copy has: {entry.printed}"), item(f"Holds: {entry.holds}")]
                parts += [f"#### {entry.place}", "\n".join([*lines, f"- `symq verify --only {entry.key}`"])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
