"""Searches in a directed graph. SciPy finds the communicating classes, and is imported on first use."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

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


def _search(graph: Graph, starts: Iterable[int], avoiding: Collection[int] = ()) -> dict[int, int | None]:
    """Breadth first: each vertex that can be reached, and the one before it on a shortest route."""
    before: dict[int, int | None] = dict.fromkeys(starts)
    found = list(before)
    for vertex in found:  # the list grows as vertices are found
        for target in graph[vertex]:
            if target not in before and target not in avoiding:
                before[target] = vertex
                found.append(target)
    return before


def reached(graph: Graph, starts: Iterable[int]) -> set[int]:
    """The vertices that can be reached."""
    return set(_search(graph, starts))


def routes_from(graph: Graph, starts: Iterable[int], avoiding: Collection[int] = ()) -> dict[int, Path]:
    """A shortest route to each vertex that can be reached."""
    routes: dict[int, Path] = {}
    for vertex, before in _search(graph, starts, avoiding).items():
        routes[vertex] = (vertex,) if before is None else (*routes[before], vertex)
    return routes


def closed_classes(graph: Graph) -> list[list[int]]:
    """The communicating classes that no edge leaves, in the order of their first vertices."""
    return closed_classes_of(_sparse(graph))


def closed_classes_of(matrix: Any) -> list[list[int]]:
    """The same, for a graph that is given as a sparse matrix with no repeated entry."""
    from scipy.sparse.csgraph import connected_components

    labels, edges = connected_components(matrix, connection="strong")[1], matrix.tocoo()
    left = labels[edges.row][labels[edges.row] != labels[edges.col]]
    closed = np.flatnonzero(~np.isin(labels, left))
    classes: dict[int, list[int]] = {}
    for vertex, label in zip(closed.tolist(), labels[closed].tolist(), strict=True):
        classes.setdefault(label, []).append(vertex)
    return list(classes.values())


def arrows(route: Iterable[int]) -> str:
    return " → ".join(map(str, route))
