"""The rules of `BatchQueue`, `TransientQueue` and `GQueue` give the results of those classes."""

import sympy as sp
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import symq as sq
from symq import Move
from tests.markov.rule_models import close, line

by_size = st.lists(st.integers(0, 3), min_size=1, max_size=3).filter(lambda rates: rates[-1])
rates = st.integers(1, 5)


def batch_moves(arrivals, departures):
    ups = {f"up {k}": Move(x, {"n": f"n + {k}"}) for k, x in enumerate(arrivals, 1) if x}
    downs = {f"down {k}": Move(x, {"n": f"max(n - {k}, 0)"}, "n > 0") for k, x in enumerate(departures, 1) if x}
    return ups, downs


def tasks(by_size):
    return sum(k * x for k, x in enumerate(by_size, 1))


@settings(max_examples=4)
@given(by_size, by_size)
@example([1, 1], [2, 1])
def test_batch_queue(arrivals, departures):
    departures = [x * (1 + 6 * tasks(arrivals) // tasks(departures)) for x in departures]
    queue, (ups, downs) = sq.BatchQueue(arrivals, departures), batch_moves(arrivals, departures)
    # The special batches stand in for those that would have come from the lengths below 0.
    rho, sizes = queue.rho.expr, range(1, len(arrivals))
    special = {k: sum(x * rho ** (k - j) for j, x in enumerate(arrivals, 1) if j > k) for k in sizes}
    model = line(**ups, **downs, **{f"special {k}": Move(x, {"n": k}, "n == 0") for k, x in special.items()})
    assert close(model.stationary("n").pmf(0, 25), queue.queue_length().pmf(0, 25))
    assert close(model.stationary("n").sf(9, 25), queue.queue_length().sf(9, 25))
    assert close(model.sojourn("n", list(ups)).lst(1, 15), queue.sojourn(leaving="any").lst(1, 15), 15)


@settings(max_examples=5)
@given(by_size, by_size, st.sampled_from([0, 2]), st.integers(1, 3), st.integers(0, 5))
@example([1, 1], [3, 4], 2, 1, 3)
def test_transient_queue(arrivals, departures, catastrophe, start, length):
    queue, (ups, downs) = sq.TransientQueue(arrivals, departures, catastrophe), batch_moves(arrivals, departures)
    assume(catastrophe or not 1 / 2 < tasks(arrivals) / tasks(departures) < 2)  # a busy period would need a long chain
    model = line(**ups, **downs, clear=Move(catastrophe, {"n": 0}))
    ours, theirs = model.transient("n", "1/4", {"n": start}), queue.queue_length("1/4", start)
    assert close(ours.sf(length, 15), theirs.sf(length, 15), 15)
    assert close(ours.mean(15), theirs.mean(15), 15)
    assert close(model.first_passage({"n": start}, "n == 0").mean(15), queue.busy_period(start).mean(15), 15)
    assert close(model.first_passage({"n": start}, "n >= 5").lst(1, 15), queue.first_passage(start, 5).lst(1, 15), 15)


@settings(max_examples=5)
@given(rates, rates, rates)
def test_g_queue(arrival, spare, negative):
    queue, service = sq.GQueue(arrival, arrival + spare, negative), arrival + spare
    model = line(
        come=Move(arrival, {"n": "n + 1"}), go=Move(service, {"n": "n - 1"}), kill=Move(negative, {"n": "n - 1"})
    )
    assert model.stability.expr == queue.rho.expr
    assert close(model.stationary("n").pmf(4, 30), queue.queue_length().pmf(4, 30), 30)
    assert model.symbolic.throughput("go").expr == queue.throughput.expr
    survives = model.symbolic.throughput("go").expr / sp.S(arrival)
    assert close(survives, queue.sojourn().probability(30), 30)
