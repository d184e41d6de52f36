"""Choosing the route that a transform's structure allows."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy as sp
from flint import acb_poly, arb

from symq.algebra.definitions import inline, numeric_sign
from symq.algebra.evaluate import real_ball
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import delay_form
from symq.algebra.symbols import s
from symq.errors import ModelError
from symq.inversion.contour import Contour, FormulaContour
from symq.inversion.delays import DelayedSum, in_time_order, is_at_most
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import ExponentialSum, RationalTransform
from symq.inversion.singularities import Region, ball_polynomial, zeros_of
from symq.numeric.exact import shown
from symq.numeric.roots import merge_clusters

_EXPANDED_DELAYS = 300  # after this many smoothing delays the kinks are too faint to trouble a rule on a line


class Route:
    """An expression in s with no other free symbol, analysed once and inverted at any precision."""

    def __init__(self, transform: sp.Expr, *, is_law: bool = False) -> None:
        self.transform, self._is_law = inline(transform, s), is_law
        self.form = delay_form(self.transform)
        for delay in (*self.form.numerator, *self.form.denominator):
            if delay.is_real is False or numeric_sign(delay) < 0:
                raise ModelError(
                    f"the transform has the delay {shown(delay)}, but a delay cannot be negative or complex"
                )

    @per_precision
    def rational(self) -> RationalTransform | None:
        """The transform in balls, if it is rational in s and its delays."""
        if not self.form.is_rational:
            return None
        first = self.form.denominator[sp.S.Zero]
        lead = first.coefficients(s)[-1]
        numerator = {delay: ball_polynomial(part / lead) for delay, part in self.form.numerator.items()}
        feedback = {delay: ball_polynomial(part / lead) for delay, part in self.form.denominator.items() if delay != 0}
        return RationalTransform(numerator, merge_clusters(zeros_of(first)), feedback)

    @per_precision
    def inverse(self) -> Inverse:
        """The inverse by the best route."""
        rational = self.rational()
        return self.by_rule("cohen") if rational is None else rational_inverse(rational, is_law=self._is_law)

    @derived
    def by_rule(self, rule: str) -> Inverse:
        """The inverse by a numerical rule, applied to each delayed piece on its own so that it meets no kink."""
        if not self.form.is_finite or set(self.form.numerator) == {sp.S.Zero}:
            transform = with_short_cuts(self.transform) if rule == "talbot" else self.transform
            return FormulaContour(transform, is_law=self._is_law, rule=rule)
        pieces = self.form.pieces()
        whole = self._is_law and len(pieces) == 1
        return _Staggered({d: FormulaContour(x.expr(), is_law=whole, rule=rule) for d, x in pieces.items()})


def rational_inverse(transform: RationalTransform, *, is_law: bool) -> Inverse:
    """Route 1, or route 2 where there are delays."""
    if not transform.has_delays:
        return ExponentialSum.of(transform.numerator.get(sp.S.Zero, acb_poly(0)), transform.poles)
    exact = DelayedSum(transform, is_law=is_law)
    order = sum(count for _, count in transform.poles)
    if is_law and transform.feedback and all(part.degree() < order for part in transform.feedback.values()):
        return _FarFromKinks(exact, transform)
    return exact


def with_short_cuts(transform: sp.Expr) -> sp.Expr:
    """Write √((s − a)(s − b)) as √(s − a)·√(s − b), whose cut stays on the real axis, inside Talbot's contour."""

    def split(power: sp.Pow) -> sp.Expr:
        if power.exp.is_Integer or not power.base.is_polynomial(s) or sp.degree(power.base, s) != 2:
            return power
        lead, middle, constant = sp.Poly(power.base, s).all_coeffs()
        gap = sp.sqrt(middle**2 - 4 * lead * constant)
        if not (lead.is_positive and gap.is_positive):
            return power
        return lead**power.exp * sp.Mul(*((s + (middle + x) / (2 * lead)) ** power.exp for x in (gap, -gap)))

    return transform.replace(lambda node: node.is_Pow, split)


class _Staggered(Inverse):
    """A sum of inverses, each of which starts after its own delay."""

    def __init__(self, pieces: dict[sp.Expr, Inverse]) -> None:
        self._pieces = sorted(pieces.items(), key=lambda piece: in_time_order(piece[0]))

    def _started(self, time: sp.Expr) -> list[tuple[sp.Expr, Inverse]]:
        return [(delay, piece) for delay, piece in self._pieces if is_at_most(delay, time)]

    def density(self, time: sp.Expr) -> arb:
        return sum((piece.density(time - delay) for delay, piece in self._started(time)), start=arb(0))

    def cumulative(self, time: sp.Expr) -> arb:
        return sum((piece.cumulative(time - delay) for delay, piece in self._started(time)), start=arb(0))

    def tail(self, time: sp.Expr) -> arb:
        if len(self._pieces) == 1 and self._started(time):
            delay, piece = self._pieces[0]
            return piece.tail(time - delay)
        return super().tail(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return [(delay, mass) for delay, piece in self._started(until) for _, mass in piece.atoms(sp.S.Zero)]


class _FarFromKinks(Inverse):
    """A law by route 2 for its first few hundred delays, and by route 4 after, where the expansion grows costly."""

    def __init__(self, exact: DelayedSum, transform: RationalTransform) -> None:
        shortest = min(transform.feedback, key=in_time_order)
        self._exact = exact
        self._reach = max(transform.numerator, key=in_time_order) + _EXPANDED_DELAYS * shortest
        self._line = Contour(transform, Region(arb(0), 2 * math.pi / float(real_ball(shortest))))

    def _by_either(self, query: Callable[[Inverse], arb], time: sp.Expr) -> arb:
        return query(self._exact if is_at_most(time, self._reach) else self._line)

    def density(self, time: sp.Expr) -> arb:
        return self._by_either(lambda inverse: inverse.density(time), time)

    def cumulative(self, time: sp.Expr) -> arb:
        return self._by_either(lambda inverse: inverse.cumulative(time), time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return self._exact.atoms(until)
