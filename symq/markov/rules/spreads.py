"""A law of the state in balls, and the means and chances that follow from it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb, arb_mat, ctx

from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.markov.flows import stationary_weights
from symq.markov.rules.graphs import ball_of, in_balls, moves_of, only_class
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.values import FarOut, Irregular, State, written
from symq.numeric.balls import power_of_two
from symq.numeric.exact import shown
from symq.numeric.graphs import closed_classes
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls, identity, least_pattern, linked, reachable, size, total
from symq.numeric.matrices_solvers import solve
from symq.numeric.precision import Unresolved


def by_value(rules: Rules, rule: sp.Expr, masses: Mapping[State, Any], *, whole: bool) -> dict[Any, Any]:
    """The total mass of each value that the rule takes."""
    read = rules.reader(rule)
    found: dict[Any, Any] = {}
    for state, mass in masses.items():
        if (value := read(state)) in found:
            found[value] = found[value] + mass
            continue
        if sp.S(value).has(sp.nan, sp.zoo):
            raise ModelError(f"{written(rule)} is undefined in the state {rules.shown(state)}")
        if whole and (type(value) is not int or value < 0):
            raise ModelError(
                f"{written(rule)} must be a whole number and not negative, but is {shown(value)} in the state "
                f"{rules.shown(state)}"
            )
        found[value] = mass
    return found


def _chosen(masses: Mapping[int, arb], query: str, count: int) -> arb:
    if query == "pmf":
        return masses.get(count, arb(0))
    return sum((mass for value, mass in masses.items() if (value > count) == (query == "sf")), arb(0))


class Spread:
    """The masses of finitely many states."""

    def __init__(self, rules: Rules, masses: Mapping[State, arb]) -> None:
        self.rules, self.masses = rules, masses

    @derived
    def values(self, rule: sp.Expr, whole: bool = True) -> dict[Any, arb]:
        return by_value(self.rules, rule, self.masses, whole=whole)

    def mean(self, rule: sp.Expr) -> arb:
        return sum((ball_of(value) * mass for value, mass in self.values(rule, False).items()), arb(0))

    def chance(self, rule: sp.Expr, query: str, count: int) -> arb:
        """The "pmf", "cdf" or "sf"."""
        return _chosen(self.values(rule), query, count)

    def pgf(self, rule: sp.Expr, point: acb) -> acb:
        return sum((point**value * mass for value, mass in self.values(rule).items()), acb(0))


class LevelBlocks:
    """A counter whose rates settle, cut into blocks of levels so that no move skips a block. It holds no numbers."""

    def __init__(self, tail: Tail) -> None:
        self.tail, self.start, (states, self.phases) = tail, tail.start(), tail.kept()
        self.cells = [(offset, phase) for offset in range(tail.width) for phase in self.phases]
        check_limit("phases", len(self.cells), f"a repeating part of {len(self.cells)} states")
        self.first = [tail.state(self.start + offset, phase) for offset, phase in self.cells]
        self.states = [x for x in states if x[tail.axis] < self.start + tail.width]
        hops = [(i, offset, hop) for i, (offset, phase) in enumerate(self.cells) for hop in tail.hops[phase]]
        self.landings = list(dict.fromkeys(tail.target(0, hop) for _, _, hop in hops if hop.jump is None))
        # The rates one block down, within a block, one block up, and to where the resets land.
        count, place = len(self.cells), {cell: i for i, cell in enumerate(self.cells)}
        self.rates = [np.zeros((count, columns), dtype=object) for columns in (count, count, count, len(self.landings))]
        for i, offset, hop in hops:
            if hop.jump is None:
                self.rates[3][i, self.landings.index(tail.target(0, hop))] += hop.rate
            else:
                step, onward = divmod(offset + hop.jump, tail.width)
                self.rates[step + 1][i, place[onward, hop.phase]] += hop.rate
        np.fill_diagonal(self.rates[1], 0)
        down, level, up, resets = (np.array(part != 0, dtype=bool) for part in self.rates)
        self.falls = least_pattern(lambda g: linked(level, g) | linked(up, g, g), down) if count else down
        self.rises = linked(up, reachable(level | linked(up, self.falls))) if count else up
        self.returns = (
            np.hstack([linked(self.rises, down), linked(self.rises, reachable(self.rises), resets)]) if count else up
        )

    def watched(self, returns: Any, scalar: Any) -> list[dict[int, Any]]:
        """The chain seen only up to the first block. `returns` are the rates of the excursions above it."""
        place, moves = {state: i for i, state in enumerate(self.states)}, moves_of(self.tail.rules)
        found = [(x, scalar(rate), to) for x in self.states for rate, to in moves(x) if to in place and rate != 0]
        ends = [*self.first, *self.landings]
        found += [(self.first[i], returns[i, j], ends[j]) for i, j in zip(*np.nonzero(self.returns), strict=True)]
        rows: list[dict[int, Any]] = [{} for _ in self.states]
        for state, rate, to in found:
            if state != to:
                rows[place[state]][place[to]] = rate + rows[place[state]].get(place[to], 0)
        return rows

    @derived
    def recurrent(self) -> list[int]:
        graph = [list(row) for row in self.watched(self.returns.astype(int), lambda _: 1)]
        return only_class(self.tail.rules, self.states, closed_classes(graph))

    @derived
    def live_cells(self) -> list[int]:
        """The places in a block that the chain visits in equilibrium, in the first block or above."""
        seen = {self.states[i] for i in self.recurrent()}
        row = np.array([[state in seen for state in self.first]])
        return np.flatnonzero(linked(row, reachable(self.rises))).tolist() if self.cells else []


def _first_fall(down: Balls, up: Balls) -> Balls:
    """G, by logarithmic reduction (Latouche and Ramaswami, 1993). The paths that are left out go into the radius."""
    found, rest, one = down, up, identity(up)
    for _ in range(ctx.prec):
        left_out = size(rest) * up.shape[0]
        if left_out < power_of_two(-ctx.prec):
            return found.widened(np.ones(up.shape), left_out)
        staying = one - up @ down - down @ up
        down, up = solve(staying, down @ down), solve(staying, up @ up)
        found, rest = found + rest @ down, rest @ up
    raise Unresolved("the chain is too near instability for this precision")


class MatrixGeometric(Spread):
    """The equilibrium of `LevelBlocks`, in which each block's masses are those of the one before times a matrix R."""

    def __init__(self, blocks: LevelBlocks) -> None:
        scalar, self._blocks, self._tail = in_balls(), blocks, blocks.tail
        down, level, up, resets = (Balls(arb_mat(*x.shape, list(map(scalar, x.flat)))) for x in blocks.rates)
        outflow = [scalar(sp.Add(*row)) for row in np.hstack(blocks.rates)]
        local = Balls.of(np.diag(np.array(outflow, dtype=object))) - level
        falls = _first_fall(solve(local, down), solve(local, up)).within(blocks.falls)
        self._ratio = solve((local - up @ falls).T, up.T).T.within(blocks.rises)
        self._all = solve(identity(up) - self._ratio, identity(up)).within(reachable(blocks.rises))
        returns = np.hstack([(self._ratio @ down).array(), (self._ratio @ self._all @ resets).array()])
        rows, members = blocks.watched(returns, scalar), blocks.recurrent()
        place = {old: new for new, old in enumerate(members)}
        weights = stationary_weights([{place[j]: x for j, x in rows[i].items()} for i in members], arb(1))
        masses = {blocks.states[i]: weight for i, weight in zip(members, weights, strict=True)}
        first = Balls(arb_mat([[masses.pop(state, 0) for state in blocks.first]]))
        whole = sum(masses.values(), total(first @ self._all))
        self._rows = [first / whole]
        super().__init__(blocks.tail.rules, {state: mass / whole for state, mass in masses.items()})

    def split(self, level: int) -> tuple[dict[State, arb], int, Balls]:
        """The masses of the states below the first block from this level on, that block's level, and its masses."""
        start, width = self._blocks.start, self._tail.width
        count = max(0, -((start - level) // width))
        self._tail.check_size(level)
        rows = list(self._rows)
        while len(rows) <= count:
            rows.append(rows[-1] @ self._ratio)
        self._rows, masses = rows, dict(self.masses)
        for k in range(count):
            for (offset, phase), mass in zip(self._blocks.cells, rows[k].raw.entries(), strict=True):
                if not mass.is_zero():
                    masses[self._tail.state(start + k * width + offset, phase)] = mass
        return masses, start + count * width, rows[count]

    def _cells(self) -> Iterator[tuple[int, int, Any]]:
        return ((i, *self._blocks.cells[i]) for i in self._blocks.live_cells())

    @derived
    def _forms(self, rule: sp.Expr) -> tuple[int, dict[Any, list[sp.Expr]]]:
        return self._tail.polynomials(rule, list({phase for _, _, phase in self._cells()}))

    def mean(self, rule: sp.Expr) -> arb:
        level, forms = self._forms(rule)
        masses, level, row = self.split(level)
        found, count = Spread(self.rules, masses).mean(rule), max(map(len, forms.values()), default=0)
        # Newton's series in the number k of the block, with Σ C(k, j)·Rᵏ = Rʲ/(I − R)ʲ⁺¹.
        differences = {}
        for i, offset, phase in self._cells():
            levels = (level + offset + k * self._tail.width for k in range(count))
            differences[i] = np.array(
                [sum(c * at**p for p, c in enumerate(forms[phase])) for at in levels], dtype=object
            )
        for _ in range(count):
            row = row @ self._all
            found += sum(row.raw[0, i] * ball_of(values[0]) for i, values in differences.items())
            row, differences = row @ self._ratio, {i: np.diff(values) for i, values in differences.items()}
        return found

    @derived
    def _up_to(self, rule: sp.Expr, highest: int) -> dict[Any, arb]:
        """The mass of each value up to the highest, and of those above it together."""
        level, forms = self._forms(rule)
        far = FarOut(self._tail.counter, level)
        for form in forms.values():
            far.sign(sum(c * far.counter**power for power, c in enumerate(form)) - highest)
        masses, level, row = self.split(far.level + max(map(len, forms.values()), default=0))
        found, rest = by_value(self.rules, rule, masses, whole=True), row @ self._all
        for i, _, phase in self._cells():
            if not rest.raw[0, i].is_zero():
                value = forms[phase][0] if len(forms[phase]) == 1 else math.inf
                found[value] = found.get(value, 0) + rest.raw[0, i]
        return found

    def values(self, rule: sp.Expr, whole: bool = True) -> dict[Any, arb]:
        return self._up_to(rule, 16)

    def chance(self, rule: sp.Expr, query: str, count: int) -> arb:
        return _chosen(self._up_to(rule, 1 << max(4, count.bit_length())), query, count)

    def pgf(self, rule: sp.Expr, point: acb) -> acb:
        level, forms = self._forms(rule)
        if any(len(form) > 2 or not all(x.is_Integer for x in form) for form in forms.values()):
            raise Irregular(written(rule))
        masses, level, row = self.split(level)
        found, sums = Spread(self.rules, masses).pgf(rule, point), {}
        for i, offset, phase in self._cells():
            constant, slope = map(int, [*forms[phase], 0][:2])
            if slope not in sums:
                sums[slope] = solve(
                    (identity(self._ratio) - self._ratio * point ** (slope * self._tail.width)).T, row.T
                )
            found += sums[slope].raw[i, 0] * point ** (constant + slope * (level + offset))
        return found
