"""Single expressions as LaTeX and as text, in the notation of the queueing literature."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp
from flint import fmpz
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symq.algebra.symbols import s, t, z
from symq.stored import Stored

_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_GREEK = {name: f"\\{name}" for name in (*greek_letters_set - {"omicron"}, *_CAPITALS, "ell", "varphi", "varepsilon")}
_GREEK |= {"lam": r"\lambda", "lamda": r"\lambda", "lambda": r"\lambda", "Lamda": r"\Lambda"}
_NAME = re.compile(r"\\?([A-Za-z]+?)(hat|tilde|bar)?([0-9]*)((?:_[A-Za-z0-9+-]+)*)('*)(\*?)('*)")

# A lone letter, but not the words "a", "A" and "I", an "s" after an apostrophe, or part of "M/G/1" or "e.g.".
_SYMBOL_IN_PROSE = re.compile(
    r"(?<![A-Za-z'’/.-])((?:[A-Za-zα-ωΑ-Ω]_[A-Za-z0-9]+|(?![aAI]\s)[A-Za-z][0-9]?)\*?)(?![A-Za-z/]|\.[a-z])"
)

_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
_SIGNS = {"…": r"\ldots", "−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∞": r"\infty", "×": r"\times"}
_SIGNS |= {"·": r"\cdot", "→": r"\to", "↔": r"\leftrightarrow", "′": "'", "½": "1/2", "≈": r"\approx", "⊗": r"\otimes"}
_ACCENTS = {"\u0301": "'", "\u0300": "`", "\u0308": '"', "\u0302": "^", "\u0303": "~"}
_ACCENTS |= {"\u0304": "=", "\u0306": "u", "\u0307": ".", "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d"}
_ACCENTS |= {"\u0327": "c", "\u0326": "c", "\u0328": "c", "\u0331": "b"}  # the plain fonts have one hook for all three
_LETTERS = {
    letter: f"{{\\{name}}}"
    for letter, name in zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True)
}
_LETTERS |= {
    "đ": r"\={d}",
    "Đ": r"\={D}",
    "ð": "dh",
    "Ð": "Dh",
    "þ": "th",
    "Þ": "Th",
    "¿": "?`",
    "¡": "!`",
    "§": r"\S{}",
}
_LETTERS |= {"–": "--", "—": "---", "’": "'", "‘": "`", "“": "``", "”": "''", "„": ",,", "\xa0": "~"}
_LETTERS |= {"«": r"$\ll$", "»": r"$\gg$", "°": r"${}^{\circ}$", "±": r"$\pm$", "µ": r"$\mu$"}
_MATH_ACCENTS = {"'": "acute", "`": "grave", '"': "ddot", "^": "hat", "~": "tilde"}


def greek_name(character: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    return match and (match[2].lower() if match[1] == "SMALL" else match[2].title())


def latex_text(text: str) -> str:
    """Any text for LaTeX's text mode. Nothing in it can act as a command, and pdflatex accepts every character."""

    def escaped(character: str) -> str:
        if character.isascii():
            return _ESCAPES.get(character, character if character.isprintable() else " ")
        if mathematics := _SIGNS.get(character) or _GREEK.get(greek_name(character) or ""):
            return f"${mathematics}$"
        plain = unicodedata.normalize("NFKD", character)
        kind = unicodedata.decomposition(character).partition(" ")[0]
        if kind in ("<sub>", "<super>") and plain.isascii() and plain.isalnum():
            return f"${{}}{'_' if kind == '<sub>' else '^'}{{{plain}}}$"
        if plain[0].isascii() and plain[0].isalpha() and plain[1:] and all(mark in _ACCENTS for mark in plain[1:]):
            return functools.reduce(lambda letter, mark: f"\\{_ACCENTS[mark]}{{{letter}}}", plain[1:], plain[0])
        if plain.isascii() and plain.isalpha():  # a ligature
            return plain
        return _LETTERS.get(character, f"[U+{ord(character):04X}]")

    return "".join(map(escaped, unicodedata.normalize("NFC", text)))


def latex_words(text: str) -> str:
    """Any text for LaTeX's math mode, in a form that MathJax and KaTeX read too."""
    escaped = re.sub(  # they know no accents in text
        r"""\\(['`"^~])\{([A-Za-z])\}""", lambda x: rf"$\{_MATH_ACCENTS[x[1]]}{{\mathrm{{{x[2]}}}}}$", latex_text(text)
    )
    pieces = re.split(r"(?<!\\)\$", escaped.replace("--", "-"))
    return "".join(f"{{{x}}}" if i % 2 else f"\\text{{{x}}}" for i, x in enumerate(pieces) if x)


def latex_prose(word: str) -> str:
    """One word of a derivation's sentence, with the symbols in it, such as m, G_R or T*, set as mathematics."""
    pieces = _SYMBOL_IN_PROSE.split(word)
    return "".join(f"{{{latex_name(x)}}}" if i % 2 else latex_words(x) for i, x in enumerate(pieces))


class Verbatim(str):
    """A name that is printed as it is typed."""


def latex_name(name: str) -> str:
    """A symbol's name: rho1 as ρ₁, a_1_2 as a with the subscript 1;2, T* as T*, Rhat as R̂. Any other name is text."""
    spelled = "".join(greek_name(character) or character for character in unicodedata.normalize("NFKC", name))
    match = _NAME.fullmatch(re.sub(r"_\{([A-Za-z0-9;]+)\}", lambda m: "_" + m[1].replace(";", "_"), spelled))
    if match is None or isinstance(name, Verbatim) or (spelled.startswith("\\") and match[1] not in _GREEK):
        return latex_words(name)
    base, accent, digits, subscripts, primes, star, later_primes = match.groups()
    if accent and len(base) > 1 and base not in _GREEK:  # the end of a word, as in "toolbar"
        base, accent = base + accent, None

    def word(letters: str) -> str:
        if re.fullmatch("[A-Za-z][0-9]+", letters):
            return f"{letters[0]}_{{{letters[1:]}}}"
        return _GREEK.get(letters) or (f"\\mathrm{{{letters}}}" if len(letters) > 2 and letters.isalpha() else letters)

    tex = _GREEK.get(base) or (base if len(base) == 1 else f"\\mathrm{{{base}}}")
    tex = f"\\{accent}{{{tex}}}" if accent else tex
    below = ";".join(word(part) for part in (digits, *subscripts.split("_")) if part)
    above = "*" * len(star) + r"\prime" * len(primes + later_primes)
    return tex + (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")


class TermsInOrder(sp.Add):
    """A sum that prints its terms as they are given, such as a series. It is for printing only."""

    def __new__(cls, *terms: sp.Expr, **options: Any) -> Any:
        total = sp.Expr.__new__(cls, *terms)
        total.is_commutative = True
        return total


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as a paper orders them.

    A lone s comes first, powers of t and z rise, those of a root fall, and a minus sign leads only if it must.
    """
    if isinstance(total, TermsInOrder):
        return list(total.args)
    terms = total.as_ordered_terms()
    rising = [x for x in (t, z) if total.has(x) and total.is_polynomial(x)]
    roots = [x for x in total.free_symbols if hasattr(getattr(x, "definition", None), "zero")]
    if s in terms and not any(term.has(s) for term in terms if term != s):
        return sorted(terms, key=lambda term: (term != s, _power_of(z, term), _is_negated(term)))
    if len(roots) == 1 and total.is_polynomial(roots[0]):
        terms.sort(key=lambda term: -_power_of(roots[0], term))
    elif len(terms) > 2 and all(map(_is_negated, terms[:-1])) and terms[-1].is_Rational:
        terms.reverse()
    if rising:
        terms.sort(key=lambda term: _power_of(rising[0], term))
    first = next((i for i, term in enumerate(terms) if not _is_negated(term)), 0)
    return [terms[first], *terms[:first], *terms[first + 1 :]]


def with_signs_outside(expression: Any) -> Any:
    """(−a − b)/c as −(a + b)/c, and (a/2 + b/2)/c as (a + b)/(2c). SymPy multiplies a number into a sum if it can."""

    def number_in(factor: sp.Basic, in_fraction: bool) -> sp.Rational:
        base, power = factor.args if factor.is_Pow and factor.exp == -1 else (factor, 1)
        if not base.is_Add or base.is_Matrix:
            return sp.S.One
        below = [number.q for term in base.args if (number := term.as_coeff_Mul()[0]).is_Rational and number.q > 1]
        sign = -1 if power == 1 and looks_negative(base) else 1
        return sp.Rational(sign, math.lcm(*below) if in_fraction and len(below) > 1 else 1)

    def turned(product: sp.Mul) -> sp.Expr:
        in_fraction, parts = any(x.is_Pow and x.exp.is_negative for x in product.args), []
        for factor in product.args:
            if (number := number_in(factor, in_fraction)) == 1:
                parts.append(factor)
            else:
                parts += [1 / number, 1 / (factor.base / number)] if factor.is_Pow else [number, factor / number]
        return product if len(parts) == len(product.args) else sp.Mul(*parts)

    if not isinstance(expression, sp.Basic):
        return expression
    if expression.is_Relational:  # rebuilt with SymPy's checks, it could collapse to True
        return expression.func(*map(with_signs_outside, expression.args), evaluate=False)
    return expression.xreplace({x: tidied for x in expression.atoms(sp.Mul) if (tidied := turned(x)) is not x})


def _power_of(variable: sp.Symbol, term: sp.Expr) -> int:
    power = term.as_powers_dict().get(variable, 0)
    return int(power) if sp.S(power).is_Integer else 0


def looks_negative(expression: sp.Expr) -> bool:
    """Whether every term of it prints with a minus sign."""
    return all(map(_is_negated, sp.Add.make_args(expression)))


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


class PaperPrinter(LatexPrinter):
    """`notation` gives a symbol another name in print, such as theta for s."""

    def __init__(self, notation: Mapping[sp.Symbol, str] | None = None) -> None:
        super().__init__({"mat_delim": "(", "mat_str": "array"})
        self.notation = notation or {}
        self._printed: dict[sp.Basic, str] = {}

    def _print(self, expr: Any, **kwargs: Any) -> str:
        if kwargs or not isinstance(expr, sp.Add | sp.Mul):
            return super()._print(expr, **kwargs)
        if expr not in self._printed:  # laying a formula out prints each part many times
            self._printed[expr] = super()._print(expr)
        return self._printed[expr]

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return list(expr.args) if expr.is_Matrix else ordered_terms(expr)

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(self.notation.get(symbol, symbol.name))

    _print_MatrixSymbol = _print_Symbol

    def _print_Rational(self, number: sp.Rational) -> str:
        top = str(fmpz(abs(number.p)))  # Python refuses to write very long integers
        if number.q == 1:
            return "-" * (number.p < 0) + top
        return "- " * (number.p < 0) + f"\\frac{{{top}}}{{{fmpz(number.q)}}}"

    def _print_Member(self, member: sp.Function, exp: str | None = None) -> str:
        family, position = self._print(member.args[0]), self._print(member.args[1])
        tex = f"{{{family}}}_{{{position}}}" if "_" in family or "^" in family else f"{family}_{{{position}}}"
        return tex if exp is None else f"{tex}^{{{exp}}}"

    def _print_Function(self, function: sp.Function, exp: str | None = None) -> str:
        if not isinstance(function, AppliedUndef):
            return super()._print_Function(function, exp)
        arguments = ", ".join(map(self._print, function.args))
        brackets = rf"\!\left({arguments}\right)" if r"\frac" in arguments else f"({arguments})"
        tex = latex_name(function.func.__name__) + brackets
        return tex if exp is None else f"{tex}^{{{exp}}}"

    def _print_Expectation(self, expectation: sp.Function, exp: str | None = None) -> str:
        return f"\\mathrm{{E}}[{self._print(expectation.args[0])}]" + (f"^{{{exp}}}" if exp else "")

    def _print_Pow(self, power: sp.Pow) -> str:
        return f"(-1)^{{{self._print(power.exp)}}}" if power.base == -1 else super()._print_Pow(power)

    def _print_Heaviside(self, step: sp.Heaviside, exp: str | None = None) -> str:
        terms = sp.Add.make_args(step.args[0])
        below = -sp.Add(*filter(_is_negated, terms))
        return rf"\mathbf{{1}}_{{\{{{self._print(step.args[0] + below)} \ge {self._print(below)}\}}}}"

    def _print_Sum(self, total: sp.Sum) -> str:
        if len(total.limits) > 1:  # SymPy would stack all the ranges under one sign
            signs = (
                rf"\sum_{{{self._print(i)}={self._print(a)}}}^{{{self._print(b)}}} " for i, a, b in total.limits[:0:-1]
            )
            return "".join(signs) + super()._print_Sum(sp.Sum(total.function, total.limits[0]))
        return super()._print_Sum(total)

    def _print_Derivative(self, derivative: sp.Derivative) -> str:
        if len(derivative.variable_count) > 1 or derivative.derivative_count != 1:
            return super()._print_Derivative(derivative)
        inner = self.parenthesize(derivative.expr, PRECEDENCE["Mul"], strict=True)  # ∂, since rates are named d
        return rf"\frac{{\partial}}{{\partial {self._print(derivative.variables[0])}}} {inner}"

    def _print_floor(self, node: sp.Function, exp: str | None = None) -> str:
        top, bottom = node.args[0].as_numer_denom()
        above, below = (self.parenthesize(x, PRECEDENCE["Mul"], strict=x is top) for x in (top, bottom))
        side = "floor" if isinstance(node, sp.floor) else "ceil"
        tex = rf"\left\l{side} {self._print(top) if bottom == 1 else f'{above}/{below}'} \right\r{side}"
        return tex if exp is None else f"{tex}^{{{exp}}}"

    _print_ceiling = _print_floor

    def _print_MatrixBase(self, matrix: sp.MatrixBase) -> str:
        tex = super()._print_MatrixBase(matrix)
        return tex.replace("\\\\", "\\\\[3pt]") if r"\frac" in tex else tex  # or the rows' fractions touch

    def _print_Tuple(self, items: sp.Tuple) -> str:
        return rf"\left({', '.join(map(self._print, items))}\right)"


class Expectation(Stored, sp.Function):
    """E[·], for the left side of a formula."""


class InverseTransform(Stored, sp.Function):
    """The inverse Laplace transform of a function of s, for a step."""

    def _latex(self, printer: Any) -> str:
        return rf"\mathcal{{L}}^{{-1}}\!\left[{printer._print(self.args[0])}\right]"

    def _sympystr(self, printer: Any) -> str:
        return f"L^-1[{printer._print(self.args[0])}]"


class _TextPrinter(StrPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return list(expr.args) if expr.is_Matrix else ordered_terms(expr)

    def _print_Rational(self, number: sp.Rational) -> str:
        return str(fmpz(number.p)) if number.q == 1 else f"{fmpz(number.p)}/{fmpz(number.q)}"

    _print_Integer = _print_Rational

    def _print_Member(self, member: sp.Function) -> str:
        return f"{self._print(member.args[0])}[{self._print(member.args[1])}]"

    def _print_Expectation(self, expectation: sp.Function) -> str:
        return f"E[{self._print(expectation.args[0])}]"

    def _print_Relational(self, relation: sp.Rel) -> str:
        sign = "=" if relation.rel_op == "==" else relation.rel_op
        left, right = (self.parenthesize(side, PRECEDENCE["Relational"]) for side in relation.args)
        return f"{left} {sign} {right}"

    def _print_MatrixBase(self, matrix: sp.MatrixBase) -> str:
        return self._print(matrix.tolist())


def text(expression: Any) -> str:
    """An expression on one line."""
    return _TextPrinter().doprint(with_signs_outside(expression))


def phrase_text(phrase: Iterable[Any]) -> str:
    """Words and mathematics on one line."""
    return "".join(piece if isinstance(piece, str) else text(piece) for piece in phrase)
