"""Two queues in tandem, with negative arrivals or with Erlang service at the first."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.errors import ModelError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Erlang
from symq.laws.joint import JointLaw
from symq.laws.poisson_input import GeneralLength, GeneralSojourn
from symq.model import Summary
from symq.networks.negative.joint import ChainJointSojourn, ProductJointSojourn
from symq.networks.negative.tandem_laws import ErlangSojourn, ProductSojourn, ProtectedSojourn
from symq.networks.negative.two_nodes import TwoNodes
from symq.networks.network import per_node
from symq.networks.open_network import OpenNetwork, rate_or_law
from symq.numeric.exact import whole
from symq.numeric.kinds import Number, Vector
from symq.results import Solved


class GTandem(Solved[TwoNodes]):
    """Two FCFS nodes in a row, with Poisson `arrival` rate λ, `services` (μ₀, μ₁) and `negative` arrivals (γ₀, γ₁).

    The lengths are independent and geometric, with ρ₀ = λ/(μ₀ + γ₀) and ρ₁ = μ₀ρ₀/(μ₁ + γ₁). If γ₁ = 0, a survivor's
    transform is that of the G-queue times (μ₁ − μ₀ρ₀)/(s + μ₁ − μ₀ρ₀). Otherwise there is no product, and a truncated
    chain grows with the digits asked for. It also serves an `Erlang` first service, without negative arrivals.

    >>> sq.GTandem(1, (3, 2), negative=(0, "0.5")).sojourn().lst(1, dps=10)
    0.3881780541
    >>> sq.GTandem(1, (sq.Erlang(2, 8), 5)).sojourn().mean(dps=6)
    0.554319
    """

    arrival: sp.Expr
    services: tuple[Any, sp.Expr]
    negative: tuple[sp.Expr, sp.Expr]

    def __init__(self, arrival: Number, services: Iterable[Number | ContinuousLaw], negative: Vector = (0, 0)) -> None:
        first, second = (
            rate_or_law(x, f"node {i}: services[{i}]") for i, x in enumerate(per_node(services, "services", 2))
        )
        given = per_node(negative, "negative", 2)
        removals = tuple(positive(x, f"node {i}: negative[{i}]", or_zero=True) for i, x in enumerate(given))
        if isinstance(first, Erlang) and first.k == 1:
            first = first.rate
        if isinstance(second, ContinuousLaw):
            raise ModelError("node 1: services[1] must be a rate; an OpenNetwork can end in a general service")
        if isinstance(first, ContinuousLaw) and not isinstance(first, Erlang):
            raise ModelError(f"node 0: services[0] must be a rate or an Erlang law, but is a {type(first).__name__}")
        if isinstance(first, Erlang) and any(rate != 0 for rate in removals):
            raise ModelError("negative must be (0, 0) where node 0 has Erlang service")
        super().__init__(arrival=positive(arrival, "arrival"), services=(first, second), negative=removals)

    def _new_core(self) -> TwoNodes:
        return TwoNodes(self.arrival, self.services, self.negative)

    def _conditions(self) -> list[Condition]:
        conditions = [Condition(self.arrival, "arrival must be positive")]
        for i in (0, 1):
            conditions += [
                Condition(self._core.rate(i), f"node {i}: services[{i}] must be positive"),
                Condition(self.negative[i], f"node {i}: negative[{i}] must not be negative", or_zero=True),
                stable(self._core.load(i), f"node {i}"),
            ]
        return conditions

    @property
    @derived
    def loads(self) -> tuple[Formula, ...]:
        """The share ρᵢ of the time that each node is busy.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).loads
        (rho0 = 1/4, rho1 = 3/8)
        """
        return tuple(
            self._formula(self._core.load(i), sp.Symbol(f"rho{i}"), [self._core.traffic_step()]) for i in (0, 1)
        )

    @property
    @derived
    def throughputs(self) -> tuple[Formula, ...]:
        """The tasks that finish their service at each node in a unit of time: μᵢρᵢ.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).throughputs
        (X0 = 3/4, X1 = 3/4)
        """
        flows = map(self._core.throughput, (0, 1))
        return tuple(
            self._formula(flow, sp.Symbol(f"X{i}"), [self._core.traffic_step()]) for i, flow in enumerate(flows)
        )

    def queue_length(self, node: int = 0) -> DiscreteLaw:
        """The number of tasks at a node: P(N = n) = (1 − ρ)ρⁿ. With Erlang service only node 0's is known.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).queue_length(0).pmf(0)
        0.75
        """
        which = whole(node, "node")
        if which > 1:
            raise ModelError(f"node: there is no node {which}; the nodes are 0 and 1")
        if not self._core.is_erlang():
            return Geometric(self._core.load(which), source=self)
        if which:
            raise NoClosedFormError("node 1: after Erlang service there is no product form to give its length")
        return GeneralLength(GeneralSojourn(self.arrival, self.services[0]))

    @derived
    def reversed(self) -> OpenNetwork:
        """The lengths in reversed time: tasks flow from node 1 to node 0, and each removal becomes an arrival.

        The arrival rates are (γ₀ρ₀, μ₀ρ₀), and the service rates μᵢ + γᵢ.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).reversed().loads
        (rho0 = 1/4, rho1 = 3/8)
        """
        if self._core.is_erlang():
            raise ModelError("node 0: with Erlang service the reversed compound agent theorem does not apply")
        arrivals = [tidy(rate * self._core.load(0)) for rate in (self.negative[0], self.services[0])]
        return OpenNetwork(arrivals, [self.services[i] + self.negative[i] for i in (0, 1)], [[0, 0], [1, 0]])

    @derived
    def sojourn(self) -> ContinuousLaw:
        """The time through both nodes, given that the task survives. `probability()` is the chance of that.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).sojourn().mean(dps=10)
        1.155555556
        """
        if self._core.is_erlang():
            return ErlangSojourn(self)
        if self.negative[1] != 0:
            return ProtectedSojourn(self)
        if self.negative[0] != 0:
            return ProductSojourn(self)
        return OpenNetwork([self.arrival, 0], self.services, [[0, 1], [0, 0]]).sojourn()

    @derived
    def joint_sojourn(self) -> JointLaw:
        """The times at the two nodes, given that the task survives both. Its marginals keep that condition.

        >>> sq.GTandem(1, (3, 2), negative=(1, 0)).joint_sojourn().cov()
        0.0
        >>> sq.GTandem(1, (9, 8), negative=(0, 1)).joint_sojourn().cov(dps=5)
        0.00012694
        """
        if self._core.is_erlang() or self.negative[1] != 0:
            return ChainJointSojourn(self)
        if self.negative[0] != 0:
            return ProductJointSojourn(self)
        return OpenNetwork([self.arrival, 0], self.services, [[0, 1], [0, 0]]).joint_sojourn([0, 1])

    def summary(self) -> Summary:
        """The loads, the throughputs, and the sojourn time of a survivor.

        >>> list(sq.GTandem(1, (3, 2), negative=(1, 0)).summary().laws)[0]
        'Sojourn time'
        """
        formulas = {f"Load of node {i}": load for i, load in enumerate(self.loads)}
        formulas |= {f"Throughput of node {i}": flow for i, flow in enumerate(self.throughputs)}
        return Summary(formulas, {"Sojourn time": self.sojourn()})
