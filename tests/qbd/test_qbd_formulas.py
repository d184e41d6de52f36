import pickle

import pytest
import sympy as sp

import symq as sq
from symq.checks.qbd.examples import DEPENDENT, scalable
from symq.qbd import BatchQBD
from tests.digits import assert_digits
from tests.latex import assert_typesets, document, needs_pdflatex
from tests.law_suite import check_law

lam, mu, theta, phi = sp.symbols("lambda mu theta phi", positive=True)
GE = BatchQBD.from_modulated(0, lam, mu, theta, phi)
VALUES = {lam: 1, mu: 3, theta: "1/3", phi: "1/4"}


def test_ge_ge_1_in_closed_form():
    ratio = (lam + theta * mu) / (mu + phi * lam)
    assert GE.load.matches(lam * (1 - phi) / (mu * (1 - theta)))
    assert GE.queue_length("arrival").symbolic.sf().matches(ratio**sq.n)
    decay = (mu * (1 - theta) - lam * (1 - phi)) / (1 - theta * phi)
    assert GE.sojourn().symbolic.sf().matches(sp.exp(-decay * sq.t))
    assert not GE.sojourn().symbolic.mean().where
    assert_digits(GE.sojourn().symbolic.pdf(1).subs(VALUES).evalf(30), GE.subs(VALUES).sojourn().pdf(1, 30), 30)


def test_laws_of_one_phase():
    for queue in (GE.subs(VALUES), BatchQBD.from_rates(sq.geometric(1, "1/3"), sq.geometric(3, "1/4"))):
        check_law(queue.sojourn())
        check_law(queue.queue_length("service"))


@pytest.mark.parametrize("queue", [GE, BatchQBD.from_rates([lam, 1], mu)])
def test_formulas_keep_the_stability_condition(queue):
    for symbolic in (queue, queue.queue_length().symbolic.mean(), queue.upward_drift):
        with pytest.raises(sq.UnstableError):
            symbolic.subs({**VALUES, lam: 9})


def test_matrix_formulas_take_values():
    queue = BatchQBD.from_modulated([[-1, 1], [2, -2]], [lam, 1], mu, "1/4")
    formula, law = queue.sojourn().symbolic.sf(), queue.subs(VALUES).sojourn()
    assert formula.free_symbols == {lam, mu, sq.t}
    assert {x.name for x in formula.where} >= {"M", "Rhat", "pi0", "eta"}
    assert_digits(pickle.loads(pickle.dumps(formula)).subs(VALUES).subs(sq.t, 2).evalf(30), law.sf(2, 30), 30)
    assert_digits(formula.lambdify(sq.t, lam, mu)(2, 1, 3), law.sf(2), 15)
    assert_digits(law.symbolic.quantile("1/2").evalf(12), law.quantile("1/2", 12), 12)


def test_a_large_formula_is_evaluated_without_its_kronecker_products():
    law = scalable(6).sojourn("general")
    assert law.symbolic.mean().evalf() == scalable(6).sojourn().mean()
    assert law.symbolic.sf("1/10").evalf() == scalable(6).sojourn().sf("1/10")


@needs_pdflatex
def test_everything_typesets(tmp_path):
    shown = []
    for queue in (BatchQBD(**DEPENDENT), scalable(2), GE):
        time, length = queue.sojourn().symbolic, queue.queue_length("service").symbolic
        shown += [queue, queue.equations(), queue.load, queue.arrival_rate, time.pdf(), time.pdf().steps, time.lst()]
        shown += [time.var(), length.pmf(), length.pmf().steps, length.pgf(), length.cdf(), length.moment(3)]
    mean = MODULATED.queue_length().symbolic.mean()
    shown += [mean.diff(mu), mean.diff(mu).subs(mu, 4), mean.inlined()]
    assert_typesets(document(*(item.latex("align*") for item in shown)), tmp_path)


switch = sp.Symbol("a", positive=True)
MODULATED = BatchQBD.from_modulated([[-switch, switch], [2, -2]], [lam, 1], mu, "1/4")
POINT = {lam: 2, mu: 4, switch: 1, sq.t: 2}


@pytest.mark.parametrize(
    ("formula", "symbol"),
    [
        (lambda queue: queue.load, switch),
        (lambda queue: queue.queue_length().symbolic.var(), mu),
        (lambda queue: queue.queue_length("service").symbolic.pmf(2), switch),
        (lambda queue: queue.sojourn("general").symbolic.sf(), lam),
        (lambda queue: queue.sojourn().symbolic.sf(), sq.t),
        (lambda queue: queue.sojourn().symbolic.mean().diff(lam), mu),
        (lambda queue: queue.sojourn().symbolic.mean().subs(mu, lam**2).diff(lam), lam),
    ],
)
def test_matrix_formulas_have_derivatives(formula, symbol):
    formula, step = formula(MODULATED), sp.Rational(1, 10**15)
    above, below = (formula.subs({**POINT, symbol: POINT[symbol] + x}).evalf(50) for x in (step, -step))
    slope = pickle.loads(pickle.dumps(formula.diff(symbol)))
    assert_digits(slope.subs(POINT).evalf(25), (above - below) / (2 * step), 25)


def test_matrix_formulas_are_written_out():
    load = MODULATED.load.inlined()
    assert not load.where
    assert load.matches(4 * (2 * lam + switch) / (3 * mu * (switch + 2)))
    assert load.limit(switch, sp.oo).matches(4 / (3 * mu))
    for law in (MODULATED.queue_length(), MODULATED.sojourn()):
        written = law.symbolic.mean().inlined()
        assert "Rhat_0_1" in str(written.expr)
        assert_digits(written.subs(POINT).evalf(25), law.subs(POINT).mean(25), 25)


def test_matrix_calculus_names_its_limits():
    with pytest.raises(sq.NoClosedFormError, match="power of a matrix"):
        MODULATED.queue_length().symbolic.sf().diff(sq.n)
    mean = BatchQBD(**DEPENDENT).sojourn().symbolic.mean()
    assert mean.inlined() == mean
    assert scalable(2).load.inlined().expr.is_Rational
