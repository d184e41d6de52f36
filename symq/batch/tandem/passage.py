"""The joint transform of a task's two sojourns, on the event that it makes its way as asked.

The exact law follows the task forward. At the first node it has m tasks ahead and b behind, and the second node has its
own length. An arriving task finds (m, length) geometric, but for a correction at m < na₁ − 1. The geometric part keeps
its shape as it fades at the rate κ₁, so it needs no roots. The correction is a finite triangular system, with one
solve by Rouché roots a state. This equals (4.6) with the first factor taken from the reversed tandem.

Everything here runs on any scalars.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from symq.algebra.jets import Jet, combined
from symq.algebra.rates import Rates
from symq.batch.remaining import arrival_position
from symq.batch.tandem.arithmetic import Arithmetic, TandemNode
from symq.batch.tandem.kernel import Function, Point, Resolvent, advanced, boundary_size, small_roots
from symq.batch.tandem.pair import Pair
from symq.batch.tandem.second_node import SecondNode

Table = dict[tuple[int, int], Any]


def operations(pair: Pair, kind: str) -> int:
    """About how many terms one value of a transform takes."""
    (na1, na2), (nd1, nd2) = ([len(rates.head) for rates in side] for side in (pair.arrivals, pair.departures))
    if kind == "overtake_free":
        return nd1 * (nd1 + na1 + nd2)
    states, moves = (nd1 + nd2) * (nd2 + na1), na1 + na2 + nd1
    orders = nd1 + (na1 + na2 * (na1 + nd1 + nd2) if kind == "exact" and na1 > 1 else 0)
    return states * moves * orders // 8


class TandemPassage:
    """The methods `exact`, `decoupled`, `second` and `overtake_free` each take (s₁, s₂)."""

    def __init__(self, nodes: tuple[TandemNode, TandemNode], task: str, arithmetic: Arithmetic) -> None:
        self.nodes, self._arithmetic = nodes, arithmetic
        self._first, self._second = first, second = nodes
        self.enough = first.departures.largest + second.departures.largest - 2  # tasks behind at the first node
        # The rate of the batches in which the task leaves the first node, by the tasks ahead of it and behind it there.
        self.exits: list[dict[int, Any]] = [{} for _ in range(first.departures.largest)]
        for size, rate in first.departures:
            for ahead in {"first": [0], "last": [size - 1], "random": range(size)}[task]:
                self.exits[ahead][size - 1 - ahead] = rate
        flux = sum(rate * first.rho ** (k + j + 1) for k, row in enumerate(self.exits) for j, rate in row.items())
        self.flux = arithmetic.keep("phi", flux)
        arrivals = Rates(tuple(first.arrivals.listed()[1:]))
        position = arrival_position(arrivals, first.rho, "random")
        ((_, geometric),) = position.geometric
        self.weights = [arithmetic.keep(f"w_{b}", weight) for b, weight in enumerate(geometric.head)]
        self.correction = [
            [arithmetic.keep(f"w_{m}_{b}", weight) for b, weight in enumerate(row)]
            for m, row in enumerate(position.correction)
        ]
        self.scale = (1 - second.rho) / self.flux * arrivals.tasks

    def exact(self, first_s: Any, second_s: Any) -> Any:
        """Arriving and leaving in normal batches."""
        deepest = len(self.correction) - 1
        if deepest < 0:
            return self.decoupled(first_s, second_s)
        first, second, arithmetic = self._first, self._second, self._arithmetic
        level = first_s + first.departures.total
        levels = level + first.arrivals.total, level  # an arrival changes nothing once enough tasks are behind
        growing = small_roots(second, levels[0], "r", arithmetic) if self.enough else []
        settled = small_roots(second, levels[1], "q", arithmetic)
        places = [("_rho", second.rho, 1), *(("_r", x, self.enough + deepest) for x in growing)]
        places += [("_q", x, deepest + 1) for x in settled]
        points = [Point.of(second, name, Jet.variable(x, length), arithmetic) for name, x, length in places]
        later = self._later(second_s, boundary_size(second) + deepest, [(x.name, x.variable) for x in points])
        variables, split = [point.variable for point in points], 1 + len(growing)

        values: Table = {}
        resolvent = Resolvent(second, levels[1], points, range(split, len(points)), "N", arithmetic)
        for behind in reversed(range(self.enough + 1)):
            if behind == self.enough - 1:
                resolvent = Resolvent(second, levels[0], points[:split], range(1, split), "M", arithmetic)
            for ahead in range(deepest + 1):
                # One order at a root for each solve that can still follow.
                lengths = [boundary_size(second) + deepest, 1, *[behind + deepest - ahead + 1] * len(growing)]
                lengths += [deepest - ahead + 1] * len(settled) * (behind == self.enough)
                source = self._leaving(later, ahead, behind, lengths)
                for size in range(ahead, 0, -1):
                    if size in first.departures.rates:
                        source = _plus(source, [(first.departures.rates[size], values[ahead - size, behind])])
                    source = advanced(source, variables)
                source = _plus(source, [(rate, values[ahead, more]) for more, rate in self.joining(behind)])
                values[ahead, behind] = resolvent.solve(f"_{ahead}_{behind}", source)
        corrected = self._corrected({state: function[1].terms[0] for state, function in values.items()})
        return self.scale * (self._geometric(first_s, self._averaged(later)) + corrected)

    def decoupled(self, first_s: Any, second_s: Any) -> Any:
        """(4.6): the same, as if the second node's length were geometric whatever happened at the first."""
        departures, leaving = self._first.departures, self._averaged(self._later(second_s))
        values: Table = {}
        for behind in reversed(range(self.enough + 1)):
            for ahead in range(len(self.correction)):
                source = leaving.get((ahead, behind), 0)
                source += sum(rate * values[ahead - size, behind] for size, rate in departures if size <= ahead)
                source += sum(rate * values[ahead, more] for more, rate in self.joining(behind))
                value = source / (first_s + departures.total + self._joining_rate(behind))
                values[ahead, behind] = self._arithmetic.keep(f"V_{ahead}_{behind}", value)
        return self.scale * (self._geometric(first_s, leaving) + self._corrected(values))

    def second(self, first_s: Any, second_s: Any) -> Any:
        """The second sojourn alone, leaving in a normal batch. The batch in transit leaves a geometric queue behind."""
        rho, total = self._first.rho, 0
        for (ahead, behind), value in self._averaged(self._later(second_s)).items():
            total += value * rho ** (ahead + behind + 1) * (1 - rho if behind < self.enough else 1)
        return total * (1 - self._second.rho) / self.flux

    def overtake_free(self, first_s: Any, second_s: Any) -> Any:
        """Batches of either kind. Given the task's place in transit, the two sojourns are independent."""
        first, second = self.nodes
        backward = {size: rate / first.rho**size for size, rate in first.arrivals}
        before = self._from_place("U", backward, first, first_s)
        after = self._from_place("W", second.departures.rates, second, second_s)
        places = ((k, j, rate) for k, row in enumerate(self.exits) for j, rate in row.items())
        return sum(rate * first.rho ** (k + j + 1) * before[j] * after[k] for k, j, rate in places) / self.flux

    def _from_place(self, name: str, departures: dict[int, Any], node: TandemNode, s: Any) -> list[Any]:
        """The transform of the remaining time behind a geometric queue and 0, 1, … more tasks: tails of (4.2)."""
        keep, clock = self._arithmetic.keep, s + sum(departures.values())
        remaining: list[Any] = []
        tails = [node.decay / (s + node.decay)]
        for ahead in range(len(self.exits) - 1):
            served = sum(rate * (remaining[ahead - size] if size <= ahead else 1) for size, rate in departures.items())
            remaining.append(keep(f"R_{name}_{ahead}", served / clock))
            tails.append(keep(f"{name}_{ahead + 1}", (tails[-1] - (1 - node.rho) * remaining[-1]) / node.rho))
        return tails

    def _later(self, s: Any, at_origin: int = 1, others: Sequence[tuple[str, Jet]] = ()) -> list[SecondNode]:
        """τ about 0 and about the other points, by default ρ₂."""
        origin = "_0", Jet.variable(0, max(at_origin, len(self.exits) - 1))
        places = origin, *(others or [("_rho", Jet.variable(self._second.rho, 1))])
        return [SecondNode(self.nodes, s, variable, name, self._arithmetic) for name, variable in places]

    def _leaving(self, later: Sequence[SecondNode], ahead: int, behind: int, lengths: Sequence[int]) -> Function:
        """The value of leaving the first node now in a full batch, by the tasks ahead at the second."""
        batches = [(j, rate) for j, rate in self.exits[ahead].items() if j <= behind] if ahead < len(self.exits) else []
        return [
            combined(Jet([0] * length), [(rate, node.value(behind - j, j)) for j, rate in batches])
            for node, length in zip(later, lengths, strict=False)
        ]

    def _averaged(self, later: Sequence[SecondNode]) -> Table:
        """The value of leaving, summed with powers of ρ₂ over the second node's length."""
        values, variables = {}, [Jet.variable(self._second.rho, 1)]
        for ahead in range(len(self.exits)):
            for behind in range(self.enough + 1):
                function = self._leaving(later, ahead, behind, [ahead, 1])
                for _ in range(ahead):
                    function = advanced(function, variables)
                values[ahead, behind] = self._arithmetic.keep(f"X_{ahead}_{behind}", function[1].terms[0])
        return values

    def joining(self, behind: int) -> list[tuple[int, Any]]:
        """(new number behind, rate) for the arrivals that matter."""
        arrivals, room = self._first.arrivals, self.enough - behind
        short = [(behind + size, rate) for size, rate in arrivals if size < room]
        return short + [(self.enough, arrivals.between(room - 1))] * (0 < room <= arrivals.largest)

    def _joining_rate(self, behind: int) -> Any:
        return self._first.arrivals.total if behind < self.enough else 0

    def _geometric(self, s: Any, leaving: Table) -> Any:
        first = self._first
        values: dict[int, Any] = {}
        for behind in reversed(range(self.enough + 1)):
            source = sum(first.rho**ahead * leaving[ahead, behind] for ahead in range(len(self.exits)))
            source += sum(rate * values[more] for more, rate in self.joining(behind))
            values[behind] = self._arithmetic.keep(
                f"U_{behind}", source / (s + first.decay + self._joining_rate(behind))
            )
        return sum(weight * values[min(behind, self.enough)] for behind, weight in enumerate(self.weights))

    def _corrected(self, values: Table) -> Any:
        rows = enumerate(self.correction)
        return sum(weight * values[ahead, min(b, self.enough)] for ahead, row in rows for b, weight in enumerate(row))


def _plus(function: Function, parts: Sequence[tuple[Any, Function]]) -> Function:
    return [combined(jet, [(rate, other[i]) for rate, other in parts]) for i, jet in enumerate(function)]
