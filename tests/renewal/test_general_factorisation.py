"""GI/G/1 with neither side rational."""

import numpy as np
import pytest
import sympy as sp

import symq as sq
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
FORCED = {
    "smooth": (sq.GIG1(sq.Erlang(2, 2), sq.Gamma("2.5", 4), method="general"), 14),
    "constant arrivals": (sq.GIG1(sq.Deterministic(1), sq.Erlang(2, 3), method="general"), 7),
    "uniform service": (sq.GIG1(sq.Erlang(2, 4), sq.Uniform(0, "0.75"), method="general"), 6),
}


def test_reference_value():
    assert_digits(GAMMAS.waiting().mean(20), "0.05777181818149208033454", 20)


@pytest.mark.parametrize("case", FORCED)
@pytest.mark.parametrize("query", QUERIES)
def test_against_the_theorems(case, query):
    general, digits = FORCED[case]
    exact = sq.GIG1(general.arrival, general.service)
    assert_digits(QUERIES[query](general, digits), QUERIES[query](exact, 20), digits)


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
    assert (queue.waiting().quantile("0.99"), queue.waiting().pdf("0.5")) == (7, 0)


def test_too_many_digits_are_refused_with_what_can_be_had():
    with pytest.raises(sq.PrecisionError) as refusal:
        UNIFORMS.waiting().mean(30)
    assert refusal.value.digits >= 8
    assert_digits(UNIFORMS.waiting().mean(refusal.value.digits), "0.149052719188762", refusal.value.digits)
    with pytest.raises(sq.NoClosedFormError):
        UNIFORMS.waiting().symbolic.lst()


def test_plots_and_reports_work_with_few_digits():
    queue = sq.GIG1(sq.Deterministic(1), sq.Gamma("2.5", 4))
    assert max(queue.sojourn().plot().lines[0].get_ydata()) == pytest.approx(1.1, abs=0.2)
    assert "0.14905271" in repr(sq.Report(UNIFORMS))
