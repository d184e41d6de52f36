"""Write errata.md from the catalogue, so that the page and `symq verify` cannot drift apart."""

from __future__ import annotations

import itertools
import re
import textwrap
from pathlib import Path

from symq.checks.catalogue import entries

PAGE = Path(__file__).with_name("errata.md")
OPENING = """\
# Errata

Every place where symq differs from one of its printed sources. We worked from scanned texts, so a slip may be the
scan's rather than the authors'.

Each command below shows the printed form failing and the correction holding. `symq verify` runs them all, together with
the sources' examples that are right as printed. `python docs/write_errata.py` writes this page from that catalogue.
"""


def page() -> str:
    def item(text: str) -> str:
        escaped = re.sub(r"([*_<\[\\])", r"\\\1", text)
        return textwrap.fill(escaped, 120, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)

    errata = [entry for entry in entries() if entry.printed]
    sources = list(dict.fromkeys(entry.source for entry in errata))
    parts = [OPENING.rstrip()]
    for source, group in itertools.groupby(sorted(errata, key=lambda x: sources.index(x.source)), lambda x: x.source):
        parts.append(f"## {source}")
        for entry in group:
            lines = [item(f"Printed: {entry.printed}"), item(f"Holds: {entry.holds}")]
            parts += [f"### {entry.place}", "\n".join([*lines, f"- `symq verify --only {entry.key}`"])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
