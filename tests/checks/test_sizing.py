"""Sizing, and paths with arguments."""

import pytest
import sympy as sp

import symq as sq
from symq.cli.command import main
from tests.digits import assert_digits
from tests.examples import FOLDER

x = sp.Symbol("x", positive=True)


def test_the_least_servers():
    servers = sq.size_for(sq.Queue(100, 1, x), "waiting.quantile(0.99)", at_most="0.2")
    fewer, enough = (sq.Queue(100, 1, k).waiting().quantile("0.99") for k in (servers - 1, servers))
    assert enough <= 0.2 < fewer


def test_a_target_that_is_met_exactly():
    loss = sq.Queue(1, 1, x, x)
    assert sq.size_for(loss, "blocking_probability", at_most="1/5") == 2
    assert sq.size_for(loss, "blocking_probability", at_most=sp.Rational(1, 5) - sp.Rational(1, 10**60)) == 3
    with pytest.raises(sq.PrecisionError, match="a float cannot tell"):
        sq.size_for(loss, lambda queue: float(queue.blocking_probability), at_most="1/5")


@pytest.mark.parametrize("unit", [1, sp.Integer(10) ** 9])
def test_a_real_boundary(unit):
    rate = sq.size_for(sq.Queue(unit, x), "sojourn.quantile(0.99)", at_most=sp.S.One / unit, dps=25)
    assert_digits(rate, (unit * (1 + sp.log(100))).evalf(30), 24)


def test_a_target_out_of_reach():
    with pytest.raises(sq.ModelError, match="no whole value of x meets"):
        sq.size_for(sq.Queue(9, 1, x, capacity=5), "blocking_probability", at_most="0.01")


def test_a_sweep_takes_arguments():
    rows = sq.sweep(sq.Queue(x, 2), {x: ["1/100", 1]}, {"p99": "waiting().quantile(p=0.99)"})
    assert [float(row["p99"]) for row in rows] == [0, sq.Queue(1, 2).waiting().quantile("0.99")]


@pytest.mark.parametrize("path", ["waiting.sf(__import__('os'))", "waiting.sf(1 + 1)", "waiting.sf(1, 2, 3)", "rho(1)"])
def test_a_path_is_never_evaluated(path):
    with pytest.raises(sq.ModelError):
        sq.size_for(sq.Queue(1, 1, x), path, at_most=1)


def test_the_command(capsys):
    assert main(["size", str(FOLDER / "queue_sizing.toml"), "waiting.quantile(0.99)", "--at-most", "0.2"]) == 0
    assert capsys.readouterr().out == "c = 114\n"


def test_the_least_value_of_a_query_that_rises_and_falls():
    """With 12 places, few join the line at one server, since most are turned away, and few at ten."""
    shares = [float(sq.Queue(8, 1, k, 12).wait_probability) for k in range(1, 13)]
    least = next(k for k, share in enumerate(shares, 1) if share >= 0.6)
    assert sq.size_for(sq.Queue(8, 1, x, 12), "wait_probability", at_least="0.6") == least
    assert sq.size_for(sq.Queue(8, 1, x, 12), "wait_probability", at_most="0.2") == 1
    assert sq.size_for(sq.Queue(8, 1, x, 12), "wait_probability", at_most="0.2", between=(2, 12)) == 10


def test_a_large_answer_is_not_taken_on_trust():
    loss, call = sq.Queue(3000, 1, x, x), {"at_most": "0.01"}
    with pytest.raises(sq.ModelError, match="monotone=True"):
        sq.size_for(loss, lambda queue: queue.blocking_probability, **call)
    trusted = sq.size_for(loss, lambda queue: queue.blocking_probability, monotone=True, **call)
    assert trusted == sq.size_for(loss, "blocking_probability", **call)


def test_two_real_boundaries():
    queue = sq.Queue(x, 1, 2, 6)
    with pytest.raises(sq.ModelError, match="more than once"):
        sq.size_for(queue, "wait_probability", at_most="0.3")
    rate = sq.size_for(queue, "wait_probability", at_most="0.3", between=(2, 50), dps=20)
    assert_digits(queue.subs(x, rate).wait_probability.evalf(20), sp.Rational(3, 10), 18)


@pytest.mark.parametrize("query", ["queue_length.quantile(0.99)", "queue_length.isf(0.01)"])
def test_a_query_that_stays_at_the_target(query):
    """The percentile is 5 on a whole interval, which ends where ρ⁶ = 1/100."""
    rate = sq.size_for(sq.Queue(x, 1), query, at_most=5, dps=8)
    assert_digits(rate, (sp.Rational(1, 100) ** sp.Rational(1, 6)).evalf(12), 8)


def test_a_target_below_the_service_itself():
    with pytest.raises(sq.ModelError, match=r"even with no wait, sojourn.quantile\(0.99\) is 3.31918"):
        sq.size_for(sq.Queue(10, sq.Erlang(2, 2), x), "sojourn.quantile(0.99)", at_most=1)


def test_a_model_that_is_built_from_each_value():
    servers = sq.size_for(lambda k: sq.OpenNetwork([5], [1], [[0]], servers=[k]), "mean_sojourn", at_most="1.1")
    assert servers == sq.size_for(sq.Queue(5, 1, x), "mean_sojourn", at_most="1.1") == 8
    with pytest.raises(sq.ModelError, match="no exact method"):
        sq.size_for(lambda k: sq.Queue(5, sq.Gamma("3/2", 1), k), "mean_sojourn", at_most=2)
