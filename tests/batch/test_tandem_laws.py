"""The tandem's sojourn times, against a chain that follows a task forward."""

import math
import pickle

import mpmath
import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.batch.network_claims import rules_of
from symq.checks.batch.tandem_catalogue import by_contour_integral
from symq.checks.batch.tandem_chain import TandemTask
from symq.numeric.precision import working_precision
from symq.strategies.tandem import batch_tandems
from tests.digits import assert_digits, to_mp
from tests.law_suite import check_law

R = sp.Rational
TASKS = ("random", "first", "last")
FIGURE_NINE = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))
LIGHT = sq.BatchTandem(arrivals=([1, 1], [1, 1]), departures=([9, 3], [20, 4]))
AWKWARD = {
    "gaps": (([0, 0, 1], {3: 1}), ({2: 30}, {4: 30})),
    "single departures at the second node": (([1, 0, 1], [1, 1]), ([20, 9], [90])),
    "single arrivals": ((1, [1, 2]), ([2, 0, 3], [40, 9])),
    "no outside arrivals": (([1, 1, 1], []), ([9, 0, 9], [30, 9])),
    "single departures": (([1, 0, 0, 1], [1]), ([60], [90])),
    "stiff": (([1, 1], [0, 1]), ([3000, 2000], [190, 9])),
}


def assert_agrees_with_chain(tandem, task, digits=12, most=None):
    joint = tandem.joint_sojourn(task)
    with working_precision(200):
        tagged = TandemTask(rules_of(tandem.network()), digits + 6, task, most)
        mass = tagged.transform(arb(0), arb(0))
        value = tagged.transform(arb(2), arb(1) / 2) / mass
    assert_digits(joint.probability(digits), mass, digits)
    assert_digits(joint.lst(2, "1/2", dps=digits), value, digits)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_against_the_chain(name, task):
    assert_agrees_with_chain(sq.BatchTandem(*AWKWARD[name]), task)


@given(batch_tandems(max_load=0.3), st.sampled_from(TASKS))
def test_random_models_against_the_chain(tandem, task):
    assert_agrees_with_chain(tandem, task, digits=8)


def test_against_a_chain_that_counts_many_more_tasks_behind():
    assert_agrees_with_chain(LIGHT, "random", most=24)


def test_repeated_rouche_roots():
    # Both kernels have the double root −1/20: one at s = 0, where the moments are, and the other at s = 2.
    tandem = sq.BatchTandem(arrivals=([1, 1], [1, 30, 1]), departures=([3525, 1], [400]))
    z = sq.z
    kernel = 3528 + 32 + 400 - tandem.arrivals[1](1 / z) - 400 * z
    assert kernel.subs(z, R(-1, 20)) == kernel.diff(z).subs(z, R(-1, 20)) == 0
    assert_agrees_with_chain(tandem, "random", digits=20)
    with working_precision(400):
        tagged, step = TandemTask(rules_of(tandem.network()), 30, "random"), arb(10) ** -25
        mean = (1 - tagged.transform(step, step) / tagged.transform(arb(0), arb(0))) / step
    assert_digits(tandem.sojourn().mean(20), mean, 20)


def test_moments_and_covariance_against_differences_in_the_chain():
    joint = LIGHT.joint_sojourn()
    with working_precision(400):
        tagged, h = TandemTask(rules_of(LIGHT.network()), 24, "random"), arb(10) ** -20
        mass, first, second, both = (tagged.transform(x * h, y * h) for x, y in ((0, 0), (1, 0), (0, 1), (1, 1)))
        means = (1 - first / mass) / h, (1 - second / mass) / h
        covariance = (mass - first - second + both) / mass / h**2 - means[0] * means[1]
    assert_digits(joint.marginal(0).mean(15), means[0], 15)
    assert_digits(joint.marginal(1).mean(15), means[1], 15)
    assert_digits(joint.cov(dps=15), covariance, 15)
    assert joint.total() == LIGHT.sojourn()


def test_complex_points_against_the_power_series():
    law, point = LIGHT.sojourn(), sp.I / 50
    series = sum(law.moment(k, 30) * (-point) ** k / math.factorial(k) for k in range(12))
    for got, expected in zip(law.lst(point, 22).as_real_imag(), sp.expand(series).as_real_imag(), strict=True):
        assert_digits(got, expected, 22)


@pytest.mark.parametrize("task", TASKS)
def test_exact_is_decoupled_for_single_arrivals(task):
    tandem = sq.BatchTandem(*AWKWARD["single arrivals"])
    exact, decoupled = (tandem.sojourn(task, method=method) for method in ("exact", "decoupled"))
    assert_digits(exact.lst(1, 30), decoupled.lst(1, 30), 30)
    assert exact.approximation is None
    assert "independent" in decoupled.approximation
    assert "approximation" in decoupled.symbolic.lst().latex()


@pytest.mark.parametrize("tandem", [FIGURE_NINE, sq.BatchTandem(*AWKWARD["no outside arrivals"])])
def test_decoupled_is_the_contour_integral(tandem):
    law = tandem.sojourn(method="decoupled")
    with working_precision(130):
        integral = by_contour_integral(tandem, R(3, 2))
    assert_digits(law.lst("3/2", 20) * law.probability(20), integral, 16)


@pytest.mark.parametrize("task", TASKS)
def test_each_node_alone_is_a_marginal_where_the_other_condition_is_empty(task):
    first = sq.BatchTandem(*AWKWARD["single departures at the second node"])
    assert_digits(first.sojourn(task, "first").lst(3, 20), first.joint_sojourn(task).lst(3, 0, dps=20), 20)
    assert_digits(first.sojourn(task, "first").probability(20), first.sojourn(task).probability(20), 20)
    second = sq.BatchTandem(*AWKWARD["single arrivals"])
    assert_digits(second.sojourn(task, "second").lst(3, 20), second.joint_sojourn(task).lst(0, 3, dps=20), 20)


@pytest.mark.parametrize("task", TASKS)
def test_any_batches(task):
    joint = FIGURE_NINE.joint_sojourn(task, batches="any")
    assert joint.probability() == 1
    assert_digits(FIGURE_NINE.sojourn(task, "first", "any").lst(3, 20), joint.lst(3, 0, dps=20), 20)
    unconditioned = sq.BatchTandem((1, [1, 1]), ([2, 1, 1], 9))  # no special arrival at node 0, nor discard at node 1
    values = (unconditioned.joint_sojourn(task, batches).lst(1, 2, dps=25) for batches in ("any", "normal"))
    assert_digits(*values, 25)


@pytest.mark.parametrize(
    "law",
    [
        LIGHT.sojourn(),
        LIGHT.sojourn("last", "first"),
        LIGHT.sojourn("first", "second"),
        LIGHT.sojourn(batches="any"),
        sq.BatchTandem(([1, 1], [1]), (9, [20, 4])).sojourn(method="decoupled"),
        LIGHT.joint_sojourn().marginal(0),
        LIGHT.joint_sojourn("last").marginal(1),
        sq.BatchTandem((1, 1), (2, 3)).sojourn(),
        LIGHT.transit_batch(),
        LIGHT.queue_length("second"),
    ],
)
def test_every_kind_of_law(law):
    check_law(law, dps=15)


@pytest.mark.parametrize("time", [R(1, 3), R(4)])
def test_the_density_against_mpmaths_inversion(time):
    law = LIGHT.sojourn()

    def transform(s):
        value = law.lst(mpmath.mpc(s) - 6, 40)
        return mpmath.mpc(*value.as_real_imag())

    with mpmath.workdps(15):
        expected = mpmath.invertlaplace(transform, to_mp(time), method="cohen") * mpmath.exp(-6 * to_mp(time))
    assert_digits(law.pdf(time, 15), expected, 12)


def test_the_far_tail_is_the_residue_at_the_slowest_pole():
    rho = FIGURE_NINE.rho[1]
    law, decay = FIGURE_NINE.sojourn(), R(str((9 - 8 * rho - rho**2).evalf(70)))
    residue = law.lst(R(1, 10**30) - decay, 30) / 10**30
    for time in (25, 10**6):
        expected = residue * sp.exp(-decay * time).evalf(30)
        assert_digits(law.pdf(time, 20), expected, 20)
        assert_digits(law.sf(time, 20), expected / decay, 20)
    assert_digits(law.quantile(1 - R(1, 10**12)), sp.log(residue / decay * 10**12).evalf(30) / decay, 15)


def test_small_times_and_exact_zeros():
    law = LIGHT.sojourn()
    assert list(law.pdf([-1, 0])) == [0, 0]
    assert_digits(law.pdf("1e-60", 20) * 10**60, law.lst("1e60", 20) * 10**120, 20)
    assert_digits(law.cdf(law.quantile("1e-40", 25), 20), "1e-40", 20)
    held_back = sq.BatchTandem(([1, 1], [1]), ({3: 9}, [30, 1]))
    assert held_back.sojourn("last", "second").pdf(0) == 0 < held_back.sojourn("first", "second").pdf(0)
    assert held_back.joint_sojourn("first").marginal(0).pdf(0) == 0 < held_back.joint_sojourn().marginal(0).pdf(0)
    assert sq.BatchTandem((1, [1, 1]), (2, 9)).joint_sojourn().cov() == 0


def test_figure_nine_has_no_spikes():
    density = FIGURE_NINE.sojourn().pdf([R(k, 30) for k in range(301)])
    peak = density.argmax()
    assert all(density[:peak] < density[1 : peak + 1])
    assert all(density[peak:-1] > density[peak + 1 :])
    assert density[-1] > 0


def test_heavy_traffic_is_nearly_exponential():
    tandem = sq.BatchTandem(([2, 1], ["4.47", 1]), ([2, 10], [8, 1]))
    law = tandem.sojourn()
    assert 0.99 < float(tandem.rho[1]) < 0.999
    assert law.quantile(0.5) == pytest.approx(law.mean() * math.log(2), rel=0.02)


def test_batches_of_eight():
    tandem = sq.BatchTandem(({1: 1, 8: "1/100"}, {2: 1, 8: "1/100"}), ({1: 900, 8: 90}, {3: 900, 8: 900}))
    assert_agrees_with_chain(tandem, "random", digits=6)


def test_a_sum_with_another_law():
    law = LIGHT.sojourn()
    assert_digits((law + sq.Deterministic(1)).pdf("1.25", 5), law.pdf("0.25", 5), 5)


def test_the_joint_law_pickles_and_substitutes():
    rate = sp.Symbol("rate", positive=True)
    joint = sq.BatchTandem(([rate, 1], [1, 1]), ([9, 3], [20, 4])).joint_sojourn("last")
    with pytest.raises(sq.ModelError, match="rate"):
        joint.cov()
    assert pickle.loads(pickle.dumps(joint)).subs(rate, 1) == LIGHT.joint_sojourn("last")


def test_queue_lengths_are_those_of_the_network():
    with working_precision(128):
        assert_digits(LIGHT.queue_length(1).sf(0, 25), rules_of(LIGHT.network()).nodes[1].rho, 25)
        assert_digits(LIGHT.queue_length("first").sf(0, 25), real_ball(LIGHT.network().rho[0].expr), 25)
