"""What the queue lengths of all closed networks share: a finite law, given by its list of chances."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb

from symq.networks.closed.product_form import ProductForm
from symq.results import LengthResult


class ShareOfPopulation(LengthResult[ProductForm]):
    """How many of the network's tasks are at one node. A subclass gives `_masses` and the formulas."""

    node: int

    def __init__(self, model: Any, node: int) -> None:
        super().__init__(model=model, node=model._node(node))

    def _masses(self) -> list[arb]:
        """The chances of 0, 1, … tasks, up to the whole population."""
        raise NotImplementedError

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        members, everyone = self._core.members, sp.Integer(self._core.population)
        return everyone * int(members == [self.node]), everyone * int(self.node in members)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query in ("var", "scv") and self._core.members == [self.node]

    def _pmf(self, count: int) -> arb:
        return self._masses()[count]

    def _sf(self, count: int) -> arb:
        return sum(self._masses()[count + 1 :], start=arb(0))

    def _pgf(self, point: acb) -> acb:
        return acb_poly(self._masses())(point)

    def _moment(self, order: int) -> arb:
        return sum(count**order * mass for count, mass in enumerate(self._masses()))
