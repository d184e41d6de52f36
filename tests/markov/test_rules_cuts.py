"""Results of infinite chains whose truncation has a proved bound, against their closed forms."""

import mpmath
import pytest
import sympy as sp
from flint import arb

import symq as sq
from symq import Move
from symq.markov.rules.growth import Growth
from symq.numeric.precision import working_precision
from tests.markov.rule_models import RATES, close, line, n_policy, retrials, shorter_queue


def births(rise, fall, **others):
    return line(a=Move(rise, {"n": "n + 1"}), b=Move(fall, {"n": "n - 1"}), **others)


@pytest.mark.parametrize(("lam", "mu"), [(1, 4), (4, 1)])
def test_a_busy_period_is_proved_whether_or_not_it_must_end(lam, mu):
    law, chance = births(lam, mu).first_passage({"n": 1}, "n == 0"), min(1, sp.Rational(mu, lam))
    density = sp.sqrt(sp.Rational(mu, lam)) * sp.exp(-5) * sp.besseli(1, 4) / chance
    with sq.proved():
        assert close(law.probability(25), chance)
        assert close(law.moment(2, 25), sp.Rational(8, 27))
        assert close(law.pdf(1, 25), density)
        assert law.lst(2j) == pytest.approx(complex((5 + 2j - mpmath.sqrt((5 + 2j) ** 2 - 16)) / 2), rel=1e-14)


def test_a_busy_period_at_a_load_of_one_ends_but_has_no_mean():
    law = births(1, 1).first_passage({"n": 1}, "n == 0")
    assert (law.probability(), law.mean(), law.var()) == (1, mpmath.inf, mpmath.inf)
    assert close(law.sf(1, 25), sp.exp(-2) * (sp.besseli(0, 2) + sp.besseli(1, 2)))
    assert close(law.lst(1, 25), (3 - sp.sqrt(5)) / 2)


def test_passages_with_growing_rates_and_resets_are_proved():
    with sq.proved():
        assert close(births(3, "n").first_passage({"n": 1}, "n == 0").mean(25), (sp.exp(3) - 1) / 3)
        assert close(births("2*n", "n").first_passage({"n": 1}, "n == 0").mean(25), sp.log(2))
        # A cycle of the retrial queue lasts 1/(λ·P(empty)), with P(empty) = (1 − ρ)^(1 + λ/θ).
        cycle = retrials().subs(RATES).first_passage({"n": 0, "busy": 1}, "n + busy == 0")
        assert close(cycle.mean(25) + 1, sp.Rational(3, 2) ** 3)
        cleared = births(2, 1, c=Move(2, {"n": 0})).first_passage({"n": 1}, "n == 0")
        assert close(cleared.mean(25), (1 - (5 - sp.sqrt(17)) / 4) / 2)


@pytest.mark.parametrize(
    ("rise", "fall", "whole"), [(2, 3, (1, 1, 6)), (3, 2, (sp.Rational(2, 3), sp.Rational(2, 3), 4))]
)
def test_the_bound_of_a_short_cut_holds_what_it_loses(rise, fall, whole):
    law = births(rise, fall).first_passage({"n": 1}, "n == 0")
    with working_precision(128):
        kept, loss = law._rung(40).solution, law._loss(40)
        for order, joint in enumerate(whole):
            assert 0 < arb(str(joint)) - kept.moment(order) * kept.probability < loss.moment(order) < 1e5


def test_transient_laws_are_proved():
    delay, mean = births(3, "n").transient("n", 2, {"n": 0}), 3 * (1 - sp.exp(-2))
    with sq.proved():
        assert close(delay.pmf(20, 25), sp.exp(-mean) * mean**20 / sp.factorial(20))
        assert close(delay.var(25), mean)
        assert close(births("n", "n/2").transient("n", "1/4", {"n": 1}).mean(25), sp.exp(sp.Rational(1, 8)))
        assert shorter_queue().transient("n + b", "1e-30", {"n": 0, "b": 0}).mean() == 1e-30
    with sq.proved(), pytest.raises(sq.PrecisionError, match="truncated"):
        births("n**2", "n**3").transient("n", "1e-4", {"n": 1}).mean()


def test_the_bound_on_growth_covers_a_yule_process():
    rules = line(a=Move("2*n", {"n": "n + 1"}))._rules
    with working_precision(64):
        assert Growth(rules).beyond(rules.variables[0], arb(3), 10) > 11 * arb(6).exp()
        assert Growth(rules).beyond(2 ** rules.variables[0], arb(3), 10) is None


def test_a_sojourn_time_that_settles_late_is_proved():
    model = n_policy().subs(RATES).subs(N=13, mu=30)
    law = model.sojourn("n", "arrive")
    assert not law._by_formula()
    with sq.proved():
        assert law.mean() == pytest.approx(model.mean("n"), rel=1e-15)
