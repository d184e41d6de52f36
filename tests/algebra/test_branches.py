"""Values put into a result give what they give when put into its model first."""

import copy
import pickle

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from tests.digits import assert_digits
from tests.examples import EXAMPLES, formulas_of

lam, mu = sp.symbols("lambda mu", positive=True)
a, b, c = sp.symbols("a b c", nonnegative=True)
HALF = sp.S.Half

# Each has rates or chances that may be 0, 1, or equal to another.
MODELS = {
    "BatchQueue": lambda: sq.BatchQueue([a, b], [6 * c, 8]),
    "BatchNetwork": lambda: sq.BatchNetwork([[1, a], [b]], [[9], [12, c]], [[0, HALF], [0, 0]]),
    "BatchTandem": lambda: sq.BatchTandem(([a, 1], [b]), ([9], [12 + c])),
    "GIG1": lambda: sq.GIG1(sq.Hyperexponential([a, 1 - a], [1, HALF + b]), sq.Exponential(3 + c)),
    "GIG1 with a delay": lambda: sq.GIG1(sq.Exponential(HALF), sq.Deterministic(a) + sq.Coxian([4, 4 + b], [c])),
    "Series": lambda: sq.Series(sq.Exponential(1), [sq.Coxian([4, 4 + b], [a]), sq.Exponential(3 + c)]),
    "TransientQueue": lambda: sq.TransientQueue(a, b, catastrophe=c),
    "TransientQueue with batches": lambda: sq.TransientQueue([a, b], 4, catastrophe=c),
    "BatchQBD": lambda: sq.BatchQBD(L0=-1 - a, L=-9 - a, F=1 + a, B=8, XA=b / 2, YA=1 - b / 2, XS=c / 2, YS=1 - c / 2),
    "OpenNetwork": lambda: sq.OpenNetwork([1, a], [3 + b, 3 + c], [[0, 1], [0, 0]]),
    "OpenNetwork with a choice": lambda: sq.OpenNetwork(
        [1, 0, 0], [2, 2 + b, 2 + c], [[0, a, 1 - a], [0] * 3, [0] * 3]
    ),
    "ClosedNetwork": lambda: sq.ClosedNetwork([1 + a, 1 + b, 1 + c], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], 2),
    "GQueue": lambda: sq.GQueue(HALF + a, 2 + b, negative=c),
    "GTandem": lambda: sq.GTandem(1, (3 + a, 3 + b), negative=(c, 0)),
    "ProcessorSharing": lambda: sq.ProcessorSharing(HALF + a, 2 + b + c),
    "BirthDeathQueue": lambda: sq.BirthDeathQueue([1, a, b, c], [1, 2]),
    "MarkovChain": lambda: sq.MarkovChain([[-1 - a, 1, a], [b, -1 - b, 1], [1, c, -1 - c]]),
}


def results(model):
    summary = model.summary()
    found = dict(summary.formulas)
    for heading, law in summary.laws.items():
        transform, mass = ("lst", "pdf") if isinstance(law, sq.ContinuousLaw) else ("pgf", "pmf")
        for query, *at in [(transform, HALF), (mass, 1), ("mean",), ("var",), ("probability",)]:
            try:
                found[heading, query, *at] = getattr(law.symbolic, query)(*at)
            except (sq.NoClosedFormError, sq.LimitError):
                continue
    return summary, found


def outcome(compute):
    try:
        return compute()
    except sq.ModelError:
        return None


@pytest.mark.parametrize("name", MODELS)
def test_subs_then_query_is_query_then_subs(name):
    model = MODELS[name]()
    summary, general = results(model)

    @settings(max_examples=8)
    @given(st.fixed_dictionaries({x: st.sampled_from([0, 1, HALF]) for x in (a, b, c)}))
    def holds(values):
        special = outcome(lambda: model.subs(values).summary())
        for key, formula in general.items():
            heading, *query = key if isinstance(key, tuple) else [key]
            if special is None or heading not in {**special.laws, **special.formulas}:
                continue
            if query:
                expected = outcome(lambda: getattr(special.laws[heading], query[0])(*query[1:], dps=15))  # noqa: B023
                by_law = outcome(lambda: getattr(summary.laws[heading].subs(values), query[0])(*query[1:], dps=15))  # noqa: B023
                assert by_law == expected, key
            else:
                points = {x: 1 if x.is_integer else HALF for x in formula.free_symbols - {a, b, c}}
                formula, expected = formula.subs(points), special.formulas[heading].subs(points).evalf(15)
            if expected is not None:
                got = formula.subs(values).evalf(15)
                assert got == expected or abs(got / expected - 1) < 1e-13, key

    holds()


def test_a_branch_survives_arithmetic_lambdify_and_a_copy():
    chance = sq.TransientQueue(2, 1, catastrophe=a).busy_period().symbolic.probability()
    for formula in (chance, copy.deepcopy(chance), pickle.loads(pickle.dumps(chance))):
        assert [(2 * formula + b).subs({a: value, b: 1}).evalf() for value in (0, 1)] == [2, 3]
    assert [chance.lambdify(a)(value) for value in (0, 1)] == [0.5, 1]
    with pytest.raises(sq.ModelError, match="jumps at a = 0"):
        chance.diff(a).subs(a, 0)
    assert sq.GQueue(1, 3, negative=a).sojourn().symbolic.probability().diff(a).subs(a, 0) == sp.Rational(-1, 3)


def test_a_zero_that_the_model_needs():
    mean = sq.BirthDeathQueue([1, a, 5], 1).queue_length().symbolic.mean()
    assert mean.subs(a, 0) == HALF
    with pytest.raises(sq.UnstableError, match="unless a is 0"):
        mean.subs(a, 1)
    assert sq.TransientQueue(a, mu).busy_period(start=2).symbolic.mean().subs({a: 0, mu: 1}) == 2


def test_a_positive_symbol_at_zero_is_a_limit():
    assert sq.BatchQueue(lam, mu).sojourn().symbolic.mean().subs(lam, 0) == 1 / mu


@pytest.mark.parametrize(
    "build",
    [
        sq.Deterministic,
        lambda x: sq.fit(x, 1),
        lambda x: sq.Exponential(1 / x),
        lambda x: sq.BatchQueue(sq.geometric(x, HALF), 9).sojourn(),
        lambda x: sq.BatchQueue(x * sq.z**2, 9).sojourn(),
        lambda x: sq.from_lst(1 / (1 + x * sq.s)),
        lambda x: sq.Exponential(c).subs(c, x),
    ],
)
def test_a_formula_keeps_its_conditions_as_a_parameter(build):
    busy = sq.GIG1(sq.Exponential(lam), sq.Exponential(mu)).wait_probability
    law = pickle.loads(pickle.dumps(build(busy)))
    assert law.subs({lam: 1, mu: 2}).mean() == build(HALF).mean() == float(law.symbolic.mean().subs({lam: 1, mu: 2}))
    assert "guard" not in f"{law} {law.symbolic.mean()}"
    for holder in (law, law.symbolic.mean()):
        with pytest.raises(sq.UnstableError):
            holder.subs({lam: 2, mu: 1})


def test_a_formula_keeps_its_branches_as_a_parameter():
    chance = sq.TransientQueue(2, 1 + b, catastrophe=a).busy_period().symbolic.probability()
    law = sq.Deterministic(chance * (1 + b))
    assert law.subs({a: 0, b: 0}).mean() == float(law.symbolic.mean().subs({a: 0, b: 0})) == 0.5
    assert float(sq.Deterministic(chance).symbolic.mean().subs({a: 0, b: 0})) == 0.5


def test_solving_for_rho_keeps_the_other_conditions():
    condition = sq.GeometricCondition(A=[0, lam], D=[mu], A0=[a], D0=[])
    assert condition.solve().subs({lam: 1, mu: 6, a: 2}) == HALF
    assert all(equation.subs({lam: 1, mu: 6, a: 2}) == 0 for equation in condition.equations)
    assert any(equation.subs({lam: 1, mu: 6, a: 1}) != 0 for equation in condition.equations)
    with pytest.raises(sq.ModelError, match="no rho"):
        condition.solve().subs({lam: 1, mu: 6, a: 1})


def test_matches_looks_at_every_scale():
    waiting = sq.GIG1(sq.Exponential(1000), sq.Exponential(2000)).waiting().symbolic.cdf()
    assert not waiting.matches(1 - sp.exp(-3000 * sq.t))
    assert not sq.Formula(sp.Min(lam, 12345678)).matches(lam)
    assert not sq.Formula(sp.Min(sq.n, 500)).matches(sq.n)


def test_matches_knows_the_models_rho_and_names_what_it_does_not_know():
    rho, mean = sp.Symbol("rho"), sq.GIG1(sq.Exponential(lam), sq.Exponential(mu)).queue_length().symbolic.mean()
    assert mean.matches(rho / (1 - rho)).verdict == mean.subs(mu, 3).matches(rho / (1 - rho)).verdict == "proved"
    assert not mean.matches(rho / (1 + rho))
    with pytest.raises(sq.ModelError, match="symbol nu, which the formula does not know; it has lambda, mu"):
        mean.matches(sp.Symbol("nu"))


def test_symbols_of_one_name_are_one():
    product = sq.Exponential(2).symbolic.sf() * sp.Symbol("t")
    assert product.free_symbols == {sq.t}
    assert_digits(product.diff("t").subs(t=1).evalf(20), -sp.exp(-2).evalf(25), 20)
    assert sq.BatchQueue(sp.Symbol("mu"), 2 * mu).rho == HALF
    with pytest.raises(sq.ModelError, match="two symbols are named mu"):
        sq.Formula(mu + sp.Symbol("mu", negative=True))


def test_quantities_of_one_printed_name_are_told_apart():
    p, first, second, i = sp.symbols("p C_1 C_2 i", positive=True)
    queue = sq.GIG1(sq.Hyperexponential([p, 1 - p], [first, second]), sq.Exponential(mu))
    assert "C_{1} = " not in queue.interdeparture().symbolic.pdf().latex()
    assert sq.Formula(lam + sp.Symbol("lam")).latex() == r"\text{lam} + \lambda"
    assert str(sq.GIG1(sq.Exponential(sp.Symbol("rho")), sq.Exponential(2)).rho) == "rho' = rho/2"
    family = sq.PhaseType([1, 0, 0], [[-2, 2, 0], [0, -3, 3], [i, 0, -3]]).symbolic.pdf()
    assert "r[i']" in str(family)


def test_the_derivative_beside_a_delay():
    slope = (sq.Deterministic(1) + sq.Exponential(2)).symbolic.cdf().diff(sq.t)
    assert [float(slope.lambdify(sq.t)(time)) for time in (0.5, 1)] == [0, 2]
    waiting = sq.GIG1(sq.Exponential(HALF), sq.Deterministic(1)).waiting()
    assert_digits(waiting.symbolic.cdf().diff(sq.t).subs(t="2.5").evalf(20), waiting.pdf("2.5", 20), 20)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_copy_has_the_same_steps(example):
    for formula in formulas_of(example).values():
        assert str(pickle.loads(pickle.dumps(formula)).steps) == str(formula.steps)
