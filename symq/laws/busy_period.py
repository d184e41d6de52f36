"""The busy period of a queue with Poisson arrivals. With exponential service it is a descent of the simple walk."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.defined import Defined, Phrase, substitute
from symq.algebra.definitions import Implicit, inline, named
from symq.algebra.evaluate import Evaluator, as_float, real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, s, t
from symq.inversion.choice import Route
from symq.inversion.inverse import Inverse
from symq.laws import identities
from symq.laws.by_arrivals import Borel, has_kinks
from symq.laws.clearing import Clearing, can_clear
from symq.laws.combinations import Composed, checked_law
from symq.laws.continuous import ContinuousLaw
from symq.numeric.balls import power_of_two, widened
from symq.numeric.precision import Unresolved

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells

# The time to fall one level has the transform r, the smaller root of up·r² − (s + up + down)·r + down = 0.


def descent_formula(up: sp.Expr, down: sp.Expr, point: sp.Expr) -> sp.Expr:
    """r as a textbook prints it."""
    total = point + up + down
    return (total - sp.sqrt(total**2 - 4 * up * down)) / (2 * up)


def descent(up: arb, down: arb, point: acb) -> acb:
    """r in balls. This form does not cancel, and its two square roots keep the cut between the branch points."""
    total, gap = point + up + down, 2 * (up * down).sqrt()
    return 2 * down / (total + (total - gap).sqrt() * (total + gap).sqrt())


def descent_series(up: Any, down: Any, point: Any, value: Any, terms: int) -> Jet:
    """The Taylor series of r at a point where it has this value, in any scalars."""
    found, slope = [value], point + up + down - 2 * up * value
    for k in range(1, terms):
        found.append((up * sum(found[i] * found[k - i] for i in range(1, k)) - found[-1]) / slope)
    return Jet(found)


def descent_by_ticks(up: arb, down: arb, terms: int) -> list[arb]:
    """The chances that the descent takes 0, 1, … steps, which Catalan's numbers count."""
    chances, chance = [arb(0)] * terms, down / (up + down)
    for j in range(terms // 2):
        chances[2 * j + 1], chance = chance, chance * up * down / (up + down) ** 2 * (4 * j + 2) / (j + 2)
    return chances


def fixed_point(step: Callable[[acb], acb], contraction: arb) -> acb:
    """The x = step(x) in the unit disk, for a map of the disk into itself whose slope is at most `contraction`."""
    x = acb(0)
    for _ in range(ctx.prec):
        once = step(x).mid()
        twice = step(once).mid()
        faster = (x - (once - x) ** 2 / (twice - 2 * once + x)).mid()  # Aitken's extrapolation
        before, x = x, faster if faster.is_finite() and abs(faster) < 1 else twice
        if abs(x - before) <= abs(x) * power_of_two(16 - ctx.prec):
            break
    return widened(x, abs(step(x) - x) / (1 - contraction))


def stretched_moment(moments: Sequence[Any], work: Sequence[Any], idle: Any, *, is_service: bool = False) -> Any:
    """The highest moment of the time to clear a first work, with these `moments`, and all that arrives meanwhile.

    `work` holds λE[Bᵏ] and `idle` is 1 − ρ. The transform is that of the first work at the η with
    η = s + λ − λB*(η), and each order of this equation is linear in its own coefficient.
    """
    order = len(moments) - 1

    def composed(values: Sequence[Any], inner: Sequence[Any]) -> Any:
        total = Jet([0] * len(inner))
        for k in reversed(range(len(inner))):
            total = total * Jet(inner) + values[k] / math.factorial(k)
        return total[len(inner) - 1]

    found = [0, 1 / idle]  # the series of −η in −s, whose terms are all positive
    for _ in range(2, order + 1):
        found.append(composed(work, [*found, 0]) / idle)
    if is_service and order > 1:  # the first work is one more B, so the last order folds into the factor 1 − ρ
        return math.factorial(order) * composed(moments, [*found[:-1], 0]) / idle
    return math.factorial(order) * composed(moments, found)


@dataclass(frozen=True)
class BusyRoot(Implicit):
    """The symbol is the root in the unit disk of Takács's equation `zero` = 0, at a `point` with Re s ≥ 0."""

    load: sp.Expr
    point: sp.Expr

    def solve(self, evaluate: Evaluator) -> acb:
        _require_right_half_plane(evaluate(self.point))
        return fixed_point(lambda x: x - evaluate.given({UNKNOWN: x})(self.zero), evaluate(self.load).real)

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, " is the root inside the unit circle of ", self.equation(symbol)]


def _require_right_half_plane(point: acb) -> None:
    if not point.real >= 0:
        raise Unresolved("the transform of a busy period is known only where Re s ≥ 0")


class BusyPeriod(Composed):
    """The busy period of the stable queue with Poisson arrivals at the rate `arrival`, and services of the `law`."""

    _symbol, _quantity = "Y", "busy period"
    arrival: sp.Expr

    def __init__(self, arrival: Any, law: ContinuousLaw) -> None:
        super().__init__(arrival=positive(arrival, "arrival"), law=checked_law(law, "law"))

    @derived
    def _load(self) -> sp.Expr:
        return self.arrival * self.law.symbolic.mean().expr

    def _conditions(self) -> list[Condition]:
        return [stable(self._load(), "arrival: the queue")]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.law.facts.support()[0], sp.oo

    def _steps(self) -> list[Step]:
        busy, rate = call("Y*", s), sp.Symbol("lambda")
        rule = equation(busy, call("B*", s + rate - rate * busy))
        return [Step("Each arrival during the first service starts a busy period of its own.", rule)]

    @derived
    def _service_rate(self) -> sp.Expr | None:
        """The rate of the service, if it is exponential."""
        form = self.law.facts.power_density()
        return form.rate if form and form.shape == 1 and form.rate != 0 else None

    def _lst_formula(self) -> Formula:
        if (rate := self._service_rate()) is not None:
            return self._formula(descent_formula(self.arrival, rate, s), steps=self._steps())
        service = substitute(inline(self.law.symbolic.lst().expr, s), {s: s + self.arrival * (1 - UNKNOWN)})
        return self._formula(Defined("y", BusyRoot(UNKNOWN - service, self._load(), s)), steps=self._steps())

    def _from_moments(self, moments: Sequence[Any], convert: Callable[[sp.Expr], Any]) -> Any:
        work = [convert(self.arrival) * moment for moment in moments]
        return stretched_moment(moments, work, convert(1 - self._named_load()), is_service=True)

    def _named_load(self) -> sp.Expr:
        return named("rho", self._load(), positive=True)

    def _lst(self, point: acb) -> acb:
        arrival = real_ball(self.arrival)
        if (rate := self._service_rate()) is not None:
            return descent(arrival, real_ball(rate), point)
        _require_right_half_plane(point)
        return fixed_point(lambda x: self.law.facts.transform(point + arrival * (1 - x)), real_ball(self._load()))

    def _series(self, point: acb, terms: int) -> Jet:
        return ContinuousLaw._series(self, point, terms)

    @derived
    def _route(self) -> Route | None:
        return None if self._service_rate() is None else super()._route()

    def _pdf_formula(self) -> Formula:
        if (rate := self._service_rate()) is None:
            raise self._no_closed_form("density")
        bessel = sp.besseli(1, 2 * t * sp.sqrt(self.arrival * rate))
        density = sp.exp(-t * (self.arrival + rate)) * bessel / (t * sp.sqrt(self._named_load()))
        step = identities.inversion("Y", "pdf", "Expand the root in powers of 1/(s + λ + μ), and invert term by term.")
        return self._formula(density, steps=[*self._steps(), step])

    @per_precision
    def _inverse(self) -> Inverse:
        service = self.law.facts
        if not has_kinks(service):
            return super()._inverse() if service.suits_rules() else self._from_cells()
        low, high = service.support()
        if low == high:
            return Borel(self.arrival, low)
        return Clearing(service, self.arrival, service) if can_clear(service) else self._from_cells()

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        service = self.law.facts.on_cells(cells)
        return cells.cleared(service, as_float(self.arrival), service)

    def _is_discrete(self) -> bool:
        return self.law.facts.is_discrete()

    def _first_atom(self) -> arb:
        return self.law.facts.value("cdf", sp.S.Zero)
