import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symq as sq
from symq import s, t
from symq.laws.discrete import Finite, Geometric
from tests.digits import assert_digits
from tests.law_suite import check_law

BUSY_PERIOD = (3 + s - sp.sqrt((3 + s) ** 2 - 8)) / 2
MD1_WAITING = sp.Rational(2, 5) * s / (s - 1 + sp.exp(-sp.Rational(3, 5) * s))

LAWS = [
    sq.Exponential("2/3"),
    sq.Erlang(3, 2),
    sq.Erlang(50, 7),
    sq.Gamma("1.5", 2),
    sq.Gamma("0.5", 2),
    sq.Hyperexponential(["1/4", "3/4"], [1, 3]),
    sq.Coxian([4, "2/3"], ["1/2"]),
    sq.PhaseType([0.5, 0.25, 0], [[-3, 2, 0], [0, -3, 2], [2, 0, -3]]),
    sq.Deterministic("0.6"),
    sq.Uniform(1, 3),
    sq.from_lst(BUSY_PERIOD),
    sq.from_lst(MD1_WAITING),
    sq.Exponential(1) + sq.Exponential(1),
    sq.Uniform(0, 1) + sq.Uniform(0, 2) + sq.Erlang(2, 3),
    sq.Gamma("1.5", 2) + sq.Deterministic(1),
    Geometric("2/3"),
    Finite([1, 0, 2, 3]),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_shared_suite(law):
    check_law(law)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (sq.Exponential(2), stats.expon(scale=0.5)),
        (sq.Gamma(2.5, 4), stats.gamma(2.5, scale=0.25)),
        (sq.Gamma(0.5, 4), stats.gamma(0.5, scale=0.25)),
        (sq.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    ],
)
def test_agrees_with_scipy(law, frozen):
    points, levels = np.array([-1, 0, 0.5, 0.75, 2, 9]), np.array([0, 0.1, 0.9, 1])
    for query, at in [("pdf", points), ("cdf", points), ("sf", points), ("ppf", levels)]:
        np.testing.assert_allclose(getattr(law, query)(at), getattr(frozen, query)(at), rtol=1e-12)
    assert law.moment(3) == pytest.approx(frozen.moment(3), rel=1e-13)


def test_an_atom_at_zero_is_in_the_cdf_and_not_in_the_pdf():
    law = sq.from_lst(sp.Rational(1, 4) + sp.Rational(3, 4) * 2 / (s + 2))
    assert (law.cdf(0), law.cdf(-1e-300), law.pdf(0), law.lst(np.inf)) == (0.25, 0, 1.5, 0.25)
    assert law.symbolic.pdf().expr == 3 * sp.exp(-2 * t) / 2


def test_quantiles_at_the_ends_far_out_and_inside_atoms():
    assert list(sq.Exponential(1).quantile([0, 1])) == [0, np.inf]
    assert_digits(sq.Exponential(1).quantile(1 - sp.Rational(1, 10**30), dps=40), lambda: 30 * mpmath.log(10), 40)
    assert_digits(sq.Erlang(2, 1).quantile("1e-80", dps=30), lambda: mpmath.sqrt(2) * mpmath.mpf("1e-40"), 30)
    law = sq.from_lst(sp.Rational(1, 3) + sp.exp(-2 * s) / 3 + (1 - sp.exp(-4 * s)) / (12 * s))
    assert list(law.quantile(["0.2", "1/3", "5/12", "1/2", "0.7", "5/6", "11/12", 1])) == [0, 0, 1, 2, 2, 2, 3, 4]
    assert law.symbolic.quantile("0.7") == 2
    assert_digits(law.symbolic.quantile("11/12").evalf(20), 3, 20)


def test_a_gap_in_the_support_is_exactly_empty():
    law = sq.from_lst((1 - sp.exp(-s)) * (1 + sp.exp(-3 * s)) / (2 * s))
    assert law.pdf(2, dps=30).is_zero
    assert list(law.quantile(["1/2", "3/4"])) == [1, 3.5]


def test_a_discrete_quantile_on_a_tie():
    assert list(Geometric("1/3").quantile(["2/3", "0.6667", "8/9", 0, 1])) == [0, 1, 1, 0, np.inf]


def test_far_tails_keep_their_digits():
    assert_digits(sq.from_lst(1 / (s + 1)).sf(10**7, dps=30), lambda: mpmath.exp(-(10**7)), 30)
    assert_digits((sq.Exponential(1) + sq.Deterministic(5)).sf(10**6, dps=30), lambda: mpmath.exp(5 - 10**6), 30)
    assert sq.Exponential(1).sf(1000) == 0.0


def test_the_busy_period():
    law = sq.from_lst(BUSY_PERIOD)

    def density(x):
        return mpmath.sqrt(2) * mpmath.exp(-3 * x) * mpmath.besseli(1, 2 * mpmath.sqrt(2) * x) / x

    for time in (1, 1200):
        assert_digits(law.pdf(time, dps=40), lambda time=time: density(mpmath.mpf(time)), 40)
    assert (law.pdf(0), law.mean(), law.moment(2)) == (2, 1, 4)
    with pytest.raises(sq.NoClosedFormError, match="numeric query still works"):
        law.symbolic.pdf()


def test_the_md1_wait_matches_erlangs_sum_at_and_beside_its_kinks():
    def erlang(x):
        terms = range(int(x / sp.Rational(3, 5)) + 1)
        gaps = [mpmath.mpf(3 * k) / 5 - mpmath.mpf(x.p) / x.q for k in terms]
        return 2 * sum(mpmath.exp(-gap) * gap**k / mpmath.factorial(k) for k, gap in enumerate(gaps)) / 5

    law = sq.from_lst(MD1_WAITING)
    for time in map(sp.Rational, ("0.6", "0.599999999999", "1.2", "1.200000000001", "9")):
        assert_digits(law.cdf(time, dps=40), lambda time=time: erlang(time), 40)


def test_a_heavy_tail_has_an_infinite_mean():
    law = sq.from_lst(sp.exp(-sp.sqrt(s)))
    assert law.mean() == np.inf
    assert_digits(law.cdf(3, dps=25), lambda: mpmath.erfc(1 / (2 * mpmath.sqrt(3))), 25)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sq.Exponential(0), "rate must be positive"),
        (lambda: sq.Erlang(2.5, 1), "k must be a whole number"),
        (lambda: sq.Uniform(2, 1), "high must be above low"),
        (lambda: sq.Hyperexponential([0.5, 0.4], [1, 2]), "probabilities must sum to 1, but sums to 0.9"),
        (lambda: sq.Coxian([1, 2], [1.5]), r"continuations\[0\] must lie between 0 and 1"),
        (lambda: sq.PhaseType([1, 0], [[-1, 2], [0, -1]]), r"generator\[0\] must sum to at most 0"),
        (lambda: sq.PhaseType([1, 0], [[-1, 1], [1, -1]]), "absorption cannot be reached from row 0"),
        (lambda: sq.from_lst(2 / (s + 1)), "at s = 0 it must be 1"),
        (lambda: sq.from_lst(1 / (1 - s)), "no Laplace"),
        (lambda: sq.from_lst(1 / (s**2 + s + 1)), "no Laplace"),
        (lambda: sq.from_lst(100 / (s**2 + 19 * s + 100)), "no Laplace"),
        (lambda: sq.from_lst(sp.exp(-(s**2))), "no Laplace"),
        (lambda: sq.from_lst("1/(s+1)"), "must be a number"),
        (lambda: sq.Exponential(1).quantile(1.5), "p must lie between 0 and 1"),
        (lambda: sq.Exponential(sp.Symbol("mu")).mean(), "free symbol mu; give it a value with subs"),
        (lambda: sq.Exponential(sp.Symbol("t")), "the symbol t is a variable"),
        (lambda: sq.Uniform(*sp.symbols("a b")).subs(a=2, b=1), "high must be above low"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(sq.ModelError, match=message):
        build()
