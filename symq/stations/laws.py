"""Laws that several stations share."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.symbols import s, t
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.formula_law import FormulaLaw
from symq.numeric.matrices import Balls, identity, ones, total
from symq.numeric.matrices_solvers import Linear, solve


class StationTime(ContinuousLaw):
    """A time that computes from its `station`."""

    station: Any

    def __init__(self, station: Any, **options: Any) -> None:
        super().__init__(station=station, **options)

    def _first_atom(self) -> arb:
        return self._value("cdf", sp.S.Zero)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return [] if (mass := self._first_atom()).is_zero() else [(sp.S.Zero, mass)]

    def _route(self) -> None:
        return None


class StationCount(DiscreteLaw):
    """The number of tasks in the "system" or "waiting", which computes from its `station`."""

    station: Any
    counting: str

    def __init__(self, station: Any, counting: str) -> None:
        super().__init__(station=station, counting=counting)

    def _skipped(self) -> Any:
        """How many tasks are not counted."""
        return self.station.servers if self.counting == "waiting" else sp.S.Zero


class ExponentialWait(FormulaLaw):
    """With a `chance` a task waits, for an exponential time of a `rate`."""

    station: Any
    chance: sp.Expr
    rate: sp.Expr

    def __init__(self, station: Any, chance: sp.Expr, rate: sp.Expr) -> None:
        super().__init__(station=station, chance=chance, rate=rate)

    def _result(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=self.station.steps())

    def _lst_formula(self) -> Formula:
        return self._result(1 - self.chance * s / (s + self.rate))

    def _pdf_formula(self) -> Formula:
        return self._result(self.chance * self.rate * sp.exp(-self.rate * t))

    def _sf_formula(self) -> Formula:
        return self._result(self.chance * sp.exp(-self.rate * t))

    def _moment_formula(self, order: int) -> Formula:
        return self._result(math.factorial(order) * self.chance / self.rate**order)

    def _moment(self, order: int) -> arb:
        return real_ball(self._moment_formula(order).expr)

    def _sf(self, time: sp.Expr) -> arb:
        return real_ball(self.chance) * real_ball(-self.rate * time).exp()

    def _pdf(self, time: sp.Expr) -> arb:
        return real_ball(self.rate) * self._sf(time)

    def _quantile(self, p: sp.Expr) -> arb:
        if compare(self.chance, 1 - p) <= 0:
            return arb(0)
        return (real_ball(self.chance) / real_ball(1 - p)).log() / real_ball(self.rate)


class Levels(NamedTuple):
    """The chances of the first lengths. With a `row`, the k-th length after them has the chance row·ratioᵏ·1."""

    head: list[arb]
    row: Any = None
    ratio: Any = None


class LevelCount(StationCount):
    """The length of a station that gives its `levels()`, whose head holds every length with an idle server."""

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo if self.station.capacity is None else self.station.capacity - self._skipped()

    @per_precision
    def _levels(self) -> Levels:
        head, row, ratio = self.station.levels()
        skipped = int(self._skipped())
        return Levels([sum(head[: skipped + 1]), *head[skipped + 1 :]], row, ratio)

    @per_precision
    def _summing(self) -> Linear:
        ratio = self._levels().ratio
        return Linear(identity(ratio) - ratio)

    def _row(self, count: int) -> Balls:
        head, row, ratio = self._levels()
        steps = count - len(head)
        while steps > 4 * ratio.shape[0]:  # squaring pays off only far out
            row, ratio, steps = row @ ratio if steps % 2 else row, ratio @ ratio, steps // 2
        for _ in range(steps):
            row = row @ ratio
        return row

    def _pmf(self, count: int) -> arb:
        head = self._levels().head
        return head[count] if count < len(head) else total(self._row(count))

    def _sf(self, count: int) -> arb:
        head, row, _ = self._levels()
        late = 0 if row is None else total(self._summing().row(self._row(max(count + 1, len(head)))))
        return sum(head[count + 1 :], start=arb(0)) + late

    def _pgf(self, point: acb) -> acb:
        head, row, ratio = self._levels()
        early = sum(mass * point**count for count, mass in enumerate(head))
        if row is None:
            return early
        return early + point ** len(head) * total(row @ solve(identity(ratio) - ratio * point, ones(ratio)))

    def _moment(self, order: int) -> arb:
        head, row, ratio = self._levels()
        moment, factorial = sum(count**order * mass for count, mass in enumerate(head)), []
        for k in range(order + 1 if row is not None else 0):
            row = self._summing().row(row @ ratio if k else row)
            factorial.append(math.factorial(k) * total(row))
            moment += math.comb(order, k) * len(head) ** (order - k) * raw_moment(factorial)
        return moment
