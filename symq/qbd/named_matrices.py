"""The named matrices of the formulas, and the equations that define each."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.matrices.expressions import MatAdd, MatMul, MatrixExpr

from symq.algebra.symbols import equation
from symq.qbd.notation import ORDER, Kron, Named, Rate, Scalar, Transposed, inverse_power, minus
from symq.stored import former_names

L0, L, F, B, XA, YA, XS, YS = (Named(x, ORDER, ORDER) for x in ("L0", "L", "F", "B", "XA", "YA", "XS", "YS"))
UNIT, R, V, H, A, W0, U, T, Z = (Named(x, ORDER, ORDER) for x in ("I", "Rhat", "V", "H", "A", "W0", "U", "T", "Z"))
PI0, THETA, ETA = (Named(name, 1, ORDER) for name in ("pi0", "theta", "eta"))
ONES = Named("ones", ORDER, 1)
M, LARGE_UNIT = (Named(name, ORDER**2, ORDER**2) for name in ("M", "I"))
LAMBDA, MU = Rate("lambda", positive=True), Rate("mu", positive=True)

LEVELS, ARRIVING, LEAVING = (inverse_power(minus(UNIT, x)) for x in (R, XA, XS))

EXPLICIT: dict[Any, MatrixExpr] = {
    A: MatAdd(L, MatMul(F, W0)),
    W0: MatMul(ARRIVING, YA),
    U: MatMul(MatAdd(MatMul(V, B), MatMul(H, XS)), LEAVING),
    LAMBDA: MatMul(PI0, F, LEVELS, ONES),
    MU: MatMul(PI0, F, MatAdd(U, MatMul(LEVELS, H)), ONES),
    ETA: MatMul(1 / LAMBDA, PI0, F, LEVELS),
    T: MatAdd(L, MatMul(-1, L0), MatMul(Z, YS)),
    M: MatAdd(
        Kron(Transposed(A), UNIT),
        MatMul(
            Kron(Transposed(YS), UNIT),
            inverse_power(minus(LARGE_UNIT, Kron(Transposed(XS), R))),
            Kron(Transposed(B), R),
        ),
    ),
}

IMPLICIT: dict[Any, tuple[tuple[Any, Any], ...]] = {
    R: (
        (R, MatAdd(XA, MatMul(V, F))),
        (MatAdd(MatMul(H, YS), MatMul(V, L), YA), 0),
        (H, MatAdd(MatMul(R, V, B), MatMul(R, H, XS))),
    ),
    PI0: (
        (MatMul(PI0, MatAdd(L0, MatMul(F, U, YS))), 0),
        (MatMul(PI0, MatAdd(UNIT, MatMul(F, LEVELS, V)), ONES), 1),
    ),
    THETA: ((MatMul(THETA, MatAdd(A, MatMul(B, LEAVING, YS))), 0), (MatMul(THETA, ONES), 1)),
    Z: ((Z, MatAdd(MatMul(R, B), MatMul(R, Z, XS))),),
}


def equations_of(name: Any) -> list[sp.Eq]:
    """The equations that define a named matrix, or λ or μ."""
    pairs = IMPLICIT.get(name) or [(name, Scalar(EXPLICIT[name]) if name.is_Symbol else EXPLICIT[name])]
    return [equation(left, sp.S(right)) for left, right in pairs]


__getattr__ = former_names(__name__)
