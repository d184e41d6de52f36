"""G-queues, alone and in tandem."""

import pickle

import pytest
import sympy as sp
from flint import arb
from hypothesis import given, settings

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.networks.chain import Line, LineChain
from symq.markov.chains import SERVED, Passage
from symq.markov.ticks import TickedPassage
from symq.numeric.precision import working_precision
from symq.strategies.networks import g_queues, g_tandems
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu, gamma = sp.symbols("lambda mu gamma", positive=True)
SECOND = sq.GTandem(1, (3, 2), negative=(0, 0.5))


def test_reference_values():
    assert_digits(sq.GQueue(1, 2, negative=0.5).sojourn().lst(1), "0.5860446134508", 12)
    assert_digits(SECOND.sojourn().lst(1), "0.3881780541", 10)


@pytest.mark.parametrize("model", [sq.GQueue(1, 2, 0.5), sq.GQueue(3, 2, 5), sq.GTandem(1, (3, 2), (0.5, 0))], ids=repr)
def test_laws(model):
    check_law(model.sojourn())
    check_law(model.queue_length())


def test_no_negative_arrivals_gives_m_m_1():
    plain = (mu - lam) / (sq.s + mu - lam)
    assert sq.GQueue(lam, mu).sojourn().symbolic.lst().matches(plain)
    formulas = sq.GQueue(lam, mu, gamma).sojourn().symbolic
    assert formulas.lst().subs({gamma: 0, lam: 1, mu: 3, sq.s: 2}).evalf() == 0.5
    assert formulas.pdf().subs(gamma, 0).matches((mu - lam) * sp.exp(-(mu - lam) * sq.t))
    assert sq.GTandem(lam, (mu, mu)).sojourn().symbolic.lst().matches(plain**2)
    assert_digits(sq.GTandem(1, (3, 2), (0, "1e-12")).sojourn().pdf(1), sq.GTandem(1, (3, 2)).sojourn().pdf(1), 11)


@given(g_queues())
def test_the_bessel_series_and_the_inversion_agree(queue):
    law = queue.sojourn()
    time = law.mean(2)
    assert_digits(law.symbolic.sf(time).evalf(20), law.sf(time, 20), 20)


def test_the_far_tail_where_removals_outrun_arrivals():
    law = sq.GQueue(1, 2, 9).sojourn()
    assert_digits(law.pdf(40, 20), law.symbolic.pdf(40).evalf(20), 20)


def against_the_forward_chain(model, level):
    law = model.sojourn()
    time = sp.Rational(str(law.mean(2)))
    with working_precision(96):
        tagged = LineChain(Line.of(model.parameters), level).tagged()
        mass, mean = tagged.moments(1)
        expected = (
            mass,
            mean / mass,
            tagged.transform(real_ball(1 / time)) / mass,
            tagged.density(real_ball(time)) / mass,
        )
    for got, value in zip((law.probability(), law.mean(), law.lst(1 / time), law.pdf(time)), expected, strict=True):
        assert_digits(got, value, 10)


@settings(max_examples=8)
@given(g_tandems(max_load=0.06))
def test_tandems_against_the_chain_that_keeps_every_task(tandem):
    against_the_forward_chain(tandem, 11)


@pytest.mark.parametrize("phases", [2, 3])
def test_erlang_service_against_the_chain_that_keeps_every_task(phases):
    against_the_forward_chain(sq.GTandem(1, (sq.Erlang(phases, 12 * phases), 15)), 11)


def test_the_queries_of_a_truncated_law_agree_with_one_another():
    law = SECOND.sojourn()
    assert_digits(law.cdf(law.quantile(0.9)), "0.9", 15)
    assert law.cdf([0, 1])[0] == law.pdf(0) == 0
    assert_digits(law.cdf(1) + law.sf(1), 1, 15)
    assert_digits((law.sf("0.999999") - law.sf("1.000001")) / 2e-6, law.pdf(1), 9)
    assert_digits(-law.lst(1e-3j, 10).as_real_imag()[1] * 1000, law.mean(), 6)
    assert pickle.loads(pickle.dumps(law)) == law


def test_fixed_point_uniformisation_with_many_exits():
    """Thousands of states that feed one sum must not overflow it."""

    def moves(state):
        yield arb(1) / 3, (state + 1) % 3000
        yield arb(2 + state % 2) / 7, SERVED

    with working_precision(128):
        start = {state: arb(1) / 3000 for state in range(3000)}
        pair = Passage(
            {0: arb(0.5), 1: arb(0.5)}, lambda state: ((rate, x if x == SERVED else x % 2) for rate, x in moves(state))
        )
        expected = pair.density(arb(3))
        assert_digits(TickedPassage(start, moves).at_time("pdf", arb(3)), expected, 25)


def test_a_truncated_law_gives_the_digits_asked_for():
    law = SECOND.sojourn()
    assert str(law.lst(1, dps=10)) == "0.3881780541"
    assert str(law.lst(1, dps=20)) == "0.38817805409172591037"
    with pytest.raises(sq.NoClosedFormError):
        law.symbolic.lst()
    with pytest.raises(sq.LimitError, match="states"):
        sq.GTandem(1, (sq.Erlang(2, 2.002), 1.001)).sojourn().mean()


def test_reversed_rates():
    tandem = sq.GTandem(1, (3, 2), (1, 0.5))
    assert tandem.reversed() == sq.OpenNetwork([0.25, 0.75], [4, 2.5], [[0, 0], [1, 0]])
    assert tandem.reversed().queue_length(1).mean() == tandem.queue_length(1).mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.GQueue(3, 2, 1), "unstable"),
        (lambda: sq.GQueue(1, 2, -1), "negative must not be negative"),
        (lambda: sq.GTandem(2, (3, 1), (0, 0.5)), "node 1 is unstable"),
        (lambda: sq.GTandem(1, (3, 2), 0.5), "negative must be a list"),
        (lambda: sq.GTandem(1, (3, 2, 4)), "services must have 2 entries"),
        (lambda: sq.GTandem(1, (sq.Erlang(2, 8), 2), (0, 1)), "negative must be"),
        (lambda: sq.GTandem(1, (sq.Deterministic(0.5), 2)), "node 0"),
        (lambda: sq.GTandem(1, (3, sq.Erlang(2, 8))), "node 1"),
        (lambda: SECOND.sojourn().lst(-0.1), "negative real part"),
        (lambda: SECOND.queue_length(2), "no node 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_a_far_tail_is_no_difference_of_large_numbers():
    """The value is from a chain with so many digits that the difference served."""
    assert SECOND.sojourn().sf(50) == 1.57894297419122e-26


def test_many_phases_by_both_solvers(monkeypatch):
    def results():
        law = sq.GTandem(1, (sq.Erlang(6, 30), 8)).sojourn()
        return law.var(20), law.lst(3, 20)

    by_levels = results()
    monkeypatch.setattr("symq.networks.negative.erlang_chain._MOST_FLOATS", 0)
    assert by_levels == results()
