"""The sojourn time under processor sharing, given the task's work. Every digit is proved.

The transform is a geometric series in a factor that delays by the work x. Only t/x terms reach the time t, and without
its delay each is a power series in u = Λ/(Λ + s), for Λ = λ + μ: a Poisson mixture with signed weights. On the unit
disk |r| ≤ 1, which bounds every term, and so every weight, by (1 + ρ)/(1 − ρ).
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, arb_series, ctx

from symq.algebra.assignment import Condition
from symq.algebra.decide import compare
from symq.algebra.definitions import named
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.busy_period import descent, descent_by_ticks, descent_formula
from symq.numeric.limits import check_limit
from symq.numeric.poisson import PoissonSeries, enough_steps
from symq.numeric.precision import series_length
from symq.numeric.progress import progress
from symq.results import SojournResult, Solved
from symq.stations.sharing import equations
from symq.stations.sharing.equations import DECAY, LAMBDA, MU, RHO, R, X

EIGENVECTORS = Step(
    "The system's eigenvectors have as their slopes the two roots of this equation, of which r is the smaller.",
    equation(LAMBDA * R**2 - (s + LAMBDA + MU) * R + MU, 0),
)


def expanded(order: int) -> Step:
    """The moment of that order, given the work."""
    slope = sp.Limit(sp.Derivative(call("T*", s, X), (s, order)), s, 0)
    return Step(
        "Solve the system for each power of s, by its Laplace transform in x. That gives the moment m for the work x.",
        equation(call("m", X), (-1) ** order * slope),
    )


class SharingRates(NamedTuple):
    """The core of a `ProcessorSharing` queue."""

    arrival: sp.Expr
    service: sp.Expr

    @property
    def rho(self) -> sp.Expr:
        return self.arrival / self.service


class SharingLaw(SojournResult[SharingRates]):
    """What the two sojourn times of processor sharing have in common."""

    @derived
    def _rho(self) -> sp.Expr:
        return named("rho", self._core.rho, positive=True)

    def _names(self) -> dict[sp.Symbol, sp.Expr]:
        """The model's own values for the symbols of the derivation."""
        arrival, service = self._core.arrival, self._core.service
        root = named("r", descent_formula(arrival, service, s))
        return {LAMBDA: arrival, MU: service, RHO: self._rho(), R: root}

    def _balls(self, point: acb) -> dict[sp.Symbol, Any]:
        arrival, service = real_ball(self._core.arrival), real_ball(self._core.service)
        return {MU: acb(service), RHO: acb(arrival / service), R: descent(arrival, service, point)}

    def _load(self) -> sp.Expr:
        """ρ for the moments: a number if it is rational, and otherwise a symbol."""
        return self._rho() if self._rho().is_Rational else RHO

    def _rational(self) -> RationalTransform | None:
        return None


class SojournGivenWork(SharingLaw):
    """See `ProcessorSharing.sojourn`."""

    work: sp.Expr

    def __init__(self, model: Solved[SharingRates], work: sp.Expr) -> None:
        super().__init__(model=model, work=work)

    def _conditions(self) -> list[Condition]:
        return [Condition(self.work, "work must be positive")]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.work, sp.oo

    # Formulas.

    def _lst_formula(self) -> Formula:
        scale, ratio, growth, gap = equations.expansion()
        common = (1 - RHO * R) ** 2
        top = scale * common * sp.exp(-(growth * X))
        transform = top / (common - ratio * common * sp.exp(-(gap * X)))
        names = {**self._names(), X: self.work}
        return self._formula(transform.xreplace(names), steps=[*equations.steps(), EIGENVECTORS])

    def _inverted(self, transform: sp.Expr, query: str) -> Formula:
        raise self._no_closed_form("density and the distribution function")

    def _moment_formula(self, order: int) -> Formula:
        arrival, service = self._core.arrival, self._core.service
        moment = equations.conditional_moment(order, self._load())
        names = {RHO: self._rho(), X: service * self.work, DECAY: sp.exp(-((service - arrival) * self.work))}
        terms = [
            (term.expr() * X**j * DECAY**m).xreplace(names) / service**order
            for m, part in enumerate(moment.coefficients(DECAY))
            for j, term in enumerate(part.coefficients(X))
        ]
        return self._formula(sp.Add(*terms), steps=[*equations.steps(), expanded(order)])

    # Digits.

    def _lst(self, point: acb) -> acb:
        values, work = self._balls(point), real_ball(self.work)
        scale, ratio, growth, gap = (ball(part, values) for part in equations.expansion())
        return scale * (-growth * work).exp() / (1 - ratio * (-gap * work).exp())

    def _multiples(self, time: sp.Expr) -> int:
        """How many of the times x, 2x, … have been reached."""
        ratio = time / self.work
        nearest = int(real_ball(ratio).mid().floor().unique_fmpz())
        check_limit("delays", nearest, f"an expansion in {nearest} delays")
        return next(k for k in (nearest + 1, nearest, nearest - 1) if compare(ratio, sp.Integer(k)) >= 0)

    def _atoms(self, until: sp.Expr) -> Atoms:
        arrival, service, work = (real_ball(x) for x in (self._core.arrival, self._core.service, self.work))
        first = (1 - arrival / service) * (-arrival * work).exp()
        ratio = arrival / service * (-(arrival + service) * work).exp()
        return [((k + 1) * self.work, first * ratio**k) for k in range(self._multiples(until))]

    @per_precision
    def _terms(self, length: int) -> tuple[list[PoissonSeries], list[arb_series]]:
        """The pieces so far found, and the series of the next term with the factor that gives the one after."""
        arrival, service, work = (real_ball(x) for x in (self._core.arrival, self._core.service, self.work))
        rho = arrival / service
        with series_length(length):
            root = arb_series(descent_by_ticks(arrival, service, length))
            stay, below = (arrival * work * (root - 1)).exp(), (1 - rho * root) ** 2
            first = (1 - rho) * (1 - rho * root**2) / below * stay
            factor = rho * (1 - root) ** 2 / below * stay**2 * ((arrival - service) * work).exp()
        return [], [first, factor]

    def _pieces(self, count: int, length: int) -> list[PoissonSeries]:
        """For each term, the mixture of its summed weights, as a function of Λt."""
        pieces, series = self._terms(length)
        if len(pieces) < count:
            rho = real_ball(self._core.rho)
            # A sum of m + 1 weights is at most m + 1 times their bound, and m + 1 ≤ M(1 + 1/M)ᵐ for any M.
            scale, growth = length * (1 + rho) / (1 - rho), 1 + 1 / arb(length)
            with series_length(length):
                for _ in progress(range(len(pieces), count), "expanding in delays"):
                    sums = itertools.accumulate([*series[0].coeffs(), *[arb(0)] * length][:length])
                    piece = PoissonSeries(sums, scale, growth)
                    series[0], pieces[len(pieces) :] = series[0] * series[1], [piece]
        return pieces[:count]

    def _inside(self, query: str, point: sp.Expr) -> arb:
        clock = real_ball(self._core.arrival + self._core.service)
        count, step, ticks = self._multiples(point), clock * real_ball(self.work), clock * real_ball(point - self.work)
        needed = enough_steps(ticks, ctx.prec) + 2
        length = 2 ** needed.bit_length()
        length = 3 * length // 4 if 3 * length // 4 >= needed else length
        check_limit("terms", count * length // 4, f"an expansion of {count} series of {length} terms")
        pieces = enumerate(self._pieces(count, length))
        total = sum((piece.slope if query == "pdf" else piece)(ticks - k * step) for k, piece in pieces)
        return clock * total if query == "pdf" else total if query == "cdf" else 1 - total
