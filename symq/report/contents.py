"""What a report says about one result: its formulas, and for a law its moments, percentiles and table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import partial
from typing import Any

import sympy as sp

from symq.algebra.formula import Formula
from symq.algebra.printing import text
from symq.errors import LimitError, NoClosedFormError, PrecisionError
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Law
from symq.laws.ranges import round_step
from symq.laws.sketch import axis_of
from symq.numeric.estimates import with_standing
from symq.report.tables import Mathematics, Table

ESTIMATED = "Estimated, not proved"
_ROWS = 10
_NARROW = 26  # characters in a number, up to which three columns fit across a page
_SCALARS = {"probability": "probability of the condition", "mean": "mean", "var": "variance"}
_SCALARS |= {"scv": "squared coefficient of variation"}
_NAMES = {"lst": "transform", "pgf": "generating function", "pdf": "density", "pmf": "probability function"}
_NAMES |= {**_SCALARS, "quantile": "percentiles", "cdf": "distribution function", "sf": "tail"}


@dataclass(frozen=True)
class TableValue:
    """One number as text. `at` is empty for a moment."""

    query: str
    at: str
    digits: str
    estimated: bool


@dataclass(frozen=True)
class ResultSection:
    """A single formula, with its digits where it is a number."""

    heading: str
    formula: Formula
    value: str | None
    estimated: bool
    notes: list[str]


@dataclass(frozen=True)
class LawSection:
    heading: str
    law: Law
    formulas: dict[str, Formula]
    values: list[TableValue]
    notes: list[str]
    points: Sequence[str] = ()

    def tables(self) -> list[Table]:
        """The moments with the percentiles, and the functions of t or n."""
        single = [
            [percentile(x.at) if x.at else _SCALARS[x.query], x.digits]
            for x in self.values
            if not x.at or x.query == "quantile"
        ]
        symbol, variable = self.law.facts.symbol, "t" if isinstance(self.law, ContinuousLaw) else "n"
        heading = Mathematics.of(sp.Symbol(variable))
        relations = {"pmf": "=", "cdf": "<=", "sf": ">"}
        curves = {(x.query, x.at): x.digits for x in self.values if x.at and x.query != "quantile"}
        queries = list(dict.fromkeys(query for query, _ in curves))
        names = [Mathematics.chance(symbol, relations[x], variable) if x in relations else "density" for x in queries]
        points = [at for at in self.points if any((query, at) in curves for query in queries)]
        if all(len(digits) <= _NARROW for digits in curves.values()):
            functions = Table([heading, *names], [[at, *(curves.get((x, at), "") for x in queries)] for at in points])
        else:
            rows = [
                [name if at == points[0] else "", at, curves.get((query, at), "")]
                for query, name in zip(queries, names, strict=True)
                for at in points
            ]
            functions = Table(["function", heading, "value"], rows)
        return [table for table in (Table(["quantity", "value"], single), functions) if table.rows]


def percentile(level: str, short: bool = False) -> str:
    """The name of the quantile at an exact level: "99th percentile", or in short "p99"."""
    if level == "0.5":
        return "median"
    if not re.fullmatch(r"[0-9.]{1,12}", level):
        return f"quantile at {level}"
    share = f"{(Decimal(level) * 100).normalize():f}"
    ending = "th" if "." in share or share[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(share[-1], "th")
    return f"p{share}" if short else f"{share}{ending} percentile"


def result_section(heading: str, formula: Formula, dps: int) -> ResultSection:
    notes: list[str] = []
    is_number = not (formula.free_symbols or formula.expr.is_Matrix)
    value, estimated = to_reachable_digits(formula.evalf, dps, "value", notes) if is_number else (None, False)
    notes += [f"{ESTIMATED}."] * estimated
    return ResultSection(heading, formula, None if value is None else digits_of(value), estimated, notes)


def to_reachable_digits(compute: Callable[[int], Any], dps: int, what: str, notes: list[str]) -> tuple[Any, bool]:
    """The value at `dps` digits or as many as can be reached, with a note, or None; and whether it is an estimate."""
    digits = dps
    while digits > 0:
        try:
            value = with_standing(partial(compute, digits))
        except PrecisionError as shortfall:
            digits, reason = min(digits - 1, shortfall.digits), shortfall
        except LimitError as refusal:
            digits, reason = 0, PrecisionError(str(refusal))
        else:
            if digits < dps:
                notes.append(f"Only {digits} digits of the {what} could be reached.")
            return value
    notes.append(f"The {what} is left out: {reason}.")
    return None, False


def digits_of(value: Any) -> str:
    """A `sympy.Float` with all its digits."""
    return "inf" if value is sp.oo else "0" if value.is_zero else sp.sstr(value, min=-5, full_prec=True)


def law_section(
    heading: str, law: Law, dps: int, points: Sequence[sp.Expr] | None, levels: Sequence[sp.Expr]
) -> LawSection:
    """`points` are times for a continuous law and counts for a discrete one. By default they span the law."""
    transform, mass = ("lst", "pdf") if isinstance(law, ContinuousLaw) else ("pgf", "pmf")
    notes = [f"This is an approximation: {law.approximation}."] if law.approximation else []
    formulas = {}
    for query in (transform, mass, *["mean"] * bool(law.free_symbols)):
        try:
            formulas[query] = getattr(law.symbolic, query)()
        except NoClosedFormError:
            notes.append(f"No closed form is known for the {_NAMES[query]}.")
        except LimitError:
            notes.append(f"The formula of the {_NAMES[query]} is too long to print.")
    if law.free_symbols:
        return LawSection(heading, law, formulas, [], notes)
    values = []
    for query, name in _SCALARS.items():
        value, estimated = to_reachable_digits(getattr(law, query), dps, name, notes)
        if value is not None and not (query == "probability" and (value - 1).is_zero):
            values.append(TableValue(query, "", digits_of(value), estimated))
    points = _spanning(law) if points is None else points
    for query, at in (("quantile", levels), (mass, points), ("cdf", points), ("sf", points)):
        for point, value, estimated in _column(getattr(law, query), query, at, dps, notes):
            is_count = query == "quantile" and mass == "pmf" and value.is_finite
            values.append(
                TableValue(query, exact_text(point), str(int(value)) if is_count else digits_of(value), estimated)
            )
    if estimates := [_NAMES[query] for query in dict.fromkeys(x.query for x in values if x.estimated)]:
        notes.append(f"{ESTIMATED}: {', '.join(estimates)}.")
    return LawSection(heading, law, formulas, values, notes, list(dict.fromkeys(map(exact_text, points))))


def _column(
    query: Callable[..., Any], name: str, points: Sequence[sp.Expr], dps: int, notes: list[str]
) -> list[tuple[sp.Expr, Any, bool]]:
    """(point, value, whether it is an estimate). A point that is out of reach costs the others nothing."""
    try:
        column, estimated = with_standing(partial(query, list(points), dps)) if points else ((), False)
        return [(point, value, estimated) for point, value in zip(points, column, strict=True)]
    except (PrecisionError, LimitError):
        each = ((x, *to_reachable_digits(partial(query, x), dps, f"{name} at {exact_text(x)}", notes)) for x in points)
        return [row for row in each if row[1] is not None]


def exact_text(point: sp.Expr) -> str:
    """An exact number, as a decimal where it is one."""
    if not point.is_Rational or set(sp.factorint(point.q, limit=5)) - {2, 5}:
        return text(point)
    exactly = Context(prec=point.p.bit_length() + point.q.bit_length()).divide(Decimal(point.p), Decimal(point.q))
    return str(exactly).lower()


def _spanning(law: Law) -> list[sp.Expr]:
    """Round points over the range of the law's plot: evenly spaced, or by powers of ten where that is logarithmic."""
    axis = axis_of(law.facts)
    start, end = sp.Rational(repr(axis.start)), sp.Rational(repr(axis.end))
    if axis.knee:
        first, last = round(math.log10(axis.knee)), math.floor(math.log10(axis.end))
        factors = (1, 2, 5) if last - first < 3 else (1, 3) if last - first < 6 else (1,)
        powers = range(last, first - 1, -1 - (last - first) // _ROWS)[::-1]
        return [start, *(x for k in powers for factor in factors if (x := factor * sp.Integer(10) ** k) <= end)]
    step = round_step((end - start) / _ROWS)
    step = step if isinstance(law, ContinuousLaw) else sp.ceiling(step)
    return [step * k for k in range(sp.ceiling(start / step), int(end / step) + 1)]
