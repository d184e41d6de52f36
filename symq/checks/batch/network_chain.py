"""A batch network as a Markov chain on its queue lengths, from its parameters alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mpmath
import sympy as sp
from flint import arb, ctx

from symq.algebra.evaluate import real_ball
from symq.algebra.rates import Rates
from symq.checks.batch.node import Node, bisected_rho, listed
from symq.errors import PrecisionError
from symq.markov.chains import Chain
from symq.numeric.balls import from_mpmath, to_mpmath
from symq.numeric.precision import mpmath_precision, working_precision

Lengths = tuple[int, ...]
Onward = tuple[arb, int | None, int]  # (rate, the next node or None for the outside, the size there)

_SWEEPS = 40


class NetworkRules:
    """The rules of motion at the working precision. A link is a chance, or (size, new size, chance) triples.

    Each of the `nodes` has its outside arrivals, and the special ones of its whole inflow, or with `outside_only`
    those of its outside arrivals alone.
    """

    def __init__(
        self,
        arrivals: Sequence[Rates],
        departures: Sequence[Rates],
        routing: Sequence[Sequence[Any]],
        *,
        outside_only: bool = False,
    ) -> None:
        self._arrivals, self._departures, self._routing = arrivals, departures, routing
        rho = self._solved()
        self.nodes = []
        for j, ratio in enumerate(rho):
            outside, inflow = arrivals[j].map(real_ball), self._inflow(j, rho)
            special = _special(outside if outside_only else inflow, ratio)
            self.nodes.append(Node(listed(outside), listed(departures[j].map(real_ball)), special, ratio))
        self.onward = [
            [self._onward(k, size, rate) for size, rate in enumerate(node.departures, 1)]
            for k, node in enumerate(self.nodes)
        ]

    def _inflow(self, node: int, rho: Sequence[arb]) -> Rates:
        outside = self._arrivals[node].map(real_ball)
        by_size, tails = dict(enumerate(outside.head, 1)), list(outside.tails)
        for ratio, departures, row in zip(rho, self._departures, self._routing, strict=True):
            link, rates = row[node], departures.map(real_ball)
            if isinstance(link, tuple):
                flows = [(new, real_ball(chance) * rates.rate(size) * ratio**size) for size, new, chance in link]
            elif link != 0 and ratio != 0:
                flows = [(size, real_ball(link) * rate * ratio**size) for size, rate in enumerate(rates.head, 1)]
                tails += [(real_ball(link) * weight * ratio, step * ratio) for weight, step in rates.tails]
            else:
                flows = []
            for size, flow in flows:
                by_size[size] = by_size.get(size, 0) + flow
        return Rates(tuple(by_size.get(size, arb(0)) for size in range(1, max(by_size, default=0) + 1)), tuple(tails))

    def _solved(self) -> list[arb]:
        """Bisect each node in turn, starting from an empty network, and polish the result with mpmath."""
        rho = [arb(0)] * len(self._arrivals)
        with working_precision(64):
            for _ in range(_SWEEPS + len(rho)):
                before = list(rho)
                for j, departures in enumerate(self._departures):
                    if (inflow := self._inflow(j, rho)).total != 0:
                        rho[j] = bisected_rho(inflow, departures.map(real_ball))
                if all(abs(x - y) <= x / 10**6 for x, y in zip(rho, before, strict=True)):
                    break
        fed = [j for j, ratio in enumerate(rho) if ratio != 0]

        def placed(logarithms: Any) -> list[arb]:
            found = {j: from_mpmath(x).real.exp().mid() for j, x in zip(fed, logarithms, strict=True)}
            return [found.get(j, arb(0)) for j in range(len(rho))]

        def excess(*logarithms: Any) -> list[Any]:
            trial, values = placed(logarithms), []
            for j in fed:
                inflow, outflow = self._inflow(j, trial), self._departures[j].map(real_ball)
                values.append((inflow(1 / trial[j]) - inflow.total) / (outflow.total - outflow(trial[j])) - 1)
            return list(map(to_mpmath, values))

        bits = ctx.prec
        with mpmath_precision(bits), working_precision(2 * bits + 128):
            try:
                return placed(
                    mpmath.findroot(excess, [to_mpmath(rho[j].log()) for j in fed], solver="mdnewton", maxsteps=200)
                )
            except (ValueError, ZeroDivisionError) as failure:
                raise PrecisionError("the direct chain's own solution for ρ did not converge") from failure

    def _onward(self, node: int, size: int, rate: arb) -> list[Onward]:
        routes: list[tuple[sp.Expr, int | None, int]] = []
        for target, link in enumerate(self._routing[node]):
            triples = link if isinstance(link, tuple) else [(size, size, link)]
            routes += [(chance, target, new) for old, new, chance in triples if old == size and chance != 0]
        routes.append((1 - sp.Add(*(chance for chance, _, _ in routes)), None, 0))
        return [((rate * real_ball(chance)).mid(), target, new) for chance, target, new in routes if chance != 0]

    def moves(self, lengths: Lengths) -> Iterator[tuple[arb, Lengths]]:
        """A departure larger than the queue discards it. A full one goes on by the routing."""
        for k, (node, length) in enumerate(zip(self.nodes, lengths, strict=True)):
            for size, rate in [*enumerate(node.arrivals, 1), *enumerate(() if length else node.special, 1)]:
                yield rate, _moved(lengths, k, size)
            for size, routes in enumerate(self.onward[k], 1):
                left = _moved(lengths, k, -min(size, length))
                for rate, target, new in routes:
                    yield rate, left if size > length or target is None else _moved(left, target, new)

    def flows(self, lengths: Lengths, law: Callable[[Lengths], arb]) -> tuple[arb, arb]:
        """The flow of probability into a state, and that out of it."""
        long = (max(len(node.departures) for node in self.nodes),) * len(lengths)
        steps = {_difference(new, start) for start in (long, (0,) * len(lengths)) for _, new in self.moves(start)}
        steps |= {_moved((0,) * len(lengths), k, -size) for k in range(len(lengths)) for size in range(long[0])}
        origins = [origin for step in steps if min(origin := _difference(lengths, step)) >= 0]
        inward = (law(origin) * sum(rate for rate, new in self.moves(origin) if new == lengths) for origin in origins)
        return sum(inward, start=arb(0)), law(lengths) * sum(rate for rate, _ in self.moves(lengths))

    def decades(self) -> list[float]:
        """For each node, the powers of ten by which one more task makes a state rarer."""
        return [-float(node.rho.log()) / math.log(10) if node.rho > 0 else math.inf for node in self.nodes]

    def stationary(self, level: int) -> dict[Lengths, arb]:
        """The stationary law, not assumed a product. A move to a state rarer than 10^(−level) empties the network."""
        decades, empty = self.decades(), (0,) * len(self.nodes)

        def kept(lengths: Lengths) -> Iterator[tuple[arb, Lengths]]:
            for rate, new in self.moves(lengths):
                rarity = sum(length * step for length, step in zip(new, decades, strict=True) if length)
                yield rate, new if rarity <= level else empty

        return Chain([empty], kept).stationary()


def _special(inflow: Rates, rho: arb) -> list[arb]:
    """Backward in time these are the discards, so size k has ρᵏ times the rate of larger reversed departures."""
    if rho == 0:
        return []
    larger, special = inflow(1 / rho), []
    for size, rate in enumerate(listed(inflow)[:-1], 1):
        larger -= rate / rho**size
        special.append((larger * rho**size).mid())
    return special


def _moved(lengths: Lengths, node: int, change: int) -> Lengths:
    return (*lengths[:node], lengths[node] + change, *lengths[node + 1 :])


def _difference(first: Lengths, second: Lengths) -> Lengths:
    return tuple(x - y for x, y in zip(first, second, strict=True))
