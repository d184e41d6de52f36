"""Bounding what a passage time loses when its one counter is cut: the paths that pass the cut, and still end.

All the losses follow from one number, E[e^(sT); such a path], for a small s > 0. Far out, a function zⁿ·v(phase) whose
drift is below −s times itself bounds the way back. The mean time within the cut and the chance of passing it bound the
way out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.decide import sign
from symq.algebra.parametric import derived
from symq.markov.chains import LOST, SERVED, Chain, Moves
from symq.markov.rules.graphs import ball_of, explored, in_balls
from symq.markov.rules.passages import Ending, Loss
from symq.markov.rules.tails import Hop, Phase, Tail
from symq.markov.rules.values import FarOut, State
from symq.numeric.balls import midpoint

_BASES = sorted(math.exp(side * 2 ** (k / 2)) for side in (-1, 0, 1) for k in range(-50, 7 if side else -49))


class _Envelope(NamedTuple):
    """E[e^(sτ); the chain comes back or ends, at the time τ] ≤ size·zᵏ, from k levels above where the bound starts."""

    s: arb
    z: arb
    size: arb


class Excursions:
    """`moves(cut)` leads to SERVED where `until` holds, and to LOST beyond the cut. It may raise Irregular."""

    def __init__(self, tail: Tail, start: State, until: sp.Basic, moves: Callable[[int], Moves]) -> None:
        self._tail, self._start, self._moves, self._is_goal = tail, start, moves, tail.rules.reader(until)
        far = FarOut(tail.counter, tail.start())
        self._goals = {phase for phase in tail.phases if far(tail.in_phase(until, phase))}
        self._least = max(far.level + tail.width, start[tail.axis] + 1)

    def _stops(self, hop: Hop) -> bool:
        return hop.jump is None or hop.phase in self._goals

    def _hops(self, phases: list[Phase]) -> Iterator[Hop]:
        return (hop for phase in phases for hop in self._tail.hops[phase])

    def _around(self, cut: int, level: int) -> tuple[Chain, list[Phase], list[State]]:
        """The cut chain, its phases from the level on, and the states below the level in which it can come back."""
        tail, entries = self._tail, list[State]()
        while True:
            chain = explored([self._start, *entries], self._moves(cut))
            high = (tail.phase_of(x) for x in chain.states if x[tail.axis] >= level)
            phases = explored(high, lambda x: [(1, hop.phase) for hop in tail.hops[x] if not self._stops(hop)]).states
            landings = {tail.target(level + k, hop) for hop in self._hops(phases) for k in range(tail.width)}
            found = sorted(x for x in landings if x[tail.axis] < level and not self._is_goal(x))
            if found == entries:
                return chain, phases, entries
            entries = found

    def is_critical(self, cut: int) -> bool:
        """Whether the passage is sure to end, but can wander at a load of exactly 1, so that its mean is infinite."""
        tail = self._tail
        if not tail.settles:
            return False
        chain, phases, _ = self._around(cut + 4 * tail.width, self._least)
        loads = tail.loads_within(phases)
        if (
            any(map(self._stops, self._hops(phases)))
            or sp.zoo in loads
            or max((sign(x - 1) or 0 for x in loads), default=-1) != 0
        ):
            return False
        ending = set(Ending(chain, lambda rate: rate).states)
        return any(chain.rates_into(LOST)) and all(x in ending for x in chain.states if x[tail.axis] <= tail.low + cut)

    @derived
    def loss(self, cut: int) -> Loss | None:
        """None if no function bounds the way back, as at a load of exactly 1."""
        tail, top = self._tail, self._tail.low + cut
        level = self._least if tail.settles else max(self._least, tail.low + cut // 2)
        if level + tail.width > top:
            return Loss.unbounded()
        chain, phases, entries = self._around(cut, level)
        ending = Ending(chain, in_balls(), (SERVED, LOST))
        longest = max(x.upper() for x in ending.flows().solve([arb(1)] * len(ending.states)))
        leaking = ending.chances_of_loss()
        # With s ≤ 1/(16·longest), E[e^(8sτ)] ≤ 2 for the time τ within the cut, and Hölder's inequality does the rest.
        tries = (self._envelope(phases, level, (1 / (longest * 16**k)).lower()) for k in (1, 3, 6))
        if (envelope := next(filter(None, tries), None)) is None:
            return None if tail.settles or cut > 8 * (self._least - tail.low + 64) else Loss.unbounded()
        back = envelope.size * max((envelope.z ** (top + k - level)).upper() for k in (1, tail.width))

        def out_and_back(state: State) -> arb:
            return 2 * leaking.get(state, arb(0)).abs_upper().root(8) ** 7 * back

        if not all(out_and_back(x) < 0.5 for x in entries):  # then all further excursions multiply it by 4 at most
            return Loss.unbounded()
        stopping = [hop.rate for hop in self._hops(phases) if self._stops(hop)]
        near = max(ball_of(x).upper() for x in chain.rates_into(SERVED))
        density = None if any(x.has(tail.counter) for x in stopping) else sum(map(ball_of, stopping), near)
        weight = 4 * out_and_back(self._start)
        return Loss(lambda order: weight * arb.fac_ui(order) / envelope.s**order, density)

    def _envelope(self, phases: list[Phase], level: int, s: arb) -> _Envelope | None:
        """The smallest base z that works. Floats find the v, with the rates held at the level."""
        tail, place = self._tail, {phase: i for i, phase in enumerate(phases)}
        hops = [(place[phase], hop) for phase in phases for hop in tail.hops[phase]]
        rates = [ball_of(hop.rate.xreplace({tail.counter: sp.Integer(level)})) for _, hop in hops]
        unit, stops = sum(rates, s), any(self._stops(hop) for _, hop in hops)
        for z in (z for z in _BASES if z >= 1 or not stops):
            matrix, margin = -float(s / unit) * np.eye(len(phases)), np.zeros(len(phases))
            with np.errstate(all="ignore"):
                for (i, hop), rate in zip(hops, (float(x / unit) for x in rates), strict=True):
                    matrix[i, i] += rate
                    margin[i] += 2 * rate
                    if not self._stops(hop):
                        matrix[i, place[hop.phase]] -= rate * np.float64(z) ** (hop.jump or 0)
                try:
                    v = np.linalg.solve(matrix, margin)
                except np.linalg.LinAlgError:
                    continue
            if np.isfinite(v).all() and (v > 0).all() and self._falls(dict(zip(phases, v, strict=True)), z, level, s):
                lowest = arb(min(v.tolist(), default=1)) * (arb(z) ** -tail.width if z > 1 else 1)
                return _Envelope(s, arb(z), max(v.tolist(), default=1) / (lowest.min(arb(1)) if stops else lowest))
        return None

    def _falls(self, v: dict[Phase, Any], z: float, level: int, s: arb) -> bool:
        """Whether the drift of zⁿ·v is below −s times itself at every level from this one on, in exact arithmetic."""
        base, exact, far = sp.Rational(z), {x: sp.Rational(y) for x, y in v.items()}, FarOut(self._tail.counter, level)
        for phase, here in exact.items():
            after = ((x.rate, 1 if self._stops(x) else base**x.jump * exact[x.phase]) for x in self._tail.hops[phase])
            if far.sign(sp.Add(midpoint(s) * here, *(rate * (value - here) for rate, value in after))) >= 0:
                return False
        return far.level == level
