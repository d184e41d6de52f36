"""Running exported code. A call is (formula, arguments), and each runner returns one complex number a call."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import mpmath

MATHICS = os.environ.get("SYMQ_MATHICS") or str(Path(__file__).parents[2] / ".venv-mathics" / "bin" / "python")

_EVALUATE = """
import gc, re, sys
gc.disable()
from mathics.core.load_builtin import import_and_load_builtins
from mathics.session import MathicsSession
import_and_load_builtins()
session = MathicsSession()
# Its lower incomplete gamma function cancels, or never ends, so the series stands in for it.
session.evaluate("lower[a_, x_] := lower[a, x] = N[x]^a Exp[-N[x]] Total[FoldList[#1 x/(a + #2) &, 1./a, Range[60]]]")
# Mathics3 has no NSolve. A polynomial's roots are the eigenvalues of its companion matrix.
session.evaluate(
    "NSolve[p_ == 0, x_] := With[{c = N[CoefficientList[p, x]]}, Map[{x -> #} &, "
    "Eigenvalues[Append[Rest[IdentityMatrix[Length[c] - 1]], -Most[c]/Last[c]]]]]"
)
session.evaluate("SetAttributes[once, HoldRest]; known[_] = None")
session.evaluate("once[key_, work_] := If[known[key] === None, known[key] = work, known[key]]")
for statement in open(sys.argv[1]).read().split("\\0"):
    value = session.evaluate(re.sub(r"Gamma\\[([^][,]*), 0,", r"lower[\\1,", statement))
    if statement.startswith("N["):
        print("value", complex(value.to_python()))
"""


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr[-2000:] + done.stdout[-2000:]
    return done.stdout


def _names(calls):
    return {formula: f"f{i}" for i, formula in enumerate(dict.fromkeys(formula for formula, _ in calls))}


def _written(arguments, number, array):
    return ", ".join(array.format(", ".join(map(number, x))) if isinstance(x, list) else number(x) for x in arguments)


def _as_sum(unit, power="e"):
    def number(x):
        real, imaginary = (repr(part).replace("e", power) for part in (complex(x).real, complex(x).imag))
        return (
            str(x) if isinstance(x, int) else f"({real})" if complex(x).imag == 0 else f"({real}+({imaginary})*{unit})"
        )

    return number


def in_python(calls, folder):
    namespace = {}
    for formula, name in (names := _names(calls)).items():
        exec(formula.code("python", name), namespace)
    with mpmath.workdps(20):
        return [complex(namespace[names[formula]](*arguments)) for formula, arguments in calls]


def in_c(calls, folder):
    names, sources = _names(calls), []
    for formula, name in names.items():
        lines = [
            f"{{ double complex x = {name}({_written(arguments, _as_sum('I'), '(double complex[]){{{}}}')}); "
            f'printf("{i} %.17g %.17g\\n", creal(x), cimag(x)); }}'
            for i, (other, arguments) in enumerate(calls)
            if other == formula
        ]
        sources.append(folder / f"{name}.c")
        tail = f"#include <complex.h>\n#include <stdio.h>\nvoid run_{name}(void) {{ {' '.join(lines)} }}\n"
        sources[-1].write_text(f"{formula.code('c', name)}\n{tail}")
    runs = " ".join(f"void run_{name}(void); run_{name}();" for name in names.values())
    (folder / "main.c").write_text(f"int main(void) {{ {runs} }}\n")
    run("gcc", "-std=c99", "-Wall", "-Werror", "-o", folder / "main", folder / "main.c", *sources, "-lm")
    rows = sorted(tuple(map(float, line.split())) for line in run(folder / "main").splitlines())
    return [complex(real, imaginary) for _, real, imaginary in rows]


def in_octave(calls, folder):
    names = _names(calls)
    for formula, name in names.items():
        (folder / f"{name}.m").write_text(formula.code("octave", name))
    lines = [
        f"x = {names[formula]}({_written(arguments, _as_sum('i'), '[{}]')}); "
        "printf('%.17g %.17g\\n', real(x), imag(x));"
        for formula, arguments in calls
    ]
    (folder / "main.m").write_text("\n".join(lines))
    output = run("octave-cli", "--quiet", "--path", folder, folder / "main.m")
    return [complex(*map(float, line.split())) for line in output.splitlines()]


_BISECTION = re.compile(
    r"Do\[\s*(\w+) = \((\w+) \+ (\w+)\) / 2;\s*If\[([^\n]*),\s*\2 = \1;\s*,\s*\3 = \1;\s*\];\s*, \{\w+, 1, (\d+)\}\]"
)


def _each_root_once(code):
    """A bisection takes Mathics3 seconds, and most formulas of a model repeat the same one. Its result is kept."""
    return _BISECTION.sub(
        r"{\1, \2, \3} = once[ToString[InputForm[{\2, \3, \5, Block[{\1 = unknown}, \4]}]], \g<0>; {\1, \2, \3}]", code
    )


def in_mathematica(calls, folder):
    names = _names(calls)
    statements = [_each_root_once(formula.code("mathematica", name)) for formula, name in names.items()]
    statements += [f"N[{names[f]}[{_written(arguments, _as_sum('I', '*^'), '{{{}}}')}]]" for f, arguments in calls]
    (folder / "main.wl").write_text("\0".join(statements))
    output = run(MATHICS, "-c", _EVALUATE, folder / "main.wl")
    return [complex(line.split()[1]) for line in output.splitlines() if line.startswith("value")]


RUNNERS = {"python": in_python, "c": in_c, "octave": in_octave, "mathematica": in_mathematica}
NEEDS = {"python": None, "c": "gcc", "octave": "octave-cli", "mathematica": MATHICS}


def is_installed(language):
    return NEEDS[language] is None or shutil.which(NEEDS[language]) is not None
