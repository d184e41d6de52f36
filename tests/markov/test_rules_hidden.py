"""Chains on which every near cut agrees on a wrong value."""

import itertools

import mpmath
import pytest
import sympy as sp

import symq as sq
from symq import Move
from symq.markov.rules import truncation
from symq.markov.rules.moves import Rules
from symq.markov.rules.pieces import Piece
from tests.markov.rule_models import line

N = sp.Symbol("n")
SIDE = {"come": Move("1/100", {"m": "m + 1"}), "go": Move("100 * m", {"m": "m - 1"})}
PAIR = {"n": (0, None), "m": (0, None)}


@pytest.fixture
def few_states(monkeypatch):
    """A refusal comes only at the last cut, which this brings nearer."""
    monkeypatch.setattr(truncation, "_AFFORDABLE", 3000)


def births(rise, fall):
    return {"rise": Move(rise, {"n": "n + 1"}), "fall": Move(fall, {"n": "n - 1"})}


def weights(rise, fall, top=800):
    ratio = sp.lambdify(N, rise / fall.subs(N, N + 1), "mpmath")
    return list(itertools.accumulate(range(top), lambda x, n: x * ratio(mpmath.mpf(n)), initial=mpmath.mpf(1)))


def mean_length(rise, fall):
    masses = weights(rise, fall)
    return float(mpmath.fdot(masses, range(len(masses))) / sum(masses))


@pytest.mark.parametrize("switch", [N**8.5 / (49**8 * 7 + N**8.5), 1 / (1 + sp.exp(25 - N / 2))])
def test_a_second_equilibrium_with_irrational_rates_is_found(switch):
    rise = 1 + 350 * sp.nsimplify(switch)
    assert mean_length(rise, N) > 300
    assert float(line(**births(rise, N)).mean("n", dps=6)) == pytest.approx(mean_length(rise, N), rel=1e-5)


def test_a_second_equilibrium_counts_in_a_passage_time():
    rise = 1 + 300 / (1 + sp.exp(25 - N / 2))
    busy = line(**births(rise, N)).first_passage({"n": 1}, "n == 0").mean(dps=6)
    assert float(busy) == pytest.approx(float((sum(weights(rise, N)) - 1) / rise.subs(N, 0)), rel=1e-5)


def test_a_second_equilibrium_of_a_counter_with_two_open_ends_is_found():
    rise = 1 + 500 * N**6 / (70**6 + N**6)
    moves = births(rise, sp.Max(N, 0))
    assert mean_length(rise, N) > 400
    model = sq.MarkovModel({"n": (None, None)}, moves)
    assert float(model.mean("n", dps=6)) == pytest.approx(mean_length(rise, N), rel=1e-5)


@pytest.mark.usefixtures("few_states")
def test_a_second_equilibrium_out_of_reach_is_refused():
    model = sq.MarkovModel(PAIR, births(1, 10 / (1 + N**2 / 400) + N / 2000) | SIDE)  # it holds about 2,000
    with pytest.raises(sq.PrecisionError, match="lingers beyond"):
        model.mean("n", dps=4)
    with pytest.raises(sq.PrecisionError, match="lingers beyond"):
        model.first_passage({"n": 1, "m": 0}, "n == 0").mean(dps=4)


def test_an_escape_is_no_second_equilibrium():
    """Each type dies out with the chance x = (1 + 4xy)/5, or y = (3/2 + 4xy)/(11/2)."""
    moves = births("4 * m", "n") | {"bear": Move("4 * n", {"m": "m + 1"}), "die": Move("3 * m / 2", {"m": "m - 1"})}
    extinction = sq.MarkovModel(PAIR, moves).first_passage({"n": 1, "m": 0}, "n + m == 0")
    assert float(extinction.probability(dps=6)) == pytest.approx(11 / 40, rel=1e-6)


def failing(serve, fail, repair):
    moves = {
        "arrive": Move(1, {"n": "n + 1"}),
        "serve": Move(serve, {"n": "n - 1"}, when="up == 1"),
        "fail": Move(fail, {"up": 0}, when="up == 1"),
        "repair": Move(repair, {"up": 1}, when="up == 0"),
    }
    return sq.MarkovModel({"n": (0, None), "up": (0, 1)}, moves)


@pytest.mark.usefixtures("few_states")
@pytest.mark.parametrize("rate", ["1e-9", "1e-30"])
def test_a_rare_slow_repair_is_not_left_out_of_a_passage_time(rate):
    """The mean is 1/4, and 1/9 without the failures."""
    with pytest.raises(sq.PrecisionError, match="slowest move"):
        failing(10, rate, rate).first_passage({"n": 1, "up": 1}, "n == 0").mean(dps=5)


@pytest.mark.usefixtures("few_states")
def test_a_rare_slow_repair_is_not_left_out_of_a_mean_length():
    """The server is down for 10⁻¹² of the time, with about 10¹³ tasks then. That hardly changes a probability."""
    model = failing("10 * n", "1e-25", "1e-13")
    for query in (model.stationary("n").mean, lambda dps: model.mean("n", dps)):
        with pytest.raises(sq.PrecisionError, match="slowest move"):
            query(dps=4)
    assert float(model.probability("n == 0", dps=6)) == pytest.approx(float(mpmath.exp(-0.1)), rel=1e-6)


def test_a_rare_quick_repair_keeps_its_digits():
    model = failing("10 * n", "1e-9", 1)
    finite = sq.MarkovModel({"n": (0, 200), "up": (0, 1)}, model.moves)
    assert model.mean("n") == pytest.approx(finite.mean("n"), rel=1e-15)


@pytest.mark.parametrize("piece", [Piece((2, 1), ((1, 1), (1, 0))), Piece((0, 9), ((1, 0),)), Piece((3, 3), ())])
def test_the_parts_beyond_a_cut_hold_every_state_out_there(piece):
    def states(x):
        counts = itertools.product(range(20), repeat=len(x.rays))
        return {
            tuple(at + sum(k * ray[i] for k, ray in zip(ks, x.rays, strict=True)) for i, at in enumerate(x.base))
            for ks in counts
        }

    parts = piece.beyond(Rules(PAIR, births(1, 2) | SIDE), 7)
    assert {x for x in states(piece) if max(x) > 7} <= set().union(*map(states, parts))
    assert all(max(part.base) > 4 for part in parts)
