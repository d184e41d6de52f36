"""Stable tandem pairs and networks of batch queues."""

from __future__ import annotations

from fractions import Fraction

from hypothesis import strategies as st

from symq.batch import BatchNetwork, BatchTandem
from symq.strategies.numbers import batch_rates, loads, task_rate


@st.composite
def batch_tandems(draw: st.DrawFn, max_size: int = 3, max_load: float = 0.9) -> BatchTandem:
    """A `BatchTandem` with gaps in its batch sizes, with or without outside arrivals at the second node.

    Each node's load is at most `max_load`.

    >>> from hypothesis import given
    >>> @given(batch_tandems())
    ... def test(model):
    ...     assert 0 < model.sojourn().probability() <= 1
    >>> test()
    """
    arrivals = draw(batch_rates(max_size)), draw(st.just([]) | batch_rates(max_size))
    first = _serving(draw, task_rate(arrivals[0]), max_size, max_load)
    passed_on = BatchNetwork(arrivals[:1], [first], [[0]]).throughput[0]
    inflow = task_rate(arrivals[1]) + Fraction(int(8 * float(passed_on)) + 1, 8)
    return BatchTandem(arrivals, (first, _serving(draw, inflow, max_size, max_load)))


@st.composite
def batch_networks(draw: st.DrawFn, max_nodes: int = 3, max_size: int = 3, max_load: float = 0.9) -> BatchNetwork:
    """A `BatchNetwork` whose routing may change a batch's size and feed back. Each load is at most `max_load`.

    >>> from hypothesis import given
    >>> @given(batch_networks())
    ... def test(model):
    ...     assert all(float(rho) < 1 for rho in model.rho)
    >>> test()
    """
    nodes = range(draw(st.integers(1, max_nodes)))
    arrivals: list[list[Fraction]] = [
        draw(batch_rates(max_size) | st.just([]) if node else batch_rates(max_size)) for node in nodes
    ]
    shapes = [draw(batch_rates(max_size)) for _ in nodes]
    # Every node gets the same capacity in tasks. The links into it then carry at most half of what it may take.
    load, sizes = draw(loads(max_load)), st.integers(1, max_size)
    busiest: Fraction = max(map(task_rate, arrivals))
    capacity = 2 * busiest / load
    share = load / (2 * len(nodes))
    rebatched = st.builds(lambda size, new: {size: {new: share * Fraction(min(size, new), new)}}, sizes, sizes)
    routing = [[draw(st.sampled_from([0, share]) | rebatched) for _ in nodes] for _ in nodes]
    return BatchNetwork(arrivals, [[rate * capacity / task_rate(shape) for rate in shape] for shape in shapes], routing)


def _serving(draw: st.DrawFn, tasks: Fraction, max_size: int, max_load: float) -> list[Fraction]:
    shape = draw(batch_rates(max_size))
    scale = tasks / draw(loads(max_load)) / task_rate(shape)
    return [scale * rate for rate in shape]
