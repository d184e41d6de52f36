"""The equations of `flows` in rational functions, eliminated on polynomials.

Lowest terms would cost two common divisors for each entry at each step. Clearing a row's denominators costs one a row.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from flint import fmpq_mpoly

from symq.algebra.field import RationalFunction
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress

Row = dict[int, fmpq_mpoly]  # with the right side in the column −1


def _primitive(row: Row) -> Row:
    """Without the factor that all its entries share."""
    common, *others = sorted(row.values(), key=len)
    for entry in others:
        if not common.is_constant() and not (entry % common).is_zero():
            common = common.gcd(entry)
    size = max(map(len, row.values()))
    check_limit("formula_terms", size, f"a formula with {size} terms")
    return {j: entry / common for j, entry in row.items()}


def _cleared(row: Mapping[int, RationalFunction]) -> Row:
    bottom, *others = (x.bottom for x in row.values())
    for other in others:
        bottom = bottom * (other / bottom.gcd(other))
    return _primitive({j: x.top * (bottom / x.bottom) for j, x in row.items() if x})


def solve_exactly(
    moves: Sequence[Mapping[int, Any]],
    leaks: Sequence[RationalFunction],
    right: Sequence[RationalFunction],
    *,
    as_row: bool = False,
    wanted: Iterable[int] | None = None,
) -> tuple[dict[int, RationalFunction], RationalFunction]:
    """The `wanted` entries of A⁻¹·right, or of right·A⁻¹, as numerators and their one denominator."""
    field, last = leaks[0].field, set(range(len(moves)) if wanted is None else wanted)
    given = [{i: sum(row.values(), leaks[i]), -1: right[i]} for i, row in enumerate(moves)]
    for i, row in enumerate(moves):
        for j, rate in row.items():
            given[j if as_row else i][i if as_row else j] = -rate
    rows, pivots = dict(enumerate(map(_cleared, given))), []
    users: dict[int, set[int]] = {j: set() for j in range(-1, len(moves))}
    for i, entries in rows.items():
        for j in entries:
            users[j].add(i)
    for _ in progress(range(len(moves)), "eliminating states"):
        k = min(rows, key=lambda k: (k in last, len(users[k]) * len(rows[k]) * len(rows[k][k])))
        pivot = rows.pop(k)
        diagonal = pivot.pop(k)
        pivots.append((k, diagonal, pivot))
        for j in (k, *pivot):
            users[j].discard(k)
        for i in users[k]:
            entry = rows[i].pop(k)
            common = entry.gcd(diagonal)
            own, other = diagonal / common, entry / common
            changed = {j: x * own for j, x in rows[i].items()}
            for j, x in pivot.items():
                changed[j] = changed.get(j, 0) - x * other
                users[j].add(i)
            rows[i] = _primitive(changed)
    tops: Row = {}
    bottom = field.context.constant(1)
    for k, diagonal, pivot in reversed(pivots):
        if k in last:
            top = sum((x * bottom if j < 0 else -x * tops[j] for j, x in pivot.items()), 0 * bottom)
            quotient, remainder = divmod(top, diagonal)
            if not remainder.is_zero():
                common = top.gcd(diagonal)
                extra, quotient = diagonal / common, top / common
                tops, bottom = {j: x * extra for j, x in tops.items()}, bottom * extra
            tops[k] = quotient
    return {k: RationalFunction(field, top) for k, top in tops.items()}, RationalFunction(field, bottom)
