"""A model's rules, read again by SymPy's own substitution, and the chain and the run that they give."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import as_float, real_ball
from symq.errors import ModelError, PrecisionError
from symq.markov.chains import Chain
from symq.markov.events import Clock, counted
from symq.markov.rules.model import MarkovModel
from symq.markov.solvers import Exactly, Relaxed

State = tuple[int, ...]

_EXACT, _LARGEST = 200, 20_000  # states
_FAR = 10**9


class DirectRules:
    def __init__(self, model: MarkovModel) -> None:
        self.names, self._ranges, self._moves = list(model.state), list(model.state.values()), model.moves
        self._origin = tuple(int(min(0, 0 if y is None else y) if x is None else x) for x, y in self._ranges)
        self._counters = [i for i, ends in enumerate(self._ranges) if None in ends]
        self._reader, self.firing = functools.cache(self._new_reader), functools.cache(self._firing)

    def _new_reader(self, rule: sp.Basic) -> Callable[[State], Any]:
        used = {x: self.names.index(x.name) for x in rule.free_symbols if x.name in self.names}
        at = functools.cache(lambda values: rule.xreplace(dict(zip(used, map(sp.Integer, values), strict=True))))
        return lambda state: at(tuple(state[i] for i in used.values()))

    def _firing(self, state: State) -> list[tuple[str, sp.Expr, State]]:
        found = []
        for name, move in self._moves.items():
            if self._reader(move.when)(state):
                changed = {variable: int(self._reader(rule)(state)) for variable, rule in move.to}
                to = tuple(changed.get(variable, value) for variable, value in zip(self.names, state, strict=True))
                pairs = zip(to, self._ranges, strict=True)
                if all((low is None or x >= int(low)) and (high is None or x <= int(high)) for x, (low, high) in pairs):
                    found.append((name, self._reader(move.rate)(state), to))
        return [move for move in found if move[1] != 0]

    def _distance(self, state: State) -> int:
        return max((abs(state[i] - self._origin[i]) for i in self._counters), default=0)

    def _cut_at(self, cut: int, scalar: Callable[[sp.Expr], Any], state: State) -> Iterator[tuple[Any, State]]:
        return ((scalar(rate), to) for _, rate, to in self.firing(state) if self._distance(to) <= cut)

    def stationary(self, digits: int) -> tuple[dict[State, arb], int]:
        """The equilibrium, and the digits to which it can check a mean."""
        for cut in (24 * 2**k for k in itertools.count()):
            chain = Chain([self._origin], functools.partial(self._cut_at, cut, sp.S), Exactly)
            outer = [x for x in chain.states if any(self._distance(to) > cut for *_, to in self.firing(x))]
            if not outer and len(chain) <= _EXACT:
                return {state: real_ball(mass) for state, mass in chain.stationary().items()}, digits
            if len(chain) > _LARGEST:
                break
            masses = Chain([self._origin], functools.partial(self._cut_at, cut, real_ball), Relaxed).stationary()
            if sum(masses[x] for x in outer) < 1e-16:
                return masses, min(digits, 9)
        raise PrecisionError("a direct chain would be too large")

    def load(self) -> sp.Expr | None:
        """The one counter's rise over its fall, if that is the same at several levels far out. 0 if there is none."""
        if not self._counters:
            return sp.S.Zero
        if len(self._counters) > 1 or self._ranges[self._counters[0]][0] is None:
            return None
        try:
            loads = {self._load_at(_FAR + shift) for shift in (0, 1, 2, 5, _FAR)}
        except ModelError:  # the other variables have several closed classes
            return None
        return loads.pop() if len(loads) == 1 else None

    def _load_at(self, level: int) -> sp.Expr | None:
        """The other variables run on while the counter is held at the level."""
        (i,) = self._counters

        def held(state: State) -> State:
            return (*state[:i], level, *state[i + 1 :])

        chain = Chain([held(self._origin)], lambda x: ((rate, held(to)) for _, rate, to in self.firing(x)), Exactly)
        masses = chain.stationary()
        steps = [(masses[x] * rate, to[i] - level) for x in masses for _, rate, to in self.firing(x)]
        rise, fall = (sp.Add(*(flow * max(0, side * step) for flow, step in steps)) for side in (1, -1))
        return rise / fall if fall != 0 else None

    def run(self, events: int, rng: np.random.Generator) -> tuple[Any, Any]:
        """The states in turn, and how long each lasted."""
        clock: Clock[State, State] = Clock(lambda x: ((as_float(rate), to) for _, rate, to in self.firing(x)), rng)
        state, states, durations = self._origin, [], []
        for _ in counted(events):
            wait, after = clock.next(state) if self.firing(state) else (1.0, state)
            states.append(state)
            durations.append(wait)
            state = after
        return np.array(states), np.array(durations)
