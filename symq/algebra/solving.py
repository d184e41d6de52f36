"""The value of a parameter at which a formula takes a given value."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence

import sympy as sp

from symq.algebra.assignment import Branch, Condition, still_open
from symq.algebra.cases import Signs, settled
from symq.algebra.defined import Defined, definitions_in, parameters_of, substitute
from symq.algebra.definitions import Crossing, Root, inline, root
from symq.algebra.evaluate import ball
from symq.algebra.field import Field, tidy_if_shorter
from symq.algebra.isolating import isolated
from symq.algebra.printing import text
from symq.algebra.sampling import valid_points
from symq.algebra.symbols import UNKNOWN, t
from symq.algebra.taylor import is_undefined
from symq.errors import ModelError, NoClosedFormError, SymqError
from symq.numeric.precision import Unresolved, working_precision

_TRIES = 120  # at finding values of the other parameters for which a candidate is valid

Solution = tuple[sp.Expr, tuple[Condition, ...]]  # and the conditions under which it is one


def solution(zero: sp.Expr, unknown: sp.Symbol, conditions: Sequence[Condition]) -> Solution:
    """The one value of the unknown that makes `zero` vanish and keeps to the conditions."""
    conditions = [x for x in conditions if not (isinstance(x, Branch) and unknown in parameters_of(x.margin))]
    if unknown.is_nonnegative:
        conditions.append(Condition(unknown, f"{unknown} must not be negative", or_zero=not unknown.is_positive))
    zero = settled(inline(zero, unknown), Signs(conditions))
    explicit, ranges = _without_its_root(zero, unknown)
    candidates = None if explicit is None else _candidates(explicit, unknown)
    if candidates is None:
        return _implicit(zero, unknown, conditions)
    found = [x for value in candidates if (x := _confirmed(zero, unknown, value, [*conditions, *ranges])) is not None]
    if not found:
        raise ModelError(f"no {unknown} for which the model is defined gives that value")
    if len(found) > 1:
        listed = " and ".join(text(value) for value, _ in found)
        raise ModelError(f"{unknown} may be {listed}; choose one with between=(low, high)")
    return found[0]


def _without_its_root(zero: sp.Expr, unknown: sp.Symbol) -> tuple[sp.Expr | None, list[Condition]]:
    """Where one root moves with the unknown, the value fixes that root, and the root's equation then the unknown."""
    moving = [x for x in definitions_in(zero) if unknown in x.parameters]
    if not moving:
        return zero, []
    symbol, definition, stand_in = moving[0], moving[0].definition, sp.Dummy(real=True)
    if len(moving) > 1 or not isinstance(definition, Root):
        return None, []
    if (value := isolated(zero.xreplace({symbol: stand_in}), stand_in)) is None:
        return None, []
    gaps = (gap for gap in (value - definition.low, definition.high - value) if not gap.has(sp.oo))
    ranges = [Condition(gap, "the formula does not take that value") for gap in gaps]
    return definition.equation(value).lhs, ranges


def _candidates(zero: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr] | None:
    """Every solution, if all have short closed forms."""
    if (value := isolated(zero, unknown)) is not None:
        return [value]
    field, found = Field(zero, unknown), []
    if not field.is_rational_in(unknown):
        return None
    for factor, _ in field(zero).factors():
        if factor.degree(unknown) > 2:
            return None
        found += sp.roots(sp.Poly([x.expr() for x in factor.coefficients(unknown)[::-1]], UNKNOWN))
    return found


def _confirmed(zero: sp.Expr, unknown: sp.Symbol, value: sp.Expr, conditions: Sequence[Condition]) -> Solution | None:
    """Clearing a denominator or a root can add solutions. A true one holds at valid values of the other parameters."""
    if is_undefined(value) or value.is_extended_real is False or (unknown.is_integer and value.is_integer is False):
        return None
    radicands = [x.base for x in value.atoms(sp.Pow) if not x.exp.is_integer] + [x.args[0] for x in value.atoms(sp.log)]
    real = [Condition(x, "the formula does not take that value", or_zero=True) for x in radicands]
    with contextlib.suppress(SymqError, Unresolved):
        moved = [x.map(lambda margin: substitute(margin, {unknown: value})) for x in conditions]
        kept = still_open([*real, *moved])
        residual = substitute(zero, {unknown: value})
        for point in itertools.islice(valid_points(parameters_of(residual, value), kept, tries=_TRIES), 3):
            with working_precision(256):
                if (miss := ball(substitute(residual, point))).is_finite() and miss.contains(0):
                    return value, kept
    return None


def _implicit(zero: sp.Expr, unknown: sp.Symbol, conditions: Sequence[Condition]) -> Solution:
    """A root in the range that the conditions leave."""
    lows, highs, others = [-sp.oo], [sp.oo], []
    for condition in conditions:
        margin = inline(condition.margin, unknown)
        if unknown not in parameters_of(margin):
            others.append(condition)
            continue
        end = isolated(margin, unknown)
        slope = None if end is None else Signs(conditions)(tidy_if_shorter(margin.diff(unknown)))
        if slope:
            (lows if slope > 0 else highs).append(end)
        elif not margin.is_positive:
            others.append(condition)
    low, high = sp.Max(*lows), sp.Min(*highs)
    if low.is_infinite or unknown.is_integer:
        raise NoClosedFormError(f"no closed form is known for {unknown}; it needs to be real, with between=(low, high)")
    if not any(unknown in x.parameters for x in zero.atoms(Defined)):
        value = root(unknown.name, zero.xreplace({unknown: UNKNOWN}), low, high)
    elif t in parameters_of(zero) - {unknown}:
        raise NoClosedFormError(f"no closed form is known for {unknown}; give t a value with subs")
    else:
        value = Defined(unknown.name, Crossing(substitute(zero, {unknown: t}), low, high), {"real": True})
    if not parameters_of(value):
        _require_one_crossing(zero, unknown, low, high)
    return value, still_open(x.map(lambda margin: substitute(margin, {unknown: value})) for x in others)


def _require_one_crossing(zero: sp.Expr, unknown: sp.Symbol, low: sp.Expr, high: sp.Expr) -> None:
    """A scan, dense at both ends. It cannot prove that there is no further solution."""
    signs = []
    for k in (*range(-40, -4, 4), *range(-4, 5), *range(8, 41, 4)):
        odds = sp.Integer(2) ** k
        point = low + odds if high.is_infinite else (low + odds * high) / (1 + odds)
        with working_precision(192), contextlib.suppress(SymqError, Unresolved):
            value = ball(zero, {unknown: point}).real
            signs += [value > 0] * (value > 0 or value < 0)
    crossings = sum(before != after for before, after in itertools.pairwise(signs))
    if crossings != 1:
        how_many = "several values of" if crossings else "no value of"
        raise ModelError(
            f"{how_many} {unknown} in ({text(low)}, {text(high)}) can be seen to give that value; "
            "name a range with between=(low, high)"
        )
