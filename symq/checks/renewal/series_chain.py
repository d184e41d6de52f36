"""Two phase-type stations in series as one Markov chain, which turns arrivals away at a total number of tasks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.checks.renewal.chain import PhaseRules
from symq.markov.chains import Chain, State


def second_lengths(laws: Sequence[PhaseRules], level: int) -> dict[int, arb]:
    """The law of the second station's length. A state is the two lengths and the three phases."""
    # For each law and phase: (rate, next phase, whether the time ends and the next one starts in that phase).
    steps = [
        [
            [(real_ball(sp.S(rate)), target, False) for target, rate in moves.items() if target is not None]
            + [(real_ball(share * moves.get(None, 0)), phase, True) for phase, share in law.start.items()]
            for moves in law.moves
        ]
        for law in laws
    ]

    def moves(state: State) -> Iterator[tuple[arb, State]]:
        (first, second), phases = state
        admitted = first + (first + second < level), second
        ended = admitted, (first - 1, second + 1), (first, second - 1)
        for which, is_running in enumerate((True, first, second)):
            for rate, phase, ends in steps[which][phases[which]] if is_running else ():
                yield rate, (ended[which] if ends else (first, second), (*phases[:which], phase, *phases[which + 1 :]))

    law: dict[int, arb] = {}
    for ((_, second), _), mass in Chain([((0, 0), tuple(min(x.start) for x in laws))], moves).stationary().items():
        law[second] = law.get(second, 0) + mass
    return law
