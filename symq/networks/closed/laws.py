"""The laws of a closed network: times along paths, and queue lengths."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement, product, zip_longest
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.defined import Defined
from symq.algebra.definitions import inline
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import exponential_polynomial
from symq.algebra.poles import tail_residues
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, z
from symq.inversion.rational import ExponentialSum, RationalTransform
from symq.laws import identities
from symq.networks.closed.density import Nodes, Series, path_residues
from symq.networks.closed.length import ShareOfPopulation
from symq.networks.closed.normalising import constant, convolved
from symq.networks.closed.product_form import ProductForm
from symq.networks.paths import PathTime, PathTimes
from symq.numeric.graphs import Path
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress


class ClosedPathTime(PathTime[ProductForm]):
    """See `ClosedNetwork.sojourn`."""

    def _parts(self, convert: Callable[[sp.Expr], Any]) -> dict[int, Series]:
        """The principal parts of G(N − 1) times the transform, by the label of their rate."""
        network = self._core
        check_limit("order", network.population, f"a pole of order {network.population}")
        nodes = Nodes([*map(convert, network.rates)], [*map(convert, network.visits)], *network.labels())
        total: dict[int, Series] = {}
        for path, chance in progress(self._mixture().items(), "paths"):
            weight = convert(chance)
            for label, part in path_residues(nodes, path, network.population - 1).items():
                total[label] = [weight * x + y for x, y in zip_longest(part, total.get(label, []), fillvalue=0)]
        return total

    @per_precision
    def _inverse(self) -> ExponentialSum:
        network = self._core
        scale = real_ball(network.constant(network.population - 1))
        terms = [
            (-real_ball(network.rates[i]), [x / scale for x in part]) for i, part in self._parts(real_ball).items()
        ]
        # The time can be short only if one service may be all of it.
        alone = network.population == 1 or len(network.members) > 1
        at_once = alone and any(len(path) == 1 for path in self._mixture())
        return ExponentialSum(terms, initial=None if at_once else arb(0))

    def _rational(self) -> RationalTransform:
        return self._inverse().rational()

    @derived
    def _exact_parts(self) -> list[tuple[Any, Series]]:
        network = self._core
        field = Field(*network.rates, *network.visits, *self._mixture().values())
        return [(field(network.rates[label]), part) for label, part in self._parts(field).items()]

    def _from_parts(self, parts: list[tuple[Any, Series]], *last: Step) -> Formula:
        how = "H is a divided difference over the nodes' demands. Expand it at each pole, and invert term by term."
        step = identities.inversion("T", "pdf", how)
        scale = self._core.constant(self._core.population - 1)
        inside, outside = (scale, sp.S.One) if scale.is_Rational else (sp.S.One, scale)
        total = sp.Add(*(exponential_polynomial(-r.expr(), ((x / inside).expr() for x in part)) for r, part in parts))
        return self._formula(total / outside, steps=[*self._steps(), step, *last])

    def _pdf_formula(self) -> Formula:
        return self._from_parts(self._exact_parts())

    def _sf_formula(self) -> Formula:
        tails = [(rate, tail_residues(-rate, part)) for rate, part in self._exact_parts()]
        return self._from_parts(tails, identities.integration("T"))

    def _moment_formula(self, order: int) -> Formula:
        network = self._core
        moments = (chance * _mixed_moment(network, [path] * order) for path, chance in self._mixture().items())
        moment = sp.Add(*moments)
        written = inline(moment)
        if not written.has(Defined) and sp.count_ops(short := tidy_if_shorter(written)) < _SHORT:
            moment = short
        how = "Differentiate at 0. Each derivative at a node gives a constant K in which that node is doubled."
        return self._formula(moment, steps=[*self._steps(), identities.differentiation("T", order, how)])


class ClosedPathTimes(PathTimes[ProductForm]):
    """See `ClosedNetwork.joint_sojourn`."""

    def _cross_moment_formula(self, i: int, j: int) -> sp.Expr:
        first, second = self.path[i], self.path[j]
        if self._core.population == 1:  # a node may then recur, with an independent service
            return 1 / (self._core.rates[first] * self._core.rates[second])
        return _mixed_moment(self._core, [(first,), (second,)])

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query == "cov" and self._core.population == 1


_SHORT = 40  # operations in a moment that needs no named constant


def _mixed_moment(network: ProductForm, factors: Sequence[Path]) -> sp.Expr:
    """The mean of a product of times, each of which is the total at some nodes.

    E[∏Tⱼ^kⱼ] = ∏(kⱼ!/μⱼ^kⱼ)·G(N − 1; node j taken kⱼ + 1 times)/G(N − 1).
    """
    others, demands, total = network.population - 1, network.demands, sp.S.Zero
    first = factors[0]
    choices: Iterable[Path]
    if all(factor == first for factor in factors):
        count = math.comb(len(first) + len(factors) - 1, len(factors))
        check_limit("formula_terms", count, f"a formula of {count} terms")
        choices, ways = combinations_with_replacement(first, len(factors)), math.factorial(len(factors))
    else:
        choices, ways = product(*factors), 1
    for nodes in choices:
        name = "_".join(["K", *map(str, sorted(nodes))])
        doubled = constant(name, [*demands, *(demands[node] for node in sorted(nodes))], others)
        total += ways * doubled / sp.Mul(*(network.rates[node] for node in nodes))
    return total / network.constant(others)


class ClosedLength(ShareOfPopulation):
    """See `ClosedNetwork.queue_length`."""

    def _elsewhere(self) -> list[sp.Expr]:
        return [demand for i, demand in enumerate(self._core.demands) if i != self.node]

    def _share(self, weight: sp.Expr, *last: Step) -> Formula:
        network = self._core
        demand = sp.Symbol(f"v{self.node}") / sp.Symbol(f"mu{self.node}")
        tail = demand ** (n + 1) * call("G", network.population - n - 1) / call("G", network.population)
        aside = Step(
            "Set n + 1 tasks aside at the node, and place the others anywhere.", equation(call("Fbar_N", n), tail)
        )
        return self._formula(weight / network.constant(network.population), steps=[*network.steps(), aside, *last])

    def _pgf_formula(self) -> Formula:
        loads = [*self._elsewhere(), self._core.demands[self.node] * z]
        return self._share(
            constant("H", loads, self._core.population),
            identities.summation("N", "pgf", "Mark each task at the node with z."),
        )

    def _pmf_formula(self) -> Formula:
        rest = constant("H", self._elsewhere(), self._core.population - n)
        return self._share(
            self._core.demands[self.node] ** n * rest,
            Step("Take differences.", equation(call("p_N", n), call("Fbar_N", n - 1) - call("Fbar_N", n))),
        )

    def _sf_formula(self) -> Formula:
        demands = self._core.demands
        rest = constant("H", demands, self._core.population - n - 1)
        return self._share(demands[self.node] ** (n + 1) * rest)

    @per_precision
    def _masses(self) -> list[arb]:
        tasks, demand = self._core.population, real_ball(self._core.demands[self.node])
        rest = convolved([*map(real_ball, self._elsewhere())], tasks, arb(1))
        weights = [demand**count * rest[tasks - count] for count in range(tasks + 1)]
        total = sum(weights)
        return [weight / total for weight in weights]
