"""One counter's factor in a product form, and the traffic equations that fix its ratio."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import sympy as sp
from flint import arb

from symq.algebra.decide import sign
from symq.algebra.definitions import root
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.symbols import UNKNOWN, n, z
from symq.errors import LimitError
from symq.markov.rules.values import Irregular


class Factor:
    """Level k has the weight head[k]·ρᵏ, or for a Poisson factor head[k]·ρᵏ/k!. The last entry of `head` goes on."""

    def __init__(self, speeds: Sequence[sp.Expr], is_poisson: bool) -> None:
        """`speeds` are the rates at which the counter falls from the levels 1, 2, …, up to where they settle."""
        if 0 in speeds:
            raise Irregular("a counter that cannot fall by itself")
        each = [speed / k if is_poisson else speed for k, speed in enumerate(speeds, 1)]
        self.head = list(itertools.accumulate(each, lambda x, speed: tidy(x * each[-1] / speed), initial=sp.S.One))
        self.is_poisson, self.last = is_poisson, len(each)
        self.ratio: sp.Expr = sp.Dummy("rho", positive=True)

    def _far(self, level: sp.Expr | int) -> sp.Expr:
        return self.ratio**level / (sp.factorial(level) if self.is_poisson else 1)

    def weight(self, level: int) -> sp.Expr:
        return self.head[min(level, self.last)] * self._far(level)

    def series(self, level: int = 0) -> sp.Expr:
        """Σ weight·zᵏ from a level on."""
        last = max(level, self.last)
        if self.is_poisson:
            rest = sp.exp(self.ratio * z) - sp.Add(*(self._far(k) * z**k for k in range(last)))
        else:
            rest = self._far(last) * z**last / (1 - self.ratio * z)
        return sp.Add(*(self.weight(k) * z**k for k in range(level, last))) + self.head[-1] * rest

    def total(self) -> sp.Expr:
        return self.series().xreplace({z: sp.S.One})

    def pmf(self) -> sp.Expr:
        near = (tidy((x - self.head[-1]) * self._far(k) / self.total()) for k, x in enumerate(self.head))
        far = tidy(self.head[-1] / self.total()) * self._far(n)
        return sp.Add(far, *(x * sp.KroneckerDelta(n, k) for k, x in enumerate(near)))

    def chances(self, count: int) -> list[arb]:
        """Of the first levels."""
        ratio, head = real_ball(self.ratio), [real_ball(x / self.total()) for x in self.head]
        return [head[min(k, self.last)] * ratio**k / arb.fac_ui(k * self.is_poisson) for k in range(count)]


def traffic_solution(zeros: Sequence[sp.Expr], unknowns: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Solve for one unknown at a time, from its own equation. Only the last may be the root of a longer polynomial."""
    field = Field(*zeros, *unknowns)
    if not all(map(field.is_rational_in, unknowns)):
        raise Irregular("traffic equations that are not rational")
    left, values = [field(x).numerator() for x in zeros], {x: field(x) for x in unknowns}
    pending = dict(enumerate(unknowns))
    try:
        while pending:
            choices = []
            for i, unknown in pending.items():
                if len(factors := _telling_factors(left[i], unknown)) == 1 and factors[0].degree(unknown) == 1:
                    choices.append((sum(factors[0].degree(x) > 0 for x in unknowns), i, factors[0]))
            if not choices:
                (i, unknown), *others = pending.items()
                if others:
                    raise Irregular("traffic equations that are not linear")
                found = _positive_root(math.prod(_telling_factors(left[i], unknown), start=field(1)), unknown)
                return [value.expr().xreplace({unknown: found}) for value in values.values()]
            _, i, factor = min(choices, key=lambda choice: choice[:2])
            unknown = pending.pop(i)
            constant, slope = factor.coefficients(unknown)
            left = [x.at(unknown, -constant / slope).numerator() for x in left]
            values = {x: value.at(unknown, -constant / slope) for x, value in values.items()}
    except (ZeroDivisionError, LimitError):
        raise Irregular("traffic equations with no single solution") from None
    return [value.expr() for value in values.values()]


def _telling_factors(zero: RationalFunction, unknown: sp.Expr) -> list[RationalFunction]:
    """Those that can vanish at a positive ratio, other than at 1 if there is a choice."""
    factors = [x for x, _ in zero.factors() if x.degree(unknown) > 0] if zero else []
    factors = [x for x in factors if sign(x.expr(factored=False)) is None]
    return [x for x in factors if x.expr() not in (1 - unknown, unknown - 1)] or factors


def _positive_root(zero: RationalFunction, unknown: sp.Expr) -> sp.Expr:
    """By Descartes' rule there is just one if the coefficients change sign once, as they do in any such quadratic."""
    signs = [sign(x.expr()) for x in zero.coefficients(unknown) if x]
    changes = sum(x != y for x, y in itertools.pairwise(signs))
    if {signs[0], signs[-1]} != {-1, 1} or (len(signs) > 3 and (None in signs or changes > 1)):
        raise Irregular("traffic equations with several solutions")
    return root("r", zero.collected(unknown).xreplace({unknown: UNKNOWN}), 0, sp.oo)
