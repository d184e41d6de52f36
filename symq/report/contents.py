"""What a report says about one law: its formulas, moments, quantiles and a table."""

from __future__ import annotations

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
from symq.laws.ranges import plot_range, round_step
from symq.numeric.estimates import with_standing
from symq.report.tables import Table

ESTIMATED = "Estimated, not proved"
_ROWS = 10
_NARROW = 26  # characters in a number, up to which three columns fit across a page
_SCALARS = {"probability": "chance of the condition", "mean": "mean", "var": "variance", "scv": "scv"}


@dataclass(frozen=True)
class TableValue:
    """One number as text. `at` is empty for a moment."""

    query: str
    at: str
    digits: str
    estimated: bool


@dataclass(frozen=True)
class LawSection:
    heading: str
    law: Law
    formulas: dict[str, Formula]
    values: list[TableValue]
    notes: list[str]
    points: Sequence[str] = ()

    def tables(self) -> list[Table]:
        """The moments, the quantiles, and the functions of t or n."""
        moments = [[_SCALARS[value.query], value.digits] for value in self.values if not value.at]
        quantiles = [[value.at, value.digits] for value in self.values if value.query == "quantile"]
        curves: dict[str, dict[str, str]] = {}
        for value in self.values:
            if value.at and value.query != "quantile":
                curves.setdefault(value.query, {})[value.at] = value.digits
        variable = "t" if isinstance(self.law, ContinuousLaw) else "n"
        tables = [Table(["quantity", "value"], moments), Table(["p", "quantile"], quantiles)]
        side_by_side = all(len(value.digits) <= _NARROW for value in self.values)
        for queries in [list(curves)] if side_by_side and curves else [[query] for query in curves]:
            points = [at for at in self.points if any(at in curves[query] for query in queries)]
            rows = [[at, *(curves[query].get(at, "") for query in queries)] for at in points]
            tables.append(Table([variable, *queries], rows))
        return [table for table in tables if table.rows]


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
            notes.append(f"No closed form is known for the {query}.")
        except LimitError:
            notes.append(f"The formula of the {query} is too long to print.")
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
    if estimates := [_SCALARS.get(query, query) for query in dict.fromkeys(x.query for x in values if x.estimated)]:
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
    end = plot_range(law.facts)
    step = round_step(end / _ROWS)
    step = step if isinstance(law, ContinuousLaw) else sp.ceiling(step)
    return [step * k for k in range(int(end / step) + 1)]
