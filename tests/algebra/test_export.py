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


def case(name):
    """The formula's arguments in the code's order, and its value there."""
    formula = formulas()[name]
    names = sorted(map(str, formula.free_symbols), key=lambda x: ("zstn".index(x) if x in "zstn" else 9, x))
    return formula, [VALUES[x] for x in names], formula.subs({x: VALUES[x] for x in names}).evalf(40)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", formulas())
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
            arguments.append("(double complex[]){" + ", ".join(f"{sp.re(x)} + {sp.im(x)}*I" for x in roots) + "}")
    call = f'int main(void) {{ printf("%.17g", formula({", ".join(map(str, arguments))})); }}'
    (tmp_path / "f.c").write_text(f"{formula.code('c')}\n#include <stdio.h>\n{call}\n")
    run("gcc", "-std=c99", "-Wall", "-Werror", "-o", tmp_path / "f", tmp_path / "f.c", "-lm")
    assert_digits(run(tmp_path / "f"), expected, 12)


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
