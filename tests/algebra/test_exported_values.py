"""Every language against `evalf`, on every example's formulas and on those that once went wrong."""

import contextlib
import functools

import pytest
import sympy as sp
from flint import acb

import symq as sq
from symq.algebra.evaluate import ball
from symq.algebra.export import Writer
from symq.algebra.sampling import valid_points
from symq.numeric.precision import working_precision
from tests.algebra.runners import RUNNERS, is_installed
from tests.examples import EXAMPLES, formulas_of

lam = sp.Symbol("lambda", positive=True)
POINTS = [
    {"z": 0.25, "s": 0.5, "t": 0.0625, "n": 0},
    {"z": 0.875, "s": 3, "t": 0.25, "n": 4},
    {"z": 0.5, "s": 17, "t": 0.125, "n": 1},
]
LANGUAGES = [pytest.param(x, marks=pytest.mark.skipif(not is_installed(x), reason=f"cannot run {x}")) for x in RUNNERS]


@functools.cache
def argument(symbol, values, terms):
    """A side definition's value. A family is a list, or a sequence that never ends."""
    value = ball(symbol, dict(values))
    if isinstance(value, acb):
        return complex(value)
    first = symbol.definition.first
    count = len(value) if hasattr(value, "__len__") else terms + 8
    return [complex(value[k - 1]) for k in range(first, first + count)]


def call(formula, language, values, terms):
    """The arguments of the exported function, or None if the language cannot express it."""
    try:
        writer = Writer(formula, language, "f")
        code = writer.source()
    except sq.NoClosedFormError:
        return None
    symbols = sorted(formula.free_symbols, key=lambda x: ("zstn".find(x.name) % 9 if len(x.name) == 1 else 8, x.name))
    exact = {symbol: sp.Rational(values[symbol.name]) for symbol in symbols}
    with working_precision(256):
        given = [argument(symbol, tuple(exact.items()), terms) for symbol in writer.given()]
    scalars = [int(x) if x.is_Integer else float(x) for x in exact.values()]
    return formula, [*scalars, *given, *[terms] * ("how many terms" in code)]


@functools.cache
def value_of(formula, values):
    """Each language is held against the same value."""
    return complex(formula.subs(dict(values)).evalf())


def check(language, cases, folder, terms, digits=9, cancelled=1e-15):
    """Plain floating point loses `cancelled` where terms of size 1 cancel."""
    calls = [(name, call(formula, language, values, terms), values) for name, formula, values in cases]
    calls = [x for x in calls if x[1] is not None]
    got = RUNNERS[language]([x[1] for x in calls], folder) if calls else []
    for (name, (formula, _), values), value in zip(calls, got, strict=True):
        expected = value_of(formula, tuple(values.items()))
        assert value == pytest.approx(expected, rel=10**-digits, abs=cancelled), (name, values)
    return len(calls)


def cases_of(example, points):
    for name, formula in formulas_of(example).items():
        parameters = valid_points(formula.free_symbols - {sq.z, sq.s, sq.t, sq.n}, formula.conditions)
        for point, values in zip(points if formula.free_symbols else points[:1], parameters, strict=False):
            yield f"{example}: {name}", formula, {**{x.name: value for x, value in values.items()}, **point}


@functools.cache
def all_cases_of(example):
    return list(cases_of(example, POINTS))


@pytest.mark.parametrize("language", LANGUAGES[:3])
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_examples(example, language, tmp_path):
    assert check(language, all_cases_of(example), tmp_path, terms=50) or language != "python"


@functools.cache
def mathematica_cases():
    """Each case that the language can express, and whether its code sums a series."""
    beyond_mathics = "queue_sizing: Queue length: pgf"  # it leaves this upper gamma function unevaluated
    found = []
    for case in (x for example in EXAMPLES for x in cases_of(example, POINTS[1:2]) if x[0] != beyond_mathics):
        with contextlib.suppress(sq.NoClosedFormError):
            found.append((case, "how many terms" in case[1].code("mathematica")))
    return found


@pytest.mark.parametrize("language", LANGUAGES[3:])
@pytest.mark.parametrize("has_series", [True, False])
def test_the_examples_in_mathematica(has_series, language, tmp_path):
    """Mathics3 is too slow to sum a series to the end, so its first terms are held against the Python code's."""
    cases = [case for case, takes_terms in mathematica_cases() if takes_terms == has_series]
    if not has_series:
        assert check(language, cases, tmp_path, terms=9, digits=7) > 20
        return
    calls = [x for _, formula, values in cases if (x := call(formula, language, values, 4)) is not None]
    expected = RUNNERS["python"](calls, tmp_path)
    assert len(set(expected) - {0, 1}) > 5
    assert RUNNERS[language](calls, tmp_path) == pytest.approx(expected, rel=1e-9)


def transition(arrivals, departures):
    return sq.TransientQueue(arrivals, departures).queue_length(sq.t, start=1).symbolic.pmf()


@pytest.mark.parametrize("language", LANGUAGES)
def test_floors_cases_and_zero_to_the_power_zero(language, tmp_path):
    delayed = (sq.Deterministic(1) + sq.Exponential(2000)).symbolic.cdf()
    cases = [
        *(("a floor of thirds", transition({2: 1}, 3), {"t": 2**-6, "n": n}) for n in (1, 4)),
        ("a sum that divides by zero outside its case", transition(1, {2: 3}), {"t": 2**-6, "n": 0}),
        ("time 0", transition(1, 3), {"t": 0, "n": 1}),
        ("a term that overflows before its delay", delayed, {"t": 0.25}),
        (
            "a floor",
            sq.GIG1(sq.Exponential(lam), sq.Deterministic(1)).waiting().symbolic.cdf(),
            {"t": 3, "lambda": 0.5},
        ),
    ]
    assert check(language, cases, tmp_path, terms=14) == len(cases)


@pytest.mark.parametrize("language", LANGUAGES[1:3])
def test_doubles_do_not_overflow(language, tmp_path):
    cases = [
        ("Poisson", sq.BirthDeathQueue(1000, sq.n).queue_length().symbolic.pmf(), {"n": 1000}),
        ("Erlang", sq.Erlang(400, 400).symbolic.pdf(), {"t": 1}),
        ("a long series", sq.TransientQueue(99, 100).busy_period().symbolic.pdf(), {"t": 5}),
    ]
    assert check(language, cases, tmp_path, terms=900) == len(cases)


def test_mathematica_names_are_no_patterns():
    assert "waitCdf[t_]" in sq.Exponential(1).symbolic.cdf().code("mathematica", name="wait_cdf")


@pytest.mark.parametrize("language", LANGUAGES[2:3])
def test_erlangs_delay_formula_at_many_servers(language, tmp_path):
    waits = sq.Queue(lam, 1, sp.Symbol("c", positive=True)).wait_probability
    cases = [("Erlang's C", waits, {"lambda": load, "c": load + 20}) for load in (200, 2000)]
    assert check(language, cases, tmp_path, terms=0) == len(cases)
