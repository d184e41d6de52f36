"""The partial fractions of a path's transform in a closed network, without a sum over its states.

With n tasks besides the tagged one, Proposition 3.2 is ∏ μⱼ/(s + μⱼ) times the complete symmetric polynomial of
degree n in the loads yⱼ = vⱼ/(s + μⱼ) on the path and vᵢ/μᵢ off it. That polynomial is the divided difference of
y^(n+M−1) over the M loads. Near s = −μ only the loads with that rate are large, so their terms alone make the pole.
The arithmetic is plain, and runs on balls and on rational functions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from symq.algebra.jets import Jet, Linear
from symq.numeric.graphs import Path
from symq.numeric.progress import progress

Series = list[Any]  # in ε = s + μ


@dataclass(frozen=True)
class Nodes:
    """Rates and visit ratios. The labels name the first node with exactly the same rate, and the same ratio."""

    rates: Sequence[Any]
    visits: Sequence[Any]
    rate_labels: Sequence[int]
    visit_labels: Sequence[int]


def path_residues(nodes: Nodes, path: Path, others: int) -> dict[int, Series]:
    """For each rate on the path, by its label, the coefficients of 1/(s + μ), 1/(s + μ)², … in G(n)·T*(s)."""
    parts, speeds = {}, math.prod(nodes.rates[node] for node in path)
    for label in progress(dict.fromkeys(nodes.rate_labels[node] for node in path), "partial fractions"):
        rate, group = nodes.rates[label], [node for node in path if nodes.rate_labels[node] == label]
        twins: dict[int, list[int]] = {}
        for node in group:
            twins.setdefault(nodes.visit_labels[node], []).append(node)
        if others:
            shares = [_share(nodes, path, group, same, others) for same in twins.values()]
            series = sum(shares[1:], start=shares[0])
        else:  # the polynomial is 1, and a lone task may come to a node twice
            elsewhere = [((1, 0), (nodes.rates[x] - rate, 1)) for x in path if x not in group]
            series = Jet([rate**0, *[0 * rate] * (len(group) - 1)]).scaled(elsewhere)
        series *= speeds
        parts[label] = series.terms[::-1]
    return parts


def _share(nodes: Nodes, path: Path, group: list[int], same: list[int], others: int) -> Jet:
    """The part of the divided difference over the εyᵢ that belongs to the nodes `same`, at which εy is their v.

    It is the last Taylor coefficient in δ of (v + δ)^(n+M−1) / ∏(v + δ − εyᵢ), over all other nodes, divided by
    s + μᵢ for those on the path. That cancels the denominator of yᵢ, and so a node on the path with the same v
    gives a mere constant. In a ring every node does.
    """
    rate, visit, label = nodes.rates[same[0]], nodes.visits[same[0]], nodes.visit_labels[same[0]]
    power, zeros = others + len(nodes.rates) - 1, [0 * visit] * (others + len(group) - 1)
    on_path, in_group = set(path), set(group)
    factors: list[tuple[Linear, Linear]] = []  # each is a + δ·b, for a pair (a, b) of lines in ε; None is no slope
    for node, (its_rate, its_visit) in enumerate(zip(nodes.rates, nodes.visits, strict=True)):
        gap = None if nodes.visit_labels[node] == label else visit - its_visit
        if node not in on_path:
            factors.append(((visit, -its_visit / its_rate), (1, 0)))
        elif node not in in_group:
            slower = its_rate - rate
            factors.append(((visit * slower, gap), (slower, 1)))
        elif gap is not None:
            factors.append(((gap, None), (1, 0)))
    in_delta = [Jet([math.comb(power, k) * visit ** (power - k), *zeros]) for k in range(len(same))]
    if len(same) == 1:
        constant = math.prod((value for (value, slope), _ in factors if slope is None), start=visit**0)
        first = Jet([in_delta[0][0] / constant, *zeros])
        return first.scaled([((1, 0), line) for line, _ in factors if line[1] is not None])
    for (value, slope), step in factors:
        for k, series in enumerate(in_delta):
            rest = series - in_delta[k - 1] * Jet([*step, *[0] * len(zeros)]) if k else series
            in_delta[k] = rest / value if slope is None else rest.scaled([((1, 0), (value, slope))])
    return in_delta[-1]
