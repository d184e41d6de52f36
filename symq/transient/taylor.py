"""The Taylor series of P_ij(t), from the powers of the generator."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.field import Field, RationalFunction
from symq.errors import NoClosedFormError
from symq.numeric.balls import from_fmpq, to_fmpq
from symq.numeric.limits import check_limit
from symq.numeric.progress import progress
from symq.transient.walk import Walk


def taylor_coefficients(walk: Walk, start: int, end: int, order: int) -> list[sp.Expr]:
    """(Qᵐ)_ij / m! for m = 0, …, order."""
    if walk.up.tails and walk.down.tails:
        raise NoClosedFormError("no exact Taylor series is known where both kinds of batch are geometric")
    check_limit("order", order, f"a Taylor series of order {order}")
    calm, rates = walk.calm(), [*walk.up.expressions(), *walk.down.expressions(), walk.catastrophe]
    convert = (lambda x: to_fmpq(sp.S(x))) if all(rate.is_Rational for rate in rates) else Field(*rates)
    clock, row, coefficients = convert(walk.clock), {start: convert(1)}, []
    for power in progress(range(order + 1), "expanding"):
        value = row.get(end, convert(0)) / math.factorial(power)
        coefficients.append(value.expr() if isinstance(value, RationalFunction) else from_fmpq(value))
        # Higher lengths are out of reach, or cannot come back in time. Only a catastrophe brings them down, and that
        # acts on the row's sum, which is 0 after the first row.
        highest = start + (power + 1) * len(walk.up.head)
        if not walk.down.tails:
            highest = end + (order - power - 1) * len(walk.down.head)
        onward = {0: convert(walk.catastrophe if power == 0 else 0)}
        for length, weight in row.items():
            onward[length] = onward.get(length, 0) - clock * weight
            for target, rate in calm.moves(length, highest):
                if rate != 0:
                    onward[target] = onward.get(target, 0) + convert(rate) * weight
        check_limit("states", len(onward), f"a row of {len(onward)} lengths")
        row = onward
    return coefficients
