"""How each target language writes expressions and statements. Blocks are lists of lines."""

from __future__ import annotations

import keyword
import re
from collections.abc import Sequence
from typing import Any, ClassVar

import sympy as sp
from sympy.printing.c import C99CodePrinter
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.octave import OctaveCodePrinter
from sympy.printing.pycode import MpmathPrinter

Block = list[str]

_HELPERS = {"logpower", "signpower", "logbinomial", "signbinomial"}


class _Lowered:
    """What every language prints alike."""

    _print: Any
    stringify: Any

    def _print_Quotient(self, node: sp.Expr) -> str:
        return "({})/({})".format(*map(self._print, node.args))

    def _helper(self, node: sp.Expr) -> str:
        return f"{type(node).__name__.lower()}({self.stringify(node.args, ', ')})"

    _print_LogPower = _print_SignPower = _print_LogBinomial = _print_SignBinomial = _helper


class _Python(_Lowered, MpmathPrinter):
    def _print_Member(self, member: sp.Expr) -> str:
        return f"{self._print(member.args[0])}[int({self._print(member.args[1] - 1)})]"

    def _print_Rational(self, number: sp.Rational) -> str:
        return f"mpmath.mpf({number.p})/{number.q}"

    _print_Half = _print_Rational

    def _print_binomial(self, node: sp.Expr) -> str:
        return f"mpmath.binomial({self.stringify(node.args, ', ')})"

    def _print_hyper(self, node: sp.Expr) -> str:
        above, below = (self.stringify(side, ", ") for side in (node.ap, node.bq))
        return f"mpmath.hyper([{above}], [{below}], {self._print(node.argument)})"

    def _print_besseli(self, node: sp.Expr) -> str:
        return f"mpmath.besseli({self.stringify(node.args, ', ')})"

    def _print_Infinity(self, node: sp.Expr) -> str:
        return "mpmath.inf"


class _C(_Lowered, C99CodePrinter):
    def _print_Member(self, member: sp.Expr) -> str:
        return f"{self._print(member.args[0])}[(int)({self._print(member.args[1] - 1)})]"

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number.p) + ".0" * (abs(number.p) >= 2**31)

    def _print_Quotient(self, node: sp.Expr) -> str:
        return "({})/(double)({})".format(*map(self._print, node.args))

    def _print_Infinity(self, node: sp.Expr) -> str:
        return "INFINITY"

    def _print_binomial(self, node: sp.Expr) -> str:
        return f"binomial({self.stringify(node.args, ', ')})"

    def _print_factorial(self, node: sp.Expr) -> str:
        return f"tgamma({self._print(node.args[0] + 1)})"

    def _print_ImaginaryUnit(self, node: sp.Expr) -> str:
        return "I"


class _Octave(_Lowered, OctaveCodePrinter):
    def _print_Member(self, member: sp.Expr) -> str:
        return f"{self._print(member.args[0])}({self._print(member.args[1])})"

    def _print_uppergamma_ratio(self, node: sp.Expr) -> str:
        return "gammainc({1}, {0}, 'upper')".format(*map(self._print, node.args))

    def _print_binomial(self, node: sp.Expr) -> str:
        total, chosen = map(self._print, node.args)  # Octave's own is NaN where fewer than none are chosen
        return f"(({chosen} >= 0).*bincoeff({total}, max({chosen}, 0)))"


class _Mathematica(_Lowered, MCodePrinter):
    _NAMES: ClassVar[dict[str, str]] = {"floor": "Floor", "ceiling": "Ceiling", "Abs": "Abs", "sign": "Sign"}
    _NAMES |= {"binomial": "Binomial", "re": "Re", "im": "Im"}

    def _print_Member(self, member: sp.Expr) -> str:
        return f"{self._print(member.args[0])}[[{self._print(member.args[1])}]]"

    def _print_Function(self, node: sp.Expr) -> str:
        name = type(node).__name__
        if name in self._NAMES:
            return f"{self._NAMES[name]}[{self.stringify(node.args, ', ')}]"
        if name not in self.known_functions:  # SymPy would print its own name, which Mathematica leaves as it is
            raise NotImplementedError(f"Unsupported by Mathematica: {name}")
        return str(super()._print_Function(node))

    def _print_Pow(self, node: sp.Pow) -> str:
        power = str(super()._print_Pow(node))
        is_safe = node.base.is_nonzero or node.exp.is_nonzero  # 0^0 is indeterminate there
        return power if is_safe else f"If[{self._print(node.exp)} == 0, 1, {power}]"

    def _print_lowergamma(self, node: sp.Expr) -> str:
        return f"Gamma[{self._print(node.args[0])}, 0, {self._print(node.args[1])}]"


def _indented(block: Block) -> Block:
    return [f"    {line}" for line in block]


class Language:
    """`halvings` is the number of bisection steps that exhausts the language's precision."""

    reserved: ClassVar[frozenset[str]]
    halvings = "200"
    separator = "_"  # may stand in an identifier
    end = ";"
    inexact = "{}"  # a number in the working type
    real_part, modulus = "real({})", "abs({})"
    undefined = "NaN"
    finds_roots = takes_complex = True
    overflows = False  # whether its numbers are doubles
    helpers: ClassVar[dict[str, tuple[str, ...]]] = {}

    def identifier(self, name: str) -> str:
        return name

    def helpers_for(self, body: Block) -> Block:
        """The source of the helpers that the body calls."""
        used = (lines for name, lines in self.helpers.items() if any(re.search(rf"\b{name}\(", x) for x in body))
        return [line for lines in used for line in (*lines, "")]

    def printer(self) -> Any:
        raise NotImplementedError

    def assign(self, name: str, value: str) -> str:
        return f"{name} = {value}{self.end}"

    def loop(self, counter: str, first: str, last: str, body: Block) -> Block:
        raise NotImplementedError

    def when(self, condition: str, then: Block, otherwise: Block) -> Block:
        raise NotImplementedError

    def array(self, name: str, members: Sequence[str]) -> Block:
        raise NotImplementedError

    def first_roots(self, name: str, coefficients: Sequence[str], rank: str, count: int) -> Block:
        """Assign the `count` roots of a polynomial, highest power first, whose `rank`, code in `root`, is least."""
        raise NotImplementedError

    def function(self, source: Source) -> Block:
        raise NotImplementedError


class Source:
    """The parts of one function. `families` are the arguments and locals that are arrays of complex numbers."""

    def __init__(self, name: str) -> None:
        self.name, self.result = name, ""
        self.comment: Block = []
        self.arguments: list[str] = []
        self.locals: list[str] = []
        self.families: list[str] = []
        self.body: Block = []
        self.is_complex = self.wants_real_part = False


class Python(Language):
    reserved = frozenset({*keyword.kwlist, "mpmath", "range", "int", "abs", "min", "max", "root", "sorted"})
    halvings = "3 * mpmath.mp.prec"
    end, undefined = "", "mpmath.nan"
    inexact, real_part = "mpmath.mpf({})", "mpmath.re({})"

    def printer(self) -> Any:
        return _Python({"strict": True})

    def loop(self, counter: str, first: str, last: str, body: Block) -> Block:
        return [f"for {counter} in mpmath.arange({first}, {last} + 1):", *_indented(body)]

    def when(self, condition: str, then: Block, otherwise: Block) -> Block:
        return [f"if {condition}:", *_indented(then), *(["else:", *_indented(otherwise)] if otherwise else [])]

    def array(self, name: str, members: Sequence[str]) -> Block:
        return [f"{name} = [", *_indented([f"{member}," for member in members]), "]"]

    def first_roots(self, name: str, coefficients: Sequence[str], rank: str, count: int) -> Block:
        found = f"mpmath.polyroots([{', '.join(coefficients)}], maxsteps=2000, extraprec=4 * mpmath.mp.prec)"
        return [self.assign(name, found), self.assign(name, f"sorted({name}, key=lambda root: {rank})[:{count}]")]

    def function(self, source: Source) -> Block:
        scalars = [name for name in source.arguments if name not in source.families]
        body = ('"""' + "\n".join(source.comment) + "\n" * (len(source.comment) > 1) + '"""').split("\n")
        body += [f"{name} = mpmath.mpmathify({name})" for name in scalars]
        body += [*source.body, f"return {source.result}"]
        return ["import mpmath", "", "", f"def {source.name}({', '.join(source.arguments)}):", *_indented(body)]


class C(Language):
    reserved = frozenset(
        {
            *C99CodePrinter.reserved_words,
            "I",
            "complex",
            "binomial",
            "creal",
            "pow",
            "exp",
            "log",
            "sqrt",
            "tgamma",
            "main",
        }
        | {"floor", "ceil", "fabs", "fmax", "fmin", "erf", "erfc", "sin", "cos", "NAN", "INFINITY", "lgamma"}
        | _HELPERS
    )
    real_part = "creal({})"
    finds_roots = takes_complex = False
    overflows, undefined = True, "NAN"
    helpers: ClassVar[dict[str, tuple[str, ...]]] = {
        "binomial": (
            "static double binomial(double n, double k)",
            "{",
            "    double value = k < 0 ? 0 : 1;",
            "    for (double i = 1; i <= k; i++)",
            "        value *= (n - k + i) / i;",
            "    return value;",
            "}",
        ),
        "logpower": ("#define logpower(x, k) ((k) == 0 ? 0 : (k) * log(fabs((x) * 1.0)))",),
        "signpower": ("#define signpower(x, k) ((x) == 0 ? 1 : pow((x) / fabs((x) * 1.0), k))",),
        "logbinomial": (
            "static double logbinomial(double n, double k)",
            "{",
            "    n = n < 0 ? k - n - 1 : n;",
            "    return k < 0 ? -INFINITY : lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1);",
            "}",
        ),
        "signbinomial": (
            "static double signbinomial(double n, double k)",
            "{",
            "    return pow(-1, n < 0 ? k : fmax(0, ceil(k - n - 1)));",
            "}",
        ),
    }

    def printer(self) -> Any:
        return _C({"strict": True, "math_macros": {}, "inline": True})

    def loop(self, counter: str, first: str, last: str, body: Block) -> Block:
        return [f"for (double {counter} = {first}; {counter} <= {last}; {counter}++) {{", *_indented(body), "}"]

    def when(self, condition: str, then: Block, otherwise: Block) -> Block:
        return [
            f"if ({condition}) {{",
            *_indented(then),
            *(["} else {", *_indented(otherwise)] if otherwise else []),
            "}",
        ]

    def array(self, name: str, members: Sequence[str]) -> Block:
        return [f"const double complex {name}[] = {{", *_indented([f"{member}," for member in members]), "};"]

    def function(self, source: Source) -> Block:
        number = "double complex" if source.is_complex else "double"
        arguments = [f"const double complex {x}[]" if x in source.families else f"double {x}" for x in source.arguments]
        scalars = [name for name in source.locals if name not in source.families]
        body = [f"{number} {', '.join(scalars)};"] if scalars else []
        body += [*source.body, f"return {source.result};"]
        comment = "/* " + "\n * ".join(source.comment) + " */"
        header = "#include <tgmath.h>" if source.is_complex else "#include <math.h>"
        signature = f"{'double' if source.wants_real_part else number} {source.name}({', '.join(arguments) or 'void'})"
        return [comment, header, "", *self.helpers_for(body), signature, "{", *_indented(body), "}"]


class Octave(Language):
    reserved = frozenset(
        {"if", "else", "end", "for", "while", "do", "until", "case", "function", "return", "break", "switch", "global"}
        | {"value", "root", "roots", "real", "abs", "exp", "log", "sqrt", "gamma", "pi", "floor", "ceil", "min", "max"}
        | {"order", "sort", "gammaln", "sign", "Inf", "NaN", "i", "e"}
        | _HELPERS
    )
    overflows = True
    helpers: ClassVar[dict[str, tuple[str, ...]]] = {
        "logpower": ("function y = logpower(x, k)", "    y = k * log(abs(x) + (k == 0));", "end"),
        "signpower": ("function y = signpower(x, k)", "    y = (sign(x) + (x == 0)) ^ k;", "end"),
        "logbinomial": (
            "function y = logbinomial(n, k)",
            "    n = max(n, (n < 0) * (k - n - 1));",
            "    y = real(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1));",
            "end",
        ),
        "signbinomial": (
            "function y = signbinomial(n, k)",
            "    y = (-1) ^ ((n < 0) * k + (n >= 0) * max(0, ceil(k - n - 1)));",
            "end",
        ),
    }

    def printer(self) -> Any:
        return _Octave({"strict": True})

    def loop(self, counter: str, first: str, last: str, body: Block) -> Block:
        return [f"for {counter} = {first}:{last}", *_indented(body), "end"]

    def when(self, condition: str, then: Block, otherwise: Block) -> Block:
        return [f"if {condition}", *_indented(then), *(["else", *_indented(otherwise)] if otherwise else []), "end"]

    def array(self, name: str, members: Sequence[str]) -> Block:
        return [self.assign(f"{name}({i})", member) for i, member in enumerate(members, 1)]

    def first_roots(self, name: str, coefficients: Sequence[str], rank: str, count: int) -> Block:
        found = self.assign("root", f"roots([{', '.join(x.replace(' ', '') for x in coefficients)}])")
        return [found, self.assign("[~, order]", f"sort({rank})"), self.assign(name, f"root(order(1:{count}))")]

    def function(self, source: Source) -> Block:
        body = [*(f"% {line}" for line in source.comment), *source.body, f"value = {source.result};"]
        head, helpers = f"function value = {source.name}({', '.join(source.arguments)})", self.helpers_for(body)
        return [head, *_indented(body), "end", *(["", *helpers[:-1]] if helpers else [])]


class Mathematica(Language):
    reserved = frozenset({"root"})
    separator, undefined = "x", "Indeterminate"
    inexact, real_part, modulus = "N[{}, 80]", "Re[{}]", "Abs[{}]"

    def identifier(self, name: str) -> str:
        """Capitals start the built-in names, and an underscore is a pattern."""
        return re.sub(r"_+(.?)", lambda match: match[1].upper(), name[0].lower() + name[1:])

    def printer(self) -> Any:
        return _Mathematica({"strict": True})

    def loop(self, counter: str, first: str, last: str, body: Block) -> Block:
        return ["Do[", *_indented(body), f", {{{counter}, {first}, {last}}}];"]

    def when(self, condition: str, then: Block, otherwise: Block) -> Block:
        return [f"If[{condition},", *_indented(then), *([",", *_indented(otherwise)] if otherwise else []), "];"]

    def array(self, name: str, members: Sequence[str]) -> Block:
        return [self.assign(name, f"{{{', '.join(members)}}}")]

    def first_roots(self, name: str, coefficients: Sequence[str], rank: str, count: int) -> Block:
        polynomial = " + ".join(f"({x}) root^{k}" if k else f"({x})" for k, x in enumerate(reversed(coefficients)))
        found = f"root /. NSolve[{polynomial} == 0, root]"
        return [self.assign(name, found), self.assign(name, f"Take[SortBy[{name}, Function[root, {rank}]], {count}]")]

    def function(self, source: Source) -> Block:
        names = [*source.locals, *["root"] * any("NSolve" in line for line in source.body)]
        comment = "(* " + "\n   ".join(source.comment) + " *)"
        head = f"{source.name}[{', '.join(f'{x}_' for x in source.arguments)}] := Module[{{{', '.join(names)}}},"
        return [comment, head, *_indented([*source.body, source.result]), "]"]


LANGUAGES: dict[str, Language] = {"python": Python(), "c": C(), "octave": Octave(), "mathematica": Mathematica()}
