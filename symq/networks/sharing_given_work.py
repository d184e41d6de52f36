"""The sojourn time under processor sharing, given the task's work. Every digit is proved.

The transform is a geometric series in a factor that delays by the work x. Only t/x terms reach the time t, and without
its delay each is a power series in u = Λ/(Λ + s), for Λ = λ + μ: a Poisson mixture with signed weights. On the unit
disk |r| ≤ 1, which bounds every term, and so every weight, by (1 + ρ)/(1 − ρ).
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb, arb_poly, arb_series, ctx

from symq.algebra.assignment import Condition
from symq.algebra.definitions import named
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import equation, s
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.law import compare
from symq.networks import sharing_equations as equations
from symq.networks.results import Sojourn
from symq.networks.sharing_equations import DECAY, LAMBDA, MU, RHO, R, X
from symq.networks.walk import descent
from symq.numeric.balls import power_of_two, widened
from symq.numeric.limits import check_limit
from symq.numeric.precision import series_length
from symq.numeric.progress import progress

if TYPE_CHECKING:
    from symq.networks.sharing import ProcessorSharing

EIGENVECTORS = Step(
    "The system's eigenvectors have as their slopes the two roots of this equation, of which r is the smaller.",
    equation(LAMBDA * R**2 - (s + LAMBDA + MU) * R + MU, 0),
)
MOMENTS = Step("Solve the system for each power of θ, by its Laplace transform in x, and invert the series.")


class SharingLaw(Sojourn):
    """What the two sojourn times of processor sharing have in common."""

    model: ProcessorSharing

    @derived
    def _rho(self) -> sp.Expr:
        return named("rho", self.model.rho.expr, positive=True)

    def _names(self) -> dict[sp.Symbol, sp.Expr]:
        """The model's own values for the symbols of the derivation."""
        arrival, service = self.model.arrival, self.model.service
        total = s + arrival + service
        root = named("r", (total - sp.sqrt(total**2 - 4 * arrival * service)) / (2 * arrival))
        return {LAMBDA: arrival, MU: service, RHO: self._rho(), R: root}

    def _balls(self, point: acb) -> dict[sp.Symbol, Any]:
        arrival, service = real_ball(self.model.arrival), real_ball(self.model.service)
        return {MU: acb(service), RHO: acb(arrival / service), R: descent(arrival, service, point)}

    def _load(self) -> sp.Expr:
        """ρ for the moments: a number if it is rational, and otherwise a symbol."""
        return self._rho() if self._rho().is_Rational else RHO

    def _rational(self) -> RationalTransform | None:
        return None


class SojournGivenWork(SharingLaw):
    """See `ProcessorSharing.sojourn`."""

    work: sp.Expr

    def __init__(self, model: ProcessorSharing, work: sp.Expr) -> None:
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

    def _inverted(self, transform: sp.Expr, how: str) -> Formula:
        raise self._no_closed_form("density and the distribution function")

    def _moment_formula(self, order: int) -> Formula:
        arrival, service = self.model.arrival, self.model.service
        moment = equations.conditional_moment(order, self._load())
        names = {RHO: self._rho(), X: service * self.work, DECAY: sp.exp(-((service - arrival) * self.work))}
        terms = [
            (term.expr() * X**j * DECAY**m).xreplace(names) / service**order
            for m, part in enumerate(moment.coefficients(DECAY))
            for j, term in enumerate(part.coefficients(X))
        ]
        return self._formula(sp.Add(*terms), steps=[*equations.steps(), MOMENTS])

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
        arrival, service, work = (real_ball(x) for x in (self.model.arrival, self.model.service, self.work))
        first = (1 - arrival / service) * (-arrival * work).exp()
        ratio = arrival / service * (-(arrival + service) * work).exp()
        return [((k + 1) * self.work, first * ratio**k) for k in range(self._multiples(until))]

    @per_precision
    def _terms(self, length: int) -> tuple[list[arb_poly], list[arb_series]]:
        """The pieces so far found, and the series of the next term with the factor that gives the one after."""
        arrival, service, work = (real_ball(x) for x in (self.model.arrival, self.model.service, self.work))
        rho, clock = arrival / service, arrival + service
        # r = (μ/Λ)u + (λ/Λ)u·r², whose coefficients are Catalan numbers.
        weights, weight = [arb(0)] * length, service / clock
        for j in range(length // 2):
            weights[2 * j + 1], weight = weight, weight * arrival * service / clock**2 * (4 * j + 2) / (j + 2)
        with series_length(length):
            root = arb_series(weights)
            stay, below = (arrival * work * (root - 1)).exp(), (1 - rho * root) ** 2
            first = (1 - rho) * (1 - rho * root**2) / below * stay
            factor = rho * (1 - root) ** 2 / below * stay**2 * ((arrival - service) * work).exp()
        return [], [first, factor]

    def _pieces(self, count: int, length: int) -> list[arb_poly]:
        """For each term, its summed weights as an exponential generating function in Λt."""
        pieces, series = self._terms(length)
        if len(pieces) < count:
            factorials = [arb.fac_ui(j) for j in range(length)]
            with series_length(length):
                for _ in progress(range(len(pieces), count), "expanding in delays"):
                    sums = itertools.accumulate([*series[0].coeffs(), *[0] * length])
                    piece = arb_poly([x / y for x, y in zip(sums, factorials, strict=False)])
                    series[0], pieces[len(pieces) :] = series[0] * series[1], [piece]
        return pieces[:count]

    def _inside(self, query: str, point: sp.Expr) -> arb:
        rho, clock = real_ball(self.model.rho.expr), real_ball(self.model.arrival + self.model.service)
        count, step, ticks = self._multiples(point), clock * real_ball(self.work), clock * real_ball(point - self.work)
        # Bernstein's bound puts the chance of more ticks below 2^(−precision).
        expected, exponent = min(float(ticks.upper()), 1e18), 0.7 * ctx.prec
        needed = math.ceil(expected + math.sqrt(2 * expected * exponent) + exponent) + 2
        length = 2 ** needed.bit_length()
        length = 3 * length // 4 if 3 * length // 4 >= needed else length
        check_limit("terms", count * length // 4, f"an expansion of {count} series of {length} terms")
        total = arb(0)
        for k, piece in enumerate(self._pieces(count, length)):
            mean = ticks - k * step
            total += (piece.derivative()(mean) - piece(mean) if query == "pdf" else piece(mean)) * (-mean).exp()
        # A sum of j weights is at most j times their bound, and E[J; J ≥ length] = mean·P(J ≥ length − 1).
        total = widened(total, 2 * count * (1 + rho) / (1 - rho) * (ticks + 2) * power_of_two(-ctx.prec))
        return clock * total if query == "pdf" else total if query == "cdf" else 1 - total
