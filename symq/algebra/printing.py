"""Single expressions as LaTeX and as text, in the notation of the queueing literature."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from flint import fmpz
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symq.algebra.symbols import n, s, t, z
from symq.algebra.tex_names import latex_name
from symq.stored import Stored

_SMALL_DENOMINATOR = 60


class TermsInOrder(sp.Add):
    """A sum that prints its terms as they are given, such as a series. It is for printing only."""

    def __new__(cls, *terms: sp.Expr, **options: Any) -> Any:
        total = sp.Expr.__new__(cls, *terms)
        total.is_commutative = True
        return total


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum as a paper orders them.

    A lone s comes first, and so does the 1 before exponentials in t. Powers of t and z rise,
    those of a root fall, and a minus sign leads only if it must.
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
    if 1 in terms and all(term.has(t) and term.has(sp.exp) for term in terms if term != 1):
        terms.sort(key=lambda term: term != 1)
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
        common = math.lcm(*below)
        return sp.Rational(sign, common if in_fraction and len(below) > 1 and common <= _SMALL_DENOMINATOR else 1)

    def turned(product: sp.Mul) -> sp.Expr:
        sums = [x for x in product.args if x.is_Add and not x.is_Matrix]
        if product.args[0] == -1 and len(sums) == 1 and -1 in sums[0].args:  # −(a − 1)b is (1 − a)b
            return sp.Mul(*(-x if x in sums else x for x in product.args[1:]))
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


def _is_tall(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.Sum | sp.Product | sp.Integral) or (factor.is_Add and factor.has(sp.Sum))


def _is_fraction(factors: Sequence[sp.Expr]) -> bool:
    return any((x.is_Rational and x.q > 1) or (x.is_Pow and x.exp.is_Number and x.exp < 0) for x in factors)


def _in_one_piece(factors: Sequence[sp.Expr]) -> sp.Expr:
    """Their product, with nothing multiplied out."""
    return sp.Mul._from_args(sorted(factors, key=lambda x: not x.is_Number))


def _stands_after(factor: sp.Expr) -> bool:
    if isinstance(factor, sp.exp):
        return factor.has(t) or factor.is_number
    return _is_tall(factor) or bool(factor.is_Pow and factor.base.is_Rational and factor.exp.has(n))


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

    def _print_Mul(self, product: sp.Expr) -> str:
        """Exponentials and sums over an index stand after a fraction, and square roots share one sign."""
        factors = sp.Mul.make_args(product)
        roots = [x for x in factors if x.is_Pow and x.exp == sp.S.Half and x.base.is_Symbol and x.base.is_positive]
        if len(roots) > 1:
            joined = sp.Pow(sp.Mul(*(x.base for x in roots)), sp.S.Half, evaluate=False)
            factors = (*(x for x in factors if x not in roots), joined)
        after = sorted(filter(_stands_after, factors), key=lambda x: (not isinstance(x, sp.exp), _is_tall(x)))
        before = [x for x in factors if x not in after]
        has_tall_divisor = any(x.is_Pow and _is_tall(x.base) for x in before)
        if after and not has_tall_divisor and (_is_fraction(before) or any(map(_is_tall, after))):
            return self._side_by_side([_in_one_piece(before), *after])
        return super()._print_Mul(product if len(roots) < 2 else _in_one_piece(factors))

    def _side_by_side(self, factors: Sequence[sp.Expr]) -> str:
        first, *others = factors
        tex = ["-" * (first == -1) if first in (1, -1) else self.parenthesize(first, PRECEDENCE["Mul"] * first.is_Add)]
        for i, factor in enumerate(others, 1):
            is_open = i < len(others) and isinstance(factor, sp.Sum | sp.Product | sp.Integral)
            piece = rf"\left({self._print(factor)}\right)" if is_open or factor.is_Add else self._print(factor)
            tex.append(rf"\cdot {piece}" if piece[0].isdigit() else piece)
        return " ".join(tex).strip()

    def _exponent(self, exponent: sp.Expr) -> str:
        """With a slash for a short fraction, and with the rate before the time."""
        factors = sp.Mul.make_args(exponent)
        if t in factors and any(x.is_Add for x in factors) and not _is_fraction(factors):
            return self._side_by_side([x for x in factors if x != t] + [t])
        top, bottom = exponent.as_numer_denom()
        if not exponent.is_Add and bottom != 1 and bottom.is_Atom and not top.is_Add:
            return f"{self._print(top)}/{self._print(bottom)}"
        return self._print(exponent)

    def _print_ExpBase(self, power: sp.exp, exp: str | None = None) -> str:
        return self._do_exponent(f"e^{{{self._exponent(power.args[0])}}}", exp)

    def _print_MatAdd(self, total: sp.MatAdd) -> str:
        first, *others = map(self._print, total.args)
        return first + "".join(f" {x}" if x.startswith("-") else f" + {x}" for x in others)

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
