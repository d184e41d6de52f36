"""One line of a verification, and the comparisons that give one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import sympy as sp
from flint import acb, arb

from symq.algebra.decide import is_zero
from symq.algebra.evaluate import ball
from symq.algebra.formula import Formula
from symq.errors import PrecisionError
from symq.numeric.balls import BITS_PER_DIGIT, from_mpmath
from symq.numeric.estimates import with_standing
from symq.numeric.exact import exact
from symq.numeric.precision import bits_for, working_precision

_SPARE = 4  # digits, for the cancellation in an identity

Value = Callable[[int], Any]  # a number at so many digits
Route = Literal["identity", "chain", "simulation", "source"]
Status = Literal["passed", "FAILED", "not applicable", "approximation", "erratum", "misprint"]


@dataclass(frozen=True)
class Row:
    """A claim, the route that tested it, and the digits that agree. `digits` is None for a proof or a skipped route."""

    claim: str
    route: Route
    status: Status
    digits: int | None = None
    note: str = ""
    estimated: bool = field(default=False, repr=False)  # whether symq's value rests on an estimate

    @property
    def agreement(self) -> str:
        return str(self.digits) if self.digits is not None else "proved" if self.status == "passed" else ""


def as_ball(value: Any) -> acb:
    """Any number, Formula or ball as a ball at the working precision."""
    if isinstance(value, arb | acb):
        return acb(value)
    if hasattr(value, "_mpf_") or hasattr(value, "_mpc_"):
        return from_mpmath(value)
    return ball(exact(value, "a checked value", infinite=True, real=False))


def agreeing_digits(first: Any, second: Any, most: int) -> int:
    """The leading digits that two values share, up to `most`. A ball's radius counts against it."""
    with working_precision(2 * bits_for(most) + 128):
        a, b = as_ball(first), as_ball(second)
        gap = (a - b).abs_upper()
        if gap.is_zero() or a == b:
            return most
        share = gap / max(a.abs_lower(), b.abs_lower())
        return max(0, min(most, math.floor(1 - float(share.log()) / math.log(10)))) if share.is_finite() else 0


def agree(claim: str, route: Route, value: Any, other: Any, digits: int, note: str = "") -> Row:
    """Passes if symq's `value` and the `other` route's share `digits` digits, up to rounding in the last."""
    shared = agreeing_digits(value, other, digits)
    if shared >= digits:
        return Row(claim, route, "passed", shared, note)
    values = f"{_written(value, shared)} against {_written(other, shared)}"
    return Row(claim, route, "FAILED", shared, "; ".join(filter(None, [values, note])))


def within_reach(claim: str, route: Route, value: Value, other: Value, digits: int, note: str = "") -> Row:
    """Compare symq's value with another route's, to as many of the digits as both can give."""
    spare = _SPARE
    while digits >= 2:
        asked = digits + spare
        try:
            ours, estimated = with_standing(partial(value, asked))
            return replace(agree(claim, route, ours, other(asked), digits, note), estimated=estimated)
        except PrecisionError as shortfall:
            digits, spare = min(digits - 1, shortfall.digits - 2) if shortfall.digits < asked else digits // 2, 2
            note = "no more digits can be reached here"
    return not_applicable(claim, route, "too few digits can be reached here")


def identity(claim: str, left: Any, right: Any, digits: int) -> Row:
    """Two expressions or Formulas are proved equal, or else compared to `digits` digits at random valid values."""
    first, second = (side if isinstance(side, Formula) else Formula(side) for side in (left, right))
    if is_zero(sp.S(first.expr - second.expr)):
        return Row(claim, "identity", "passed")
    match = first.matches(second, dps=digits)
    return Row(claim, "identity", "passed" if match else "FAILED", match.digits, "" if match else str(match))


def holds(claim: str, truth: bool, note: str = "") -> Row:
    """An exact statement, such as the equality of two models."""
    return Row(claim, "identity", "passed" if truth else "FAILED", note=note)


def misprint(claim: str, printed: Any, right: Any, digits: int) -> Row:
    """Confirms a misprint: the `printed` value must fall short of the `digits` that it would need to be right."""
    shared = agreeing_digits(printed, right, digits)
    values = f"printed {_written(printed, shared)}, right {_written(right, shared)}"
    return Row(claim, "source", "misprint" if shared < digits else "FAILED", shared, values)


def not_applicable(claim: str, route: Route, why: str) -> Row:
    return Row(claim, route, "not applicable", note=why)


def _written(value: Any, shared: int) -> str:
    digits = max(9, shared + 3)
    with working_precision(int(digits * BITS_PER_DIGIT) + 256):
        number = as_ball(value)
        return (number.real if number.imag.contains(0) else number).mid().str(digits, radius=False)
