"""Laws that answer through another law, which a model chooses when it is first asked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, t
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import DiscreteLaw
from symq.laws.families import Deterministic
from symq.laws.law import Law
from symq.laws.phases import Phases
from symq.laws.sums import Convolution

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells


class StandIn(Law):
    """It has its own name, conditions and `probability`, and the distribution of `_inner`."""

    def _inner(self) -> Any:
        raise NotImplementedError

    def _own(self, query: str, *arguments: Any) -> Formula:
        inner = getattr(self._inner().symbolic, query)(*arguments)
        letter = self._inner()._symbol
        steps = identities.relettered(inner.steps, lambda name: self._symbol if name == letter else name)
        own = self._formula(inner.expr, steps=steps)
        return own.replace(conditions=list(dict.fromkeys([*own.conditions, *inner.conditions])))

    def _cdf_formula(self) -> Formula:
        return self._own("cdf")

    def _sf_formula(self) -> Formula:
        return self._own("sf")

    def _moment_formula(self, order: int) -> Formula:
        return self._own("moment", order)

    def _tail_formula(self) -> Formula:
        return self._own("tail")

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self._inner()._support()

    def _moment(self, order: int) -> arb:
        return self._inner()._moment(order)

    def _var(self) -> arb:
        return self._inner()._var()

    def _value(self, query: str, point: sp.Expr) -> Any:
        return self._inner()._value(query, point)

    def _values(self, query: str, points: Sequence[sp.Expr]) -> list[Any]:
        return self._inner()._values(query, points)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query != "probability" and self._inner()._is_zero(query, *at)


class TimeStandIn(StandIn, ContinuousLaw):
    """A `StandIn` for a time."""

    def _lst_formula(self) -> Formula:
        return self._own("lst")

    def _pdf_formula(self) -> Formula:
        return self._own("pdf")

    def _lst(self, point: acb) -> acb:
        return self._inner()._lst(point)

    def _series(self, point: acb, terms: int) -> Jet:
        return self._inner()._series(point, terms)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return self._inner()._atoms(until)

    def _kinks(self) -> list[sp.Expr]:
        return self._inner()._kinks()

    def _peaks(self) -> list[sp.Expr]:
        return self._inner()._peaks()

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        return self._inner()._on_cells(cells)

    def _abscissa(self) -> arb:
        return self._inner()._abscissa()

    def _rational(self) -> RationalTransform | None:
        return self._inner()._rational()

    def _expression(self) -> sp.Expr | None:
        return self._inner()._expression()

    def _phases(self) -> Phases | None:
        return self._inner()._phases()

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return self._inner()._samples(count, rng)


class CountStandIn(StandIn, DiscreteLaw):
    """A `StandIn` for a count."""

    def _pgf_formula(self) -> Formula:
        return self._own("pgf")

    def _pmf_formula(self) -> Formula:
        return self._own("pmf")

    def _quantile_formula(self, p: sp.Expr) -> Formula:
        return self._own("quantile", p)


class Added(Convolution):
    """A sum whose moments come from those of its parts, which is quicker than expanding its transform."""

    def _moment_formula(self, order: int) -> Formula:
        return self._moment_of_parts(order)


class Postponed(Added):
    """A time plus a constant, as its two `parts`. It keeps the first part's own way to its distribution."""

    def _delay(self) -> sp.Expr:
        return self.parts[1]._support()[0]

    def _split(self) -> tuple[ContinuousLaw, ContinuousLaw]:
        return self.parts[1], self.parts[0]

    def _cdf_formula(self) -> Formula:
        tail = self.symbolic.sf()
        return tail.replace(expr=1 - tail.expr)

    def _sf_formula(self) -> Formula:
        first = self.parts[0].symbolic.sf(t - self._delay())
        name, steps = identities.as_part(self.parts[0].symbolic.sf(), self.parts[0]._symbol, 1)
        moved = equation(call(f"Fbar_{self._symbol}", t + self._delay()), name)
        steps.append(Step("Add the constant time.", moved))
        return self._formula(sp.Piecewise((1, t < self._delay()), (first.expr, True)), steps=steps)


def followed_by(first: ContinuousLaw, second: ContinuousLaw) -> ContinuousLaw:
    """The independent sum, which spares an inversion where a part is a constant."""
    if first == Deterministic(0):
        return second
    is_constant = isinstance(second, Deterministic) and type(first) is not Convolution
    return Postponed((first, second)) if is_constant else Added((first, second))
