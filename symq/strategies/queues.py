"""Stable classical queues of every kind that `Queue` solves, and priority queues."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from hypothesis import strategies as st

from symq.laws.families import Deterministic
from symq.numeric.exact import option
from symq.queues import PriorityQueue, Queue
from symq.queues.choice import DISCIPLINES
from symq.strategies.numbers import loads, rates
from symq.strategies.renewal import laws, rational_laws

KINDS = (
    "M/M/c",
    "M/M/c+G",
    "M/G/1",
    "vacations",
    "M/G/1/K",
    "M/G/c/c",
    "M/G/inf",
    "M/D/c",
    "GI/M/c",
    "PH/PH/c",
    "GI/G/1",
)


@st.composite
def queues(draw: st.DrawFn, kind: str | None = None, max_servers: int = 4, max_load: float = 0.9) -> Queue:
    """A `Queue` of any kind, or of one such as "M/M/c", "M/G/1" or "PH/PH/c".

    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5)
    ... @given(queues("M/M/c"))
    ... def test(queue):
    ...     assert queue.kendall.startswith("M/M/")
    >>> test()
    """
    chosen = draw(st.sampled_from(KINDS)) if kind is None else option(kind, "kind", KINDS)
    load, service, servers = draw(loads(max_load)), draw(rates()), draw(st.integers(1, max_servers))
    alone, pooled, mean = load * service, load * service * servers, 1 / service
    builders: dict[str, Callable[[], Queue]] = {
        "M/M/c": lambda: Queue(
            pooled,
            service,
            servers,
            capacity=draw(st.none() | st.integers(servers, servers + 6)),
            population=draw(st.none() | st.integers(1, 9)),
            patience=draw(st.none() | rates()),
        ),
        "M/M/c+G": lambda: Queue(pooled, service, servers, patience=draw(laws(mean))),
        "M/G/1": lambda: Queue(alone, draw(laws(mean)), discipline=draw(st.sampled_from(DISCIPLINES))),
        "vacations": lambda: Queue(alone, draw(laws(mean)), vacation=draw(laws(draw(rates())))),
        "M/G/1/K": lambda: Queue(2 * alone, draw(laws(mean)), capacity=draw(st.integers(1, 8))),
        "M/G/c/c": lambda: Queue(2 * pooled, draw(laws(mean)), servers, capacity=servers),
        "M/G/inf": lambda: Queue(pooled, draw(laws(mean)), "inf"),
        "M/D/c": lambda: Queue(pooled, Deterministic(mean), servers),
        "GI/M/c": lambda: Queue(draw(laws(1 / pooled)), service, servers),
        "PH/PH/c": lambda: Queue(draw(rational_laws(1 / pooled, 2)), draw(rational_laws(mean, 2)), servers),
        "GI/G/1": lambda: Queue(draw(rational_laws(1 / alone)), draw(laws(mean))),
    }
    return builders[chosen]()


@st.composite
def priority_queues(draw: st.DrawFn, max_classes: int = 3, max_load: float = 0.9) -> PriorityQueue:
    """A stable `PriorityQueue`, preemptive or not.

    >>> from hypothesis import given, settings
    >>> @settings(max_examples=5)
    ... @given(priority_queues())
    ... def test(queue):
    ...     assert float(queue.rho) < 1
    >>> test()
    """
    shares = draw(st.lists(st.integers(1, 4), min_size=1, max_size=max_classes))
    load, speeds = draw(loads(max_load)), [draw(rates()) for _ in shares]
    arrivals = [load * Fraction(share, sum(shares)) * speed for share, speed in zip(shares, speeds, strict=True)]
    return PriorityQueue(arrivals, [draw(laws(1 / speed)) for speed in speeds], draw(st.booleans()))
