"""Heavy-tailed laws, measurements, densities, capped and residual laws, against routes that share no code with them."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats

import symq as sq
from symq import t
from symq.laws.combinations import checked_law
from tests.digits import assert_digits
from tests.law_suite import check_law

LAWS = {
    "lognormal": lambda: sq.Lognormal(-1, 1),
    "narrow lognormal": lambda: sq.Lognormal(2, "0.02"),
    "heavy weibull": lambda: sq.Weibull("0.7", 2),
    "light weibull": lambda: sq.Weibull("2.5", 2),
    "weibull with erfc": lambda: sq.Weibull(2, 3),
    "pareto": lambda: sq.Pareto("4.5", "0.3"),
    "lomax": lambda: sq.Lomax(5, 2),
    "mixture": lambda: sq.Mixture(["1/4", "3/4"], [sq.Deterministic("0.7"), sq.Lognormal(0, "1/2")]),
    "few samples": lambda: sq.Empirical([0.2, 0.35, 0.35, 1.1]),
    "many samples": lambda: sq.Empirical(np.random.default_rng(1).gamma(2, 1, 60)),
    "polynomial density": lambda: sq.from_pdf(6 * t * (1 - t), 0, 1),
    "gaussian density": lambda: sq.from_pdf(2 * t * sp.exp(-(t**2))),
    "numeric density": lambda: sq.from_pdf(sp.sin(t) / 2, 0, sp.pi),
    "residual pareto": lambda: sq.Pareto("5.5", 1).residual(),
    "residual lognormal": lambda: sq.Lognormal(0, "1/2").residual(),
    "capped erlang": lambda: sq.Erlang(2, 1).capped(3),
    "capped lognormal": lambda: sq.Lognormal(0, 1).capped(3),
    "pareto with no variance": lambda: sq.Pareto("1.5", 1),
    "lomax with no mean": lambda: sq.Lomax("0.8", 2),
    "residual weibull": lambda: sq.Weibull("0.7", 1).residual(),
    "residual samples": lambda: sq.Empirical(np.random.default_rng(1).gamma(2, 1, 60)).residual(),
    "residual of a capped law": lambda: sq.Lomax(3, 2).capped(4).residual(),
    "residual mixture": lambda: sq.Mixture([0.5, 0.5], [sq.Uniform(0, 1), sq.Lomax(6, 9)]).residual(),
    "capped pareto": lambda: sq.Pareto("0.9", 1).capped(20),
    "capped weibull": lambda: sq.Weibull("0.7", 1).capped(3),
    "capped samples": lambda: sq.Empirical(np.random.default_rng(1).gamma(2, 1, 60)).capped(3),
    "delayed lognormal": lambda: checked_law(stats.lognorm(0.5, loc=1, scale=2), "law"),
    "delayed samples": lambda: sq.Empirical(np.random.default_rng(1).gamma(2, 1, 60)) + sq.Deterministic("0.5"),
    "scipy triangle": lambda: checked_law(stats.triang(0.25, loc=1, scale=2), "law"),
    "scipy half normal": lambda: checked_law(stats.halfnorm(scale=2), "law"),
    "truncated normal": lambda: checked_law(stats.truncate(stats.Normal(mu=1, sigma=2), lb=0), "law"),
    "fit": lambda: sq.fit_phases(sq.Weibull("0.7", 1), phases=4),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_law_suite(name):
    check_law(LAWS[name](), dps=12)


IN_FLOATS = {
    "log-logistic": lambda: checked_law(stats.fisk(4, scale=2), "law"),
    "delayed log-logistic": lambda: checked_law(stats.fisk(2.5, loc=1), "law"),
    "beta with poles": lambda: checked_law(stats.beta(0.5, 0.7, scale=3), "law"),
    "newer class": lambda: checked_law(stats.order_statistic(stats.Uniform(a=0, b=2), r=2, n=4), "law"),
    "capped": lambda: checked_law(stats.fisk(4), "law").capped(2),
    "residual": lambda: checked_law(stats.fisk(6), "law").residual(),
}


@pytest.mark.parametrize("name", IN_FLOATS)
def test_the_law_suite_at_the_digits_of_scipys_floats(name):
    check_law(IN_FLOATS[name](), dps=6 if name == "residual" else 7, limited=True)


@pytest.mark.parametrize("name", [name for name in LAWS if name != "numeric density"])
def test_samples_follow_the_law(name):
    law = LAWS[name]()
    values = law.rvs(20_000, random_state=3)
    for time in np.quantile(values, [0.2, 0.6, 0.95]) * 1.0001:
        assert (values <= time).mean() == pytest.approx(law.cdf(time), abs=0.012)


@pytest.mark.parametrize("point", [0.01, 3, 1 + 4j])
@pytest.mark.parametrize("law", [sq.Lognormal(-1, "0.6"), sq.Weibull("0.8", "1/2"), sq.Weibull(3, 1)], ids=repr)
def test_transforms_against_quadrature(law, point):
    density = sp.lambdify(t, law.symbolic.pdf().expr, "mpmath")
    with mpmath.workdps(25):
        rate = mpmath.mpmathify(str(point).strip("()"))
        cuts = [0, 1e-6, 0.1, 0.5, 1, 2, 4, 8, 16, 64, 256, mpmath.inf]
        expected = mpmath.quad(lambda x: density(x) * mpmath.exp(-rate * x), cuts)
    assert law.lst(point) == pytest.approx(complex(expected), rel=1e-14)


def test_moments_are_infinite_from_the_shape_on():
    assert (sq.Lomax(2, 1).mean(), sq.Lomax(2, 1).moment(2), sq.Pareto(1, 1).mean()) == (1, np.inf, np.inf)
    assert sq.from_pdf(2 / (1 + t) ** 3).std() == np.inf
    assert sq.from_pdf(4 / sp.pi / (1 + t**2) ** 2).moment(3) == np.inf
    assert sq.GIG1(sq.Exponential("1/4"), sq.Pareto("1.5", 1)).waiting().mean() == np.inf
    with pytest.raises(sq.PrecisionError, match="may be infinite"):
        sq.Pareto("1.5", 1).expect(t**2)
    assert sq.GIG1(sq.Exponential(1), sq.from_pdf(6 / (1 + 2 * t) ** 4)).waiting().symbolic.tail().expr == 1 / (
        12 * t**2
    )
    a = sp.Symbol("a", positive=True)
    assert [sq.Pareto(a, 1).symbolic.mean().subs(a, x).expr for x in (3, sp.S.Half)] == [sp.Rational(3, 2), sp.oo]
    with pytest.raises(sq.ModelError, match="finite mean"):
        sq.Pareto(1, 1).residual()


def test_scipys_everyday_names():
    ours, theirs = sq.Weibull("1.5", 2), stats.weibull_min(1.5, scale=2)
    for query, *at in [("std",), ("median",), ("isf", 1e-20), ("interval", 0.9), ("logpdf", 900), ("logsf", 1e-9)]:
        assert getattr(ours, query)(*at) == pytest.approx(getattr(theirs, query)(*at), rel=1e-13)
    assert ours.expect(lambda x: x**2, 1, 3, conditional=True) == pytest.approx(
        theirs.expect(lambda x: x**2, lb=1, ub=3, conditional=True)
    )
    assert_digits(sq.Exponential(1).capped(2).expect(sp.Max(t - 1, 0), dps=20), sp.exp(-1).n(30) - sp.exp(-2).n(30), 19)
    counts = sq.GIG1(sq.Exponential(1), sq.Exponential(2)).queue_length().rvs(4000, random_state=1)
    assert np.bincount(counts)[:3] / 4000 == pytest.approx([0.5, 0.25, 0.125], abs=0.02)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (stats.expon(1, 2), sq.Exponential("1/2") + sq.Deterministic(1)),
        (stats.lognorm(s=0.5, scale=2), sq.Lognormal(sp.log(2), "1/2")),
        (stats.pareto(3, loc=-2, scale=2), sq.Lomax(3, 2)),
        (stats.Uniform(a=1, b=2), sq.Uniform(1, 2)),
        (stats.exp(stats.Normal(mu=1, sigma=2)), sq.Lognormal(1, 2)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_known_families_become_our_own(given, expected):
    assert sq.GIG1(sq.Exponential("1/100"), given).service == expected


def test_a_truncated_normal_law_keeps_every_digit():
    """SciPy's own lower end is (0 − loc)/scale in floats, which falls a hair off 0."""
    law = checked_law(stats.truncnorm(-0.1 / 0.3, np.inf, loc=0.1, scale=0.3), "law")
    assert_digits(law.sf(1, dps=30), lambda: mpmath.ncdf(-3) / mpmath.ncdf(mpmath.mpf(1) / 3), 30)


def test_other_scipy_laws_keep_the_digits_of_their_floats():
    queue = sq.GIG1(sq.Exponential("1/2"), stats.fisk(4))
    first, second = sp.pi * sp.sqrt(2) / 4, sp.pi / 2
    assert_digits(queue.waiting().mean(dps=6), (second / (4 - 2 * first)).n(20), 6)
    assert pickle.loads(pickle.dumps(queue)) == queue
    assert queue.service.moment(4) == np.inf
    with pytest.raises(sq.PrecisionError, match="ask for dps="):
        queue.service.sf(1, dps=20)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sq.GIG1(sq.Exponential(1), stats.norm(5, 0.1)), r"service: SciPy's norm\(5, 0.1\) can be negative"),
        (lambda: sq.GIG1(sq.Exponential(1), stats.gamma), "needs its parameters"),
        (lambda: sq.GIG1(sq.Exponential(1), stats.gamma(-1)), "not valid"),
        (lambda: sq.Empirical([1, float("nan")]), "row 1 is not a number"),
        (lambda: sq.Empirical(pd.Series([1.0, -2.0], index=["a", "b"])), "row b must not be negative"),
        (lambda: sq.Empirical([]), "no values"),
        (lambda: sq.Empirical(np.ones((3, 2))), "one column"),
        (lambda: sq.from_pdf(t, 0, 1), "integral from 0 to 1 is 0.5"),
        (lambda: sq.from_pdf(4 * t - 1, 0, 1), "negative"),
        (lambda: sq.fit_phases(sq.Lomax(1, 1)), "finite mean"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(sq.ModelError, match=message):
        build()


def test_a_fit_says_how_far_off_it_is_and_so_does_its_queue():
    source = sq.Lognormal(-1, 1)
    fitted = sq.fit_phases(source, phases=6)
    assert fitted.mean() == pytest.approx(source.mean(), rel=1e-14)
    assert fitted.tail_errors()[0.99] == pytest.approx(fitted.quantile(0.99) / source.quantile(0.99) - 1, abs=2e-4)
    wait = sq.GIG1(sq.Exponential(1), fitted).waiting()
    assert "at p = 0.99" in wait.approximation
    assert wait.quantile(0.99) == pytest.approx(10.754, rel=0.03)
    assert [line.get_label() for line in fitted.plot_fit().lines] == ["source", "fit of 6 phases"]


def test_the_formula_of_a_lognormal_quantile():
    assert float(sq.Lognormal(1, 2).symbolic.quantile("1/2")) == pytest.approx(float(sp.E), rel=1e-15)
