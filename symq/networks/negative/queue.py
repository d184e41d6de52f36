"""The G-queue: an FCFS queue in which a negative arrival removes the last task."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive
from symq.algebra.defined import Defined
from symq.algebra.definitions import Index, magnitude_of, named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, index, s, t
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Inverse
from symq.inversion.rational import RationalTransform
from symq.laws import identities
from symq.laws.busy_period import descent, descent_formula, descent_series
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Summary
from symq.networks.open_network import OpenNetwork
from symq.numeric.kinds import Number
from symq.results import SojournResult, Solved

_LAMBDA, _MU, _GAMMA, _RHO, _NU, _BETA = (sp.Symbol(x) for x in ("lambda", "mu", "gamma", "rho", "nu", "beta"))

BALANCE = Step(
    "The length falls by a service or by a negative arrival, of rate γ, so it is geometric.",
    equation(_RHO, _LAMBDA / (_MU + _GAMMA)),
)
SURVIVAL = Step(
    "The services of the tasks found, and the task's own, take an exponential time of rate ν. The task is removed "
    "when negative arrivals first outnumber those behind it: after an independent busy period, with transform β at "
    "s + ν, of a queue with service rate γ. It survives if the services end first, which has the chance p.",
    equation(_NU, _MU * (1 - _RHO)),
    equation(_LAMBDA * _BETA**2 - (s + _NU + _LAMBDA + _GAMMA) * _BETA + _GAMMA, 0),
    equation(sp.Symbol("p") * call("T*", s), _NU * (1 - _BETA) / (s + _NU)),
)
_K, _P = index("k"), sp.Symbol("p")
_BESSEL = sp.besseli(_K, 2 * sp.sqrt(_LAMBDA * _GAMMA) * t) - sp.besseli(_K + 2, 2 * sp.sqrt(_LAMBDA * _GAMMA) * t)
_REFLECTION = Step(
    "The reflection principle gives the chance b that a task is still there at t, with k tasks behind it.",
    equation(call("b", _K, t), sp.exp(-((_NU + _LAMBDA + _GAMMA) * t)) * (_LAMBDA / _GAMMA) ** (_K / 2) * _BESSEL),
)
_FINISHING = Step(
    "It finishes at the rate ν.", equation(_P * call("f_T", t), _NU * sp.Sum(call("b", _K, t), (_K, 0, sp.oo)))
)
_LASTING = Step(
    "It is removed later only if each of those tasks is, and then itself.",
    equation(_P * call("Fbar_T", t), sp.Sum(call("b", _K, t) * (1 - (1 - _P) ** (_K + 1)), (_K, 0, sp.oo))),
)


class GRates(NamedTuple):
    """The core of a `GQueue`."""

    arrival: sp.Expr
    service: sp.Expr
    negative: sp.Expr

    @property
    def load(self) -> sp.Expr:
        return self.arrival / (self.service + self.negative)

    @property
    def survival(self) -> sp.Expr:
        return self.service / (self.service + self.negative)

    @property
    def clock(self) -> sp.Expr:
        """ν, the rate at which a task would finish if it could not be removed."""
        return tidy(self.service * (1 - self.load))


class GQueue(Solved[GRates]):
    """An M/M/1 FCFS queue with `negative` arrivals of rate γ, each of which removes the last task, if there is one.

    The length is geometric with ρ = λ/(μ + γ). A task survives with the chance p = μ/(μ + γ), and its sojourn time
    then has the transform ν(1 − β)/(p(s + ν)), where ν = μ(1 − ρ) and β is the smaller root of
    λβ² − (s + ν + λ + γ)β + γ = 0.

    >>> T = sq.GQueue(1, 2, negative="0.5").sojourn()
    >>> T.probability(), T.lst(1, dps=13)
    (0.8, 0.5860446134508)
    """

    arrival: sp.Expr
    service: sp.Expr
    negative: sp.Expr

    def __init__(self, arrival: Number, service: Number, negative: Number = 0) -> None:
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
            stable(self._core.load, "arrival: the queue"),
        ]

    def _new_core(self) -> GRates:
        return GRates(self.arrival, self.service, self.negative)

    @property
    @derived
    def rho(self) -> Formula:
        """ρ = P(N > 0) = λ/(μ + γ).

        >>> sq.GQueue(1, 3, negative=1).rho
        rho = 1/4
        """
        return self._formula(self._core.load, _RHO, [BALANCE])

    @property
    @derived
    def throughput(self) -> Formula:
        """The tasks that finish their service in a unit of time: μρ.

        >>> sq.GQueue(1, 3, negative=1).throughput
        X = 3/4
        """
        step = Step("The server works whenever the queue is busy.", equation(sp.Symbol("X"), _MU * _RHO))
        return self._formula(self.service * self._core.load, sp.Symbol("X"), [BALANCE, step])

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present: P(N = n) = (1 − ρ)ρⁿ.

        >>> sq.GQueue(1, 3, negative=1).queue_length().pmf(0)
        0.75
        """
        return Geometric(self._core.load, source=self)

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


def _survivor_transform(beta: Any, point: Any, nu: Any, survival: Any) -> Any:
    """ν(1 − β)/(p(s + ν)), on formulas, balls or series."""
    return (1 - beta) / (point + nu) * (nu / survival)


class SurvivorSojourn(SojournResult[GRates]):
    """See `GQueue.sojourn`."""

    def __init__(self, model: GQueue) -> None:
        super().__init__(model=model)

    def _result(self, expr: sp.Expr, *last: Step) -> Formula:
        return self._formula(expr, steps=[BALANCE, SURVIVAL, *last])

    def _probability_formula(self) -> Formula:
        return self._result(self._core.survival)

    def _nu(self) -> sp.Expr:
        return named("nu", self._core.clock, positive=True)

    def _lst_formula(self) -> Formula:
        queue, nu = self._core, self._nu()
        beta = named("beta", descent_formula(queue.arrival, queue.negative, s + nu))
        return self._result(_survivor_transform(beta, s, nu, queue.survival))

    def _over_those_behind(self, scale: sp.Expr, fate: Any, last: Step) -> Formula:
        """Σₖ P(not removed by t, with k behind)·fate(k)·e^(−νt), by the reflection principle."""
        arrival, negative = self._core.arrival, self._core.negative
        up, down = magnitude_of(arrival * t), magnitude_of(negative * t)
        remainder = up ** (UNKNOWN + 1) / sp.factorial(UNKNOWN + 1) * sp.exp(2 * up + down)
        k = Defined("k", Index(remainder), {"integer": True, "nonnegative": True})
        argument = 2 * sp.sqrt(arrival * negative) * t
        walks = (arrival / negative) ** (k / 2) * (sp.besseli(k, argument) - sp.besseli(k + 2, argument))
        decay = sp.exp(-((self._nu() + arrival + negative) * t))
        return self._result(
            named("c", scale, positive=True) * decay * sp.Sum(walks * fate(k), (k, 0, sp.oo)), _REFLECTION, last
        )

    def _pdf_formula(self) -> Formula:
        return self._over_those_behind(self._nu() / self._core.survival, lambda _: 1, _FINISHING)

    def _sf_formula(self) -> Formula:
        survival = self._core.survival
        return self._over_those_behind(1 / survival, lambda k: 1 - tidy(1 - survival) ** (k + 1), _LASTING)

    def _moment_in(self, convert: Any, order: int) -> Any:
        """From the power series of β, which starts at 1 − p."""
        queue = self._core
        arrival, negative, nu, survival = map(convert, (queue.arrival, queue.negative, queue.clock, queue.survival))
        beta = descent_series(arrival, negative, nu, 1 - survival, order + 1)
        series = _survivor_transform(beta, Jet.variable(0, order + 1), nu, survival)
        return (-1) ** order * math.factorial(order) * series[order]

    def _moment_formula(self, order: int) -> Formula:
        moment = self._moment_in(Field(*self._core), order).expr()
        return self._result(
            moment, identities.differentiation("T", order, "Solve the quadratic for the power series of β.")
        )

    def _moment(self, order: int) -> arb:
        return self._moment_in(real_ball, order)

    @per_precision
    def _balls(self) -> list[arb]:
        queue = self._core
        return [real_ball(x) for x in (queue.arrival, queue.negative, queue.clock, queue.survival)]

    def _lst(self, point: acb) -> acb:
        arrival, negative, nu, survival = self._balls()
        beta = descent(arrival, negative, point + nu)
        if abs(point + nu) > nu / 2:
            return _survivor_transform(beta, point, nu, survival)
        return nu * beta / (survival * (negative - arrival * beta))  # by β's equation, without the 0/0 at s = −ν

    def decay(self) -> arb:
        """The rate at which the density dies away."""
        arrival, negative, nu, _ = self._balls()
        return nu + ((negative.sqrt() - arrival.sqrt()) ** 2 if negative > arrival else 0)

    def _rational(self) -> RationalTransform | None:
        return None

    @per_precision
    def _inverse(self) -> Inverse:
        initial = self._core.clock / self._core.survival
        return Contour(self._lst, Region((-self.decay()).upper()), initial=initial)
