"""What a theory supplies so that its models can be verified and simulated."""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from symq.checks.rows import Row, agree
from symq.errors import LimitError, ModelError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Law
from symq.model import Model

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Observations:
    """Simulated values in the order that they occurred, and the law that symq claims for them.

    `weights` are for a quantity that is averaged over time, such as a queue length: how long each value lasted.
    """

    law: Law
    values: NDArray[Any]
    weights: NDArray[Any] | None = None


class Checker(Generic[M]):
    """The three routes for one model. A route that yields nothing is reported as not applicable."""

    def __init__(self, model: M, dps: int) -> None:
        self.model, self.dps = model, dps

    def proofs(self) -> Iterable[Row]:
        """Identities between formulas. These alone are also run on a model with free symbols."""
        return ()

    def residuals(self) -> Iterable[Row]:
        """Identities between numbers, to `dps` digits."""
        return ()

    def chain(self) -> Iterable[Row]:
        """Comparisons with a Markov chain built from the parameters alone."""
        return ()

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        """Run the model's own dynamics for about that many tasks. The main quantity comes first."""
        return {}

    def law_rows(self, name: str, law: Law) -> Iterator[Row]:
        """What holds for any law: its total mass, and its formula against its digits."""
        dps, point = self.dps, f"{law.mean(3)}"
        yield agree(f"{name}: cdf + sf = 1", "identity", law.cdf(point, dps + 2) + law.sf(point, dps + 2), 1, dps)
        transform, near_origin = (
            ("lst", f"1e-{dps + 30}") if isinstance(law, ContinuousLaw) else ("pgf", f"0.{'9' * (dps + 30)}")
        )
        yield agree(f"{name}: total mass is 1", "identity", getattr(law, transform)(near_origin, dps + 2), 1, dps)
        try:
            formula = getattr(law.symbolic, transform)("1/2").evalf(dps + 2)
        except (NoClosedFormError, LimitError):
            return
        number = getattr(law, transform)("1/2", dps + 2)
        yield agree(f"{name}: the formula of the transform gives its digits", "identity", formula, number, dps)


def checker_for(model: Any, dps: int) -> Checker[Any]:
    """A theory's `claims` module lists its checkers in CHECKERS, by model class."""
    for kind in type(model).__mro__ if isinstance(model, Model) else ():
        package, _, rest = kind.__module__.partition(".")
        if package == "symq" and "." in rest:
            checkers = importlib.import_module(f"symq.checks.{rest.partition('.')[0]}.claims").CHECKERS
            if kind in checkers:
                return checkers[kind](model, dps)
    raise ModelError(f"model must be one of symq's models, such as a BatchQueue, but is a {type(model).__name__}")
