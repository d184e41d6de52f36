"""One discard queue's rules of motion, from its rates alone. Nothing here is taken from the model's derivation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.rates import Rates
from symq.errors import LimitError

_LONGEST = 600  # sizes kept of a geometric batch


@dataclass(frozen=True)
class Node:
    """Rates of the sizes 1, 2, …. `special` arrivals come only to an empty queue."""

    arrivals: Sequence[arb]
    departures: Sequence[arb]
    special: Sequence[arb]
    rho: arb

    @classmethod
    def of(cls, arrivals: Rates, departures: Rates, chosen_rho: sp.Expr | None = None) -> Node:
        """From a model's parameters, at the working precision. Geometric batches are cut where they stop mattering."""
        inflow, outflow = arrivals.map(real_ball), departures.map(real_ball)
        rho = bisected_rho(inflow, outflow) if chosen_rho is None else real_ball(chosen_rho)
        sizes = listed(inflow)
        # With a chosen ρ the special batches never end, and fall off as ρⁿ.
        count = len(sizes) - 1 if chosen_rho is None else len(sizes) + _kept(rho)
        level = inflow.total + outflow.total - outflow(rho)
        special = []
        for size in range(1, count + 1):
            level -= inflow.rate(size) / rho**size
            special.append((level * rho**size).mid())
        return cls(sizes, listed(outflow), special, rho)

    def moves(self, length: int) -> Iterator[tuple[arb, int]]:
        """(rate, new length). A departure larger than the queue takes all of it."""
        for size, rate in [*enumerate(self.arrivals, 1), *enumerate(self.special if length == 0 else (), 1)]:
            yield rate, length + size
        for size, rate in enumerate(self.departures, 1):
            yield rate, max(0, length - size)


def bisected_rho(arrivals: Rates, departures: Rates) -> arb:
    """The ρ at which A(1/ρ) + D(ρ) = A(1) + D(1), by plain bisection on rates that are balls."""
    low, high = max((ratio.upper() for _, ratio in arrivals.tails), default=arb(0)), arb(1)
    for _ in range(ctx.prec + 64):
        middle = ((low + high) / 2).mid()
        excess = arrivals(1 / middle) + departures(middle) - arrivals.total - departures.total
        low, high = (middle, high) if excess > 0 else (low, middle)
    return low


def places(sizes: Sequence[arb], task: str) -> dict[tuple[int, int], arb]:
    """The chance that the chosen task has (ahead, behind) others in its own batch."""
    weights = {
        (ahead, size - 1 - ahead): rate
        for size, rate in enumerate(sizes, 1)
        for ahead in {"first": [0], "last": [size - 1], "random": range(size)}[task]
        if rate != 0
    }
    total = sum(weights.values())
    return {place: weight / total for place, weight in weights.items()}


def listed(rates: Rates) -> list[arb]:
    """The rates of the sizes 1, 2, …, from rates that are balls."""
    count = max([len(rates.head), *(_kept(ratio) for _, ratio in rates.tails)])
    return [arb(rates.rate(size)).mid() for size in range(1, count + 1)]


def _kept(ratio: arb) -> int:
    count = int((ctx.prec - 80) / -float(ratio.log() / arb.const_log2())) + 1
    if count > _LONGEST:
        raise LimitError(f"geometric batches would need {count} sizes in a direct chain; verify at fewer digits")
    return count
