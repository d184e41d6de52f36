"""Processor sharing."""

import mpmath
import pytest
import sympy as sp
from flint import arb
from hypothesis import given

import symq as sq
from symq.algebra.decide import is_zero
from symq.checks.networks.chain import SharingChain
from symq.numeric.precision import working_precision
from symq.strategies.networks import processor_sharing_queues
from symq.strategies.numbers import rates
from tests.digits import assert_digits
from tests.law_suite import check_law

lam, mu, x = sp.symbols("lambda mu x", positive=True)
QUEUE = sq.ProcessorSharing(1, 2)


def test_reference_values():
    assert_digits(QUEUE.sojourn().lst(1), "0.5370123794012", 12)
    assert_digits(QUEUE.sojourn().moment(2, dps=30), "2.6666666666666666666666666666667", 30)


@pytest.mark.parametrize("work", [None, 1, "0.05"])
@pytest.mark.parametrize("load", ["0.001", "0.5", "0.9"])
def test_laws(load, work):
    check_law(sq.ProcessorSharing(load, 1).sojourn(work))


@given(processor_sharing_queues(), rates())
def test_the_mean_is_proportional_to_the_work(queue, work):
    assert_digits(queue.sojourn(work).mean(30), (work / (1 - queue.rho)).evalf(30), 30)


def test_symbolic_moments():
    queue, rho = sq.ProcessorSharing(lam, mu), lam / mu
    assert queue.sojourn(x).symbolic.mean().matches(x / (1 - rho)).verdict == "proved"
    variance = 2 * rho * x / (mu * (1 - rho) ** 3) - 2 * rho * (1 - sp.exp(-(mu - lam) * x)) / (mu**2 * (1 - rho) ** 4)
    assert queue.sojourn(x).symbolic.var().matches(variance)
    assert queue.sojourn().symbolic.var().matches((2 + rho) / ((2 - rho) * (mu - lam) ** 2)).verdict == "proved"
    for work in (None, 2):
        law = sq.ProcessorSharing(sp.sqrt(2), 3).sojourn(work)
        assert_digits(law.symbolic.moment(5).evalf(30), law.moment(5, 30), 30)


def test_the_corrected_transform_satisfies_its_differential_equation():
    r, rho, z = sp.symbols("r rho z", positive=True)
    theta, decay = mu * (1 - r) * (1 - rho * r) / r, sp.exp(-(mu / r - rho * mu * r) * x)
    top = (1 - rho * r**2) * sp.exp(-(rho * mu * (1 - r) + theta) * x)
    G = top / ((1 - rho * r) * (1 - r * z) - (1 - r) * (z - rho * r) * decay)
    spread = mu * z**2 - (rho * mu + mu + theta) * z + rho * mu
    assert is_zero(spread * G.diff(z) - G.diff(x) - (rho * mu + theta - mu * z) * G)
    assert sp.cancel(G.subs(x, 0) - 1 / (1 - z)) == 0
    formula = sq.ProcessorSharing(lam, mu).sojourn(x).symbolic.lst()
    assert formula.matches((1 - rho) * G.subs(z, rho))


def test_there_is_an_atom_at_each_multiple_of_the_work():
    law, hair = QUEUE.sojourn(work=1), sp.Rational(1, 10**40)
    assert law.cdf(1 - hair) == 0
    for k in range(3):
        jump = law.cdf(k + 1, 40) - law.cdf(k + 1 - hair, 40)
        assert_digits(jump, lambda k=k: mpmath.exp(-1 - 3 * k) / 2 ** (k + 1), 30)
    assert law.quantile(0.1) == 1


def test_the_tail_given_the_work_integrates_to_the_chains_transform():
    law = QUEUE.sojourn(work=2)
    with mpmath.workdps(20):
        nodes, weights = mpmath.gauss_quadrature(14, "legendre")
        times = [(2 * k + 1 + node, weight) for k in range(1, 12) for node, weight in zip(nodes, weights, strict=True)]
        values = law.cdf([time for time, _ in times])
        total = sum(weight * value * mpmath.exp(-2 * time) for (time, weight), value in zip(times, values, strict=True))
    with working_precision(96):
        assert_digits(2 * total, SharingChain(sp.S.One, sp.S(2), 50).transform_given(arb(2), arb(2)), 12)


def test_the_density_and_its_far_tail_against_the_chain():
    queue = sq.ProcessorSharing(1, 16)
    with working_precision(300):
        tagged = SharingChain(queue.arrival, queue.service, 70).tagged()
        for time in (0, 1, 8):
            assert_digits(queue.sojourn().pdf(time, 40), tagged.density(arb(time)), 40)


def test_the_spectral_formula_as_printed_and_its_derivative():
    formula = QUEUE.sojourn().symbolic.sf()
    ((symbol, definition),) = formula.where.items()
    whole, _, rate, _, turn = definition.describe(symbol)
    integrand = whole.rhs.function.subs({rate.lhs: rate.rhs, turn.lhs: turn.rhs, sq.t: 1})
    with mpmath.workdps(25):
        value = mpmath.quad(sp.lambdify(whole.rhs.variables, integrand, "mpmath"), mpmath.linspace(0, mpmath.pi, 5))
    assert_digits(value, QUEUE.sojourn().sf(1), 14)
    assert -formula.diff(sq.t).subs(sq.t, 1).evalf() == QUEUE.sojourn().pdf(1)


def test_bad_input():
    with pytest.raises(sq.UnstableError, match="load is 1"):
        sq.ProcessorSharing(2, 2)
    with pytest.raises(sq.ModelError, match="work must be positive"):
        QUEUE.sojourn(work=0)
    with pytest.raises(sq.LimitError, match="delays"):
        QUEUE.sojourn(work="1e-9").pdf(1)
