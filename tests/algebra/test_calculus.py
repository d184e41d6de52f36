"""Limits, series, solutions and tails, against known theorems and against digits."""

import pickle

import pytest
import sympy as sp

import symq as sq
from symq import Deterministic, Erlang, Exponential, n, s, t

lam, mu, w = sp.symbols("lambda mu w", positive=True)


def wait(arrival, service):
    return sq.GIG1(arrival, service).waiting().symbolic


@pytest.mark.parametrize(
    ("arrival", "service", "scvs"),
    [
        (Erlang(2, 2 * lam), Exponential(mu), "3/2"),
        (Deterministic(1 / lam), Exponential(mu), "1"),
        (Erlang(2, 2 * lam), Erlang(2, 2 * mu), "1"),
        (Deterministic(1 / lam), Erlang(2, 2 * mu), "1/2"),
        (Erlang(3, 3 * lam), Deterministic(1 / mu), "1/3"),
    ],
)
def test_heavy_traffic_is_kingmans(arrival, service, scvs):
    limit = ((1 - lam / mu) * wait(arrival, service).mean()).limit(lam, mu, dir="-")
    assert limit.expr == sp.Rational(scvs) / (2 * mu)


@pytest.mark.parametrize(
    ("formula", "value", "side", "order"),
    [
        (lambda: wait(Erlang(2, 2 * lam), Erlang(2, 2)).mean(), 0, 1, 4),
        (lambda: wait(Erlang(2, 2 * lam), Exponential(1)).mean(), 1, -1, 2),
        (lambda: wait(Deterministic(1 / lam), Exponential(2)).mean(), 1, 1, 3),
        (lambda: wait(Erlang(2, 2 * lam), Erlang(2, 4)).mean(), 1, 1, 2),
        (lambda: sq.BatchQueue({3: lam}, 1).rho, 0, 1, 1),
    ],
)
def test_a_series_misses_by_its_next_power(formula, value, side, order):
    small = sp.Rational(1, 10**9)
    miss = (formula() - formula().series(lam, value, order)).subs(lam, value + side * small).evalf(dps=5)
    assert abs(miss) < 200 * small**order


def test_a_series_prints_in_rising_powers_and_survives_a_pickle():
    series = sq.GIG1(Erlang(3, 3 * lam), Exponential(1)).wait_probability.series(lam, 0, 6)
    assert str(pickle.loads(pickle.dumps(series))) == "27*lambda**3 - 243*lambda**4 + 1458*lambda**5"


def test_limits_at_infinity_and_infinite_ones():
    mean = wait(Deterministic(1 / lam), Exponential(mu)).mean()
    assert (mean.limit(lam, 0), mean.limit(mu, sp.oo), mean.limit(lam, mu, "-")) == (0, 0, sp.oo)
    assert wait(Exponential(lam), Exponential(mu)).cdf().limit(t, sp.oo) == 1


def test_refusals_name_their_cause():
    mean = wait(Erlang(2, 2 * lam), Exponential(mu)).mean()
    with pytest.raises(sq.ModelError, match='try dir="-"'):
        mean.limit(lam, mu)
    with pytest.raises(sq.ModelError, match="side definition"):
        mean.series("sigma")
    with pytest.raises(sq.ModelError, match="from above"):
        sq.Formula(sp.Abs(w - 1) / (w - 1)).limit(w, 1, "+-")
    with pytest.raises(sq.ModelError, match="two quantities"):
        mean.rename(sigma="mu")
    with pytest.raises(sq.ModelError, match="no mu"):
        sq.GIG1(Deterministic(1), Exponential(mu)).wait_probability.solve(mu, 2)
    with pytest.raises(sq.ModelError, match="between"):
        sq.Formula(w + 1 / w).solve(w, 3)


@pytest.mark.parametrize(
    "arrival,service",
    [(Exponential(1), Exponential(mu)), (Deterministic(1), Exponential(mu)), (Erlang(2, 2), Erlang(2, mu))],
)
def test_a_solution_gives_the_value(arrival, service):
    rate = wait(arrival, service).mean().solve(mu, 2).evalf(dps=30)
    assert sq.GIG1(arrival, service.subs(mu, rate)).waiting().mean() == pytest.approx(2, rel=1e-14)


def test_between_chooses_a_solution():
    assert sq.Formula(w + 1 / w).solve(w, "5/2", between=(1, sp.oo)) == 2


def test_renaming_keeps_the_conditions():
    mean = wait(Exponential(lam), Deterministic(1)).mean().rename({lam: "a"})
    assert mean.subs(a="1/2").evalf() == 0.5
    with pytest.raises(sq.UnstableError):
        mean.subs(a=2)


def queue_laws(arrival, service):
    queue = sq.GIG1(arrival, service)
    return [queue.waiting(), queue.sojourn(), queue.queue_length()]


@pytest.mark.parametrize(
    "law",
    [
        *queue_laws(Exponential(1), Deterministic("0.7")),
        *queue_laws(Erlang(3, 3), sq.Gamma("1.5", 2)),
        *queue_laws(Deterministic(1), Erlang(2, 3)),
        Exponential(1) + sq.Uniform(0, 1),
        sq.PhaseType([1, 0, 0], [[-3, 2, 0], [0, -4, 3], [1, 0, -3]]),
        sq.from_pgf(1 / (3 - sq.z - sq.z**2)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_an_exponential_tail_against_the_digits(law):
    assert law.symbolic.tail().subs({t: 60, n: 60}).evalf() == pytest.approx(law.sf(60), rel=1e-9, abs=0)


def test_tails_with_a_power_against_the_digits():
    heavy = sq.from_lst(1 - s / (1 + sp.sqrt(s)) ** 2)
    for law in (sq.Gamma("2.5", 1), Erlang(3, 1), heavy, sq.GIG1(Exponential("1/2"), heavy).waiting()):
        assert abs(law.symbolic.tail().subs(t=10**5).evalf(dps=5) / law.sf(10**5, dps=5) - 1) < 1e-2


def test_an_oscillating_tail_has_no_leading_term():
    with pytest.raises(sq.NoClosedFormError):
        sq.from_lst(2 / ((s + 1) * ((s + 1) ** 2 + 1))).symbolic.tail()
