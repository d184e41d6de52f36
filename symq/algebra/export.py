"""A formula as a function in another language."""

from __future__ import annotations

import re
import unicodedata
from typing import TYPE_CHECKING

import sympy as sp
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from symq.algebra.defined import Defined, Member, definitions_in, substitute
from symq.algebra.definitions import Root, Roots, Value, numeric_sign
from symq.algebra.field import Field
from symq.algebra.languages import LANGUAGES, Block, Source
from symq.algebra.printing import greek_name, text
from symq.algebra.sampling import valid_points
from symq.algebra.symbols import UNKNOWN, VARIABLES
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.exact import option

if TYPE_CHECKING:
    from symq.algebra.formula import Formula

_DOUBLINGS = 200  # of the right end of an unbounded interval


def export(formula: Formula, language: str, name: str) -> str:
    """See `Formula.code`."""
    return _Writer(formula, option(language, "language", list(LANGUAGES)), name).source()


class _Identifier(sp.Symbol):
    """A name in the code. It never equals a symbol of the formula that happens to be spelt alike."""


class _Writer:
    """Turns side definitions, sums and products into statements, so that one design serves every language."""

    def __init__(self, formula: Formula, language: str, name: str) -> None:
        self._formula, self._language_name, self._language = formula, language, LANGUAGES[language]
        if (
            not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))
            or name in self._language.reserved
        ):
            raise ModelError(f"name must be an identifier that {language} allows, but is {name!r}")
        self._printer, self._source = self._language.printer(), Source(name)
        self._taken = {name, *self._language.reserved}
        self._names: dict[sp.Symbol, sp.Symbol] = {}
        parts = [formula.expr, *(x for symbol in definitions_in(formula.expr) for x in symbol.definition.expressions())]
        self._families = {member.args[0] for part in parts for member in part.atoms(Member)}
        self._terms: sp.Symbol | None = None

    def source(self) -> str:
        formula, source = self._formula, self._source
        if formula.expr.is_Matrix:
            raise NoClosedFormError("a matrix formula cannot be exported as a function of numbers")
        in_order = sorted(formula.free_symbols, key=lambda x: (VARIABLES.index(x) if x in VARIABLES else 9, x.name))
        source.arguments = [self._renamed(symbol).name for symbol in in_order]
        source.comment = [self._words([formula.name]) if formula.name is not None else "A formula from symq"]
        source.comment += [_plain(f"An approximation: {formula.approximation}")] if formula.approximation else []
        source.is_complex = formula.expr.has(sp.I)
        # A definition that becomes an argument needs none of its own definitions.
        needed = formula.expr.atoms(Defined)
        for symbol in definitions_in(formula.expr):
            if symbol in needed and self._is_solved(symbol):
                needed |= set().union(*(part.atoms(Defined) for part in symbol.definition.expressions()))
        for symbol in reversed(definitions_in(formula.expr)):
            if symbol in needed and symbol.definition.printed:
                self._define(symbol)
        source.wants_real_part = bool(source.families) and not formula.expr.has(sp.I)
        source.is_complex |= bool(source.families)
        result = self._code(formula.expr, source.body)
        source.result = self._real(result) if source.wants_real_part else result
        return "\n".join(self._language.function(source))

    def _is_solved(self, symbol: Defined) -> bool:
        kind = type(symbol.definition)
        return kind in (Value, Root) or (kind is Roots and self._language.all_roots([], "") is not None)

    def _define(self, symbol: Defined) -> None:
        definition, source, name = symbol.definition, self._source, self._renamed(symbol).name
        if symbol in self._families:
            source.families.append(name)
        if not self._is_solved(symbol):
            source.arguments.append(name)
            kind = f", an array that starts with member {definition.first}" if symbol in self._families else ""
            source.comment.append(f"Argument {name}{kind}: {self._words(definition.describe(symbol))}")
            return
        source.locals.append(name)
        if isinstance(definition, Value):
            value = self._code(definition.expr, source.body)
        elif isinstance(definition, Roots):
            parts = Field(definition.zero, UNKNOWN)(definition.zero).coefficients(UNKNOWN)
            coefficients = [self._code(part.expr(), source.body) for part in reversed(parts)]
            value = str(self._language.all_roots(coefficients, self._region_test(definition.region)))
        else:
            source.body += self._bisection(symbol)
            return
        source.body.append(self._language.assign(name, value))

    def _region_test(self, region: str) -> str:
        real, size = self._real("root"), self._language.modulus.format("root")
        return {"all": "", "disk": f"{size} < 1", "right": f"{real} > 0", "left": f"{real} < 0"}[region]

    def _real(self, code: str) -> str:
        return self._language.real_part.format(code)

    def _bisection(self, symbol: Defined) -> Block:
        """The ends are never evaluated, since they may be poles. Which side is positive is found here, once."""
        language, definition = self._language, symbol.definition
        assert isinstance(definition, Root)
        zero = definition.equation(symbol).lhs
        point = next(valid_points(symbol.parameters, self._formula.conditions)) if symbol.parameters else {}
        rises = numeric_sign(substitute(definition.zero.diff(UNKNOWN).xreplace({UNKNOWN: symbol}), point)) > 0
        name = self._renamed(symbol).name
        low, high, step = (self._fresh(f"{name}_{part}", local=part != "step").name for part in ("low", "high", "step"))
        test: Block = []
        value = self._code(zero, test)
        is_left = f"{self._real(value) if self._source.families else value} {'<' if rises else '>'} 0"
        block: Block = []
        block.append(language.assign(low, language.inexact.format(self._code(definition.low, block))))
        if definition.high is sp.oo:
            widen = language.when(is_left, [language.assign(high, f"2 * {high}")], [])
            block.append(language.assign(high, f"{low} + {language.inexact.format(1)}"))
            block += language.loop(step, "1", str(_DOUBLINGS), [language.assign(name, high), *test, *widen])
        else:
            block.append(language.assign(high, language.inexact.format(self._code(definition.high, block))))
        halve = language.when(is_left, [language.assign(low, name)], [language.assign(high, name)])
        return block + language.loop(
            step, "1", language.halvings, [language.assign(name, f"({low} + {high}) / 2"), *test, *halve]
        )

    def _code(self, expression: sp.Expr, block: Block) -> str:
        """The expression's code. Loops for its sums and products are added to the block first."""
        lowered = self._without_loops(expression.replace(sp.Heaviside, _step), block)
        lowered = lowered.replace(Member, lambda family, i: Member(family, i + 1 - family.definition.first))
        lowered = lowered.xreplace({x: self._renamed(x) for x in lowered.free_symbols})
        try:
            return " ".join(str(self._printer.doprint(lowered)).replace("...\n", " ").split())
        except (PrintMethodNotImplementedError, NotImplementedError) as failure:
            missing = re.search(r"Unsupported by .*: (?:.*\.)?(\w+)", str(failure))
            what = f"the function {missing[1]}" if missing else "one of its functions"
            raise NoClosedFormError(
                f"the formula cannot be written in {self._language_name}, which lacks {what}"
            ) from None

    def _without_loops(self, node: sp.Basic, block: Block) -> sp.Basic:
        if not node.has(sp.Sum, sp.Product):
            return node
        if not isinstance(node, sp.Sum | sp.Product):
            return node.func(*(self._without_loops(argument, block) for argument in node.args))
        counter, first, last = node.limits[-1]
        term = node.func(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        is_sum, language = isinstance(node, sp.Sum), self._language
        total, inner = self._fresh("total" if is_sum else "product"), self._fresh(counter.name, local=False)
        bounds = [self._code(x, block) for x in (first, first + self._term_count() - 1 if last is sp.oo else last)]
        body: Block = []
        code = self._code(term.xreplace({counter: inner}), body)
        body.append(language.assign(total.name, f"{total.name} + {code}" if is_sum else f"{total.name} * ({code})"))
        block += [
            language.assign(total.name, "0" if is_sum else "1"),
            *language.loop(inner.name, bounds[0], bounds[1], body),
        ]
        return total

    def _term_count(self) -> sp.Symbol:
        if self._terms is None:
            self._terms = self._fresh("terms", local=False)
            self._source.arguments.append(self._terms.name)
            self._source.comment.append(f"Argument {self._terms.name}: how many terms of each infinite sum to take")
        return self._terms

    def _renamed(self, symbol: sp.Symbol) -> sp.Symbol:
        if symbol not in self._names:
            self._names[symbol] = self._fresh(symbol.name, local=False)
        return self._names[symbol]

    def _fresh(self, wanted: str, *, local: bool = True) -> sp.Symbol:
        """An unused identifier like the name. Nothing else of a user's text reaches the code."""
        spelled = "".join(greek_name(c) or c for c in unicodedata.normalize("NFKC", wanted))
        name = re.sub(r"\W", "", spelled.replace("'", "p"), flags=re.ASCII).lstrip("_0123456789") or "x"
        name = self._language.identifier(name)
        while name in self._taken:
            name += self._language.separator
        self._taken.add(name)
        self._source.locals += [name] * local
        fresh = _Identifier(name)
        self._names[fresh] = fresh
        return fresh

    def _words(self, phrase: list[object]) -> str:
        def piece(x: object) -> str:
            if not isinstance(x, sp.Basic):
                return str(x)
            return text(x.xreplace({symbol: self._names[symbol] for symbol in x.free_symbols if symbol in self._names}))

        return _plain("".join(map(piece, phrase)))


def _step(argument: sp.Expr, at_zero: sp.Expr = sp.S.One) -> sp.Expr:
    return sp.Piecewise((1, argument >= 0), (0, True))


def _plain(comment: str) -> str:
    """Text that cannot end a comment or a docstring in any of the languages."""
    ascii_only = "".join(greek_name(c) or c for c in comment.replace("…", "...").replace("**", "^"))
    return re.sub(r'[^ -~]|["\\]|\*(?=[/)])|(?<=[/(])\*', " ", ascii_only)
