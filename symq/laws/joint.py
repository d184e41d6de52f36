"""Joint laws of several times, such as a task's sojourns along a path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import require_numbers
from symq.algebra.defined import parameters_of, substitute
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation
from symq.algebra.taylor import taylor
from symq.errors import ModelError
from symq.laws.continuous import ContinuousLaw
from symq.laws.law import Conditioned
from symq.laws.symbolic import SymbolicQueries
from symq.numeric.arrays import pointwise
from symq.numeric.exact import exact, is_sequence, require_few_enough, whole
from symq.numeric.kinds import Number, Numbers, Scalar, Scalars
from symq.numeric.precision import checked_dps, settle, settle_each


class JointLaw(Conditioned):
    """The joint law of times X₀, X₁, …, counted from 0.

    >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
    >>> pair.lst(1, 2), pair.marginal(1).mean(), pair.cov()
    (0.25, 0.5, 0.0)

    A subclass gives `dimension`, `_marginal`, `total`, and `_lst_formula` or both `_lst` and `_cross_moment`.
    """

    _symbol: ClassVar[str] = "T"

    @property
    def dimension(self) -> int:
        """How many times there are.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.dimension
        2
        """
        raise NotImplementedError

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The variables s1, s2, … of `symbolic.lst()`.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.variables
        (s1, s2)
        """
        variables = tuple(sp.Symbol(f"s{i + 1}") for i in range(self.dimension))
        if taken := sorted({x.name for x in variables} & {x.name for x in self.free_symbols}):
            raise ModelError(f"the symbol {taken[0]} is a variable of the joint transform; use another name")
        return variables

    @property
    @derived
    def symbolic(self) -> JointQueries:
        """The same queries, giving Formulas.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.symbolic.lst()
        T*(s1, s2) = 2/((s1 + 1)*(s2 + 2))
        """
        return JointQueries(self)

    def lst(self, *s: Numbers, dps: int | None = None) -> Scalars:
        """E[exp(−s₁X₀ − s₂X₁ − …)], with one argument a time. Arrays are broadcast.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.lst(1, 2)
        0.25
        """
        self._require_numbers()
        dps = checked_dps(dps)
        if len(s) != self.dimension:
            raise ModelError(f"lst takes {self.dimension} values of s, one for each time, but got {len(s)}")
        rows, positions = _broadcast(s)
        points = [sp.Tuple(*(exact(x, f"s{i + 1}", real=False) for i, x in enumerate(row))) for row in rows]
        require_numbers(parameters_of(*points), "s (use .symbolic for a formula)")
        values = settle_each(lambda some: [self._lst_at(point) for point in some], points, dps, "lst")
        return pointwise(lambda indices: [values[int(i)] for i in indices], positions, "s", dps)

    def marginal(self, i: int) -> ContinuousLaw:
        """The law of one of the times, under the same condition.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.marginal(1).mean()
        0.5
        """
        return self._marginal(self._component(i))

    def total(self) -> ContinuousLaw:
        """The law of the sum of the times.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.total().mean()
        1.5
        """
        raise NotImplementedError

    def cov(self, i: int = 0, j: int = 1, dps: int | None = None) -> Scalar:
        """The covariance of two of the times.

        >>> pair = sq.OpenNetwork([1, 0], [2, 3], [[0, 1], [0, 0]]).joint_sojourn([0, 1])
        >>> pair.cov()
        0.0
        """
        i, j = self._component(i), self._component(j)
        if i == j:
            return self.marginal(i).var(dps)
        self._require_numbers()

        def compute() -> arb:
            return self._cross_moment(i, j) - self.marginal(i)._moment(1) * self.marginal(j)._moment(1)

        return settle(compute, dps, "cov", is_zero=lambda: self._is_zero("cov", sp.Integer(i), sp.Integer(j)))

    def _component(self, i: Any) -> int:
        which = whole(i, "the index of a time")
        if which >= self.dimension:
            raise ModelError(f"the index of a time must be below {self.dimension}, but is {which}")
        return which

    def _marginal(self, i: int) -> ContinuousLaw:
        raise NotImplementedError

    def _lst_formula(self) -> Formula:
        raise self._no_closed_form("joint transform")

    def _lst(self, points: Sequence[acb]) -> acb:
        return ball(self.symbolic.lst().expr, dict(zip(self.variables, points, strict=True)))

    def _lst_at(self, point: sp.Tuple) -> arb | acb:
        if all(x == 0 for x in point):
            return arb(1)
        value = self._lst([ball(x) for x in point])
        return value.real if all(x.is_real for x in point) and value.imag.contains(0) else value

    def _cross_moment(self, i: int, j: int) -> arb:
        """E[Xᵢ·Xⱼ] for i ≠ j."""
        return real_ball(self._cross_moment_formula(i, j))

    @derived
    def _cross_moment_formula(self, i: int, j: int) -> sp.Expr:
        first, second = self.variables[i], self.variables[j]
        others = {x: sp.S.Zero for x in self.variables if x not in (first, second)}
        return taylor(taylor(substitute(self.symbolic.lst().expr, others), first, 2)[1], second, 2)[1]

    def _cov_formula(self, i: int, j: int) -> Formula:
        means = self.marginal(i).symbolic.mean().expr * self.marginal(j).symbolic.mean().expr
        first, second = self.variables[i], self.variables[j]
        logarithm = sp.Derivative(sp.log(self.symbolic.lst().name), first, second)
        for variable in self.variables:
            logarithm = sp.Limit(logarithm, variable, 0)
        covariance = call("Cov", *(sp.Symbol(f"{self._symbol}{k + 1}") for k in (i, j)))
        step = Step("Differentiate the logarithm of the joint transform at 0.", equation(covariance, logarithm))
        return self._formula(tidy(self._cross_moment_formula(i, j) - means), steps=[*self.symbolic.lst().steps, step])


class JointQueries(SymbolicQueries):
    """The Formulas of a joint law."""

    def lst(self, *s: Number) -> Formula:
        """The joint transform, in the law's `variables`, or at the values given."""
        law = self._law
        formula = self._named("lst", call(f"{law._symbol}*", *law.variables))
        if s and len(s) != law.dimension:
            raise ModelError(f"lst takes {law.dimension} values of s, one for each time, but got {len(s)}")
        return formula.subs(dict(zip(law.variables, s, strict=False)))

    def cov(self, i: int = 0, j: int = 1) -> Formula:
        """The covariance of two of the times."""
        law = self._law
        i, j = law._component(i), law._component(j)
        if i == j:
            return law.marginal(i).symbolic.var()
        return self._named("cov", call("Cov", *(sp.Symbol(f"{law._symbol}{k + 1}") for k in (i, j))), i, j)


def _broadcast(arguments: Sequence[Any]) -> tuple[list[Sequence[Any]], Any]:
    """The rows of broadcast arguments, and their positions in the shape of the result."""
    if not any(map(is_sequence, arguments)):
        return [arguments], 0
    import numpy as np

    for argument in arguments:
        require_few_enough(argument, "s")
    try:
        arrays = np.broadcast_arrays(*(np.array(argument, dtype=object) for argument in arguments))
        require_few_enough(arrays[0], "s")
    except ValueError:
        raise ModelError("the arrays of s have shapes that cannot be broadcast together") from None
    return list(zip(*(array.flat for array in arrays), strict=True)), np.arange(arrays[0].size).reshape(arrays[0].shape)
