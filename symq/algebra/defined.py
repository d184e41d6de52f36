"""Symbols that carry their own side definition, and the operations that see through them.

To SymPy a `Defined` is a plain symbol, so expressions stay small however deeply definitions nest. Use `parameters_of`,
`substitute` and `differentiate` from here in place of SymPy's `free_symbols`, `subs` and `diff`.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import sympy as sp

from symq.algebra.symbols import UNKNOWN
from symq.errors import NoClosedFormError
from symq.stored import Stored, by_name

Phrase = list[Any]  # words as str, and mathematics as SymPy objects


@dataclasses.dataclass(frozen=True)
class Definition(Stored):
    """What a symbol in a "where" block stands for. A subclass is a frozen dataclass of SymPy expressions."""

    printed: ClassVar[bool] = True
    bound: ClassVar[frozenset[sp.Symbol]] = frozenset({UNKNOWN})  # symbols that are no parameters of it
    first: ClassVar[int] = 1  # of a family, the position that starts an array in exported code

    def expressions(self) -> list[sp.Basic]:
        return [value for value in self._fields().values() if isinstance(value, sp.Basic)]

    def map(self, change: Callable[[sp.Basic], sp.Basic]) -> Self:
        """The same definition with each expression changed."""
        changed = {name: change(value) for name, value in self._fields().items() if isinstance(value, sp.Basic)}
        return dataclasses.replace(self, **changed)

    def reduced(self) -> Definition | sp.Expr:
        """The simplest equivalent: a shorter definition, or the value itself where that needs no name."""
        return self

    def solve(self, evaluate: Any) -> Any:
        """The value as an acb at the working precision, or a list of them for a family, by an `Evaluator`."""
        raise NotImplementedError

    def derivative(self, value: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """The derivative of `value`, which is the defined symbol or one member of its family."""
        raise NoClosedFormError(f"{value} cannot be differentiated with respect to {variable}")

    def written_out(self) -> sp.Expr | None:
        """Of a matrix expression, the same value entry by entry."""
        return None

    def describe(self, symbol: Defined) -> Phrase:
        """The clause that follows "where"."""
        raise NotImplementedError

    def clauses(self, symbol: Defined) -> list[Phrase]:
        """All that it adds to a "where" block."""
        return [self.describe(symbol)]

    def for_code(self) -> Definition:
        """An equivalent that exported code can solve, where there is one. Otherwise the symbol becomes an argument."""
        return self

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


class Defined(sp.Symbol):
    """A named quantity. Two are equal when their names and definitions are."""

    definition: Definition
    parameters: frozenset[sp.Symbol]  # the plain symbols that its value depends on
    solved: dict[tuple[int, bool], Any]  # balls by precision and standard of proof, if there are no parameters

    def __new__(cls, name: str, definition: Definition, assumptions: Mapping[str, bool] | None = None) -> Self:
        self = sp.Symbol.__xnew__(cls, name, **(assumptions or {}))
        self.definition = definition
        self.declared = dict(assumptions or {})
        self.parameters = parameters_of(*definition.expressions()) - definition.bound
        self.solved = {}
        # SymPy orders symbols by comparing their content, so the definition enters as a stable digest.
        parts = [_fingerprint(value) for value in definition._fields().values()]
        self.digest = hashlib.blake2b(repr((type(definition).__name__, parts)).encode(), digest_size=16).hexdigest()
        return self

    @classmethod
    def class_key(cls) -> tuple[Any, ...]:
        return sp.Symbol.class_key()  # so that it prints in alphabetical order among the plain symbols

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.digest)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return by_name(Defined, self.name, self.definition, self.declared)


class Member(Stored, sp.Function):
    """The i-th of a family of defined quantities, counted from 1, such as the roots r₁, …, rₙ."""

    nargs = 2

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return sp.S.Zero  # `differentiate` supplies the dependence


def define(name: str, definition: Definition, **assumptions: bool) -> sp.Expr:
    """A symbol for the definition, or the value itself where that is simple enough to need no name."""
    reduced = definition.reduced()
    return Defined(name, reduced, assumptions) if isinstance(reduced, Definition) else reduced


def is_index(symbol: sp.Basic) -> bool:
    """Whether this is the index of an infinite sum, which carries a bound on the sum's remainder."""
    return hasattr(getattr(symbol, "definition", None), "remainder")


def parameters_of(*expressions: sp.Basic) -> frozenset[sp.Symbol]:
    """The free symbols, with defined ones replaced by those that they depend on."""
    parts = (x.as_immutable() if isinstance(x, sp.MatrixBase) else x for x in expressions if not x.is_Number)
    return frozenset().union(*map(_parameters_in, parts))


@functools.lru_cache(maxsize=4096)
def _parameters_in(expression: sp.Basic) -> frozenset[sp.Symbol]:
    plain = frozenset(symbol for symbol in expression.free_symbols if not isinstance(symbol, Defined))
    return plain.union(*(symbol.parameters for symbol in expression.atoms(Defined)))


def definitions_in(*expressions: sp.Basic) -> list[Defined]:
    """Every defined symbol that the expressions need, each before those that it needs in turn."""
    finished: dict[Defined, None] = {}

    def visit(within: Iterable[sp.Basic]) -> None:
        symbols = set().union(*(expression.atoms(Defined) for expression in within))
        for symbol in sorted(symbols, key=lambda x: (len(x.name), x.name, x.digest), reverse=True):
            if symbol not in finished:
                visit(symbol.definition.expressions())
                finished[symbol] = None

    visit(expressions)
    return list(reversed(finished))


def substitute(
    expression: sp.Basic, values: Mapping[sp.Basic, sp.Basic], names: Mapping[Defined, str] | None = None
) -> sp.Basic:
    """Replace symbols at once, inside side definitions too. `names` renames defined symbols."""
    rules = dict(values)

    def replace(within: sp.Basic) -> sp.Basic:
        # A summation index may share its name with a free symbol, and only `subs` tells them apart.
        bound = {limit[0] for node in within.atoms(sp.Sum, sp.Product, sp.Integral) for limit in node.limits}
        if bound.isdisjoint(values):
            return sp.sympify(within.xreplace(rules))
        return within.xreplace({key: rules[key] for key in rules if key not in values}).subs(values, simultaneous=True)

    for symbol in reversed(definitions_in(expression)):
        inner = symbol.definition.expressions()
        name = (names or {}).get(symbol, symbol.name)
        if symbol not in rules and (name != symbol.name or any(part.has_xfree(set(rules)) for part in inner)):
            rules[symbol] = define(name, symbol.definition.map(replace), **symbol.declared)
    return replace(expression)


def differentiate(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative, by the chain rule through the side definitions."""
    varying = {x for x in expression.atoms(Defined) if variable in x.parameters and not is_index(x)}
    members = {member for member in expression.atoms(Member) if member.args[0] in varying}
    series = {x for x in expression.atoms(sp.Sum) if any(is_index(limit[0]) for limit in x.limits)}
    marked = expression.xreplace({node: _Varying(node, variable) for node in varying | members | series})
    return marked.diff(variable).replace(_Varying, lambda node, _: node)


def derivative_between_jumps(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """`differentiate`, with steps and roundings held constant, so that the result has no Dirac terms."""
    steps = expression.atoms(sp.Heaviside, sp.floor, sp.ceiling, sp.sign)
    moving = (x for x in steps if variable in parameters_of(*(y for y in x.free_symbols if not is_index(y))))
    held = {node: sp.Dummy(integer=True) for node in moving}
    return differentiate(expression.xreplace(held), variable).xreplace({dummy: node for node, dummy in held.items()})


class _Varying(sp.Function):
    """Shows SymPy that a defined quantity depends on the variable of differentiation."""

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        node = self.args[0]
        if isinstance(node, sp.Sum):  # the bound on its remainder is differentiated too
            bounds = {i: i.definition.map(lambda x: differentiate(x, variable)) for i, *_ in node.limits if is_index(i)}
            term = differentiate(node.function, variable)
            fresh = {i: Defined(i.name, bound, i.declared) for i, bound in bounds.items()}
            return sp.S.Zero if term == 0 else sp.Sum(term, *node.limits).xreplace(fresh)
        symbol = node.args[0] if isinstance(node, Member) else node
        return symbol.definition.derivative(node, variable)


def _fingerprint(value: Any) -> Any:
    if isinstance(value, sp.Rational):
        return hex(value.p), hex(value.q)  # Python refuses to write very long integers in decimal
    if isinstance(value, sp.Symbol):
        return value._hashable_content()
    if isinstance(value, sp.Basic):
        return type(value).__name__, [_fingerprint(argument) for argument in value.args] or str(value)
    return _fingerprint_of_data(value) if hasattr(type(value), "_whole_content") else repr(value)


def _fingerprint_of_data(value: Any) -> Any:
    """Of a law, a model or their data. A repr may be a summary, which two different ones would share."""
    if hasattr(type(value), "_whole_content"):
        return type(value).__name__, _fingerprint_of_data(value._whole_content())
    return list(map(_fingerprint_of_data, value)) if isinstance(value, tuple) else _fingerprint(value)
