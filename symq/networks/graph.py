"""Routes in the directed graph of a matrix. An entry is an edge unless it is known to be zero."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from symq.algebra.decide import sign

Graph = Sequence[Sequence[int]]  # the successors of each vertex
Path = tuple[int, ...]


def successors(matrix: sp.ImmutableMatrix) -> Graph:
    return [[j for j, entry in enumerate(row) if entry != 0 and sign(entry) != 0] for row in matrix.tolist()]


def transposed(graph: Graph) -> Graph:
    before: list[list[int]] = [[] for _ in graph]
    for vertex, onward in enumerate(graph):
        for target in onward:
            before[target].append(vertex)
    return before


def routes_from(graph: Graph, starts: Iterable[int], avoiding: Collection[int] = ()) -> dict[int, Path]:
    """A shortest route to each vertex that can be reached."""
    routes: dict[int, Path] = {start: (start,) for start in starts}
    found = list(routes)
    for vertex in found:  # the list grows as vertices are found
        for target in graph[vertex]:
            if target not in routes and target not in avoiding:
                routes[target] = (*routes[vertex], target)
                found.append(target)
    return routes


def recurrent_class(graph: Graph, start: int = 0) -> list[int]:
    """The vertices of one closed communicating class that can be reached from `start`."""
    backwards = transposed(graph)
    while True:
        reached = routes_from(graph, [start]).keys()
        beyond = reached - routes_from(backwards, [start]).keys()
        if not beyond:
            return sorted(reached)
        start = min(beyond)


def arrows(route: Iterable[int]) -> str:
    return " → ".join(map(str, route))
