"""Independent arrivals and services: the age process of section 5, and a sojourn time of order N."""

from __future__ import annotations

from symq.algebra.parametric import derived
from symq.inversion.matrix_exponential import MatrixExponential
from symq.numeric.matrices import Balls, Matrix, least_pattern, linked, size, total
from symq.numeric.matrices_solvers import Linear, Solver, in_floats, stationary, sylvester
from symq.qbd.algorithms import Limit, limit_of, solved
from symq.qbd.equilibrium import Equilibrium


class AgeEquations:
    """Equations (72), as one equation in X. The matrices are D′₀, D′₁, S′₀ and S′₁ of (67) to (70)."""

    def __init__(self, D0: Matrix, D1: Matrix, S0: Matrix, S1: Matrix) -> None:
        self.D0, self.D1, self.S0, self.S1 = self.parts = D0, D1, S0, S1
        self.weight = 2 * float(size(D0) + size(S0))

    def T(self, X: Matrix) -> Matrix:
        return self.S0 + X @ self.D1

    def residual(self, guess: Matrix) -> Matrix:
        return self.T(guess) @ guess + guess @ self.D0 + self.S1

    def newton_solver(self, guess: Matrix) -> Solver:
        return sylvester(self.T(guess), self.D0 + self.D1 @ guess)

    def limit(self) -> Limit:
        """Algorithm 4."""
        start = self.S1 * 0
        return limit_of(lambda X: sylvester(self.T(X), self.D0)(self.S1), start, 'method="iteration"', linear=True)


class Age:
    """The age process at one working precision. Each Kronecker product is a product of the queue's own matrices."""

    def __init__(self, state: Equilibrium, silent_service: Balls) -> None:
        self._state, self._blocks, self.local = state, state.blocks, silent_service  # the last is I ⊗ S₀

    @derived
    def _paired(self) -> Balls:
        """(I − X_A ⊗ X_S)⁻¹: an arrival batch and a service batch go on together."""
        return Linear(self._state.unit - self._blocks.XA @ self._blocks.XS).inverse()

    @derived
    def _equations(self) -> AgeEquations:
        blocks = self._blocks
        arrived, served = blocks.F @ self._paired(), blocks.B @ self._paired()
        D0, S0 = blocks.L0 + arrived @ blocks.YA @ blocks.XS, self.local + served @ blocks.XA @ blocks.YS
        return AgeEquations(D0, arrived @ blocks.YS, S0, served @ blocks.YA)

    @derived
    def services(self) -> Balls:
        """Z = ΣR̂ⁱBX_Sⁱ⁻¹, the sum in (78)."""
        return self._state.in_batches(self._state.R @ self._blocks.B)

    @derived
    def _related(self) -> Balls:
        """T by (78)."""
        return self.local + self.services() @ self._blocks.YS

    @derived
    def _iterated(self) -> Balls:
        """X by Algorithm 4."""
        equations = self._equations()
        D0, D1, S0, S1 = (part.pattern() for part in equations.parts)
        pattern = least_pattern(lambda X: linked(S0 | linked(X, D1), X) | linked(X, D0), S1)
        floats = AgeEquations(*(part.floats() for part in equations.parts))
        return solved(in_floats(lambda: (floats, *floats.limit())), equations, equations.limit, pattern)[0]

    @derived
    def process(self, method: str) -> tuple[Balls, Balls, Balls, Balls]:
        """T, X and α(0) of Theorem 8, and the column that closes the density of Theorem 9."""
        state, blocks, equations = self._state, self._blocks, self._equations()
        X = self._iterated() if method == "iteration" else sylvester(self._related(), equations.D0)(equations.S1)
        T = equations.T(X) if method == "iteration" else self._related()
        restarting = X @ Linear(-blocks.L0).column(blocks.F) @ state.leaving @ blocks.YS
        weights = stationary(restarting - state.unit)
        ages = Linear(-T).row(weights)
        served = blocks.B @ (self._paired() @ state.ones) + X @ (blocks.F @ (self._paired() @ (blocks.XS @ state.ones)))
        return T, X, weights / total(ages), served * (total(ages) / total(ages @ served))

    @derived
    def sojourn(self, method: str) -> MatrixExponential:
        """With (78) the density needs neither X nor α(0): it is x₁e^(Tt)(B + ZX_S)1, Theorem 6 with W(t) = e^(Tt)."""
        state, blocks = self._state, self._blocks
        if method == "iteration":
            T, _, initial, closing = self.process(method)
            return MatrixExponential(initial, T, closing)
        closing = blocks.B @ state.ones + self.services() @ (blocks.XS @ state.ones)
        return MatrixExponential(state.entering / total(state.xi), self._related(), closing)
