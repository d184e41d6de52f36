"""One model for the classical queues."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, general_position, stable
from symq.algebra.decide import positive, sign
from symq.algebra.defined import Phrase, parameters_of
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import LimitError, NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.law import Law
from symq.model import Summary
from symq.numeric.exact import option
from symq.numeric.kinds import Number, Scalar
from symq.numeric.precision import settle
from symq.queues.choice import DEFAULTS, kendall, station_for, theory
from symq.queues.nearest import refusal
from symq.queues.reading import discipline_name, positive_mean, size, time_or_rate
from symq.queues.results import QueueBusyPeriod, QueueCount, QueueSojourn, QueueWaiting
from symq.results import Solved
from symq.stations.parallel.constant import Clockwork
from symq.stations.station import MeanCount, MeanTime, StationTheory, WithoutDistribution, exponential_rate

_WORK = Expectation(sp.Symbol("B"))
COUNTINGS = ("system", "waiting")


class Queue(Solved[StationTheory]):
    """A queue as Kendall's notation states it. It chooses an exact theory, or refuses and names the nearest queue.

    For `arrival`, `service`, `patience` and `vacation`, a law is the time itself, and a number or a symbol is the rate
    of an exponential time. `servers` may be infinite, and `capacity` counts the tasks in service too. With a
    `population`, each idle member sends at the rate `arrival`. A task leaves when its wait passes its `patience`.
    The server takes one `vacation` after another while the queue is empty. The `discipline` is "FCFS", "LCFS",
    "LCFS-PR" (preemptive), "PS", "SIRO" (random order), "SRPT", "SJF" or "FB".

    >>> centre = sq.Queue(8, 1, servers=10)
    >>> centre.kendall, centre.waiting().quantile(0.99, dps=10)
    ('M/M/10', 1.855785216)
    """

    arrival: ContinuousLaw
    service: ContinuousLaw
    servers: sp.Expr
    capacity: Any
    population: Any
    patience: ContinuousLaw | None
    discipline: str
    vacation: ContinuousLaw | None

    def __init__(
        self,
        arrival: Number | ContinuousLaw,
        service: Number | ContinuousLaw,
        servers: Number = 1,
        capacity: Number | None = None,
        population: Number | None = None,
        patience: Number | ContinuousLaw | None = None,
        discipline: str = "FCFS",
        vacation: Number | ContinuousLaw | None = None,
    ) -> None:
        count = size(servers, "servers", fractional=True)
        places = sp.oo if capacity is None else size(capacity, "capacity", fractional=not count.is_integer)
        super().__init__(
            arrival=time_or_rate(arrival, "arrival"),
            service=time_or_rate(service, "service"),
            servers=count,
            capacity=None if places is sp.oo else places,
            population=None if population is None else size(positive(population, "population"), "population"),
            patience=None if patience is None else time_or_rate(patience, "patience"),
            discipline=discipline_name(discipline),
            vacation=None if vacation is None else time_or_rate(vacation, "vacation"),
        )

    def _conditions(self) -> list[Condition]:
        laws = {name: self.parameters[name] for name in ("arrival", "service", "vacation")}
        conditions = [positive_mean(law, name) for name, law in laws.items() if law is not None]
        if self.servers is not sp.oo:
            conditions.append(Condition(self.servers, "servers must be positive"))
        if self.capacity is not None:
            spare = sp.S.NegativeOne if self.servers is sp.oo else self.capacity - self.servers
            conditions.append(
                Condition(spare, "capacity counts the tasks in service, so it must be at least servers", True)
            )
        for condition in conditions:
            condition.is_open()
        if (kind := theory(self.parameters)) is None:
            raise refusal(self.parameters)
        if (self.capacity, self.population, self.patience) == (None, None, None):
            load = self._load()
            if kind is Clockwork and sign(1 - load) != -1:
                return [*conditions, Condition(1 - load, "the queue is unstable: its load is above 1", or_zero=True)]
            conditions.append(stable(load, "the queue"))
        return conditions

    def _load(self) -> sp.Expr:
        sources = 1 if self.population is None else self.population
        return sources * self.service.symbolic.mean().expr / (self.arrival.symbolic.mean().expr * self.servers)

    def _new_core(self) -> StationTheory:
        return station_for(self.parameters)

    def _stated(self) -> dict[str, Any]:
        stated = {name: value for name, value in super()._stated().items() if value != DEFAULTS.get(name)}
        return {name: exponential_rate(value) or value for name, value in stated.items()}

    def _phrase(self) -> Phrase:
        return [self.kendall.replace("∞", "inf") + " ", *super()._phrase()]

    @property
    def kendall(self) -> str:
        """The queue's name in Kendall's notation.

        >>> sq.Queue(9, 1, servers=8, capacity=20, patience=2).kendall
        'M/M/8/20+M'
        """
        return kendall(self.parameters)

    # What the results ask.

    def _law(self, method: str, **options: Any) -> Law:
        return getattr(self._core, "length" if method == "queue_length" else method)(*options.values())

    def _served(self) -> sp.Expr:
        return self._core.served()

    def _served_steps(self) -> list[Step]:
        return self._core.throughput_steps()

    def _guarded(self, formula: Formula) -> Formula:
        """The formula, derived again where a value makes it 0/0."""
        singular = [general_position(x) for x in self._core.singular_values() if parameters_of(x)]
        return formula.replace(conditions=[*formula.conditions, *singular]) if singular else formula

    def _scalar(self, value: sp.Expr, name: str | sp.Basic, steps: Iterable[Step]) -> Formula:
        return self._guarded(self._formula(value, sp.Symbol(name) if isinstance(name, str) else name, steps))

    def _share(self, share: str, never: str) -> Formula:
        value, name = self._core.share(share), f"p_{share}"
        steps = [Step(never, equation(sp.Symbol(name), 0))] if value == 0 else self._core.share_steps(share)
        return self._scalar(value, name, steps)

    # Scalars.

    @property
    @derived
    def rho(self) -> Formula:
        """The load ρ = λE[B]/c that is offered to each server. With a population, λ is the rate when all are idle.

        >>> sq.Queue(8, 1, servers=10).rho
        rho = 4/5
        """
        offered = sp.Symbol("lambda") * _WORK * (1 if self.population is None else sp.Symbol("N"))
        rule = equation(sp.Symbol("rho"), offered / sp.Symbol("c"))
        step = Step("Share the work that arrives in a unit of time among the c servers.", rule)
        return self._formula(tidy_if_shorter(self._load()), sp.Symbol("rho"), [step])

    @property
    @derived
    def wait_probability(self) -> Formula:
        """The share of all arrivals that join the line. For M/M/c it is Erlang's C.

        >>> sq.Queue(1, 1, servers=2).wait_probability
        p_wait = 1/3
        """
        return self._share("wait", "Every task that enters starts its service at once.")

    @property
    @derived
    def blocking_probability(self) -> Formula:
        """The share of all arrivals that are turned away. For M/G/c/c it is Erlang's B.

        >>> sq.Queue(1, 1, servers=2, capacity=2).blocking_probability
        p_block = 1/5
        """
        return self._share("block", "There is a place for every arrival.")

    @property
    @derived
    def abandonment_probability(self) -> Formula:
        """The share of all arrivals that give up.

        >>> sq.Queue(1, 1, capacity=2, patience=1).abandonment_probability
        p_abandon = 1/5
        """
        return self._share("abandon", "No task leaves before its service.")

    @property
    @derived
    def throughput(self) -> Formula:
        """The tasks that are served in a unit of time.

        >>> sq.Queue(1, 1, servers=2, capacity=2).throughput
        X = 4/5
        """
        return self._scalar(self._core.throughput(), "X", self._core.throughput_steps())

    @property
    @derived
    def utilisation(self) -> Formula:
        """The share of the time that a server is busy.

        >>> sq.Queue(1, 1, servers=2, capacity=2).utilisation
        U = 2/5
        """
        busy = self._core.throughput() * self._core.work() / self.servers
        rule = equation(sp.Symbol("U"), sp.Symbol("X") * _WORK / sp.Symbol("c"))
        return self._scalar(busy, "U", [*self.throughput.steps, Step("Apply Little's law to the c servers.", rule)])

    @property
    @derived
    def mean_sojourn(self) -> Formula:
        """The mean time from arrival to departure of a task that is served.

        >>> sq.Queue(1, sq.Uniform(0, 1), discipline="PS").mean_sojourn
        E[T] = 1
        """
        core = self._core
        return self._scalar(core.mean_sojourn(None), Expectation(sp.Symbol("T")), core.mean_sojourn_steps())

    # Laws.

    @derived
    def waiting(self) -> ContinuousLaw:
        """The time until a task's service first starts, given that it is served. `probability()` is the chance of that.

        >>> W = sq.Queue(1, 1, capacity=2).waiting()
        >>> W.probability(dps=5), W.mean()
        (0.66667, 0.5)
        """
        return QueueWaiting(self)

    def sojourn(self, work: Number | None = None) -> ContinuousLaw:
        """The time from arrival to departure of a task that is served, or of one whose service takes the time `work`.

        Under some disciplines only its mean or its moments are known, and the other queries raise NoClosedFormError.

        >>> sq.Queue(1, sq.Uniform(0, 1), discipline="PS").sojourn(work=3).mean()
        6.0
        """
        return self._sojourn(None if work is None else positive(work, "work"))

    @derived
    def _sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return QueueSojourn(self, work=work)

    def queue_length(self, counting: str = "system") -> DiscreteLaw:
        """The number of tasks at a random time: all in the "system", or only those "waiting" for their first service.

        >>> sq.Queue(1, 1, servers=2, capacity=2).queue_length().pmf([0, 1, 2])
        array([0.4, 0.4, 0.2])
        """
        return self._queue_length(option(counting, "counting", COUNTINGS))

    @derived
    def _queue_length(self, counting: str) -> DiscreteLaw:
        return QueueCount(self, counting=counting)

    @derived
    def busy_period(self) -> ContinuousLaw:
        """The time from an arrival at the empty system until it is empty again.

        >>> sq.Queue("1/2", sq.Deterministic(1)).busy_period().cdf(1, dps=10)
        0.6065306597
        """
        return QueueBusyPeriod(self)

    def service_level(self, time: Number, dps: int | None = None) -> Scalar:
        """The share of all arrivals whose service starts within the time. Those that are lost count against it.

        >>> sq.Queue(9, 1, servers=8, patience="1/2").service_level("1/4", dps=10)
        0.4267465651
        """
        self._require_numbers()
        wait, limit = self.waiting().facts, positive(time, "time", or_zero=True)
        return settle(lambda: wait.probability() * wait.value("cdf", limit), dps, "the service level")

    def summary(self, counting: str = "system", work: Number | None = None) -> Summary:
        """The shares and means, and the laws whose distributions are known. The options are those of the laws.

        >>> list(sq.Queue(8, 1, servers=10).summary().laws)
        ['Waiting time', 'Sojourn time', 'Queue length']
        """
        option(counting, "counting", COUNTINGS)
        scalars = {"Load": "rho", "Utilisation": "utilisation", "Probability of waiting": "wait_probability"}
        scalars |= {"Probability of blocking": "blocking_probability"} if self.capacity is not None else {}
        scalars |= {"Probability of giving up": "abandonment_probability"} if self.patience is not None else {}
        scalars |= {"Throughput": "throughput", "Mean sojourn time": "mean_sojourn"}
        formulas, laws = {}, {}
        for heading, name in scalars.items():
            with contextlib.suppress(NoClosedFormError, LimitError):
                formulas[heading] = getattr(self, name)
        wanted: dict[str, Callable[[], Any]] = {
            "Waiting time": self.waiting,
            "Sojourn time": lambda: self.sojourn(work),
        }
        if self.servers.is_integer is not False or self.servers is sp.oo:
            wanted["Queue length"] = lambda: self.queue_length(counting)
        for heading, result in wanted.items():
            with contextlib.suppress(NoClosedFormError):
                if isinstance((law := result())._inner(), MeanTime | MeanCount | WithoutDistribution):
                    formulas[f"Mean {heading.lower()}"] = law.symbolic.mean()
                elif law.facts.support()[1] != 0:
                    laws[heading] = law
        return Summary(formulas, laws)
