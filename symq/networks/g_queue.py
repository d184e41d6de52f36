"""The G-queue: an FCFS queue in which a negative arrival removes the last task."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.defined import Defined
from symq.algebra.definitions import Index, magnitude_of, named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.series import divide_series
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, s, t
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Model, Summary
from symq.networks.open_network import OpenNetwork
from symq.networks.results import NOTATION, Sojourn
from symq.networks.walk import descent

_LAMBDA, _MU, _GAMMA, _RHO, _NU, _BETA = (sp.Symbol(x) for x in ("lambda", "mu", "gamma", "rho", "nu", "beta"))

BALANCE = Step(
    "The length falls by a service or by a negative arrival, of rate γ, so it is geometric.",
    equation(_RHO, _LAMBDA / (_MU + _GAMMA)),
)
SURVIVAL = Step(
    "The services of the tasks found, and the task's own, take an exponential time of rate ν. The task is removed "
    "when negative arrivals first outnumber those behind it: after an independent busy period, with transform β at "
    "θ + ν, of a queue with service rate γ. It survives if the services end first, which has the chance p.",
    equation(_NU, _MU * (1 - _RHO)),
    equation(_LAMBDA * _BETA**2 - (s + _NU + _LAMBDA + _GAMMA) * _BETA + _GAMMA, 0),
    equation(sp.Symbol("p") * call("T*", s), _NU * (1 - _BETA) / (s + _NU)),
)


class GQueue(Model):
    """An M/M/1 FCFS queue with `negative` arrivals of rate γ, each of which removes the last task, if there is one.

    The length is geometric with ρ = λ/(μ + γ). A task survives with the chance p = μ/(μ + γ), and its sojourn time
    then has the transform ν(1 − β)/(p(s + ν)), where ν = μ(1 − ρ) and β is the smaller root of
    λβ² − (s + ν + λ + γ)β + γ = 0.

    >>> T = sq.GQueue(1, 2, negative="0.5").sojourn()
    >>> T.probability(), T.lst(1, dps=13)
    (0.8, 0.5860446134508)
    """

    _notation = NOTATION
    arrival: sp.Expr
    service: sp.Expr
    negative: sp.Expr

    def __init__(self, arrival: Any, service: Any, negative: Any = 0) -> None:
        super().__init__(
            arrival=positive(arrival, "arrival"),
            service=positive(service, "service"),
            negative=positive(negative, "negative", or_zero=True),
        )

    def _conditions(self) -> list[Condition]:
        return [
            Condition(self.arrival, "arrival must be positive"),
            Condition(self.service, "service must be positive"),
            Condition(self.negative, "negative must not be negative", or_zero=True),
            stable(self._load(), "arrival: the queue"),
        ]

    def _load(self) -> sp.Expr:
        return self.arrival / (self.service + self.negative)

    def _survival(self) -> sp.Expr:
        return self.service / (self.service + self.negative)

    def _clock(self) -> sp.Expr:
        """ν, the rate at which a task would finish if it could not be removed."""
        return tidy(self.service * (1 - self._load()))

    @property
    @derived
    def rho(self) -> Formula:
        """ρ = P(N > 0) = λ/(μ + γ).

        >>> sq.GQueue(1, 3, negative=1).rho
        rho = 1/4
        """
        return self._formula(self._load(), _RHO, [BALANCE])

    @property
    @derived
    def throughput(self) -> Formula:
        """The tasks that finish their service in a unit of time: μρ.

        >>> sq.GQueue(1, 3, negative=1).throughput
        X = 3/4
        """
        step = Step("The server works whenever the queue is busy.", equation(sp.Symbol("X"), _MU * _RHO))
        return self._formula(self.service * self._load(), sp.Symbol("X"), [BALANCE, step])

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present: P(N = n) = (1 − ρ)ρⁿ.

        >>> sq.GQueue(1, 3, negative=1).queue_length().pmf(0)
        0.75
        """
        return Geometric(self._load(), source=self)

    @derived
    def reversed(self) -> OpenNetwork:
        """The length in reversed time: an M/M/1 queue with arrivals μρ + γρ = λ and service rate λ/ρ = μ + γ.

        >>> sq.GQueue(1, 3, negative=1).reversed().loads
        (rho0 = 1/4,)
        """
        return OpenNetwork([self.arrival], [self.service + self.negative], [[0]])

    @derived
    def sojourn(self) -> ContinuousLaw:
        """The time in the queue, given that the task survives. `probability()` is the chance of that.

        >>> sq.GQueue(1, 3, negative=1).sojourn().symbolic.mean()
        E[T] = 16/45
        """
        return SurvivorSojourn(self) if self.negative != 0 else self.reversed().sojourn()

    def summary(self) -> Summary:
        """The load, the throughput, the sojourn time of a survivor and the queue length.

        >>> list(sq.GQueue(1, 3, negative=1).summary().laws)
        ['Sojourn time', 'Queue length']
        """
        formulas = {"Probability that the queue is busy": self.rho, "Throughput": self.throughput}
        return Summary(formulas, {"Sojourn time": self.sojourn(), "Queue length": self.queue_length()})


class SurvivorSojourn(Sojourn):
    """See `GQueue.sojourn`."""

    model: GQueue

    def __init__(self, model: GQueue) -> None:
        super().__init__(model=model)

    def _result(self, expr: sp.Expr, *last: Step) -> Formula:
        return self._formula(expr, steps=[BALANCE, SURVIVAL, *last])

    def _probability_formula(self) -> Formula:
        return self._result(self.model._survival())

    def _nu(self) -> sp.Expr:
        return named("nu", self.model._clock(), positive=True)

    def _lst_formula(self) -> Formula:
        queue, nu = self.model, self._nu()
        total = s + nu + queue.arrival + queue.negative
        beta = named("beta", (total - sp.sqrt(total**2 - 4 * queue.arrival * queue.negative)) / (2 * queue.arrival))
        return self._result(sp.Mul(nu / queue._survival(), 1 - beta, 1 / (s + nu)))

    def _over_those_behind(self, scale: sp.Expr, fate: Any, how: str) -> Formula:
        """Σₖ P(not removed by t, with k behind)·fate(k)·e^(−νt), by the reflection principle."""
        arrival, negative = self.model.arrival, self.model.negative
        up, down = magnitude_of(arrival * t), magnitude_of(negative * t)
        remainder = up ** (UNKNOWN + 1) / sp.factorial(UNKNOWN + 1) * sp.exp(2 * up + down)
        k = Defined("k", Index(remainder), {"integer": True, "nonnegative": True})
        argument = 2 * sp.sqrt(arrival * negative) * t
        walks = (arrival / negative) ** (k / 2) * (sp.besseli(k, argument) - sp.besseli(k + 2, argument))
        decay = sp.exp(-((self._nu() + arrival + negative) * t))
        reflection = Step(
            "By the reflection principle, the chance that a task still present has k behind it is a difference of "
            f"modified Bessel functions. {how}"
        )
        return self._result(
            named("c", scale, positive=True) * decay * sp.Sum(walks * fate(k), (k, 0, sp.oo)), reflection
        )

    def _pdf_formula(self) -> Formula:
        return self._over_those_behind(self._nu() / self.model._survival(), lambda _: 1, "It finishes at the rate ν.")

    def _sf_formula(self) -> Formula:
        survival = self.model._survival()
        how = "It is removed later if each of these, and then itself, is."
        return self._over_those_behind(1 / survival, lambda k: 1 - tidy(1 - survival) ** (k + 1), how)

    def _cdf_formula(self) -> Formula:
        return 1 - self.symbolic.sf()

    def _moment_in(self, convert: Any, order: int) -> Any:
        """Solve the quadratic for the power series of β, which starts at 1 − p."""
        queue = self.model
        arrival, negative, nu, survival = map(
            convert, (queue.arrival, queue.negative, queue._clock(), queue._survival())
        )
        beta = [1 - survival]
        for k in range(1, order + 1):
            square = sum(beta[i] * beta[k - i] for i in range(1, k))
            beta.append((arrival * square - beta[-1]) / (nu + arrival + negative - 2 * arrival * beta[0]))
        series = divide_series([survival, *(-x for x in beta[1:])], [nu, 1])
        return (-1) ** order * math.factorial(order) * series[order] * nu / survival

    def _moment_formula(self, order: int) -> Formula:
        moment = self._moment_in(Field(*self.model.parameters.values()), order).expr()
        return self._result(moment, Step("Solve the quadratic for the power series of β in θ."))

    def _moment(self, order: int) -> arb:
        return self._moment_in(real_ball, order)

    @per_precision
    def _balls(self) -> list[arb]:
        queue = self.model
        return [real_ball(x) for x in (queue.arrival, queue.negative, queue._clock(), queue._survival())]

    def _lst(self, point: acb) -> acb:
        arrival, negative, nu, survival = self._balls()
        beta = descent(arrival, negative, point + nu)
        return nu * beta / (survival * (negative - arrival * beta))  # this form has no 0/0 at s = −ν

    def _decay(self) -> arb:
        """The rate at which the density dies away."""
        arrival, negative, nu, _ = self._balls()
        return nu + ((negative.sqrt() - arrival.sqrt()) ** 2 if negative > arrival else 0)

    def _rational(self) -> RationalTransform | None:
        return None

    @per_precision
    def _inverse(self) -> Inverse:
        initial = self.model._clock() / self.model._survival()
        return Contour(self._lst, Region((-self._decay()).upper()), initial=initial)
