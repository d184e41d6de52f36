import itertools
import pickle

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq import Move
from symq.markov.rules.parser import read_value
from symq.markov.rules.values import reader, written
from tests.markov.rule_models import ARRIVE, RATES, SERVE, breakdowns, line, n_policy, retrials

NAMES = sp.symbols("a lambda", real=True)
OPERATORS = {
    "({} + {})": lambda x, y: x + y,
    "({} - {})": lambda x, y: x - y,
    "{} * {}": lambda x, y: x * y,
    "min({}, {})": min,
    "max({}, {})": max,
    "abs({} - {})": lambda x, y: abs(x - y),
    "({} < {})": lambda x, y: int(x < y),
    "({} == 1 or not {} >= 2)": lambda x, y: int(x == 1 or not y >= 2),
}


def combined(pattern, left, right):
    return pattern.format(left[0], right[0]), lambda at: OPERATORS[pattern](left[1](at), right[1](at))


leaves = st.sampled_from(
    [("a", lambda at: at[0]), ("lambda", lambda at: at[1]), ("3", lambda _: 3), ("-1", lambda _: -1)]
)
rules = st.recursive(leaves, lambda x: st.builds(combined, st.sampled_from(list(OPERATORS)), x, x), max_leaves=5)


@settings(max_examples=60)
@given(rules)
def test_text_means_what_it_says_and_is_written_back(rule):
    text, meaning = rule
    parsed = read_value(text, "rule")
    for read in (reader(parsed, NAMES), reader(read_value(written(parsed), "rule"), NAMES)):
        assert all(read(at) == meaning(at) for at in itertools.product((-2, 1, 3), repeat=2))


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"a0.2()+-*/%<,'[_", "**", "//", "==", "min(", " not ", " and ", "9e9"]), max_size=9))
def test_any_text_is_read_or_refused(pieces):
    try:
        rule = read_value("".join(pieces), "rule")
    except sq.ModelError as refusal:
        assert str(refusal).startswith("rule")
    else:
        assert isinstance(rule, sp.Expr)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x')", "open is not a function"),
        ("a.b", "out of place"),
        ("a = 1", "write =="),
        ("a ^ 2", r"write \*\*"),
        ("a +", "ends too early"),
        ("1/0", "divides by zero"),
        ("(" * 40 + "a" + ")" * 40, "nested"),
        ("-" * 500 + "a", "nested"),
        ("a" + "%b" * 500, "nested"),
        ("a+" * 1001, "longer than"),
        ("9**9**9", "power"),
        ("((a + 1)**50)**50", "power"),
        ("(9**99)**99", "digits"),
        ("1e99999", "digits"),
    ],
    ids=range(14),
)
def test_bad_text(text, message):
    with pytest.raises(sq.ModelError, match=message):
        Move(text, {})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: line(up=Move(1, {"m": 1})), "move 'up': there is no variable 'm'"),
        (
            lambda: line(up=Move("5 - n", {"n": "n + 1"})).mean("n"),
            r"move 'up' in the state \(n = \d+\): its rate is -",
        ),
        (lambda: line(3, up=Move("1/n", {"n": "n + 1"})), r"\(n = 0\): its rate is undefined"),
        (lambda: line(3, up=Move(1, {"n": "n/2"})), r"\(n = 1\): it sets n to 0.5"),
        (lambda: line(3, up=Move(1, {"n": "n + 4"})), "move 'up' can never fire"),
        (lambda: line(up=Move(1, {"n": "n + 1"}, "n < 0")), "move 'up' can never fire"),
        (lambda: line(3, up=Move("1 - p", {"n": "n + 1"})).subs(p=2), "move 'up'.* must not be negative"),
        (lambda: line(5, a=Move(1, {"n": "n + 2"}), b=Move(2, {"n": "n - 2"})).mean("n"), "different closed classes"),
        (lambda: line(a=Move(1, {"n": "n + 2"}), b=Move(2, {"n": "n - 2"})).mean("n"), "different closed classes"),
        (lambda: line(a=Move(1, {"n": "n + 2"}), b=Move("n", {"n": "n - 2"})).mean("n"), "different closed classes"),
        (lambda: breakdowns().stationary("upp"), "did you mean 'up'"),
        (lambda: breakdowns().subs(RATES).stationary("n - 1").mean(), "whole number and not negative"),
        (lambda: breakdowns().subs(RATES).throughput("server"), "did you mean 'serve'"),
        (lambda: breakdowns().transient("n", 1, {"n": 0}), "no value for up"),
        (lambda: breakdowns().first_passage({"n": 0, "up": 2}, "n == 1"), "up must be a whole number in"),
        (lambda: breakdowns(2).subs(RATES).first_passage({"n": 0, "up": 1}, "n == 3").mean(), "can be reached"),
        (lambda: breakdowns().mean("n"), "free symbols alpha"),
        (lambda: n_policy().symbolic.mean("n"), "free symbol N"),
        (lambda: breakdowns().sojourn("n", "fail"), "move 'fail' never raises n"),
        (lambda: retrials().sojourn("n", "join"), "move 'retry' speeds up"),
        (lambda: line(a=ARRIVE, b=Move("min(n, 2)", {"n": "n - 1"})).sojourn("n", "a"), "move 'b' speeds up"),
        (lambda: line(a=Move("t", {"n": "n + 1"})), "the symbol t is a variable of the results"),
    ],
)
def test_errors_name_the_move_or_the_state(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_sympy_rules_mean_the_same_as_text_and_pickle():
    n, lam, mu = sp.Symbol("n"), *sp.symbols("lam mu", positive=True)
    model = line(a=Move(lam, {n: n + 1}), b=Move(mu, {n: n - 1}))
    assert model == line(a=ARRIVE, b=SERVE) == pickle.loads(pickle.dumps(model))
    assert pickle.loads(pickle.dumps(model.sojourn("n", "a"))).subs(lam=1, mu=3).mean() == 0.5
