import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from mpmath import exp, mpf

import symq as sq
from symq import s, t
from symq.algebra.partial_fractions import inverse_transform
from tests.digits import assert_digits

METHODS = ["talbot", "euler", "hosono", "dehoog", "cohen", "stehfest"]
BUSY_PERIOD = (3 + s - sp.sqrt((3 + s) ** 2 - 8)) / 2
HAIR = sp.Rational(1, 10**30)

RATIONAL = {
    "a triple pole": (1 / (s + 2) ** 3, lambda x: x**2 * exp(-2 * x) / 2),
    "poles 1e-30 apart": (1 / ((s + 1) * (s + 1 + HAIR)), lambda x: -exp(-x) * mpmath.expm1(-x / 10**30) * 10**30),
    "decimals with a double pole": (1 / (s**2 + 0.2 * s + 0.01), lambda x: x * exp(-x / 10)),
    "a common factor": ((s**2 - 25) / ((s - 5) * (s + 5) * (s + 1) + 0).expand(), lambda x: exp(-x)),
    "a repeated complex pair": (1 / (s**2 + 1) ** 2, lambda x: (mpmath.sin(x) - x * mpmath.cos(x)) / 2),
    "an irrational double pole": (1 / (s**2 + 2 * sp.sqrt(2) * s + 2), lambda x: x * exp(-mpmath.sqrt(2) * x)),
    "an atom": ((s + 3) / (s + 1), lambda x: 2 * exp(-x)),
    "growth": (1 / (s - 2), lambda x: exp(2 * x)),
}


@pytest.mark.parametrize(("transform", "expected"), RATIONAL.values(), ids=RATIONAL)
@pytest.mark.parametrize("time", ["1e-20", "1.5", "207"])
def test_rational_transforms(transform, expected, time):
    assert_digits(sq.invert(transform, time, dps=40), lambda: expected(mpf(time)), 40)


@pytest.mark.parametrize("name", [name for name in RATIONAL if "irrational" not in name])
def test_their_formulas(name):
    transform, expected = RATIONAL[name]
    formula = sq.Formula(inverse_transform(sq.Formula(transform).expr))
    assert_digits(formula.subs(t, "1.5").evalf(40), lambda: expected(mpf("1.5")), 40)


def test_an_irreducible_denominator_of_degree_seven():
    denominator = sp.expand(sp.prod(s + k for k in range(1, 8)) + s)
    assert sp.Poly(denominator).is_irreducible
    density = sq.from_lst(5040 / denominator).symbolic.pdf()
    assert "r[1], …, r[7] are the roots of" in str(density)
    assert len(str(density)) < 400
    assert not density.expr.has(sp.CRootOf)

    def by_matrix_exponential():
        companion = mpmath.matrix(7)
        for i, coefficient in enumerate(sp.Poly(denominator).all_coeffs()[:0:-1]):
            companion[6, i] = -int(coefficient)
            companion[i - 1, i] += i > 0
        return 5040 * mpmath.expm(2 * companion)[0, 6]

    assert_digits(density.subs(t, 2).evalf(40), by_matrix_exponential, 40)
    assert_digits(sq.invert(5040 / denominator, 2, dps=40), by_matrix_exponential, 40)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5), st.integers(0, 3), st.fractions(1, 9, max_denominator=5))
def test_the_exact_route_agrees_with_a_rule_that_knows_no_structure(rates, zero, time):
    transform = (s + zero) / (s**2 + 9 * s + 19) / sp.prod(s + rate for rate in rates)
    assert_digits(sq.invert(transform, time, dps=20), sq.invert(sp.lambdify(s, transform), time, dps=20), 20)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_pure_delay_before_at_and_after_the_jump(method):
    times = [0, 1 - HAIR, 1, 1 + HAIR, 5]
    assert list(sq.invert(sp.exp(-s) / s, times, method=method)) == [0, 0, 1, 1, 1]


def test_delays():
    assert list(sq.invert(sp.exp(-s), [0.5, 1, 2])) == [0, 0, 0]
    assert sq.invert((1 - sp.exp(-s)) ** 2 / s**2, 3, dps=30).is_zero
    assert list(sq.invert(sp.tanh(s / 2) / s, [0.5, 1, 1.5, 2, 7.5])) == [1, -1, -1, 1, -1]
    assert list(sq.invert((sp.exp(-s) + sp.exp(-sp.sqrt(2) * s)) / s, [1.41, 1.42])) == [1, 2]
    delayed_root = sq.invert(sp.exp(-2 * s) / sp.sqrt(s), "2.000001", dps=30)
    assert_digits(delayed_root, lambda: 1000 / mpmath.sqrt(mpmath.pi), 30)


@pytest.mark.parametrize("zero", [0, sp.S.Zero, 1 / (s + 1) - s / (s**2 + s), lambda _: 0])
def test_the_zero_function(zero):
    assert sq.invert(zero, 1) == 0
    assert sq.invert(zero, 1, dps=30, method="talbot").is_zero


def test_the_ends_of_time():
    assert list(sq.invert(3 / (s + 1), [-np.inf, -1, 0, np.inf])) == [0, 0, 3, 0]
    assert sq.invert(1 / (s + 1) ** 2, 0, dps=30).is_zero
    assert [sq.invert(x, np.inf) for x in (2 / (s * (s + 1)), 1 / s**2, -1 / (s - 1))] == [2, np.inf, -np.inf]
    assert list(sq.invert(1 / sp.sqrt(s), [0, np.inf])) == [np.inf, 0]
    assert_digits(sq.invert(lambda x: 3 / mpmath.sqrt(x * x + x), 0, dps=30), 3, 30)
    assert sq.invert(lambda x: 1 / (x + 1) ** 2, 0) == 0
    for oscillating in (1 / (s**2 + 1), 1 / (s * (1 + sp.exp(-s)))):
        with pytest.raises(sq.ModelError, match="t = inf"):
            sq.invert(oscillating, np.inf)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_keeps_the_promise(method):
    def density(x):
        return mpmath.sqrt(2) * exp(-3 * x) * mpmath.besseli(1, 2 * mpmath.sqrt(2) * x) / x

    assert_digits(sq.invert(BUSY_PERIOD, 2, dps=20, method=method), lambda: density(mpf(2)), 20)
    assert_digits(sq.invert(1 / (s + 1) ** 2, 212, dps=15, method=method), lambda: 212 * exp(-212), 15)


def test_a_function_that_hides_its_kinks_works_away_from_them():
    def waiting(x):
        return 1 / (x - 1 + exp(-3 * x / 5))

    exact = sq.invert(1 / (s - 1 + sp.exp(-3 * s / 5)), "0.9", dps=25)
    assert_digits(sq.invert(waiting, "0.9", dps=25), exact, 25)
    assert list(sq.invert(lambda x: exp(-x) / x, [0.5, 2])) == [0, 1]


def test_too_many_delays_are_refused_at_once():
    with pytest.raises(sq.LimitError, match="an expansion in 1000000000 delays"):
        sq.invert(1 / (s + 1 + sp.exp(-s)), 10**9)


def test_a_tail_of_1e_minus_90_from_a_function():
    assert_digits(sq.invert(lambda x: 1 / (x + 1), 207, dps=20), lambda: exp(-207), 20)


def test_singularities_far_from_the_contour_are_not_missed():
    expected = lambda: exp(-10) + mpmath.sin(1000) / 100  # noqa: E731
    assert_digits(sq.invert(lambda x: 1 / (x + 1) + 1 / (x * x + 10000), 10, dps=20), expected, 20)
    assert_digits(sq.invert(lambda x: 1 / (x - 5) + 1 / (x + 1), 100, dps=20), lambda: exp(500), 20)
    assert_digits(sq.invert(1 / sp.sqrt(s**2 + 1), 300, dps=20), lambda: mpmath.besselj(0, 300), 20)


def test_a_method_that_does_not_suit_raises_rather_than_misleads():
    with pytest.raises(sq.PrecisionError, match="talbot method"):
        sq.invert(1 / (s + 1) + 1 / (s**2 + 10000), 10, method="talbot")


@pytest.mark.parametrize(
    ("transform", "options", "message"),
    [
        (1 / (s + sp.Symbol("a")), {}, "free symbol a"),
        (1 / s, {"method": "magic"}, "method must be one of"),
        (1 / s, {"dps": 0}, "dps"),
        ("1/s", {}, "transform must be a number"),
        (sp.exp(s) / s, {}, "delay cannot be negative"),
        (1 / sp.sqrt(s + sp.I), {}, "not real"),
        (lambda x: 1 / (complex(x) + 1), {}, "too few digits"),
    ],
)
def test_bad_input(transform, options, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.invert(transform, 1, **options)
