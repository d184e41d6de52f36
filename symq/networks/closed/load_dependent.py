"""Closed networks whose nodes have several servers, or rates that depend on their loads."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import mul
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.decide import positive
from symq.algebra.defined import Defined, Definition, Phrase, define, parameters_of
from symq.algebra.definitions import Value
from symq.algebra.evaluate import Evaluator, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import call, equation, index, n, s, z
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.networks.closed.length import ShareOfPopulation
from symq.networks.network import per_node
from symq.numeric.exact import exact, is_sequence, whole
from symq.numeric.limits import check_limit
from symq.numeric.poisson import poisson_weights

_WRITTEN_STATES = 21  # a longer polynomial reads better as a sum over the states
_WRITTEN_TASKS = 20  # and so does a longer fraction
_K = index("k")

CONVOLUTION = Step(
    "A node that serves at the rate μ(k) with k tasks has these weights. G(N) sums their products over the states.",
    equation(call("f", n), sp.Product(sp.Symbol("v") / call("mu", _K), (_K, 1, n))),
)


def as_list(rates: Any) -> tuple[sp.Expr, ...]:
    return rates if isinstance(rates, tuple) else (rates,)


def read_rates(rates: Any, name: str) -> Any:
    """One rate, or a tuple of the rates with 1, 2, … tasks."""
    if not is_sequence(rates):
        return positive(rates, name)
    listed = tuple(positive(rate, f"{name}[{k}]") for k, rate in enumerate(per_node(rates, name)))
    return listed if len(listed) > 1 else listed[0]


def read_servers(count: Any, rates: Any, name: str) -> sp.Expr:
    servers = sp.oo if exact(count, name, infinite=True) is sp.oo else sp.Integer(whole(count, name, 1))
    if isinstance(rates, tuple) and servers != 1:
        raise ModelError(f"{name} must be 1, since the node's list of rates already says how fast it serves")
    return servers


def _weights(node: sp.Tuple, tasks: int, convert: Callable[[sp.Expr], Any]) -> list[Any]:
    """f(0), …, f(tasks) of a node (visits, servers, rates…)."""
    visits, servers, rates = convert(node[0]), min(node[1], tasks), [convert(rate) for rate in node[2:]]
    ratios = (visits / (rates[min(k, len(rates)) - 1] * min(k, int(servers))) for k in range(1, tasks + 1))
    return list(itertools.accumulate(ratios, mul, initial=convert(sp.S.One)))


def _in_balls(nodes: Sequence[sp.Tuple], tasks: int, convert: Callable[[sp.Expr], Any]) -> acb_poly:
    """G(0), …, G(tasks)."""
    total = acb_poly([1])
    for node in nodes:
        total = (total * acb_poly(_weights(node, tasks, convert))).truncate(tasks + 1)
    return total


@dataclass(frozen=True)
class StateSum(Definition):
    """The symbol is the total weight of the ways to place so many `tasks` at the `nodes`."""

    nodes: sp.Tuple
    tasks: sp.Expr

    def reduced(self) -> Definition | sp.Expr:
        if not self.tasks.is_Integer:
            return self
        tasks = int(self.tasks)
        if tasks <= 0 or not self.nodes:
            return sp.Integer(int(tasks == 0))
        few = math.comb(tasks + len(self.nodes) - 1, tasks) <= _WRITTEN_STATES
        if not (few if parameters_of(self.nodes) else tasks <= _WRITTEN_TASKS):
            return self
        total = [sp.S.One, *[sp.S.Zero] * tasks]
        for node in self.nodes:
            weights = _weights(node, tasks, sp.S)
            total = [sp.expand_mul(sp.Add(*map(mul, weights, total[k::-1]))) for k in range(tasks + 1)]
        return Value(total[-1]).reduced()

    def solve(self, evaluate: Evaluator) -> acb:
        tasks = int(evaluate(self.tasks).real.unique_fmpz())
        return acb(0) if tasks < 0 else _in_balls(self.nodes, tasks, evaluate)[tasks]

    def describe(self, symbol: Defined) -> Phrase:
        listed = [piece for node in self.nodes for piece in (", ", node)][1:]
        return [
            symbol,
            " is the total weight of ",
            self.tasks,
            " tasks at the nodes (visits, servers, rates) ",
            *listed,
        ]


class DependentNodes:
    """The product form of any closed network."""

    def __init__(self, visits: Sequence[sp.Expr], rates: Sequence[Any], servers: Sequence[sp.Expr]) -> None:
        self._nodes = [sp.Tuple(v, c, *as_list(rate)) for v, c, rate in zip(visits, servers, rates, strict=True)]

    def _others(self, without: int | None) -> list[sp.Tuple]:
        return [node for i, node in enumerate(self._nodes) if i != without and node[0] != 0]

    def constant(self, name: str, tasks: sp.Expr | int, without: int | None = None) -> sp.Expr:
        return define(name, StateSum(sp.Tuple(*self._others(without)), sp.S(tasks)))

    def weight(self, node: int, count: sp.Expr) -> sp.Expr:
        visits, servers, *rates = self._nodes[node]
        listed = sp.Mul(
            *(sp.Pow(rates[-1] / rate, sp.Min(1, sp.Max(0, count - k))) for k, rate in enumerate(rates[:-1]))
        )
        busy = sp.Min(count, servers)
        crowding = 1 if servers == 1 else sp.factorial(busy) * (1 if servers is sp.oo else servers ** (count - busy))
        return (visits / rates[-1]) ** count * listed / crowding

    def chance(self, node: int, count: sp.Expr, tasks: int) -> sp.Expr:
        """That of so many of the tasks at the node."""
        rest = self.constant(f"H{tasks - count}" if count.is_Integer else "H", tasks - count, node)
        return self.weight(node, count) * rest / self.constant(f"G{tasks}", tasks)

    def chance_formulas(self, node: int, tasks: int) -> list[sp.Expr]:
        check_limit("order", tasks, f"a formula of {tasks} terms")
        return [self.chance(node, sp.Integer(count), tasks) for count in range(tasks + 1)]

    def chances(self, node: int, tasks: int) -> list[arb]:
        rest = _in_balls(self._others(node), tasks, real_ball)
        weights = [x * rest[tasks - k].real for k, x in enumerate(_weights(self._nodes[node], tasks, real_ball))]
        total = sum(weights)
        return [weight / total for weight in weights]


class DependentLength(ShareOfPopulation):
    """See `ClosedNetwork.queue_length`."""

    def _mean_of(self, value: Callable[[int], Any]) -> Formula:
        chances = self.model._nodes().chance_formulas(self.node, self.model.population)
        total = sp.factor_terms(sp.Add(*(value(count) * chance for count, chance in enumerate(chances))))
        return self._formula(total, steps=self.model._steps())

    def _pgf_formula(self) -> Formula:
        return self._mean_of(lambda count: z**count)

    def _moment_formula(self, order: int) -> Formula:
        return self._mean_of(lambda count: count**order)

    def _pmf_formula(self) -> Formula:
        return self._formula(self.model._nodes().chance(self.node, n, self.model.population), steps=self.model._steps())

    @per_precision
    def _masses(self) -> list[arb]:
        return self.model._nodes().chances(self.node, self.model.population)


class ClosedWait(ContinuousLaw):
    """An arrival sees the network with one task fewer. If it finds j waiting, it waits for j + 1 departures."""

    network: Any
    node: int

    def __init__(self, network: Any, node: int) -> None:
        super().__init__(network=network, node=node)

    def _pace(self) -> sp.Expr:
        return self.network._servers(self.node) * self.network.rates[self.node]

    def _by_stages(self, chances: list[Any]) -> list[Any]:
        servers = int(self.network._servers(self.node))
        return [sum(chances[:servers]), *chances[servers:]]

    def _mean_of(self, value: Callable[[int], sp.Expr]) -> Formula:
        chances = self._by_stages(self.network._nodes().chance_formulas(self.node, self.network.population - 1))
        total = sp.Add(*(value(stages) * chance for stages, chance in enumerate(chances)))
        step = conclusion("An arrival sees one task fewer, and waits until a server is free for it.")
        return self._formula(total, steps=[*self.network._steps(), step])

    def _lst_formula(self) -> Formula:
        return self._mean_of(lambda stages: (self._pace() / (s + self._pace())) ** stages)

    def _moment_formula(self, order: int) -> Formula:
        return self._mean_of(lambda stages: sp.rf(stages, order) / self._pace() ** order)

    @per_precision
    def _stages(self) -> list[arb]:
        return self._by_stages(self.network._nodes().chances(self.node, self.network.population - 1))

    def _lst(self, point: acb) -> acb:
        return acb_poly(self._stages())(1 / (1 + point / real_ball(self._pace())))

    def _moment(self, order: int) -> arb:
        return sum(x * arb(k).rising(order) for k, x in enumerate(self._stages())) / real_ball(self._pace()) ** order

    def _atoms(self, until: sp.Expr) -> list[tuple[sp.Expr, arb]]:
        return [] if self._stages()[0].is_zero() else [(sp.S.Zero, self._stages()[0])]

    def _sf(self, time: sp.Expr) -> arb:
        at_most = itertools.accumulate(poisson_weights(real_ball(self._pace() * time)))
        return sum(map(mul, self._stages()[1:], at_most), start=arb(0))

    def _cdf(self, time: sp.Expr) -> arb:
        return self._stages()[0] if time == 0 else 1 - self._sf(time)

    def _pdf(self, time: sp.Expr) -> arb:
        exactly = poisson_weights(real_ball(self._pace() * time))
        return real_ball(self._pace()) * sum(map(mul, self._stages()[1:], exactly), start=arb(0))
