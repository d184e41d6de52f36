"""The balance equations of a model, written out."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.markov.rules.graphs import moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.values import State

_MOST = 24  # equations that are worth writing out


def balance(rules: Rules, tail: Tail | None) -> list[Step]:
    """Those of each state where they are few, with the repeating ones once. Otherwise their general form."""
    words = f"In equilibrium the flow out of each state ({', '.join(rules.names)}) equals the flow into it."
    if not rules.counters and len(states := rules.states()) <= _MOST:
        return [Step(words, *_of_states(rules, states, states))]
    if tail is None or tail.resets or (tail.start() + tail.width + 1 - tail.low) * len(tail.phases) > _MOST:
        x, y = sp.symbols("x y")
        flows = equation(call("pi", x) * call("q", x), call("Sigma_y", call("pi", y) * call("q", y, x)))
        return [Step(f"{words} Here q(y, x) is the rate from y to x, and q(x) the total rate out of x.", flows)]
    level, counter = tail.start() + tail.width, tail.counter
    repeating = []
    for phase in tail.phases:
        hops = [(source, x) for source in tail.phases for x in tail.hops[source] if x.jump or x.phase != source]
        inflow = (
            x.rate.xreplace({counter: counter - x.jump}) * call("pi", *tail.state(counter - x.jump, source))
            for source, x in hops
            if x.phase == phase
        )
        outflow = sp.Add(*(x.rate for source, x in hops if source == phase))
        repeating.append(equation(outflow * call("pi", *tail.state(counter, phase)), sp.Add(*inflow)))
    first = _of_states(rules, tail.below(level), tail.below(level + tail.width))
    return [Step(words, *first), Step(f"For {counter} ≥ {level} they repeat.", *repeating)]


def _of_states(rules: Rules, states: Iterable[State], sources: Iterable[State]) -> list[sp.Eq]:
    moves = moves_of(rules)
    flows = [(x, rate, to) for x in sources for rate, to in moves(x) if to != x]
    return [
        equation(
            sp.Add(*(rate for x, rate, _ in flows if x == state)) * call("pi", *state),
            sp.Add(*(rate * call("pi", *x) for x, rate, to in flows if to == state)),
        )
        for state in states
    ]
