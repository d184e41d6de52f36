import mpmath
import pytest
from flint import arb

import symq as sq
from symq.numeric.chains import Chain, Exit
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
        density = chain.exit_flow(DONE, chain.transient({3: arb(1)}, arb(1)))
    assert_digits(transform, lambda: mpmath.mpf(8) / 27, 60)
    assert_digits(moments[2][3], 3, 60)
    assert_digits(density, lambda: 4 * mpmath.exp(-2), 60)


def test_an_endless_chain_is_refused():
    with sq.limits(states=100), pytest.raises(sq.LimitError, match="states = 100"):
        Chain([0], lambda n: [(arb(1), n + 1)])
