"""Open and closed networks."""

import itertools
import pickle
from fractions import Fraction

import mpmath
import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.checks.networks.chain import NetworkChain
from symq.numeric.precision import working_precision
from symq.strategies.networks import closed_networks, open_networks, overtake_free_paths
from symq.strategies.numbers import rates
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, a, b, c, p = sp.symbols("lambda a b c p", positive=True)
PAIR = [[0, 1], [0, 0]]
TREE = sq.OpenNetwork([1, 0.5, 0], [3, 2, 4], [[0, 0.25, 0.75], [0, 0, 0], [0, 0, 0]])
BRANCHES = sq.ClosedNetwork([2, 2, 2, 1], [[0, 0.25, 0.75, 0], [0, 0, 0, 1], [1, 0, 0, 0], [1, 0, 0, 0]], 4)
networks = open_networks() | closed_networks()


def ring(size):
    return [[int(j == (i + 1) % size) for j in range(size)] for i in range(size)]


def test_reference_values():
    assert_digits(sq.ClosedNetwork([1, 2, 3], ring(3), population=4).sojourn([0, 1, 2]).lst(1), "0.04701086956522", 12)
    assert_digits(TREE.sojourn([0, 1]).pdf(1, dps=40), "0.503898378745258028102953105584510664618397", 40)


@pytest.mark.parametrize(
    "law",
    [
        TREE.sojourn(),
        TREE.sojourn([0, 2]),
        TREE.queue_length(1),
        BRANCHES.sojourn(),
        BRANCHES.sojourn([3]),
        BRANCHES.queue_length(2),
        sq.OpenNetwork([1, 0], [3, 1], PAIR, servers=[1, 2]).sojourn(),
        sq.OpenNetwork([1, 0], [3, sq.Deterministic(0.5)], PAIR).sojourn(),
        sq.OpenNetwork([1, 0], [3, sq.Deterministic(0.5)], PAIR).queue_length(1),
        sq.OpenNetwork([1, 0], [3, sq.Gamma(1.5, 3)], PAIR).sojourn(),
    ],
    ids=range(10),
)
def test_laws(law):
    check_law(law)


@given(st.data(), networks)
def test_a_paths_joint_law_is_the_same_forward_and_reversed(data, network):
    path = data.draw(overtake_free_paths(network))
    points = [data.draw(rates()) for _ in path]
    backward = network.reversed()
    assert backward.reversed() == network
    assert_digits(
        backward.joint_sojourn(path[::-1]).lst(*points[::-1], dps=30),
        network.joint_sojourn(path).lst(*points, dps=30),
        30,
    )


@given(networks)
def test_littles_law(network):
    for node, flow in enumerate(network.throughputs):
        assert_digits(network.queue_length(node).mean(30), flow.evalf(32) * network.sojourn([node]).mean(32), 29)


@given(st.lists(rates(), min_size=2, max_size=3))
def test_the_sojourns_in_an_open_tandem_are_independent(speeds):
    size = len(speeds)
    line = [[int(j == i + 1) for j in range(size)] for i in range(size)]
    network = sq.OpenNetwork([min(speeds) / 100] + [0] * (size - 1), speeds, line)
    joint = network.joint_sojourn(range(size))
    with working_precision(128):
        direct = NetworkChain(network.parameters, 8).tagged(range(size)).transform(lambda state: arb(state[0] + 1))
    assert_digits(mpmath.fprod(joint.marginal(i).lst(i + 1) for i in range(size)), direct, 12)
    assert_digits(joint.lst(*range(1, size + 1)), direct, 12)
    assert joint.cov(0, size - 1) == 0


@given(st.data(), closed_networks(max_population=4))
def test_closed_results_against_a_chain_that_follows_the_task(data, network):
    path = data.draw(overtake_free_paths(network))
    law = network.sojourn(path)
    with working_precision(200):
        chain = NetworkChain(network.parameters, 0)
        tagged = chain.tagged(path)
        expected = tagged.density(arb(2)), tagged.moments(3)[3], chain.throughput(path[0])
    assert_digits(law.pdf(2, 30), expected[0], 30)
    assert_digits(law.symbolic.pdf(2).evalf(30), expected[0], 30)
    assert_digits(law.symbolic.moment(3).evalf(30), expected[1], 30)
    assert_digits(network.throughputs[path[0]].evalf(30), expected[2], 30)
    for counts, mass in itertools.islice(chain.stationary.items(), 3):
        assert_digits(network.state_probability(counts).evalf(30), mass, 30)


def test_mixtures_over_a_trees_paths():
    light = sq.OpenNetwork([0.003, 0.001, 0], TREE.rates, [[0, 0.25, 0.5], [0, 0, 0], [0, 0, 0]])
    with working_precision(160):
        assert_digits(light.sojourn().pdf(1), NetworkChain(light.parameters, 7).tagged().density(arb(1)), 13)
        assert_digits(BRANCHES.sojourn().pdf(3, 30), NetworkChain(BRANCHES.parameters, 0).tagged().density(arb(3)), 30)
    assert TREE.sojourn([0, 1]).probability() == 0.25
    assert TREE.sojourn(start=1).mean() == 0.8
    assert_digits(BRANCHES.sojourn().mean(30) * BRANCHES.throughputs[0].evalf(30), 4, 29)


def test_the_covariance_in_a_closed_network():
    joint = BRANCHES.joint_sojourn([0, 1])
    assert_digits(2 * joint.cov(dps=30), joint.total().var(34) - joint.cov(0, 0, 34) - joint.cov(1, 1, 34), 29)
    assert joint.symbolic.cov().evalf() == joint.cov() < 0


@pytest.mark.parametrize("gap", [0, Fraction(1, 10**40)])
def test_equal_and_nearly_equal_rates(gap):
    speeds = [2, 2 + gap, 2 - gap]
    assert_digits(sq.ClosedNetwork(speeds, ring(3), 12).sojourn().pdf(5, 30), sq.Erlang(14, 2).pdf(5, 30), 30)
    line = sq.OpenNetwork([1, 0, 0], speeds, [[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    assert_digits(line.sojourn().sf(500, 30), sq.Erlang(3, 1).sf(500, 30), 30)


def test_symbolic_rates_that_merge():
    density = sq.ClosedNetwork([a, b, c], ring(3), 3).sojourn().symbolic.pdf()
    assert density.subs({b: a, c: a}).matches(sq.Erlang(5, a).symbolic.pdf().expr)
    assert density.subs({a: 1, b: 2, c: 2, sq.t: 1}).evalf() == sq.ClosedNetwork([1, 2, 2], ring(3), 3).sojourn().pdf(1)
    merged = sq.OpenNetwork([lam, 0], [a, b], PAIR).sojourn().symbolic.pdf().subs(b, a)
    assert merged.matches((a - lam) ** 2 * sq.t * sp.exp(-(a - lam) * sq.t))


def test_a_hundred_tasks_on_ten_nodes():
    network = sq.ClosedNetwork([1 + Fraction(k // 2, 50) for k in range(10)], ring(10), 100)
    law = network.sojourn()
    # The inversion rule reads the transform, which comes by convolution and not from the partial fractions.
    transform = law.symbolic.lst().lambdify(sq.s)
    with mpmath.workdps(30):
        expected = mpmath.invertlaplace(transform, 100, method="cohen", degree=200)
    assert_digits(law.pdf(100, 30), expected, 20)
    assert_digits(law.mean(30) * network.throughputs[0].evalf(30), 100, 29)
    assert_digits(sum(network.queue_length(i).mean(30) for i in range(10)), 100, 29)


def test_a_large_symbolic_constant_has_derivatives():
    flow = sq.ClosedNetwork([a, 2, 3], ring(3), 40).throughputs[0]
    step = sp.Rational(1, 10**20)
    slope = (flow.subs(a, 2 + step).evalf(60) - flow.subs(a, 2 - step).evalf(60)) / (2 * step)
    assert_digits(flow.diff(a).subs(a, 2).evalf(30), slope, 30)


def test_symbolic_traffic_and_reversal():
    network = sq.OpenNetwork([lam, 0], [a, b], [[0, 1], [p, 0]])
    assert network.throughputs[1].matches(lam / (1 - p))
    assert network.reversed() == sq.OpenNetwork([0, lam], [a, b], [[0, p], [1, 0]])
    with pytest.raises(sq.UnstableError, match="node 1"):
        network.sojourn([0, 1]).symbolic.lst().subs({lam: 1, a: 9, b: 2, p: 0.5})


def test_the_reversed_network_is_the_reversed_chain():
    network = sq.ClosedNetwork([a, b, c], [[0, p, 1 - p], [0, 0, 1], [1, 0, 0]], 2)
    states = list(itertools.combinations_with_replacement(range(3), 2))

    def chain(model):
        moves = sp.zeros(len(states))
        for k, state in enumerate(states):
            for i, j in itertools.product(set(state), range(3)):
                target = states.index(tuple(sorted([j, state[1 - state.index(i)]])))
                moves[k, target] += model.rates[i] * model.routing[i, j]
        return sq.MarkovChain.from_rates(moves)

    assert chain(network.reversed()).is_reversal_of(chain(network))


@pytest.mark.parametrize("servers", [2, 3])
def test_several_servers_at_the_end(servers):
    network = sq.OpenNetwork([0.05, 0], [3, 1], [[0, 1], [0.25, 0]], servers=[1, servers])
    with working_precision(128):
        expected = NetworkChain(network.parameters, 11).tagged([0, 1]).density(arb(1))
    assert_digits(network.sojourn([0, 1]).pdf(1), expected, 12)


def test_a_general_service_at_the_end():
    hidden = sq.OpenNetwork([lam, 0], [a, sq.from_lst(b / (b + sq.s))], PAIR)
    assert hidden.sojourn().symbolic.lst().matches(sq.OpenNetwork([lam, 0], [a, b], PAIR).sojourn().symbolic.lst())
    constant = sq.OpenNetwork([1], [sq.Deterministic(0.5)], [[0]])
    # Erlang's waiting time of M/D/1, in its first period.
    assert_digits(constant.sojourn().cdf(0.75, 30), lambda: mpmath.exp(0.25) / 2, 30)
    assert_digits(constant.queue_length().pmf(1, 30), lambda: mpmath.expm1(0.5) / 2, 30)


def test_nodes_that_no_task_visits():
    network = sq.ClosedNetwork([1, 2, 3], [[0, 1, 0], [0, 0, 1], [0, 1, 0]], 3)
    assert network.queue_length(0).pmf(0) == 1
    assert network.sojourn().pdf(1) == sq.ClosedNetwork([2, 3], ring(2), 3).sojourn().pdf(1)
    with pytest.raises(sq.ModelError, match="no task visits node 0"):
        network.sojourn([0, 1])


def test_float_noise_and_pickling():
    network = sq.ClosedNetwork([1, 2, 3], [[1 / 3] * 3] * 3, 2)
    assert network.routing[0, 0] == sp.Rational(1, 3)
    assert pickle.loads(pickle.dumps(network.joint_sojourn([0, 1]))) == network.joint_sojourn((0, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.OpenNetwork([1, 0], [3, 3], [[0, 1], [0.5, 0.6]]), "node 1: .* at most 1"),
        (lambda: sq.OpenNetwork([1, 0], [3, 1], PAIR), "node 1 is unstable: its load is 1"),
        (lambda: sq.OpenNetwork([1, 0], [3, 3], [[0, 0.5], [0, 1]]), "node 1 .* never leave"),
        (lambda: sq.OpenNetwork([1, 0], [3, 0], PAIR), "node 1: .* positive"),
        (lambda: sq.OpenNetwork([1], [3, 3], PAIR), "arrivals must have 2 entries"),
        (lambda: sq.OpenNetwork([0, 0], [3, 3], PAIR), "arrivals must be positive at some node"),
        (lambda: sq.OpenNetwork([1, 0], [sq.Erlang(2, 8), 3], PAIR), "node 0: .* must leave"),
        (lambda: sq.OpenNetwork([1], [sq.Erlang(2, 8)], [[0]], servers=[2]), "node 0: .* one server"),
        (lambda: sq.OpenNetwork([1], [sq.Erlang(2, 8)], [[0]]).reversed(), "node 0: .* not exponential"),
        (lambda: sq.ClosedNetwork([1, 2], [[0, 1], [0.9, 0]], 2), "node 1 leaks"),
        (lambda: sq.ClosedNetwork([1, 2], [[1, 0], [0, 1]], 2), "node 1 cannot reach node 0"),
        (lambda: sq.ClosedNetwork([1, 2], ring(2), 0), "population"),
        (lambda: TREE.sojourn([1, 2]), "no task from node 1 to node 2"),
        (lambda: TREE.sojourn([0, 3]), "there is no node 3"),
        (lambda: TREE.sojourn([]), "path must not be empty"),
        (lambda: TREE.sojourn([0, 1], start=0), "start"),
        (lambda: BRANCHES.state_probability([1, 1, 1, 0]), "population 4"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_the_distribution_function_of_a_length_reaches_inside_its_side_definitions():
    routing = [[0, "1/2", "1/2"], [1, 0, 0], ["1/2", "1/2", 0]]
    length = sq.ClosedNetwork(["1/4", 1, 2], routing, 6, servers=["inf", 2, 1]).queue_length(0)
    for count in (0, 3, 5, 7):
        assert float(length.symbolic.cdf(count)) == pytest.approx(sum(length.pmf(range(count + 1))), rel=1e-14)
