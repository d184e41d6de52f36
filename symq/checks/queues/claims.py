"""What is checked of `Queue` and `PriorityQueue`."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symq.checks.checker import Checker, Observations
from symq.checks.queues.chain import QueueChain
from symq.checks.queues.dynamics import poisson_tasks, rank_for, run_by_rank, run_in_turns
from symq.checks.rows import Row, agree, identity, not_applicable, within_reach
from symq.errors import NoClosedFormError
from symq.laws.law import Law
from symq.numeric.precision import bits_for, working_precision
from symq.queues import PriorityQueue, Queue
from symq.stations.station import MeanTime

_BY_SIZE = ("SRPT", "SJF", "FB")
_STATES = 12_000
_CHAIN_DIGITS = 20
_INVERTED_DIGITS = 15  # to which laws are checked whose every value takes a numerical inversion or integration


def _mean(law: Law) -> sp.Expr:
    return law.symbolic.mean().expr


class QueueChecker(Checker[Queue]):
    """Little's law, a chain where every time is of phase type, and the queue run event by event."""

    def _is_whole(self) -> bool:
        return self.model.servers is sp.oo or self.model.servers.is_integer is not False

    def _interrupts(self) -> bool:
        return self.model.discipline in ("LCFS-PR", "PS", "SRPT", "FB")

    def law_digits(self) -> int:
        is_costly = self.model.discipline != "FCFS" or self.model.patience or self.model.vacation
        return min(self.dps, _INVERTED_DIGITS) if is_costly else self.dps

    def has_precise_transforms(self) -> bool:
        """A transform that is itself an integral is too slow to invert."""
        patience = self.model.patience
        return patience is None or ((form := patience.facts.phases()) is not None and len(form.initial) == 1)

    def proofs(self) -> Iterator[Row]:
        queue = self.model
        if queue.free_symbols and queue.patience is None and self._is_whole():
            with contextlib.suppress(NoClosedFormError):
                flow = queue.throughput * queue.mean_sojourn
                yield identity("Little's law, as formulas", queue.queue_length().symbolic.mean(), flow, self.dps)

    def residuals(self) -> Iterator[Row]:
        queue, digits = self.model, self.law_digits()
        if not self._is_whole():
            yield from self._between_whole_servers()
            return
        yield from self._cycle(digits)
        if queue.patience is None:
            flow = queue.throughput * queue.mean_sojourn
            yield within_reach("Little's law", "identity", queue.queue_length().mean, flow.evalf, digits)
        yield from self._shares(digits)
        if not self._interrupts():

            def in_service(dps: int) -> Any:
                return queue.queue_length().mean(dps + 8) - queue.queue_length("waiting").mean(dps + 8)

            working = queue.throughput * _mean(queue.service)
            yield within_reach("Little's law for the servers", "identity", in_service, working.evalf, digits)
        with contextlib.suppress(NoClosedFormError):
            at_once = 1 - queue.wait_probability - queue.blocking_probability
            claim = "arrivals are turned away, join the line, or start at once"
            yield within_reach(claim, "identity", lambda dps: queue.service_level(0, dps), at_once.evalf, digits)

    def _cycle(self, digits: int) -> Iterator[Row]:
        """Busy periods alternate with idle ones. Only a busy period with a theory of its own can fail this."""
        queue = self.model
        with contextlib.suppress(NoClosedFormError):
            if queue.discipline in _BY_SIZE or isinstance(queue.busy_period()._inner(), MeanTime):  # type: ignore[attr-defined]
                return
            if queue.arrival.facts.support()[1] is sp.oo:
                idle = _mean(queue.arrival) / (queue.population or 1)

                def empty(dps: int) -> Any:
                    return idle / (idle + queue.busy_period().mean(dps))

                claim = "the system is empty for the share of a cycle that is idle"
                yield within_reach(claim, "identity", empty, partial(queue.queue_length().pmf, 0), digits)

    def _shares(self, digits: int) -> Iterator[Row]:
        """The work that is offered is done, turned away or given up."""
        queue = self.model
        if queue.servers is sp.oo or not _mean(queue.service).is_finite:
            return
        work = _mean(queue.service) / queue.servers
        busy = queue.throughput * work
        yield within_reach(
            "the servers do the work that leaves", "identity", queue.utilisation.evalf, busy.evalf, digits
        )
        if queue.population is None:
            offered = work / _mean(queue.arrival)
            yield within_reach("the load is the work offered", "identity", queue.rho.evalf, offered.evalf, digits)
            kept = offered * (1 - queue.blocking_probability - queue.abandonment_probability)
            claim = "arrivals are turned away, give up, or are served"
            yield within_reach(claim, "identity", kept.evalf, busy.evalf, digits)

    def _between_whole_servers(self) -> Iterator[Row]:
        """Erlang's recursion holds at any real number of servers."""
        queue = self.model
        offered, servers = queue.rho.expr * queue.servers, queue.servers
        loss, more = (Queue(offered, 1, c, c).blocking_probability for c in (servers, servers + 1))
        yield agree("Erlang's recursion", "identity", more, offered * loss / (servers + 1 + offered * loss), self.dps)
        if queue.capacity is None:
            delay = servers * loss / (servers - offered * (1 - loss))
            yield agree("Erlang's C from his B", "identity", queue.wait_probability, delay, self.dps)

    def _phases_a_length(self) -> float:
        """The states of the chain at one length, or infinity if there is no chain."""
        queue = self.model
        forms = [law.facts.phases() for law in (queue.arrival, queue.service, queue.patience) if law is not None]
        sizes = [len(form.initial) for form in forms if form is not None and sum(form.initial) == 1]
        is_plain = queue.vacation is None and queue.discipline in ("FCFS", "LCFS", "SIRO") and self._is_whole()
        if not is_plain or len(sizes) < len(forms) or sizes[2:] > [1] or (queue.servers is sp.oo and sizes[1] > 1):
            return math.inf
        return sizes[0] * (1 if queue.servers is sp.oo else math.comb(queue.servers + sizes[1] - 1, sizes[1] - 1))

    def chain(self) -> Iterator[Row]:
        queue, digits, longest = self.model, min(self.dps, _CHAIN_DIGITS), 32
        if (width := self._phases_a_length()) == math.inf:
            return
        with working_precision(bits_for(digits) + 128):
            while width * (longest + (0 if queue.servers is sp.oo else queue.servers)) <= _STATES:
                chain = QueueChain(queue.parameters, longest)
                values = chain.values()
                if queue.servers is sp.oo:
                    values = {name: x for name, x in values.items() if "length" in name}
                smallest = min(abs(x) for x in values.values() if not x.is_zero())
                if chain.at_the_cut() * longest**3 * 10 ** (digits + 2) < smallest:
                    break
                longest *= 2
            else:
                values = {}
        if not values:
            yield not_applicable("all claims", "chain", "the queue is too large for a direct chain")
        length = queue.queue_length()
        own = {"mean length": length.mean, "second moment of the length": lambda dps: length.moment(2, dps)}
        for name, value in values.items():
            if not value.is_zero():
                ours = (own.get(name) or getattr(queue, name).evalf)(digits + 4)
                yield agree(name.replace("_", " "), "chain", ours, value, digits)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue = self.model
        if not self._is_whole():
            return {}
        if queue.discipline == "FCFS":
            run = run_in_turns(queue.parameters, tasks, rng)
        else:
            arrivals = poisson_tasks([1 / _mean(queue.arrival)], [queue.service], tasks, rng)
            run = run_by_rank(arrivals, *rank_for(queue.discipline, rng), climbs=queue.discipline == "FB")
        observed = {"sojourn time": Observations(queue.sojourn(), run.times("left"))}
        if not self._interrupts() or queue.discipline == "SRPT":
            observed["waiting time"] = Observations(queue.waiting(), run.times("started"))
        observed["queue length"] = Observations(queue.queue_length(), *run.lengths())
        with contextlib.suppress(NoClosedFormError):
            if queue.servers == 1 or (run.lengths()[0] == 0).mean() > 0.01:
                observed["busy period"] = Observations(queue.busy_period(), run.busy_periods())
        return observed


class PriorityChecker(Checker[PriorityQueue]):
    """The conservation of work, and the classes run event by event."""

    def law_digits(self) -> int:
        return min(self.dps, _INVERTED_DIGITS)

    def proofs(self) -> Iterator[Row]:
        queue = self.model
        classes = list(zip(queue.arrivals, queue.services, strict=True))
        residuals = [rate * law.symbolic.moment(2).expr / 2 for rate, law in classes]
        if sp.oo in residuals:
            return
        work = sp.S.Zero
        for k, (rate, law) in enumerate(classes):
            # A task brings all its work until it starts, and then what is left of it until it leaves.
            wait = _mean(queue.waiting(k))
            work += rate * _mean(law) * wait + residuals[k] * (_mean(queue.sojourn(k)) - wait) / _mean(law)
        claim = "the mean work is that under FCFS"
        yield identity(claim, queue._formula(work), sp.Add(*residuals) / (1 - queue.rho), self.dps)

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        queue = self.model
        arrivals = poisson_tasks(list(queue.arrivals), list(queue.services), tasks, rng)
        run = run_by_rank(arrivals, lambda task: (task.kind, task.arrived), queue.preemptive)
        observed = {}
        for k in range(len(queue.arrivals)):
            observed[f"waiting time of class {k}"] = Observations(queue.waiting(k), run.times("started", k))
            observed[f"queue length of class {k}"] = Observations(queue.queue_length(k), *run.lengths(k))
        observed["busy period"] = Observations(queue.busy_period(), run.busy_periods())
        for k in range(len(queue.arrivals)):  # last, since with kinks a sojourn's tail may be refused
            observed[f"sojourn time of class {k}"] = Observations(queue.sojourn(k), run.times("left", k))
        return observed
