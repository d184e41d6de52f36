"""What is checked of a batch network."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import sympy as sp
from flint import arb

from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.rates import Rates
from symq.algebra.symbols import z
from symq.batch import BatchNetwork
from symq.checks.batch.network_chain import Lengths, NetworkRules
from symq.checks.batch.network_dynamics import NetworkRun, run_network
from symq.checks.batch.queue_claims import special_flow_rows
from symq.checks.checker import Checker, Observations
from symq.checks.rows import Row, agree, agreeing_digits, identity, not_applicable
from symq.checks.truncation import truncated
from symq.errors import ModelError
from symq.numeric.precision import bits_for, working_precision

_MOVES = 60_000  # in the largest chain that is solved


def rules_of(model: BatchNetwork, *, outside_only: bool = False) -> NetworkRules:
    return NetworkRules(model.arrivals, model.departures, model.routing, outside_only=outside_only)


def least_balanced(network: NetworkRules, rho: Sequence[Formula], dps: int) -> tuple[arb, arb]:
    """The flows into and out of the state where the product form balances worst, of those near the boundary."""
    ratios = [real_ball(x.expr) for x in rho]

    def law(lengths: Lengths) -> arb:
        return math.prod((1 - ratio) * ratio**length for ratio, length in zip(ratios, lengths, strict=True))

    fed = [ratio != 0 for ratio in ratios]
    states = [
        tuple((own if j == node else others) * fed[j] for j in range(len(ratios)))
        for node in range(len(ratios))
        for own, others in ((0, 0), (1, 0), (0, 3), (2, 1))
    ]
    flows = (network.flows(state, law) for state in dict.fromkeys(states))
    return min(flows, key=lambda pair: agreeing_digits(pair[0], pair[1], dps))


class BatchNetworkChecker(Checker[BatchNetwork]):
    def proofs(self) -> Iterator[Row]:
        model = self.model
        for node, rho in enumerate(model.rho):
            inflow, special = (Rates.of(by_node[node].expr) for by_node in (model.inflow, model.A0))
            offered = inflow.tasks + (1 - rho) * special.tasks
            leaving = model.throughput[node] + model.discard_rate[node]
            yield identity(f"node {node}: tasks leave as fast as they arrive", leaving, offered, self.dps)
            flows = model.A0[node], model.D0[node], model.special_arrival_rate[node]
            yield from special_flow_rows(f"node {node}: ", model.departures[node], rho, *flows, self.dps)

    def residuals(self) -> Iterator[Row]:
        model, dps = self.model, self.dps
        with working_precision(bits_for(dps) + 96):
            network = rules_of(model)
            rows = [agree("the product form balances", "identity", *least_balanced(network, model.rho, dps), dps)]
        yield from rows
        for j, node in enumerate(network.nodes):
            special = model.A0[j].subs(z, "1/2")
            # Where there are none, the direct route leaves rounding, which is measured against the rate of service.
            scale = model.departures[j](1) if special == 0 else sp.S.Zero
            with working_precision(bits_for(dps) + 96):
                direct = Rates(tuple(node.special))(arb(1) / 2) + real_ball(sp.S(scale))
            yield agree(f"node {j}: special arrivals", "identity", special + scale, direct, dps)
        try:
            backward = model.reversed()
        except ModelError as refusal:
            yield not_applicable("the reversed network has the same ρ", "identity", str(refusal))
            return
        for j, rho in enumerate(backward.rho):
            yield agree(f"node {j}: the reversed network has the same ρ", "identity", rho, model.rho[j], dps)

    def chain(self) -> Iterator[Row]:
        model = self.model
        with working_precision(160):
            network = rules_of(model)
            steps = [step for step in network.decades() if step < math.inf]
            moves = len(list(network.moves((0,) * len(network.nodes))))
        last = int((_MOVES / moves * math.factorial(len(steps)) * math.prod(steps)) ** (1 / len(steps)) - sum(steps))
        if last < 9:
            yield not_applicable("the stationary law", "chain", "the network is too large for a direct chain")
            return
        last, empty = min(last, 2 * self.dps + 12), (0,) * len(network.nodes)
        claims = {f"node {j}: mean queue length": j for j, node in enumerate(network.nodes) if node.rho > 0}
        digits = min(self.dps, last)

        def solve(level: int) -> dict[str, arb]:
            law = rules_of(model).stationary(level)
            means = {claim: sum(state[j] * p for state, p in law.items()) for claim, j in claims.items()}
            return {"the network is empty": law[empty], **means}

        results = {claim: model.queue_length(j).mean for claim, j in claims.items()}
        results["the network is empty"] = partial(Formula.evalf, model.product_form(empty))
        yield from truncated(solve, digits, first=last, last=last).rows(results)

    def run(self, tasks: int, rng: np.random.Generator) -> tuple[NetworkRun, dict[str, Observations]]:
        with working_precision(128):
            run = run_network(rules_of(self.model), tasks, rng)
        return run, {
            f"queue length at node {j}": Observations(self.model.queue_length(j), run.lengths[:, j], run.durations)
            for j, rho in enumerate(self.model.rho)
            if rho != 0
        }

    def observe(self, tasks: int, rng: np.random.Generator) -> dict[str, Observations]:
        return self.run(tasks, rng)[1]
