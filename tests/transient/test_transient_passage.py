"""Busy periods and first passage times."""

import math

import mpmath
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

lam, mu = sp.symbols("lambda mu", positive=True)
GEOMETRIC = TransientQueue(sq.z + sq.geometric(1, "1/9"), sq.z**2 + sq.geometric(9, "1/8"))


def assert_as_the_chain(law, queue, start, target, level):
    time = 2 / (queue.arrivals.total + queue.departures.total)
    with working_precision(192):
        cut = CutQueue(queue.parameters, level)
        passage = cut.passage(cut.first_batch() if start is None else {start: arb(1)}, target)
        mass, first, second = passage.moments(2)
        assert_digits(law.probability(15), mass, 15)
        assert_digits(law.mean(15), first / mass, 15)
        assert_digits(law.moment(2, 15), second / mass, 15)
        assert_digits(law.lst("1/2", 15), passage.transform(arb("0.5")) / mass, 15)
        assert_digits(law.pdf(time, 15), passage.density(real_ball(time)) / mass, 15)
        assert law.pdf(0) == pytest.approx(float(passage.density(arb(0)) / mass), rel=1e-13, abs=1e-40)


@given(
    transient_queues(max_load=0.4) | lattice_queues(max_load=0.4), st.integers(0, 6), st.integers(0, 4), st.booleans()
)
def test_against_the_chain(queue, start, target, overloaded):
    queue = TransientQueue(queue.departures, queue.arrivals, queue.catastrophe) if overloaded else queue
    if start == target:
        assert_as_the_chain(queue.busy_period(), queue, None, 0, 720)
    else:
        assert_as_the_chain(queue.first_passage(start, target), queue, start, target, 720)


def test_geometric_batches():
    assert_as_the_chain(GEOMETRIC.busy_period(), GEOMETRIC, None, 0, 45)
    assert_as_the_chain(GEOMETRIC.first_passage(4, 1), GEOMETRIC, 4, 1, 45)
    assert_as_the_chain(GEOMETRIC.first_passage(1, 4), GEOMETRIC, 1, 4, 45)


def test_repeated_roots():
    """With D(1/r) = 1 at r = 1 and twice at r = −1/2, powers of the roots do not span the solutions."""
    queue = TransientQueue(0, {2: 3, 3: 1})
    assert_as_the_chain(queue.busy_period(7), queue, 7, 0, 20)


@pytest.mark.parametrize(
    "law",
    [
        TransientQueue(1, 4).busy_period(),
        TransientQueue({2: 4}, 1).busy_period(),
        TransientQueue(1, {3: 2}).busy_period(4),
        TransientQueue({2: 1}, 3, 1).busy_period(),
        TransientQueue([1, 1], [2, 0, 1], 1).busy_period(),
        TransientQueue({2: 1}, {4: 3}).first_passage(6, 1),
        TransientQueue(0, 2).busy_period(3),
        TransientQueue(1, 0, 2).busy_period(),
        TransientQueue([1, 1], {2: 1}, 1).first_passage(1, 4),
    ],
    ids=repr,
)
def test_law(law):
    check_law(law, dps=15)


def mm1_density(up, down, time):
    return (
        mpmath.sqrt(mpmath.mpf(down) / up)
        * mpmath.exp(-(up + down) * time)
        / time
        * mpmath.besseli(1, 2 * mpmath.sqrt(up * down) * time)
    )


def test_the_far_tail_and_the_continued_transform():
    law = TransientQueue(1, 9).busy_period()
    assert_digits(law.pdf(120, 20), lambda: mm1_density(1, 9, mpmath.mpf(120)), 20)
    assert 0 < law.sf(120) < 1e-200
    assert_digits(law.lst(-3, 20), (7 - sp.sqrt(13)).evalf(30) / 2, 20)
    assert_digits(
        TransientQueue(1, 2).busy_period(30).cdf("1e-30", 20), sp.Rational(2, 10**30) ** 30 / math.factorial(30), 20
    )


def test_the_critical_load():
    for queue in (TransientQueue(1, 1), TransientQueue([1, 1], [1, 1]), TransientQueue({2: 1}, {2: 1})):
        law = queue.busy_period()
        assert (law.probability(), law.mean(), law.var(), law.moment(3)) == (1, math.inf, math.inf, math.inf)
        assert law.symbolic.mean().expr is sp.oo
        assert law.cdf(law.quantile(0.9)) == pytest.approx(0.9, rel=1e-13)
    assert_digits(TransientQueue(1, 1).busy_period().pdf(50, 20), lambda: mm1_density(1, 1, mpmath.mpf(50)), 20)
    assert_digits(TransientQueue(1 - sp.Rational(1, 10**40), 1).busy_period().mean(20), 10**40, 20)


def test_very_late_times():
    late = mpmath.mpf(10**9)
    for queue in (TransientQueue(1, 1), TransientQueue({2: 1}, {2: 1})):
        law = queue.busy_period()
        assert_digits(law.pdf(late, 15), lambda: mm1_density(1, 1, late), 15)
        assert_digits(
            law.sf(late, 15), lambda: mpmath.exp(-2 * late) * sum(mpmath.besseli(k, 2 * late) for k in (0, 1)), 15
        )
        assert law.cdf(late) + law.sf(late) == pytest.approx(1, abs=1e-15)


def test_formulas_hold_at_any_load():
    for queue in (TransientQueue(lam, mu), TransientQueue({2: lam}, mu), TransientQueue(lam, {2: mu})):
        formulas = queue.busy_period().symbolic
        for point in ({lam: 1, mu: 5}, {lam: 5, mu: 1}):
            law = queue.subs(point).busy_period()
            with mpmath.workdps(20):
                assert_digits(formulas.probability().lambdify(*point)(*point.values()), law.probability(20), 19)
                assert_digits(formulas.lst().lambdify(sq.s, *point)(1, *point.values()), law.lst(1, 20), 19)
    mean = TransientQueue({2: lam}, mu).busy_period().symbolic.mean()
    assert mean.subs({lam: 1, mu: 5}).evalf() == 2 / 3


def test_a_passage_adds_to_other_laws():
    one = TransientQueue(1, 3).busy_period()
    assert_digits((one + one).pdf(1, 12), TransientQueue(1, 3).busy_period(2).pdf(1, 15), 12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TransientQueue(0, 1).busy_period(), "give start"),
        (lambda: TransientQueue(1, 0).busy_period(), "never falls"),
        (lambda: TransientQueue(0, 1).first_passage(0, 1), "never rises"),
        (lambda: TransientQueue(1, 1).first_passage(2, 2), "target must differ"),
        (lambda: TransientQueue(1, 1).first_passage(-1, 2), "start must be a whole number"),
        (lambda: TransientQueue(1, 1).busy_period(0), "start must be a whole number of at least 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()
