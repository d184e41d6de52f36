"""Priority classes at one server."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.law import Law
from symq.laws.poisson_input import GeneralLength
from symq.model import Summary
from symq.numeric.exact import entries, option, whole
from symq.numeric.kinds import Number
from symq.queues.queue import COUNTINGS
from symq.queues.reading import positive_mean, time_or_rate
from symq.queues.results import QueueBusyPeriod, QueueCount, QueueSojourn, QueueWaiting
from symq.results import Solved
from symq.stations.single.priority import Priorities
from symq.stations.single.work import Streams
from symq.stations.station import exponential_rate


class PriorityQueue(Solved[Priorities]):
    """One server, and classes of tasks with Poisson `arrivals` and any `services`. Class 0 goes first.

    A law is the time itself, and a number or a symbol is the rate of an exponential time. Each class is served in the
    order of its arrivals. If the queue is `preemptive`, an urgent task interrupts a service, which resumes later.

    >>> queue = sq.PriorityQueue(["1/2", "1/4"], [sq.Erlang(2, 4), sq.Erlang(2, 2)])
    >>> queue.waiting(0).mean(), queue.waiting(1).mean()
    (0.375, 0.75)
    """

    arrivals: tuple[sp.Expr, ...]
    services: tuple[ContinuousLaw, ...]
    preemptive: bool

    def __init__(
        self,
        arrivals: Iterable[Number | ContinuousLaw],
        services: Iterable[Number | ContinuousLaw],
        preemptive: bool = False,
    ) -> None:
        rates = [
            exponential_rate(time_or_rate(x, f"arrivals[{k}]")) for k, x in enumerate(entries(arrivals, "arrivals"))
        ]
        laws = [time_or_rate(x, f"services[{k}]") for k, x in enumerate(entries(services, "services"))]
        if not rates or len(rates) != len(laws):
            raise ModelError(
                f"arrivals and services must have one entry a class, but have {len(rates)} and {len(laws)}"
            )
        if None in rates:
            raise ModelError(f"arrivals[{rates.index(None)}] must be a rate, since only Poisson arrivals are solved")
        if preemptive not in (True, False):
            raise ModelError(f"preemptive must be True or False, but is {preemptive!r}")
        super().__init__(arrivals=tuple(rates), services=tuple(laws), preemptive=bool(preemptive))

    def _load(self) -> sp.Expr:
        return sp.Add(*(x * law.symbolic.mean().expr for x, law in zip(self.arrivals, self.services, strict=True)))

    def _conditions(self) -> list[Condition]:
        rates = [Condition(rate, f"arrivals[{k}] must be positive") for k, rate in enumerate(self.arrivals)]
        means = [positive_mean(law, f"services[{k}]") for k, law in enumerate(self.services)]
        return [*rates, *means, stable(self._load(), "the queue")]

    def _new_core(self) -> Priorities:
        names = [f"rho{k}" for k in range(len(self.arrivals))]
        return Priorities(Streams(self.arrivals, self.services, names), self.preemptive)

    def _class(self, k: Any) -> int:
        if (which := whole(k, "k")) >= len(self.arrivals):
            raise ModelError(f"k: there is no class {which}; the classes are 0 to {len(self.arrivals) - 1}")
        return which

    # What the results ask.

    def _law(self, method: str, k: int = 0, counting: str = "system") -> Law:
        if method == "queue_length":
            return GeneralLength(self._law("sojourn" if counting == "system" else "waiting", k), self.arrivals[k])
        return self._core.streams.busy_period() if method == "busy_period" else getattr(self._core, method)(k)

    def _served(self) -> sp.Expr:
        return sp.S.One

    def _served_steps(self) -> list[Step]:
        return [Step("Every arrival is served.", equation(sp.Symbol("p"), 1))]

    def _guarded(self, formula: Formula) -> Formula:
        return formula

    @derived
    def _result(self, kind: Any, **options: Any) -> Any:
        return kind(self, **options)

    @property
    @derived
    def rho(self) -> Formula:
        """The load ρ = Σ λₖ·E[Bₖ], which is the share of the time that the server is busy.

        >>> sq.PriorityQueue([1, 1], [4, 2]).rho
        rho = 3/4
        """
        loads = (sp.Symbol(f"lambda{k}") * Expectation(sp.Symbol(f"B{k}")) for k in range(len(self.arrivals)))
        step = Step("Add up the work that the classes bring.", equation(sp.Symbol("rho"), sp.Add(*loads)))
        return self._formula(self._load(), sp.Symbol("rho"), [step])

    def waiting(self, k: int) -> ContinuousLaw:
        """The time until the service of a task of class k first starts.

        >>> sq.PriorityQueue([1, 1], [4, 2]).waiting(1).symbolic.mean()
        E[W] = 5/3
        """
        return self._result(QueueWaiting, k=self._class(k))

    def sojourn(self, k: int) -> ContinuousLaw:
        """The time from the arrival of a task of class k to its departure.

        >>> sq.PriorityQueue([1, 1], [4, 2], preemptive=True).sojourn(0).symbolic.mean()
        E[T] = 1/3
        """
        return self._result(QueueSojourn, k=self._class(k))

    def queue_length(self, k: int, counting: str = "system") -> DiscreteLaw:
        """The number of tasks of class k: all in the "system", or only those "waiting" for their first service.

        >>> sq.PriorityQueue([1, 1], [4, 2], preemptive=True).queue_length(0).pmf([0, 1])
        array([0.75  , 0.1875])
        """
        return self._result(QueueCount, k=self._class(k), counting=option(counting, "counting", COUNTINGS))

    def busy_period(self) -> ContinuousLaw:
        """The time from an arrival at the empty system until it is empty again.

        >>> sq.PriorityQueue([1, 1], [4, 2]).busy_period().mean()
        1.5
        """
        return self._result(QueueBusyPeriod)

    def summary(self, k: int | None = None) -> Summary:
        """The load, each class's mean sojourn time and its waiting time, or all the laws of the one class `k`.

        >>> list(sq.PriorityQueue([1, 1], [4, 2]).summary().laws)
        ['Waiting time of class 0', 'Waiting time of class 1']
        """
        classes = range(len(self.arrivals)) if k is None else [self._class(k)]
        formulas = {f"Mean sojourn time of class {j}": self.sojourn(j).symbolic.mean() for j in classes}
        laws: dict[str, Law] = {f"Waiting time of class {j}": self.waiting(j) for j in classes}
        if k is not None:
            laws |= {f"Sojourn time of class {k}": self.sojourn(k), f"Queue length of class {k}": self.queue_length(k)}
        return Summary({"Load": self.rho, **formulas}, laws)
