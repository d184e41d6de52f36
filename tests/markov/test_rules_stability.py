"""Stability where no formula gives the load. Each family is stable exactly when its r is below 1."""

import pickle

import pytest
import sympy as sp
from flint import fmpq

import symq as sq
from symq import Move
from symq.markov.rules.inequalities import feasible
from symq.markov.rules.pieces import divided, whole_space
from tests.markov.rule_models import ARRIVE, RATES, breakdowns, line, retrials, shorter_queue, tandem


def pair(*moves, **others):
    return sq.MarkovModel({"a": (0, None), "b": (0, None), **others}, {f"m{i}": Move(*x) for i, x in enumerate(moves)})


TO_A, TO_B, FROM_A, FROM_B = {"a": "a + 1"}, {"b": "b + 1"}, {"a": "a - 1"}, {"b": "b - 1"}
FAMILIES = {
    "retrials": lambda: retrials().subs(lam=sp.Symbol("r", positive=True), mu=1, theta=1),
    "shorter queue": lambda: shorter_queue("5 * r"),
    "tandem with batches": lambda: pair(("r", {"a": "a + 2"}), (3, FROM_A | TO_B), (2, FROM_B)),
    "priorities": lambda: pair(("r", TO_A), ("2*r", TO_B), (2, FROM_A), (4, FROM_B, "a == 0")),
    "coupled processors": lambda: pair(("2*r", TO_A), (1, TO_B), ("1 + 2*(b == 0)", FROM_A), (2, FROM_B)),
    "processor sharing": lambda: pair(("r", TO_A), ("2*r", TO_B), ("2*a/(a + b)", FROM_A), ("4*b/(a + b)", FROM_B)),
    "delay, then a queue": lambda: pair(("r", {"a": "a + 2"}), ("a/2", FROM_A | TO_B), (2, FROM_B)),
    "irrational rates": lambda: pair(("r * 2**0.5", TO_A | TO_B), ("2**0.5", FROM_A), (3, FROM_B)),
    "polling": lambda: pair(
        *(("r", TO_A), ("r", TO_B), (2, FROM_A, "at == 0"), (2, FROM_B, "at == 1")),
        *((1, {"at": 1}, "at == 0 and a == 0"), (1, {"at": 0}, "at == 1 and b == 0")),
        at=(0, 1),
    ),
    "remainders": lambda: line(a=Move("r", {"n": "n + 1"}), b=Move("1/2 + 3/2 * (n % 2)", {"n": "n - 1"})),
    "both sides": lambda: sq.MarkovModel(
        {"a": (None, None)}, {"up": Move("2 + (a > 0) * (r - 2)", TO_A), "down": Move(1, FROM_A)}
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_boundary_of_stability_is_found(name):
    model = FAMILIES[name]()
    assert model.subs(r="0.999")._core.conditions() == []
    for load in (1, "1.001"):
        with pytest.raises(sq.UnstableError, match="is unstable"):
            model.subs(r=load).mean(next(iter(model.state)))


@pytest.mark.parametrize(
    "build",
    [
        lambda: breakdowns().subs(lam="2.4"),
        lambda: tandem().subs(lam=2),
        lambda: line(a=ARRIVE, b=Move("100 * (n < 500)", {"n": "n - 1"})),
        lambda: line(a=ARRIVE, b=Move("100 / (1 + n/1000)", {"n": "n - 1"})),
        lambda: tandem(second="100 / (1 + b/10**5)"),
        lambda: line(a=Move("1 + n % 2", {"n": "n + 1"}), b=Move(1, {"n": "n - 1"})),
        lambda: line(a=Move("0.01", {"n": "n + 1"}), b=Move("n * 0.99**n", {"n": "n - 1"})),
        lambda: line(a=Move("1 + n**2", {"n": "n + 1"}), b=Move(1000, {"n": "n - 1"})),
        # The load is 2/5, but the environment changes so rarely far out that the counter escapes in the bad one.
        lambda: sq.MarkovModel(
            {"n": (0, None), "bad": (0, 1)},
            {
                "come": Move("2 * bad", {"n": "n + 1"}),
                "go": Move("4 - 3 * bad", {"n": "n - 1"}),
                "change": Move("100 / (1 + n)**2", {"bad": "1 - bad"}),
            },
        ),
    ],
)
def test_truncation_never_hides_instability(build):
    with pytest.raises(sq.UnstableError):
        build().subs(RATES).mean("n")


def test_the_network_of_lu_and_kumar_is_unstable_though_each_station_has_a_load_below_one():
    moves = {
        "enter": Move(1, TO_A),
        "a": Move(10, FROM_A | TO_B, "d == 0"),
        "b": Move("1.6", FROM_B | {"c": "c + 1"}),
        "c": Move(10, {"c": "c - 1", "d": "d + 1"}, "b == 0"),
        "d": Move("1.6", {"d": "d - 1"}),
    }
    with pytest.raises(sq.UnstableError, match="a weighted sum of a, b, c and d does not fall"):
        sq.MarkovModel(dict.fromkeys("abcd", (0, None)), moves).mean("a")


def test_a_doubt_is_told_from_a_proof():
    critical = line(a=Move(1, {"n": "n + 1"}), b=Move("1 + 1/(2*n)", {"n": "n - 1"}))
    with pytest.raises(sq.PrecisionError, match="may be unstable") as refusal:
        critical.mean("n")
    assert isinstance(pickle.loads(pickle.dumps(refusal.value)), sq.UnstableError)


@pytest.mark.parametrize(
    ("rise", "fall", "to", "flow"),
    [
        ("2", "n**0.5", "n - 1", 2),
        ("2", "2**n", "n - 1", 2),
        ("2", "1 + n", "n // 2", 2),
        ("2 * 0.5**n", "1", "n - 1", None),
    ],
)
def test_rules_that_never_settle_are_proved_stable(rise, fall, to, flow):
    model = line(a=Move(rise, {"n": "n + 1"}), b=Move(fall, {"n": to}))
    assert model.mean(f"({fall}) * (n - ({to})) * (n > 0)") == pytest.approx(flow or model.throughput("a"), rel=1e-15)


def test_pieces_hold_each_state_once_with_its_own_moves():
    rules = pair((1, TO_A, "2*a <= 3*b + 4"), ("min(a, 3) + b % 2", {"a": "a // 2", "b": "abs(a - b)"}))._rules
    found = {}
    for piece, moves in divided(rules, whole_space(rules), lambda x: list(x.moves())).items():
        for steps in {(i, j)[: len(piece.rays)] for i in range(12) for j in range(12)}:
            state = tuple(
                x + sum(k * ray[i] for k, ray in zip(steps, piece.rays, strict=True)) for i, x in enumerate(piece.base)
            )
            at = [*steps, *[0] * (8 - len(steps))]
            assert state not in found
            found[state] = [(int(r.top(*at)), tuple(int(x.top(*at)) for x in to)) for r, to in moves if r.top(*at)]
    fire = rules.firing()
    for state in rules.states(11):
        assert found[state] == [(rate, to) for _, rate, to in fire(state) if rate]


def test_inequalities_are_met_exactly():
    third = {"x": fmpq(1, 3), "y": fmpq(-1, 7)}
    found = feasible([{"x": fmpq(-1)}], [third, {name: -x for name, x in third.items()}])
    assert 7 * found["x"] == 3 * found["y"] > 0
    nearly = {"x": fmpq(-1, 3) + fmpq(1, 10**30), "y": fmpq(1, 7)}  # floats cannot see that these two conflict
    assert feasible([{"x": fmpq(-1)}], [third, nearly]) is None
