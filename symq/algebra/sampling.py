"""Random values for symbols that keep to a model's conditions."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sympy as sp

from symq.algebra.any_law import LawSymbol, TrialLaw
from symq.algebra.assignment import Branch, Condition, leaves_a_branch, still_open
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.symbols import z
from symq.errors import ModelError, SymqError

_TRIES = 4000
_MOST_SIZES = 8
_RATE = sp.Dummy(positive=True)
_BESIDE = sp.Rational(97, 101), sp.Rational(107, 101)  # either side of a size, at which a formula may have a kink


class NoValidValues(ModelError):
    """No random values were found that keep to the conditions."""


def valid_points(
    symbols: Iterable[sp.Symbol], conditions: Sequence[Condition], seed: int = 0, tries: int = _TRIES
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """An endless, reproducible stream of valid values. Small whole numbers come first, and finer fractions later."""
    rng, conditions = random.Random(seed), [x for x in conditions if not isinstance(x, Branch)]
    ordered = sorted({*symbols, *parameters_of(*(condition.margin for condition in conditions))}, key=str)
    found = failures = 0
    while failures < tries:
        fineness = found // 4 + failures // 100
        point = {symbol: _draw(symbol, rng, fineness, failures) for symbol in ordered}
        if _is_valid(point, conditions):
            found, failures = found + 1, 0
            yield point
        else:
            failures += 1
    raise NoValidValues(f"no valid values were found for {', '.join(map(str, ordered))}; give some with subs")


def scaled_points(
    symbols: Iterable[sp.Symbol], conditions: Sequence[Condition], sizes: Iterable[sp.Rational]
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Valid values with one symbol at a time moved to other scales: by powers of ten, and next to each of the sizes."""
    ordered = sorted(symbols, key=str)
    sizes = sorted(sizes)
    sizes = sizes[:: len(sizes) // _MOST_SIZES + 1] + sizes[-1:]
    scales = {sp.Integer(10) ** k for k in (-12, -6, -3, -2, -1, 1, 2, 3, 6, 12)}
    scales |= {size**power * share for size in sizes for power in (1, -1) for share in _BESIDE}
    for symbol, point in zip(ordered, valid_points(ordered, conditions, seed=1), strict=False):
        values = {sp.ceiling(x) for x in scales if x < 2000} if symbol.is_integer else scales
        for value in () if isinstance(symbol, LawSymbol) else sorted(values):
            moved = {**point, symbol: -value if symbol.is_negative else value}
            if (symbol != z or value < 1) and not leaves_a_branch(conditions, moved) and _is_valid(moved, conditions):
                yield moved


def _is_valid(point: dict[sp.Symbol, sp.Expr], conditions: Iterable[Condition]) -> bool:
    try:
        still_open(condition.map(partial(substitute, values=point)) for condition in conditions)
    except SymqError:
        return False
    return True


def _draw(symbol: sp.Symbol, rng: random.Random, fineness: int, failures: int) -> sp.Expr:
    if isinstance(symbol, LawSymbol):
        return TrialLaw((sp.Rational(rng.randrange(1, 9, 2), 2), _draw(_RATE, rng, fineness, failures)))
    if symbol.is_integer:
        return sp.Integer(rng.randint(1 if symbol.is_positive else 0, 3 + min(fineness, 9)))
    denominator = rng.randint(2, 3 + 20 * fineness)
    if symbol == z or rng.random() < min(0.5, (fineness + failures) / 10):
        value = sp.Rational(rng.randrange(1, denominator), denominator)
    else:
        scale = denominator if fineness else 1
        value = sp.Rational(rng.randint(1, (3 + failures // 4) * scale), scale)
    return -value if symbol.is_negative else value
