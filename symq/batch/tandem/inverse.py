"""Inverting a tandem's transform: as a Poisson mixture for a curve, and by a numerical rule far beyond it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import real_ball
from symq.inversion.contour import Contour, Region
from symq.inversion.inverse import Inverse
from symq.inversion.poisson_mixture import PoissonMixture

# One time on a vertical line costs as much as 3 terms of the mixture a bit. It is priced higher for having no proof.
_TERMS_A_BIT = 8
_MOST_TERMS = 100_000  # the weights of a mixture are all in memory at once


class CurveOrTail(Inverse):
    """A mixture's length grows with Λt, while a line shifted by the `decay` rate costs the same at any time."""

    def __init__(self, mixture: PoissonMixture, transform: Callable[[acb], acb], decay: sp.Expr) -> None:
        self._mixture, self._transform, self._decay = mixture, transform, decay

    def expect(self, times: Sequence[sp.Expr], each: int = 1) -> None:
        """Find the mixture's weights up to the horizon that makes `each` query at each of these times cheapest."""
        needs = sorted(
            (self._mixture.terms_for(time), i) for i, time in enumerate(times) if not self._mixture.covers(time)
        )
        price = each * _TERMS_A_BIT * ctx.prec
        savings = [(price * served - terms, i) for served, (terms, i) in enumerate(needs, 1) if terms <= _MOST_TERMS]
        if savings and max(savings)[0] > 0:
            self._mixture.cover(times[max(savings)[1]])

    def _route(self, time: sp.Expr) -> Inverse:
        self.expect([time])
        return (
            self._mixture
            if self._mixture.covers(time)
            else Contour(self._transform, Region(-real_ball(self._decay).lower()))
        )

    def density(self, time: sp.Expr) -> arb:
        return self._route(time).density(time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._route(time).cumulative(time)

    def tail(self, time: sp.Expr) -> arb:
        return self._route(time).tail(time)
