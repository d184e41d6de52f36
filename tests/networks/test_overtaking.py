"""The overtake-free test, against a chain that follows the task and assumes nothing."""

import itertools
import random
from fractions import Fraction

import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.networks.chain import NetworkChain
from symq.numeric.precision import working_precision

H = Fraction(1, 2)


def routing_of(size, edges, leaving=()):
    """Equal chances on the edges out of each node, and of leaving from the nodes `leaving`."""
    ways = [sum(i == a for a, _ in edges) + (i in leaving) for i in range(size)]
    return [[Fraction((i, j) in edges, ways[i] or 1) for j in range(size)] for i in range(size)]


def gap_to_the_chain(network, chain, path):
    """How far Proposition 3.2, applied whether or not it may be, is from the chain's joint transform."""
    points = [sp.Rational(3 + k, 2) for k in range(len(path))]
    direct = chain.tagged(path).transform(lambda state: real_ball(points[state[0]]))
    return abs(float(real_ball(network._transform(tuple(path), points)) / direct - arb(1)))


def simple_paths(network):
    every = (p for length in range(1, 5) for p in itertools.permutations(range(network.size), length))
    return [p for p in every if all(network.routing[a, b] != 0 for a, b in itertools.pairwise(p))]


def random_edges(rng, size):
    extra = {(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(1, 3))}
    return {(i, (i + 1) % size) for i in range(size)} | extra


@pytest.mark.parametrize("seed", range(14))
def test_in_closed_networks_the_test_is_true_exactly_where_the_product_is(seed):
    rng = random.Random(seed)
    size = rng.choice([3, 4, 5])
    rates = [rng.randint(1, 4) for _ in range(size)]
    network = sq.ClosedNetwork(rates, routing_of(size, random_edges(rng, size)), rng.choice([2, 3]))
    with working_precision(160):
        chain = NetworkChain(network.parameters, 0)
        for path in simple_paths(network):
            assert network.is_overtake_free(path) == (gap_to_the_chain(network, chain, path) < 1e-25), path


@pytest.mark.parametrize("seed", range(8))
def test_in_open_networks_the_test_is_true_exactly_where_the_product_is(seed):
    rng = random.Random(seed)
    size = 3 + seed % 2
    edges = random_edges(rng, size) - {(size - 1, 0)} if seed % 3 else random_edges(rng, size)
    arrivals = [Fraction(1, 2000), *(Fraction(rng.randint(0, 1), 4000) for _ in range(size - 1))]
    rates = [rng.randint(1, 3) for _ in range(size)]
    network = sq.OpenNetwork(arrivals, rates, routing_of(size, edges, leaving=[size - 1]))
    with working_precision(160):
        chain = NetworkChain(network.parameters, 6)  # at such light loads the cut costs under 1e-13
        for path in simple_paths(network):
            assert network.is_overtake_free(path) == (gap_to_the_chain(network, chain, path) < 1e-12), path


LINE = {(0, 1), (1, 2), (2, 3)}


@pytest.mark.parametrize(
    ("extra", "route"),
    [
        ({(0, 2)}, "0 → 2, which avoids node 1"),
        ({(1, 3)}, "1 → 3, which avoids node 2"),
        ({(0, 4), (4, 3)}, "0 → 4 → 3, which avoids node 1"),
        ({(0, 0), (1, 1), (2, 2), (3, 3)}, None),
        ({(3, 0), (2, 0), (3, 1), (2, 1)}, None),
        ({(0, 4), (4, 1)}, None),
        ({(3, 4), (4, 2)}, None),
        ({(2, 4), (4, 0), (4, 3)}, None),
        ({(1, 4), (4, 0), (4, 3)}, "1 → 4 → 3, which avoids node 2"),
    ],
)
def test_the_error_shows_the_route(extra, route):
    network = sq.OpenNetwork([1, 0, 0, 0, 0], [99] * 5, routing_of(5, LINE | extra, leaving=[3]))
    assert network.is_overtake_free([0, 1, 2, 3]) == (route is None)
    for query in (network.sojourn, network.joint_sojourn) if route else ():
        with pytest.raises(sq.ModelError, match=f"overtake by the route {route}"):
            query([0, 1, 2, 3])


def test_a_path_may_not_return_to_a_node():
    feedback = sq.OpenNetwork([1], [4], [[H]])
    with pytest.raises(sq.ModelError, match="returns to node 0"):
        feedback.sojourn([0, 0])
    with pytest.raises(sq.ModelError, match="path must be given"):
        feedback.sojourn()


def test_a_lone_task_is_never_overtaken():
    alone = sq.ClosedNetwork([1, 2, 3], routing_of(3, {(0, 1), (1, 2), (0, 2), (2, 0)}), 1)
    law = alone.sojourn([0, 1, 2, 0])
    expected = sq.Erlang(2, 1) + sq.Exponential(2) + sq.Exponential(3)
    assert (law.pdf(2), law.lst(1), law.var()) == (expected.pdf(2), expected.lst(1), expected.var())
    assert float(law.symbolic.moment(2)) == expected.moment(2)
    assert alone.joint_sojourn([0, 2, 0]).cov(0, 2) == 0


def test_several_servers_may_only_end_a_path():
    network = sq.OpenNetwork([1, 0], [1, 3], [[0, 1], [0, 0]], servers=[2, 1])
    with pytest.raises(sq.ModelError, match="another server of node 0"):
        network.sojourn([0, 1])


def test_a_symbolic_chance_counts_as_a_route_until_it_is_zero():
    p = sp.Symbol("p", positive=True)
    network = sq.OpenNetwork([1, 0, 0], [2, 3, 4], [[0, 1 - p, p], [0, 0, 1], [0, 0, 0]])
    assert not network.is_overtake_free([0, 1, 2])
    assert network.subs(p, 0).is_overtake_free([0, 1, 2])
