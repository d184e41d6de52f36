"""∫ tᵏ·e^(−st)·f(t)dt in closed form, where f is piecewise a sum of terms c·xᵃ·exp(−b·xᵖ) with x = t + d.

SymPy's own integrator is too slow for this and is sometimes wrong, so anything else raises NoClosedFormError.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from symq.algebra.decide import sign
from symq.algebra.symbols import s, t
from symq.errors import NoClosedFormError
from symq.laws.expectations import breaks_of


class PowerTerm(NamedTuple):
    factor: sp.Expr
    shift: sp.Expr
    power: sp.Expr
    rate: sp.Expr
    bend: sp.Expr

    def integral(self, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        order, (first, last) = (self.power + 1) / self.bend, (low + self.shift, high + self.shift)
        if self._is_gaussian() and self.shift != 0:  # x may be negative
            return self.factor * (self._gaussian_tail(first) - (0 if high is sp.oo else self._gaussian_tail(last)))
        if self.rate == 0:
            if (first == 0 and _is_at_most_zero(order)) or (high is sp.oo and _is_at_most_zero(-order)):
                return sp.sign(self.factor) * sp.oo
            if order == 0:
                return self.factor * sp.log(last / first)
            return self.factor * ((0 if high is sp.oo else last**order) - (0 if first == 0 else first**order)) / order
        if first == 0 and _is_at_most_zero(order):
            return sp.sign(self.factor) * sp.oo

        def beyond(x: sp.Expr) -> sp.Expr:
            if x == 0:
                return sp.gamma(order) / self.rate**order
            if order.is_Integer and order > 0:
                return sp.expand_func(sp.uppergamma(order, self.rate * x**self.bend)) / self.rate**order
            if self.rate.has(s):
                return x**order * sp.expint(1 - order, self.rate * x, evaluate=False)
            return sp.uppergamma(order, self.rate * x**self.bend) / self.rate**order

        return self.factor * (beyond(first) - (0 if high is sp.oo else beyond(last))) / self.bend

    def _is_gaussian(self) -> bool:
        return bool(self.bend == 2 and self.power.is_Integer and self.power >= 0)

    def _gaussian_tail(self, x: sp.Expr) -> sp.Expr:
        """The integral of xᵃ·exp(−b·x²) from x on, by parts."""
        if self.power == 0:
            return sp.sqrt(sp.pi / self.rate) / 2 * sp.erfc(sp.sqrt(self.rate) * x, evaluate=False)
        lower = 0 if self.power == 1 else (self.power - 1) * self._replace(power=self.power - 2)._gaussian_tail(x)
        return (x ** (self.power - 1) * sp.exp(-self.rate * x**2) + lower) / (2 * self.rate)

    def transform(self, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        if self.bend == 1:
            return self._replace(factor=self.factor * sp.exp(s * self.shift), rate=self.rate + s).integral(low, high)
        if not self._is_gaussian():
            raise _unknown()
        root = sp.sqrt(self.rate)
        ends = [0 if x is sp.oo else sp.erfc(root * (x + self.shift) + s / (2 * root)) for x in (low, high)]
        plain = sp.sqrt(sp.pi) / (2 * root) * sp.exp(s**2 / (4 * self.rate)) * (ends[0] - ends[1])
        return self.factor * sp.exp(s * self.shift) * (-1) ** self.power * plain.diff(s, self.power)


def _unknown() -> NoClosedFormError:
    return NoClosedFormError("no closed form is known for this integral of the law; the numeric query still works")


def _is_at_most_zero(value: sp.Expr) -> bool:
    """With symbols it is taken not to be: the formula then holds where the integral converges."""
    return sign(value) in (-1, 0)


def pieces(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(start, end, the one formula that holds between them)."""
    try:
        cuts = sorted({x for x in breaks_of(function) if x > low and (high is sp.oo or x < high)})
    except TypeError:  # their order depends on the symbols
        raise _unknown() from None
    plain = function.rewrite(sp.Abs, sp.Heaviside, sp.sign, sp.Max, sp.Min, sp.Piecewise)
    plain = plain.replace(sp.Abs, lambda x: sp.Piecewise((x, x >= 0), (-x, True)))
    for start, end in itertools.pairwise([low, *cuts, high]):
        inside = 2 * start + 1 if end is sp.oo else (start + end) / 2
        conditions = [x for x in plain.atoms(sp.core.relational.Relational) if x.has(t)]
        yield start, end, plain.xreplace({x: x.subs(t, inside) for x in conditions})


def _centres(function: sp.Expr) -> set[sp.Expr]:
    """The shifts that complete the squares of its Gaussian factors."""
    exponents = [x.exp for x in function.atoms(sp.exp) if x.exp.is_polynomial(t) and sp.degree(x.exp, t) == 2]
    return {sp.cancel(x.diff(t).subs(t, 0) / x.diff(t, 2)) for x in exponents} or {sp.S.Zero}


def _terms(function: sp.Expr) -> Iterator[PowerTerm]:
    bases = {x.base for x in function.atoms(sp.Pow) if x.base.has(t) and not (x.exp.is_Integer and x.exp > 0)}
    if any(base.diff(t).has(t) or sign(base.diff(t)) != 1 for base in bases):
        raise _unknown()
    shifts = {sp.cancel(base.subs(t, 0) / base.diff(t)) for base in bases} or _centres(function)
    if len(shifts) > 1:
        raise _unknown()
    (shift,), x = shifts, sp.Dummy("x", positive=True)
    moved = function.xreplace({base: base.diff(t) * x for base in bases}).subs(t, x - shift)
    for term in sp.Add.make_args(sp.expand(moved)):
        factor, varying = sp.factor_terms(term).as_independent(x, as_Add=False)
        power, exponent = sp.S.Zero, sp.S.Zero
        for part in sp.Mul.make_args(varying) if varying != 1 else ():
            base, raised = part.as_base_exp()
            if base == sp.E:
                exponent += raised
            elif base == x and not raised.has(x):
                power += raised
            else:
                raise _unknown()
        rate, bend = sp.factor_terms(-exponent).as_coeff_exponent(x) if exponent != 0 else (sp.S.Zero, sp.S.One)
        if rate.has(x) or rate.has(sp.I) or sign(rate) == -1 or sign(bend) != 1:
            raise _unknown()
        if factor != 0:
            yield PowerTerm(factor, shift, power, rate, bend)


def power_at_infinity(function: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """c and a, if the function is c·tᵃ far out, and is built from arithmetic and fixed powers alone."""
    if not function.has(t) or function == t:
        return (sp.S.One, sp.S.One) if function == t else (function, sp.S.Zero)
    if function.is_Pow and not function.exp.has(t):
        base = power_at_infinity(function.base)
        return base and (base[0] ** function.exp, base[1] * function.exp)
    parts = (
        [part for x in function.args if (part := power_at_infinity(x))] if function.is_Add or function.is_Mul else []
    )
    if len(parts) < len(function.args):
        return None
    if function.is_Mul:
        return sp.Mul(*(factor for factor, _ in parts)), sp.Add(*(power for _, power in parts))
    highest = next((a for _, a in parts if all(sign(a - b) in (0, 1) for _, b in parts)), None)
    factor = sp.Add(*(factor for factor, power in parts if power == highest))
    return (factor, highest) if sign(factor) in (-1, 1) else None


def integrated(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral of a function that is not negative. It may be infinite."""
    total = sp.Add(*(term.integral(a, b) for a, b, part in pieces(function, low, high) for term in _terms(part)))
    if total.has(sp.nan, sp.zoo, -sp.oo):  # infinite terms may or may not cancel
        leading = [term for _, _, part in list(pieces(function, low, high))[-1:] for term in _terms(part)]
        if high is sp.oo and any(term.rate == 0 and sign(term.power + 1) in (0, 1) for term in leading):
            return sp.oo
        raise _unknown()
    return sp.oo if total.has(sp.oo) else total


def transformed(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral against e^(−st)."""
    total = sp.Add(*(term.transform(a, b) for a, b, part in pieces(function, low, high) for term in _terms(part)))
    if total.has(sp.oo, sp.nan, sp.zoo, -sp.oo):
        raise _unknown()
    return total


def integrated_from_t(function: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral from t on, for t ≥ 0, of a function that is zero outside the interval."""
    later, cases = sp.S.Zero, [] if high is sp.oo else [(sp.S.Zero, sp.true)]
    for start, end, part in reversed(list(pieces(function, low, high))):
        terms = list(_terms(part))
        cases.insert(
            0, (later + sp.Add(*(term.integral(t, end) for term in terms)), t < end if end is not sp.oo else sp.true)
        )
        later += sp.Add(*(term.integral(start, end) for term in terms))
    if later.has(sp.oo, sp.nan, sp.zoo, -sp.oo):
        raise _unknown()
    return sp.Piecewise(*([(later, t < low)] if low != 0 else []), *cases)
