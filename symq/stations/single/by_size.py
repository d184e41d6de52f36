"""The M/G/1 queue under disciplines that favour little work: SRPT, SJF and FB.

To a task with the work x, each is a priority queue whose urgent class is the service cut at x. That gives its moments,
and those of a random task are integrals over x.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from flint import arb

from symq.algebra.computed import computed, is_computed
from symq.algebra.decide import compare
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.laws.busy_period import stretched_moment
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Deterministic
from symq.laws.stand_ins import TimeStandIn, followed_by
from symq.laws.sums import moments_of_sum
from symq.numeric.balls import widened
from symq.numeric.precision import working_precision
from symq.stations.laws import StationTime
from symq.stations.quadrature import PanelGrid, converged
from symq.stations.single.cut_laws import Shorter
from symq.stations.single.disciplines import Interrupting, SingleServer
from symq.stations.single.work import FoundWork, Streams, Stretched, WorkToClear, found_moments
from symq.stations.station import MeanCount, WithoutDistribution, stated

_X, _Y, _LAMBDA, _B = sp.symbols("x y lambda B")
_SMALLER, _CAPPED, _SQUARE = call("rho", _X), call("r", _X), call("v", _X)
_BELOW = call("sigma", _X)
_TAIL = call("Fbar_B", _Y)
_CUTS = {
    _SMALLER: _LAMBDA * sp.Integral(_TAIL - call("Fbar_B", _X), (_Y, 0, _X)),
    _BELOW: _SMALLER - _LAMBDA * _X * call("p_B", _X),
    _CAPPED: _LAMBDA * sp.Integral(_TAIL, (_Y, 0, _X)),
    _SQUARE: 2 * sp.Integral(_Y * _TAIL, (_Y, 0, _X)),
}
_MEANINGS = {
    _SMALLER: "ρ(x) is the load of the tasks with at most that work",
    _BELOW: "σ(x) leaves out those with exactly that work, if B has an atom there",
    _CAPPED: "r(x) is the load with each service capped at x",
    _SQUARE: "v(x) is the second moment of the service capped at x",
}


class Cut(NamedTuple):
    """The service B cut at x. The lists hold λ times a moment, from order 0 on."""

    x: arb
    capped: list[arb]  # of min(B, x)
    up_to: list[arb]  # of B, where B ≤ x
    below: list[arb]  # of B, where B < x
    running: list[arb]  # the cumulants of the time to do the work x while shorter tasks interrupt, from order 1 on


def _stretched(moments: Sequence[Any], urgent: Sequence[arb]) -> list[Any]:
    return [1, *(stretched_moment(moments[: k + 1], urgent, 1 - urgent[1]) for k in range(1, len(moments)))]


def _interruption_cumulants(urgent: Sequence[arb], order: int) -> list[Any]:
    """Those of the time that a unit of work takes, as the work tends to 0."""
    return _stretched([1, 1, *[0] * (order - 1)], urgent)[1:]


def _from_cumulants(cumulants: Sequence[arb]) -> list[Any]:
    found: list[Any] = [1]
    for k in range(len(cumulants)):
        found.append(sum(math.comb(k, j) * cumulants[j] * found[k - j] for j in range(k + 1)))
    return found


class BySize(SingleServer):
    """A subclass gives the moments of the wait and of the sojourn of one work, and `_rules` for their means."""

    _source: str
    _wait_rule: sp.Expr
    _rule: sp.Expr
    _moments_needed = 0  # of the service, beyond the order of a finite moment

    def _wait_moments(self, cut: Cut, order: int) -> list[Any]:
        raise NotImplementedError

    def _sojourn_moments(self, cut: Cut, order: int) -> list[Any]:
        raise NotImplementedError

    def given_work(self, work: sp.Expr) -> ContinuousLaw | None:
        """The whole law of the sojourn of one work, where that is known."""
        return None

    # Formulas.

    def _equations(self, of: str) -> list[sp.Eq]:
        rule = self._rule if of == "T" else self._wait_rule
        return [equation(call(of, _X), rule), *(equation(x, value) for x, value in _CUTS.items() if rule.has(x))]

    def time_steps(self, of: str, work: sp.Expr | None) -> list[Step]:
        first, *cuts = self._equations(of)
        words = f"A task with the work x has this mean {'sojourn' if of == 'T' else 'wait'} ({self._source}). Here "
        steps = [Step(words + "; ".join(_MEANINGS[x.lhs] for x in cuts) + ".", first, *cuts)]
        average = equation(Expectation(sp.Symbol(of)), Expectation(call(of, _B)))
        return steps + [Step("Average over the work.", average)] * (work is None)

    def moment_value(self, of: str, order: int, work: sp.Expr | None) -> sp.Expr:
        """Of the wait "W" or the sojourn "T", for one work or for a random task."""
        if self._is_infinite(order, work, lambda k: self.service.symbolic.moment(k).expr is sp.oo):
            return sp.oo
        words = f"the moment of order {order} under {self.discipline}, an integral over the work"
        if order > 1:
            return computed("m", words, self, "moment_ball", of, order, work)
        value = Expectation(call(of, _B)) if work is None else call(of, sp.Symbol("w"))
        return stated("m", value, self._equations(of), self, "moment_ball", of, order, work)

    def _is_infinite(self, order: int, work: sp.Expr | None, lacks: Callable[[int], bool]) -> bool:
        return (work is None or bool(self._moments_needed)) and lacks(order + self._moments_needed)

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        return self.moment_value("T", 1, work)

    def mean_sojourn_steps(self) -> list[Step]:
        return self.time_steps("T", None)

    # Balls.

    @per_precision
    def _cuts(self, at: sp.Expr, level: int, order: int) -> tuple[PanelGrid, list[Cut], dict[sp.Expr, Cut]]:
        """The cuts at the nodes of a grid, and at the ends of its intervals."""
        service, rate = self.service.facts, real_ball(self.rate())
        grid = PanelGrid(service, service.moment(1).mid(), [at], level)
        atoms = dict(service.atoms(grid.marks[-1]))
        times = [*grid.times, *map(real_ball, grid.marks)]
        tails = [*grid.tails, *(service.value("sf", mark) for mark in grid.marks)]
        masses = [*[0] * len(grid.times), *(atoms.get(mark, 0) for mark in grid.marks)]

        def running(values: Sequence[arb]) -> list[arb]:
            return grid.running(values[: len(grid.times)], and_at_marks=True)

        powers = [[x**k if k else arb(1) for x in times] for k in range(order + 2)]
        capped = [
            running([rate * k * x * y for x, y in zip(powers[k - 1], tails, strict=True)]) for k in range(1, order + 2)
        ]
        cuts = []
        for i, (x, tail, mass) in enumerate(zip(times, tails, masses, strict=True)):
            moments = [rate, *(column[i] for column in capped)]
            up_to = [moment - rate * tail * power[i] for moment, power in zip(moments, powers, strict=True)]
            below = [moment - rate * mass * power[i] for moment, power in zip(up_to, powers, strict=True)]
            cuts.append(Cut(x, moments, up_to, below, []))
        if self.discipline == "SRPT":
            slopes = zip(*(_interruption_cumulants(cut.up_to, order) for cut in cuts), strict=True)
            for cut, *cumulants in zip(cuts, *map(running, slopes), strict=True):
                cut.running.extend(cumulants)
        return grid, cuts[: len(grid.times)], dict(zip(grid.marks, cuts[len(grid.times) :], strict=True))

    @per_precision
    def moment_ball(self, of: str, order: int, work: sp.Expr | None) -> arb:
        service = self.service.facts
        if self._is_infinite(order, work, lambda k: service.moment(k) == arb.pos_inf()):
            return arb.pos_inf()

        def given(cut: Cut) -> arb:
            return (self._sojourn_moments if of == "T" else self._wait_moments)(cut, order)[order]

        def overall(level: int) -> list[arb]:
            grid, nodes, marks = self._cuts(sp.S.Zero, level, order)
            moment, own = (grid.mean_of(value, nodes, marks) for value in (given, lambda cut: cut.x**order))
            # Mass that the grid misses, such as far atoms, shows in the service's own moment.
            return [widened(moment, 4 * moment * (own / service.moment(order) - 1))]

        return converged(overall if work is None else lambda level: [given(self._cuts(work, level, order)[2][work])])[0]

    # Laws.

    def waiting(self) -> ContinuousLaw:
        return SizedTime(self, of="W", work=None)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        low, high = self.service.facts.support()
        if work is None and low == high:
            work = low
        moments = SizedTime(self, of="T", work=work)
        if work is None or self.free_symbols or work.free_symbols:
            return moments
        if is_computed(self.service.capped(work).symbolic.mean().expr):
            return moments  # the whole law is built from the formulas of the capped service
        return moments if (whole := self.given_work(work)) is None else KnownWork(moments, whole)

    def length(self, counting: str) -> DiscreteLaw:
        if counting == "waiting" and self.wait_probability() == 0:
            return Geometric(0)
        return MeanCount(*self.mean_length(counting))

    def tail_ball(self, work: sp.Expr, inclusive: bool) -> arb:
        service = self.service.facts
        atoms = service.atoms(work) if inclusive else []
        return service.value("sf", work) + sum(mass for place, mass in atoms if place == work)

    def shorter(self, work: sp.Expr, *, or_equal: bool) -> Streams:
        """The stream of the tasks with less work."""
        low, high = self.service.facts.support()
        with working_precision(128):
            has_atom = any(place == work for place, _ in self.service.facts.atoms(work))
        counts_it = or_equal and has_atom
        if compare(work, low) < 0 or (work == low and not counts_it):
            return self.stream()[:0]
        if compare(work, high) > 0 or (work == high and (or_equal or not has_atom)):
            return self.stream()
        words = "the chance of a longer service"
        longer = computed("q", words, self, "tail_ball", work, has_atom and not or_equal)
        return Streams([self.rate() * (1 - longer)], [Shorter(self.service.capped(work), work, longer)], ["rho_x"])


class SizedTime(WithoutDistribution, StationTime):
    """The moments of the wait or the sojourn at a `BySize` station, for one `work` or for a random task."""

    of: str
    work: sp.Expr | None

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        least = self.station.service.facts.support()[0] if self.work is None else self.work
        return sp.S.Zero if self.of == "W" else least, sp.oo

    def _first_atom(self) -> arb:
        return real_ball(1 - self.station.wait_probability()) if self.of == "W" else super()._first_atom()

    def _moment_formula(self, order: int) -> Formula:
        value = self.station.moment_value(self.of, order, self.work)
        return self._formula(value, steps=self.station.time_steps(self.of, self.work))

    def _moment(self, order: int) -> arb:
        return self.station.moment_ball(self.of, order, self.work)


class KnownWork(TimeStandIn):
    """The sojourn of one work, with its `moments` from the integrals and the rest from the `whole` law."""

    moments: SizedTime
    whole: ContinuousLaw

    def __init__(self, moments: SizedTime, whole: ContinuousLaw) -> None:
        super().__init__(moments=moments, whole=whole)

    def _inner(self) -> ContinuousLaw:
        return self.whole

    def _moment_formula(self, order: int) -> Formula:
        return self.moments._moment_formula(order)


class ShortestRemaining(BySize):
    """SRPT. A task waits for the work in tasks that have at most x left, and then only shorter ones interrupt it."""

    _source = "Schrage and Miller, 1966"
    _wait_rule = _LAMBDA * _SQUARE / (1 - _SMALLER) / (1 - _BELOW) / 2
    _rule = _wait_rule + sp.Integral(1 / (1 - call("rho", _Y)), (_Y, 0, _X))

    def share_steps(self, share: str) -> list[Step]:
        words = "A task waits if the one in service has at most its work left."
        return [Step(words, equation(sp.Symbol("p_wait"), _LAMBDA * sp.Integral(_TAIL**2, (_Y, 0, sp.oo))))]

    def waiting_ball(self) -> arb:
        def at_level(level: int) -> list[arb]:
            grid = PanelGrid(self.service.facts, self.service.facts.moment(1).mid(), [], level)
            return [real_ball(self.rate()) * grid.integral(tail * tail for tail in grid.tails)]

        return converged(at_level)[0]

    def wait_probability(self) -> sp.Expr:
        return stated("C", self.share_steps("wait")[0].equations[0].rhs, [], self, "waiting_ball")

    def _wait_moments(self, cut: Cut, order: int) -> list[Any]:
        longer = [x - y for x, y in zip(cut.capped, cut.up_to, strict=True)]
        return _stretched(found_moments(cut.up_to, longer, order), cut.below)

    def _sojourn_moments(self, cut: Cut, order: int) -> list[Any]:
        return moments_of_sum(self._wait_moments(cut, order), _from_cumulants(cut.running))


class ShortestFirst(BySize):
    """SJF, with no preemption: each work is a priority class."""

    _source, _moments_needed = "Phipps, 1956", 1
    _wait_rule = _LAMBDA * Expectation(_B**2) / (1 - _SMALLER) / (1 - _BELOW) / 2
    _rule = _X + _wait_rule

    @per_precision
    def _all(self, order: int) -> list[arb]:
        return [real_ball(self.rate()) * (self.service.facts.moment(k) if k else 1) for k in range(order + 2)]

    def _wait_moments(self, cut: Cut, order: int) -> list[Any]:
        longer = [x - y for x, y in zip(self._all(order), cut.up_to, strict=True)]
        return _stretched(found_moments(cut.up_to, longer, order), cut.below)

    def _sojourn_moments(self, cut: Cut, order: int) -> list[Any]:
        return moments_of_sum(self._wait_moments(cut, order), [1, *(cut.x**k for k in range(1, order + 1))])

    def given_work(self, work: sp.Expr) -> ContinuousLaw:
        ahead, urgent = self.shorter(work, or_equal=True), self.shorter(work, or_equal=False)
        found = FoundWork(ahead, self.stream().without(ahead))
        return followed_by(Stretched(found, urgent) if urgent.rates else found, Deterministic(work))


class LeastAttained(BySize):
    """FB, which shares the server among the tasks that have had the least service."""

    _source = "Schrage, 1967"
    _rule = _X / (1 - _CAPPED) + _LAMBDA * _SQUARE / (2 * (1 - _CAPPED) ** 2)
    wait_probability, waiting = Interrupting.wait_probability, Interrupting.waiting

    def _sojourn_moments(self, cut: Cut, order: int) -> list[Any]:
        found = found_moments(cut.capped, [0] * (order + 2), order)
        return _stretched(moments_of_sum(found, [1, *(cut.x**k for k in range(1, order + 1))]), cut.capped)

    def given_work(self, work: sp.Expr) -> ContinuousLaw:
        low, high = self.service.facts.support()
        capped = self.service if compare(work, high) >= 0 else self.service.capped(work)
        urgent = Streams([self.rate()], [Deterministic(work) if compare(work, low) <= 0 else capped], ["r"])
        return Stretched(WorkToClear((FoundWork(urgent, urgent[:0]), Deterministic(work))), urgent)
