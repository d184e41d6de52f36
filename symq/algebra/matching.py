"""Comparing a user's expression with a derived formula."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy as sp
from flint import arb

from symq.algebra.any_law import GivenLaw
from symq.algebra.assignment import Condition
from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, definitions_in, parameters_of, substitute
from symq.algebra.evaluate import ball
from symq.algebra.guards import unguarded
from symq.algebra.partial_fractions import unrolled
from symq.algebra.sampling import NoValidValues, scaled_points, valid_points
from symq.algebra.statement import Statement
from symq.algebra.symbols import VARIABLES
from symq.errors import LimitError, ModelError, PrecisionError
from symq.numeric.balls import BITS_PER_DIGIT, magnitude
from symq.numeric.exact import exact
from symq.numeric.limits import limits
from symq.numeric.precision import Unresolved, bits_for, working_precision

_POINTS = 12
_SCALED_TERMS = 100  # of a sum at a far point, beyond which the point is passed over
_PROOF_TERMS = 3000  # a proof that grows past this gives way to numbers


@dataclass(frozen=True)
class Match:
    """The answer of `Formula.matches`. It is true unless the two differ.

    `verdict` is "proved", "equal" (to `digits` digits at random valid values) or "different". In the last case
    `counterexample` gives the values of the symbols, and `values` those of the formula and the expression there.
    """

    verdict: Literal["proved", "equal", "different"]
    digits: int | None = None
    counterexample: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    values: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.verdict != "different"

    def __repr__(self) -> str:
        if self.verdict != "different":
            return (
                "proved equal" if self.verdict == "proved" else f"equal to {self.digits} digits at random valid values"
            )
        point = ", ".join(f"{symbol} = {value}" for symbol, value in self.counterexample.items())
        return (
            f"different{' at ' * bool(point)}{point}: the formula is {self.values[0]}, the expression {self.values[1]}"
        )


def match(formula: Statement, other: Any, dps: int) -> Match:
    """See `Formula.matches`."""
    given, carried = unguarded(exact(other, "the expression", infinite=True, real=False))
    theirs = _in_the_formulas_symbols(formula, given)
    symbols, conditions = formula.free_symbols | parameters_of(theirs), [*formula.conditions, *carried]
    known = formula._symbols() | set(VARIABLES) | parameters_of(*(condition.margin for condition in carried))
    if unknown := sorted(symbol.name for symbol in parameters_of(theirs) - known):
        if _is_proved(formula.expr, theirs):
            return Match("proved")
        names = sorted({symbol.name for symbol in (*formula._symbols(), *formula.where)})
        raise ModelError(
            f"the expression has the symbol {unknown[0]}, which the formula does not know; "
            f"it has {', '.join(names) or 'no symbols'}"
        )
    compared = 0
    with contextlib.suppress(NoValidValues):
        for point in itertools.islice(valid_points(symbols, conditions) if symbols else [{}], 5 * _POINTS):
            outcome = _compare(formula.expr, theirs, point, dps)
            if isinstance(outcome, Match):
                return outcome
            compared += outcome
            # One point shows most differences, and costs far less than a proof that fails.
            if compared == 1 and outcome and _is_proved(formula.expr, theirs):
                return Match("proved")
            if compared == _POINTS or (compared and not symbols):
                return _on_other_scales(formula.expr, theirs, symbols, conditions, dps)
    if _is_proved(formula.expr, theirs):
        return Match("proved")
    raise PrecisionError("the two could not be compared: at the values tried, one is undefined or both may be zero")


def _on_other_scales(
    mine: sp.Expr, theirs: sp.Expr, symbols: frozenset[sp.Symbol], conditions: list[Condition], dps: int
) -> Match:
    """Two formulas that agree at values near 1 may differ on the scale of their own numbers, or far from any."""
    written = [part for side in (mine, theirs) for x in definitions_in(side) for part in x.definition.expressions()]
    sizes = {abs(x) for part in (mine, theirs, *written) for x in part.atoms(sp.Rational) if x != 0}
    for point in scaled_points(symbols, conditions, sizes):
        with limits(terms=_SCALED_TERMS), contextlib.suppress(LimitError):
            if isinstance(outcome := _compare(mine, theirs, point, dps), Match):
                return outcome
    return Match("equal", dps)


def _is_proved(mine: sp.Expr, theirs: sp.Expr) -> bool:
    with limits(formula_terms=_PROOF_TERMS):
        return mine == theirs or is_zero(unrolled(mine - theirs))


def _in_the_formulas_symbols(formula: Statement, expression: sp.Expr) -> sp.Expr:
    """A user's symbol means the formula's symbol, side definition or variable of the same name."""
    known: dict[str, sp.Symbol] = {symbol.name: symbol for symbol in VARIABLES}
    # Many papers write θ for the variable of a transform.
    known |= {f"theta{x.name[1:]}": x for x in formula.free_symbols if x.name in ("s", "s1", "s2")}
    known |= {name: symbol for symbol, name in formula.notation.items()}
    known |= {symbol.name: symbol for symbol in (*formula.where, *formula._symbols())}
    plain = [symbol for symbol in expression.free_symbols if not isinstance(symbol, Defined)]
    for symbol in plain:
        if symbol.name not in known and (result := formula._quantity_named(symbol.name)) is not None:
            known[symbol.name] = result.expr
    return expression.xreplace({symbol: known[symbol.name] for symbol in plain if symbol.name in known})


def _compare(mine: sp.Expr, theirs: sp.Expr, point: dict[sp.Symbol, sp.Expr], dps: int) -> Match | bool:
    """A difference, or True if the two agree to `dps` digits here, or False if this point cannot tell."""
    used = parameters_of(mine, theirs)
    if laws := {x: value for x, value in point.items() if isinstance(value, GivenLaw)}:
        mine, theirs = substitute(mine, laws), substitute(theirs, laws)
    for bits in (bits_for(dps) + 64, 4 * bits_for(dps) + 512):
        with working_precision(bits):
            try:
                first, second = ball(mine, point), ball(theirs, point)
            except (Unresolved, ModelError):
                continue
            if not (first.is_finite() and second.is_finite()):
                continue
            gap, size = first - second, max(first.abs_lower(), second.abs_lower())
            if not gap.contains(0):
                shared = max(0, math.floor((magnitude(size) - magnitude(gap)) / BITS_PER_DIGIT)) if size > 0 else 0
                written = ((x.real if x.imag.contains(0) else x).str(shared + 6, radius=False) for x in (first, second))
                return Match("different", shared, {x: point[x] for x in point if x in used}, tuple(written))
            if gap.abs_upper() <= size * arb(10) ** -dps:
                return True
    return False
