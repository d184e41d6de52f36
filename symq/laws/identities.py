"""The steps that lead from one query of a law to another. `letter` is the law's name in its formulas, such as T."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symq.algebra.formula import Formula
from symq.algebra.printing import Expectation, InverseTransform
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, n, s, t, z

_K = index("k")
_U = sp.Symbol("u")
_PRIMES = 3  # beyond this order a derivative is written as a fraction
_QUERY = re.compile(r"(f_|F_|Fbar_|p_|P_|)([A-Za-z][0-9]*)(\*?'*)")


def mean_of(letter: str, order: int = 1) -> sp.Expr:
    """E[Xᵏ]."""
    return Expectation(sp.Symbol(letter) ** order)


def derivative_at(name: str, order: int, variable: sp.Symbol, point: int) -> sp.Expr:
    """A derivative of the function of that name, at a point."""
    if order <= _PRIMES:
        return call(name + "'" * order, point)
    return sp.Limit(sp.Derivative(call(name, variable), (variable, order)), variable, point, "-" if point else "+")


def inversion(letter: str, query: str, how: str = "Invert the partial fractions term by term.") -> Step:
    """From the transform to the "pdf", the "cdf" or the "sf"."""
    transform = call(f"{letter}*", s)
    name, inverted = {"pdf": ("f", transform), "cdf": ("F", transform / s), "sf": ("Fbar", (1 - transform) / s)}[query]
    return Step(how, equation(call(f"{name}_{letter}", t), InverseTransform(inverted)))


def differentiation(letter: str, order: int, how: str = "Expand the transform in powers of s.") -> Step:
    """From the transform to a moment."""
    return Step(how, equation(mean_of(letter, order), (-1) ** order * derivative_at(f"{letter}*", order, s, 0)))


def integration(letter: str) -> Step:
    """From the density to the tail."""
    tail = sp.Integral(call(f"f_{letter}", _U), (_U, t, sp.oo))
    return Step("Integrate the density from t on.", equation(call(f"Fbar_{letter}", t), tail))


def summation(letter: str, query: str, how: str, order: int = 1) -> Step:
    """From the probabilities of a count to its "pgf", its "sf" or a "moment"."""
    left, weight, first = {
        "pgf": (call(f"P_{letter}", z), z**_K, 0),
        "sf": (call(f"Fbar_{letter}", n), 1, n + 1),
        "moment": (mean_of(letter, order), _K**order, 1),
    }[query]
    return Step(how, equation(left, sp.Sum(weight * call(f"p_{letter}", _K), (_K, first, sp.oo))))


def factorial_moments(letter: str, order: int, how: str = "Differentiate the generating function at z = 1.") -> Step:
    """From the generating function to a raw moment."""
    stirling = sp.functions.combinatorial.numbers.stirling
    total = sp.Add(*(stirling(order, k) * derivative_at(f"P_{letter}", k, z, 1) for k in range(1, order + 1)))
    return Step(how, equation(mean_of(letter, order), total))


def poisson_count(letter: str, rate: sp.Expr, order: int) -> list[Step]:
    """From the moments of a time to a moment of the number N of Poisson arrivals in it."""
    rules = (equation(derivative_at("P_N", k, z, 1), rate**k * mean_of(letter, k)) for k in range(1, order + 1))
    how = f"The count is that of the Poisson arrivals in the time {letter}, which gives its factorial moments."
    return [Step(how, *rules), factorial_moments("N", order, "Combine them.")]


def relettered(steps: Iterable[Step], change: Callable[[str], str]) -> list[Step]:
    """The same steps, with the letter in each query's name changed: X*(s), f_X(t), E[X] and so on."""

    def is_query(node: sp.Basic) -> bool:
        return isinstance(node, AppliedUndef | Expectation)

    def renamed(node: Any) -> sp.Expr:
        if isinstance(node, Expectation):
            return node.xreplace({x: sp.Symbol(change(x.name)) for x in node.free_symbols})
        found = _QUERY.fullmatch(node.name)
        if found is None or not (found[1] or found[3].startswith("*")):
            return node
        return call(f"{found[1]}{change(found[2])}{found[3]}", *node.args)

    def rewritten(relation: Any) -> sp.Basic:
        return relation.func(*(side.replace(is_query, renamed) for side in relation.args), evaluate=False)

    return [Step(step.text, *map(rewritten, step.equations)) for step in steps]


def as_part(formula: Formula, letter: str, position: int | str) -> tuple[sp.Expr, list[Step]]:
    """The name and the steps of a part's formula in a law made of parts, where the part is X₁, X₂ and so on.

    `letter` is the part's own. Its own parts become X₁₁, X₁₂, so that no two laws share a name.
    """

    def change(name: str) -> str:
        if name == letter:
            return f"X{position}"
        return f"X{position}{name[1:]}" if re.fullmatch("X[0-9]+", name) else name

    *steps, stated = relettered([*formula.steps, Step("", equation(formula.name, formula.expr))], change)
    name = stated.equations[0].lhs
    is_given = any(x.lhs == name for step in steps for x in step.equations)
    return name, steps if is_given else [*steps, Step(f"Call this part X{position}.", *stated.equations)]


def from_parts(
    parts: Sequence[Any], query: Callable[[Any], Formula], rule: Callable[[list[sp.Expr]], sp.Eq], how: str
) -> list[Step]:
    """Each part's derivation of a query, and then the `rule` that combines their names."""
    named = [as_part(query(law), law._symbol, position) for position, law in enumerate(parts, 1)]
    return [*(step for _, steps in named for step in steps), Step(how, rule([name for name, _ in named]))]


def moment_of_sum(letter: str, parts: Sequence[Any], order: int) -> list[Step]:
    """From the moments of independent parts to that of their sum."""
    names = sp.symbols(f"X1:{len(parts) + 1}")
    terms = sp.Poly(sp.Add(*names) ** order, *names).terms() if len(parts) ** order < 100 else None
    if terms is None:
        total = Expectation(sp.Add(*names) ** order)
    else:
        products = ([Expectation(x**k) for x, k in zip(names, powers, strict=True) if k] for powers, _ in terms)
        total = sp.Add(*(ways * sp.Mul(*factors) for (_, ways), factors in zip(terms, products, strict=True)))
    steps = [
        step
        for position, law in enumerate(parts, 1)
        for k in range(1, order + 1)
        for step in as_part(law.symbolic.moment(k), law._symbol, position)[1]
    ]
    return [*steps, Step("Add the independent parts.", equation(mean_of(letter, order), total))]
