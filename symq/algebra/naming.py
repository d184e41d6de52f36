"""One symbol to a name, and one quantity to a printed name."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from symq.algebra.any_law import LawSymbol
from symq.algebra.defined import Defined, definitions_in, parameters_of, substitute
from symq.algebra.symbols import VARIABLES
from symq.algebra.tex_names import Verbatim, latex_name
from symq.errors import ModelError


def namesakes(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Symbol]:
    """Symbols of one name are one. Each maps to symq's variable, or else to the one that is assumed most of."""
    by_name: dict[str, set[sp.Symbol]] = {}
    for symbol in symbols:
        if not symbol.is_Dummy:
            by_name.setdefault(symbol.name, set()).add(symbol)
    merged: dict[sp.Symbol, sp.Symbol] = {}
    for name, same in by_name.items():
        if len(same) > 1:
            if any(isinstance(symbol, LawSymbol) for symbol in same):
                raise ModelError(f"{name} names both a general law and a number; give one of them another name")
            facts = {fact for symbol in same for fact in symbol.assumptions0.items()}
            if len(dict(facts)) < len(facts) and same.isdisjoint(VARIABLES):
                raise ModelError(f"two symbols are named {name}, with assumptions that contradict each other")
            chosen = next((x for x in VARIABLES if x in same), None) or sp.Symbol(name, **dict(facts))
            merged |= {symbol: chosen for symbol in same if symbol != chosen}
    return merged


def with_distinct_names(expr: sp.Expr) -> sp.Expr:
    """Add primes to defined symbols and indices that would print like another symbol."""
    parameters = {latex_name(symbol.name) for symbol in parameters_of(expr)}
    taken, names = set(parameters), {}
    for symbol in definitions_in(expr):
        if symbol.definition.printed:
            if (name := unused_name(symbol.name, taken)) != symbol.name:
                names[symbol] = name
            taken.add(latex_name(name))
    expr = substitute(expr, {}, names) if names else expr
    indices = {limit[0] for node in expr.atoms(sp.Sum, sp.Product) for limit in node.limits} - expr.free_symbols
    used = parameters_of(*expr.atoms(Defined))
    clashing = [x for x in indices - used if latex_name(x.name) in parameters and not isinstance(x, Defined)]
    return expr.xreplace({x: type(x)(unused_name(x.name, taken), **x.assumptions0) for x in clashing})


def unused_name(name: str, printed: set[str]) -> str:
    """The name, with as many primes as set it apart from these in print."""
    while latex_name(name) in printed:
        name += "'"
    return name


def spelled_out(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, str]:
    """A notation for parameters such as lam and lambda, which would print alike: all but one stay as they are typed."""
    printed: dict[str, sp.Symbol] = {}
    ordered = sorted(symbols, key=lambda symbol: (-len(symbol.name), symbol.name))
    return {x: Verbatim(x.name) for x in ordered if printed.setdefault(latex_name(x.name), x) != x}
