"""What open and closed networks share: their nodes, their routing, and the paths that no task can overtake on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.field import tidy
from symq.algebra.generators import successors
from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.model import Model
from symq.numeric.exact import entries, matrix_rows, whole
from symq.numeric.graphs import Graph, Path, arrows, routes_from
from symq.numeric.limits import check_limit
from symq.numeric.rounding import probability_row


class OvertakingError(ModelError):
    """A path on which the sojourn times are not given by the product."""


def read_routing(routing: Any, size: int) -> sp.ImmutableMatrix:
    rows = matrix_rows(routing, "routing", (size, size))
    return sp.ImmutableMatrix(
        [probability_row(row, f"node {i}: routing[{i}]", deficient=True) for i, row in enumerate(rows)]
    )


def per_node(values: Any, name: str, size: int | None = None) -> list[Any]:
    """A user's list with one entry a node."""
    given = entries(values, name)
    if not given:
        raise ModelError(f"{name} must not be empty")
    if size not in (None, len(given)):
        raise ModelError(f"{name} must have {size} entries, one a node, but has {len(given)}")
    return given


class Network(Model):
    """FCFS nodes, with the chance routing[i, j] that a task goes from node i to node j."""

    routing: sp.ImmutableMatrix

    @property
    def size(self) -> int:
        """The number of nodes.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).size
        2
        """
        return int(self.routing.rows)

    @derived
    def _graph(self) -> Graph:
        return successors(self.routing)

    def _flows(self) -> list[sp.Expr]:
        """The solution of the traffic equations."""
        raise NotImplementedError

    @derived
    def _leaving(self, node: int) -> sp.Expr:
        return tidy(1 - sp.Add(*(self.routing[node, j] for j in self._graph()[node])))

    def _routing_conditions(self) -> Iterator[Condition]:
        for i, onward in enumerate(self._graph()):
            for j in onward:
                yield Condition(self.routing[i, j], f"node {i}: routing[{i}][{j}] must not be negative", or_zero=True)
            yield Condition(self._leaving(i), f"node {i}: routing[{i}] must sum to at most 1", or_zero=True)

    def _reversed_routing(self) -> list[list[sp.Expr]]:
        """p′ⱼᵢ = λᵢ·pᵢⱼ/λⱼ. A node that no task visits keeps its row."""
        flows, rows = self._flows(), self.routing.tolist()
        return [
            [tidy(flows[i] * rows[i][j] / flows[j]) for i in range(self.size)] if flows[j] != 0 else rows[j]
            for j in range(self.size)
        ]

    def _node(self, node: Any, name: str = "node") -> int:
        which = whole(node, name)
        if which >= self.size:
            raise ModelError(f"{name}: there is no node {which}; the nodes are 0 to {self.size - 1}")
        return which

    def _visited(self, node: Any, name: str) -> int:
        which = self._node(node, name)
        if self._flows()[which] == 0:
            raise ModelError(f"{name}: no task visits node {which} in equilibrium")
        return which

    def _allowed(self, path: Any) -> Path:
        """A user's path, if the routing allows it."""
        nodes = tuple(self._visited(node, f"path[{i}]") for i, node in enumerate(per_node(path, "path")))
        for here, there in pairwise(nodes):
            if there not in self._graph()[here]:
                raise ModelError(f"path: the routing sends no task from node {here} to node {there}")
        return nodes

    def _chance(self, path: Path) -> sp.Expr:
        """The chance that a task at the path's first node follows it."""
        return sp.Mul(*(self.routing[here, there] for here, there in pairwise(path)))

    def is_overtake_free(self, path: Sequence[int]) -> bool:
        """Whether no task, nor its effect on others, can pass a task that follows the path.

        The nodes must differ, and every route from one of them to a later one must pass through all those between.

        >>> sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).is_overtake_free([0, 1])
        True
        """
        return self._overtaking(self._allowed(path)) is None

    def _overtaking(self, path: Path) -> str | None:
        """How a task on this path can be passed, if it can."""
        if repeated := [node for i, node in enumerate(path) if node in path[:i]]:
            return f"it returns to node {repeated[0]}, where it meets the tasks that were behind it"
        for i, (here, following) in enumerate(pairwise(path[:-1])):
            routes = self._detours(here, following)
            if bypasses := [routes[later] for later in path[i + 2 :] if later in routes]:
                shortest = min(bypasses, key=len)
                return f"a task can overtake by the route {arrows(shortest)}, which avoids node {following}"
        return None

    @derived
    def _detours(self, start: int, avoided: int) -> dict[int, Path]:
        return routes_from(self._graph(), [start], avoiding=[avoided])

    def _overtake_free(self, path: Path, opening: str = "path: ") -> Path:
        if how := self._overtaking(path):
            raise OvertakingError(f"{opening}{arrows(path)} is not overtake-free: {how}")
        return path

    def _ending(self, node: int, start: int) -> sp.Expr:
        """The chance that a journey from `start` ends after this node."""
        raise NotImplementedError

    def _continues(self, node: int, start: int) -> bool:
        """Whether a move to this node is part of a journey from `start`."""
        return True

    @derived
    def _journeys(self, start: int) -> dict[Path, sp.Expr]:
        """The paths of a journey from `start`, with their chances. All must be overtake-free."""
        journeys: dict[Path, sp.Expr] = {}
        paths: list[Path] = [(start,)]
        for path in paths:  # the list grows as paths are found
            self._overtake_free(path, "path must be given, since the network is not tree-like: ")
            if path[-1] in path[:-1]:
                raise OvertakingError(f"path must be given, since a task can go round and round: {arrows(path)}")
            check_limit("terms", len(paths), f"a mixture of over {len(paths)} paths")
            if (ending := self._ending(path[-1], start)) != 0:
                journeys[path] = self._chance(path) * ending
            paths += [(*path, node) for node in self._graph()[path[-1]] if self._continues(node, start)]
        return journeys

    @derived
    def _kept(self, law: Any) -> Any:
        """The first law that was equal to this one, which has kept what it derived."""
        return law

    def _counts(self, counts: Any) -> list[sp.Expr]:
        """A user's state, by default the symbols n0, n1, …."""
        if counts is None:
            return [sp.Symbol(f"n{i}", integer=True, nonnegative=True) for i in range(self.size)]
        return [sp.Integer(whole(x, f"counts[{i}]")) for i, x in enumerate(per_node(counts, "counts", self.size))]
