"""Telling proved results from estimated ones.

A routine whose radius holds an estimate, and not a bound, calls `note_estimate` first. Results are kept apart for
the inside and the outside of `proved`, so that no estimate can slip in from a cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from symq.errors import PrecisionError

Result = TypeVar("Result")

_proof_required: ContextVar[bool] = ContextVar("symq_proved", default=False)
_estimates_made: ContextVar[int] = ContextVar("symq_estimates", default=0)


class EstimateRefused(PrecisionError):
    """An estimate was needed inside `proved`."""


@contextmanager
def proved() -> Iterator[None]:
    """Inside this `with` block, a result whose error is only estimated raises PrecisionError. For this thread only.

    >>> with sq.proved():
    ...     sq.invert(1 / (sq.s + 1), 1)
    0.36787944117144233
    >>> with sq.proved():
    ...     sq.invert(1 / sp.sqrt(sq.s + 1), 1)
    Traceback (most recent call last):
    symq.errors.PrecisionError: no digit is proved: the result rests on a numerical inversion, ...
    """
    token = _proof_required.set(True)
    try:
        yield
    except EstimateRefused as refusal:
        raise PrecisionError(str(refusal)) from None
    finally:
        _proof_required.reset(token)


@contextmanager
def estimates_allowed() -> Iterator[None]:
    """For a test of input, which refuses only what it can prove wrong and gives no digit itself."""
    token = _proof_required.set(False)
    try:
        yield
    finally:
        _proof_required.reset(token)


def proof_required() -> bool:
    return _proof_required.get()


def note_estimate(method: str) -> None:
    """Say that the result rests on a `method` with no proved error bound, such as "a truncated chain"."""
    if proof_required():
        raise EstimateRefused(
            f"no digit is proved: the result rests on {method}, whose error is only estimated; "
            "ask for it outside `with symq.proved()` to accept that"
        )
    _estimates_made.set(_estimates_made.get() + 1)


def estimates_made() -> int:
    """A count that grows with each estimate in this thread."""
    return _estimates_made.get()


def with_standing(compute: Callable[[], Result]) -> tuple[Result, bool]:
    """The result, and whether it rests on an estimate."""
    token = _proof_required.set(True)
    try:
        return compute(), False
    except EstimateRefused:
        pass
    finally:
        _proof_required.reset(token)
    return compute(), True
