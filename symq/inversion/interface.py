"""`invert`: the inverse Laplace transform of a user's expression or function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import mpmath
import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.assignment import require_numbers
from symq.algebra.decide import is_zero
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.partial_fractions import inverse_transform, may_be_rational
from symq.algebra.symbols import s
from symq.algebra.symbols import t as time_symbol
from symq.algebra.taylor import is_undefined, limit_at
from symq.errors import ModelError, NoClosedFormError
from symq.inversion.as_formula import inverse_formula
from symq.inversion.choice import Route
from symq.inversion.contour import Contour
from symq.inversion.delays import is_at_most
from symq.inversion.probing import Probe
from symq.inversion.rational import ExponentialSum
from symq.inversion.rules import RULES, Transform
from symq.inversion.singularities import singular_points
from symq.numeric.arrays import pointwise
from symq.numeric.balls import from_mpmath, power_of_two, to_mpmath, widened
from symq.numeric.exact import as_printed, exact, option
from symq.numeric.kinds import Number, Numbers, Scalars
from symq.numeric.precision import checked_dps, mpmath_precision, settle_each, working_precision
from symq.numeric.progress import progress


def invert(
    transform: Number | Callable[..., Number], t: Numbers, dps: int | None = None, method: str = "auto"
) -> Scalars | Formula:
    """The function f with transform F(s) = ∫₀^∞ e^(−st) f(t) dt, at a time or an array of times.

    `transform` is a SymPy expression in `sq.s`, a Formula, or a function that works on mpmath numbers. The result is
    right-continuous, is 0 for t < 0, and leaves out Dirac terms: invert F(s)/s to see those as jumps.

    At `sq.t` the result is a Formula, for any transform that is rational in s and in its delays. Such a transform may
    hold symbols, and it alone may be complex on the real axis.

    By default the route follows the transform's structure, and a rational one, with or without delays, is inverted
    exactly. `method` may instead be "talbot", "euler" (or "hosono"), "dehoog", "cohen" or "stehfest". That rule must
    then agree with the default route to every digit, or the call raises PrecisionError.

    >>> sq.invert(1 / (sq.s + 1) ** 3, 2, dps=30)
    0.270670566473225383787998989945
    >>> sq.invert(lambda s: 1 / (s + 1) ** 3, [0.5, 2], method="talbot")
    array([0.07581633, 0.27067057])
    >>> sq.invert(1 / (sq.s**2 + 2 * sq.s + 10), sq.t)
    f(t) = exp(-t)*sin(3*t)/3
    """
    method = option(method, "method", ["auto", *RULES])
    dps = checked_dps(dps)
    is_function = callable(transform) and not isinstance(transform, sp.Expr)
    if isinstance(t, sp.Symbol) and t.name == time_symbol.name:
        if is_function or dps is not None or method != "auto":
            raise ModelError("at sq.t the result is a formula, so give an expression in sq.s, and no dps or method")
        return inverse_formula(in_s(transform, "transform"))
    if not is_function and method == "auto" and _is_complex_rational(expression := in_s(transform, "transform")):
        return _complex_values(inverse_formula(expression), t, dps)
    route = None if is_function else _route(transform)
    function = (
        _on_balls(cast(Callable[..., Any], transform))
        if route is None
        else lambda point: ball(route.transform, {s: point})
    )
    _require_real(function)
    probe = Probe(function)
    ruled = {rule: Contour(function, probe.region, rule=rule) for rule in RULES}

    def value(time: sp.Expr) -> arb:
        if time == sp.oo:
            return _final_value(route)
        if not is_at_most(sp.S.Zero, time):
            return arb(0)
        best = (ruled["cohen"] if route is None else route.inverse()).density(time)
        if method == "auto" or time == 0 or best.contains(0):
            return best
        # Two runs of one rule can agree on a wrong value, as Talbot's do when a pole lies outside both contours.
        chosen = (ruled[method] if route is None else route.by_rule(method)).density(time)
        return widened(chosen, abs(chosen.mid() - best))

    def vanishes(time: sp.Expr) -> bool:
        try:
            return route is not None and is_zero(substitute(inverse_transform(route.transform), {time_symbol: time}))
        except NoClosedFormError:
            return False

    def evaluate(times: list[sp.Expr]) -> list[Any]:
        require_numbers(parameters_of(*times), "t")
        what = "the inverse transform" + (
            "" if method == "auto" else f" by the {method} method, which may not suit it,"
        )
        return settle_each(
            lambda some: list(map(value, progress(some, "inverting"))), times, dps, what, is_zero=vanishes
        )

    return pointwise(evaluate, t, "t", dps)


def _is_complex_rational(transform: sp.Expr) -> bool:
    if not (transform.has(sp.I) and may_be_rational(transform)):
        return False
    return not is_zero(transform - transform.xreplace({sp.I: -sp.I}))


def _complex_values(inverse: Formula, times: Numbers, dps: int | None) -> Scalars:
    require_numbers(inverse.free_symbols - {time_symbol}, "the transform")

    def value(time: sp.Expr) -> Any:
        require_numbers(parameters_of(time), "t")
        if not is_at_most(sp.S.Zero, time):
            return Formula(0).evalf(dps)
        return (inverse.limit(time_symbol, time) if time == sp.oo else inverse.subs(time_symbol, time)).evalf(dps)

    return pointwise(lambda some: list(map(value, some)), times, "t", dps)


def in_s(transform: Any, name: str) -> sp.Expr:
    """A user's transform, exact, with each float as it prints. Any symbol named s is the variable."""
    transform = transform(s) if isinstance(transform, sp.Lambda) else transform
    expression = exact(as_printed(transform), name, real=False)
    return expression.xreplace({symbol: s for symbol in expression.free_symbols if symbol.name == "s"})


def _route(transform: Any) -> Route:
    expression = in_s(transform, "transform")
    require_numbers(parameters_of(expression) - {s}, "the transform")
    return Route(expression)


def _on_balls(function: Callable[[Any], Any]) -> Transform:
    def on_ball(point: acb) -> acb:
        with mpmath_precision():
            value = function(to_mpmath(point))
            if isinstance(value, float | complex) and value != 0:
                raise ModelError("transform returned a float, which has too few digits; compute it with mpmath")
            if isinstance(value, sp.Basic) and not value.is_Rational:
                raise ModelError(
                    "transform returned a SymPy object; compute it with mpmath, or give the expression in sq.s itself"
                )
            try:
                exact_value = from_mpmath(mpmath.mpmathify(value))
            except (TypeError, ValueError):
                raise ModelError(f"transform must return a number, but returned a {type(value).__name__}") from None
        return widened(exact_value, abs(exact_value) * power_of_two(8 - ctx.prec))

    return on_ball


def _require_real(function: Transform) -> None:
    """The rules use F(s̄) = conj F(s), so a complex f would silently lose its imaginary part."""
    with working_precision(256):
        for point in (acb("1.37", "0.61"), acb("913.7", "86.3")):
            above, below = function(point), function(point.conjugate())
            if abs(above - below.conjugate()) > abs(above) * power_of_two(-160):
                raise ModelError(
                    "the transform is not real on the real axis; invert its real and imaginary parts apart"
                )


def _final_value(route: Route | None) -> arb:
    """The limit as t → ∞, where the singularities show that there is one."""
    if route is not None:
        inverse = route.inverse()
        if isinstance(inverse, ExponentialSum):
            points, complete = [pole for pole, _ in inverse.terms], True
        else:
            points, complete = singular_points(route.transform)
        lasting = [point for point in points if not (point.real < 0 or point.is_zero())]
        if complete and not lasting and not is_undefined(limit := limit_at(s * route.transform, s, sp.S.Zero)):
            return real_ball(limit)
        if isinstance(inverse, ExponentialSum) and lasting:
            pole, residues = max(inverse.terms, key=lambda term: term[0].real.mid())
            alone = all(other is pole or other.real < pole.real for other, _ in inverse.terms)
            if alone and not residues[-1].real.contains(0):
                return arb.pos_inf() if residues[-1].real > 0 else arb.neg_inf()
    raise ModelError("t = inf: the transform does not show that its inverse has a limit; ask for a large t instead")
