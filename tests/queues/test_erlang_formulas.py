"""The formulas of the M/M/c family against the numbers, which come from sums of weights in balls."""

import pytest
import sympy as sp

import symq as sq
from tests.digits import assert_digits

lam, mu, theta = sp.symbols("lambda mu theta", positive=True)
c, K, N = sp.symbols("c K N", positive=True, integer=True)
RATES = {"lambda": 3, "mu": 2, "theta": "1/2"}

# The options, and values for their symbols. Several lie where the general formula is 0/0.
CASES = [
    ({"servers": c}, [{"c": 4}, {"c": 3, "lambda": 4}, {"c": 1, "lambda": 1}]),
    ({"servers": sp.Symbol("c", positive=True)}, [{"c": 4}]),
    ({"capacity": K}, [{"K": 5}, {"K": 4, "lambda": 2}, {"K": 1}]),
    (
        {"servers": c, "capacity": K},
        [{"c": 2, "K": 7}, {"c": 4, "K": 7, "lambda": 8}, {"c": 1, "K": 3}, {"c": 2, "K": 2}],
    ),
    ({"servers": c, "capacity": K, "patience": theta}, [{"c": 2, "K": 5}, {"c": 1, "K": 3}]),
    ({"servers": c, "patience": theta}, [{"c": 2}, {"c": 1}]),
    ({"servers": c, "population": N}, [{"c": 2, "N": 6}, {"c": 3, "N": 3}, {"c": 4, "N": 2}]),
    (
        {"servers": c, "capacity": K, "population": N, "patience": theta},
        [{"c": 2, "K": 4, "N": 7}, {"c": 2, "K": 6, "N": 4}],
    ),
    ({"servers": c, "capacity": c, "population": N}, [{"c": 4, "N": 9}, {"c": 4, "N": 3}]),
    ({"servers": "inf"}, [{}]),
    ({"servers": "inf", "population": N}, [{"N": 4}]),
    ({"servers": c, "patience": sq.Deterministic(theta)}, [{"c": 2}, {"c": 2, "lambda": 4}, {"c": 2, "lambda": 2}]),
]
TIME_QUERIES = [("sf", "1/3"), ("pdf", "1/3"), ("lst", 1), ("moment", 1), ("moment", 2)]
COUNT_QUERIES = [("pmf", 0), ("pmf", 3), ("sf", 0), ("sf", 2), ("pgf", "1/3"), ("moment", 1), ("moment", 2)]


def assert_formula(formula, values, number):
    value = formula.subs(values).evalf(14)
    assert value == 0 if number == 0 else assert_digits(value, number, 12) is None


def check_queries(law, queries, options, points):
    queue = sq.Queue(lam, mu, **options)
    for query, at in queries:
        formula = getattr(law(queue).symbolic, query)(*[at] * (query == "moment"))
        for point in points:
            values = {**RATES, **point}
            variables = dict.fromkeys("stnz", at) if query != "moment" else {}
            assert_formula(formula, values | variables, getattr(law(queue.subs(values)), query)(at, 14))


@pytest.mark.parametrize(("options", "points"), CASES, ids=str)
def test_shares(options, points):
    queue = sq.Queue(lam, mu, **options)
    for point in points:
        values = {**RATES, **point}
        numbers = queue.subs(values)
        serving = numbers.queue_length().mean(20) - numbers.queue_length("waiting").mean(20)
        assert_formula(queue.throughput / mu, values, serving)
        assert_formula(1 - queue.wait_probability - queue.blocking_probability, values, numbers.service_level(0, 14))
        assert_formula(queue.mean_sojourn, values, numbers.sojourn().mean(14))


@pytest.mark.parametrize(("options", "points"), CASES, ids=str)
@pytest.mark.parametrize("name", ["waiting", "sojourn"])
def test_times(name, options, points):
    check_queries(lambda queue: getattr(queue, name)(), TIME_QUERIES, options, points)


@pytest.mark.parametrize(("options", "points"), CASES, ids=str)
@pytest.mark.parametrize("counting", ["system", "waiting"])
def test_lengths(counting, options, points):
    has_timeout = isinstance(options.get("patience"), sq.Deterministic)
    queries = [("moment", 1)] if has_timeout else COUNT_QUERIES
    check_queries(lambda queue: queue.queue_length(counting), queries, options, points)


@pytest.mark.parametrize(("options", "points"), CASES[:-1], ids=str)
def test_busy_periods(options, points):
    check_queries(sq.Queue.busy_period, [("lst", 1), ("moment", 1)], options, points)


def test_erlangs_c_reads_as_in_a_textbook():
    delay = sq.Queue(100, 1, sp.Symbol("c", positive=True)).wait_probability
    assert " ".join(str(delay).split()) == (
        "p_wait = B/(B*rho - rho + 1) where B = 100**c*exp(-100)/uppergamma(c + 1, 100) and rho = 100/c"
    )


def test_the_sojourn_where_the_wait_and_the_service_have_one_rate():
    queue, point = sq.Queue(lam, mu, c), {"c": 3, "lambda": 4, "mu": 2}
    tail, scope = queue.sojourn().symbolic.sf(), {}
    exec(tail.code("python", name="tail"), scope)
    assert scope["tail"](0.5, 3, 4, 2) == pytest.approx(queue.subs(point).sojourn().sf(0.5), rel=1e-12)
    step = sp.Rational(1, 10**10)
    above, below = (queue.subs(point | {"lambda": 4 + x}).sojourn().sf(1, 30) for x in (step, -step))
    assert_digits(tail.diff(lam).subs(point | {"t": 1}).evalf(17), (above - below) / (2 * step), 15)
