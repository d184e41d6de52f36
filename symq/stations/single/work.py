"""The work that an arrival finds at one server, and the time to clear it while more urgent tasks keep arriving."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import substitute
from symq.algebra.definitions import inline, named
from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import Parametric, derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.inversion.choice import Route
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Inverse
from symq.laws.busy_period import BusyPeriod, stretched_moment
from symq.laws.by_arrivals import has_kinks
from symq.laws.clearing import Clearing, can_clear
from symq.laws.combinations import Mixture
from symq.laws.continuous import ContinuousLaw
from symq.laws.infinite_moments import finite_case, finite_with
from symq.laws.stand_ins import Added
from symq.stations.station import ADD_THE_SERVICE

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells


class Streams(Parametric):
    """Independent Poisson streams, with their `rates`, their service `laws`, and the `names` of their loads."""

    rates: tuple[sp.Expr, ...]
    laws: tuple[ContinuousLaw, ...]
    names: tuple[str, ...]

    def __init__(self, rates: Sequence[sp.Expr], laws: Sequence[ContinuousLaw], names: Sequence[str]) -> None:
        super().__init__(rates=tuple(rates), laws=tuple(laws), names=tuple(names))

    def __getitem__(self, part: slice) -> Streams:
        return Streams(self.rates[part], self.laws[part], self.names[part])

    @derived
    def load(self) -> sp.Expr:
        streams = zip(self.rates, self.laws, self.names, strict=True)
        loads = ((name, rate * law.symbolic.mean().expr) for rate, law, name in streams)
        return sp.Add(*(named(name, load, positive=True) if name else load for name, load in loads))

    def without(self, part: Streams) -> Streams:
        """The tasks that are not in that part of these streams. The part stands in the sums with a negative rate."""
        if part == self:
            return self[:0]
        rates = [*self.rates, *(-rate for rate in part.rates)]
        return Streams(rates, [*self.laws, *part.laws], [*self.names, *[""] * len(part.names)])

    def letters(self) -> list[tuple[sp.Symbol, Callable[[sp.Expr], sp.Expr]]]:
        """Each stream's rate and transform as the steps name them: λ and B*, with the number of the class."""
        labels = (name.removeprefix("rho") for name in self.names)
        return [(sp.Symbol(f"lambda{label}"), partial(call, f"B{label}*")) for label in labels]

    def weighted(self, value: Callable[[ContinuousLaw], Any], convert: Callable[[sp.Expr], Any]) -> Any:
        """Σ λ·value(B), where `convert` turns an exact rate into the kind of number in use."""
        return sum(value(law) * convert(rate) for rate, law in zip(self.rates, self.laws, strict=True))

    def has_infinite_moment(self, order: int) -> bool:
        return any(law.facts.moment(order) == arb.pos_inf() for law in self.laws)

    @derived
    def busy_period(self) -> BusyPeriod:
        rate = sp.Add(*self.rates)
        return BusyPeriod(rate, Mixture([x / rate for x in self.rates], self.laws) if self.laws[1:] else self.laws[0])


def _moment_of(law: ContinuousLaw, order: int) -> sp.Expr:
    return law.symbolic.moment(order).expr


def _kinks_of(laws: Sequence[ContinuousLaw]) -> list[sp.Expr]:
    kinked = [law.facts for law in laws if has_kinks(law.facts)]
    return sorted({x for law in kinked for x in (*law.support(), *law.kinks())} - {0, sp.oo}, key=in_time_order)


def found_moments(ahead: Sequence[Any], behind: Sequence[Any], order: int) -> list[Any]:
    """The moments of `FoundWork` from order 0 on. The lists hold λE[Bᵏ] of its two kinds of stream, from k = 0 on."""
    found: list[Any] = [1]
    for k in range(1, order + 1):
        earlier = sum(math.comb(k + 1, j + 1) * ahead[j + 1] * found[k - j] for j in range(1, k + 1))
        found.append((behind[k + 1] + earlier) / (1 - ahead[1]) / (k + 1))
    return found


class WorkToClear(Added):
    """Some work that must be done first, and then a task's own service B."""

    def _steps(self) -> list[Step]:
        first = call("R*" if not isinstance(self.parts[0], FoundWork) else "U*", s)
        step = Step(
            "With the task's own service B, the work to clear is Z.", equation(call("Z*", s), first * call("B*", s))
        )
        return [*self.parts[0]._steps(), step]  # type: ignore[attr-defined]

    def _lst_formula(self) -> Formula:
        return super()._lst_formula().replace(steps=self._steps())

    def _moment_formula(self, order: int) -> Formula:
        return super()._moment_formula(order).replace(steps=self._steps())

    def _kinks(self) -> list[sp.Expr]:
        return _kinks_of(self.parts)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return self._first_atom() if (query, point) == ("cdf", self._support()[0]) else super()._inside(query, point)


class FoundWork(ContinuousLaw):
    """All the work of the streams `ahead`, and what is left of a service of one of those `behind`."""

    ahead: Streams
    behind: Streams

    def __init__(self, ahead: Streams, behind: Streams) -> None:
        super().__init__(ahead=ahead, behind=behind)

    def _idle(self) -> sp.Expr:
        return 1 - self.ahead.load() - self.behind.load()

    def _steps(self) -> list[Step]:
        ahead, behind = (sp.Add(*(x * (1 - law(s)) for x, law in part.letters())) for part in (self.ahead, self.behind))
        idle = 1 - sp.Add(*map(sp.Symbol, (*self.ahead.names, *self.behind.names)))
        if not self.ahead.rates:
            words = "An arrival finds the work U, which is 0 or the rest of the service in progress."
        elif not self.behind.rates:
            whose = "" if self.ahead.names == ("rho",) else " of its own and the more urgent classes"
            words = f"An arrival finds the work U{whose}, which the Pollaczek–Khinchine formula gives."
        else:
            words = (
                "An arrival finds the work U of its own and the more urgent classes, and of any service in progress."
            )
        return [Step(words, equation(call("U*", s), (idle * s + behind) / (s - ahead)))]

    def _from_transforms(self, point: Any, transform: Callable[[ContinuousLaw], Any], convert: Any) -> Any:
        ahead, behind = (x.weighted(lambda law: 1 - transform(law), convert) for x in (self.ahead, self.behind))
        return (point * convert(self._idle()) + behind) / (point - ahead)

    def _from_moments(self, order: int, moment: Callable[[ContinuousLaw, int], Any], convert: Any) -> Any:
        def work(streams: Streams) -> list[Any]:
            return [0, *(streams.weighted(lambda law: moment(law, k), convert) for k in range(1, order + 2))]  # noqa: B023

        ahead = work(self.ahead)
        return found_moments([0, convert(self.ahead.load()), *ahead[2:]], work(self.behind), order)[order]

    def _lst_formula(self) -> Formula:
        transform = self._from_transforms(s, lambda law: law.symbolic.lst().expr, sp.S)
        return self._formula(tidy_if_shorter(transform), steps=self._steps())

    def _moment_formula(self, order: int) -> Formula:
        if any(_moment_of(law, order + 1) is sp.oo for law in (*self.ahead.laws, *self.behind.laws)):
            return self._formula(sp.oo, steps=self._steps())
        return self._formula(_gathered(self._from_moments(order, _moment_of, sp.S)), steps=self._steps())

    def _lst(self, point: acb) -> acb:
        return (
            acb(1) if point.is_zero() else self._from_transforms(point, lambda x: x.facts.transform(point), real_ball)
        )

    def _series(self, point: acb, terms: int) -> Jet:
        return self._from_transforms(Jet.line(point, terms), lambda law: law.facts.series(point, terms), real_ball)

    @per_precision
    def _moment(self, order: int) -> arb:
        if self.ahead.has_infinite_moment(order + 1) or self.behind.has_infinite_moment(order + 1):
            return arb.pos_inf()
        return self._from_moments(order, lambda law, k: law.facts.moment(k), real_ball)

    def _first_atom(self) -> arb:
        return real_ball(self._idle())

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return self._first_atom() if (query, point) == ("cdf", 0) else super()._inside(query, point)

    def _kinks(self) -> list[sp.Expr]:
        return _kinks_of([*self.ahead.laws, *self.behind.laws])

    def _suits_rules(self) -> bool:
        return all(law.facts.suits_rules() for law in (*self.ahead.laws, *self.behind.laws))

    def _route(self) -> Route | None:
        return super()._route() if self.free_symbols or self._suits_rules() else None

    def _inverse(self) -> Inverse:
        return super()._inverse() if self._suits_rules() else self._from_cells()

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        ahead, behind = (x.weighted(lambda law: cells.left_of(law.facts), as_float) for x in (self.ahead, self.behind))
        first = as_float(self._idle()) * cells.certain_zero() + behind
        return cells.repeated(first, ahead) if self.ahead.rates else first


class Stretched(ContinuousLaw):
    """The time to clear the work `first` and all that the `urgent` streams bring meanwhile, and `then` another time."""

    first: ContinuousLaw
    urgent: Streams
    then: Any

    def __init__(self, first: ContinuousLaw, urgent: Streams, then: ContinuousLaw | None = None) -> None:
        super().__init__(first=first, urgent=urgent, then=then)

    @derived
    def _sum(self) -> ContinuousLaw:
        return Stretched(self.first, self.urgent) + self.then

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.first.facts.support()[0] + (0 if self.then is None else self.then.facts.support()[0]), sp.oo

    def _steps(self) -> list[Step]:
        eta = sp.Symbol("eta")
        rule = equation(eta, s + sp.Add(*(rate * (1 - law(eta)) for rate, law in self.urgent.letters())))
        work = {FoundWork: call("U*", eta), WorkToClear: call("Z*", eta)}.get(type(self.first))
        cleared = equation(
            call("W*" if isinstance(self.first, FoundWork) else "X*", s), work or sp.exp(-eta * sp.Symbol("x"))
        )
        words = "Each task that arrives meanwhile and goes first adds a busy period, so take the work's transform at η."
        return [
            *getattr(self.first, "_steps", list)(),
            Step(words, rule, cleared),
            *[ADD_THE_SERVICE] * (self.then is not None),
        ]

    def _lst_formula(self) -> Formula:
        busy, first = self.urgent.busy_period(), self.first.symbolic.lst()
        point = named("eta", s + busy.arrival * (1 - busy.symbolic.lst().expr))
        then = 1 if self.then is None else self.then.symbolic.lst().expr
        return self._formula(substitute(inline(first.expr, s), {s: point}) * then, steps=self._steps())

    def _moment_formula(self, order: int) -> Formula:
        if self.then is not None:
            plain = self._sum().parts[0]  # type: ignore[attr-defined]
            terms = [_moment_of(plain, k) * _moment_of(self.then, order - k) for k in range(order + 1)]
            total = sp.Add(*(math.comb(order, k) * term for k, term in enumerate(terms)))
            return self._formula(finite_with(total, terms[0], terms[-1]), steps=self._steps())
        moments = [_moment_of(self.first, k) for k in range(order + 1)]
        work = [self.urgent.weighted(lambda law: _moment_of(law, k), sp.S) for k in range(order + 1)]  # noqa: B023
        if sp.oo in (moments[-1], work[-1]):
            return self._formula(sp.oo, steps=self._steps())
        finite = finite_case(stretched_moment(moments, work, 1 - self.urgent.load()))[0]
        moment = finite_with(_gathered(finite), moments[-1], work[-1])
        return self._formula(moment, steps=self._steps())

    @per_precision
    def _moment(self, order: int) -> arb:
        if self.then is not None:
            return self._sum().facts.moment(order)
        if self.first.facts.moment(order) == arb.pos_inf() or self.urgent.has_infinite_moment(order):
            return arb.pos_inf()
        busy = self.urgent.busy_period()
        moments, work = ([arb(1), *map(law.facts.moment, range(1, order + 1))] for law in (self.first, busy.law))
        return stretched_moment(moments, [real_ball(busy.arrival) * x for x in work], real_ball(1 - self.urgent.load()))

    def _lst(self, point: acb) -> acb:
        if point.is_zero():
            return acb(1)
        busy = self.urgent.busy_period()
        value = self.first.facts.transform(point + real_ball(busy.arrival) * (1 - busy.facts.transform(point)))
        return value if self.then is None else value * self.then.facts.transform(point)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return self._first_atom() if (query, point) == ("cdf", self._support()[0]) else super()._inside(query, point)

    def _route(self) -> None:
        return None

    def _first_atom(self) -> arb:
        busy, start = self.urgent.busy_period(), self.first.facts.support()[0]
        undisturbed = (-real_ball(busy.arrival * start) * busy.law.facts.value("sf", sp.S.Zero)).exp()
        later = 1 if self.then is None else self.then.facts.value("cdf", self.then.facts.support()[0])
        return self.first.facts.value("cdf", start) * undisturbed * later

    @per_precision
    def _inverse(self) -> Inverse:
        busy = self.urgent.busy_period()
        parts = [law.facts for law in (self.first, busy.law, self.then) if law is not None]
        if not any(map(has_kinks, parts)) and all(law.suits_rules() for law in parts):
            return self._on_a_line()
        if not can_clear(*parts):
            return self._from_cells()
        return Clearing(self.first.facts, busy.arrival, busy.law.facts, self.then and self.then.facts)

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        busy = self.urgent.busy_period()
        time = cells.cleared(self.first.facts.on_cells(cells), as_float(busy.arrival), busy.law.facts.on_cells(cells))
        return time if self.then is None else cells.added(time, self.then.facts.on_cells(cells))

    def _suits_rules(self) -> bool:
        return super()._suits_rules() and all(law.facts.suits_rules() for law in self.urgent.laws)

    def _is_discrete(self) -> bool:
        return all(law.facts.is_discrete() for law in (self.first, *self.urgent.laws, self.then) if law is not None)


def _gathered(expression: sp.Expr) -> sp.Expr:
    """Over one denominator, where that is shorter, with the named loads kept."""
    return min(expression, sp.factor_terms(expression), sp.together(expression), key=sp.count_ops)
