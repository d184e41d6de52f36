"""What must hold for every law. Each theory's tests run `check_law` on its own laws."""

import contextlib
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import symq as sq
from tests.digits import assert_digits


def check_law(law, dps=20, *, limited=False):
    """Total mass, monotone cdf, cdf + sf, quantile inverts cdf, moments against transform, formula against number.

    A `limited` law is a continuous one that has no more than `dps` digits, as one of SciPy's has.
    """
    continuous = isinstance(law, sq.ContinuousLaw)
    mean = sp.Rational(str(law.mean(3) if law.mean(3).is_finite else law.median(3)))
    points = [mean * k / 3 if continuous else sp.floor(mean * k / 3) for k in (0, 1, 2, 4, 9)]
    _check_distribution_function(law, points, dps)
    _check_quantiles(law, continuous, dps, dps if limited else dps + 4)
    if limited or not law.moment(3, 3).is_finite:
        _check_transform_between_moments(law, mean, dps)
    else:
        _check_moments_against_transform(law, continuous, mean or 1, dps)
    if limited:
        _check_density_in_few_digits(law, points[3], dps)
    else:
        _check_mass_against_cdf(law, continuous, points[3], dps)
    _check_formulas(law, continuous, points[3], dps, dps - 1 if limited else dps)
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law
    assert hash(copy) == hash(law)


def _check_distribution_function(law, points, dps):
    below, above = law.cdf(points, dps), law.sf(points, dps)
    assert list(law.cdf([-1, np.inf], dps).astype(float)) == [0, 1]
    assert sorted(below) == list(below)
    assert below[0] >= 0
    assert below[-1] <= 1
    for cdf, sf in zip(below, above, strict=True):
        assert_digits(cdf + sf, 1, dps - 1)


def _check_quantiles(law, continuous, dps, most):
    """Just left of the quantile the cdf is below p, and just right of it at least p, inside an atom too."""
    for p in (sp.Rational(37, 100), sp.Rational(993, 1000)):
        x = sp.Rational(str(law.quantile(p, dps)))
        hair = sp.Integer(10) ** (2 - dps)
        left, right = (x * (1 - hair) if x else -1, x * (1 + hair)) if continuous else (x - 1, x)
        assert law.cdf(left, most) <= p <= law.cdf(right, most)


def _check_moments_against_transform(law, continuous, scale, dps):
    """One-sided differences of the transform at 0. Its value there is checked as a limit, for the total mass."""
    digits = dps // 3
    step = sp.Integer(10) ** -(digits + 3) / (scale if continuous else max(1, scale))
    transform = (lambda x: law.lst(x, 3 * digits + 12)) if continuous else (lambda x: law.pgf(1 - x, 3 * digits + 12))
    first, second, third = (transform(k * step) for k in (1, 2, 3))
    assert_digits(2 * first - second, 1, 2 * digits)
    assert_digits((first - second) / step, law.mean(dps), digits)
    factorial = law.moment(2, dps) - (0 if continuous else law.mean(dps))
    assert_digits((first - 2 * second + third) / step**2, factorial, digits)
    assert_digits(law.var(dps) + law.mean(dps) ** 2, law.moment(2, dps), dps - 1)


def _check_transform_between_moments(law, scale, dps):
    """For few digits or few moments. The transform's Taylor polynomials at 0 lie on alternate sides of it.

    Where a moment is infinite, what the last polynomial leaves out must instead outgrow that power of s.
    """
    step = 1 / (50 * scale)
    near, far = (
        law.lst([step / 4, step], dps) if isinstance(law, sq.ContinuousLaw) else law.pgf([1 - step / 4, 1 - step], dps)
    )
    assert 1 > near > far > 0
    near, far, rounding = near - 1, far - 1, sp.Integer(10) ** (1 - dps)
    for order in (1, 2, 3):
        if not (moment := law.moment(order, dps)).is_finite:
            assert near / far * 4**order > 1.1
            assert law.var(3) == sp.oo or order == 3
            return
        near, far = (rest - (-x) ** order * moment / sp.factorial(order) for rest, x in ((near, step / 4), (far, step)))
        assert (-1) ** order * far < rounding
    assert_digits(law.var(dps - 1) + law.mean(dps) ** 2, law.moment(2, dps), dps - 1)


def _check_density_in_few_digits(law, point, dps):
    step = point / 10 ** (dps // 3)
    before, after = law.sf([point - step, point + step], dps)
    assert_digits((before - after) / (2 * step), law.pdf(point, dps), dps // 2)


def _check_mass_against_cdf(law, continuous, point, dps):
    if continuous:
        point *= sp.Rational(1009, 1000)  # off any kink at a round time
        step = point / 10 ** (dps // 2)
        slope = (law.sf(point, dps + 4) - law.sf(point + step, dps + 4)) / step
        assert_digits(slope, law.pdf(point, dps), dps // 2 - 3)
    else:
        assert_digits(law.sf(point - 1, dps + 8) - law.sf(point, dps + 8), law.pmf(point, dps), dps - 2)


def _check_formulas(law, continuous, point, most_dps, variance_dps):
    """A variance is a difference, and so costs a law of limited digits one of them."""
    half = sp.Rational(1, 2)
    own = [("lst", half), ("pdf", point)] if continuous else [("pgf", half), ("pmf", point)]
    for query, *at in [*own, ("cdf", point), ("sf", point), ("mean",), ("var",), ("moment", 3), ("probability",)]:
        dps = variance_dps if query == "var" else most_dps
        with contextlib.suppress(sq.NoClosedFormError):
            formula = getattr(law.symbolic, query)(*at)
            if (value := getattr(law, query)(*at, dps=dps)) == sp.oo:
                assert formula.expr == sp.oo
            else:
                assert_digits(formula.evalf(dps), value, dps)
    with pytest.raises(sq.ModelError, match="dps"):
        law.mean(dps=0)
    assert mpmath.mp.prec == 53
