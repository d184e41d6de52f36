"""Dual processes in Anderson's sense: q*_ij = Σ_{k ≥ i} (q_jk − q_{j−1,k})."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import positive, sign
from symq.algebra.defined import Defined, Member, Phrase, parameters_of
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.generators import read_generator
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import UNKNOWN, call, equation, z
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.arrays import pointwise
from symq.numeric.exact import option, shown, whole
from symq.numeric.kinds import Number, Numbers, Scalars, Table
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, deepened, steps_for
from symq.numeric.precision import checked_dps, settle_each
from symq.results import Result, Solved
from symq.stored import Later
from symq.transient.coefficients import Coefficients
from symq.transient.combinatorial import BallotSeries
from symq.transient.counting import fresh
from symq.transient.descent import Descent
from symq.transient.dual_sums import dual_transition
from symq.transient.notation import Hitting, absorption, absorption_roots, dual_chain, stated_rates
from symq.transient.stepping import rows
from symq.transient.walk import Walk

Rows = list[list[sp.Expr]]


def is_monotone(generator: Table) -> bool:
    """Whether a finite chain is stochastically monotone: Σ_{k ≥ i} q_jk ≥ Σ_{k ≥ i} q_{j−1,k} for all i ≠ j.

    >>> sq.transient.is_monotone([[-1, 1, 0], [2, -3, 1], [0, 2, -2]])
    True
    >>> sq.transient.is_monotone([[-1, 0, 1], [1, -1, 0], [0, 1, -1]])  # 0 jumps over 1
    False
    """
    return _first_negative(_dual_rates(read_generator(generator).tolist())) is None


def dual_generator(generator: Table) -> sp.ImmutableMatrix:
    """The generator q*_ij = Σ_{k ≥ i} (q_jk − q_{j−1,k}) of a finite chain's dual, or a ModelError if it has none.

    The dual has one more state, above the others. Both that and 0 are absorbing.

    >>> sq.transient.dual_generator([[-1, 1], [2, -2]]).tolist()
    [[0, 0, 0], [1, -3, 2], [0, 0, 0]]
    """
    rates = _dual_rates(read_generator(generator).tolist())
    if (place := _first_negative(rates)) is not None:
        i, j = place
        raise ModelError(
            f"generator: the chain has no dual, since it is not stochastically monotone: it enters the states "
            f"{f'from {i} up' if i > j else f'below {i}'} faster from {j - 1 if i > j else j} than from "
            f"{j if i > j else j - 1}, so the dual's rate from {i} to {j} would be {shown(rates[i][j])}"
        )
    return sp.ImmutableMatrix([*([*row, sp.expand(-sp.Add(*row))] for row in rates), [0] * (len(rates) + 1)])


def _dual_rates(rates: Rows) -> Rows:
    """A row of a generator sums to 0, so each sum from i up is minus the sum below i. A corner of it is then enough."""
    size = len(rates)
    below = [sp.S.Zero] * size
    dual = []
    for i in range(size):
        dual.append([sp.expand((below[j - 1] if j else 0) - below[j]) for j in range(size)])
        below = [so_far + row[i] for so_far, row in zip(below, rates, strict=True)]
    return dual


def _first_negative(dual: Rows) -> tuple[int, int] | None:
    signs = {(i, j): sign(rate) for i, row in enumerate(dual) for j, rate in enumerate(row) if i != j}
    negative = next((place for place in signs if signs[place] == -1), None)
    for (i, j), known in signs.items():
        if negative is None and known is None and not dual[i][j].is_nonnegative:
            raise ModelError(f"generator: whether the chain is monotone depends on the sign of {shown(dual[i][j])}")
    return negative


class Dual(Result[Walk]):
    """The dual of a `TransientQueue`, with P*_jk(t) = Σ_{l ≥ j} (P_kl(t) − P_{k−1,l}(t)).

    An arrival moves it down and a service up. It is absorbed at 0, and a catastrophe sends it to infinity. The queue is
    stochastically monotone whatever its rates, so the dual always exists.

    >>> sq.TransientQueue({2: 1}, 3).dual().generator(4).tolist()
    [[0, 0, 0, 0], [1, -4, 3, 0], [1, 0, -4, 3], [0, 1, 0, -4]]
    """

    queue: Solved[Walk]

    def __init__(self, queue: Solved[Walk]) -> None:
        super().__init__(queue=queue)

    def _call(self) -> str:
        return "dual()"

    def _words(self) -> Phrase:
        return ["the dual of "]

    def generator(self, size: int) -> sp.ImmutableMatrix:
        """The corner of Q* on the states below `size`, derived from the queue's generator."""
        return sp.ImmutableMatrix(_dual_rates(self._core.generator(size).tolist())).applyfunc(tidy)

    def randomised(self, size: int) -> sp.ImmutableMatrix:
        """The same corner of P* = I + Q*/c, where c is the rate of all events.

        >>> sq.TransientQueue(1, 2).dual().randomised(3).tolist()
        [[1, 0, 0], [1/3, 0, 2/3], [0, 1/3, 0]]
        """
        generator = self.generator(size)
        return sp.ImmutableMatrix(sp.eye(generator.rows) + generator / self._core.clock).applyfunc(tidy)

    def transition(self, start: int, end: int, t: Numbers, dps: int | None = None) -> Scalars:
        """P*_jk(t) from j = `start` to k = `end`, at a time or an array of times.

        >>> sq.TransientQueue(1, 2).dual().transition(1, 0, "1.5", dps=20)  # the queue from 0 is busy
        0.40985414023125491617
        """
        self._require_numbers()
        start, end, dps = whole(start, "start"), whole(end, "end"), checked_dps(dps)
        walk = self._core.mirrored()

        def mixed(means: list[arb], depth: int) -> list[arb]:
            reach = max(mean.upper() for mean in means)
            chances = [row.pmf(end) for row in rows(walk, start, steps_for(reach, depth), depth, absorbing=True)]
            return list(map(PoissonSeries(chances), means))

        def compute(times: list[sp.Expr]) -> list[arb]:
            moving = [x for x in times if sign(x) != 0] if start and self._reaches(start, end) else []
            found = dict(zip(moving, deepened(mixed, [real_ball(walk.clock * x) for x in moving]), strict=True))
            return [found.get(time, arb(int(start == end))) for time in times]

        return pointwise(lambda times: settle_each(compute, checked_times(times), dps, "transition"), t, "t", dps)

    def formula(self, start: Number, end: Number) -> Formula:
        """P*_jk(t) in `sq.t`, as a sum over lattice paths. The states may be symbols.

        >>> sq.TransientQueue(1, 2).dual().formula(1, 0).subs(t="1.5").evalf(dps=20)
        0.40985414023125491617
        """
        walk = self._core
        if not walk.is_lattice or walk.resets:
            raise NoClosedFormError(
                "the dual's path sums need one batch size on each side, one of them 1, and no catastrophes"
            )
        found = dual_transition(start, end, walk.up.total, walk.down.total, *walk.rises, *walk.falls)
        return self._formula(found.expr, found.name, [*dual_chain(walk), *found.steps])

    def _reaches(self, start: int, end: int) -> bool:
        walk = self._core
        return walk.spans(start - end) if end else bool(walk.rises)

    def hitting_probability(self, start: int, end: int, method: str = "roots") -> Formula:
        """ρ_jk: the chance that the randomised dual from j = `start` is at k = `end` after one step or more.

        It is written in the "roots" of the walk's equation, or as a "series" over lattice paths.

        >>> dual = sq.TransientQueue(2, {3: 1}).dual()
        >>> [dual.hitting_probability(1, 1, method).evalf(dps=20) for method in ("roots", "series")]
        [0.17749871431449414121, 0.17749871431449414121]
        """
        start, end, walk = whole(start, "start"), whole(end, "end"), self._core
        series = BallotSeries(walk) if option(method, "method", ("roots", "series")) == "series" else None
        name = Hitting(start, end)
        if start == 0:
            return self._formula(int(end == 0), name, [conclusion("The dual stays at 0.")])
        if not self._reaches(start, end) or (start == end and not (walk.rises and walk.falls)):
            return self._formula(0, name, [conclusion(f"No batches lead from {start} to {end}.")])
        if series is not None:
            formula = self._formula(series.hitting(start, end), name, series.steps())
            return formula.replace(conditions=[*formula.conditions, *series.conditions()])
        check_limit("order", max(start, end), f"a hitting probability at the state {max(start, end)}")
        first, last = (-(-state // walk.period) for state in (start, end))
        return self._by_roots(first, last).replace(name=name, rederive=Later(_hitting_after, self, start, end))

    def _by_roots(self, start: int, end: int) -> Formula:
        """A path to k goes down to its lowest state m and then up, and the two parts are counted apart."""
        walk = self._core
        down, up, m = Descent(walk.mirrored(), "rho"), Descent(walk, "sigma"), fresh("m", walk.symbol_names)
        steps = [stated_rates(walk), *dual_chain(walk)]
        if end == 0:
            steps += [absorption(walk), absorption_roots(walk)]
            return self._formula(down.expansion(lambda r: r**start, down.roots()), steps=steps)

        def renewals(side: Descent, name: str, distance: sp.Expr) -> sp.Expr:
            if distance == 0:
                return sp.S.One
            if side.count == 1 and not side.ratios:
                return side.roots()(1) ** distance
            return Member(Defined(name, Coefficients(side.renewals(UNKNOWN))), distance)

        def visits(origin: int) -> sp.Expr:
            def through(lowest: Any) -> sp.Expr:
                return renewals(down, "u", origin - lowest) * renewals(up, "v", end - lowest)

            most = min(origin, end)
            return sp.Sum(through(m), (m, 1, most)) if most > 2 else sp.Add(*map(through, range(1, most + 1)))

        j, k, kappa = fresh("j", walk.symbol_names), fresh("k", walk.symbol_names), sp.Symbol("kappa")
        factored = equation(
            1 - (call("A", z) + call("D", 1 / z)) / sp.Symbol("c"), kappa / call("U", z) / call("V", 1 / z)
        )
        total = sp.Sum(call("u", j - m) * call("v", k - m), (m, 1, sp.Min(j, k))) / kappa
        steps += [
            Step("Factorise by the roots outside and inside the unit circle, with U(0) = V(0) = 1.", factored),
            Step(
                "Cut each path at its lowest state m. The coefficients u of U and v of V then give the mean number G "
                "of visits to k from j.",
                equation(call("G", j, k), total),
                equation(call("G", j, k), sp.KroneckerDelta(j, k) + Hitting(j, k) / (1 - Hitting(k, k))),
            ),
        ]
        if start != end:
            return self._formula(visits(start) / visits(end), steps=steps)
        minus_one = sp.S.NegativeOne  # never a root or a pole, once the period is divided out
        scale = tidy(-up.kernel(minus_one) / walk.clock) * down.renewals(minus_one) * up.renewals(minus_one)
        return self._formula(1 - scale / visits(end), steps=steps)


def _hitting_after(dual: Dual, start: int, end: int, values: dict[sp.Symbol, sp.Expr]) -> Formula:
    """The hitting probability for other rates, which may have fewer roots."""
    return dual.subs(values).hitting_probability(start, end)


def checked_times(times: Sequence[sp.Expr]) -> list[sp.Expr]:
    """A user's times, which must be finite numbers and not negative."""
    if not all(time.is_Rational and time.p >= 0 for time in times):
        require_numbers(parameters_of(*times), "t (use queue_length(t).symbolic for a formula)")
        for time in times:
            positive(time, "t", or_zero=True)
    return list(times)
