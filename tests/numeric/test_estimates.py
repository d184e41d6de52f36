import json

import pytest
import sympy as sp
from flint import arb, ctx

import symq as sq
from symq.numeric.balls import power_of_two, widened
from symq.numeric.estimates import note_estimate
from symq.numeric.precision import settle

ESTIMATED = {
    "an inversion": (lambda: sq.Gamma("0.5", 1) + sq.Exponential(2), "sf", 1),
    "a G-queue": (lambda: sq.GQueue(1, 3, negative=1).sojourn(), "pdf", 1),
    "a truncated chain": (lambda: sq.GTandem(1, (9, 8), negative=(0, 1)).sojourn(), "mean"),
    "a quadrature": (lambda: sq.ProcessorSharing(1, 2).sojourn(), "sf", 1),
    "a QBD": (lambda: sq.BatchQBD.from_rates([2, 1], [2, 10]).queue_length(), "mean"),
    "hyperbolas": (lambda: sq.GIG1(sq.Gamma("0.5", "0.5"), sq.Gamma("1.5", 3)).waiting(), "mean"),
    "lattices": (lambda: sq.GIG1(sq.Uniform(0, 2), sq.Uniform(0, 1)).waiting(), "mean"),
    "departure counts": (lambda: sq.GIG1(sq.Gamma("1.5", "1.5"), sq.Exponential(2)).departure_count(1), "pmf", 1),
    "a function that FLINT lacks": (lambda: sq.Formula(sp.airyai(sp.Rational(1, 3))), "evalf"),
}
PROVED = {
    "a batch queue": lambda: sq.BatchQueue([2, 1], [2, 10]).sojourn().quantile("0.99"),
    "a tandem": lambda: sq.BatchTandem(([2, 1], []), ([2, 10], [18, 1])).sojourn().pdf(1),
    "a far tail, by the longer route": lambda: sq.GIG1(sq.Exponential(1), sq.Deterministic("0.5")).waiting().sf(60),
    "a transient queue": lambda: sq.TransientQueue({2: 1}, 3).transition(1, 4, 2),
    "departures of PH/PH/1": lambda: sq.GIG1(sq.Erlang(2, 2), sq.Exponential(2)).departure_count(1).pmf(1),
    "a closed network": lambda: sq.ClosedNetwork([1, 2], [[0, 1], [1, 0]], 3).sojourn().sf(1),
    "the moments beside a Gamma law": lambda: sq.GIG1(sq.Erlang(2, 2), sq.Gamma("1.5", 3)).waiting().var(),
}


@pytest.mark.parametrize("name", ESTIMATED)
def test_an_estimate_is_refused_even_when_it_has_been_kept(name):
    build, query, *at = ESTIMATED[name]
    ask = getattr(build(), query)
    before = ask(*at, dps=8)
    with pytest.raises(sq.PrecisionError, match="no digit is proved"), sq.proved():
        ask(*at, dps=8)
    assert ask(*at, dps=8) == before


@pytest.mark.parametrize("name", PROVED)
def test_a_proved_result_is_the_same_inside(name):
    with sq.proved():
        inside = PROVED[name]()
    assert inside == PROVED[name]()


def test_reports_and_verify_mark_the_estimates():
    queue = sq.GQueue(1, 3, negative=1)
    report = sq.Report(queue, dps=6, times=[1], counts=[1], quantiles=[])
    marks = {x["query"]: x["estimated"] for x in json.loads(report.json())["laws"]["Sojourn time"]["values"]}
    assert (marks["mean"], marks["pdf"]) == (False, True)
    assert "Estimated, not proved: density, distribution function, tail." in report.text()
    assert [
        row.endswith(",estimated") for row in report.csv().splitlines() if "time,pdf,1" in row or "time,mean" in row
    ] == [False, True]
    rows = {row.claim: row.estimated for row in sq.verify(queue, dps=10, tasks=1000).rows}
    assert (rows["mean sojourn"], rows["sojourn time: cdf + sf = 1"]) == (False, True)


def test_the_advice_has_been_tried():
    """This method is accurate only at a precision that a request for fewer digits never reaches."""

    def compute():
        note_estimate("a test")
        return widened(arb(1), power_of_two(-70 if ctx.prec > 400 else -40))

    with pytest.raises(sq.PrecisionError) as caught:
        settle(compute, 60, "the value")
    assert f"ask for dps={caught.value.digits}" in str(caught.value)
    assert settle(compute, caught.value.digits, "the value") == sp.Float(1, caught.value.digits)
