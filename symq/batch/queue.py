"""One batch queue whose length is geometric."""

from __future__ import annotations

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s, z
from symq.batch import equilibrium
from symq.batch.condition import BALANCE, SPECIAL_ARRIVALS, GeometricCondition
from symq.batch.discarding import Discarding, over_z
from symq.batch.general_queue import GeometricQueue
from symq.batch.remaining import from_position, shortfalls
from symq.batch.sojourn import LEAVINGS, TASKS, BatchSojourn
from symq.batch.system import system_matrices
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Summary
from symq.numeric.exact import option, whole
from symq.numeric.kinds import BySize, Number
from symq.results import Solved

_RHO = sp.Symbol("rho")


class BatchQueue(Solved[Discarding]):
    """A Markovian FCFS queue with batch arrivals and departures, and P(N = n) = (1 − ρ)ρⁿ.

    `arrivals` and `departures` are rates by batch size: a list for sizes 1, 2, …, a dict {size: rate}, one number, or
    a generating function A(z) or D(z) in `sq.z`. A departure larger than the queue discards all of it, and special
    batches arrive at an empty queue. By default these are as few as a geometric length allows, so that
    A(1/ρ) + D(ρ) = A(1) + D(1). Any larger `rho` may be chosen instead, at the price of more special arrivals.

    >>> q = sq.BatchQueue(arrivals=[2, 1, 1, 1], departures=[20, 10])
    >>> q.rho.evalf(dps=20)
    0.58494824522549564530
    >>> q.sojourn().pdf("0.1", dps=40)
    4.324932462883366885585792620155310563786
    """

    arrivals: Rates
    departures: Rates

    def __init__(self, arrivals: BySize, departures: BySize, *, rho: Number | None = None) -> None:
        chosen = {} if rho is None else {"rho": positive(rho, "rho")}
        super().__init__(
            arrivals=Rates.read(arrivals, "arrivals"), departures=Rates.read(departures, "departures"), **chosen
        )

    def _new_core(self) -> Discarding:
        return Discarding(self.arrivals, self.departures, self.parameters.get("rho"))

    def _conditions(self) -> list[Condition]:
        conditions = [stable(self.arrivals.tasks / self.departures.tasks, "arrivals: the queue")]
        if not self.is_minimal:
            rho = self._core.rho()
            too_small = "rho must be at least that of the minimal discard queue, or some special rates are negative"
            conditions += [
                Condition(1 - rho, "rho must be below 1"),
                Condition(rho - equilibrium.least_rho(self.arrivals), too_small),
                Condition(-equilibrium.imbalance(self.arrivals, self.departures, rho), too_small, or_zero=True),
            ]
        return conditions

    @property
    def is_minimal(self) -> bool:
        """Whether ρ is left to (3.2), rather than chosen.

        >>> sq.BatchQueue([0, 1], 6).is_minimal
        True
        """
        return "rho" not in self.parameters

    @property
    @derived
    def rho(self) -> Formula:
        """ρ = P(N > 0). In the minimal queue it is the root in (0, 1) of A(1/ρ) + D(ρ) = A(1) + D(1).

        >>> sq.BatchQueue([0, 1], 6).rho
        rho = 1/2
        """
        return self._formula(self._core.rho(), _RHO, self._core.rho_steps())

    @derived
    def _special_arrivals(self) -> Rates:
        return equilibrium.special_arrivals(self.arrivals, self.departures, self._core.rho(), minimal=self.is_minimal)

    @property
    @derived
    def D0(self) -> Formula:
        """D₀(z) = (zD(1) − D(z)) / (1 − z): the rates at which a queue of each length is discarded.

        >>> sq.BatchQueue(3, [0, 4]).D0
        D0(z) = 4*z
        """
        step = Step(
            "A queue is discarded whole by any departure larger than itself, which is (3.4) of the thesis on batch "
            "queues.",
            equation(call("D0", z), (z * call("D", 1) - call("D", z)) / (1 - z)),
        )
        rates = equilibrium.special_departures(self.departures)
        return self._formula(equilibrium.by_powers_of_z(rates), call("D0", z), [self._core.stated_rates(), step])

    @property
    @derived
    def A0(self) -> Formula:
        """A₀(z): the rates of the special batches that arrive at an empty queue, solved from (3.1).

        >>> sq.BatchQueue([0, 1], 6).A0
        A0(z) = 2*z
        """
        steps = [*self.rho.steps, BALANCE, *self.D0.steps, SPECIAL_ARRIVALS]
        return self._formula(equilibrium.by_powers_of_z(self._special_arrivals()), call("A0", z), steps)

    def condition(self) -> GeometricCondition:
        """This queue's four generating functions and ρ, in the condition (3.1).

        >>> sq.BatchQueue([0, 1], 6).condition().holds()
        True
        """
        special = {"A0": self._special_arrivals(), "D0": equilibrium.special_departures(self.departures)}
        return GeometricCondition(A=self.arrivals, D=self.departures, rho=self._core.rho(), **special)

    def _flow(self, name: str, value: sp.Expr, how: str, rule: sp.Expr) -> Formula:
        symbol = sp.Symbol(name)
        return self._formula(value, symbol, [*self.rho.steps, Step(how, equation(symbol, rule))])

    @property
    @derived
    def special_arrival_rate(self) -> Formula:
        """The special batches that arrive in a unit of time, in the long run: (1 − ρ)A₀(1).

        >>> sq.BatchQueue([0, 1], 6).special_arrival_rate
        lambda_special = 1
        """
        value = tidy((1 - self._core.rho()) * self._special_arrivals().total)
        rule = (1 - _RHO) * call("A0", 1)
        return self._flow("lambda_special", value, "Special batches come only while the queue is empty.", rule)

    @property
    @derived
    def throughput(self) -> Formula:
        """The tasks that leave in normal batches in a unit of time: ρD′(ρ).

        >>> sq.BatchQueue([0, 1], 6).throughput
        X_normal = 3
        """
        value = equilibrium.throughput(self.departures, self._core.rho())
        return self._flow("X_normal", value, "A batch of k can leave when N ≥ k.", _RHO * call("D'", _RHO))

    @property
    @derived
    def discard_rate(self) -> Formula:
        """The tasks discarded in a unit of time: (1 − ρ)ρD₀′(ρ).

        >>> sq.BatchQueue(3, [0, 4]).discard_rate
        X_discard = 1
        """
        value = equilibrium.discard_rate(self.departures, self._core.rho())
        rule = (1 - _RHO) * _RHO * call("D0'", _RHO)
        return self._flow("X_discard", value, "A discard takes the whole queue.", rule)

    @property
    @derived
    def discarded_share(self) -> Formula:
        """The share of all tasks, those of special batches included, that are discarded.

        >>> sq.BatchQueue(3, [0, 4]).discarded_share
        p_discard = 1/3
        """
        lost, served = self.discard_rate, self.throughput
        rule = lost.name / (lost.name + served.name)
        share = self._flow(
            "p_discard", tidy((lost / (lost + served)).expr), "Every task leaves one way or the other.", rule
        )
        return share.replace(steps=[*lost.steps, *served.steps, *share.steps])

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present, at a random time or as a normal batch finds it.

        >>> sq.BatchQueue([0, 1], 6).queue_length().pmf([0, 1])
        array([0.5 , 0.25])
        """
        return Geometric(self._core.rho(), source=self)

    @derived
    def reversed(self) -> BatchQueue | GeometricQueue:
        """The queue in reversed time, with arrivals D(ρz) and departures A(z/ρ). It has the same ρ.

        With a chosen ρ it is no discard queue, but a `GeometricQueue`.

        >>> sq.BatchQueue([0, 1], 6).reversed()
        BatchQueue(arrivals=[3], departures=[0, 4])
        """
        if not self.is_minimal:
            discards = equilibrium.special_departures(self.departures)
            return GeometricQueue(self.arrivals, self.departures, discards, rho=self._core.rho()).reversed()
        return BatchQueue(self.departures.tilted(self._core.rho()), self.arrivals.tilted(1 / self._core.rho()))

    @property
    @derived
    def G_R(self) -> Formula:
        """G_R(z, s) = (D(1) − D(z)) / ((1 − z)(s + D(1) − D(z))), which is (4.2).

        Its coefficient of zˡ is the transform of the remaining time of a task with l ahead, however it leaves.

        >>> sq.BatchQueue(3, [0, 4]).G_R
        G_R(z, s) = (4 + 4*z)/(s + 4 - 4*z**2)
        """
        return self._formula(self._core.remaining(), call("G_R", z, s), self._core.any_batch_steps())

    def matrices(self) -> dict[str, Formula]:
        """L, M, K, Y, D and v of (4.4), which is L·H = Y·D·v for the column H of H(0), H(1), ….

        >>> sq.BatchQueue([2, 1], [2, 10]).matrices()["K"].expr.tolist()
        [[0, 1], [0, 3]]
        """
        found = system_matrices(self.arrivals, self.departures)
        return {x: self._formula(found[x], sp.Symbol(x), self._core.normal_batch_steps()) for x in found}

    def H(self, m: int) -> Formula:
        """H_m(z, s), solved from (4.4).

        Its coefficient of zˡ is the transform of the remaining time of a task with l ahead and m behind, on the event
        that it leaves in a normal batch.

        >>> sq.BatchQueue([2, 1], [2, 10]).H(1)
        H1(z, s) = (12 + 10*z)/(s + 12 - 2*z - 10*z**2)
        """
        return self._H(whole(m, "m"))

    @derived
    def _H(self, behind: int) -> Formula:
        field = Field(*self.arrivals.expressions(), *self.departures.expressions())
        solution = self.G_R.expr
        for part in shortfalls(self.arrivals.map(field), self.departures.map(field)):
            clock = self._core.clock(part.shift.expr())
            for power, level in enumerate(part.levels, 1):
                solution -= over_z(from_position(level, behind).map(lambda x: (field(0) + x).expr())) / clock**power
        return self._formula(solution, call(f"H{behind}", z, s), self._core.normal_batch_steps())

    def sojourn(self, task: str = "random", leaving: str = "normal") -> ContinuousLaw:
        """The time in the queue of the "random", "first" or "last" task of a normal batch.

        With leaving="normal" it is given that the task is not discarded, and `probability()` is the chance of that.
        With leaving="any" a discard ends the sojourn too.

        >>> sq.BatchQueue(1, 3).sojourn().symbolic.pdf()
        f_T(t) = 2*exp(-2*t)
        """
        return self._sojourn(option(task, "task", TASKS), option(leaving, "leaving", LEAVINGS))

    @derived
    def _sojourn(self, task: str, leaving: str) -> ContinuousLaw:
        return BatchSojourn(self, task, leaving)

    def summary(self, task: str = "random", leaving: str = "normal") -> Summary:
        """The equilibrium, and the sojourn time that the options choose.

        >>> list(sq.BatchQueue([0, 1], 6).summary().laws)
        ['Sojourn time', 'Queue length']
        """
        formulas = {
            "Probability that the queue is busy": self.rho,
            "Special arrivals": self.A0,
            "Special departures": self.D0,
            "Rate of special arrivals": self.special_arrival_rate,
            "Share of tasks discarded": self.discarded_share,
        }
        return Summary(formulas, {"Sojourn time": self.sojourn(task, leaving), "Queue length": self.queue_length()})
