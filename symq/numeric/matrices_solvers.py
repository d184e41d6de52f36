"""Linear, Stein and Sylvester equations whose solution operator has no negative entry, as a Markov chain's have.

Each is solved in float64, and refined with residuals at the working precision. Where double precision is too coarse
for that, the whole solution runs on FLINT. Entries that the structure makes zero are exact zeros.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from flint import acb_mat, arb, ctx

from symq.numeric.balls import power_of_two
from symq.numeric.matrices import (
    Balls,
    Matrix,
    Pattern,
    bits,
    closed_phases,
    epsilon,
    identity,
    in_float_range,
    inverse,
    least_pattern,
    linked,
    reachable,
    rounded,
    size,
    total,
)
from symq.numeric.precision import Unresolved

T = TypeVar("T")
Solver = Callable[[Matrix], Matrix]

_DIRECT = 16  # rows up to which FLINT's own solver is faster than refinement
_SLOWEST = 2.0**-10  # the share of the error that a step of refinement may leave


def in_floats(work: Callable[[], T]) -> T | None:
    """The result of some float64 work, or None if it breaks down."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return work()
    except (ArithmeticError, np.linalg.LinAlgError):
        return None


def tolerance() -> arb:
    """The relative error to aim at. A float is first tried at 128 bits, where one step of refinement serves it."""
    return power_of_two(-5 * ctx.prec // 8 if ctx.prec <= 128 else 16 - ctx.prec)


class Doubling:
    """Smith's method for the Stein equation X = C + AXB: the sum ΣAᵏCBᵏ, with twice the terms at each step."""

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self._powers: list[tuple[Matrix, Matrix]] = []
        entries, small = left.shape[0] * right.shape[0], epsilon(left)
        while not (left_out := size(left) * size(right) * entries) < small:
            if len(self._powers) > bits(left) or not left_out * small * small < 1:
                raise Unresolved("the series of a Stein equation does not converge")
            self._powers.append((left, right))
            left, right = left @ left, right @ right
        self._left_out = left_out

    def __call__(self, constant: Matrix) -> Matrix:
        for left, right in self._powers:
            constant = constant + left @ constant @ right
        if isinstance(constant, Balls):
            return constant.widened(np.ones(constant.shape), 2 * self._left_out * size(constant))
        return constant


def sylvester(left: Matrix, right: Matrix) -> Solver:
    """The solver of AX + XB + C = 0, if every eigenvalue of A ⊕ B has a negative real part.

    A Cayley transform turns it into a Stein equation, which keeps the signs of a generator's entries.
    """
    shift, on_balls = 1.125 * max(size(left), size(right)), isinstance(left, Balls)
    shifted = (identity(side) * shift - side for side in (left, right))
    before, after = (Linear(side).inverse() if on_balls else inverse(side) for side in shifted)
    stein = (Stein if on_balls else Doubling)(*(x * (2 * shift) - identity(x) for x in (before, after)))
    return lambda constant: stein(before @ constant @ after * (2 * shift))


def halved(up: Matrix, local: Matrix, down: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A step of cyclic reduction: a QBD's blocks when every other level is watched, and its returns from above."""
    staying = inverse(-local)
    then_up, then_down = staying @ up, staying @ down
    returning = up @ then_down
    return rounded(up @ then_up), rounded(local + returning + down @ then_up), rounded(down @ then_down), returning


def refined(
    start: Balls,
    residual: Callable[[Balls], Balls],
    correct: Solver,
    pattern: Pattern,
    *,
    weight: float = 1.0,
    curved: bool = False,
) -> Balls:
    """Refine a solution with a float64 solver for its corrections, or raise Unresolved if that is too coarse.

    The radius is a first-order bound: what the residual's own radius can move, plus what the last correction can miss
    through rounding in an operator of norm `weight`. A `curved` equation's solver is also stale by the distance moved.
    """
    slip, solution, promised = 4 * (max(start.shape) + 8) * 2.0**-53, start, None
    scaled, unit = in_float_range(start)
    largest = size(scaled.floats()) * arb(unit)
    enough, condition = largest * tolerance(), weight * size(correct(pattern.astype(float)))
    while True:
        miss, scale = in_float_range(residual(solution))
        step, reach, inherited = correct(np.array([miss.floats(), abs(miss.floats()), miss.radii()]))
        inherited = abs(inherited)
        reach = abs(reach) + inherited
        if not reach.any():
            return solution
        if curved and promised is None:
            slip += 4 * float(size(step) * arb(scale) / largest)
        error = slip * condition * size(reach)
        broken = promised is not None and (size(step) - 2 * size(inherited)) * arb(scale) > 2 * promised
        if broken or not error < _SLOWEST * size(reach):
            raise Unresolved("double precision is too coarse to refine this solution")
        solution, promised = solution + Balls.of(step * pattern) * scale, error * arb(scale)
        if promised < enough or error < size(inherited):
            return solution.widened((inherited + error) * pattern, scale)
        solution = rounded(solution)


def enclosed(solution: Balls, residual: Balls, correct: Solver, pattern: Pattern) -> Balls:
    """Balls around the solution of a quadratic equation, from its residual and its Newton solver on FLINT."""
    gain = size(correct(Balls.of(np.ones(solution.shape))))
    error = 2 * gain * size(residual)
    if not gain * size(correct(solution)) * size(residual) <= _SLOWEST * size(solution) ** 2:
        raise Unresolved("the solution is not yet told apart from its neighbour")
    return solution.within(pattern).widened(pattern.astype(float), error)


def _refined_linear(
    constant: Balls, residual: Callable[[Balls], Balls], solver: Solver | None, pattern: Pattern, weight: float = 1.0
) -> Balls | None:
    def attempt(correct: Solver) -> Balls:
        scaled, scale = in_float_range(constant)
        start = Balls.of(correct(scaled.floats()) * pattern) * scale
        return refined(start, residual, correct, pattern, weight=weight)

    return None if solver is None else in_floats(partial(attempt, solver))


class Linear:
    """Equations in an M-matrix, such as I − P for a substochastic P, or −Q for a transient generator."""

    def __init__(self, matrix: Balls) -> None:
        self._matrix = matrix
        if matrix.multiple is None:
            self._paths = reachable(matrix.pattern())
            self._inverse = in_floats(lambda: inverse(matrix.floats())) if matrix.shape[0] > _DIRECT else None

    def column(self, constant: Balls) -> Balls:
        """M⁻¹C."""
        return self._solve(constant, transposed=False)

    def row(self, constant: Balls) -> Balls:
        """CM⁻¹."""
        return self._solve(constant.T, transposed=True).T

    def inverse(self) -> Balls:
        return self.column(identity(self._matrix))

    def _solve(self, constant: Balls, transposed: bool) -> Balls:
        if self._matrix.multiple is not None:
            return constant / self._matrix.multiple
        matrix = self._matrix.T if transposed else self._matrix
        paths, filled = self._paths.T if transposed else self._paths, constant.pattern()
        pattern = filled if filled.all() else linked(paths, filled)
        if self._inverse is not None:
            solver, weight = (
                (self._inverse.T if transposed else self._inverse).__matmul__,
                2 * size(self._matrix.floats()),
            )
            if solution := _refined_linear(constant, lambda x: constant - matrix @ x, solver, pattern, weight):
                return solution
        return solve(matrix, constant).within(pattern)


class Stein:
    """The equations X = C + AXB, for A and B with no negative entry and ρ(A)·ρ(B) < 1."""

    def __init__(self, left: Balls, right: Balls) -> None:
        self._left, self._right = left, right
        self._on_balls: Doubling | None = None
        if right.multiple is not None:
            self._sum = Linear(identity(left) - left @ right).inverse()
        else:
            self._on_floats = in_floats(lambda: Doubling(left.floats(), right.floats()))
            self._patterns = left.pattern(), right.pattern()  # quicker once the floats are known

    def __call__(self, constant: Balls) -> Balls:
        left, right = self._left, self._right
        if right.multiple is not None:
            return self._sum @ constant
        pattern = least_pattern(lambda x: linked(self._patterns[0], x, self._patterns[1]), constant.pattern())
        solution = _refined_linear(constant, lambda x: constant + left @ x @ right - x, self._on_floats, pattern)
        if solution is not None:
            return solution
        self._on_balls = self._on_balls or Doubling(left, right)
        return self._on_balls(constant).within(pattern)


def solve(matrix: Balls, constant: Balls) -> Balls:
    """M⁻¹C for any real or complex M, with proof."""
    real = matrix.is_real() and constant.is_real()
    left, right = (x.raw if real else acb_mat(x.raw) for x in (matrix, constant))
    try:
        return Balls(left.solve(right))
    except ZeroDivisionError as failure:
        raise Unresolved("a matrix is singular at the working precision") from failure


def any_stein(left: Balls, right: Balls, constant: Balls) -> Balls:
    """The solution of X = C + AXB for any B, by the Cayley–Hamilton theorem. It takes about 4N products."""
    leading, *others = reversed(left.raw.charpoly().coeffs())
    # det(I − zA)·ΣAᵏzᵏ is a polynomial in z, whose coefficients `adjugate` runs through.
    adjugate, power = constant * leading, identity(right)
    top, bottom = adjugate, power * leading
    for k, coefficient in enumerate(others, 1):
        power = power @ right
        bottom += power * coefficient
        if k < len(others):
            adjugate = left @ adjugate + constant * coefficient
            top += adjugate @ power
    return solve(bottom.T, top.T).T


def stationary(generator: Balls) -> Balls:
    """The stationary law, as a row, of a generator with one closed class."""
    (closed,) = closed_phases(generator.pattern())
    order = generator.shape[0]
    if len(closed) == 1:
        return Balls.of(np.eye(order)[closed])
    scaled = in_float_range(generator)[0]
    rate = size(scaled.floats())
    # The weights are found relative to a likely state, since an unlikely one would make the system ill-conditioned.
    guess = in_floats(lambda: inverse(rate - scaled.floats()).sum(axis=0))
    anchor = closed[0 if guess is None else guess[closed].argmax()]
    leak = np.zeros((order, order))
    leak[anchor, anchor] = rate
    weights = Linear(Balls.of(leak) - scaled).row(Balls.of(leak[[anchor]]))
    return weights / total(weights)
