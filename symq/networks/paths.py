"""The laws of a task's times along overtake-free paths, as far as open and closed networks agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import call, equation, s
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.joint import JointLaw
from symq.model import Summary
from symq.networks.network import OvertakingError
from symq.numeric.graphs import Path
from symq.results import Core, MethodResult, SojournResult

Along = Sequence[tuple[int, sp.Expr]]  # the nodes of a path, each with its variable


def by_services(along: Along) -> sp.Expr:
    """The transform of the times at nodes with one exponential server."""
    return Expectation(sp.Mul(*(served(j, x) ** (sp.Symbol(f"N{j}") + 1) for j, x in along))) if along else sp.S.One


def reversal_step(transforms: Mapping[sp.Expr, sp.Expr]) -> Step:
    """For the transforms of some paths, by their names."""
    return Step(
        "At a move between two nodes, take the sojourn before it from the reversed process and the one after it from "
        "the forward process. On an overtake-free path each is a sum of services, one for each of the N tasks found "
        "and one more. This is Proposition 3.2 of the paper on reversed processes.",
        *(equation(name, value) for name, value in transforms.items()),
    )


def served(node: int, point: sp.Expr) -> sp.Expr:
    """The transform of one service."""
    return sp.Symbol(f"mu{node}") / (sp.Symbol(f"mu{node}") + point)


def _chance_formula(law: Any) -> Formula:
    step = conclusion("Multiply the routing probabilities along the path.")
    return law._formula(1 if law.path is None else law.model._chance(law.path), steps=[step])


class PathTime(SojournResult[Core]):
    """The time along one path, or along whichever path the routing chooses from `start`."""

    path: Path | None
    start: int | None

    def __init__(self, model: Any, path: Any, start: Any) -> None:
        if path is not None and start is not None:
            raise ModelError("start: a path has its own start; give one or the other")
        super().__init__(
            model=model,
            path=None if path is None else model._overtake_free(model._allowed(path)),
            start=None if start is None else model._visited(start, "start"),
        )
        self._mixture()

    @derived
    def _mixture(self) -> dict[Path, sp.Expr]:
        return self.model._mixture(self.start) if self.path is None else {self.path: sp.S.One}

    def _probability_formula(self) -> Formula:
        return _chance_formula(self)

    def _steps(self) -> list[Step]:
        paths, whole = self._mixture(), call("T*", s)
        names = [call(f"J{k}*", s) for k in range(1, len(paths) + 1)] if len(paths) > 1 else [whole]
        steps = self.model._path_steps({name: [(j, s) for j in path] for name, path in zip(names, paths, strict=True)})
        mixed = equation(whole, sp.Add(*(chance * name for chance, name in zip(paths.values(), names, strict=True))))
        return steps + [Step("Weigh each path by the chance that a task takes it.", mixed)] * (len(paths) > 1)

    def _lst_formula(self) -> Formula:
        paths = self._mixture().items()
        total = sp.Add(*(chance * self.model._transform(path, [s] * len(path)) for path, chance in paths))
        return self._formula(total, steps=self._steps())


class PathTimes(MethodResult[Core], JointLaw):
    """The joint law of the sojourn times at the nodes of a path."""

    _title = "joint law of the sojourn times"
    _method = "joint_sojourn"
    path: Path

    def __init__(self, model: Any, path: Any) -> None:
        super().__init__(model=model, path=model._overtake_free(model._allowed(path)))

    @property
    def dimension(self) -> int:
        """The number of nodes on the path."""
        return len(self.path)

    def _marginal(self, i: int) -> ContinuousLaw:
        return self.model.sojourn([self.path[i]])

    def total(self) -> ContinuousLaw:
        """The time along the whole path."""
        return self.model.sojourn(self.path)

    def _probability_formula(self) -> Formula:
        return _chance_formula(self)

    def _lst_formula(self) -> Formula:
        steps = self.model._path_steps({call("T*", *self.variables): list(zip(self.path, self.variables, strict=True))})
        return self._formula(self.model._transform(self.path, self.variables), steps=steps)


def network_summary(network: Any, formulas: dict[str, Formula], path: Sequence[int] | None, node: int) -> Summary:
    """With no path and no mixture of overtake-free paths, the time is that of one visit to `node`."""
    try:
        times = {"Sojourn time" if path is None else "Sojourn time on the path": network.sojourn(path)}
    except OvertakingError:
        if path is not None:
            raise
        times = {f"Sojourn time at node {network._node(node)}": network.sojourn([node])}
    return Summary(formulas, {**times, f"Queue length at node {network._node(node)}": network.queue_length(node)})
