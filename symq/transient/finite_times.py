"""The queue at finite times, in balls: probabilities, moments and the generating function."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb, arb_series

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import per_precision
from symq.algebra.rates import Rates
from symq.numeric.balls import magnitude
from symq.numeric.poisson import PoissonSeries, check_steps, deepened, first_depth, steps_for
from symq.numeric.precision import series_length
from symq.numeric.progress import progress
from symq.transient.late_times import LateTimes
from symq.transient.lattice import PathCounts
from symq.transient.stepping import Masses, masses_at, rows
from symq.transient.walk import Walk

_BELOW_FLOATS = 2048  # a depth at which a probability that is still unseen has already become the float 0.0


class Transitions:
    """The queue from one start. Times are exact and positive."""

    def __init__(self, walk: Walk, start: int) -> None:
        self._walk, self._start, self._late = walk, start, LateTimes(walk, start)

    def at_time(self, query: str, levels: Sequence[int], time: sp.Expr) -> list[arb]:
        """The "pmf", "cdf" or "sf" at several levels."""

        def compute(some: list[int], depth: int) -> list[arb]:
            self._check_distance(query, some, depth)
            if late := self._late.probabilities(query, some, [time], depth):
                return late[0]
            if not self._walk.is_lattice:
                return list(map(getattr(self._masses(time, depth), query), some))
            mean = self._mean(time)
            lattice = self._lattice(steps_for(mean, depth))
            return [lattice.mixture(query, self._start, x)(mean) for x in progress(some, query)]

        return deepened(compute, levels)

    def over_time(self, level: int, times: Sequence[sp.Expr]) -> list[arb]:
        """The probability of one level at several times, which share one sequence."""

        def compute(some: list[sp.Expr], depth: int) -> list[arb]:
            self._check_distance("pmf", [level], depth)
            if late := self._late.probabilities("pmf", [level], some, depth):
                return [value for (value,) in late]
            means = [clock * real_ball(time) for time in some]
            reach = max(mean.upper() for mean in means)
            steps = steps_for(reach, depth)
            if self._walk.is_lattice:
                mixture = self._lattice(steps).mixture("pmf", self._start, level)
            else:
                mixture = PoissonSeries([row.pmf(level) for row in rows(self._walk, self._start, steps, depth)])
            return list(map(mixture, progress(means, "mixing")))

        clock = real_ball(self._walk.clock)
        return deepened(compute, times)

    def moments(self, order: int, times: Sequence[sp.Expr]) -> list[arb]:
        """E[Qᵏ] at several times."""
        means = [self._mean(time) for time in times]
        reach, up = max(mean.upper() for mean in means), self._walk.up.map(real_ball)
        check_steps(int(reach.fmpq().ceil()))
        # Qᵏ ≤ k!·y^Q / (log y)ᵏ for any y > 1, and only arrivals make y^Q grow.
        room = 1 - max((ratio.upper() for _, ratio in up.tails), default=arb(0))
        y = 1 + (room / ((len(up.head) + 1) * (reach.sqrt() + 2) + self._start)).mid()
        growth = (1 + (up(y) - up.total) / real_ball(self._walk.clock)).upper()
        steps = steps_for(reach * growth, first_depth() + order * int(magnitude(order / (y - 1))))
        scale = arb.fac_ui(order) * y**self._start / y.log() ** order
        return list(map(PoissonSeries(self.moments_by_step(order, steps), scale, growth), means))

    def moments_by_step(self, order: int, steps: int) -> list[arb]:
        """E[Qₘᵏ] for each m, from the power series of E[e^(θQₘ)]."""
        with series_length(order + 1):
            series = self.pgf_by_step(arb_series([0, 1]).exp(), steps)
            return [arb.fac_ui(order) * value[order] for value in series]

    def pgf(self, point: acb, time: sp.Expr) -> acb:
        """E[z^Q]. Inside the unit disk it is a plain sum. Outside, the recurrence continues it past any pole."""
        if abs(point) < 1:
            if point.imag.is_zero() and point.real > 0:  # positive terms, which may all be tiny
                return acb(deepened(lambda _, cut: [self._masses(time, cut).pgf(point).real], [point])[0])
            return self._masses(time, first_depth()).pgf(point)
        mean, step = self._mean(time), self._step(point)
        if not step.is_finite():
            return step
        # Each step multiplies by φ(z) and adds less than 3, and 3m ≤ 3M(1 + 1/M)ᵐ for any M.
        spread = mean.sqrt() + 2
        growth = (abs(step).max(arb(1)) * (1 + 1 / spread)).upper()
        values = list(self.pgf_by_step(point, steps_for(mean * growth, first_depth())))
        return PoissonSeries(values, abs(point) ** self._start + 3 * spread, growth)(mean)

    def pgf_by_step(self, z: Any, steps: int) -> Iterator[Any]:
        """E[z^Qₘ] for each m. The free walk multiplies it by φ(z), and services that overshoot 0 are put right."""
        clock, down = real_ball(self._walk.clock), self._walk.down.map(real_ball)
        finite = Rates(down.head)
        overshoots = [finite.beyond(l) - Rates(down.head[l:])(1 / z) for l in range(len(down.head))]
        overshoots += [weight * (1 / (1 - ratio) - 1 / (z - ratio)) for weight, ratio in down.tails]
        overshoots = [rate / clock for rate in overshoots]
        value, step, reset = z**self._start, self._step(z), real_ball(self._walk.catastrophe) / clock
        for chances in self._near_empty(steps):
            yield value
            value = sum((chance * x for chance, x in zip(chances, overshoots, strict=True)), value * step + reset)

    @per_precision
    def _near_empty(self, steps: int) -> list[Sequence[arb]]:
        """For each step, the chances of the lengths that a service can overshoot, and E[β^Q] for each geometric β."""
        down = self._walk.down.map(real_ball)
        levels = range(len(down.head))
        if self._walk.is_lattice:
            return list(zip(*(self._lattice(steps).sequence("pmf", self._start, l) for l in levels), strict=True))
        return [
            [*map(row.pmf, levels), *(row.pgf(acb(ratio)).real for _, ratio in down.tails)]
            for row in rows(self._walk, self._start, steps, first_depth())
        ]

    def _step(self, z: Any) -> Any:
        """φ(z) = (A(z) + D(1/z)) / c."""
        walk = self._walk
        return (0 * z + walk.up.map(real_ball)(z) + walk.down.map(real_ball)(1 / z)) / real_ball(walk.clock)

    def _check_distance(self, query: str, levels: Sequence[int], depth: int) -> None:
        """Refuse a level that takes too many steps to reach, once it is clear that its digits are wanted."""
        if depth > _BELOW_FLOATS:
            for level in levels:
                rates = self._walk.up if level >= self._start else self._walk.down
                if rates.head and not rates.tails and query != ("cdf" if level >= self._start else "sf"):
                    check_steps(abs(level - self._start) // len(rates.head))

    def _mean(self, time: sp.Expr) -> arb:
        return real_ball(self._walk.clock) * real_ball(time)

    @per_precision
    def _lattice(self, steps: int) -> PathCounts:
        return PathCounts(self._walk, steps)

    @per_precision
    def _masses(self, time: sp.Expr, depth: int) -> Masses:
        return masses_at(self._walk, self._start, real_ball(time), depth)
