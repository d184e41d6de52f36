"""The law of the sojourn time in one batch queue."""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.defined import Defined, Phrase
from symq.algebra.definitions import named
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, RationalFunction, tidy, tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import exponential_polynomial
from symq.algebra.poles import moment_terms
from symq.algebra.printing import looks_negative
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s
from symq.batch.discarding import Discarding
from symq.batch.remaining import Terms, sojourn_terms
from symq.inversion.rational import ExponentialSum, RationalTransform
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.numeric.limits import check_limit
from symq.results import Result, Solved

TASKS = ("random", "first", "last")
LEAVINGS = ("normal", "any")

_SHORT = 12  # operations in an expression that needs no name


class BatchSojourn(Result[Discarding], ContinuousLaw):
    """The time that a task of a normal batch spends in a `BatchQueue`. See `BatchQueue.sojourn`."""

    _symbol = "T"
    _quantity = "sojourn time"
    queue: Solved[Discarding]
    task: str
    leaving: str

    def __init__(self, queue: Solved[Discarding], task: str, leaving: str) -> None:
        super().__init__(queue=queue, task=task, leaving=leaving)

    def _call(self) -> str:
        return f"sojourn(task={self.task!r}, leaving={self.leaving!r})"

    def _words(self) -> Phrase:
        batch = "a normal batch" if self.leaving == "normal" else "any batch"
        task = "a random task" if self.task == "random" else f"the {self.task} task of a batch"
        return [f"the sojourn time of {task}, leaving in {batch}, in "]

    def _terms(self, convert: Any, rho: Any) -> Terms:
        queue = self._core
        arrivals, departures = queue.arrivals.map(convert), queue.departures.map(convert)
        return sojourn_terms(arrivals, departures, rho, self.task, self.leaving)

    def _is_conditioned(self) -> bool:
        departures = self._core.departures
        return self.leaving == "normal" and (len(departures.head) > 1 or bool(departures.tails))

    # Digits.

    @per_precision
    def _normalised(self) -> tuple[arb, ExponentialSum]:
        terms = self._terms(real_ball, self._core.rho_ball())
        mass = ExponentialSum((-rate, residues) for rate, residues in terms).transform(acb(0)).real
        mass = mass if self._is_conditioned() else arb(1)
        scaled = [(-rate, [residue / mass for residue in residues]) for rate, residues in terms]
        return mass, ExponentialSum(scaled, initial=None if self._can_leave_at_once() else arb(0))

    def _can_leave_at_once(self) -> bool:
        """The last task of a batch cannot, if every arriving batch is larger than every departing one."""
        largest = len(self._core.departures.head)
        reachable = any(self._core.arrivals.rate(size) != 0 for size in range(1, largest + 1))
        return self.task != "last" or reachable or bool(self._core.departures.tails)

    def _inverse(self) -> ExponentialSum:
        return self._normalised()[1]

    def _probability(self) -> arb:
        return self._normalised()[0]

    def _rational(self) -> RationalTransform:
        return self._inverse().rational()

    def _lst(self, point: acb) -> acb:
        return self._inverse().transform(point)

    def _moment(self, order: int) -> arb:
        return self._inverse().moment(order)

    # Formulas.

    @derived
    def _factored(self) -> tuple[sp.Expr, Terms]:
        """The terms' common factor, and the terms without it."""
        queue = self._core
        largest = len(queue.arrivals.head), len(queue.departures.head)
        size = max(largest[0] * sum(largest) * min(largest), largest[1] ** 3 // 16)
        check_limit("formula_terms", size, f"a formula of about {size} terms")
        field = Field(queue.rho(), *queue.arrivals.expressions(), *queue.departures.expressions())
        terms = [
            (rate, [field(0) + residue for residue in residues])
            for rate, residues in self._terms(field, field(queue.rho()))
        ]
        terms = [(rate, residues) for rate, residues in terms if not all(x.is_zero() for x in residues)]
        every = [residue for _, residues in terms for residue in residues]
        common = field(1)
        if len(every) > 1:
            common = functools.reduce(RationalFunction.common_factor, every)
            common *= sp.gcd_list([(residue / common).content() for residue in every])
            if looks_negative((every[0] / common).expr()):
                common = -common
        exact = [(rate.expr(), [(residue / common).expr() for residue in residues]) for rate, residues in terms]
        return common.expr(), _with_named_rates(exact)

    def _exact_terms(self) -> Terms:
        return self._factored()[1]

    @derived
    def _scale(self) -> sp.Expr:
        """The factor that gives the terms a total mass of 1."""
        if not self._is_conditioned():
            return self._factored()[0]
        return 1 / _short_or_named("c", _integrated(self._exact_terms(), 0))

    def _result(self, expr: sp.Expr, *last_steps: Step) -> Formula:
        ahead, behind = index("l"), index("m")
        if self.leaving == "normal":
            remaining, part = self._core.normal_batch_steps(), call("gamma*", ahead, behind, s)
        else:
            remaining, part = self._core.any_batch_steps(), call("R*", ahead, s)
        total = sp.Sum(call("pi", ahead, behind) * part, (ahead, 0, sp.oo), (behind, 0, sp.oo))
        steps = [
            *self._core.rho_steps(),
            *remaining,
            Step(
                f"A batch finds a geometric queue, and the {self.task} task's place in the batch adds to it. That "
                "gives the chance π of l tasks ahead and m behind.",
                equation(call("pi", ahead, behind), _position(self.task, ahead, behind)),
            ),
            Step(
                "Weigh the remaining times by π, as in (4.5) of the thesis, and divide by p, the value at 0.",
                equation(sp.Symbol("p") * call("T*", s), total),
            ),
            *last_steps,
        ]
        return self._formula(expr * self._scale(), steps=steps)

    def _probability_formula(self) -> Formula:
        return self._result(sp.S.One).replace(expr=self._factored()[0] / self._scale())

    def _lst_formula(self) -> Formula:
        fractions = (x / (s + rate) ** k for rate, residues in self._exact_terms() for k, x in enumerate(residues, 1))
        return self._result(sp.Add(*fractions))

    def _pdf_formula(self) -> Formula:
        density = sp.Add(*(exponential_polynomial(-rate, residues) for rate, residues in self._exact_terms()))
        return self._result(density, identities.inversion("T", "pdf"))

    def _sf_formula(self) -> Formula:
        tail = sp.S.Zero
        for rate, residues in self._exact_terms():
            tail += exponential_polynomial(
                -rate, [_integrated([(rate, residues[k:])], 0) for k in range(len(residues))]
            )
        return self._result(tail, identities.inversion("T", "pdf"), identities.integration("T"))

    def _moment_formula(self, order: int) -> Formula:
        step = identities.differentiation("T", order, "Differentiate the partial fractions at 0.")
        return self._result(_integrated(self._exact_terms(), order), step)


def _position(task: str, ahead: sp.Symbol, behind: sp.Symbol) -> sp.Expr:
    """The chance that an arriving task has that many ahead and behind. k of those ahead came in its own batch."""
    rho, k = sp.Symbol("rho"), index("k")
    if task == "first":
        return (1 - rho) * rho**ahead * call("a", behind + 1) / call("A", 1)
    size, flux = (k + behind + 1, call("A'", 1)) if task == "random" else (k + 1, call("A", 1))
    chance = (1 - rho) * sp.Sum(rho ** (ahead - k) * call("a", size), (k, 0, ahead)) / flux
    return chance if task == "random" else sp.KroneckerDelta(behind, 0) * chance


def _integrated(terms: Terms, order: int) -> sp.Expr:
    """∫ t^order times the inverse of the terms."""
    plain: list[sp.Expr] = []
    others: list[sp.Expr] = []
    for rate, residues in terms:
        (plain if rate.is_Rational else others).extend(moment_terms(-rate, residues, order))
    return sp.Add(tidy(sp.Add(*plain)), *others)


def _short_or_named(name: str, value: sp.Expr) -> sp.Expr:
    value = value if value.has(Defined) else tidy_if_shorter(value)
    return value if sp.count_ops(value) < _SHORT and not value.has(Defined) else named(name, value, positive=True)


def _with_named_rates(terms: Terms) -> Terms:
    """Name the slowest decay rate κ, and write the others that hold it as κ plus a shift."""
    first = terms[0][0]
    kappa = _short_or_named("kappa", first)
    renamed = []
    for rate, residues in terms:
        shifted = kappa + tidy(rate - first)
        shortest = shifted if rate == first else min(rate, shifted, key=sp.count_ops)
        renamed.append((shortest, [kappa if residue == first else residue for residue in residues]))
    return renamed
