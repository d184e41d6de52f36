"""Phase-type laws: the time to absorption in a Markov chain."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, probability, sign
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import ModelError
from symq.laws.families import Family
from symq.numeric.exact import entries, matrix_rows
from symq.numeric.limits import check_limit
from symq.numeric.rounding import generator_row, probability_row


def _rates(rates: Any) -> tuple[sp.Expr, ...]:
    given = entries(rates, "rates")
    check_limit("phases", len(given), f"rates: a law of {len(given)} phases")
    if not given:
        raise ModelError("rates must not be empty")
    return tuple(positive(rate, f"rates[{i}]") for i, rate in enumerate(given))


def _each(values: tuple[sp.Expr, ...], name: str, *, or_zero: bool = False) -> list[Condition]:
    must = "not be negative" if or_zero else "be positive"
    return [Condition(value, f"{name}[{i}] must {must}", or_zero) for i, value in enumerate(values)]


class Hyperexponential(Family):
    """A mixture of exponentials, with transform Σ pᵢ·μᵢ / (s + μᵢ).

    >>> sq.Hyperexponential(["1/4", "3/4"], [1, 3]).mean()
    0.5
    """

    probabilities: tuple[sp.Expr, ...]
    rates: tuple[sp.Expr, ...]

    def __init__(self, probabilities: Any, rates: Any) -> None:
        weights, speeds = probability_row(probabilities, "probabilities"), _rates(rates)
        if len(weights) != len(speeds):
            raise ModelError(f"probabilities has {len(weights)} entries, but rates has {len(speeds)}")
        super().__init__(probabilities=weights, rates=speeds)

    def _conditions(self) -> list[Condition]:
        miss = sp.Add(*self.probabilities) - 1
        total = [Condition(side * miss, "probabilities must sum to 1", or_zero=True) for side in (1, -1)]
        return [*_each(self.probabilities, "probabilities", or_zero=True), *_each(self.rates, "rates"), *total]

    def _lst_formula(self) -> Formula:
        return self._defined(
            sp.Add(*(p * rate / (s + rate) for p, rate in zip(self.probabilities, self.rates, strict=True)))
        )


class Coxian(Family):
    """Exponential phases in a row. After phase i the next follows with probability continuations[i].

    >>> print(sq.Coxian([3, 1], ["2/3"]).symbolic.lst())
    X*(s) = 1/(s + 1)
    """

    rates: tuple[sp.Expr, ...]
    continuations: tuple[sp.Expr, ...]

    def __init__(self, rates: Any, continuations: Any) -> None:
        speeds, given = _rates(rates), entries(continuations, "continuations")
        if len(given) != len(speeds) - 1:
            raise ModelError(
                f"continuations must have {len(speeds) - 1} entries, one fewer than rates, but has {len(given)}"
            )
        onward = tuple(probability(p, f"continuations[{i}]") for i, p in enumerate(given))
        super().__init__(rates=speeds, continuations=onward)

    def _conditions(self) -> list[Condition]:
        stops = [
            Condition(1 - p, f"continuations[{i}] must be at most 1", True) for i, p in enumerate(self.continuations)
        ]
        return [*_each(self.rates, "rates"), *_each(self.continuations, "continuations", or_zero=True), *stops]

    def _lst_formula(self) -> Formula:
        transform = sp.S.One
        for rate, onward in zip(self.rates[::-1], (0, *self.continuations[::-1]), strict=True):
            transform = rate / (s + rate) * (1 - onward + onward * transform)
        # With many symbols the nested form is far shorter than the factored one.
        return self._defined(transform if len(self.free_symbols) > 5 else tidy(transform))


class PhaseType(Family):
    """The time to absorption from the start `initial` (α) under the sub-generator `generator` (T).

    The transform is α₀ + α(sI − T)⁻¹(−T)1. The mass α₀ that `initial` lacks is an atom at zero.

    >>> print(sq.PhaseType([1, 0], [[-2, 2], [0, -2]]).symbolic.lst())
    X*(s) = 4/(s + 2)**2
    """

    initial: tuple[sp.Expr, ...]
    generator: sp.ImmutableMatrix

    def __init__(self, initial: Any, generator: Any) -> None:
        rows = matrix_rows(generator, "generator")
        matrix = sp.ImmutableMatrix(
            [generator_row(row, i, f"generator[{i}]", deficient=True) for i, row in enumerate(rows)]
        )
        start = probability_row(initial, "initial", deficient=True)
        if len(start) != matrix.rows:
            raise ModelError(f"initial must have {matrix.rows} entries, one a row of generator, but has {len(start)}")
        _require_absorption(matrix)
        super().__init__(initial=start, generator=matrix)

    def _conditions(self) -> list[Condition]:
        total = Condition(1 - sp.Add(*self.initial), "initial must sum to at most 1", or_zero=True)
        exits = _each(tuple(_exits(self.generator)), "the exit rate of generator", or_zero=True)
        return [*_each(self.initial, "initial", or_zero=True), total, *exits]

    def _lst_formula(self) -> Formula:
        restarted = self.generator + _exits(self.generator) * sp.Matrix([self.initial])
        ratio = _characteristic(restarted) / _characteristic(self.generator)
        alpha, generator, exits = sp.symbols("alpha T tau")
        determinants = call("det", s - generator - exits * alpha) / call("det", s - generator)
        step = Step(
            "With exit rates τ = −T1 and the atom α₀, the matrix determinant lemma gives the transform.",
            equation(call("X*", s), 1 + sp.Symbol("alpha0") - determinants),
        )
        return self._formula(tidy(2 - sp.Add(*self.initial) - ratio), steps=[step])


def _exits(generator: sp.ImmutableMatrix) -> sp.Matrix:
    return sp.Matrix([-sp.Add(*row) for row in generator.tolist()])


def _characteristic(matrix: sp.MatrixBase) -> sp.Expr:
    exact = DomainMatrix.from_Matrix(matrix).to_dense()
    return sp.Add(*(exact.domain.to_sympy(c) * s**k for k, c in enumerate(reversed(exact.charpoly()))))


def _require_absorption(generator: sp.ImmutableMatrix) -> None:
    rows = generator.tolist()
    ending = {i for i, rate in enumerate(_exits(generator)) if sign(rate) != 0}
    newest = set(ending)
    while newest := {i for i, row in enumerate(rows) if i not in ending and any(row[j] != 0 for j in newest)}:
        ending |= newest
    if stuck := sorted(set(range(len(rows))) - ending):
        raise ModelError(f"generator: absorption cannot be reached from row {stuck[0]}, so the time would never end")
