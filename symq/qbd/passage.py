"""The sojourn time of any queue, by Theorem 6, without its matrix M of order N².

M acts on N×N matrices W as WA + ZY_S, where A = L + F(I − X_A)⁻¹Y_A and Z = R̂WB + R̂ZX_S. So each product with M, and
each solution of a system in s − M, is one Stein equation of order N.
"""

from __future__ import annotations

import numpy as np
import sympy as sp
from flint import acb, arb, ctx
from numpy.typing import NDArray

from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived
from symq.inversion.contour import Region
from symq.inversion.matrix_exponential import reversed_by
from symq.inversion.uniformised import Uniformised, clock_rate
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls, identity, kron, total
from symq.numeric.matrices_solvers import Doubling, Linear, Stein, any_stein, in_floats, solve
from symq.numeric.precision import Unresolved
from symq.qbd.equilibrium import Equilibrium

_FEW_PHASES = 12  # up to which the Cayley–Hamilton theorem takes fewer products than doubling does


class GeneralPassage:
    """The sojourn time at one working precision."""

    def __init__(self, state: Equilibrium) -> None:
        self._state = state
        self._first, self._eta = state.entering / total(state.xi), state.xi / total(state.xi)
        self._integrals = [state.batch_end]

    @derived
    def _from_batch_to_batch(self) -> tuple[Balls, Balls, Stein, Balls]:
        state = self._state
        waiting = Linear(-state.no_service).inverse()
        served, ended = waiting @ state.blocks.B, state.blocks.YS @ waiting
        return served, ended, Stein(state.R, state.blocks.XS + state.blocks.YS @ served), waiting

    def moment(self, order: int) -> arb:
        """k!·η(−M)⁻ᵏ[W(0)]1."""
        served, ended, stein, waiting = self._from_batch_to_batch()
        while len(self._integrals) <= order:
            last = self._integrals[-1]
            self._integrals.append(last @ waiting + stein(self._state.R @ last @ served) @ ended)
        return arb.fac_ui(order) * total(self._eta @ self._integrals[order])

    def transform(self, s: acb) -> acb:
        """x₁ΣR̂ᵏW(0)(sI − A)⁻¹B·Pᵏ1, where P = X_S + Y_S(sI − A)⁻¹B is the transform from one service to the next."""
        state, blocks = self._state, self._state.blocks
        is_discount = s.imag.is_zero() and s.real >= 0
        if is_discount:
            served = Linear(state.unit * s.real - state.no_service).column(blocks.B)
        else:
            served = solve(state.unit * s - state.no_service, blocks.B)
        onward, start = blocks.XS + blocks.YS @ served, state.batch_end @ served
        summed = Stein(state.R, onward)(start) if is_discount else _summed(state.R, onward, start)
        return acb(total(self._first @ summed))

    @derived
    def uniformised(self) -> Uniformised:
        state, blocks = self._state, self._state.blocks
        rate = clock_rate(state.no_service)
        staying, ended = state.unit + state.no_service / rate, blocks.YS / rate

        def tick(W: Balls) -> tuple[arb, arb, Balls]:
            started = W @ blocks.B
            Z = state.in_batches(state.R @ started)
            ending = total(self._first @ started) + total(self._first @ Z @ blocks.XS)
            return total(self._eta @ W), ending, W @ staying + Z @ ended

        return Uniformised(rate, state.batch_end, tick)

    def region(self, time: sp.Expr) -> Region:
        """Where the poles lie that still matter at this time. They are eigenvalues, found in double precision."""
        rate, poles = self.uniformised().rate, self._poles()
        if poles is None:
            raise Unresolved("the poles of the transform are out of the range of a float")
        slowest = poles.real.max()
        alive = poles[(slowest - poles.real) * min(float(rate * real_ball(time)), 1e300) <= ctx.prec]
        return Region((min(0.0, slowest + 1e-9) * rate).mid(), float(abs(alive.imag).max() * rate))

    @derived
    def _poles(self) -> NDArray[np.complex128] | None:
        """The eigenvalues of M over the clock's rate: those of A + rB(I − rX_S)⁻¹Y_S, for each eigenvalue r of R̂."""
        state, rate = self._state, self.uniformised().rate
        A, B, XS, YS = (x.floats() for x in (state.no_service / rate, state.blocks.B / rate, *state.blocks[-2:]))

        def given(r: complex) -> NDArray[np.complex128]:
            return np.linalg.eigvals(A + r * B @ np.linalg.solve(identity(A) - r * XS, YS)).astype(complex)

        seen = self._eta.pattern()[0]
        ratios = np.linalg.eigvals(state.R.floats()[np.ix_(seen, seen)])
        return in_floats(lambda: np.concatenate([given(r) for r in ratios]))

    def phase_type(self) -> tuple[Balls, Balls]:
        """Theorem 7."""
        state, blocks = self._state, self._state.blocks
        order = blocks.L.shape[0] ** 2
        check_limit("phases", order, f"a phase-type representation of {order} phases")
        back = reversed_by(self._eta, state.R)
        batch = Linear(kron(state.unit, state.unit) - kron(blocks.XS, back)).column(kron(blocks.YS, state.unit))
        initial = (state.batch_end.T.array() * self._eta.array()).reshape(1, -1)
        return Balls.of(initial), kron(state.no_service, state.unit) + kron(blocks.B, back) @ batch


def _summed(left: Balls, right: Balls, constant: Balls) -> Balls:
    """ΣAᵏCBᵏ for a complex B, continued analytically where the series diverges."""
    if left.shape[0] > _FEW_PHASES:
        try:
            return Doubling(left, right)(constant)
        except Unresolved:
            pass
    return any_stein(left, right, constant)
