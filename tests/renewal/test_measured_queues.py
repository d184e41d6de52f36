"""Queues with heavy tails and measurements. The grids are checked against routes that keep every digit."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import acb, arb, arb_series
from scipy import signal, stats

import symq as sq
from symq.numeric.precision import series_length, working_precision
from symq.renewal.factors import IDLE, INTERDEPARTURE, SOJOURN, WAITING, Weights
from symq.renewal.solvers import grids
from symq.renewal.solvers.lattice_laws import suit_lattices
from symq.results import core_of
from tests.digits import assert_digits


@pytest.fixture
def _coarse_grids(monkeypatch):
    monkeypatch.setattr(grids, "_CELLS", 1 << 15)


@pytest.mark.usefixtures("_coarse_grids")
@pytest.mark.parametrize(
    ("arrival", "service"),
    [
        (sq.Exponential("1/4"), sq.Lomax("1.5", 1)),
        (sq.Lognormal(-1, 1), sq.Exponential(3)),
        (sq.Erlang(2, 2), sq.Deterministic("0.7")),
        (sq.Exponential(1), sq.Empirical(["0.2371", "0.3", "1.2999"])),
    ],
    ids=repr,
)
def test_the_grids_enclose_the_exact_tails(arrival, service):
    queue = sq.GIG1(arrival, service)
    laws = {WAITING: queue.waiting, SOJOURN: queue.sojourn, IDLE: queue.idle, INTERDEPARTURE: queue.interdeparture}
    for time, law in laws.items():
        with working_precision(128):
            ball = core_of(queue).on_grids().inverse(time).tail(sp.Rational(13, 10))
            assert ball.contains(law().sf("1.3"))
            assert ball.rad() < 1e-5


@pytest.mark.usefixtures("_coarse_grids")
def test_the_grids_enclose_the_other_results():
    queue = sq.GIG1(sq.Erlang(2, 2), sq.Gamma("1/2", 1))
    with working_precision(128):
        rough, exact = core_of(queue).on_grids(), core_of(queue).factors()
        for ask in (
            lambda x: x.waiting(acb(0), 2)[1],
            lambda x: x.idle(acb(0), 3)[2],
            lambda x: x.waiting(acb(1, 1), 1)[0],
            lambda x: x.weighted_tails(SOJOURN, Weights(2)),
            lambda x: acb(x.covariances(2)[1]),
            lambda x: acb(x.no_wait()),
        ):
            assert ask(rough).overlaps(ask(exact))
            assert ask(rough).rad() < 1e-4


def test_many_measurements_against_the_finite_sum():
    """P(W ≤ t) = (1 − ρ)·Σₙ E[(−λ(t − Sₙ))ⁿ/n!·exp(λ(t − Sₙ)); Sₙ ≤ t], and here only two services fit into t."""
    samples = np.random.default_rng(2).uniform(0.4, 0.9, 60).round(7)
    values, time = [Fraction(str(x)) for x in samples], Fraction("1.15")
    with mpmath.workdps(30):
        total = mpmath.mpf(0)
        for n in range(3):
            for chosen in itertools.product(values, repeat=n):
                if (left := time - sum(chosen)) >= 0:
                    total += (
                        (-mpmath.mpmathify(left)) ** n / math.factorial(n) * mpmath.exp(mpmath.mpmathify(left)) / 60**n
                    )
        expected = total * (1 - mpmath.mpmathify(sum(values) / 60))
    wait = sq.GIG1(sq.Exponential(1), sq.Empirical(samples)).waiting()
    assert_digits(wait.cdf(time), expected, 16)
    with pytest.raises(sq.PrecisionError, match=r"ask for dps=(\d\d), as in \.cdf\(1\.15, dps=\1\)"):
        wait.cdf(1.15, dps=40)
    with sq.proved(), pytest.raises(sq.PrecisionError, match="no digit is proved"):
        wait.cdf(time, dps=3)


def test_a_far_heavy_tail_nears_its_power_law():
    wait = sq.GIG1(sq.Exponential("1/4"), sq.Lomax("1.5", 1)).waiting()
    assert wait.sf(1e20) == pytest.approx(1e-10, rel=1e-14)


def test_only_tails_that_are_known_to_be_heavy_leave_the_lattices():
    """The lattices give more digits than the grids. The form of this transform hides where its tail ends."""
    long = sq.from_lst(
        sp.Rational(49, 50) / (1 + sq.s) + 1 / sp.sqrt(sp.expand((1 + 20 * sq.s) * (1 + sq.s) * (1 + 2 * sq.s))) / 50
    )
    with working_precision(128):
        assert long.facts.abscissa() == 0
        assert suit_lattices([sq.Uniform(0, 4), long])
        assert not suit_lattices([sq.Uniform(0, 4), sq.Weibull("0.6", 1)])


def test_a_mean_with_a_symbolic_shape_is_finite_where_the_second_moment_is():
    shape = sp.Symbol("a", positive=True)
    queue = sq.GIG1(sq.Exponential("1/10"), sq.Pareto(shape, 1) + sq.Deterministic(1))
    for law in (queue.waiting(), queue.queue_length(), queue.service.residual()):
        assert law.symbolic.mean().subs(shape, 3).evalf() == pytest.approx(law.subs(a=3).mean(), rel=1e-14)
        assert law.symbolic.mean().subs(shape, "3/2").expr == sp.oo


def test_a_service_that_starts_with_a_delay_at_its_kinks():
    """A Weibull law of shape 1 is exponential, and the transform of this one is known by its values alone."""

    class Hidden(sq.Weibull):
        def _route(self):
            return None

    ours, exact = (sq.GIG1(sq.Erlang(2, 1), x + sq.Deterministic("1/2")) for x in (Hidden(1, 1), sq.Exponential(1)))
    assert ours.waiting().sf([1, 1.2]) == pytest.approx(exact.waiting().sf([1, 1.2]), rel=1e-15)
    assert ours.waiting().sf(9) == pytest.approx(exact.waiting().sf(9), rel=1e-15)
    assert ours.sojourn().pdf(1) == pytest.approx(exact.sojourn().pdf(1), rel=1e-15)


def test_the_length_has_a_power_tail_too():
    length = sq.GIG1(sq.Exponential("1/4"), sq.Lomax("1.5", 1)).queue_length()
    assert length.symbolic.tail().subs(sq.n, 60).evalf() == pytest.approx(length.sf(60), rel=0.02)


def test_a_summary_does_not_wait_for_digits_that_the_grids_lack():
    summary = sq.GIG1(sq.Pareto("2.5", "0.3"), sq.Lognormal(-2, "0.5")).summary()
    assert "Correlation of departures at lag 1" in summary.formulas


@pytest.mark.usefixtures("_coarse_grids")
def test_the_grids_beside_arrivals_with_a_power_tail():
    laws = sq.Pareto("2.5", "0.3"), sq.Erlang(2, 5)
    assert_digits(sq.GIG1(*laws, method="grids").waiting().sf(1, dps=2), sq.GIG1(*laws).waiting().sf(1), 2)


def test_two_point_service_beside_constant_arrivals():
    """The wait is a random walk of steps ±1/2, so it is geometric with the ratio 1/3."""
    wait = sq.GIG1(sq.Deterministic(1), sq.Empirical([0.5, 0.5, 0.5, 1.5])).waiting()
    assert (wait.sf(1), wait.quantile(0.99)) == (pytest.approx(1 / 27, rel=1e-15), 2)


@pytest.mark.parametrize("service", [sq.Lognormal(-1, 1), sq.Weibull("1/2", "1/4"), sq.Pareto("2.5", "0.3")], ids=repr)
def test_the_leading_term_of_a_heavy_wait(service):
    """The lognormal's next term is smaller only by the logarithm of the time."""
    time = 10**5 if isinstance(service, sq.Weibull) else 10**30
    true = service.residual().sf(time, dps=8) * service.mean() / (1 - service.mean())
    leading = sq.GIG1(sq.Exponential(1), service).waiting().symbolic.tail().subs(sq.t, time).evalf(8)
    assert float(leading / true) == pytest.approx(1, rel=0.02)


def _lattice_tail(ticks, unit, rate, cells):
    """P(W > cells·unit) in M/G/1 with services that are multiples of a unit.

    The cdf obeys F′ = λ(F − E[F(t − X)]). Solved over one cell at a time, its values at those multiples have the
    generating function (1 − ρ)/(1 − z·exp(λ·unit·(1 − B(z)))).
    """
    with working_precision(400), series_length(cells + 1):
        step, service = arb(str(rate * unit)), arb_series(np.bincount(ticks).tolist()) / len(ticks)
        values = 1 / (1 - arb_series([0, 1]) * (step * (1 - service)).exp())
        return 1 - (1 - step * int(sum(ticks)) / len(ticks)) * values[cells]


def test_a_percentile_from_rounded_measurements_is_a_float():
    ticks = np.random.default_rng(3).lognormal(3, 0.8, 400).astype(int)
    wait = sq.GIG1(sq.Exponential(3), sq.Empirical(ticks / 100)).waiting()
    assert_digits(wait.sf(6, dps=17), _lattice_tail(ticks, Decimal("0.01"), 3, 600), 17)
    assert wait.quantile(1 - sp.Rational(str(wait.sf(6, dps=17)))) == pytest.approx(6, rel=3e-16)


@pytest.mark.parametrize(
    ("arrival", "values", "time"),
    [
        (sq.Exponential(1), ["0.2371", "0.3", "1.2999"], "1.537"),
        (sq.Erlang(2, 2), ["0", "0.31", "0.5", "2.7"], "0.81"),
        (sq.Hyperexponential(["1/2", "1/2"], ["1e-3", "5e-3"]), [100, 550, 1100], "100"),
    ],
    ids=["Poisson", "Erlang", "hyperexponential"],
)
def test_the_series_for_measurements_encloses_the_exact_values_at_a_kink(arrival, values, time):
    queue = sq.GIG1(arrival, sq.Empirical(values))
    for kind, law in ((WAITING, queue.waiting()), (SOJOURN, queue.sojourn()), (INTERDEPARTURE, queue.interdeparture())):
        series = core_of(queue).measured(kind)
        for rough, exact in ((series.tail, law.sf), (series.density, law.pdf)):
            with working_precision(64):
                ball = rough(sp.Rational(time))
                assert ball.overlaps(arb(exact(time), 1e-16 * exact(time)))
                assert ball.rel_accuracy_bits() > 24


@pytest.mark.parametrize(
    "service", [sq.Empirical(np.arange(1, 100) / 128), sq.Lognormal(-1, "1/2")], ids=["data", "lognormal"]
)
def test_pollaczek_khinchine_needs_no_formula_for_the_transform(service):
    rate, queue = sp.Symbol("lambda", positive=True), sq.GIG1(sq.Exponential(1), service)
    first, second = (service.symbolic.moment(k).expr for k in (1, 2))
    mean = sq.GIG1(sq.Exponential(rate), service).waiting().symbolic.mean()
    assert mean.matches(sq.Formula(rate * second / (2 * (1 - rate * first))))
    assert_digits(queue.waiting().mean(dps=40), (second / (2 * (1 - first))).n(50), 40)
    assert_digits(queue.wait_probability.evalf(30), first.n(40), 30)
    with pytest.raises(sq.NoClosedFormError):
        sq.GIG1(sq.Erlang(2, 2), service).waiting().symbolic.mean()


def lindley_mean(arrival, service, step=0.004, cells=6000):
    """The mean wait by running Lindley's recursion on laws that are rounded to a lattice."""
    edges = step * (np.arange(cells + 1) - 0.5)
    moves = signal.fftconvolve(np.diff(service.cdf(edges)), np.diff(arrival.cdf(edges))[::-1])
    masses = np.eye(1, cells)[0]
    for _ in range(200):
        after = signal.fftconvolve(masses, moves)
        masses = np.append(after[:cells].sum(), after[cells : 2 * cells - 1])
        masses /= masses.sum()
    return step * masses @ np.arange(cells)


@pytest.mark.parametrize(
    "laws",
    [
        (stats.lognorm(0.5), stats.lognorm(0.5, scale=0.4)),
        (stats.weibull_min(1.5), stats.weibull_min(1.2, scale=0.4)),
    ],
)
def test_laws_that_the_lattices_resolve_badly_go_to_the_grids(laws):
    wait = sq.GIG1(*laws).waiting()
    assert float(wait.mean(dps=5)) == pytest.approx(lindley_mean(*laws), rel=2e-4)
    assert 0 < wait.sf(0, dps=5) < 1
