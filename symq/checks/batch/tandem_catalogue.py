"""The thesis's formulas for networks and tandem pairs, as printed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy as sp
from flint import acb, arb, ctx

from symq.algebra.evaluate import ball, real_ball
from symq.algebra.symbols import s, z
from symq.algebra.taylor import taylor
from symq.batch import BatchNetwork, BatchQueue, BatchTandem
from symq.checks.batch.network_claims import least_balanced, rules_of
from symq.checks.batch.tandem_chain import TandemTask
from symq.checks.batch.tandem_claims import X, matrix_equation
from symq.checks.rows import Row, agree, identity, misprint
from symq.checks.sources import THESIS, Entry
from symq.numeric.precision import bits_for, working_precision

_CHAIN_DIGITS = 24


def _figure_nine() -> BatchTandem:
    return BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))


def _places(tandem: BatchTandem) -> list[tuple[int, int, sp.Expr]]:
    """(behind, ahead, chance) for a random task in transit, by Proposition 4.2.2."""
    transit = tandem.departures[0].tilted(tandem.rho[0].expr)
    return [(j, k - 1 - j, rate / transit.tasks) for k, rate in enumerate(transit.head, 1) for j in range(k)]


def _reversed_first(tandem: BatchTandem) -> BatchQueue:
    rho = tandem.rho[0].expr
    return BatchQueue(tandem.departures[0].tilted(rho), tandem.arrivals[0].tilted(1 / rho))


def by_contour_integral(tandem: BatchTandem, point: sp.Expr, *, as_printed: bool = False) -> arb:
    """(4.6) for a random task at θ₁ = θ₂ = `point`, by (4.9) and the trapezoidal rule on (4.15)."""
    first, second = (rho.expr for rho in tandem.rho)
    radius = real_ball(first).sqrt()
    nodes = math.ceil((ctx.prec - 64) / -float(radius.log() / arb.const_log2()))
    backward, total = _reversed_first(tandem), acb(0)
    for behind, ahead, chance in _places(tandem):
        forward = tandem.G(behind).expr
        lower = sp.Add(*(x * z**power for power, x in enumerate(taylor(forward, z, ahead)[:ahead]))) if ahead else 0
        scale = real_ball(chance * (1 - first) * (1 - second) / second**ahead) / nodes
        for k in range(nodes):
            turn = (acb(2 * k) / nodes).exp_pi_i()
            product = ball(forward - lower, {X: radius * turn, z: second, s: point})
            product *= ball(backward.H(ahead).expr, {z: radius / turn, s: point})
            total += scale * product * (radius * turn if as_printed else turn / radius) ** behind
    return total.real


def _special_arrivals(dps: int) -> Iterator[Row]:
    tandem = _figure_nine()
    with working_precision(bits_for(dps) + 96):
        printed, right = (
            least_balanced(rules_of(tandem.network(), outside_only=x), tandem.rho, dps) for x in (True, False)
        )
    yield misprint("the flow into a state must equal the flow out", *printed, dps)
    yield agree("with the whole inflow the product form balances", "source", *right, dps)


def _self_routing(dps: int) -> Iterator[Row]:
    network = BatchNetwork([[1, 1]], [[4, 3]], [[{2: {1: "1/2", 3: "1/4"}}]])
    with working_precision(bits_for(dps) + 96):
        flows = least_balanced(rules_of(network), network.rho, dps)
    yield agree("it also holds with the terms k = j, for a node that feeds itself", "source", *flows, dps)


def _overtake_free(dps: int) -> Iterator[Row]:
    tandem, point = _figure_nine(), sp.S.One
    rho = [x.expr for x in tandem.rho]
    remaining = [queue.G_R.expr for queue in (_reversed_first(tandem), BatchQueue(1, tandem.departures[1]))]
    whole = [g.subs(z, x) for g, x in zip(remaining, rho, strict=True)]
    terms = [[g * x**i for i, g in enumerate(taylor(each, z, 2))] for each, x in zip(remaining, rho, strict=True)]
    printed = right = sp.S.Zero
    for behind, ahead, chance in _places(tandem):
        scale = chance * (1 - rho[0]) * (1 - rho[1]) / rho[0] ** behind / rho[1] ** ahead
        heads = sp.Add(*terms[0][:behind]), sp.Add(*terms[1][:ahead])
        printed += scale * (whole[0] * whole[1] - heads[0] * heads[1])
        right += scale * (whole[0] - heads[0]) * (whole[1] - heads[1])
    yield misprint("the transform at 0 must be 1", printed.subs(s, 0), 1, dps)
    yield agree("as a product of tails it is 1 at 0", "source", right.subs(s, 0), 1, dps)
    yield agree("and at 1", "source", tandem.sojourn(batches="any").lst(point, dps + 2), right.subs(s, point), dps)


def _matrix_equation(dps: int) -> Iterator[Row]:
    rates = [sp.symbols(f"{name}_1:3", positive=True) for name in ("a1", "a2", "d1", "d2")]
    tandem = BatchTandem(rates[:2], rates[2:])
    for row in (0, 1):
        yield identity(f"the rational G satisfies row {row}", *matrix_equation(tandem, row), dps)


def _single_tasks(dps: int) -> Iterator[Row]:
    lambda1, lambda2, mu1, mu2 = sp.symbols("lambda1 lambda2 mu1 mu2", positive=True)
    tandem = BatchTandem((lambda1, lambda2), (mu1, mu2))
    slack = mu2 * (1 - tandem.rho[1].expr)
    printed = (mu1 - lambda1) / (s + mu1 - lambda1) * slack / (s + slack)
    yield identity("G₀ as printed", tandem.G(0), mu2 / ((1 - X) * (s + mu2 * (1 - z))), dps)
    yield identity("(4.14) as printed", tandem.sojourn().symbolic.lst(), printed, dps)


def _contour_weight(dps: int) -> Iterator[Row]:
    tandem, digits = _figure_nine(), min(dps, _CHAIN_DIGITS)
    law = tandem.sojourn(method="decoupled")
    with working_precision(bits_for(digits) + 80):
        printed, right = (by_contour_integral(tandem, sp.S.One, as_printed=x) for x in (True, False))
    value = law.lst(1, digits + 2) * law.probability(digits + 2)
    yield misprint("the integral must give (4.6), here at θ = 1", printed, value, digits)
    yield agree("with the weight corrected", "source", value, right, digits)


def _joint_transform(dps: int) -> Iterator[Row]:
    tandem, digits = _figure_nine(), min(dps, _CHAIN_DIGITS)
    with working_precision(bits_for(digits) + 96):
        tagged = TandemTask(rules_of(tandem.network()), digits + 4, "random")
        direct = tagged.transform(arb(1), arb(1)) / tagged.transform(arb(0), arb(0))
    decoupled, exact = (tandem.sojourn(method=method).lst(1, digits + 2) for method in ("decoupled", "exact"))
    yield misprint("T*(1) for Figure 4.9, against a chain that follows a task forward", decoupled, direct, digits)
    yield agree("the exact transform against that chain", "chain", exact, direct, digits)


ENTRIES = [
    Entry("network-self-routing", THESIS, "Theorem 3.2.1", _self_routing),
    Entry(
        "tandem-special-arrivals",
        THESIS,
        "Appendix A, the second node's special arrivals",
        _special_arrivals,
        printed="A₂₀(z) is computed from the outside arrivals A₂(z) alone.",
        holds="It comes from the whole inflow, A₂(z) + D₁(ρ₁z). Otherwise the product form does not balance.",
    ),
    Entry(
        "tandem-overtake-free",
        THESIS,
        "Proposition 4.2.3",
        _overtake_free,
        printed="The sum over i ≥ j and l ≥ k is the whole sum less the corner i < j, l < k.",
        holds="That leaves two strips in, and exceeds 1 at θ = 0. For each (j, k) the sum is a product of two tails.",
    ),
    Entry("tandem-matrix-equation", THESIS, "Proposition 4.2.4", _matrix_equation),
    Entry(
        "tandem-joint-transform",
        THESIS,
        "Equation (4.6)",
        _joint_transform,
        printed="The reversed sojourn at the first node, γ*(i + j, k), does not depend on the second node's length l.",
        holds="In reversed time the second node feeds the first, and so decides whether the task's batch is full. "
        "(4.6) is exact for single arrivals at the first node, and otherwise an approximation.",
    ),
    Entry("tandem-single-tasks", THESIS, "Equation (4.14)", _single_tasks),
    Entry(
        "tandem-contour-weight",
        THESIS,
        "Equation (4.15)",
        _contour_weight,
        printed="The integrand has the weight (r·e^(it))ʲ.",
        holds="The weight is (e^(it)/r)ʲ. As printed, the result carries an extra r^(2j).",
    ),
]
