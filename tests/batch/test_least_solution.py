"""The ρ of a network with feedback is certified to be the least solution."""

import pytest

import symq as sq
from symq.batch.coupled import CoupledRoots


def loop(back):
    return sq.BatchNetwork([[1, 1], []], [[4, 6], [9, 1]], [[0, 1], [back, 0]])


def test_the_solution_is_proved_least():
    with sq.proved():
        assert 0 < loop("1/3").rho[0].evalf(30) < 1


def test_a_wide_gap_above_the_lower_bound_is_no_certificate(monkeypatch):
    least = CoupledRoots._is_least
    monkeypatch.setattr(
        CoupledRoots,
        "_is_least",
        lambda self, at, below, *rest: least(self, at, {k: x - 50 for k, x in below.items()}, *rest),
    )
    with sq.proved(), pytest.raises(sq.PrecisionError, match="shown to be the least"):
        loop("1/4").rho[0].evalf(30)
