"""Rewriting an expression so that plain floating point can follow it: exact floors, lazy cases and no overflow."""

from __future__ import annotations

import math

import sympy as sp

_HUGE = 10**150


class Quotient(sp.Function):
    """One division, which is exact wherever a whole number is its answer."""


class LogPower(sp.Function):
    """k·log|x|, which is 0 for k = 0. `SignPower` is (x/|x|)ᵏ."""


class SignPower(sp.Function):
    """See `LogPower`."""


class LogBinomial(sp.Function):
    """The logarithm of a binomial coefficient's modulus. `SignBinomial` is its sign."""


class SignBinomial(sp.Function):
    """See `LogBinomial`."""


def with_exact_steps(expression: sp.Expr) -> sp.Expr:
    """Floors of one quotient, comparisons without fractions, and steps as cases that guard their other factors."""

    def rounded(node: sp.Expr) -> sp.Expr:
        top, bottom = node.args[0].as_numer_denom()
        return node if bottom == 1 else node.func(Quotient(top, bottom))

    def cleared(relation: sp.Rel) -> sp.Rel:
        scale = math.lcm(
            *(
                term.as_coeff_Mul()[0].q
                for side in relation.args
                for term in sp.Add.make_args(side)
                if term.is_finite is not False
            )
        )
        return relation.func(*(scale * side for side in relation.args))

    def as_cases(node: sp.Expr) -> sp.Expr:
        steps, others = sp.sift(sp.Mul.make_args(node), _is_step, binary=True)
        holds = (x.args[0] >= 0 if isinstance(x, sp.Heaviside) else sp.Eq(*x.args[:2]) for x in steps)
        return sp.Piecewise((sp.Mul(*others), sp.And(*holds)), (0, True))

    def guarded(node: sp.Basic) -> sp.Basic:
        if not node.has(sp.Heaviside, sp.KroneckerDelta):
            return node
        if _is_step(node):
            return as_cases(node)
        if node.is_Mul and any(map(_is_step, node.args)):
            return as_cases(sp.Mul(*(x if _is_step(x) else guarded(x) for x in node.args)))
        return node.func(*map(guarded, node.args))

    expression = guarded(expression).replace(sp.Mod, lambda a, b: a - b * sp.floor(a / b))
    expression = expression.replace(lambda node: node.is_Relational, cleared)
    return expression.replace(lambda node: isinstance(node, sp.floor | sp.ceiling), rounded)


def _is_step(node: sp.Basic) -> bool:
    return isinstance(node, sp.Heaviside | sp.KroneckerDelta)


def may_overflow(node: sp.Basic) -> bool:
    """Whether a part can pass the largest double although the value does not."""
    huge = any(max(abs(x.p), x.q) > _HUGE for x in node.atoms(sp.Rational))
    return huge or any(x.free_symbols for x in node.atoms(sp.factorial, sp.gamma, sp.binomial))


def logarithms(product: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """A product as exp(logarithm) times its other factors, with all that can be huge or tiny in the logarithm."""
    logs, others = [], []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if isinstance(factor, sp.exp):
            logs.append(factor.exp)
        elif factor.is_Rational and may_overflow(factor):
            logs.append(sp.log(abs(factor)).evalf(20))
            others.append(sp.sign(factor))
        elif isinstance(base, sp.factorial) or (isinstance(base, sp.gamma) and base.args[0].is_positive):
            logs.append(power * sp.loggamma(base.args[0] + int(isinstance(base, sp.factorial)), evaluate=False))
        elif isinstance(base, sp.binomial) and power == 1:
            logs.append(LogBinomial(*base.args))
            others.append(SignBinomial(*base.args))
        elif (power.free_symbols or abs(power) > 16) and not base.has(sp.Sum):
            logs.append(LogPower(base, power))
            others += [] if base.is_nonnegative else [SignPower(base, power)]
        else:
            others.append(factor)
    return sp.Add(*logs), others


class uppergamma_ratio(sp.Function):
    """Γ(a, x)/Γ(a), which stays below 1. It is spelt like SymPy's functions, since a refusal names it."""


def in_plain_functions(expression: sp.Expr, *, in_doubles: bool) -> sp.Expr:
    """Without rising factorials, which few languages have, and in doubles without Bessel functions, which overflow."""

    def bessel(order: sp.Expr, x: sp.Expr) -> sp.Expr:
        if not (x.is_real and (order.is_integer or order.is_nonnegative)):
            return sp.besseli(order, x)
        k, order = sp.Dummy("k", integer=True, nonnegative=True), abs(order)
        term = (x / 2) ** (2 * k + order) / (sp.factorial(k) * sp.gamma(k + order + 1))
        return sp.Sum(term, (k, 0, sp.floor(abs(x)) + 40))  # from k = |x| on, each term is under 1/4 of the last

    def rising(start: sp.Expr, count: sp.Expr) -> sp.Expr:
        return sp.gamma(start + count) / sp.gamma(start) if start.is_positive else sp.rf(start, count)

    def upper(shape: sp.Expr, x: sp.Expr) -> sp.Expr:
        return sp.gamma(shape) * uppergamma_ratio(shape, x) if shape.is_positive else sp.uppergamma(shape, x)

    expression = expression.replace(sp.RisingFactorial, rising)
    return expression.replace(sp.besseli, bessel).replace(sp.uppergamma, upper) if in_doubles else expression
