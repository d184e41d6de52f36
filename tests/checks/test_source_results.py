"""The general geometric queue, the departures' joint transforms and counts, and the joint times of tandems."""

import pickle

import pytest

import symq as sq
from symq.checks.catalogue import verify_catalogue

KEYS = """batch-own-discards batch-reversal batch-matrices renewal-cauchy renewal-next-wait renewal-any-lag
renewal-joint-transforms renewal-one-sided-counts networks-separable networks-g-joint""".split()  # noqa: SIM905


@pytest.mark.parametrize("key", KEYS)
def test_each_result_agrees_with_a_second_route(key):
    rows = verify_catalogue(12, [key]).rows
    assert {row.status for row in rows} == {"passed"}, rows


def test_reversing_twice_gives_the_queue_back():
    queue = sq.GeometricQueue([2, 1], [2, 10], [12, 1])
    assert queue.reversed().reversed() == queue == pickle.loads(pickle.dumps(queue))


@pytest.mark.parametrize(
    ("rates", "cause"), [(([0, 1], [0, 6], []), "never empties"), ((1, [1, 10], [1]), "negative rate")]
)
def test_discards_that_give_no_geometric_law_are_refused(rates, cause):
    with pytest.raises(sq.ModelError, match=cause):
        sq.GeometricQueue(*rates)


def test_a_tandem_and_its_network_number_their_nodes_alike():
    tandem = sq.BatchTandem(([2, 1], [3, 1]), ([2, 10], [8, 1]))
    assert [x.name for x in tandem.network().A0] == [x.name for x in tandem.A0]
    assert [x.expr for x in tandem.network().rho] == [x.expr for x in tandem.rho]


def test_the_numbering_changes_no_value_with_feedback():
    rates = [[1, 1], []], [[2, 4], [9]], [[0, 1], [{1: {2: "1/10"}}, 0]]
    plain, shifted = sq.BatchNetwork(*rates), sq.BatchNetwork(*rates, first_number=1)
    assert [x.evalf(12) for x in plain.rho] == [x.evalf(12) for x in shifted.rho]


def test_the_marginals_and_the_covariance_give_the_variance_of_the_total():
    joint = sq.GTandem(1, (9, 8), negative=(1, 1)).joint_sojourn()
    parts = joint.marginal(0).var() + joint.marginal(1).var() + 2 * joint.cov()
    assert parts == pytest.approx(joint.total().var(), rel=1e-13)
