"""The rules of a model in reversed time."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import sympy as sp

from symq.algebra.field import tidy
from symq.markov.rules.equilibrium import ChainEquilibrium
from symq.markov.rules.forms import no_reversal
from symq.markov.rules.moves import Move
from symq.markov.rules.parser import as_value
from symq.markov.rules.values import State


def reversed_moves(equilibrium: ChainEquilibrium) -> dict[str, Move]:
    """A move from x to y at the rate q becomes one from y to x at the rate q·π(x)/π(y), under the same name.

    A move with several kinds of jump gives one for each. A state that equilibrium never sees keeps its own moves.
    """
    rules, forms, tail = equilibrium.rules, equilibrium.forms(), equilibrium.tail()
    if tail is not None and tail.resets:
        raise no_reversal("a reset, run backwards, may lead to any level")
    tidied = functools.cache(tidy)
    fire, reach = rules.firing(), equilibrium.reach() + 2
    if equilibrium.finite() is None:
        tops = {i: max(level, rules.origin()[i] + reach) + reach for i, level in forms.geometric_from().items()}
    else:
        tops = {i: rules.origin()[i] + 2 * reach for i in rules.counters}
    spans = rules.spans(max([0, *(top - rules.origin()[i] for i, top in tops.items())]) + reach)
    masses = {state: forms.mass(state) for state in itertools.product(*spans)}
    found: dict[tuple[str, State], dict[State, sp.Expr]] = {}
    for state, mass in masses.items():
        for name, rate, to in fire(state):
            start, end = (state, to) if mass == 0 else (to, state)
            if rate != 0 and start in masses and all(start[i] <= top for i, top in tops.items()):
                jump = tuple(b - a for a, b in zip(start, end, strict=True))
                found.setdefault((name, jump), {})[start] = (
                    sp.S(rate) if mass == 0 else tidied(rate * mass / masses[to])
                )
    spans = [range(span.start, tops[i] + 1) if i in tops else span for i, span in enumerate(spans)]
    moves = {}
    for (name, jump), rates in found.items():
        regions = {
            rate: _region({x for x in rates if rates[x] == rate}, rules.variables, spans)
            for rate in dict.fromkeys(rates.values())
        }
        rate = next(iter(regions)) if len(regions) == 1 else sp.Add(*(x * as_value(y) for x, y in regions.items()))
        changes = {str(x): x + step for x, step in zip(rules.variables, jump, strict=True) if step}
        kinds = [kind for other, kind in found if other == name]
        label = name if len(kinds) == 1 else f"{name} {kinds.index(jump) + 1}"
        moves[label] = Move(rate, changes, _region(set(rates), rules.variables, spans))
    return moves


def _region(states: set[State], variables: list[sp.Symbol], spans: list[range]) -> Any:
    """A condition that holds in just these states. One that holds at the end of a span holds beyond it."""
    if not variables or not states:
        return sp.S(bool(states))
    parts, x, span = [], variables[0], spans[0]

    def rest(value: int) -> Any:
        return _region({state[1:] for state in states if state[0] == value}, variables[1:], spans[1:])

    for condition, values in itertools.groupby(span, rest):
        run = list(values)
        ends = [*[x >= run[0]] * (run[0] > span[0]), *[x <= run[-1]] * (run[-1] < span[-1])]
        parts.append(sp.And(condition, *([sp.Eq(x, run[0])] if len(run) == 1 and run[0] < span[-1] else ends)))
    return sp.Or(*parts)
