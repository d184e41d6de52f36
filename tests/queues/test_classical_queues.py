"""`Queue` and `PriorityQueue` against second routes, and against each other where two theories overlap."""

import mpmath
import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import symq as sq
from symq import strategies
from symq.checks.registry import checker_for
from symq.strategies.queues import KINDS
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu, theta = sp.symbols("lambda mu theta", positive=True)
c, K = sp.symbols("c K", positive=True, integer=True)
GAMMA = sq.Gamma("3/2", 2)
MIXED = sq.Hyperexponential(["1/4", "3/4"], ["1/2", 3])


def disguised(rate):
    """An exponential time that `Queue` does not recognise, so that it takes a more general theory."""
    return sq.Hyperexponential(["1/2", "1/2"], [rate, rate])


def assert_same_law(first, second, point, dps=15):
    for query in ("sf", "lst") if isinstance(first, sq.ContinuousLaw) else ("sf", "pmf"):
        assert_digits(getattr(first, query)(point, dps + 2), getattr(second, query)(point, dps + 2), dps)
    assert_digits(first.moment(2, dps + 2), second.moment(2, dps + 2), dps)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (sq.Queue(2, 1, 3), sq.Queue(disguised(2), 1, 3)),
        (sq.Queue(2, 1, 3), sq.Queue(2, disguised(1), 3)),
        (sq.Queue(2, 1, 3), sq.Queue(2, 1, 3, capacity=400)),
        (sq.Queue(sq.Erlang(2, 4), 1, 3), sq.Queue(sq.Erlang(2, 4), disguised(1), 3)),
        (sq.Queue(3, 1, 2, patience=2), sq.Queue(3, 1, 2, patience=disguised(2))),
        (
            sq.Queue(3, 1, 2, patience=sq.Deterministic(2)),
            sq.Queue(3, 1, 2, patience=sq.Deterministic(1) + sq.Deterministic(1)),
        ),
    ],
    ids=lambda queue: queue.kendall,
)
def test_theories_agree_where_they_overlap(first, second):
    assert_digits(first.wait_probability.evalf(17), second.wait_probability.evalf(17), 15)
    assert_same_law(first.waiting(), second.waiting(), "3/4")
    assert_same_law(first.sojourn(), second.sojourn(), "3/4")
    assert_same_law(first.queue_length(), second.queue_length(), 4)


def test_one_place_more_with_any_service():
    assert_same_law(sq.Queue(3, 2, capacity=6).queue_length(), sq.Queue(3, disguised(2), capacity=6).queue_length(), 3)


@pytest.mark.parametrize(
    "law",
    [
        sq.Queue(5, 2, 3, 6, patience=1).sojourn(),
        sq.Queue(3, 2, capacity=4).sojourn(),
        sq.Queue(3, 1, 2, population=5).queue_length("waiting"),
        sq.Queue(3, 1, 2, patience=1).queue_length(),
        sq.Queue(3, sq.Deterministic(1), 4).queue_length(),
        sq.Queue(sq.Erlang(2, 4), MIXED, 2).waiting(),
    ],
    ids=repr,
)
def test_laws(law):
    check_law(law, dps=15)


def test_a_million_servers_keep_erlangs_recursion():
    fewer, more = (sq.Queue(999_000, 1, k, k).blocking_probability.evalf(35) for k in (10**6 - 1, 10**6))
    assert_digits(more, 999_000 * fewer / (10**6 + 999_000 * fewer), 30)


def test_fractional_servers_by_jagermans_integral():
    with mpmath.workdps(30):
        loss = 1 / mpmath.quad(lambda x: 7 * mpmath.exp(-7 * x) * (1 + x) ** 8.5, [0, 1, mpmath.inf])
    assert_digits(sq.Queue(7, 1, "8.5", "8.5").blocking_probability.evalf(22), loss, 20)


def test_busy_period_with_kinks():
    """Before the second service can end, the busy period is one service with no arrival."""
    with mpmath.workdps(30):
        alone = 2 * (mpmath.exp(-mpmath.mpf(1) / 2) - mpmath.exp(-mpmath.mpf(3) / 4))
        assert_digits(sq.Queue(1, sq.Uniform("1/2", 1)).busy_period().cdf("3/4", 22), alone, 20)
    constant = sq.Queue("1/2", sq.Deterministic(1), discipline="LCFS-PR")
    assert_digits(constant.sojourn().sf(5, 22), constant.sojourn(work=1).sf(5, 22), 20)


def test_a_constant_service_in_ticks_and_at_one_server():
    tick = sp.exp(-sq.s / 2)
    service = sq.from_lst(tick / (2 - tick))
    queue, general = sq.Queue("1/2", service), sq.GIG1(sq.Exponential("1/2"), service)
    for ours, theirs in ((queue.waiting(), general.waiting()), (queue.sojourn(), general.sojourn())):
        assert_digits(ours.sf("9/4", 22), theirs.sf("9/4", 22), 20)
        assert_digits(ours.pdf("9/4", 22), theirs.pdf("9/4", 22), 20)


@pytest.mark.parametrize(
    "model",
    [
        sq.Queue("1/4", 1, 2, 6, 9, patience=1),
        sq.Queue(3, sq.Deterministic(1), 4),
        sq.Queue(sq.Erlang(2, 4), MIXED, 3),
        sq.Queue(1, GAMMA, capacity=4),
        sq.Queue(3, 1, 2, patience=sq.Deterministic(1)),
        sq.Queue(1, GAMMA, vacation=2),
        sq.Queue(1, GAMMA, discipline="SRPT"),
        sq.Queue(1, sq.Deterministic("1/2"), discipline="LCFS"),
        sq.Queue(sq.Deterministic(2), sq.Deterministic(2)),
        sq.PriorityQueue(["1/2", "1/4"], [sq.Deterministic("1/2"), sq.Deterministic(1)], preemptive=True),
        sq.ClosedNetwork(["1/4", [1, 2, 3], "3/4"], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], 5, ["inf", 1, 2]),
    ],
    ids=repr,
)
def test_identities_chains_and_simulation(model):
    checker = checker_for(model, 15)
    rows = [*checker.proofs(), *checker.residuals(), *checker.chain(), *sq.simulate(model, 10_000).rows()]
    assert [row for row in rows if row.status == "FAILED"] == []
    assert sum(row.status == "passed" for row in rows) >= 4


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(data=st.data())
def test_littles_law(kind, data):
    queue = data.draw(strategies.queues(kind))
    assert {row.status for row in checker_for(queue, 8).residuals()} == {"passed"}


@settings(max_examples=10)
@given(strategies.priority_queues())
def test_work_is_conserved(queue):
    assert [row.status for row in checker_for(queue, 15).proofs()] == ["passed"]


@settings(max_examples=4)
@given(st.lists(strategies.rates(), min_size=2, max_size=3, unique=True), strategies.loads(0.9))
def test_work_is_conserved_across_disciplines(works, load):
    """With no preemption, a task holds all its work while it waits. So Σ work·wait is the same under every order."""
    service = sq.Empirical(works)
    rate = load * len(works) / sum(works)
    held = sq.Queue(rate, service).waiting().mean(17) * sum(works)
    for discipline in ("LCFS", "SIRO", "SJF"):
        queue = sq.Queue(rate, service, discipline=discipline)
        assert_digits(sum(x * (queue.sojourn(x).mean(20) - x) for x in works), held, 12)


@settings(max_examples=5)
@given(strategies.rational_laws(1, 2), strategies.rates(), st.integers(1, 3))
def test_the_loss_system_is_insensitive(service, arrival, servers):
    """The chain follows each server's phase, and `Queue` uses only the mean."""
    assume(service.facts.phases() is not None)
    rows = list(checker_for(sq.Queue(arrival, service, servers, servers), 15).chain())
    assert {row.status for row in rows} == {"passed"}
    assert "blocking probability" in {row.claim for row in rows}


@settings(max_examples=8)
@given(
    st.sampled_from(["arrival", "service", "patience", "capacity", "priority", "LCFS-PR"]),
    strategies.loads(0.9),
    st.integers(1, 3),
)
def test_rows_agree_wherever_they_overlap(general, load, servers):
    rate = load * servers
    first, second = {
        "arrival": lambda: (sq.Queue(rate, 1, servers), sq.Queue(disguised(rate), 1, servers)),
        "service": lambda: (sq.Queue(rate, 1, servers), sq.Queue(rate, disguised(1), servers)),
        "patience": lambda: (sq.Queue(rate, 1, servers, patience=2), sq.Queue(rate, 1, servers, patience=disguised(2))),
        "capacity": lambda: (sq.Queue(rate, 1, capacity=4), sq.Queue(rate, disguised(1), capacity=4)),
        "priority": lambda: (
            sq.Queue(load, sq.Erlang(2, 2)),
            sq.PriorityQueue([load, 1e-3], [sq.Erlang(2, 2), 99], True),
        ),
        "LCFS-PR": lambda: (sq.Queue(load, 1), sq.Queue(load, 1, discipline="LCFS-PR")),
    }[general]()
    assert_same_law(first.queue_length(), second.queue_length(*[0] * (general == "priority")), 2, dps=12)


@pytest.mark.parametrize(
    "options",
    [
        {"servers": 3},
        {"servers": "2.5"},
        {"patience": 1},
        {"servers": 2, "discipline": "PS"},
        {"capacity": 3, "vacation": 1},
        {"service": sq.Lognormal(-1, 1), "population": 5},
        {"arrival": lam, "service": sq.Gamma(mu, 2), "servers": c},
        {"service": sq.General("B"), "servers": 2},
        {"service": sq.Deterministic(1) + sq.Exponential(2), "servers": 2, "capacity": 4},
    ],
    ids=str,
)
def test_a_refusal_names_a_call_that_works(options):
    options = {"arrival": 1, "service": GAMMA, **options}
    with pytest.raises(sq.ModelError, match="no exact method") as refusal:
        sq.Queue(**options)
    call = str(refusal.value).partition("approximates it: ")[2]
    assert isinstance(eval(call, {"sq": sq, "sp": sp, "mu": mu, "c": c, "service": options["service"]}), sq.Queue)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"servers": 0}, "servers must be a positive"),
        ({"servers": 3, "capacity": 2}, "at least servers"),
        ({"population": "2.5"}, "whole number"),
        ({"discipline": "fair"}, "discipline must be one of"),
        ({"patience": -1}, "patience must be positive"),
        ({}, "unstable: its load is 2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.Queue(2, 1, **options)


def test_waits_in_networks():
    repair = sq.ClosedNetwork(["1/4", 1], [[0, 1], [1, 0]], 9, servers=["inf", 2])
    queue = sq.Queue("1/4", 1, 2, population=9)
    assert_same_law(repair.waiting(1), queue.waiting(), 1)
    assert_same_law(repair.sojourn([1]), queue.sojourn(), 1)
    assert_digits(repair.mean_sojourn.evalf(17), 4 + queue.mean_sojourn.evalf(17), 15)
    assert_same_law(sq.OpenNetwork([1], [1], [["1/2"]], servers=[3]).waiting(), sq.Queue(2, 1, 3).waiting(), 1)


@pytest.mark.parametrize("shape", ["9/2", "5/2", "3/2"])
@pytest.mark.parametrize(
    "law",
    [
        lambda work: sq.Queue("1/5", work, discipline="LCFS").sojourn(),
        lambda work: sq.Queue("1/5", work).queue_length(),
        lambda work: sq.PriorityQueue(["1/5", "1/5"], [work, 3]).sojourn(1),
    ],
    ids=["LCFS", "length", "low class"],
)
def test_a_moment_that_is_finite_for_some_shapes(law, shape):
    a = sp.Symbol("a", positive=True)
    general, given = law(sq.Pareto(a, 1)).symbolic, law(sq.Pareto(shape, 1))
    for query in ("mean", "var"):
        assert float(getattr(general, query)().subs(a, shape)) == pytest.approx(getattr(given, query)(), rel=1e-13)


def test_a_loss_system_whose_mean_service_is_finite_for_only_some_shapes():
    shape = sp.Symbol("alpha", positive=True)
    blocking = sq.Queue("1/9", sq.Pareto(shape, 1), servers=2, capacity=2).blocking_probability
    assert blocking.subs(shape, 3).expr == sp.Rational(1, 85)  # Erlang's B at the offered load 1/6
    with pytest.raises(sq.ModelError, match="finite mean"):
        blocking.subs(shape, "1/2")


def test_a_limit_that_sympy_cannot_take_is_refused():
    patience = sp.Symbol("theta", positive=True)
    with pytest.raises(sq.NoClosedFormError, match="no limit was found"):
        sq.Queue(1, 2, patience=patience).wait_probability.limit(patience, 0)
