"""Stable batch queues."""

from __future__ import annotations

from hypothesis import strategies as st

from symq.batch import BatchQueue
from symq.strategies.numbers import batch_rates, loads, task_rate


@st.composite
def batch_queues(draw: st.DrawFn, max_size: int = 4, max_load: float = 0.9) -> BatchQueue:
    """A `BatchQueue` with finite batches and a load A′(1)/D′(1) of at most `max_load`.

    >>> from hypothesis import given
    >>> @given(batch_queues())
    ... def test(model):
    ...     assert model.condition().holds()
    >>> test()
    """
    arrivals, departures = draw(batch_rates(max_size)), draw(batch_rates(max_size))
    scale = draw(loads(max_load)) * task_rate(departures) / task_rate(arrivals)
    return BatchQueue([scale * rate for rate in arrivals], departures)
