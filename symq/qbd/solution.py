"""The core of a `BatchQBD`: its matrices in balls, and the forms of its sojourn time."""

from __future__ import annotations

import sympy as sp

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.errors import ModelError
from symq.inversion.contour import Contour
from symq.inversion.inverse import Inverse
from symq.inversion.matrix_exponential import MatrixExponential
from symq.numeric.estimates import note_estimate
from symq.numeric.matrices import Pattern, identity, kron
from symq.numeric.matrices_exact import Exact, pattern_of
from symq.qbd.age import Age
from symq.qbd.algorithms import fastest
from symq.qbd.blocks import Blocks, balls_of, pattern_of_h
from symq.qbd.equilibrium import Equilibrium, Starts
from symq.qbd.passage import GeneralPassage

# Ticks for each phase, past which a route whose cost does not grow with time is the cheaper.
_TICKS_BEFORE_CONTOUR = 500
_TICKS_BEFORE_SQUARING = 60


class QBDSolution:
    """`independent` is (D₀, S₀), for a queue that was built from independent processes."""

    def __init__(self, blocks: Blocks, independent: tuple[Exact, Exact] | None = None) -> None:
        self.blocks, self.phases, self._independent = blocks, int(blocks.L.shape[0]), independent

    @derived
    def pattern(self) -> Pattern:
        return pattern_of_h(self.blocks.map(pattern_of))

    @derived
    def _starts(self) -> Starts:
        return Starts(self.pattern())

    @per_precision
    def state(self) -> Equilibrium:
        note_estimate("a first-order bound on the error of its matrices")
        return Equilibrium(self.blocks.map(balls_of), self._starts(), fastest(self.phases))

    @per_precision
    def age(self) -> Age:
        if self._independent is None:
            raise ModelError("the age process needs independent processes; use from_bmaps, from_maps or from_rates")
        arrival, service = map(balls_of, self._independent)
        return Age(self.state(), kron(identity(arrival), service))

    @per_precision
    def sojourn(self, method: str) -> GeneralPassage | MatrixExponential:
        return GeneralPassage(self.state()) if method == "general" else self.age().sojourn(method)

    def inverse_at(self, method: str, time: sp.Expr) -> Inverse:
        """The cheapest route to the sojourn's distribution at this time."""
        form = self.sojourn(method)
        ticks = form.uniformised().rate * real_ball(time) / self.phases
        if isinstance(form, GeneralPassage):
            return (
                Contour(lambda point: self.sojourn(method).transform(point), form.region(time))
                if ticks > _TICKS_BEFORE_CONTOUR
                else form.uniformised()
            )
        return form if ticks > _TICKS_BEFORE_SQUARING else form.uniformised()
