"""Linear equations in a chain's rates, solved with no subtraction, or with a proved bound on the error.

The matrix is A = diag(outflow) − moves, where the outflow of a state is its moves and its leak together. Every state
must lead to a leak.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb, ctx

from symq.errors import PrecisionError
from symq.markov.exact_flows import solve_exactly
from symq.markov.solvers import Refined, Rows, Solver
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.progress import progress

Links = Sequence[dict[int, Any]]  # for each state, the rate to each other state

_CHEAP = 1_000_000  # products, up to which elimination is as quick as refinement
_PRODUCTS_A_TERM = 25  # how an elimination counts against the limit on terms


class Elimination:
    """Takes out one state at a time and reroutes its flow (Grassmann, Taksar and Heyman, 1985). For any scalars."""

    def __init__(self, moves: Links, leaks: Sequence[Any], rounded: Callable[[Any], Any] = lambda x: x) -> None:
        onward, leaks = [dict(row) for row in moves], list(leaks)
        before: list[set[int]] = [set() for _ in moves]
        for i, row in enumerate(moves):
            for j in row:
                before[j].add(i)

        def cost(k: int) -> int:
            return len(before[k]) * len(onward[k])

        self._pivots: dict[int, tuple[Any, dict[int, Any], dict[int, Any]]] = {}
        heap, work = sorted((cost(k), k) for k in range(len(moves))), 0
        for _ in progress(range(len(moves)), "eliminating states"):
            known, k = heapq.heappop(heap)
            while k in self._pivots or known != cost(k):
                known, k = heapq.heappop(heap)
            work += known
            check_limit("terms", work // _PRODUCTS_A_TERM, f"an elimination of {len(moves)} states")
            out, into = onward[k], {i: onward[i].pop(k) for i in before[k]}
            total = rounded(sum(out.values(), leaks[k]))
            for i, rate in into.items():
                share, row = rounded(rate / total), onward[i]
                leaks[i] = leaks[i] + share * leaks[k]
                for j, other in out.items():
                    if j in row:
                        row[j] = row[j] + share * other
                    elif j != i:
                        row[j] = share * other
                        before[j].add(i)
            self._pivots[k] = total, out, into
            for j in out:
                before[j].remove(k)
            for j in {*out, *into}:
                heapq.heappush(heap, (cost(j), j))

    def solve(self, right: Sequence[Any], *, as_row: bool = False) -> list[Any]:
        """A⁻¹·right, or right·A⁻¹."""
        values = list(right)
        for k, (total, out, into) in self._pivots.items():
            share = values[k] / total
            for i, rate in (out if as_row else into).items():
                values[i] = values[i] + rate * share
        for k, (total, out, into) in reversed(self._pivots.items()):
            values[k] = sum((rate * values[j] for j, rate in (into if as_row else out).items()), values[k]) / total
        return values


class Flows:
    """The equations in balls that are not negative. Every result is proved, however stiff the rates."""

    def __init__(self, moves: Links, leaks: Sequence[arb]) -> None:
        self._moves, self._leaks, self._bits = moves, leaks, ctx.prec
        self._refines = not _is_narrow(moves)
        self._certified: dict[bool, _Certified] = {}
        self._elimination: Elimination | None = None

    def solve(self, right: Sequence[arb], *, as_row: bool = False) -> list[arb]:
        """A⁻¹·right, or right·A⁻¹, for a `right` with no negative entry."""
        if self._refines:
            try:
                if as_row not in self._certified:
                    self._certified[as_row] = _Certified(_rows(self._moves, self._leaks, as_row))
                return self._certified[as_row].solve(right)
            except PrecisionError:  # too stiff for double precision
                self._refines = False
        return self._by_elimination(right, as_row)

    def _by_elimination(self, right: Sequence[arb], as_row: bool) -> list[arb]:
        # Radii would grow exponentially along the chain, so this runs on midpoints. By the matrix-tree theorem each
        # entry of a solution is a ratio of polynomials of degree n with no negative coefficient. So a relative change
        # of ε in all the rates changes it by about 2nε at most, and each of the n steps makes one of (n + 4) roundings.
        size = len(right) + 4
        given = (*(x for row in self._moves for x in row.values()), *self._leaks, *right)
        bits = min([self._bits, *(x.rel_accuracy_bits() for x in given)])
        if bits < size.bit_length() + 8:
            raise Unresolved("a rate has too few digits")
        with working_precision(self._bits + 2 * size.bit_length() + 8):
            self._elimination = self._elimination or Elimination(self._moves, self._leaks, arb.mid)
            values = self._elimination.solve(right, as_row=as_row)
        spread = arb(1, 16 * size * power_of_two(-bits))
        return [value.mid() * spread for value in values]


class _Certified:
    """Refines a solution in floats. As A⁻¹ has no negative entry, any v with Av ≥ |residual| bounds the error."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._roughly = rows, Refined(rows).roughly
        self._diagonal = [row[0][1] for row in rows]
        self._bound = list(map(arb, (2 * self._roughly(list(map(float, self._diagonal)))).tolist()))
        if not all(x > least for x, least in zip(self._times(self._bound), self._diagonal, strict=True)):
            raise PrecisionError("the chain is too stiff for double precision")

    def _times(self, vector: Sequence[arb]) -> list[arb]:
        return [sum([entry * vector[j] for j, entry in row]) for row in self._rows]

    def solve(self, right: Sequence[arb]) -> list[arb]:
        solution, residual, before = [arb(0)] * len(right), list(right), math.inf
        while True:
            size = magnitude(max(abs(x.mid()) for x in residual))
            if not -math.inf < size < before - 2 or size < magnitude(max(x.rad() for x in residual)) + 4:
                break
            scale, before = power_of_two(int(size)), size
            steps = self._roughly([float(x / scale) for x in residual]).tolist()
            solution = [(x + scale * step).mid() for x, step in zip(solution, steps, strict=True)]
            residual = [b - x for b, x in zip(right, self._times(solution), strict=True)]
        if not size <= magnitude(max(x.rad() for x in residual)) + 16:
            raise PrecisionError("the refinement has stalled")
        worst = max((x / least).abs_upper() for x, least in zip(residual, self._diagonal, strict=True))
        return [widened(x, worst * bound) for x, bound in zip(solution, self._bound, strict=True)]


def _rows(moves: Links, leaks: Sequence[arb], transposed: bool) -> Rows:
    rows = [[(i, sum(row.values(), leak))] for i, (row, leak) in enumerate(zip(moves, leaks, strict=True))]
    for i, row in enumerate(moves):
        for j, rate in row.items():
            rows[j if transposed else i].append((i if transposed else j, -rate))
    return rows


def _is_narrow(moves: Links) -> bool:
    """Whether the states can be put in a row in which every move is short, so that elimination is cheap."""
    if len(moves) ** 3 <= _CHEAP or not any(moves):
        return True
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    sources, targets = [i for i, row in enumerate(moves) for _ in row], [j for row in moves for j in row]
    graph = csr_matrix((np.ones(len(sources)), (sources, targets)), shape=(len(moves), len(moves)))
    place = np.argsort(reverse_cuthill_mckee(graph))
    width = int(abs(place[sources] - place[targets]).max())
    return width <= 6 or len(moves) * width**2 <= _CHEAP


def stationary_weights(moves: Links, one: Any) -> list[Any]:
    """The stationary law of an irreducible chain, in proportion. `one` is of the rates' type."""
    if len(moves) == 1:
        return [one]
    zero, on_balls, anchor = one * 0, isinstance(one, arb), 0
    if on_balls and not _is_narrow(moves):
        try:
            anchor = Solver.anchor(_rows(moves, [zero] * len(moves), True), range(len(moves)))
        except PrecisionError:  # rates beyond the range of floats, which elimination takes from any anchor
            anchor = 0
    # Each weight is the time spent in a state between two visits to the anchor.
    inner = [{j: x for j, x in row.items() if j != anchor} if anchor in row else row for row in moves]
    leaks, entering = [row.get(anchor, zero) for row in moves], [zero] * len(moves)
    entering[anchor] = sum(moves[anchor].values(), zero)
    if on_balls:
        return Flows(inner, leaks).solve(entering, as_row=True)
    weights = solve_exactly(inner, leaks, entering, as_row=True)[0]
    return [weights[i] for i in range(len(moves))]
