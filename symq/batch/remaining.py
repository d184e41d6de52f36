"""The remaining sojourn of a task in a discard queue: the solution of the triangular system (4.4).

With P = s + D(1) − D(x), the generating function over the number of tasks ahead, with m tasks behind, is

    H_m(x) = G_R(x) − Σ over shortfalls, Σₖ (Σᵢ levelₖ(i + m)·xⁱ) / (P + shift)ᵏ.

G_R counts departures of either kind, and the shortfalls take away the discards. Everything here runs on any scalars:
exact rational functions for a formula, and balls for its digits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from symq.algebra.rates import Rates

Terms = list[tuple[Any, list[Any]]]  # (rate, residues): Σₖ residues[k] / (s + rate)^(k+1)


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=False))


def larger_batches(departures: Rates) -> Rates:
    """Its rate of size i + 1 is that of the departures that reach a task with i ahead: x times G_R's numerator."""
    head = tuple(sum(departures.head[ahead:]) for ahead in range(len(departures.head)))
    return Rates(head, tuple((weight / (1 - ratio), ratio) for weight, ratio in departures.tails))


@dataclass(frozen=True)
class Shortfall:
    """Each level gives, as its rate of size p + 1, a value for p other tasks in the queue."""

    shift: Any
    levels: list[Rates]


def shortfalls(arrivals: Rates, departures: Rates) -> list[Shortfall]:
    """Back substitution in (4.3), for G_R − H_m.

    Its source is the rate of the batches too large for the queue. Each arrival moves that source on by its size and
    brings one more factor 1/(P + A(1)), until the queue is long enough for every batch. A geometric source keeps its
    shape under the move, so there the factors sum to one.
    """
    found = []
    level = [sum(departures.head[others + 1 :]) for others in range(len(departures.head) - 1)]
    sizes = [arrivals.rate(size) for size in range(1, len(level))]
    levels = []
    while level:
        levels.append(Rates(tuple(level)))
        level = [dot(sizes, level[others + 1 :]) for others in range(len(level) - 1)]
    if levels:
        found.append(Shortfall(arrivals.total, levels))
    for weight, ratio in departures.tails:
        found.append(Shortfall(arrivals.total - arrivals(ratio), [Rates((), ((weight * ratio / (1 - ratio), ratio),))]))
    return found


def from_position(level: Rates, behind: int) -> Rates:
    """The level as a function of the number ahead, with some tasks behind."""
    return Rates(level.head[behind:], tuple((weight * ratio**behind, ratio) for weight, ratio in level.tails))


@dataclass(frozen=True)
class Position:
    """The chance that an arriving task finds n tasks ahead and brings m behind.

    It is Σ xⁿ·behind.rate(m + 1) over the `geometric` pairs (x, behind), plus correction[n][m] for small n.
    """

    geometric: list[tuple[Any, Rates]]
    correction: list[list[Any]]


def arrival_position(arrivals: Rates, rho: Any, task: str) -> Position:
    """The queue that a batch finds is geometric, and the task's place in its batch adds to it."""
    scale = (1 - rho) / (arrivals.tasks if task == "random" else arrivals.total)
    if task == "first":
        tails = tuple((scale * weight, ratio) for weight, ratio in arrivals.tails)
        return Position([(rho, Rates(tuple(scale * rate for rate in arrivals.head), tails))], [])
    # deeper[k] = Σⱼ a(k + 1 + j)·ρ^(−j) sums over the places at or after k in a batch.
    deeper: list[Any] = []
    for rate in reversed(arrivals.head):
        deeper.insert(0, scale * rate + (deeper[0] / rho if deeper else 0))
    widths = len(deeper) if task == "random" else 1
    correction = [[-x / rho for x in deeper[ahead + 1 : ahead + 1 + widths]] for ahead in range(len(deeper) - 1)]
    behind, others = Rates(tuple(deeper[:widths])), []
    for weight, ratio in arrivals.tails:
        at_rho, at_ratio = (scale * weight * x / (rho - ratio) for x in (rho, -ratio))
        if task == "random":
            behind = Rates(behind.head, (*behind.tails, (at_rho, ratio)))
            others.append((ratio, Rates((), ((at_ratio, ratio),))))
        else:
            behind = Rates((at_rho + sum(behind.head),))
            others.append((ratio, Rates((at_ratio,))))
    return Position([(rho, behind), *others], correction)


def sojourn_terms(arrivals: Rates, departures: Rates, rho: Any, task: str, leaving: str) -> Terms:
    """(4.5) in partial fractions: the transform of the sojourn time, on the event of leaving as asked."""
    position = arrival_position(arrivals, rho, task)
    reaching = larger_batches(departures)
    lost = shortfalls(arrivals, departures) if leaving == "normal" else []
    terms: Terms = []
    for x, behind in position.geometric:
        rate = departures.total - departures(x)
        terms.append((rate, [behind.total * reaching(x) / x]))
        terms += [(rate + part.shift, _at_point(part.levels, x, behind)) for part in lost]
    if position.correction:
        powers = _powers(departures, len(position.correction))
        ahead = [sum(row) for row in position.correction]
        sizes = [reaching.rate(i + 1) for i in range(len(ahead))]
        terms.append((departures.total, _expanded([[dot(ahead[i:], sizes) for i in range(len(ahead))]], powers)))
        others = _by_others(position.correction)
        for part in lost:
            values = [[-level.rate(p + 1) for p in range(len(others[0]))] for level in part.levels]
            weights = [[dot(row, level) for row in others] for level in values]
            terms.append((departures.total + part.shift, _expanded(weights, powers)))
    return terms


def _at_point(levels: list[Rates], x: Any, behind: Rates) -> list[Any]:
    """−Σ over n and m of xⁿ·behind(m)·level(n + m), for each level."""
    by_others: list[Any] = []
    for others in range(len(levels[0].head)):
        by_others.append(behind.rate(others + 1) + (x * by_others[-1] if others else 0))
    return [
        -dot(level.head, by_others) - sum(w * behind(ratio) / ratio / (1 - ratio * x) for w, ratio in level.tails)
        for level in levels
    ]


def _powers(departures: Rates, length: int) -> list[list[Any]]:
    """powers[j][i] is the coefficient of x^(j + i) in D(x)ʲ, for j + i below `length`."""
    sizes = [departures.rate(size) for size in range(1, length)]
    powers: list[list[Any]] = [[1] + [0] * (length - 1)]
    for j in range(1, length):
        powers.append([dot(sizes, powers[-1][i::-1]) for i in range(length - j)])
    return powers


def _by_others(correction: list[list[Any]]) -> list[list[Any]]:
    """rows[i][p] is the weight of having p other tasks in the queue once i of those ahead have left."""
    rows: list[list[Any]] = []
    for row in reversed(correction):
        moved = [0, *rows[0]] if rows else [0]
        rows.insert(0, [weight + (row[p] if p < len(row) else 0) for p, weight in enumerate(moved)])
    return rows


def _expanded(weights: list[list[Any]], powers: list[list[Any]]) -> list[Any]:
    """Residues, by 1/(c − D)ᵏ = Σⱼ C(k + j − 1, j)·Dʲ/c^(k + j). weights[k − 1][i] multiplies the coefficient of xⁱ."""
    residues: list[Any] = [0] * (len(weights) + len(powers) - 1)
    for k, row in enumerate(weights):
        for j, power in enumerate(powers):
            residues[k + j] += math.comb(k + j, j) * dot(power, row[j:])
    return residues
