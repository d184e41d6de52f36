"""Results that keep the phase: the vectors of Corollary 1 and of (50), and the matrices N(k, t) of (51) and (52)."""

from __future__ import annotations

import itertools

from flint import arb, ctx

from symq.inversion.uniformised import clock_rate
from symq.numeric.limits import check_limit
from symq.numeric.matrices import Balls, Pattern, linked, reachable, total
from symq.numeric.poisson import poisson_tail, poisson_weights, steps_for
from symq.numeric.progress import progress
from symq.qbd.equilibrium import Equilibrium

MOMENTS = ("time", "arrival", "service", "batch")


def level_vector(state: Equilibrium, level: int, at: str) -> Balls:
    """πₖ, xₖ, yₖ or x′ₖ, as a row."""
    if at == "time" and not level:
        return state.empty
    row = state.entering @ Balls(state.R.raw ** max(0, level - 1))
    if at == "time":
        return row @ state.V
    if at == "service":
        return (row @ state.H if level else state.unserved) / state.service_rate
    row = row / total(state.xi) * int(level > 0)
    return row if at == "arrival" else row @ state.batch_end


def services_within(state: Equilibrium, count: int, time: arb) -> Balls:
    """N(k, t), by uniformisation. Each tick moves the matrices for 0, …, k services by (51) and (52)."""
    if time.is_zero():
        return state.unit * int(count == 0)
    blocks, rate = state.blocks, clock_rate(state.no_service)
    steps = steps_for(rate * time, ctx.prec) + count
    check_limit("terms", steps * (count + 1), f"{steps} steps of {count + 1} matrices")
    staying, started, zero = state.unit + state.no_service / rate, blocks.B / rate, state.unit * 0
    served, found = [state.unit, *[zero] * count], zero
    for weight in progress(itertools.islice(poisson_weights(rate * time), steps), "uniformising", steps):
        found += served[count] * weight
        in_batch = zero  # the batches under way that have served exactly so many in all
        for k, matrix in enumerate(served):
            served[k] = matrix @ staying + in_batch @ blocks.YS
            in_batch = in_batch @ blocks.XS + matrix @ started
    return found.widened(_possible(state, count).astype(float), poisson_tail(rate * time, steps))


def _possible(state: Equilibrium, count: int) -> Pattern:
    """The entries of N(k, t) that are not zero, for t > 0."""
    silent = reachable(state.no_service.pattern())
    B, XS, YS = (matrix.pattern() for matrix in (state.blocks.B, state.blocks.XS, state.blocks.YS))
    pattern, in_batch = silent, silent & False
    for _ in range(count):
        in_batch = linked(in_batch, XS) | linked(pattern, B)
        pattern = linked(in_batch, YS, silent)
    return pattern
