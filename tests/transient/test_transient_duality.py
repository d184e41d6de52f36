"""The dual process, its hitting probabilities, and the stationary law."""

import pytest
import sympy as sp
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.transient.chain import CutQueue
from symq.markov.chains import Chain, Exit
from symq.numeric.precision import working_precision
from symq.strategies.numbers import rates
from symq.strategies.transient import lattice_queues, transient_queues
from symq.transient import TransientQueue, dual_generator, is_monotone
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu = sp.symbols("lambda mu", positive=True)
states = st.integers(1, 5)


@given(transient_queues() | lattice_queues(), st.integers(0, 4), st.integers(0, 4))
def test_the_duality_identity(queue, i, j):
    dual = queue.dual()
    total = sum(dual.transition(j, k, "1/3", 40) - dual.transition(j + 1, k, "1/3", 40) for k in range(i + 1))
    expected = queue.transition(i, j, "1/3", 20)
    assert abs(total - expected) <= expected / 10**19 + sp.Rational(1, 10**38)


@given(rates(), rates(), st.integers(1, 4), states, states)
def test_batch_arrivals_and_services_exchange(first, second, size, j, k):
    arrivals, services = TransientQueue({size: first}, second), TransientQueue(second, {size: first})
    assert_digits(arrivals.dual().transition(j, k, "1/2", 25), services.dual().transition(k, j, "1/2", 25), 25)


def test_the_duals_generator():
    dual = TransientQueue({2: lam}, mu, 1).dual()
    out = -lam - mu - 1
    assert dual.generator(4) == sp.Matrix([[0, 0, 0, 0], [lam, out, mu, 0], [lam, 0, out, mu], [0, lam, 0, out]])
    assert dual.randomised(3)[1, :] == sp.Matrix([[lam, 0, mu]]) / -out
    assert list(dual.subs({lam: 1, mu: 1}).transition(0, 0, [0, 1])) == [1, 1]
    assert TransientQueue({2: 1}, {2: 1}).dual().transition(1, 2, 1) == 0


def test_finite_chains():
    generator = sp.Matrix([[-3, 2, 1], [1, -4, 3], [1, 2, -3]])
    assert is_monotone(generator)
    forward, backward = (sp.Matrix(x) ** 3 for x in (generator, dual_generator(generator)))
    assert all(sum(forward[i, j:]) == sum(backward[j, : i + 1]) for i in range(3) for j in range(4))
    assert dual_generator([[-lam, lam], [mu, -mu]])[1, :] == sp.Matrix([[lam, -lam - mu, mu]])


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        ([[-1, 0, 1], [1, -1, 0], [0, 1, -1]], "from 2 up faster from 0 than from 1"),
        ([[-1, 1, 0], [0, -1, 1], [1, 0, -1]], "below 1 faster from 2 than from 1"),
        ([[-lam, 0, lam], [0, -mu, mu], [0, 0, 0]], "depends on the sign"),
        ([[-1, 2], [1, -1]], r"generator\[0\]"),
    ],
)
def test_no_dual(generator, message):
    with pytest.raises(sq.ModelError, match=message):
        dual_generator(generator)


def hitting_by_chain(queue, start, end, level=260):
    """The dual's chain, left for good at a high level. The start is a state apart, so that a return counts."""
    hit, lost = Exit("hit"), Exit("lost")

    def moves(state):
        state = start if state == "start" else state
        for rates_by_size, direction in ((queue.arrivals, -1), (queue.departures, 1)):
            for size in range(1, 50 if rates_by_size.tails else len(rates_by_size.head) + 1):
                new = max(0, state + direction * size)
                yield real_ball(rates_by_size.rate(size)), hit if new == end else new if 0 < new < level else lost
        yield real_ball(queue.catastrophe), lost

    with working_precision(192):
        return Chain(["start"], moves).passage(hit, arb(0))["start"]


@given(transient_queues(max_load=0.5), states, st.integers(0, 5))
def test_hitting_probabilities(queue, start, end):
    assert_digits(queue.dual().hitting_probability(start, end).evalf(15), hitting_by_chain(queue, start, end), 15)


@pytest.mark.parametrize(
    "queue",
    [
        TransientQueue({3: 2}, [1, 1]),
        TransientQueue({4: 1}, {2: 5}),
        TransientQueue([1, 1], 0),
        TransientQueue(0, [1, 1], 1),
        TransientQueue(sq.geometric(1, "1/5"), 4),
    ],
    ids=repr,
)
def test_awkward_hitting_probabilities(queue):
    for start, end in ((3, 3), (5, 3), (3, 7), (3, 0)):
        expected = hitting_by_chain(queue, start, end, level=90 if queue.arrivals.tails else 260)
        assert_digits(queue.dual().hitting_probability(start, end).evalf(15), expected, 15)


def test_hitting_at_the_critical_load():
    """By the gambler's ruin."""
    assert TransientQueue(1, 1).dual().hitting_probability(2, 5).evalf() == 0.4
    assert TransientQueue({2: 1}, {2: 1}).dual().hitting_probability(4, 4).evalf() == 0.75
    assert TransientQueue([1, 1], [1, 1]).dual().hitting_probability(3, 0).evalf() == 1
    with pytest.raises(sq.ModelError, match="critical load"):
        TransientQueue(1, 1).dual().hitting_probability(2, 5, "series")


@settings(max_examples=12)
@given(lattice_queues(max_load=0.4), states, st.integers(0, 4), st.booleans())
def test_the_series_agree_with_the_roots(queue, start, end, overloaded):
    assert_digits(queue.queue_length(method="series").pmf(end, 15), queue.queue_length().pmf(end, 20), 15)
    dual = (TransientQueue(queue.departures, queue.arrivals) if overloaded else queue).dual()
    roots, series = (dual.hitting_probability(start, end, method).evalf(15) for method in ("roots", "series"))
    assert_digits(series, roots, 14)


def test_rho_and_its_derivative_both_ways():
    queue, point = TransientQueue(lam, {3: mu}), {lam: 1, mu: 1}
    assert_digits(queue.rho_series.subs(point).evalf(30), queue.rho.subs(point).evalf(30), 30)
    assert_digits(queue.rho_series.diff(mu).subs(point).evalf(20), queue.rho.diff(mu).subs(point).evalf(20), 20)
    assert TransientQueue(lam, mu).rho == lam / mu
    hitting = queue.dual().hitting_probability
    slopes = [hitting(2, 4, method).diff(mu).subs(point).evalf(15) for method in ("roots", "series")]
    assert_digits(*slopes, 15)


@given(transient_queues(max_load=0.5) | lattice_queues(max_load=0.5), st.integers(0, 6))
def test_the_stationary_law_against_the_chain(queue, level):
    law = queue.queue_length()
    with working_precision(192):
        chain = CutQueue(queue.parameters, 400).stationary()
        assert_digits(law.pmf(level, 15), chain.get(level, 0), 15)
        assert_digits(law.moment(2, 15), sum(k * k * p for k, p in chain.items()), 15)


@settings(max_examples=8)
@given(transient_queues(max_size=2, max_load=0.2) | lattice_queues(max_load=0.2), states)
def test_the_limit_is_stationary(queue, start):
    late = queue.queue_length(300 / queue.departures.total, start)
    assert_digits(late.pmf(0, 12), queue.queue_length().pmf(0, 12), 10)
    assert_digits(late.mean(12), queue.queue_length().mean(12), 10)


@pytest.mark.parametrize(
    "law",
    [
        TransientQueue(1, 2).queue_length(),
        TransientQueue({3: 1}, 4).queue_length(),
        TransientQueue([1, 1], [1], 1).queue_length(),
        TransientQueue({4: 1, 6: 1}, {2: 9}).queue_length(),
        TransientQueue({3: 1, 5: 1}, 0, 1).queue_length(),
        TransientQueue(sq.geometric(1, "1/2"), [3, 1]).queue_length(),
        TransientQueue(sq.z + sq.geometric(1, "1/2"), sq.geometric(3, "1/2")).queue_length(),
        TransientQueue({2: 1}, 9).queue_length(method="series"),
        TransientQueue(1, {2: 4}).queue_length(method="series"),
    ],
    ids=repr,
)
def test_stationary_laws(law):
    check_law(law, dps=15)
    assert_digits(law.symbolic.pmf(0).evalf(15), law.pmf(0, 15), 15)


def test_stationary_formulas_and_far_tails():
    pollaczek_khinchine = 6 * lam / (mu - 3 * lam)
    assert TransientQueue({3: lam}, mu).queue_length().symbolic.mean().matches(pollaczek_khinchine, dps=20)
    assert_digits(TransientQueue(1, 2).queue_length().sf(10**6 - 1, 20), sp.Rational(1, 2**10**6), 20)
    assert_digits(TransientQueue({128: 1}, 256).queue_length().mean(), "64.5", 15)
    assert list(TransientQueue(0, 1).queue_length().pmf([0, 1])) == [1, 0]
    assert TransientQueue(1, 2).queue_length(sp.oo) == TransientQueue(1, 2).queue_length()


def test_a_formula_in_roots_survives_a_vanishing_rate():
    mean = TransientQueue([1, lam], 4).queue_length().symbolic.mean()
    assert float(mean.lambdify(lam)(0)) == mean.subs(lam, 0).evalf() == 1 / 3


def test_no_stationary_law():
    for queue, load in (
        (TransientQueue({3: 1}, 2), 1.5),
        (TransientQueue(1, 1), 1),
        (TransientQueue(1, 0), float("inf")),
    ):
        with pytest.raises(sq.UnstableError) as refusal:
            queue.queue_length()
        assert refusal.value.load == load
    with pytest.raises(sq.UnstableError):
        TransientQueue(lam, mu).queue_length().symbolic.mean().subs({lam: 2, mu: 1})
    with pytest.raises(sq.ModelError, match="arrive singly"):
        _ = TransientQueue({2: 1}, 3).rho
    with pytest.raises(sq.ModelError, match="without catastrophes"):
        TransientQueue(1, 2, 1).queue_length(method="series")
    with pytest.raises(sq.LimitError, match="critical load"):
        TransientQueue("0.9999", 1).queue_length(method="series")
