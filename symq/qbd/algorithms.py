"""Algorithms 1 to 3 for R̂, V and H. Each is written once, and runs on float64 and on FLINT."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from symq.errors import PrecisionError
from symq.numeric.matrices import (
    Balls,
    Matrix,
    Pattern,
    bits,
    block,
    epsilon,
    identity,
    inverse,
    rounded,
    size,
)
from symq.numeric.matrices_solvers import Doubling, Solver, enclosed, halved, in_floats, refined
from symq.numeric.precision import Unresolved
from symq.numeric.progress import progress
from symq.qbd.blocks import Blocks

_LINEAR_STEPS = 20_000  # of an iteration that converges only linearly
_SMALL = 16  # phases up to which cyclic reduction, with fewer but larger products, is faster than Newton's method


class Quadratic(Protocol):
    """A quadratic matrix equation, on one kind of matrix. `weight` is the size of its linear part."""

    weight: float

    def residual(self, guess: Matrix) -> Matrix: ...

    def newton_solver(self, guess: Matrix) -> Solver:
        """The map from a residual to the step of Newton's method."""


class Equations:
    """Equations (9) to (11), as the one equation (34) in H. `staying` is (−L)⁻¹."""

    weight = 1.0

    def __init__(self, blocks: Blocks, staying: Matrix) -> None:
        self.blocks, self.staying = blocks, staying

    def matrices(self, H: Matrix) -> tuple[Matrix, Matrix]:
        """R̂ and V, from (9) and (10)."""
        V = (H @ self.blocks.YS + self.blocks.YA) @ self.staying
        return self.blocks.XA + V @ self.blocks.F, V

    def serving(self, H: Matrix, V: Matrix) -> Matrix:
        """VB + HX_S, which (11) multiplies by R̂."""
        return V @ self.blocks.B + H @ self.blocks.XS

    def residual(self, guess: Matrix) -> Matrix:
        R, V = self.matrices(guess)
        return R @ self.serving(guess, V) - guess

    def newton_solver(self, guess: Matrix) -> Solver:
        """The Stein equation of Algorithm 2."""
        R, V = self.matrices(guess)
        ended = self.blocks.YS @ self.staying
        after = inverse(identity(R) - ended @ self.blocks.F @ self.serving(guess, V))
        stein = Doubling(rounded(R), rounded((self.blocks.XS + ended @ self.blocks.B) @ after))
        return lambda residual: stein(residual @ after)


Limit = tuple[Matrix, int]  # a solution, and the steps that it took


def functional_iteration(equations: Equations) -> Limit:
    """Algorithm 1."""

    def step(H: Matrix) -> Matrix:
        R, V = map(rounded, equations.matrices(H))
        return Doubling(R, equations.blocks.XS)(R @ V @ equations.blocks.B)

    return limit_of(step, equations.staying * 0, 'method="functional"', linear=True)


def newton(equations: Equations, start: Matrix = None) -> Limit:
    """Algorithm 2, from zero or from any `start` just below the solution."""
    start = equations.staying * 0 if start is None else start
    return limit_of(lambda H: H + equations.newton_solver(H)(equations.residual(H)), start, "Newton's method")


def cyclic_reduction(equations: Equations) -> Limit:
    """Algorithm 3: the QBD (36) of order 3N, whose matrix U gives H by Theorem 4."""
    blocks, order = equations.blocks, equations.staying.shape[0]
    L, F, B = (rates / size(blocks.L) for rates in (blocks.L, blocks.F, blocks.B))  # to the scale of X and Y
    zero, minus = L * 0, -identity(L)
    up = block([[zero, F, zero], [zero, blocks.XA, zero], [zero, zero, zero]])
    down = block([[zero, zero, B], [zero, zero, zero], [zero, zero, blocks.XS]])
    local = block([[L, zero, zero], [blocks.YA, minus, zero], [blocks.YS, zero, minus]])

    def step(U: Matrix) -> Matrix:
        nonlocal up, local, down
        up, local, down, returning = halved(up, local, down)
        return U + returning

    U, count = limit_of(step, local, "cyclic reduction")
    return inverse(-U)[order : 2 * order, 2 * order :], count


ALGORITHMS: dict[str, Callable[[Equations], Limit]] = {
    "functional": functional_iteration,
    "newton": newton,
    "cyclic": cyclic_reduction,
}


def fastest(order: int) -> str:
    return "cyclic" if order <= _SMALL else "newton"


def limit_of(step: Callable[[Matrix], Matrix], current: Matrix, name: str, *, linear: bool = False) -> Limit:
    """The limit of an iteration, as far as rounding lets it get. What rests on it is checked by its residual."""
    most, last_move = _LINEAR_STEPS if linear else 2 * bits(current) + 64, 0
    small, noise = epsilon(current), epsilon(current, 0.6 if linear else 0.4)
    for count in progress(range(1, most + 1), name):
        following = rounded(step(current))
        move, scale, current = size(following - current), size(following), following
        # The next move of a quadratic method is about move³/last_move².
        negligible = move <= 4 * small * scale or (not linear and move**3 <= small * scale * last_move**2)
        if negligible or (count > 1 and last_move <= move < noise * scale):
            return current, count
        last_move = move
    if linear:
        raise PrecisionError(
            f"{name} has not converged in {most} steps, as happens near the critical load; use the default method"
        )
    raise Unresolved(f"{name} does not converge at the working precision")


def solved(
    on_floats: tuple[Quadratic, Matrix, int] | None,
    on_balls: Quadratic,
    iterate: Callable[[], Limit],
    pattern: Pattern,
) -> tuple[Balls, int]:
    """Refine the float64 solution. Where that is too coarse, as near the critical load, `iterate` on FLINT."""
    if on_floats is not None:
        equation, start, count = on_floats

        def refine() -> Balls:
            guess = Balls.of(start * pattern)
            solver = equation.newton_solver(guess.floats())  # the bound needs the derivative at this very point
            return refined(guess, on_balls.residual, solver, pattern, weight=equation.weight, curved=True)

        if (solution := in_floats(refine)) is not None:
            return solution, count
    solution, count = iterate()
    solution = solution.within(pattern)
    return enclosed(solution, on_balls.residual(solution), on_balls.newton_solver(solution), pattern), count
