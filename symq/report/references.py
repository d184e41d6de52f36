"""The reference list of a report."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from importlib import import_module

from symq.algebra.steps import Step

THESIS = "A thesis on sojourn times in tandem batch queues, continuing P. G. Harrison's work. Its text names no author."
BERTSIMAS_NAKAZATO = (
    "Bertsimas and Nakazato, “The departure process from a GI/G/1 queue and its applications to the analysis of "
    "tandem queues”, 1990."
)
MOHANTY = "Mohanty, “Transient Behaviour of Batch Queues: A Combinatorial Approach”, 2007."
HORVATH = (
    "Horváth, “Analysis of generalized QBD queues with matrix-geometrically distributed batch arrivals and services”, "
    "Queueing Systems 82, 2016."
)
REVERSED_PROCESSES = "A paper on response times by reversed processes. Its text names no author."

# What a step says when it draws on a work.
_CITED = {
    "thesis": THESIS,
    "Bertsimas": BERTSIMAS_NAKAZATO,
    "Mohanty": MOHANTY,
    "Horváth": HORVATH,
    "paper on (response times|reversed)": REVERSED_PROCESSES,
}
_CLASSICAL = {
    "Little": "Little's law",
    "Pollaczek": "the Pollaczek–Khinchine formula",
    "Erlang('s| B| C)": "Erlang's formulas",
    "Lindley": "Lindley's equation",
    "Wiener": "the Wiener–Hopf factorisation",
    "Spitzer": "Spitzer's identity",
    "Takács|Kendall": "the Kendall–Takács equation of the busy period",
    "Cobham": "Cobham's formula",
    "Crommelin": "Crommelin's chain for M/D/c",
    "Franx": "Franx's sum for M/D/c",
    "Barrer": "Barrer's density of the offered wait",
    "Baccelli": "the offered wait of Baccelli and Hebuterne",
    "Schrage": "the SRPT analysis of Schrage and Miller",
    "Jackson": "Jackson's theorem",
    "Kolmogorov's criteri": "Kolmogorov's criterion",
    "Rouché": "Rouché's theorem",
}


def references(sources: Sequence[str], steps: Iterable[Step]) -> list[str]:
    """The works that a model follows, then those that its steps name, and last symq itself."""
    said = " ".join(step.text for step in steps).replace("’", "'")
    works = [*sources, *(work for words, work in _CITED.items() if re.search(words, said))]
    if classical := [name for words, name in _CLASSICAL.items() if re.search(words, said)]:
        works.append(f"Classical results, cited by their usual names: {'; '.join(classical)}.")
    version = import_module("symq").__version__
    return [
        *dict.fromkeys(works),
        f"symq {version}, which derived the formulas and computed the numbers in this report.",
    ]
