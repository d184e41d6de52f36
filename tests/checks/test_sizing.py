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
