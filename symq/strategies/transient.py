"""Stable queues with batches and catastrophes."""

from __future__ import annotations

from fractions import Fraction

from hypothesis import strategies as st

from symq.strategies.numbers import batch_rates, loads, rates, task_rate
from symq.transient import TransientQueue


@st.composite
def transient_queues(
    draw: st.DrawFn, max_size: int = 3, max_load: float = 0.9, catastrophes: bool = True
) -> TransientQueue:
    """A `TransientQueue` with any finite batches, perhaps catastrophes, and a load of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(transient_queues())
    ... def test(model):
    ...     assert model.queue_length(1).cdf(3) > 0
    >>> test()
    """
    arrivals, departures = draw(batch_rates(max_size)), draw(batch_rates(max_size))
    scale = draw(loads(max_load)) * task_rate(departures) / task_rate(arrivals)
    catastrophe = draw(st.just(Fraction(0)) | rates(2)) if catastrophes else 0
    return TransientQueue([scale * rate for rate in arrivals], departures, catastrophe)


@st.composite
def lattice_queues(draw: st.DrawFn, max_size: int = 4, max_load: float = 0.9) -> TransientQueue:
    """A `TransientQueue` that is M/M/1, or has batches of one size on one side, so that binomials count its paths.

    >>> from hypothesis import given
    >>> @given(lattice_queues())
    ... def test(model):
    ...     assert model.queue_length(0, start=2).mean() == 2
    >>> test()
    """
    size, service = draw(st.integers(1, max_size)), draw(rates())
    rise, fall = draw(st.sampled_from([(size, 1), (1, size)]))
    return TransientQueue({rise: draw(loads(max_load)) * service * fall / rise}, {fall: service})
