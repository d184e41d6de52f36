"""Inverting a transform symbolically, by its delays and partial fractions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.decide import sign
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import inline, roots
from symq.algebra.field import Field, RationalFunction
from symq.algebra.jets import divide_series
from symq.algebra.printing import looks_negative
from symq.algebra.root_families import RootFamily
from symq.algebra.symbols import UNKNOWN, s, t
from symq.errors import ModelError, NoClosedFormError

Delayed = dict[sp.Expr, RationalFunction]  # Σ e^(−s·delay)·part


@dataclass(frozen=True)
class DelayForm:
    """A transform as Σ e^(−sd)·numerator[d] / Σ e^(−sd)·denominator[d], whose denominator starts at d = 0."""

    field: Field
    numerator: Delayed
    denominator: Delayed

    @property
    def is_rational(self) -> bool:
        """Whether every part is a polynomial in s."""
        return self.field.is_rational_in(s)

    @property
    def is_finite(self) -> bool:
        """Whether only finitely many delays occur in its expansion."""
        return len(self.denominator) == 1

    def pieces(self) -> Delayed:
        """A finite form as Σ e^(−sd)·piece[d]."""
        return {delay: part / self.denominator[sp.S.Zero] for delay, part in self.numerator.items()}


def delay_form(transform: sp.Expr) -> DelayForm:
    """Put a transform over one denominator, in lowest terms, and sort both sides by their delays."""
    transform = unrolled(inline(transform, s))
    if transform.has(sp.sinh, sp.cosh, sp.tanh, sp.coth):
        transform = transform.rewrite([sp.sinh, sp.cosh, sp.tanh, sp.coth], sp.exp)
    markers: dict[sp.Expr, sp.Dummy] = {}
    marked = _mark_delays(transform, markers)
    field = Field(marked, s, *markers.values())
    try:
        value = field(marked)
    except ZeroDivisionError:
        raise ModelError("the transform divides by zero") from None
    top, bottom = (_by_delay(side, markers) for side in (value.numerator(), value.denominator()))
    first = _earliest(bottom)
    return DelayForm(field, *({delay - first: part for delay, part in side.items()} for side in (top, bottom)))


def may_be_rational(transform: sp.Expr) -> bool:
    """A quick test by the form alone. It spares `delay_form` the transforms that it could only fail on."""
    if not transform.has(s) or transform == s:
        return True
    if isinstance(transform, sp.exp | sp.sinh | sp.cosh | sp.tanh | sp.coth):
        return not sp.expand_mul(transform.args[0]).diff(s).has(s)
    is_arithmetic = transform.is_Add or transform.is_Mul or (transform.is_Pow and transform.exp.is_Integer)
    return is_arithmetic and all(map(may_be_rational, transform.args))


def unrolled(expression: sp.Expr) -> sp.Expr:
    """Write out the sums and products of known length that contain s."""

    def is_finite_in_s(node: sp.Basic) -> bool:
        repeated = isinstance(node, sp.Sum | sp.Product)
        return repeated and node.has(s) and all(bound.is_Integer for bound in node.limits[-1][1:])

    def written_out(node: sp.Expr) -> sp.Expr:
        counter, first, last = node.limits[-1]
        term = node.func(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        combine = sp.Add if isinstance(node, sp.Sum) else sp.Mul
        return combine(*(unrolled(term.xreplace({counter: sp.Integer(k)})) for k in range(first, last + 1)))

    return expression.replace(is_finite_in_s, written_out) if expression.has(sp.Sum, sp.Product) else expression


def _mark_delays(node: sp.Expr, markers: dict[sp.Expr, sp.Dummy]) -> sp.Expr:
    """Replace each factor e^(−sd) by a symbol. One inside a root or a function is no plain delay, and stays."""
    if node.is_Add or node.is_Mul:
        return node.func(*(_mark_delays(argument, markers) for argument in node.args))
    if node.is_Pow and node.exp.is_Integer:
        return _mark_delays(node.base, markers) ** node.exp
    if not isinstance(node, sp.exp) or not node.has(s):
        return node
    terms = sp.Add.make_args(sp.expand_mul(node.exp))
    linear = [term for term in terms if term.has(s) and s not in parameters_of(term / s)]
    delay = -sp.Add(*(term / s for term in linear))
    if delay == 0:
        return node
    return markers.setdefault(delay, sp.Dummy("delay")) * sp.exp(sp.Add(*(x for x in terms if x not in linear)))


def _by_delay(polynomial: RationalFunction, markers: dict[sp.Expr, sp.Dummy]) -> Delayed:
    parts = {sp.S.Zero: polynomial}
    for delay, marker in markers.items():
        split: dict[sp.Expr, Any] = {}
        for offset, part in parts.items():
            for power, coefficient in enumerate(part.coefficients(marker)):
                split[offset + power * delay] = coefficient + split.get(offset + power * delay, 0)
        parts = split
    return {delay: part for delay, part in parts.items() if not part.is_zero()}


def _earliest(parts: Delayed) -> sp.Expr:
    for delay in parts:
        if all((other - delay).is_nonnegative for other in parts):
            return delay
    raise NoClosedFormError("the order of the transform's delays depends on its parameters; give them with subs")


def exponential_polynomial(pole: sp.Expr, residues: Iterable[sp.Expr], time: sp.Expr = t) -> sp.Expr:
    """The inverse of Σₖ residues[k] / (s − pole)^(k+1)."""
    terms = [residue * time**k / math.factorial(k) for k, residue in enumerate(residues) if residue != 0]
    # The signs are placed so that it prints as −(c + dt)·exp(−(a + b)t).
    sign = -1 if all(map(looks_negative, terms)) else 1
    return sp.Mul(sign, sp.Add(*(sign * term for term in terms)), sp.exp(-(-pole * time)))


def inverse_transform(transform: sp.Expr) -> sp.Expr:
    """The function of t ≥ 0 with this Laplace transform, without any Dirac terms."""
    form = delay_form(transform)
    if not (form.is_rational and form.is_finite):
        raise NoClosedFormError(
            "no closed form is known for the inverse of this transform, which is not a finite sum of delayed "
            "rational functions; the numeric query still works"
        )
    return sp.Add(
        *(
            inverse_rational(piece, t - delay) * (1 if delay == 0 else sp.Heaviside(t - delay, 1))
            for delay, piece in form.pieces().items()
        )
    )


def inverse_rational(transform: RationalFunction, time: sp.Expr, *, closed_pairs: bool = False) -> sp.Expr:
    """With `closed_pairs`, a pair of poles that is known to be real or complex is written out, in real form."""
    factors = [(factor, times) for factor, times in transform.denominator().factors() if factor.degree(s) > 0]
    families = sum(factor.degree(s) > 1 for factor, _ in factors)
    total, names = sp.S.Zero, iter("r" + "'" * primes for primes in range(families))
    for factor, times in factors:
        residues = residues_at(transform, factor, times, s)
        if factor.degree(s) == 1:
            constant, slope = factor.coefficients(s)
            pole = -constant / slope
            total += exponential_polynomial(pole.expr(), (residue.at(s, pole).expr() for residue in residues), time)
        elif closed_pairs and factor.degree(s) == 2 and (pair := _pair(factor, residues, time)) is not None:
            total += pair
        else:
            family = roots(next(names), factor.collected(s).xreplace({s: UNKNOWN}), factor.degree(s))

            def term(pole: sp.Expr, residues: list[RationalFunction] = residues) -> sp.Expr:
                return exponential_polynomial(pole, (residue.expr().xreplace({s: pole}) for residue in residues), time)

            total += RootFamily(family, factor.degree(s)).total(term)
    return total


def _pair(factor: RationalFunction, residues: list[RationalFunction], time: sp.Expr) -> sp.Expr | None:
    """At the roots c ± w of a quadratic, each residue is a ± b·w. So their terms add up to a·cosh and b·w·sinh."""
    constant, linear, leading = factor.coefficients(s)
    centre, field = -linear / (2 * leading), factor.field
    square = centre**2 - constant / leading
    gap = square.expr()
    if not (side := sign(gap) if gap.is_real or not gap.has(sp.I) else None):
        return None
    even, odd = [], []
    for residue in residues:
        top, bottom = (x.at(s, centre + field(s)) for x in (residue.numerator(), residue.denominator()))
        conjugate = bottom.at(s, -field(s))
        top, bottom = ((x * conjugate).remainder(field(s) ** 2 - square, s) for x in (top, bottom))
        a, b = [*(top / bottom).coefficients(s), field(0), field(0)][:2]
        even.append(2 * a.expr())
        odd.append(2 * b.expr())
    w = sp.sqrt((side * square).expr())
    cosine, sine = (sp.cosh, sp.sinh) if side > 0 else (sp.cos, sp.sin)
    first, second = (exponential_polynomial(sp.S.Zero, x, time) for x in (even, [side * w * b for b in odd]))
    return sp.exp(centre.expr() * time) * (first * cosine(w * time) + second * sine(w * time))


def residues_at(
    transform: RationalFunction, factor: RationalFunction, times: int, s: sp.Symbol
) -> list[RationalFunction]:
    """The coefficients of (s − r)^(−1), (s − r)^(−2), … at a root r of the factor, as functions of r, written s."""

    def expansion(function: RationalFunction, terms: int) -> list[RationalFunction]:
        found = [function]
        for k in range(1, terms):
            found.append(found[-1].derivative(s) / k)
        return found

    series = expansion(transform * factor**times, times)
    deflated = expansion(factor, min(times, factor.degree(s)) + 1)[1:]  # factor / (s − r), since factor(r) = 0
    for _ in range(times):
        series = divide_series(series, deflated)
    return series[::-1]
