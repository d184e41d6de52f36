"""What the theory of one station answers. `Queue` chooses a subclass, and gives it its own arguments."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import sympy as sp
from flint import acb, arb

from symq.algebra.computed import Computed, computed
from symq.algebra.defined import Defined, Phrase, parameters_of, substitute
from symq.algebra.definitions import named
from symq.algebra.evaluate import Evaluator, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric, derived
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic, Gamma
from symq.laws.general import General
from symq.laws.infinite_moments import finite_case
from symq.laws.stand_ins import followed_by
from symq.stations.parts import part

_T, _W, _B, _Y = (Expectation(x) for x in sp.symbols("T W B Y"))
ADD_THE_SERVICE = Step(
    "The service B follows the wait, and is independent of it.",
    equation(call("T*", s), call("W*", s) * call("B*", s)),
)
_SHARES = {"wait": "wait_probability", "block": "blocking_probability", "abandon": "abandonment_probability"}


def exponential_rate(law: ContinuousLaw | None) -> sp.Expr | None:
    """The rate of a time that is exponential."""
    return law.rate if isinstance(law, Gamma) and law.shape == 1 else None


@dataclass(frozen=True)
class StatedIntegral(Computed):
    """The same for a number that the `equations` define, in the letters of the steps. The owner may have symbols."""

    equations: tuple[sp.Basic, ...] = ()

    def expressions(self) -> list[sp.Basic]:
        return sorted(self.owner.free_symbols | parameters_of(*self._exact_arguments()), key=str)

    def _exact_arguments(self) -> list[sp.Expr]:
        return [x for x in self.arguments if isinstance(x, sp.Expr)]

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        values = {x: change(x) for x in self.expressions() if change(x) != x}
        arguments = tuple(substitute(x, values) if isinstance(x, sp.Expr) else x for x in self.arguments)
        return dataclasses.replace(self, owner=self.owner.subs(values), arguments=arguments)

    def solve(self, evaluate: Evaluator) -> acb:
        return Computed.solve(self.map(evaluate.exactly), evaluate)

    def describe(self, symbol: Defined) -> Phrase:
        return [piece for clause in self.clauses(symbol) for piece in (", ", *clause)][1:]

    def clauses(self, symbol: Defined) -> list[Phrase]:
        value, *others = self.equations
        works = [[equation(sp.Symbol("w"), x)] for x in self._exact_arguments()]
        letters = [equation(sp.Symbol("lambda"), self.owner.rate())] * (str(self.owner.rate()) != "lambda")  # type: ignore[attr-defined]
        service = self.owner.service  # type: ignore[attr-defined]
        law = [] if service == General("B") else [[sp.Symbol("B"), " is ", *service._phrase()]]
        return [[equation(symbol, value)], *([x] for x in (*others, *letters)), *works, *law]


def stated(
    name: str, value: sp.Expr, equations: Sequence[sp.Eq], owner: Parametric, method: str, *arguments: Any
) -> sp.Expr:
    """A name for a positive number that is an integral over the law B of a service, for arrivals at the rate λ."""
    return Defined(name, StatedIntegral(owner, method, "", arguments, (value, *equations)), {"positive": True})


class StationTheory(Parametric):
    """Shares are of all arrivals, and times are those of the tasks that are served. Scalars are exact expressions.

    The defaults are those of a station that serves everyone, and never interrupts a service.
    """

    arrival: ContinuousLaw
    service: ContinuousLaw
    servers: sp.Expr
    capacity: Any
    population: Any
    patience: Any
    discipline: str
    vacation: Any

    def steps(self) -> list[Step]:
        """Those that lead to the stationary law."""
        return []

    def share_steps(self, share: str) -> list[Step]:
        """Those of a share that is not 0: "wait", "block" or "abandon"."""
        return self.steps()

    def wait_steps(self) -> list[Step]:
        return self.steps()

    def throughput_steps(self) -> list[Step]:
        lost = [share for share in ("block", "abandon") if self.share(share) != 0]
        rule = equation(sp.Symbol("X"), sp.Symbol("lambda") * (1 - sp.Add(*(sp.Symbol(f"p_{x}") for x in lost))))
        words = "Count the arrivals that are served." if lost else "Every arrival is served."
        return [*(step for share in lost for step in self.share_steps(share)), Step(words, rule)]

    def mean_sojourn_steps(self) -> list[Step]:
        return [*self._mean_wait().steps, Step("Add the service to the wait.", equation(_T, _W + _B))]

    def _mean_wait(self) -> Formula:
        return self.waiting().symbolic.mean()

    def cycle_step(self) -> Step:
        idle = 1 / call("lambda", 0) if self.population is not None else 1 / sp.Symbol("lambda")
        words = "Busy periods alternate with idle ones, each of which ends at the next arrival."
        return Step(words, equation(call("p_N", 0), idle / (idle + _Y)))

    @derived
    def rate(self) -> sp.Expr:
        """λ."""
        return 1 / self.arrival.symbolic.mean().expr

    @derived
    def work(self) -> sp.Expr:
        """The mean service time. The queue's conditions keep it finite."""
        return finite_case(self.service.symbolic.mean().expr)[0]

    @derived
    def load(self) -> sp.Expr:
        """ρ, under its name."""
        return named("rho", self.rate() * self.work() / self.servers, positive=True)

    def wait_probability(self) -> sp.Expr:
        raise self.unknown("chance of waiting")

    def blocking_probability(self) -> sp.Expr:
        return sp.S.Zero

    def abandonment_probability(self) -> sp.Expr:
        return sp.S.Zero

    def share(self, share: str) -> sp.Expr:
        return getattr(self, _SHARES[share])()

    def named_share(self, share: str) -> sp.Expr:
        return part(f"p_{share}", self.share(share))

    def served(self) -> sp.Expr:
        return 1 - self.named_share("block") - self.named_share("abandon")

    def throughput(self) -> sp.Expr:
        return self.rate() * self.served()

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        return self._mean_wait().expr + (self.work() if work is None else work)

    def waiting(self) -> ContinuousLaw:
        raise self.unknown("waiting time")

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return followed_by(self.waiting(), self.service if work is None else Deterministic(work))

    def length(self, counting: str) -> DiscreteLaw:
        raise self.unknown("queue length")

    def mean_length(self, counting: str) -> tuple[sp.Expr, list[Step]]:
        """Its formula by Little's law, and the steps."""
        time, steps = self.mean_sojourn(None), self.mean_sojourn_steps()
        if counting == "waiting":
            time, steps = self.waiting().symbolic.mean().expr, list(self.waiting().symbolic.mean().steps)
        rule = equation(Expectation(sp.Symbol("N")), sp.Symbol("X") * (_W if counting == "waiting" else _T))
        return self.throughput() * time, [*steps, Step("Apply Little's law, with the throughput X.", rule)]

    def empty_probability(self) -> sp.Expr:
        return computed("p0", "the chance of an empty system", self, "_empty_ball")

    def _empty_ball(self) -> arb:
        return self.length("system").facts.value("pmf", sp.S.Zero)

    def mean_busy_period(self) -> sp.Expr:
        return (1 / self.empty_probability() - 1) / (self.rate() * (self.population or 1))

    def busy_period(self) -> ContinuousLaw:
        """With Poisson arrivals, the share of the time that the system is empty gives the mean."""
        if exponential_rate(self.arrival) is None:
            raise self.unknown("busy period")
        return MeanTime(self.mean_busy_period(), (*self.steps(), self.cycle_step()))

    def singular_values(self) -> list[sp.Expr]:
        """What the formulas take not to be zero."""
        return []

    def unknown(self, what: str) -> NoClosedFormError:
        return NoClosedFormError(f"symq has no exact method for the {what} of this queue")


class WithoutDistribution(ContinuousLaw):
    """A time whose moments are known, and perhaps its transform. It may know the chance of its least value."""

    def _refusal(self, what: str) -> NoClosedFormError:
        return NoClosedFormError(
            f"symq has no exact method for the {what} of this time; its moments are known, and symq.simulate "
            "estimates the rest"
        )

    def _lst(self, point: acb) -> acb:
        raise self._refusal("transform")

    def _inside(self, query: str, point: sp.Expr) -> arb:
        if query == "pdf" or point != 0 or self._support()[0] != 0:
            raise self._refusal("distribution")
        return self._first_atom() if query == "cdf" else 1 - self._first_atom()

    def _first_atom(self) -> arb:
        raise self._refusal("distribution")

    def _quantile(self, p: sp.Expr) -> arb:
        raise self._refusal("distribution")

    def _lst_formula(self) -> Formula:
        raise self._refusal("formula of the transform")

    def _route(self) -> None:
        return None


class _MeanOnly:
    """A law of which only the `average` is known. `derivation` holds the steps that lead to it."""

    average: sp.Expr
    derivation: tuple[Step, ...]
    _formula: Any

    def _refusal(self, *_: Any) -> Any:
        raise NoClosedFormError("only the mean of this law is known exactly; symq.simulate estimates the rest")

    def _moment_formula(self, order: int) -> Formula:
        return self._formula(self.average, steps=self.derivation) if order == 1 else self._refusal()

    def _moment(self, order: int) -> arb:
        return real_ball(self._moment_formula(order).expr)

    _value = _lst = _lst_formula = _pgf_formula = _pmf_formula = _refusal


class MeanTime(_MeanOnly, ContinuousLaw):
    """A time of which only the mean is known."""

    def __init__(self, average: sp.Expr, derivation: Sequence[Step] = ()) -> None:
        super().__init__(average=average, derivation=tuple(derivation))


class MeanCount(_MeanOnly, DiscreteLaw):
    """A count of which only the mean is known."""

    def __init__(self, average: sp.Expr, derivation: Sequence[Step] = ()) -> None:
        super().__init__(average=average, derivation=tuple(derivation))
