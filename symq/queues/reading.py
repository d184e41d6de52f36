"""Reading the arguments of the queues."""

from __future__ import annotations

import numbers
from decimal import Decimal
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, sign
from symq.algebra.formula import Formula
from symq.errors import ModelError
from symq.laws.combinations import checked_law
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Exponential
from symq.numeric.exact import exact, option, shown
from symq.queues.choice import DISCIPLINES

_OTHER_NAMES = {"FIFO": "FCFS", "LIFO": "LCFS", "LCFSPR": "LCFS-PR", "PLCFS": "LCFS-PR", "LAS": "FB"}
_OTHER_NAMES |= {"RANDOM": "SIRO", "ROS": "SIRO"}


def time_or_rate(value: Any, name: str) -> ContinuousLaw:
    """A law is the time itself. A number or a symbol is the rate of an exponential time."""
    is_number = isinstance(value, numbers.Number | str | Decimal | sp.Expr | Formula) or hasattr(value, "_mpf_")
    if not isinstance(value, ContinuousLaw) and (is_number or getattr(value, "ndim", None) == 0):
        return Exponential(positive(value, name))
    return checked_law(value, name)


def positive_mean(law: ContinuousLaw, name: str) -> Condition:
    mean = law.symbolic.mean().expr
    if mean is sp.oo:
        raise ModelError(f"{name} must have a finite mean")
    if mean.has(sp.oo):  # for some values of its symbols
        return Condition(1 / mean, f"{name} must have a finite mean")
    return Condition(mean, f"{name} must have a positive mean")


def size(value: Any, name: str, *, fractional: bool = False) -> sp.Expr:
    """A count that may be a symbol or infinite."""
    count = exact(value, name, infinite=True)
    if count is not sp.oo and (
        count is -sp.oo or sign(count) in (-1, 0) or (count.is_number and not (fractional or count.is_integer))
    ):
        raise ModelError(f"{name} must be a positive {'' if fractional else 'whole '}number, but is {shown(count)}")
    return count


def discipline_name(value: Any) -> str:
    name = value.strip().upper() if isinstance(value, str) else value
    return option(_OTHER_NAMES.get(name, name) if isinstance(name, str) else name, "discipline", DISCIPLINES)
