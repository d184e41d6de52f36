"""The joint sojourn times at a separable pair of nodes: equation (2) of the paper on reversed processes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import is_zero
from symq.algebra.defined import substitute
from symq.algebra.definitions import inline
from symq.algebra.evaluate import real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, s, z
from symq.errors import ModelError, NoClosedFormError
from symq.laws.combinations import Mixture, checked_law
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.joint import JointLaw
from symq.laws.transform import from_lst
from symq.numeric.exact import entries, exact, is_sequence, matrix_rows
from symq.numeric.rounding import probability_row


def separable_sojourn(states: Any, first: Any, second: Any) -> JointLaw:
    """The times at two nodes in a row, by J*(s₁, s₂) = E[T₁*(s₁ | S₁)·T̃₂*(s₂ | S₂)].

    S₁ and S₂ are the nodes' states as the task passes between them. It is for the caller to know that the time at each
    node, in forward or in reversed time, depends on that node's state alone.

    `states` is the table of P(S₁ = i, S₂ = j), and `first` and `second` list the law of the time for each state. Or
    `states` is a pair of independent discrete laws, and `first` and `second` are the transforms given the state, as
    sums of terms c(s)·r(s)ⁿ in `sq.s` and `sq.n`.

    >>> stages = [[sq.Erlang(k, rate) for k in (1, 2)] for rate in (1, 2)]
    >>> sq.separable_sojourn([[0, "1/3"], ["2/3", 0]], *stages).cov(dps=5)
    -0.11111
    >>> lengths = sq.GQueue(1, 2).queue_length(), sq.GQueue(1, 3).queue_length()
    >>> sq.separable_sojourn(lengths, *((mu / (mu + sq.s)) ** (sq.n + 1) for mu in (2, 3))).symbolic.lst()
    T*(s1, s2) = 2/((s1 + 1)*(s2 + 2))
    """
    lengths = entries(states, "states")
    if not any(isinstance(law, DiscreteLaw) for law in lengths):
        return SeparableSojourn(states, first, second)
    if len(lengths) != 2 or not all(isinstance(law, DiscreteLaw) for law in lengths):
        raise ModelError("states must be a table of chances, or two discrete laws")
    return SeparableSojourn([[1]], [_averaged(lengths[0], first, "first")], [_averaged(lengths[1], second, "second")])


def _averaged(state: DiscreteLaw, given: Any, name: str) -> ContinuousLaw:
    """A term c·rⁿ of the conditional transform has the mean c·G(r), where G is the state's generating function."""
    if is_sequence(given) or isinstance(given, ContinuousLaw):
        raise ModelError(f"{name} must be a transform in sq.s and sq.n, where the states are discrete laws")
    transform = inline(exact(given, name, real=False))
    if not is_zero(sp.simplify(transform.subs(s, 0) - 1)):
        raise ModelError(f"{name} must be 1 at s = 0 for every n")
    generating, total = inline(state.symbolic.pgf().expr, z), sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(transform, deep=False)):
        ratio = sp.simplify(sp.powsimp(term.subs(n, n + 1) / term))
        if ratio.has(n):
            raise NoClosedFormError(f"{name}: the term {term} is not of the form c(s)·r(s)ⁿ; give a table of states")
        total += term.subs(n, 0) * substitute(generating, {z: ratio})
    return from_lst(tidy(total))


class SeparableSojourn(JointLaw):
    """See `separable_sojourn`."""

    states: tuple[tuple[sp.Expr, ...], ...]
    first: tuple[ContinuousLaw, ...]
    second: tuple[ContinuousLaw, ...]

    def __init__(self, states: Any, first: Any, second: Any) -> None:
        laws = {
            name: tuple(checked_law(law, f"{name}[{i}]") for i, law in enumerate(entries(given, name)))
            for name, given in (("first", first), ("second", second))
        }
        width = len(laws["second"])
        rows = matrix_rows(states, "states", (len(laws["first"]), width))
        chances = probability_row([x for row in rows for x in row], "states")
        super().__init__(states=tuple(chances[i : i + width] for i in range(0, len(chances), width)), **laws)

    def _conditions(self) -> list[Condition]:
        return [Condition(p, "states: no chance may be negative", or_zero=True) for p, _, _ in self._cases()]

    def _as_call(self) -> str:
        return super()._as_call().replace("SeparableSojourn(", "separable_sojourn(", 1)

    def _phrase(self) -> list[Any]:
        return ["the times at a separable pair of nodes"]

    def _cases(self) -> list[tuple[sp.Expr, ContinuousLaw, ContinuousLaw]]:
        rows = zip(self.states, self.first, strict=True)
        return [(p, one, two) for row, one in rows for p, two in zip(row, self.second, strict=True) if p != 0]

    @property
    def dimension(self) -> int:
        """There are two times."""
        return 2

    @derived
    def _marginal(self, i: int) -> ContinuousLaw:
        shares = self.states if i == 0 else zip(*self.states, strict=True)
        return _mixed([(sp.Add(*row), law) for row, law in zip(shares, (self.first, self.second)[i], strict=True)])

    @derived
    def total(self) -> ContinuousLaw:
        """The time through both nodes."""
        return _mixed([(p, one + two) for p, one, two in self._cases()])

    def _lst(self, points: Sequence[acb]) -> acb:
        def at(law: ContinuousLaw, point: acb) -> acb:
            return acb(1) if point.is_zero() else law.facts.transform(point)

        return sum((real_ball(p) * at(one, points[0]) * at(two, points[1]) for p, one, two in self._cases()), acb(0))

    def _cross_moment(self, i: int, j: int) -> arb:
        return sum((real_ball(p) * one.facts.moment(1) * two.facts.moment(1) for p, one, two in self._cases()), arb(0))

    def _cross_moment_formula(self, i: int, j: int) -> sp.Expr:
        return sp.Add(*(p * one.symbolic.mean().expr * two.symbolic.mean().expr for p, one, two in self._cases()))

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query == "cov" and (1 in (len(self.first), len(self.second)) or self._formula_is_zero(query, *at))

    def _lst_formula(self) -> Formula:
        def at(law: ContinuousLaw, i: int) -> sp.Expr:
            return substitute(law.symbolic.lst().expr, {s: self.variables[i]})

        states = sp.symbols("S1 S2")
        given = [call(f"T{i + 1}*", self.variables[i], states[i]) for i in (0, 1)]
        step = Step(
            "Given the states S₁ and S₂ as the task passes between the nodes, one time lies in the past and the other "
            "in the future, so they are independent. Its mean over the states is (2) of the paper on reversed "
            "processes.",
            equation(call("T*", *self.variables, *states), given[0] * given[1]),
        )
        return self._formula(sp.Add(*(p * at(one, 0) * at(two, 1) for p, one, two in self._cases())), steps=[step])


def _mixed(cases: list[tuple[sp.Expr, ContinuousLaw]]) -> ContinuousLaw:
    cases = [case for case in cases if case[0] != 0]
    return cases[0][1] if len(cases) == 1 else Mixture(*zip(*cases, strict=True))
