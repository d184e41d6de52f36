"""Laws that several stations share."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import general_position
from symq.algebra.computed import computed
from symq.algebra.decide import compare
from symq.algebra.defined import Defined, parameters_of
from symq.algebra.definitions import Value, inline
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.symbols import s, t
from symq.inversion.inverse import Atoms
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.laws.families import Exponential
from symq.laws.formula_law import FormulaLaw
from symq.laws.phases import Phases
from symq.laws.stand_ins import Added
from symq.numeric.matrices import Balls, identity, ones, total
from symq.numeric.matrices_solvers import Linear, solve
from symq.stations.parts import decay_integral, kept
from symq.stations.station import ADD_THE_SERVICE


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

    def _moment_formula(self, order: int) -> Formula:
        station = self.station
        if not self.free_symbols:
            value = computed("m", f"the moment of order {order} of the length", self, "_moment", order)
            return self._formula(value, steps=station.steps())
        if order > 1:
            raise self._no_closed_form("higher moments")
        mean, steps = station.mean_length(self.counting)
        return self._formula(mean, steps=steps)

    def _from_generating_function(self, order: int) -> Formula:
        return DiscreteLaw._moment_formula(self, order)


class ExponentialWait(FormulaLaw):
    """With a `chance` a task waits, for an exponential time of a `rate`."""

    station: Any
    chance: sp.Expr
    rate: sp.Expr

    def __init__(self, station: Any, chance: sp.Expr, rate: sp.Expr) -> None:
        super().__init__(station=station, chance=chance, rate=rate)

    def _result(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=self.station.wait_steps())

    def _lst_formula(self) -> Formula:
        return self._result(1 - self.chance + self.chance * self.rate / (s + self.rate))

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

    def head_start(self, service: sp.Expr) -> sp.Expr:
        """E[e^(μW); W ≤ t], for the `service` rate μ."""
        return 1 - self.chance + self.chance * self.rate * decay_integral(self.rate - service, t)


class ExponentialSojourn(ExponentialWait):
    """The sojourn in M/M/1, whose `chance` is 1."""

    def _result(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[*self.station.wait_steps(), ADD_THE_SERVICE])

    def _phases(self) -> Phases | None:
        return Exponential(self.rate).facts.phases()


class WaitThenService(Added):
    """A wait whose density decays at one `rate`, and then an exponential service, as its two `parts`.

    Where the two rates are equal, the formulas of the distribution are 0/0, and take their limit.
    """

    parts: Any

    def _result(self, expr: sp.Expr) -> Formula:
        wait, service = self.parts
        # Under a kept name the wait's chance is not written out, and so neither is the quotient that may be 0/0.
        chances = {
            x: kept(x.name, x.definition.expr)
            for x in expr.atoms(Defined)
            if x.name == "C" and type(x.definition) is Value
        }
        formula = self._formula(expr.xreplace(chances), steps=[*wait.symbolic.sf().steps, ADD_THE_SERVICE])
        gap = inline(wait.rate - service.rate)
        branches = [general_position(gap)] if parameters_of(gap) else []
        return formula.replace(conditions=[*formula.conditions, *branches])

    def _in_service(self) -> sp.Expr:
        wait, service = self.parts
        return sp.exp(-service.rate * t) * wait.head_start(service.rate)

    def _pdf_formula(self) -> Formula:
        return self._result(self.parts[1].rate * self._in_service())

    def _cdf_formula(self) -> Formula:
        return self._result(1 - self._sf_formula().expr)

    def _sf_formula(self) -> Formula:
        wait, service = self.parts
        if not isinstance(wait, ExponentialWait):
            return self._result(wait.symbolic.sf().expr + self._in_service())
        later = wait.chance * service.rate * decay_integral(wait.rate - service.rate, t)
        return self._result(sp.exp(-service.rate * t) * (1 + later))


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
