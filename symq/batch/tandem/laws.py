"""The laws of a task's sojourns in a tandem pair: each alone, their sum, and the two jointly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.decide import compare, is_zero
from symq.algebra.defined import Phrase
from symq.algebra.definitions import named
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.batch.tandem.digits import Digits, Direction
from symq.batch.tandem.formulas import Arguments, TandemFormulas
from symq.batch.tandem.inverse import CurveOrTail
from symq.batch.tandem.pair import Pair, variables
from symq.errors import LimitError, NoClosedFormError
from symq.inversion.choice import Route
from symq.inversion.inverse import Inverse
from symq.inversion.poisson_mixture import PoissonMixture
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.laws.joint import JointLaw
from symq.laws.law import Conditioned
from symq.laws.quantiles import excess
from symq.numeric.balls import midpoint
from symq.numeric.precision import Unresolved
from symq.results import Result, Solved, core_of

DIRECTIONS: dict[str, Direction] = {"both": (1, 1), "first": (1, 0), "second": (0, 1)}

_CONDITIONS = {
    "exact": "that arrives and leaves in normal batches",
    "decoupled": "that arrives and leaves in normal batches, by (4.6)",
    "second": "that leaves in a normal batch",
    "overtake_free": "that arrives and leaves in any batches",
}
_BACKWARD = {"random": "random", "first": "last", "last": "first"}
_QUANTILE_STEPS = 16  # about how many times a search for a quantile tries


def first_sojourn(pair: Pair, task: str, batches: str) -> ContinuousLaw:
    """The time at the first node alone, from that node in reversed time."""
    return pair.reversed_first().sojourn(_BACKWARD[task], batches)


def sojourn_at(tandem: Solved[Pair], task: str, kind: str, node: str) -> ContinuousLaw:
    """Where one condition is empty, a marginal is the plain law at one node, and needs no roots."""
    pair = core_of(tandem)
    if node == "first" and (kind == "overtake_free" or (kind == "exact" and len(pair.departures[1].head) == 1)):
        return first_sojourn(pair, task, "normal" if kind == "exact" else "any")
    return TandemSojourn(tandem, task, kind, node)


def _digits(tandem: Solved[Pair], task: str, kind: str) -> Digits:
    return Digits(core_of(tandem), task, kind)


def _formulas(tandem: Solved[Pair], task: str, kind: str) -> TandemFormulas:
    return TandemFormulas(core_of(tandem), task, kind)


class _OfTandem(Result[Pair], Conditioned):
    """`kind` names the transform, as one of `TandemPassage`'s methods."""

    tandem: Solved[Pair]
    task: str
    kind: str

    @property
    def approximation(self) -> str | None:
        """Why the results are not exact, or None where they are."""
        if self.kind == "decoupled":
            return "the sojourn at the first node is taken to be independent of the second node's length"
        return super().approximation

    @property
    def _digits(self) -> Digits:
        return self._shared(_digits, self.task, self.kind)

    @property
    def _formulas(self) -> TandemFormulas:
        return self._shared(_formulas, self.task, self.kind)

    def _options(self) -> str:
        option = {"decoupled": ", method='decoupled'", "overtake_free": ", batches='any'"}.get(self.kind, "")
        return f"task={self.task!r}{option}"

    def _described(self, what: str) -> list[Any]:
        task = "a random task" if self.task == "random" else f"the {self.task} task of a batch in transit"
        return [f"{what} of {task} {_CONDITIONS[self.kind]}, in "]

    def _result(self, expr: sp.Expr, *last_steps: Step) -> Formula:
        return self._formula(expr, steps=[*self._formulas.steps(), *last_steps])

    def _probability(self) -> arb:
        return self._digits.mass() if self._core.is_conditioned(self.kind) else arb(1)

    def _probability_formula(self) -> Formula:
        return self._result(self._formulas.mass() if self._core.is_conditioned(self.kind) else sp.S.One)

    def _rational_formulas(self, query: str) -> TandemFormulas:
        if not self._formulas.is_rational:
            raise self._no_closed_form(query)
        return self._formulas


class TandemSojourn(_OfTandem, ContinuousLaw):
    """The time that a task spends at one `node` of a `BatchTandem`, or at both. See `BatchTandem.sojourn`."""

    _symbol = "T"
    _quantity = "sojourn time"
    node: str

    def __init__(self, tandem: Solved[Pair], task: str, kind: str, node: str) -> None:
        super().__init__(tandem=tandem, task=task, kind=kind, node=node)

    def _call(self) -> str:
        if self.node != "both" and self.kind in ("exact", "decoupled"):
            return f"joint_sojourn({self._options()}).marginal({int(self.node == 'second')})"
        return f"sojourn({self._options()}, node={self.node!r})"

    def _words(self) -> Phrase:
        return self._described("the total sojourn time" if self.node == "both" else f"the time at the {self.node} node")

    # Digits.

    def _lst(self, point: acb) -> acb:
        return self._digits.at(*(point if step else acb(0) for step in DIRECTIONS[self.node]))

    def _transform_value(
        self, function: Callable[[acb], acb], formula: Callable[[], Formula], variable: sp.Symbol, point: sp.Expr
    ) -> arb | acb:
        """Only a short formula is asked for the limit at a removable singularity."""
        if self._route() is not None:
            return super()._transform_value(function, formula, variable, point)
        value = function(ball(point))
        return value.real if point.is_real else value

    def _moment(self, order: int) -> arb:
        return self._digits.moment(DIRECTIONS[self.node], order)

    @derived
    def _route(self) -> Route | None:
        """A short rational transform is best inverted by its poles."""
        return super()._route() if self._formulas.is_short(self._arguments()) else None

    @derived
    def _decay(self) -> sp.Expr:
        rates = [rate for rate, step in zip(self._core.decays(), DIRECTIONS[self.node], strict=True) if step]
        return named("kappa", sp.Min(*rates, evaluate=False))

    def _least_steps(self) -> int:
        """One event a node, and another where the task's own batch keeps it from every departure."""
        sizes = [size for size, rate in enumerate(self._core.departures[0].head, 1) if rate != 0]
        if self.node == "first":
            return 1 + (self.task == "first" and min(sizes) > len(self._core.arrivals[0].head))
        if self.node == "second":
            return 1 + (self.task == "last" and min(sizes) > len(self._core.departures[1].head))
        return 2

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query == "pdf" and at[0] == 0 and self._least_steps() > 1

    @derived
    def _curve_or_tail(self) -> CurveOrTail:
        stepping = self._digits.by_tick if (self.kind, self.node) == ("exact", "both") else None
        mixture = PoissonMixture(self._lst, self._core.clock_rate(), self._decay(), self._least_steps(), stepping)
        return CurveOrTail(mixture, self._lst, self._decay())

    def _inverse(self) -> Inverse:
        return self._curve_or_tail() if self._route() is None else super()._inverse()

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        if query in ("pdf", "cdf", "sf") and self._route() is None:
            self._curve_or_tail().expect([x for x in points if x.is_finite is not False and compare(x, sp.S.Zero) >= 0])
        elif query == "quantile" and self._route() is None:
            inner = [p for p in points if compare(p, sp.S.Zero) > 0 > compare(p, sp.S.One)]
            self._curve_or_tail().expect([self._above_quantile(p) for p in inner], each=_QUANTILE_STEPS)
        return super()._values(query, points)

    def _above_quantile(self, p: sp.Expr) -> sp.Expr:
        """A time that is most likely just above the quantile, as the tail falls at the known rate."""
        return midpoint(self._moment(1) - real_ball(1 - p).log() / real_ball(self._decay()) * 9 / 8)

    def _bracket(self, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Searching down from just above asks for no later time, so one set of weights is nearly always enough."""
        high, factor = self._above_quantile(p), sp.Rational(5, 4)
        while not (gap := excess(self.facts, high, p)) > 0:
            if not gap < 0:
                raise Unresolved("the distribution function is too coarse to bracket the quantile")
            high *= factor
        low = high / factor
        while not (gap := excess(self.facts, low, p)) < 0:
            high, low, factor = low if gap > 0 else high, low / factor, sp.ceiling(4 * factor**2) / 4
            if factor > 2 ** (4 * ctx.prec):
                raise Unresolved("the quantile is too near 0")
        return low, high

    # Formulas.

    def _arguments(self) -> Arguments:
        first, second = DIRECTIONS[self.node]
        return first * s, second * s

    def _result(self, expr: sp.Expr, *last_steps: Step) -> Formula:
        how = "Take the time at both nodes." if 0 not in self._arguments() else "Take the time at one node."
        return super()._result(expr, Step(how, equation(call("T*", s), call("T*", *self._arguments()))), *last_steps)

    def _lst_formula(self) -> Formula:
        return self._result(self._formulas.lst(self._arguments()))

    def _pdf_formula(self) -> Formula:
        density = self._rational_formulas("density").inverse(self._arguments(), tail=False)
        return self._result(density, identities.inversion("T", "pdf"))

    def _sf_formula(self) -> Formula:
        tail = self._rational_formulas("distribution function").inverse(self._arguments(), tail=True)
        return self._result(tail, identities.inversion("T", "sf"))

    def _moment_formula(self, order: int) -> Formula:
        moment = self._rational_formulas("moments").moment(self._arguments(), order)
        return self._result(moment, identities.differentiation("T", order))


class TandemJointSojourn(_OfTandem, JointLaw):
    """The times that one task spends at the two nodes. See `BatchTandem.joint_sojourn`."""

    def __init__(self, tandem: Solved[Pair], task: str, kind: str) -> None:
        super().__init__(tandem=tandem, task=task, kind=kind)

    def _call(self) -> str:
        return f"joint_sojourn({self._options()})"

    def _words(self) -> Phrase:
        return self._described("the two sojourn times")

    @property
    def dimension(self) -> int:
        """Two: the first node's time, and the second's."""
        return 2

    def total(self) -> ContinuousLaw:
        """The law of the sum of the two times."""
        return self._shared(sojourn_at, self.task, self.kind, "both")

    def _marginal(self, i: int) -> ContinuousLaw:
        return self._shared(sojourn_at, self.task, self.kind, ("first", "second")[i])

    def _lst(self, points: Sequence[acb]) -> acb:
        return self._digits.at(*points)

    def _cross_moment(self, i: int, j: int) -> arb:
        both, first, second = (self._digits.moment(direction, 2) for direction in DIRECTIONS.values())
        return (both - first - second) / 2

    def _arguments(self) -> Arguments:
        first, second = variables(self.tandem, "s1", "s2")
        return first, second

    def _lst_formula(self) -> Formula:
        return self._result(self._formulas.lst(self._arguments()))

    @derived
    def _cross_moment_formula(self, i: int, j: int) -> sp.Expr:
        return self._rational_formulas("covariance").cross_moment(self._arguments())

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        try:
            return query == "cov" and is_zero(self.symbolic.cov(*at).expr)
        except (NoClosedFormError, LimitError):
            return False
