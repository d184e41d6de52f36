"""Inverses as formulas, against the numerical routes, and laws by their generating functions."""

import pytest
import sympy as sp

import symq as sq
from symq import s, t, z

a, b = sp.symbols("a b", positive=True)


@pytest.mark.parametrize(
    "transform",
    [
        1 / (s**2 + 2 * s + 10),
        (s + 1) / (s**2 + a**2) ** 3,
        sp.exp(-b * s) / (s * (s - a)),
        s / (s**2 - a) ** 2,
        1 / (s**2 + a * s + b),
        (s + 3) / (s**7 + a * s**3 - s + 5),
        1 / sp.expand((s + sp.sqrt(2)) ** 2),
        1 / (s * (1 + sp.exp(-b * s))),
        (1 + sp.exp(-s)) / ((s + a) ** 2 + sp.exp(-b * s)),
    ],
    ids=str,
)
def test_against_the_digits(transform):
    values, formula = {a: sp.Rational(3, 2), b: sp.Rational(3, 4)}, sq.invert(transform, t)
    assert not formula.expr.has(sp.I)
    expected = sq.invert(transform.subs(values), "3.3")
    assert formula.subs(values).subs(t="3.3").evalf() == pytest.approx(expected, rel=1e-14)


def test_complex_transforms():
    assert sq.invert(1 / (s + 1 + 3 * sp.I) ** 2, 2) == pytest.approx(complex(2 * sp.exp(-2 - 6 * sp.I)), rel=1e-14)
    expected = (sp.I * t * sp.exp(-sp.I * t) - sp.I * sp.sin(t)) / 2
    assert sq.invert(1 / ((s**2 + 1) * (s + sp.I)), t).matches(expected)


def test_refusals():
    with pytest.raises(sq.NoClosedFormError, match="rational"):
        sq.invert(1 / sp.sqrt(s), t)
    with pytest.raises(sq.ModelError, match="before t = 0"):
        sq.invert(sp.exp(s) / s, t)
    with pytest.raises(sq.ModelError, match="expression"):
        sq.invert(lambda x: 1 / x, t)


@pytest.mark.parametrize(
    "function",
    [
        (2 / (5 - 3 * z)) ** 3,
        sp.exp(2 * z - 2),
        z**2 / sp.sqrt(2 - z),
        (1 + z**4) / (2 * (3 - z - z**2) ** 2),
        1 / (2 - z**2),
    ],
    ids=str,
)
def test_probabilities_against_sympys_series(function):
    law, series = sq.from_pgf(function), sp.series(function, z, 0, 6).removeO()
    for count in range(6):
        expected = pytest.approx(float(series.coeff(z, count)), rel=1e-14, abs=0)
        assert law.pmf(count) == expected
        if series.coeff(z, count) != 0:
            assert law.symbolic.pmf(count).evalf() == expected
    tail = law.sf(300, dps=20)
    assert abs(tail - law.sf(301, dps=20) - law.pmf(301, dps=20)) < tail * 1e-18


def test_a_heavy_tail_and_a_removable_singularity():
    assert sq.from_pgf(1 - sp.sqrt(1 - z)).mean() == float("inf")
    length = sq.GIG1(sq.Exponential(1), sq.Deterministic("1/2")).queue_length()
    assert sq.from_pgf(length.symbolic.pgf()).pmf(50, dps=20) == length.pmf(50, dps=20)


@pytest.mark.parametrize("function", [2 * z, 2 * z - z**2, z / (2 * z - 1), sp.sqrt(z), (3 * z - 1) / 2], ids=str)
def test_what_is_no_generating_function(function):
    with pytest.raises(sq.ModelError, match="no generating function"):
        sq.from_pgf(function)
