"""The sojourn time of a random task under processor sharing.

Its transform is a hypergeometric function, with a cut between −(√μ ± √λ)² and no other singularity. The jump across
the cut makes the law a mixture of exponentials, which is integrated by the trapezoidal rule with an estimated error.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx, fmpq

from symq.algebra.defined import Defined, Definition, Phrase, define, differentiate, parameters_of
from symq.algebra.definitions import named
from symq.algebra.evaluate import Evaluator, ball, real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, t
from symq.inversion.inverse import Atoms
from symq.laws import identities
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress
from symq.results import Solved
from symq.stations.sharing import equations
from symq.stations.sharing.equations import MU, RHO, X
from symq.stations.sharing.given_work import EIGENVECTORS, SharingLaw, SharingRates, expanded

_JUMP = identities.inversion(
    "T",
    "pdf",
    "On the cut r has the modulus ρ to the power −1/2 and the angle φ, and q has the modulus 1. The series and its "
    "conjugate join into a Fourier series that has a closed sum, so the jump across the cut is elementary.",
)


class Spectrum:
    """∫ weight(φ)·y(φ)^(−power)·e^(−y(φ)·time) dφ for μ = 1, in the variable v with cot φ = sinh v.

    In v the weight dies away double exponentially at both ends. The nodes are kept, and serve every time.
    """

    def __init__(self, rho: arb) -> None:
        self._rho, self._root = rho, rho.sqrt()
        self._nodes: dict[fmpq, tuple[arb, arb]] = {}

    def _node(self, v: fmpq) -> tuple[arb, arb]:
        if v not in self._nodes:
            cotangent, cosecant = arb(v).sinh_cosh()
            rate = 1 + self._rho - 2 * self._root * cotangent / cosecant
            turn = 2 * (self._root / (cosecant - self._root * cotangent)).atan() - cotangent.atan()
            weight = (turn * cotangent).exp() / (arb.pi() * cotangent / 2).cosh()
            self._nodes[v] = rate, (1 - self._rho) * weight / cosecant**2
        return self._nodes[v]

    def integral(self, time: arb, power: int) -> arb:
        note_estimate("a quadrature")
        slowest, tiny = (1 - self._root) ** 2, power_of_two(8 - ctx.prec)

        def outwards(first: fmpq, step: fmpq, so_far: arb) -> arb:
            """Terms are scaled by e^(slowest·time), so that each is at most its weight."""
            total = arb(0)
            for k in itertools.count():
                rate, weight = self._node(first + k * step)
                size = weight / rate**power
                term = size * ((slowest - rate) * time).exp()
                total += term
                if not (size if step > 0 else term).upper() > tiny * (so_far + total).upper():
                    break
            return total

        def both_ways(first: fmpq, step: fmpq, so_far: arb) -> arb:
            right = outwards(first, step, so_far)
            return right + outwards(first - step, -step, so_far + right)

        step = fmpq(1, 4)
        total = both_ways(fmpq(0), step, arb(0))
        for _ in progress(itertools.count(), "integrating"):
            check_limit("terms", len(self._nodes), f"a quadrature of over {len(self._nodes)} nodes")
            between = both_ways(step / 2, step, total)
            gap, total, step = total - between, total + between, step / 2
            if not gap.abs_lower() > 256 * tiny * total.upper():
                break
        return widened(total, gap.abs_upper() + 16 * tiny * total) * step * (-slowest * time).exp()


@dataclass(frozen=True)
class SpectralIntegral(Definition):
    """The symbol is the integral of `Spectrum`. The power is 1 for the density and 2 for the tail."""

    rho: sp.Expr
    time: sp.Expr
    power: int

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(Spectrum(evaluate(self.rho).real).integral(evaluate(self.time).real, self.power))

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        if variable in parameters_of(self.rho):
            return super().derivative(value, variable)
        lower = SpectralIntegral(self.rho, self.time, self.power - 1)
        return -differentiate(self.time, variable) * define(f"{value.name}'", lower)

    def describe(self, symbol: Defined) -> Phrase:
        angle, root = sp.Symbol("varphi"), sp.sqrt(self.rho)
        y, psi = sp.symbols("y psi")
        weight = sp.exp(psi * sp.cot(angle) - y * self.time) / sp.cosh(sp.pi * sp.cot(angle) / 2)
        integral = sp.Integral(sp.Mul(1 - self.rho, sp.sin(angle), weight, y**-self.power), (angle, 0, sp.pi))
        turn = angle - sp.pi / 2 + 2 * sp.atan(root * sp.sin(angle) / (1 - root * sp.cos(angle)))
        rate = 1 + self.rho - 2 * root * sp.cos(angle)
        return [equation(symbol, integral), ", with ", equation(y, rate), " and ", equation(psi, turn)]


class SharedSojourn(SharingLaw):
    """See `ProcessorSharing.sojourn`."""

    def __init__(self, model: Solved[SharingRates]) -> None:
        super().__init__(model=model)

    # Formulas.

    @derived
    def _hypergeometric(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """(c, a, q) in ρ and r, for the transform c·₂F₁(1, a; a + 1; q)."""
        scale, ratio, growth, gap = equations.expansion()
        return tidy(scale * MU / (MU + growth)), tidy((MU + growth) / gap), ratio

    def _averaging(self) -> list[Step]:
        k, (c, a, q) = index("k"), sp.symbols("c a q")
        step = Step(
            "Expand the transform given the work in powers of its second exponential, and average each term over "
            "an exponential work. The sum is a hypergeometric series.",
            *(equation(name, value) for name, value in zip((c, a, q), self._hypergeometric(), strict=True)),
            equation(call("T*", s), c * sp.Sum(a * q**k / (k + a), (k, 0, sp.oo))),
        )
        return [*equations.steps(), EIGENVECTORS, step]

    def _lst_formula(self) -> Formula:
        scale, shift, ratio = (part.xreplace(self._names()) for part in self._hypergeometric())
        a, q = named("a", shift), named("q", ratio)
        return self._formula(scale * sp.hyper([1, a], [a + 1], q), steps=self._averaging())

    def _spectral(self, power: int) -> sp.Expr:
        return define("J", SpectralIntegral(self._rho(), self._core.service * t, power))

    def _pdf_formula(self) -> Formula:
        return self._formula(self._core.service * self._spectral(1), steps=[*self._averaging(), _JUMP])

    def _sf_formula(self) -> Formula:
        return self._formula(self._spectral(2), steps=[*self._averaging(), _JUMP, identities.integration("T")])

    def _moment_formula(self, order: int) -> Formula:
        moment = equations.moment(order, self._load()).expr().xreplace({RHO: self._rho()})
        average = equation(
            identities.mean_of("T", order), sp.Integral(MU * sp.exp(-MU * X) * call("m", X), (X, 0, sp.oo))
        )
        steps = [*equations.steps(), expanded(order), Step("Average over an exponential work.", average)]
        return self._formula(moment / self._core.service**order, steps=steps)

    # Digits.

    def _lst(self, point: acb) -> acb:
        values = self._balls(point)
        scale, shift, ratio = (ball(part, values) for part in self._hypergeometric())
        return scale * ratio.hypgeom_2f1(1, shift, shift + 1, abc=True, bc=True)

    @per_precision
    def _spectrum(self) -> Spectrum:
        return Spectrum(real_ball(self._core.rho))

    def _moment(self, order: int) -> arb:
        return arb.fac_ui(order) * self._spectrum().integral(arb(0), order + 2) / real_ball(self._core.service) ** order

    def _pdf(self, time: sp.Expr) -> arb:
        return real_ball(self._core.service) * self._spectrum().integral(real_ball(self._core.service * time), 1)

    def _sf(self, time: sp.Expr) -> arb:
        return arb(1) if time == 0 else self._spectrum().integral(real_ball(self._core.service * time), 2)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []
