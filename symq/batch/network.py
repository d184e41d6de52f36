"""A network of batch queues whose lengths are independent and geometric (Theorem 3.2.1)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError
from sympy.utilities.iterables import strongly_connected_components

from symq.algebra.assignment import Condition, stable
from symq.algebra.defined import Defined, Member
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, z
from symq.batch import equilibrium
from symq.batch.condition import special_arrivals_at
from symq.batch.coupled import CoupledRoots, unknown
from symq.batch.routing import Routing, leaving_network, read_routing, reversed_link, routed, routing_conditions
from symq.errors import ModelError
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Model, Summary
from symq.numeric.exact import entries, whole
from symq.numeric.kinds import BySize, Table

_RHO = sp.Symbol("rho_j")


def node_rates(value: Any, name: str, count: int | None = None, **options: bool) -> tuple[Rates, ...]:
    """A user's list of rates by batch size, one a node. The options are those of `Rates.read`."""
    given = entries(value, name)
    if len(given) != (count or max(1, len(given))):
        raise ModelError(f"{name} must give the rates of {count or 'some'} nodes, but gives {len(given)}")
    return tuple(Rates.read(() if x is None else x, f"{name}[{i}]", **options) for i, x in enumerate(given))


class BatchNetwork(Model):
    """Minimal discard queues that pass full batches on, with P(N = n) = ∏ (1 − ρⱼ)ρⱼ^nⱼ.

    `arrivals` and `departures` give each node's rates by batch size, as for `BatchQueue`. Arrivals may be empty.
    `routing[k][j]` is the link from node k to node j, which may be k itself. It is one chance for every batch, or
    {size: chance}, or {size: {new size: chance}}. A dict {(k, j): link} or {(k, size, j, new size): chance} will also
    do. A batch that takes no link leaves the network. Results by node are tuples. Formulas number the nodes from
    `first_number`, which changes no index and no value.

    >>> network = sq.BatchNetwork([[1, 1], []], [[2, 4], [9]], routing=[[0, 1], [{1: {2: "1/10"}}, 0]])
    >>> [rho.evalf(dps=10) for rho in network.rho]
    [0.6000948504, 0.5728154142]
    """

    arrivals: tuple[Rates, ...]
    departures: tuple[Rates, ...]
    routing: Routing

    def __init__(
        self, arrivals: Iterable[BySize], departures: Iterable[BySize], routing: Table, *, first_number: int = 0
    ) -> None:
        inflows = node_rates(arrivals, "arrivals", may_be_empty=True)
        if all(rates == Rates(()) for rates in inflows):
            raise ModelError("arrivals needs a positive rate at some node, but all its rates are zero")
        outflows = node_rates(departures, "departures", len(inflows))
        numbering = {"first_number": first} if (first := whole(first_number, "first_number")) else {}
        super().__init__(
            arrivals=inflows, departures=outflows, routing=read_routing(routing, len(inflows)), **numbering
        )

    def _identity(self) -> tuple[Any, ...]:
        return type(self), tuple(item for item in self._given.items() if item[0] != "first_number")

    def _number(self, node: int) -> int:
        """What formulas call the node."""
        return node + self.parameters.get("first_number", 0)

    def _conditions(self) -> list[Condition]:
        return [*routing_conditions(self.routing), *self._solution()[1]]

    @property
    def _nodes(self) -> range:
        return range(len(self.arrivals))

    def _variable(self, name: str, **assumptions: bool) -> sp.Symbol:
        """A symbol for a result. It gets a prime where a rate has its name."""
        taken = any(symbol.name == name for symbol in self.free_symbols)
        return sp.Symbol(name + "'" * taken, **assumptions)

    def _inflow(self, node: int, rho: Mapping[int, sp.Expr]) -> Rates:
        """A node's outside arrivals, and the full batches from the nodes that have a ρ here."""
        feeds = (routed(self.departures[k].tilted(rho[k]), self.routing[k][node]) for k in rho if self._feeds(k, node))
        return sum(feeds, start=self.arrivals[node])

    @derived
    def _feeds(self, source: int, target: int) -> bool:
        return routed(self.departures[source], self.routing[source][target]) != Rates(())

    def _stability(self, node: int, rho: Mapping[int, sp.Expr]) -> Condition:
        condition = stable(self._inflow(node, rho).tasks / self.departures[node].tasks, f"node {node}")
        condition.is_open()  # nothing downstream has a meaning unless this holds
        return condition

    @derived
    def _solution(self) -> tuple[dict[int, sp.Expr], list[Condition]]:
        """Each ρ, and the conditions for stability. Groups of nodes that feed one another are solved in order."""
        links = [(j, k) for k in self._nodes for j in self._nodes if self._feeds(k, j)]
        rho: dict[int, sp.Expr] = {}
        conditions = []
        for group in map(sorted, strongly_connected_components((list(self._nodes), links))):
            first = group[0]
            if all(self._inflow(node, rho) == Rates(()) for node in group):
                rho |= dict.fromkeys(group, sp.S.Zero)
            elif len(group) == 1 and not self._feeds(first, first):
                conditions.append(self._stability(first, rho))
                rho[first] = equilibrium.minimal_rho(
                    self._inflow(first, rho), self.departures[first], f"rho{self._number(first)}"
                )
            else:
                coupled = self._coupled(group, rho)
                members = {node: Member(Defined("rho", coupled), self._number(node)) for node in group}
                conditions += [self._stability(node, rho | members) for node in group]
                outright = _solved_outright(coupled)
                rho |= {node: outright[self._number(node)] for node in group} if outright else members
        return {node: rho[node] for node in self._nodes}, conditions

    def _coupled(self, group: Sequence[int], upstream: Mapping[int, sp.Expr]) -> CoupledRoots:
        zeros, lows, loads = [], [], []
        unknowns = {node: unknown(self._number(node)) for node in group}
        for node in group:
            own, inflow = unknowns[node], self._inflow(node, {**upstream, **unknowns})
            balance = equilibrium.imbalance(inflow, self.departures[node], own) / (own - 1)
            zeros.append(Field(balance, own)(balance).numerator().collected(own))
            lows.append(sp.Max(0, *(ratio for _, ratio in inflow.tails if not ratio.has(own)), evaluate=False))
            loads.append(inflow.tasks / self.departures[node].tasks)
        return CoupledRoots(tuple(map(self._number, group)), sp.Tuple(*zeros), sp.Tuple(*lows), sp.Tuple(*loads))

    def _rho(self) -> dict[int, sp.Expr]:
        return self._solution()[0]

    @property
    @derived
    def equations(self) -> tuple[sp.Eq, ...]:
        """(3.5) in the plain symbols rho0, rho1, …: Λⱼ(1) + Dⱼ(1) = Λⱼ(1/ρⱼ) + Dⱼ(ρⱼ), for the inflow Λⱼ.

        >>> sq.BatchNetwork([1], [4], [["1/2"]]).equations
        (Eq(2*rho0 + 5, 4*rho0 + (2*rho0 + 1)/rho0),)
        """
        rho = {node: self._variable(f"rho{self._number(node)}") for node in self._nodes}
        sides = ((self._inflow(node, rho), self.departures[node], rho[node]) for node in self._nodes)
        return tuple(equation(a.total + d.total, a(1 / x) + d(x)) for a, d, x in sides)

    @property
    @derived
    def rho(self) -> tuple[Formula, ...]:
        """ρⱼ = P(Nⱼ > 0), the solution of (3.5). Where feedback allows several solutions, it is the least.

        >>> sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).rho
        (rho0 = 1/2, rho1 = 1/4)
        """
        k, rho = index("k"), sp.Symbol("rho_j")
        feeds = sp.Sum(call("B_kj", sp.Symbol("rho_k"), z), (k, self._number(0), self._number(len(self._nodes) - 1)))
        steps = [
            Step(
                "A full batch of i leaves a node at the rate dᵢρⁱ. With the routing, that gives node j its inflow.",
                equation(call("Lambda_j", z), call("A_j", z) + feeds),
            ),
            Step(
                "Each node is a minimal discard queue with that inflow as its arrivals, which is (3.5) of the thesis "
                "on batch queues. Nodes that feed one another are solved together.",
                equation(call("Lambda_j", 1) + call("D_j", 1), call("Lambda_j", 1 / rho) + call("D_j", rho)),
                *self.equations,
            ),
        ]
        return tuple(
            self._formula(value, None if isinstance(value, Member) else sp.Symbol(f"rho{self._number(node)}"), steps)
            for node, value in self._rho().items()
        )

    def _by_node(
        self, name: Callable[[int], sp.Expr], value: Callable[[int], sp.Expr], *steps: Step
    ) -> tuple[Formula, ...]:
        return tuple(self._formula(value(node), name(node), [*self.rho[node].steps, *steps]) for node in self._nodes)

    def _flows(self, name: str, value: Callable[[int], sp.Expr], how: str, rule: sp.Expr) -> tuple[Formula, ...]:
        step = Step(how, equation(sp.Symbol(f"{name}_j"), rule))
        return self._by_node(lambda node: sp.Symbol(f"{name}_{self._number(node)}"), value, step)

    @property
    @derived
    def inflow(self) -> tuple[Formula, ...]:
        """Λⱼ(z) = Aⱼ(z) + Σₖ Bₖⱼ(ρₖ, z): the rates of all the normal batches that reach each node.

        >>> sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).inflow[1]
        Lambda1(z) = z
        """
        return self._by_node(
            lambda node: call(f"Lambda{self._number(node)}", z),
            lambda node: equilibrium.by_powers_of_z(self._inflow(node, self._rho())),
        )

    @derived
    def _special_arrivals(self, node: int) -> Rates:
        rho = self._rho()
        if rho[node] == 0:
            return Rates(())
        return equilibrium.special_arrivals(self._inflow(node, rho), self.departures[node], rho[node])

    @property
    @derived
    def A0(self) -> tuple[Formula, ...]:
        """The special batches that arrive at each empty node: (ρzΛ(1/ρ) − Λ(z)) / (1 − ρz), for its whole inflow Λ.

        >>> sq.BatchNetwork([[0, 1], 0], [6, 4], routing={(0, 1): 1}).A0[0]
        A0_0(z) = 2*z
        """
        return self._by_node(
            lambda node: call(f"A{self._number(node)}_0", z),
            lambda node: equilibrium.by_powers_of_z(self._special_arrivals(node)),
            special_arrivals_at("j"),
        )

    @property
    @derived
    def D0(self) -> tuple[Formula, ...]:
        """The rates at which each node discards a queue of each length: (zD(1) − D(z)) / (1 − z).

        >>> sq.BatchNetwork([3], [[0, 4]], routing={}).D0[0]
        D0_0(z) = 4*z
        """
        return self._by_node(
            lambda node: call(f"D{self._number(node)}_0", z),
            lambda node: equilibrium.by_powers_of_z(equilibrium.special_departures(self.departures[node])),
            Step(
                "A queue is discarded whole by any departure larger than itself.",
                equation(call("D_j_0", z), (z * call("D_j", 1) - call("D_j", z)) / (1 - z)),
            ),
        )

    @property
    @derived
    def special_arrival_rate(self) -> tuple[Formula, ...]:
        """The special batches that reach each node in a unit of time, in the long run: (1 − ρ)A₀(1).

        >>> sq.BatchNetwork([[0, 1], 0], [6, 4], routing={(0, 1): 1}).special_arrival_rate[0]
        lambda_special_0 = 1
        """
        return self._flows(
            "lambda_special",
            lambda node: tidy((1 - self._rho()[node]) * self._special_arrivals(node).total),
            "Special batches come only while the node is empty.",
            (1 - _RHO) * call("A_j_0", 1),
        )

    @property
    @derived
    def throughput(self) -> tuple[Formula, ...]:
        """The tasks that leave each node in full batches in a unit of time: ρD′(ρ).

        >>> sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).throughput[1]
        X_normal_1 = 1
        """
        return self._flows(
            "X_normal",
            lambda node: equilibrium.throughput(self.departures[node], self._rho()[node]),
            "A batch of k can leave when N ≥ k.",
            _RHO * call("D_j'", _RHO),
        )

    @property
    @derived
    def discard_rate(self) -> tuple[Formula, ...]:
        """The tasks that each node discards in a unit of time: (1 − ρ)ρD₀′(ρ).

        >>> sq.BatchNetwork([3], [[0, 4]], routing={}).discard_rate[0]
        X_discard_0 = 1
        """
        return self._flows(
            "X_discard",
            lambda node: equilibrium.discard_rate(self.departures[node], self._rho()[node]),
            "A discard takes the whole queue.",
            (1 - _RHO) * _RHO * call("D_j_0'", _RHO),
        )

    def product_form(self, lengths: Sequence[int] | None = None) -> Formula:
        """P(N = n) = ∏ (1 − ρⱼ)ρⱼ^nⱼ, in the symbols n0, n1, …, or at the given lengths.

        >>> sq.BatchNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).product_form([1, 2])
        pi(1, 2) = 1/54
        """
        if lengths is None:
            counts = [self._variable(f"n{self._number(node)}", integer=True, nonnegative=True) for node in self._nodes]
        else:
            counts = [whole(count, f"lengths[{node}]") for node, count in enumerate(entries(lengths, "lengths"))]
        if len(counts) != len(self._nodes):
            raise ModelError(f"lengths must have {len(self._nodes)} entries, one a node, but has {len(counts)}")
        factors = ((1 - rho) * rho**count for rho, count in zip(self._rho().values(), counts, strict=True))
        rhos = (sp.Symbol(f"rho{self._number(node)}") for node in self._nodes)
        product = sp.Mul(*((1 - rho) * rho**count for rho, count in zip(rhos, counts, strict=True)))
        step = Step(
            "With the special arrivals the lengths are independent and geometric, by Theorem 3.2.1 of the thesis.",
            equation(call("pi", *counts), product),
        )
        return self._formula(sp.Mul(*factors), call("pi", *counts), [*self.rho[0].steps, step])

    def queue_length(self, node: int) -> DiscreteLaw:
        """The number of tasks at a node. It is independent of the others.

        >>> sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).queue_length(1).pmf(0)
        0.75
        """
        if (which := whole(node, "node")) not in self._nodes:
            raise ModelError(f"node must be below {len(self._nodes)}, but is {which}")
        return Geometric(self._rho()[which], source=self)

    @derived
    def reversed(self) -> BatchNetwork:
        """The network in reversed time, with the same ρ. Node j has departures Λⱼ(z/ρⱼ), and its exits as arrivals.

        >>> sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).reversed().arrivals[1](sq.z)
        z
        """
        return self._reversed(list(self._rho().values()))

    def _reversed(self, rho: Sequence[sp.Expr]) -> BatchNetwork:
        inflows = [self._inflow(node, dict(enumerate(rho))) for node in self._nodes]
        for node, inflow in enumerate(inflows):
            if rho[node] == 0:
                raise ModelError(f"node {node} gets no tasks, so it has no departure rates in reversed time")
            if (inflow.tails and any(self._feeds(k, node) for k in self._nodes)) or self.departures[node].tails:
                raise ModelError(
                    f"node {node} has geometric batches, whose routing in reversed time is no finite table"
                )
        leaving = [rates.tilted(x) for rates, x in zip(self.departures, rho, strict=True)]
        return BatchNetwork(
            list(map(leaving_network, leaving, self.routing)),
            [inflow.tilted(1 / x) for inflow, x in zip(inflows, rho, strict=True)],
            [[reversed_link(leaving[k], self.routing[k][j], inflows[j]) for k in self._nodes] for j in self._nodes],
            first_number=self._number(0),
        )

    def summary(self) -> Summary:
        """Each node's equilibrium and flows, and the product form.

        >>> list(sq.BatchNetwork([1, 0], [2, 4], routing={(0, 1): 1}).summary().laws)
        ['Queue length at node 0', 'Queue length at node 1']
        """
        results = {
            "probability that it is busy": self.rho,
            "special arrivals": self.A0,
            "throughput": self.throughput,
            "discard rate": self.discard_rate,
        }
        formulas = {
            f"Node {self._number(node)}: {name}": by_node[node]
            for node in self._nodes
            for name, by_node in results.items()
        }
        lengths = {f"Queue length at node {self._number(node)}": self.queue_length(node) for node in self._nodes}
        return Summary({**formulas, "Product form": self.product_form()}, lengths)


def _solved_outright(coupled: CoupledRoots) -> dict[int, sp.Expr] | None:
    """The solution of linear equations, as where every batch is one task."""
    unknowns = [sp.Dummy() for _ in coupled.nodes]
    zeros = [zero.xreplace(dict(zip(map(unknown, coupled.nodes), unknowns, strict=True))) for zero in coupled.zeros]
    slopes = sp.Matrix(zeros).jacobian(unknowns)
    if slopes.has(*unknowns):
        return None
    constants = -sp.Matrix(zeros).xreplace(dict.fromkeys(unknowns, sp.S.Zero))
    left, right = DomainMatrix.from_Matrix(slopes).unify(DomainMatrix.from_Matrix(constants))
    try:
        solution = left.to_field().lu_solve(right.to_field()).to_Matrix()
    except DMNonInvertibleMatrixError:
        return None
    return dict(zip(coupled.nodes, map(tidy, solution), strict=True))
