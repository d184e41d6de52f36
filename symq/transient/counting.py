"""Lattice paths that keep clear of a barrier, after Mohanty, "Transient Behaviour of Batch Queues" (2007).

A path takes unit steps right and up. Whole numbers give an `int`. Any symbol gives a SymPy expression, which holds
where the path's two ends lie clear of the barrier.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp

from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index
from symq.errors import ModelError
from symq.numeric.exact import exact, whole
from symq.numeric.limits import check_limit


def reflection_paths(a: sp.Expr, b: sp.Expr, j: sp.Expr) -> Any:
    """The paths from the origin to (a, b) that do not touch y = x + j: C(a + b, b) − C(a + b, b − j).

    >>> sq.transient.reflection_paths(4, 4, 1)
    14
    >>> sq.transient.reflection_paths(*sp.symbols("a b j"))
    binomial(a + b, b) - binomial(a + b, b - j)
    """
    a, b, j = checked_count(a, "a"), checked_count(b, "b"), checked_count(j, "j")
    return 0 if (a + j - b).is_nonpositive else _plain(sp.binomial(a + b, b) - sp.binomial(a + b, b - j))


def ballot_paths(a: sp.Expr, b: sp.Expr, slope: sp.Expr = 1) -> Any:
    """The paths from the origin to (a, b) that touch x = slope·y only at first: (a − slope·b)/(a + b)·C(a + b, a).

    >>> sq.transient.ballot_paths(7, 2, slope=3)
    4
    """
    a, b, slope = checked_count(a, "a"), checked_count(b, "b"), checked_count(slope, "slope")
    if (a - slope * b).is_nonpositive:
        return int(a + b == 0)
    return _plain((a - slope * b) / (a + b) * sp.binomial(a + b, a))


def batch_arrival_paths(start: sp.Expr, end: sp.Expr, batches: sp.Expr, size: sp.Expr) -> Any:
    """The walks from i to j, with d steps of −H and the rest of +1, that stay above 0: the dual of batch arrivals.

    With n = (H + 1)d − i + j steps, they number
    C(n, d) − Σₛ j/(j + (H+1)s)·C(j + (H+1)s, s)·C((H+1)(d − s) − i, d − s),
    over 0 ≤ s ≤ d − i/H. Here i, j, d and H are `start`, `end`, `batches` and `size`.

    >>> sq.transient.batch_arrival_paths(8, 2, batches=5, size=3)
    1034
    """
    start, end = checked_count(start, "start"), checked_count(end, "end")
    return staying_positive(end, start, checked_count(batches, "batches"), checked_count(size, "size", minimum=1))


def batch_service_paths(start: sp.Expr, end: sp.Expr, batches: sp.Expr, size: sp.Expr) -> Any:
    """The walks from i to j, with u steps of +H and the rest of −1, that stay above 0: the dual of batch services.

    With n = (H + 1)u + i − j steps, they number
    C(n, u) − Σₛ i/(i + (H+1)s)·C(i + (H+1)s, s)·C((H+1)(u − s) − j, u − s),
    over 0 ≤ s ≤ u − j/H. Read backwards they are the walks of `batch_arrival_paths` from j to i.

    >>> sq.transient.batch_service_paths(4, 5, batches=4, size=3)
    829
    """
    start, end = checked_count(start, "start"), checked_count(end, "end")
    return staying_positive(start, end, checked_count(batches, "batches"), checked_count(size, "size", minimum=1))


def first_passages(distance: sp.Expr, batches: sp.Expr, size: sp.Expr) -> sp.Expr:
    """The walks with that many steps of +size and the rest of −1 that first come down by `distance` at their end."""
    return _by_lagrange().xreplace({_DISTANCE: sp.S(distance), _BATCHES: sp.S(batches), _SIZE: sp.S(size)})


_DISTANCE, _BATCHES, _SIZE = (sp.Dummy(name, positive=True, integer=True) for name in "duH")


def _first_step(passage: sp.Expr, size: sp.Expr) -> sp.Expr:
    """After a batch the walk must come down size + 1 levels, one after another."""
    return passage ** (size + 1)


@functools.cache
def _by_lagrange() -> sp.Expr:
    """With x for each batch, one level has F = 1 + x·φ(F). So [xᵘ]Fᵈ is [wᵘ⁻¹] (Fᵈ)′·φᵘ / u at F = 1 + w."""
    passage = sp.Dummy(positive=True)
    integrand = sp.powsimp((passage**_DISTANCE).diff(passage) * _first_step(passage, _SIZE) ** _BATCHES, force=True)
    scale, power = integrand.as_independent(passage)
    steps = sp.collect(sp.expand(power.exp + 1), _BATCHES)
    # C(m − 1, u − 1)/u is C(m, u)/m, which holds at u = 0 too.
    return scale / steps * sp.binomial(steps, _BATCHES)


def lagrange_step(size: int, taken: set[str]) -> Step:
    d, u, x = (fresh(name, taken) for name in "dux")
    passage = call("F", x)
    return Step(
        "Let F count the first passages down one level, with a factor x for each batch. The first step gives its "
        "equation, and Lagrange's inversion the passages down d levels.",
        equation(passage, 1 + x * _first_step(passage, sp.S(size))),
        equation(passage**d, sp.Sum(first_passages(d, u, size) * x**u, (u, 0, sp.oo))),
    )


def touching(near: sp.Expr, far: sp.Expr, batches: sp.Expr, size: sp.Expr, split: sp.Symbol) -> sp.Sum:
    """The walks from `near` to `far`, with that many steps of +size and the rest of −1, that touch 0.

    They come down by ones, so a ballot path with `split` batches leads to the first touch, and the rest is free.
    """
    rest = batches - split
    term = first_passages(near, split, size) * sp.binomial(sp.expand((size + 1) * rest - far), rest)
    last = min(batches - sp.ceiling(far / size), sp.floor(sp.expand(batches - far / size)), key=sp.count_ops)
    return sp.Sum(term, (split, 0, last))


def fresh(name: str, taken: set[str], make: Callable[[str], Any] = index) -> Any:
    """An index that prints like no symbol of the user's."""
    return fresh(name + "'", taken, make) if name in taken else make(name)


def staying_positive(near: sp.Expr, far: sp.Expr, batches: sp.Expr, size: sp.Expr) -> Any:
    steps = (size + 1) * batches + near - far
    if near == 0 or far == 0 or (steps - batches).is_negative:
        return 0
    split = fresh("s", {symbol.name for x in (near, far, batches, size) for symbol in x.free_symbols})
    touched = touching(near, far, batches, size, split)
    last = touched.limits[0][2]
    if steps.is_Integer and last.is_Integer and batches.is_Integer:
        check_limit("terms", int(batches * steps) // 64, f"a sum of {batches} counts of paths of {steps} steps")
        return _plain(sp.binomial(steps, batches) - sp.Add(*(touched.function.subs(split, k) for k in range(last + 1))))
    # SymPy takes a sum whose limits are the wrong way round as negative, and not as empty.
    return sp.binomial(steps, batches) - sp.Sum(touched.function, (split, 0, sp.Max(-1, last)))


def checked_count(value: Any, name: str, minimum: int = 0) -> sp.Expr:
    number = exact(value, name)
    if not number.free_symbols:
        count = whole(number, name, minimum)
        check_limit("terms", count, f"{name}: a path of {count} steps")
    elif number.is_integer is False or (number - minimum).is_negative:
        raise ModelError(f"{name} must be a whole number of at least {minimum}, but is {number}")
    return number


def _plain(value: sp.Expr) -> Any:
    return int(value) if value.is_Integer else value
