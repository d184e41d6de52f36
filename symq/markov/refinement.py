"""The equations of `flows` for a chain that is too wide for elimination, held in arrays.

A solver in floats gives corrections, and residuals in balls refine them and prove the error. A flat chain is factored.
In three dimensions or more the factors would not fit in memory, so an iteration takes their place.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from symq.errors import PrecisionError
from symq.numeric.balls import magnitude, power_of_two
from symq.numeric.progress import progress

Links = Sequence[dict[int, Any]]  # for each state, the rate to each other state
Floats = NDArray[np.float64]
Balls = NDArray[np.object_]
Rough = Callable[[Floats], Floats]

_WIDEST_FACTORED = 1500  # states in a cross-section of the chain
_GROUPS = 3000  # of states, in the coarse copy of a chain that speeds up the iteration
_AT_ONCE = 200_000  # moves whose flows are held in balls together


class Arcs(NamedTuple):
    """Move k leads from sources[k] to targets[k] at the rate rates[kinds[k]]. The target `size` is a leak."""

    size: int
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    kinds: NDArray[np.int32]
    rates: Sequence[Any]

    @classmethod
    def of(cls, moves: Links, leaks: Sequence[arb]) -> Arcs:
        found = [(i, j, rate) for i, row in enumerate(moves) for j, rate in row.items()]
        found += [(i, len(moves), leak) for i, leak in enumerate(leaks) if not leak.is_zero()]
        sources, targets = (np.array([arc[k] for arc in found], dtype=np.int32) for k in (0, 1))
        return cls(len(moves), sources, targets, np.arange(len(found), dtype=np.int32), [arc[2] for arc in found])

    def matrix(self, entries: Floats | None = None) -> Any:
        """The moves between states, as a sparse matrix."""
        from scipy.sparse import csr_array

        inner, entries = self.targets < self.size, np.ones(len(self.kinds)) if entries is None else entries
        return csr_array((entries[inner], (self.sources[inner], self.targets[inner])), shape=(self.size, self.size))

    def among(self, members: Sequence[int]) -> Arcs:
        """The moves out of a closed class, whose states are numbered anew."""
        place = np.full(self.size, -1, dtype=np.int32)
        place[members] = np.arange(len(members))
        kept = place[self.sources] >= 0
        return Arcs(len(members), place[self.sources[kept]], place[self.targets[kept]], self.kinds[kept], self.rates)

    def links(self) -> list[dict[int, Any]]:
        rows: list[dict[int, Any]] = [{} for _ in range(self.size)]
        for i, j, kind in zip(self.sources.tolist(), self.targets.tolist(), self.kinds.tolist(), strict=True):
            rows[i][j] = rows[i][j] + self.rates[kind] if j in rows[i] else self.rates[kind]
        return rows

    def width(self) -> int:
        """The longest move, when the states are put in a row that keeps the moves short."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        moves = self.matrix().tocoo()
        place = np.argsort(reverse_cuthill_mckee(moves.tocsr()))
        return int(abs(place[moves.row] - place[moves.col]).max(initial=0))

    def chances(self) -> Floats:
        """Of each move, among those out of its state."""
        unit = max(x.upper() for x in self.rates)
        rates = np.array([float(x / unit) for x in self.rates])[self.kinds]
        with np.errstate(all="ignore"):
            return rates / np.bincount(self.sources, rates, self.size)[self.sources]


def _factored(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Rough:
    """A chain's matrix needs no pivoting, which would spoil the order that keeps the factors sparse."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), permc_spec=order, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    except RuntimeError as failure:
        raise PrecisionError("the chain is too stiff for double precision") from failure


def _iterated(matrix: Any) -> Rough:
    """BiCGSTAB. Gauss–Seidel sweeps remove the local errors, and a chain of groups of neighbours the broad ones."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    size, lengths = matrix.shape[0], (abs(matrix) + abs(matrix.T)).tocsr()
    lengths.data = 1 / np.maximum(lengths.data, 1e-30)
    centres = np.random.default_rng(0).choice(size, min(_GROUPS, size // 20), replace=False)
    nearest = dijkstra(lengths, indices=centres, min_only=True, return_predecessors=True)[2]
    group = np.unique(nearest, return_inverse=True)[1]
    gather = sparse.csr_array((np.ones(size), (group, np.arange(size))))
    gathered = gather @ matrix
    coarse = _factored(gathered @ gather.T)
    forward, backward = (_factored(half(matrix), "NATURAL") for half in (sparse.tril, sparse.triu))

    def guess(right: Floats) -> Floats:
        x = forward(right)
        x += coarse(gather @ right - gathered @ x)[group]
        return x + backward(right - matrix @ x)

    guessing = LinearOperator(matrix.shape, guess, dtype=float)

    has_stalled = False

    def solve(right: Floats) -> Floats:
        nonlocal has_stalled
        best: list[Any] = [math.inf, right]

        def watch(x: Floats) -> None:
            """Rounding keeps the residual above some 10⁻¹⁶ of the solution. An iteration that goes on goes astray."""
            if (miss := np.linalg.norm(matrix @ x - right)) < best[0]:
                best[:] = miss, x.copy()
            if miss < 4e-16 * np.linalg.norm(x):
                raise StopIteration

        with contextlib.suppress(StopIteration):
            if not has_stalled:
                watch(bicgstab(matrix, right, M=guessing, rtol=1e-9, maxiter=200, callback=watch)[0])
                has_stalled = not best[0] < 1e-4 * np.linalg.norm(right)
            if has_stalled:  # this is dearer, but its residual never rises
                watch(gcrotmk(matrix, right, M=guessing, rtol=1e-9, m=60, k=20, maxiter=8, callback=watch)[0])
        return best[1]

    return solve


class Refinement:
    """Solves A·x = right, or x·A = right. As A⁻¹ has no negative entry, any v with Av ≥ |residual| bounds the error."""

    def __init__(self, arcs: Arcs, as_row: bool, method: Callable[[Any], Rough]) -> None:
        from scipy.sparse import eye_array

        self._arcs, self._as_row, self._rates = arcs, as_row, np.array(arcs.rates, dtype=object)
        self._outflows = np.full(arcs.size + 1, arb(0))
        np.add.at(self._outflows, arcs.sources, self._rates[arcs.kinds])
        self._outflows = self._outflows[:-1]
        # The floats see the chain of jumps, in which the scale of a state's rates plays no part.
        jumps = eye_array(arcs.size) - arcs.matrix(arcs.chances())
        self._roughly = method((jumps.T if as_row else jumps).tocsr())
        self._bound: Balls | None = None

    def _rough(self, right: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = self._roughly(right)
        if not np.isfinite(found).all():
            raise PrecisionError("the chain is too stiff for double precision")
        return found

    def _correction(self, right: Floats, scale: arb) -> Balls:
        step = self._rough(right).astype(object) * scale
        return _each(arb.mid, step / self._outflows) if self._as_row else step

    def _residual(self, right: Balls, x: Balls) -> Balls:
        """In the units of the chain of jumps."""
        arcs, padded, found = self._arcs, np.append(x, arb(0)), np.append(right - x * self._outflows, arb(0))
        here, there = (arcs.targets, arcs.sources) if self._as_row else (arcs.sources, arcs.targets)
        for first in range(0, len(here), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            np.add.at(found, here[some], padded[there[some]] * self._rates[arcs.kinds[some]])
        return found[:-1] if self._as_row else found[:-1] / self._outflows

    def _error_per_unit(self) -> Balls:
        """A bound on the solution whose residual is 1 in every state."""
        if self._bound is None:
            bound = self._correction(np.ones(self._arcs.size), arb(2))
            if not all(x < -1 for x in self._residual(np.full(len(bound), arb(0)), bound)):
                raise PrecisionError("the chain is too stiff for double precision")
            self._bound = bound
        return self._bound

    def solve(self, right: Sequence[arb]) -> list[arb]:
        bound, given = self._error_per_unit(), np.array(right, dtype=object)
        solution, residual = np.full(len(given), arb(0)), given if self._as_row else given / self._outflows
        # Each digit costs as much as the one before, so this stops at those that the caller is likely to need.
        enough, before = -math.inf, math.inf
        for _ in progress(range(ctx.prec), "refining"):
            worst = max(_each(arb.abs_upper, residual))
            if (size := magnitude(worst)) <= enough or size < magnitude(max(_each(arb.rad, residual))) + 4:
                break
            if not size < before - 2:
                raise PrecisionError("the chain is too stiff for double precision")
            scale = power_of_two(int(size))
            solution = _each(arb.mid, solution + self._correction((residual / scale).astype(float), scale))
            if before == math.inf:
                enough = magnitude(sum(solution)) - magnitude(sum(bound)) + 40 - ctx.prec
            residual, before = self._residual(given, solution), size
        return list(solution + bound * arb(0, worst))


def _each(function: Callable[[arb], arb], values: Balls) -> Balls:
    return np.frompyfunc(function, 1, 1)(values)


def methods_for(arcs: Arcs) -> tuple[list[Callable[[Any], Rough]], bool]:
    """The solvers in floats to try in turn, and whether an elimination may follow them."""
    if (width := arcs.width()) <= 6 or arcs.size * width**2 <= 10**6:
        return [], True
    if width**2 <= max(3 * arcs.size, 200**2):
        return [_factored], True
    return ([_iterated, _factored], True) if width <= _WIDEST_FACTORED else ([_iterated], False)


def too_stiff(arcs: Arcs) -> PrecisionError:
    return PrecisionError(
        f"the chain's {arcs.size} states are too many for an elimination, and its time scales lie too far apart for an "
        "iteration; try narrower ranges"
    )


def between_visits(arcs: Arcs, method: Callable[[Any], Rough]) -> list[arb]:
    """The time in each state between two visits to an anchor. An unlikely one would make the system nearly singular."""
    from scipy.sparse import eye_array

    jumps, visits = arcs.matrix(arcs.chances()).T.tocsr(), np.ones(arcs.size)
    for _ in range(min(1000, 3 * math.isqrt(arcs.size))):
        visits = 0.2 * visits + 0.8 * (jumps @ visits)
    with contextlib.suppress(PrecisionError):
        return _from_anchor(arcs, int(visits.argmax()), method)
    # Those steps cannot see a slow variable. Where the chain spends a very long, random time can.
    with np.errstate(all="ignore"):
        visits = method((eye_array(arcs.size) - (1 - 1e-11) * jumps).tocsr())(np.ones(arcs.size))
    return _from_anchor(arcs, int(abs(visits).argmax()), method)


def _from_anchor(arcs: Arcs, anchor: int, method: Callable[[Any], Rough]) -> list[arb]:
    ending = arcs._replace(targets=np.where(arcs.targets == anchor, arcs.size, arcs.targets).astype(np.int32))
    entering = [arb(0)] * arcs.size
    entering[anchor] = arb(1)
    return Refinement(ending, True, method).solve(entering)
