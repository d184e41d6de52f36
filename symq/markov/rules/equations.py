"""The balance equations of a model, written out."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.markov.rules.graphs import explored, moves_of
from symq.markov.rules.moves import Rules
from symq.markov.rules.tails import Tail
from symq.markov.rules.values import Irregular, State, far_form

_MOST = 24  # equations that are worth writing out


def balance(rules: Rules, tail: Tail | None) -> list[Step]:
    """Those of each state where they are few, with the repeating ones once. Otherwise their general form."""
    words = f"In equilibrium the flow out of each state ({', '.join(rules.names)}) equals the flow into it."
    if not rules.counters and math.prod(x.stop - x.start for x in rules.spans(0)) <= _MOST:
        return [Step(words, *_of_states(rules, rules.states(), rules.states()))]
    if tail is not None and (tail.start() + tail.width + 1 - tail.low) * len(tail.phases) <= 2 * _MOST:
        return _along(tail, words)
    with contextlib.suppress(Irregular):
        if len(rules.counters) > 1:
            return _by_regions(rules, words)
    x, y = sp.symbols("x y")
    flows = equation(call("pi", x) * call("q", x), call("Sigma_y", call("pi", y) * call("q", y, x)))
    return [Step(f"{words} Here q(y, x) is the rate from y to x, and q(x) the total rate out of x.", flows)]


def _along(tail: Tail, words: str) -> list[Step]:
    """For one counter. States that cannot occur are left out."""
    rules, counter, level = tail.rules, tail.counter, tail.start() + tail.width
    top, phases = level + tail.width, tail.kept()[1]
    starts = [tail.state(top + k, phase) for k in range(tail.width) for phase in phases] or tail.kept()[0]
    chain = explored(
        [rules.origin(), *starts], moves_of(rules, lambda to: to if to[tail.axis] < top + tail.width else None)
    )
    sources = sorted(x for x in chain.states if x[tail.axis] < top)
    phases = sorted({tail.phase_of(x) for x in chain.states if x[tail.axis] >= level})
    far: dict[State, sp.Expr] = {}
    for phase, hop in ((x, hop) for x in phases for hop in tail.hops[x] if hop.jump is None):
        resets = sp.Sum(hop.rate * call("pi", *tail.state(counter, phase)), (counter, top, sp.oo))
        far[tail.target(0, hop)] = far.get(tail.target(0, hop), sp.S.Zero) + resets
    first = _of_states(rules, [x for x in sources if x[tail.axis] < level], sources, far)
    hops = [(source, x) for source in phases for x in tail.hops[source] if x.jump != 0 or x.phase != source]
    repeating = []
    for phase in phases:
        inflow = (
            x.rate.xreplace({counter: counter - x.jump}) * call("pi", *tail.state(counter - x.jump, source))
            for source, x in hops
            if x.phase == phase and x.jump is not None
        )
        outflow = sp.Add(*(x.rate for source, x in hops if source == phase))
        repeating.append(equation(outflow * call("pi", *tail.state(counter, phase)), sp.Add(*inflow)))
    return [Step(words, *first), *([Step(f"For {counter} ≥ {level} they repeat.", *repeating)] if phases else [])]


def _by_regions(rules: Rules, words: str) -> list[Step]:
    """For several counters, each of which is either at one of its lowest levels or so high that it stays a symbol."""
    if any(math.isinf(rules.box()[i][0]) for i in rules.counters):
        raise Irregular("a counter with no lower bound")
    origin, levels = rules.origin(), {}
    jumps = [[sp.expand(to[i] - rules.variables[i]) for i in rules.counters] for *_, to in rules.parts()]
    if not all(x.is_Integer for row in jumps for x in row):
        raise Irregular("a jump that depends on the state")
    width = max(int(abs(x)) for row in jumps for x in row)
    for i in rules.counters:
        parts = (x for move, guards, to in rules.parts() for x in (move.rate, *guards, *to))
        levels[i] = max(origin[i], *(far_form(x, rules.variables[i], rules.variables)[0] for x in parts)) + width

    def values(i: int) -> list[Any]:
        return [*range(origin[i], levels[i]), rules.variables[i]] if i in levels else list(rules.spans(0)[i])

    def regions() -> list[tuple[Any, ...]]:
        if math.prod(len(values(i)) for i in range(len(origin))) > 4 * _MOST:
            raise Irregular("many regions")
        return list(itertools.product(*map(values, range(len(origin)))))

    known = {region: _in_region(rules, region, levels, jumps) for region in regions()}
    for i in rules.counters:  # lower each level for as long as the equations with a symbol hold below it too
        x = rules.variables[i]
        while levels[i] > origin[i] and all(
            (known[r] - known[(*r[:i], x, *r[i + 1 :])].xreplace({x: r[i]})).expand().is_zero_matrix
            for r in regions()
            if r[i] == levels[i] - 1
        ):
            levels[i] -= 1
    if len(regions()) > _MOST:
        raise Irregular("many regions")
    where = " and ".join(f"{rules.names[i]} ≥ {level}" for i, level in levels.items())
    return [Step(f"{words} Where a counter stands as a letter, {where}.", *(equation(*known[r]) for r in regions()))]


def _in_region(rules: Rules, region: Sequence[Any], levels: dict[int, int], jumps: list[list[int]]) -> sp.Matrix:
    """The flow out and the flow in."""
    high = [i for i in levels if not isinstance(region[i], int)]
    here = tuple(levels[i] if i in high else x for i, x in enumerate(region))

    def flows(state: State, name: str) -> Iterator[tuple[sp.Expr, State]]:
        shown = [region[i] + x - here[i] for i, x in enumerate(state)]
        for _, _, to in rules.firing(name)(state):
            rate = rules.moves[name].rate
            for i in high:
                rate = far_form(rate, rules.variables[i], rules.variables)[1]
            if to != state:
                yield rate.xreplace(dict(zip(rules.variables, map(sp.S, shown), strict=True))), to

    outflow, inflow = sp.Add(*(rate for name in rules.moves for rate, _ in flows(here, name))), []
    for (name, jump), phase in itertools.product(zip(rules.moves, jumps, strict=True), rules.states()):
        back = dict(zip(rules.counters, map(int, jump), strict=True))
        source = tuple(here[i] - back[i] if i in back else x for i, x in enumerate(phase))
        if all(source[i] >= phase[i] for i in back):
            mass = call("pi", *(region[i] + x - here[i] for i, x in enumerate(source)))
            inflow += [rate * mass for rate, to in flows(source, name) if to == here]
    return sp.Matrix([outflow * call("pi", *region), sp.Add(*inflow)])


def _of_states(
    rules: Rules, states: Sequence[State], sources: Sequence[State], far: dict[State, sp.Expr] | None = None
) -> list[sp.Eq]:
    """`far` holds the flows that come from beyond the sources."""
    moves = moves_of(rules)
    flows = [(x, rate, to) for x in sources for rate, to in moves(x) if to != x]
    return [
        equation(
            sp.Add(*(rate for x, rate, _ in flows if x == state)) * call("pi", *state),
            sp.Add(*(rate * call("pi", *x) for x, rate, to in flows if to == state), (far or {}).get(state, 0)),
        )
        for state in states
    ]
