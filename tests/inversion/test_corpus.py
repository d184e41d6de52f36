import mpmath
import pytest
import sympy as sp

import symq as sq
from tests.digits import assert_digits
from tests.inversion.corpus import LARGE, MIDDLE, PAIRS, SMALL

DIGITS = 12


def test_the_corpus_is_large():
    assert len(PAIRS) >= 60


@pytest.mark.parametrize("unit", ["1e-9", "1", "1e9"])
@pytest.mark.parametrize("name", PAIRS)
def test_each_pair_is_right_or_refused_as_stated(name, unit):
    """In another unit the transform is F(s·unit), and its inverse at t·unit is f(t)/unit."""
    pair, unit = PAIRS[name], sp.Rational(unit)
    transform = pair.transform.subs(sq.s, sq.s * unit) * unit
    for size, time in zip((SMALL, MIDDLE, LARGE), pair.times, strict=True):
        if size in pair.refused:
            with pytest.raises((sq.PrecisionError, sq.LimitError)), sq.limits(extra_digits=200):
                sq.invert(transform, sp.Rational(time) * unit, dps=DIGITS)
        else:
            value = sq.invert(transform, sp.Rational(time) * unit, dps=DIGITS)
            assert_digits(value, lambda time=time: pair.inverse(mpmath.mpf(time)), DIGITS)
