"""The counts of lattice paths, against enumeration."""

import itertools

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.transient import ballot_paths, batch_arrival_paths, batch_service_paths, reflection_paths


def enumerated(rights, ups, is_clear):
    """The paths to (rights, ups) whose points after the first are all clear."""
    if min(rights, ups) < 0:
        return 0
    paths = itertools.combinations(range(rights + ups), ups)
    heights = (itertools.accumulate(int(m in places) for m in range(rights + ups)) for places in paths)
    return sum(all(is_clear(m - y, y) for m, y in enumerate(path, 1)) for path in heights)


small = st.integers(0, 6)


@settings(max_examples=60)
@given(small, small, st.integers(1, 6))
def test_reflection(a, b, j):
    assert reflection_paths(a, b, j) == enumerated(a, b, lambda x, y: y < x + j)


@settings(max_examples=60)
@given(st.integers(0, 10), st.integers(0, 4), st.integers(0, 3))
def test_ballot(a, b, slope):
    assert ballot_paths(a, b, slope) == enumerated(a, b, lambda x, y: x > slope * y)


@settings(max_examples=80)
@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 3), st.integers(1, 3))
def test_boundary_counts(i, j, batches, size):
    arrivals = enumerated(size * batches - i + j, batches, lambda x, y: i + x - size * y > 0)
    services = enumerated(batches, size * batches + i - j, lambda x, y: i + size * x - y > 0)
    assert batch_arrival_paths(i, j, batches, size) == arrivals
    assert batch_service_paths(i, j, batches, size) == services


@pytest.mark.parametrize("count", [batch_arrival_paths, batch_service_paths])
@pytest.mark.parametrize("values", [(8, 2, 5, 3), (4, 5, 4, 3), (9, 8, 1, 3), (8, 8, 0, 3), (3, 3, 6, 1)])
def test_symbolic_counts_give_the_integers(count, values):
    symbols = sp.symbols("i j s H", integer=True, positive=True)  # s is the usual index too
    assert count(*symbols).subs(dict(zip(symbols, values, strict=True))).doit() == count(*values)


def test_symbolic_results_and_large_integers():
    a, b, m = sp.symbols("a b m")
    assert ballot_paths(a, b, m) == (a - m * b) / (a + b) * sp.binomial(a + b, a)
    assert reflection_paths(300, 300, 1) == batch_service_paths(1, 1, 300, 1) == sp.catalan(300)
    assert type(batch_arrival_paths(8, 2, 5, 3)) is int
    assert reflection_paths(3, 0, 0) == batch_arrival_paths(0, 2, 1, 3) == batch_service_paths(2, 0, 1, 3) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: reflection_paths(-1, 2, 1), "a must be a whole number"),
        (lambda: ballot_paths(3, 1.5), "b must be a whole number"),
        (lambda: batch_arrival_paths(1, 1, 1, 0), "size must be a whole number of at least 1"),
        (lambda: batch_service_paths("x", 1, 1, 1), "start must be a number"),
        (lambda: ballot_paths(sp.Symbol("x", negative=True), 1), "a must be a whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_huge_counts_are_refused():
    with pytest.raises(sq.LimitError):
        reflection_paths(10**12, 10**12, 1)
    with pytest.raises(sq.LimitError):
        batch_arrival_paths(1, 1, 10**5, 3)


def test_the_step_by_lagrange_holds_as_a_power_series():
    from symq.transient.counting import lagrange_step

    rule, powers = lagrange_step(3, set()).equations
    (passage,), d = rule.lhs.atoms(sp.Function), powers.lhs.exp
    x, u = passage.args[0], powers.rhs.variables[0]
    first, fifth = (sum(powers.rhs.function.subs({d: k, u: j}) for j in range(6)) for k in (1, 5))
    for miss in (first - rule.rhs.subs(passage, first), first**5 - fifth):
        assert sp.rem(sp.expand(miss), x**6, x) == 0
