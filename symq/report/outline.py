"""The parts of a report in their order: the model in words, the main results, each result, and how it was derived."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.defined import Phrase
from symq.algebra.formula import Formula
from symq.algebra.printing import Expectation, phrase_text, text
from symq.algebra.steps import Step, Steps
from symq.algebra.symbols import call, equation, n, s, z
from symq.errors import LimitError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Law
from symq.report.contents import LawSection, ResultSection
from symq.report.overview import DIGITS, overview, rounded
from symq.report.phrases import WITH_SERVICE, joined, meaning
from symq.report.references import references
from symq.report.tables import Table
from symq.report.wording import Description

RESULTS, DERIVATIONS = "1", "2"  # the numbers of the two long sections
_MOST_QUALIFIED = 4
_GLOSSES = {  # of words in the main results
    "p99": "p99 is the 99th percentile, which at most 1% of the values exceed.",
    "estimated": "Where a row says “estimated”, the error of its digits is estimated and not proved.",
    "approximation": "Where a row says “approximation”, the method is not exact for this model.",
}


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    number: str = ""


@dataclass(frozen=True)
class Tables:
    """Tables that stay together, under one caption."""

    caption: str
    tables: Sequence[Table]


@dataclass(frozen=True)
class StatedValue:
    """The value of the formula before it."""

    text: str


@dataclass(frozen=True)
class Picture:
    heading: str
    law: Law


@dataclass(frozen=True)
class ReferenceList:
    works: Sequence[str]


Block = Any  # one of those above, a Phrase for a paragraph, a Table, a Formula, Steps or the model


class Outline:
    def __init__(
        self, description: Description, results: Sequence[ResultSection], laws: Sequence[LawSection], dps: int
    ) -> None:
        self._description, self._results, self._laws, self._dps = description, results, laws, dps

    def opening(self) -> Iterator[Block]:
        """The model in words, and the main results."""
        yield words_of(self._description)
        main = list(overview(self._results, self._laws))
        if not main:
            return
        yield Heading("Main results")
        yield from main
        tables = [block for block in main if isinstance(block, Table)]
        cells = {cell for table in tables for row in (table.header, *table.rows) for cell in row}
        said = [*self._qualifications(), *([sentence] for cell, sentence in _GLOSSES.items() if cell in cells)]
        if said:
            yield _run_on(said)

    def _qualifications(self) -> Iterator[Phrase]:
        """What a heading in the main results leaves unsaid."""
        conditions: dict[str, list[Phrase]] = {}
        for section in self._laws[:_MOST_QUALIFIED]:
            words = phrase_text(meaning(section.law)).removesuffix(WITH_SERVICE)
            if len(words) > len(section.heading) + 12:
                yield [f"“{section.heading}” means ", *meaning(section.law), "."]
            if condition := self._condition(section):
                conditions.setdefault(condition, []).append([f"the {section.heading[0].lower()}{section.heading[1:]}"])
        for condition, names in conditions.items():
            yield ["The results for ", *joined(names), f" are {condition}."]

    def _condition(self, section: LawSection) -> str:
        """As in "conditional on the event that the task is served, whose probability is 0.9"; or nothing."""
        event = f"the event that {self._description.condition}" if self._description.condition else "an event"
        if section.law.free_symbols:
            with contextlib.suppress(NoClosedFormError, LimitError):
                return f"conditional on {event}" * (section.law.symbolic.probability() != 1)
        chances = (rounded(x.digits) for x in section.values if x.query == "probability")
        return "".join(f"conditional on {event}, whose probability is {chance}" for chance in chances)

    def results(self) -> Iterator[Block]:
        """Each result in full. A side definition is stated once."""
        earlier: list[Formula] = []

        def abridged(formula: Formula) -> Formula:
            earlier.append(formula)
            return formula._after(earlier[:-1])

        yield Heading("Results in full", number=RESULTS)
        if self._dps > DIGITS and (any(x.value for x in self._results) or any(x.values for x in self._laws)):
            yield [f"Numbers have {self._dps} correct digits, unless a note says otherwise."]
        numbers = (f"{RESULTS}.{k}" for k in itertools.count(1))
        for result in self._results:
            yield Heading(result.heading, 2, next(numbers))
            yield abridged(result.formula)
            if result.value is not None and not result.formula.expr.is_Integer:
                yield StatedValue(result.value)
            yield from ([note] for note in result.notes)
        for section in self._laws:
            yield Heading(section.heading, 2, next(numbers))
            yield self._notation(section)
            yield from map(abridged, section.formulas.values())
            if section.notes:
                yield [" ".join(section.notes)]
            if tables := section.tables():
                yield Tables(f"{section.heading}: moments, percentiles and distribution.", tables)
            if not section.law.free_symbols:
                yield Picture(section.heading, section.law)

    def _notation(self, section: LawSection) -> Phrase:
        """What the law is, and what the names in its formulas stand for."""
        law, name = section.law, section.law.facts.symbol
        variable = sp.Symbol(name, commutative=False)  # so that it is printed after s
        said: Phrase = ["Let ", variable, " be ", *meaning(law), "."]
        if condition := self._condition(section):
            said.append(f" It is {condition}.")
        stated = {query: formula.name for query, formula in section.formulas.items()}
        if isinstance(law, ContinuousLaw):
            transform = equation(call(f"{name}*", s), Expectation(sp.exp(-s * variable)))
            names = {"lst": ["Laplace–Stieltjes transform is ", transform]}
            names["pdf"] = ["density, without any atoms, is ", stated.get("pdf")]
        else:
            names = {"pgf": ["generating function is ", equation(call(f"P_{name}", z), Expectation(z**variable))]}
            names["pmf"] = ["probability of being ", n, " is ", stated.get("pmf")]
        known = [names[query] for query in section.formulas if query in names]
        return [*said, " Its ", *joined(known, ", and its "), "."] if known else said

    def _formulas(self) -> list[tuple[str, list[Formula]]]:
        """Those of each result, under its heading."""
        single = [(result.heading, [result.formula]) for result in self._results]
        return single + [(section.heading, list(section.formulas.values())) for section in self._laws]

    def derivations(self) -> Iterator[Block]:
        """One for each result. Steps that an earlier one has shown are cited, and not printed again."""
        if not any(formula.steps for _, formulas in self._formulas() for formula in formulas):
            return
        yield Heading("Derivations", number=DERIVATIONS)
        if self._description.sources:
            yield ["Numbers of equations, theorems and propositions are those of [1], unless another work is named."]
        shown: dict[Step, tuple[str, int]] = {}  # the derivation and the number under which a step stands
        for k, (heading, formulas) in enumerate(self._formulas(), 1):
            number, stated = f"{DERIVATIONS}.{k}", f"Section {RESULTS}.{k}"
            steps = list(dict.fromkeys(step for formula in formulas for step in formula.steps))
            yield Heading(heading, 2, number)
            if not steps:
                yield [f"{stated} states this directly." if formulas else f"{stated} has numbers, but no formula."]
                continue
            new = [step for step in steps if step not in shown]
            first = steps.index(new[0]) if new else 0
            before, after = (_cited([shown[x] for x in part if x in shown]) for part in (steps[:first], steps[first:]))
            if before:
                yield [f"Start from {before}, and go on as follows."]
            if new:
                yield Steps(new, {x: name for formula in formulas for x, name in formula.notation.items()})
            how = f"{'With' if new else 'From'} {after} we get" if after else "This gives"
            yield [f"{how} ", *_conclusion(formulas), f" in {stated}."]
            shown |= {step: (number, place) for place, step in enumerate(new, 1)}

    def references(self) -> list[str]:
        steps = (step for _, formulas in self._formulas() for formula in formulas for step in formula.steps)
        return references(self._description.sources, steps)


def words_of(description: Description) -> Phrase:
    return _run_on(description.sentences)


def _run_on(sentences: Sequence[Phrase]) -> Phrase:
    return [piece for sentence in sentences for piece in (" ", *sentence)][1:]


def _conclusion(formulas: Sequence[Formula]) -> Phrase:
    """A short result itself, and otherwise the names of the results."""
    first = formulas[0]
    if len(formulas) == 1 and first.name is not None and not first.expr.is_Symbol and len(text(first.expr)) < 40:
        return [equation(first.name, first.expr), ", as stated"]
    names = [[formula.name] for formula in formulas if formula.name is not None]
    return [*joined(names), ", as stated"] if names else ["the result"]


def _cited(places: Sequence[tuple[str, int]]) -> str:
    """As in "steps 1 to 3 of Section 2.1, and step 2 of Section 2.4"."""
    parts = []
    for section in dict.fromkeys(section for section, _ in places):
        numbers = sorted(number for other, number in places if other == section)
        runs = [[x for _, x in run] for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
        *first, last = [x for run in runs for x in ([f"{run[0]} to {run[-1]}"] if run[2:] else map(str, run))]
        listed = f"{', '.join(first)} and {last}" if first else last
        parts.append(f"step{'s' * (len(numbers) > 1)} {listed} of Section {section}")
    return ", and ".join(parts)
