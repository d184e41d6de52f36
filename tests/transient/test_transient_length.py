"""The digits of the queue's length at a finite time."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.algebra.evaluate import real_ball
from symq.checks.transient.chain import CutQueue
from symq.numeric.precision import working_precision
from symq.strategies.transient import lattice_queues, transient_queues
from symq.transient import TransientQueue
from tests.digits import assert_digits
from tests.law_suite import check_law

queues = transient_queues() | lattice_queues()
states = st.integers(0, 5)
MIXED = TransientQueue([1, 1], [2, 0, 1], "1/4")
GEOMETRIC = TransientQueue(sq.geometric(1, "1/9"), sq.z**2 / (4 - sq.z), "1/2")


def a_time(queue, events=3):
    return events / (queue.catastrophe + queue.arrivals.total + queue.departures.total)


def by_chain(queue, time, start, level, bits=256):
    with working_precision(bits):
        return CutQueue(queue.parameters, level).lengths_at(real_ball(sp.Rational(time)), start)


@pytest.mark.parametrize(
    ("rates", "time", "start", "end", "chance", "mean"),
    [
        (
            ({1: 1}, {1: 2}, 0),
            "1.5",
            2,
            3,
            "0.0989879003136997836244317873122167607806053",
            "1.21153621426332891715030989809482729580642",
        ),
        (
            ({3: 1}, {1: 4}, 0),
            "2",
            2,
            5,
            "0.0620869067674219524458410301287247362337162",
            "2.77608557425980189464182290651960362213107",
        ),
        (
            ({1: 2}, {3: 1}, 0),
            "2",
            4,
            0,
            "0.184503390337116253282889614309627218885875",
            "3.42303824418278767049378589423888504260137",
        ),
        (
            ({1: 3}, {1: 2}, 0),
            "20",
            0,
            0,
            "0.00203832615940450232658697298150542676313428",
            "21.9725001758613178588687442827296824161674",
        ),
        (
            ({1: 1, 2: 1}, {1: 2, 3: 1}, 0.25),
            "2",
            3,
            1,
            "0.146037504362890275442173121360236111584325",
            "1.97596881726141381708147094539810124409709",
        ),
        (
            ({1: 1}, {1: 2}, 0),
            "1",
            0,
            40,
            "6.72679879956004497396009890077380197548802e-50",
            "0.508124338764744730357747896974056281569456",
        ),
    ],
)
def test_reference_values(rates, time, start, end, chance, mean):
    law = TransientQueue(*rates).queue_length(time, start=start)
    assert_digits(law.pmf(end, dps=40), chance, 40)
    assert_digits(law.mean(dps=40), mean, 40)
    assert_digits(TransientQueue(*rates).transition(start, end, [time], dps=40)[0], chance, 40)


@given(queues, states, states)
def test_against_the_chain(queue, start, level):
    time = a_time(queue)
    law, chain = queue.queue_length(time, start), by_chain(queue, time, start, 150)
    with working_precision(256):
        assert_digits(law.pmf(level, 25), chain.get(level, 0), 25)
        assert_digits(law.cdf(level, 25), sum(p for k, p in chain.items() if k <= level), 25)
        assert_digits(law.sf(level, 25), sum(p for k, p in chain.items() if k > level), 25)
        assert_digits(law.moment(3, 25), sum(k**3 * p for k, p in chain.items()), 25)
        for z in (sp.Rational(-1, 3), sp.Rational(11, 10)):
            assert_digits(law.pgf(z, 20), sum(real_ball(z) ** k * p for k, p in chain.items()), 20)


@given(queues, states)
def test_rows_sum_to_one(queue, start):
    assert_digits(sum(queue.queue_length(a_time(queue, 1), start).pmf(range(90), 20)), 1, 18)


@given(queues, states, states)
def test_chapman_kolmogorov(queue, start, end):
    first, second = a_time(queue, sp.S.Half), a_time(queue, 2)
    halfway = queue.queue_length(first, start).pmf(range(60), 18)
    total = sum(p * queue.transition(k, end, second, 18) for k, p in enumerate(halfway) if p)
    assert_digits(total, queue.transition(start, end, first + second, 18), 15)


@pytest.mark.parametrize(
    "queue",
    [
        TransientQueue(1, 2),
        TransientQueue({2: 3}, 1, 1),
        TransientQueue(1, {3: 1}),
        MIXED,
        GEOMETRIC,
        TransientQueue({2: 1}, {4: 1}),
        TransientQueue([1, 1], 0),
        TransientQueue(0, [1, 1]),
    ],
    ids=repr,
)
def test_law(queue):
    check_law(queue.queue_length(a_time(queue, 1), start=3), dps=15)


@pytest.mark.parametrize(
    ("queue", "time", "start", "end", "level"),
    [
        (TransientQueue(1, 2), 1, 0, 125, 180),
        (TransientQueue({3: 1}, 4), "1/10", 2, 250, 400),
        (TransientQueue(2, {3: 1}, 1), "1/10", 260, 1, 300),
        (TransientQueue(2, {3: 1}), "1/10", 260, 1, 300),
        (TransientQueue([1, 1], [2, 0, 1]), "1/10", 0, 170, 260),
        (TransientQueue(500, 1), 1, 0, 0, 110),
    ],
    ids=repr,
)
def test_tiny_probabilities(queue, time, start, end, level):
    expected = by_chain(queue, time, start, level, bits=1024)[end]
    assert_digits(queue.queue_length(time, start).pmf(end, dps=25), expected, 25)
    assert queue.catastrophe or expected < arb("1e-180")


def test_far_below_the_floats():
    law = TransientQueue(1, 0).queue_length(1)
    assert_digits(law.pmf(1500, dps=20), lambda: mpmath.exp(-1) / mpmath.factorial(1500), 20)
    assert law.pmf(1500) == 0.0
    far = TransientQueue(1, 2).queue_length(1)
    assert far.pmf(10**12) == far.sf(10**12) == 0.0
    with pytest.raises(sq.LimitError, match="terms"):
        far.pmf(10**12, dps=10)


def test_tiny_times_and_means():
    law = TransientQueue(1, {3: 1}).queue_length("1e-400")
    for value in (law.pmf(1, 20), law.mean(20), law.var(20), law.sf(0, 20)):
        assert_digits(value, "1e-400", 20)
    assert_digits(TransientQueue(0, 1).queue_length(500, 1).mean(20), lambda: mpmath.exp(-500), 20)


def test_long_times_against_bessel_functions():
    """At the critical load P₀₀(t) = e^(−2t)(I₀(2t) + I₁(2t))."""
    expected = lambda: mpmath.exp(-10000) * (mpmath.besseli(0, 10000) + mpmath.besseli(1, 10000))  # noqa: E731
    assert_digits(TransientQueue(1, 1).transition(0, 0, 5000, dps=30), expected, 30)


def test_an_overloaded_queue_is_seldom_empty():
    law = TransientQueue(100, 1).queue_length(20, 1)
    bailey = TransientQueue(100, 1).queue_length(20, 1, "bessel").pmf(0, 25)
    assert bailey < sp.Rational(1, 10**700)
    assert_digits(law.pmf(0, 25), bailey, 25)
    assert_digits(law.cdf(0, 25), bailey, 25)


def test_exact_zeros():
    even = TransientQueue({4: 1}, {6: 1})
    assert [p == 0 for p in even.queue_length(1, 0).pmf(range(4))] == [False, True, False, True]
    assert all(even.queue_length(1, 1).pmf(range(4)) > 0)
    assert even.transition(0, 3, 1, dps=30).is_zero
    assert even.queue_length(1).symbolic.pmf(3) == even.queue_length(1).symbolic.pmf().subs(sq.n, 3) == 0
    births = TransientQueue({3: 1, 5: 1}, 0).queue_length(1, start=1)
    assert [k - 1 for k in range(40) if births.pmf(k) == 0] == [-1, 1, 2, 4, 7]
    deaths = TransientQueue(0, {2: 1}).queue_length(1, start=5)
    assert list(deaths.pmf(range(7)) > 0) == [True, True, False, True, False, True, False]
    assert (deaths.sf(5), deaths.quantile(1), births.quantile(0)) == (0, 5, 1)
    assert TransientQueue(0, 1).transition(0, 0, 3) == 1


def test_time_zero_is_exact():
    law = MIXED.queue_length(0, start=3)
    assert list(law.pmf([2, 3, 4])) == [0, 1, 0]
    assert (law.mean(), law.var(), law.cdf(2), law.sf(3), law.quantile(0.5), law.pgf(2)) == (3, 0, 0, 0, 3, 8)
    assert (law.symbolic.pmf(3), law.symbolic.cdf(2), law.symbolic.cdf(3), law.symbolic.var()) == (1, 0, 1, 0)
    assert list(MIXED.transition(3, 3, [0, 0])) == [1, 1]


def test_arrays_of_times():
    times = np.array([[0, 0.001], [2.5, 40]])
    for queue in (TransientQueue({3: 1}, 4), MIXED):
        values = queue.transition(1, 9, times, dps=25)
        assert values.shape == (2, 2)
        for time, value in zip(times.flat, values.flat, strict=True):
            assert_digits(value, queue.queue_length(time, 1).pmf(9, 25), 25)
    assert MIXED.transition(0, 0, []).shape == (0,)


def test_the_generating_function_is_continued():
    """Arrivals alone give e^(t(A(z) − A(1))), on both sides of the pole at 2."""
    law = TransientQueue(sq.geometric(1, "1/2"), 0).queue_length(1)
    for z in (sp.Rational(3, 2), 5, 1 + 2 * sp.I):
        assert_digits(law.pgf(z, 20), sp.exp(z / (2 - sp.S(z)) - 1).evalf(40), 19)


def test_models_and_laws_are_values():
    lam = sp.Symbol("lambda", positive=True)
    queue = TransientQueue({2: lam}, 3)
    assert pickle.loads(pickle.dumps(queue)) == queue
    assert queue.queue_length(sq.t, 1).subs({lam: 1, sq.t: 2}) == TransientQueue({2: 1}, 3).queue_length(2, 1)
    with pytest.raises(sq.ModelError, match="free symbols lambda, t"):
        queue.queue_length(sq.t).pmf(0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MIXED.queue_length(-1), "t must not be negative"),
        (lambda: MIXED.queue_length(sq.t).subs(sq.t, -1), "t must not be negative"),
        (lambda: MIXED.queue_length(sp.Symbol("u")).symbolic.pmf(0).subs(u=-1), "t must not be negative"),
        (lambda: MIXED.queue_length(sq.n), "t: the symbol n"),
        (lambda: MIXED.queue_length([1, 2]), "use transition"),
        (lambda: MIXED.queue_length(1, start=-1), "start must be a whole number"),
        (lambda: MIXED.queue_length(start=0.5), "start must be a whole number"),
        (lambda: MIXED.queue_length(1, method="dual"), "one batch size on each side"),
        (lambda: TransientQueue({2: 1}, 1).queue_length(1, method="bessel"), "a form of M/M/1"),
        (lambda: TransientQueue(1, 2).queue_length(1, method="series"), "method must be one of"),
        (lambda: TransientQueue(1, 2).queue_length(method="bessel"), "method must be one of"),
        (lambda: MIXED.transition(0, 0, [1, -2]), "t must not be negative"),
        (lambda: MIXED.transition(0, 0, np.inf), "t must be finite"),
        (lambda: MIXED.transition(0, 0, sq.t), "free symbol t"),
        (lambda: MIXED.transition(0, -1, 1), "end must be a whole number"),
        (lambda: TransientQueue(0, 0), "all zero"),
        (lambda: TransientQueue(1, -1), "departures"),
        (lambda: TransientQueue(1, 1, -1), "catastrophe must not be negative"),
        (lambda: TransientQueue(sq.t, 1), "arrivals: the symbol t"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


@pytest.mark.parametrize("time", ["1e9", "1e400"])
def test_long_times_are_refused_at_once(time):
    for query in (lambda law: law.pmf(0), lambda law: law.mean(), lambda law: law.pgf(2)):
        with pytest.raises(sq.LimitError, match="terms"):
            query(TransientQueue(2, 2).queue_length(time))
    with pytest.raises(sq.LimitError, match="stepping"):
        MIXED.queue_length(10**4).pgf("1/2")
