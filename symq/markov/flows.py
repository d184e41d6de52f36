"""Linear equations in a chain's rates, solved with no subtraction, or with a proved bound on the error.

The matrix is A = diag(outflow) − moves, where the outflow of a state is its moves and its leak together. Every state
must lead to a leak.
"""

from __future__ import annotations

import contextlib
import heapq
from collections.abc import Callable, Sequence
from typing import Any

from flint import arb, ctx

from symq.errors import PrecisionError
from symq.markov.exact_flows import solve_exactly
from symq.markov.refinement import Arcs, Links, Refinement, between_visits, methods_for, too_stiff
from symq.numeric.balls import power_of_two
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.progress import progress

_FEW_STATES = 100  # up to which elimination is as quick as refinement, whatever the shape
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
        self._arcs = Arcs.of(moves, leaks) if len(moves) > _FEW_STATES and any(moves) else None
        self._untried, self._may_eliminate = ([], True) if self._arcs is None else methods_for(self._arcs)
        self._refinements: dict[bool, Refinement] = {}
        self._elimination: Elimination | None = None

    def solve(self, right: Sequence[arb], *, as_row: bool = False) -> list[arb]:
        """A⁻¹·right, or right·A⁻¹, for a `right` with no negative entry."""
        while self._arcs is not None and self._untried:
            try:
                if as_row not in self._refinements:
                    self._refinements[as_row] = Refinement(self._arcs, as_row, self._untried[0])
                return self._refinements[as_row].solve(right)
            except PrecisionError:  # too stiff for this solver in floats
                self._refinements, self._untried = {}, self._untried[1:]
        if self._arcs is not None and not self._may_eliminate:
            raise too_stiff(self._arcs)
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


def stationary_weights(moves: Links, one: Any) -> list[Any]:
    """The stationary law of an irreducible chain, in proportion. `one` is of the rates' type."""
    if isinstance(one, arb) and len(moves) > _FEW_STATES:
        return weights_of(Arcs.of(moves, []))
    return _eliminated_weights(moves, one)


def weights_of(arcs: Arcs) -> list[arb]:
    """The same for a chain that is held in arrays."""
    methods, may_eliminate = methods_for(arcs) if arcs.size > _FEW_STATES else ([], True)
    for method in methods:
        with contextlib.suppress(PrecisionError):
            return between_visits(arcs, method)
    if not may_eliminate:
        raise too_stiff(arcs)
    return _eliminated_weights(arcs.links(), arb(1))


def _eliminated_weights(moves: Links, one: Any) -> list[Any]:
    """Each weight is the time spent in a state between two visits to the state 0."""
    if len(moves) == 1:
        return [one]
    zero = one * 0
    inner = [{j: x for j, x in row.items() if j != 0} if 0 in row else row for row in moves]
    leaks, entering = [row.get(0, zero) for row in moves], [zero] * len(moves)
    entering[0] = sum(moves[0].values(), zero)
    if isinstance(one, arb):
        return Flows(inner, leaks).solve(entering, as_row=True)
    weights = solve_exactly(inner, leaks, entering, as_row=True)[0]
    return [weights[i] for i in range(len(moves))]
