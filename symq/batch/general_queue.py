"""The geometric queue with any special departures (Proposition 3.2.1), and its reversal (Proposition 3.2.3)."""

from __future__ import annotations

import itertools
import math
from typing import Any

import sympy as sp

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import is_zero, positive, shortest, sign
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import as_float
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, z
from symq.batch import equilibrium
from symq.batch.condition import BALANCE, SPECIAL_ARRIVALS
from symq.errors import ModelError
from symq.laws.discrete import DiscreteLaw, Geometric
from symq.model import Model, Summary
from symq.numeric.kinds import BySize, Number
from symq.numeric.limits import check_limit

_RHO = sp.Symbol("rho")


class GeometricQueue(Model):
    """A batch queue with its own special departures D₀, and the special arrivals that make P(N = n) = (1 − ρ)ρⁿ.

    `arrivals` and `departures` are as for `BatchQueue`, but a batch leaves only if the queue can fill it. `discards`
    gives the rates at which a queue of 1, 2, … tasks is emptied. As a generating function it may hold a term
    c·z/(1 − z), which empties a queue of any length at the rate c. By default ρ is the least that (3.1) allows, the
    root of A(1/ρ) + D(ρ) = A(1) + D(1) + c. Any larger `rho` may be chosen.

    >>> q = sq.GeometricQueue(arrivals=[0, 1], departures=6, discards=[1])
    >>> q.A0
    A0(z) = 5*z/2
    >>> q.reversed().D0
    D0(z) = 5*z
    """

    _variable_arguments = ("discards",)
    arrivals: Rates
    departures: Rates
    discards: sp.Expr

    def __init__(
        self, arrivals: BySize, departures: BySize, discards: BySize = (), *, rho: Number | None = None
    ) -> None:
        chosen = {} if rho is None else {"rho": positive(rho, "rho")}
        super().__init__(
            arrivals=Rates.read(arrivals, "arrivals"),
            departures=Rates.read(departures, "departures"),
            discards=_generating_function(discards),
            **chosen,
        )

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols in the rates and in ρ.

        >>> sq.GeometricQueue(1, sp.Symbol("d", positive=True), sq.z).free_symbols
        frozenset({d})
        """
        rates = *self.arrivals.expressions(), *self.departures.expressions()
        return parameters_of(*rates, self.discards, self.parameters.get("rho", sp.S.Zero)) - {z}

    @derived
    def _emptying(self) -> tuple[Rates, sp.Expr]:
        """D₀ as the part that fades with the length, whose rates may be negative, and the rate c that does not."""
        lasting = tidy(sp.cancel(self.discards * (1 - z)).subs(z, 1))
        if not lasting.is_finite and lasting.has(sp.zoo, sp.nan):
            raise ModelError("discards: the rates must not grow without bound with the length")
        return Rates.of(tidy(self.discards - lasting * z / (1 - z))), lasting

    @derived
    def _rho(self) -> sp.Expr:
        if "rho" in self.parameters:
            return self.parameters["rho"]
        excess = equilibrium.imbalance(self.arrivals, self.departures, UNKNOWN) - self._emptying()[1]
        return equilibrium.unit_root("rho", excess, equilibrium.least_rho(self.arrivals))

    @derived
    def _filling(self) -> tuple[Rates, sp.Expr]:
        """A₀(z/ρ), split as `_emptying` is. Dividing (3.1) by 1 − z sums each side's rates over the larger batches."""
        fading, lasting = self._emptying()
        larger = equilibrium.special_departures
        rates = fading + larger(self.arrivals.tilted(1 / self._rho())) + _negated(larger(self.departures))
        if "rho" not in self.parameters:
            return rates.map(shortest), sp.S.Zero
        spare = tidy(lasting - equilibrium.imbalance(self.arrivals, self.departures, self._rho()))
        return rates.map(shortest), sp.S.Zero if is_zero(spare) else spare

    def _conditions(self) -> list[Condition]:
        conditions = _no_negative_rate(*self._emptying(), "discards: the rates must not be negative")
        conditions += [
            Condition(1 - ratio * ratio, "discards: the rates must not grow without bound with the length")
            for _, ratio in self._emptying()[0].tails
        ]
        if "rho" in self.parameters:
            least = equilibrium.least_rho(self.arrivals)
            conditions += [
                Condition(1 - self._rho(), "rho must be below 1"),
                Condition(self._rho() - least, "rho must exceed the ratio of geometric arrivals"),
            ]
        elif self._emptying()[1] == 0:
            conditions.append(stable(self.arrivals.tasks / self.departures.tasks, "arrivals: the queue"))
        for condition in conditions:
            condition.is_open()  # A₀ has no meaning unless these hold
        self._require_one_class()
        advice = "(3.1) needs special arrivals at a negative rate; give more discards or a larger rho"
        return conditions + _no_negative_rate(*self._filling(), advice)

    def _require_one_class(self) -> None:
        """Where all normal sizes share a factor, only a discard leads out of each other remainder of the length."""
        fading, lasting = self._emptying()
        if lasting != 0 or fading.tails or self.arrivals.tails or self.departures.tails:
            return
        sizes = (size for x in (self.arrivals, self.departures) for size, rate in enumerate(x.head, 1) if rate != 0)
        step = math.gcd(*sizes)
        emptied = {length % step for length, rate in enumerate(fading.head, 1) if rate != 0}
        if stuck := set(range(1, step)) - emptied:
            raise ModelError(
                f"discards: every batch is a multiple of {step}, so a queue of {min(stuck)} never empties, and there "
                "is no unique stationary law"
            )

    def _stated_rates(self) -> Step:
        given = {"A": self.arrivals(z), "D": self.departures(z), "D0": self.discards}
        return Step("The rates, as generating functions.", *(equation(call(x, z), rates) for x, rates in given.items()))

    @property
    @derived
    def rho(self) -> Formula:
        """ρ = P(N > 0).

        >>> sq.GeometricQueue(1, 1, 3 * sq.z / (2 - 2 * sq.z)).rho.evalf(dps=10)
        0.3138593384
        """
        balance = equation(call("A", 1 / _RHO) + call("D", _RHO), call("A", 1) + call("D", 1) + self._emptying()[1])
        least = Step("The least ρ leaves A₀ with no pole at 1/ρ.", balance)
        how = Step("The value of ρ is given.", equation(_RHO, self._rho())) if "rho" in self.parameters else least
        return self._formula(self._rho(), _RHO, [self._stated_rates(), BALANCE, how])

    @property
    @derived
    def D0(self) -> Formula:
        """D₀(z): the rates at which a queue of each length is emptied.

        >>> sq.GeometricQueue(1, 3, [1, 2]).D0
        D0(z) = z + 2*z**2
        """
        return self._formula(self.discards, call("D0", z), [self._stated_rates()])

    @property
    @derived
    def A0(self) -> Formula:
        """A₀(z): the rates of the special batches that arrive at an empty queue, solved from (3.1).

        >>> sq.GeometricQueue(1, 3, [3]).A0
        A0(z) = z
        """
        fading, lasting = self._filling()
        rates = (fading + Rates((), ((lasting, sp.S.One),)) if lasting != 0 else fading).tilted(self._rho())
        steps = [*self.rho.steps, SPECIAL_ARRIVALS]
        return self._formula(equilibrium.by_powers_of_z(rates), call("A0", z), steps)

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present.

        >>> sq.GeometricQueue([0, 1], 6, [1]).queue_length().pmf(0)
        0.5
        """
        return Geometric(self._rho(), source=self)

    @derived
    def reversed(self) -> GeometricQueue:
        """The queue in reversed time: arrivals D(ρz), departures A(z/ρ), discards A₀(z/ρ), and the same ρ.

        >>> sq.GeometricQueue(1, 2, rho="2/3").reversed()
        GeometricQueue(arrivals=[4/3], departures=[3/2], discards=z/(6*(1 - z)))
        """
        rho, (fading, lasting) = self._rho(), self._filling()
        # Where c is 0 the reversed queue's special arrivals have no pole at 1/ρ, so that ρ is its least.
        chosen = None if self._emptying()[1] == 0 else rho
        discards = fading(z) + lasting * z / (1 - z)
        return GeometricQueue(self.departures.tilted(rho), self.arrivals.tilted(1 / rho), discards, rho=chosen)

    def summary(self) -> Summary:
        """ρ, the special batches, and the queue length.

        >>> list(sq.GeometricQueue([0, 1], 6, [1]).summary().laws)
        ['Queue length']
        """
        formulas = {
            "Probability that the queue is busy": self.rho,
            "Special arrivals": self.A0,
            "Special departures": self.D0,
        }
        return Summary(formulas, {"Queue length": self.queue_length()})


def _generating_function(discards: Any) -> sp.Expr:
    given = discards.expr if isinstance(discards, Formula) else discards
    if isinstance(given, sp.Expr) and given.has(z):
        if not given.is_rational_function(z) or given.subs(z, 0) != 0:
            raise ModelError("discards must be a rational generating function that is 0 at z = 0")
        return given.xreplace({x: sp.Rational(str(x)) for x in given.atoms(sp.Float)})
    return sp.S(Rates.read(given, "discards", may_be_empty=True)(z))


def _negated(rates: Rates) -> Rates:
    return Rates(tuple(-rate for rate in rates.head), tuple((-weight, ratio) for weight, ratio in rates.tails))


def _no_negative_rate(fading: Rates, lasting: sp.Expr, complaint: str) -> list[Condition]:
    """That fading.rate(n) + lasting ≥ 0 for every n. With symbols, no geometric part may be negative."""
    tails = [(weight, ratio) for weight, ratio in [*fading.tails, (lasting, sp.S.One)] if not is_zero(weight)]
    weights, sizes = [weight for weight, _ in tails], len(fading.head)
    if not parameters_of(*itertools.chain(*tails)) and any(sign(x) == -1 for x in itertools.chain(*tails)):
        # The slowest part must be positive. From some size on it outweighs the others together.
        (weight, slowest), *others = sorted(tails, key=lambda tail: -abs(as_float(tail[1])))
        weights, beyond = [weight, slowest], 0
        while sign(abs(weight) - sum((abs(w * (r / slowest) ** beyond) for w, r in others), start=sp.S.Zero)) == -1:
            beyond = 2 * beyond + 1
            check_limit("order", beyond, f"testing the signs of {beyond} special rates")
        sizes = max(sizes, beyond)
    margins = [*weights, *(tidy(fading.rate(size) + lasting) for size in range(1, sizes + 1))]
    return [Condition(margin, complaint, or_zero=True) for margin in margins if not is_zero(margin)]
