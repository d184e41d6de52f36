"""A column of measurements in a CSV file, however a spreadsheet or a person saved it. Decimals stay exact."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from symq.cli.reading import read_text
from symq.errors import ModelError
from symq.laws.empirical import SortedSamples
from symq.numeric.exact import option
from symq.numeric.limits import check_limit

_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNSPLIT = "\x1f"  # a separator that no file has
_HEAD = 50  # rows, within which the header must stand
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|gesamt|mean|average", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # a spreadsheet's errors start with # too
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")

Row = tuple[int, list[str]]  # its line in the file, and its cells


def read_column(folder: Path, file: str, column: str | None = None, decimal: str | None = None) -> SortedSamples:
    """The values under the heading `column`, which a file of one column can leave out. `decimal` is "." or ","."""
    if not isinstance(file, str) or not isinstance(column, str | None):
        raise ModelError("file and column must be text, in quotes")
    mark = None if decimal is None else option(decimal, "decimal", (".", ","))
    path = (folder / file.replace("\\", "/").replace("\0", "")).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise ModelError(f"{file[:80]!r} must lie in the model file's folder, or below it")
    if not path.is_file():
        raise ModelError(f"there is no file {file[:80]!r} beside the model file")
    try:
        separator, cells = _cells(read_text(path), column)
        mark = mark or _decimal_mark(cells, separator)
        return SortedSamples.of_rows(((line, _number(line, cell, mark)) for line, cell in cells), "")
    except (ModelError, csv.Error, OSError) as failure:
        raise ModelError(f"{file[:80]}: {failure}") from None


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [_trimmed(cell) for cell in row]
        if any(cell.strip(";,\t|") for cell in cells):
            yield reader.line_num, cells


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    return cell.strip()


def _folded(name: str) -> str:
    return " ".join(_trimmed(name).lstrip("#").replace("_", " ").casefold().split())


def _is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPS.fullmatch(cell))


def _cells(text: str, column: str | None) -> tuple[str, list[tuple[int, str]]]:
    """The separator, and the column's cells with their lines."""
    if not text.strip():
        raise ModelError("the file is empty")
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = text if declared is None else text[declared.end() - 1 :]
    if column is None:
        return _UNSPLIT, _only_column(list(_rows(text, _UNSPLIT)))
    for separator in (declared[1],) if declared else (_UNSPLIT, *_SEPARATORS):
        for line, header in itertools.islice(_rows(text, separator), _HEAD):
            if places := [i for i, name in enumerate(header) if _folded(name) == _folded(column)]:
                exact = [i for i in places if header[i] == column]
                if len(exact or places) > 1:
                    raise ModelError(f"row {line}: two columns are named {column[:60]!r}")
                rows = (row for row in _rows(text, separator) if row[0] > line and row[1] != header)
                return separator, list(_under(header, (exact or places)[0], rows))
    start = next((cells[0] for _, cells in _rows(text, _UNSPLIT)), "")
    hint = "; save the file as UTF-8" if "\ufffd" in text and not column.isascii() else ""
    raise ModelError(f"no column is named {column[:60]!r}; the file starts with {start[:80]!r}{hint}")


def _under(header: list[str], place: int, rows: Iterator[Row]) -> Iterator[tuple[int, str]]:
    width = max(i for i, name in enumerate(header) if name) + 1
    for count, (line, cells) in enumerate(rows):
        check_limit("terms", count, f"a column of over {count} values")
        if _COMMENT.match(cells[0]) and len(cells) < max(2, width):
            continue
        if any(cells[len(header) :]):
            raise ModelError(f"row {line} has more cells than the header; put a decimal comma in quotes, or use ;")
        if any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in cells[:1]) and place:
            raise ModelError(f"row {line} is headed {cells[0]!r}, so it is no measurement; delete it")
        yield line, cells[place] if place < len(cells) else ""


def _only_column(rows: list[Row]) -> list[tuple[int, str]]:
    """A heading may come before the first number, and a title before that if a blank row follows it."""
    cells = [(line, row[0].rstrip(";,\t")) for line, row in rows if not _COMMENT.match(row[0])]
    is_value = re.compile(r"[-+.,]?\d|(nan|n/?a|null|none|[+-]?inf)$", re.IGNORECASE).match
    first = next((i for i, (_, cell) in enumerate(cells) if is_value(cell)), len(cells))
    if any(re.search("[;,\t|]", cell) for _, cell in cells[max(0, first - 1) : first]) or any(
        re.search("[;\t|]|,.*,", cell) and not _is_number(cell) for _, cell in cells[first : first + 1]
    ):
        raise ModelError('the file has several columns; name one, as in column = "seconds"')
    if first > _HEAD or first == len(cells):
        raise ModelError('no number starts a row; if the file has several columns, name one with column = "..."')
    if first > 1 and cells[first - 1][0] == cells[first - 2][0] + 1:
        line, cell = cells[first - 1]
        raise ModelError(f'row {line}: {cell[:40]!r} is no number; if it is the heading, say so with column = "..."')
    if not first and all(re.fullmatch(r"\d+,\d+", cell) for _, cell in cells):
        raise ModelError("the file may hold two columns, or one with decimal commas; give it a header row")
    return cells[first:]


def _decimal_mark(cells: list[tuple[int, str]], separator: str) -> str:
    """A value such as 0,5 or 1.234,5 shows the mark. One such as 1,234 does not."""
    doubtful = None
    for line, cell in cells:
        if grouped := _GROUPS.fullmatch(cell):
            if grouped[2] or (grouped[1] in ".," and cell.count(grouped[1]) > 1):
                return grouped[2] or {".": ",", ",": "."}[grouped[1]]
            if grouped[1] == "," or (grouped[1] == "." and separator == ";"):
                doubtful = doubtful or (line, cell)
        elif _PLAIN.fullmatch(cell) and (mark := re.search("[.,]", cell)):
            return mark[0]
    if doubtful:
        raise ModelError(
            f'row {doubtful[0]}: {doubtful[1]} may have a decimal mark or mark thousands; add decimal = "." or ","'
        )
    return "."


def _number(line: int, cell: str, mark: str) -> Any:
    if not cell:
        raise ModelError(f"row {line} has no value in this column")
    if (grouped := _GROUPS.fullmatch(cell)) and grouped[1] != mark and grouped[2] in (None, mark):
        cell = cell.replace(grouped[1], "")
    if _is_number(cell) and {".": ",", ",": "."}[mark] in cell:
        raise ModelError(f"row {line}: {cell[:40]} does not have the decimal mark {mark!r} of the other rows")
    return cell.replace(",", ".") if _PLAIN.fullmatch(cell) else cell
