"""The core of a `GTandem`: the loads and the flows of its nodes."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symq.algebra.field import tidy
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index
from symq.laws.families import Erlang
from symq.networks.negative.queue import GRates


class TwoNodes:
    """The first service is a rate or an `Erlang` law, and the second a rate."""

    def __init__(self, arrival: sp.Expr, services: tuple[Any, sp.Expr], negative: tuple[sp.Expr, sp.Expr]) -> None:
        self.arrival, self.services, self.negative = arrival, services, negative

    def is_erlang(self) -> bool:
        return isinstance(self.services[0], Erlang)

    def rate(self, node: int) -> sp.Expr:
        """One over the mean service time."""
        service = self.services[node]
        return service.rate / service.k if isinstance(service, Erlang) else service

    @derived
    def load(self, node: int) -> sp.Expr:
        inflow = self.rate(0) * self.load(0) if node else self.arrival
        return tidy(inflow / (self.rate(node) + self.negative[node]))

    def traffic_step(self) -> Step:
        i = index("i")
        return Step(
            "A node's length falls by a service or by a negative arrival, of rate γ, and only services feed the next.",
            equation(call("rho", i), call("lambda", i) / (call("mu", i) + call("gamma", i))),
            equation(call("lambda", i + 1), call("mu", i) * call("rho", i)),
        )

    def throughput(self, node: int) -> sp.Expr:
        return tidy(self.rate(node) * self.load(node))

    def alone(self, node: int) -> GRates:
        """The node by itself, with Poisson arrivals at its own rate."""
        return GRates(self.throughput(0) if node else self.arrival, self.services[node], self.negative[node])
