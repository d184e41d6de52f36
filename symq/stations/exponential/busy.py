"""The busy period in the M/M/c family: the time in which the length falls from 1 to 0."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import computed
from symq.algebra.defined import Defined, Definition, Phrase, define
from symq.algebra.evaluate import Evaluator
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s
from symq.laws.busy_period import descent, descent_formula, descent_series
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.stations.exponential.sums import WRITTEN_TERMS
from symq.stations.laws import StationTime

_K = index("k", nonnegative=True)


def _fall(point: Any, birth: Any, death: Any, above: Any) -> Any:
    """The transform of the time to fall one level, from that of the level above."""
    return death / (point + death + (1 - above) * birth)


def _kummer_fall(x: sp.Expr, y: sp.Expr, point: sp.Expr) -> sp.Expr:
    """That transform where the births have the rate y, and the deaths the rates x, x + 1, … from this level up."""
    return x * sp.hyper([point], [x + point + 1], y) / ((x + point) * sp.hyper([point], [x + point], y))


_FALL = Step(
    "To fall from the length k, either a task leaves, or one arrives and the length must fall twice. The time of "
    "that fall has the transform f(k), and the busy period is the fall from 1.",
    equation(call("f", _K), _fall(s, call("lambda", _K), call("mu", _K), call("f", _K + 1))),
)


@dataclass(frozen=True)
class ContinuedFraction(Definition):
    """The symbol is f(1), where f(k) follows from f(k + 1) for k up to `last`, and f(last + 1) is the `rest`."""

    bound: ClassVar[frozenset[sp.Symbol]] = frozenset({_K})
    point: sp.Expr
    birth: sp.Expr
    death: sp.Expr
    last: sp.Expr
    rest: sp.Expr

    def written_out(self) -> sp.Expr:
        fall = self.rest
        for k in range(self.last, 0, -1):
            fall = _fall(self.point, self.birth.xreplace({_K: k}), self.death.xreplace({_K: k}), fall)
        return fall

    def reduced(self) -> Definition | sp.Expr:
        return self.written_out() if self.last.is_Integer and self.last <= WRITTEN_TERMS else self

    def solve(self, evaluate: Evaluator) -> acb:
        fall, last = evaluate(self.rest), int(evaluate.exactly(self.last))
        check_limit("terms", last, f"a continued fraction of {last} levels")
        for k in range(last, 0, -1):
            at = evaluate.given({_K: sp.Integer(k)})
            fall = _fall(evaluate(self.point), at(self.birth), at(self.death), fall)
        return fall

    def describe(self, symbol: Defined) -> Phrase:
        return [piece for clause in self.clauses(symbol) for piece in (", ", *clause)][1:]

    def clauses(self, symbol: Defined) -> list[Phrase]:
        rule = equation(call("f", _K), _fall(self.point, self.birth, self.death, call("f", _K + 1)))
        return [[equation(symbol, call("f", 1))], [rule], [equation(call("f", self.last + 1), self.rest)]]


class TimeToEmpty(StationTime):
    """The time from an arrival at an empty `ErlangStation` until it is empty again, by a continued fraction."""

    def _first_atom(self) -> arb:
        return arb(0)

    # Formulas.

    def _lst_formula(self) -> Formula:
        station = self.station
        servers, arrival, service = station.servers, station.rate(), 1 / station.work()
        birth = arrival * (1 if station.population is None else station.population - _K)
        if station.top() is not sp.oo:
            last, rest = station.top(), sp.S.One
        elif station.is_plain():
            last, rest = servers - 1, descent_formula(arrival, servers * service, s)
        elif servers is sp.oo:
            last, rest = sp.S.Zero, _kummer_fall(sp.S.One, arrival / service, s / service)
        else:
            last, rest = servers - 1, _kummer_fall(station.sums().x, station.sums().y, s / station.impatience())
        death = _K * service
        if station.top() is not sp.oo and not station.never_waits():
            death = (1 if servers == 1 else sp.Min(_K, servers)) * service + sp.Max(
                _K - servers, 0
            ) * station.impatience()
        fraction = define("f1", ContinuedFraction(s, birth, death, last, rest))
        return self._formula(fraction, steps=[_FALL, *station.rate_steps(_K)])

    def _moment_formula(self, order: int) -> Formula:
        station = self.station
        if not (self.free_symbols or (station.has_formulas() and order == 1)):
            words = f"the moment of order {order} of the continued fraction"
            return self._formula(computed("m", words, self, "_moment", order), steps=[_FALL])
        if order == 1:
            mean = tidy_if_shorter(station.mean_busy_period())
            return self._formula(mean, steps=[*station.steps(), station.cycle_step()])
        if any(isinstance(x.definition, ContinuedFraction) for x in self.symbolic.lst().expr.atoms(Defined)):
            raise self._no_closed_form("higher moments")
        return super()._moment_formula(order)

    def _inverted(self, transform: sp.Expr, how: str) -> Formula:
        if not (self.station.top().is_Integer and self.station.top() <= WRITTEN_TERMS):
            raise self._no_closed_form("distribution")
        return super()._inverted(transform, how)

    # Balls.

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
            fall = _fall(point, weights.birth(length), weights.death(length), fall)
        return fall

    def _lst(self, point: acb) -> acb:
        return self._fraction(point)

    def _pdf(self, time: sp.Expr) -> arb:
        return self.station.weights().service if time == 0 else super()._pdf(time)

    @per_precision
    def _moment(self, order: int) -> arb:
        return (-1) ** order * arb.fac_ui(order) * self._fraction(Jet.variable(arb(0), order + 1), order)[order]
