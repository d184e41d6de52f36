"""What is checked of a model by rules."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.assignment import Condition
from symq.algebra.evaluate import real_ball
from symq.checks.checker import Checker, Observations
from symq.checks.markov.direct import DirectRules
from symq.checks.rows import Row, identity, not_applicable, within_reach
from symq.errors import NoClosedFormError
from symq.markov.chains import SERVED, Passage
from symq.markov.finite import MarkovChain
from symq.markov.rules.model import MarkovModel
from symq.numeric.precision import bits_for, working_precision

_EVENTS_A_TASK = 2


class AbsorbingChecker(Checker[MarkovChain]):
    """A `MarkovChain` that has no equilibrium to check, but a time to absorption."""

    def _moves(self, state: int) -> list[tuple[arb, Any]]:
        ends, row = self.model.absorbing_states, self.model.generator.row(state)
        return [(real_ball(x), SERVED if j in ends else j) for j, x in enumerate(row) if j != state and x != 0]

    def chain(self) -> Iterator[Row]:
        if 0 not in self.model.absorbing_states:
            with working_precision(bits_for(self.dps) + 128):
                mean = Passage({0: arb(1)}, self._moves).moments(1)[1]
            yield within_reach(
                "mean time to absorption", "chain", self.model.first_passage(0).mean, lambda _: mean, self.dps
            )


class RulesChecker(Checker[MarkovModel]):
    def conditions(self) -> list[Condition]:
        return [*super().conditions(), *self.model._core.conditions()]

    def _flows(self) -> Iterator[tuple[str, sp.Expr, sp.Expr]]:
        """For each variable, the rates at which it rises and at which it falls."""
        rules = self.model._rules
        for i, variable in enumerate(rules.variables):
            steps = [(rules.flow(move), rules.targets(move)[i] - variable) for move in rules.moves.values()]
            rise, fall = (sp.Add(*(flow * sp.Max(0, side * step) for flow, step in steps)) for side in (1, -1))
            yield f"{variable} rises as fast as it falls", rise, fall

    def proofs(self) -> Iterator[Row]:
        for claim, rise, fall in self._flows() if self.model.free_symbols else ():
            try:
                yield identity(claim, self.model.symbolic.mean(rise), self.model.symbolic.mean(fall), self.dps)
            except NoClosedFormError:
                yield not_applicable(claim, "identity", "no closed form is known")

    def residuals(self) -> Iterator[Row]:
        for claim, rise, fall in self._flows():
            sides = partial(self.model.mean, rise), partial(self.model.mean, fall)
            yield within_reach(claim, "identity", *sides, self.law_digits())

    def law_digits(self) -> int:
        return min(self.dps, 10) if self._is_truncated_widely() else self.dps

    def _is_truncated_widely(self) -> bool:
        return len(self.model._rules.counters) > 1 and self.model._core.product() is None

    def chain(self) -> Iterator[Row]:
        direct = DirectRules(self.model)
        if (load := direct.load()) is not None:
            with contextlib.suppress(NoClosedFormError):
                yield identity("the load is the rise over the fall, far out", self.model.stability, load, self.dps)
        with working_precision(bits_for(self.dps) + 64):
            masses, digits = direct.stationary(self.dps)
            claims = []
            for i, name in enumerate(direct.names):
                square = sum((mass * state[i] ** 2 for state, mass in masses.items()), arb(0))
                claims.append((f"mean square of {name}", partial(self.model.mean, f"{name}**2"), square))
            for name in self.model.moves:
                flows = (
                    mass * real_ball(rate)
                    for x, mass in masses.items()
                    for move, rate, _ in direct.firing(x)
                    if move == name
                )
                claims.append((f"throughput of {name}", partial(self.model.throughput, name), sum(flows, arb(0))))
        for claim, ours, theirs in claims:
            yield within_reach(claim, "chain", ours, lambda _, value=theirs: value, digits)  # type: ignore[misc]

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        counts = {
            name: self.model.stationary(name)
            for name, (low, _) in self.model.state.items()
            if low is not None and low >= 0
        }
        direct = DirectRules(self.model)
        states, durations = direct.run(_EVENTS_A_TASK * tasks, rng)
        return {name: Observations(law, states[:, direct.names.index(name)], durations) for name, law in counts.items()}
