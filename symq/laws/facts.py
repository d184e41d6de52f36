"""What a theory may ask of a law. Nothing outside `laws` needs any other private part of one.

Exact answers are SymPy expressions. The others are balls at the working precision, so ask for them under `settle`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp
from flint import acb, arb

from symq.algebra.jets import Jet
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.phases import Phases

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class PowerDensity(NamedTuple):
    """A density in proportion to x^(shape − 1)·e^(−rate·x), where x is the time since the least value."""

    shape: sp.Expr
    rate: sp.Expr


class PointMasses(NamedTuple):
    """Finitely many values in rising order, as whole multiples of 1/denominator, and the chance of each."""

    ticks: list[int]
    denominator: int
    masses: list[arb]


@dataclass(frozen=True)
class Facts:
    """Of any law."""

    symbol: str  # the random variable in formulas
    quantity: str  # what it measures
    support: Callable[[], tuple[sp.Expr, sp.Expr]]  # the least and the greatest value
    moment: Callable[[int], arb]  # raw, of an order of at least 1; it may be infinite
    variance: Callable[[], arb]
    probability: Callable[[], arb]  # of the event that the law is conditioned on
    value: Callable[[str, sp.Expr], arb]  # a query, such as "sf", at an exact point
    values: Callable[[str, Sequence[sp.Expr]], list[arb]]


@dataclass(frozen=True)
class TimeFacts(Facts):
    """Of a continuous law."""

    atoms: Callable[[sp.Expr], Atoms]  # up to a time
    kinks: Callable[[], list[sp.Expr]]  # the other times at which a gap in the support could start
    on_cells: Callable[[Any], NDArray[np.floating]]  # its masses on some `Cells`, from those of its parts
    peaks: Callable[[], list[sp.Expr]]  # times near which the density may have a peak that its percentiles miss
    transform: Callable[[acb], acb]
    series: Callable[[acb, int], Jet]  # the transform's Taylor series at a point, to so many terms
    abscissa: Callable[[], arb]  # exact, and at most 0; right of it the transform is analytic
    rational: Callable[[], RationalTransform | None]  # the transform, if it is rational in s and its delays
    expression: Callable[[], sp.Expr | None]  # the transform in a form that is quick to find, for analysis
    phases: Callable[[], Phases | None]  # an exact phase-type form, where one is known
    power_density: Callable[[], PowerDensity | None]
    summands: Callable[[], Sequence[TimeFacts]]  # independent times whose sum it is; by default itself alone
    samples: Callable[[int, np.random.Generator], NDArray[np.float64]]
    capped_means: Callable[[NDArray[np.float64]], NDArray[np.float64]]  # E[min(X, x)] at rising times, in floats
    suits_rules: Callable[[], bool]  # whether the transform is quick and precise enough for an inversion rule
    is_discrete: Callable[[], bool]  # True if all its mass is known to lie in atoms
    point_masses: Callable[[], PointMasses | None]  # if it has finitely many values, and all are rational
    has_heavy_part: Callable[[], bool]  # whether it is unbounded, and built from a law known to be subexponential
    heavy_excess: Callable[[], sp.Expr | None]  # the leading term of E[max(X − t, 0)], if known to be subexponential
