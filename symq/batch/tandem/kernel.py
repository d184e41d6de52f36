"""The second node's length while the task is still at the first: solving (y − Q₂)V = X by Rouché roots.

Q₂ moves that length by the outside and special arrivals and the departures. For generating functions over it,

    K(z)·V(z) = X(z) + Σₗ vₗ·Bₗ(z),    K(z) = y + A₂(1) + D₂(1) − A₂(1/z) − D₂(z),

where v₀, v₁, … are V's first coefficients. The right side must vanish at K's na₂ small roots. A function is carried as
its jets at a few points, since each division by K costs one order at a root and nothing else is ever asked of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from symq.algebra.jets import Jet, combined
from symq.batch.remaining import dot
from symq.batch.tandem.arithmetic import Arithmetic, TandemNode

Function = list[Jet]  # about 0, about ρ₂, and then about the roots


def boundary_size(node: TandemNode) -> int:
    """How many first coefficients the equation at the boundary involves."""
    return max(node.arrivals.largest, node.special.largest + 1)


def small_roots(node: TandemNode, level: Any, name: str, arithmetic: Arithmetic) -> list[Any]:
    """The roots of K for y = `level` that tend to 0 as y grows."""
    count = node.arrivals.largest
    if not count:
        return []
    middle = -(level + node.arrivals.total + node.departures.total)
    return arithmetic.roots(name, [*node.arrivals.listed()[:0:-1], middle, *node.departures.listed()[1:]], count)


@dataclass(frozen=True)
class Point:
    """The jets about a point other than 0 that do not depend on y. `kernel` is K − y."""

    name: str
    variable: Jet
    kernel: Jet
    boundary: list[Jet]

    @classmethod
    def of(cls, node: TandemNode, name: str, variable: Jet, arithmetic: Arithmetic) -> Point:
        arrivals, departures, special = node.arrivals, node.departures, node.special
        cut = [variable.polynomial([0])]  # from the last l down, −Σ aₖ·z^(l−k) over k > l
        for length in reversed(range(boundary_size(node))):
            cut.insert(0, (cut[0] + -arrivals.rates.get(length + 1, 0)) / variable)
        served = variable.polynomial([arrivals.total + departures.total, *(-x for x in departures.listed()[1:])])
        emptied = variable.polynomial([departures.between(length) for length in range(departures.largest)])
        boundary = [cut[0] + emptied + -special.total]
        boundary += [part + special.rates.get(length, 0) for length, part in enumerate(cut[1:-1], 1)]
        kept = [arithmetic.keep_jet(f"B_{length}{name}", part) for length, part in enumerate(boundary)]
        return cls(name, variable, arithmetic.keep_jet(f"K{name}", served + cut[0]), kept)


def advanced(function: Function, variables: Sequence[Jet]) -> Function:
    """The function of one more task at the second node: (V(z) − V(0))/z. `variables` leaves out the point 0."""
    origin, *others = function
    return [origin[1:], *((jet + -origin.terms[0]) / z for jet, z in zip(others, variables, strict=False))]


class Resolvent:
    """(y − Q₂)⁻¹ for one y = `level`, whose roots are the `points` at the positions `roots`."""

    def __init__(
        self, node: TandemNode, level: Any, points: Sequence[Point], roots: range, name: str, arithmetic: Arithmetic
    ) -> None:
        self._node, self._level, self._points, self._roots, self._arithmetic = node, level, points, roots, arithmetic
        self._count, self._size = node.arrivals.largest, boundary_size(node)
        self._rows: dict[int, dict[int, Any]] = {}
        columns = [self._at_roots([points[i].boundary[k] for i in roots]) for k in range(self._size)]
        matrix = [[-entry for entry in row] for row in zip(*columns, strict=True)]
        matrix += [[self._row(length).get(k, 0) for k in range(self._size)] for length in self._plain_rows()]
        self._inverse = arithmetic.inverse(name, matrix)

    def _at_roots(self, jets: Sequence[Jet]) -> list[Any]:
        return self._arithmetic.at_each_root([jet.terms[0] for jet in jets], self._count)

    def _plain_rows(self) -> range:
        """Special batches may reach further than there are roots. The first equations themselves make up the number."""
        return range(self._size - self._count)

    def _row(self, length: int) -> dict[int, Any]:
        """A row of y − Q₂."""
        if length not in self._rows:
            node, row = self._node, {length: self._level}
            moves = [(length + size, rate) for size, rate in (*node.arrivals, *(() if length else node.special))]
            for target, rate in (*moves, *((max(0, length - size), rate) for size, rate in node.departures)):
                if target != length:
                    row[length], row[target] = row[length] + rate, row.get(target, 0) - rate
            self._rows[length] = row
        return self._rows[length]

    def solve(self, name: str, source: Function) -> Function:
        """V from X. Its jets at this kernel's own roots are one term shorter. `name` is their subscript."""
        keep, (origin, *others) = self._arithmetic.keep, source
        for i in self._roots:
            others[i] = self._arithmetic.keep_jet(f"Y{name}{self._points[i].name}", others[i])
        right = [*self._at_roots([others[i] for i in self._roots]), *(origin.terms[k] for k in self._plain_rows())]
        first = [keep(f"v{name}_{length}", dot(row, right)) for length, row in enumerate(self._inverse)]
        for length in range(self._size, len(origin.terms)):
            row = self._row(length - self._count)
            known = sum(entry * first[k] for k, entry in row.items() if k != length)
            first.append(keep(f"v{name}_{length}", (origin.terms[length - self._count] - known) / row[length]))
        solution = [Jet(first)]
        for i, (jet, point) in enumerate(zip(others, self._points, strict=False)):
            vanishing = int(i in self._roots)
            top = combined(jet, zip(first, point.boundary, strict=False))[vanishing:]
            quotient = top / (point.kernel + self._level)[vanishing:]
            solution.append(self._arithmetic.keep_jet(f"V{name}{point.name}", quotient))
        return solution
