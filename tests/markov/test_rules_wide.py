"""Chains that are held in arrays and solved by refinement."""

import numpy as np
import pytest
import sympy as sp
from flint import arb
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import symq as sq
from symq import Move
from symq.markov import flows, refinement
from symq.markov.rules.grid import StateGrid
from symq.numeric.precision import working_precision
from tests.markov.rule_models import close


def queues(names, top, rise, fall):
    moves = {f"{x}{step}": Move(rate, {x: x + step}) for x in names for rate, step in ((rise, "+1"), (fall, "-1"))}
    return sq.MarkovModel(dict.fromkeys(names, (0, top)), moves)


@pytest.mark.parametrize(("rise", "fall", "corner"), [(1, 8, 78), (8, 1, 0), ("1e-400", "8e-400", 78)])
def test_a_flat_chain_is_refined_with_proof(rise, fall, corner):
    ratio = sp.Rational(1, 8)
    with sq.proved():
        value = queues("ab", 39, rise, fall).probability(f"a + b == {corner}", 30)
    assert close(value, ((1 - ratio) * ratio**39 / (1 - ratio**40)) ** 2, 30)


def test_a_chain_of_many_dimensions_is_iterated(monkeypatch):
    monkeypatch.setattr(flows, "_eliminated_weights", None)  # so that elimination cannot stand in
    model = queues("abcdefghijk", 1, 1, 2)
    assert refinement.methods_for(StateGrid(model._rules, 0).arcs()[0])[0][0] is refinement._iterated
    with sq.proved():
        assert close(model.probability("a + b + c + d == 1", 30), sp.Rational(32, 81), 30)


def test_a_passage_in_a_wide_chain():
    """Eleven parts fail one by one, so the mean is a harmonic number."""
    names = "abcdefghijk"
    model = sq.MarkovModel(dict.fromkeys(names, (0, 1)), {x: Move(1, {x: f"{x} - 1"}) for x in names})
    with sq.proved():
        assert close(
            model.first_passage(dict.fromkeys(names, 1), "+".join(names) + " == 0").mean(30), sp.harmonic(11), 30
        )


def test_a_wrong_solver_in_floats_gives_no_digit():
    arcs = StateGrid(queues("ab", 5, 1, 2)._rules, 0).arcs()[0]
    with working_precision(128), pytest.raises(sq.PrecisionError):
        refinement.between_visits(arcs._replace(rates=list(map(arb, arcs.rates))), lambda _: np.abs)


@settings(max_examples=20)
@given(
    st.sampled_from(["2", "a + b + 3", "1 + (a > b)/3", "min(a, 2) * max(b, 0)", "1/(1 + a % 2)", "x * abs(a - b)"]),
    st.sampled_from(["a + 1", "a - 2", "a // 2", "abs(b)", "max(a - 2, 0)", "a"]),
    st.sampled_from(["b", "-b", "b + (a == 1)", "0"]),
    st.sampled_from([None, "a != 2 * b", "not (a > 1 or b < 0)", "a > 0 and b / a < 1"]),
)
def test_a_grid_has_the_moves_of_each_state(rate, a, b, when):
    assume((a, when) != ("a - 2", "not (a > 1 or b < 0)"))  # that move can never fire, so the model is refused
    rules = sq.MarkovModel({"a": (0, None), "b": (-1, 2)}, {"move": Move(rate, {"a": a, "b": b}, when)})._rules
    grid = StateGrid(rules, 4)
    arcs, leaving = grid.arcs()
    for i, (state, row) in enumerate(zip(grid.states, arcs.links(), strict=True)):
        moves = {to: x for _, x, to in rules.firing()(state) if x != 0 and to != state}
        assert {grid.states[j]: x for j, x in row.items()} == {to: x for to, x in moves.items() if to[0] <= 4}
        assert (i in leaving) == any(to[0] > 4 for to in moves)


def test_moves_that_keep_unbounded_counters_finite():
    moves = {"pass": Move("mu", {"a": "a - 1", "b": "b + 1"}), "back": Move("mu", {"a": "a + 1", "b": "b - 1"})}
    state = dict.fromkeys("ab", (0, None))
    with pytest.raises(sq.ModelError, match="different closed classes"):
        sq.MarkovModel(state, moves).symbolic.mean("a")
    moves |= {"come": Move("mu", {"a": "a + 1"}, "a + b < 2"), "go": Move("mu", {"a": "a - 1"})}
    assert sq.MarkovModel(state, moves).symbolic.mean("a").expr == sp.Rational(2, 3)
