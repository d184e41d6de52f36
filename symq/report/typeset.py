"""A report's blocks as one LaTeX document, which needs one run of pdflatex and only the standard packages."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator

import sympy as sp

from symq.algebra.defined import Phrase
from symq.algebra.layout import Layout, enclosed, width
from symq.algebra.printing import PaperPrinter, with_signs_outside
from symq.algebra.tex_names import latex_text
from symq.report.figure import picture
from symq.report.outline import Block, Heading, Picture, ReferenceList, StatedValue, Tables
from symq.report.tables import Table, latex_number

_TEXT_WIDTH, _MARGIN = 440, 15  # points; formulas are set in by the margin
_LINES_A_PAGE = 44
_PREAMBLE = rf"""\documentclass{{article}}
\usepackage[fleqn]{{amsmath}}
\usepackage{{array,longtable}}
\usepackage[textwidth={_TEXT_WIDTH}pt,vmargin=80pt]{{geometry}}
\setlength{{\mathindent}}{{{_MARGIN}pt}}
\setlength{{\parindent}}{{0pt}}
\setlength{{\parskip}}{{4pt}}
\allowdisplaybreaks
\sloppy
\raggedbottom
\begin{{document}}"""
# A display leaves an empty line above it unless it continues a paragraph.
_CLOSE_UP = r"\nopagebreak\vspace{-\baselineskip}\vspace{-\parskip}"


def document(title: str, blocks: Iterable[Block]) -> str:
    tables, figures = itertools.count(1), itertools.count(1)
    parts = [_PREAMBLE, rf"{{\LARGE\bfseries\raggedright {latex_text(title)}\par}}\medskip"]
    for block in blocks:
        if isinstance(block, Heading):
            number = rf"{block.number}\quad " * bool(block.number)
            parts.append(rf"\{'sub' * (block.level - 1)}section*{{{number}{latex_text(block.text)}}}")
        elif isinstance(block, list):
            parts.append(paragraph(block))
        elif isinstance(block, StatedValue):
            parts.append(rf"\nopagebreak Its value is {latex_number(block.text)}.")
        elif isinstance(block, Table):
            parts.append(block.latex(_TEXT_WIDTH))
        elif isinstance(block, Tables):
            parts.append(_together(block, next(tables)))
        elif isinstance(block, Picture):
            parts.append(_figure(block, figures))
        elif isinstance(block, ReferenceList):
            parts.append(_bibliography(block))
        else:
            parts.append(rf"{_CLOSE_UP}{block.latex('align*', _TEXT_WIDTH - _MARGIN)}")
    return "\n\n".join([*parts, "\\end{document}\n"])


def paragraph(phrase: Phrase) -> str:
    """Words with mathematics among them. An expression too wide for that gets lines of its own."""

    def piece(part: str | sp.Basic) -> str:
        if isinstance(part, str):
            return latex_text(part)
        if width(tex := PaperPrinter().doprint(with_signs_outside(part))) < _TEXT_WIDTH / 2:
            return f"${tex}$"
        layout = Layout({}, set(map(str, part.free_symbols)), _TEXT_WIDTH - _MARGIN)
        return f"\n{enclosed(layout.lines([part]), 'align*')}\n"

    return re.sub(r"(\\end\{align\*\}\n)[.,;]", r"\1", "".join(map(piece, phrase)))


def _caption(kind: str, number: int, tex: str) -> str:
    return rf"{{\small\textbf{{{kind} {number}.}} {tex}\par}}"


def _unbroken(*parts: str) -> str:
    return "\n".join([r"\medskip\begin{minipage}{\linewidth}", *parts, r"\end{minipage}\par\medskip"])


def _together(block: Tables, number: int) -> str:
    parts = [_caption("Table", number, latex_text(block.caption)), *(x.latex(_TEXT_WIDTH) for x in block.tables)]
    fits = sum(table.height(_TEXT_WIDTH) + 2 for table in block.tables) <= _LINES_A_PAGE
    return _unbroken(*parts) if fits else "\n\\nopagebreak\n".join(parts)


def _figure(block: Picture, numbers: Iterator[int]) -> str:
    drawn, caption = picture(block.law)
    if drawn is None:
        return paragraph(caption)
    words = paragraph([f"{block.heading}: ", *caption])
    return _unbroken(rf"\centerline{{{drawn}}}\smallskip", _caption("Figure", next(numbers), words))


def _bibliography(block: ReferenceList) -> str:
    items = [rf"\item[{{[{k}]}}] {latex_text(work)}" for k, work in enumerate(block.works, 1)]
    return "\n".join([r"\begin{list}{}{\setlength{\leftmargin}{22pt}\setlength{\itemsep}{0pt}}", *items, r"\end{list}"])
