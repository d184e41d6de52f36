"""The time until a chain is absorbed, and its state at a given time, in balls and as transforms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from operator import mul
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, arb_mat

from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, RationalFunction
from symq.algebra.parametric import derived
from symq.algebra.symbols import s
from symq.inversion.uniformised import Uniformised
from symq.markov.chains import LOST, SERVED, Chain, Exit, Moves
from symq.markov.exact_flows import solve_exactly
from symq.markov.flows import Elimination, Flows
from symq.markov.rules.graphs import graph_of, in_balls, links
from symq.markov.solvers import Solver
from symq.numeric.balls import widened
from symq.numeric.graphs import reached, transposed
from symq.numeric.limits import check_limit

_DENSE = 200  # states up to which a matrix exponential may stand in for a long uniformisation


class Ending:
    """The states of a chain from which it can reach one of some exits, and their rates in some kind of scalar."""

    def __init__(self, chain: Chain, scalar: Any, exits: Sequence[Exit] = (SERVED,)) -> None:
        served, lost = chain.rates_into(SERVED), chain.rates_into(LOST)
        last = (i for outcome in exits for i, rate in enumerate(chain.rates_into(outcome)) if rate != 0)
        members = sorted(reached(transposed(graph_of(chain)), last))
        self.states, self.moves, kept = [chain.states[i] for i in members], links(chain, members, scalar), set(members)
        self.ends = [scalar(served[i]) for i in members]
        self._losses = [lost[i] for i in members]
        self.leaks = [scalar(served[i] + lost[i] + sum(x for j, x in chain.moves[i] if j not in kept)) for i in members]

    @derived
    def flows(self) -> Flows:
        """Its linear equations, if the rates are balls."""
        return Flows(self.moves, self.leaks)

    def chances_of_loss(self) -> dict[Any, arb]:
        """From each state, in balls. LOST must be among the exits."""
        return dict(zip(self.states, self.flows().solve(list(map(in_balls(), self._losses))), strict=True))

    def transforms(self, point: Any) -> dict[Any, Any]:
        """E[e^(−sT); it ends as SERVED] from each state."""
        values = Elimination(self.moves, [leak + point for leak in self.leaks]).solve(self.ends)
        return dict(zip(self.states, values, strict=True))

    def _solved(self, leaks: list[Any], right: list[Any], state: Any = None) -> list[RationalFunction]:
        """Exactly, from one state or from all."""
        wanted = None if state is None else [self.states.index(state)]
        tops, bottom = solve_exactly(self.moves, leaks, right, wanted=wanted)
        return [tops[i] / bottom for i in sorted(tops)]

    def transform_from(self, state: Any, point: RationalFunction) -> RationalFunction:
        return self._solved([leak + point for leak in self.leaks], self.ends, state)[0]

    def moment_from(self, state: Any, order: int) -> RationalFunction:
        """E[Tᵏ; it ends as SERVED], exactly."""
        is_sure = not any(leak - end for leak, end in zip(self.leaks, self.ends, strict=True))
        values = [self.ends[0].field(1)] * len(self.ends) if is_sure else self._solved(self.leaks, self.ends)
        for k in range(1, order + 1):
            values = self._solved(self.leaks, [k * x for x in values], state if k == order else None)
        return values[0 if order else self.states.index(state)]


def exact_ending(chain: Chain, *others: Any) -> tuple[Ending, Field]:
    check_limit("order", len(chain), f"a formula for {len(chain)} states")
    rates = {*(x for row in chain.moves for _, x in row), *chain.rates_into(SERVED), *chain.rates_into(LOST), *others}
    field = Field(*map(sp.S, rates))
    return Ending(chain, lambda x: field(sp.S(x))), field


def weighted(start: Mapping[Any, Any], values: Mapping[Any, Any], zero: Any) -> Any:
    return sum((values[state] * weight for state, weight in start.items() if state in values), zero)


class Loss(NamedTuple):
    """Bounds for the paths that a cut leaves out: E[Tᵏ; such a path ends], and the density of its end given that."""

    moment: Callable[[int], arb]
    density: arb | None

    @classmethod
    def unbounded(cls) -> Loss:
        """For a cut that is not yet far enough out."""
        return cls(lambda _: arb.pos_inf(), arb(1))

    def error(self, value: Any, probability: arb, order: int, is_density: bool) -> arb | None:
        """Of a moment, a density, or with the order 0 a chance or a transform, given that the passage ends."""
        if is_density and self.density is None:
            return None
        return (self.moment(order) * (self.density if is_density else 1) + abs(value) * self.moment(0)) / probability


class Absorption:
    """The time from a law of the first state until SERVED, given that it comes."""

    def __init__(self, chain: Chain, start: Mapping[Any, arb]) -> None:
        self._ending, self._start = Ending(chain, in_balls()), start
        self._row = [start.get(state, arb(0)) for state in self._ending.states]
        self._flows = self._ending.flows()
        self._columns = [self._flows.solve(self._ending.ends)]
        self.probability = self._from_start(self._columns[0])

    def _from_start(self, column: Sequence[Any]) -> Any:
        return sum(map(mul, self._row, column), arb(0))

    def moment(self, order: int) -> arb:
        columns = list(self._columns)
        while len(columns) <= order:
            columns.append(self._flows.solve(columns[-1]))
        self._columns = columns
        return arb.fac_ui(order) * self._from_start(columns[order]) / self.probability

    def transform(self, point: acb) -> acb:
        if point.imag.is_zero() and point.real > 0:
            flows = Flows(self._ending.moves, [leak + point.real for leak in self._ending.leaks])
            return acb(self._from_start(flows.solve(self._ending.ends)) / self.probability)
        if not point.real >= 0:
            return weighted(self._start, self._ending.transforms(point), acb(0)) / self.probability
        # Complex balls would swell along the chain, so this runs on midpoints. No entry of (A + s)⁻¹ exceeds that of
        # A⁻¹ in size, which turns the residual into a bound.
        moves, ends = self._ending.moves, self._ending.ends
        solver = Elimination(moves, [leak + point for leak in self._ending.leaks], acb.mid)
        values = [x.mid() for x in solver.solve(ends)]
        onward = (sum((rate * values[j] for j, rate in row.items()), end) for row, end in zip(moves, ends, strict=True))
        misses = [
            (x - (out + point) * y).abs_upper() for x, out, y in zip(onward, self._outflows(), values, strict=True)
        ]
        error = self._from_start(self._flows.solve(misses))
        return widened(self._from_start(values), error) / self.probability

    @derived
    def _outflows(self) -> list[arb]:
        return [sum(row.values(), leak) for row, leak in zip(self._ending.moves, self._ending.leaks, strict=True)]

    @derived
    def _uniformised(self) -> Uniformised:
        rate = (max(x.upper() for x in self._outflows()) * 1.03125).upper()
        inflows = [[(j, 1 - outflow / rate)] for j, outflow in enumerate(self._outflows())]
        for i, row in enumerate(self._ending.moves):
            for j, speed in row.items():
                inflows[j].append((i, speed / rate))
        ends = [(i, x) for i, x in enumerate(self._ending.ends) if x != 0]

        def tick(masses: Any) -> tuple[arb, arb, Any]:
            moved = [sum([masses[i] * chance for i, chance in row]) for row in inflows]
            return sum(map(mul, masses, self._columns[0])), sum(masses[i] * x for i, x in ends), moved

        return Uniformised(rate, self._row, tick)

    def at_time(self, query: str, time: sp.Expr) -> arb:
        """The "pdf", "cdf" or "sf"."""
        mixture = self._uniformised()
        if _is_long(len(self._row), mixture.rate * real_ball(time)):
            masses = _exponential(self._row, [x.items() for x in self._ending.moves], self._outflows(), real_ball(time))
            value = sum(map(mul, masses, self._ending.ends if query == "pdf" else self._columns[0])) / self.probability
            return 1 - value if query == "cdf" else value
        return {"pdf": mixture.density, "cdf": mixture.cumulative, "sf": mixture.tail}[query](time) / self.probability


def _is_long(states: int, steps: arb) -> bool:
    return states <= _DENSE and bool(steps > 200 + states**2 // 4)


def _exponential(row: list[arb], moves: Any, outflows: list[arb], time: arb) -> list[arb]:
    generator = arb_mat(len(row), len(row))
    for i, (onward, outflow) in enumerate(zip(moves, outflows, strict=True)):
        generator[i, i] = -outflow
        for j, rate in onward:
            generator[i, j] = rate
    return list((arb_mat([row]) * (generator * time).exp()).entries())


class _InBalls(Solver):
    scalar = staticmethod(arb)


def masses_at(start: Any, moves: Moves, time: sp.Expr) -> dict[Any, arb]:
    """The chance of each state that can be reached."""
    scalar, at = in_balls(), real_ball(time)
    chain = Chain([start], lambda state: [(scalar(rate), to) for rate, to in moves(state)], _InBalls)
    if time == 0 or len(chain) == 1:
        return {start: arb(1)}
    if _is_long(len(chain), max(x.upper() for x in chain.outflow) * at):
        row = [arb(state == start) for state in chain.states]
        return dict(zip(chain.states, _exponential(row, chain.moves, chain.outflow, at), strict=True))
    return chain.transient({start: arb(1)}, at)


def mass_transforms(chain: Chain) -> dict[Any, RationalFunction]:
    """The Laplace transform of each state's chance, from the chain's first state."""
    field = exact_ending(chain, s)[1]
    moves, first = links(chain, range(len(chain)), lambda x: field(sp.S(x))), [field(1), *[field(0)] * (len(chain) - 1)]
    tops, bottom = solve_exactly(moves, [field(s)] * len(chain), first, as_row=True)
    return {state: tops[i] / bottom for i, state in enumerate(chain.states)}
