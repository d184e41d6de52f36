"""The printed formulas on reversed processes, and those of the thesis's sections 2.3 and 3.1."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import sympy as sp
from flint import arb

from symq.algebra.formula import Formula
from symq.algebra.symbols import n, s
from symq.checks.networks.chain import Line, LineChain, NetworkChain, SharingChain
from symq.checks.networks.network_claims import ClosedChecker
from symq.checks.rows import Row, agree, holds, identity, misprint
from symq.checks.sources import REVERSED_PROCESSES, THESIS, Entry
from symq.checks.truncation import truncated
from symq.laws.families import Erlang
from symq.markov.birth_death import BirthDeathQueue
from symq.markov.finite import MarkovChain
from symq.networks import ClosedNetwork, GQueue, GTandem, OpenNetwork
from symq.networks.separable import separable_sojourn
from symq.numeric.precision import bits_for, working_precision
from symq.stations import ProcessorSharing

arrival, first, second, work = sp.symbols("lambda mu1 mu2 x", positive=True)
HALF = sp.S.Half


def _tandem(dps: int) -> Iterator[Row]:
    joint = OpenNetwork([arrival, 0], [first, second], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
    factors = (
        rate * (1 - arrival / rate) / (theta + rate * (1 - arrival / rate))
        for rate, theta in zip((first, second), joint.variables, strict=True)
    )
    yield identity("the product as printed", joint.symbolic.lst(), sp.Mul(*factors), dps)


def _cycle(dps: int) -> Iterator[Row]:
    yield from ClosedChecker(ClosedNetwork([1, 2, 3], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], 4), dps).chain()


def _forward(tandem: GTandem) -> Iterator[Row]:
    def solve(level: int) -> dict[str, arb]:
        tagged = LineChain(Line.of(tandem.parameters), level).tagged()
        return {"the transform at 1": tagged.transform(arb(1)) / tagged.transform(arb(0))}

    yield from truncated(solve, 6, first=20, last=31).rows({"the transform at 1": lambda d: tandem.sojourn().lst(1, d)})


def _g_first(dps: int) -> Iterator[Row]:
    negative = sp.Symbol("gamma", positive=True)
    alone = GQueue(arrival, first, negative).sojourn().symbolic
    spare = second - arrival * alone.probability()
    pair = GTandem(arrival, (first, second), (negative, 0)).sojourn().symbolic
    yield identity("the product as described", pair.lst(), alone.lst() * spare / (spare + s), dps)
    yield from _forward(GTandem(1, (3, 4), (HALF, 0)))


def _g_second(dps: int) -> Iterator[Row]:
    tandem = GTandem(1, (3, 2), (0, HALF))
    product = GQueue(1, 3).sojourn().lst(1) * GQueue(1, 2, HALF).sojourn().lst(1)
    value = tandem.sojourn().lst(1)
    yield holds("it is no product", bool(abs(value - product) > 1e-4), f"{value:.8f}, and the product is {product:.8f}")
    yield from _forward(tandem)


def _separable(dps: int) -> Iterator[Row]:
    """A cycle of two nodes and three tasks. The task in transit leaves k of the other two behind."""
    weights = [sp.Rational(1, 2**k * 3 ** (2 - k)) for k in range(3)]
    states = [[weights[i] / sum(weights) * int(i + j == 2) for j in range(3)] for i in range(3)]
    pair = separable_sojourn(states, *([Erlang(k, rate) for k in (1, 2, 3)] for rate in (2, 3)))
    cycle = ClosedNetwork([2, 3], [[0, 1], [1, 0]], 3)
    with working_precision(bits_for(dps) + 64):
        direct = NetworkChain(cycle.parameters, 3).tagged([0, 1]).transform(lambda state: arb(1 + 4 * state[0])).mid()
    yield agree("J*(1, 5) on a closed cycle", "chain", pair.lst(1, 5, dps=dps + 2), direct, dps)


def _joint(dps: int) -> Iterator[Row]:
    digits = min(dps, 14)
    for tandem in (GTandem(1, (19, 18), (1, 0)), GTandem(1, (19, 18), (1, 2)), GTandem(1, (Erlang(2, 50), 20))):

        def solve(level: int, tandem: GTandem = tandem) -> dict[str, arb]:
            tagged = LineChain(Line.of(tandem.parameters), level).tagged()
            joint = tagged.transform(lambda state: arb(1 + 4 * state[0]))
            return {f"J*(1, 5) in {tandem!r}": joint / tagged.transform(arb(0))}

        value = functools.partial(tandem.joint_sojourn().lst, 1, 5)
        results = {f"J*(1, 5) in {tandem!r}": lambda d, value=value: value(dps=d)}
        yield from truncated(solve, digits, first=14, last=21).rows(results)


def _birth_death(dps: int) -> Iterator[Row]:
    rho = arrival / first
    pmf = BirthDeathQueue(arrival, first).queue_length().symbolic.pmf()
    yield identity("constant rates give (1 − ρ)ρⁿ", pmf, (1 - rho) * rho**n, dps)
    printed = (first - arrival) / (s + first - arrival)
    yield identity("W* as printed", OpenNetwork([arrival], [first], [[0]]).sojourn().symbolic.lst(), printed, dps)


def _printed_sharing(queue: ProcessorSharing, x: sp.Expr, repaired: bool) -> Formula:
    rate, mu = queue.arrival, queue.service
    total, rho = rate + mu + s, rate / mu
    r = (total - sp.sqrt(total**2 - 4 * rate * mu)) / (2 * rate)
    top = (1 - rho) * (1 - rho * r**2) * sp.exp(-(rate * (1 - r) + s) * x)
    factor = (1 - r) ** 2 if repaired else 1 - r**2
    return Formula(top / ((1 - rho * r) ** 2 - rho * factor * sp.exp(-(mu / r - rate * r) * x)))


def _sharing(dps: int) -> Iterator[Row]:
    queue = ProcessorSharing(1, 2)
    with working_precision(bits_for(dps) + 64):
        # The length exceeds this level with a chance far below the digits compared.
        direct = SharingChain(queue.arrival, queue.service, 4 * dps + 20).transform_given(arb(1) / 2, arb(1))
    printed = _printed_sharing(queue, HALF, repaired=False).subs(s, 1)
    yield misprint("λ = 1, μ = 2, x = 1/2, θ = 1, against the chain", printed, direct, dps)
    yield agree("corrected, against the chain", "chain", queue.sojourn(HALF).lst(1, dps + 2), direct, dps)
    general = ProcessorSharing(arrival, first)
    yield identity("corrected", general.sojourn(work).symbolic.lst(), _printed_sharing(general, work, True), dps)


def _kolmogorov(dps: int) -> Iterator[Row]:
    chain = MarkovChain.from_rates([[0, 2, 1], [1, 0, 2], [3, 1, 0]])
    q, backward = chain.generator, chain.reversed().generator
    cycle = q[0, 1] * q[1, 2] * q[2, 0]
    yield misprint("a stationary chain round 0, 1, 2", q[0, 2] * q[2, 1] * q[1, 0], cycle, dps)
    yield identity("with the reversed rates", backward[0, 2] * backward[2, 1] * backward[1, 0], cycle, dps)


ENTRIES = [
    Entry("networks-separable", REVERSED_PROCESSES, "Equation (2)", _separable),
    Entry("networks-g-joint", REVERSED_PROCESSES, "Sections 3.2 and 4, the joint transforms", _joint),
    Entry("networks-tandem", REVERSED_PROCESSES, "Section 3.1, the open tandem", _tandem),
    Entry("networks-cycle", REVERSED_PROCESSES, "Proposition 3.2, on a closed cycle", _cycle),
    Entry("networks-g-first", REVERSED_PROCESSES, "Section 3.2, the G-queue first", _g_first),
    Entry("networks-g-second", REVERSED_PROCESSES, "Section 3.2, the G-queue second", _g_second),
    Entry("networks-birth-death", THESIS, "Section 2.3.2 and Proposition 2.3.2", _birth_death),
    Entry(
        "networks-processor-sharing",
        THESIS,
        "Proposition 2.3.3",
        _sharing,
        printed="The denominator of W*(θ | x) is (1 − ρr)² − ρ(1 − r²)e^(−(μ/r − λr)x).",
        holds="Its second term has ρ(1 − r)² in place of ρ(1 − r²).",
    ),
    Entry(
        "networks-kolmogorov",
        THESIS,
        "Proposition 3.1.3",
        _kolmogorov,
        printed="The second criterion has the forward rates q on both sides.",
        holds="The product round the opposite cycle is of the reversed rates q′. As printed it tests reversibility.",
        cause="scan",
    ),
]
