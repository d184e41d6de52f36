"""What is checked of open and closed networks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.checks.checker import Checker, Observations
from symq.checks.networks.chain import NetworkChain, upstream
from symq.checks.networks.comparisons import (
    Results,
    length_results,
    length_values,
    sojourn_results,
    sojourn_values,
    telling_point,
)
from symq.checks.networks.dependent_claims import DependentChecker
from symq.checks.networks.dynamics import Draw, run_network
from symq.checks.rows import Row, agree, identity, not_applicable
from symq.checks.truncation import exact_rows, truncated
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.networks import ClosedNetwork, OpenNetwork
from symq.numeric.precision import bits_for, working_precision

N = TypeVar("N", OpenNetwork, ClosedNetwork)

_STATES = 8_000  # about the most in a chain that follows a task


class NetworkChecker(Checker[N]):
    def _used(self) -> list[int]:
        return [node for node, flow in enumerate(self.model.throughputs) if flow.expr != 0]

    @derived
    def _path(self) -> list[int]:
        """A long overtake-free path, found by always taking the likeliest step that keeps it so."""
        return max((self._extended([node]) for node in self._used()), key=len)

    def _extended(self, path: list[int]) -> list[int]:
        network, chances = self.model, self.model.routing.row(path[-1])
        allowed = (j for j in range(network.size) if j not in path and chances[j] != 0)
        steps = [j for j in allowed if network.is_overtake_free([*path, j])]
        if not steps:
            return path
        return self._extended(
            [*path, steps[0] if network.free_symbols else max(steps, key=lambda j: float(real_ball(chances[j])))]
        )

    def _name(self) -> str:
        return f"time on {' → '.join(map(str, self._path()))}"

    def _whole(self) -> ContinuousLaw | None:
        """The mixture over all paths, where there is one and it is not just the one path."""
        try:
            whole = self.model.sojourn()
        except ModelError:
            return None
        return None if whole.symbolic.lst() == self.model.sojourn(self._path()).symbolic.lst() else whole

    def _is_markovian(self) -> bool:
        return all(isinstance(rate, sp.Expr) for rate in self.model.rates)

    def proofs(self) -> Iterator[Row]:
        network, dps, path = self.model, self.dps, self._path()
        flows = [flow.expr for flow in network.throughputs]
        outside = network.parameters.get("arrivals", [0] * network.size)
        for j in self._used():
            inflow = outside[j] + sum(flow * network.routing[i, j] for i, flow in enumerate(flows))
            yield identity(f"node {j}: flow in equals flow out", network.throughputs[j], inflow, dps)
        if not self._is_markovian():
            return
        backward = network.reversed()
        yield identity(
            "the reversed network has the same π", backward.state_probability(), network.state_probability(), dps
        )
        if backward.is_overtake_free(path[::-1]):
            joint = network.joint_sojourn(path)
            other = backward.joint_sojourn(path[::-1]).symbolic.lst(*joint.variables[::-1])
            yield identity("the path's joint law is the same in reversed time", joint.symbolic.lst(), other, dps)

    def laws(self) -> dict[str, Law | JointLaw]:
        path = self._path()
        return super().laws() | {
            self._name(): self.model.sojourn(path),
            "times on that path": self.model.joint_sojourn(path),
        }

    def residuals(self) -> Iterator[Row]:
        network, dps = self.model, self.dps
        for node in self._used():
            counts, busy = network.parameters.get("servers") or [1] * network.size, network.queue_length(node).sf
            share = np.sum(busy(range(counts[node]), dps + 4)) / counts[node]
            yield agree(
                f"node {node}: the load is the share of servers that are busy",
                "identity",
                network.loads[node],
                share,
                dps,
            )
            flow, time = network.throughputs[node].evalf(dps + 4), network.sojourn([node]).mean(dps + 4)
            yield agree(
                f"node {node}: Little's law", "identity", network.queue_length(node).mean(dps + 4), flow * time, dps
            )
        present = sum(network.queue_length(node).mean(dps + 4) for node in self._used())
        entering = network.parameters.get("arrivals") or [network.throughputs[self._used()[0]]]
        yield agree("Little's law for the network", "identity", network.mean_sojourn * sum(entering), present, dps)

    def _against_the_chain(self, whole: ContinuousLaw | None) -> tuple[Results, Callable[[int], dict[str, arb]]]:
        network, path, name = self.model, self._path(), self._name()
        law, node = network.sojourn(path), path[0]
        point, length = telling_point(law), f"length at node {node}"
        points = [point * (k + 1) / len(path) for k in range(len(path))]
        results = {
            f"throughput of node {node}": network.throughputs[node].evalf,
            **length_results(network.queue_length(node), length),
            **sojourn_results(law, point, name),
            "joint transform": lambda dps: network.joint_sojourn(path).lst(*points, dps=dps),
            **({} if whole is None else sojourn_results(whole, point, "time over all paths")),
        }

        def solve(level: int) -> dict[str, arb]:
            chain = NetworkChain(network.parameters, level)
            tagged, balls = chain.tagged(path), [real_ball(x) for x in points]
            return {
                f"throughput of node {node}": chain.throughput(node),
                **length_values([(counts[node], mass) for counts, mass in chain.stationary.items()], length),
                **sojourn_values(tagged, point, name),
                "joint transform": tagged.transform(lambda state: balls[state[0]]),
                **(
                    {}
                    if whole is None
                    else sojourn_values(chain.tagged(start=self._used()[0]), point, "time over all paths")
                ),
            }

        return results, solve

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        network, whole, node = self.model, self._whole(), self._used()[0]
        path = self._path() if whole is None else None
        run = run_network(network.parameters, [_draws(rate, rng) for rate in network.rates], path, node, tasks, rng)
        return {
            "sojourn time" if path is None else self._name(): Observations(network.sojourn(path), run.sojourns),
            f"length at node {node}": Observations(network.queue_length(node), run.lengths, run.durations),
        }


def _highest_level(dimensions: int, copies: int = 1) -> int:
    """The most tasks that a chain can hold. Each dimension past the third fills its factors in far more."""
    affordable = _STATES if dimensions <= 3 else _STATES // 2
    return next(k for k in range(1, _STATES + 1) if copies * math.comb(k + dimensions, dimensions) > affordable)


def _draws(service: Any, rng: np.random.Generator) -> Draw:
    if isinstance(service, ContinuousLaw):
        return lambda count: service.facts.samples(count, rng)
    return partial(rng.exponential, 1 / float(real_ball(service)))


class OpenChecker(NetworkChecker[OpenNetwork]):
    def chain(self) -> Iterator[Row]:
        followed = len(upstream(self.model.routing, self._path()[1:]) | {self._path()[0]})
        last = _highest_level(max(followed + 1, len(self._used())))
        if not self._is_markovian() or last < 6:
            why = "the network is too large for a direct chain" if self._is_markovian() else "a service is general"
            yield not_applicable("all claims", "chain", why)
            return
        results, solve = self._against_the_chain(None)
        yield from truncated(solve, self.dps, first=2 * self.dps, last=last).rows(results)


class ClosedChecker(NetworkChecker[ClosedNetwork]):
    def __new__(cls, model: ClosedNetwork, dps: int) -> Any:
        return DependentChecker(model, dps) if model._depends_on_load() else super().__new__(cls)

    def proofs(self) -> Iterator[Row]:
        network, first = self.model, self._used()[0]
        yield from super().proofs()
        for j in self._used():
            flow = network.visits[j] * network.throughputs[first]
            yield identity(
                f"node {j}: its visits are in proportion to its flow", flow, network.throughputs[j], self.dps
            )
        crowded = [network.population * (j == first) for j in range(network.size)]
        weight = network.state_probability(crowded) * network.normalising_constant
        yield identity("G scales the weight of a state", weight, network.rates[first] ** -network.population, self.dps)

    def chain(self) -> Iterator[Row]:
        network = self.model
        tasks = min(network.population, _highest_level(len(self._used()), copies=network.size))
        if tasks < network.population:
            why = f"the network is too large for a direct chain, which is solved for {tasks} tasks instead"
            yield not_applicable("the whole population", "chain", why)
            yield from ClosedChecker(ClosedNetwork(network.rates, network.routing, tasks), self.dps).chain()
            return
        results, solve = self._against_the_chain(self._whole())
        with working_precision(bits_for(self.dps) + 128):
            values = solve(tasks)
        yield from exact_rows(results, values, self.dps)
