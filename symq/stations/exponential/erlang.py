"""The M/M/c queue with a capacity, a finite population and exponential patience. It is a birth–death process."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.computed import computed
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, t
from symq.errors import ModelError, NoClosedFormError
from symq.laws.busy_period import BusyPeriod
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.laws.families import Deterministic
from symq.numeric.special import gamma_tails
from symq.stations.exponential.busy import TimeToEmpty
from symq.stations.exponential.lengths import ErlangLength
from symq.stations.exponential.sums import Sums, summed
from symq.stations.exponential.times import LineTime
from symq.stations.exponential.weights import LengthWeights
from symq.stations.laws import ExponentialSojourn, ExponentialWait, WaitThenService
from symq.stations.parts import kept, part
from symq.stations.station import StationTheory, exponential_rate

_EXACT_SIZE = 30  # servers or places, past which a fraction would fill lines
_SYMBOLIC_SIZE = 2000  # past which SymPy's factorials are slow


class ErlangStation(StationTheory):
    """Where nobody waits, only the mean of the service matters, so it may have any law."""

    def top_symbol(self) -> sp.Expr:
        """The greatest length, as the steps name it."""
        if self.capacity is not None:
            return sp.Symbol("c" if self.capacity == self.servers else "K")
        return sp.oo if self.population is None else sp.Symbol("N")

    def rate_steps(self, length: sp.Symbol) -> list[Step]:
        lam, mu, theta, c, members = sp.symbols("lambda mu theta c N")
        birth = lam if self.population is None else lam * (members - length)
        death = mu * (length if self.never_waits() else sp.Min(length, c))
        death += 0 if self.patience is None or self.never_waits() else theta * sp.Max(length - c, 0)
        rates = equation(call("lambda", length), birth), equation(call("mu", length), death)
        return [Step("The length rises and falls at these rates.", *rates)]

    def steps(self) -> list[Step]:
        cut = equation(call("p_N", n) * call("lambda", n), call("p_N", n + 1) * call("mu", n + 1))
        whole = equation(sp.Sum(call("p_N", n), (n, 0, self.top_symbol())), 1)
        steps = [*self.rate_steps(n), Step("The flows between two lengths balance, and the total is 1.", cut, whole)]
        if self.has_formulas() and self.free_symbols and not (self.never_waits() or self.sums().has_few_servers):
            c = sp.Symbol("c")
            loss = equation(sp.Symbol("B"), call("p_N", c) / sp.Sum(call("p_N", n), (n, 0, c)))
            steps.append(Step("The lengths up to c are as in the queue with no line, whose loss formula is B.", loss))
        if exponential_rate(self.service) is None:
            words = "Where nobody waits, the lengths depend on the service only through its mean (Sevastyanov, 1957)."
            steps.insert(0, Step(words, equation(sp.Symbol("mu"), 1 / Expectation(sp.Symbol("B")))))
        return steps

    def arrival_steps(self) -> list[Step]:
        if self.population is None:
            return [Step("Poisson arrivals see the time averages.", equation(call("pi", n), call("p_N", n)))]
        idle = sp.Symbol("N") - n
        seen = idle * call("p_N", n) / sp.Sum(idle * call("p_N", n), (n, 0, self.top_symbol()))
        words = "Only idle members send, so an arrival sees the lengths of a population with one member fewer."
        return [Step(words, equation(call("pi", n), seen))]

    def share_steps(self, share: str) -> list[Step]:
        (c, mu, theta), top, seen = sp.symbols("c mu theta"), self.top_symbol(), call("pi", n)
        leaving = (n - c + 1) * theta
        words, value = {
            "wait": ("An arrival waits if it enters, and finds every server busy.", sp.Sum(seen, (n, c, top - 1))),
            "block": ("An arrival is turned away if it finds every place taken.", call("pi", top)),
            "abandon": (
                "An arrival gives up if its patience ends before each of the stages of its wait is over.",
                sp.Sum(seen * leaving / (c * mu + leaving), (n, c, top - 1)),
            ),
        }[share]
        return [*self.steps(), *self.arrival_steps(), Step(words, equation(sp.Symbol(f"p_{share}"), value))]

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
        if not self.has_formulas():
            return computed(name, words, self, method)
        return tidy_if_shorter(formula()) if self.sums().is_short() else formula()

    def _admitted(self) -> sp.Expr:
        """The greatest length at which an arrival enters."""
        return self.top(True) if self.capacity is None else self.top() - 1

    def most_found(self) -> sp.Expr:
        """The most tasks that an arrival finds waiting, if it enters."""
        return self._admitted() - self.servers

    def _never_blocks(self) -> bool:
        return self.capacity is None or bool(self.population and (self.capacity - self.population).is_nonnegative)

    @derived
    def blocking_probability(self) -> sp.Expr:
        if self._never_blocks():
            return sp.S.Zero
        words = "the share of arrivals that find every place taken"
        return self.either("B", words, lambda: self.sums(True).at_top(), "blocking_ball")

    @derived
    def wait_probability(self) -> sp.Expr:
        if self.never_waits():
            return sp.S.Zero

        def formula() -> sp.Expr:
            sums = self.sums(True)
            if self.capacity is None:
                return sums.all_busy()
            if sums.is_geometric and self.servers == 1:
                return sums.line(last=self.most_found()) * sums.load / sums.total()
            if sums.is_geometric:
                return sums.full() * sums.line(last=self.most_found())
            return sums.full() * (sums.named_line() - sums.late(sums.places) * int(not self._never_blocks()))

        words = "the share of arrivals that find every server busy, and a place to wait"
        return self.either("C", words, formula, "waiting_ball")

    @derived
    def abandonment_probability(self) -> sp.Expr:
        if self.patience is None or self.never_waits():
            return sp.S.Zero

        def formula() -> sp.Expr:
            sums = self.sums(True)
            if self.population is None:
                return sums.mean_line() / sums.y
            share = summed(lambda j: sums.late(j) * (j + 1) / (sums.x + j + 1), sp.S.Zero, self.most_found())
            return sums.full() * share

        return self.either("A", "the share of arrivals that give up", formula, "abandonment_ball")

    def busy_servers(self) -> sp.Expr:
        """Their mean number. With a population, the tasks that enter balance those that leave."""
        sums = self.sums()
        if self.population is None:
            return sums.offered * self.served()
        if self.servers == 1:
            return 1 - sums.empty()
        shut_out = 0 if self._never_blocks() else (self.population - sums.top) * part("p_K", sums.at_top())
        waiting = part("L_q", sums.mean_line())
        entering = sums.offered * (self.population - shut_out - waiting) - self.impatience() * self.work() * waiting
        return entering / (1 + sums.offered)

    def throughput(self) -> sp.Expr:
        if self.population is None:
            return super().throughput()
        words = "the rate at which tasks are served"
        return self.either("X", words, lambda: self.busy_servers() / self.work(), "throughput_ball")

    def is_repair_shop(self) -> bool:
        """Whether the members of a population are all served in the end, and may have to wait."""
        return self.population is not None and (self.capacity, self.patience) == (None, None) and not self.never_waits()

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        if work is None and self.is_repair_shop():
            return self.population / self.throughput() - 1 / self.rate()
        return super().mean_sojourn(work)

    def mean_sojourn_steps(self) -> list[Step]:
        if not self.is_repair_shop():
            return super().mean_sojourn_steps()
        cycle = equation(sp.Symbol("N"), sp.Symbol("X") * (Expectation(sp.Symbol("T")) + 1 / sp.Symbol("lambda")))
        return [*self.throughput_steps(), Step("Apply Little's law to a member's stay and its idle time.", cycle)]

    def throughput_steps(self) -> list[Step]:
        if self.population is None:
            return super().throughput_steps()
        mu, c = sp.symbols("mu c")
        busy = n if self.never_waits() else sp.Min(n, c)
        flow = equation(sp.Symbol("X"), mu * sp.Sum(busy * call("p_N", n), (n, 0, self.top_symbol())))
        return [*self.steps(), Step("Each busy server ends services at the rate μ.", flow)]

    def empty_probability(self) -> sp.Expr:
        return self.either("p0", "the chance of an empty system", lambda: self.sums().empty(), "empty_ball")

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

    def empty_ball(self) -> arb:
        return 1 / self.total()

    def throughput_ball(self) -> arb:
        weights, servers = self.weights(), self.weights().servers
        late = 0 if self.never_waits() else servers * weights.total(int(servers) + 1)
        return weights.service * (weights.total(1, servers, power=1) + late) / self.total()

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
            chance = self.load() if self.servers == 1 else (named if self.sums().has_few_servers else kept)("C", chance)
            return ExponentialWait(self, chance, self.servers / self.work() - self.rate())
        return LineTime(self, with_service=False)

    def wait_steps(self) -> list[Step]:
        """Those of Erlang's delay system."""
        lam, mu, c, chance = sp.symbols("lambda mu c p_wait")
        tail = equation(call("Fbar_W", t), chance * sp.exp(-(c * mu - lam) * t))
        words = "A task that waits does so for a geometric number of services, each ending at the rate cμ."
        return [*self.share_steps("wait"), Step(words, tail)]

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        if work is not None or self.never_waits():
            return super().sojourn(work)
        if not self.is_plain():
            return LineTime(self, with_service=True)
        if self.servers == 1:
            return ExponentialSojourn(self, sp.S.One, 1 / self.work() - self.rate())
        return WaitThenService((self.waiting(), self.service))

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
