"""One server under the other disciplines, with vacations and with priorities."""

import pickle

import mpmath
import pytest
import sympy as sp
from scipy.integrate import fixed_quad, quad

import symq as sq
from tests.digits import assert_digits

lam = sp.Symbol("lambda", positive=True)
B = sq.General("B")
HIDDEN = sq.Hyperexponential(["1/2", "1/2"], [2, 2])  # exponential, but it takes the theory for any service
TWO = sq.Mixture(["1/2", "1/2"], [sq.Deterministic("1/2"), sq.Deterministic(1)])


@pytest.mark.parametrize(
    ("discipline", "law"), [("SIRO", sq.Queue.waiting), ("PS", lambda queue: queue.sojourn(work=2))]
)
def test_any_service_agrees_with_the_exponential_theory(discipline, law):
    general, exponential = (law(sq.Queue(1, service, discipline=discipline)) for service in (HIDDEN, 2))
    for order in (2, 4):
        assert_digits(general.moment(order, 22), exponential.moment(order, 22), 20)
    assert_digits(general.symbolic.moment(3).evalf(22), exponential.moment(3, 22), 20)
    assert general.lst(1 + 3j) == pytest.approx(exponential.lst(1 + 3j), rel=1e-14)
    with pytest.raises(sq.NoClosedFormError, match="its moments are known"):
        general.sf(3)


def test_the_variance_of_m_d_1_under_sharing():
    """Ott's (1984) variance, for a service of 1: 2/(1 − ρ)² times ∫(1 − u)·P(W > u)du over (0, 1)."""
    with mpmath.workdps(30):
        variance = 8 * mpmath.quad(lambda u: (1 - u) * (1 - mpmath.exp(u / 2) / 2), [0, 1])
    assert_digits(sq.Queue("1/2", sq.Deterministic(1), discipline="PS").sojourn().var(22), variance, 20)


def test_takacs_second_moment_in_random_order_follows_from_the_recursion():
    wait = sq.Queue(1, sq.Uniform(0, 1), discipline="SIRO").waiting()
    assert_digits(wait.symbolic.moment(2).evalf(22), wait.moment(2, 22), 20)


def test_means_by_size():
    means = {x: sq.Queue("1/2", sq.Deterministic(1), discipline=x).mean_sojourn for x in ("SRPT", "SJF", "FB")}
    assert [float(x) for x in means.values()] == [1.5, 1.5, 3]
    assert float(sq.Queue(1, 2, discipline="FB").mean_sojourn) == 1  # as under any blind discipline
    assert sq.Queue("1/2", sq.Pareto("3/2", "0.3"), discipline="SJF").mean_sojourn.expr is sp.oo


def test_srpt_by_the_work_in_short_tasks():
    """E[N] is ∫dx/x² of the mean work in the tasks with at most x left. The density here is unbounded at 0."""
    service = sq.Gamma("1/4", "1/2")

    def work(x):
        tail = mpmath.gammainc(0.25, x / 2, regularized=True)
        load = mpmath.gammainc(1.25, 0, x / 2, regularized=True) / 2
        square = 1.25 * mpmath.gammainc(2.25, 0, x / 2, regularized=True) + x**2 * tail
        return float(square / (2 * x**2) * load / (1 - load))

    mean = 0.5 + quad(work, 0, 1)[0] + quad(work, 1, mpmath.inf)[0]
    assert sq.Queue(1, service, discipline="SRPT").sojourn().mean(8) == pytest.approx(mean, rel=1e-7)


def test_srpt_waits_by_hand():
    """A short task waits for the last half of any service. A long one waits as a lower class does."""
    queue = sq.Queue(1, TWO, discipline="SRPT")
    long = sq.PriorityQueue(["1/2", "1/2"], TWO.laws).waiting(1).mean(17)
    assert_digits(queue.waiting().mean(17), (sp.Rational(1, 6) + long) / 2, 15)
    assert float(queue.wait_probability) == (0.5 + 0.75) / 2
    assert_digits(queue.sojourn().moment(2, 17), sum(queue.sojourn(x).moment(2, 17) for x in ("1/2", 1)) / 2, 15)
    with pytest.raises(sq.NoClosedFormError, match="no exact method for the distribution"):
        queue.sojourn().sf(1)


@pytest.mark.parametrize(("k", "work"), [(0, "1/2"), (1, 1)])
def test_under_sjf_each_work_is_a_class(k, work):
    ours, theirs = sq.Queue(1, TWO, discipline="SJF").sojourn(work), sq.PriorityQueue(["1/2"] * 2, TWO.laws).sojourn(k)
    assert_digits(ours.sf("9/4", 17), theirs.sf("9/4", 17), 15)
    assert_digits(ours.symbolic.moment(3).evalf(17), theirs.moment(3, 17), 15)


def test_fb_given_the_work_against_a_simulation():
    queue = sq.Queue(1, TWO, discipline="FB")
    mixed = sum(queue.sojourn(work).sf("7/4") for work in ("1/2", 1)) / 2
    assert mixed in sq.simulate(queue, 20_000).sf("7/4", level=0.999)
    assert_digits(queue.sojourn(1).symbolic.moment(2).evalf(17), queue.sojourn(1).moment(2, 17), 15)


def test_the_formula_of_a_mean_by_size_takes_a_law():
    formula = pickle.loads(pickle.dumps(sq.Queue(lam, B, discipline="FB").mean_sojourn))
    assert "r(x) = lambda*Integral(Fbar_B(y), (y, 0, x))" in str(formula)
    assert float(formula.subs({lam: "1/2", B: sq.Deterministic(1)})) == 3
    assert not formula.matches(2 * formula, dps=5)  # tried on random laws


@pytest.mark.parametrize(
    ("wait", "sojourn", "low", "high"),
    [
        ((q := sq.Queue(1, sq.Uniform(0, 1), discipline="LCFS")).waiting(), q.sojourn(), 0, 1),
        (
            (q := sq.PriorityQueue([1, "1/8"], [sq.Deterministic("1/2"), sq.Uniform(1, 2)])).waiting(1),
            q.sojourn(1),
            1,
            2,
        ),
    ],
    ids=["LCFS", "a lower class"],
)
def test_a_sojourn_with_kinks_is_the_wait_and_the_service(wait, sojourn, low, high):
    quarters = [2.25 - high + k / 4 for k in range(4)]  # the wait is smooth within each
    assert sojourn.sf(2.25) == pytest.approx(sum(fixed_quad(wait.sf, x, x + 0.25, n=6)[0] for x in quarters), rel=1e-12)
    assert sojourn.pdf(2.25) == pytest.approx(wait.sf(2.25 - high) - wait.sf(2.25 - low), rel=1e-13)
    assert sojourn.cdf(low) == 0


def test_the_busy_period_with_exponential_vacations():
    """What is left of an exponential vacation is another, so a task of the length V + B starts the period."""
    busy = sq.Queue(1, 3, vacation=2).busy_period()
    with mpmath.workdps(30):
        eta = 2 + 1 - (6 - mpmath.sqrt(24)) / 2
        assert_digits(busy.lst(2, 22), 2 / (2 + eta) * 3 / (3 + eta), 20)
    assert_digits(busy.moment(1, 22), sp.Rational(5, 4), 20)
    assert_digits(busy.moment(2, 22), sp.Rational(19, 18) * 9 / 4 + sp.Rational(5, 6) * 3 / 4, 20)


def test_the_mean_busy_period_from_the_empty_system():
    assert_digits(sq.Queue(2, sq.Uniform(0, 1), "inf").busy_period().mean(22), (sp.E - 1).evalf(25) / 2, 20)
    general, exponential = (sq.Queue(3, service, capacity=4).busy_period() for service in (HIDDEN, 2))
    assert_digits(general.mean(22), exponential.mean(22), 20)
    formula = sq.Queue(lam, sq.Deterministic(1), 4).busy_period().symbolic.mean()
    assert_digits(formula.subs(lam, 3).evalf(22), sq.Queue(3, sq.Deterministic(1), 4).busy_period().mean(22), 20)


def test_the_mean_busy_period_with_any_arrivals():
    queue = sq.Queue(sq.Erlang(2, 2), sq.Uniform(0, 1))
    assert queue.busy_period().mean() in sq.simulate(queue, 10_000).mean("busy period", level=0.999)


@pytest.mark.parametrize("discipline", ["SJF", "FB"])
def test_a_work_beyond_every_service_is_like_one_under_a_plain_order(discipline):
    """All tasks go before it, so its mean sojourn is that of the lowest class. The capped law has no formulas here."""
    service = sq.Gamma("3/2", 2)
    lowest = sq.PriorityQueue([1, "1e-30"], [service, sq.Deterministic(40)], discipline == "FB").sojourn(1)
    assert_digits(sq.Queue(1, service, discipline=discipline).sojourn(40).moment(2, 17), lowest.moment(2, 17), 15)


MODELS = [
    sq.Queue(lam, 2, sp.Symbol("c", positive=True, integer=True), 9, patience=1),
    sq.Queue(lam, 2, 2, patience=sq.Deterministic(1)),
    sq.Queue(lam, B, capacity=3),
    sq.Queue(lam, B, vacation=1),
    *(sq.Queue(lam, B, discipline=name) for name in ("LCFS", "PS", "SIRO", "SRPT")),
    sq.Queue(lam, sq.Deterministic(1), 3),
    sq.Queue(sq.Erlang(2, 4), sq.Erlang(2, 2), 3),
]


@pytest.mark.parametrize("queue", MODELS, ids=lambda queue: queue.kendall)
def test_every_step_has_an_equation(queue):
    for formula in (queue.wait_probability, queue.utilisation, queue.mean_sojourn):
        assert formula.steps
        assert all(step.equations for step in formula.steps)
