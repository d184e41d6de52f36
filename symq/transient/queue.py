"""A Markovian queue with batches and catastrophes, at finite times."""

from __future__ import annotations

import contextlib

import sympy as sp
from flint import arb

from symq.algebra import symbols
from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, sign
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.rates import Rates
from symq.algebra.steps import Step
from symq.algebra.symbols import equation
from symq.errors import ModelError, UnstableError
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Exponential
from symq.laws.law import Law
from symq.model import Summary
from symq.numeric.arrays import pointwise
from symq.numeric.exact import exact, is_sequence, whole
from symq.numeric.kinds import BySize, Number, Numbers, Scalars
from symq.numeric.precision import checked_dps, settle_each
from symq.results import Solved
from symq.transient.combinatorial import BallotSeries
from symq.transient.counting import fresh
from symq.transient.duality import Dual, checked_times
from symq.transient.length import TransientLength, transitions_from
from symq.transient.notation import Hitting, RateEntry, Transition, stated_rates
from symq.transient.passage import Emptying, ascent
from symq.transient.stationary import StationaryLength
from symq.transient.taylor import taylor_coefficients
from symq.transient.walk import Walk


class TransientQueue(Solved[Walk]):
    """A Markovian queue with batch arrivals, batch services and catastrophes, at any load.

    `arrivals` and `departures` are rates by batch size: a list for sizes 1, 2, …, a dict {size: rate}, one number, or a
    generating function in `sq.z`. A service takes everyone when fewer are present than its size. At the rate
    `catastrophe` the queue is emptied. P_ij(t) = P(N(t) = j | N(0) = i) solves P′ = PQ, and is found through the dual.

    >>> q = sq.TransientQueue(arrivals={3: 1}, departures=4)
    >>> q.queue_length(2, start=2).pmf(5, dps=30)
    0.0620869067674219524458410301287
    >>> q.queue_length().mean()
    6.0
    """

    arrivals: Rates
    departures: Rates
    catastrophe: sp.Expr

    def __init__(self, arrivals: BySize, departures: BySize, catastrophe: Number = 0) -> None:
        super().__init__(
            arrivals=Rates.read(arrivals, "arrivals", may_be_empty=True),
            departures=Rates.read(departures, "departures", may_be_empty=True),
            catastrophe=positive(catastrophe, "catastrophe", or_zero=True),
        )

    def _conditions(self) -> list[Condition]:
        walk = self._core
        rates = {"catastrophe": self.catastrophe}
        rates |= {f"arrivals: the rate of size {k}": self.arrivals.rate(k) for k in walk.rises}
        rates |= {f"departures: the rate of size {k}": self.departures.rate(k) for k in walk.falls}
        signs = [Condition(rate, f"{name} must not be negative", or_zero=True) for name, rate in rates.items()]
        return [*signs, Condition(walk.clock, "arrivals, departures and catastrophe are all zero; one needs a rate")]

    def _new_core(self) -> Walk:
        return Walk(self.arrivals, self.departures, self.catastrophe)

    @property
    @derived
    def load(self) -> Formula:
        """A′(1)/D′(1): the tasks that arrive for each that could be served.

        >>> sq.TransientQueue({3: 1}, 4).load
        load = 3/4
        """
        walk, name = self._core, sp.Symbol("load")
        rule = equation(name, symbols.call("A'", 1) / symbols.call("D'", 1))
        load = tidy(sp.S(walk.up.tasks) / walk.down.tasks) if walk.falls else sp.oo if walk.rises else 0
        return self._formula(
            load,
            name,
            [
                stated_rates(walk),
                Step("Divide the tasks that arrive in a unit of time by those that could be served.", rule),
            ],
        )

    def generator(self, size: int) -> sp.ImmutableMatrix:
        """The corner of the rate matrix Q on the lengths below `size`.

        >>> sq.TransientQueue(1, {2: 3}).generator(3).tolist()
        [[-1, 1, 0], [3, -4, 1], [3, 0, -4]]
        """
        return self._core.generator(size)

    def queue_length(self, t: Number | None = None, start: int = 0, method: str | None = None) -> DiscreteLaw:
        """The law of N(t) given N(0) = `start`. The time is a number or a symbol; without one, the law is stationary.

        `method` chooses the sum that gives the pmf. At a time it is "dual", or for M/M/1
        also "direct", "champernowne" or "bessel". For the stationary law it is "roots" or "series".

        >>> sq.TransientQueue(1, 2).queue_length("1.5", start=2, method="bessel").pmf(3, dps=20)
        0.098987900313699783624
        """
        if is_sequence(t):
            raise ModelError("t must be one time; for P_ij over an array of times, use transition(start, end, t)")
        if t is None or (time := exact(t, "t", infinite=True)) is sp.oo:
            whole(start, "start")
            return self._stationary() if method is None else StationaryLength(self, method)
        return TransientLength(self, time, start, method)

    @derived
    def _stationary(self) -> StationaryLength:
        return StationaryLength(self, "roots")

    def transition(self, start: int, end: int, t: Numbers, dps: int | None = None) -> Scalars:
        """P_ij(t) from i = `start` to j = `end`, at a time or an array of times. All the times share one count.

        >>> sq.TransientQueue({3: 1}, 4).transition(2, 5, [0, 2])
        array([0.        , 0.06208691])
        """
        self._require_numbers()
        start, end, dps = whole(start, "start"), whole(end, "end"), checked_dps(dps)
        walk = self._core
        varies = walk.reaches(start, end) and bool(start or walk.rises)

        def compute(times: list[sp.Expr]) -> list[arb]:
            moving = [k for k, time in enumerate(times) if varies and sign(time) != 0]
            found = dict(
                zip(
                    moving,
                    self._shared(transitions_from, start).over_time(end, [times[k] for k in moving]),
                    strict=True,
                )
            )
            return [found[k] if k in found else arb(int(start == end)) for k in range(len(times))]

        return pointwise(lambda times: settle_each(compute, checked_times(times), dps, "transition"), t, "t", dps)

    def taylor(self, start: int, end: int, order: int = 6) -> Formula:
        """The exact Taylor series Σ (Qᵐ)_ij·tᵐ/m! of P_ij(t), in `sq.t`, up to the power `order`.

        >>> sq.TransientQueue(1, 2).taylor(0, 0, order=3).expr
        -11*t**3/6 + 3*t**2/2 - t + 1
        """
        start, end, order, t = whole(start, "start"), whole(end, "end"), whole(order, "order"), symbols.t
        coefficients = taylor_coefficients(self._core, start, end, order)
        j, k = (fresh(name, self._core.symbol_names) for name in "jk")
        forward = equation(
            sp.Derivative(Transition(start, j, t), t), sp.Sum(Transition(start, k, t) * RateEntry(k, j), (k, 0, sp.oo))
        )
        steps = [stated_rates(self._core), Step("Equate the powers of t in the forward equations.", forward)]
        series = sp.Add(*(coefficient * t**power for power, coefficient in enumerate(coefficients)))
        formula = self._formula(series, Transition(start, end, t), steps)
        return formula.replace(approximation=f"the Taylor series up to the power {order}")

    @derived
    def dual(self) -> Dual:
        """The dual process, which every such queue has. `sq.transient.dual_generator` tests any other chain.

        >>> sq.TransientQueue(1, 2).dual().hitting_probability(3, 0)
        rho[3, 0] = 1/8
        """
        return Dual(self)

    def _geometric_law(self) -> StationaryLength:
        if self._core.rises != [1]:
            raise ModelError("arrivals: the stationary law is geometric, and has a ρ, only where tasks arrive singly")
        return self._stationary()

    @property
    @derived
    def rho(self) -> Formula:
        """With single arrivals π_j = (1 − ρ)ρʲ, where ρ is the root in (0, 1) of λ/ρ + D(ρ) = λ + D(1) + γ.

        >>> sq.TransientQueue(2, {3: 1}).rho
        rho is the root in (0, 1) of rho**3 + rho**2 + rho - 2 = 0
        """
        tail = self._geometric_law().symbolic.sf()
        return self._geometric_law()._formula(tail.expr.subs(symbols.n, 0), sp.Symbol("rho"), tail.steps)

    @property
    @derived
    def rho_series(self) -> Formula:
        """The same ρ with no root to find: p/(1 − ρ₁₁), where ρ₁₁ = Σ H/((H+1)u − 1)·C((H+1)u − 1, u − 1)·qᵘp^(Hu).

        >>> sq.TransientQueue(2, {3: 1}).rho_series.evalf(dps=20)
        0.81053571376613677402
        """
        law, series = self._geometric_law(), BallotSeries(self._core)
        last = Step(
            "At each visit to 1, an arrival may absorb the dual.",
            equation(sp.Symbol("rho"), symbols.call("A", 1) / (sp.Symbol("c") * (1 - Hitting(1, 1)))),
        )
        formula = law._formula(series.ratio(), sp.Symbol("rho"), [*series.steps(), last])
        return formula.replace(conditions=[*formula.conditions, *series.conditions()])

    def busy_period(self, start: int | None = None) -> ContinuousLaw:
        """The time until the queue is empty, from `start` tasks or by default from a batch that finds it empty.

        It is given that the queue does empty, and `probability()` is the chance of that. At the critical load the
        moments are infinite.

        >>> busy = sq.TransientQueue(3, 2).busy_period()
        >>> busy.probability(), busy.mean()
        (0.6666666666666666, 1.0)
        """
        if start is None and not self._core.rises:
            raise ModelError("arrivals: nothing arrives, so no busy period begins; give start")
        return self._emptying(None if start is None else whole(start, "start", minimum=1))

    @derived
    def _emptying(self, drop: int | None) -> ContinuousLaw:
        walk = self._core
        if not (walk.falls or walk.resets):
            raise ModelError("departures: no task ever leaves, so the queue never falls")
        return Emptying(self, drop) if walk.falls else Exponential(self.catastrophe)

    def first_passage(self, start: int, target: int) -> ContinuousLaw:
        """The time from `start` until the length first reaches `target` or jumps past it, given that it does.

        >>> q = sq.TransientQueue(1, 2)
        >>> q.first_passage(5, 2).mean(), q.first_passage(0, 3).mean()
        (3.0, 11.0)
        """
        start, target = whole(start, "start"), whole(target, "target")
        if start == target:
            raise ModelError(f"target must differ from start, but both are {start}")
        if target < start:
            return self._emptying(start - target)
        if not self._core.rises:
            raise ModelError("arrivals: nothing arrives, so the queue never rises")
        return ascent(self._core, start, target)

    def summary(self, t: Number = 1, start: int = 0, method: str | None = None) -> Summary:
        """The length at a time, and where they exist the stationary length and the busy period.

        >>> list(sq.TransientQueue(1, 2).summary().laws)
        ['Queue length', 'Stationary queue length', 'Busy period']
        """
        laws: dict[str, Law] = {"Queue length": self.queue_length(t, start, method)}
        with contextlib.suppress(UnstableError):
            if self.queue_length() != laws["Queue length"]:
                laws["Stationary queue length"] = self.queue_length()
        if self._core.rises and (self._core.falls or self._core.resets):
            laws["Busy period"] = self.busy_period()
        return Summary({"Load": self.load}, laws)
