"""The results in matrix notation. With one phase, SymPy solves the same equations and gives closed forms.

The laws' digits do not come from these expressions. As written they invert I − R̂ afresh and form M, of order N², where
`equilibrium` and `passage` keep each factorisation and solve Stein equations of order N. A formula's own value is
computed as it is written, so `verify` compares the two.
"""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling
from sympy.matrices.expressions import MatMul, MatPow, MatrixExpr

from symq.algebra.defined import Defined
from symq.algebra.field import Field, tidy
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, n, s, t, z
from symq.laws import identities
from symq.qbd import named_matrices as g
from symq.qbd.matrix_formula import MatrixFormula, MatrixValue
from symq.qbd.named_matrices import equations_of
from symq.qbd.notation import Exp, Kron, Named, Scalar, Transposed, Vec, inverse_power, minus, on_one_phase
from symq.qbd.solution import QBDSolution
from symq.results import Solved, core_of

_DENSITY = Step("Differentiate.", equation(call("f_T", t), -sp.Derivative(call("Fbar_T", t), t)))
_TRANSFORM = Step("Transform.", equation(call("T*", s), sp.Integral(sp.exp(-s * t) * call("f_T", t), (t, 0, sp.oo))))


class QueueFormulas:
    """What the formulas of one queue share."""

    def __init__(self, queue: Solved[QBDSolution]) -> None:
        self._queue, self._core = queue, core_of(queue)

    def value(self, name: str, expr: MatrixExpr, query: str | None = None, point: Any = 0) -> sp.Expr:
        """A 1×1 matrix expression as a scalar: its closed form, or a symbol that stands for it."""
        if self._core.phases > 1:
            return Defined(name, MatrixValue(expr, self._queue, query, sp.S(point)))
        return self._closed(expr)

    def formula(self, expr: sp.Expr, steps: list[Step], name: sp.Basic | None = None) -> Formula:
        # The load is asked for while the queue is still collecting its conditions.
        return MatrixFormula(
            expr, name, steps, conditions=getattr(self._queue, "_open_conditions", ()), source=self._queue
        )

    def _closed(self, expr: Any, unknowns: dict[Any, sp.Expr] | None = None) -> sp.Expr:
        def named(name: Any) -> sp.Expr:
            if name in g.EXPLICIT:
                return self._closed(g.EXPLICIT[name], unknowns)
            return unknowns[name] if unknowns and name in unknowns else self._solved(name)

        rates = {rate: named(rate) for rate in (g.LAMBDA, g.MU) if expr.has(rate)}
        return on_one_phase(expr.xreplace(rates), named)

    @derived
    def _solved(self, name: Named) -> sp.Expr:
        """A matrix of a queue with one phase."""
        if name.name in ("I", "ones"):
            return sp.S.One
        if name in (g.R, g.V, g.H):
            return self._fundamental()[name]
        if name not in g.IMPLICIT:
            return getattr(self._core.blocks, name.name)[0, 0]
        unknown = sp.Dummy()
        return _roots(self._miss(g.IMPLICIT[name][-1], {name: unknown}), unknown)[0]

    def _miss(self, sides: tuple[Any, Any], unknowns: dict[Any, sp.Expr]) -> sp.Expr:
        return self._closed(sides[0], unknowns) - self._closed(sp.S(sides[1]), unknowns)

    @derived
    def _fundamental(self) -> dict[Any, sp.Expr]:
        """(9) and (10) are linear in V and H, and (11) is then a quadratic in R̂, with the root 1 and one other."""
        unknowns = {name: sp.Dummy() for name in (g.R, g.V, g.H)}
        ratio = unknowns[g.R]
        for name, sides in zip((g.V, g.H), g.IMPLICIT[g.R], strict=False):
            (unknowns[name],) = _roots(self._miss(sides, unknowns), unknowns[name])
        roots = _roots(self._miss(g.IMPLICIT[g.R][2], unknowns) / (ratio - 1), ratio)
        return {name: tidy(value.xreplace({ratio: roots[0]})) for name, value in unknowns.items()}

    @derived
    def solving(self) -> list[Step]:
        steps = [
            Step(
                "Watched at each task's arrival, the queue is a chain of GI/M/1 type, so its length is "
                "matrix-geometric. Its matrices are the minimal non-negative solution of (9) to (11) of Horváth "
                "(2016).",
                *equations_of(g.R),
            ),
            Step(
                "Balance the empty queue and normalise, which is (23) of Horváth.",
                *equations_of(g.PI0),
                *equations_of(g.U),
            ),
        ]
        if self._core.phases == 1:
            solution = (equation(name, self._solved(name)) for name in (g.R, g.V, g.H, g.PI0))
            steps.append(
                Step(
                    "With one phase the last of the three is a quadratic. Divide out its root 1, and solve.", *solution
                )
            )
        return steps

    def drift(self, direction: str) -> Formula:
        rates, sizes = (g.F, g.ARRIVING) if direction == "up" else (g.B, g.LEAVING)
        name, expr = sp.Symbol(f"delta_{direction}"), MatMul(g.THETA, rates, sizes, g.ONES)
        steps = [
            Step(
                "Find the stationary phase of a long queue.",
                *(x for y in (g.THETA, g.A, g.W0) for x in equations_of(y)),
            ),
            Step("Weigh each batch by its mean size, as in (5) of Horváth.", equation(name, Scalar(expr))),
        ]
        return self.formula(self.value(name.name, expr), steps, name)

    def load(self) -> Formula:
        up, down = self.drift("up"), self.drift("down")
        return (up / down).replace(expr=tidy(up.expr / down.expr), name=sp.Symbol("rho"))

    def rate_step(self) -> Step:
        return Step("The law at arrivals sums to 1, which gives their rate, (25) of Horváth.", *equations_of(g.LAMBDA))

    def arrival_rate(self) -> Formula:
        value = self.value("lambda", g.EXPLICIT[g.LAMBDA])
        return self.formula(value, [*self.solving(), self.rate_step()], sp.Symbol("lambdabar"))


def _roots(zero: sp.Expr, unknown: sp.Symbol) -> list[sp.Expr]:
    """The roots of the linear factors of an equation's numerator."""
    numerator = Field(zero, unknown)(zero).numerator()
    linear = (factor.coefficients(unknown) for factor, _ in numerator.factors() if factor.degree(unknown) == 1)
    return [(-constant / slope).expr() for constant, slope in linear]


class LengthFormulas:
    """P(N = 0) is an atom, and P(N = n) = a·R̂ⁿ⁻¹·b from n = 1 on."""

    def __init__(self, shared: QueueFormulas, at: str) -> None:
        self._shared = shared
        rate = {"time": [], "service": [1 / g.MU]}.get(at, [1 / g.LAMBDA])
        self._row = [*rate, g.PI0, g.F]
        self._column = {"time": [g.V, g.ONES], "arrival": [g.ONES]}.get(at, [g.H, g.ONES])
        emptying = g.U if at == "service" else g.EXPLICIT[g.U].args[0]
        atom = MatMul(g.PI0, g.ONES) if at == "time" else MatMul(*self._row, emptying, g.ONES)
        self._atom = sp.S.Zero if at == "arrival" else shared.value("p0", atom)
        self._steps = list(shared.solving())
        if at == "service":
            self._steps.append(
                Step("The law at services sums to 1, which gives their rate, (26) of Horváth.", *equations_of(g.MU))
            )
        elif rate:
            self._steps.append(shared.rate_step())
        later = equation(call("p_N", n), Scalar(self._between(MatPow(g.R, n - 1))))
        first = equation(call("p_N", 0), sp.S.Zero if at == "arrival" else Scalar(atom))
        self._steps.append(
            Step("By Corollary 1 of Horváth, the probabilities at 0, and from 1 on, are these.", first, later)
        )

    def _between(self, *middle: Any) -> MatrixExpr:
        return MatMul(*self._row, *middle, *self._column)

    def _result(self, expr: sp.Expr, *last: Step) -> Formula:
        return self._shared.formula(expr, [*self._steps, *last])

    def pmf(self) -> Formula:
        later = self._shared.value("p", self._between(MatPow(g.R, n - 1)))
        return self._result(sp.Piecewise((self._atom, sp.Eq(n, 0)), (later, True)))

    def sf(self) -> Formula:
        return self._result(
            self._shared.value("q", self._between(MatPow(g.R, n), g.LEVELS)),
            identities.summation("N", "sf", "Sum beyond n."),
        )

    def pgf(self) -> Formula:
        later = self._shared.value("g", self._between(inverse_power(minus(g.UNIT, MatMul(z, g.R)))))
        return self._result(self._atom + z * later, identities.summation("N", "pgf", "Sum with powers of z."))

    def moment(self, order: int) -> Formula:
        moment = sp.S.Zero
        for k in range(1, order + 1):
            powers = [g.R if k == 2 else MatPow(g.R, k - 1)] * (k > 1)
            falling = self._between(*powers, inverse_power(minus(g.UNIT, g.R), k + 1))
            moment += stirling(order, k) * math.factorial(k) * self._shared.value(f"f{k}", falling)
        return self._result(moment if moment.has(Defined) else tidy(moment), identities.factorial_moments("N", order))


class SojournFormulas:
    """P(T > t) = a·e^(Kt)·b, where K is M of Theorem 6, or T of (78)."""

    def __init__(self, shared: QueueFormulas, method: str) -> None:
        self._shared = shared
        self._is_general = method == "general"
        counted = Step(
            "A task stays beyond t if fewer are served by then than it found, itself included. Summed over the queue "
            "that it found, this gives W(t) of (56) of Horváth. The phase at arrivals is η.",
            equation(call("Fbar_T", t), Scalar(MatMul(g.ETA, Named("W(t)", *g.A.shape), g.ONES))),
            *equations_of(g.ETA),
        )
        if self._is_general:
            self._row, self._matrix, self._column = Kron(Transposed(g.ONES), g.ETA), g.M, Vec(g.W0)
            how = "Stack the columns of its linear differential equation, which gives Theorem 6 of Horváth."
            solving = Step(how, *(x for name in (g.M, g.A, g.W0) for x in equations_of(name)), self._tail())
        else:
            self._row, self._matrix, self._column = g.ETA, g.T, g.ONES
            how = (
                "With independent processes its row sums are those of a matrix exponential of order N, by (78) of "
                "Horváth."
            )
            solving = Step(how, *equations_of(g.T), *equations_of(g.Z), self._tail())
        self._steps = [*shared.solving(), shared.rate_step(), counted, solving]

    def _tail(self) -> sp.Eq:
        return equation(call("Fbar_T", t), Scalar(MatMul(self._row, Exp(self._matrix, t), self._column)))

    def _result(self, query: str, point: Any, middle: list[Any], factor: Any, *last: Step) -> Formula:
        name = f"m{point}" if query == "moment" else "w"
        expr = MatMul(*[factor] * (factor != 1), self._row, *middle, self._column)
        value = self._shared.value(name, expr, query if self._is_general else None, point)
        return self._shared.formula(value, [*self._steps, *last])

    def sf(self) -> Formula:
        return self._result("sf", t, [Exp(self._matrix, t)], 1)

    def pdf(self) -> Formula:
        return self._result("pdf", t, [self._matrix, Exp(self._matrix, t)], -1, _DENSITY)

    def lst(self) -> Formula:
        resolvent = inverse_power(minus(MatMul(s, g.LARGE_UNIT if self._is_general else g.UNIT), self._matrix))
        return self._result("lst", s, [self._matrix, resolvent], -1, _DENSITY, _TRANSFORM)

    def moment(self, order: int) -> Formula:
        factor = (-1) ** order * math.factorial(order)
        moment = sp.Integral(order * t ** (order - 1) * call("Fbar_T", t), (t, 0, sp.oo))
        step = Step("Integrate the tail.", equation(identities.mean_of("T", order), moment))
        return self._result("moment", order, [inverse_power(self._matrix, order)], factor, step)
