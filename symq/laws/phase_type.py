"""Phase-type laws: the time to absorption in a Markov chain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import arb
from sympy.polys.matrices import DomainMatrix

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive, probability, sign
from symq.algebra.field import tidy
from symq.algebra.formula import Formula
from symq.algebra.generators import read_generator, successors
from symq.algebra.parametric import per_precision
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, s
from symq.errors import ModelError
from symq.laws.families import SmoothFamily
from symq.laws.phases import Phases
from symq.numeric.exact import entries
from symq.numeric.graphs import routes_from
from symq.numeric.kinds import Table, Vector
from symq.numeric.limits import check_limit
from symq.numeric.rounding import probability_row

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.inversion.matrix_exponential import MatrixExponential

_FEW_PHASES = 12  # beyond which linear systems give moments sooner than the transform does


def _rates(rates: Any) -> tuple[sp.Expr, ...]:
    given = entries(rates, "rates")
    check_limit("phases", len(given), f"rates: a law of {len(given)} phases")
    if not given:
        raise ModelError("rates must not be empty")
    return tuple(positive(rate, f"rates[{i}]") for i, rate in enumerate(given))


def _each(values: tuple[sp.Expr, ...], name: str, *, or_zero: bool = False) -> list[Condition]:
    must = "not be negative" if or_zero else "be positive"
    return [Condition(value, f"{name}[{i}] must {must}", or_zero) for i, value in enumerate(values)]


class PhaseFamily(SmoothFamily):
    """A family that is given by its phases."""

    def _phases(self) -> Phases:
        raise NotImplementedError

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return self._phases().samples(count, rng)


class Hyperexponential(PhaseFamily):
    """A mixture of exponentials, with transform Σ pᵢ·μᵢ / (s + μᵢ).

    >>> sq.Hyperexponential(["1/4", "3/4"], [1, 3]).mean()
    0.5
    """

    probabilities: tuple[sp.Expr, ...]
    rates: tuple[sp.Expr, ...]

    def __init__(self, probabilities: Vector, rates: Vector) -> None:
        weights, speeds = probability_row(probabilities, "probabilities"), _rates(rates)
        if len(weights) != len(speeds):
            raise ModelError(f"probabilities has {len(weights)} entries, but rates has {len(speeds)}")
        super().__init__(probabilities=weights, rates=speeds)

    def _conditions(self) -> list[Condition]:
        miss = sp.Add(*self.probabilities) - 1
        total = [Condition(side * miss, "probabilities must sum to 1", or_zero=True) for side in (1, -1)]
        return [*_each(self.probabilities, "probabilities", or_zero=True), *_each(self.rates, "rates"), *total]

    def _phases(self) -> Phases:
        return Phases.mixed(self.probabilities, [Phases.in_a_row([rate], []) for rate in self.rates])

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        return sp.Add(*(p * rate / (s + rate) for p, rate in zip(self.probabilities, self.rates, strict=True)))


class Coxian(PhaseFamily):
    """Exponential phases in a row. After phase i the next follows with probability continuations[i].

    >>> print(sq.Coxian([3, 1], ["2/3"]).symbolic.lst())
    X*(s) = 1/(s + 1)
    """

    rates: tuple[sp.Expr, ...]
    continuations: tuple[sp.Expr, ...]

    def __init__(self, rates: Vector, continuations: Vector) -> None:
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

    def _phases(self) -> Phases:
        return Phases.in_a_row(self.rates, self.continuations)

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        transform = sp.S.One
        for rate, onward in zip(self.rates[::-1], (0, *self.continuations[::-1]), strict=True):
            transform = rate / (s + rate) * (1 - onward + onward * transform)
        # With many symbols the nested form is far shorter than the factored one.
        return transform if len(self.free_symbols) > 5 else tidy(transform)


class PhaseType(PhaseFamily):
    """The time to absorption from the start `initial` (α) under the sub-generator `generator` (T).

    The transform is α₀ + α(sI − T)⁻¹(−T)1. The mass α₀ that `initial` lacks is an atom at zero.

    >>> print(sq.PhaseType([1, 0], [[-2, 2], [0, -2]]).symbolic.lst())
    X*(s) = 4/(s + 2)**2
    """

    initial: tuple[sp.Expr, ...]
    generator: sp.ImmutableMatrix

    def __init__(self, initial: Vector, generator: Table) -> None:
        matrix = read_generator(generator, deficient=True)
        start = probability_row(initial, "initial", deficient=True)
        if len(start) != matrix.rows:
            raise ModelError(f"initial must have {matrix.rows} entries, one a row of generator, but has {len(start)}")
        _require_absorption(Phases(start, matrix))
        super().__init__(initial=start, generator=matrix)

    def _conditions(self) -> list[Condition]:
        total = Condition(1 - sp.Add(*self.initial), "initial must sum to at most 1", or_zero=True)
        exits = _each(tuple(self._phases().exits()), "the exit rate of generator", or_zero=True)
        return [*_each(self.initial, "initial", or_zero=True), total, *exits]

    def _phases(self) -> Phases:
        return Phases(self.initial, self.generator)

    @per_precision
    def _in_balls(self) -> MatrixExponential:
        from symq.inversion.matrix_exponential import MatrixExponential  # it loads NumPy

        return MatrixExponential.of(sp.Matrix([self.initial]), self.generator, self._phases().exits())

    def _moment(self, order: int) -> arb:
        return self._in_balls().moment(order) if len(self.initial) > _FEW_PHASES else super()._moment(order)

    def _lst_formula(self) -> Formula:
        restarted = self.generator + self._phases().exits() * sp.Matrix([self.initial])
        ratio = _characteristic(restarted) / _characteristic(self.generator)
        alpha, generator, exits = sp.symbols("alpha T tau")
        determinants = call("det", s - generator - exits * alpha) / call("det", s - generator)
        step = Step(
            "With exit rates τ = −T1 and the atom α₀, the matrix determinant lemma gives the transform.",
            equation(call("X*", s), 1 + sp.Symbol("alpha0") - determinants),
        )
        return self._formula(tidy(2 - sp.Add(*self.initial) - ratio), steps=[step])


def _characteristic(matrix: sp.MatrixBase) -> sp.Expr:
    exact = DomainMatrix.from_Matrix(matrix).to_dense()
    return sp.Add(*(exact.domain.to_sympy(c) * s**k for k, c in enumerate(reversed(exact.charpoly()))))


def _require_absorption(phases: Phases) -> None:
    ending = [i for i, rate in enumerate(phases.exits()) if sign(rate) != 0]
    if stuck := sorted(set(range(len(phases.initial))) - routes_from(successors(phases.generator.T), ending).keys()):
        raise ModelError(f"generator: absorption cannot be reached from row {stuck[0]}, so the time would never end")
