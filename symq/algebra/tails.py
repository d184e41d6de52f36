"""The leading term of a tail at infinity: from its formula, or from the nearest singularity of its transform."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp
from flint import acb

from symq.algebra.cases import CASES, Signs, settled
from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, Phrase, parameters_of, substitute
from symq.algebra.definitions import Implicit, inline, root
from symq.algebra.evaluate import Evaluator
from symq.algebra.expanding import Approach
from symq.algebra.field import Field, RationalFunction, tidy
from symq.algebra.symbols import UNKNOWN, n, s, t
from symq.errors import NoClosedFormError
from symq.numeric.precision import Unresolved, working_precision
from symq.numeric.roots import polynomial_roots


def no_tail(reason: str) -> NoClosedFormError:
    return NoClosedFormError(f"no leading term is known for this tail: {reason}")


@dataclass(frozen=True)
class Decay:
    """scale·x^power·exp(−rate·x). Only `scale` may hold a factor that falls more slowly than any exp(−εx)."""

    scale: sp.Expr
    power: sp.Expr = sp.S.Zero
    rate: sp.Expr = sp.S.Zero

    def __mul__(self, other: Decay) -> Decay:
        return Decay(self.scale * other.scale, self.power + other.power, self.rate + other.rate)

    def __pow__(self, power: sp.Expr) -> Decay:
        return Decay(self.scale**power, self.power * power, self.rate * power)

    def at(self, x: sp.Symbol) -> sp.Expr:
        if x.is_integer:
            return tidy(self.scale) * x**self.power * tidy(sp.exp(-self.rate)) ** x
        return tidy(self.scale) * x**self.power * sp.exp(-tidy(self.rate) * x)

    def integrated(self) -> Decay:
        """Of the integral from x to infinity."""
        if self.rate != 0:
            return Decay(self.scale / self.rate, self.power, self.rate)
        return Decay(self.scale / (-self.power - 1), self.power + 1)


def leading_terms(function: sp.Expr, x: sp.Symbol, signs: Signs) -> list[Decay]:
    """The terms that no other outlasts. There are several where the parameters decide which does."""
    far = sp.Dummy(positive=True)

    def eventually(expression: sp.Expr) -> int | None:
        if not expression.has(x):
            return signs(expression)
        terms = leading_terms(expression, x, signs)
        return signs(terms[0].scale) if len(terms) == 1 else None

    function = inline(function, x)
    function = function.xreplace({node: 0 for node in function.atoms(sp.KroneckerDelta) if node.has(x)})
    if function.has(*CASES):
        function = settled(function, eventually)
    terms = _undominated(_terms(function.xreplace({x: far}), far, signs), signs)
    return [Decay(term.scale.xreplace({far: x}), term.power, term.rate) for term in terms]


def _terms(node: sp.Expr, x: sp.Symbol, signs: Signs) -> list[Decay]:
    if not node.has(x):
        if not parameters_of(node).isdisjoint({t, n}):
            raise no_tail("its side definitions depend on the variable")
        return [Decay(node)] if node != 0 else []
    if node == x:
        return [Decay(sp.S.One, sp.S.One)]
    if node.is_Add:
        return [term for part in node.args for term in _terms(part, x, signs)]
    if node.is_Mul:
        products = [Decay(sp.S.One)]
        for factor in node.args:
            products = [a * b for a in products for b in _undominated(_terms(factor, x, signs), signs)]
        return products
    base, exponent = node.as_base_exp()
    if not base.has(x):
        slope = exponent.diff(x)
        if slope.has(x):
            return [Decay(node)]
        return [Decay(base ** exponent.xreplace({x: 0}), rate=-slope * sp.log(base))]
    inner = base if node.is_Pow else node.args[-1]
    found = _undominated(_terms(inner, x, signs), signs) if node.is_Pow or isinstance(node, sp.Function) else []
    if len(found) == 1 and node.is_Pow and not exponent.has(x):
        return [found[0] ** exponent]
    if len(found) == 1 and not any(part.has(x) for part in node.args[:-1]):
        if isinstance(node, sp.erfc) and inner.has(sp.log(x)) and signs(inner.diff(x)) == 1:
            return [Decay(sp.exp(-(inner**2)) / (sp.sqrt(sp.pi) * inner))]
        if found[0].rate == 0 and signs(found[0].power) == 1 and signs(found[0].scale) == 1:
            if isinstance(node, sp.uppergamma):
                return _terms(inner ** (node.args[0] - 1) * sp.exp(-inner), x, signs)
            if isinstance(node, sp.erfc):
                return _terms(sp.exp(-sp.expand(inner**2)) / (sp.sqrt(sp.pi) * inner), x, signs)
            if isinstance(node, sp.besseli):
                return _terms(sp.exp(inner) / sp.sqrt(2 * sp.pi * inner), x, signs)
    if isinstance(node, sp.log):
        return [Decay(node)]
    raise no_tail(f"it holds {node.func.__name__}")


def _undominated(terms: list[Decay], signs: Signs) -> list[Decay]:
    if len(terms) < 2:
        return terms
    if any(x.is_Dummy for term in terms for x in term.scale.free_symbols):  # slowly varying factors are not compared
        return terms
    gathered: list[Decay] = []
    for term in terms:
        like = next((x for x in gathered if is_zero(x.rate - term.rate) and is_zero(x.power - term.power)), None)
        gathered = [x for x in gathered if x is not like]
        gathered.append(term if like is None else Decay(like.scale + term.scale, like.power, like.rate))

    def outlasts(first: Decay, second: Decay) -> bool:
        if is_zero(first.rate - second.rate):
            return signs(first.power - second.power) == 1
        gap = second.rate - first.rate
        return signs(tidy(sp.exp(gap)) - 1 if gap.has(sp.log) else gap) == 1

    kept = [term for term in gathered if not any(outlasts(other, term) for other in gathered if other is not term)]
    if any(is_zero(term.scale) for term in kept):
        raise no_tail("its first terms cancel")
    if any(term.rate.has(sp.I) for term in kept):
        raise no_tail("it oscillates")
    return kept


@dataclass(frozen=True)
class LeastPositiveRoot(Implicit):
    """The symbol is the least positive root of `zero` = 0.

    No other root may have so small a real part, or with `by_modulus` a modulus, for it would count in the tail too.
    """

    by_modulus: bool = False

    def solve(self, evaluate: Evaluator) -> acb:
        zero = evaluate.exactly(self.zero)
        if not Field(zero, UNKNOWN).is_rational_in(UNKNOWN):
            raise NoClosedFormError("this root cannot be evaluated; put the law into the model, and ask again")
        exact = Field(zero, UNKNOWN)(zero).numerator().univariate(UNKNOWN)
        found = polynomial_roots(evaluate.polynomial(self.cleared(), UNKNOWN) if exact is None else exact)
        sizes = [(abs(x) if self.by_modulus else x.real, x) for x, _ in found if not x.is_zero()]
        least, nearest = min(sizes, key=lambda pair: pair[0].mid())
        if not (nearest.real > 0 and all(x is nearest or size > least for size, x in sizes)):
            raise Unresolved("no one pole is nearest, so the tail has no single leading term")
        return acb(nearest.real)

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, " is the least positive root of ", self.equation(symbol)]


def nearest_pole(bottom: RationalFunction, x: sp.Symbol, *, by_modulus: bool) -> tuple[sp.Expr, int]:
    """The least positive root of a polynomial in x, and its multiplicity."""
    factors = [(f.collected(x).xreplace({x: UNKNOWN}), k) for f, k in bottom.factors() if f.degree(x) > 0]
    whole = sp.Mul(*(factor for factor, _ in factors))
    if not factors:
        raise no_tail("the transform has no pole")
    symbol = Defined("z0" if by_modulus else "eta", LeastPositiveRoot(whole, by_modulus), {"positive": True})
    if not symbol.parameters:
        try:
            with working_precision(512):
                evaluate = Evaluator({})
                at_root = evaluate.given({UNKNOWN: evaluate(symbol)})
                factors = [(factor, k) for factor, k in factors if at_root(factor).contains(0)]
        except Unresolved as failure:
            raise no_tail(str(failure)) from None
        symbol = Defined(symbol.name, LeastPositiveRoot(factors[0][0], by_modulus), {"positive": True})
    if len({times for _, times in factors}) > 1 or (not symbol.parameters and len(factors) > 1):
        raise no_tail("which pole is nearest depends on the parameters; give them with subs")
    if len(factors) == 1 and sp.degree(factors[0][0], UNKNOWN) == 1:
        return root(symbol.name, factors[0][0], 0, sp.oo), factors[0][1]
    return symbol, factors[0][1]


def at_nearest_pole(top: sp.Expr, bottom: RationalFunction, x: sp.Symbol, *, by_modulus: bool) -> tuple[sp.Expr, ...]:
    """The pole p, its order k, and the limit of (p − x)ᵏ·top/bottom there."""
    pole, order = nearest_pole(bottom, x, by_modulus=by_modulus)
    for _ in range(order):
        bottom = -bottom.derivative(x)
    return pole, sp.Integer(order), substitute(math.factorial(order) * top / bottom.expr(), {x: pole})


def heavy_tail(transform: sp.Expr) -> Decay:
    """The first term c·sᵃ with a fractional power gives the tail −c·t^(−a)/Γ(1 − a), by the Tauberian theorem."""
    for order in (2, 5):
        for power, coefficient in sorted(Approach(s, sp.S.Zero, 1).series(transform, Fraction(order)).terms.items()):
            if power.denominator > 1:
                return Decay(-coefficient / sp.gamma(1 - sp.S(power)), -sp.S(power))
    raise no_tail("the transform is not rational, and shows no heavy tail")
