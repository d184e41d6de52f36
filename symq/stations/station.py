"""What the theory of one station answers. `Queue` chooses a subclass, and gives it its own arguments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import Defined, Definition, Phrase
from symq.algebra.definitions import named
from symq.algebra.evaluate import Evaluator, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import Parametric, derived
from symq.algebra.steps import Step
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic, Gamma
from symq.laws.stand_ins import followed_by


def exponential_rate(law: ContinuousLaw | None) -> sp.Expr | None:
    """The rate of a time that is exponential."""
    return law.rate if isinstance(law, Gamma) and law.shape == 1 else None


@dataclass(frozen=True)
class Computed(Definition):
    """The symbol is a number that a method of its `owner` gives as a ball, and that `words` describe."""

    owner: Parametric
    method: str
    words: str
    arguments: tuple[Any, ...] = ()

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(getattr(self.owner, self.method)(*self.arguments))

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, f" is {self.words}"]


def computed(name: str, words: str, owner: Parametric, method: str, *arguments: Any) -> sp.Expr:
    """A name for a positive number that has no short formula."""
    if owner.free_symbols:
        raise NoClosedFormError(f"no closed form is known for {words}; give the symbols values with subs")
    return Defined(name, Computed(owner, method, words, arguments), {"positive": True})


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
        return []

    @derived
    def rate(self) -> sp.Expr:
        """λ."""
        return 1 / self.arrival.symbolic.mean().expr

    @derived
    def work(self) -> sp.Expr:
        """The mean service time."""
        return self.service.symbolic.mean().expr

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

    def served(self) -> sp.Expr:
        return 1 - self.blocking_probability() - self.abandonment_probability()

    def throughput(self) -> sp.Expr:
        return self.rate() * self.served()

    def mean_sojourn(self, work: sp.Expr | None) -> sp.Expr:
        return self.waiting().symbolic.mean().expr + (self.work() if work is None else work)

    def waiting(self) -> ContinuousLaw:
        raise self.unknown("waiting time")

    def sojourn(self, work: sp.Expr | None) -> ContinuousLaw:
        return followed_by(self.waiting(), self.service if work is None else Deterministic(work))

    def length(self, counting: str) -> DiscreteLaw:
        raise self.unknown("queue length")

    def busy_period(self) -> ContinuousLaw:
        raise self.unknown("busy period")

    def singular_values(self) -> list[sp.Expr]:
        """What the formulas take not to be zero."""
        return []

    def unknown(self, what: str) -> NoClosedFormError:
        return NoClosedFormError(f"symq has no exact method for the {what} of this queue")


class _MeanOnly:
    """A law of which only the `average` is known."""

    average: sp.Expr
    _formula: Any

    def _refusal(self, *_: Any) -> Any:
        raise NoClosedFormError("only the mean of this law is known exactly; symq.simulate estimates the rest")

    def _moment_formula(self, order: int) -> Formula:
        return self._formula(self.average) if order == 1 else self._refusal()

    def _moment(self, order: int) -> arb:
        return real_ball(self._moment_formula(order).expr)

    _value = _lst = _lst_formula = _pgf_formula = _pmf_formula = _refusal


class MeanTime(_MeanOnly, ContinuousLaw):
    """A time of which only the mean is known."""

    def __init__(self, average: sp.Expr) -> None:
        super().__init__(average=average)


class MeanCount(_MeanOnly, DiscreteLaw):
    """A count of which only the mean is known."""

    def __init__(self, average: sp.Expr) -> None:
        super().__init__(average=average)
