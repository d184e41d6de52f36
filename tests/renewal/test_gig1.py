"""The times and lengths of GI/G/1 with a rational side."""

import pickle

import mpmath
import pytest
import sympy as sp
from hypothesis import given

import symq as sq
from symq.strategies.renewal import gig1_queues
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu, d, a = sp.symbols("lambda mu d a", positive=True)
s, t = sq.s, sq.t

COXIAN = sq.GIG1(sq.Coxian([4, "2/3"], ["1/2"]), sq.Coxian([5, 1], ["2/5"]))
MD1 = sq.GIG1(sq.Exponential(1), sq.Deterministic("0.6"))
DM1 = sq.GIG1(sq.Deterministic(1), sq.Exponential(2))
E2D1 = sq.GIG1(sq.Erlang(2, 2), sq.Deterministic("0.6"))
ATOMS = sq.GIG1(sq.PhaseType(["0.8"], [[-1]]), sq.PhaseType(["0.6", 0], [[-3, 3], [0, -3]]))


def by(method, queue):
    return sq.GIG1(queue.arrival, queue.service, method=method)


@pytest.mark.parametrize(
    ("query", "value", "digits"),
    [
        (COXIAN.waiting().mean, "1.78356088528671728393803357260442841063765", 40),
        (lambda dps: COXIAN.waiting().cdf(0, dps), "0.315798277639165102867235810778056971346828", 40),
        (lambda dps: COXIAN.waiting().cdf(2, dps), "0.688307870201179977132594777255499512566634", 40),
        (lambda dps: COXIAN.interdeparture().pdf(1, dps), "0.245374956609662595192034540962296559281452", 40),
        (lambda dps: COXIAN.queue_length().pmf(3, dps), "0.0816676152068", 10),
        (lambda dps: MD1.waiting().cdf("0.59", dps), "0.72159536615914277617173482989635", 30),
        (lambda dps: MD1.waiting().cdf("0.9", dps), "0.82185818755365949304200130784163", 30),
        (lambda dps: MD1.waiting().cdf(3, dps), "0.99359530790831180107247959078669", 30),
        (lambda dps: DM1.waiting().sf(1, dps), "0.0412853105070012389266785715684312338032436", 40),
        (lambda dps: E2D1.waiting().lst(1, dps), "0.869013485188304405248698809303718562887962", 40),
    ],
)
def test_reference_values(query, value, digits):
    assert_digits(query(digits), value, digits)


@pytest.mark.parametrize(
    "queue",
    [
        COXIAN,
        E2D1,
        DM1,
        ATOMS,
        sq.GIG1(sq.Exponential(1), sq.Uniform(0, 1)),
        sq.GIG1(sq.Uniform(0, 2), sq.Erlang(2, 3)),
    ],
    ids=["Cox/Cox", "E2/D", "D/M", "atoms", "M/U", "U/E2"],
)
@pytest.mark.parametrize("law", ["waiting", "sojourn", "idle", "interdeparture", "queue_length"])
def test_laws(queue, law):
    check_law(getattr(queue, law)())


def test_laws_by_a_contour_and_of_those_waiting():
    check_law(sq.GIG1(sq.Erlang(2, 2), sq.Gamma("2.5", 4)).sojourn(), dps=12)
    check_law(sq.GIG1(sq.Gamma("1.5", "1.5"), sq.Exponential(2)).idle(), dps=12)
    check_law(COXIAN.queue_length("waiting"))


@given(gig1_queues("both"))
def test_theorems_agree(queue):
    first, second = by("theorem 1", queue), by("theorem 2", queue)
    for query in (
        lambda q: q.waiting().sf(1, 30),
        lambda q: q.interdeparture().pdf(1, 30),
        lambda q: q.queue_length().pmf(2, 30),
        lambda q: q.queue_length("waiting").var(30),
        lambda q: q.adjacent_interdepartures().lst(1, 2, dps=30),
    ):
        assert_digits(query(first), query(second), 30)


@given(gig1_queues())
def test_equation_three(queue):
    point = sp.I * sp.Rational(7, 10)
    kernel = 1 - queue.arrival.lst(-point, 40) * queue.service.lst(point, 40)
    assert abs(sp.expand(kernel * queue.waiting().lst(point, 40) + queue.idle().lst(-point, 40) - 1)) < 1e-35


@given(gig1_queues())
def test_departure_moments_and_littles_law(queue):
    departure, step = queue.interdeparture(), sp.Rational(1, 10**30)
    assert_digits((1 - departure.lst(step, 60)) / step, 1, 25)
    waited = 2 * (1 - queue.service.mean(30)) * queue.waiting().mean(30)
    assert_digits(departure.var(30) + waited, queue.arrival.var(30) + 2 * queue.service.var(30), 28)
    assert_digits((1 - queue.queue_length().pgf(1 - step, 60)) / step, queue.sojourn().mean(30), 24)


def test_pollaczek_khinchine():
    queue = sq.GIG1(sq.Exponential(lam), sq.Gamma(a, mu))
    service, load = (mu / (s + mu)) ** a, a * lam / mu
    assert str(queue.waiting().symbolic.lst().matches((1 - load) * s / (s - lam + lam * service))) == "proved equal"
    assert queue.waiting().symbolic.mean().matches(lam * a * (a + 1) / mu**2 / (2 * (1 - load)))
    assert any("Liouville" in step.text for step in queue.waiting().symbolic.lst().steps)


def test_one_root_form():
    queue, sigma = sq.GIG1(sq.Deterministic(d), sq.Exponential(mu)), sp.Symbol("sigma")
    tail = queue.waiting().symbolic.sf()
    assert [symbol.name for symbol in tail.where] == ["sigma"]
    assert str(tail.matches(sigma * sp.exp(-mu * (1 - sigma) * t))) == "proved equal"
    assert_digits(tail.subs({d: 1, mu: 2, t: 1}).evalf(30), DM1.waiting().sf(1, 30), 30)


def test_burke_symbolically():
    queue = sq.GIG1(sq.Exponential(lam), sq.Exponential(mu))
    s1, s2 = queue.adjacent_interdepartures().variables
    assert queue.interdeparture().symbolic.lst().expr == lam / (s + lam)
    assert [queue.symbolic.departure_correlation(k).expr for k in (1, 2, 3)] == [0, 0, 0]
    assert queue.adjacent_interdepartures().symbolic.lst().matches(lam**2 / ((lam + s1) * (lam + s2)))


def test_formulas_differentiate_through_transcendental_roots():
    queue, step = sq.GIG1(sq.Deterministic(d), sq.Erlang(2, 3)), sp.Rational(1, 10**20)
    later, now = (queue.subs(d, x).waiting().sf(1, 45) for x in (1 + step, 1))
    assert_digits(queue.waiting().symbolic.sf(1).diff(d).subs(d, 1).evalf(20), (later - now) / step, 18)


def erlangs_formula(load, time):
    """P(W > t) in M/D/1 with arrival rate 1."""
    load, time = (mpmath.mpf(x.p) / x.q for x in (sp.Rational(load), sp.Rational(time)))
    gaps = (k * load - time for k in range(int(time / load + mpmath.mpf(10) ** -40) + 1))
    return 1 - (1 - load) * sum(x**k / mpmath.factorial(k) * mpmath.exp(-x) for k, x in enumerate(gaps))


@pytest.mark.parametrize(
    ("load", "time"),
    [
        ("0.6", "0.6"),
        ("0.6", "1.2"),
        ("0.6", f"1.1{'9' * 25}"),
        ("0.6", 90),
        ("0.9999", 45),
        ("0.9999", 250),
        ("0.1", 30),
    ],
)
def test_md1_at_kinks_and_in_the_far_tail(load, time):
    with mpmath.workdps(900):
        expected = erlangs_formula(load, time)
    assert_digits(sq.GIG1(sq.Exponential(1), sq.Deterministic(load)).waiting().sf(time, 30), expected, 30)


def test_jumps_and_atoms():
    before = f"0.5{'9' * 40}"
    assert_digits(MD1.waiting().pdf(before, 35) - MD1.waiting().pdf("0.6", 35), "0.4", 30)
    assert list(E2D1.interdeparture().cdf([before, "0.6"], 30)) == [sp.Float(0, 30), E2D1.waiting().sf(0, 30)]
    # In D/M/1 an idle time cannot outlast the interarrival time, and P(I > x) = P(V < 1 − x).
    assert_digits(DM1.idle().sf(f"0.{'9' * 30}", 30), DM1.sojourn().cdf("1e-30", 30), 30)
    assert DM1.idle().sf(1) == 0


@pytest.mark.parametrize("service", [sq.Deterministic("0.9999"), sq.Uniform(0, "1.9998"), sq.Gamma("2.5", "2.50025")])
def test_heavy_traffic_is_nearly_exponential(service):
    queue = sq.GIG1(sq.Erlang(3, 3), service)
    assert queue.waiting().quantile("0.999") == pytest.approx(queue.waiting().mean() * mpmath.log(1000), rel=1e-3)
    assert queue.queue_length().quantile("0.999") == pytest.approx(queue.waiting().quantile("0.999"), rel=1e-3)


def test_far_lengths_join_the_near_ones():
    # In M/D/1 the tasks waiting are the arrivals within a wait, so P(N_q ≥ n + 1) = P(W > n·D) by Crommelin.
    for count in (3, 40, 300):
        assert_digits(MD1.queue_length().sf(count + 1, 30), MD1.queue_length("waiting").sf(count, 30), 30)
        assert_digits(MD1.queue_length().sf(count, 30), MD1.waiting().sf(sp.Rational(3, 5) * count, 30), 30)


def test_clustered_roots():
    queue = sq.GIG1(sq.Erlang(50, 50), sq.Erlang(50, "50.005"))
    assert_digits(by("theorem 1", queue).waiting().mean(40), by("theorem 2", queue).waiting().mean(40), 40)
    # In light traffic the roots lie within e^(−333) of the triple pole. Almost every wait is an overrun X − 1.
    overrun = sq.Erlang(3, 1000).sf(1, 30)
    assert_digits(sq.GIG1(sq.Deterministic(1), sq.Erlang(3, 1000)).waiting().sf(0, 30), overrun, 30)


def test_a_repeated_root():
    queue = sq.GIG1(sq.Exponential(2), sq.from_lst((21 * s**2 + 209 * s + 512) / (8 * (s + 4) ** 3)))
    assert queue.waiting().symbolic.sf().expr.has(t * sp.Rational(9, 3584))
    assert_digits(by("theorem 2", queue).waiting().sf(1, 40), queue.waiting().symbolic.sf(1).evalf(40), 40)
    with pytest.raises(sq.NoClosedFormError, match="repeat"):
        by("theorem 2", queue).waiting().symbolic.sf()


def test_a_representation_that_is_not_minimal():
    queue = sq.GIG1(sq.Coxian([3, 1], ["2/3"]), sq.Deterministic("0.6"))
    assert queue.waiting().symbolic.lst() == MD1.waiting().symbolic.lst()
    assert queue.waiting().lst(3, 30) == MD1.waiting().lst(3, 30)


def test_transform_at_a_root():
    (root,) = E2D1.waiting().symbolic.lst().where
    assert_digits(E2D1.waiting().lst(root, 25), E2D1.waiting().lst(sq.Formula(root).evalf(30), 25), 25)


def test_many_service_phases_need_no_roots():
    assert_digits(sq.GIG1(sq.Exponential("0.4"), sq.Erlang(1000, 500)).waiting().mean(30), "4.004", 30)
    queue = sq.GIG1(sq.Erlang(2, 1), sq.Erlang(30, 20))
    assert_digits(queue.waiting().sf(1, 20), by("theorem 1", queue).waiting().sf(1, 20), 20)


def test_no_queue():
    constant = sq.GIG1(sq.Deterministic(2), sq.Deterministic("0.5"))
    assert (constant.waiting().mean(), constant.idle().quantile(0.3), constant.interdeparture().var()) == (0, 1.5, 0)
    assert list(constant.queue_length().pmf([0, 1, 2])) == [0.75, 0.25, 0]
    with pytest.raises(sq.ModelError, match="constant"):
        constant.departure_correlation(1)
    spaced = sq.GIG1(sq.Uniform(2, 3), sq.Uniform(0, 1))
    check_law(spaced.interdeparture())
    assert list(spaced.departure_correlation([1, 2])) == [-1 / 3, 0]


@pytest.mark.parametrize(
    "service",
    [sq.BatchQueue([2, 1], [2, 10]).sojourn(), MD1.waiting(), DM1.idle(), sq.Deterministic("0.2") + sq.Gamma("0.5", 2)],
)
def test_other_models_results_as_the_service(service):
    expected = service.moment(2, 30) / (2 * (1 - service.mean(30)))
    queue = sq.GIG1(sq.Exponential(1), service)
    assert_digits(queue.waiting().mean(30), expected, 28)
    assert_digits(queue.queue_length().pgf("1/2", 30), queue.sojourn().lst("1/2", 30), 30)


def test_an_interdeparture_law_as_the_arrivals():
    sigma = sq.GIG1(MD1.interdeparture(), sq.Exponential(2)).waiting().sf(0, 40)
    assert_digits(MD1.interdeparture().lst(2 * (1 - sigma), 30), sigma, 30)


def test_a_heavy_tail():
    heavy = sq.from_lst(1 - s / ((2 + sp.sqrt(s)) * (1 + sp.sqrt(s))))
    queue = sq.GIG1(sq.Exponential(1), heavy)
    assert (queue.waiting().mean(), queue.queue_length().mean(), queue.waiting().cdf(0)) == (sp.oo, sp.oo, 0.5)


def test_models_are_values():
    queue = sq.GIG1(sq.Exponential(lam), sq.Deterministic(d))
    assert pickle.loads(pickle.dumps(queue)).subs({lam: 1, d: "0.6"}) == MD1
    with pytest.raises(sq.UnstableError):
        queue.waiting().symbolic.mean().subs({lam: 2, d: 1})
    with pytest.raises(sq.ModelError, match="free symbols d, lambda"):
        queue.departure_correlation(1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sq.GIG1(1, sq.Exponential(2)), sq.ModelError, "arrival must be the law"),
        (lambda: sq.GIG1(sq.Exponential(1), sq.Uniform(0, 2)), sq.UnstableError, "load is 1,"),
        (lambda: sq.GIG1(sq.Deterministic(0), sq.Deterministic(0)), sq.ModelError, "positive and finite mean"),
        (lambda: by("theorem 2", MD1), sq.ModelError, "that of service is not"),
        (lambda: by("fast", MD1), sq.ModelError, "method must be one of"),
        (lambda: MD1.queue_length("all"), sq.ModelError, "counting must be one of"),
        (lambda: MD1.summary(lags=-1), sq.ModelError, "lags"),
        (lambda: MD1.waiting().symbolic.pdf(), sq.NoClosedFormError, "numeric query"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
