"""A model's report, as text, a LaTeX document, JSON, CSV or a notebook view."""

from __future__ import annotations

import html
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import probability
from symq.algebra.defined import parameters_of
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import latex_text
from symq.algebra.steps import Steps
from symq.errors import LimitError, ModelError
from symq.laws.continuous import ContinuousLaw
from symq.model import Model, require_model
from symq.numeric.exact import exact_vector, shown
from symq.numeric.kinds import Vector
from symq.numeric.precision import checked_dps
from symq.report.contents import ESTIMATED, LawSection, digits_of, law_section, to_reachable_digits
from symq.report.figure import picture
from symq.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST = 10**1000
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,array,longtable}
\allowdisplaybreaks
\sloppy
\begin{document}"""


class Report:
    """A model's parameters, formulas, moments, quantiles and tables, as `symq solve` prints them.

    `times` and `counts` are the rows of the tables of continuous and discrete laws; by default they span each law.
    `options` go to the model's `summary`. Where a value cannot reach `dps` digits it has fewer, and a note says so.

    >>> report = sq.Report(sq.BatchQueue(1, 2), dps=10, times=[1], counts=[], quantiles=[])
    >>> print(report.csv())
    result,query,at,value,note
    Probability that the queue is busy,value,,0.5000000000,
    ...
    Sojourn time,pdf,1,0.3678794412,
    ...
    """

    def __init__(
        self,
        model: Model,
        dps: int = 15,
        *,
        times: Vector | None = None,
        counts: Iterable[int] | None = None,
        quantiles: Vector = ("0.5", "0.9", "0.99", "0.999"),
        title: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        require_model(model)
        self.model, self.dps, self.title = model, checked_dps(dps) or 15, str(title or type(model).__name__)
        self._times, self._counts = _numbers(times, "times"), _numbers(counts, "counts")
        self._levels = [probability(p, f"quantiles[{i}]") for i, p in enumerate(_numbers(quantiles, "quantiles") or ())]
        self._summary = model.summary(**(options or {}))

    @derived
    def _results(self) -> list[tuple[str, Formula, str | None, list[str]]]:
        """(heading, formula, its digits where it is a number, notes)."""
        results = []
        for heading, formula in self._summary.formulas.items():
            notes: list[str] = []
            is_number = not (formula.free_symbols or formula.expr.is_Matrix)
            value, estimated = (
                to_reachable_digits(formula.evalf, self.dps, "value", notes) if is_number else (None, False)
            )
            notes += [f"{ESTIMATED}."] * estimated
            results.append((heading, formula, None if value is None else digits_of(value), notes))
        return results

    @derived
    def _sections(self) -> list[LawSection]:
        return [
            law_section(
                heading, law, self.dps, self._times if isinstance(law, ContinuousLaw) else self._counts, self._levels
            )
            for heading, law in self._summary.laws.items()
        ]

    def _blocks(self) -> Iterator[tuple[str, list[Any]]]:
        """Headings, each with its formulas, tables and sentences."""
        earlier: list[Formula] = []

        def abridged(formula: Formula) -> Formula:
            earlier.append(formula)
            return formula._after(earlier[:-1])

        for heading, formula, value, notes in self._results():
            shown = [Table(["value"], [[value]])] if value is not None and not formula.expr.is_Integer else []
            yield heading, [abridged(formula), *shown, *notes]
        for section in self._sections():
            yield section.heading, [*map(abridged, section.formulas.values()), *section.notes, *section.tables()]

    def text(self) -> str:
        """The report for a terminal.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> report.text().splitlines()[0]
        'M/M/1'
        """
        title = " ".join("".join(c if c.isprintable() else " " for c in self.title).split())
        parts = [f"{title}\n{'=' * len(title)}\n{_wrapped(repr(self.model))}"]
        for heading, blocks in self._blocks():
            body = "\n\n".join(block.text() if isinstance(block, Table) else _wrapped(str(block)) for block in blocks)
            parts.append(f"{heading}\n{textwrap.indent(body, '  ')}")
        return "\n\n".join(parts) + "\n"

    def latex(self) -> str:
        r"""A whole document for pdflatex, with the derivation and a figure of each law.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> print(report.latex().splitlines()[0])
        \documentclass{article}
        """

        def typeset(block: Any) -> str:
            if isinstance(block, str):
                return rf"\noindent {latex_text(block)}"
            return block.latex() if isinstance(block, Table) else block.latex("align*")

        parts = [_PREAMBLE, rf"\section*{{{latex_text(self.title)}}}", r"\subsection*{Parameters}", typeset(self.model)]
        formulas = [block for _, blocks in self._blocks() for block in blocks if isinstance(block, Formula)]
        steps = Steps(step for formula in formulas for step in formula.steps)
        parts += [r"\subsection*{Derivation}", typeset(steps)] if steps else []
        laws = {heading: law for heading, law in self._summary.laws.items() if not law.free_symbols}
        for heading, blocks in self._blocks():
            parts += [rf"\subsection*{{{latex_text(heading)}}}", *map(typeset, blocks)]
            if heading in laws:
                parts.append(f"\\begin{{center}}\n{picture(laws[heading])}\n\\end{{center}}")
        return "\n".join([*parts, r"\end{document}", ""])

    def json(self) -> str:
        """The report as JSON. Numbers are strings, so that a reader keeps every digit.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> import json
        >>> json.loads(report.json())["title"]
        'M/M/1'
        """

        def written(formula: Formula) -> dict[str, Any]:
            return {"text": str(formula), "latex": formula.latex(), "approximation": formula.approximation}

        results = {
            head: {**written(formula), "value": value, "estimated": f"{ESTIMATED}." in notes, "notes": notes}
            for head, formula, value, notes in self._results()
        }
        laws = {
            section.heading: {
                "approximation": section.law.approximation,
                "formulas": {query: written(formula) for query, formula in section.formulas.items()},
                "values": [
                    {"query": x.query, "at": x.at or None, "value": x.digits, "estimated": x.estimated}
                    for x in section.values
                ],
                "notes": section.notes,
            }
            for section in self._sections()
        }
        whole = {"title": self.title, "model": repr(self.model), "digits": self.dps, "results": results, "laws": laws}
        return json.dumps(whole, indent=2) + "\n"

    def csv(self) -> str:
        """One row a number or a note, or a formula where there are free symbols.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> report.csv().splitlines()[1]
        'Probability that the queue is busy,value,,0.50000,'
        """

        def note(result: Any, estimated: bool = False) -> str:
            return "; ".join(
                [f"approximation: {result.approximation}"] * bool(result.approximation) + ["estimated"] * estimated
            )

        def formula_row(heading: str, query: str, formula: Formula) -> list[str]:
            return [heading, query, "", " ".join(str(formula).split()), note(formula)]

        rows = []
        for heading, formula, value, notes in self._results():
            number = [heading, "value", "", value or "", note(formula, f"{ESTIMATED}." in notes)]
            rows.append(formula_row(heading, "formula", formula) if value is None else number)
            rows += [[heading, "note", "", "", text] for text in notes]
        for section in self._sections():
            rows += [[section.heading, x.query, x.at, x.digits, note(section.law, x.estimated)] for x in section.values]
            if not section.values:
                rows += [formula_row(section.heading, query, formula) for query, formula in section.formulas.items()]
            rows += [[section.heading, "note", "", "", text] for text in section.notes]
        return Table(["result", "query", "at", "value", "note"], rows).csv()

    def figure(self) -> Figure:
        """A Matplotlib figure with one plot a law.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> len(report.figure().axes)
        2
        """
        from matplotlib.figure import Figure

        laws = self._summary.laws
        if not laws:
            raise ModelError(f"this {type(self.model).__name__} has no law to plot")
        columns = min(2, len(laws))
        rows = -(-len(laws) // columns)
        figure = Figure(figsize=(5.4 * columns, 3.7 * rows), layout="constrained")
        for position, (heading, law) in enumerate(laws.items(), 1):
            law.plot(ax=figure.add_subplot(rows, columns, position)).set_title(heading, parse_math=False)
        return figure

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        def view(block: Any) -> str:
            if isinstance(block, Table):
                return block.html()
            return f"<p>{html.escape(block if isinstance(block, str) else block._repr_latex_())}</p>"

        parts = [f'<h3 class="tex2jax_ignore mathjax_ignore">{html.escape(self.title)}</h3>', view(self.model)]
        for heading, blocks in self._blocks():
            parts += [f"<h4>{html.escape(heading)}</h4>", *map(view, blocks)]
        return "\n".join(parts)


def _wrapped(text: str) -> str:
    """Long lines broken at spaces, before a plus or minus sign rather than after it."""
    glued = text.replace(" + ", " +\0").replace(" - ", " -\0")
    wrapper = textwrap.TextWrapper(116, subsequent_indent=" " * 8, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, glued.splitlines())).replace("\0", " ")


def _numbers(values: Any, name: str) -> tuple[sp.Expr, ...] | None:
    if values is None:
        return None
    numbers = exact_vector(values, name)
    require_numbers(parameters_of(*numbers), name)
    for i, number in enumerate(numbers):
        if number.is_Rational and max(abs(number.p), number.q) > _LONGEST:
            raise LimitError(f"{name}[{i}] is {shown(number)}, which has too many digits for a row of a table")
    return numbers
