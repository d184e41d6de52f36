"""PH/PH/1 as a Markov chain of the length and the two phases, with no transform in sight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Gamma
from symq.laws.fitting import ErlangMixture
from symq.laws.phase_type import Coxian, Hyperexponential, PhaseType
from symq.laws.sums import Convolution
from symq.markov.chains import SERVED, Chain, Passage

State = tuple[int, int, int | None]  # the length, the arrival's phase, and the service's if there is one


@dataclass(frozen=True)
class PhaseRules:
    """Where a time starts, and from each phase the rates to others or, as None, to its end. All are exact."""

    start: dict[int, sp.Expr]
    moves: list[dict[int | None, sp.Expr]]

    @classmethod
    def of(cls, law: ContinuousLaw) -> PhaseRules | None:
        """The phases that the law's parameters state, if it has such and no atom."""
        if isinstance(law, Gamma) and law.shape.is_Integer:
            return cls._in_a_row([law.rate] * int(law.shape), [sp.S.One] * int(law.shape - 1))
        if isinstance(law, Coxian):
            return cls._in_a_row(law.rates, law.continuations)
        if isinstance(law, Hyperexponential):
            return cls(dict(enumerate(law.probabilities)), [{None: rate} for rate in law.rates])
        if isinstance(law, PhaseType) and sum(law.initial) == 1:
            rows = law.generator.tolist()
            return cls(
                dict(enumerate(law.initial)),
                [{**dict(enumerate(row)), i: 0, None: -sum(row)} for i, row in enumerate(rows)],
            )
        if isinstance(law, ErlangMixture):
            first, second = (cls._in_a_row([x.rate] * x.k, [sp.S.One] * (x.k - 1)) for x in (law.first, law.second))
            size = len(first.moves)
            return cls({0: law.chance, size: 1 - law.chance}, first.moves + second._shifted(size))
        if isinstance(law, Convolution):
            parts = [phases for part in law.parts if (phases := cls.of(part))]
            return sum(parts[1:], start=parts[0]) if len(parts) == len(law.parts) else None
        return None

    @classmethod
    def _in_a_row(cls, rates: Any, continuations: Any) -> PhaseRules:
        pairs = enumerate(zip(rates, [*continuations, 0], strict=True))
        return cls({0: sp.S.One}, [{i + 1: rate * onward, None: rate * (1 - onward)} for i, (rate, onward) in pairs])

    def _shifted(self, by: int) -> list[dict[int | None, sp.Expr]]:
        return [{None if j is None else j + by: rate for j, rate in moves.items()} for moves in self.moves]

    def __add__(self, later: PhaseRules) -> PhaseRules:
        size = len(self.moves)
        first = [
            {j: rate for j, rate in moves.items() if j is not None and rate != 0}
            | {j + size: moves[None] * share for j, share in later.start.items()}
            for moves in self.moves
        ]
        return PhaseRules(self.start, [*first, *later._shifted(size)])  # type: ignore[list-item]


class _Rates:
    def __init__(self, phases: PhaseRules) -> None:
        self.start = [(i, real_ball(share)) for i, share in phases.start.items() if share != 0]
        self.moves = [[(j, real_ball(rate)) for j, rate in moves.items() if rate != 0] for moves in phases.moves]


class PhaseQueue:
    """The queue with room for `level` tasks. Arrivals at a full queue are lost."""

    def __init__(self, arrival: PhaseRules, service: PhaseRules, level: int) -> None:
        self._arrival, self._service = _Rates(arrival), _Rates(service)
        first = (0, self._arrival.start[0][0], None)
        self.states: dict[State, arb] = Chain(
            [first], lambda x: (move[:2] for move in self._moves(x, level))
        ).stationary()
        self._seen: dict[Any, arb] = {}  # by an arrival: the length and the service's phase
        self._left: dict[Any, arb] = {}  # by a departure
        for state, mass in self.states.items():
            for rate, after, change in self._moves(state, level):
                if change:
                    flows, key = (self._seen, (state[0], state[2])) if change > 0 else (self._left, after)
                    flows[key] = flows.get(key, 0) + mass * rate
        for flows in (self._seen, self._left):
            total = sum(flows.values())
            flows.update({key: flow / total for key, flow in flows.items()})

    def _moves(self, state: State, level: int) -> Iterator[tuple[arb, State, int]]:
        """The rate, the next state, and 1 for an arrival or −1 for a departure."""
        length, i, j = state
        fresh: list[tuple[Any, arb]] = self._service.start
        for target, rate in self._arrival.moves[i]:
            if target is not None:
                yield rate, (length, target, j), 0
                continue
            for k, share in self._arrival.start:
                for phase, chance in [(j, arb(1))] if length else fresh:
                    yield rate * share * chance, (min(length + 1, level), k, phase), 1
        for target, rate in [] if j is None else self._service.moves[j]:
            if target is not None:
                yield rate, (length, i, target), 0
                continue
            for phase, chance in fresh if length > 1 else [(None, arb(1))]:
                yield rate * chance, (length - 1, i, phase), -1

    def length(self, count: int) -> arb:
        """P(N = count)."""
        return sum((mass for (length, _, _), mass in self.states.items() if length == count), start=arb(0))

    def waiting(self, s: arb) -> tuple[arb, arb, arb]:
        """P(W > 0), E[W] and E[e^(−sW)], by following the tasks ahead of an arrival."""

        def moves(state: tuple[int, int]) -> Iterator[tuple[arb, Any]]:
            ahead, j = state
            for target, rate in self._service.moves[j]:
                if target is not None or ahead == 1:
                    yield rate, SERVED if target is None else (ahead, target)
                else:
                    yield from ((rate * share, (ahead - 1, phase)) for phase, share in self._service.start)

        busy = {state: mass for state, mass in self._seen.items() if state[0]}
        passage, chance = Passage(busy, moves), sum(busy.values())
        return chance, passage.moments(1)[1], 1 - chance + passage.transform(s)

    def _until(self, departures: int, states: dict[State, arb]) -> Passage:
        """The chain that ends at so many departures. Tasks beyond those that are still to leave make no difference."""

        def moves(tagged: tuple[int, State]) -> Iterator[tuple[arb, Any]]:
            remaining, state = tagged
            for rate, after, change in self._moves(state, remaining):
                later = remaining - (change < 0)
                yield rate, (later, after) if later else SERVED

        start: dict[Any, arb] = {}
        for (length, i, j), mass in states.items():
            key = departures, (min(length, departures), i, j)
            start[key] = start.get(key, 0) + mass
        return Passage(start, moves)

    def correlations(self, lags: int) -> tuple[arb, list[arb]]:
        """Var[D], and the correlations from lag 1 on, as second differences of the variances of sums."""
        variances = [arb(0)]
        for count in range(1, lags + 2):
            passage = self._until(count, self._left)
            _, first, second = passage.moments(2)
            variances.append(second - first * first)
        gaps = [variances[k + 1] - 2 * variances[k] + variances[k - 1] for k in range(1, lags + 1)]
        return variances[1], [gap / (2 * variances[1]) for gap in gaps]

    def departure_transform(self, *rates: arb) -> arb:
        """E[exp(−Σ rates[k]·Dₖ)] over successive interdeparture times."""
        passage = self._until(len(rates), self._left)
        return passage.transform(lambda tagged: rates[len(rates) - tagged[0]])

    def departures(self, count: int, window: arb) -> arb:
        """The chance of exactly so many departures in a window that starts at a random time."""
        passage = self._until(count + 1, self.states)
        return sum(
            (mass for (remaining, _), mass in passage.chain.transient(passage.start, window).items() if remaining == 1),
            start=arb(0),
        )
