import functools
import os

import mpmath
import pytest
import sympy as sp

import symq as sq
from tests.digits import assert_digits
from tests.inversion.corpus import LARGE, MIDDLE, PAIRS, SMALL

DIGITS = 12
# An absolute scale shows most where the unit and the time pull the same way. A thorough run tries every pairing.
SIZES = {"1e-9": {SMALL}, "1": {SMALL, MIDDLE, LARGE}, "1e9": {LARGE}}
THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"


@functools.cache
def expected(name, time):
    with mpmath.workdps(2 * DIGITS + 40):
        return PAIRS[name].inverse(mpmath.mpf(time))


def test_the_corpus_is_large():
    assert len(PAIRS) >= 60


@pytest.mark.parametrize("unit", SIZES)
@pytest.mark.parametrize("name", PAIRS)
def test_each_pair_is_right_or_refused_as_stated(name, unit):
    """In another unit the transform is F(s·unit), and its inverse at t·unit is f(t)/unit."""
    pair, sizes, unit = PAIRS[name], SIZES[unit], sp.Rational(unit)
    if sizes <= set(pair.refused):  # so that some value is compared in every unit
        sizes = sizes | {MIDDLE}
    transform = pair.transform.subs(sq.s, sq.s * unit) * unit
    for size, time in zip((SMALL, MIDDLE, LARGE), pair.times, strict=True):
        if size not in sizes and not THOROUGH:
            continue
        if size in pair.refused:
            with pytest.raises((sq.PrecisionError, sq.LimitError)), sq.limits(extra_digits=200):
                sq.invert(transform, sp.Rational(time) * unit, dps=DIGITS)
        else:
            value = sq.invert(transform, sp.Rational(time) * unit, dps=DIGITS)
            assert_digits(value, expected(name, time), DIGITS)
