"""One table of text as plain text, HTML, LaTeX or CSV. A cell is text in every one of them."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symq.algebra.layout import TEXT_WIDTH, width
from symq.algebra.printing import PaperPrinter, text, with_signs_outside
from symq.algebra.tex_names import latex_name, latex_text

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?|[0-9]+/[0-9]+|inf)")
_WIDEST_WORDS = 56  # characters in a column of words on a terminal
_UNBROKEN_LINES = 44  # up to which a table stays on one page
_CHARACTER, _GAP = 4.8, 10  # points for a digit in a small font, and between columns


class Mathematics(str):
    """A cell that is an expression: its text, with its LaTeX beside it."""

    tex: str

    @classmethod
    def of(cls, expression: sp.Basic, notation: Mapping[sp.Symbol, str] | None = None) -> Mathematics:
        cell = cls(text(expression))
        cell.tex = (
            str(cell) if expression.is_Rational else PaperPrinter(notation).doprint(with_signs_outside(expression))
        )
        return cell

    @classmethod
    def chance(cls, variable: str, relation: str, bound: str) -> Mathematics:
        cell = cls(f"P({variable} {relation} {bound})")
        sign = r"\leq" if relation == "<=" else relation
        cell.tex = f"P({latex_name(variable)} {sign} {bound})"
        return cell


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        """Aligned columns. Long sentences wrap, and numbers never do."""
        cells = [
            [textwrap.wrap(cell, _WIDEST_WORDS, break_long_words=False, break_on_hyphens=False) or [""] for cell in row]
            for row in (self.header, *self.rows)
        ]
        widths = [max(len(line) for cell in column for line in cell) for column in zip(*cells, strict=True)]
        cells.insert(1, [["-" * size] for size in widths])
        return "\n".join(
            "  ".join("".join(cell[i : i + 1]).ljust(size) for cell, size in zip(row, widths, strict=True)).rstrip()
            for row in cells
            for i in range(max(map(len, row)))
        )

    def html(self) -> str:
        def element(tag: str, cell: str) -> str:
            if isinstance(cell, Mathematics):
                return f'<{tag} style="text-align: left">${html.escape(cell.tex)}$</{tag}>'
            # A notebook typesets whatever stands between dollar signs, unless the element opts out.
            return f'<{tag} style="text-align: left" class="tex2jax_ignore mathjax_ignore">{html.escape(cell)}</{tag}>'

        def line(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(element(tag, cell) for cell in row) + "</tr>"

        body = "\n".join(line("td", row) for row in self.rows)
        return f"<table>\n<thead>{line('th', self.header)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"

    def _widths(self, room: float) -> list[float]:
        """In points. Where the table would be too wide, its widest columns of text are narrowed."""
        columns = list(zip(self.header, *self.rows, strict=True))
        natural = [max(map(_cell_width, column)) for column in columns]
        least = [max((_cell_width(x) for x in column if isinstance(x, Mathematics)), default=0) for column in columns]
        cap = max(natural)
        while cap > 20:
            widths = [max(low, min(size, cap)) for low, size in zip(least, natural, strict=True)]
            if sum(widths) + _GAP * len(widths) <= room:
                return widths
            cap = min(cap - 2, room)
        return [max(low, min(size, cap)) for low, size in zip(least, natural, strict=True)]

    def height(self, room: float = TEXT_WIDTH) -> int:
        """About how many lines it takes in LaTeX."""
        widths = self._widths(room)
        return sum(
            max(math.ceil(_cell_width(cell) / size) for cell, size in zip(row, widths, strict=True))
            for row in (self.header, *self.rows)
        )

    def latex(self, room: float = TEXT_WIDTH) -> str:
        """A table at most `room` points wide, in which long cells and numbers wrap. Only a long one spans pages."""
        columns = "".join(rf">{{\raggedright\arraybackslash}}p{{{size:.1f}pt}}" for size in self._widths(room))

        def line(row: Sequence[str]) -> str:
            is_tall = any(isinstance(cell, Mathematics) and r"\frac" in cell.tex for cell in row)
            return " & ".join(f"{{}}{_latex_cell(cell)}" for cell in row) + r" \\" + "[9pt]" * is_tall

        style = rf"\small\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}\setlength{{\extrarowheight}}{{1.5pt}}"
        head, rows = [r"\hline", line(self.header), r"\hline"], list(map(line, self.rows))
        if self.height(room) <= _UNBROKEN_LINES:
            opening = rf"\par\medskip\noindent{{{style}\begin{{tabular}}{{{columns}}}"
            return "\n".join([opening, *head, *rows, r"\hline", r"\end{tabular}}\par\medskip"])
        # As a foot, the closing rule cannot stray onto a page of its own.
        opening = rf"{{{style}\begin{{longtable}}[l]{{{columns}}}"
        return "\n".join([opening, *head, r"\endhead", r"\hline", r"\endfoot", *rows, r"\end{longtable}}"])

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


def latex_number(digits: str) -> str:
    """A decimal in LaTeX's text mode. A long one may break across lines."""
    if digits == "inf":
        return r"$\infty$"
    mantissa, _, power = digits.partition("e")
    scale = rf"\allowbreak${{}}\times 10^{{{int(power)}}}$" if power else ""
    return "$-$" * mantissa.startswith("-") + _breakable(mantissa.lstrip("-")) + scale


def _cell_width(cell: str) -> float:
    if isinstance(cell, Mathematics):
        return width(cell.tex) + 4
    has_power = bool(_NUMBER.fullmatch(cell)) and "e" in cell
    return _CHARACTER * (len(cell) + 1 + 3 * has_power)


def _latex_cell(cell: str) -> str:
    if isinstance(cell, Mathematics):
        strut = r"\rule{0pt}{16pt}" * (r"\frac" in cell.tex)
        return rf"{strut}$\displaystyle {cell.tex}$"
    return latex_number(cell) if _NUMBER.fullmatch(cell) else _breakable(cell)


def _breakable(cell: str) -> str:
    def word(letters: str) -> str:
        pieces = re.findall(".{1,5}", letters) if len(letters) > 14 else [letters]
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, cell.split()))
