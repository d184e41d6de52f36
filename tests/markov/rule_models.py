"""The models that the tests of rules share."""

import mpmath
import sympy as sp

import symq as sq
from symq import Move

RATES = {"lam": 1, "mu": 3, "alpha": "1/2", "beta": 2, "theta": "1/2"}
ARRIVE, SERVE = Move("lam", {"n": "n + 1"}), Move("mu", {"n": "n - 1"})


def close(first, second, digits=25):
    with mpmath.workdps(60):
        first, second = (mpmath.mpf(sp.N(x, 60)) for x in (first, second))
        return abs(first - second) <= abs(second) * mpmath.mpf(10) ** (1 - digits)


def line(top=None, **moves):
    return sq.MarkovModel({"n": (0, top)}, moves)


def breakdowns(top=None):
    moves = {
        "arrive": ARRIVE,
        "serve": Move("mu", {"n": "n - 1"}, when="up == 1"),
        "fail": Move("alpha", {"up": 0}, when="up == 1"),
        "repair": Move("beta", {"up": 1}, when="up == 0"),
    }
    return sq.MarkovModel({"n": (0, top), "up": (0, 1)}, moves)


def n_policy():
    """The mode is 0 when off, 1 in set-up and 2 when serving."""
    moves = {
        "arrive": Move("lam", {"n": "n + 1", "mode": "mode + (mode == 0 and n + 1 == N)"}),
        "ready": Move("theta", {"mode": 2}, when="mode == 1"),
        "serve": Move("mu", {"n": "n - 1", "mode": "2 * (n > 1)"}, when="mode == 2"),
    }
    return sq.MarkovModel({"n": (0, None), "mode": (0, 2)}, moves)


def retrials():
    moves = {
        "start": Move("lam", {"busy": 1}, when="busy == 0"),
        "join": Move("lam", {"n": "n + 1"}, when="busy == 1"),
        "retry": Move("theta * n", {"n": "n - 1", "busy": 1}, when="busy == 0"),
        "serve": Move("mu", {"busy": 0}, when="busy == 1"),
    }
    return sq.MarkovModel({"n": (0, None), "busy": (0, 1)}, moves)


def tandem(top=None, second="beta"):
    moves = {"arrive": ARRIVE, "pass": Move("mu", {"n": "n - 1", "b": "b + 1"}), "leave": Move(second, {"b": "b - 1"})}
    return sq.MarkovModel({"n": (0, top), "b": (0, top)}, moves)


def shorter_queue(lam=1):
    moves = {
        "to n": Move(lam, {"n": "n + 1"}, when="n <= b"),
        "to b": Move(lam, {"b": "b + 1"}, when="n > b"),
        "serve n": Move(2, {"n": "n - 1"}),
        "serve b": Move(3, {"b": "b - 1"}),
    }
    return sq.MarkovModel({"n": (0, None), "b": (0, None)}, moves)
