"""A derivation: the equations that were solved, in order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import sympy as sp

from symq.algebra.layout import TEXT_WIDTH, Layout, Prose, enclosed
from symq.algebra.printing import text
from symq.algebra.symbols import equation
from symq.stored import Stored


@dataclass(frozen=True, init=False)
class Step(Stored):
    """A sentence that says what is done, and the equations that do it."""

    text: str
    equations: tuple[sp.Basic, ...]

    def __init__(self, text: str, *equations: sp.Basic) -> None:
        object.__setattr__(self, "text", text)
        object.__setattr__(self, "equations", equations)

    def __reduce__(self) -> tuple[object, ...]:
        # SymPy would decide each equation as it restores it, and a matrix equation would come back as False.
        return _restored_step, (self.text, [(x.func, *x.args) if x.is_Relational else x for x in self.equations])

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"     {text(equation)}" for equation in self.equations)])


def conclusion(text: str) -> Step:
    """The last step of a result that is a definition. Its equation is the result, which a named Formula fills in."""
    return Step(text)


def concluded(steps: Iterable[Step], name: sp.Basic | None, value: sp.Expr) -> list[Step]:
    """The steps, with the equation of a `conclusion` filled in."""
    steps = list(steps)
    if steps and not steps[-1].equations and name is not None:
        steps[-1] = Step(steps[-1].text, equation(name, value))
    return steps


def _restored_step(text: str, equations: list[Any]) -> Step:
    return Step(text, *(x[0](*x[1:], evaluate=False) if isinstance(x, tuple) else x for x in equations))


class Steps(Stored, tuple[Step, ...]):
    """The steps of a derivation. It prints as a numbered list, and a notebook shows it typeset."""

    notation: Mapping[sp.Symbol, str]

    def __new__(cls, steps: Iterable[Step] = (), notation: Mapping[sp.Symbol, str] | None = None) -> Self:
        self = super().__new__(cls, dict.fromkeys(steps))
        self.notation = dict(notation or {})
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return Steps, (tuple(self), self.notation)

    def __repr__(self) -> str:
        return "\n".join(f"{number}. {step}" for number, step in enumerate(self, 1))

    def latex(self, environment: str | None = None, width: float = TEXT_WIDTH) -> str:
        """The derivation as LaTeX mathematics. The arguments are those of `Formula.latex`."""
        symbols = {str(x) for step in self for equation in step.equations for x in equation.free_symbols}
        layout = Layout(self.notation, symbols, width - 10)
        lines = []
        for number, step in enumerate(self, 1):
            lines += layout.lines([Prose(f"{number}. {step.text}")])
            lines += [rf"\quad {line}" for equation in step.equations for line in layout.lines([equation])]
        return enclosed(lines, environment)

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex(width=1.4 * TEXT_WIDTH)}\n$$"
