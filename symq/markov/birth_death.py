"""The birth–death queue, whose rates depend on its length."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, fmpq_poly

from symq.algebra.assignment import Condition, stable
from symq.algebra.decide import positive, sign
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, tidy, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import VARIABLES, call, equation, index, n, z
from symq.errors import ModelError, UnstableError
from symq.laws.discrete import DiscreteLaw
from symq.model import Model, Summary
from symq.numeric.balls import from_fmpq
from symq.numeric.exact import entries, exact, is_sequence, shown
from symq.numeric.kinds import Number, Vector
from symq.numeric.limits import check_limit
from symq.results import LengthResult


@dataclass(frozen=True)
class LinearFactors:
    """scale·∏(n + a)/∏(n + b), for a in `above` and b in `below`."""

    scale: sp.Expr
    above: list[sp.Expr]
    below: list[sp.Expr]

    @classmethod
    def of(cls, rate: sp.Expr, name: str) -> LinearFactors:
        field = Field(rate, n)
        value = field(rate)
        sides = [[(f, k) for f, k in x.factors() if f.degree(n) > 0] for x in (value.numerator(), value.denominator())]
        if not field.is_rational_in(n) or any(f.degree(n) > 1 for side in sides for f, _ in side):
            raise ModelError(f"{name} must be a product of whole powers of factors linear in n, but is {shown(rate)}")
        above, below = ([(f.at(n, 0) / f.derivative(n)).expr() for f, k in side for _ in range(k)] for side in sides)
        return cls(tidy(rate * sp.Mul(*(n + b for b in below)) / sp.Mul(*(n + a for a in above))), above, below)


class BirthDeathQueue(Model):
    """A queue with arrival rate λ(n) and service rate μ(n) at length n, so that P(N = n) ∝ ∏ₖ₌₁ⁿ λ(k − 1)/μ(k).

    `arrivals` lists λ(0), λ(1), … and `services` lists μ(1), μ(2), …. The last entry of each holds from there on,
    and may stand alone. It may be a product of factors that are linear in `sq.n`. An arrival rate of 0 caps the length.

    >>> sq.BirthDeathQueue(3, [2, 4]).queue_length().pmf(0, dps=20)  # M/M/2
    0.14285714285714285714
    >>> print(sq.BirthDeathQueue(3, 2 * sq.n).queue_length().symbolic.pmf())  # M/M/∞
    p_N(n) = (3/2)**n*exp(-3/2)/factorial(n)
    """

    _variable_arguments = ("arrivals", "services")
    arrivals: tuple[sp.Expr, ...]
    services: tuple[sp.Expr, ...]

    def __init__(self, arrivals: Number | Vector, services: Number | Vector) -> None:
        super().__init__(arrivals=_read(arrivals, "arrivals", 0), services=_read(services, "services", 1))

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols other than n.

        >>> mu = sp.Symbol("mu", positive=True)
        >>> sq.BirthDeathQueue(3 - sq.n, mu).free_symbols
        frozenset({mu})
        """
        return self._free_symbols - {n}

    @derived
    def _fraction(self, rate: sp.Expr) -> tuple[fmpq_poly | None, fmpq_poly | None]:
        """A rate's numerator and denominator, if it has no parameters. FLINT evaluates them far faster than SymPy."""
        if rate.free_symbols != {n}:
            return None, None
        value = Field(rate, n)(rate)
        return value.numerator().univariate(n), value.denominator().univariate(n)

    def _rate_at(self, rate: sp.Expr, length: int) -> sp.Expr:
        top, bottom = (None, None) if rate.is_Number else self._fraction(rate)
        if top is None or bottom is None or bottom(length) == 0:
            return rate if rate.is_Number else rate.xreplace({n: sp.Integer(length)})
        return from_fmpq(top(length) / bottom(length))

    def _arrival(self, length: int) -> sp.Expr:
        return self._rate_at(self.arrivals[min(length, len(self.arrivals) - 1)], length)

    def _service(self, length: int) -> sp.Expr:
        return self._rate_at(self.services[min(length, len(self.services)) - 1], length)

    @derived
    def _capacity(self) -> int | None:
        listed = [length for length in range(len(self.arrivals)) if self._arrival(length) == 0]
        shifts = [] if listed else LinearFactors.of(self.arrivals[-1], "arrivals").above
        listed += [int(-a) for a in shifts if a.is_Integer and -a >= len(self.arrivals)]
        return min(listed, default=max(self._needed_zeros(), default=None))

    @derived
    def _needed_zeros(self) -> list[int]:
        """Where the last rates overload the queue, the lengths whose symbolic arrival rates could cap it."""
        doubtful = [k for k, rate in enumerate(self.arrivals[:-1]) if sign(rate) is None]
        if not doubtful or 0 in self.arrivals:
            return []
        ratio = LinearFactors.of(self.arrivals[-1] / self.services[-1], "the last rates")
        excess = len(ratio.above) - len(ratio.below) or sign(ratio.scale - 1)
        is_capped = any(a.is_Integer and -a >= len(self.arrivals) for a in ratio.above)
        return (
            doubtful
            if excess is not None and excess >= 0 and not is_capped and (excess or len(ratio.above) == 0)
            else []
        )

    @derived
    def _head(self) -> int:
        """The length at which the listed weights end. From there on the ratio of two weights is `_ratio`."""
        if (capacity := self._capacity()) is not None:
            check_limit("terms", 10 * capacity, f"arrivals: a capacity of {capacity}, at ten terms a place,")
            return capacity
        last = [LinearFactors.of(self.arrivals[-1], "arrivals"), LinearFactors.of(self.services[-1], "services")]
        roots = [int(sp.floor(-a)) for rate in last for a in (*rate.above, *rate.below) if a.is_Rational and a < 0]
        head = max(len(self.arrivals) - 1, len(self.services) - 1, *(root + 1 for root in roots))
        check_limit("order", head, f"a list of {head} rates")
        return head

    @derived
    def _ratio(self) -> LinearFactors:
        if self._capacity() is not None:
            return LinearFactors(sp.S.Zero, [], [])
        return LinearFactors.of(self.arrivals[-1] / self.services[-1].xreplace({n: n + 1}), "the last rates")

    def _conditions(self) -> list[Condition]:
        head, conditions = self._head(), []
        for length in range(head + (self._capacity() is None)):
            rates = self._arrival(length), self._service(length + 1)
            if all(rate.is_Rational and rate.p > 0 for rate in rates):
                continue
            births = f"arrivals: the rate at length {length}"
            deaths = f"services: the rate at length {length + 1}"
            conditions += [
                Condition(positive(self._arrival(length), births), f"{births} must not be negative", or_zero=True),
                Condition(positive(self._service(length + 1), deaths), f"{deaths} must be positive"),
            ]
        if lengths := self._needed_zeros():
            product = sp.Mul(*map(self._arrival, lengths))
            conditions.append(stable(sp.sign(product), f"arrivals: unless {shown(product)} is 0, the queue"))
        ratio = self._ratio()
        conditions += [
            Condition(head + shift, "a rate changes sign as the queue grows; give the rates as a list")
            for shift in (*ratio.above, *ratio.below)
        ]
        if len(ratio.above) > len(ratio.below):
            raise UnstableError("arrivals: the queue is unstable: its load grows without bound", float("inf"))
        if len(ratio.above) == len(ratio.below):
            if ratio.scale == 1 and sign(sp.Add(*ratio.below) - sp.Add(*ratio.above) - 1) == 1:
                raise ModelError("arrivals: the load tends to 1 and the length has a power tail, which is not covered")
            conditions.append(stable(ratio.scale, "arrivals: the queue"))
        return conditions

    @derived
    def _weights(self) -> list[sp.Expr]:
        check_limit("order", self._head(), f"a formula of {self._head()} weights")
        weights = [sp.S.One]
        for length in range(self._head()):
            weights.append(weights[-1] * self._arrival(length) / self._service(length + 1))
        return weights

    @per_precision
    def _chances(self) -> list[arb]:
        """Those of a queue with a capacity. Exact weights would grow to thousands of digits."""
        weights = [arb(1)]
        for length in range(self._head()):
            weights.append(weights[-1] * real_ball(self._arrival(length)) / real_ball(self._service(length + 1)))
        total = sum(weights)
        return [weight / total for weight in weights]

    def _late_weight(self, length: sp.Expr) -> sp.Expr:
        """The weight of a length from the head on."""
        head, ratio = self._head(), self._ratio()

        def rising(shifts: list[sp.Expr]) -> sp.Expr:
            # SymPy would multiply out the rising factorial of a long queue.
            starts = [head + shift for shift in shifts]
            return sp.Mul(*(_factorial(x + length - head - 1) / _factorial(x - 1) for x in starts))

        return self._weights()[-1] * ratio.scale ** (length - head) * rising(ratio.above) / rising(ratio.below)

    def _late_sum(self, first: sp.Expr, marker: sp.Expr = sp.S.One) -> sp.Expr:
        """Σ weight(k)·markerᵏ for k ≥ first, from the head on: a hypergeometric series."""
        ratio = self._ratio()
        above, below = [first + a for a in ratio.above], [first + b for b in ratio.below]
        if above or below:
            series = sp.hyper([1, *above], below, ratio.scale * marker)
            series = series if series.bq else sp.hyperexpand(series)
        else:
            series = 1 / (1 - ratio.scale * marker)
        return self._late_weight(first) * marker**first * series

    def _sum_from(self, first: int, marker: sp.Expr = sp.S.One) -> sp.Expr:
        head = self._head()
        listed = sp.Add(*(weight * marker**k for k, weight in enumerate(self._weights()[:-1]) if k >= first))
        return listed + self._late_sum(sp.Integer(max(first, head)), marker)

    @derived
    def _total(self) -> sp.Expr:
        total = tidy_if_shorter(self._sum_from(0))
        return total if sp.count_ops(total) < 6 else named("G", total, positive=True)

    def _steps(self) -> list[Step]:
        cut = equation(call("p_N", n) * call("lambda", n), call("p_N", n + 1) * call("mu", n + 1))
        k = index("k")
        product = equation(
            call("p_N", n), sp.Product(call("lambda", k - 1) / call("mu", k), (k, 1, n)) / sp.Symbol("G")
        )
        return [
            Step("The flows across the cut between two lengths balance.", cut),
            Step("Multiply up, and let G make the total 1.", product),
        ]

    @derived
    def queue_length(self) -> DiscreteLaw:
        """The number of tasks present at a random time.

        >>> sq.BirthDeathQueue([2, 1, 0], 2).queue_length().pmf([0, 1, 2])
        array([0.4, 0.4, 0.2])
        """
        return BirthDeathLength(self)

    @property
    @derived
    def throughput(self) -> Formula:
        """The tasks that enter in a unit of time: X = Σ λ(n)·P(N = n).

        >>> sq.BirthDeathQueue([2, 1, 0], 2).throughput
        X = 6/5
        """
        head = self._head()
        flow = sp.Add(*(self._arrival(k) * weight for k, weight in enumerate(self._weights()[:-1])))
        if self._capacity() is None:
            # The terms λ(k)·weight(k) are in turn the weights of a birth–death queue.
            shift = {n: n + head + 1}
            onward = BirthDeathQueue(self.arrivals[-1].xreplace(shift), self.services[-1].xreplace({n: n + head}))
            flow += self._arrival(head) * self._weights()[-1] * onward._sum_from(0)
        constant = len(self.arrivals) == 1 and not self.arrivals[0].has(n)
        rule = equation(sp.Symbol("X"), sp.Sum(call("lambda", n) * call("p_N", n), (n, 0, sp.oo)))
        steps = [*self._steps(), Step("Average the arrival rate.", rule)]
        return self._formula(self.arrivals[0] if constant else tidy_if_shorter(flow / self._total()), rule.lhs, steps)

    @property
    @derived
    def mean_sojourn(self) -> Formula:
        """E[T] = E[N]/X by Little's law, under any discipline.

        >>> sq.BirthDeathQueue([2, 1, 0], 2).mean_sojourn
        E[T] = 2/3
        """
        if self._capacity() == 0:
            raise ModelError("arrivals: no task ever enters the queue")
        mean, name = self.queue_length().symbolic.mean(), Expectation(sp.Symbol("T"))
        step = Step("Apply Little's law.", equation(name, mean.name / self.throughput.name))
        value = tidy_if_shorter(mean.expr / self.throughput.expr)
        return self._formula(value, name, [*mean.steps, *self.throughput.steps, step])

    def reversed(self) -> BirthDeathQueue:
        """The queue itself: every birth–death process is reversible.

        >>> queue = sq.BirthDeathQueue([2, 1, 0], 2)
        >>> queue.reversed() == queue
        True
        """
        return self

    def summary(self) -> Summary:
        """The throughput, the mean sojourn time and the queue length.

        >>> list(sq.BirthDeathQueue([2, 1, 0], 2).summary().laws)
        ['Queue length']
        """
        formulas = {"Throughput": self.throughput, "Mean sojourn time": self.mean_sojourn}
        return Summary(formulas, {"Queue length": self.queue_length()})


class BirthDeathLength(LengthResult[None]):
    """See `BirthDeathQueue.queue_length`."""

    model: BirthDeathQueue

    def __init__(self, model: BirthDeathQueue) -> None:
        super().__init__(model=model)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        capacity = self.model._capacity()
        return sp.S.Zero, sp.oo if capacity is None else sp.Integer(capacity)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return self.model._capacity() == 0

    def _by_length(self, listed: list[sp.Expr], late: sp.Expr) -> Formula:
        total = self.model._total()
        cases = [(weight / total, sp.Eq(n, k)) for k, weight in enumerate(listed)]
        return self._formula(sp.Piecewise(*cases, (late / total, True)), steps=self.model._steps())

    def _pgf_formula(self) -> Formula:
        queue = self.model
        return self._formula(tidy_if_shorter(queue._sum_from(0, z) / queue._total()), steps=queue._steps())

    def _pmf_formula(self) -> Formula:
        weights = self.model._weights()
        if self.model._capacity() is not None:
            return self._by_length(weights, sp.S.Zero)
        return self._by_length(weights[:-1], self.model._late_weight(n))

    def _sf_formula(self) -> Formula:
        queue = self.model
        listed = [queue._sum_from(k + 1) for k in range(queue._head())]
        if queue._capacity() is not None:
            return self._by_length(listed, sp.S.Zero)
        return self._by_length(listed[:-1], queue._late_sum(n + 1))

    def _pmf(self, count: int) -> arb:
        queue = self.model
        if queue._capacity() is not None:
            return queue._chances()[count]
        weight = queue._weights()[count] if count <= queue._head() else queue._late_weight(n)
        return real_ball(weight / queue._total(), {n: sp.Integer(count)})

    def _moment(self, order: int) -> arb:
        if self.model._capacity() is None:
            return super()._moment(order)
        return sum(count**order * chance for count, chance in enumerate(self.model._chances()))

    def _pgf(self, point: acb) -> acb:
        return super()._pgf(point) if self.model._capacity() is None else acb_poly(self.model._chances())(point)

    def _sf(self, count: int) -> arb:
        queue = self.model
        if queue._capacity() is not None:
            return sum(queue._chances()[count + 1 :], start=arb(0))
        weight = queue._sum_from(count + 1) if count < queue._head() else queue._late_sum(n + 1)
        return real_ball(weight / queue._total(), {n: sp.Integer(count)})


def _factorial(x: sp.Expr) -> sp.Expr:
    return sp.factorial(x) if x.is_integer else sp.gamma(x + 1)


def _read(rates: Any, name: str, first: int) -> tuple[sp.Expr, ...]:
    """Only the last entry keeps its n."""
    given = entries(rates, name) if is_sequence(rates) else [rates]
    if not given:
        raise ModelError(f"{name} must not be empty")
    check_limit("terms", 10 * len(given), f"{name}: a list of {len(given)} rates, at ten terms each,")
    read = []
    for i, entry in enumerate(given):
        label = f"{name}[{i}]" if is_sequence(rates) else name
        rate = exact(entry, label)
        length = n if i == len(given) - 1 else sp.Integer(first + i)
        rate = rate.xreplace({x: length for x in rate.free_symbols if x.name == n.name})
        if reserved := {x.name for x in parameters_of(rate) - {n}} & {x.name for x in VARIABLES}:
            raise ModelError(f"{label}: the symbol {min(reserved)} is a variable of the results; use another name")
        read.append(rate if rate.has(n) else positive(rate, label, or_zero=first == 0))
    return tuple(read)
