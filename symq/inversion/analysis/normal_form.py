"""An expression as Σ e^(exponent)·rest, where each rest behaves as a power of s far out.

A factor e^(−sd) is a delay only if the rest of its term stays small, and erfc, the Bessel functions and the
exponential integrals hold exponentials of their own. So each is first written as its exponential times a scaled
function. Inside a denominator or a function the largest exponential is taken out, and the others become inner delays.

The form equals the expression on the far real axis, and continues it analytically into the upper half-plane.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable

import sympy as sp
from flint import acb, arb

from symq.algebra.decide import is_zero
from symq.algebra.defined import Member
from symq.algebra.definitions import numeric_sign, roots
from symq.algebra.evaluate import ball
from symq.algebra.field import Field
from symq.algebra.symbols import UNKNOWN, s
from symq.algebra.taylor import is_undefined, limit_at
from symq.errors import ModelError, SymqError
from symq.inversion.analysis.boxes import KNOWN
from symq.inversion.analysis.far import LINEAR, Expansion, TooNear, at_infinity
from symq.inversion.analysis.functions import Delay, GammaRatio, Kummer, ScaledErfc, Tricomi, not_established
from symq.inversion.delays import in_time_order
from symq.numeric.precision import working_precision

Terms = dict[sp.Expr, sp.Expr]  # Σ e^key·value

_BY_EXPONENTIALS = (
    sp.sinh,
    sp.cosh,
    sp.tanh,
    sp.coth,
    sp.sech,
    sp.csch,
    sp.sin,
    sp.cos,
    sp.tan,
    sp.cot,
    sp.sec,
    sp.csc,
)
_BY_LOGARITHMS = (sp.asinh, sp.acosh, sp.atanh, sp.acoth, sp.atan, sp.acot, sp.asin, sp.acos)
_MOST_MULTIPLIED_OUT = 256  # terms of a product of sums of exponentials


def analysis_bits(expression: sp.Expr) -> int:
    """A precision at which two different coefficients of this expression do not look equal."""
    written = sum(x.p.bit_length() + x.q.bit_length() for x in expression.atoms(sp.Rational))
    return 512 + 256 * (written // 64)


def delayed_terms(expression: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The pairs (delay, rest) of Σ e^(−s·delay)·rest. A rest may hold inner delays."""
    with working_precision(analysis_bits(expression)):
        try:
            return [_delayed(exponent, rest) for exponent, rest in _split(expression).items()]
        except TooNear:
            raise not_established("its behaviour for large s could not be found") from None


def joined(terms: Iterable[tuple[sp.Expr, sp.Expr]]) -> tuple[sp.Expr, sp.Expr]:
    """Delayed terms as one, in which all but the earliest have inner delays."""
    terms = list(terms)
    first = min((delay for delay, _ in terms), key=in_time_order)
    return first, sp.Add(*(_lagged(delay - first) * rest for delay, rest in terms))


def is_of_exponential_type(node: sp.Expr) -> bool:
    """Whether the expression is entire, but for a power of s, and grows no faster than an exponential of s."""
    if not node.has(s) or node == s or (node.is_Pow and node.base == s and node.exp.is_Integer):
        return True
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
        return all(map(is_of_exponential_type, node.args))
    is_kummer = isinstance(node, sp.hyper) and len(node.ap) == len(node.bq) == 1
    is_bessel = isinstance(node, sp.besseli) and node.order.is_Integer
    return (is_kummer or is_bessel or isinstance(node, sp.exp | sp.sinh | sp.cosh)) and not node.args[-1].diff(s).has(s)


def _lagged(lag: sp.Expr) -> sp.Expr:
    return Delay(lag, s) if numeric_sign(lag) else sp.S.One


def _delayed(exponent: sp.Expr, rest: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Take the linear part of the exponent out as a delay."""
    far = at_infinity(exponent)
    if far.terms and far.terms[0][0] > LINEAR:
        raise ModelError("this is no Laplace transform: it grows or falls faster than any exponential as s → ∞")
    slope = far.coefficient(LINEAR)
    if not slope.imag.contains(0):
        raise ModelError("this is no Laplace transform: it has a complex delay, and so oscillates along the real axis")
    delay = -sp.Add(*(term / s for term in sp.Add.make_args(exponent) if not (term / s).has(s)))
    if not (slope + ball(delay)).contains(0):  # as in exp(−√(s² + 1))
        delay = -limit_at(exponent.replace(Delay, lambda *_: sp.S.Zero) / s, s, sp.oo)
        if is_undefined(delay) or not (slope + ball(delay)).contains(0):
            raise not_established("the delay in one of its exponentials could not be found")
    return delay, sp.exp(exponent + delay * s) * rest


def _split(node: sp.Expr) -> Terms:
    if not node.has(s) or node == s:
        return {sp.S.Zero: node}
    if node.is_Add:
        return _summed(pair for term in node.args for pair in _split(term).items())
    if (ratio := _gamma_ratio(node)) is not None:
        return ratio
    if node.is_Mul:
        return functools.reduce(_product, map(_split, node.args))
    if isinstance(node, sp.exp) or (node.is_Pow and node.exp.has(s)):
        exponent = node.exp if isinstance(node, sp.exp) else node.exp * sp.log(node.base)
        terms = sp.Add.make_args(sp.expand_mul(_inner(sp.expand_multinomial(exponent, deep=False))))
        growing = [term for term in terms if at_infinity(term).grows]
        return {sp.Add(*growing): sp.exp(sp.Add(*(term for term in terms if term not in growing)))}
    if node.is_Pow:
        terms = _split(node.base)
        if node.exp.is_Integer and len(terms) > 1 and 0 < node.exp * len(terms) <= 24:
            return functools.reduce(_product, [terms] * int(node.exp))
        exponent, rest = _largest_outside(terms)
        return {sp.expand_mul(exponent * node.exp): rest**node.exp if node.exp.is_Integer else _root(rest, node.exp)}
    if isinstance(node, sp.log):
        exponent, rest = _largest_outside(_split(node.args[0]))
        scale, factors = _with_short_cuts(rest)
        return {sp.S.Zero: exponent + sp.log(scale) + sp.Add(*(k * sp.log(factor) for factor, k in factors))}
    if isinstance(node, _BY_EXPONENTIALS + _BY_LOGARITHMS):
        return _split(node.rewrite(node.func, sp.exp if isinstance(node, _BY_EXPONENTIALS) else sp.log, deep=False))
    if isinstance(node, sp.beta):
        return _split(node.rewrite(sp.gamma))
    return _special(node)


def _summed(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> Terms:
    grouped: dict[sp.Expr, list[sp.Expr]] = {}
    for exponent, rest in pairs:
        grouped.setdefault(exponent, []).append(rest)
    terms = {key: sp.Add(*rests) for key, rests in grouped.items()}
    return {key: rest for key, rest in terms.items() if len(grouped[key]) == 1 or not _cancels(rest)}


def _cancels(rest: sp.Expr) -> bool:
    """One value that is not zero spares the proof, which would multiply out high powers."""
    with contextlib.suppress(SymqError, ArithmeticError, TypeError):
        value = ball(rest, {s: acb(arb.pi())})
        if value.is_finite() and not value.contains(0):
            return False
    return is_zero(rest)


def _product(left: Terms, right: Terms) -> Terms:
    if len(left) * len(right) > _MOST_MULTIPLIED_OUT:
        left, right = (dict([_largest_outside(side)]) for side in (left, right))
    return _summed((a + b, x * y) for (a, x), (b, y) in itertools.product(left.items(), right.items()))


def _largest_outside(terms: Terms) -> tuple[sp.Expr, sp.Expr]:
    """A sum as its largest exponential times the rest."""

    def order(first: sp.Expr, second: sp.Expr) -> int:
        far = at_infinity(first - second)
        return 0 if not far.grows else 1 if far.terms[0][1].real > 0 else -1

    largest = max(terms, key=functools.cmp_to_key(order), default=sp.S.Zero)
    smaller = (_delayed(exponent - largest, rest) for exponent, rest in terms.items())
    return largest, sp.Add(*(_lagged(lag) * rest for lag, rest in smaller))


def _inner(argument: sp.Expr) -> sp.Expr:
    """A function's argument, which may fall exponentially but not grow so."""
    lag, rest = _delayed(*_largest_outside(_split(argument)))
    if numeric_sign(lag) < 0:
        raise not_established("the argument of one of its functions grows exponentially")
    return _lagged(lag) * rest


def _root(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    scale, factors = _with_short_cuts(base)
    return scale**exponent * sp.Mul(*(sp.Pow(factor, k * exponent, evaluate=factor.is_Add) for factor, k in factors))


def _with_short_cuts(base: sp.Expr) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]]:
    """The base of a root or a logarithm as scale·∏ factor^k, where each factor's cut runs off to the left.

    The principal value of √(s² + 1) jumps along the imaginary axis, while that of √(s − i)·√(s + i) does not.
    """
    field = Field(base, s)
    if not field.is_rational_in(s):
        far = at_infinity(base)
        quarters = int(far.terms[0][0][0] * 2 / 3) if far.terms else 0
        turn = sp.I ** max(-1, min(1, quarters))
        return turn, [(base / turn, 1)]
    value, scale, factors = field(base), sp.S.One, []
    if max(value.degree(s), value.denominator().degree(s)) < 2:
        return scale, [(base, 1)]
    for side, sign in ((value.numerator(), 1), (value.denominator(), -1)):
        scale *= side.coefficients(s)[-1].expr() ** sign
        for factor, times in side.factors():
            if (degree := factor.degree(s)) == 1:
                factors.append(((factor / factor.coefficients(s)[-1]).collected(s), sign * times))
            elif degree:
                family = roots("r", factor.collected(s).xreplace({s: UNKNOWN}), degree)
                factors += [(s - Member(family, i + 1), sign * times) for i in range(degree)]
    return scale, factors


def _gamma_ratio(node: sp.Expr) -> Terms | None:
    """A product with gamma functions of linear arguments, whose factorial growth cancels."""
    constants, others = [], []
    for factor in sp.Mul.make_args(node):
        base, power = factor.as_base_exp()
        slope = base.args[0].diff(s) if isinstance(base, sp.gamma) and not power.has(s) else sp.S.Zero
        if slope.is_positive and not slope.has(s):
            constants.append((slope, base.args[0].subs(s, 0), power))
        else:
            others.append(factor)
    if not constants or not is_zero(sp.Add(*(m * a for a, _, m in constants))):
        return None
    exponent = sp.expand_mul(s * sp.Add(*(m * a * sp.log(a) for a, _, m in constants)))
    return _product({exponent: GammaRatio(*itertools.chain(*constants), s)}, _split(sp.Mul(*others)))


def _special(node: sp.Expr) -> Terms:
    if isinstance(node, Tricomi):
        return {sp.S.Zero: Tricomi(*node.args[:2], _inner(node.args[2]))}
    *parameters, argument = node.args or [node]
    if not isinstance(node, (*KNOWN, sp.Ei, sp.Ci)) or any(parameter.has(s) for parameter in parameters):
        raise not_established(f"symq does not know where {type(node).__name__}, as it stands here, is singular")
    z = _inner(argument)
    far = at_infinity(z)
    if not far.grows and isinstance(node, KNOWN):
        return {sp.S.Zero: node.func(*parameters, z)}
    scaled = _scaled(node, argument, z, far)
    if scaled is None:
        raise not_established(f"symq does not know how {type(node).__name__}, as it stands here, behaves for large s")
    return scaled


def _scaled(node: sp.Expr, given: sp.Expr, z: sp.Expr, far: Expansion) -> Terms | None:
    """A special function of a growing argument. `z` is the argument as `given`, in normal form."""
    lead = far.terms[0][1] if far.terms else arb(0)
    a, half, is_positive = node.args[0], sp.S.Half, lead.real > 0 and lead.imag.contains(0)

    def times(factor: sp.Expr, function: sp.Expr, constant: sp.Expr | int = 0) -> Terms:
        return _summed(
            [(sp.S.Zero, sp.S(constant))] * (constant != 0)
            + list(_product(_split(factor), {sp.S.Zero: function}).items())
        )

    def e1(x: sp.Expr) -> sp.Expr:
        return sp.exp(-x) * Tricomi(1, 1, x)

    if isinstance(node, sp.erf | sp.erfc) and not lead.real.contains(0):
        side, sign = 1 if lead.real > 0 else -1, 1 if isinstance(node, sp.erfc) else -1
        limit = 1 - side if sign == 1 else side
        return times(side * sign * sp.exp(-sp.expand(given**2)), ScaledErfc(side * z), limit)
    if isinstance(node, sp.Ei) and lead.real < 0:
        return _split(-e1(-given))
    if isinstance(node, sp.hyper) and len(node.ap) == len(node.bq) == 1 and lead.imag.contains(0):
        (a,), (b,) = node.ap, node.bq
        if is_positive:
            return times(sp.exp(given), Kummer(b - a, b, _inner(sp.exp(-given)), z))
        return {sp.S.Zero: Kummer(a, b, _inner(sp.exp(given)), -z)}
    if not is_positive:
        return None
    if isinstance(node, sp.Si):
        return _split(sp.pi / 2 + (e1(sp.I * given) - e1(-sp.I * given)) / (2 * sp.I))
    if isinstance(node, sp.Ci):
        return _split(-(e1(sp.I * given) + e1(-sp.I * given)) / 2)
    if isinstance(node, sp.expint):
        return times(sp.exp(-given), Tricomi(1, 2 - a, z))
    if isinstance(node, sp.uppergamma):
        return times(given**a * sp.exp(-given), Tricomi(1, 1 + a, z))
    if isinstance(node, sp.lowergamma):
        return times(-(given**a) * sp.exp(-given), Tricomi(1, 1 + a, z), sp.gamma(a))
    if isinstance(node, sp.besselk):
        return times(sp.sqrt(sp.pi) * (2 * given) ** a * sp.exp(-given), Tricomi(a + half, 2 * a + 1, 2 * z))
    if isinstance(node, sp.besseli) and numeric_sign(a + half) > 0:
        kummer = Kummer(a + half, 2 * a + 1, _inner(sp.exp(-2 * given)), 2 * z)
        return times((given / 2) ** a * sp.exp(given) / sp.gamma(a + 1), kummer)
    return {sp.S.Zero: sp.polygamma(a, z)} if isinstance(node, sp.polygamma) else None
