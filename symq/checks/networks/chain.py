"""The models of this theory as Markov chains, from their rules of motion alone. A tagged task is followed forward."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.generators import successors
from symq.algebra.symbols import n
from symq.markov.chains import LOST, SERVED, Chain, Moves, Passage, State
from symq.markov.solvers import Refined, Solver
from symq.numeric.graphs import routes_from

Counts = tuple[int, ...]


def _entering(flows: dict[State, arb], moves: Moves, solver: type[Solver] = Refined) -> Passage:
    """A passage from states that are weighted by the rates at which tasks start in them."""
    total = sum(flows.values())
    return Passage({state: flow / total for state, flow in flows.items()}, moves, solver)


def _shifted(counts: Counts, node: int | None, by: int) -> Counts:
    return counts if node is None else (*counts[:node], counts[node] + by, *counts[node + 1 :])


def _add(flows: dict[State, arb], state: State, flow: arb) -> None:
    flows[state] = flows.get(state, 0) + flow


def upstream(routing: sp.ImmutableMatrix, nodes: Sequence[int]) -> set[int]:
    """These nodes, and those from which a task can reach them."""
    return set(routes_from(successors(routing.T), nodes))


class NetworkChain:
    """FCFS exponential nodes. An open network turns arrivals away once it holds `level` tasks.

    A tagged task's state is (its stage, the tasks ahead of it, the others at each node). Its stage is its place on the
    path, or its node if the routing chooses. Nothing assumes a product form, the arrival theorem, or no overtaking.
    """

    def __init__(self, parameters: Any, level: int) -> None:
        self._rates = [real_ball(rate) for rate in parameters["rates"]]
        size = len(self._rates)
        self._routing, self._is_closed = parameters["routing"], "population" in parameters
        self._level = parameters.get("population", level)
        self._arrivals = [real_ball(rate) for rate in parameters.get("arrivals", [sp.S.Zero] * size)]
        self._servers = parameters.get("servers") or [1] * size
        self._onward: list[list[tuple[arb, int | None]]] = [
            [(real_ball(p), j) for j, p in [*enumerate(row), (None, sp.expand(1 - sum(row)))] if p != 0]
            for row in self._routing.tolist()
        ]
        self.stationary = Chain([self._recurrent_state()], self._moves).stationary()

    def _recurrent_state(self) -> Counts:
        """Empty, or with all tasks at the slowest of the nodes that can be reached from everywhere."""
        size = len(self._rates)
        if not self._is_closed:
            return (0,) * size
        recurrent = [node for node in range(size) if len(upstream(self._routing, [node])) == size]
        slowest = min(recurrent, key=lambda node: float(self._rates[node]))
        return _shifted((0,) * size, slowest, self._level)

    def _speed(self, node: int, tasks: int) -> arb:
        return self._rates[node] * min(tasks, self._servers[node])

    def _events(self, counts: Counts, room: int) -> Iterator[tuple[arb, int | None, int | None]]:
        """(rate, from, to), where None is the outside."""
        for node, tasks in enumerate(counts):
            if sum(counts) < room and self._arrivals[node] != 0:
                yield self._arrivals[node], None, node
            for chance, target in self._onward[node] if tasks else ():
                yield self._speed(node, tasks) * chance, node, target

    def _moves(self, counts: Counts) -> Iterator[tuple[arb, State]]:
        for rate, source, target in self._events(counts, self._level):
            yield rate, _shifted(_shifted(counts, source, -1), target, 1)

    def throughput(self, node: int) -> arb:
        return sum(mass * self._speed(node, counts[node]) for counts, mass in self.stationary.items())

    def tagged(self, path: Sequence[int] = (), start: int = 0) -> Passage:
        """A task that follows the path; with none, from its entry to its exit, or round a cycle from `start`."""
        followed = [upstream(self._routing, path[i + 1 :]) | {node} for i, node in enumerate(path)]

        def seen(stage: int, ahead: int, others: Counts) -> State:
            """Nodes from which no task can reach the rest of the path are forgotten."""
            return stage, ahead, tuple(x * (i in followed[stage]) for i, x in enumerate(others)) if path else others

        def joining(stage: int, node: int, others: Counts) -> State:
            """A task with a server of its own counts as having none ahead."""
            return seen(stage, others[node] if others[node] >= self._servers[node] else 0, others)

        flows: dict[State, arb] = {}
        for counts, mass in self.stationary.items():
            for rate, source, target in self._events(counts, self._level):
                wanted = target == path[0] if path else target == start if self._is_closed else source is None
                if wanted and target is not None:
                    _add(flows, joining(0 if path else target, target, _shifted(counts, source, -1)), mass * rate)

        def moves(state: State) -> Iterator[tuple[arb, State]]:
            stage, ahead, others = state
            node = path[stage] if path else stage
            for rate, source, target in self._events(others, self._level - 1):
                moved = _shifted(_shifted(others, source, -1), target, 1)
                if source != node:
                    yield rate, seen(stage, ahead, moved)
                elif ahead:
                    yield rate, seen(stage, ahead - 1 if ahead > self._servers[node] else 0, moved)
                elif others[node] < self._servers[node]:
                    yield rate, seen(stage, 0, moved)
                else:  # the tagged task holds one of the servers
                    yield rate * (self._servers[node] - 1) / self._servers[node], seen(stage, 0, moved)
            if not ahead and path:
                last = stage + 1 == len(path)
                yield self._rates[node], SERVED if last else joining(stage + 1, path[stage + 1], others)
            for chance, following in () if ahead or path else self._onward[node]:
                if following is None or (self._is_closed and following == start):
                    yield self._rates[node] * chance, SERVED
                else:
                    yield self._rates[node] * chance, joining(following, following, others)

        return _entering(flows, moves)


@dataclass(frozen=True)
class Line:
    """G-queues in a row. A service at the first node has `phases` exponential phases, each of its rate."""

    arrival: sp.Expr
    services: Sequence[sp.Expr]
    negative: Sequence[sp.Expr]
    phases: int = 1

    @classmethod
    def of(cls, parameters: Any) -> Line:
        if "service" in parameters:
            return cls(parameters["arrival"], [parameters["service"]], [parameters["negative"]])
        first, second = parameters["services"]
        rate, phases = (first, 1) if isinstance(first, sp.Expr) else (first.rate, int(first.k))
        return cls(parameters["arrival"], [rate, second], parameters["negative"], phases)


class LineChain:
    """A `Line` that turns arrivals away at `level` tasks. A tagged task's state adds its node and those ahead."""

    def __init__(self, line: Line, level: int, solver: type[Solver] = Refined) -> None:
        self._solver = solver
        self._arrival, self._phases, self._level = real_ball(line.arrival), line.phases, level
        self._services, self._negative = ([real_ball(x) for x in rates] for rates in (line.services, line.negative))
        empty = 0, (0,) * len(self._services)
        self.stationary = Chain(
            [empty], lambda state: ((rate, to) for rate, to, _, _ in self._events(state)), solver
        ).stationary()

    def _events(self, state: State) -> Iterator[tuple[arb, State, str, int]]:
        """(rate, next state, kind, node)."""
        phase, counts = state
        if sum(counts) < self._level:
            yield self._arrival, (phase, _shifted(counts, 0, 1)), "arrival", 0
        for node, tasks in enumerate(counts):
            fewer = _shifted(counts, node, -1)
            if tasks:
                yield self._negative[node], (phase, fewer), "removal", node
                if node == 0 and phase + 1 < self._phases:
                    yield self._services[0], (phase + 1, counts), "phase", 0
                else:
                    moved = _shifted(fewer, node + 1 if node + 1 < len(counts) else None, 1)
                    yield self._services[node], (phase if node else 0, moved), "service", node

    def tagged(self) -> Passage:
        flows = {
            (0, state[1][0], target): mass * rate
            for state, mass in self.stationary.items()
            for rate, target, kind, _ in self._events(state)
            if kind == "arrival"
        }

        def moves(tagged: State) -> Iterator[tuple[arb, State]]:
            place, ahead, state = tagged
            counts = state[1]
            for rate, target, kind, node in self._events(state):
                if node == place and kind == "removal" and counts[node] == ahead + 1:
                    yield rate, LOST
                elif node != place or kind != "service":
                    yield rate, (place, ahead, target)
                elif ahead:
                    yield rate, (place, ahead - 1, target)
                else:
                    yield rate, SERVED if place + 1 == len(counts) else (place + 1, counts[place + 1], target)

        return _entering(flows, moves, self._solver)


def listed_rate(rates: Sequence[sp.Expr], place: int, length: int) -> sp.Expr:
    """The rate of a birth–death queue at a length, which is at `place` in its list, or past the end."""
    return rates[min(place, len(rates) - 1)].xreplace({n: sp.Integer(length)})


def birth_death_lengths(arrivals: Sequence[sp.Expr], services: Sequence[sp.Expr], level: int) -> dict[int, arb]:
    """The stationary law with the length capped at `level`."""

    def moves(length: int) -> Iterator[tuple[arb, int]]:
        yield real_ball(listed_rate(arrivals, length, length)), min(length + 1, level)
        if length:
            yield real_ball(listed_rate(services, length - 1, length)), length - 1

    def rises(length: int) -> bool:
        return bool(real_ball(listed_rate(arrivals, length, length) - listed_rate(services, length, length + 1)) > 0)

    likely = next((length for length in range(level) if not rises(length)), level)
    return Chain([likely], moves).stationary()


class SharingChain:
    """Processor sharing. The state is the number of other tasks, capped at `level`."""

    def __init__(self, arrival: sp.Expr, service: sp.Expr, level: int) -> None:
        self._arrival, self._service, self._level = real_ball(arrival), real_ball(service), level
        self.stationary = birth_death_lengths([arrival], [service], level)

    def _others(self, others: int) -> Iterator[tuple[arb, State]]:
        yield self._arrival, min(others + 1, self._level)
        yield self._service * others / (others + 1), others - 1

    def tagged(self) -> Passage:
        return _entering(
            self.stationary, lambda others: [*self._others(others), (self._service / (others + 1), SERVED)]
        )

    def transform_given(self, work: arb, s: arb) -> arb:
        """Count time by the work that the task receives, and let it be lost at the real rate s."""

        def moves(others: int) -> list[tuple[arb, State]]:
            return [(rate * (others + 1), target) for rate, target in [*self._others(others), (s, LOST)]]

        return sum(Chain(self.stationary, moves).transient(self.stationary, work).values())
