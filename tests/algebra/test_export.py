import functools
import shutil
import subprocess

import mpmath
import pytest
import sympy as sp

import symq as sq
from symq.algebra.definitions import Roots
from tests.digits import assert_digits

lam, mu = sp.symbols("lambda mu", positive=True)
VALUES = {"t": 0.75, "s": 0.5, "n": 3, "lambda": 1.25, "mu": 7, "p": 0.875}


@functools.cache
def formulas():
    queue, count = sq.BatchQueue([lam, 1], [mu, 1]), sp.Symbol("k", integer=True)
    return {
        "a root and named parts": queue.sojourn().symbolic.pdf(),
        "geometric batches": sq.BatchQueue(sq.geometric(lam, "1/3"), [mu, 1]).sojourn().symbolic.lst(),
        "a root on a half-line": queue.sojourn().symbolic.quantile(),
        "a family of complex roots": sq.PhaseType([1, 0, 0], [[-mu, mu, 0], [0, -3, 3], [lam, 0, -3]]).symbolic.pdf(),
        "a delay": (sq.Uniform("1/2", mu) + sq.Exponential(lam)).symbolic.cdf(),
        "a sum": sq.Formula(sp.Sum(sp.binomial(sq.n, count) * lam**count / sp.factorial(count), (count, 0, sq.n))),
    }


# Definitions that belong to one theory, and that code reaches through an equivalent.
OF_THEORIES = {
    "tandem": lambda: sq.BatchTandem(([lam, 1], [1]), ([mu, 2], [8, 1])).sojourn().symbolic.lst(),
    "least roots": lambda: sq.TransientQueue({3: lam}, mu).queue_length().symbolic.pmf(),
    "Lagrange weights": lambda: sq.GIG1(sq.Erlang(2, lam), sq.Erlang(3, mu)).waiting().symbolic.sf(),
    "a path sum": lambda: sq.TransientQueue(lam, mu).queue_length(sp.Symbol("t", positive=True), 2).symbolic.sf(),
}


@functools.cache
def case(name):
    """The formula's arguments in the code's order, and its value there."""
    formula = OF_THEORIES[name]() if name in OF_THEORIES else formulas()[name]
    names = sorted(map(str, formula.free_symbols), key=lambda x: ("zstn".index(x) if x in "zstn" else 9, x))
    terms = [80] * (name == "a path sum")
    return formula, [VALUES[x] for x in names] + terms, formula.subs({x: VALUES[x] for x in names}).evalf(40)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def run_in_c(formula, arguments, folder):
    call = f'int main(void) {{ printf("%.17g", formula({", ".join(map(str, arguments))})); }}'
    (folder / "f.c").write_text(f"{formula.code('c')}\n#include <stdio.h>\n{call}\n")
    run("gcc", "-std=c99", "-Wall", "-Werror", "-o", folder / "f", folder / "f.c", "-lm")
    return run(folder / "f")


@pytest.mark.parametrize("name", [*formulas(), *OF_THEORIES])
def test_python_runs_at_the_callers_precision(name):
    formula, arguments, expected = case(name)
    namespace = {}
    exec(formula.code("python"), namespace)
    with mpmath.workdps(40):
        assert_digits(namespace["formula"](*arguments), expected, 35)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize("name", formulas())
def test_c_compiles_and_runs(name, tmp_path):
    formula, arguments, expected = case(name)
    for symbol, definition in formula.where.items():
        if isinstance(definition, Roots):
            assert f"{symbol}, an array that starts with member 1: r[1], ..., r[3] are the roots of" in formula.code(
                "c"
            )
            roots = sp.Poly(definition.equation(sq.z).lhs.subs({lam: 1.25, mu: 7})).nroots(20)
            listed = ", ".join(f"{sp.re(x)} + {sp.im(x)}*I" for x in roots)
            arguments = [*arguments, f"(double complex[]){{{listed}}}"]
    assert_digits(run_in_c(formula, arguments, tmp_path), expected, 12)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_c_builds_a_family_from_the_roots_that_it_is_given(tmp_path):
    formula = sq.GIG1(sq.Erlang(2, 2), sq.Erlang(2, 3)).waiting().symbolic.sf()
    roots = [x for x in sp.Poly((2 + sq.z) ** 2 * (3 - sq.z) ** 2 - 36).nroots(20) if x > 0]
    given = f"(double complex[]){{{roots[0]}, {roots[1]}}}"
    assert "const double complex L[] = {" in formula.code("c")
    assert_digits(run_in_c(formula, [0.75, given], tmp_path), formula.subs(t=0.75).evalf(20), 12)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
@pytest.mark.parametrize("name", [*formulas(), *OF_THEORIES])
def test_octave_runs(name, tmp_path):
    formula, arguments, expected = case(name)
    (tmp_path / "formula.m").write_text(formula.code("octave"))
    call = f"printf('%.17g', formula({', '.join(map(str, arguments))}))"
    assert_digits(run("octave-cli", "--quiet", "--path", tmp_path, "--eval", call), expected, 10)


def test_a_transform_with_roots_is_complex_only_at_a_complex_point():
    law, namespace = sq.BatchTandem(([2, 1], [3, 1]), ([2, 10], [8, 1])).sojourn(), {}
    exec(law.symbolic.lst().code("python"), namespace)
    assert complex(namespace["formula"](1 + 1j)) == pytest.approx(law.lst(1 + 1j), rel=1e-12)
    assert isinstance(namespace["formula"](1), mpmath.mpf)


def test_a_family_given_as_an_argument_is_indexed_as_its_comment_says():
    network = sq.BatchNetwork([[1, 1], []], [[2, 4], [9]], [[0, 1], [{1: {2: 0.1}}, 0]])
    formula, namespace = network.queue_length(1).symbolic.mean(), {}
    assert "an array that starts with member 0" in formula.code("python")
    exec(formula.code("python"), namespace)
    assert_digits(namespace["formula"]([float(x) for x in network.rho]), formula.evalf(20), 13)


def test_an_argument_comes_with_the_definitions_that_it_rests_on():
    code = sq.BatchQBD.from_rates([2, 1], [20, 10]).sojourn("general").symbolic.pdf().code("python")
    assert "where Rhat, V, H are the minimal non-negative solution" in code


@pytest.mark.parametrize("language", ["octave", "mathematica"])
@pytest.mark.parametrize("name", formulas())
def test_the_other_languages_balance_and_hold_no_sympy(name, language):
    code = formulas()[name].code(language)
    assert all(code.count(left) == code.count(right) for left, right in ("()", "[]", "{}"))
    assert not any(word in code for word in ("**", "Member", "Sum(", "_unknown", "Heaviside"))


@pytest.mark.parametrize("language", ["python", "c", "octave", "mathematica"])
def test_a_symbols_name_cannot_inject_code(language):
    hostile = sp.Symbol('x"""*/ *)\nsystem(1)', positive=True)
    formula = sq.Exponential(hostile).symbolic.pdf(hostile).replace(name=hostile)
    code = formula.code(language)
    assert "\nsystem" not in code
    assert all(code.count(closer) <= allowed for closer, allowed in (('"""', 2), ("*/", 1), ("*)", 1)))


def test_refusals():
    survival = sq.Gamma(lam, mu).symbolic.sf()
    with pytest.raises(sq.NoClosedFormError, match="lacks the function uppergamma"):
        survival.code("c")
    with pytest.raises(sq.ModelError, match="language must be one of"):
        survival.code("fortran")
    with pytest.raises(sq.ModelError, match="name must be an identifier"):
        survival.code("python", name="f(); g")
