"""The formulas at a finite time: infinite sums that evaluate, differentiate and print."""

import pickle
import shutil
import subprocess

import mpmath
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.results import core_of
from symq.strategies.numbers import rates
from symq.strategies.transient import lattice_queues, transient_queues
from symq.transient import TransientQueue
from symq.transient.coefficients import generating_function
from tests.digits import assert_digits

lam, mu, gamma = sp.symbols("lambda mu gamma", positive=True)
states = st.integers(0, 5)
KINDS = [
    TransientQueue(lam, mu),
    TransientQueue({3: lam}, mu),
    TransientQueue(lam, {3: mu}),
    TransientQueue({2: lam}, mu, gamma),
    TransientQueue([lam, 1], {2: mu}, gamma),
]
VALUES = {lam: sp.Rational(2, 3), mu: sp.Rational(3, 2), gamma: sp.Rational(1, 4)}
TIME = sp.Rational(1, 8)


@settings(max_examples=8)
@given(rates(3), rates(3), states, states)
def test_the_forms_of_mm1_agree(up, down, start, end):
    queue, time = TransientQueue(up, down), 1 / (up + down)
    expected = queue.transition(start, end, time, 22)
    for method in ("bessel", "champernowne", "direct", "dual"):
        assert_digits(queue.queue_length(time, start, method).symbolic.pmf(end).evalf(20), expected, 20)


@settings(max_examples=10)
@given(lattice_queues(), states, states)
def test_the_sum_over_paths(queue, start, end):
    law = queue.queue_length(1 / (queue.arrivals.total + queue.departures.total), start)
    assert_digits(law.symbolic.pmf(end).evalf(15), law.pmf(end, 20), 15)


@pytest.mark.parametrize("queue", KINDS, ids=repr)
@pytest.mark.parametrize("end", [0, 4])
def test_subs_and_lambdify(queue, end):
    formula, expected = queue.queue_length(sq.t, 2).symbolic.pmf(), queue.subs(VALUES).transition(2, end, TIME, 22)
    assert formula.free_symbols == {sq.n, sq.t, *queue.free_symbols}
    assert_digits(formula.subs(VALUES).subs({sq.n: end, sq.t: TIME}).evalf(15), expected, 15)
    with mpmath.workdps(20):
        value = formula.lambdify(sq.n, sq.t, *VALUES)(end, mpmath.mpf(1) / 8, *VALUES.values())
    assert_digits(value, expected, 20)
    assert formula.subs({**VALUES, sq.n: end, sq.t: 0}).evalf() == 0
    assert formula.subs({**VALUES, sq.n: 2, sq.t: 0}).evalf() == 1
    assert pickle.loads(pickle.dumps(formula)) == formula


@pytest.mark.parametrize("queue", KINDS, ids=repr)
def test_the_derivative_solves_the_forward_equation(queue):
    slope = queue.queue_length(sq.t, 2).symbolic.pmf(1).diff(sq.t).subs({**VALUES, sq.t: TIME})
    numeric = queue.subs(VALUES)
    flow = sum(
        p * q for p, q in zip(numeric.queue_length(TIME, 2).pmf(range(6), 25), numeric.generator(6)[:, 1], strict=True)
    )
    assert_digits(slope.evalf(15), flow, 15)


@pytest.mark.parametrize("method", ["dual", "bessel"])
def test_the_derivative_by_a_rate_that_two_rates_share(method):
    """With λ = x and μ = 1 − x, a bound on the rest of the series that depends on λ + μ has the derivative 0."""
    x, step = sp.Symbol("x", positive=True), sp.Rational(1, 10**25)
    law = TransientQueue(x, 1 - x).queue_length(2, 1, method)
    left, right = (law.subs(x, sp.Rational(1, 3) + d).pmf(2, 55) for d in (-step, step))
    assert_digits(law.symbolic.pmf(2).diff(x).subs(x, "1/3").evalf(25), (right - left) / (2 * step), 25)


def test_a_tiny_probability_by_the_formula():
    law = TransientQueue(1, 2).queue_length(1)
    assert_digits(law.symbolic.pmf(40).evalf(20), "6.72679879956004497396009890077380197548802e-50", 20)


def test_the_form_and_the_steps():
    formula = TransientQueue({3: lam}, mu).queue_length(sq.t, 2).symbolic.pmf(5)
    assert formula.expr.has(sp.Sum)
    assert formula.expr.has(sp.binomial)
    assert str(formula).startswith("P[2, 5](t) = ")
    words = ["generator", "dual", "Randomise", "Lagrange", "lattice paths", "Poisson", "back by duality"]
    assert all(word in step.text for word, step in zip(words, formula.steps, strict=True))


def test_the_users_symbols_may_be_named_like_indices():
    a, b, u, j = sp.symbols("a b u j", positive=True)
    formula = TransientQueue({2: a}, b).queue_length(u, 1).symbolic.pmf(j)
    assert "a'" in str(formula)
    assert_digits(
        formula.subs({a: 1, b: 2, u: 1, j: 2}).evalf(15), TransientQueue({2: 1}, 2).transition(1, 2, 1, 20), 15
    )


@pytest.mark.parametrize("queue", KINDS[:3], ids=repr)
def test_the_mean_by_the_formula(queue):
    formula = queue.queue_length(sq.t, 2).symbolic.mean().subs({**VALUES, sq.t: TIME})
    assert_digits(formula.evalf(15), queue.subs(VALUES).queue_length(TIME, 2).mean(20), 15)


def test_the_printed_generating_function_gives_the_weights():
    """Solve for U as the side definition says, and compare G(x, z) with the powers of the generator."""
    queue, x, z = TransientQueue([1, 1], [2, 1], 1), sp.Symbol("x"), sq.z
    small, u = sp.Rational(1, 1000), sp.symbols("u0 u1")
    printed = (
        generating_function(core_of(queue), 3, x).subs(x, small).replace(sp.Function("U"), lambda y: u[0] + u[1] * y)
    )
    top, bottom = sp.fraction(sp.together(printed))
    inside = [r for r in sp.Poly(bottom, z).nroots(40) if 0 < abs(r) < 1]
    matrix, right = sp.linear_eq_to_matrix([sp.expand(top).subs(z, r) for r in inside], u)
    solved = printed.subs(zip(u, matrix.LUsolve(right), strict=True))
    step = (queue.generator(30) + 6 * sp.eye(30)) * small
    row, total = sp.eye(30)[3, :], 0
    for _ in range(13):
        total, row = total + sum(w / 2**k for k, w in enumerate(row)), row * step
    assert_digits(solved.subs(z, sp.S.Half), total, 25)


@given(transient_queues(), states, states)
def test_the_taylor_series_solves_the_forward_equations(queue, start, end):
    rates = queue.generator(max(end, start) + 4)[:, end]
    flow = sum(rate * queue.taylor(start, k, 3).expr for k, rate in enumerate(rates) if rate)
    if end == 0:  # catastrophes come from all the lengths, whose chances total 1
        flow += queue.catastrophe * (1 - sum(queue.taylor(start, k, 3).expr for k in range(len(rates))))
    assert sp.expand(queue.taylor(start, end, 4).expr.diff(sq.t) - flow) == 0


@pytest.mark.parametrize(
    "queue",
    [
        KINDS[1],
        KINDS[4],
        TransientQueue(sq.geometric(lam, "1/3"), mu, gamma),
        TransientQueue(lam, sq.geometric(mu, "1/3")),
    ],
    ids=repr,
)
def test_the_taylor_series_gives_the_digits(queue):
    series = queue.taylor(2, 0, order=8).subs({**VALUES, sq.t: "1e-5"})
    assert_digits(series.evalf(30), queue.subs(VALUES).transition(2, 0, "1e-5", 30), 28)


def test_the_taylor_series_is_refused():
    with pytest.raises(sq.NoClosedFormError, match="geometric"):
        TransientQueue(sq.geometric(1, "1/2"), sq.geometric(1, "1/2")).taylor(0, 0)
    with pytest.raises(sq.LimitError):
        KINDS[0].taylor(0, 0, 10**6)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_the_formulas_fit_the_page(tmp_path):
    laws = [queue.queue_length(sq.t, 2) for queue in KINDS]
    laws += [KINDS[0].queue_length(sq.t, 2, method) for method in ("bessel", "champernowne", "direct")]
    formulas = [law.symbolic.pmf() for law in (*laws, KINDS[1].queue_length())]
    formulas += [KINDS[2].rho_series, KINDS[2].busy_period().symbolic.lst(), KINDS[1].dual().hitting_probability(2, 3)]
    body = "\n".join(x.latex("align*") for formula in formulas for x in (formula, formula.steps))
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0
    assert r"Overfull \hbox" not in run.stdout
