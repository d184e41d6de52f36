"""The tandem's transform in half a page, where departures and the first node's arrivals come in batches of at most two.

`TandemPassage` solves its systems state by state, which suits digits. Here the same systems are only stated:

- τ, the remaining time at the second node, solves one linear system in z.
- Λ_b(w) is the resolvent (w − Q₂)⁻¹ of X_b at ρ₂. By Cramer's rule it is a ratio of two determinants.
- Arrivals behind the task only raise b. So each triangular system in b is a sum of powers of one resolvent, weighted
  by the coefficients of the powers of A₁(z), and a power of a resolvent is a derivative in w.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.algebra.defined import Defined, parameters_of
from symq.algebra.definitions import named
from symq.algebra.field import Field, tidy_if_shorter
from symq.algebra.functions import BoundSymbol, ByFunctions, ShownDeterminant, ShownMatrix, TimesColumn
from symq.algebra.jets import Jet
from symq.algebra.naming import unused_name
from symq.algebra.symbols import call
from symq.algebra.tex_names import latex_name
from symq.batch.tandem.arithmetic import Arithmetic
from symq.batch.tandem.kernel import Point, boundary_size
from symq.batch.tandem.pair import Pair
from symq.batch.tandem.passage import TandemPassage

_MOST_ROOTS = 3  # with more, the determinants no longer fit a line


def can_be_stated(pair: Pair, kind: str) -> bool:
    (na1, na2), (nd1, nd2) = ([len(rates.head) for rates in side] for side in (pair.arrivals, pair.departures))
    needs_roots = kind == "exact" and na1 == 2
    is_small = nd1 <= 2 and nd2 <= 2 and (na1 <= 2 or kind == "second")
    return kind != "overtake_free" and is_small and (not needs_roots or nd1 - 1 <= na2 <= _MOST_ROOTS)


def _place(left: sp.Basic) -> tuple[int, str]:
    """Each clause comes before those that it uses."""
    name = "r" if isinstance(left, sp.Tuple) else getattr(left, "name", "tau")
    return "UVuyAWLrKBXtMgP".index(name[0]), name


class ShortStatement:
    """One of `TandemPassage`'s transforms, the method named `kind`, at two arguments."""

    def __init__(self, pair: Pair, task: str, kind: str, arguments: tuple[sp.Expr, sp.Expr]) -> None:
        def briefly(name: str, value: sp.Expr) -> sp.Expr:
            if name.startswith("kappa"):  # it occurs once
                return tidy_if_shorter(value)
            name = name.replace("a2_0", "b")
            return named(name, tidy_if_shorter(value)) if sp.count_ops(value) > 1 else value

        self._kind, self._arguments = kind, arguments
        self._first, self._second = nodes = pair.nodes(briefly)
        self._passage = TandemPassage(nodes, task, Arithmetic())
        self._enough, self._full = self._passage.enough, self._second.departures.largest - 1
        rates = (x for part in (*pair.arrivals, *pair.departures) for x in part.expressions())
        self._taken = {latex_name(x.name) for x in parameters_of(*rates)}
        self._z, self._w = (BoundSymbol(unused_name(name, self._taken)) for name in "zw")
        self._equations: dict[sp.Basic, sp.Expr] = {}

    def of(self, whole: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A constant factor, and a symbol N for the rest of the transform, whose value `whole` gives."""
        factor, stated = self._at_second_node() if self._kind == "second" else self._at_both_nodes()
        self._define_tau()
        in_order = sorted(self._equations.items(), key=lambda sides: _place(sides[0]))
        equations = sp.Tuple(*(sp.Tuple(*sides) for sides in in_order))
        return factor, Defined("N", ByFunctions(whole / factor, stated, equations))

    def _name(self, name: str, value: sp.Expr) -> sp.Expr:
        if sp.S(value).is_Atom:
            return sp.S(value)
        symbol = BoundSymbol(unused_name(name, self._taken))
        self._equations.setdefault(symbol, value)
        return symbol

    def _at_second_node(self) -> tuple[sp.Expr, sp.Expr]:
        rho = self._first.rho
        terms = (rho**b * (1 - rho if b < self._enough else 1) * self._leaving(b) for b in range(self._enough + 1))
        return rho * (1 - self._second.rho) / self._passage.flux, sp.Add(*terms)

    def _at_both_nodes(self) -> tuple[sp.Expr, sp.Expr]:
        first, passage = self._first, self._passage
        corrections = passage.correction[0] if passage.correction else []
        field = Field(*map(sp.S, (*passage.weights, *corrections)))
        common = field(passage.weights[0])
        for weight in (*passage.weights, *corrections):
            common = common.common_factor(field(weight))
        if (field(passage.weights[0]) / common).expr().could_extract_minus_sign():
            common = -common

        def weighted(weights: list[Any], value: Callable[[int], sp.Expr]) -> sp.Expr:
            return sp.Add(
                *((field(x) / common).expr() * value(min(b, self._enough)) for b, x in enumerate(weights) if x != 0)
            )

        rate = self._name("A", first.arrivals.total)
        u = self._name("u", self._arguments[0] + first.decay)

        def geometric(b: int) -> sp.Expr:
            last = self._leaving(self._enough)
            terms = (c * (self._leaving(j) - last) / (u + rate) ** (k + 1) for j, k, c in self._paths(b))
            return self._name(f"U_{b}", last / u + sp.Add(*terms))

        def corrected(b: int) -> sp.Expr:
            y = self._name("y", self._arguments[0] + first.departures.total)
            terms = (
                c * (self._resolvent(j, y + rate, k) - self._resolvent(self._enough, y + rate, k))
                for j, k, c in self._paths(b)
            )
            return self._name(f"V_{b}", self._resolvent(self._enough, y, 0) + sp.Add(*terms))

        stated = weighted(passage.weights, geometric) + weighted(corrections, corrected)
        if corrections and self._kind == "exact":
            self._define_resolvent()
        return passage.scale * common.expr(), stated

    def _paths(self, start: int) -> list[tuple[int, int, sp.Expr]]:
        """(j, k, weight) for the ways in which k arrivals bring the number behind to a j that still matters."""
        found, reached = [], {start: sp.S.One} if start < self._enough else {}
        for count in range(self._enough):
            found += [(behind, count, weight) for behind, weight in reached.items()]
            later: dict[int, sp.Expr] = defaultdict(lambda: sp.S.Zero)
            for behind, weight in reached.items():
                for size, rate in self._first.arrivals:
                    if behind + size < self._enough:
                        later[behind + size] += weight * rate
            reached = later
        return found

    # Leaving the first node.

    def _tau(self, upstream: int, behind: int, point: sp.Expr) -> sp.Expr:
        return call("g", point) if behind >= self._full else call(f"tau_{min(upstream, self._enough)}", point)

    def _batches(self, ahead: int, behind: int, point: sp.Expr) -> sp.Expr:
        exits = self._passage.exits[ahead] if ahead < len(self._passage.exits) else {}
        return sp.Add(*(rate * self._tau(behind - j, j, point) for j, rate in exits.items() if j <= behind))

    def _at_the_front(self, behind: int, point: sp.Expr) -> sp.Expr:
        self._equations.setdefault(call(f"X_{behind}", self._z), self._batches(0, behind, self._z))
        return call(f"X_{behind}", point)

    def _leaving(self, behind: int) -> sp.Expr:
        """Summed with powers of ρ₁ over the tasks ahead, and of ρ₂ over the second node's length."""
        rho, zero = self._second.rho, sp.S.Zero
        if len(self._passage.exits) == 1 or not self._passage.exits[1]:
            return self._at_the_front(behind, rho)
        self._at_the_front(behind, rho)
        name = "tau_b" if self._full else "g"
        second = self._passage.exits[1][0] * (call(name, rho) - call(name, zero))
        self._equations[BoundSymbol("W_b")] = call("X_b", rho) + self._first.rho * second / rho
        return BoundSymbol(f"W_{behind}")

    def _resolvent(self, behind: int, level: sp.Expr, order: int) -> sp.Expr:
        """The resolvent to the power order + 1, of X_b."""
        if self._kind == "decoupled":
            return self._at_the_front(behind, self._second.rho) / level ** (order + 1)
        self._at_the_front(behind, self._z)
        return (-1) ** order * call(f"Lambda_{behind}" + "'" * order, level) / math.factorial(order)

    def _define_resolvent(self) -> None:
        node, z, w = self._second, self._z, self._w
        count, size = node.arrivals.largest, boundary_size(node)
        point = Point.of(node, "", Jet.variable(z, 1), Arithmetic())
        roots = [BoundSymbol(f"r_{i + 1}") for i in range(count)]
        rows = [[call("X_b", x), *(call(f"B_{k}", x) for k in range(size))] for x in (node.rho, *roots)]
        if size > count:  # the equation of the empty node makes up the number
            moves = [*node.arrivals, *node.special]
            onward = [sp.Add(*(rate for length, rate in moves if length == k)) for k in range(1, size)]
            rows.append([call("X_b", 0), -w - sp.Add(*(rate for _, rate in moves)), *onward])
        minor = ShownDeterminant.of([row[1:] for row in rows[1:]]) if size > 1 else rows[1][1]
        self._equations[call("Lambda_b", w)] = ShownDeterminant.of(rows) / ((w + call("K", node.rho)) * minor)
        if roots:
            self._equations[sp.Tuple(*roots)] = w + call("K", z)
        self._equations[call("K", z)] = sp.collect(sp.expand(point.kernel[0]), z)
        for k, part in enumerate(point.boundary):
            self._equations[call(f"B_{k}", z)] = sp.collect(sp.expand(part[0]), z)

    def _define_tau(self) -> None:
        """By the next event, with none behind the task. With one behind it every batch is full, and τ is g."""
        first, second, z = self._first, self._second, self._z

        def taking(behind: int) -> sp.Expr:
            rates = second.departures
            return sp.Add(*(rates.between(k, k + behind + 1) * z**k for k in range(rates.largest)))

        if self._full:
            states = range(self._enough + 1)
            level = call("P", z) + second.arrivals.total
            matrix = [[sp.S.Zero for _ in states] for _ in states]
            for i in states:
                moves = [
                    (min(i + k, self._enough), rate) for k, rate in (*first.arrivals, *(() if i else first.special))
                ]
                moves += [(0, rate) for k, rate in first.departures if k > i]
                matrix[i][i] += sp.Add(*(rate for k, rate in first.departures if k <= i))
                for j, rate in moves:
                    matrix[i][i] += rate
                    matrix[i][j] -= rate
            # In g − τ the sources cancel, but for the batches that are too large to leave with none behind.
            right = ShownMatrix.of([[sp.expand(taking(1) - taking(0))] for _ in states])
            gaps = ShownMatrix.of([[call("g", z) - call(f"tau_{i}", z)] for i in states])
            name = BoundSymbol(unused_name("M", self._taken))
            self._equations[TimesColumn(level, name, gaps)] = right
            total = sp.S(first.arrivals.total)
            if total.is_Add:
                matrix = [[entry.subs(total, self._name("A", total)) for entry in row] for row in matrix]
            self._equations[name] = ShownMatrix.of(matrix)
        self._equations[call("g", z)] = taking(self._full) / call("P", z)
        served = sp.Add(*(rate * z**k for k, rate in second.departures))
        self._equations[call("P", z)] = self._arguments[1] + second.departures.total - served
