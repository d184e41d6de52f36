"""One task followed forward through a tandem pair, as a Markov chain: no reversal, generating functions or roots.

At the first node its state is (ahead, behind, the second node's length), and at the second (ahead, behind, the first
node's length). It arrives to independent geometric queues, which the network's balance equations vouch for.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from operator import mul
from typing import Any

from flint import arb

from symq.checks.batch.network_chain import NetworkRules
from symq.checks.batch.node import Node
from symq.markov.chains import Chain, Exit

NORMAL, DISCARDED = Exit("normal"), Exit("discarded")

Entering = Callable[[int, int, int], Any]  # the value of reaching the second node, by the state there


class TandemTask:
    """The chain without the states rarer than 10^(−level). A path that leaves it is lost, and `lost` is their chance.

    The tasks behind it at the first node are counted up to `most`. By default that is enough to fill the largest
    batches of both nodes, beyond which more make no difference.
    """

    def __init__(self, network: NetworkRules, level: float, task: str, most: int | None = None) -> None:
        self._first, self._second = first, second = network.nodes
        self._most = most or len(first.departures) + len(second.departures)
        steps = network.decades()
        self._lengths = [int((level - m * steps[0]) / steps[1]) + 1 for m in range(int(level / steps[0]) + 1)]
        self._exits = [  # (ahead, behind) in a batch in transit, and its rate
            (ahead, size - 1 - ahead, rate)
            for size, rate in enumerate(first.departures, 1)
            for ahead in {"first": [0], "last": [size - 1], "random": range(size)}[task]
            if rate != 0
        ]
        self._flux = sum(rate * first.rho ** (ahead + behind + 1) for ahead, behind, rate in self._exits)
        starts = [
            (ahead, min(behind, len(second.departures) - 1), upstream)
            for ahead in range(self._lengths[0] + len(first.departures))
            for behind in range(len(first.departures))
            for upstream in range(self._most + 1)
        ]
        self._later = Chain(starts, self._moves_at_second)

    def _moves_at_second(self, state: tuple[int, int, int]) -> Iterator[tuple[arb, Any]]:
        ahead, behind, upstream = state
        first, second, full = self._first, self._second, len(self._second.departures) - 1
        for size, rate in [*enumerate(first.arrivals, 1), *enumerate(() if upstream else first.special, 1)]:
            yield rate, (ahead, behind, min(upstream + size, self._most))
        for size, rate in enumerate(first.departures, 1):
            yield rate, (ahead, min(behind + size, full), upstream - size) if size <= upstream else (ahead, behind, 0)
        for size, rate in enumerate(second.arrivals, 1):
            yield rate, (ahead, min(behind + size, full), upstream)
        for size, rate in enumerate(second.departures, 1):
            if size <= ahead:
                yield rate, (ahead - size, behind, upstream)
            else:
                yield rate, NORMAL if size <= ahead + 1 + behind else DISCARDED

    def transform(self, first_s: arb, second_s: arb) -> arb:
        """E[exp(−s₁T₁ − s₂T₂); normal batches in and out], for a task picked from those in transit."""
        later, full = self._later.passage(NORMAL, second_s), len(self._second.departures) - 1

        def leaving(ahead: int, behind: int, length: int) -> Any:
            batches = ((j, rate) for k, j, rate in self._exits if k == ahead and j <= behind)
            return sum(rate * later[length + ahead, min(j, full), behind - j].mid() for j, rate in batches)

        return self._arriving(self._at_first(first_s, leaving, self._most)) / self._flux

    def lost(self) -> arb:
        """A bound on what `transform` misses: the tasks that do not leave the first node within the chain."""
        departures = self._first.departures
        leaving = self._at_first(arb(0), lambda ahead, _, __: sum(departures[ahead:]), 0)
        return (
            sum(size * rate for size, rate in enumerate(self._first.arrivals, 1)) - self._arriving(leaving)
        ) / self._flux

    def _at_first(self, s: arb, leaving: Entering, most: int) -> list[list[list[arb]]]:
        """The values by [ahead][behind][length]. Ahead only falls and behind only grows: one banded solve each."""
        first = self._first
        clock = s + sum(first.departures)
        solvers = [_Banded(self._second, clock + extra, self._lengths[0]) for extra in (0, sum(first.arrivals))]
        values: list[list[list[arb]]] = []
        for ahead, count in enumerate(self._lengths):
            values.append([[] for _ in range(most + 1)])
            for behind in reversed(range(most + 1)):
                can_leave = ahead < len(first.departures)
                right = [leaving(ahead, behind, length) if can_leave else 0 for length in range(count)]
                moves = [(r, values[ahead - k][behind][k:]) for k, r in enumerate(first.departures[:ahead], 1)]
                if behind < most:
                    moves += [(r, values[ahead][min(behind + k, most)]) for k, r in enumerate(first.arrivals, 1)]
                for rate, onward in moves:
                    right[: len(onward)] = [x + rate * y for x, y in zip(right, onward, strict=False)]
                values[ahead][behind] = solvers[behind < most].solve(right)
        return values

    def _arriving(self, values: list[list[list[arb]]]) -> arb:
        """The values summed over the tasks that arrive in normal batches in a unit of time."""
        first, second = self._first, self._second
        found = [(1 - second.rho) * second.rho**length for length in range(self._lengths[0])]
        averaged = [[sum(map(mul, found, by_length)) for by_length in by_behind] for by_behind in values]
        total = arb(0)
        for size, rate in enumerate(first.arrivals, 1):
            for place in range(size):
                for length, by_behind in enumerate(averaged[place:]):
                    behind = min(size - 1 - place, len(by_behind) - 1)
                    total += rate * (1 - first.rho) * first.rho**length * by_behind[behind]
        return total


def operations(network: NetworkRules, level: float) -> float:
    """About how many multiplications one transform takes."""
    first, second = network.nodes
    lengths = [level / step + 1 for step in network.decades()]
    moves = sum(len(node.arrivals) + len(node.departures) for node in network.nodes)
    at_second = 12 * (lengths[1] + len(first.departures)) * len(second.departures)  # a general chain is slower
    return (math.prod(lengths) / 2 + at_second) * (len(first.departures) + len(second.departures) + 1) * moves


class _Banded:
    """The LU factors of clock − Q for one node's length. Their first rows serve any shorter cut as well."""

    def __init__(self, node: Node, clock: arb, count: int) -> None:
        self._lower: list[list[tuple[int, arb]]] = []
        self._upper: list[list[arb]] = []
        self._scales: list[arb] = []
        for length in range(count):
            row = {length: clock}
            for rate, new in node.moves(length):
                row[length] += rate
                row[new] = row.get(new, 0) - rate
            self._lower.append([])
            for column in range(min(row), length):
                factor = (row.pop(column, arb(0)) * self._scales[column]).mid()
                self._lower[-1].append((column, -factor))
                for later, entry in enumerate(self._upper[column], column + 1):
                    row[later] = row.get(later, 0) + factor * entry
            self._scales.append((1 / row[length]).mid())
            self._upper.append([-arb(row.get(later, 0)).mid() for later in range(length + 1, max(row) + 1)])

    def solve(self, right: list[Any]) -> list[arb]:
        for length, row in zip(range(len(right)), self._lower, strict=False):
            for column, factor in row:
                right[length] += factor * right[column]
        for length in reversed(range(len(right))):
            upper = self._upper[length]
            later = right[length + 1 : length + 1 + len(upper)]
            right[length] = sum(map(mul, upper, later), right[length]) * self._scales[length]
        return right
