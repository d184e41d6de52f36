"""The queue length in the M/M/c family."""

from __future__ import annotations

import math

import sympy as sp
from flint import acb, arb

from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, z
from symq.laws.discrete import raw_moment
from symq.stations.exponential.sums import Sums, summed
from symq.stations.laws import StationCount
from symq.stations.parts import part


class ErlangLength(StationCount):
    """The length of an `ErlangStation`."""

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, self.station.top() - self._skipped()

    def _sums(self) -> Sums:
        self.station.require_formulas()
        return self.station.sums()

    def _result(self, value: sp.Expr, *steps: Step) -> Formula:
        return self._formula(value, steps=[*self.station.steps(), *steps])

    def _pgf_formula(self) -> Formula:
        sums = self._sums()
        if self.counting == "system":
            return self._result(tidy_if_shorter(sums.empty() * sums.total(z)))
        return self._result(1 + sums.full() * (sums.line(z) - sums.named_line()))

    def _pmf_formula(self) -> Formula:
        sums, last = self._sums(), self._support()[1]
        if self.counting == "waiting":
            cases = [(1 - sums.full() * (sums.named_line() - 1), sp.Eq(n, 0)), (sums.full() * sums.late(n), n <= last)]
            return self._result(sp.Piecewise(*cases, (0, True)))
        if sums.places == 0:
            cases = [(sums.early(n), n <= last)]
        elif sums.servers == 1 and sums.is_geometric:
            cases = [(sums.load**n, n <= last)]
        else:
            late = sums.early(sums.servers) * sums.late(n - sums.servers)
            cases = [(sums.early(n), n <= sums.servers), (late, n <= last)]
        return self._result(sums.empty() * sp.Piecewise(*cases, (0, True)))

    def _sf_formula(self) -> Formula:
        sums, last = self._sums(), self._support()[1]
        start = sp.S.Zero if self.counting == "waiting" else sums.servers
        cases = [(1 - sums.empty() * sums.below(n + 1), n < start)]
        if sums.places != 0:
            cases.append((sums.full() * sums.line(first=n + 1 - start), n < last))
        return self._result(sp.Piecewise(*cases, (0, True)))

    def _moment_formula(self, order: int) -> Formula:
        if not (self.free_symbols or self.station.has_formulas()):
            return super()._moment_formula(order)
        sums = self._sums()
        if order == 1:
            return self._mean_formula(sums)
        if sums.servers is sp.oo:
            return self._from_generating_function(order)
        start = sums.servers - self._skipped()
        if sums.places is sp.oo:
            factorial = [sums.line(z).diff(z, k).xreplace({z: 1}) for k in range(order + 1)]
            late = sp.Add(
                *(math.comb(order, k) * start ** (order - k) * raw_moment(factorial[: k + 1]) for k in range(order + 1))
            )
        else:
            late = summed(lambda j: (start + j) ** order * sums.late(j), sp.S.Zero, sums.places)
        if start == 0:
            return self._result(tidy_if_shorter(sums.full() * late))
        early = summed(lambda k: k**order * sums.early(k), sp.S.One, sums.servers - 1)
        return self._result(tidy_if_shorter(sums.empty() * (early + sums.early(sums.servers) * late)))

    def _mean_formula(self, sums: Sums) -> Formula:
        line, (c, mu, flow) = sp.Symbol("L_q"), sp.symbols("c mu X")
        top = self.station.top_symbol()
        total = equation(line, sp.Sum((n - c) * call("p_N", n), (n, c, top)))
        steps = [Step("Sum the number waiting over the lengths.", total)] * (sums.places != 0)
        if self.counting == "waiting":
            return self._result(sums.mean_line(), *steps)
        serving = equation(Expectation(sp.Symbol("N")), (line if steps else 0) + flow / mu)
        steps.append(Step("By Little's law, the mean number in service is the throughput X over μ.", serving))
        if sums.servers == 1 and sums.is_geometric and sums.load != 1:
            return self._result(sums.truncated_mean(sums.top + 1), *steps)
        if sums.servers == 1 and self.station.is_repair_shop():
            return self._result(sums.population - self.station.busy_servers() / sums.offered, *steps)
        waiting = sums.mean_line() if self.station.is_plain() else part("L_q", sums.mean_line())
        mean = waiting + self.station.busy_servers()
        return self._result(tidy_if_shorter(mean) if sums.is_short() else mean, *steps)

    def _pmf(self, count: int) -> arb:
        weights, skipped = self.station.weights(), int(self._skipped())
        return (weights(count + skipped) if count else weights.total(0, skipped)) / self.station.total()

    def _cdf(self, count: int) -> arb:
        if self.station.weights().has_geometric_tail() and count + self._skipped() > self.station.servers:
            return 1 - self._sf(count)
        return self.station.weights().total(0, count + int(self._skipped())) / self.station.total()

    def _sf(self, count: int) -> arb:
        return self.station.weights().total(count + int(self._skipped()) + 1) / self.station.total()

    def _moment(self, order: int) -> arb:
        skipped = int(self._skipped())
        return self.station.weights().total(skipped + 1, power=order, origin=skipped) / self.station.total()

    def _pgf(self, point: acb) -> acb:
        skipped = int(self._skipped())
        return self._pmf(0) + self.station.weights().marked(point, skipped + 1) / point**skipped / self.station.total()
