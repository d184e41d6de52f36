"""One table of text as plain text, HTML, LaTeX or CSV. A cell is text in every one of them."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from symq.algebra.printing import latex_text

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?|[0-9]+/[0-9]+|inf)")
_DECIMAL = re.compile(r"-?[0-9.]{1,54}(?:e[+-]?[0-9]+)?")  # short enough to stand alone on a line
_WIDEST_WORDS = 56  # characters in a column of words on a terminal
_UNBROKEN_ROWS = 12  # up to which a table stays on one page
_PAGE = 66  # characters across a LaTeX page in a small font


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _lengths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

    def text(self) -> str:
        """Aligned columns. Long sentences wrap, and numbers never do."""
        cells = [
            [textwrap.wrap(cell, _WIDEST_WORDS, break_long_words=False, break_on_hyphens=False) or [""] for cell in row]
            for row in (self.header, *self.rows)
        ]
        widths = [max(len(line) for cell in column for line in cell) for column in zip(*cells, strict=True)]
        cells.insert(1, [["-" * width] for width in widths])
        return "\n".join(
            "  ".join("".join(cell[i : i + 1]).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in cells
            for i in range(max(map(len, row)))
        )

    def html(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            # A notebook typesets whatever stands between dollar signs, unless the element opts out.
            opening = f'<{tag} style="text-align: left" class="tex2jax_ignore mathjax_ignore">'
            return "<tr>" + "".join(f"{opening}{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table>\n<thead>{line('th', self.header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"

    def latex(self) -> str:
        """A lone number on a line, or a `longtable` as wide as the text at most. Long cells and numbers wrap."""
        if len(self.header) == len(self.rows) == 1 and _DECIMAL.fullmatch(self.rows[0][0]):
            digits, _, power = self.rows[0][0].partition("e")
            scale = rf" \times 10^{{{int(power)}}}" if power else ""
            return rf"\nopagebreak\centerline{{{latex_text(self.header[0])}: ${digits}{scale}$}}"
        lengths = [length + 1 for length in self._lengths()]
        cap = max(lengths)
        while sum(min(length, cap) for length in lengths) > _PAGE - 2 * len(lengths) and cap > 4:
            cap -= 1
        columns = "".join(rf">{{\raggedright\arraybackslash}}p{{{min(x, cap) / _PAGE:.3f}\linewidth}}" for x in lengths)

        def line(row: Sequence[str]) -> str:
            ending = r" \\*" if len(self.rows) <= _UNBROKEN_ROWS else r" \\"
            return " & ".join(f"{{}}{_breakable(cell)}" for cell in row) + ending

        head = [
            rf"{{\small\setlength{{\tabcolsep}}{{4pt}}\begin{{longtable}}{{{columns}}}",
            r"\hline",
            line(self.header),
        ]
        return "\n".join([*head, r"\hline\endhead", *map(line, self.rows), r"\hline", r"\end{longtable}}"])

    def csv(self) -> str:
        return csv_text([self.header, *self.rows])


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """CSV in which no cell is a spreadsheet formula: text that could start one gets a leading apostrophe."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    for row in rows:
        risky = (cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell) for cell in row)
        writer.writerow("'" * quote + cell for quote, cell in zip(risky, row, strict=True))
    return output.getvalue()


def _breakable(cell: str) -> str:
    def word(text: str) -> str:
        pieces = re.findall(".{1,5}", text) if len(text) > 14 else [text]
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, cell.split()))
