"""The stationary weights of the M/M/c family as formulas, in which the servers and the capacity may be symbols."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from symq.algebra.definitions import named
from symq.algebra.symbols import index

WRITTEN_TERMS = 6  # with symbols, a longer sum reads better under a summation sign
_K = index("k", nonnegative=True)


def summed(term: Callable[[sp.Expr], sp.Expr], low: sp.Expr, high: sp.Expr, counter: sp.Symbol = _K) -> sp.Expr:
    """Σ term(k) from low to high, written out if it is short or all numbers."""
    count, general = sp.S(high - low + 1), term(counter)
    if count.is_Integer and (count <= WRITTEN_TERMS or general.free_symbols <= {counter}):
        return sp.Add(*(term(low + sp.Integer(k)) for k in range(count)))
    return sp.Sum(general, (counter, low, high))


class Sums:
    """The formulas of `LengthWeights`. `top` is the greatest length, and `offered` is a = λ/μ."""

    def __init__(
        self,
        arrival: sp.Expr,
        service: sp.Expr,
        impatience: sp.Expr,
        servers: sp.Expr,
        top: sp.Expr,
        population: sp.Expr | None,
    ) -> None:
        self.arrival, self.service, self.impatience = arrival, service, impatience
        self.servers, self.top, self.population = servers, top, population
        self.is_geometric = impatience == 0 and population is None and servers not in (top, sp.oo)
        self.load = named("rho", arrival / (servers * service), positive=True)
        few = self.is_geometric and servers.is_Integer and servers <= WRITTEN_TERMS
        self.offered = servers * self.load if few else named("a", arrival / service, positive=True)

    def _sources(self, length: sp.Expr) -> sp.Expr:
        return sp.S.One if self.population is None else sp.binomial(self.population, length) * sp.factorial(length)

    def early(self, length: sp.Expr) -> sp.Expr:
        """The weight of a length at which nobody waits."""
        orders = sp.factorial(length) if length.is_integer else sp.gamma(length + 1)
        return self._sources(length) * self.offered**length / orders

    def late(self, waiting: sp.Expr) -> sp.Expr:
        """The weight of the length at which so many wait."""
        servers = self.servers
        if self.is_geometric:
            return self.early(servers) * self.load**waiting if servers != 1 else self.load ** (waiting + 1)
        first = self._sources(servers + waiting) * self.offered**servers / sp.factorial(servers)
        if self.impatience == 0:
            return first * (self.offered / servers) ** waiting
        return first * (self.arrival / self.impatience) ** waiting / sp.rf(self._pace() + 1, waiting)

    def _pace(self) -> sp.Expr:
        return self.servers * self.service / self.impatience

    def below(self, count: sp.Expr, marker: sp.Expr = sp.S.One) -> sp.Expr:
        """Σ w(k)·markerᵏ over k < count, where nobody waits. Erlang's sum extends to any real count."""
        scaled = self.offered * marker
        if self.population is not None:
            if count is sp.oo:
                return (1 + scaled) ** self.population
        elif count is sp.oo:
            return sp.exp(scaled)
        elif not count.is_integer:
            return sp.exp(scaled) * sp.uppergamma(count, scaled, evaluate=False) / sp.gamma(count)
        return summed(lambda k: self.early(k) * marker**k, sp.S.Zero, count - 1)

    def line(self, marker: sp.Expr = sp.S.One, last: sp.Expr | None = None) -> sp.Expr:
        """Σ w(c + j)·markerʲ up to the length `last`, by default the greatest."""
        if self.servers is sp.oo:
            return sp.S.Zero
        places = (self.top if last is None else last) - self.servers
        if self.is_geometric:
            ratio = self.load * marker
            if places is sp.oo:
                return self.early(self.servers) / (1 - ratio)
            if ratio == 1:
                return self.early(self.servers) * (places + 1)
            if not (places.is_Integer and places < 2):
                return self.early(self.servers) * (1 - ratio ** (places + 1)) / (1 - ratio)
        if places is sp.oo:
            return self.early(self.servers) * sp.hyper([1], [self._pace() + 1], self.arrival * marker / self.impatience)
        return summed(lambda j: self.late(j) * marker**j, sp.S.Zero, places)

    def total(self, marker: sp.Expr = sp.S.One) -> sp.Expr:
        """Σ w(n)·markerⁿ."""
        if self.servers is sp.oo or self.servers == self.top:
            return self.below(self.servers + 1, marker)
        if self.servers == 1 and self.is_geometric and self.load * marker != 1:
            ratio = self.load * marker
            return (1 if self.top is sp.oo else 1 - ratio ** (self.top + 1)) / (1 - ratio)
        return self.below(self.servers, marker) + marker**self.servers * self.line(marker)

    def line_moment(self, value: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | None:
        """Σ value(j)·w(c + j), if the line is finite."""
        if self.servers is sp.oo:
            return sp.S.Zero
        places = self.top - self.servers
        return None if places is sp.oo else summed(lambda j: value(j) * self.late(j), sp.S.Zero, places)
