"""Random values for symbols that keep to a model's conditions."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import sympy as sp

from symq.algebra.assignment import Condition, still_open
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.symbols import z
from symq.errors import ModelError, SymqError

_TRIES = 4000


def valid_points(
    symbols: Iterable[sp.Symbol], conditions: Sequence[Condition], seed: int = 0
) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """An endless, reproducible stream of valid values. Small whole numbers come first, and finer fractions later."""
    rng = random.Random(seed)
    ordered = sorted({*symbols, *parameters_of(*(condition.margin for condition in conditions))}, key=str)
    found = failures = 0
    while failures < _TRIES:
        fineness = found // 4 + failures // 100
        point = {symbol: _draw(symbol, rng, fineness, failures) for symbol in ordered}
        try:
            still_open(condition.map(partial(substitute, values=point)) for condition in conditions)
        except SymqError:
            failures += 1
        else:
            found, failures = found + 1, 0
            yield point
    raise ModelError(f"no valid values were found for {', '.join(map(str, ordered))}; give some with subs")


def _draw(symbol: sp.Symbol, rng: random.Random, fineness: int, failures: int) -> sp.Expr:
    if symbol.is_integer:
        return sp.Integer(rng.randint(1 if symbol.is_positive else 0, 3 + min(fineness, 9)))
    denominator = rng.randint(2, 3 + 20 * fineness)
    if symbol == z or rng.random() < min(0.5, (fineness + failures) / 10):
        value = sp.Rational(rng.randrange(1, denominator), denominator)
    else:
        scale = denominator if fineness else 1
        value = sp.Rational(rng.randint(1, (3 + failures // 4) * scale), scale)
    return -value if symbol.is_negative else value
