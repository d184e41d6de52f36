"""The times in the M/M/c family, where the line is finite or its tasks give up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import general_position
from symq.algebra.computed import computed
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, t
from symq.laws.sums import moments_of_sum
from symq.numeric.balls import widened
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved
from symq.stations.exponential.sums import Sums, summed
from symq.stations.laws import StationTime
from symq.stations.parts import part
from symq.stations.station import ADD_THE_SERVICE

_I, _J = index("i", nonnegative=True), index("j", nonnegative=True)
_WRITTEN_STAGES = 12
_C, _MU, _THETA = sp.symbols("c mu theta")
_STAGES = Step(
    "A task that finds j others waiting waits for j + 1 services to end, each at the rate cμ.",
    equation(call("W*", _J, s), (_C * _MU / (_C * _MU + s)) ** (_J + 1)),
)
_IMPATIENT_STAGES = Step(
    "A task that finds j others waiting is served with the chance q(j). It has then waited through exponential stages "
    "of the rates cμ + θ, …, cμ + (j + 1)θ.",
    equation(call("q", _J), _C * _MU / (_C * _MU + (_J + 1) * _THETA)),
    equation(call("W*", _J, s), sp.Product((_C * _MU + _I * _THETA) / (_C * _MU + _I * _THETA + s), (_I, 1, _J + 1))),
)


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

    def _sums(self) -> Sums:
        self.station.require_formulas()
        return self.station.sums(True)

    def _steps(self) -> list[Step]:
        station = self.station
        stages = _STAGES if station.impatience() == 0 else _IMPATIENT_STAGES
        served = call("pi", _C + _J) * call("W*", _J, s) * (1 if stages is _STAGES else call("q", _J))
        total = sp.Sum(call("pi", _J), (_J, 0, _C - 1)) + sp.Sum(served, (_J, 0, station.most_found()))
        weighed = Step(
            "Weigh by what an arrival finds, and divide by p, the share of the arrivals that are served.",
            equation(sp.Symbol("p") * call("W*", s), total),
        )
        return [*station.steps(), *station.arrival_steps(), stages, weighed, *[ADD_THE_SERVICE] * self.with_service]

    def _share(self, weight: sp.Expr) -> sp.Expr:
        """The share of the served tasks, for a weight that is relative to that of finding c tasks."""
        sums = self._sums()
        if sums.servers == 1 and sums.is_geometric:
            return sums.load * weight / sums.line(last=sums.top - 1)
        return sums.full() * weight / self.station.served()

    def _at_once(self) -> sp.Expr:
        """The share of the served tasks that do not wait."""
        station, sums = self.station, self._sums()
        if sums.servers == 1 and sums.is_geometric:
            return self._share(1 / sums.load)
        return (1 - station.named_share("wait") - station.named_share("block")) / station.served()

    def _over_line(self, value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """The mean over the served tasks of value(j) for one that found j waiting, and of 0 for the others."""
        sums = self._sums()

        def served(j: sp.Expr) -> sp.Expr:
            if sums.impatience == 0:
                return sums.late(j)
            return sums.sources(j) * sums.x * sums.y**j / sp.rf(sums.x + 1, j + 1)

        return self._share(summed(lambda j: served(j) * value(j), sp.S.Zero, self.station.most_found(), _J))

    def _lst_formula(self) -> Formula:
        station, sums = self.station, self._sums()
        pace, theta, last = station.servers / station.work(), station.impatience(), station.most_found()
        if theta == 0:
            stage = pace / (pace + s)
            late = self._share(stage * sums.line(stage, last=last))
        elif last is sp.oo:
            late = self._share(pace / (pace + theta + s) * sp.hyper([1], [sums.x + s / theta + 2], sums.y))
        else:
            shifted = sums.x + 1 + s / theta
            terms = summed(lambda j: sums.sources(j) * sums.y**j / sp.rf(shifted, j + 1), sp.S.Zero, last, _J)
            late = self._share(sums.x * terms)
        own = 1 / (1 + s * station.work()) if self.with_service else sp.S.One
        return self._formula((self._at_once() + late) * own, steps=self._steps())

    def _is_written_out(self) -> bool:
        """Whether the transform is so short that its partial fractions are the best form of the distribution."""
        last = self.station.most_found()
        return bool(last.is_Integer and last < (_WRITTEN_STAGES if not self.free_symbols else 2))

    def _pdf_formula(self) -> Formula:
        if self._is_written_out():
            return super()._pdf_formula()
        if self.with_service:
            return self._with_service(self._in_service_formula() / self.station.work())
        sums, last = self._sums(), self.station.most_found()
        pace, theta = sums.servers * sums.service, sums.impatience
        joined = sums.arrival * t if theta == 0 else sums.y * (1 - sp.exp(-theta * t))
        if last is sp.oo:
            series = sp.exp(joined)
        else:
            series = summed(lambda j: sums.sources(j) * joined**j / sp.factorial(j), sp.S.Zero, last, _J)
        return self._formula(self._share(pace * sp.exp(-(pace + theta) * t) * series), steps=self._steps())

    def _stages_left(self, j: sp.Expr, slower: int = 0) -> sp.Expr:
        """The chance that j + 1 stages outlast t, where so many servers fewer work."""
        sums = self._sums()
        pace, theta = (sums.servers - slower) * sums.service, sums.impatience
        if theta == 0:
            return sp.exp(-pace * t) * summed(lambda i: (pace * t) ** i / sp.factorial(i), sp.S.Zero, j, _I)
        gone, first = 1 - sp.exp(-theta * t), (pace / theta if slower else sums.x) + 1
        counts = summed(lambda i: sp.rf(first, i) * gone**i / sp.factorial(i), sp.S.Zero, j, _I)
        return sp.exp(-(pace + theta) * t) * counts

    def _in_service_formula(self) -> sp.Expr:
        """The chance of being in service at the time t. The factor e^(μx) lowers the rate of each stage by μ."""
        station, sums = self.station, self._sums()
        servers, theta = sums.servers, sums.impatience
        if station.most_found() is sp.oo:
            late = self._share(sums.x * self._offered_integral(sums.x + 1 - sums.service / theta, until=True))
        elif theta == 0 and servers == 1:
            late = self._over_line(lambda j: (sums.service * t) ** (j + 1) / sp.factorial(j + 1))
        else:

            def gain(j: sp.Expr) -> sp.Expr:
                if theta == 0:
                    return (servers / (servers - 1)) ** (j + 1)
                return sp.rf(sums.x + 1, j + 1) / sp.rf(sums.x + 1 - sums.service / theta, j + 1)

            late = self._over_line(lambda j: gain(j) * (1 - self._stages_left(j, slower=1)))
        return sp.exp(-sums.service * t) * (self._at_once() + late)

    def _offered_integral(self, shape: sp.Expr, *, until: bool = False) -> sp.Expr:
        """θ∫exp(y(1 − e^(−θx)) − shape·θx)dx from t on, or `until` t."""
        sums = self._sums()
        tail = sp.lowergamma(shape, sums.y * sp.exp(-sums.impatience * t), evaluate=False)
        whole = sp.lowergamma(shape, sums.y, evaluate=False)
        return sp.exp(sums.y) * sums.y**-shape * (whole - tail if until else tail)

    def _sf_formula(self) -> Formula:
        if self._is_written_out():
            return super()._summed("sf")
        sums = self._sums()
        if self.with_service and sums.servers == 1 and sums.impatience == 0:
            later = self._over_line(lambda j: self._stages_left(j + 1))
            return self._formula(self._at_once() * sp.exp(-sums.service * t) + later, steps=self._steps())
        if self.station.most_found() is sp.oo:
            tail = self._share(sums.x * self._offered_integral(sums.x + 1))
        else:
            tail = self._over_line(self._stages_left)
        if self.with_service:
            return self._with_service(tail + self._in_service_formula())
        return self._formula(tail, steps=self._steps())

    def _with_service(self, expr: sp.Expr) -> Formula:
        """At one server with no patience, the stages have the service's own rate, and the formula differs."""
        formula, spare = self._formula(expr, steps=self._steps()), self.station.servers - 1
        branches = [general_position(spare)] if self.station.patience is None and spare.free_symbols else []
        return formula.replace(conditions=[*formula.conditions, *branches])

    def _wait_moment_formula(self, order: int) -> sp.Expr:
        station, sums = self.station, self._sums()
        pace, theta = station.servers / station.work(), station.impatience()
        if order == 0:
            return sp.S.One
        if order == 1 and sums.is_geometric and sums.servers == 1 and sums.load != 1:
            return sums.truncated_mean(sums.top) * station.work()
        if order == 1 and sums.is_geometric:
            return part("L_q", sums.mean_line()) / station.throughput()
        if theta == 0:
            return self._over_line(lambda j: sp.rf(j + 1, order)) / pace**order
        if station.most_found() is sp.oo:
            series = sp.hyper([sums.x + 1] * (order + 1), [sums.x + 2] * (order + 1), -sums.y)
            scale = math.factorial(order) * sums.x * sp.exp(sums.y) / (sums.x + 1) ** (order + 1)
            return self._share(scale * series) / theta**order

        def given(j: sp.Expr) -> sp.Expr:
            """From the cumulants of a sum of exponential stages."""
            powers = [summed(lambda i: (sums.x + i) ** -k, sp.S.One, j + 1, _I) for k in range(1, order + 1)]  # noqa: B023
            cumulants = [math.factorial(k) * power for k, power in enumerate(powers)]
            return sp.Add(*(sp.bell(order, k, cumulants[: order - k + 1]) for k in range(1, order + 1)))

        return self._over_line(given) / theta**order

    def _moment_formula(self, order: int) -> Formula:
        station = self.station
        if not self.free_symbols and not station.has_formulas():
            value = computed("m", f"the moment of order {order} over the stages of the wait", self, "_moment", order)
            return self._formula(value, steps=self._steps())
        moments = [self._wait_moment_formula(k) for k in range(order + 1)]
        if self.with_service:
            moments = moments_of_sum(moments, [math.factorial(k) * station.work() ** k for k in range(order + 1)])
        return self._formula(moments[order], steps=self._steps())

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
