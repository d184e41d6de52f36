"""Controlling the truncation of an infinite chain."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from flint import arb

from symq.checks.rows import Row, agreeing_digits, not_applicable, within_reach
from symq.errors import PrecisionError
from symq.numeric.precision import bits_for, working_precision

LEAST_DIGITS = 4  # a chain that settles fewer proves nothing


@dataclass(frozen=True)
class Truncated:
    """Values from a truncated chain, with the digits of each that did not move when the chain last grew."""

    values: Mapping[str, arb]
    digits: Mapping[str, int]
    note: str

    def rows(self, results: Mapping[str, Callable[[int], Any]]) -> Iterator[Row]:
        """Compare each value with symq's result of the same name, which is a function of dps."""
        for claim, result in results.items():
            digits = self.digits.get(claim, 0)
            if digits < LEAST_DIGITS:
                yield not_applicable(
                    claim, "chain", f"the chain does not settle at a size that can be solved ({self.note})"
                )
            else:
                value = self.values[claim].mid()
                yield within_reach(claim, "chain", result, lambda _, value=value: value, digits, self.note)  # type: ignore[misc]


def truncated(solve: Callable[[int], Mapping[str, arb]], dps: int, first: int, last: int) -> Truncated:
    """Solve a chain cut at growing levels, from `first` up to `last`, until two levels agree to `dps` digits."""
    level, before = max(2, min(first, 2 * last // 3)), None
    digits: dict[str, int] = {}
    with working_precision(bits_for(dps) + 96):
        while True:
            try:
                values = solve(level)
            except PrecisionError as failure:
                return Truncated({}, {}, str(failure))
            if before is not None:
                # Two spare digits, since the runs' difference is itself only an estimate of the error.
                digits = {name: agreeing_digits(value, before[name], dps + 2) - 2 for name, value in values.items()}
                if level >= last or min(digits.values()) >= dps:
                    return Truncated(values, digits, f"cut at level {level}")
            worst = min(digits.values(), default=0)
            growth = 1.5 if before is None else max(1.5, min(3.0, 1.1 * dps / max(worst, 1)))
            level, before = min(max(last, level + 1), int(level * growth) + 1), values


def exact_rows(results: Mapping[str, Callable[[int], Any]], values: dict[str, arb], dps: int) -> Iterator[Row]:
    """Comparisons with a finite chain, which needs no truncation."""
    # The chain's own error counts, so that a chain that is hard to solve is not taken for a fault of the model.
    digits = {claim: agreeing_digits(value, value.mid(), dps + 2) - 2 for claim, value in values.items()}
    return Truncated(values, digits, "the whole chain").rows(results)
