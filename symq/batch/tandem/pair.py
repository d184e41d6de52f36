"""The core of a `BatchTandem`: the equilibrium of its two nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.algebra.definitions import named
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, z
from symq.batch import equilibrium
from symq.batch.queue import BatchQueue
from symq.batch.tandem.arithmetic import Stream, TandemNode
from symq.errors import ModelError
from symq.model import Model

_RHO1, _RHO2 = sp.symbols("rho1 rho2")


class Pair:
    def __init__(self, arrivals: tuple[Rates, Rates], departures: tuple[Rates, Rates]) -> None:
        self.arrivals, self.departures = arrivals, departures

    @derived
    def first_rho(self) -> sp.Expr:
        return equilibrium.minimal_rho(self.arrivals[0], self.departures[0], "rho1")

    @derived
    def transit(self) -> Rates:
        return self.departures[0].tilted(self.first_rho())

    def inflow(self) -> Rates:
        return self.arrivals[1] + self.transit()

    @derived
    def rho(self) -> tuple[sp.Expr, sp.Expr]:
        return self.first_rho(), equilibrium.minimal_rho(self.inflow(), self.departures[1], "rho2")

    @derived
    def special_arrivals(self) -> tuple[Rates, ...]:
        inflows = self.arrivals[0], self.inflow()
        return tuple(map(equilibrium.special_arrivals, inflows, self.departures, self.rho()))

    @derived
    def decays(self) -> tuple[sp.Expr, ...]:
        """κ = D(1) − D(ρ), the rate at which the tail of each sojourn falls."""
        return tuple(rates.total - rates(rho) for rates, rho in zip(self.departures, self.rho(), strict=True))

    @derived
    def clock_rate(self) -> sp.Expr:
        """A bound on the rate of events, forward in time and backward. An empty node has special arrivals instead."""
        excess = (
            special.total - rates.total for special, rates in zip(self.special_arrivals(), self.departures, strict=True)
        )
        usual = sp.Add(*(rates.total for rates in (*self.arrivals, *self.departures)))
        return usual + named("epsilon", sp.Max(0, *excess, evaluate=False))

    def nodes(self, convert: Callable[[str, sp.Expr], Any]) -> tuple[TandemNode, TandemNode]:
        """The nodes in other scalars. `convert` gets each derived quantity's name and its value."""

        def node(i: int) -> TandemNode:
            return TandemNode(
                Stream.of(self.arrivals[i], f"a{i + 1}", convert),
                Stream.of(self.special_arrivals()[i], f"a{i + 1}_0", convert),
                Stream.of(self.departures[i], f"d{i + 1}", convert),
                convert(f"rho{i + 1}", self.rho()[i]),
                convert(f"kappa{i + 1}", self.decays()[i]),
            )

        return node(0), node(1)

    @derived
    def reversed_first(self) -> BatchQueue:
        """The batches in transit are this queue's arrivals, back to front."""
        return BatchQueue(self.transit(), self.arrivals[0].tilted(1 / self.first_rho()))

    def is_conditioned(self, kind: str) -> bool:
        """Whether the condition can fail: by a special arrival at the first node, or a discard at the second."""
        special = kind != "second" and len(self.arrivals[0].head) > 1
        return kind != "overtake_free" and (special or len(self.departures[1].head) > 1)

    def steps(self, node: int) -> list[Step]:
        """The derivation of a node's ρ."""
        rates = [
            equation(call(f"{letter}{i + 1}", z), pair[i](z))
            for i in (0, 1)
            for letter, pair in (("A", self.arrivals), ("D", self.departures))
        ]
        stated = Step("The generating functions of the rates by batch size.", *rates)
        first = Step(
            "The first node is a minimal discard queue. By (3.2) of the thesis on batch queues, its ρ solves this "
            "equation.",
            equation(call("A1", 1 / _RHO1) + call("D1", _RHO1), call("A1", 1) + call("D1", 1)),
        )
        second = Step(
            "Its full batches reach the second node at the rates D₁(ρ₁z), which gives (3.5) of the thesis.",
            equation(
                call("A2", 1 / _RHO2) + call("D1", _RHO1 / _RHO2) + call("D2", _RHO2),
                call("A2", 1) + call("D1", _RHO1) + call("D2", 1),
            ),
        )
        return [stated, first, second][: node + 2]


def variables(tandem: Model, *names: str) -> list[sp.Symbol]:
    """The variables of a result, which no rate may share a name with."""
    if clashes := sorted({symbol.name for symbol in tandem.free_symbols} & set(names)):
        raise ModelError(f"the symbol {clashes[0]} is a variable of this result; use another name for the rate")
    return [sp.Symbol(name) for name in names]
