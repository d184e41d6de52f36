"""The M/M/1 queue under processor sharing."""

from __future__ import annotations

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Summary
from symq.numeric.kinds import Number
from symq.results import Solved
from symq.stations.sharing.any_work import SharedSojourn
from symq.stations.sharing.given_work import SharingRates, SojournGivenWork


class ProcessorSharing(Solved[SharingRates]):
    """An M/M/1 queue, with `arrival` rate λ and `service` rate μ, whose server is shared equally by all tasks present.

    With ρ = λ/μ, and r the smaller root of λr² − (s + λ + μ)r + μ = 0, a task with work x has the transform
    (1 − ρ)(1 − ρr²)·e^(−(λ(1 − r) + s)x) / ((1 − ρr)² − ρ(1 − r)²·e^(−(μ/r − λr)x)).

    >>> queue = sq.ProcessorSharing(1, 2)
    >>> queue.sojourn(work=3).mean(), queue.sojourn().lst(1, dps=13)
    (6.0, 0.5370123794012)
    >>> print(queue.sojourn().symbolic.moment(2))
    E[T**2] = 8/3
    """

    arrival: sp.Expr
    service: sp.Expr

    def __init__(self, arrival: Number, service: Number) -> None:
        super().__init__(arrival=positive(arrival, "arrival"), service=positive(service, "service"))

    def _new_core(self) -> SharingRates:
        return SharingRates(self.arrival, self.service)

    def _conditions(self) -> list[Condition]:
        return [
            Condition(self.arrival, "arrival must be positive"),
            Condition(self.service, "service must be positive"),
            stable(self.arrival / self.service, "arrival: the queue"),
        ]

    @property
    @derived
    def rho(self) -> Formula:
        """ρ = P(N > 0) = λ/μ.

        >>> sq.ProcessorSharing(1, 2).rho
        rho = 1/2
        """
        name = sp.Symbol("rho")
        step = Step("The length is that of the FCFS queue.", equation(name, sp.Symbol("lambda") / sp.Symbol("mu")))
        return self._formula(self.arrival / self.service, name, [step])

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present: P(N = n) = (1 − ρ)ρⁿ.

        >>> sq.ProcessorSharing(1, 2).queue_length().mean()
        1.0
        """
        return Geometric(self.rho.expr, source=self)

    def reversed(self) -> ProcessorSharing:
        """The queue itself, which is reversible.

        >>> queue = sq.ProcessorSharing(1, 2)
        >>> queue.reversed() == queue
        True
        """
        return self

    def sojourn(self, work: Number | None = None) -> ContinuousLaw:
        """The time in the queue of a random task, or of one that needs the time `work` of the whole server.

        Given the work x, there is an atom of mass (1 − ρ)ρᵏ·e^(−λx − k(λ + μ)x) at each time (k + 1)x.

        >>> sq.ProcessorSharing(1, 2).sojourn(work=3).mean()
        6.0
        """
        return self._sojourn(None if work is None else positive(work, "work"))

    @derived
    def _sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return SharedSojourn(self) if work is None else SojournGivenWork(self, work)

    def summary(self, work: Number | None = None) -> Summary:
        """The load, the sojourn time, given the `work` if there is one, and the queue length.

        >>> list(sq.ProcessorSharing(1, 2).summary().laws)
        ['Sojourn time', 'Queue length']
        """
        laws = {"Sojourn time": self.sojourn(work), "Queue length": self.queue_length()}
        return Summary({"Probability that the queue is busy": self.rho}, laws)
