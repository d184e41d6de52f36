"""The exact phase-type form of a law, and the forms of sums and mixtures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

from symq.algebra.evaluate import as_float

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Phases(NamedTuple):
    """P(X > t) = initial·exp(generator·t)·1. The mass that `initial` lacks is an atom at zero."""

    initial: tuple[sp.Expr, ...]
    generator: sp.ImmutableMatrix

    @classmethod
    def in_a_row(cls, rates: Sequence[sp.Expr], continuations: Sequence[sp.Expr]) -> Phases:
        generator = sp.diag(*(-rate for rate in rates))
        for i, onward in enumerate(continuations):
            generator[i, i + 1] = rates[i] * onward
        return cls((sp.S.One, *[sp.S.Zero] * len(continuations)), sp.ImmutableMatrix(generator))

    @classmethod
    def mixed(cls, probabilities: Sequence[sp.Expr], parts: Sequence[Phases]) -> Phases:
        initial = (chance * x for chance, part in zip(probabilities, parts, strict=True) for x in part.initial)
        return cls(tuple(initial), sp.ImmutableMatrix(sp.diag(*(part.generator for part in parts))))

    def exits(self) -> sp.Matrix:
        """The column of the rates of absorption."""
        return sp.Matrix([-sp.Add(*row) for row in self.generator.tolist()])

    def then(self, other: Phases) -> Phases:
        """The form of the sum with an independent time."""
        size, skipped = len(self.initial), 1 - sp.Add(*self.initial)
        generator = sp.Matrix(sp.diag(self.generator, other.generator))
        generator[:size, size:] = self.exits() * sp.Matrix([other.initial])
        return Phases((*self.initial, *(skipped * x for x in other.initial)), sp.ImmutableMatrix(generator))

    def samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """Follow all the chains together, one jump at a time."""
        import numpy as np

        rates = np.array([list(map(as_float, row)) for row in self.generator.tolist()])
        speeds = -rates.diagonal()
        edges = np.cumsum(rates / speeds[:, None] + np.eye(len(rates)), axis=1)
        phases = np.searchsorted(np.cumsum(list(map(as_float, self.initial))), rng.random(count), side="right")
        total, going = np.zeros(count), np.arange(count)
        while len(going := going[phases[going] < len(rates)]):
            here, levels = phases[going], rng.random(len(going))
            total[going] += rng.standard_exponential(len(going)) / speeds[here]
            for phase in np.unique(here):
                phases[going[here == phase]] = np.searchsorted(edges[phase], levels[here == phase], side="right")
        return total
