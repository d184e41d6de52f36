"""The times in the M/M/c family, where the line is finite or its tasks give up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import index, s, t
from symq.laws.busy_period import descent, descent_formula, descent_series
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved
from symq.stations.exponential.sums import WRITTEN_TERMS, summed
from symq.stations.laws import StationTime
from symq.stations.station import computed

_STAGES = Step(
    "A task that finds j others waiting is served with the chance cμ/(cμ + (j + 1)θ), for the rate θ of giving up. "
    "It has then waited through exponential stages of the rates cμ + θ, …, cμ + (j + 1)θ."
)
_I = index("i", nonnegative=True)


def _stage_counts(pace: arb, impatience: arb, time: arb) -> Iterator[arb]:
    """The chances that 0, 1, … stages of the rates pace + θ, pace + 2θ, … are over: Poisson, or negative binomial."""
    capped = time if impatience.is_zero() else -(-impatience * time).expm1() / impatience
    chance = (-(pace + impatience) * time).exp()
    for count in itertools.count(1):
        yield chance
        chance *= (pace + count * impatience) * capped / count


class LineTime(StationTime):
    """The wait of a served task at an `ErlangStation`, and `with_service` its sojourn."""

    with_service: bool

    # Formulas.

    def _averaged_formula(self, at_once: sp.Expr, value: Callable[[sp.Expr], sp.Expr]) -> Formula:
        station = self.station
        station.require_formulas()
        sums, pace = station.sums(True), station.servers / station.work()
        if station.top() is sp.oo:
            raise self._no_closed_form("distribution")

        def weighted(value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
            last = station.top() - 1 - station.servers
            return summed(lambda j: sums.late(j) * pace / (pace + (j + 1) * sums.impatience) * value(j), 0, last)

        free = sums.below(station.servers)
        total = named("G", free + weighted(lambda _: sp.S.One), positive=True)
        return self._formula((free * at_once + weighted(value)) / total, steps=[*station.steps(), _STAGES])

    def _lst_formula(self) -> Formula:
        station = self.station
        pace, theta = station.servers / station.work(), station.impatience()
        own = 1 / (1 + s * station.work()) if self.with_service else sp.S.One
        if theta == 0:
            wait = self._averaged_formula(sp.S.One, lambda j: (pace / (pace + s)) ** (j + 1))
        elif station.top() is sp.oo:
            station.require_formulas()
            sums = station.sums()
            series = sp.hyper([1], [(pace + s) / theta + 2], station.rate() / theta)
            weight = sums.below(station.servers) + sums.early(station.servers) * pace / (pace + theta + s) * series
            total = named("G", weight.xreplace({s: 0}), positive=True)
            wait = self._formula(weight / total, steps=[*station.steps(), _STAGES])
        else:
            stage = (pace + _I * theta) / (pace + _I * theta + s)
            wait = self._averaged_formula(
                sp.S.One,
                lambda j: (
                    sp.Product(stage, (_I, 1, j + 1)).doit() if j.is_Integer else sp.Product(stage, (_I, 1, j + 1))
                ),
            )
        return wait.replace(expr=wait.expr * own)

    def _sf_formula(self) -> Formula:
        station = self.station
        if station.impatience() != 0 or (self.with_service and station.servers != 1):
            return super()._sf_formula()
        ended = station.servers / station.work() * t

        def outlasts(j: sp.Expr) -> sp.Expr:
            return sp.exp(-ended) * summed(lambda i: ended**i / sp.factorial(i), 0, j + int(self.with_service), _I)

        return self._averaged_formula(outlasts(sp.S.NegativeOne), outlasts)

    def _moment_formula(self, order: int) -> Formula:
        station = self.station
        if not self.free_symbols and not station.has_formulas():
            value = computed("m", f"the moment of order {order} over the stages of the wait", self, "_moment", order)
            return self._formula(value, steps=[*station.steps(), _STAGES])
        if order > 1:
            return super()._moment_formula(order)
        pace, theta = station.servers / station.work(), station.impatience()
        mean = self._averaged_formula(
            sp.S.Zero,
            lambda j: (j + 1) / pace if theta == 0 else summed(lambda i: 1 / (pace + i * theta), 1, j + 1, _I),
        )
        return mean.replace(expr=tidy_if_shorter(mean.expr + station.work() * int(self.with_service)))

    # Balls.

    def _rates(self) -> tuple[arb, arb, arb]:
        """cμ, θ and μ."""
        weights = self.station.weights(True)
        return weights.service * weights.servers, weights.impatience, weights.service

    @per_precision
    def _found(self, power: int = 0, tilt: Any = 1) -> tuple[arb, list[arb], arb]:
        """The weights of no wait and of being served after finding j waiting, and a bound on those left out.

        The bound is on their sum with the factors (j + power)^power·tiltʲ.
        """
        weights, (pace, theta, _) = self.station.weights(True), self._rates()
        servers, factor = int(weights.servers), real_ball(sp.S(tilt))
        first, found, rest = weights.tilted(factor).terms(servers, self.station.last_admitted(), power, servers - power)
        check_limit("terms", first - servers + len(found), f"a wait of {first - servers + len(found)} stages")
        if tilt != 1:
            found = [weight / factor**length for length, weight in enumerate(found, first)]
        served = [weight * pace / (pace + stages * theta) for stages, weight in enumerate(found, first - servers + 1)]
        return weights.total(0, servers - 1), [arb(0)] * (first - servers) + served, rest / factor**servers

    @per_precision
    def _total(self) -> arb:
        free, found, rest = self._found()
        return widened(free + sum(found), rest)

    def _wait(self, time: arb) -> tuple[arb, arb]:
        """The weight of a longer wait, and its density."""
        (pace, theta, _), (_, found, rest) = self._rates(), self._found()
        tail = density = so_far = arb(0)
        for stages, (weight, chance) in enumerate(zip(found, _stage_counts(pace, theta, time), strict=False), 1):
            so_far += chance
            tail += weight * so_far
            density += weight * chance * (pace + stages * theta)
        return widened(tail, rest), widened(density, rest * pace)

    def _in_service(self, time: arb) -> arb:
        """The weight of being in service at that time. The factor e^(μx) lowers the rate of each stage by μ."""
        (pace, theta, service), (free, found, rest) = self._rates(), self._found()
        if self.station.servers == 1 and theta.is_zero():
            counts = _stage_counts(pace, theta, time)
            return widened(sum(x * chance for x, chance in zip([free, *found], counts, strict=False)), rest)
        slower = service * (int(self.station.servers) - 1)
        total, factor, over = free, arb(1), arb(1)
        for stages, (weight, chance) in enumerate(zip(found, _stage_counts(slower, theta, time), strict=False), 1):
            factor *= (pace + stages * theta) / (slower + stages * theta)
            over -= chance
            total += weight * factor * over
        return widened(total * (-service * time).exp(), rest)

    def _first_atom(self) -> arb:
        return arb(0) if self.with_service else self._found()[0] / self._total()

    def _cdf(self, time: sp.Expr) -> arb:
        return self._first_atom() if time == 0 else 1 - self._sf(time)

    def _sf(self, time: sp.Expr) -> arb:
        at = real_ball(time)
        return (self._wait(at)[0] + (self._in_service(at) if self.with_service else 0)) / self._total()

    def _pdf(self, time: sp.Expr) -> arb:
        at = real_ball(time)
        return (self._rates()[2] * self._in_service(at) if self.with_service else self._wait(at)[1]) / self._total()

    def _transform(self, point: Any, free: arb, found: list[arb]) -> Any:
        pace, theta, _ = self._rates()
        total = 0 * point
        for stages in range(len(found), 0, -1):
            rate = pace + stages * theta
            total = (total + found[stages - 1]) * rate / (point + rate)
        return total + free

    def _own(self, point: Any) -> Any:
        return 1 / (point / self._rates()[2] + 1) if self.with_service else 1

    def _lst(self, point: acb) -> acb:
        slowest, tilt = self._rates()[0] + self._rates()[1], 1
        if not point.real >= 0 and not self._found()[2].is_zero():
            if not slowest + point.real > 0:
                raise Unresolved("the transform is summed only right of its first pole")
            tilt = sp.Rational(math.ceil(float(slowest / (slowest + point.real)) * 1024) + 1, 1024)
        free, found, rest = self._found(0, tilt)
        return (
            widened(self._transform(point, free, found), rest * real_ball(sp.S(tilt)))
            * self._own(point)
            / self._total()
        )

    @per_precision
    def _moment(self, order: int) -> arb:
        point, pace = Jet.variable(arb(0), order + 1), self._rates()[0]
        free, found, rest = self._found(order)
        series = self._transform(point, free, found)
        bounded = Jet(widened(arb(x), rest / pace**k) for k, x in enumerate(series))
        return (-1) ** order * arb.fac_ui(order) * (bounded * self._own(point))[order] / self._total()


class TimeToEmpty(StationTime):
    """The time from an arrival at an empty `ErlangStation` until it is empty again, by a continued fraction."""

    def _first_atom(self) -> arb:
        return arb(0)

    def _lst_formula(self) -> Formula:
        station = self.station
        last = station.servers - 1 if station.is_plain() else station.top()
        if not (last.is_Integer and last <= WRITTEN_TERMS and station.servers.is_number):
            raise self._no_closed_form("transform")
        service, arrival = 1 / station.work(), station.rate()
        fall = descent_formula(arrival, station.servers * service, s) if station.is_plain() else sp.S.One
        for length in range(last, 0, -1):
            busy = sp.Min(length, station.servers)
            birth = arrival * (1 if station.population is None else station.population - length)
            death = busy * service + (length - busy) * station.impatience()
            fall = death / (s + death + birth * (1 - fall))
        step = Step("To fall one level, a task leaves, or one arrives and the length falls twice.")
        return self._formula(fall, steps=[step])

    @per_precision
    def _depth(self, power: int) -> int:
        weights = self.station.weights()
        if weights.has_geometric_tail():
            return int(weights.servers) - 1
        first, found, _ = weights.terms(1, math.inf, power)
        return int(min(weights.top, 2 * (first + len(found))))

    def _fraction(self, point: Any, order: int = 0) -> Any:
        weights, depth = self.station.weights(), self._depth(order)
        check_limit("terms", depth, f"a continued fraction of {depth} levels")
        fall: Any = 1
        if weights.has_geometric_tail():
            up, down = weights.arrival, weights.death(depth + 1)
            fall = descent_series(up, down, arb(0), arb(1), order + 1) if order else descent(up, down, point)
        elif depth < weights.top:
            note_estimate("a continued fraction that is cut where the lengths are negligible")
        for length in range(depth, 0, -1):
            death = weights.death(length)
            fall = death / (point + death + (1 - fall) * weights.birth(length))
        return fall

    def _lst(self, point: acb) -> acb:
        return self._fraction(point)

    def _pdf(self, time: sp.Expr) -> arb:
        return self.station.weights().service if time == 0 else super()._pdf(time)

    @per_precision
    def _moment(self, order: int) -> arb:
        return (-1) ** order * arb.fac_ui(order) * self._fraction(Jet.variable(arb(0), order + 1), order)[order]
