"""What every route gives: the measure on [0, ∞) that has a given transform."""

from __future__ import annotations

import sympy as sp
from flint import arb

Atoms = list[tuple[sp.Expr, arb]]  # (place, mass), in order


class Inverse:
    """Times are exact, finite and not negative. Values are balls at the working precision, and right-continuous."""

    def density(self, time: sp.Expr) -> arb:
        """The inverse transform without its Dirac terms."""
        raise NotImplementedError

    def cumulative(self, time: sp.Expr) -> arb:
        """The mass of [0, time]."""
        raise NotImplementedError

    def tail(self, time: sp.Expr) -> arb:
        """The mass of (time, ∞), for a probability measure."""
        return 1 - self.cumulative(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        """The Dirac terms in [0, until]."""
        return []
