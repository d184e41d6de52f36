"""A function of e^(−s·step) alone is a generating function, and its coefficients are the masses. All are proved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable

import sympy as sp
from flint import acb, acb_series, arb, ctx

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import series_coefficients
from symq.algebra.parametric import per_precision
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, series_length

Series = Callable[[acb_series], acb_series | acb]


def common_step(lags: Iterable[sp.Expr]) -> sp.Expr | None:
    """The longest time of which all these are multiples, if there is one."""
    first, *others = (sp.expand_log(lag, force=True, factor=True) for lag in lags)
    shares = [sp.S.One, *(sp.cancel(lag / first) for lag in others)]
    if not all(share.is_Rational for share in shares):
        return None
    return first * math.gcd(*(share.p for share in shares)) / math.lcm(*(share.q for share in shares))


def steps_within(time: sp.Expr, step: sp.Expr) -> int:
    """⌊time/step⌋, exactly."""
    return whole_part(time / step)  # an infinite step leaves one point


def coefficients(function: Series, count: int) -> list[acb]:
    """The first coefficients of a generating function."""
    check_limit("terms", count * ctx.prec // 32, f"a lattice of {count} points at this precision")
    try:
        with series_length(count + 8):  # an exact common zero in a quotient costs terms
            return series_coefficients(function(acb_series([0, 1])), count)
    except (ValueError, ZeroDivisionError) as failure:
        raise Unresolved("the generating function has no power series at this precision") from failure


class Lattice(Inverse):
    """Masses at the multiples of a step. With a `spread`, each mass starts a copy of that inverse."""

    def __init__(self, function: Series, step: sp.Expr, spread: Callable[[], Inverse] | None = None) -> None:
        self._function, self._step, self._spread = function, step, spread

    @per_precision
    def _known(self) -> list[tuple[arb, arb]]:
        """Each mass, and the sum up to it."""
        return []

    def _masses(self, time: sp.Expr) -> list[tuple[arb, arb]]:
        known, count = self._known(), steps_within(time, self._step) + 1
        if len(known) < count:
            masses = [x.real for x in coefficients(self._function, max(count, 3 * len(known) // 2))]
            known[:] = zip(masses, itertools.accumulate(masses), strict=True)
        return known[:count]

    def _place(self, k: int) -> sp.Expr:
        return k * self._step if k else sp.S.Zero

    def _superposed(self, query: Callable[[sp.Expr], arb], time: sp.Expr) -> arb:
        terms = (
            mass * query(time - self._place(k)) for k, (mass, _) in enumerate(self._masses(time)) if not mass.is_zero()
        )
        return sum(terms, start=arb(0))

    def density(self, time: sp.Expr) -> arb:
        return arb(0) if self._spread is None else self._superposed(self._spread().density, time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._masses(time)[-1][1] if self._spread is None else self._superposed(self._spread().cumulative, time)

    def atoms(self, until: sp.Expr) -> Atoms:
        share = arb(1) if self._spread is None else sum((x for _, x in self._spread().atoms(sp.S.Zero)), start=arb(0))
        masses = [] if share.is_zero() else self._masses(until)
        return [(self._place(k), share * mass) for k, (mass, _) in enumerate(masses) if not mass.is_zero()]
