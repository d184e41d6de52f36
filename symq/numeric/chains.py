"""Finite Markov chains given by a rule of motion: the stationary law, first passage, and transient probabilities.

Linear systems are factored once in double precision and refined at the working precision, so the errors are estimates,
relative to the largest entry of a solution.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from symq.errors import PrecisionError
from symq.numeric.balls import magnitude, power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit

State = Any  # anything hashable
Moves = Callable[[State], Iterable[tuple[arb, State]]]


@dataclass(frozen=True)
class Exit:
    """An absorbing outcome, such as Exit("served") or Exit("discarded")."""

    name: Hashable


class Chain:
    """The states reachable from `starts`. `moves(state)` yields (rate, next state or Exit), with rates as balls.

    To truncate an infinite chain, have `moves` leave out, or redirect, the moves past a level.
    """

    def __init__(self, starts: Iterable[State], moves: Moves) -> None:
        self.states = list(dict.fromkeys(starts))
        position = {state: i for i, state in enumerate(self.states)}
        self._moves: list[list[tuple[int, arb]]] = []
        self._exits: list[dict[Exit, arb]] = []
        self._outflow: list[arb] = []
        for state in self.states:  # the list grows as states are found
            onward: dict[Any, arb] = {}
            for rate, target in moves(state):
                if target != state and rate != 0:
                    onward[target] = arb(onward.get(target, 0) + rate).mid()
                    if not isinstance(target, Exit) and target not in position:
                        position[target] = len(self.states)
                        self.states.append(target)
            check_limit("states", len(self.states), f"a chain of over {len(self.states) - 1} states")
            self._moves.append([(position[x], rate) for x, rate in onward.items() if not isinstance(x, Exit)])
            self._exits.append({x: rate for x, rate in onward.items() if isinstance(x, Exit)})
            self._outflow.append(sum(onward.values(), start=arb(0)))

    def __len__(self) -> int:
        return len(self.states)

    def stationary(self) -> dict[State, arb]:
        """The stationary law, of a chain with one closed class."""
        rows: list[list[tuple[int, arb]]] = [[(i, outflow)] for i, outflow in enumerate(self._outflow)]
        for i, moves in enumerate(self._moves):
            for j, rate in moves:
                rows[j].append((i, -rate))
        # One state's weight is fixed. An unlikely one would leave the equations nearly singular.
        likely = self._likely_state(rows)
        rows[likely] = [(likely, self._outflow[likely] if self._outflow[likely] > 0 else arb(1))]
        weights = _Solver(rows).solve([rows[likely][0][1] * (i == likely) for i in range(len(self))])
        total = sum(weights)
        return {state: weight / total for state, weight in zip(self.states, weights, strict=True)}

    def _likely_state(self, balance: list[list[tuple[int, arb]]]) -> int:
        """Where the chain spends most of a very long, exponential time."""
        leak = max(outflow.mid() for outflow in self._outflow) * 1e-11 if len(self) > 1 else arb(1)
        return int(np.argmax(_Solver([[*row, (i, leak)] for i, row in enumerate(balance)]).roughly([1.0] * len(self))))

    def passage(self, outcome: Exit, s: arb | Callable[[State], arb]) -> dict[State, arb]:
        """E[e^(−sT); the chain ends in `outcome`] from each state, for a real s, which may depend on the state."""
        return dict(zip(self.states, self._resolvent(s).solve(self._rates_into(outcome)), strict=True))

    def passage_moments(self, outcome: Exit, order: int) -> list[dict[State, arb]]:
        """E[Tᵏ; the chain ends in `outcome`] from each state, for k = 0, …, order."""
        solver = self._resolvent(arb(0))
        moments = [solver.solve(self._rates_into(outcome))]
        for k in range(1, order + 1):
            moments.append(solver.solve([k * value for value in moments[-1]]))
        return [dict(zip(self.states, values, strict=True)) for values in moments]

    def transient(self, initial: Mapping[State, arb], time: arb) -> dict[State, arb]:
        """The probability of each state at a time, by uniformisation. Mass that has reached an Exit is left out."""
        clock = max(outflow.upper() for outflow in self._outflow) + power_of_two(-ctx.prec)
        expected = clock * time
        steps = int(float(expected) + math.sqrt(2 * ctx.prec * float(expected)) + ctx.prec)
        check_limit("terms", steps, f"a uniformisation of {steps} steps")
        current = [arb(initial.get(state, 0)) for state in self.states]
        weight, total = (-expected).exp(), [arb(0)] * len(self)
        for k in range(1, steps + 1):
            total = [so_far + weight * mass for so_far, mass in zip(total, current, strict=True)]
            weight *= expected / k
            if k > 2 * expected and weight < power_of_two(-ctx.prec):
                break
            moved = [mass * (clock - outflow) for mass, outflow in zip(current, self._outflow, strict=True)]
            for mass, moves in zip(current, self._moves, strict=True):
                for j, rate in moves:
                    moved[j] += mass * rate
            current = [mass / clock for mass in moved]
        return {x: widened(mass, power_of_two(8 - ctx.prec)) for x, mass in zip(self.states, total, strict=True)}

    def exit_flow(self, outcome: Exit, masses: Mapping[State, arb]) -> arb:
        """The rate at which the masses flow into `outcome`. After `transient`, it is the passage time's density."""
        return sum((masses[x] * rate for x, rate in zip(self.states, self._rates_into(outcome), strict=True)), arb(0))

    def _rates_into(self, outcome: Exit) -> list[arb]:
        return [exits.get(outcome, arb(0)) for exits in self._exits]

    def _resolvent(self, s: arb | Callable[[State], arb]) -> _Solver:
        discount = s if callable(s) else lambda _: s
        return _Solver(
            [
                [(i, self._outflow[i] + discount(state)), *((j, -rate) for j, rate in self._moves[i])]
                for i, state in enumerate(self.states)
            ]
        )


def weighted(weights: Mapping[State, arb], values: Mapping[State, arb]) -> arb:
    """Σ weights[state]·values[state]."""
    return sum((weight * values[state] for state, weight in weights.items()), start=arb(0))


class _Solver:
    """A sparse linear system, as (column, entry) pairs for each row."""

    def __init__(self, rows: Sequence[Sequence[tuple[int, arb]]]) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self._rows = rows
        entries = [float(entry) for row in rows for _, entry in row]
        places = [i for i, row in enumerate(rows) for _ in row], [j for row in rows for j, _ in row]
        try:
            self._factors = splu(csc_array((entries, places), shape=(len(rows), len(rows))))
        except RuntimeError as failure:
            raise PrecisionError("the chain's equations are singular in double precision") from failure

    def roughly(self, right: Sequence[float]) -> NDArray[np.float64]:
        return self._factors.solve(np.array(right))

    def solve(self, right: Sequence[arb]) -> list[arb]:
        note_estimate("the refined solution of a linear system")
        solution, residual, error = [arb(0)] * len(right), list(right), math.inf
        while (size := max(magnitude(value.mid()) for value in residual)) > -math.inf:
            scale = power_of_two(int(size))
            correction = self.roughly([float(value / scale) for value in residual])
            before, error = error, size + math.log2(np.abs(correction).max())
            if not error < before - 2:  # rounding has taken over, or the system is too ill-conditioned to refine
                break
            solution = [(x + scale * step).mid() for x, step in zip(solution, correction.tolist(), strict=True)]
            if error < max(map(magnitude, solution)) - ctx.prec + 40:
                break
            residual = [
                b - sum([entry * solution[j] for j, entry in row]) for b, row in zip(right, self._rows, strict=True)
            ]
        else:
            error = max(map(magnitude, solution)) - ctx.prec + 8
        if math.isnan(error) or error == math.inf:
            raise PrecisionError("the chain's equations overflow double precision")
        return solution if error == -math.inf else [widened(x, power_of_two(math.ceil(error) + 1)) for x in solution]
