"""Product forms, against a truncated chain that knows nothing of them."""

import pytest
import sympy as sp

import symq as sq
from symq import Move
from symq.numeric.precision import working_precision
from tests.markov.rule_models import close

LIGHT = {"lam": "1/10", "mu": 3, "beta": 2, "alpha": "1/5"}
COME, PASS, LEAVE = {"a": "a + 1"}, {"a": "a - 1", "b": "b + 1"}, {"b": "b - 1"}


def network(*moves, **others):
    return sq.MarkovModel({"a": (0, None), "b": (0, None), **others}, {f"m{i}": Move(*x) for i, x in enumerate(moves)})


NETWORKS = {
    "infinitely many servers": lambda: network(("lam", COME), ("mu * a", PASS), ("beta * min(b, 2)", LEAVE)),
    "two delays with feedback": lambda: network(
        ("lam", COME), ("mu * a", PASS), ("beta * b", LEAVE), ("alpha * b", LEAVE | COME)
    ),
    "negative customers both ways": lambda: network(
        ("lam", COME),
        ("alpha", {"b": "b + 1"}),
        ("mu", {"a": "a - 1", "b": "max(b - 1, 0)"}),
        ("beta", {"b": "b - 1", "a": "max(a - 1, 0)"}),
    ),
    "a breakdown that stalls all": lambda: network(
        *(("lam", COME, "up == 1"), ("mu", PASS, "up == 1"), ("beta", LEAVE, "up == 1")),
        ("alpha * up + 1", {"up": "1 - up"}),
        up=(0, 1),
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_product_form_is_found_and_is_right(name):
    model = NETWORKS[name]()
    numeric, total = model.subs(LIGHT), " + ".join(model.state) + " + b"
    with working_precision(128):
        masses = numeric._core.cut_at(20).solution.masses
        square = sum(mass * (state[0] + 1) * state[1] ** 2 for state, mass in masses.items())
        three = sum(mass for state, mass in masses.items() if sum(state) + state[1] == 3)
        two = sum(mass for state, mass in masses.items() if state[1] == 2)
    assert close(model.symbolic.mean("(a + 1) * b**2").subs(LIGHT).evalf(20), float(square), 15)
    assert close(model.stationary("b").symbolic.pmf().subs(LIGHT).subs({sq.n: 2}).evalf(20), float(two), 15)
    with sq.proved():
        assert close(numeric.stationary(total).pmf(3, 20), float(three), 15)


def test_the_sojourn_at_a_second_node_is_exponential():
    """By Burke's theorem its arrivals are Poisson."""
    model = network((1, COME), (30, PASS), (20, LEAVE))
    assert close(model.sojourn("b", "m1").lst(1, 8), sp.Rational(19, 20), 8)


def test_a_delay_has_a_poisson_law_and_no_load():
    lam, mu, beta = sp.symbols("lam mu beta", positive=True)
    model = NETWORKS["infinitely many servers"]()
    assert model.stationary("a").symbolic.pgf().matches(sp.exp(lam * (sq.z - 1) / mu))
    assert model.stability.matches(lam / (2 * beta))


@pytest.mark.parametrize(
    "build",
    [
        lambda: network(("lam", COME), ("mu * a**2", PASS), ("beta", LEAVE)),
        lambda: network(("lam", {"a": "a + 2"}), ("mu * a", PASS), ("beta", LEAVE)),
        lambda: network(
            ("lam", COME), ("mu", PASS, "up == 1"), ("beta", LEAVE), ("alpha", {"up": "1 - up"}), up=(0, 1)
        ),
    ],
)
def test_a_product_that_misses_the_balance_equations_is_refused(build):
    with pytest.raises(sq.NoClosedFormError, match="no product form"):
        build().symbolic.mean("a")
