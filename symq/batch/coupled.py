"""The parameters ρ of nodes that feed one another: the least solution of (3.5), enclosed by Krawczyk's method.

More inflow never lowers a node's ρ. So solving the nodes in turn, from empty, climbs to the least solution, with an
overloaded node held at ρ = 1. Newton's method then finishes the climb, and a Krawczyk step proves that the ball holds
exactly one solution. The climb is rounded down, so the least solution lies between it and that ball. If the equations
have no second solution in that box, the one that was found is the least.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import sympy as sp
from flint import acb, arb, arb_mat, ctx

from symq.algebra.defined import Defined, Definition, Member, Phrase, differentiate
from symq.algebra.evaluate import Evaluator
from symq.algebra.field import tidy
from symq.algebra.symbols import UNKNOWN, equation
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.roots import polynomial_roots

Values = dict[int, arb]  # ρ by node

_SWEEPS = 400
_CLIMBING_BITS = 128
_NEAR_BITS = 20  # a sweep that moves nothing by more is close enough for Newton's method
_NEWTON_STEPS = 200
_OWN = sp.Dummy("rho")


def unknown(node: int) -> sp.Expr:
    """Stands for a node's ρ in the equations."""
    return Member(UNKNOWN, node)


@dataclass(frozen=True)
class CoupledRoots(Definition):
    """The symbol is the family of the ρ of `nodes`, and `Member` picks one by its node's number.

    For each node `zeros` has its equation, a polynomial; `lows` the value that its ρ lies above; and `loads` its load.
    """

    first: ClassVar[int] = 0
    nodes: tuple[int, ...]
    zeros: sp.Tuple
    lows: sp.Tuple
    loads: sp.Tuple

    @property
    def count(self) -> int:
        return len(self.nodes)

    def solve(self, evaluate: Evaluator) -> dict[int, acb]:
        below, arrived = self._climbed(evaluate)
        start = dict(below)
        held = {node for node, value in start.items() if value in (0, 1)}
        # A node near its capacity, or one that climbs slowly, may be held at 1 wrongly, or be carried past it.
        for _ in range(2 * len(self.nodes) + 1):
            free = [node for node in self.nodes if node not in held]
            try:
                values = self._enclosed(evaluate, start, free)
            except Unresolved:
                if arrived:
                    raise
                values = start | {max(free, key=start.__getitem__): arb(2)}  # the climb has no end below 1
            fullest = max(self.nodes, key=lambda node: values[node].mid())
            if values[fullest] > 1:
                start[fullest] = arb(1)
                held.add(fullest)
                continue
            loads = dict(zip(self.nodes, map(_given(evaluate, values), self.loads), strict=True))
            if not (freed := {node for node in held if values[node] == 1 and not loads[node].real > 1}):
                if not self._is_least(evaluate, below, values, free):
                    note_estimate("a solution of the network's equations that could not be shown to be the least")
                return {node - 1: acb(value) for node, value in values.items()}  # Member counts from 1
            held -= freed
        raise Unresolved("it is undecided which nodes are overloaded")

    def _climbed(self, evaluate: Evaluator) -> tuple[Values, bool]:
        """A lower bound on the solution, and whether the climb came to rest there."""
        values = dict.fromkeys(self.nodes, arb(0))
        for _ in range(_SWEEPS):
            before = dict(values)
            for position, node in enumerate(self.nodes):
                values[node] = self._alone(evaluate, values, position)
            if all(abs(values[x] - before[x]) <= values[x] * power_of_two(-_NEAR_BITS) for x in self.nodes):
                return values, True
        return values, False

    def _alone(self, evaluate: Evaluator, values: Values, position: int) -> arb:
        """One node's least ρ with the others' fixed."""
        node, at = self.nodes[position], _given(evaluate, values)
        polynomial = at.polynomial(self.zeros[position].xreplace({unknown(node): _OWN}), _OWN)
        low = at(self.lows[position]).real
        with working_precision(min(ctx.prec, _CLIMBING_BITS)):
            roots = [root for root, _ in polynomial_roots(polynomial)] if polynomial.degree() > 0 else []
        inside = [x.real.lower() for x in roots if x.imag.contains(0) and low < x.real and not x.real >= 1]
        if inside:
            return min(inside)
        is_fed = not at(self.loads[position]).is_zero()
        return arb(int(is_fed))

    def _is_least(self, evaluate: Evaluator, below: Values, found: Values, free: list[int]) -> bool:
        """Two solutions in a box would make some matrix of slopes from that box singular."""
        if any(found[node] == 1 and below[node] < 1 for node in self.nodes):
            return False
        at = _given(evaluate, found | {node: found[node].union(below[node]) for node in free})
        slopes = _jacobian([self.zeros[self.nodes.index(node)] for node in free], free)
        try:
            arb_mat([[at(x).real for x in row] for row in slopes]).inv()
        except ZeroDivisionError:
            return not free
        return True

    def _enclosed(self, evaluate: Evaluator, values: Values, free: list[int]) -> Values:
        if not free:
            return values
        zeros = [self.zeros[self.nodes.index(node)] for node in free]
        slopes = _jacobian(zeros, free)

        def linearised(point: arb_mat) -> tuple[arb_mat, arb_mat]:
            at = _given(evaluate, values | dict(zip(free, point.entries(), strict=True)))
            return arb_mat([[at(zero).real] for zero in zeros]), arb_mat([[at(x).real for x in row] for row in slopes])

        point = arb_mat([[values[node]] for node in free])
        for _ in range(_NEWTON_STEPS):
            residual, jacobian = linearised(point)
            try:
                inverse = jacobian.mid().inv().mid()
            except ZeroDivisionError as failure:
                raise Unresolved("the equations of the network are singular") from failure
            step = inverse * residual
            if all(x.contains(0) or magnitude(x) < magnitude(y) + 4 - ctx.prec for x, y in _rows(step, point)):
                break
            point = (point - step).mid()
        box = arb_mat([[widened(y, 16 * abs(x) + y * power_of_two(8 - ctx.prec))] for x, y in _rows(step, point)])
        identity = arb_mat([[int(i == j) for j in free] for i in free])
        image = point - step + (identity - inverse * linearised(box)[1]) * (box - point)
        if not all(outer.contains_interior(inner) and inner > 0 for outer, inner in _rows(box, image)):
            raise Unresolved("the solution of the network's equations could not be enclosed")
        return values | dict(zip(free, image.entries(), strict=True))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """By Cramer's rule on the differentiated equations."""
        family, node = value.args
        jacobian = sp.Matrix(_jacobian(list(self.zeros), list(self.nodes)))
        replaced = jacobian.copy()
        replaced[:, self.nodes.index(node)] = sp.Matrix([-differentiate(zero, variable) for zero in self.zeros])
        top, bottom = (tidy(matrix.det(method="laplace")) for matrix in (replaced, jacobian))
        return (top / bottom).xreplace({UNKNOWN: family})

    def describe(self, symbol: Defined) -> Phrase:
        members = [piece for node in self.nodes for piece in (", ", Member(symbol, node))][1:]
        equations = [x for zero in self.zeros for x in (" and ", equation(zero.xreplace({UNKNOWN: symbol}), 0))][1:]
        verb = " is the least root in " if len(self.nodes) == 1 else " are the least solution in "
        return [*members, verb, sp.Tuple(0, 1), " of ", *equations]


def _given(evaluate: Evaluator, values: Values) -> Evaluator:
    return evaluate.given({UNKNOWN: {node - 1: acb(value) for node, value in values.items()}})


def _jacobian(zeros: list[sp.Expr], nodes: list[int]) -> list[list[sp.Expr]]:
    return [
        [zero.xreplace({unknown(x): _OWN}).diff(_OWN).xreplace({_OWN: unknown(x)}) for x in nodes] for zero in zeros
    ]


def _rows(first: arb_mat, second: arb_mat) -> list[tuple[arb, arb]]:
    return list(zip(first.entries(), second.entries(), strict=True))
