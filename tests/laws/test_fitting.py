"""Laws fitted to moments."""

from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.strategies import rates
from tests.digits import assert_digits
from tests.law_suite import check_law

scvs = st.builds(Fraction, st.integers(1, 30), st.integers(1, 30))


@given(rates(), scvs)
def test_two_moments(mean, scv):
    laws = [sq.fit(mean, scv), *([sq.fit(mean, scv, method="hyperexponential")] if scv >= 1 else [])]
    for law in laws:
        assert_digits(law.mean(30), mean, 30)
        assert_digits(law.scv(30), scv, 30)


@given(rates(), scvs, scvs)
def test_three_moments(mean, scv, excess):
    third = mean**3 * (1 + scv) ** 2 * (1 + excess)
    law = sq.fit(mean, scv, third)
    for order, moment in enumerate([mean, mean**2 * (1 + scv), third], 1):
        assert_digits(law.moment(order, 30), moment, 30)
    assert law.pdf(mean) > 0


def test_the_families():
    assert sq.fit(2, 0) == sq.fit(2, 0, 8) == sq.Deterministic(2)
    assert sq.fit(2, 1) == sq.fit(2, 1, 48) == sq.Exponential("1/2")
    assert sq.fit(1, "1/2") == sq.Erlang(2, 2)
    assert (sq.fit(1, "0.3").first.k, sq.fit(1, "0.3").second.k) == (3, 4)
    for scv, onward in ((4, sp.Rational(1, 5)), ("0.8", sp.Rational(5, 8))):
        law = sq.fit(1, scv)
        assert law.continuations == (onward,)
        assert law.rates[0] > law.rates[1]
    balanced = sq.fit(2, 3, method="hyperexponential")
    assert [sp.simplify(p / rate) for p, rate in zip(balanced.probabilities, balanced.rates, strict=True)] == [1, 1]


@pytest.mark.parametrize("moments", [(1, "0.3"), (1, 2), (2, "0.3", 20)])
def test_laws(moments):
    check_law(sq.fit(*moments))


def test_a_symbolic_mean():
    mean = sp.Symbol("m", positive=True)
    for scv in ("0.3", "0.75", 2):
        assert sq.fit(mean, scv).symbolic.mean().matches(mean)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, 1), {}, "mean must be positive"),
        ((1, -1), {}, "scv must not be negative"),
        ((1, sp.Symbol("c", positive=True)), {}, "scv: the form of the fit depends"),
        ((1, 1, 4), {}, "third_moment must be above"),
        ((1, 0, 2), {}, "third_moment must be 1 for a constant"),
        ((1, "0.5"), {"method": "hyperexponential"}, "scv must be at least 1"),
        ((1, 2, 20), {"method": "hyperexponential"}, "leave one of them out"),
        ((1, 2), {"method": "best"}, "method must be one of"),
    ],
)
def test_impossible_moments(arguments, options, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.fit(*arguments, **options)


def test_too_many_phases():
    with pytest.raises(sq.LimitError, match="scv: a fit of"):
        sq.fit(1, "3e-9")
