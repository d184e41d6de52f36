"""Batch networks, against their balance equations and a direct chain."""

import itertools
import pickle

import pytest
import sympy as sp
from flint import arb
from hypothesis import given, settings

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.batch.network_claims import least_balanced, rules_of
from symq.numeric.precision import working_precision
from symq.strategies.tandem import batch_networks
from tests.digits import assert_digits
from tests.law_suite import check_law

R = sp.Rational
lam, mu1, mu2, p = sp.symbols("lam mu1 mu2 p", positive=True)

NETWORKS = {
    "feed-forward": (
        [[1, 1], [], 1],
        [[3, 3], [9], [5, 0, 2]],
        [[0, "1/2", "1/2"], [0, 0, {1: {3: "1/4"}}], [0, 0, 0]],
    ),
    "feedback": ([[1, 1], []], [[2, 4], [9]], [[0, 1], [{1: {2: "1/10"}}, 0]]),
    "self-routing": ([1], [[0, 9]], {(0, 2, 0, 5): "1/4"}),
    "geometric arrivals": ([sq.geometric(1, "1/5"), []], [[3, 4], [9, 1]], [[0, 1], ["1/4", 0]]),
    "geometric departures": ([1, 1], [sq.geometric(6, "1/5"), [9, 1]], [["1/5", "1/2"], ["1/4", 0]]),
    "an idle node": ([1, 0, 0], [[2, 1], 3, [1, 1]], {(0, 1): "1/2"}),
}


def assert_balanced(network, digits=30):
    with working_precision(240):
        assert_digits(*least_balanced(rules_of(network), network.rho, digits), digits)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_product_form_balances(name):
    assert_balanced(sq.BatchNetwork(*NETWORKS[name]))


@settings(max_examples=10)
@given(batch_networks())
def test_random_networks_balance(network):
    assert_balanced(network)


def test_the_stationary_law_of_a_direct_chain():
    network = sq.BatchNetwork([[1, 1], []], [[9, 9], [30]], [[0, 1], [{1: {2: "1/10"}}, "1/10"]])
    with working_precision(160):
        law = rules_of(network).stationary(16)
    for lengths in itertools.product(range(3), repeat=2):
        assert_digits(network.product_form(lengths).evalf(15), law[lengths], 10)


def test_flows_against_a_direct_chain():
    network = sq.BatchNetwork([[1, 1]], [[9, 9, 3]], [["1/10"]])
    with working_precision(200):
        rules = rules_of(network)
        law, (node,) = rules.stationary(30), rules.nodes
        events = [(n, size, mass * rate) for (n,), mass in law.items() for size, rate in enumerate(node.departures, 1)]
        served = sum(size * flow for n, size, flow in events if size <= n)
        lost = sum(n * flow for n, size, flow in events if size > n)
        special = law[0,] * sum(node.special)
    assert_digits(network.throughput[0].evalf(25), served, 22)
    assert_digits(network.discard_rate[0].evalf(25), lost, 22)
    assert_digits(network.special_arrival_rate[0].evalf(25), special, 22)
    assert network.D0[0].expr == 12 * sq.z + 3 * sq.z**2


@pytest.mark.parametrize("name", ["feed-forward", "feedback", "geometric arrivals"])
def test_rho_solves_the_equations_to_any_precision(name):
    network = sq.BatchNetwork(*NETWORKS[name])
    values = {sp.Symbol(f"rho{j}"): rho.evalf(320) for j, rho in enumerate(network.rho)}
    for equation in network.equations:
        assert_digits(equation.lhs.xreplace(values), equation.rhs.xreplace(values), 300)


def test_one_node_is_the_single_queue():
    network, queue = sq.BatchNetwork([[2, 1]], [[2, 10]], [[0]]), sq.BatchQueue([2, 1], [2, 10])
    assert_digits(network.A0[0].subs(sq.z, 1).evalf(30), queue.A0.subs(sq.z, 1).evalf(30), 30)


def test_single_tasks_give_jacksons_solution():
    network = sq.BatchNetwork([lam, 0], [mu1, mu2], [[0, 1], [p, 0]])
    assert network.rho[1].matches(lam / (mu2 * (1 - p))).verdict == "proved"
    assert network.A0[0] == 0
    assert network.discard_rate[1] == 0


def test_symbolic_feedback_is_substituted_and_differentiated():
    network = sq.BatchNetwork([[lam, 1], 0], [[4, 4], 9], [[0, 1], [p, 0]])
    rho, step = network.rho[0].subs(lam, 1), R(1, 10**20)
    assert_digits(rho.subs(p, "1/5").evalf(30), network.subs(lam=1, p="1/5").rho[0].evalf(30), 30)
    slope = (rho.subs(p, R(1, 5) + step).evalf(60) - rho.subs(p, R(1, 5) - step).evalf(60)) / (2 * step)
    assert_digits(rho.diff(p).subs(p, "1/5").evalf(30), slope, 30)
    assert_digits(rho.subs(p, 0).evalf(30), sq.BatchQueue([1, 1], [4, 4]).rho.evalf(30), 30)
    with pytest.raises(sq.UnstableError, match="node 1"):
        rho.subs(p, "9/10")


def test_special_arrivals_can_keep_a_loop_busy_by_themselves():
    network = sq.BatchNetwork(["1e-9"], [{1: 1, 6: 1}], {(0, 6, 0, 7): "0.95"})
    assert float(network.rho[0]) > 0.8
    assert_balanced(network)


@pytest.mark.parametrize(
    ("arguments", "node", "load"),
    [
        (([1, 5], [2, 4], [[0, 1], [0, 0]]), 1, 1.5),
        (([1], [2], [["1/2"]]), 0, 1),
        (([1], [[1, 1]], [["2/3"]]), 0, 1),
        (([1], [9], {(0, 1, 0, 3): "1/2"}), 0, 29 / 18),
        (([1, 0], [9, 2], [[0, 1], [1, 0]]), 1, 1.5),
        ((["1e-6", 0], [9, 2], [[0, 1], [1, 0]]), 1, 1.0000005),
        ((["1e-4", 0], [3, 2], [[0, 1], ["0.99999", 0]]), 1, 1.00004),
    ],
)
def test_an_overloaded_node_is_named(arguments, node, load):
    with pytest.raises(sq.UnstableError, match=f"node {node} is unstable") as failure:
        sq.BatchNetwork(*arguments)
    assert failure.value.load == pytest.approx(load)


def test_a_hair_below_capacity_is_stable():
    network = sq.BatchNetwork([1], [[1, 1]], [[R(2, 3) - R(1, 10**40)]])
    assert 1e-41 < float(1 - network.rho[0]) < 1e-39
    assert_balanced(network, 20)


@pytest.mark.parametrize("name", ["feed-forward", "feedback", "self-routing"])
def test_the_reversed_rates_are_those_of_kolmogorov(name):
    network = sq.BatchNetwork(*NETWORKS[name])
    with working_precision(240):
        forward, backward = rules_of(network), rules_of(network.reversed())
        for state in itertools.product((0, 2), repeat=len(network.rho)):
            for other in {new for _, new in backward.moves(state)} - {state}:
                back = sum(rate for rate, new in backward.moves(state) if new == other)
                forth = sum((rate for rate, new in forward.moves(other) if new == state), arb(0))
                ratio = real_ball((network.product_form(other) / network.product_form(state)).expr)
                assert_digits(back, forth * ratio, 30)


def test_all_ways_to_write_a_routing_agree():
    def build(routing):
        return sq.BatchNetwork([1, 0], [[2, 2], [9]], routing)

    network = build([[0, {1: 0.5, 2: {1: 0.25}}], [0, 0]])
    assert network == build({(0, 1, 1, 1): "1/2", (0, 2, 1, 1): "1/4"})
    assert network == build({(0, 1): [(2, 1, "1/4"), (1, 1, "1/2")]})
    assert network == pickle.loads(pickle.dumps(network))
    assert build({}).rho[1] == 0


def test_float_noise_in_a_row_is_made_exact():
    third = 1 / 3
    network = sq.BatchNetwork([1, 0, 0, 0], [9] * 4, {(0, 1): third, (0, 2): third, (0, 3): {1: third}})
    assert sum(network.rho[1:]) == R(1, 9)
    assert network == pickle.loads(pickle.dumps(network))


@pytest.mark.parametrize(
    ("arrivals", "departures", "routing", "message"),
    [
        (1, [2], [[0]], "arrivals must be a list"),
        ([0], [2], [[0]], "arrivals needs a positive rate"),
        ([1, 1], [2], [[0]], "departures must give the rates of 2 nodes"),
        ([1], [0], [[0]], r"departures\[0\] needs a positive rate"),
        ([1], [9], [[0, 0]], "routing: row 0"),
        ([1], [9], [[-1]], r"routing\[0\]\[0\] must lie between 0 and 1"),
        ([1, 1], [9, 9], [["0.6", "0.6"], [0, 0]], r"routing\[0\] must sum to at most 1"),
        ([1, 1], [9, 9], [["0.6", {1: "0.6"}], [0, 0]], r"routing\[0\] for size 1 must sum"),
        ([1], [9], {(0, 1): 1}, "the nodes count from 0 to 0"),
        ([1], [9], {0: 1}, "the keys of a dict"),
        ([1], [9], [[{1: {0: 1}}]], "a batch size must be a whole number"),
        ([1], [9], [[[(1, 1)]]], "triples"),
    ],
)
def test_bad_input(arrivals, departures, routing, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.BatchNetwork(arrivals, departures, routing)


def test_bad_queries():
    network = sq.BatchNetwork(*NETWORKS["geometric arrivals"])
    for query, message in [
        (lambda: network.queue_length(2), "node must be below 2"),
        (lambda: network.product_form([1]), "lengths must have 2 entries"),
        (network.reversed, "geometric batches"),
    ]:
        with pytest.raises(sq.ModelError, match=message):
            query()


def test_queue_length_law_and_summary():
    network = sq.BatchNetwork(*NETWORKS["feedback"])
    check_law(network.queue_length(1))
    assert all(formula.steps and formula.latex() for formula in network.summary().formulas.values())
