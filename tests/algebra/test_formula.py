import pickle

import mpmath
import pytest
import sympy as sp

import symq as sq
from symq import s, t
from symq.algebra.defined import Defined
from symq.algebra.definitions import Index, magnitude_of
from symq.algebra.field import tidy
from symq.algebra.symbols import UNKNOWN
from tests.digits import assert_digits

a, b, c = sp.symbols("a b c", positive=True)


def rho_by_findroot(rate):
    return mpmath.findroot(lambda x: 2 / x + 1 / x**2 + rate * x + 10 * x**2 - 13 - rate, 0.36)


@pytest.fixture
def rho():
    return sq.BatchQueue([2, 1], [a, 10]).rho


def test_a_root_is_a_side_definition(rho):
    (symbol,) = rho.where
    assert rho.expr == symbol
    assert rho.free_symbols == {a}
    assert_digits(rho.subs(a, 3).evalf(60), lambda: rho_by_findroot(3), 60)
    assert float(rho.subs(a=3)) == rho.subs({"a": "3"}).evalf()


def test_lambdify_follows_the_callers_precision(rho):
    function = (rho / (1 - rho)).lambdify(a)
    for digits in (15, 80):
        with mpmath.workdps(digits):
            value = function(mpmath.mpf(3))
            assert mpmath.mp.dps == digits
        assert_digits(value, lambda: 1 / (1 / rho_by_findroot(3) - 1), digits)
    with pytest.raises(sq.ModelError, match="missing: a"):
        rho.lambdify(b)


def test_diff_goes_through_the_side_definitions(rho):
    assert_digits(rho.diff(a).subs(a, 3).evalf(30), lambda: mpmath.diff(rho_by_findroot, 3), 30)
    assert_digits(rho.diff(a).diff("a").subs(a, 3).evalf(20), lambda: mpmath.diff(rho_by_findroot, 3, 2), 20)


def test_diff_goes_through_a_family_of_roots():
    law = sq.PhaseType([1, 0], [[-2, 1], [a, -3]])
    step = sp.Rational(1, 10**20)
    slope = (law.subs(a, 1 + step).sf(1, 60) - law.subs(a, 1 - step).sf(1, 60)) / (2 * step)
    assert_digits(law.symbolic.sf(1).diff(a).subs(a, 1).evalf(30), slope, 30)


def test_poles_that_merge_give_the_limit():
    density = (sq.Exponential(a) + sq.Exponential(b) + sq.Exponential(c)).symbolic.pdf()
    erlang = a**3 * t**2 * sp.exp(-a * t) / 2
    assert density.subs({b: a, c: a}).expr == erlang
    assert density.subs(b, a).subs(c, a).expr == erlang
    assert density.subs(t, 1).subs(a, 2).subs(b, 2).subs(c, 2).expr == 4 * sp.exp(-2)
    assert sp.simplify((2 * density).subs({b: a, c: a}).expr - 2 * erlang) == 0  # with no law to derive it from again
    assert_digits(density.lambdify(a, b, c, t)(2, 2, 2, 1), lambda: 4 * mpmath.exp(-2), 15)


def test_roots_of_a_family_that_merge_give_the_limit():
    density = sq.PhaseType([1, 0], [[-2, 1], [a, -2]]).symbolic.pdf()
    assert sp.expand(density.subs(a, 0).expr - (1 + 2 * t) * sp.exp(-2 * t)) == 0


def test_a_removable_singularity_and_a_pole():
    assert sq.Uniform(a, b).symbolic.lst(0) == 1
    assert sq.Exponential(a).symbolic.cdf(sp.oo) == 1
    with pytest.raises(sq.ModelError, match="no value at s"):
        sq.Exponential(1).symbolic.lst(-1)


def test_a_removable_singularity_at_a_side_definition():
    rho = sq.BatchQueue([2, 1], [2, 10]).rho
    quotient = (s - rho.expr) / sq.Formula(2 * s**2 + 2 * s - 1)
    assert_digits(quotient.subs(s, rho).evalf(30), lambda: 1 / mpmath.sqrt(12), 30)


def test_arithmetic_gives_a_formula_from_either_side(rho):
    results = [
        x for other in (2, sp.Integer(2), sp.Rational(1, 2), a, a + 1) for x in (other / rho, other - rho, rho**other)
    ]
    assert all(isinstance(result, sq.Formula) for result in results)


def test_subs_keeps_to_the_models_conditions():
    mean = sq.BatchQueue(a, b).sojourn().symbolic.mean()
    with pytest.raises(sq.UnstableError, match="load is 2"):
        mean.subs(a, 2).subs(b, 1)
    with pytest.raises(sq.UnstableError):
        mean.lambdify(a, b)(2, 1)
    with pytest.raises(sq.ModelError, match="a must not be negative"):
        mean.subs(a, -1)
    with pytest.raises(sq.ModelError, match="free symbols a, b.*subs"):
        float(mean)


def test_plain_symbols_are_checked_too():
    x, y = sp.symbols("x y")
    with pytest.raises(sq.ModelError, match="the rate x must not be negative"):
        sq.BatchQueue(x, y).rho.subs({x: -1, y: 2})
    with pytest.raises(sq.UnstableError):
        sq.BatchQueue(x, y).rho.subs(y, 0)


def test_a_side_definition_is_replaced_only_by_its_own_key(rho):
    mean = rho / (1 - rho)
    assert mean.subs(rho.expr, "1/3") == sp.Rational(1, 2)
    assert mean.subs(rho="1/3") == mean
    assert repr(mean.where) == repr(rho)


def test_an_infinite_sum_and_its_derivative_are_cut_by_their_bounds():
    size = magnitude_of(a)
    k = Defined("k", Index(size ** (UNKNOWN + 1) * sp.exp(size) / sp.factorial(UNKNOWN + 1)), {"integer": True})
    series = sq.Formula(sp.Sum((-a) ** k / sp.factorial(k), (k, 0, sp.oo)))
    assert_digits(series.subs(a, 50).evalf(30), lambda: mpmath.exp(-50), 30)
    assert_digits(series.diff(a).subs(a, 3).evalf(30), lambda: -mpmath.exp(-3), 30)


def test_subs_is_simultaneous():
    assert sq.Formula(a - b).subs({a: b, b: a}) == b - a


def test_two_roots_of_one_name_stay_apart():
    first, second = sq.BatchQueue([2, 1], [2, 10]).rho, sq.BatchQueue([1, 1], [9]).rho
    assert sorted(map(str, (first + second).where)) == ["rho", "rho'"]
    assert float(first + second) == pytest.approx(float(first) + float(second), rel=1e-15)
    assert {str(x) for x in (first * sp.Symbol("rho")).expr.free_symbols} == {"rho", "rho'"}


def test_an_exact_zero_through_a_root():
    rho = sq.BatchQueue([2, 1], [2, 10]).rho
    assert (2 * rho**2 + 2 * rho - 1).evalf(30).is_zero


def test_a_formula_pickles_with_its_steps():
    formula = sq.BatchQueue([2, 1], [a, 10]).sojourn().symbolic.pdf()
    copy = pickle.loads(pickle.dumps(formula))
    assert (copy, copy.latex(), str(copy.steps)) == (formula, formula.latex(), str(formula.steps))
    assert copy.subs({a: 2, t: 1}).evalf() == sq.BatchQueue([2, 1], [2, 10]).sojourn().pdf(1)


def test_tidy_prefers_the_customary_signs():
    assert str(sq.Formula(tidy((a**2 - a * b) / (a**2 - a)))) == "(b - a)/(1 - a)"


class TestMatches:
    density = sq.BatchQueue(a, b).sojourn().symbolic.pdf()

    def test_proved(self):
        assert self.density.matches(b * (1 - a / b) * sp.exp(a * t) / sp.exp(b * t)).verdict == "proved"

    def test_symbols_are_matched_by_name(self):
        x, y, theta = sp.symbols("a b theta")
        assert sq.BatchQueue(a, b).sojourn().symbolic.lst().matches((y - x) / (theta + y - x)).verdict == "proved"

    def test_a_root_against_its_radicals(self):
        match = sq.BatchQueue([0, a], b).rho.matches((a + sp.sqrt(a**2 + 4 * a * b)) / (2 * b), dps=40)
        assert (match.verdict, match.digits) == ("equal", 40)
        assert not sq.BatchQueue([0, a], b).rho.matches((a - sp.sqrt(a**2 + 4 * a * b)) / (2 * b))

    def test_proved_by_the_side_definition(self):
        rho = sp.Symbol("rho")
        assert sq.BatchQueue([0, a], b).rho.matches(a * (1 + rho) / (b * rho)).verdict == "proved"

    def test_a_counterexample_is_small_and_valid(self):
        match = self.density.matches((b - a) * sp.exp(-b * t))
        assert match.verdict == "different"
        assert match.counterexample[a] < match.counterexample[b]
        assert all(max(value.p, value.q) < 10 for value in match.counterexample.values())

    def test_a_difference_in_the_twentieth_digit(self):
        match = self.density.matches(self.density.expr * (1 + sp.Rational(1, 10**19)))
        assert not match
        assert match.digits in (18, 19)

    def test_agreement_at_whole_numbers_is_not_enough(self):
        assert not sq.Formula(a).matches(a + sp.sin(sp.pi * a))

    def test_text_is_refused(self):
        with pytest.raises(sq.ModelError):
            sq.Exponential(1).symbolic.lst().matches("1/(s+1)")
        assert sq.Exponential(1).symbolic.lst().matches(1 / (s + 1))


def test_a_limit_from_subs_comes_in_its_simplest_form():
    first, second = sp.symbols("a b", positive=True)
    inverse = sq.invert(sq.s / ((sq.s + first) * (sq.s + second)), sq.t).subs(first, second)
    assert inverse.expr == (1 - second * sq.t) * sp.exp(-second * sq.t)
