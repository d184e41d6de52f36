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

from symq.algebra.jets import Jet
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
    parts = {}
    for label in progress(dict.fromkeys(nodes.rate_labels[node] for node in path), "partial fractions"):
        rate, group = nodes.rates[label], [node for node in path if nodes.rate_labels[node] == label]
        twins: dict[int, list[int]] = {}
        for node in group:
            twins.setdefault(nodes.visit_labels[node], []).append(node)
        if others:
            shares = [_share(nodes, path, group, same, others) for same in twins.values()]
        else:  # the polynomial is 1, and a lone task may come to a node twice
            shares = [Jet([1, *[0] * (len(group) - 1)])]
        series = sum(shares[1:], start=shares[0]) * rate ** len(group)
        series = series.scaled([((nodes.rates[x], 0), (nodes.rates[x] - rate, 1)) for x in path if x not in group])
        parts[label] = series.terms[::-1]
    return parts


def _share(nodes: Nodes, path: Path, group: list[int], same: list[int], others: int) -> Jet:
    """The part of the divided difference over the εyᵢ that belongs to the nodes `same`, at which εy is their v.

    It is the last Taylor coefficient in δ of (v + δ)^(n+M−1) / ∏(v + δ − εyᵢ), over all other nodes.
    """
    rate, visit = nodes.rates[same[0]], nodes.visits[same[0]]
    power, zeros = others + len(nodes.rates) - 1, [0 * visit] * (others + len(group) - 1)
    in_delta = [Jet([math.comb(power, k) * visit ** (power - k), *zeros]) for k in range(len(same))]
    ratios, on_path = [], set(path)
    for node, (its_rate, its_visit) in enumerate(zip(nodes.rates, nodes.visits, strict=True)):
        if node in same:
            continue
        if node in group:
            top, bottom = (1, 0), (visit - its_visit, 0)
        elif node in on_path:
            top, bottom = (its_rate - rate, 1), (visit * (its_rate - rate), visit - its_visit)
        else:
            top, bottom = (1, 0), (visit, -its_visit / its_rate)
        ratios.append((top, bottom))
    if len(same) == 1:
        return in_delta[0].scaled(ratios)
    for ratio in ratios:
        for k, series in enumerate(in_delta):
            in_delta[k] = (series - in_delta[k - 1] if k else series).scaled([ratio])
    return in_delta[-1]
