"""A long rational transform by its factors. Naming each coefficient and residue keeps its inverse and moments short."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.decide import shortest
from symq.algebra.field import RationalFunction
from symq.algebra.jets import Jet
from symq.algebra.partial_fractions import exponential_polynomial
from symq.algebra.poles import tail_residues
from symq.algebra.symbols import s
from symq.batch.tandem.naming import Names, summed_over_roots
from symq.numeric.limits import check_limit


class Factored:
    """A function of s, scaled to be 1 at 0."""

    def __init__(self, transform: RationalFunction) -> None:
        size = len(transform.top) * transform.denominator().degree(s)
        check_limit("formula_terms", size, f"a formula of about {size} terms")
        self._names = Names(region="all")
        self._factors: list[tuple[list[sp.Expr], int]] = []  # coefficients, and a power that is negative for poles
        for side, sign, letter in ((transform.numerator(), 1, "n"), (transform.denominator(), -1, "c")):
            for i, (factor, times) in enumerate(pair for pair in side.factors() if pair[0].degree(s) > 0):
                parts = factor.coefficients(s)
                parts = [x / parts[-1] for x in parts] if sign < 0 else parts
                coefficients = [self._names.keep(f"{letter}_{i}_{k}", shortest(x.expr())) for k, x in enumerate(parts)]
                self._factors.append((coefficients, sign * times))
        self._scale = self._names.keep("C", sp.Mul(*(parts[0] ** -power for parts, power in self._factors)))

    def moment(self, order: int) -> sp.Expr:
        return (-1) ** order * math.factorial(order) * self._about(sp.S.Zero, order + 1, "m").terms[order]

    def inverse(self, *, tail: bool) -> sp.Expr:
        """The density, or the `tail`, whose transform has the residues of −transform/s."""
        total = sp.S.Zero
        for which, (parts, power) in enumerate(self._factors):
            if power < 0:
                degree, name = len(parts) - 1, f"A_{which}"
                pole = -parts[0] if degree == 1 else self._names.roots("r", parts, degree)[0]
                residues = self._about(pole, -power, name, without=which).terms[::-1]
                residues = tail_residues(pole, residues) if tail else residues
                residues = self._names.keep_jet(name, Jet(residues[::-1])).terms[::-1]
                total += summed_over_roots(exponential_polynomial(pole, residues), degree)
        return total

    def _about(self, point: sp.Expr, length: int, name: str, without: int | None = None) -> Jet:
        """The series at a point, times (s − point)ᵐ for the m-fold factor `without`, which vanishes there."""
        variable, product = Jet.variable(point, length + 1), Jet([self._scale, *[0] * (length - 1)])
        for which, (parts, power) in enumerate(self._factors):
            factor = variable.polynomial(parts)[which == without :]
            factor = self._names.keep_jet(f"{name}_{which}", Jet(list(map(sp.expand, factor.terms[:length]))))
            for _ in range(abs(power)):
                product = product * factor if power > 0 else product / factor
                product = self._names.keep_jet(f"{name}_P_{which}", product) if length > 1 else product
        return product
