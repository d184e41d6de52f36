import mpmath
import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq.markov.chains import LOST, SERVED, Chain, Exit, Passage
from symq.markov.solvers import Exactly, Relaxed
from symq.numeric.precision import working_precision
from tests.digits import assert_digits

DONE = Exit("done")


def test_the_stationary_law_of_a_finite_queue():
    with working_precision(256):
        law = Chain([0], lambda n: [(arb(1), min(n + 1, 20)), (arb(3), max(n - 1, 0))]).stationary()
    assert_digits(law[20], lambda: 2 / (mpmath.mpf(3) ** 21 - 1), 50)


def test_passage_through_three_phases():
    with working_precision(256):
        chain = Chain([3], lambda n: [(arb(2), n - 1 or DONE)])
        transform, moments = chain.passage(DONE, arb(1))[3], chain.passage_moments(DONE, 2)
        density = Passage({3: arb(1)}, lambda n: [(arb(2), n - 1 or SERVED)]).density(arb(1))
    assert_digits(transform, lambda: mpmath.mpf(8) / 27, 60)
    assert_digits(moments[2][3], 3, 60)
    assert_digits(density, lambda: 4 * mpmath.exp(-2), 60)


def test_an_endless_chain_is_refused():
    with sq.limits(states=100), pytest.raises(sq.LimitError, match="states = 100"):
        Chain([0], lambda n: [(arb(1), n + 1)])


def test_the_same_rules_run_on_symbols():
    a, b, s = sp.symbols("a b s", positive=True)
    law = Chain([0], lambda n: [(a, min(n + 1, 2)), (b, max(n - 1, 0))], Exactly).stationary()
    assert sp.cancel(law[2] - a**2 / (a**2 + a * b + b**2)) == 0
    passage = Passage({2: 1}, lambda n: [(a, n - 1 or SERVED), (b, LOST)], Exactly)
    assert sp.cancel(passage.transform(s) - (a / (a + b + s)) ** 2) == 0
    assert sp.cancel(passage.moments(1)[1] - 2 * a**2 / (a + b) ** 3) == 0


def test_the_iteration_agrees_with_the_factorisation():
    def moves(n):
        return [(arb(1), min(n + 2, 30)), (arb(3), max(n - 1, 0))]

    with working_precision(128):
        assert_digits(Chain([0], moves, Relaxed).stationary()[25], Chain([0], moves).stationary()[25], 12)


def test_a_state_that_is_left_for_good_has_no_mass():
    with working_precision(128):
        assert Chain([0], lambda n: [(arb(1) / 3, n % 2 + 1)]).stationary()[0].is_zero()
        with pytest.raises(sq.ModelError, match="1 and 2 lie in different closed classes"):
            Chain([0], lambda n: [] if n else [(arb(1), 1), (arb(1), 2)]).stationary()
