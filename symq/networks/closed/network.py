"""Closed networks, and the sojourn times along their overtake-free paths. No state is ever enumerated."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, sign
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.joint import JointLaw
from symq.markov.balance import invariant
from symq.model import Summary
from symq.networks.closed.laws import ClosedLength, ClosedPathTime, ClosedPathTimes
from symq.networks.closed.normalising import constant
from symq.networks.closed.product_form import ProductForm
from symq.networks.network import Network, per_node, read_routing
from symq.networks.paths import network_summary, reversal_step
from symq.numeric.exact import shown, whole
from symq.numeric.graphs import Path, closed_classes, routes_from, transposed
from symq.numeric.kinds import Table, Vector
from symq.numeric.limits import check_limit
from symq.results import Solved


class ClosedNetwork(Network, Solved[ProductForm]):
    """A `population` of N tasks at single-server FCFS nodes, with exponential service `rates` μᵢ and `routing` pᵢⱼ.

    With visit ratios vⱼ = Σᵢ vᵢ·pᵢⱼ, the product form is π(n) = ∏(vᵢ/μᵢ)^nᵢ / G(N). Along an overtake-free path the
    sojourn times have the joint transform Σ π(n)·∏(μⱼ/(sⱼ + μⱼ))^(nⱼ+1), where π is that of N − 1 tasks.

    >>> ring = sq.ClosedNetwork([1, 2, 3], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], population=4)
    >>> print(ring.normalising_constant)
    G = 3661/1296
    >>> ring.sojourn([0, 1, 2]).lst(1, dps=20)
    0.047010869565217391304
    """

    rates: tuple[sp.Expr, ...]
    population: int

    def __init__(self, rates: Vector, routing: Table, population: int) -> None:
        speeds = tuple(positive(rate, f"node {i}: rates[{i}]") for i, rate in enumerate(per_node(rates, "rates")))
        tasks = whole(population, "population", 1)
        check_limit("terms", tasks * len(speeds), f"population: a convolution of {tasks * len(speeds)} terms")
        super().__init__(rates=speeds, routing=read_routing(routing, len(speeds)), population=tasks)

    def _conditions(self) -> list[Condition]:
        for i in range(self.size):
            if sign(self._leaving(i)) != 0:
                total = shown(sp.Add(*self.routing.row(i)))
                raise ModelError(f"node {i} leaks: in a closed network routing[{i}] must sum to 1, but sums to {total}")
        root = self._members()[0]
        if apart := set(range(self.size)) - routes_from(transposed(self._graph()), [root]).keys():
            raise ModelError(f"node {min(apart)} cannot reach node {root}, so the routing splits the network in parts")
        rates = [Condition(rate, f"node {i}: rates[{i}] must be positive") for i, rate in enumerate(self.rates)]
        return [*rates, *self._routing_conditions()]

    @derived
    def _members(self) -> list[int]:
        return closed_classes(self._graph())[0]

    @derived
    def _flows(self) -> list[sp.Expr]:
        return invariant(self.routing - sp.eye(self.size), self._members())

    def _new_core(self) -> ProductForm:
        return ProductForm(self.rates, self._flows(), self._members(), self.population)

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
        return self._formula(constant("G", self._core.demands, self.population), sp.Symbol("G"), self._core.steps())

    def _in_proportion(self, name: str, weights: Sequence[sp.Expr], how: str) -> tuple[Formula, ...]:
        pace = self._core.constant(self.population - 1) / self._core.constant(self.population)
        steps = [*self._core.steps(), Step(how)]
        return tuple(self._formula(x * pace, sp.Symbol(f"{name}{i}"), steps) for i, x in enumerate(weights))

    @property
    @derived
    def throughputs(self) -> tuple[Formula, ...]:
        """The tasks that pass each node in a unit of time: λᵢ = vᵢ·G(N − 1)/G(N).

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).throughputs
        (lambda0 = 6/7, lambda1 = 6/7)
        """
        return self._in_proportion("lambda", self._flows(), "A node serves at its rate in the states where it is busy.")

    @property
    @derived
    def loads(self) -> tuple[Formula, ...]:
        """The share of the time that each node is busy: ρᵢ = λᵢ/μᵢ.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).loads
        (rho0 = 6/7, rho1 = 3/7)
        """
        return self._in_proportion(
            "rho", self._core.demands, "The states where a node is busy are those of a task fewer."
        )

    def queue_length(self, node: int = 0) -> DiscreteLaw:
        """The number of tasks at a node: P(N ≥ n) = (v/μ)ⁿ·G(N − n)/G(N).

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).queue_length(0).symbolic.mean()
        E[N] = 10/7
        """
        return self._kept(ClosedLength(self, node))

    def state_probability(self, counts: Sequence[int] | None = None) -> Formula:
        """The product form ∏(vᵢ/μᵢ)^nᵢ / G(N), at the given counts or in the symbols n0, n1, …, which sum to N.

        >>> print(sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], 2).state_probability([1, 1]))
        pi(1, 1) = 2/7
        """
        state = self._counts(counts)
        if counts is not None and sum(state) != self.population:
            raise ModelError(f"counts must sum to the population {self.population}, but sum to {sum(state)}")
        weight = sp.Mul(*(demand**count for demand, count in zip(self._core.demands, state, strict=True)))
        return self._formula(weight / self._core.constant(self.population), call("pi", *state), self._core.steps())

    @derived
    def reversed(self) -> ClosedNetwork:
        """The network in reversed time, with routing p′ⱼᵢ = vᵢ·pᵢⱼ/vⱼ.

        >>> network = sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2)
        >>> network.reversed() == network
        True
        """
        return ClosedNetwork(self.rates, self._reversed_routing(), self.population)

    def _overtaking(self, path: Path) -> str | None:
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

    def _path_steps(self) -> list[Step]:
        arrival = Step(
            "An arriving task sees the equilibrium of one task fewer. The sum over its states is again a normalising "
            "constant H, in which each node of the path has its rate raised by its θ."
        )
        return [*self._core.steps(), reversal_step(), arrival]

    def sojourn(self, path: Sequence[int] | None = None, *, start: int | None = None) -> ContinuousLaw:
        """The time along an overtake-free path, given that a task follows it; `probability()` is the chance of that.

        With no path it is the cycle time between two arrivals at node `start`, by default the first: a mixture over
        the cycles, all of which must be overtake-free.

        >>> sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], population=2).sojourn([0, 1]).symbolic.mean()
        E[T] = 7/3
        """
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
        return network_summary(self, formulas, path, node)
