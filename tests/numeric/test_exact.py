from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.numeric.exact import exact, matrix_rows, shown
from symq.numeric.rounding import generator_row, probability_row

TENTH = sp.Rational(1, 10)


@pytest.mark.parametrize(
    "given",
    [
        0.1,
        "0.1",
        " 1/10 ",
        "1e-1",
        ".1",
        "0.5/5",
        Fraction(1, 10),
        Decimal("0.10"),
        np.float64(0.1),
        np.float32(0.1),
        np.array(0.1),
        sp.Float(0.1),
        sp.Float("0.1", 50),
        sq.Formula(TENTH),
    ],
)
def test_every_way_to_write_a_tenth(given):
    assert exact(given, "x") == TENTH


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_means_its_shortest_decimal(value):
    assert exact(value, "x") == sp.Rational(Fraction(repr(value)))


def test_an_mpf_keeps_all_its_bits_whatever_the_global_precision():
    with mpmath.workdps(60):
        third = mpmath.mpf(1) / 3
    assert 0 < abs(exact(third, "x") - sp.Rational(1, 3)) < sp.Rational(1, 10**60)


def test_floats_inside_an_expression_become_exact():
    assert exact(0.1 * sq.z + 0.25, "x") == sq.z / 10 + sp.Rational(1, 4)


def test_a_very_long_decimal():
    assert exact("0." + "3" * 6000, "x") == (1 - TENTH**6000) / 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (float("nan"), "rate is not a number"),
        (mpmath.nan, "rate is not a number"),
        (Decimal("NaN"), "rate is not a number"),
        (np.inf, "rate must be finite"),
        ("1/0", "rate divides by zero"),
        ("1,5", "rate must be a number such as"),
        (True, "rate must be a number"),
        (None, "rate must be a number"),
        (1j, "rate must be real"),
    ],
)
def test_what_is_no_number(given, message):
    with pytest.raises(sq.ModelError, match=message):
        exact(given, "rate")


def test_text_is_never_evaluated(tmp_path):
    with pytest.raises(sq.ModelError):
        exact(f"open({str(tmp_path / 'made')!r}, 'w')", "rate")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("given", ["1e999999999", Decimal("1e-999999999"), mpmath.mpf("1e999999999")])
def test_a_huge_exponent_is_refused_before_it_is_expanded(given):
    with pytest.raises(sq.LimitError, match="exponent"):
        exact(given, "rate")


def test_rows_that_miss_by_rounding_are_made_exact():
    assert probability_row([1 / 3] * 3, "p") == (sp.Rational(1, 3),) * 3
    assert probability_row([Decimal(repr(1 / 3))] * 3, "p") == (sp.Rational(1, 3),) * 3
    assert sum(probability_row(np.full(7, 1 / 7, dtype=np.float32), "p")) == 1
    assert generator_row([0.1, -(0.1 + 0.2), 0.2], 1, "Q[1]") == (TENTH, -3 * TENTH, 2 * TENTH)


@pytest.mark.parametrize("row", [[0.33, 0.33, 0.33], [Fraction(1, 2), Fraction(1, 2) - Fraction(1, 10**20)]])
def test_a_real_miss_names_the_row(row):
    with pytest.raises(sq.ModelError, match=r"routing\[2\] must sum to 1"):
        probability_row(row, "routing[2]")


def test_an_exact_deficit_is_kept_however_small():
    row = ["0.5", "0.49999999999999999999"]
    assert sum(probability_row(row, "p", deficient=True)) == 1 - TENTH**20


def test_matrix_shapes():
    assert matrix_rows(sp.eye(2), "L") == [[1, 0], [0, 1]]
    with pytest.raises(sq.ModelError, match="L: row 1 must have 2 entries, but has 1"):
        matrix_rows([[1, 2], [3]], "L")


def test_values_in_messages_are_short():
    assert [shown(sp.Rational(x)) for x in ("1/4", "1/3", "-2")] == ["0.25", "1/3", "-2"]
    assert shown(TENTH**5000) == "1.0e-5000"


@pytest.mark.parametrize("points", [range(10**9), range(10**30), [range(10**5)] * 10**4, np.broadcast_to(1.0, 10**10)])
def test_too_many_points_are_refused_before_memory_grows(points):
    with pytest.raises(sq.LimitError, match="x: a list of"):
        sq.Exponential(1).sf(points)
