"""The tables of main results that open a report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Context

from sympy.core.function import AppliedUndef

from symq.algebra.defined import Phrase
from symq.algebra.formula import Formula
from symq.algebra.printing import phrase_text
from symq.report.contents import LawSection, ResultSection, percentile
from symq.report.tables import Mathematics, Table

DIGITS = 6
_MOST_ROWS, _MOST_LEVELS = 16, 4
_LONGEST_FORMULA, _LONGEST_CLAUSE, _MOST_CLAUSES = 56, 160, 4  # characters, and side definitions in all
_LARGEST_FRACTION = 10**8  # the numerator times the denominator


def overview(results: Sequence[ResultSection], laws: Sequence[LawSection]) -> Iterator[Table | Phrase]:
    """The single results and the means of symbolic laws; then the means and percentiles of numeric laws."""
    means = [
        ResultSection(f"{x.heading}: mean", x.formulas["mean"], None, False, []) for x in laws if "mean" in x.formulas
    ]
    numeric = [section for section in laws if section.values]
    # Functions, such as A₀(z), are too long for this table.
    single = [x for x in (*results, *means) if x.value is not None or not (numeric or _is_function(x.formula))]
    clauses: dict[str, Phrase] = {}
    rows = [
        [x.heading, _brief(x, clauses), rounded(x.value or ""), _note(x.estimated, x.formula.approximation)]
        for x in single[:_MOST_ROWS]
    ]
    if rows:
        yield _without_empty_columns(["result", "formula", "value", "note"], rows)
    if clauses:
        yield ["Here ", *[piece for clause in clauses.values() for piece in ("; ", *clause)][1:], "."]
    if numeric:
        yield _of_laws(numeric[:_MOST_ROWS])
    if left_out := max(0, len(single) - _MOST_ROWS) + max(0, len(numeric) - _MOST_ROWS):
        yield [f"The full results hold {left_out} more."]


def rounded(digits: str) -> str:
    """A number to the digits of the overview, or to its own if it has fewer."""
    if not digits or digits == "inf" or digits.isdigit():
        return digits
    number = Context(prec=DIGITS, Emin=-(10**17), Emax=10**17).create_decimal(digits)
    return f"{number:f}" if -5 < number.adjusted() < DIGITS else f"{number:e}"


def _is_function(formula: Formula) -> bool:
    return isinstance(formula.name, AppliedUndef) and bool(formula.name.free_symbols & formula.free_symbols)


def _brief(result: ResultSection, clauses: dict[str, Phrase]) -> str:
    """The formula if a glance can take it in. Its side definitions are added to the clauses."""
    formula, number = result.formula, result.formula.expr
    if result.value is not None:
        is_short = number.is_Rational and number.q > 1 and abs(number.p) * number.q < _LARGEST_FRACTION
        return Mathematics.of(number) if is_short else ""
    needed = {x.name: x.definition.describe(x) for x in formula.where}
    fits = len({*clauses, *needed}) <= _MOST_CLAUSES and all(
        len(phrase_text(clause)) <= _LONGEST_CLAUSE and clauses.get(name, clause) == clause
        for name, clause in needed.items()
    )
    if fits and len(cell := Mathematics.of(formula.expr, formula.notation)) <= _LONGEST_FORMULA:
        clauses.update(needed)
        return cell
    return "see the full results"


def _of_laws(laws: Sequence[LawSection]) -> Table:
    levels = list(dict.fromkeys(x.at for law in laws for x in law.values if x.query == "quantile"))
    levels = levels if len(levels) <= _MOST_LEVELS else [*levels[: _MOST_LEVELS - 1], levels[-1]]
    rows = []
    for section in laws:
        values = {(x.query, x.at): x for x in section.values}
        shown = [values.get(key) for key in (("mean", ""), *(("quantile", level) for level in levels))]
        note = _note(any(x.estimated for x in shown if x), section.law.approximation)
        rows.append([section.heading, *(rounded(x.digits) if x else "" for x in shown), note])
    return _without_empty_columns(["distribution", "mean", *(percentile(x, short=True) for x in levels), "note"], rows)


def _note(estimated: bool, approximation: str | None) -> str:
    return "approximation" if approximation else "estimated" if estimated else ""


def _without_empty_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in rows])
