import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq import s, t, z
from symq.algebra.decide import is_zero
from symq.algebra.evaluate import real_ball
from symq.algebra.rates import Rates
from symq.checks.batch.chain import TaggedTask, queue_lengths
from symq.checks.batch.node import Node
from symq.numeric.precision import working_precision
from symq.strategies import batch_queues, loads, rates
from tests.digits import assert_digits
from tests.law_suite import check_law

FIGURE = sq.BatchQueue([2, 1, 1, 1], [20, 10])
SMALL = sq.BatchQueue([2, 1], [2, 10])
GEOMETRIC = sq.BatchQueue(sq.geometric(1, "1/8") + z**2, sq.geometric(9, "1/8") + 2 * z**3)
TASKS, LEAVINGS = ["random", "first", "last"], ["normal", "any"]
a1, a2, d1, d2 = sp.symbols("a1 a2 d1 d2", positive=True)
tasks = st.sampled_from(TASKS)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (lambda: FIGURE.rho.evalf(40), "0.584948245225495645296746147160774934272836"),
        (lambda: FIGURE.sojourn().lst(1, 40), "0.91590945619691477966036871595629991349361"),
        (lambda: FIGURE.sojourn().probability(40), "0.922906231019579027239990354091838349832838"),
        (lambda: FIGURE.sojourn().moment(2, 40), "0.0144081546945261635506102432986392961211436"),
        (lambda: FIGURE.sojourn().cdf("0.5", 40), "0.998800490866283711218170501226326839187557"),
        (lambda: FIGURE.sojourn("last").lst(1, 40), "0.906560428162913098252990516764586840288015"),
        (lambda: FIGURE.sojourn("first").lst(1, 40), "0.935651085616022088222747766868545651690449"),
        (lambda: FIGURE.sojourn(leaving="any").lst(1, 40), "0.91704425744422092740975103118061223798692"),
        (lambda: SMALL.sojourn().pdf("0.1", 40), "3.68928659171533490703697094439355195226348"),
    ],
)
def test_values_from_other_methods(value, expected):
    assert_digits(value(), expected, 40)


def test_a_far_tail_in_double_precision():
    assert_digits(FIGURE.sojourn().pdf(5), "1.5046970055063052e-31", 16)


@pytest.mark.parametrize("queue", [FIGURE, GEOMETRIC, sq.BatchQueue([2, 1], [2, 10], rho="1/2")], ids=repr)
@pytest.mark.parametrize(("task", "leaving"), [("random", "normal"), ("last", "normal"), ("first", "any")])
def test_shared_suite(queue, task, leaving):
    check_law(queue.sojourn(task, leaving))


def test_shared_suite_on_the_queue_length():
    check_law(FIGURE.queue_length())


def against_the_chain(queue, task, leaving, level, digits):
    with working_precision(80 + 4 * digits):
        node = Node.of(queue.arrivals, queue.departures, queue.parameters.get("rho"))
        tagged = TaggedTask(node, queue_lengths(node, level), task, leaving)
        mass, transform = tagged.transform(arb(0)), tagged.transform(arb(1))
        transform /= mass
    assert_digits(queue.sojourn(task, leaving).probability(digits + 2), mass, digits)
    assert_digits(queue.sojourn(task, leaving).lst(1, digits + 2), transform, digits)


@given(batch_queues(max_size=5, max_load=0.4), tasks, st.sampled_from(LEAVINGS))
def test_against_a_chain_that_follows_the_task(queue, task, leaving):
    against_the_chain(queue, task, leaving, int(-60 / np.log(float(queue.rho))) + 10, 20)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    "queue",
    [
        GEOMETRIC,
        sq.BatchQueue([1, 0, 1], sq.geometric(12, "1/8")),
        sq.BatchQueue(z**2 / (1 - z / 8) + sq.geometric(1, "1/16"), [9, 0, 3]),
        sq.BatchQueue([1, 1], [4, 5], rho="1/2"),
    ],
    ids=repr,
)
def test_geometric_batches_and_a_chosen_rho_against_the_chain(queue, task):
    against_the_chain(queue, task, "normal", 60, 10)


def test_the_density_against_the_chain():
    with working_precision(160):
        node = Node.of(SMALL.arrivals, SMALL.departures)
        tagged = TaggedTask(node, queue_lengths(node, 90), "last")
        density = tagged.density(arb("0.25")) / tagged.transform(arb(0))
    assert_digits(SMALL.sojourn("last").pdf("0.25", 30), density, 30)


@given(batch_queues())
def test_the_condition_holds_identically(queue):
    rho, A, D = queue.rho.expr, queue.arrivals(z), queue.departures(z)
    left = (1 - rho * z) * (queue.A0.expr - queue.D0.expr.subs(z, rho * z))
    assert is_zero(left - ((A.subs(z, 1) - D.subs(z, rho)) * rho * z - A + D.subs(z, rho * z)))


@given(batch_queues())
def test_the_balance_equations_hold(queue):
    rho, special, discard = queue.rho.expr, Rates.of(queue.A0.expr), Rates.of(queue.D0.expr)
    arrivals, departures = queue.arrivals, queue.departures
    served = sum(departures.rate(k) * rho**k for k in range(1, 5))
    assert is_zero(arrivals.total + special.total - served - discard(rho))
    for n in range(1, 7):
        inflow = special.rate(n) + sum(arrivals.rate(k) * rho ** (n - k) for k in range(1, n + 1)) + rho**n * served
        outflow = arrivals.total + sum(departures.head[:n]) + discard.rate(n)
        assert is_zero(sp.S(inflow - rho**n * outflow))


@given(batch_queues())
def test_reversal(queue):
    backward = queue.reversed()
    assert backward.reversed() == queue
    assert backward.rho == queue.rho
    assert backward.condition().holds()
    assert is_zero(backward.A0.expr - queue.D0.expr.subs(z, queue.rho.expr * z))
    assert is_zero(backward.D0.expr - queue.A0.expr.subs(z, z / queue.rho.expr))
    assert_digits(backward.sojourn().sf("0.3", 30), queue.sojourn().sf("0.3", 30), 30)


def test_reversal_with_symbols_and_geometric_batches():
    for queue in (sq.BatchQueue([a1, a2], [d1, d2]), GEOMETRIC, sq.BatchQueue(sq.geometric(a1, "1/2"), d1)):
        assert queue.reversed().reversed() == queue
    backward = sq.BatchQueue([a1, a2], [d1, d2]).reversed().subs({a1: 2, a2: 1, d1: 2, d2: 10})
    assert backward.sojourn().mean() == SMALL.sojourn().mean()


@given(rates(), loads(), tasks)
def test_single_tasks_give_mm1(service, load, task):
    queue, decay = sq.BatchQueue(service * load, service), sp.Rational(service * (1 - load))
    assert (queue.rho, queue.A0, queue.D0, queue.discarded_share) == (load, 0, 0, 0)
    assert queue.sojourn(task).symbolic.pdf() == decay * sp.exp(-decay * t)


@given(batch_queues(), st.sampled_from([Fraction(1, 10**9), Fraction(7, 3), 10**9]), tasks)
def test_scaling_the_rates_scales_time(queue, factor, task):
    scaled = sq.BatchQueue(*([factor * x for x in side.head] for side in (queue.arrivals, queue.departures)))
    assert_digits(scaled.sojourn(task).sf(1 / Fraction(factor), 30), queue.sojourn(task).sf(1, 30), 30)


@given(batch_queues(max_load=0.999999), st.integers(1, 60), st.sampled_from(["pdf", "cdf", "sf", "lst", "quantile"]))
def test_n_digits_agree_with_2n(queue, dps, query):
    ask = getattr(queue.sojourn(), query)
    assert_digits(ask("0.7", dps), ask("0.7", 2 * dps), dps)


def test_the_papers_h0_and_h1():
    queue, clock = sq.BatchQueue([a1, a2], [d1, d2]), s + (1 - z) * d1 + (1 - z**2) * d2
    top = (1 - z) * d1**2 + (s + a1 + a2 + (1 - z) * (1 + 2 * z) * d2) * d1
    top += (z * s + (1 + z) * (a1 + a2) + z * (1 - z**2) * d2) * d2
    assert sp.cancel(queue.H(0).expr - top / ((clock + a1 + a2) * clock)) == 0
    assert sp.cancel(queue.H(1).expr - (d1 + (1 + z) * d2) / clock) == 0
    assert queue.H(1) == queue.H(9) == queue.G_R


@pytest.mark.parametrize("behind", range(5))
def test_h_satisfies_its_recurrence_with_symbols(behind):
    arrivals, departures = sp.symbols("a1:4", positive=True), sp.symbols("d1:6", positive=True)
    queue = sq.BatchQueue(arrivals, departures)
    full = sum(d * z**i for size, d in enumerate(departures, 1) for i in range(size) if size <= i + behind + 1)
    joined = sum(a * queue.H(behind + size).expr for size, a in enumerate(arrivals, 1))
    clock = s + sum(arrivals) + sum(d * (1 - z**size) for size, d in enumerate(departures, 1))
    assert is_zero(clock * queue.H(behind).expr - joined - full)


def test_h_with_geometric_departures_is_the_limit_of_long_lists():
    point = {z: "1/2", s: 1}
    listed = sq.BatchQueue([1, 2], [sp.Rational(9, 10) * 10 * sp.Rational(1, 10) ** k for k in range(30)])
    geometric = sq.BatchQueue([1, 2], sq.geometric(10, "0.1"))
    assert_digits(geometric.H(1).subs(point).evalf(30), listed.H(1).subs(point).evalf(30), 28)


def test_geometric_arrivals_as_the_thesis_gives_them():
    alpha = sp.Symbol("alpha", positive=True)
    queue = sq.BatchQueue(sq.geometric(a1, alpha), [d1, d2])
    assert queue.A0.matches(sq.geometric(a1, alpha) * alpha / (queue.rho - alpha)).verdict == "proved"
    last, random = (queue.sojourn(task, "any").symbolic.lst() for task in ("last", "random"))
    assert last.matches(random).verdict == "proved"


def test_a_symbolic_formula_gives_the_numeric_digits():
    law = sq.BatchQueue([a1, 1, a2], [d1, 0, d2]).sojourn().symbolic
    values = {a1: 2, a2: "1/2", d1: 5, d2: 3}
    numeric = sq.BatchQueue([2, 1, "1/2"], [5, 0, 3]).sojourn()
    assert_digits(law.sf("0.4").subs(values).evalf(40), numeric.sf("0.4", 40), 40)
    assert_digits(law.scv().subs(values).evalf(40), numeric.scv(40), 40)


def test_flows_against_the_chain():
    with working_precision(160):
        node = Node.of(FIGURE.arrivals, FIGURE.departures)
        lengths = queue_lengths(node, 200)
        special = lengths[0] * sum(node.special)
        offered = 11 + lengths[0] * sum(size * rate for size, rate in enumerate(node.special, 1))
        share = lengths[1] * 10 / offered
    assert_digits(FIGURE.special_arrival_rate.evalf(30), special, 30)
    assert_digits(FIGURE.discarded_share.evalf(30), share, 30)


@pytest.mark.parametrize("queue", [FIGURE, sq.BatchQueue([a1, a2], [d1, d2]), GEOMETRIC], ids=repr)
@pytest.mark.parametrize("missing", ["A", "D", "A0", "D0", "rho"])
def test_the_condition_solves_for_any_missing_part(queue, missing):
    parts = {"A": queue.arrivals(z), "D": queue.departures(z), "A0": queue.A0, "D0": queue.D0, "rho": queue.rho}
    expected = parts.pop(missing)
    assert sq.GeometricCondition(**parts).solve().matches(expected).verdict == "proved"


def test_the_condition_can_fail():
    wrong = sq.GeometricCondition(A=[2, 1], D=[2, 10], A0=[], D0=[10], rho=SMALL.rho)
    assert not wrong.holds()
    assert wrong.residual.subs(z, 1).evalf() != 0
    with pytest.raises(sq.ModelError, match="A0, solved from.*must have a positive rate"):
        sq.GeometricCondition(A=[5, 1], D=[2], D0=[], rho="1/2").solve()
    with pytest.raises(sq.ModelError, match="no rho"):
        sq.GeometricCondition(A=[1, 1], D=[9], A0=[], D0=[]).solve()
    with pytest.raises(sq.ModelError, match="at most one"):
        sq.GeometricCondition(A=1, D=2)


def test_a_chosen_rho_costs_more_special_arrivals():
    chosen = sq.BatchQueue([2, 1], [2, 10], rho="1/2")
    assert chosen.condition().holds()
    assert chosen.queue_length().pmf(2) == 1 / 8
    assert float(chosen.special_arrival_rate) > float(SMALL.special_arrival_rate)
    assert sq.BatchQueue([2, 1], [2, 10], rho=SMALL.rho).A0.matches(SMALL.A0)


def test_every_way_to_give_rates():
    forms = [[0, 1, 0, 0], {2: 1}, {"2": "1", 9: 0}, z**2, np.array([0.0, 1.0]), (0, Fraction(1))]
    assert {sq.BatchQueue(form, 3) for form in forms} == {sq.BatchQueue([0, 1], [3])}


def test_a_model_is_an_immutable_value():
    assert pickle.loads(pickle.dumps(FIGURE.reversed())) == FIGURE.reversed()
    assert FIGURE.sojourn() is FIGURE.sojourn("random")
    for name in ("arrivals", "rho", "other"):
        with pytest.raises(AttributeError, match="cannot be changed"):
            setattr(FIGURE, name, 1)


def test_a_load_of_0_999999_keeps_every_digit():
    law = sq.BatchQueue({2: "0.4999995"}, 1).sojourn("first")

    def decay():  # ρ solves ρ² = a(1 + ρ), and the first task's time is exponential
        a = mpmath.mpf("0.4999995")
        return 1 - (a + mpmath.sqrt(a * a + 4 * a)) / 2

    assert_digits(law.sf(10**8, 50), lambda: mpmath.exp(-decay() * 10**8), 50)


def test_rates_from_1e_minus_9_to_1e9_keep_every_digit():
    queue = sq.BatchQueue(["1e-9", 0, "1e-9"], [10**9, 1])
    with working_precision(400):
        node = Node.of(queue.arrivals, queue.departures)
        mass, first = TaggedTask(node, queue_lengths(node, 30), "last").moments(1)
        mean = first / mass
    assert_digits(queue.sojourn("last").mean(40), mean, 40)


def test_batches_of_64_and_1000_digits():
    queue = sq.BatchQueue([1] * 64, [3] * 64)
    forward = queue.sojourn().pdf("0.01", 1000)
    assert_digits(queue.reversed().sojourn().pdf("0.01", 1000), forward, 1000)
    with pytest.raises(sq.LimitError, match="formula_terms"):
        queue.sojourn().symbolic.pdf()


def test_a_density_that_starts_at_exactly_zero():
    assert sq.BatchQueue({3: 1}, [5, 1]).sojourn("last").pdf(0, dps=30).is_zero
    with working_precision(100):
        assert real_ball(sq.BatchQueue({3: 1}, [5, 1]).sojourn("last").symbolic.pdf(0).expr).contains(0)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: sq.BatchQueue([1, -1], 9), sq.ModelError, "arrivals: the rate of size 2 must not be negative"),
        (lambda: sq.BatchQueue(1, [2, np.nan]), sq.ModelError, r"departures\[1\] is not a number"),
        (lambda: sq.BatchQueue([0, 0], 1), sq.ModelError, "arrivals needs a positive rate"),
        (lambda: sq.BatchQueue(1, []), sq.ModelError, "departures needs a positive rate"),
        (lambda: sq.BatchQueue({0: 1}, 2), sq.ModelError, "batch size must be a whole number of at least 1"),
        (lambda: sq.BatchQueue(1 + z, 9), sq.ModelError, "must vanish at z = 0"),
        (lambda: sq.BatchQueue(sp.exp(z) - 1, 9), sq.ModelError, "polynomial in z plus geometric"),
        (lambda: sq.BatchQueue(z / (1 - 2 * z), 9), sq.ModelError, "ratio of geometric batches"),
        (lambda: sq.BatchQueue([1, 1], 2), sq.UnstableError, "load is 1.5"),
        (lambda: sq.BatchQueue([0.1, 0.1], 0.3), sq.UnstableError, "load is 1,"),
        (lambda: sq.BatchQueue(2 * a1, a1), sq.UnstableError, "load is 2"),
        (lambda: sq.BatchQueue(a1, 1).subs(a1, 1), sq.UnstableError, "load is 1,"),
        (lambda: sq.BatchQueue(1, 2, rho="0.4"), sq.ModelError, "rho must be at least"),
        (lambda: SMALL.sojourn(task="middle"), sq.ModelError, "task must be one of 'random', 'first', 'last'"),
        (lambda: SMALL.sojourn(leaving=None), sq.ModelError, "leaving must be one of"),
        (lambda: SMALL.H(-1), sq.ModelError, "m must be a whole number"),
        (lambda: sq.BatchQueue(a1, d1).sojourn().mean(), sq.ModelError, "free symbols a1, d1.*subs"),
        (lambda: sq.BatchQueue({10**9: 1}, 2), sq.LimitError, "batch_size"),
        (lambda: sq.BatchQueue(z ** (10**9), 2), sq.LimitError, "batch_size"),
        (lambda: sq.BatchQueue(range(10**9), 2), sq.LimitError, "batch_size"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
