from pathlib import Path

import pytest
import sympy as sp
from flint import acb, arb
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import symq as sq
from symq import Move
from symq.checks.markov.direct import DirectRules
from symq.cli.model_file import load
from symq.numeric.precision import working_precision
from tests.law_suite import check_law
from tests.markov.rule_models import (
    ARRIVE,
    RATES,
    SERVE,
    breakdowns,
    close,
    line,
    n_policy,
    retrials,
    shorter_queue,
    tandem,
)

lam, mu, alpha, beta, theta = sp.symbols("lam mu alpha beta theta", positive=True)


def test_textbook_formulas():
    mean = lam * ((alpha + beta) ** 2 + alpha * mu) / ((alpha + beta) * (beta * mu - lam * (alpha + beta)))
    assert breakdowns().symbolic.mean("n").matches(mean)
    assert breakdowns().stability.matches(lam * (alpha + beta) / (beta * mu))
    assert retrials().symbolic.mean("n").matches(lam**2 * (mu + theta) / (mu * theta * (mu - lam)))
    extra = (3 + 3 * lam / theta + (lam / theta) ** 2) / (3 + lam / theta)
    assert n_policy().subs(N=3).sojourn("n", "arrive").symbolic.mean().matches(1 / (mu - lam) + extra / lam)
    assert tandem().symbolic.mean("n * b").matches(lam**2 / ((mu - lam) * (beta - lam)))
    assert str(line(a=Move("lam", {"n": "n + 2"}), b=SERVE).stationary("n").symbolic.pgf()) == (
        "P_N(z) = (mu - 2*lam)/(mu - lam*z*(1 + z))"
    )
    batches = line(a=ARRIVE, b=Move("mu", {"n": "max(n - 3, 0)"}))
    for model in (batches, batches.subs(RATES)):
        assert str(model.stationary("n").symbolic.pgf()).startswith("P_N(z) = (1 - r)/(1 - r*z)\n")


def test_a_kernel_with_two_roots_inside_keeps_its_parameters():
    model = line(a=Move("lam", {"n": "n + 2"}), b=Move("mu", {"n": "max(n - 3, 0)"}))
    little = model.subs(RATES).mean("n", 30) / 2
    assert close(-model.sojourn("n", "a").symbolic.lst().subs(RATES).diff(sq.s).subs({sq.s: 0}).evalf(30), little)


@pytest.mark.parametrize(
    "build",
    [
        lambda: n_policy().subs(N=2),
        lambda: line(a=ARRIVE, b=SERVE, clear=Move("alpha", {"n": 0})),
        lambda: line(a=Move("lam", {"n": "n + 2"}), b=Move("mu * n", {"n": "n - 1"})),
        lambda: tandem(second="beta * min(b, 2)"),
    ],
)
def test_the_equilibrium_meets_the_equations_that_are_shown(build):
    model = build().subs(RATES)
    with working_precision(64):
        masses = {state: float(mass) for state, mass in model._core.cut_at(30).solution.masses.items()}
    equations = [x for step in model.equations for x in step.equations]
    assert 3 <= len(equations) <= 10
    for side in (x.lhs / x.rhs for x in equations):
        cut = side.replace(sp.Sum, lambda term, span: sum(term.subs(span[0], k) for k in range(span[1], 30)))
        value = cut.subs(dict.fromkeys(cut.free_symbols, 4))
        assert value.xreplace({x: masses[x.args] for x in value.atoms(sp.Function)}) == pytest.approx(1, rel=1e-9)


def test_every_step_holds_an_equation():
    formulas = [x.stability for x in (breakdowns(), breakdowns(2), retrials(), tandem())]
    formulas += [x.symbolic.mean("n") for x in (breakdowns(), breakdowns(1), retrials(), tandem())]
    for formula in [*formulas, breakdowns().sojourn("n", "arrive").symbolic.lst()]:
        assert formula.steps
        assert all(step.equations for step in formula.steps)


@st.composite
def random_models(draw, top):
    rate, moves = st.integers(1, 4), {}
    for i in range(draw(st.integers(1, 3))):
        level = draw(st.sampled_from(["n", "n + 1", "n + 2", "n - 1", "n - 2", "max(n - 2, 0)", "0", "1"]))
        when = draw(st.sampled_from([None, "k == 0", "k == 1", "n < 3", "n >= 2"]))
        moves[f"m{i}"] = Move(draw(rate), {"n": level, "k": draw(st.sampled_from(["k", "1 - k", "0"]))}, when)
    moves |= {
        "come": Move(1, {"n": "n + 1"}),
        "go": Move(draw(rate) + 8, {"n": "n - 1"}),
        "flip": Move(2, {"k": "1 - k"}),
    }
    model = sq.MarkovModel({"n": (0, top), "k": (0, 1)}, moves)
    assume(float(model.stability) < 0.5)
    return model


@settings(max_examples=8)
@given(st.one_of(random_models(None), random_models(4)))
def test_random_rules_against_a_direct_chain(model):
    with working_precision(200):
        masses, digits = DirectRules(model).stationary(25)
        direct = sum((mass * (n + 1) ** 2 * (k + 1) for (n, k), mass in masses.items()), arb(0)).str(30, radius=False)
    with sq.proved():
        value = model.mean("(n + 1)**2 * (k + 1)", 30)
    assert close(value, sp.Float(direct, 30), digits)
    assert close(model.symbolic.mean("(n + 1)**2 * (k + 1)").evalf(30), value)
    law = model.stationary("n + k")
    assert close(law.symbolic.pgf("1/3").evalf(30), law.pgf("1/3", 30))


@settings(max_examples=4)
@given(random_models(None))
def test_a_sojourn_formula_against_the_tagged_chain(model):
    law = model.sojourn("n", "come", in_order=True)
    assume(law._by_formula())  # several roots make a formula that takes long to derive
    with working_precision(100):
        followed = float(law._ladder().value(lambda x: x.transform(acb(1))).real)
    assert float(law.symbolic.lst(1)) == pytest.approx(followed, rel=1e-12)


@pytest.mark.parametrize("unit", ["1", "1e-400"])
def test_tiny_probabilities_and_stiff_rates_are_proved(unit):
    queue = line(100, a=Move(unit, {"n": "n + 1"}), b=Move(f"1000 * {unit}", {"n": "n - 1"}))
    ratio = sp.Rational(1, 1000)
    with sq.proved():
        assert close(queue.probability("n == 100", 30), (1 - ratio) * ratio**100 / (1 - ratio**101))


def test_truncation_is_an_estimate():
    model = retrials().subs(RATES)
    assert close(model.mean("n", 30), sp.Rational(7, 6), 30)
    assert close(model.stationary("n").sf(80, 30), model.symbolic.probability("n > 80").evalf(30))
    with sq.proved(), pytest.raises(sq.PrecisionError, match="truncated"):
        model.mean("n")
    jsq = shorter_queue()
    assert close(jsq.throughput("serve n", 15) + jsq.throughput("serve b", 15), 1, 14)
    with pytest.raises(sq.NoClosedFormError, match="no product form"):
        jsq.symbolic.mean("n")


def test_growing_rates_by_formula_and_by_truncation():
    for rate in ("mu * n", "mu + theta * (n - 1)", "mu * min(n, 2) + theta * max(n - 2, 0)"):
        law = line(a=ARRIVE, b=Move(rate, {"n": "n - 1"})).stationary("n")
        assert close(law.symbolic.var().subs(RATES).evalf(30), law.subs(RATES).var(30))
        for k in (0, 1, 4):
            assert close(law.symbolic.pmf().subs(RATES).subs({sq.n: k}).evalf(30), law.subs(RATES).pmf(k, 30))


def test_passages():
    unstable = line(a=ARRIVE, b=SERVE).subs(lam=3, mu=1).first_passage({"n": 2}, "n == 0")
    assert (unstable.probability(), unstable.mean()) == (1 / 9, 1.0)
    stiff = line(2, a=Move("1e-9", {"n": "n + 1"}), b=Move(1, {"n": "n - 1"})).first_passage({"n": 0}, "n == 2")
    assert close(stiff.sf(10**18, 30), stiff.symbolic.sf(10**18).evalf(30))
    chain = sq.MarkovChain.from_rates([[0, 1, 3], [2, 0, 0], [0, 0, 0]], absorbing=True)
    assert close(chain.first_passage(0).cdf(2, 30), chain.transient(2).pmf(2, 30))
    assert sq.verify(chain, dps=15, tasks=1000).ok


@pytest.mark.parametrize(
    "law",
    [
        lambda: breakdowns().subs(RATES).stationary("n + up"),
        lambda: breakdowns().subs(RATES).sojourn("n", "arrive"),
        lambda: breakdowns(2).subs(RATES).sojourn("n", "arrive"),
        lambda: breakdowns(2).subs(RATES).transient("n", 1, {"n": 0, "up": 1}),
        lambda: breakdowns().subs(RATES).first_passage({"n": 0, "up": 1}, "n == 2"),
        lambda: tandem().subs(RATES).stationary("n + 2*b"),
    ],
)
def test_laws(law):
    check_law(law())


@pytest.mark.parametrize(
    "build", [lambda: breakdowns(2), lambda: line(a=ARRIVE, b=SERVE, c=Move(1, {"n": "n - 2"})), tandem]
)
def test_reversal_keeps_the_law_and_each_flow(build):
    model = build().subs(RATES)
    backward = model.reversed()
    assert close(backward.mean("n**2", 20), model.mean("n**2", 20), 19)
    assert all(close(backward.throughput(x, 20), model.throughput(x, 20), 19) for x in model.moves)


def test_model_file_and_verify():
    file = load(Path(__file__).parents[2] / "examples" / "markov_model.toml")
    assert file.model == breakdowns().subs(RATES)
    report = sq.verify(breakdowns(), dps=15, tasks=4000)
    assert report.ok
    assert {row.route for row in report.rows if row.status == "passed"} == {"identity", "chain", "simulation"}
