"""Principal parts at known poles, and the tails and moments of their inverses, on balls and on formulas alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from flint import acb

from symq.algebra.jets import Function, Jet
from symq.numeric.roots import merge_clusters

Poles = Sequence[tuple[Any, int]]  # (place, order)
Parts = list[tuple[Any, list[Any]]]  # Σ residues[k] / (w − pole)^(k+1), as (pole, residues)


def product_over(poles: Poles, point: Any, terms: int, sign: int = 1) -> Jet:
    """∏(w − pole)^(sign·order)."""
    if terms == 1:
        product = math.prod(((point - pole) ** order for pole, order in poles), start=point**0)
        return Jet([product if sign > 0 else 1 / product])
    total = Jet.line(point**0, terms, 0)
    for pole, order in poles:
        gap, power = point - pole, sign * order
        if sign > 0:
            zero = 0 * gap**0
            factor = [math.comb(power, k) * gap ** (power - k) if k <= power else zero for k in range(terms)]
        else:
            factor = [1 / gap**order]
            for k in range(1, terms):
                factor.append(factor[-1] * (power - k + 1) / (k * gap))
        total *= Jet(factor)
    return total


def coincide(first: Any, second: Any) -> bool:
    return bool(first.overlaps(second) if isinstance(first, acb) else first == second)


def merged(poles: Poles) -> list[tuple[Any, int]]:
    """Poles that coincide become one of a higher order."""
    poles = [(pole, order) for pole, order in poles if order]
    if poles and isinstance(poles[0][0], acb):
        return merge_clusters(poles)
    return [(place, sum(k for x, k in poles if x == place)) for place in dict.fromkeys(x for x, _ in poles)]


def laurent(numerator: Function, poles: Poles, point: Any, terms: int) -> tuple[int, Jet]:
    """numerator / ∏(w − pole)^order at a point: the order of its pole there, and the series without that factor."""
    others = [(pole, order) for pole, order in poles if not coincide(pole, point)]
    order = sum(k for _, k in poles) - sum(k for _, k in others)
    return order, numerator(point, terms) * product_over(others, point, terms, -1)


def principal_parts(numerator: Function, poles: Poles) -> Parts:
    """Those of numerator / ∏(w − pole)^order."""
    poles = merged(poles)
    others = ([*poles[:i], *poles[i + 1 :]] for i in range(len(poles)))
    return [
        (pole, (numerator(pole, order) * product_over(rest, pole, order, -1)).terms[::-1])
        for (pole, order), rest in zip(poles, others, strict=True)
    ]


def residue_sum(numerator: Function, poles: Poles) -> Any:
    return sum(residues[0] for _, residues in principal_parts(numerator, poles))


def expanded(parts: Parts, point: Any, terms: int) -> Jet:
    """The sum of principal parts, at a point that is none of their poles."""
    total = [0 * point**0] * terms
    for pole, residues in parts:
        inverse = 1 / (point - pole)
        power = inverse**0
        for order, residue in enumerate(residues, 1):
            power *= inverse
            term = residue * power
            for k in range(terms):
                total[k] += term
                term = term * inverse * -(order + k) / (k + 1)
    return Jet(total)


def tail_residues(pole: Any, residues: Sequence[Any]) -> list[Any]:
    """The residues of the integral from t to ∞ of a principal part's inverse."""
    integrated = [0]
    for residue in reversed(residues):
        integrated.append((residue + integrated[-1]) / -pole)
    return integrated[:0:-1]


def moment_terms(pole: Any, residues: Sequence[Any], order: int) -> list[Any]:
    """The terms of ∫ t^order times a principal part's inverse."""
    return [math.perm(k + order, order) * x / (-pole) ** (k + order + 1) for k, x in enumerate(residues)]
