"""The simplest-form pass keeps a formula's value, and never lengthens it."""

import pytest
import sympy as sp

import symq as sq
from symq.algebra.assignment import stable
from symq.algebra.definitions import named
from symq.algebra.simplest import simplest
from symq.algebra.sizes import whole_size
from symq.algebra.symbols import index

lam, mu, p, x = sp.symbols("lambda mu p x", positive=True)
rho = lam / mu
MM1 = sq.GIG1(sq.Exponential(lam), sq.Exponential(mu))
STABLE = [stable(rho, "the queue")]


@pytest.mark.parametrize(
    ("formula", "printed"),
    [
        (lambda: MM1.waiting().symbolic.cdf(), "1 - rho*exp(-t*(mu - lambda))"),
        (lambda: MM1.queue_length().symbolic.pmf(), "rho**n*(1 - rho)"),
        (lambda: MM1.sojourn().symbolic.quantile(p), "-log(1 - p)/(mu - lambda)"),
        (lambda: sq.TransientQueue(lam, mu).busy_period().symbolic.mean(), "1/Abs(lambda - mu)"),
        (lambda: sq.GIG1(sq.Exponential(1), sq.fit(x, 2)).waiting().symbolic.mean(), "3*x**2/(2*(1 - x))"),
        (lambda: sq.Uniform(x, x + 2).symbolic.quantile(p), "2*p + x"),
    ],
)
def test_textbook_forms(formula, printed):
    assert str(formula()).splitlines()[0].split(" = ", 1)[1] == printed


def test_conditions_settle_cases_and_only_they_do():
    cases = sp.Min(1, mu / lam) * sp.Abs(lam - mu) + sp.Piecewise((x, lam < mu), (0, True))
    assert simplest(cases, STABLE) == mu - lam + x
    assert simplest(cases).subs({lam: 3, mu: 1, x: 5}) == sp.Rational(2, 3)


def test_a_special_value_that_differs_stays():
    pmf = sq.GIG1(sq.Erlang(2, 2 * lam), sq.Exponential(mu)).queue_length().symbolic.pmf()
    assert pmf.subs({lam: 1, mu: 4, sq.n: 0}).evalf() == 0.75


@pytest.mark.parametrize("start", [1, 3])
def test_bessel_series_against_the_count_of_paths(start):
    density = sq.TransientQueue(lam, mu).busy_period(start=start).symbolic.pdf()
    assert density.expr.has(sp.besseli) and not density.expr.has(sp.Sum)
    law = sq.TransientQueue(3, 2).busy_period(start=start)
    assert density.subs({lam: 3, mu: 2, sq.t: "0.7"}).evalf(dps=25) == law.pdf("0.7", dps=25)


def test_a_sum_that_occurs_twice_is_named():
    k = index("k")
    total = sp.Sum(x**k / sp.factorial(k), (k, 0, sp.Symbol("c", integer=True, positive=True)))
    assert list(map(str, sq.Formula(total / (1 + total)).simplify().where)) == ["S"]


def test_random_expressions_keep_their_value_and_never_grow():
    import random

    rng, name = random.Random(1), named("rho", rho, positive=True)
    atoms = [lam, mu, x, name, 1 - name, mu - lam, sp.sqrt(2), sp.sqrt(x), sp.exp(-x), sp.Abs(lam - mu), sp.Min(1, x)]

    def draw(depth):
        if not depth:
            return rng.choice(atoms)
        first, second = draw(depth - 1), draw(rng.randrange(depth))
        return rng.choice([first + second, first - second, first * second, first / (3 + second**2)])

    for _ in range(25):
        given = draw(3)
        shorter = simplest(given, STABLE)
        assert whole_size(shorter) <= whole_size(given)
        for point in ({lam: "0.3", mu: "1.7", x: "0.4"}, {lam: 2, mu: 5, x: 3}):
            assert (sq.Formula(shorter) + 100).subs(point).evalf(dps=20) == (sq.Formula(given) + 100).subs(point).evalf(
                dps=20
            )


def test_exponentials_that_sympy_merges_keep_their_value():
    gap = sp.Symbol("d", positive=True)
    waits = sq.Queue(sq.Deterministic(gap), mu, 3).wait_probability
    # From a high power of the chain embedded at arrivals, cut at 120 tasks.
    assert waits.subs({gap: 1, mu: sp.S.Half}).evalf() == pytest.approx(0.2211275429312, rel=1e-11)
