"""The total sojourn time tick by tick: the chain that `TandemPassage` solves by transforms, stepped in time instead.

A value of the transform takes long series at many roots when the batches are large, while a step of the chain is one
sparse product in machine integers. So this second form finds the weights of a density's Poisson mixture far sooner.

The vector holds, from each state, the chance that the task leaves in a normal batch at exactly this tick. A state is a
head, which says where the task is and who is around it, and a length at the second node. All that is wanted of the
lengths is their geometric average, whose recurrence involves only the short ones. The average is therefore carried
exactly, and the lengths are cut where the task is sure to have left the first node before they get so long. A length
past the cut counts as a chance between 0 and 1, so every digit is proved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import arb

from symq.batch.tandem.passage import TandemPassage
from symq.numeric.fixed_point import Entries, FixedMatrix, FixedVector
from symq.numeric.progress import progress

Head = tuple[str, int, int]

# At the second node a head counts (the tasks at the first node, those behind). At the first it counts (ahead, behind),
# or only those behind if the tasks ahead are geometric in number, and then it needs no lengths but their average.
_SECOND, _FIRST, _GEOMETRIC = "second", "first", "geometric"


class TandemTicks:
    """The chain for an absolute accuracy of about `bits`, under a clock of the given rate."""

    def __init__(self, passage: TandemPassage, rate: arb, bits: int) -> None:
        self._passage, self._rate, self._bits = passage, rate, bits
        self._first, self._second = passage.nodes
        self._full = self._second.departures.largest - 1
        behind = range(passage.enough + 1)
        heads = [(_SECOND, i, j) for j in range(self._full + 1) for i in range(self._cap(j) + 1)]
        heads += [(_FIRST, ahead, b) for ahead in range(len(passage.correction)) for b in behind]
        self._lengths = self._cut()
        # Each head has its average, and then its lengths. The two last places hold the unknown, and the certain end.
        self._places = {head: k * (self._lengths + 1) for k, head in enumerate(heads)}
        end = len(heads) * (self._lengths + 1)
        self._places |= {(_GEOMETRIC, 0, b): end + b for b in behind}
        self._unknown, self._served = end + len(behind), end + len(behind) + 1

    def entries(self) -> int:
        """About how many entries the matrix has."""
        return self._served * sum(len(x.arrivals.rates) + len(x.departures.rates) for x in self._passage.nodes)

    def chances(self, ticks: int) -> list[arb]:
        """Those of arriving and leaving in normal batches, and taking 0, 1, … ticks."""
        entries = Entries(self._served + 1)
        for head in self._places:
            {_SECOND: self._at_second, _FIRST: self._at_first, _GEOMETRIC: self._geometric}[head[0]](entries, head)
        entries.add(self._unknown, self._unknown, arb(1))
        step, weights = FixedMatrix(entries, self._bits), list(self._weights())
        vector: FixedVector = step.vector([self._unknown, self._served], [arb(0, 1), arb(1)])
        found = []
        for _ in progress(range(ticks), "uniformising"):
            found.append(sum(weight * vector.total([place]) for place, weight in weights))
            vector = step @ vector
        return found

    def _weights(self) -> Iterator[tuple[int, arb]]:
        """How an arriving task finds the first node. The averages were scaled to be at most 1."""
        passage, enough = self._passage, self._passage.enough
        scale = passage.scale.real / (1 - self._second.rho.real)
        for behind, weight in enumerate(passage.weights):
            yield self._places[_GEOMETRIC, 0, min(behind, enough)], scale * (weight / (1 - self._first.rho)).real
        for ahead, row in enumerate(passage.correction):
            for behind, weight in enumerate(row):
                yield self._places[_FIRST, ahead, min(behind, enough)], scale * weight.real

    def _cut(self) -> int:
        """A length that the second node is unlikely to reach, by Chernoff's bound, while the task is at the first.

        The task's stay there is no longer than one departure for each of the tasks ahead, and one more.
        """
        first, second, departures = self._first, self._second, len(self._passage.correction)
        short = departures + max(first.departures.largest, second.arrivals.largest, second.special.largest) + 1
        moves = [*second.arrivals, *((-size, rate) for size, rate in second.departures)]
        slopes = np.geomspace(1e-3, 200 / (second.arrivals.largest + 1), 200)
        growth = np.sum([float((x / first.departures.total).real) * np.expm1(k * slopes) for k, x in moves], axis=0)
        slopes, growth = slopes[growth < 1], growth[growth < 1].clip(0)
        lengths = (self._bits * math.log(2) - departures * np.log1p(-growth)) / slopes
        return short + math.ceil(lengths.min(initial=2.0**40))

    def _cap(self, behind: int) -> int:
        return self._passage.enough - behind if behind < self._full else 0

    def _later(self, upstream: int, behind: int) -> Head:
        """The head at the second node. `SecondNode` says why these caps lose nothing."""
        return _SECOND, min(upstream, self._cap(behind)), min(behind, self._full)

    def _at_second(self, entries: Entries, head: Head) -> None:
        (_, upstream, behind), first, second = head, self._first, self._second
        moves = [(rate, self._later(upstream + size, behind)) for size, rate in first.arrivals]
        moves += [(rate, self._later(size, behind)) for size, rate in first.special if not upstream]
        moves += [(rate, self._later(upstream, behind + size)) for size, rate in second.arrivals]
        for size, rate in first.departures if upstream else ():
            at = self._later(upstream - size, behind + size) if size <= upstream else self._later(0, behind)
            moves.append((rate, at))
        self._same_length(entries, head, moves, second.departures.total)
        place, rho, ahead = self._places[head], second.rho.real, np.arange(self._lengths)
        for size, rate in second.departures:
            chance = (rate / self._rate).real
            entries.add(place + 1 + ahead[size:], place + 1 + ahead[:-size], chance)
            entries.add(place, place, chance * rho**size)
            fewest = max(0, size - 1 - behind)  # tasks ahead, for the batch to be full
            entries.add(place + 1 + ahead[fewest:size], self._served, chance)
            entries.add(place, self._served, chance * (rho**fewest - rho**size))

    def _at_first(self, entries: Entries, head: Head) -> None:
        (_, ahead, behind), first, second = head, self._first, self._second
        moves = [(rate, (_FIRST, ahead, more)) for more, rate in self._passage.joining(behind)]
        others = first.departures.total + second.arrivals.total + second.departures.total
        self._same_length(entries, head, moves, others, special=second.special.total)
        longer = [(rate, (_FIRST, ahead - size, behind), size) for size, rate in first.departures if size <= ahead]
        longer += [(rate, head, size) for size, rate in second.arrivals]
        place, rho, lengths = self._places[head], second.rho.real, np.arange(self._lengths)
        for rate, target, more in (*longer, *((rate, at, ahead) for rate, at in self._leaving(ahead, behind))):
            chance, onward = (rate / self._rate).real, self._places[target]
            known = lengths + more < self._lengths
            entries.add(place + 1 + lengths, np.where(known, onward + 1 + lengths + more, self._unknown), chance)
            self._average(entries, place, onward, more, chance)
        for size, rate in second.departures:
            chance = (rate / self._rate).real
            entries.add(place + 1 + lengths[1:], place + 1 + (lengths[1:] - size).clip(0), chance)
            entries.add(place, [place, place + 1], [chance * rho**size, chance * (rho - rho**size)])
        for size, rate in second.special:
            chance = (rate / self._rate).real
            entries.add([place, place + 1], place + 1 + size, [chance * (1 - rho), chance])

    def _geometric(self, entries: Entries, head: Head) -> None:
        place, behind, rho = self._places[head], head[2], self._first.rho
        moves = [(rate, (_GEOMETRIC, 0, more)) for more, rate in self._passage.joining(behind)]
        moves.append((self._rate - self._first.decay - sum(rate for rate, _ in moves), head))
        for rate, target in moves:
            entries.add(place, self._places[target], (rate / self._rate).real)
        for ahead in range(len(self._passage.exits)):
            for rate, target in self._leaving(ahead, behind):
                chance = (rate * (1 - rho) * rho**ahead / self._rate).real
                self._average(entries, place, self._places[target], ahead, chance)

    def _leaving(self, ahead: int, behind: int) -> list[tuple[Any, Head]]:
        """The full batches that take the task to the second node."""
        exits = self._passage.exits[ahead] if ahead < len(self._passage.exits) else {}
        return [(rate, self._later(behind - j, j)) for j, rate in exits.items() if j <= behind]

    def _same_length(
        self, entries: Entries, head: Head, moves: list[tuple[Any, Head]], others: Any, special: Any = None
    ) -> None:
        """Moves that change only the head, and the ticks that change nothing. `others` is the rate of the rest.

        If the length is the whole second node's, then at 0 it has `special` arrivals and no departures.
        """
        rates: dict[Head, Any] = {head: self._rate - others - sum(rate for rate, _ in moves)}
        for rate, target in moves:
            rates[target] = rates.get(target, 0) + rate
        place, all_lengths = self._places[head], np.arange(self._lengths + 1)
        if special is not None:
            staying, change = rates.pop(head), self._second.departures.total - special
            entries.add(place + all_lengths[2:], place + all_lengths[2:], (staying / self._rate).real)
            corner = staying, change * (1 - self._second.rho), staying + change
            entries.add(
                place + np.array([0, 0, 1]), place + np.array([0, 1, 1]), [(x / self._rate).real for x in corner]
            )
        for target, rate in rates.items():
            entries.add(place + all_lengths, self._places[target] + all_lengths, (rate / self._rate).real)

    def _average(self, entries: Entries, place: int, onward: int, more: int, chance: arb) -> None:
        """The average at `place` takes that at `onward` with `more` tasks: its first terms go, and the rest move up."""
        rho = self._second.rho.real
        shortest = (-chance * (1 - rho) * rho ** (length - more) for length in range(more))
        entries.add(place, onward + np.arange(more + 1), [chance / rho**more, *shortest])
