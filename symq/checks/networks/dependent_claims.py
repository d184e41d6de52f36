"""What is checked of a closed network with several servers at a node, or rates that depend on the load."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from symq.algebra.evaluate import as_float, real_ball
from symq.checks.checker import Checker, Observations
from symq.checks.rows import Row, agree, identity, not_applicable
from symq.markov.chains import Chain
from symq.networks import ClosedNetwork
from symq.numeric.precision import bits_for, working_precision

_STATES = 20_000
State = tuple[int, ...]


class DependentChecker(Checker[ClosedNetwork]):
    """The chain and the simulation follow the counts at the nodes, by the network's parameters alone."""

    def _moves(self, convert: Callable[[sp.Expr], Any]) -> Callable[[State], list[tuple[Any, State]]]:
        given = self.model.parameters
        servers = [int(min(x, given["population"])) for x in given["servers"] or [1] * self.model.size]
        rates = [list(map(convert, x if isinstance(x, tuple) else [x])) for x in given["rates"]]
        links = [(i, j, convert(chance)) for (i, j), chance in given["routing"].todok().items()]

        def moves(counts: State) -> list[tuple[Any, State]]:
            return [
                (
                    rates[i][min(counts[i], len(rates[i])) - 1] * min(counts[i], servers[i]) * chance,
                    tuple(x - (k == i) + (k == j) for k, x in enumerate(counts)),
                )
                for i, j, chance in links
                if counts[i]
            ]

        return moves

    def _start(self) -> State:
        return (self.model.population, *[0] * (self.model.size - 1))

    def proofs(self) -> Iterator[Row]:
        network = self.model
        if network.population > 20:
            return
        means = [network.queue_length(i).symbolic.mean().expr for i in range(network.size)]
        yield identity("the mean lengths add up to the population", sp.Add(*means), network.population, self.dps)
        for i, flow in enumerate(network.throughputs):
            if flow.expr != 0 and not isinstance(network.rates[i], tuple):
                visit = network.waiting(i).symbolic.mean() + 1 / network.rates[i]
                yield identity(f"node {i}: Little's law", flow * visit, means[i], self.dps)

    def chain(self) -> Iterator[Row]:
        network = self.model
        if math.comb(network.population + network.size - 1, network.population) > _STATES:
            yield not_applicable("the lengths", "chain", "the network is too large for a direct chain")
            return
        with working_precision(bits_for(self.dps) + 128):
            law = Chain([self._start()], self._moves(real_ball)).stationary()
            means = [sum(counts[i] * chance for counts, chance in law.items()) for i in range(network.size)]
        for i, mean in enumerate(means):
            yield agree(f"node {i}: mean length", "chain", network.queue_length(i).mean(self.dps + 4), mean, self.dps)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        moves, state, states, times = self._moves(as_float), self._start(), [], []
        for draw in rng.random(tasks).tolist():
            options = moves(state)
            states.append(state)
            times.append(1 / (total := sum(rate for rate, _ in options)))
            left = draw * total
            for rate, state in options:  # noqa: B007
                if (left := left - rate) < 0:
                    break
        counts = np.array(states)
        return {
            f"queue length at node {i}": Observations(self.model.queue_length(i), counts[:, i], np.array(times))
            for i in range(self.model.size)
        }
