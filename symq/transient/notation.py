"""The entries of matrices as Mohanty writes them, and the steps of his algorithm."""

from __future__ import annotations

from typing import Any, ClassVar

import sympy as sp

from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, t, z
from symq.stored import Stored, former_names
from symq.transient.counting import fresh
from symq.transient.walk import Walk

__getattr__ = former_names(__name__)


class _Entry(Stored, sp.Function):
    """An entry of a matrix: the row, the column, and perhaps a time."""

    letter: ClassVar[str]
    starred: ClassVar[bool] = False

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        row, column, *time = map(printer._print, self.args)
        argument = "".join(rf"\!\left({x}\right)" if r"\frac" in x else f"({x})" for x in time)
        letter = r"\rho" if self.letter == "rho" else self.letter
        tex = f"{letter}{'^{*}' * self.starred}_{{{row},{column}}}{argument}"
        return tex if exp is None else f"{{{tex}}}^{{{exp}}}"

    def _sympystr(self, printer: Any) -> str:
        row, column, *time = map(printer._print, self.args)
        return f"{self.letter}{'*' * self.starred}[{row}, {column}]" + "".join(f"({x})" for x in time)


class Transition(_Entry):
    letter = "P"


class DualTransition(_Entry):
    letter, starred = "P", True


class RateEntry(_Entry):
    letter = "q"


class DualRate(_Entry):
    letter, starred = "q", True


class DualSteps(_Entry):
    """The randomised dual chain's probabilities, after the number of steps in brackets."""

    letter, starred = "p", True


class Hitting(_Entry):
    letter = "rho"


def stated_rates(walk: Walk) -> Step:
    rates = equation(call("A", z), walk.up(z)), equation(call("D", z), walk.down(z))
    return Step("The generating functions of the rates by batch size.", *rates)


def dual_chain(walk: Walk) -> list[Step]:
    """From the generator to the randomised dual chain."""
    i, j, k = (fresh(name, walk.symbol_names) for name in "ijk")
    clock = sp.S(walk.up.total + walk.down.total)
    moves = [*_moves(walk.up, k, 1), *_moves(walk.down, k, -1)]
    rule = equation(DualRate(i, j), sp.Sum(RateEntry(j, k) - RateEntry(j - 1, k), (k, i, sp.oo)))
    return [
        Step(
            "The generator" + ", catastrophes apart" * walk.resets + ". A move that would pass 0 ends there.",
            *(equation(RateEntry(i, i + move), rate) for move, rate in moves),
        ),
        Step(
            "The dual makes each move the other way, and is absorbed on reaching or passing 0.",
            rule,
            *(equation(DualRate(j, j - move), rate) for move, rate in moves),
        ),
        Step(
            "Randomise it with a Poisson clock of rate c. In one step the chain moves with these chances.",
            equation(sp.Symbol("c"), clock),
            *(equation(DualSteps(j, j - move, 1), rate / clock) for move, rate in moves),
        ),
    ]


def back_by_duality(walk: Walk) -> list[Step]:
    """From the randomised dual chain's probabilities to the queue's."""
    i, j, k, m, u = (fresh(name, walk.symbol_names) for name in "ijkmu")
    c, gamma = sp.symbols("c gamma")
    mixture = sp.exp(-c * t) * sp.Sum((c * t) ** m / sp.factorial(m) * DualSteps(j, k, m), (m, 0, sp.oo))
    above = sp.Sum(DualTransition(j + 1, k, t) - DualTransition(j, k, t), (k, i + 1, sp.oo))
    steps = [
        Step("Mix over the Poisson number of steps.", equation(DualTransition(j, k, t), mixture)),
        Step(
            "Go back by duality: the queue from i is below j exactly as often as the dual from j is above i.",
            equation(Transition(i, j, t), above),
        ),
    ]
    if walk.resets:
        afresh = gamma * sp.Integral(sp.exp(-gamma * u) * Transition(0, j, u), (u, 0, t))
        text = "Catastrophes come at the rate γ. Either none has come by t, or the last came a time u before."
        steps.append(Step(text, equation(call("p_N", j), sp.exp(-gamma * t) * Transition(i, j, t) + afresh)))
    return steps


def _moves(rates: Any, size: sp.Symbol, direction: int) -> list[tuple[sp.Expr, sp.Expr]]:
    listed = [(direction * k, sp.S(rates.rate(k))) for k in range(1, len(rates.head) + 1)]
    later = size + len(rates.head)
    geometric = sp.Add(*(weight * ratio ** (later - 1) for weight, ratio in rates.tails))
    return [(move, rate) for move, rate in (*listed, (direction * later, geometric)) if rate != 0]


def absorption(walk: Walk) -> Step:
    """The equations of the chance that the dual is absorbed, before any catastrophe."""
    j, k = (fresh(name, walk.symbol_names) for name in "jk")
    moves = sp.Sum(call("a", k) * call("h", j - k) + call("d", k) * call("h", j + k), (k, 1, sp.oo))
    return Step(
        "The dual's first step gives the chance h that it is absorbed from j > 0. That chance is 1 at and below 0.",
        equation((call("A", 1) + call("D", 1) + walk.catastrophe) * call("h", j), moves),
        equation(call("h", 1 - j), 1),
    )


def absorption_roots(walk: Walk) -> Step:
    r = sp.Symbol("r")
    return Step(
        "So h is a sum of powers of the roots r of this equation inside the unit circle.",
        equation(call("A", 1 / r) + call("D", r), call("A", 1) + call("D", 1) + walk.catastrophe),
    )
