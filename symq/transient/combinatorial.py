"""Mohanty's series, which need no root: visits and hitting probabilities of the dual chain, and the stationary law."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.assignment import Condition
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import magnitude_of, named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation
from symq.errors import ModelError
from symq.numeric.limits import check_limit
from symq.numeric.precision import bits_for, narrow_ball
from symq.transient.counting import first_passages, fresh, lagrange_step
from symq.transient.notation import Hitting, dual_chain
from symq.transient.path_sums import series_index
from symq.transient.walk import Walk


class BallotSeries:
    """Sums over the walk's paths of all lengths. A distance is measured in the direction of the steps of size 1."""

    def __init__(self, walk: Walk) -> None:
        if not walk.is_lattice:
            raise ModelError("method: the series need one batch size on each side, and one of them 1")
        self._walk, self._size = walk, max(*walk.rises, *walk.falls)
        self._p = named("p", tidy(walk.up.total / walk.clock), positive=True)
        self._q = named("q", tidy(walk.down.total / walk.clock), positive=True)
        self._serves_batches = walk.rises == [1]
        self._unit, self._batch = (self._p, self._q) if self._serves_batches else (self._q, self._p)

    def conditions(self) -> list[Condition]:
        """The terms fall geometrically, except at the critical load."""
        margin = 1 - self._ratio(self._unit, self._batch)
        condition = Condition(margin, "method: at the critical load the series converge too slowly to give digits")
        if not condition.is_open() and not parameters_of(margin):
            gap = narrow_ball(lambda: real_ball(margin), 8, "the series")
            terms = math.floor(min(1e18, float(bits_for(None) / gap)))
            check_limit("terms", terms, f"so near the critical load, a series of about {terms} terms")
        return [condition]

    def steps(self) -> list[Step]:
        j, k = (fresh(name, self._walk.symbol_names) for name in "jk")
        visits = call("G", j, k)
        count = Step(
            "Sum the path counts over all lengths, for the mean number G of visits to k from j. A visit is a first "
            "one, or a return.",
            equation(visits, sp.KroneckerDelta(j, k) + Hitting(j, k) / (1 - Hitting(k, k))),
        )
        return [*dual_chain(self._walk), lagrange_step(self._size, self._walk.symbol_names), count]

    def hitting(self, start: int, end: int) -> sp.Expr:
        """ρ_jk, for j ≥ 1."""
        if self._serves_batches and end < start:
            return self._first_visits(start - end)
        if self._serves_batches and start == end == 1:
            return self._first_return()
        if end == 0:
            return self._p * sp.Add(*(self._visits(start, k) for k in range(1, self._size + 1)))
        returns = self._visits(end, end)
        return 1 - 1 / returns if start == end else self._visits(start, end) / returns

    def ratio(self) -> sp.Expr:
        """ρ = p / (1 − ρ₁₁), for single arrivals."""
        return self._p / (1 - named("rho11", self._first_return(), positive=True))

    def at_least(self, level: sp.Expr) -> sp.Expr:
        """The stationary P(Q ≥ level): the dual's chance of absorption from there."""
        if self._serves_batches:
            return named("rho", self.ratio(), positive=True) ** level
        # Cut at the last visit to the level, after which the walk never returns with the chance q − Hp.
        return (self._q - self._size * self._p) * self._free_visits(-level)

    def _visits(self, start: int, end: int) -> sp.Expr:
        """The free walk's visits, less those that come after touching the barrier."""
        near, far = (start, end) if self._serves_batches else (end, start)
        parts = {f"g{abs(d)}" + "'" * (d < 0): self._free_visits(sp.Integer(d)) for d in (near - far, -far)}
        free, after = (named(name, part, positive=True) for name, part in parts.items())
        return free - named(f"f{near}", self._first_visits(near), positive=True) * after

    def _free_visits(self, distance: sp.Expr) -> sp.Expr:
        u = self._batches(distance)
        least = 0 if distance.is_nonnegative else sp.ceiling(-distance / self._size)
        return sp.Sum(sp.binomial((self._size + 1) * u + distance, u) * self._weight(u, distance), (u, least, sp.oo))

    def _first_visits(self, distance: int) -> sp.Expr:
        u = self._batches(distance)
        return sp.Sum(first_passages(distance, u, self._size) * self._weight(u, distance), (u, 0, sp.oo))

    def _first_return(self) -> sp.Expr:
        """From 1: a batch, and then a first passage back."""
        u = self._batches(0)
        return sp.Sum(
            first_passages(self._size, u - 1, self._size).replace(lambda x: x.is_Add, sp.expand) * self._weight(u, 0),
            (u, 1, sp.oo),
        )

    def _weight(self, batches: sp.Expr, distance: sp.Expr | int) -> sp.Expr:
        return self._batch**batches * self._unit ** (self._size * batches + distance)

    def _batches(self, distance: sp.Expr | int) -> sp.Symbol:
        """The number u of batches. Since C(m, u) ≤ Hᵘ(1 + 1/H)ᵐ, the terms lie under a geometric series."""
        unit = magnitude_of(self._unit)
        ratio = self._ratio(unit, magnitude_of(self._batch))
        rest = (unit * (self._size + 1) / self._size) ** distance * ratio ** (UNKNOWN + 1) / (1 - ratio)
        return series_index("u", rest, self._walk.symbol_names)

    def _ratio(self, unit: sp.Expr, batch: sp.Expr) -> sp.Expr:
        return (self._size + 1) * batch * (unit * (self._size + 1) / self._size) ** self._size
