"""Finite chains and their reversal, and the birth–death queue."""

import mpmath
import pytest
import sympy as sp
from hypothesis import given

import symq as sq
from symq.checks.networks.chain import birth_death_lengths
from symq.numeric.precision import working_precision
from symq.strategies.networks import birth_death_queues, markov_chains
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu, a, b = sp.symbols("lambda mu a b", positive=True)
n = sq.n


@given(markov_chains())
def test_reversal(chain):
    law = sp.Matrix([[chain.stationary().symbolic.pmf(i).expr for i in range(chain.generator.rows)]])
    backward = chain.reversed()
    assert (law * chain.generator).is_zero_matrix
    assert (law * backward.generator).is_zero_matrix
    assert backward.reversed() == chain
    assert backward.is_reversal_of(chain)
    assert chain.is_reversible == (backward == chain) == chain.is_reversal_of(chain)
    assert not sq.MarkovChain(2 * backward.generator).is_reversal_of(chain)
    assert sq.MarkovChain(chain.generator + backward.generator).is_reversible


def test_symbolic_reversibility():
    chain = sq.MarkovChain.from_rates([[0, a, 0, 1], [1, 0, b, 0], [0, 1, 0, 1], [2, 0, 3, 0]])
    (gap,) = chain.kolmogorov().values()
    assert sp.solve(gap.expr, b) == [3 / (2 * a)]
    assert chain.is_reversible is None
    assert chain.subs(b, 3 / (2 * a)).is_reversible is True
    assert chain.reversed().is_reversal_of(chain)
    assert sq.MarkovChain([[-a, a], [b, -b]]).stationary().symbolic.pmf(0).matches(b / (a + b))


@pytest.mark.parametrize(
    "law",
    [
        sq.MarkovChain.from_rates([[0, 1, 2], [1, 0, 3], [2, 0, 0]]).stationary(),
        sq.BirthDeathQueue(3, [2, 4]).queue_length(),
        sq.BirthDeathQueue(3, 2 * n).queue_length(),
        sq.BirthDeathQueue(3, 2 + (n - 1) / 3).queue_length(),
        sq.BirthDeathQueue(5 - n, 2).queue_length(),
    ],
    ids=range(5),
)
def test_laws(law):
    check_law(law)


def against_the_chain(queue):
    with working_precision(160):
        masses = birth_death_lengths(queue.arrivals, queue.services, 90)
        mean = sum(k * mass for k, mass in masses.items())
        tails = [sum(mass for k, mass in masses.items() if k > count) for count in range(6)]
        served = sum(mass * float(queue._service(k)) for k, mass in masses.items() if k)
    law = queue.queue_length()
    assert_digits(law.mean(20), mean, 20)
    assert_digits(queue.throughput.evalf(), served, 14)
    assert_digits(queue.mean_sojourn.evalf() * queue.throughput.evalf(), mean, 14)
    for count, tail in enumerate(tails):
        assert_digits(law.sf(count, 20), tail, 20)
        assert_digits(law.symbolic.sf(count).evalf(20), tail, 20)
        assert_digits(law.symbolic.pmf(count).evalf(20), masses.get(count, 0), 20)


@given(birth_death_queues(max_load=0.5))
def test_listed_rates_against_the_chain(queue):
    against_the_chain(queue)


@pytest.mark.parametrize(
    "rates", [([1, 2, 3 / (n + 1)], [2, 1]), (n + 1, [1, 3 * n + 2]), (2, (2 * n - 5) ** 2), ([1, 4 - n], n)]
)
def test_rates_in_n_against_the_chain(rates):
    against_the_chain(sq.BirthDeathQueue(*rates))


def test_symbolic_birth_death_queues():
    assert sq.BirthDeathQueue(lam, mu).mean_sojourn.matches(1 / (mu - lam))
    assert sq.BirthDeathQueue(lam, n * mu).queue_length().symbolic.pgf().matches(sp.exp(lam / mu * (sq.z - 1)))
    discouraged = sq.BirthDeathQueue(lam / (n + 1), mu).subs({lam: 1, mu: 1})
    assert_digits(discouraged.queue_length().pmf(1000, 30), lambda: mpmath.exp(-1) / mpmath.factorial(1000), 30)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.MarkovChain([[-1, 2], [1, -1]]), "generator.0. must sum to 0"),
        (lambda: sq.MarkovChain([[-a, b], [1, -1]]), "generator.0. must sum to 0"),
        (lambda: sq.MarkovChain([[-1, 1], [0, 0]]), "state 1 cannot reach state 0"),
        (lambda: sq.MarkovChain.from_rates([[1, 1], [1, 0]]), "diagonal"),
        (lambda: sq.BirthDeathQueue([1, 3], [5, 2]), "unstable: its load is 1.5"),
        (lambda: sq.BirthDeathQueue(n + 1, 5), "unstable"),
        (lambda: sq.BirthDeathQueue(1, [1, 0]), "services.1. must be positive"),
        (lambda: sq.BirthDeathQueue(1, 4 - n), "services: the rate at length 4"),
        (lambda: sq.BirthDeathQueue(2.5 - n, 1), "arrivals: the rate at length 3"),
        (lambda: sq.BirthDeathQueue(1, sp.sqrt(n)), "services must be a product"),
        (lambda: sq.BirthDeathQueue(n + 1, n + 3), "power tail"),
        (lambda: sq.BirthDeathQueue([], 1), "arrivals must not be empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()
