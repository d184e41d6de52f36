"""Closed networks, and the sojourn times along their overtake-free paths. No state is ever enumerated."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.decide import sign
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, z
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic, Exponential
from symq.laws.joint import JointLaw
from symq.laws.stand_ins import followed_by
from symq.markov.balance import invariant
from symq.model import Summary
from symq.networks.closed.laws import ClosedLength, ClosedPathTime, ClosedPathTimes
from symq.networks.closed.load_dependent import (
    CONVOLUTION,
    ClosedWait,
    DependentLength,
    DependentNodes,
    as_list,
    read_rates,
    read_servers,
)
from symq.networks.closed.normalising import constant
from symq.networks.closed.product_form import ProductForm
from symq.networks.network import Network, per_node, read_routing
from symq.networks.paths import Along, by_services, network_summary, reversal_step, served
from symq.networks.visits import NodeVisit, NodeWaiting
from symq.numeric.exact import shown, whole
from symq.numeric.graphs import Path, closed_classes, routes_from, transposed
from symq.numeric.kinds import Number, Table, Vector
from symq.numeric.limits import check_limit
from symq.results import Solved

_J = index("j")


class ClosedNetwork(Network, Solved[ProductForm]):
    """A `population` of N tasks at FCFS nodes, with exponential service `rates` μᵢ and `routing` pᵢⱼ.

    With visit ratios vⱼ = Σᵢ vᵢ·pᵢⱼ, the product form is π(n) = ∏(vᵢ/μᵢ)^nᵢ / G(N). Along an overtake-free path the
    sojourn times have the joint transform Σ π(n)·∏(μⱼ/(sⱼ + μⱼ))^(nⱼ+1), where π is that of N − 1 tasks.

    `servers` gives each node's servers, and is infinite for a think time. A list in place of a rate gives the node's
    whole rate with 1, 2, … tasks there, and its last entry holds from then on. With either, times are known for one
    visit to a node, and in the mean.

    >>> ring = sq.ClosedNetwork([1, 2, 3], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], population=4)
    >>> print(ring.normalising_constant)
    G = 3661/1296
    >>> ring.sojourn([0, 1, 2]).lst(1, dps=20)
    0.047010869565217391304
    """

    rates: tuple[Any, ...]
    population: int

    def __init__(
        self, rates: Iterable[Number | Vector], routing: Table, population: int, servers: Vector | None = None
    ) -> None:
        speeds = tuple(read_rates(rate, f"node {i}: rates[{i}]") for i, rate in enumerate(per_node(rates, "rates")))
        given = [] if servers is None else per_node(servers, "servers", len(speeds))
        counts = tuple(read_servers(count, speeds[i], f"node {i}: servers[{i}]") for i, count in enumerate(given))
        tasks = whole(population, "population", 1)
        check_limit("terms", tasks * len(speeds), f"population: a convolution of {tasks * len(speeds)} terms")
        super().__init__(
            rates=speeds,
            routing=read_routing(routing, len(speeds)),
            population=tasks,
            servers=counts if set(counts) - {1} else None,
        )

    def _servers(self, node: int) -> sp.Expr:
        counts = self.parameters["servers"]
        return sp.S.One if counts is None else counts[node]

    def _depends_on_load(self) -> bool:
        return self.parameters["servers"] is not None or any(isinstance(rate, tuple) for rate in self.rates)

    @derived
    def _nodes(self) -> DependentNodes:
        return DependentNodes(self._flows(), self.rates, [self._servers(i) for i in range(self.size)])

    def _constant(self, tasks: int) -> sp.Expr:
        return self._nodes().constant(f"G{tasks}", tasks) if self._depends_on_load() else self._core.constant(tasks)

    def _steps(self) -> list[Step]:
        return [self._core.steps()[0], CONVOLUTION] if self._depends_on_load() else self._core.steps()

    def _conditions(self) -> list[Condition]:
        for i in range(self.size):
            if sign(self._leaving(i)) != 0:
                total = shown(sp.Add(*self.routing.row(i)))
                raise ModelError(f"node {i} leaks: in a closed network routing[{i}] must sum to 1, but sums to {total}")
        root = self._members()[0]
        if apart := set(range(self.size)) - routes_from(transposed(self._graph()), [root]).keys():
            raise ModelError(f"node {min(apart)} cannot reach node {root}, so the routing splits the network in parts")
        rates = [
            Condition(rate, f"node {i}: rates[{i}] must be positive")
            for i, listed in enumerate(self.rates)
            for rate in as_list(listed)
        ]
        return [*rates, *self._routing_conditions()]

    @derived
    def _members(self) -> list[int]:
        return closed_classes(self._graph())[0]

    @derived
    def _flows(self) -> list[sp.Expr]:
        return invariant(self.routing - sp.eye(self.size), self._members())

    def _new_core(self) -> ProductForm:
        return ProductForm([as_list(rate)[0] for rate in self.rates], self._flows(), self._members(), self.population)

    @property
    @derived
    def visits(self) -> tuple[Formula, ...]:
        """The visits vⱼ = Σᵢ vᵢ·pᵢⱼ to each node, for each visit to the first node that is in use.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).visits
        (v0 = 1, v1 = 1)
        """
        return tuple(self._formula(v, sp.Symbol(f"v{i}"), self._core.steps()[:1]) for i, v in enumerate(self._flows()))

    @property
    @derived
    def normalising_constant(self) -> Formula:
        """G(N), the sum of ∏(vᵢ/μᵢ)^nᵢ over all states, found by convolution.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).normalising_constant
        G = 7/4
        """
        if self._depends_on_load():
            return self._formula(self._nodes().constant("G", self.population), sp.Symbol("G"), self._steps())
        return self._formula(constant("G", self._core.demands, self.population), sp.Symbol("G"), self._steps())

    def _in_proportion(self, name: str, weights: Sequence[sp.Expr], how: str, scale: sp.Expr) -> tuple[Formula, ...]:
        pace = self._constant(self.population - 1) / self._constant(self.population)
        rule = scale * call("v", _J) * call("G", self.population - 1) / call("G", self.population)
        steps = [*self._steps(), Step(how, equation(call(name, _J), rule))]
        return tuple(self._formula(x * pace, sp.Symbol(f"{name}{i}"), steps) for i, x in enumerate(weights))

    @property
    @derived
    def throughputs(self) -> tuple[Formula, ...]:
        """The tasks that pass each node in a unit of time: λᵢ = vᵢ·G(N − 1)/G(N).

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).throughputs
        (lambda0 = 6/7, lambda1 = 6/7)
        """
        return self._in_proportion(
            "lambda", self._flows(), "A node serves at its rate in the states where it is busy.", sp.S.One
        )

    @property
    @derived
    def loads(self) -> tuple[Formula, ...]:
        """The share of the time that a server of each node is busy: ρᵢ = λᵢ/μᵢ with one server.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).loads
        (rho0 = 6/7, rho1 = 3/7)
        """
        shares = [demand / self._servers(i) for i, demand in enumerate(self._core.demands)]
        loads = self._in_proportion(
            "rho",
            shares,
            "The states where a node is busy are those of a task fewer, shared among its c servers.",
            1 / (call("c", _J) * call("mu", _J)),
        )
        return tuple(
            self._formula(self.queue_length(i).symbolic.sf(0).expr, load.name, self._steps())
            if isinstance(self.rates[i], tuple)
            else load
            for i, load in enumerate(loads)
        )

    @property
    @derived
    def mean_sojourn(self) -> Formula:
        """The mean cycle time between a task's arrivals at the first node in use, for any routing: N/λ.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).mean_sojourn
        E[T] = 7/3
        """
        rule = self.population * call("G", self.population) / call("G", self.population - 1)
        cycle = self.population * self._constant(self.population) / self._constant(self.population - 1)
        steps = [
            *self._steps(),
            Step("Apply Little's law to the whole network.", equation(Expectation(sp.Symbol("T")), rule)),
        ]
        return self._formula(cycle, Expectation(sp.Symbol("T")), steps)

    def waiting(self, node: int = 0) -> ContinuousLaw:
        """The time before service starts, in one visit to a node.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).waiting(0).symbolic.mean()
        E[W] = 2/3
        """
        return self._kept(NodeWaiting(self, node))

    @derived
    def _waiting(self, node: int) -> ContinuousLaw:
        if isinstance(self.rates[node], tuple):
            raise ModelError(f"node {node}: its rate depends on its load, so no wait is told apart from a service")
        return Deterministic(0) if self._servers(node) >= self.population else ClosedWait(self, node)

    @derived
    def _visit(self, node: int) -> ContinuousLaw:
        return followed_by(self._waiting(node), Exponential(self.rates[node]))

    def queue_length(self, node: int = 0) -> DiscreteLaw:
        """The number of tasks at a node: P(N ≥ n) = (v/μ)ⁿ·G(N − n)/G(N).

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).queue_length(0).symbolic.mean()
        E[N] = 10/7
        """
        return self._kept((DependentLength if self._depends_on_load() else ClosedLength)(self, node))

    def state_probability(self, counts: Sequence[int] | None = None) -> Formula:
        """The product form ∏(vᵢ/μᵢ)^nᵢ / G(N), at the given counts or in the symbols n0, n1, …, which sum to N.

        >>> print(sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], 2).state_probability([1, 1]))
        pi(1, 1) = 2/7
        """
        state = self._counts(counts)
        if counts is not None and sum(state) != self.population:
            raise ModelError(f"counts must sum to the population {self.population}, but sum to {sum(state)}")
        weight = sp.Mul(*(self._nodes().weight(node, count) for node, count in enumerate(state)))
        return self._formula(weight / self._constant(self.population), call("pi", *state), self._steps())

    @derived
    def reversed(self) -> ClosedNetwork:
        """The network in reversed time, with routing p′ⱼᵢ = vᵢ·pᵢⱼ/vⱼ.

        >>> network = sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2)
        >>> network.reversed() == network
        True
        """
        return ClosedNetwork(self.rates, self._reversed_routing(), self.population, self.parameters["servers"])

    def _overtaking(self, path: Path) -> str | None:
        if self._depends_on_load():
            return "a node has several servers or a rate that depends on its load; see mean_sojourn, or one node alone"
        return None if self.population == 1 else super()._overtaking(path)

    def _ending(self, node: int, start: int) -> sp.Expr:
        return self.routing[node, start]

    def _continues(self, node: int, start: int) -> bool:
        return node != start

    def _mixture(self, start: int | None) -> dict[Path, sp.Expr]:
        return self._journeys(self._members()[0] if start is None else start)

    def _transform(self, path: Path, points: Sequence[sp.Expr]) -> sp.Expr:
        loads, own = list(self._core.demands), sp.S.One
        for node, point in zip(path, points, strict=True):
            loads[node] = self._flows()[node] / (point + self.rates[node])
            own *= self.rates[node] / (point + self.rates[node])
        return own * constant("H", loads, self.population - 1) / self._core.constant(self.population - 1)

    def _path_steps(self, paths: Mapping[sp.Expr, Along]) -> list[Step]:
        k, others, equations = index("k"), self.population - 1, []
        for number, (name, along) in enumerate(paths.items(), 1):
            raised, constant_of = dict(along), sp.Function(f"H{number}" if len(paths) > 1 else "H")
            demands = (sp.Symbol(f"v{j}") / (sp.Symbol(f"mu{j}") + raised.get(j, 0)) for j in range(self.size))
            equations += [
                equation(sp.Sum(constant_of(k) * z**k, (k, 0, sp.oo)), 1 / sp.Mul(*(1 - z * x for x in demands))),
                equation(name, sp.Mul(*(served(j, x) for j, x in along)) * constant_of(others) / call("G", others)),
            ]
        arrival = Step(
            "An arriving task sees the equilibrium of one task fewer. The sum over its states is again a normalising "
            "constant H, in which the rates along the path are raised.",
            *equations,
        )
        reversal = reversal_step({name: by_services(along) for name, along in paths.items()})
        return [*self._core.steps(), reversal, arrival]

    def sojourn(self, path: Sequence[int] | None = None, *, start: int | None = None) -> ContinuousLaw:
        """The time along an overtake-free path, given that a task follows it; `probability()` is the chance of that.

        With no path it is the cycle time between two arrivals at node `start`, by default the first: a mixture over
        the cycles, all of which must be overtake-free.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).sojourn([0, 1]).symbolic.mean()
        E[T] = 7/3
        """
        if self._depends_on_load() and path is not None and start is None and len(nodes := self._allowed(path)) == 1:
            return self._kept(NodeVisit(self, nodes))
        return self._kept(ClosedPathTime(self, path, start))

    def joint_sojourn(self, path: Sequence[int]) -> JointLaw:
        """The joint law of the times at the nodes of an overtake-free path.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).joint_sojourn([0, 1]).cov(dps=5)
        -0.11111
        """
        return self._kept(ClosedPathTimes(self, path))

    def summary(self, path: Sequence[int] | None = None, node: int = 0) -> Summary:
        """The constant and the throughputs, the sojourn time on `path` or the cycle time, and the length at `node`.

        >>> list(sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).summary().laws)[0]
        'Sojourn time'
        """
        formulas = {"Normalising constant": self.normalising_constant}
        formulas |= {f"Throughput of node {i}": flow for i, flow in enumerate(self.throughputs)}
        if path is None and isinstance(self.rates[self._node(node)], tuple):
            return Summary(formulas, {f"Queue length at node {self._node(node)}": self.queue_length(node)})
        return network_summary(self, formulas, path, node)
