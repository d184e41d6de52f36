"""A model's report, as text, a LaTeX document, JSON, CSV or a notebook view."""

from __future__ import annotations

import html
import json
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import probability
from symq.algebra.defined import parameters_of
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import phrase_text
from symq.errors import LimitError, ModelError
from symq.laws.continuous import ContinuousLaw
from symq.model import Model, require_model
from symq.numeric.exact import exact_vector, shown
from symq.numeric.kinds import Vector
from symq.numeric.precision import checked_dps
from symq.report.contents import LawSection, ResultSection, law_section, result_section
from symq.report.outline import Block, Heading, Outline, Picture, ReferenceList, StatedValue, Tables, words_of
from symq.report.tables import Mathematics, Table
from symq.report.typeset import document
from symq.report.wording import Description, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST = 10**1000
_SCREEN, _WIDE = 79, 116  # characters in a line of words, and in one of a formula


class Report:
    """A model in words, its main results, and then each result in full, as `symq solve` prints them.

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
        self.model, self.dps = model, checked_dps(dps) or 15
        self.title = str(title or self._description.title)
        self._times, self._counts = _numbers(times, "times"), _numbers(counts, "counts")
        self._levels = [probability(p, f"quantiles[{i}]") for i, p in enumerate(_numbers(quantiles, "quantiles") or ())]
        self._summary = model.summary(**(options or {}))

    @property
    @derived
    def _description(self) -> Description:
        return describe(self.model)

    @derived
    def _results(self) -> list[ResultSection]:
        return [result_section(heading, formula, self.dps) for heading, formula in self._summary.formulas.items()]

    @derived
    def _sections(self) -> list[LawSection]:
        return [
            law_section(
                heading, law, self.dps, self._times if isinstance(law, ContinuousLaw) else self._counts, self._levels
            )
            for heading, law in self._summary.laws.items()
        ]

    def _outline(self) -> Outline:
        return Outline(self._description, self._results(), self._sections(), self.dps)

    def _parameters(self) -> list[Block]:
        return [Heading("The model's parameters"), self.model]

    def _whole(self) -> list[Block]:
        outline = self._outline()
        cited = [Heading("References"), ReferenceList(outline.references())]
        return [*outline.opening(), *outline.results(), *outline.derivations(), *self._parameters(), *cited]

    def summary(self) -> str:
        """The start of `text()`: the model in words, and the main results to six digits.

        >>> print(sq.Report(sq.Queue(1, 2)).summary())
        The M/M/1 queue
        ===============
        <BLANKLINE>
        Tasks arrive in a Poisson stream of rate 1. There is one server. ...
        """
        return self._as_text(self._outline().opening())

    def text(self) -> str:
        """The report for a terminal: the model in words, the main results, and then each result in full.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> report.text().splitlines()[0]
        'M/M/1'
        """
        outline = self._outline()
        return self._as_text([*outline.opening(), *outline.results(), *self._parameters()])

    def _as_text(self, blocks: Iterable[Block]) -> str:
        title = _printable(self.title)
        written, indent = f"{title}\n{'=' * len(title)}\n", ""
        is_under_heading = False
        for block in blocks:
            if isinstance(block, Heading):
                words, indent = _printable(block.text), "  " * (block.level - 1)
                written += f"\n{words}\n" + f"{'-' * len(words)}\n" * (block.level == 1)
            elif not isinstance(block, Picture):
                gap = "" if is_under_heading or isinstance(block, StatedValue) else "\n"
                written += f"{gap}{textwrap.indent(_block_text(block), indent)}\n"
            is_under_heading = isinstance(block, Heading)
        return written

    def latex(self) -> str:
        r"""A whole document for pdflatex. It adds a figure of each law, each result's derivation, and the references.

        >>> report = sq.Report(sq.BatchQueue(1, 2), dps=5, title="M/M/1")
        >>> print(report.latex().splitlines()[0])
        \documentclass{article}
        """
        return document(self.title, self._whole())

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
            x.heading: {**written(x.formula), "value": x.value, "estimated": x.estimated, "notes": x.notes}
            for x in self._results()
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
        whole = {
            "title": self.title,
            "description": phrase_text(words_of(self._description)),
            "model": repr(self.model),
        }
        rest = {"digits": self.dps, "results": results, "laws": laws, "references": self._outline().references()}
        return json.dumps(whole | rest, indent=2) + "\n"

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
        for result in self._results():
            number = [result.heading, "value", "", result.value or "", note(result.formula, result.estimated)]
            rows.append(formula_row(result.heading, "formula", result.formula) if result.value is None else number)
            rows += [[result.heading, "note", "", "", text] for text in result.notes]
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
            ax = law.plot(ax=figure.add_subplot(rows, columns, position))
            ax.set_title(heading, loc="left", parse_math=False)
        return figure

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return "\n".join([_element("h2", self.title), *map(_block_html, self._whole())])


def _printable(words: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in words).split())


def _block_text(block: Block) -> str:
    if isinstance(block, Tables):
        return "\n\n".join(table.text() for table in block.tables)
    if isinstance(block, Table | StatedValue):
        return block.text() if isinstance(block, Table) else f"value: {block.text}"
    return _wrapped(_printable(phrase_text(block)), _SCREEN, 0) if isinstance(block, list) else _wrapped(str(block))


def _wrapped(text: str, width: int = _WIDE, indent: int = 8) -> str:
    """Long lines broken at spaces, before a plus or minus sign rather than after it."""
    glued = text.replace(" + ", " +\0").replace(" - ", " -\0")
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, glued.splitlines())).replace("\0", " ")


def _element(tag: str, words: str) -> str:
    """Text that a notebook does not typeset, whatever it holds."""
    return f'<{tag} class="tex2jax_ignore mathjax_ignore">{html.escape(words)}</{tag}>'


def _block_html(block: Block) -> str:
    if isinstance(block, Heading):
        return _element(f"h{block.level + 2}", f"{block.number} {block.text}".strip())
    if isinstance(block, list):
        pieces = (
            _element("span", x) if isinstance(x, str) else f"${html.escape(Mathematics.of(x).tex)}$" for x in block
        )
        return f"<p>{''.join(pieces)}</p>"
    if isinstance(block, Table | Tables):
        return "\n".join(table.html() for table in (block.tables if isinstance(block, Tables) else [block]))
    if isinstance(block, ReferenceList):
        return "\n".join(_element("p", f"[{k}] {work}") for k, work in enumerate(block.works, 1))
    if isinstance(block, StatedValue):
        return _element("p", f"Its value is {block.text}.")
    return "" if isinstance(block, Picture) else f"<p>{html.escape(block._repr_latex_())}</p>"


def _numbers(values: Any, name: str) -> tuple[sp.Expr, ...] | None:
    if values is None:
        return None
    numbers = exact_vector(values, name)
    require_numbers(parameters_of(*numbers), name)
    for i, number in enumerate(numbers):
        if number.is_Rational and max(abs(number.p), number.q) > _LONGEST:
            raise LimitError(f"{name}[{i}] is {shown(number)}, which has too many digits for a row of a table")
    return numbers
