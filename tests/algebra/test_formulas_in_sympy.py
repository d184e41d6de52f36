"""A SymPy function that is handed a Formula is right, or raises."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import symq as sq
from tests.digits import assert_digits

lam, mu = sp.symbols("lambda mu", positive=True)
g = sp.Symbol("g", nonnegative=True)
AT = {lam: 1, mu: 6}  # where ρ = ½, and the mean is 1


@pytest.fixture
def mean():
    return sq.BatchQueue({2: lam}, mu).queue_length().symbolic.mean()


def test_named_parts_are_seen_through():
    mean = sq.ProcessorSharing(lam, mu).sojourn().symbolic.mean()
    assert sp.limit((1 - lam / mu) * mean, lam, mu, "-") == 1 / mu
    assert sp.series(mean, lam, 0, 2).removeO() == 1 / mu + lam / mu**2
    assert sp.solve(mean - 1, mu) == [lam + 1]
    assert sp.simplify(sp.integrate(mean, (lam, 0, mu / 2)).subs(mu, 2)) == sp.log(2)


def test_a_root_is_a_function_of_its_parameters(mean):
    assert str(sp.sympify(mean)) == "rho(lambda, mu)/(1 - rho(lambda, mu))"
    assert sp.exp(mean).subs(AT) == sp.E
    assert sp.diff(mean, lam).subs(AT) == mean.diff(lam).subs(AT).expr
    assert_digits(sp.exp(mean).subs({lam: 1, mu: 3}).evalf(30), lambda: mpmath.exp((3 + mpmath.sqrt(13)) / 2), 28)
    assert pickle.loads(pickle.dumps(sp.exp(mean))).subs(AT) == sp.E
    assert sq.Formula(sp.exp(mean)).subs(AT) == sp.E
    with pytest.raises(sq.UnstableError):
        sp.exp(mean).subs({lam: 1, mu: 1})


@pytest.mark.parametrize("call", [lambda f: sp.limit(f, lam, 0), lambda f: sp.series(f, lam, 1, 2)])
def test_an_expansion_through_a_root_is_refused_with_advice(mean, call):
    with pytest.raises(sq.NoClosedFormError, match="subs"):
        call(mean)


def test_solve_and_integrate_do_not_take_a_root_for_a_constant(mean):
    with pytest.raises(NotImplementedError):
        sp.solve(mean - 1, lam)
    assert sp.integrate(mean, lam).has(sp.Integral)
    density = sq.GIG1(sq.Deterministic(1), sq.Exponential(mu)).sojourn().symbolic.pdf()
    assert_digits(sp.integrate(density, (sq.t, 0, 1)).subs(mu, 2).evalf(20), density_mass(), 18)


def density_mass():
    return sq.GIG1(sq.Deterministic(1), sq.Exponential(2)).sojourn().cdf(1, 20)


def test_the_everyday_functions_simply_work(mean):
    assert_digits(sp.N(mean.subs({lam: 1, mu: 3}), 30), lambda: (3 + mpmath.sqrt(13)) / 2, 29)
    assert sp.latex(mean) == mean.latex()
    assert sp.simplify(mean).subs(AT) == 1
    assert sp.lambdify((lam, mu), mean)(np.array([1, 1]), np.array([6, 3])) == pytest.approx([1, (3 + 13**0.5) / 2])
    with mpmath.workdps(30):
        assert_digits(sp.lambdify((lam, mu), mean, "mpmath")(1, 3), (3 + mpmath.sqrt(13)) / 2, 28)
    assert sp.lambdify(sq.t, sq.Exponential(2).symbolic.sf())(1) == pytest.approx(math.exp(-2))


@pytest.mark.parametrize(
    "formula",
    [
        lambda: sq.TransientQueue(lam, mu).queue_length(sq.t, 1).symbolic.pmf(1),
        lambda: sq.GIG1(sq.Erlang(2, lam), sq.Erlang(3, mu)).waiting().symbolic.sf(),
        lambda: sq.BatchQBD.from_rates([lam, 1], [mu, 1]).sojourn().symbolic.sf(),
        lambda: sq.PhaseType([1, 0, 0], [[-mu, mu, 0], [0, -3, 3], [lam, 0, -3]]).symbolic.pdf(),
    ],
    ids=["an infinite sum", "a family with weights", "matrices", "a family"],
)
def test_every_kind_of_definition_keeps_its_parameters(formula):
    values = {**AT, sq.t: sp.Rational(1, 3)}
    assert_digits(
        sp.N(sp.sympify(formula()).subs(values).doit(), 15).as_real_imag()[0], formula().subs(values).evalf(15), 13
    )


def test_a_formula_that_jumps_at_zero_is_derived_again():
    chance = sq.TransientQueue(2, 1, catastrophe=g).busy_period().symbolic.probability()
    assert [sp.exp(chance).subs(g, value) for value in (0, 1)] == [sp.exp(sp.S.Half), sp.E]
