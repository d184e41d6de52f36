"""The inverse of a rational transform is a finite sum of terms tᵏ·e^(pt). Every digit is proved.

Poles whose balls overlap are treated as one multiple pole. That is no guess that they are equal: the part of the
inverse that belongs to a group of poles is a divided difference over them, which lies in the range of a derivative
over any convex set that holds them (Hermite–Genocchi), and ball arithmetic encloses that range.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.definitions import enclosed
from symq.algebra.evaluate import real_ball
from symq.algebra.jets import Jet, divide_series
from symq.algebra.poles import moment_terms, principal_parts, product_over, tail_residues
from symq.algebra.symbols import s
from symq.inversion.inverse import Atoms, Inverse
from symq.numeric.precision import working_precision
from symq.numeric.roots import Clusters, merge_clusters

_LAYOUT_BITS = 256

DelayedPolynomials = dict[sp.Expr, acb_poly]  # Σ e^(−s·delay)·polynomial(s)


@dataclass(frozen=True)
class RationalTransform:
    """numerator / (∏(s − pole)^count + feedback), in balls. Both sides may hold delays; feedback has only those."""

    numerator: DelayedPolynomials
    poles: Clusters
    feedback: DelayedPolynomials = field(default_factory=dict)

    @property
    def has_delays(self) -> bool:
        return bool(self.feedback) or any(delay != 0 for delay in self.numerator)

    def denominator(self) -> DelayedPolynomials:
        return {sp.S.Zero: monic(self.poles), **self.feedback}

    def __call__(self, s: acb) -> acb:
        def delayed(parts: DelayedPolynomials) -> acb:
            return sum((part(s) * (-s * real_ball(delay)).exp() for delay, part in parts.items()), start=acb(0))

        undelayed = math.prod(((s - pole) ** count for pole, count in self.poles), start=acb(1))
        return delayed(self.numerator) / (undelayed + delayed(self.feedback))

    def jet(self, point: acb, terms: int) -> Jet:
        """The Taylor series at a point."""
        if not self.has_delays:
            top = Jet.of_polynomial(self.numerator[sp.S.Zero], point, terms)
            return top * product_over(self.poles, point, terms, -1)
        bottom = product_over(self.poles, point, terms) + _delayed(self.feedback, point, terms)
        return _delayed(self.numerator, point, terms) / bottom

    def __mul__(self, other: RationalTransform) -> RationalTransform:
        feedback = _product(self.denominator(), other.denominator())
        del feedback[sp.S.Zero]
        poles = merge_clusters([*self.poles, *other.poles])
        return RationalTransform(_product(self.numerator, other.numerator), poles, feedback)

    def reflected(self) -> RationalTransform:
        """The function of −s, for a transform with no feedback."""
        sign = (-1) ** sum(count for _, count in self.poles)
        advanced = {-delay: sign * part(acb_poly([0, -1])) for delay, part in self.numerator.items()}
        return RationalTransform(advanced, [(-pole, count) for pole, count in self.poles])

    def integrated(self) -> RationalTransform:
        """The transform divided by s."""
        return self * RationalTransform({sp.S.Zero: acb_poly([1])}, [(acb(0), 1)])


def as_expression(
    source: Callable[[], RationalTransform], delayed: Callable[[sp.Expr], sp.Expr] = lambda lag: sp.exp(-lag * s)
) -> sp.Expr:
    """A transform in balls as an expression in s, whose constants ask the `source` again at each precision."""
    with working_precision(_LAYOUT_BITS):
        layout = source()

    def coefficient(side: str, lag: sp.Expr, power: int) -> acb:
        return getattr(source(), side)[lag][power]

    def pole(known: acb) -> acb:
        same = [place for place, _ in source().poles if place.overlaps(known)]
        return same[0] if len(same) == 1 and ctx.prec > _LAYOUT_BITS else known

    def written(side: str) -> sp.Expr:
        return sp.Add(
            *(
                enclosed(partial(coefficient, side, lag, k)) * s**k * (1 if lag == 0 else delayed(lag))
                for lag, polynomial in getattr(layout, side).items()
                for k, value in enumerate(polynomial.coeffs())
                if not value.is_zero()
            )
        )

    undelayed = sp.Mul(*((s - (0 if x.is_zero() else enclosed(partial(pole, x)))) ** k for x, k in layout.poles))
    return written("numerator") / (undelayed + written("feedback"))


def monic(poles: Clusters) -> acb_poly:
    """∏(s − pole)^count."""
    return math.prod((acb_poly([-pole, 1]) ** count for pole, count in poles), start=acb_poly([1]))


def _delayed(parts: DelayedPolynomials, point: acb, terms: int) -> Jet:
    total = Jet([acb(0)] * terms)
    for delay, polynomial in parts.items():
        lag = real_ball(delay)
        factor = [(-point * lag).exp()]
        for k in range(1, terms):
            factor.append(-factor[-1] * lag / k)
        total += Jet.of_polynomial(polynomial, point, terms) * Jet(factor)
    return total


def _product(left: DelayedPolynomials, right: DelayedPolynomials) -> DelayedPolynomials:
    product: DelayedPolynomials = {}
    for first, one in left.items():
        for second, other in right.items():
            product[first + second] = one * other + product.get(first + second, 0)
    return product


class ExponentialSum(Inverse):
    """atom·δ(t) + Σ e^(pole·t)·Σₖ residues[k]·tᵏ/k!, whose transform is atom + Σ residues[k]/(s − pole)^(k+1).

    `initial` is the density at 0 where the caller knows it without cancellation, above all when it is exactly zero.
    """

    def __init__(
        self, terms: Iterable[tuple[acb, Sequence[acb]]], atom: arb | None = None, initial: arb | None = None
    ) -> None:
        self.terms = [(acb(pole), [acb(residue) for residue in residues]) for pole, residues in terms]
        self.atom = arb(0) if atom is None else atom
        self._initial = initial
        self._polynomials = [
            (pole, acb_poly([residue / arb.fac_ui(k) for k, residue in enumerate(residues)]))
            for pole, residues in self.terms
        ]
        self._tail: ExponentialSum | None = None

    @classmethod
    def of(cls, numerator: acb_poly, poles: Clusters) -> ExponentialSum:
        """The partial fractions of numerator / ∏(s − pole)^count."""
        terms = principal_parts(partial(Jet.of_polynomial, numerator), poles)
        # The expansion at s = ∞ gives the atom and the initial value, exactly zero where the degrees say so.
        excess = numerator.degree() - sum(count for _, count in poles)
        leading = [acb(0), acb(0)]
        if excess >= -1:
            top = [*numerator.coeffs()[::-1], acb(0), acb(0)][: excess + 2]
            leading += divide_series(top, monic(poles).coeffs()[::-1])
        return cls(terms, atom=leading[-2].real, initial=leading[-1].real)

    def density(self, time: sp.Expr) -> arb:
        return self._initial if self._initial is not None and time == 0 else self.complex_density(time).real

    def complex_density(self, time: sp.Expr) -> acb:
        at = acb(real_ball(time))
        return sum((polynomial(at) * (pole * at).exp() for pole, polynomial in self._polynomials), start=acb(0))

    def cumulative(self, time: sp.Expr) -> arb:
        return self.atom if time == 0 else 1 - self.tail(time)

    def tail(self, time: sp.Expr) -> arb:
        if self._tail is None:
            self._tail = ExponentialSum((pole, tail_residues(pole, r)) for pole, r in self.decaying().terms)
        return self._tail.density(time)

    def atoms(self, until: sp.Expr) -> Atoms:
        return [] if self.atom.is_zero() else [(sp.S.Zero, self.atom)]

    def decaying(self) -> ExponentialSum:
        """Without the poles at 0 or to the right of it, whose terms must cancel in a probability law."""
        return ExponentialSum((pole, r) for pole, r in self.terms if not (pole.is_zero() or pole.real > 0))

    def transform(self, s: acb) -> acb:
        """The transform at a point."""
        return sum((acb_poly([0, *residues])(1 / (s - pole)) for pole, residues in self.terms), start=acb(self.atom))

    def moment(self, order: int) -> arb:
        """The raw moment of an order of at least 1."""
        return sum((x for part in self.decaying().terms for x in moment_terms(*part, order)), start=acb(0)).real

    def rational(self) -> RationalTransform:
        """The transform over one denominator."""
        numerator, denominator = acb_poly([self.atom]), acb_poly([1])
        for pole, residues in self.terms:
            shifted = acb_poly([-pole, 1])
            power = shifted ** len(residues)
            numerator = numerator * power + acb_poly(residues[::-1])(shifted) * denominator
            denominator *= power
        poles = merge_clusters((pole, len(residues)) for pole, residues in self.terms if residues)
        return RationalTransform({sp.S.Zero: numerator}, poles)
