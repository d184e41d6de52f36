"""The queue length in the M/M/c family."""

from __future__ import annotations

import math

import sympy as sp
from flint import acb, arb

from symq.algebra.definitions import named
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.symbols import n, z
from symq.laws.discrete import raw_moment
from symq.stations.exponential.sums import Sums, summed
from symq.stations.laws import StationCount

_SHORT = 12  # operations in a total that needs no name


class ErlangLength(StationCount):
    """The length of an `ErlangStation`."""

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, self.station.top() - self._skipped()

    def _sums(self) -> Sums:
        self.station.require_formulas()
        return self.station.sums()

    def _share(self, weight: sp.Expr) -> Formula:
        total = self._sums().total()
        share = tidy_if_shorter(weight / total)
        if share.has(sp.Sum, sp.hyper, sp.uppergamma) and sp.count_ops(total) > _SHORT:
            share = weight / named("G", total, positive=True)
        return self._formula(share, steps=self.station.steps()[:1])

    def _pgf_formula(self) -> Formula:
        sums = self._sums()
        return self._share(sums.total(z) if self.counting == "system" else sums.below(sums.servers) + sums.line(z))

    def _pmf_formula(self) -> Formula:
        sums, last = self._sums(), self._support()[1]
        if self.counting == "waiting":
            cases = [(sums.below(sums.servers + 1), sp.Eq(n, 0)), (sums.late(n), n <= last)]
        elif sums.servers in (sp.oo, sums.top):
            cases = [(sums.early(n), n <= last)]
        elif sums.servers == 1 and sums.is_geometric:
            cases = [(sums.load**n, n <= last)]
        else:
            cases = [(sums.early(n), n <= sums.servers), (sums.late(n - sums.servers), n <= last)]
        return self._share(sp.Piecewise(*cases, (0, True)))

    def _sf_formula(self) -> Formula:
        tail = self._summed("sf")
        return tail.replace(expr=sp.Piecewise((tail.expr, n < self._support()[1]), (0, True)))

    def _cdf_formula(self) -> Formula:
        return self._summed("cdf")

    def _moment_formula(self, order: int) -> Formula:
        sums = self._sums()
        if sums.servers is sp.oo:
            return super()._moment_formula(order)
        start = sums.servers - self._skipped()
        if order == 1 and self.station.is_plain():
            waiting = self.station.waiting().chance * sums.load / (1 - sums.load)
            mean = waiting + (sums.offered if self.counting == "system" else 0)
            written = mean.xreplace({self.station.waiting().chance: sums.line() / sums.total()})
            short = sums.servers.is_Integer and sums.servers <= 2
            return self._formula(tidy_if_shorter(written) if short else mean, steps=self.station.steps()[:1])
        if order == 1 and sums.servers == sums.top and sums.population is None:
            return self._formula(sums.offered * self.station.served(), steps=self.station.steps())
        late = sums.line_moment(lambda j: (start + j) ** order)
        if late is None:
            factorial = [sums.line(z).diff(z, k).xreplace({z: 1}) for k in range(order + 1)]
            late = sp.Add(
                *(math.comb(order, k) * start ** (order - k) * raw_moment(factorial[: k + 1]) for k in range(order + 1))
            )
        early = summed(lambda k: k**order * sums.early(k), sp.S.One, sums.servers - 1) if start != 0 else 0
        return self._share(early + late)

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
