"""The stationary quantities of section 3, as balls at one working precision. Vectors are 1×N or N×1 matrices."""

from __future__ import annotations

import functools

import numpy as np
from flint import arb, ctx

from symq.algebra.parametric import derived
from symq.numeric.matrices import Balls, Floats, Pattern, identity, inverse, ones, size, total
from symq.numeric.matrices_solvers import Linear, Stein, in_floats, stationary
from symq.qbd.algorithms import ALGORITHMS, Equations, Limit, newton, solved
from symq.qbd.blocks import Blocks


class Starts:
    """What one working precision hands to the next: each method's float64 solution, and its finest enclosure of H."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._on_floats: dict[str, tuple[Equations, Floats, int] | None] = {}
        self._enclosures: dict[str, tuple[Balls, int]] = {}
        self._bits: dict[str, int] = {}

    def solve(self, equations: Equations, method: str) -> tuple[Balls, int]:
        """H at the working precision, and the steps that the method took."""

        def on_floats() -> tuple[Equations, Floats, int]:
            # A stiff L loses digits when inverted in floats, which the bound on the refined H would not allow for.
            rough = Equations(equations.blocks.map(Balls.floats), equations.staying.floats())
            return rough, *ALGORITHMS[method](rough)

        def on_balls() -> Limit:
            if method not in self._enclosures:
                return ALGORITHMS[method](equations)
            H, count = self._enclosures[method]
            return newton(equations, Balls.of(np.vectorize(arb.abs_lower, otypes=[object])(H.array())))[0], count

        if self._bits.get(method, 0) >= ctx.prec:  # each query starts low, where a nearly critical queue fails slowly
            return self._enclosures[method]
        if method not in self._on_floats:
            self._on_floats[method] = in_floats(on_floats)
        self._enclosures[method] = solved(self._on_floats[method], equations, on_balls, self._pattern)
        self._bits[method] = ctx.prec
        return self._enclosures[method]


class Equilibrium:
    """Each quantity is found on first use. `method` is the default algorithm."""

    def __init__(self, blocks: Blocks, starts: Starts, method: str) -> None:
        self.blocks, self._starts, self._method = blocks, starts, method
        self.unit, self.ones = identity(blocks.L), ones(blocks.L)

    @property
    @derived
    def arriving(self) -> Balls:
        """(I − X_A)⁻¹."""
        return Linear(self.unit - self.blocks.XA).inverse()

    @property
    @derived
    def leaving(self) -> Balls:
        """(I − X_S)⁻¹."""
        return Linear(self.unit - self.blocks.XS).inverse()

    @property
    @derived
    def batch_end(self) -> Balls:
        """(I − X_A)⁻¹Y_A: the phase once the rest of an arriving batch has come."""
        return self.arriving @ self.blocks.YA

    @property
    @derived
    def no_service(self) -> Balls:
        """L + F(I − X_A)⁻¹Y_A: the moves that serve no task."""
        return self.blocks.L + self.blocks.F @ self.batch_end

    @derived
    def _long_queue(self) -> Balls:
        """The generator of the phase while the queue is long."""
        return self.no_service + self.blocks.B @ self.leaving @ self.blocks.YS

    @property
    @derived
    def theta(self) -> Balls:
        """The stationary phase while the queue is long."""
        return stationary(self._long_queue())

    def margin(self) -> arb:
        """A ball around the downward drift less the upward one, only as narrow as its sign needs.

        θQ = 0, so for any h the margin θd is a mean of the entries of d + Qh. A float64 solution of Poisson's equation
        makes these nearly equal, which proves the sign without θ unless the queue is all but critical.
        """
        generator = self._long_queue()
        excess = self.blocks.B @ (self.leaving @ self.ones) - self.blocks.F @ (self.arriving @ self.ones)
        bias = in_floats(lambda: inverse(size(generator.floats()) - generator.floats()) @ excess.floats())
        if bias is not None:
            hull = functools.reduce(arb.union, (excess + generator @ Balls.of(bias)).raw.entries())
            if hull > 0 or hull < 0:
                return hull
        return total(self.theta @ excess)

    def drifts(self) -> tuple[arb, arb]:
        """The two sides of (5)."""
        return total(self.theta @ self.blocks.F @ self.arriving), total(self.theta @ self.blocks.B @ self.leaving)

    @property
    @derived
    def _equations(self) -> Equations:
        return Equations(self.blocks, Linear(-self.blocks.L).inverse())

    @derived
    def by(self, method: str) -> tuple[Balls, Balls, Balls, int]:
        """R̂, V and H by one algorithm, and its number of steps."""
        equations = self._equations
        H, count = self._starts.solve(equations, method)
        return *equations.matrices(H), H, count

    @property
    def R(self) -> Balls:
        return self.by(self._method)[0]

    @property
    def V(self) -> Balls:
        return self.by(self._method)[1]

    @property
    def H(self) -> Balls:
        return self.by(self._method)[2]

    @property
    @derived
    def levels(self) -> Linear:
        """Equations in I − R̂, which sum over the levels."""
        return Linear(self.unit - self.R)

    @property
    @derived
    def in_batches(self) -> Stein:
        """C ↦ ΣR̂ᵏCX_Sᵏ, which sums over the tasks of one service batch."""
        return Stein(self.R, self.blocks.XS)

    @property
    @derived
    def emptying(self) -> Balls:
        """VB + HX_S."""
        return self._equations.serving(self.H, self.V)

    @property
    @derived
    def _boundary(self) -> tuple[Balls, Balls, Balls]:
        blocks = self.blocks
        weights = stationary(blocks.L0 + blocks.F @ self.emptying @ self.leaving @ blocks.YS)
        flow = weights @ blocks.F
        summed = self.levels.row(flow)
        mass = 1 + total(summed @ self.V)
        return weights / mass, flow / mass, summed / mass

    @property
    def empty(self) -> Balls:
        """π₀, from (23)."""
        return self._boundary[0]

    @property
    def entering(self) -> Balls:
        """π₀F."""
        return self._boundary[1]

    @property
    def xi(self) -> Balls:
        """ξ = π₀F(I − R̂)⁻¹, whose entries sum to the arrival rate λ."""
        return self._boundary[2]

    @property
    @derived
    def unserved(self) -> Balls:
        """μy₀: the rates of the places in a service batch that leave the queue empty, or find it so."""
        return self.entering @ self.emptying @ self.leaving

    @property
    def service_rate(self) -> arb:
        """μ of (26)."""
        return total(self.unserved) + total(self.xi @ self.H)
