"""Departure counts of PH/PH/1 by the counting chain, against the inversion of their transform."""

import pytest
import sympy as sp

import symq as sq
from symq.renewal.laws.departures import DepartureCount
from tests.digits import assert_digits


@pytest.mark.parametrize(
    ("arrival", "service"),
    [
        (sq.Erlang(2, 2), sq.Exponential("1.001")),
        (sq.Hyperexponential(["1/4", "3/4"], ["1/2", 3]), sq.Erlang(3, 7)),
        (sq.Exponential(1), sq.PhaseType([0, 1, 0], [[-5, 1, 0], [2, -6, 0], [1, 1, -3]])),
    ],
    ids=["heavy", "mixed", "with an unused phase"],
)
def test_against_the_transform(arrival, service):
    queue = sq.GIG1(arrival, service)
    with sq.proved():
        found = queue.departure_count(3).sf([0, 3], dps=18)
    for value, expected in zip(found, DepartureCount(queue, sp.Integer(3)).sf([0, 3], dps=18), strict=True):
        assert_digits(value, expected, 18)


def test_many_departures():
    """The first value is from the transform. M/M/1 departs as a Poisson process, in both far tails too."""
    assert sq.GIG1(sq.Erlang(2, 2), sq.Exponential(2)).departure_count(40).pmf(40) == 0.08764568200220145
    law = sq.GIG1(sq.Exponential(1), sq.Exponential(2)).departure_count(12)
    for count, value in zip((0, 12, 50), law.pmf([0, 12, 50], dps=25), strict=True):
        assert_digits(value, (sp.exp(-12) * 12**count / sp.factorial(count)).evalf(40), 25)
