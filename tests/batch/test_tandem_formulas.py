"""The tandem's formulas, and its bad input."""

import pickle

import mpmath
import pytest
import sympy as sp
from hypothesis import given, settings

import symq as sq
from symq.algebra.decide import is_zero
from symq.checks.batch.tandem_claims import X, matrix_equation
from symq.strategies.tandem import batch_tandems
from tests.digits import assert_digits

R = sp.Rational
s, z = sq.s, sq.z
lambda1, lambda2, mu1, mu2 = sp.symbols("lambda1 lambda2 mu1 mu2", positive=True)
FIGURE_NINE = sq.BatchTandem(arrivals=([2, 1], [3, 1]), departures=([2, 10], [8, 1]))


def symbolic_tandem(*sizes):
    names = ("a1", "a2", "d1", "d2")
    rates = [sp.symbols(f"{name}_1:{size + 1}", positive=True) for name, size in zip(names, sizes, strict=True)]
    return sq.BatchTandem(rates[:2], rates[2:])


def assert_satisfies_the_matrix_equation(tandem):
    for row in range(len(tandem.departures[1].head)):
        left, right = matrix_equation(tandem, row)
        assert is_zero(left.expr - right.expr)


@pytest.mark.parametrize("sizes", [(2, 2, 2, 2), (1, 1, 1, 3), (3, 0, 1, 2)])
def test_g_satisfies_the_matrix_equation_in_symbols(sizes):
    assert_satisfies_the_matrix_equation(symbolic_tandem(*sizes))


@settings(max_examples=5)
@given(batch_tandems())
def test_g_satisfies_the_matrix_equation_for_random_rates(tandem):
    assert_satisfies_the_matrix_equation(tandem)


def by_rouche_roots(tandem, x, z, theta):
    """The thesis's own solution: from the last row up, the unknown gᵢⱼ make each row vanish at its diagonal's roots."""
    a1, a2, d1, d2 = ([0, *map(int, rates.head)] for rates in (*tandem.arrivals, *tandem.departures))
    rho, count, last = mpmath.mpf(tandem.rho[0].evalf(420)), len(a1) - 1, len(d2) - 2
    special = [0, *(sum(a1[k] * rho ** (i - k) for k in range(i + 1, count + 1)) for i in range(1, count))]

    def at(rates, point):
        return mpmath.polyval(rates[::-1], point)

    def diagonal(j, x):
        own = sum(a2) + at(d1, x) if j == last else 0
        return sum(a1) + sum(a2) + sum(d1) + sum(d2) - at(a1, 1 / x) - at(d2, z) + theta - own

    def unknown_parts(x):
        parts = [special[i] - sum(a1[k] * x ** (i - k) for k in range(i + 1, count + 1)) for i in range(count)]
        return [parts[0] + (sum(d1) - at(d1, x)) / (1 - x) - sum(special), *parts[1:]]

    def known_part(j, x):
        full = sum(d2[size] * z**k for size in range(len(d2)) for k in range(max(0, size - j - 1), size))
        moves = [(k, rate * x**k) for k, rate in enumerate(d1) if k] + list(enumerate(a2))[1:]
        return full / (1 - x) + sum(rate * solution(min(j + k, last), x) for k, rate in moves if j < last)

    def solution(j, x):
        return (known_part(j, x) + mpmath.fdot(unknown_parts(x), g[j])) / diagonal(j, x)

    g = {}
    for j in reversed(range(last + 1)):
        middle = diagonal(j, 1) + sum(a1) + (sum(d1) if j == last else 0)
        polynomial = [*(d1[:0:-1] if j == last else []), -middle, *a1[1:]]
        # Rows share their roots, at which the later rows are 0/0; each row steps aside by its own hair.
        roots = [
            r + mpmath.mpf(10) ** -(35 * 2**j) for r in mpmath.polyroots(polynomial, 500, extraprec=900) if abs(r) < 1
        ]
        g[j] = mpmath.lu_solve([unknown_parts(r) for r in roots], [-known_part(j, r) for r in roots])
    return [solution(j, x).real for j in range(last + 1)]


@pytest.mark.parametrize("tandem", [FIGURE_NINE, sq.BatchTandem(([1, 0, 1], [1, 1]), ([9, 0, 2], [9, 2, 0, 3]))])
def test_g_is_the_solution_by_rouche_roots(tandem):
    with mpmath.workdps(400):
        expected = by_rouche_roots(tandem, mpmath.mpf(2) / 5, mpmath.mpf(1) / 3, 2)
    for j, value in enumerate(expected):
        assert_digits(tandem.G(j).subs({X: "2/5", z: "1/3", s: 2}).evalf(30), value, 30)
    assert tandem.G(99).expr == tandem.G(len(expected) - 1).expr


def test_two_single_queues_reduce_to_4_14():
    tandem = sq.BatchTandem((lambda1, lambda2), (mu1, mu2))
    first, second = mu1 - lambda1, mu2 - lambda1 - lambda2
    lst = tandem.sojourn().symbolic.lst()
    assert lst.expr == first * second / ((s + first) * (s + second))
    assert not lst.where
    assert tandem.sojourn().symbolic.mean().matches(1 / first + 1 / second).verdict == "proved"
    assert tandem.joint_sojourn().symbolic.cov() == 0
    assert tandem.sojourn().symbolic.pdf().subs(lambda1=1, lambda2=1, mu1=2, mu2=3) == sq.t * sp.exp(-sq.t)


@pytest.mark.parametrize(("sizes", "rational"), [((2, 0, 2, 2), True), ((1, 2, 2, 2), True), ((2, 1, 1, 1), False)])
def test_roots_appear_only_where_they_are_needed(sizes, rational):
    tandem = symbolic_tandem(*sizes)
    formula = tandem.sojourn().symbolic.lst()
    assert ("inside the unit circle" not in str(formula)) == rational
    values = {symbol: 1 if symbol.name < "d" else 9 for symbol in tandem.free_symbols}
    assert_digits(formula.subs(s, 2).subs(values).evalf(25), tandem.subs(values).sojourn().lst(2, 25), 25)


@settings(max_examples=6)
@given(batch_tandems(max_size=2))
def test_formulas_give_the_digits(tandem):
    joint = tandem.joint_sojourn()
    assert_digits(joint.symbolic.lst(2, "1/3").evalf(25), joint.lst(2, "1/3", dps=25), 25)
    assert_digits(joint.symbolic.probability().evalf(25), joint.probability(25), 25)


def test_a_formula_with_three_roots_and_long_special_batches():
    law = sq.BatchTandem(([1, 0, 1], [1, 0, 1]), ({4: 9}, [30])).sojourn("last")
    assert_digits(law.symbolic.lst(1).evalf(25), law.lst(1, 25), 25)


def test_the_algebraic_formula_is_differentiated_and_pickled():
    law = sq.BatchTandem(([1, 1], [1, mu1]), (9, 20)).sojourn()
    formula, step = pickle.loads(pickle.dumps(law.symbolic.lst())), R(1, 10**15)
    assert_digits(-formula.diff(s).subs({s: 0, mu1: 1}).evalf(20), law.subs(mu1, 1).mean(20), 20)
    slope = (law.subs(mu1, 1 + step).lst(1, 50) - law.subs(mu1, 1 - step).lst(1, 50)) / (2 * step)
    assert_digits(formula.diff(mu1).subs({s: 1, mu1: 1}).evalf(20), slope, 20)
    assert_digits(formula.subs({mu1: 0, s: 1}).evalf(20), law.subs(mu1, 0).lst(1, 20), 20)
    with pytest.raises(sq.NoClosedFormError, match="density"):
        law.symbolic.pdf()


def test_the_covariance_of_a_rational_law():
    joint = FIGURE_NINE.joint_sojourn(batches="any")
    assert_digits(joint.symbolic.cov().evalf(20), joint.cov(dps=20), 20)


def test_the_batch_in_transit():
    tandem = symbolic_tandem(2, 1, 3, 1)
    z1, z2 = sp.symbols("z1 z2")
    d1, rho = tandem.departures[0], tandem.rho[0].expr
    printed = (d1(rho * z1) - d1(rho * z2)) / (rho * (z1 - z2) * d1(z).diff(z).subs(z, rho))
    assert is_zero(tandem.F().expr - printed)
    assert is_zero(tandem.F("last").expr - d1(rho * z2) / (z2 * d1(rho)))
    assert is_zero(tandem.F("first").expr - d1(rho * z1) / (z1 * d1(rho)))
    assert is_zero(tandem.transit_batch().symbolic.pgf().expr - d1(rho * z) / d1(rho))


def test_the_reversed_tandem():
    tandem = symbolic_tandem(2, 2, 2, 2)
    backward, (first, second) = tandem.reversed(), (rho.expr for rho in tandem.rho)
    assert [rho.expr for rho in backward.rho] == [first, second]
    assert is_zero(backward.arrivals[1](z) - tandem.departures[1](second * z))
    assert is_zero(backward.departures[0](z) - tandem.arrivals[0](z / first))
    assert is_zero(backward.inflow[0].expr - tandem.departures[0](first * z))


@pytest.mark.parametrize(
    ("arrivals", "departures", "error", "message"),
    [
        (([3], [1]), ([2], [9]), sq.UnstableError, "node 0, the first, is unstable: its load is 1.5"),
        (([1], [1]), ([2], [2]), sq.UnstableError, "node 1, the second, is unstable: its load is 1,"),
        (([], [1]), ([2], [9]), sq.ModelError, r"arrivals\[0\] needs a positive rate"),
        (([1], [1], [1]), ([2], [9]), sq.ModelError, "arrivals must give the rates of 2 nodes"),
        (([1], [-1]), ([2], [9]), sq.ModelError, r"arrivals\[1\]"),
        (([1], [1]), ([2], sq.geometric(9, "1/2")), sq.ModelError, r"departures\[1\] must have a largest batch size"),
        (([1], [1]), 2, sq.ModelError, "departures must be a list"),
    ],
)
def test_bad_models(arrivals, departures, error, message):
    with pytest.raises(error, match=message):
        sq.BatchTandem(arrivals, departures)


@pytest.mark.parametrize("name", ["task", "node", "batches", "method"])
def test_bad_options(name):
    with pytest.raises(sq.ModelError, match=name):
        FIGURE_NINE.sojourn(**{"node": "first", name: "other"})


def test_bad_queries_and_limits():
    with pytest.raises(sq.ModelError, match="j must be a whole number"):
        FIGURE_NINE.G(-1)
    with pytest.raises(sq.ModelError, match="node must be"):
        FIGURE_NINE.queue_length(2)
    with pytest.raises(sq.ModelError, match="the symbol x is a variable"):
        sq.BatchTandem((sp.Symbol("x", positive=True), 1), (9, 9)).G(0)
    large = sq.BatchTandem(([1] * 40, [1] * 40), ([9] * 40, [20] * 40))
    with pytest.raises(sq.LimitError, match="terms"):
        large.sojourn().mean()
    with pytest.raises(sq.LimitError, match="formula_terms"):
        large.sojourn().symbolic.lst()


def test_summary():
    summary = FIGURE_NINE.summary(task="last", method="decoupled")
    assert list(summary.laws.values()) == [FIGURE_NINE.sojourn("last", method="decoupled")]
    assert all(formula.steps and formula.latex() for formula in summary.formulas.values())
