"""Laws built from others, against the theories that reach the same laws another way, and a user's own family."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import symq as sq
from symq.laws.busy_period import BusyPeriod
from symq.laws.combinations import GeometricSum, Mixture, Residual
from tests.digits import assert_digits
from tests.law_suite import check_law

SERVICES = [sq.Erlang(2, 5), sq.Deterministic("0.4"), sq.Gamma("0.5", 2)]


@pytest.mark.parametrize("service", SERVICES, ids=str)
def test_a_geometric_sum_of_residuals_is_the_wait(service):
    ours = GeometricSum(service.symbolic.mean(), Residual(service))
    wait = sq.GIG1(sq.Exponential(1), service).waiting()
    for query, at in (("lst", 2), ("moment", 3), ("sf", "0.7"), ("cdf", 0)):
        assert_digits(getattr(ours, query)(at, 20), getattr(wait, query)(at, 20), 20)
    assert_digits(ours.symbolic.moment(2).evalf(20), wait.moment(2, 20), 20)


def test_a_mixture_with_atoms_and_a_gap():
    law = Mixture(["1/4", "1/4", "1/2"], [sq.Deterministic(1), sq.Uniform(0, 1), sq.Uniform(2, 4)])
    assert list(law.cdf(["0.5", 1, 3])) == [0.125, 0.5, 0.75]
    assert list(law.quantile(["0.3", "0.5", "0.75"])) == [1, 1, 3]
    assert law.mean() == 1.875
    check_law(Mixture(["1/3", "2/3"], [sq.Erlang(2, 1), sq.Exponential(3)]))


def test_the_busy_period_against_the_random_walk():
    """Two phases of service are a batch of two."""
    for ours, theirs in [
        (BusyPeriod(1, sq.Exponential(3)), sq.TransientQueue(1, 3).busy_period()),
        (BusyPeriod(1, sq.Erlang(2, 5)), sq.TransientQueue({2: 1}, 5).busy_period()),
    ]:
        for query, at in (("lst", 2), ("moment", 3), ("sf", 1)):
            assert_digits(getattr(ours, query)(at, 15), getattr(theirs, query)(at, 15), 15)
        assert_digits(ours.symbolic.lst(2).evalf(20), theirs.lst(2, 20), 20)
        assert_digits(ours.symbolic.moment(2).evalf(20), theirs.moment(2, 20), 20)
    one_or_two = sp.exp(-sp.S.Half) + sp.exp(-1) / 2  # services, by Borel's law
    assert_digits(BusyPeriod(1, sq.Deterministic("0.5")).cdf(1, 20), one_or_two.evalf(25), 20)


def test_phases_of_sums_and_mixtures():
    law = Mixture(["1/3", "2/3"], [sq.Erlang(2, 1), sq.Coxian([3, 1], ["1/2"])]) + sq.PhaseType(["1/2"], [[-4]])
    assert_digits(sq.PhaseType(*law.facts.phases()).lst(1, 30), law.lst(1, 30), 30)
    values = law.facts.samples(200_000, np.random.default_rng(1))
    assert (values.mean(), (values > 2).mean()) == pytest.approx((law.mean(), law.sf(2)), rel=0.02)
    assert sq.Uniform(0, 1).facts.phases() is None


def test_moments_of_many_phases():
    assert_digits(sq.PhaseType(*sq.Erlang(30, 7).facts.phases()).moment(2, 40), sp.Rational(30 * 31, 49), 40)


class Lindley(sq.Family):
    domains = {"theta": "positive"}  # noqa: RUF012

    def _transform(self, s):
        return self.theta**2 * (s + self.theta + 1) / ((self.theta + 1) * (s + self.theta) ** 2)


class WithDensity(Lindley):
    def _density(self, t):
        return self.theta**2 / (self.theta + 1) * (1 + t) * sp.exp(-self.theta * t)


@pytest.mark.parametrize("family", [Lindley, WithDensity])
def test_a_users_family(family):
    law = family(theta=4)
    check_law(law)
    assert_digits(law.pdf(1, 20), lambda: 32 * mpmath.exp(-4) / 5, 20)
    assert family(sp.Symbol("a")).subs(a=4) == law
    assert sq.verify(sq.GIG1(sq.Erlang(2, 2), law), 15, tasks=20_000).ok


def test_a_users_family_checks_its_parameters():
    with pytest.raises(sq.ModelError, match="theta must be positive"):
        Lindley(-1)
    with pytest.raises(sq.ModelError, match="Lindley takes the parameters theta"):
        Lindley(1, 2)
