"""Values for symbols: reading them from a user, and checking them against the conditions of a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symq.algebra.any_law import LawSymbol
from symq.algebra.decide import is_zero, sign
from symq.algebra.defined import Defined, parameters_of, substitute
from symq.algebra.evaluate import real_ball
from symq.algebra.printing import text
from symq.errors import ModelError, PrecisionError, UnstableError
from symq.numeric.exact import exact, shown
from symq.numeric.precision import settle
from symq.stored import Stored


@dataclass(frozen=True)
class Condition(Stored):
    """`margin` must be positive, or with `or_zero` not negative. `text` says what is wrong otherwise."""

    margin: sp.Expr
    text: str
    or_zero: bool = False

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> Condition:
        return type(self)(change(self.margin), self.text, self.or_zero)

    def is_open(self) -> bool:
        """Whether the answer still depends on parameters. Raises the condition's error if it is known to fail."""
        known = -1 if self.margin.has(sp.zoo, sp.nan) else sign(self.margin)
        if known == -1 or (known == 0 and not self.or_zero):
            raise self._error()
        return known is None

    def _error(self) -> ModelError:
        return ModelError(self.text)


class OffBranch(ModelError):
    """Values at which a derivation would have gone another way."""


class Branch(Condition):
    """The derivation took `margin` not to be zero. Where it is, the result must be derived again."""

    def is_open(self) -> bool:
        if self.margin == 0 or (self.margin.is_Add and is_zero(self.margin)):
            raise OffBranch(self.text)
        return bool(parameters_of(self.margin))


def general_position(value: sp.Expr) -> Branch:
    return Branch(value, f"the formula was derived for {text(value)} ≠ 0; put the value into the model instead")


def leaves_a_branch(conditions: Iterable[Condition], values: Mapping[sp.Symbol, sp.Expr]) -> OffBranch | None:
    """The complaint of the first branch that these values leave."""
    try:
        still_open(x.map(lambda margin: substitute(margin, values)) for x in conditions if isinstance(x, Branch))
    except OffBranch as complaint:
        return complaint
    return None


class _Stability(Condition):
    def _error(self) -> ModelError:
        load = 1 - self.margin
        if load.has(sp.zoo, sp.nan):
            return UnstableError(f"{self.text} is unstable: it has no service", math.inf)
        if parameters_of(load):
            return UnstableError(f"{self.text} is unstable: its load is {text(load)}, and must be below 1")
        try:
            value = settle(lambda: real_ball(load), None, "the load")
        except PrecisionError as shortfall:  # a law in SciPy's floats has fewer digits
            value = float(str(settle(lambda: real_ball(load), shortfall.digits or 1, "the load")))
        return UnstableError(f"{self.text} is unstable: its load is {value:.12g}, and must be below 1", value)


def stable(load: sp.Expr, what: str) -> Condition:
    """The condition that a load is below 1. `what` opens the message, as in "node 2"."""
    return _Stability(1 - load, what)


def loads(conditions: Iterable[Condition]) -> list[sp.Expr]:
    """Those that the conditions keep below 1."""
    return [1 - condition.margin for condition in conditions if isinstance(condition, _Stability)]


def still_open(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Check the conditions, and keep those that are not yet decided."""
    return tuple(dict.fromkeys(condition for condition in conditions if condition.is_open()))


def read_assignment(
    symbols: Iterable[sp.Symbol], arguments: tuple[Any, ...], by_name: Mapping[str, Any]
) -> dict[sp.Symbol, sp.Expr]:
    """The arguments of a `subs` call as exact values of those symbols that occur. Symbols are matched by name."""
    try:
        pairs = [*dict([arguments] if len(arguments) == 2 else dict(*arguments)).items(), *by_name.items()]
    except (TypeError, ValueError):
        raise ModelError("subs takes a symbol and its value, a dict of them, or keywords") from None
    values = {}
    for key, value in pairs:
        key = getattr(key, "_law_symbol", key)
        if not isinstance(key, str | sp.Symbol):
            raise ModelError(f"subs takes symbols or their names as keys, but got {key!r}")
        for symbol in symbols:
            # A side definition is replaced only on purpose, never because a parameter elsewhere shares its name.
            if symbol == key if isinstance(symbol, Defined) or isinstance(key, Defined) else symbol.name == str(key):
                values[symbol] = checked_value(symbol, value)
    return values


def checked_value(symbol: sp.Symbol, value: Any) -> sp.Expr:
    """An exact value that keeps to the symbol's assumptions. A positive symbol may still be 0, as a limit."""
    if isinstance(symbol, LawSymbol):
        return symbol.checked(value)
    number = exact(value, symbol.name, infinite=True, real=bool(symbol.is_real))
    if symbol.is_nonnegative and number.is_extended_negative:
        raise ModelError(f"{symbol} must not be negative, but is {shown(number)}")
    if symbol.is_integer and number.is_integer is False:
        raise ModelError(f"{symbol} must be a whole number, but is {shown(number)}")
    return number


class FreeSymbolsError(ModelError):
    """A number was asked of something symbolic."""


def require_numbers(symbols: Iterable[sp.Symbol], what: str) -> None:
    """Refuse a numeric query on something that still has free symbols."""
    symbols = sorted(symbols, key=lambda symbol: symbol.name)
    if names := [symbol.name for symbol in symbols]:
        example = "Exponential(1)" if isinstance(symbols[0], LawSymbol) else "1"
        raise FreeSymbolsError(
            f"{what} has the free symbol{'s' * (len(names) > 1)} {', '.join(names)}; "
            f"give {'them values' if len(names) > 1 else 'it a value'} with subs, "
            f"as in .subs({{{names[0]!r}: {example}}})"
        )
