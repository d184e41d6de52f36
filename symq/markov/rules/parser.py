"""Reading a rule from text. The text is parsed into a SymPy expression, and never evaluated."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NoReturn

import sympy as sp
from sympy.logic.boolalg import Boolean

from symq.errors import ModelError
from symq.numeric.exact import exact

LONGEST, DEEPEST, HIGHEST_POWER, LONGEST_NUMBER = 2000, 30, 100, 1000  # characters, brackets, degree, digits
KEYWORDS = ("and", "or", "not", "min", "max", "abs", "True", "False")

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[^\W\d]\w*|\*\*|//|[<>=!]=|\S")
_COMPARISONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_FUNCTIONS = {"min": sp.Min, "max": sp.Max, "abs": sp.Abs}
_HINTS = {"=": "==", "^": "**", "&": "and", "|": "or", "!": "not", "~": "not"}


def read_value(given: Any, where: str) -> sp.Expr:
    """A user's rule for a number. A condition counts as 1 where it holds, and 0 elsewhere."""
    return as_value(_read(given, where))


def read_condition(given: Any, where: str) -> Boolean:
    """A user's rule for a condition. A number holds where it is not 0."""
    return as_condition(sp.S(given) if isinstance(given, bool) else _read(given, where))


def _read(given: Any, where: str) -> sp.Basic:
    if isinstance(given, str):
        return _RuleParser(given, where).whole()
    if _is_condition(given):
        return given.xreplace({x: exact(x, where) for x in given.atoms(sp.Float)})
    return exact(given, where)


def _is_condition(rule: Any) -> bool:
    return isinstance(rule, Boolean) and not isinstance(rule, sp.Expr)


def as_value(rule: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, rule), (0, True)) if _is_condition(rule) else rule


def as_condition(rule: sp.Basic) -> Boolean:
    return rule if _is_condition(rule) else sp.Ne(rule, 0)


class _RuleParser:
    """Recursive descent, with Python's order of operators."""

    def __init__(self, text: str, where: str) -> None:
        self._text, self._where, self._depth = text, where, 0
        if len(text) > LONGEST:
            self._refuse(f"it is longer than {LONGEST} characters")
        self._tokens = ["", *reversed(_TOKEN.findall(text.replace("\N{MINUS SIGN}", "-")))]

    def _refuse(self, why: str) -> NoReturn:
        shown = self._text if len(self._text) <= 60 else self._text[:57] + "..."
        raise ModelError(f"{self._where}: cannot read {shown!r}: {why}")

    def _unexpected(self, token: str) -> NoReturn:
        hint = f"; write {_HINTS[token]}" if token in _HINTS else ""
        self._refuse(f"{token[:20]!r} is out of place{hint}" if token else "it ends too early")

    def _take(self, *choices: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in choices else None

    def _nested(self, part: Callable[[], sp.Basic]) -> sp.Basic:
        self._depth += 1
        if self._depth > DEEPEST:
            self._refuse(f"it is nested more than {DEEPEST} deep")
        rule = part()
        self._depth -= 1
        return rule

    def whole(self) -> sp.Basic:
        rule = self._either()
        return self._unexpected(self._tokens[-1]) if self._tokens[-1] else rule

    def _joined(self, word: str, join: type, part: Callable[[], sp.Basic]) -> sp.Basic:
        parts = [part()]
        while self._take(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else join(*map(as_condition, parts))

    def _either(self) -> sp.Basic:
        return self._joined("or", sp.Or, lambda: self._joined("and", sp.And, self._comparison))

    def _comparison(self) -> sp.Basic:
        if self._take("not"):
            return sp.Not(as_condition(self._nested(self._comparison)))
        left, links = self._sum(), []
        while sign := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(_COMPARISONS[sign](as_value(left), as_value(right)))
            left = right
        return sp.And(*links) if links else left

    def _sum(self) -> sp.Basic:
        total = self._product()
        while sign := self._take("+", "-"):
            total = as_value(total) + (1 if sign == "+" else -1) * as_value(self._product())
        return total

    def _product(self) -> sp.Basic:
        left, depth = self._signed(), self._depth
        while sign := self._take("*", "/", "//", "%"):
            left, right = as_value(left), as_value(self._signed())
            if sign != "*" and right == 0:
                self._refuse("it divides by zero")
            if sign in ("//", "%"):  # each wraps what came before it
                self._depth += 1
                left = sp.floor(left / right) if sign == "//" else sp.Mod(left, right, evaluate=left.is_number)
            else:
                left = left * right if sign == "*" else left / right
        self._depth = depth
        return left

    def _signed(self) -> sp.Basic:
        if sign := self._take("+", "-"):
            return (1 if sign == "+" else -1) * as_value(self._nested(self._signed))
        base = self._nested(self._atom)
        return self._power(as_value(base), as_value(self._nested(self._signed))) if self._take("**") else base

    def _power(self, base: sp.Expr, power: sp.Expr) -> sp.Expr:
        highest = max([1, *(abs(x) for x in power.atoms(sp.Rational))])
        inner = sp.Mul(*(max(1, abs(x.exp)) for x in base.atoms(sp.Pow) if x.exp.is_Rational))
        if highest * inner > HIGHEST_POWER or any(not x.exp.is_Rational for x in (base + power).atoms(sp.Pow)):
            self._refuse(f"a power may be {HIGHEST_POWER} at most, and powers of variables may not be stacked")
        if any(max(abs(x.p), x.q).bit_length() * highest > 10 * LONGEST_NUMBER // 3 for x in base.atoms(sp.Rational)):
            self._refuse(f"a number may have {LONGEST_NUMBER} digits at most")
        result = base**power
        if result.has(sp.zoo, sp.nan, sp.I) or result.is_extended_real is False:
            self._refuse("a power in it is not a real number")
        return result

    def _atom(self) -> sp.Basic:
        token = self._tokens.pop()
        if token == "(":
            return self._closed(self._either())
        if token in _FUNCTIONS and self._take("("):
            parts = [as_value(self._either())]
            while self._take(","):
                parts.append(as_value(self._either()))
            if (token == "abs") != (len(parts) == 1):
                self._refuse(f"{token} takes {'one value' if token == 'abs' else 'two or more values'}")
            try:
                return self._closed(_FUNCTIONS[token](*parts))
            except ModelError:
                raise
            except ValueError:
                self._refuse(f"the values of {token} cannot be compared")
        if token in ("True", "False"):
            return sp.S(token == "True")
        if token.isidentifier() and token not in KEYWORDS:
            if self._tokens[-1] == "(":
                self._refuse(f"{token[:20]} is not a function; the functions are min, max and abs")
            return sp.Symbol(token, real=True)  # the model decides what it stands for
        if not re.match(r"\.?[0-9]", token):
            self._unexpected(token)
        if abs(int(token.lower().partition("e")[2] or 0)) > LONGEST_NUMBER:
            self._refuse(f"a number may have {LONGEST_NUMBER} digits at most")
        return exact(token, self._where)

    def _closed(self, rule: sp.Basic) -> sp.Basic:
        return rule if self._take(")") else self._unexpected(self._tokens[-1])
