"""A law given by its generating function."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.decide import is_zero, sign
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.definitions import inline, roots
from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.formula import Formula
from symq.algebra.jets import divide_series
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import residues_at
from symq.algebra.root_families import RootFamily
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, n, s, z
from symq.algebra.taylor import is_undefined, limit_at, taylor, taylor_balls
from symq.errors import LimitError, ModelError, NoClosedFormError
from symq.inversion.as_formula import with_true_poles
from symq.laws import identities
from symq.laws.discrete import DiscreteLaw, raw_moment
from symq.numeric.exact import as_printed, exact, shown
from symq.numeric.limits import check_limit
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.roots import polynomial_roots

_ROUNDING = sp.Rational(1, 10**13)  # by which a function with floats may miss 1 at z = 1
_CHECKED = 32  # probabilities that are looked at when the law is built
_BY_SERIES = 256  # the count beyond which a formula is quicker than the series
_REFUSAL = "the expression is no generating function of a probability law"


def from_pgf(expr: sp.Expr) -> DiscreteLaw:
    """The law of a count whose generating function E[z^N] is the expression in `sq.z`.

    The expression is refused if it is not 1 at z = 1, if it has no power series at 0, or if one of its first
    coefficients is negative. These checks cannot prove it valid, so a later negative one raises when it is met.

    >>> N = sq.from_pgf((2 / (5 - 3 * sq.z)) ** 3)
    >>> N.mean(), N.pmf(10, dps=12)
    (4.5, 0.0255409127424)
    >>> N.symbolic.pmf()
    p_N(n) = 4*(3/5)**n*(n + 1)*(n + 2)/125
    """
    return Generated(expr)


class Generated(DiscreteLaw):
    """The law that `from_pgf` gives."""

    _variable_arguments = ("expr",)
    _quantity = "count"
    expr: sp.Expr

    def __init__(self, expr: Any) -> None:
        function = exact(as_printed(expr(z) if isinstance(expr, sp.Lambda) else expr), "expr", real=False)
        function = function.xreplace({x: z for x in function.free_symbols if x.name == "z"})
        if others := sorted({x.name for x in parameters_of(function)} & {"s", "t", "n"}):
            raise ModelError(f"expr: a generating function is written in sq.z, and {others[0]} is another variable")
        total = limit_at(substitute(function, {z: 1 - s}), s, sp.S.Zero) if function.has(z) else function
        is_number = not is_undefined(total) and total.is_number and total.is_real
        if isinstance(expr, sp.Basic) and expr.has(sp.Float) and is_number and abs(total - 1) < _ROUNDING:
            function, total = function / total, sp.S.One
        if is_undefined(total) or total.is_infinite or total.is_real is False or sign(total - 1) in (-1, 1):
            value = "undefined" if is_undefined(total) else shown(total)
            raise ModelError(f"{_REFUSAL}: at z = 1 it must be 1, but is {value}")
        super().__init__(expr=function)
        if not self.free_symbols:
            with working_precision(256):
                self._require_a_law()

    @property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols other than z."""
        return parameters_of(self.expr) - {z}

    def _as_call(self) -> str:
        return super()._as_call().replace("Generated(expr=", "from_pgf(", 1)

    def _phrase(self) -> list[Any]:
        return ["the law with generating function ", self.expr]

    def _require_a_law(self) -> None:
        if (fraction := self._fraction()) is not None and (bottom := fraction.denominator().univariate(z)) is not None:
            for pole, _ in polynomial_roots(bottom) if bottom.degree() > 0 else ():
                if abs(pole) < 1 or abs(pole) == 1:
                    raise ModelError(f"{_REFUSAL}: it has a pole at z = {complex(pole):.3g}, in the unit disk")
        try:
            self._masses(_CHECKED)
        except NoClosedFormError:
            raise ModelError(f"{_REFUSAL}: it has no power series at z = 0") from None
        except Unresolved:
            return

    @derived
    def _fraction(self) -> RationalFunction | None:
        function = inline(self.expr, z)
        with contextlib.suppress(LimitError):
            if (field := Field(function, z)).is_rational_in(z):
                return field(function)
        return None

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        fraction = self._fraction()
        is_finite = fraction is not None and fraction.denominator().degree(z) == 0
        return sp.Integer(self._least()), sp.Integer(fraction.degree(z)) if fraction and is_finite else sp.oo

    @derived
    def _least(self) -> int:
        if (fraction := self._fraction()) is not None:
            return min(powers[fraction.field.generators.index(z)] for powers in fraction.top.monoms())
        shift = self.expr.as_powers_dict().get(z, sp.S.Zero)
        shift = int(shift) if sp.S(shift).is_Integer and shift > 0 else 0
        for terms in (1, 4, 16):
            for k, coefficient in enumerate(taylor(self.expr / z**shift, z, terms)):
                if not is_zero(coefficient):
                    return shift + k
        return shift + terms

    # Digits.

    @per_precision
    def _masses(self, terms: int) -> list[arb]:
        check_limit("terms", terms, f"a series of {terms} probabilities")
        fraction = self._fraction()
        function = self.expr if fraction is None else fraction.expr()
        masses: list[acb] = taylor_balls(function, z, terms)
        total = arb(0)
        for count, mass in enumerate(masses):
            total += mass.real
            if mass.real < 0 or not mass.imag.contains(0):
                raise ModelError(f"{_REFUSAL}: the coefficient of z**{count} is negative or complex")
            if total > 1:
                raise ModelError(f"{_REFUSAL}: its coefficients up to z**{count} add up to more than 1")
        return [mass.real for mass in masses]

    def _by_formula(self, query: str, count: int) -> arb | None:
        if count < _BY_SERIES or (query == "sf" and self._fraction() is None):
            return None
        try:
            value = real_ball(getattr(self.symbolic, query)().expr, {n: sp.Integer(count)})
        except (NoClosedFormError, LimitError):
            return None
        if value < 0:
            raise ModelError(f"{_REFUSAL}: its {query} at {count} is negative")
        return value

    def _pmf(self, count: int) -> arb:
        value = self._by_formula("pmf", count)
        return self._masses(max(_CHECKED, 2 ** count.bit_length()))[count] if value is None else value

    def _mass(self, query: str, count: int) -> arb:
        if (tail := self._by_formula("sf", count)) is None:
            return super()._mass(query, count)
        return tail if query == "sf" else 1 - tail

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        if query == "pmf" and at[0].is_Integer and (fraction := self._fraction()) is not None:
            top, bottom = (side.coefficients(z) for side in (fraction.numerator(), fraction.denominator()))
            # The denominator moves mass only by multiples of its period.
            period = math.gcd(*(k for k, c in enumerate(bottom) if c))
            if period and all((at[0] - k) % period for k, c in enumerate(top) if c):
                return True
            if at[0] < _BY_SERIES:
                padded = [*top, *[fraction.field(0)] * (at[0] + 1)][: at[0] + 1]
                return is_zero(divide_series(padded, bottom)[-1].expr())
        return self._formula_is_zero(query, *at)

    # Formulas.

    def _pgf_formula(self) -> Formula:
        return self._formula(
            self.expr, steps=[Step("The generating function is given.", equation(call("P_N", z), self.expr))]
        )

    def _moment_formula(self, order: int) -> Formula:
        try:
            return super()._moment_formula(order)
        except NoClosedFormError:  # a branch point at 1, as a heavy tail has
            pgf = self.symbolic.pgf().inlined()
            factorial = [sp.S.One]
            while len(factorial) <= order and factorial[-1] is not sp.oo:
                pgf = pgf.diff(z)
                factorial.append(pgf.limit(z, 1, "-").expr)
            return pgf.replace(expr=sp.oo if factorial[-1] is sp.oo else raw_moment(factorial))

    def _pmf_formula(self) -> Formula:
        if (fraction := self._fraction()) is not None:
            return self._by_poles(fraction)
        logarithm = sp.Add(*(k * sp.log(x) for x, k in (f.as_base_exp() for f in sp.Mul.make_args(self.expr))))
        growth = tidy(logarithm.diff(z) - self._least() / z)
        field = Field(growth, z)
        inverse = 1 / field(growth) if field.is_rational_in(z) and growth != 0 else None
        if inverse is None or inverse.degree(z) > 1 or inverse.denominator().degree(z) > 0:
            raise self._no_closed_form("probabilities")
        constant, slope = [*inverse.coefficients(z), field(0)][:2]
        k, a, b = n - self._least(), (1 / constant).expr(), (-slope / constant).expr()
        if b == 0:
            ratio = a**k / sp.factorial(k)
        elif (a / b).is_negative:
            ratio = sp.binomial(tidy(-a / b), k) * tidy(-b) ** k
        else:
            ratio = sp.binomial(k + tidy(a / b) - 1, k) * b**k
        mass = limit_at(self.expr / z ** self._least(), z, sp.S.Zero) * ratio
        step = Step(
            "The generating function solves a differential equation of the first order, which gives this recursion.",
            equation((k + 1) * call("p_N", n + 1), (a + b * k) * call("p_N", n)),
        )
        expr = sp.Piecewise((0, n < self._least()), (mass, True))
        return self._formula(expr, steps=[*self.symbolic.pgf().steps, step])

    def _summed(self, query: str) -> Formula:
        if (fraction := self._fraction()) is None:
            return super()._summed(query)
        tail = self._by_poles((1 - fraction) / (1 - fraction.field(z)))
        return tail if query == "sf" else tail.replace(expr=1 - tail.expr)

    def _by_poles(self, function: RationalFunction) -> Formula:
        step = identities.summation(self._symbol, "pgf", "Expand the partial fractions in powers of z.")
        return self._formula(coefficient_formula(function), steps=[*self.symbolic.pgf().steps, step])


def coefficient_formula(function: RationalFunction) -> sp.Expr:
    """The coefficient of zⁿ in a rational function. (z − r)^(−k) gives C(n + k − 1, k − 1)·(−r)^(−k)·r^(−n)."""
    function = with_true_poles(function, z)
    top, bottom = function.numerator(), function.denominator()
    whole = (top - top.remainder(bottom, z)) / bottom
    total = sp.Add(*(c.expr() * sp.KroneckerDelta(n, k) for k, c in enumerate(whole.coefficients(z))))
    factors = [(factor, times) for factor, times in bottom.factors() if factor.degree(z) > 0]
    for primes, (factor, times) in enumerate(sorted(factors, key=lambda pair: -pair[0].degree(z))):
        residues = [x.expr() for x in residues_at(function, factor, times, z)]

        def term(pole: sp.Expr, residues: list[sp.Expr] = residues) -> sp.Expr:
            parts = (x * sp.rf(n + 1, k) / sp.factorial(k) / (-z) ** (k + 1) for k, x in enumerate(residues))
            return tidy(tidy(sp.Add(*parts)).xreplace({z: pole})) * tidy(1 / pole) ** n

        if (degree := factor.degree(z)) == 1:
            constant, slope = factor.coefficients(z)
            total += term((-constant / slope).expr())
        else:
            family = roots("r" + "'" * primes, factor.collected(z).xreplace({z: UNKNOWN}), degree)
            total += RootFamily(family, degree).total(term)
    return total
