"""A model file's bytes as a TOML table, however an editor saved them. Decimals stay exact."""

from __future__ import annotations

import codecs
import re
import tomllib
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from symq.errors import ModelError

_LARGEST = 64 * 2**20  # bytes
_DEEPEST = 16  # levels of tables and lists
_KEY = r"""[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*"""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A file of data. A legacy code page cannot be known, so its letters beyond ASCII are left unread."""
    data, encoding = _read(path)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ModelError("this is a workbook or an archive; save the sheet as CSV")
    return _with_plain_lines(data.decode(encoding or "utf-8", errors="replace"))


def _with_plain_lines(text: str) -> str:
    """The fence around text that was copied from a Markdown page becomes blank lines."""
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")).replace("\xa0", " ")
    fenced = re.match(r"```\w*(?=\n)", text) and text.rstrip().endswith("\n```")
    return text.rstrip()[text.index("\n") : -3] if fenced else text


def _read(path: Path) -> tuple[bytes, str | None]:
    """The bytes, and the encoding that they show."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST:
        raise ModelError(f"the file is larger than {_LARGEST // 2**20} MB, which is more than symq reads")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:  # UTF-16 with no mark: a model file starts with an ASCII character
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data, encoding


def read_table(path: Path) -> dict[str, Any]:
    data, encoding = _read(path)
    try:
        return _parsed(data.decode(encoding or "utf-8"))
    except UnicodeDecodeError as failure:
        line = data[: failure.start].count(b"\n") + 1
    # The code page of a legacy file cannot be known. That is harmless as long as only comments use it.
    if encoding is None and repr(table := _parsed(data.decode("latin-1"))) == ascii(table):
        return table
    raise ModelError(f"line {line}: the text is not UTF-8 or UTF-16; save the file as UTF-8")


def _parsed(text: str) -> dict[str, Any]:
    text = _with_plain_lines(text)
    if deep := re.search(
        rf"^[ \t\[]*(?:{_KEY}\.){{{_DEEPEST}}}", text, re.MULTILINE
    ):  # parsing it takes quadratic time
        raise ModelError(f"line {text.count(chr(10), 0, deep.start()) + 1}: a key is nested over {_DEEPEST} deep")
    try:
        table = tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as failure:
        place = re.search(r"at line (\d+)", str(failure))
        lines = text.rstrip().split("\n")[: int(place[1]) if place else None]
        keys = [match[1] for line in lines if (match := re.match(r"\s*([\w.-]+)\s*=", line))]
        hint = '; write a name or a fraction in straight quotes, as "mu" or "1/3", and a half as 0.5'
        is_value = re.search("Invalid value|Unclosed array|Expected newline", str(failure))
        raise ModelError(
            f"{''.join(f'{key}: ' for key in keys[-1:])}not valid TOML: {failure}{hint * bool(is_value)}"
        ) from None
    except (RecursionError, InvalidOperation, ValueError):
        raise ModelError("a value is nested too deeply, or a number is too long") from None
    _require_shallow(table)
    return table


def _require_shallow(table: dict[str, Any]) -> None:
    for key, value in table.items():
        level = [value]
        for _ in range(_DEEPEST):
            level = [
                x
                for item in level
                if isinstance(item, dict | list)
                for x in (item.values() if isinstance(item, dict) else item)
            ]
        if level:
            raise ModelError(f"{key[:60]}: the value is nested over {_DEEPEST} deep")
