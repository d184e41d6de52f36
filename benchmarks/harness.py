"""Timing a case against its baseline. `run.py` runs each case in a process of its own, so each starts cold."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import mpmath

T = TypeVar("T")


@dataclass(frozen=True)
class Result:
    """`baseline` is the other route's seconds in the same run, and `digits` how many its values share with symq's."""

    seconds: float
    baseline: float | None = None
    digits: int | None = None


@dataclass(frozen=True)
class Case:
    """`ratio` is the least speed-up aimed at, `seconds` and `megabytes` the most time and memory."""

    title: str
    run: Callable[[], Result]
    against: str = ""
    ratio: float | None = None
    seconds: float | None = None
    megabytes: float | None = None


CASES: list[Case] = []


def case(title: str, **targets: Any) -> Callable[[Callable[[], Result]], Callable[[], Result]]:
    """Register a benchmark. The keywords are those of `Case`. One that lacks a baseline package raises ImportError."""

    def register(run: Callable[[], Result]) -> Callable[[], Result]:
        CASES.append(Case(title, run, **targets))
        return run

    return register


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result and its processor seconds, which other load on the machine disturbs less than the clock's."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def shared_digits(ours: Iterable[Any], theirs: Iterable[Any], most: int) -> int:
    """The fewest leading digits that any pair shares."""
    with mpmath.workdps(most + 20):
        worst = max(abs(mpmath.mpf(a) / mpmath.mpf(b) - 1) for a, b in zip(ours, theirs, strict=True))
        return max(0, min(most, int(1 - mpmath.log10(worst)))) if worst else most
