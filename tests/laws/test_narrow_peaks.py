"""Integrals whose mass lies where a quadrature rule would not look."""

import mpmath
import pytest
import sympy as sp
from scipy import stats

import symq as sq
from symq import t
from symq.laws.combinations import checked_law
from tests.digits import assert_digits

RARE = sp.Rational(1, 10**14)
SPIKED = sq.Mixture([1 - RARE, RARE], [sq.Gamma("2.5", 5), sq.Lognormal(18, "0.01")])


@pytest.mark.parametrize("law", [SPIKED, SPIKED + sq.Deterministic(1), SPIKED.capped(10**9)], ids=["own", "sum", "cap"])
def test_a_rare_far_part_counts_in_an_expectation(law):
    shift = law.support()[0]
    second = sp.Rational(7, 20) * (1 - RARE) + RARE * sp.exp(36 + sp.Rational(2, 10**4))
    assert_digits(law.expect((t - shift) ** 2, dps=10), second.n(30), 10)


def test_a_narrow_peak_of_the_function_counts():
    centre, sharpness = sp.Rational(37, 10), 10**4
    peak = sp.sqrt(sp.pi) / sharpness * sp.exp(-centre + sp.Rational(1, 4 * sharpness**2))
    assert_digits(
        sq.Exponential(1).expect(1 + sp.exp(-((sharpness * (t - centre)) ** 2)), dps=15), (1 + peak).n(30), 15
    )


def test_a_rare_far_peak_of_a_density_counts():
    spike = 100 * sp.exp(-5000 * (sp.log(t) - 30) ** 2) / (t * sp.sqrt(2 * sp.pi))
    law = sq.from_pdf((1 - RARE) * sp.exp(-t) + RARE * spike)
    assert_digits(law.mean(dps=10), (1 - RARE + RARE * sp.exp(30 + sp.Rational(1, 20000))).n(30), 10)


def test_mass_near_the_end_of_a_wide_interval_counts():
    law = sq.Mixture(["1/2", "1/2"], [sq.Gamma("1/2", 1), sq.Lognormal(30, "0.01")])
    assert law.expect(1) == 1


def test_a_peak_that_scipy_hides_is_refused():
    class Spiked(stats.rv_continuous):
        def _pdf(self, x):
            return (1 - 1e-9) * stats.lomax.pdf(x, 5) + 1e-9 * stats.norm.pdf(x, 1e9, 1e3)

        def _cdf(self, x):
            return (1 - 1e-9) * stats.lomax.cdf(x, 5) + 1e-9 * stats.norm.cdf(x, 1e9, 1e3)

    with pytest.raises(sq.PrecisionError, match="peak of mass 1e-09"):
        checked_law(Spiked(a=0)(), "law").mean(dps=4)


@pytest.mark.parametrize("point", ["3", "2000", "1+40j", "300j"])
@pytest.mark.parametrize("sigma", ["0.03", "0.002"])
def test_the_transform_of_a_narrow_lognormal_against_quadrature(sigma, point):
    with mpmath.workdps(70):
        rate, spread = mpmath.mpmathify(point), mpmath.mpf(sigma)
        centre = -int(mpmath.lambertw(rate.real * spread**2).real / spread)
        top = mpmath.exp(-rate.real * mpmath.exp(spread * centre)) * mpmath.npdf(centre)
        heights = (
            mpmath.exp(-rate * mpmath.exp(spread * y)) * mpmath.npdf(y) / top
            for y in mpmath.arange(centre - 20, centre + 20, "1/16")
        )
        expected = top * mpmath.fsum(heights) / 16
        value = sq.Lognormal(0, sigma).lst(complex(point) if "j" in point else point, dps=30)
        assert abs(mpmath.mpc(*sp.S(value).as_real_imag()) / expected - 1) < 1e-29
