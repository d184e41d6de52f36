"""A change of the unit of time changes no digit, in any model."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from tests.digits import assert_digits

DIGITS = 10
ROUND = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]

# From a unit u, in which every time is u times as long, and a load x between 0 and 1.
MODELS = {
    "BatchQueue": lambda u, x: sq.BatchQueue([2 * x / u, x / u], [2 / u, 10 / u]),
    "BatchNetwork": lambda u, x: sq.BatchNetwork([[x / u, x / u], []], [[2 / u, 4 / u], [19 / u]], [[0, 1], [0, 0]]),
    "BatchTandem": lambda u, x: sq.BatchTandem(([x / u, x / u], []), ([2 / u, 4 / u], [19 / u])),
    "E2/D/1": lambda u, x: sq.GIG1(sq.Erlang(2, 2 / u), sq.Deterministic(x * u)),
    "M/Gamma/1": lambda u, x: sq.GIG1(sq.Exponential(x / u), sq.Gamma("1.5", sp.Rational(3, 2) / u)),
    "Lomax/M/1": lambda u, x: sq.GIG1(
        sq.from_lst(4 * sp.exp(u * sq.s) * sp.expint(5, u * sq.s)), sq.Exponential(3 / (x * u))
    ),
    "Gamma/Gamma/1": lambda u, x: sq.GIG1(sq.Gamma("0.5", x / u / 2), sq.Gamma("1.5", 3 / u)),
    "Series": lambda u, x: sq.Series(sq.Erlang(2, 2 * x / u), [sq.Exponential(2 / u), sq.Erlang(2, 3 / u)]),
    "TransientQueue": lambda u, x: sq.TransientQueue({2: x / u}, 3 / u, catastrophe=x / u),
    "BatchQBD": lambda u, x: sq.BatchQBD.from_rates([2 * x / u, x / u], [2 / u, 10 / u]),
    "OpenNetwork": lambda u, x: sq.OpenNetwork([x / u, 0], [2 / u, 3 / u], [[0, 1], [0, 0]]),
    "ClosedNetwork": lambda u, x: sq.ClosedNetwork([x / u, 2 / u, 3 / u], ROUND, 3),
    "GQueue": lambda u, x: sq.GQueue(x / u, 1 / u, negative=1 / u),
    "GTandem": lambda u, x: sq.GTandem(x / u, (3 / u, 2 / u), negative=(1 / u, 0)),
    "ProcessorSharing": lambda u, x: sq.ProcessorSharing(x / u, 1 / u),
    "BirthDeathQueue": lambda u, x: sq.BirthDeathQueue([2 / u, x / u], 1 / u),
    "MarkovChain": lambda u, x: sq.MarkovChain.from_rates([[0, x / u], [1 / u, 0]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_unit_changes_no_digit(name):
    @settings(max_examples=max(2, settings().max_examples // 7))
    @given(st.sampled_from([-9, 9, -30, 4]), st.sampled_from([1, 3, 7]), st.integers(3, 8))
    def holds(power, factor, tenths):
        unit, load = factor * sp.Integer(10) ** power, sp.Rational(tenths, 10)
        plain, scaled = (
            MODELS[name](u, load).summary(**({"t": u} if name == "TransientQueue" else {})).laws
            for u in (sp.S.One, unit)
        )
        for law, other in zip(plain.values(), scaled.values(), strict=True):
            if isinstance(law, sq.ContinuousLaw):
                time = sp.Rational(17, 10)
                assert_digits(other.sf(time * unit, DIGITS), law.sf(time, DIGITS), DIGITS)
                assert_digits(other.pdf(time * unit, DIGITS) * unit, law.pdf(time, DIGITS), DIGITS)
                assert_digits(other.mean(DIGITS) / unit, law.mean(DIGITS), DIGITS)
            else:
                assert_digits(other.pmf(1, DIGITS), law.pmf(1, DIGITS), DIGITS)

    holds()
