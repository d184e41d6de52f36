"""Reading users' numbers as exact SymPy values. Text is matched against a pattern, never evaluated."""

from __future__ import annotations

import math
import numbers
import re
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp
from mpmath.libmp import prec_to_dps, to_rational, to_str

from symq.errors import LimitError, ModelError
from symq.numeric.limits import check_limit

_LARGEST_WHOLE = 10**100
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"([+-]?{_DECIMAL})(?:\s*/\s*({_DECIMAL}))?")
_NOT_FINITE = re.compile(r"[+-]?(?:inf|infinity|nan)", re.IGNORECASE)


class Wrapped(sp.Function):
    """Something of symq's own inside a SymPy expression. `_exact_` gives it back in the form that symq works with."""

    def _exact_(self) -> sp.Expr:
        raise NotImplementedError


def exact(value: Any, name: str, *, infinite: bool = False, real: bool = True) -> sp.Expr:
    """The exact value of a user's number or expression. A float means its shortest decimal.

    `name` is the argument as the user knows it, and opens every error message.
    """
    result = _convert(value, name)
    if result.is_Rational:
        return result
    if result.has(sp.nan, sp.zoo):
        raise ModelError(f"{name} is not a number (NaN)")
    if not infinite and result in (sp.oo, -sp.oo):
        raise ModelError(f"{name} must be finite, but is {'inf' if result > 0 else '-inf'}")
    if real and result.is_extended_real is False:
        raise ModelError(f"{name} must be real, but is {shown(result)}")
    return result


def as_printed(value: Any) -> Any:
    """An expression with each Float as the digits that it prints, which drops what SymPy's arithmetic added to it."""
    if not isinstance(value, sp.Expr):
        return value
    printed = {x: to_str(x._mpf_, prec_to_dps(x._prec)) for x in value.atoms(sp.Float)}
    return value.xreplace({x: _from_text(digits, "a float") for x, digits in printed.items()})


def whole(value: Any, name: str, minimum: int = 0) -> int:
    """A user's whole number, at least `minimum`."""
    if type(value) is int and minimum <= value <= _LARGEST_WHOLE:
        return value
    number = exact(value, name)
    if number.is_Integer and number > _LARGEST_WHOLE:
        raise LimitError(f"{name} is {shown(number)}, which is past every limit on a count")
    if not number.is_Integer or number < minimum:
        raise ModelError(f"{name} must be a whole number of at least {minimum}, but is {shown(number)}")
    return int(number)


def option(value: Any, name: str, choices: Sequence[str]) -> str:
    """A user's choice among named options."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {_quoted(value)}")
    return value


def is_sequence(value: Any) -> bool:
    """Whether the value is a list, tuple, range, array or matrix, rather than one number."""
    if type(value) is list:
        return True
    if isinstance(value, str | bytes | Mapping):
        return False
    return isinstance(value, Sequence | sp.MatrixBase | sp.Tuple) or getattr(value, "ndim", 0) > 0


def entries(value: Any, name: str) -> list[Any]:
    """The entries of a user's vector, not yet converted."""
    if not is_sequence(value):
        raise ModelError(f"{name} must be a list, but is {_quoted(value)}")
    require_few_enough(value, name)
    return list(value)


def require_few_enough(values: Any, name: str) -> None:
    """Refuse a list or an array, whose rows may be lazy too, before it is written out."""
    count, row = 1, values
    while is_sequence(row) and count:
        is_array = hasattr(row, "shape")
        try:
            count *= math.prod(row.shape) if is_array else len(row)
        except OverflowError:  # a range of more entries than a machine word counts
            count = sys.maxsize
        row = None if is_array or not count else row[0]
    check_limit("terms", count, f"{name}: a list of {count} values")


def exact_vector(value: Any, name: str) -> tuple[sp.Expr, ...]:
    """A user's list or array as exact entries."""
    return tuple(exact(entry, f"{name}[{i}]") for i, entry in enumerate(entries(value, name)))


def matrix_rows(value: Any, name: str, shape: tuple[int, int] | None = None) -> list[list[Any]]:
    """The rows of a user's matrix, not yet converted. Without `shape`, any square matrix will do."""
    if isinstance(value, sp.MatrixBase) or type(value).__name__ == "matrix":  # these do not iterate by row
        value = value.tolist()
    rows = entries(value, name)
    check_limit("phases", len(rows), f"{name}: a matrix of {len(rows)} rows")
    height, width = shape or (len(rows), len(rows))
    if not rows or len(rows) != height:
        raise ModelError(f"{name} must have {height or 'some'} rows, but has {len(rows)}")
    rows = [entries(row, f"{name}[{i}]") for i, row in enumerate(rows)]
    for i, row in enumerate(rows):
        if len(row) != width:
            raise ModelError(
                f"{name}: row {i} must have {width} {'entry' if width == 1 else 'entries'}, but has {len(row)}"
            )
    return rows


def shown(value: Any) -> str:
    """A short form of an exact value for a message: 0.25 rather than 1/4, but 1/3 as it is."""
    value = sp.Integer(value) if type(value) is int else value
    if not isinstance(value, sp.Rational):
        return _clipped(str(value))
    if max(abs(value.p), value.q) < 10**18:
        decimal = repr(value.p / value.q).removesuffix(".0")
        return decimal if Fraction(decimal) == Fraction(value.p, value.q) else str(value)
    return to_str(value._as_mpf_val(80), 20)


def _quoted(value: Any) -> str:
    return _clipped(repr(value))


def _clipped(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 80 else text[:77] + "..."


def _convert(value: Any, name: str) -> sp.Expr:
    if isinstance(value, sp.Rational):
        return value
    if isinstance(value, bool):
        raise ModelError(f"{name} must be a number, but is {value}")
    if isinstance(value, float):
        return _from_text(float.__repr__(value), name)
    if isinstance(value, str | Decimal):
        return _from_text(str(value), name)
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        if value.has(Wrapped):
            value = value.replace(lambda node: isinstance(node, Wrapped), lambda node: node._exact_())
        return value.xreplace({x: _from_sympy_float(x, name) for x in value.atoms(sp.Float)})
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if hasattr(value, "_mpf_"):
        return _from_binary(value._mpf_, name)
    numpy = sys.modules.get("numpy")
    if numpy and isinstance(value, numpy.floating):
        return _from_text(numpy.format_float_scientific(value, unique=True), name)
    if numpy and isinstance(value, numpy.ndarray) and value.ndim == 0:
        return _convert(value[()], name)
    if isinstance(value, numbers.Complex):
        return _convert(value.real, name) + sp.I * _convert(value.imag, name)
    if hasattr(value, "_exact_"):  # a Formula
        return _convert(value._exact_(), name)
    if hasattr(value, "_sympy_"):
        return _convert(value._sympy_(), name)
    raise ModelError(f"{name} must be a number, but is {_quoted(value)}")


def _from_text(text: str, name: str) -> sp.Expr:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    match = _NUMBER.fullmatch(text)
    if match is None:
        if _NOT_FINITE.fullmatch(text):
            return sp.Float(float(text))
        raise ModelError(f"{name} must be a number such as 2, 0.1, 1/3 or 1e-3, but is {_quoted(text)}")
    numerator = _from_decimal(match[1], name)
    if match[2] is None:
        return numerator
    denominator = _from_decimal(match[2], name)
    if denominator == 0:
        raise ModelError(f"{name} divides by zero: {_quoted(text)}")
    return numerator / denominator


def _from_decimal(text: str, name: str) -> sp.Rational:
    exponent = text.lower().partition("e")[2]
    if len(exponent) > 3:
        check_limit("exponent", abs(int(exponent[:20])), f"{name}: the power of ten in {_quoted(text)}")
    return sp.Rational.from_coprime_ints(*Decimal(text).as_integer_ratio())


def _from_binary(mpf: tuple[int, int, int, int], name: str) -> sp.Expr:
    _, mantissa, exponent, length = mpf
    if not mantissa and exponent:  # mpmath's encoding of inf and nan
        return _from_text(to_str(mpf, 1), name)
    check_limit("exponent", abs(exponent + length) * 3 // 10, f"{name}: its power of ten")
    return sp.Rational(*map(int, to_rational(mpf)))


def _from_sympy_float(value: sp.Float, name: str) -> sp.Expr:
    """A SymPy Float means the digits that it prints, unless it came from a Python float."""
    if value._prec == 53 and sp.Float(float(value)) == value:
        return _from_text(repr(float(value)), name)
    return _from_text(to_str(value._mpf_, prec_to_dps(value._prec)), name)
