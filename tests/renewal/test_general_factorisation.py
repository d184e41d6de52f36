"""GI/G/1 with neither side rational."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp

import symq as sq
from symq.numeric.precision import working_precision
from symq.renewal.solution import Solution
from symq.renewal.solvers import lattice_laws
from tests.digits import assert_digits
from tests.law_suite import check_law

GAMMAS = sq.GIG1(sq.Gamma("1.5", "1.5"), sq.Gamma("2.5", 8))
UNIFORMS = sq.GIG1(sq.Uniform(0, 2), sq.Uniform(0, 1))

QUERIES = {
    "mean wait": lambda q, dps: q.waiting().mean(dps),
    "no wait": lambda q, dps: q.waiting().cdf(0, dps),
    "density at 0": lambda q, dps: q.waiting().pdf(0, dps),
    "sojourn": lambda q, dps: q.sojourn().pdf("1.3", dps),
    "idle": lambda q, dps: q.idle().cdf("0.3", dps),
    "interdeparture": lambda q, dps: q.interdeparture().sf("0.9", dps),
    "length": lambda q, dps: q.queue_length().pmf(2, dps),
    "pgf": lambda q, dps: q.queue_length("waiting").pgf(0.5j, dps),
    "correlation": lambda q, dps: q.departure_correlation(2, dps),
    "R(z)": lambda q, dps: q.departure_correlation_gf("0.05", dps),
    "joint": lambda q, dps: q.adjacent_interdepartures().lst(1, "0.5", dps=dps),
}
# The digits of most queries, and then those of the distribution functions with kinks, which come from lattices.
FORCED = {
    "smooth": (sq.GIG1(sq.Erlang(2, 2), sq.Gamma("2.5", 4), method="general"), 14, {}),
    "constant arrivals": (
        sq.GIG1(sq.Deterministic(1), sq.Erlang(2, 3), method="general"),
        16,
        dict.fromkeys(["idle", "interdeparture"], 7),
    ),
    "uniform service": (
        sq.GIG1(sq.Erlang(2, 4), sq.Uniform(0, "0.75"), method="general"),
        16,
        dict.fromkeys(["density at 0", "sojourn", "interdeparture"], 6),
    ),
}


def spitzer(above_zero, terms):
    """P(W = 0) and E[W] by Spitzer's series, from E[Sₙᵏ; Sₙ > 0] for the sum Sₙ of n steps."""
    sums = [mpmath.fsum(above_zero(n, k) / n for n in range(1, terms)) for k in (0, 1)]
    return mpmath.exp(-sums[0]), sums[1]


def test_reference_value():
    assert_digits(GAMMAS.waiting().mean(20), "0.05777181818149208033454", 20)


@pytest.mark.parametrize("case", FORCED)
@pytest.mark.parametrize("query", QUERIES)
def test_against_the_theorems(case, query):
    general, digits, fewer = FORCED[case]
    digits = fewer.get(query, digits)
    exact = sq.GIG1(general.arrival, general.service)
    assert_digits(QUERIES[query](general, digits), QUERIES[query](exact, 20), digits)


@pytest.mark.parametrize("query", QUERIES)
def test_lattices_in_floats_against_the_theorems(query, monkeypatch):
    laws = sq.Deterministic(1), sq.Erlang(2, 3)
    monkeypatch.setattr(Solution, "sector", lambda _: None)
    assert_digits(QUERIES[query](sq.GIG1(*laws, method="general"), 7), QUERIES[query](sq.GIG1(*laws), 20), 7)


@pytest.mark.parametrize("query", QUERIES)
def test_lattices_in_balls_against_those_in_floats_and_finer_ones(query):
    value = QUERIES[query](UNIFORMS, 18)
    assert_digits(QUERIES[query](UNIFORMS, 6), value, 6)
    assert_digits(value, QUERIES[query](UNIFORMS, 36), 18)


@pytest.mark.parametrize(("longest", "digits"), [(sp.Rational(1, 2), 25), (1 / sp.sqrt(5), 9)])
def test_uniform_laws_against_spitzers_series(longest, digits):
    def above_zero(n, k):
        corners = ((i, j, (n - i) * b - 2 * j) for i in range(n) for j in range(n // 4 + 1))
        total = mpmath.fsum(
            (-1) ** (i + j) * math.comb(n, i) * math.comb(n, j) * x ** (2 * n + k) for i, j, x in corners if x > 0
        )
        return total / (mpmath.factorial(2 * n + k) * (2 * b) ** n)

    with mpmath.workdps(70):
        b = mpmath.mpf(longest.evalf(70))
        empty, mean = spitzer(above_zero, 3 * digits)
    wait = sq.GIG1(sq.Uniform(0, 2), sq.Uniform(0, longest)).waiting()
    assert_digits(wait.cdf(0, digits), empty, digits)
    assert_digits(wait.mean(digits), mean, digits)


@pytest.mark.parametrize("constant_arrivals", [True, False])
def test_a_gamma_law_beside_a_constant_against_spitzers_series(constant_arrivals):
    shape, rate = (mpmath.mpf(0.5), 4) if constant_arrivals else (mpmath.mpf(0.5), mpmath.mpf(1) / 64)

    def above_zero(n, k):
        side = (n * rate, mpmath.inf) if constant_arrivals else (0, n * rate)
        chance, partial = (mpmath.gammainc(n * shape + j, *side, regularized=True) for j in (0, 1))
        return abs(n * shape / rate * partial - n * chance) if k else chance

    with mpmath.workdps(40):
        empty, mean = spitzer(above_zero, 60)
    laws = sq.Deterministic(1), sq.Gamma("1/2", rate)
    wait = sq.GIG1(*(laws if constant_arrivals else laws[::-1])).waiting()
    assert_digits(wait.cdf(0, 25), empty, 25)
    assert_digits(wait.mean(25), mean, 25)


def test_a_service_with_a_least_value():
    laws = sq.Deterministic(1), sq.Deterministic("1/4") + sq.Exponential(2)
    wait, shifted = sq.GIG1(sq.Deterministic("3/4"), sq.Exponential(2)).waiting(), sq.GIG1(*laws)
    assert_digits(shifted.sojourn().sf("0.3", 20), (wait + laws[1]).sf("0.3", 25), 20)
    assert_digits(shifted.queue_length().pgf("0.5", 8), shifted.queue_length().pmf(range(60)) @ 0.5 ** np.arange(60), 8)


@pytest.mark.parametrize("arrival", [sq.Uniform("1/7", "13/7"), sq.Deterministic(1)])
def test_correlations_reach_8_digits_with_ends_between_the_points(arrival, monkeypatch):
    laws = arrival, sq.Uniform("2/7", "9/7")
    expected = sq.GIG1(*laws).departure_correlation([1, 2], 12)
    monkeypatch.setattr(lattice_laws, "_FEW_CELLS", 0)  # as if the ends were irrational
    mended = sq.GIG1(*laws)
    for value, wanted in zip(mended.departure_correlation([1, 2], 8), expected, strict=True):
        assert_digits(value, wanted, 8)
    with pytest.raises(sq.PrecisionError):
        mended.departure_correlation(1, 12)


def test_a_coarse_lattice_that_overloads_the_queue_is_left_out(monkeypatch):
    laws = sq.Uniform("0.3", sp.sqrt(3)), sq.Hyperexponential(["0.9", "0.1"], [4, "0.3"])
    monkeypatch.setattr(Solution, "sector", lambda _: None)
    general = sq.GIG1(*laws, method="general")
    with working_precision(128):
        mean = general.waiting()._moment(1)
        assert mean.overlaps(sq.GIG1(*laws).waiting()._moment(1))
    assert mean.rad() < 0.01
    assert len(general._core.on_lattices().walks) < lattice_laws.LEVELS


def test_heavy_traffic():
    laws = sq.Gamma("1.5", "1.5"), sq.Erlang(2, "2.0002")
    assert_digits(sq.GIG1(*laws, method="general").waiting().mean(20), sq.GIG1(*laws).waiting().mean(20), 20)


def test_a_smooth_law():
    check_law(GAMMAS.waiting(), dps=12)


def test_uniform_laws_against_lindleys_equation():
    # P(W = 0) = P(T ≥ W + X) = 1 − E[min(V, 2)]/2, which is an integral of the sojourn's tail.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    within = sum(weights @ UNIFORMS.sojourn().sf(cell + (1 + nodes) / 2, 8).astype(float) / 2 for cell in (0, 1))
    assert_digits(UNIFORMS.waiting().sf(0, 9), within / 2, 8)
    assert UNIFORMS.departure_correlation(1, 8) < 0


def test_a_walk_on_whole_numbers():
    # Steps of +1 or −3 give P(W ≥ k) = σᵏ, where σ = (1 + σ⁴)/2.
    queue = sq.GIG1(sq.Deterministic(4), sq.from_lst((sp.exp(-sq.s) + sp.exp(-5 * sq.s)) / 2))
    sigma = sp.nsolve(sq.z**3 + sq.z**2 + sq.z - 1, 0.5, prec=20)
    assert_digits(queue.waiting().sf("2.5", 8), sigma**3, 8)
    assert_digits(queue.waiting().sf("2.5", 19), sigma**3, 19)
    assert (queue.waiting().quantile("0.99"), queue.waiting().pdf("0.5")) == (7, 0)


def test_a_walk_of_single_steps():
    queue = sq.GIG1(sq.Deterministic(1), sq.from_lst((3 + sp.exp(-2 * sq.s)) / 4))
    assert_digits(queue.waiting().sf(1, 25), sp.Rational(1, 9), 25)


def test_too_many_digits_are_refused_with_what_can_be_had():
    wait = sq.GIG1(sq.Uniform(0, 2), sq.Uniform(0, sp.sqrt(2))).waiting()
    with pytest.raises(sq.PrecisionError) as refusal:
        wait.mean(30)
    assert refusal.value.digits >= 8
    nearly = sq.GIG1(sq.Uniform(0, 2), sq.Uniform(0, "1.4142135623731")).waiting()
    assert_digits(wait.mean(refusal.value.digits), nearly.mean(8), 8)
    with pytest.raises(sq.NoClosedFormError):
        UNIFORMS.waiting().symbolic.lst()


def test_plots_and_reports_work_with_few_digits():
    queue = sq.GIG1(sq.Deterministic(1), sq.Gamma("2.5", 4))
    assert max(queue.sojourn().plot().lines[0].get_ydata()) == pytest.approx(1.1, abs=0.2)
    assert "0.149052719188762" in (text := repr(sq.Report(UNIFORMS)))
    assert "left out" not in text
    assert "digits of the sf at 1 could be reached" in repr(sq.Report(queue, quantiles=[], times=[1], counts=[]))
