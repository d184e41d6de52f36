"""The core of a `ClosedNetwork`: its visit ratios and normalising constants."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symq.algebra.decide import sign
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index
from symq.networks.closed.normalising import constant

_I, _J, _K = index("i"), index("j"), index("k")


class ProductForm:
    """`members` are the nodes that tasks keep visiting."""

    def __init__(
        self, rates: Sequence[sp.Expr], visits: Sequence[sp.Expr], members: list[int], population: int
    ) -> None:
        self.rates, self.visits, self.members, self.population = rates, visits, members, population
        self.demands = [visit / rate for visit, rate in zip(visits, rates, strict=True)]

    @derived
    def constant(self, tasks: int) -> sp.Expr:
        return constant(f"G{tasks}", self.demands, tasks)

    @derived
    def labels(self) -> tuple[list[int], list[int]]:
        """For each node, the first with exactly the same rate, and the first with the same visit ratio."""
        return _first_equal(self.rates), _first_equal(self.visits)

    def steps(self) -> list[Step]:
        inflow = sp.Sum(call("v", _I) * call("p", _I, _J), (_I, 0, len(self.rates) - 1))
        recurrence = call("G", _J - 1, _K) + call("v", _J) / call("mu", _J) * call("G", _J, _K - 1)
        return [
            Step(
                f"Solve the traffic equations, with one visit to node {self.members[0]}.",
                equation(call("v", _J), inflow),
            ),
            Step(
                "Convolve one node at a time, for the normalising constant of k tasks at the nodes up to j.",
                equation(call("G", _J, _K), recurrence),
                equation(call("G", _K), call("G", len(self.rates) - 1, _K)),
            ),
        ]


def _first_equal(values: Sequence[sp.Expr]) -> list[int]:
    """For each value, the place of the first that is exactly equal to it."""
    return [next(i for i, other in enumerate(values) if x == other or sign(x - other) == 0) for x in values]
