"""The sum of independent times."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step
from symq.errors import ModelError
from symq.inversion.choice import Route
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import ContinuousLaw
from symq.laws.facts import TimeFacts
from symq.laws.formula_law import FormulaLaw
from symq.laws.phases import Phases

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Convolution(ContinuousLaw):
    """The sum of independent times, as `X + Y` gives it."""

    parts: tuple[ContinuousLaw, ...]

    def __init__(self, parts: Iterable[ContinuousLaw]) -> None:
        flat = tuple(x for part in parts for x in (part.parts if type(part) is Convolution else (part,)))
        if not flat or not all(isinstance(part, ContinuousLaw) for part in flat):
            raise ModelError("a sum needs continuous laws as its parts")
        super().__init__(parts=flat)

    def _as_call(self) -> str:
        return " + ".join(part._as_call() for part in self.parts)

    def _phrase(self) -> list[Any]:
        return [piece for part in self.parts for piece in (" + ", *part._phrase())][1:]

    def _lst_formula(self) -> Formula:
        product = math.prod((part.symbolic.lst() for part in self.parts[1:]), start=self.parts[0].symbolic.lst())
        step = Step("The transform of an independent sum is the product of its parts' transforms.")
        return self._formula(product.expr, steps=[*product.steps, step])

    def _probability_formula(self) -> Formula:
        return self._formula(sp.Mul(*(part.symbolic.probability().expr for part in self.parts)))

    def _probability(self) -> arb:
        return math.prod(part._probability() for part in self.parts)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        lows, highs = zip(*(part._support() for part in self.parts), strict=True)
        return sp.Add(*lows), sp.oo if sp.oo in highs else sp.Add(*highs)

    def _kinks(self) -> list[sp.Expr]:
        return self._delays()

    def _lst(self, point: acb) -> acb:
        return math.prod(part._lst(point) for part in self.parts)

    @per_precision
    def _moment(self, order: int) -> arb:
        if any(part._moment(order) == arb.pos_inf() for part in self.parts):
            return arb.pos_inf()
        moments = ([arb(1), *(part._moment(k) for k in range(1, order + 1))] for part in self.parts)
        return functools.reduce(moments_of_sum, moments)[order]

    def _series(self, point: acb, terms: int) -> Jet:
        return functools.reduce(operator.mul, (part._series(point, terms) for part in self.parts))

    def _heavy_excess(self) -> sp.Expr | None:
        """Beside a heavy tail, a bounded time does not count."""
        long = [part for part in self.parts if part._support()[1] is sp.oo]
        return long[0]._heavy_excess() if len(long) == 1 else None

    def _abscissa(self) -> arb:
        return max(part._abscissa() for part in self.parts)

    def _phases(self) -> Phases | None:
        forms = [form for part in self.parts if (form := part._phases()) is not None]
        return functools.reduce(Phases.then, forms) if len(forms) == len(self.parts) else None

    def _summands(self) -> Sequence[TimeFacts]:
        return [summand for part in self.parts for summand in part._summands()]

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return functools.reduce(operator.add, (part._samples(count, rng) for part in self.parts))

    @per_precision
    def _rational(self) -> RationalTransform | None:
        factors = [factor for part in self.parts if (factor := part._rational()) is not None]
        if len(factors) < len(self.parts):
            return None
        product = factors[0]
        for factor in factors[1:]:
            product *= factor
        return product

    @derived
    def _route(self) -> Route | None:
        factors = [part._expression() for part in self.parts]
        return None if None in factors else Route(sp.Mul(*factors), is_law=True)

    def _first_atom(self) -> arb:
        return math.prod(part._value("cdf", part._support()[0]) for part in self.parts)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        if query in ("var", "scv", "mean"):
            return all(part._is_zero(query if query == "mean" else "var") for part in self.parts)
        return all(isinstance(part, FormulaLaw) for part in self.parts) and self._formula_is_zero(query, *at)


def moments_of_sum(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """The raw moments of an independent sum from those of its parts, from order 0 on. They are balls or exact."""
    return [sum(math.comb(k, j) * first[j] * second[k - j] for j in range(k + 1)) for k in range(len(first))]
