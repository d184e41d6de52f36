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
    ({"population": N}, [{"N": 4}]),
    ({"servers": 2, "capacity": 4}, [{}]),
    ({"servers": "inf"}, [{}]),
    ({"servers": "inf", "population": N}, [{"N": 4}]),
    ({"servers": c, "patience": sq.Deterministic(theta)}, [{"c": 2}, {"c": 2, "lambda": 4}, {"c": 2, "lambda": 2}]),
]
TIME_QUERIES = [("sf", "1/3"), ("pdf", "1/3"), ("lst", 1), ("moment", 2)]
COUNT_QUERIES = [("pmf", 3), ("sf", 2), ("pgf", "1/3"), ("moment", 1), ("moment", 2)]


def assert_formula(formula, values, number):
    value = formula.subs(values)
    if number == 0:
        assert abs(value.inlined().expr.doit().evalf(chop=True)) == 0
    else:
        assert_digits(value.evalf(14), number, 12)


def check_queries(law, queries, queue, values, numbers):
    for query, at in queries:
        formula = getattr(law(queue).symbolic, query)(*[at] * (query == "moment"))
        assert_formula(formula, values | dict.fromkeys("stnz", at), getattr(law(numbers), query)(at, 14))


def check_shares(queue, values, numbers):
    serving = numbers.queue_length().mean(20) - numbers.queue_length("waiting").mean(20)
    assert_formula(queue.throughput / mu, values, serving)
    assert_formula(1 - queue.wait_probability - queue.blocking_probability, values, numbers.service_level(0, 14))
    assert_formula(queue.mean_sojourn, values, numbers.sojourn().mean(14))


@pytest.mark.parametrize(("options", "points"), CASES, ids=str)
def test_formulas_have_the_values_of_the_numbers(options, points):
    """The first point checks every formula, and the special ones after it the shares and a tail."""
    queue, (values, *special) = sq.Queue(lam, mu, **options), (RATES | point for point in points)
    numbers, has_timeout = queue.subs(values), isinstance(options.get("patience"), sq.Deterministic)
    check_shares(queue, values, numbers)
    for law in (sq.Queue.waiting, sq.Queue.sojourn):
        check_queries(law, TIME_QUERIES, queue, values, numbers)
    for law in (sq.Queue.queue_length, lambda queue: queue.queue_length("waiting")):
        check_queries(law, [("moment", 1)] if has_timeout else COUNT_QUERIES, queue, values, numbers)
    check_queries(sq.Queue.busy_period, [("moment", 1), *[("lst", 1)] * (not has_timeout)], queue, values, numbers)
    for values in special:
        check_shares(queue, values, numbers := queue.subs(values))
        check_queries(sq.Queue.sojourn, [("sf", "1/3")], queue, values, numbers)


def test_a_timeout_at_ten_thousand_servers():
    """Hardly anyone waits that long, so the wait is nearly Erlang's."""
    patient, timed = sq.Queue(9900, 1, 10_000), sq.Queue(9900, 1, 10_000, patience=sq.Deterministic(1))
    assert_digits(timed.wait_probability.evalf(32), patient.wait_probability.evalf(32), 30)


def test_many_servers_in_the_formula_for_any_real_number():
    formula = sq.Queue(4900, 1, sp.Symbol("c", positive=True)).wait_probability
    assert_digits(formula.subs(c=5000).evalf(22), sq.Queue(4900, 1, 5000).wait_probability.evalf(22), 20)


def test_erlangs_c_reads_as_in_a_textbook():
    delay = sq.Queue(100, 1, sp.Symbol("c", positive=True)).wait_probability
    assert " ".join(str(delay).split()) == (
        "p_wait = B/(B*rho - rho + 1) where B = 100**c*exp(-100)/uppergamma(c + 1, 100) and rho = 100/c"
    )


@pytest.mark.parametrize(("servers", "arguments"), [(c, (3, 4, 2)), (3, (4, 2))])
def test_exported_code_where_the_wait_and_the_service_have_one_rate(servers, arguments):
    for query in ("sf", "cdf", "pdf"):
        scope = {}
        exec(getattr(sq.Queue(lam, mu, servers).sojourn().symbolic, query)().code("python", name="f"), scope)
        assert scope["f"](0.5, *arguments) == pytest.approx(getattr(sq.Queue(4, 2, 3).sojourn(), query)(0.5), rel=1e-12)
