"""Laws whose transforms hide delays, lattices and growth, alone and inside queues."""

import mpmath
import pytest
import sympy as sp
from mpmath import mpf

import symq as sq
from symq import s
from tests.digits import assert_digits

R = sp.Rational
PARETO = 3 * sp.expint(4, s)
BUSY_ON_A_LATTICE = -sp.LambertW(-R(9, 10) * sp.exp(-R(9, 10) - s)) / R(9, 10)


@pytest.mark.parametrize(
    ("transform", "support"),
    [
        (sp.exp(s**2 / 2 - 2 * s) * sp.erfc((s - 2) / sp.sqrt(2)) / sp.erfc(-sp.sqrt(2)), [0, sp.oo]),
        (PARETO, [1, sp.oo]),
        (4 * sp.exp(s) * sp.expint(5, s), [0, sp.oo]),
        (sp.exp(-3 * s) * sp.besseli(0, s), [2, 4]),
        (BUSY_ON_A_LATTICE, [1, sp.oo]),
        ((1 - sp.sqrt(1 - sp.exp(-2 * s))) * sp.exp(s), [1, sp.oo]),
    ],
)
def test_the_support_comes_from_the_growth_of_the_transform(transform, support):
    assert list(sq.from_lst(transform).quantile([0, 1])) == list(map(float, support))


def test_lattice_laws_are_proved_and_have_their_atoms():
    with sq.proved():
        assert_digits(sq.from_lst(BUSY_ON_A_LATTICE).sf(100, 20), "0.017160576137673613614", 20)
        poisson = sq.from_lst(sp.exp(400 * (sp.exp(-s) - 1)))
        assert_digits(poisson.cdf(400, 30), lambda: mpmath.gammainc(401, 400, regularized=True), 30)
        assert (poisson.pdf(400), poisson.quantile("0.5")) == (0, 400)
        geometric = sq.from_lst(sp.exp(-s) / (1000 - 999 * sp.exp(-s)))
        assert_digits(geometric.sf(5000, 20), lambda: mpf("0.999") ** 5000, 20)


def pareto_wait(time):
    """P(W ≤ t) for λ = 2/5 and t ≤ 2, by the series over sums of services, of which only one can have ended."""
    rate = mpf(2) / 5
    one = mpmath.quad(lambda x: 3 / x**4 * -rate * (time - x) * mpmath.exp(rate * (time - x)), [1, max(time, 1)])
    return (1 - rate * 3 / 2) * (mpmath.exp(rate * time) + one)


@pytest.mark.parametrize("time", ["0.5", "1", "1.01", "2"])
def test_a_wait_at_and_beside_the_kinks_of_a_pareto_service(time):
    waiting = sq.GIG1(sq.Exponential("0.4"), sq.from_lst(PARETO)).waiting()
    assert_digits(waiting.cdf(time, 20), lambda: pareto_wait(mpf(time)), 20)


def test_the_whole_line_and_the_pieces_agree_where_both_apply(monkeypatch):
    def tail():
        return sq.GIG1(sq.Exponential("0.4"), sq.from_lst(PARETO)).waiting().sf(12, 10)

    monkeypatch.setattr("symq.inversion.inner_delays._TERMS_A_PIECE", 10**6)
    whole = tail()
    monkeypatch.setattr("symq.inversion.inner_delays._TERMS_A_PIECE", 0)
    assert_digits(tail(), whole, 10)


def test_a_wait_with_a_lomax_service():
    waiting = sq.GIG1(sq.Exponential(2), sq.from_lst(4 * sp.exp(s) * sp.expint(5, s))).waiting()
    assert_digits(waiting.sf(3, 20), "0.092632025959473274102", 20)


def test_a_kink_that_cannot_be_split_off_gives_fewer_digits_and_advice_that_works():
    waiting = sq.GIG1(sq.Exponential(1), sq.from_lst(sp.hyper([2], [4], -s))).waiting()
    with pytest.raises(sq.PrecisionError, match="ask for dps") as caught:
        waiting.sf(3, 25)
    beside = waiting.sf(["2.9", "3.1"], 4)
    assert_digits(waiting.sf(3, caught.value.digits), mpmath.sqrt(beside[0] * beside[1]), 3)


def test_the_far_tail_at_a_low_load():
    """Past the first delays the tail is Σₖ>t (1 − ρ)·(λ(k − t))ᵏ·e^(λ(t − k))/k!, whose terms are positive."""

    def expected():
        rate = mpf("0.001")
        terms = ((rate * (k - 310)) ** k * mpmath.exp(rate * (310 - k)) / mpmath.factorial(k) for k in range(311, 900))
        return (1 - rate) * sum(terms)

    assert_digits(sq.GIG1(sq.Exponential("0.001"), sq.Deterministic(1)).waiting().sf(310, 15), expected, 15)


def test_a_rare_wait_keeps_its_relative_digits():
    """With U(0, 1 + ε) services and arrivals 1 apart, E[Sₙ⁺] = (nε)ⁿ⁺¹/((n + 1)!(1 + ε)ⁿ) for small n."""
    waiting = sq.GIG1(sq.Deterministic(1), sq.Uniform(0, "1.001")).waiting()

    def spitzer(power):
        small = mpf("0.001")
        return sum(
            (n * small) ** (n + power) / mpmath.factorial(n + power) / (1 + small) ** n / n for n in range(1, 40)
        )

    with sq.proved():
        assert_digits(waiting.mean(30), lambda: spitzer(1), 30)
        assert_digits(waiting.sf(0, 30), lambda: -mpmath.expm1(-spitzer(0)), 30)


def test_floats_in_a_transform_mean_what_they_print():
    assert_digits(sq.invert(1 / sp.expand((s + 1.1) ** 5), 400, dps=20), lambda: 400**4 * mpmath.exp(-440) / 24, 20)
    assert sq.from_lst((0.4 / (s + 0.4)) ** 3).sf(3) == sq.Erlang(3, "0.4").sf(3)
    assert sq.from_lst(1 / 3 / (s + 1) + 1 / 3 * 2 / (s + 2) + 1 / 3).lst("1e-30", 25) == sp.Float(1, 25)
    with pytest.raises(sq.ModelError, match="must be 1"):
        sq.from_lst(0.999999 / (s + 1))


@pytest.mark.parametrize("shape", [1000, "1000.5", 10**6])
def test_gamma_laws_of_large_shape(shape):
    law, size = sq.Gamma(shape, shape), mpf(shape)
    with mpmath.workdps(40):
        for time in ("0.999", "1", "1.01"):
            density = lambda x: mpmath.exp(size * mpmath.log(size * x) - size * x - mpmath.loggamma(size)) / x  # noqa: E731
            above = mpmath.quad(density, [mpf(time) + k / mpmath.sqrt(size) / 4 for k in range(100)])
            assert_digits(law.sf(time, 20), above, 20)


def test_an_infinite_server_queue_at_a_large_load():
    length = sq.BirthDeathQueue(1000, sq.n).queue_length()
    assert_digits(length.cdf(1000, 20), lambda: mpmath.gammainc(1001, 1000, regularized=True), 20)


def test_a_fit_to_a_formula():
    departures = sq.GIG1(sq.Deterministic(1), sq.Exponential(4)).interdeparture()
    assert sq.fit(1, departures.symbolic.scv()).scv() == departures.scv()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_function_is_probed_on_the_scale_of_the_time(unit):
    u = mpf(str(unit))

    def inverse(function, time):
        return sq.invert(lambda x: function(x * mpf(str(unit))) * mpf(str(unit)), mpf(time) * u, dps=10)

    assert_digits(
        inverse(lambda x: 1 / (x + 1) + 1 / (x * x + 900), 10), lambda: mpmath.exp(-10) + mpmath.sin(300) / 30, 10
    )
    assert_digits(
        inverse(lambda x: 1 / x + 1 / ((x - 1) ** 2 + 1), 60), lambda: 1 + mpmath.exp(60) * mpmath.sin(60), 10
    )


def test_a_function_with_a_hidden_lattice_is_not_smoothed():
    with pytest.raises(sq.PrecisionError):
        sq.invert(lambda x: 1 / (x * (1 + mpmath.exp(-x))), "100.5")


@pytest.mark.parametrize(
    ("transform", "error", "message"),
    [
        (sp.zeta(s + 2), sq.PrecisionError, "does not know where zeta"),
        (sp.exp(-(s**2)), sq.ModelError, "no Laplace transform"),
        (sp.exp(sp.sqrt(s)), sq.PrecisionError, "could not be shown to be analytic"),
        (sp.sin(s) / sp.sqrt(s), sq.ModelError, "complex delay"),
        (sp.exp(s) / sp.sqrt(s), sq.ModelError, "delay cannot be negative"),
        (lambda x: sp.exp(-sp.sqrt(x)), sq.ModelError, "returned a SymPy object"),
    ],
)
def test_what_cannot_be_established_is_refused(transform, error, message):
    with pytest.raises(error, match=message):
        sq.invert(transform, 1)
