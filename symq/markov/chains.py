"""A finite Markov chain given by its rules of motion, on balls or on symbols."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from operator import mul
from typing import Any

import sympy as sp
from flint import arb, ctx

from symq.algebra.parametric import derived
from symq.errors import ModelError
from symq.markov.solvers import Refined, Solver
from symq.numeric.balls import power_of_two, widened
from symq.numeric.graphs import closed_classes
from symq.numeric.limits import check_limit
from symq.numeric.poisson import enough_steps, poisson_weights
from symq.numeric.precision import working_precision

State = Any  # anything hashable
Moves = Callable[[State], Iterable[tuple[Any, State]]]
Discount = Any  # a real value of s, or a function that gives one for each state


@dataclass(frozen=True)
class Exit:
    """An absorbing outcome, such as Exit("served") or Exit("discarded")."""

    name: Hashable


SERVED, LOST = Exit("served"), Exit("lost")


class Chain:
    """The states reachable from `starts`. `moves(state)` yields (rate, next state or Exit).

    Rates are balls, or SymPy expressions with the `solver` `Exactly`. To truncate an infinite chain, have `moves` leave
    out, or redirect, the moves past a level.
    """

    def __init__(self, starts: Iterable[State], moves: Moves, solver: type[Solver] = Refined) -> None:
        self.states = list(dict.fromkeys(starts))
        self._solver, self._zero, self._bits = solver, solver.scalar(0), ctx.prec
        position = {state: i for i, state in enumerate(self.states)}
        self.moves: list[list[tuple[int, arb]]] = []
        self._exits: list[dict[Exit, arb]] = []
        for state in self.states:  # the list grows as states are found
            onward: dict[Any, arb] = {}
            for rate, target in moves(state):
                if target != state and rate != 0:
                    onward[target] = solver.scalar(onward[target] + rate if target in onward else rate)
                    if not isinstance(target, Exit) and target not in position:
                        position[target] = len(self.states)
                        self.states.append(target)
            check_limit("states", len(self.states), f"a chain of over {len(self.states) - 1} states")
            self.moves.append([(position[x], rate) for x, rate in onward.items() if not isinstance(x, Exit)])
            self._exits.append({x: rate for x, rate in onward.items() if isinstance(x, Exit)})

    @property
    @derived
    def outflow(self) -> list[arb]:
        """The total rate out of each state. A chain that is only explored never adds it up."""
        rows = zip(self.moves, self._exits, strict=True)
        with working_precision(self._bits):
            return [sum([*(rate for _, rate in moves), *exits.values()], start=self._zero) for moves, exits in rows]

    def __len__(self) -> int:
        return len(self.states)

    def stationary(self) -> dict[State, Any]:
        """The stationary law, of a chain with one closed class."""
        weights = self.weights()
        total = sum(weights.values())
        return {state: weight / total for state, weight in weights.items()}

    def weights(self) -> dict[State, Any]:
        """The stationary law in proportion. Solved exactly, the first recurrent state has the weight 1."""
        recurrent, *others = closed_classes([[j for j, _ in moves] for moves in self.moves])
        if others:
            first, second = (self.states[states[0]] for states in (recurrent, others[0]))
            raise ModelError(f"there is no unique stationary law: {first} and {second} lie in different closed classes")
        rows = self._balance()
        anchor = self._solver.anchor(rows, recurrent)
        scale = self._solver.scalar(self.outflow[anchor] if len(recurrent) > 1 else 1)
        rows[anchor] = [(anchor, scale)]
        weights = self._solver(rows).solve([scale if i == anchor else self._zero for i in range(len(self))])
        return dict.fromkeys(self.states, self._zero) | {self.states[i]: weights[i] for i in recurrent}

    def occupation(self, sources: Mapping[State, Any]) -> dict[State, Any]:
        """The mean number of tasks in each state, when they enter at these rates and stay until an Exit."""
        solution = self._solver(self._balance()).solve([sources.get(state, self._zero) for state in self.states])
        return dict(zip(self.states, solution, strict=True))

    def _balance(self) -> list[list[tuple[int, Any]]]:
        """For each state, the flow out of it less the flows into it."""
        rows = [[(i, outflow)] for i, outflow in enumerate(self.outflow)]
        for i, moves in enumerate(self.moves):
            for j, rate in moves:
                rows[j].append((i, -rate))
        return rows

    def passage(self, outcome: Exit, s: Discount) -> dict[State, arb]:
        """E[e^(−sT); the chain ends in `outcome`] from each state, for a real s, which may depend on the state."""
        return dict(zip(self.states, self._resolvent(s).solve(self.rates_into(outcome)), strict=True))

    def passage_moments(self, outcome: Exit, order: int) -> list[dict[State, arb]]:
        """E[Tᵏ; the chain ends in `outcome`] from each state, for k = 0, …, order."""
        solver = self._resolvent(self._zero)
        moments = [solver.solve(self.rates_into(outcome))]
        for k in range(1, order + 1):
            moments.append(solver.solve([k * value for value in moments[-1]]))
        return [dict(zip(self.states, values, strict=True)) for values in moments]

    def transient(self, initial: Mapping[State, arb], time: arb) -> dict[State, arb]:
        """The probability of each state at a time, by uniformisation. Mass that has reached an Exit is left out."""
        clock = max(outflow.upper() for outflow in self.outflow) + power_of_two(-ctx.prec)
        expected = clock * time
        steps = enough_steps(expected, ctx.prec)
        check_limit("terms", steps, f"a uniformisation of {steps} steps")
        current, total = [arb(initial.get(state, 0)) for state in self.states], [arb(0)] * len(self)
        for weight in itertools.islice(poisson_weights(expected), steps):
            total = [so_far + weight * mass for so_far, mass in zip(total, current, strict=True)]
            moved = [mass * (clock - outflow) for mass, outflow in zip(current, self.outflow, strict=True)]
            for mass, moves in zip(current, self.moves, strict=True):
                for j, rate in moves:
                    moved[j] += mass * rate
            current = [mass / clock for mass in moved]
        return {x: widened(mass, power_of_two(8 - ctx.prec)) for x, mass in zip(self.states, total, strict=True)}

    def rates_into(self, outcome: Exit) -> list[arb]:
        return [exits.get(outcome, self._zero) for exits in self._exits]

    def _resolvent(self, s: Discount) -> Solver:
        discount = s if callable(s) and not isinstance(s, sp.Basic) else lambda _: s
        outflow = self.outflow
        return self._solver(
            [
                [(i, outflow[i] + discount(state)), *((j, -rate) for j, rate in self.moves[i])]
                for i, state in enumerate(self.states)
            ]
        )


class Passage:
    """The time until a tagged task is SERVED, from a law of its first state. Values are joint with that event."""

    def __init__(self, start: Mapping[State, Any], moves: Moves, solver: type[Solver] = Refined) -> None:
        self.start, self.chain = start, Chain(start, moves, solver)

    def transform(self, s: Discount) -> Any:
        """E[e^(−sT); the task is served]."""
        return self._from_start(self.chain.passage(SERVED, s))

    def moments(self, order: int) -> list[Any]:
        """E[Tᵏ; the task is served] for k = 0, …, order."""
        return [self._from_start(values) for values in self.chain.passage_moments(SERVED, order)]

    def density(self, time: arb) -> arb:
        masses = self.chain.transient(self.start, time).values()
        return sum(map(mul, masses, self.chain.rates_into(SERVED)), start=arb(0))

    def _from_start(self, values: Mapping[State, Any]) -> Any:
        return sum(weight * values[state] for state, weight in self.start.items())
