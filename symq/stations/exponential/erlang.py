"""The M/M/c queue with a capacity, a finite population and exponential patience. It is a birth–death process."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n
from symq.errors import ModelError, NoClosedFormError
from symq.laws.busy_period import BusyPeriod
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Deterministic, Exponential
from symq.numeric.special import gamma_tails
from symq.stations.exponential.lengths import ErlangLength
from symq.stations.exponential.sums import Sums
from symq.stations.exponential.times import LineTime, TimeToEmpty
from symq.stations.exponential.weights import LengthWeights
from symq.stations.laws import ExponentialWait
from symq.stations.station import StationTheory, computed, exponential_rate

_EXACT_SIZE = 30  # servers or places, past which a fraction would fill lines
_SYMBOLIC_SIZE = 2000  # past which SymPy's factorials are slow


class ErlangStation(StationTheory):
    """Where nobody waits, only the mean of the service matters, so it may have any law."""

    def steps(self) -> list[Step]:
        cut = equation(call("p_N", n) * call("lambda", n), call("p_N", n + 1) * call("mu", n + 1))
        seen = "the equilibrium" + ("" if self.population is None else " of a population with one member fewer")
        return [
            Step("The flows between two lengths balance, where μ(n) counts services and abandonments.", cut),
            Step(f"An arrival sees {seen}."),
        ]

    def impatience(self) -> sp.Expr:
        return exponential_rate(self.patience) or sp.S.Zero

    def top(self, arriving: bool = False) -> sp.Expr:
        """The greatest length, or the greatest that an arrival finds."""
        members = sp.oo if self.population is None else self.population - int(arriving)
        if self.capacity is None or members is sp.oo:
            return members if self.capacity is None else self.capacity
        return sp.Min(self.capacity, members) if (members - self.capacity).is_number else self.capacity

    def never_waits(self) -> bool:
        return self.servers is sp.oo or bool((self.servers - self.top()).is_nonnegative)

    def is_plain(self) -> bool:
        """Whether it is Erlang's delay system."""
        return self.top() is sp.oo and self.patience is None and self.servers is not sp.oo

    def singular_values(self) -> list[sp.Expr]:
        return [1 - self.rate() * self.work() / self.servers] * (self.sums().is_geometric and not self.is_plain())

    # Formulas.

    @derived
    def sums(self, arriving: bool = False) -> Sums:
        members = None if self.population is None else self.population - int(arriving)
        servers = self.servers if self.capacity is not None or not self.never_waits() else sp.oo
        if self.never_waits() and self.capacity is not None:
            servers = self.top(arriving)
        return Sums(self.rate(), 1 / self.work(), self.impatience(), servers, self.top(arriving), members)

    def has_formulas(self) -> bool:
        sizes = [x for x in (self.servers, self.top()) if x.is_Rational]
        if self.free_symbols:
            return all(size <= _SYMBOLIC_SIZE for size in sizes)
        endless = self.patience is not None and self.top() is sp.oo  # FLINT's series fails for very patient tasks
        return all(size <= _EXACT_SIZE for size in sizes) and not endless

    def require_formulas(self) -> None:
        if any(x.is_Rational and x > _SYMBOLIC_SIZE for x in (self.servers, self.top())):
            raise NoClosedFormError("the formula of so large a queue is not written out; make its size a symbol")

    def either(self, name: str, words: str, formula: Callable[[], sp.Expr], method: str) -> sp.Expr:
        """The formula, or for a large queue a name for its value."""
        return tidy_if_shorter(formula()) if self.has_formulas() else computed(name, words, self, method)

    def _admitted(self) -> sp.Expr:
        """The greatest length at which an arrival enters."""
        return self.top(True) if self.capacity is None else self.top() - 1

    def _never_blocks(self) -> bool:
        return self.capacity is None or bool(self.population and (self.capacity - self.population).is_nonnegative)

    @derived
    def blocking_probability(self) -> sp.Expr:
        if self._never_blocks():
            return sp.S.Zero

        def formula() -> sp.Expr:
            sums = self.sums(True)
            full = sums.early(self.capacity) if self.never_waits() else sums.late(self.capacity - self.servers)
            return full / sums.total()

        return self.either("B", "the share of arrivals that find every place taken", formula, "blocking_ball")

    @derived
    def wait_probability(self) -> sp.Expr:
        if self.never_waits():
            return sp.S.Zero
        sums = self.sums(True)
        words = "the share of arrivals that find every server busy, and a place to wait"
        return self.either("C", words, lambda: sums.line(last=self._admitted()) / sums.total(), "waiting_ball")

    @derived
    def abandonment_probability(self) -> sp.Expr:
        if self.patience is None or self.never_waits():
            return sp.S.Zero

        def formula() -> sp.Expr:
            sums, pace = self.sums(True), self.servers / self.work()
            if self.top() is sp.oo:  # of those who wait, the servers take cμ·P(N > c) in a unit of time
                return (sums.line() - (sums.line() - sums.early(self.servers)) * pace / self.rate()) / sums.total()
            return (self.sums().line_moment(lambda j: j) * self.impatience()) / self._offered_weight()

        return self.either("A", "the share of arrivals that give up", formula, "abandonment_ball")

    def _offered_weight(self) -> sp.Expr:
        return self.rate() * (self.population or 1) * self.sums(True).total()

    def throughput(self) -> sp.Expr:
        if self.population is None:
            return super().throughput()
        words = "the rate at which the idle members send"
        sent = self.either("Lambda", words, lambda: self._offered_weight() / self.sums().total(), "offered_ball")
        return tidy_if_shorter(sent * self.served())

    # Balls.

    @per_precision
    def weights(self, arriving: bool = False) -> LengthWeights:
        servers, top = (math.inf if x is sp.oo else int(x) for x in (self.servers, self.top(arriving)))
        members = None if self.population is None else int(self.population) - arriving
        arrival, service, impatience = map(real_ball, (self.rate(), 1 / self.work(), self.impatience()))
        return LengthWeights(arrival, service, impatience, servers, top, members)

    @per_precision
    def total(self, arriving: bool = False) -> arb:
        return self.weights(arriving).total()

    def _erlang_loss(self) -> arb:
        """Erlang's B at any real number of servers."""
        offered, servers = real_ball(self.rate() * self.work()), real_ball(self.servers)
        last = (servers * offered.log() - offered - (servers + 1).lgamma()).exp()
        return last / gamma_tails(servers + 1, offered)[1]

    def blocking_ball(self) -> arb:
        if not self.servers.is_integer:
            return self._erlang_loss()
        return self.weights(True)(int(self.capacity)) / self.total(True)

    def waiting_ball(self) -> arb:
        if not self.servers.is_integer:
            loss = self._erlang_loss()
            return loss / (1 - real_ball(self.load()) * (1 - loss))
        return self.weights(True).total(int(self.servers), self.last_admitted()) / self.total(True)

    def last_admitted(self) -> float:
        return math.inf if self._admitted() is sp.oo else int(self._admitted())

    def offered_ball(self) -> arb:
        return real_ball(self.rate() * (self.population or 1)) * self.total(True) / self.total()

    def abandonment_ball(self) -> arb:
        servers = int(self.servers)
        waiting = self.weights().total(servers + 1, power=1, origin=servers) / self.total()
        return real_ball(self.impatience()) * waiting / self.offered_ball()

    # Laws.

    @derived
    def waiting(self) -> ContinuousLaw:
        if self.never_waits():
            return Deterministic(0)
        if self.is_plain():
            chance = self.wait_probability()
            chance = self.load() if self.servers == 1 else named("C", chance, positive=True)
            return ExponentialWait(self, chance, self.servers / self.work() - self.rate())
        return LineTime(self, with_service=False)

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if work is not None or self.never_waits():
            return super().sojourn(work)
        if not self.is_plain():
            return LineTime(self, with_service=True)
        return Exponential(1 / self.work() - self.rate()) if self.servers == 1 else super().sojourn(work)

    def _require_whole_servers(self, what: str) -> None:
        if self.servers.is_number and self.servers is not sp.oo and not self.servers.is_integer:
            raise ModelError(f"servers: a fractional number of servers has no {what}")

    def length(self, counting: str) -> DiscreteLaw:
        self._require_whole_servers("queue length")
        if counting == "waiting" and self.never_waits():
            return Geometric(0)
        if counting == "system" and self.is_plain() and self.servers == 1:
            return Geometric(self.load())
        return ErlangLength(self, counting)

    def busy_period(self) -> Any:
        self._require_whole_servers("busy period")
        if self.top() == 1:
            return self.service
        if exponential_rate(self.service) is None:
            return super().busy_period()
        return BusyPeriod(self.rate(), self.service) if self.is_plain() and self.servers == 1 else TimeToEmpty(self)
