"""P_ij(t) as a sum over lattice paths, for one size on each side.

The index of each infinite sum carries a bound on what is left of it, so these formulas evaluate to proved digits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy as sp

from symq.algebra.defined import Defined
from symq.algebra.definitions import Index, magnitude_of, named
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, t
from symq.transient.counting import fresh, lagrange_step, touching
from symq.transient.notation import DualSteps, Transition, back_by_duality, dual_chain
from symq.transient.walk import Walk


def series_index(name: str, remainder: sp.Expr, taken: set[str]) -> Defined:
    """The index of a series whose terms after index UNKNOWN total at most `remainder`."""
    return fresh(name, taken, partial(Defined, definition=Index(remainder), assumptions={"integer": True}))


def exponential_rest(x: sp.Expr) -> sp.Expr:
    """A bound on Σ xᵐ/m! over m > UNKNOWN. It holds power by power, so for the derivatives too."""
    return x ** (UNKNOWN + 1) * sp.exp(x) / sp.factorial(UNKNOWN + 1)


class PathSums:
    """The formulas of a walk whose paths binomial coefficients count."""

    def __init__(self, walk: Walk, start: int, time: sp.Expr, taken: set[str]) -> None:
        self._walk, self._start, self._time, self._taken = walk, start, time, taken
        (self._rise,), (self._fall,) = walk.rises, walk.falls
        self._lam, self._mu = sp.S(walk.up.total), sp.S(walk.down.total)
        self._decay = sp.exp(-walk.clock * time)

    def cdf(self, level: sp.Expr) -> sp.Expr:
        return self._with_catastrophes(lambda series: series(level + 1))

    def pmf(self, level: sp.Expr) -> sp.Expr:
        """The dual count."""
        return self._with_catastrophes(lambda series: series(level + 1) - series(level))

    def steps(self) -> list[Step]:
        j, k, m, a = (fresh(name, self._taken) for name in "jkma")
        p, q = (rate / (self._lam + self._mu) for rate in (self._lam, self._mu))
        count = Step(
            "After m steps, whose arrivals number a, the dual ends at k. Count its lattice paths from j that miss the "
            "barrier. They are all the paths, less those that make a first passage to it and then go on freely.",
            equation(k, self._end(j, m, a)),
            equation(call("N", m, a), self._clear(sp.Symbol(j.name, positive=True), m, a)),
            equation(DualSteps(j, k, m), call("N", m, a) * p**a * q ** (m - a)),
        )
        ballots = [lagrange_step(self._rise * self._fall, self._taken)] * (self._rise != self._fall)
        return [*dual_chain(self._walk), *ballots, count, *back_by_duality(self._walk)]

    def mean_step(self) -> Step:
        u = fresh("u", self._taken, sp.Symbol)
        short = sp.Add(*((self._fall - j) * Transition(self._start, j, u) for j in range(self._fall)))
        free = self._start + (self._rise * self._lam - self._fall * self._mu) * self._time
        return Step(
            "The mean grows as the free walk's does, and by the tasks that the services fail to find.",
            equation(Expectation(sp.Symbol("N")), free + self._mu * sp.Integral(short, (u, 0, self._time))),
        )

    def mean(self) -> sp.Expr:
        """The free walk's mean, plus the tasks that services did not find. There must be no catastrophes."""
        clock, short = self._walk.clock, fresh("l", self._taken, partial(sp.Symbol, integer=True, positive=True))
        level = short if self._fall > 1 else sp.S.One

        def integral(m: sp.Expr) -> sp.Expr:
            return sp.lowergamma(m + 1, clock * self._time) / (sp.factorial(m) * clock ** (m + 1))

        idle = self._below(self._start, integral, self._length(self._integral_bound()), level)
        drift = self._rise * self._lam - self._fall * self._mu
        missed = sp.Sum(idle, (short, 1, self._fall)) if self._fall > 1 else idle
        return self._start + drift * self._time + self._mu * missed

    def _with_catastrophes(self, combine: Callable[[Callable[[sp.Expr], sp.Expr]], sp.Expr]) -> sp.Expr:
        time, walk = self._time, self._walk
        length = self._length(1 + self._integral_bound() if walk.resets else sp.S.One)
        calm = combine(partial(self._below, self._start, lambda m: time**m / sp.factorial(m), length))
        if not walk.resets:
            return self._decay * calm
        clock = named("c", walk.clock, positive=True)

        def since_last(m: sp.Expr) -> sp.Expr:
            """∫ uᵐe^(−cu)/m! du up to t. The lower incomplete gamma function would print like the rate γ."""
            return (1 - sp.uppergamma(m + 1, clock * time) / sp.factorial(m)) / clock ** (m + 1)

        return sp.exp(-clock * time) * calm + walk.catastrophe * combine(partial(self._below, 0, since_last, length))

    def _integral_bound(self) -> sp.Expr:
        """∫ uᵐe^(−cu) du up to t is at most this times tᵐ, power by power."""
        return magnitude_of(self._time) * sp.exp(magnitude_of(self._walk.clock) * magnitude_of(self._time))

    def _below(self, start: int, timing: Callable[[sp.Expr], sp.Expr], m: sp.Symbol, level: sp.Expr) -> sp.Expr:
        """The weight of the dual's paths from the level that end above the start. m steps weigh `timing(m)`."""
        if level == 0:
            return sp.S.Zero
        a, gap = fresh("a", self._taken), level - 1 - start
        term = self._lam**a * self._mu ** (m - a) * timing(m) * self._clear(level, m, a)
        most = sp.floor((gap + self._fall * m) / (self._rise + self._fall))
        return sp.Sum(term, (a, 0, most if gap.is_nonpositive else sp.Min(m, most, evaluate=False)), (m, 0, sp.oo))

    def _clear(self, level: sp.Expr, m: sp.Expr, a: sp.Expr) -> sp.Expr:
        """The dual's paths from the level, of m steps of which a are arrivals, that are never absorbed."""
        split, end, every = fresh("u", self._taken), self._end(level, m, a), sp.binomial(m, a)
        if self._rise == self._fall:
            return every - sp.binomial(m, a - level)
        if self._fall == 1:
            return every - touching(end, level, a, sp.Integer(self._rise), split)
        clear = every - touching(level, end, m - a, sp.Integer(self._fall), split)
        # From 0 the ballot count is 0/0, and every path has touched the barrier already.
        return clear if level.is_positive else sp.Piecewise((0, sp.Eq(level, 0)), (clear, True))

    def _end(self, level: sp.Expr, m: sp.Expr, a: sp.Expr) -> sp.Expr:
        return level + self._fall * (m - a) - self._rise * a

    def _length(self, bound: sp.Expr = sp.S.One) -> Defined:
        """The number of steps. The terms of each length weigh no more than all its paths do."""
        mean = (magnitude_of(self._lam) + magnitude_of(self._mu)) * magnitude_of(self._time)
        return series_index("m", bound * exponential_rest(mean), self._taken)

    def _services(self, name: str) -> Defined:
        """The number of services. The terms with more than a given number weigh no more than all such paths do."""
        time = magnitude_of(self._time)
        rest = sp.exp(magnitude_of(self._lam) * time) * exponential_rest(magnitude_of(self._mu) * time)
        return series_index(name, rest, self._taken)

    # The other forms for M/M/1.

    def bessel(self, level: sp.Expr) -> sp.Expr:
        """Bailey's series. Its term r is the weight of the paths with r more services than arrivals."""
        i, r, rho = self._start, self._services("r"), named("rho", self._lam / self._mu, positive=True)

        def walk_at(order: sp.Expr) -> sp.Expr:
            return sp.besseli(order, 2 * sp.sqrt(self._lam * self._mu) * self._time)

        half = sp.S.Half
        near = rho ** (half * (level - i)) * walk_at(level - i) + rho ** (half * (level - i - 1)) * walk_at(
            level + i + 1
        )
        far = sp.Sum(rho ** (-half * r) * walk_at(r), (r, level + i + 2, sp.oo))
        return self._decay * (near + (1 - rho) * rho**level * far)

    def champernowne(self, level: sp.Expr) -> sp.Expr:
        """The sum over b virtual services, of which r find the queue empty."""
        i, b, r = self._start, self._services("b"), fresh("r", self._taken)

        def weight(idle: sp.Expr | int) -> sp.Expr:
            return (self._lam * self._time) ** (b + level - i - idle) * (self._mu * self._time) ** b

        def ways(arrivals: sp.Expr, services: sp.Expr) -> sp.Expr:
            return 1 / (sp.factorial(arrivals) * sp.factorial(services))

        free = sp.Sum(weight(0) * ways(b + level - i, b), (b, sp.Max(0, i - level), sp.oo))
        touched = sp.Sum(weight(r) * ways(b - i - r, b + level), (r, 1, b - i), (b, i + 1, sp.oo))
        passed = sp.Sum(weight(r) * ways(b - i - r - 1, b + level + 1), (r, 0, b - i - 1), (b, i + 1, sp.oo))
        return self._decay * (free + touched - passed)

    def direct(self, level: sp.Expr) -> sp.Expr:
        """The count of the queue's own paths of m steps, which may run along the barrier."""
        i, time, r = self._start, self._time, fresh("r", self._taken)
        m, l = self._length(), self._services("l")

        def weight(steps: sp.Expr, arrivals: sp.Expr) -> sp.Expr:
            return self._lam**arrivals * self._mu ** (steps - arrivals) * time**steps / sp.factorial(steps)

        length = 2 * l + level - i
        clear = (sp.binomial(length, l) - sp.binomial(length, l - i - 1)) * weight(length, l + level - i)
        along = (sp.binomial(m, r) - sp.binomial(m, r - 1)) * weight(m, level + r)
        most = sp.floor((m - level - i - 1) / 2)
        sums = sp.Sum(clear, (l, sp.Max(0, i - level), sp.oo)), sp.Sum(along, (r, 0, most), (m, level + i + 1, sp.oo))
        return self._decay * sp.Add(*sums)

    def other_steps(self, method: str) -> list[Step]:
        """The derivation of the M/M/1 forms that do without the dual."""
        i, j, a, b, r = (fresh(name, self._taken) for name in "ijabr")
        lam, mu, m = self._lam, self._mu, a + b
        weight = sp.exp(-(lam + mu) * t) * lam**a * mu**b * t**m / sp.factorial(m)
        forward = mu * Transition(i, j + 1, t) + lam * Transition(i, j - 1, t) - (lam + mu) * Transition(i, j, t)
        exact = sp.Sum(call("N0", b + j - i, b) * call("g", b + j - i, b), (b, sp.Max(0, i - j), sp.oo))
        wasteful = sp.Sum(call("N1", a, b) * call("g", a, b), (b, a + i - j + 1, sp.oo), (a, j, sp.oo))
        bessel = Step(
            "The paths with r more services than arrivals add up to a Bessel function.",
            equation(
                sp.Sum((lam * t) ** a * (mu * t) ** (a + r) / sp.factorial(a) / sp.factorial(a + r), (a, 0, sp.oo)),
                (mu / lam) ** (r / 2) * sp.besseli(r, 2 * sp.sqrt(lam * mu) * t),
            ),
        )
        return [
            Step("The forward equations, for j ≥ 1.", equation(sp.Derivative(Transition(i, j, t), t), forward)),
            Step(
                "Randomise them, counting a service at an empty queue too. A path of (a, b) arrivals and services has "
                "this chance.",
                equation(call("g", a, b), weight),
            ),
            Step(
                "Count by reflection the paths from i to j that waste no service, and those that waste some.",
                equation(call("N0", a, b), sp.binomial(m, b) - sp.binomial(m, b - i - 1)),
                equation(call("N1", a, b), sp.binomial(m, a - j) - sp.binomial(m, a - j - 1)),
            ),
            Step("Add up the paths of both kinds.", equation(Transition(i, j, t), exact + wasteful)),
            *[bessel] * (method == "bessel"),
        ]
