"""A finite set of states with exact rates, and what its graph alone decides."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.field import Field
from symq.errors import ModelError
from symq.markov.chains import Chain, Moves
from symq.markov.rules.moves import Rules
from symq.markov.rules.values import State
from symq.markov.solvers import Solver
from symq.numeric.graphs import Graph


class AsGiven(Solver):
    """For a chain that is only explored, whose rates stay as they are."""

    @staticmethod
    def scalar(value: Any) -> Any:
        return value


def explored(starts: Iterable[Any], moves: Moves) -> Chain:
    return Chain(starts, moves, AsGiven)


def moves_of(rules: Rules, redirect: Callable[[State], Any] = lambda state: state) -> Moves:
    """The rules as a chain's moves. `redirect` gives where a move to a state leads instead, or None to leave it out."""
    fire = rules.firing()
    return lambda state: [(rate, to) for _, rate, target in fire(state) if (to := redirect(target)) is not None]


def graph_of(chain: Chain) -> Graph:
    return [[j for j, _ in row] for row in chain.moves]


def only_class(rules: Rules, states: Sequence[State], classes: Sequence[list[int]]) -> list[int]:
    """The closed class, of which there must be one."""
    if len(classes) > 1:
        raise several_classes(rules, states[classes[0][0]], states[classes[1][0]])
    return classes[0]


def several_classes(rules: Rules, first: State, second: State) -> ModelError:
    return ModelError(
        f"there is no unique stationary law: {rules.shown(first)} and {rules.shown(second)} lie in different closed "
        "classes; if one of them cannot occur, give it a move that leads out"
    )


def links(chain: Chain, members: Sequence[int], scalar: Callable[[Any], Any]) -> list[dict[int, Any]]:
    """The moves among some of the states, which are numbered anew."""
    place = {old: new for new, old in enumerate(members)}
    return [{place[j]: scalar(rate) for j, rate in chain.moves[i] if j in place} for i in members]


def ball_of(value: Any) -> arb:
    return arb(value) if isinstance(value, int) else real_ball(value)


def in_balls() -> Callable[[Any], arb]:
    """`ball_of` at the working precision, which converts each rate once."""
    return functools.cache(ball_of)


def field_of(chain: Chain, *others: Any) -> Field:
    return Field(*map(sp.S, {*(rate for row in chain.moves for _, rate in row), *others}))
