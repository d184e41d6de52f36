"""The side definition of a number that has no short formula, and that a law or a model computes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb

from symq.algebra.defined import Defined, Definition, Phrase
from symq.algebra.evaluate import Evaluator
from symq.algebra.parametric import Parametric
from symq.errors import NoClosedFormError


@dataclass(frozen=True)
class Computed(Definition):
    """The symbol is a number that a method of its `owner` gives as a ball, and that `words` describe."""

    owner: Parametric
    method: str
    words: str
    arguments: tuple[Any, ...] = ()

    def solve(self, evaluate: Evaluator) -> acb:
        return acb(getattr(self.owner, self.method)(*self.arguments))

    def describe(self, symbol: Defined) -> Phrase:
        return [symbol, f" is {self.words}"]


def computed(name: str, words: str, owner: Parametric, method: str, *arguments: Any) -> sp.Expr:
    """A name for a positive number that has no short formula."""
    if owner.free_symbols:
        raise NoClosedFormError(f"no closed form is known for {words}; give the symbols values with subs")
    return Defined(name, Computed(owner, method, words, arguments), {"positive": True})


def is_computed(expr: sp.Expr) -> bool:
    """Whether the expression names such a number."""
    return any(isinstance(x.definition, Computed) for x in expr.atoms(Defined))
