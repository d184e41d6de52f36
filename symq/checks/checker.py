"""What a theory supplies so that its models can be verified and simulated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from symq.algebra.assignment import Condition
from symq.checks.law_claims import LawClaims, formula_rows, joint_rows
from symq.checks.rows import Row
from symq.errors import ModelError
from symq.laws.joint import JointLaw
from symq.laws.law import Law
from symq.model import Model, Summary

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

    def conditions(self) -> Sequence[Condition]:
        """What the values that stand in for free symbols must keep to."""
        return self.model._open_conditions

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

    def laws(self) -> dict[str, Law | JointLaw]:
        """The laws whose every query is checked, by name."""
        return {heading[0].lower() + heading[1:]: law for heading, law in self._summary().laws.items()}

    def law_digits(self) -> int:
        """The digits to which they are checked."""
        return self.dps

    def has_precise_transforms(self) -> bool:
        """Whether the laws' transforms reach the many digits that an inversion rule needs."""
        return True

    def queries(self) -> Iterator[Row]:
        """What holds for any model: each query of each law, and the formulas in plain mpmath."""
        for name, law in self.laws().items():
            digits = self.law_digits()
            yield from (
                joint_rows(name, law, digits)
                if isinstance(law, JointLaw)
                else LawClaims(name, law, digits, inverts=self.has_precise_transforms()).rows()
            )
        for heading, formula in self._summary().formulas.items():
            if not (formula.free_symbols or formula.expr.is_Matrix):
                yield from formula_rows(heading[0].lower() + heading[1:], formula, None, self.dps)

    def _summary(self) -> Summary:
        try:
            return self.model.summary()
        except NotImplementedError:
            raise ModelError(
                f"{type(self.model).__name__} needs a summary(), whose results are what is checked"
            ) from None
