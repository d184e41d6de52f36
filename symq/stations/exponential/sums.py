"""The stationary law of the M/M/c family as formulas, in which the servers and the capacity may be symbols.

Results are written in p_c, the chance of exactly c tasks, and that in Erlang's loss formula B. Each name then stands
for a number between 0 and 1 or a short sum, so exported code does not overflow at many servers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import sympy as sp

from symq.algebra.defined import define
from symq.algebra.definitions import named
from symq.algebra.field import tidy_if_shorter
from symq.algebra.parametric import derived
from symq.algebra.symbols import VARIABLES, index
from symq.stations.parts import KeptName, kept, part, removable

WRITTEN_TERMS = 6  # with symbols, a longer sum reads better under a summation sign
_WRITTEN_NUMBERS = 12  # the same, where the terms hold only numbers and s, t or z
_FEW_SERVERS = 3  # up to which a result is written out in ρ
_K = index("k", nonnegative=True)


def summed(term: Callable[[sp.Expr], sp.Expr], low: sp.Expr, high: sp.Expr, counter: sp.Symbol = _K) -> sp.Expr:
    """Σ term(k) from low to high, written out if it is short or all numbers."""
    count, general = sp.S(high - low + 1), sp.S(term(counter))
    others = general.free_symbols - {counter}
    if count.is_Integer and (not others or count <= (_WRITTEN_NUMBERS if others <= {*VARIABLES} else WRITTEN_TERMS)):
        return sp.Add(*(term(low + sp.Integer(k)) for k in range(count)))
    constant, varying = general.as_independent(counter, as_Add=False)
    return constant * sp.Sum(varying, (counter, low, high))


@dataclass(frozen=True)
class FractionalLoss(KeptName):
    """Erlang's B at any real number of servers. At a whole number, SymPy would write out each term of its function."""

    servers: sp.Expr
    offered: sp.Expr

    @classmethod
    def of(cls, servers: sp.Expr, offered: sp.Expr) -> Self:
        is_few = bool(servers.is_Integer and servers <= _WRITTEN_NUMBERS)
        tail = sp.uppergamma(servers + 1, offered, evaluate=is_few)
        return cls(offered**servers * sp.exp(-offered) / tail, servers, offered)

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        return self.of(change(self.servers), change(self.offered))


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
        self.places = sp.S.Zero if servers is sp.oo else top - servers  # in the line
        self.is_geometric = impatience == 0 and population is None and self.places != 0
        self.load = named("rho", arrival / (servers * service), positive=True)
        self.has_few_servers = bool(servers.is_Integer and servers <= _FEW_SERVERS)
        in_load = self.is_geometric and self.has_few_servers
        self.offered = servers * self.load if in_load else named("a", arrival / service, positive=True)
        if impatience != 0 and servers is not sp.oo:  # the services and the arrivals in a mean patience
            self.x = named("x", servers * service / impatience, positive=True)
            self.y = named("y", arrival / impatience, positive=True)

    def is_short(self) -> bool:
        """Whether results are ratios of polynomials, which are worth putting in lowest terms."""
        return self.has_few_servers and bool(self.places.is_Integer or self.places is sp.oo)

    # Weights.

    def early(self, length: sp.Expr) -> sp.Expr:
        """p(n)/p(0), at a length n at which nobody waits."""
        is_long = length.is_Integer and length > _WRITTEN_NUMBERS and bool(self.offered.free_symbols)
        orders = (
            1 / sp.factorial(length, evaluate=not is_long)
            if self.population is None
            else sp.binomial(self.population, length)
        )
        return orders * self.offered**length

    def sources(self, waiting: sp.Expr) -> sp.Expr:
        """The product of the numbers of idle members, as the line grows from 0 to so many."""
        if self.population is None:
            return sp.S.One
        return sp.binomial(self.population - self.servers, waiting) * sp.factorial(waiting)

    def late(self, waiting: sp.Expr) -> sp.Expr:
        """p(c + j)/p(c), for j waiting."""
        if waiting == 0:
            return sp.S.One
        if self.impatience != 0:
            return self.sources(waiting) * self.y**waiting / sp.rf(self.x + 1, waiting)
        return self.sources(waiting) * (self.load if self.is_geometric else self.offered / self.servers) ** waiting

    # Their sums.

    def below(self, count: sp.Expr, marker: sp.Expr = sp.S.One) -> sp.Expr:
        """Σ early(k)·markerᵏ over k < count. Erlang's sum extends to any real count."""
        scaled = self.offered * marker
        if self.population is not None:
            if count is sp.oo or count == self.population + 1:
                return (1 + scaled) ** self.population
        elif count is sp.oo:
            return sp.exp(scaled)
        elif not count.is_integer:
            return sp.exp(scaled) * sp.uppergamma(count, scaled, evaluate=False) / sp.factorial(count - 1)
        return summed(lambda k: self.early(k) * marker**k, sp.S.Zero, count - 1)

    def line(self, marker: sp.Expr = sp.S.One, first: sp.Expr = sp.S.Zero, last: sp.Expr | None = None) -> sp.Expr:
        """Σ late(j)·markerʲ from `first` to `last` waiting, by default to the most."""
        last = self.places if last is None else last
        count, start = last - first + 1, self.late(first) * marker**first
        if self.is_geometric:
            ratio = self.load * marker
            if last is sp.oo:
                return start / (1 - ratio)
            if ratio == 1:
                return start * count
            if not (count.is_Integer and count <= WRITTEN_TERMS):
                return start * (1 - ratio**count) / (1 - ratio)
        if last is sp.oo:
            return start * sp.hyper([1], [self.x + first + 1], self.y * marker)
        return summed(lambda j: self.late(j) * marker**j, first, last)

    @derived
    def named_line(self) -> sp.Expr:
        """S = P(N ≥ c)/p(c)."""
        if self.is_geometric and self.places is not sp.oo and not self.has_few_servers:
            return removable("S", self.line(), 1 - self.load, self.places + 1)
        return part("S", self.line())

    def total(self, marker: sp.Expr = sp.S.One) -> sp.Expr:
        """Σ p(n)/p(0)·markerⁿ."""
        if self.places == 0:
            return self.below(self.servers + 1, marker)
        if self.servers == 1 and self.is_geometric and self.load * marker != 1:
            ratio = self.load * marker
            return (1 if self.top is sp.oo else 1 - ratio ** (self.top + 1)) / (1 - ratio)
        if self.servers == 1 and self.impatience == 0 and self.population is not None:
            return summed(lambda k: self.early(k) * sp.factorial(k) * marker**k, sp.S.Zero, self.top)
        return self.below(self.servers, marker) + self.early(self.servers) * marker**self.servers * self.line(marker)

    # Chances.

    @derived
    def empty(self) -> sp.Expr:
        """p(0)."""
        if self._is_fractional():
            return kept("p0", self.full() / self.early(self.servers))
        total = tidy_if_shorter(self.total()) if self.has_few_servers else self.total()
        return 1 / total if self.places == 0 else part("p0", 1 / total)

    def _is_fractional(self) -> bool:
        return self.population is None and self.servers is not sp.oo and not self.servers.is_integer

    def loss(self) -> sp.Expr:
        """Erlang's B, or Engset's: p(c) in the same queue with no line."""
        if self._is_fractional():
            return define("B", FractionalLoss.of(self.servers, self.offered))
        return self.early(self.servers) / self.below(self.servers + 1)

    def at_servers(self, line: sp.Expr, loss: sp.Expr | None = None) -> sp.Expr:
        """p(c), where all the servers are busy with the chance line·p(c). The `loss` may be known already."""
        if self.has_few_servers:
            last = self.early(self.servers)
            return tidy_if_shorter(last / (self.below(self.servers) + last * line))
        loss = kept("B", self.loss()) if loss is None else loss
        return loss / (1 + loss * (line - 1))

    @derived
    def full(self) -> sp.Expr:
        """p(c)."""
        if self.places == 0:
            return self.loss()
        if self.servers == 1 and self.is_geometric:
            return self.load / self.total() if self.top is sp.oo else part("p_1", self.load / self.total())
        return part("p_c", self.at_servers(self.named_line()))

    @derived
    def all_busy(self) -> sp.Expr:
        """P(N ≥ c), for an unlimited line. With no patience it is Erlang's C."""
        if not self.is_geometric:
            return self.full() * self.named_line()
        if self.has_few_servers:
            return tidy_if_shorter(self.at_servers(self.line()) * self.line())
        loss = kept("B", self.loss())
        return loss / (1 - self.load + self.load * loss)

    def at_top(self) -> sp.Expr:
        """The chance of the greatest length."""
        if self.servers == 1 and self.is_geometric:
            return self.load**self.top / self.total()
        if self.is_short() and self.is_geometric:
            return self.early(self.servers) * self.late(self.places) / sp.expand(self.total())
        return self.full() * self.late(self.places)

    def truncated_mean(self, count: sp.Expr) -> sp.Expr:
        """The mean of the geometric law of ratio ρ on 0, …, count − 1."""
        return self.load / (1 - self.load) - count * self.load**count / (1 - self.load**count)

    @derived
    def mean_line(self) -> sp.Expr:
        """The mean number waiting."""
        load, places = self.load, self.places
        if places == 0:
            return sp.S.Zero
        if places is sp.oo and self.is_geometric:
            return (self.all_busy() if self.has_few_servers else kept("C", self.all_busy())) * load / (1 - load)
        if places is sp.oo:  # those who join the line and are not taken by a server give up
            return self.full() * (self.x + (self.y - self.x) * self.named_line())
        if not self.is_geometric or load == 1 or (places.is_Integer and places <= _FEW_SERVERS):
            triangle = self.is_geometric and load == 1
            return self.full() * (
                places * (places + 1) / 2 if triangle else summed(lambda j: j * self.late(j), sp.S.One, places)
            )
        return self.full() * load * (1 - load**places * (1 + places * (1 - load))) / (1 - load) ** 2
