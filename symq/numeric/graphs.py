"""Searches in a directed graph. SciPy does them, and is imported on first use."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import Any

Graph = Sequence[Sequence[int]]  # the successors of each vertex
Path = tuple[int, ...]


def _sparse(graph: Graph) -> Any:
    from scipy.sparse import csr_matrix

    graph = [list(dict.fromkeys(onward)) for onward in graph]  # a repeated edge can send SciPy into an endless loop
    ends, targets = [0, *itertools.accumulate(map(len, graph))], list(itertools.chain.from_iterable(graph))
    return csr_matrix(([1.0] * len(targets), targets, ends), shape=(len(graph), len(graph)))


def transposed(graph: Graph) -> Graph:
    before: list[list[int]] = [[] for _ in graph]
    for vertex, onward in enumerate(graph):
        for target in onward:
            before[target].append(vertex)
    return before


def routes_from(graph: Graph, starts: Iterable[int], avoiding: Collection[int] = ()) -> dict[int, Path]:
    """A shortest route to each vertex that can be reached."""
    routes: dict[int, Path] = {start: (start,) for start in starts}
    if len(routes) == len(graph):
        return routes
    from scipy.sparse.csgraph import breadth_first_order

    allowed = [[target for target in onward if target not in avoiding] for onward in graph]
    order, before = breadth_first_order(
        _sparse([*allowed, list(routes)]), len(graph)
    )  # from a vertex before all starts
    for vertex in order[len(routes) + 1 :].tolist():
        routes[vertex] = (*routes[before[vertex]], vertex)
    return routes


def closed_classes(graph: Graph) -> list[list[int]]:
    """The communicating classes that no edge leaves, in the order of their first vertices."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(_sparse(graph), connection="strong")[1].tolist()
    left = {labels[i] for i, onward in enumerate(graph) for j in onward if labels[j] != labels[i]}
    classes: dict[int, list[int]] = {}
    for vertex, label in enumerate(labels):
        if label not in left:
            classes.setdefault(label, []).append(vertex)
    return list(classes.values())


def arrows(route: Iterable[int]) -> str:
    return " → ".join(map(str, route))
