"""Mohanty's path sums with symbols for the states and the batch size."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.transient import dual_transition, transition
from tests.digits import assert_digits

J, K, H = sp.symbols("j k H", integer=True, nonnegative=True)


@settings(max_examples=6)
@given(st.integers(0, 4), st.integers(0, 4), st.integers(1, 3), st.booleans())
def test_against_the_stepped_chain(start, end, size, in_arrivals):
    queue = sq.TransientQueue({size: 1}, 2) if in_arrivals else sq.TransientQueue(1, {size: 2})
    sizes, values = {"arrival_size" if in_arrivals else "service_size": H}, {J: start, K: end, H: size, sq.t: "1/30"}
    for formula, model in ((dual_transition, queue.dual()), (transition, queue)):
        assert_digits(formula(J, K, 1, 2, **sizes).subs(values).evalf(15), model.transition(start, end, "1/30", 15), 15)


def test_what_has_no_binomial_count():
    with pytest.raises(sq.ModelError, match="must be 1"):
        dual_transition(1, 1, 1, 2, arrival_size=2, service_size=H)
    with pytest.raises(sq.NoClosedFormError, match="catastrophes"):
        sq.TransientQueue(1, 2, catastrophe=1).dual().formula(1, 1)
