"""A formula as a function in another language."""

from __future__ import annotations

import re
import unicodedata

import sympy as sp
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from symq.algebra.any_law import LawSymbol
from symq.algebra.assignment import Branch
from symq.algebra.defined import Defined, Definition, Member, definitions_in, derivative_between_jumps, substitute
from symq.algebra.definitions import Listed, Root, Roots, Value, numeric_sign
from symq.algebra.field import Field
from symq.algebra.languages import LANGUAGES, Block, Source
from symq.algebra.lowering import in_plain_functions, logarithms, may_overflow, with_exact_steps
from symq.algebra.printing import text
from symq.algebra.sampling import valid_points
from symq.algebra.statement import Statement
from symq.algebra.symbols import UNKNOWN, VARIABLES
from symq.algebra.tex_names import greek_name
from symq.errors import ModelError, NoClosedFormError
from symq.numeric.exact import option

_DOUBLINGS = 200  # of the right end of an unbounded interval


def export(formula: Statement, language: str, name: str) -> str:
    """See `Formula.code`."""
    if laws := sorted(x.name for x in formula.free_symbols if isinstance(x, LawSymbol)):
        raise NoClosedFormError(f"code takes numbers, and {laws[0]} is a law; put one in with subs")
    return Writer(formula, option(language, "language", list(LANGUAGES)), name).source()


class _Identifier(sp.Symbol):
    """A name in the code. It never equals a symbol of the formula that happens to be spelt alike."""


class Writer:
    """Turns side definitions, sums and products into statements, so that one design serves every language."""

    def __init__(self, formula: Statement, language: str, name: str) -> None:
        self._formula, self._language_name, self._language = formula, language, LANGUAGES[language]
        if (
            not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII))
            or name in self._language.reserved
        ):
            raise ModelError(f"name must be an identifier that {language} allows, but is {name!r}")
        name = self._language.identifier(name)
        self._printer, self._source = self._language.printer(), Source(name)
        self._taken = {name, *self._language.reserved}
        self._names: dict[sp.Symbol, sp.Symbol] = {}
        self._needed: dict[Defined, Definition] = {}  # each after those that it uses
        self._families: set[sp.Symbol] = set()
        self._collect(formula.expr)
        self._terms: sp.Symbol | None = None

    def given(self) -> list[Defined]:
        """The side definitions that become arguments."""
        return [symbol for symbol, definition in self._needed.items() if not self._is_solved(definition)]

    def takes_more_than_symbols(self) -> bool:
        """Whether the function that `source` wrote also takes a side definition or a number of terms."""
        return len(self._source.arguments) > len(self._formula.free_symbols)

    def source(self) -> str:
        formula, source = self._formula, self._source
        if formula.expr.is_Matrix:
            raise NoClosedFormError("a matrix formula cannot be exported as a function of numbers")
        places = {variable.name: place for place, variable in enumerate(VARIABLES)}
        in_order = sorted(formula.free_symbols, key=lambda x: (places.get(x.name, len(places)), x.name))
        source.arguments = [self._renamed(symbol).name for symbol in in_order]
        source.comment = [self._words([formula.name]) if formula.name is not None else "A formula from symq"]
        source.comment += [_plain(f"An approximation: {formula.approximation}")] if formula.approximation else []
        branches = [x.margin for x in formula.conditions if isinstance(x, Branch) and not x.margin.is_positive]
        source.comment += [self._words(["Derived for ", margin, " != 0"]) for margin in branches]
        source.families = [self._renamed(symbol).name for symbol in self._needed if symbol in self._families]
        source.is_complex = bool(source.families) or formula.expr.has(sp.I)
        source.wants_real_part = bool(source.families) and not formula.expr.has(sp.I)
        for symbol, definition in self._needed.items():
            self._define(symbol, definition)
        self._describe_arguments()
        result = self._code(formula.expr, source.body)
        source.result = self._real_where_due(result, in_order) if source.wants_real_part else result
        return "\n".join(self._language.function(source))

    def _real_where_due(self, result: str, arguments: list[sp.Symbol]) -> str:
        """Conjugate roots leave an imaginary part of rounding alone, unless an argument such as s is complex."""
        language = self._language
        points = [self._renamed(symbol).name for symbol in arguments if not symbol.is_real]
        if not (points and language.takes_complex):
            return self._real(result)
        name = self._fresh("result").name
        is_real = " + ".join(language.modulus.format(f"{x} - {self._real(x)}") for x in points) + " == 0"
        self._source.body.append(language.assign(name, result))
        self._source.body += language.when(is_real, [language.assign(name, self._real(name))], [])
        return name

    def _collect(self, expression: sp.Basic) -> None:
        """A definition that becomes an argument needs none of its own definitions."""
        self._families |= {member.args[0] for member in expression.atoms(Member)}
        direct = expression.atoms(Defined)
        for symbol in reversed(definitions_in(expression)):
            if symbol in direct and symbol.definition.printed and symbol not in self._needed:
                definition = symbol.definition.for_code()
                for part in definition.expressions() if self._is_solved(definition) else ():
                    self._collect(part)
                self._needed[symbol] = definition

    def _is_solved(self, definition: Definition) -> bool:
        return type(definition) in (Value, Root, Listed) or (type(definition) is Roots and self._language.finds_roots)

    def _define(self, symbol: Defined, definition: Definition) -> None:
        language, body, name = self._language, self._source.body, self._renamed(symbol).name
        if not self._is_solved(definition):
            return
        self._source.locals.append(name)
        if isinstance(definition, Value):
            lines = [language.assign(name, self._code(definition.expr, body))]
        elif isinstance(definition, Listed):
            lines = language.array(name, [self._code(member, body) for member in definition.members])
        elif isinstance(definition, Roots):
            parts = Field(definition.zero, UNKNOWN)(definition.zero).coefficients(UNKNOWN)
            coefficients = [self._code(part.expr(), body) for part in reversed(parts)]
            lines = language.first_roots(name, coefficients, self._rank(definition.region), definition.count)
        else:
            lines = self._bisection(symbol)
        body += lines

    def _describe_arguments(self) -> None:
        """They come before the number of terms, and are followed by the definitions that they rest on."""
        source, given = self._source, self.given()
        after = len(self._formula.free_symbols)
        source.arguments[after:after] = [self._renamed(symbol).name for symbol in given]
        inner = [x for x in definitions_in(*given) if x.definition.printed and x not in given]
        for symbol in given:
            kind = f", an array that starts with member {symbol.definition.first}" if symbol in self._families else ""
            source.comment.append(f"Argument {self._renamed(symbol).name}{kind}: {self._clause(symbol)}")
        source.comment += [f"  where {self._clause(symbol)}" for symbol in inner]

    def _clause(self, symbol: Defined) -> str:
        return self._words(symbol.definition.describe(symbol))

    def _rank(self, region: str) -> str:
        """Roots are taken by rank, since rounding could put one on the region's edge, such as 0 or 1, inside it."""
        real = self._real("root")
        return {"right": f"-{real}", "left": real}.get(region, self._language.modulus.format("root"))

    def _real(self, code: str) -> str:
        return self._language.real_part.format(code)

    def _bisection(self, symbol: Defined) -> Block:
        """The ends are never evaluated, since they may be poles. Which side is positive is found here, once."""
        language, definition = self._language, symbol.definition
        assert isinstance(definition, Root)
        zero = definition.equation(symbol).lhs
        point = next(valid_points(symbol.parameters, self._formula.conditions)) if symbol.parameters else {}
        slope = derivative_between_jumps(definition.zero, UNKNOWN)
        rises = numeric_sign(substitute(slope.xreplace({UNKNOWN: symbol}), point)) > 0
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
        expression = in_plain_functions(expression, in_doubles=self._language.overflows)
        return self._printed(self._lowered(with_exact_steps(expression), block))

    def _printed(self, lowered: sp.Basic) -> str:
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

    def _lowered(self, node: sp.Basic, block: Block, scale: sp.Expr = sp.S.Zero) -> sp.Basic:
        """exp(scale)·node, with its sums, products and cases turned into statements in the block.

        In doubles a product's large factors go into the scale, which is handed down to the innermost terms.
        """
        if isinstance(node, sp.Piecewise):
            return self._cases(node, block, scale)
        if isinstance(node, sp.Sum):
            return self._loop(node, block, scale)
        is_risky = self._language.overflows and (scale != 0 or may_overflow(node))
        if is_risky and node.is_Add:
            return sp.Add(*(self._lowered(term, block, scale) for term in node.args))
        if is_risky and (node.is_Mul or scale != 0):
            logarithm, others = logarithms(node)
            scale += self._lowered(logarithm, block)
            for i, x in enumerate(others):
                if x.is_Pow and x.exp == -1 and x.base.is_Add and may_overflow(x.base):
                    # Above and below the line are divided by the largest term below it.
                    sizes = (self._lowered(logarithms(term)[0], block) for term in x.base.args)
                    size = self._stored("size", sp.Max(*sizes, evaluate=False), block)
                    others[i] = 1 / self._stored("below", self._lowered(x.base, block, -size), block)
                    scale -= size
            inner = [x for x in others if may_overflow(x) and (x.is_Add or isinstance(x, sp.Sum | sp.Piecewise))][:1]
            rest = sp.Mul(*(self._lowered(x, block) for x in others if x not in inner))
            if not inner:
                return rest * sp.exp(scale, evaluate=scale == 0)
            return rest * self._lowered(
                inner[0], block, scale if scale.is_Atom else self._stored("scale", scale, block)
            )
        if isinstance(node, sp.Product):
            return self._loop(node, block, scale)
        if not (node.has(sp.Sum, sp.Product, sp.Piecewise) or (is_risky and node.args)):
            return node
        return node.func(*(self._lowered(argument, block) for argument in node.args))

    def _stored(self, name: str, value: sp.Expr, block: Block) -> sp.Symbol:
        stored = self._fresh(name)
        block.append(self._language.assign(stored.name, self._printed(value)))
        return stored

    def _cases(self, node: sp.Piecewise, block: Block, scale: sp.Expr) -> sp.Symbol:
        """Only the case that holds is computed, since the others may divide by zero there."""
        result, language = self._fresh("branch"), self._language
        otherwise = [language.assign(result.name, language.undefined)]
        for value, condition in reversed(node.args):
            then: Block = []
            then.append(language.assign(result.name, self._printed(self._lowered(value, then, scale))))
            test = None if condition is sp.true else self._printed(self._lowered(condition, block))
            otherwise = then if test is None else language.when(test, then, otherwise)
        block += otherwise
        return result

    def _loop(self, node: sp.Sum | sp.Product, block: Block, scale: sp.Expr) -> sp.Symbol:
        counter, first, last = node.limits[-1]
        term = node.func(node.function, *node.limits[:-1]) if len(node.limits) > 1 else node.function
        is_sum, language = isinstance(node, sp.Sum), self._language
        total = self._fresh("total" if is_sum else "product")
        outer, self._names[counter] = self._names.get(counter), self._fresh(counter.name, local=False)
        inner = self._names[counter]
        body: Block = []
        code = self._printed(self._lowered(term, body, scale))
        self._names.pop(counter) if outer is None else self._names.update({counter: outer})
        body.append(language.assign(total.name, f"{total.name} + {code}" if is_sum else f"{total.name} * ({code})"))
        ends = first, first + self._term_count() - 1 if last is sp.oo else last
        low, high = (self._printed(self._lowered(end, block)) for end in ends)
        block += [language.assign(total.name, "0" if is_sum else "1"), *language.loop(inner.name, low, high, body)]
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


def _plain(comment: str) -> str:
    """Text that cannot end a comment or a docstring in any of the languages."""
    ascii_only = "".join(greek_name(c) or c for c in comment.replace("…", "...").replace("**", "^"))
    return re.sub(r'[^ -~]|["\\]|\*(?=[/)])|(?<=[/(])\*', " ", ascii_only)
