"""Fitting a formula to the page: long sums are broken, and repeated or overlong parts are named."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import sympy as sp

from symq.algebra.defined import Phrase
from symq.algebra.printing import PaperPrinter, ordered_terms, with_signs_outside
from symq.algebra.symbols import VARIABLES, call, equation
from symq.algebra.tex_names import latex_name, latex_prose, latex_words

TEXT_WIDTH = 345.0  # points: the article class at 10 pt, the narrowest common single column
_INDENT = 20.0
_WORTH_NAMING = 75.0
_ARGUMENT = 12.0
_WITHOUT_COLUMNS = ("equation", "displaymath", "gather", "multline")
_DIGITS_A_CHUNK = 10
_BRACKETS = ((r" \biggl[", r"\biggr]"), (r" \Bigl(", r"\Bigr)"))

_TOKEN = re.compile(r"\\(?:begin|end)\{[a-z]+\}(?:\{[clr]+\})?|\[3pt\]|\\[A-Za-z]+|\\.|\S")
_WIDTHS = {"+": 12.3, "-": 12.3, "=": 13.4, "<": 13.4, ">": 13.4, r"\le": 13.4, r"\ge": 13.4, r"\leq": 13.4}
_WIDTHS |= {r"\geq": 13.4, ",": 4.5, ";": 4.5, "(": 3.9, ")": 3.9, r"\left": 4.0, r"\right": 4.0, "!": 2.8}
_WIDTHS |= {r"\sum": 17.0, r"\prod": 16.0, r"\int": 12.0, r"\sqrt": 10.0, r"\log": 15.0, r"\quad": 10.0, r"\!": 0.0}
_WIDTHS |= {r"\min": 18.0, r"\max": 20.0, r"\cdot": 7.3, r"\ldots": 13.0, "m": 8.8, "W": 10.8, "M": 10.8, "i": 3.5}
_WIDTHS |= dict.fromkeys((r"\mathrm", r"\mathbf", r"\operatorname", r"\hat", r"\tilde", r"\bar", r"\limits"), 0.0)
_WIDTHS |= {"[3pt]": 0.0}
# No line starts with the first of these, or ends in the second.
_CLOSING, _OPENING = re.compile(r"\\text\{(?:[],)]|= )"), re.compile(r"\\text\{(?:[^{}]*[(\[]|= )\}$")


def width(tex: str) -> float:
    """An estimate, in points and on the generous side, of the width of typeset mathematics."""
    # Words keep their spaces, and are narrower than italic letters.
    tex = re.sub(r"\\text\{([^{}]*)\}", lambda match: "{" + "0" * round(0.92 * len(match[1])) + "}", tex)
    return _run_width(iter(_TOKEN.findall(tex)))


def _run_width(tokens: Iterator[str]) -> float:
    """The width up to the closing brace or \\end. An array is as wide as its columns' widest cells together."""
    columns: Counter[int] = Counter()
    column, cell, script = 0, 0.0, 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token in ("&", "\\\\"):
            columns[column] = max(columns[column], int(cell) + 11)
            column, cell = column + 1 if token == "&" else 0, 0.0
        elif token in "^_":  # a subscript and a superscript share their space
            size = 0.75 * _item_width(next(tokens), tokens) + 0.5
            cell, script = cell + max(0.0, size - script), max(size, script)
        else:
            cell, script = cell + _item_width(token, tokens), 0.0
    return sum(size for other, size in columns.items() if other != column) + max(columns[column], cell)


def _item_width(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _run_width(tokens)
    if token.startswith(r"\begin"):
        return _run_width(tokens) + 14
    if token in (r"\frac", r"\binom"):
        stacked = max(_item_width(next(tokens), tokens) for _ in range(2))
        return stacked + (2.4 if token == r"\frac" else 15.0)
    return _WIDTHS.get(token, 5.0 if token.isdigit() else 8.2 if token.isupper() or token[1:2].isupper() else 5.7)


class Prose(str):
    """A sentence of symq's own, in which lone letters are symbols."""


class Layout:
    """Sets sentences of words and mathematics in lines. The parts that it names are added as further sentences."""

    def __init__(self, notation: Mapping[sp.Symbol, str], taken: set[str], line_width: float = TEXT_WIDTH) -> None:
        self._tex = PaperPrinter(notation).doprint
        self._line_width = line_width - 10
        self._room = self._line_width - _INDENT - 24  # for one term, beside the indent, its sign and a bracket
        printed = set(map(latex_name, taken))
        self._names = (name for k in itertools.count(1) if latex_name(name := f"C{k}") not in printed)
        self._parts: dict[sp.Expr, sp.Expr] = {}
        self._waiting: list[Phrase] = []
        self._bound: set[sp.Symbol] = set()

    def lines(self, head: Phrase, clauses: Sequence[Phrase] = ()) -> list[str]:
        """The head, then "where" and the clauses."""
        mathematics = [x for phrase in (head, *clauses) for x in phrase if isinstance(x, sp.Basic)]
        repeated = itertools.chain.from_iterable(x.atoms(sp.Sum, sp.Product, sp.Integral) for x in mathematics)
        self._bound = {limit[0] for node in repeated for limit in node.limits}
        lines = self._sentence(head)
        queue, joint = list(clauses), "where "
        while queue := [*self._waiting, *queue]:
            self._waiting = []
            lines += self._sentence([joint, *queue.pop(0)])
            joint = "and "
        return lines

    def _sentence(self, phrase: Phrase) -> list[str]:
        lines, used = [""], 0.0
        for chunks in self._pieces(phrase):
            if self._line_width - used < width("".join(chunks)) <= self._line_width - _INDENT and len(phrase) > 2:
                chunks = ["".join(chunks)]  # what fits on a line of its own is not split
            for chunk in chunks:
                size = width(chunk)
                if used + size > self._line_width and used > _INDENT:
                    lines.append(r"\qquad {}")
                    used = _INDENT
                lines[-1] += chunk
                used += size
        return [re.sub(r"(\\text\{[^{}]*)\}((?:\\text\{[^{}]*\})+)", _joined_words, line) for line in lines]

    def _pieces(self, phrase: Phrase) -> list[list[str]]:
        """The chunks of each word or expression, together with the brackets and commas that cling to it."""
        pieces: list[list[str]] = []
        for part in phrase:
            if isinstance(part, str):
                typeset = latex_prose if isinstance(part, Prose) else latex_words
                found = [[typeset(word)] for word in re.findall(r"\s*\S+\s*|\s+", part)]
            else:
                found = [self._chunks(with_signs_outside(part))]
            for chunks in found:
                if pieces and (_CLOSING.match(chunks[0]) or _OPENING.search(pieces[-1][-1])):
                    pieces[-1] += chunks
                else:
                    pieces.append(chunks)
        return pieces

    def _chunks(self, expression: sp.Basic) -> list[str]:
        """The expression in pieces, between which a line may break."""
        if width(tex := self._tex(expression)) <= self._room and not expression.is_Relational:
            return self._terms(expression) if expression.is_Add else [tex]
        if expression.is_Relational:
            sign = {"==": "=", "!=": r"\neq", "<=": r"\leq", ">=": r"\geq"}.get(expression.rel_op, expression.rel_op)
            first, *rest = self._chunks(expression.rhs)
            return [*self._chunks(expression.lhs), f" {sign} {first}", *rest]
        if expression.is_Rational:
            return re.findall(f".{{1,{_DIGITS_A_CHUNK}}}", "/".join(map(self._tex, _fraction(expression))))
        if isinstance(expression, sp.MatrixBase) and width(tex) > self._room and self._cannot_shrink(expression):
            return self._rows(expression)
        return self._terms(self._without_repeats(expression))

    def _terms(self, total: sp.Basic, depth: int = 0) -> list[str]:
        if not total.is_Add:
            return self._bracketed(total, depth)
        chunks: list[str] = []
        for term in total.args if total.is_Matrix else ordered_terms(total):
            minus = term.could_extract_minus_sign()
            first, *rest = self._bracketed(-term if minus else term, depth)
            chunks += [(" - " if minus else " + " if chunks else "") + first, *rest]
        return chunks

    def _bracketed(self, term: sp.Basic, depth: int) -> list[str]:
        """A short factor times a long sum runs on over the lines, in brackets. Anything else is made to fit."""
        sums = [x for x in term.args if x.is_Add] if term.is_Mul and not term.is_Matrix else []
        if sums and depth < len(_BRACKETS) and width(self._tex(term)) > self._room:
            longest = max(sums, key=lambda x: width(self._tex(x)))
            factor = sp.Mul(*(x for x in term.args if x != longest))
            tex = rf"\left({self._tex(factor)}\right)" if factor.is_Add else self._tex(factor)
            if width(tex) < self._room / 3:
                opening, closing = _BRACKETS[depth]
                first, *middle, last = self._terms(longest, depth + 1)
                start = [tex + opening + first] if width(tex + first) < self._room - 20 else [tex, opening + first]
                return [*start[:-1], r" \times " * (len(start) > 1) + start[-1], *middle, last + closing]
        shrunk = self._shrunk(term)
        return [rf"\left({self._tex(shrunk)}\right)" if shrunk.is_Add else self._tex(shrunk)]

    def _cannot_shrink(self, matrix: sp.MatrixBase) -> bool:
        """Whether it is far too wide, or would not fit even with a name for each long entry."""
        short = matrix.applyfunc(lambda x: x if width(self._tex(x)) <= 45 else sp.Symbol("C1"))
        return width(self._tex(matrix)) > 2 * self._room or width(self._tex(short)) > self._line_width

    def _rows(self, matrix: sp.MatrixBase) -> list[str]:
        """A matrix far wider than the page, as a list of its rows."""
        chunks = []
        for i, j in itertools.product(range(matrix.rows), range(matrix.cols)):
            opening = "" if j else "[" if i else "[["
            closing = "" if j < matrix.cols - 1 else "]" if i < matrix.rows - 1 else "]]"
            chunks.append(opening + self._tex(self._shrunk(matrix[i, j])) + closing + ",\\, " * (closing != "]]"))
        return chunks

    def _without_repeats(self, expression: sp.Basic) -> sp.Basic:
        counts = Counter(node for node in sp.preorder_traversal(expression) if node.is_Add and not node.is_Matrix)
        repeats = {x for x, count in counts.items() if x != expression and (count > 1 or x in self._parts)}
        outermost = _outermost(expression, lambda x: x in repeats and self._saving(x) > _WORTH_NAMING)
        return expression.xreplace({part: self._name(part) for part in outermost})

    def _shrunk(self, term: sp.Basic) -> sp.Basic:
        """The term with its widest parts named, until it fits on a line."""
        while width(self._tex(term)) > self._room:
            if term.is_Rational:
                return self._name(term)
            parts = _outermost(term, lambda x: bool(x.is_Add or x.is_Rational) and self._saving(x) > 45)
            if not parts and term.is_Mul and len(term.args) > 2:
                factors = term.as_ordered_factors()
                half = len(factors) // 2
                term = sp.Mul(*factors[:half], self._name(sp.Mul(*factors[half:])))
                continue
            parts = parts or _outermost(term, lambda x: isinstance(x, sp.Expr) and width(self._tex(x)) > 45)
            widest = max(parts, key=lambda part: width(self._tex(part)), default=None)
            if widest is None or (shorter := term.xreplace({widest: self._name(widest)})) == term:
                break
            term = shorter
        return term

    def _arguments(self, part: sp.Basic) -> list[sp.Symbol]:
        return [x for x in (*VARIABLES, *sorted(self._bound - {*VARIABLES}, key=str)) if part.has_free(x)]

    def _saving(self, part: sp.Basic) -> float:
        """The width that a name would save. It has to list the part's variables."""
        return width(self._tex(part)) - _ARGUMENT * len(self._arguments(part))

    def _name(self, part: sp.Expr) -> sp.Expr:
        if part not in self._parts:
            name = next(self._names)
            arguments = self._arguments(part)
            if part.is_Matrix:
                self._parts[part] = sp.MatrixSymbol(name, *part.shape)
            else:
                self._parts[part] = call(name, *arguments) if arguments else sp.Symbol(name)
            self._waiting.append([equation(self._parts[part], part)])
        return self._parts[part]


def _outermost(expression: sp.Basic, wanted: Callable[[sp.Basic], bool]) -> list[sp.Basic]:
    """The proper parts that are wanted and lie in no other such part."""
    found: dict[sp.Basic, None] = {}
    for argument in expression.args:
        found |= dict.fromkeys([argument] if wanted(argument) else _outermost(argument, wanted))
    return list(found)


def _fraction(number: sp.Rational) -> list[sp.Integer]:
    return [sp.Integer(number.p)] + [sp.Integer(number.q)] * (number.q != 1)


def _joined_words(match: re.Match[str]) -> str:
    return match[1] + match[2].replace(r"\text{", "").replace("}", "") + "}"


def enclosed(lines: Sequence[str], environment: str | None = None) -> str:
    """Lines of mathematics in an amsmath environment; by default, fit to stand inside \\[ \\] or an equation."""
    if environment is None and len(lines) == 1:
        return lines[0]
    if environment is not None and environment.rstrip("*") in _WITHOUT_COLUMNS:
        return f"\\begin{{{environment}}}\n{enclosed(lines)}\n\\end{{{environment}}}"
    environment = environment or "aligned"
    return f"\\begin{{{environment}}}\n" + " \\\\\n".join(f"& {line}" for line in lines) + f"\n\\end{{{environment}}}"
