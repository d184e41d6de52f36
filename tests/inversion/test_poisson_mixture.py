"""Route 3, on passage times whose laws are known in closed form."""

import mpmath
import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.inversion.poisson_mixture import PoissonMixture
from symq.numeric.balls import from_mpmath
from symq.numeric.precision import settle, settle_each, working_precision
from tests.digits import assert_digits, to_mp

R = sp.Rational


def busy_transform(s):
    """The M/M/1 busy period with rates 1 and 4. Its cut is [−9, −1]."""
    return 8 / ((5 + s) * (1 + (1 - 16 / (5 + s) ** 2).sqrt()))


def busy_density(time):
    return 2 * mpmath.exp(-5 * time) * mpmath.besseli(1, 4 * time) / time


def busy_period(transform=busy_transform, decay=1):
    return PoissonMixture(transform, sp.Integer(5), sp.Integer(decay), least_steps=1)


@pytest.mark.parametrize("time", [R(1, 10**30), R(1, 10), R(3), R(150)])
def test_density_of_an_algebraic_transform(time):
    got = settle(lambda: busy_period().density(time), 40, "the density")
    assert_digits(got, lambda: busy_density(to_mp(time)), 40)


def test_the_decay_rate_may_be_left_out():
    got = settle(lambda: busy_period(decay=0).density(R(60)), 20, "the density")
    assert_digits(got, lambda: busy_density(mpmath.mpf(60)), 20)


@pytest.mark.parametrize("time", [R(0), R(1, 10**20), R(2), R(120)])
def test_both_tails_and_an_atom(time):
    mixture = PoissonMixture(lambda s: (1 + 6 / (s + 2)) / 4, sp.Integer(7), sp.Integer(2))
    assert_digits(settle(lambda: mixture.tail(time), 25, "sf"), lambda: 0.75 * mpmath.exp(-2 * to_mp(time)), 25)
    below = settle(lambda: mixture.cumulative(time), 25, "cdf")
    assert_digits(below, lambda: 1 - 0.75 * mpmath.exp(-2 * to_mp(time)), 25)
    assert settle(lambda: mixture.atoms(time)[0][1], None, "the atom") == 0.25


def test_known_zeros_are_exact():
    erlang = PoissonMixture(lambda s: 1 / (s + 1) ** 3, sp.Integer(1), sp.Integer(1), least_steps=3)
    with working_precision(64):
        assert erlang.density(R(0)).is_zero()
        assert erlang.cumulative(R(0)).is_zero()
        assert erlang.atoms(R(1)) == []


@pytest.mark.parametrize("bits", [24, 40, 64])
def test_every_ball_holds_the_true_value(bits):
    mixture = busy_period()
    for time in (R(k * k, 7) for k in range(1, 20)):
        with working_precision(bits):
            ball = mixture.density(time)
        with mpmath.workdps(60), working_precision(200):
            assert ball.is_finite()
            assert ball.contains(from_mpmath(busy_density(to_mp(time))).real)


def test_one_set_of_values_serves_a_whole_curve_and_lower_precisions():
    calls = []
    mixture = busy_period(lambda s: calls.append(s) or busy_transform(s))

    def curve(times):
        mixture.cover(max(times))
        return list(map(mixture.density, times))

    settle_each(curve, [R(10)], 30, "the density")
    needed = len(calls)
    settle_each(curve, [R(k, 30) for k in range(1, 301)], 30, "the density")
    settle_each(lambda times: list(map(mixture.tail, times)), [R(5)], None, "the tail")
    assert len(calls) == needed < 200


def test_a_transform_that_loses_bits_is_given_more():
    def cancelling(s):
        large = arb(3) ** 300 / 7
        return (busy_transform(s) + large) - large

    assert_digits(settle(lambda: busy_period(cancelling).density(R(1)), 20, "pdf"), lambda: busy_density(1), 20)


def test_too_many_terms_are_refused_at_once():
    with pytest.raises(sq.LimitError, match="terms"):
        settle(lambda: busy_period().density(R(10**400)), None, "the density")
