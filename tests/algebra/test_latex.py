import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.algebra.layout import Layout
from symq.algebra.printing import with_signs_outside
from symq.algebra.tex_names import latex_name, latex_prose
from tests.latex import assert_typesets, document, needs_pdflatex

HOSTILE = [r"\input{secret}", "50%_of^all#", "}$x", "日本", "a b", r"\end{document}", "é~"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rho1", r"\rho_{1}"),
        ("ρ₁", r"\rho_{1}"),
        ("a_1_2", "a_{1;2}"),
        ("a_{1;2}", "a_{1;2}"),
        (r"\lambda", r"\lambda"),
        ("lam", r"\lambda"),
        ("T*", "T^{*}"),
        ("Rhat", r"\hat{R}"),
        ("mu_slow", r"\mu_{\mathrm{slow}}"),
        ("toolbar", r"\mathrm{toolbar}"),
        (r"\input", r"\text{\textbackslash{}input}"),
    ],
)
def test_customary_names(name, expected):
    assert latex_name(name) == expected


def test_symbols_in_sentences():
    assert [latex_prose(word) for word in ("m ", "G_R.", "a ", "task's ", "M/G/1")] == [
        r"{m}\text{ }",
        r"{G_{R}}\text{.}",
        r"\text{a }",
        r"\text{task's }",
        r"\text{M/G/1}",
    ]


def test_a_batch_formula_reads_as_in_the_thesis():
    queue = sq.BatchQueue(sp.symbols("a1:3", positive=True), sp.symbols("d1:3", positive=True))
    assert (
        queue.H(1).latex() == r"H_{1}(z, s) = \frac{d_{1} + d_{2} + d_{2} z}{s + d_{1} + d_{2} - d_{1} z - d_{2} z^{2}}"
    )
    density = queue.sojourn().symbolic.pdf().latex()
    assert all(part in density for part in (r"\text{where }", r"\rho\text{ is the root in }", r"\left(1 - \rho\right)"))
    assert not any(part in density for part in ("1.0", r"\left(-1\right)", "CRootOf"))


def test_named_parts_multiply_back_out_to_the_formula():
    formula = sq.BatchQueue(sp.symbols("a1:6", positive=True), sp.symbols("d1:6", positive=True)).H(0)
    layout = Layout({}, set())
    shrunk = sp.Add(*map(layout._shrunk, layout._without_repeats(formula.expr).args))
    assert layout._parts
    for part, name in reversed(layout._parts.items()):
        shrunk = shrunk.xreplace({name: part})
    assert formula.matches(shrunk)


@needs_pdflatex
def test_large_formulas_fit_the_page(tmp_path):
    big = sq.BatchQueue(sp.symbols("a1:7", positive=True), sp.symbols("d1:7", positive=True))
    mixed = sq.BatchQueue(sp.symbols("a1:4", positive=True), sp.symbols("d1:4", positive=True))
    numeric = sq.BatchQueue([1 / 3, 1 / 7, 0.1, 1e-9, 2], [11, 3, 1 / 9, 1])
    things = [big, big.rho, big.A0, big.H(0), big.H(0).steps, big.discarded_share, mixed.reversed(), numeric.A0]
    things += [x for queue in (mixed, numeric) for x in (queue.sojourn().symbolic.sf(), queue.sojourn().symbolic.var())]
    things += [sq.Formula(sp.Rational(3**400, 7**100)), sq.Uniform(1, 2).symbolic.cdf(), sq.Erlang(40, 1).symbolic.sf()]
    assert_typesets(document(*(thing.latex("align*") for thing in things), f"\\[{big.H(3).latex()}\\]"), tmp_path)


@needs_pdflatex
def test_users_text_stays_text(tmp_path):
    rates = [sp.Symbol(name, positive=True) for name in HOSTILE]
    bodies = [sq.Exponential(rate).symbolic.pdf().subs(rate, 2 * rate).steps.latex("align*") for rate in rates]
    bodies += [sq.Exponential(rate).symbolic.pdf().latex("align*") for rate in rates]
    assert not any(command in body for body in bodies for command in (r"\input", r"\end{document}"))
    assert_typesets(document(*bodies), tmp_path)


@given(st.lists(st.fractions(-3, 3, max_denominator=6).filter(bool), min_size=5, max_size=5))
def test_taking_numbers_out_of_sums_keeps_the_value(numbers):
    x, y = sp.symbols("x y")
    a, b, c, d, e = map(sp.Rational, numbers)
    fraction = e * y * (a * x + b) / (c * x**2 + d * y)
    assert sp.cancel(with_signs_outside(fraction) - fraction) == 0


def test_a_fraction_holds_no_sum_of_fractions():
    x, y = sp.symbols("x y")
    assert (
        sq.Formula((x / 2 + y / 2) / (x / 3 + sp.Rational(4, 3))).latex()
        == r"\frac{3 \left(x + y\right)}{2 \left(x + 4\right)}"
    )


def test_parameters_break_between_arguments():
    lines = sq.BatchTandem(([2, 1], [3, 1]), ([2, 10], [8, 1])).latex().splitlines()[1:-1]
    assert len(lines) == 2
    assert lines[0].endswith(r", } \\")


@needs_pdflatex
def test_an_accent_suits_both_notebooks_and_pdflatex(tmp_path):
    steps = sq.GIG1(sq.Erlang(2, 2), sq.Deterministic("0.6")).waiting().symbolic.lst().steps.latex("align*")
    assert r"Rouch}{\acute{\mathrm{e}}}" in steps
    assert_typesets(document(steps), tmp_path)


RATE, OTHER = sp.symbols("lambda mu", positive=True)
INDEX = sp.Symbol("k", integer=True)
SERIES = sp.Sum(sq.t**INDEX, (INDEX, 0, 3))


@pytest.mark.parametrize(
    ("expression", "tex"),
    [
        (10 * sp.exp(-5 * sq.t / 4) / 3, r"\frac{10}{3} e^{- 5 t/4}"),
        (-sp.exp(-sq.t * (RATE + OTHER)) / RATE, r"- \frac{1}{\lambda} e^{- \left(\lambda + \mu\right) t}"),
        (1 - RATE * sp.exp(sq.t * (RATE - OTHER)), r"1 - \lambda e^{\left(\lambda - \mu\right) t}"),
        (SERIES * sp.exp(-10), r"e^{-10} \sum_{k=0}^{3} t^{k}"),
        (-(RATE + 1) * SERIES, r"- (\lambda + 1) \sum_{k=0}^{3} t^{k}"),
        (2 * 3**-sq.n / 3, r"\frac{2}{3} \cdot 3^{- n}"),
        (2 * sp.sqrt(RATE * OTHER) / sq.t, r"\frac{2 \sqrt{\lambda \mu}}{t}"),
        (-sq.t * (RATE * OTHER - 1), r"t \left(1 - \lambda \mu\right)"),
    ],
)
def test_products_are_set_as_a_textbook_sets_them(expression, tex):
    assert sq.Formula(expression).latex() == tex


@needs_pdflatex
def test_an_environment_without_columns(tmp_path):
    shown = sq.BatchQueue([2, 1], [2, 10]).queue_length().symbolic.mean(), sq.Exponential(2).symbolic.lst()
    assert_typesets(document(*(x.latex(name) for x in shown for name in ("equation", "gather*"))), tmp_path)
