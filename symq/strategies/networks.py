"""Stable networks, G-queues, processor-sharing and birth–death queues, and finite chains."""

from __future__ import annotations

from fractions import Fraction

from hypothesis import strategies as st

from symq.markov.birth_death import BirthDeathQueue
from symq.markov.finite import MarkovChain
from symq.networks import ClosedNetwork, GQueue, GTandem, OpenNetwork
from symq.stations import ProcessorSharing
from symq.strategies.numbers import loads, rates

_SPARSE = st.sampled_from([0, 0, 0, 1, 2])


@st.composite
def _weights(draw: st.DrawFn, size: int) -> list[list[int]]:
    """A ring through all the vertices, and other edges, with loops, in about half of the rows."""
    rows = [draw(st.just([0] * size) | st.lists(_SPARSE, min_size=size, max_size=size)) for _ in range(size)]
    return [[weight + (j == (i + 1) % size) for j, weight in enumerate(row)] for i, row in enumerate(rows)]


def _shares(row: list[int]) -> list[Fraction]:
    return [Fraction(weight, sum(row)) for weight in row]


@st.composite
def open_networks(draw: st.DrawFn, max_nodes: int = 4, max_load: float = 0.9) -> OpenNetwork:
    """An `OpenNetwork` with branches, feedback and self-loops, whose nodes all have loads in (0, `max_load`].

    >>> from hypothesis import given
    >>> @given(open_networks())
    ... def test(model):
    ...     assert all(float(load) < 1 for load in model.loads)
    >>> test()
    """
    size = draw(st.integers(1, max_nodes))
    outside, *rows = draw(_weights(size + 1))
    routing, scale = [_shares(row)[1:] for row in rows], draw(rates())
    arrivals = [scale * weight for weight in outside[1:]]
    flows = OpenNetwork(arrivals, [sum(arrivals) * (2 * size + 3) ** size] * size, routing).throughputs
    return OpenNetwork(arrivals, [flow.expr / draw(loads(max_load)) for flow in flows], routing)


@st.composite
def closed_networks(draw: st.DrawFn, max_nodes: int = 4, max_population: int = 5) -> ClosedNetwork:
    """A `ClosedNetwork` with branches, inner cycles and self-loops. Its rates are often equal.

    >>> from hypothesis import given
    >>> @given(closed_networks())
    ... def test(model):
    ...     assert model.reversed().reversed() == model
    >>> test()
    """
    size = draw(st.integers(1, max_nodes))
    speeds = draw(st.lists(rates(3), min_size=size, max_size=size))
    return ClosedNetwork(speeds, [_shares(row) for row in draw(_weights(size))], draw(st.integers(1, max_population)))


@st.composite
def overtake_free_paths(draw: st.DrawFn, network: OpenNetwork | ClosedNetwork) -> list[int]:
    """A path of distinct nodes through the network, as long as it can go on and stay overtake-free.

    >>> from hypothesis import given
    >>> network = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]])
    >>> @given(overtake_free_paths(network))
    ... def test(path):
    ...     assert network.is_overtake_free(path)
    >>> test()
    """
    path = [draw(st.sampled_from([node for node, flow in enumerate(network.throughputs) if flow.expr != 0]))]
    while True:
        allowed = (j for j in range(network.size) if j not in path and network.routing[path[-1], j] != 0)
        steps = [j for j in allowed if network.is_overtake_free([*path, j])]
        if not steps:
            return path
        path.append(draw(st.sampled_from(steps)))


@st.composite
def g_queues(draw: st.DrawFn, max_load: float = 0.9) -> GQueue:
    """A `GQueue` with negative arrivals, and a load λ/(μ + γ) of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(g_queues())
    ... def test(model):
    ...     assert model.sojourn().probability() < 1
    >>> test()
    """
    service, negative = draw(rates()), draw(rates())
    return GQueue(draw(loads(max_load)) * (service + negative), service, negative)


@st.composite
def g_tandems(draw: st.DrawFn, max_load: float = 0.6) -> GTandem:
    """A `GTandem` with negative arrivals at either node, both or neither, and loads of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(g_tandems())
    ... def test(model):
    ...     assert all(float(load) < 1 for load in model.loads)
    >>> test()
    """
    arrival = inflow = draw(rates())
    services, negative = [], []
    for _ in range(2):
        total, removed = inflow / draw(loads(max_load)), Fraction(draw(st.integers(0, 2)), 4)
        services.append(total * (1 - removed))
        negative.append(total * removed)
        inflow *= 1 - removed
    return GTandem(arrival, services, negative)


@st.composite
def processor_sharing_queues(draw: st.DrawFn, max_load: float = 0.9) -> ProcessorSharing:
    """A `ProcessorSharing` queue with a load of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(processor_sharing_queues())
    ... def test(model):
    ...     assert model.sojourn(work=1).mean() > 1
    >>> test()
    """
    service = draw(rates())
    return ProcessorSharing(draw(loads(max_load)) * service, service)


@st.composite
def birth_death_queues(draw: st.DrawFn, max_listed: int = 4, max_load: float = 0.9) -> BirthDeathQueue:
    """A `BirthDeathQueue` with listed rates, after which its load is at most `max_load`, or it is full.

    >>> from hypothesis import given
    >>> @given(birth_death_queues())
    ... def test(model):
    ...     assert model.reversed() == model
    >>> test()
    """
    services = draw(st.lists(rates(), min_size=1, max_size=max_listed))
    arrivals = draw(st.lists(rates(), min_size=1, max_size=max_listed))
    return BirthDeathQueue([*arrivals, draw(loads(max_load) | st.just(Fraction(0))) * services[-1]], services)


@st.composite
def markov_chains(draw: st.DrawFn, max_states: int = 5) -> MarkovChain:
    """An irreducible `MarkovChain`. Half of them have every transition in both directions.

    >>> from hypothesis import given
    >>> @given(markov_chains())
    ... def test(model):
    ...     assert model.reversed().is_reversal_of(model)
    >>> test()
    """
    size, both_ways = draw(st.integers(2, max_states)), draw(st.booleans())
    edges = draw(_weights(size))
    return MarkovChain.from_rates(
        [
            [draw(rates()) if i != j and (edges[i][j] or (both_ways and edges[j][i])) else 0 for j in range(size)]
            for i in range(size)
        ]
    )
