"""Comparing values by their relative error."""

import mpmath


def to_mp(value):
    """Any number that symq or a test's own route gives, at mpmath's current precision."""
    if hasattr(value, "mid"):  # a ball
        mantissa, exponent = value.real.mid().man_exp()
        return mpmath.ldexp(int(mantissa), int(exponent))
    if hasattr(value, "denominator") and not hasattr(value, "_mpf_"):
        return mpmath.mpf(int(value.numerator)) / int(value.denominator)
    return mpmath.mpmathify(value)


def assert_digits(got, expected, digits):
    """The two share `digits` digits, up to rounding in the last. A callable `expected` runs at a higher precision."""
    with mpmath.workdps(2 * digits + 40):
        got, expected = (
            to_mp(got),
            to_mp(expected() if callable(expected) and not hasattr(expected, "is_Atom") else expected),
        )
        assert abs(got - expected) <= abs(expected) * mpmath.mpf(10) ** (1 - digits), (
            f"{mpmath.nstr(got, digits + 2)} is not {mpmath.nstr(expected, digits + 2)} to {digits} digits"
        )
