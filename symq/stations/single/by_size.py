"""The mean times in the M/G/1 queue under disciplines that favour little work: SRPT, SJF and FB.

Each mean is an integral over the work x. Integrating by parts leaves only the tail of the service in it, so atoms and
unbounded densities need no care.
"""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.stations.quadrature import PanelGrid, converged
from symq.stations.single.disciplines import Interrupting, SingleServer
from symq.stations.station import MeanCount, MeanTime, StationTheory, computed

_X, _LAMBDA = sp.symbols("x lambda")
_SMALLER, _CAPPED, _SQUARE = call("rho", _X), call("r", _X), call("m", _X)
_NAMES = "Here ρ(x) is the load of the tasks with work at most x, r(x) = λE[min(B, x)], and m(x) = E[min(B, x)²]."


class Cut(NamedTuple):
    """The service B cut at x."""

    x: arb
    tail: arb  # P(B > x)
    capped: arb  # λ·E[min(B, x)]
    smaller: arb  # λ·E[B; B ≤ x]
    square: arb  # E[min(B, x)²]


class BySize(SingleServer):
    """A subclass gives `_integrand`, whose integral is the mean sojourn less `_outside`, and `_of_one_work`."""

    _rule: sp.Expr

    def steps(self) -> list[Step]:
        return [Step(f"A task with the work x has this mean sojourn. {_NAMES}", equation(call("T", _X), self._rule))]

    def _integrand(self, cut: Cut) -> arb:
        raise NotImplementedError

    def _outside(self) -> arb:
        return self.service.facts.moment(1)

    def _of_one_work(self, cut: Cut, strictly_smaller: arb, running: arb) -> arb:
        """The mean sojourn of one work. `running` is ∫dy/(1 − ρ(y)) up to it."""
        raise NotImplementedError

    @per_precision
    def _cuts(self, at: sp.Expr, level: int) -> tuple[PanelGrid, list[Cut]]:
        service, rate = self.service.facts, real_ball(self.rate())
        mean, positive = service.moment(1).mid(), service.value("sf", sp.S.Zero)
        grid = PanelGrid(service, mean, [at], level)
        ended = [positive - tail for tail in grid.tails]
        squares = grid.running(2 * x * tail for x, tail in zip(grid.times, grid.tails, strict=True))
        cuts = []
        for x, tail, capped, early, square in zip(
            grid.times, grid.tails, grid.running(grid.tails), grid.running(ended), squares, strict=True
        ):
            # Near 0 the first form would lose its digits, and far out the second.
            smaller = capped - x * tail if x > mean else x * (positive - tail) - early
            cuts.append(Cut(x, tail, rate * capped, rate * smaller, square))
        return grid, cuts

    @per_precision
    def mean_ball(self, work: sp.Expr | None) -> arb:
        def overall(level: int) -> list[arb]:
            grid, cuts = self._cuts(sp.S.Zero, level)
            return [self._outside() + grid.integral(map(self._integrand, cuts))]

        if work is None:
            return converged(overall)[0]
        x, rate, tail = real_ball(work), real_ball(self.rate()), self.service.facts.value("sf", work)
        atom = sum(mass for place, mass in self.service.facts.atoms(work) if place == work)

        def given(level: int) -> list[arb]:
            grid, cuts = self._cuts(work, level)
            early = [cut for cut, before in zip(cuts, grid.before(work), strict=True) if before]
            capped = rate * grid.integral(cut.tail for cut in early)
            cut = Cut(x, tail, capped, capped - rate * x * tail, grid.integral(2 * cut.x * cut.tail for cut in early))
            return [
                self._of_one_work(cut, cut.smaller - rate * x * atom, grid.integral(1 / (1 - y.smaller) for y in early))
            ]

        return converged(given)[0]

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        words = f"the mean sojourn under {self.discipline}, an integral over the work"
        return computed("m", words, self, "mean_ball", work)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return MeanTime(self.mean_sojourn(work))

    def length(self, counting: str) -> DiscreteLaw:
        time = self.sojourn(None) if counting == "system" else self.waiting()
        return MeanCount(self.rate() * time.symbolic.mean().expr)


class ShortestRemaining(BySize):
    """SRPT (Schrage and Miller, 1966). The mean length is ∫dx/x² of the work in tasks that have at most x left."""

    _rule = _LAMBDA * _SQUARE / (2 * (1 - _SMALLER) ** 2) + sp.Integral(
        1 / (1 - call("rho", sp.Symbol("y"))), (sp.Symbol("y"), 0, _X)
    )

    def wait_probability(self) -> sp.Expr:
        return StationTheory.wait_probability(self)

    def _integrand(self, cut: Cut) -> arb:
        return cut.square / (2 * cut.x**2) * cut.smaller / (1 - cut.smaller)

    def _of_one_work(self, cut: Cut, strictly_smaller: arb, running: arb) -> arb:
        return real_ball(self.rate()) * cut.square / (2 * (1 - cut.smaller) * (1 - strictly_smaller)) + running


class ShortestFirst(BySize):
    """SJF, with no preemption: each work is a priority class (Phipps, 1956)."""

    _rule = _X + _LAMBDA * call("m", sp.oo) / (2 * (1 - _SMALLER) ** 2)

    @per_precision
    def _residual(self) -> arb:
        return real_ball(self.rate()) * self.service.facts.moment(2) / 2

    def _outside(self) -> arb:
        return super()._outside() + self._residual() * self.service.facts.value("cdf", sp.S.Zero)

    def _integrand(self, cut: Cut) -> arb:
        return self.service.facts.moment(2) / (2 * cut.x**2) * cut.smaller / (1 - cut.smaller)

    def _of_one_work(self, cut: Cut, strictly_smaller: arb, running: arb) -> arb:
        return cut.x + self._residual() / ((1 - cut.smaller) * (1 - strictly_smaller))

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        return sp.oo if self.service.symbolic.moment(2).expr is sp.oo else super().mean_sojourn(work)

    def waiting(self) -> ContinuousLaw:
        return MeanTime(self.mean_sojourn(None) - self.work())


class LeastAttained(BySize):
    """FB, which shares the server among the tasks that have had the least service."""

    _rule = _X / (1 - _CAPPED) + _LAMBDA * _SQUARE / (2 * (1 - _CAPPED) ** 2)
    wait_probability, waiting = Interrupting.wait_probability, Interrupting.waiting

    def _outside(self) -> arb:
        return arb(0)

    def _integrand(self, cut: Cut) -> arb:
        """T′(x)·P(B > x)."""
        pace = real_ball(self.rate()) / (1 - cut.capped)
        return cut.tail / (1 - cut.capped) * (1 + pace * cut.tail * (2 * cut.x + pace * cut.square))

    def _of_one_work(self, cut: Cut, strictly_smaller: arb, running: arb) -> arb:
        return (cut.x + real_ball(self.rate()) * cut.square / (2 * (1 - cut.capped))) / (1 - cut.capped)
