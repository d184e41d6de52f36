"""Inverses as formulas, and calculus through a root."""

from __future__ import annotations

import sympy as sp

import symq as sq
from benchmarks.harness import Result, case, timed
from symq import s, t

lam, mu = sp.symbols("lambda mu", positive=True)


@case("the inverse of a transform of degree 7, as a formula", seconds=2)
def degree_seven() -> Result:
    return Result(timed(lambda: sq.invert((s + 3) / (s**7 + 2 * s**3 - s + 5), t))[1])


@case("the inverse of three damped oscillations, as a formula", against="SymPy's inverse_laplace_transform", ratio=1)
def oscillations() -> Result:
    transform = 1 / ((s + 1) * (s**2 + 2 * s + 10) * (s**2 + s + 1) * (s**2 + 4))
    invert = sq.invert
    return Result(
        timed(lambda: invert(transform, t))[1], timed(lambda: sp.inverse_laplace_transform(transform, s, t))[1]
    )


@case("the heavy-traffic limit of the E3/E3/1 wait", seconds=2)
def heavy_traffic() -> Result:
    queue = sq.GIG1(sq.Erlang(3, 3 * lam), sq.Erlang(3, 3 * mu))
    return Result(timed(lambda: ((1 - lam / mu) * queue.waiting().symbolic.mean()).limit(lam, mu, "-"))[1])
