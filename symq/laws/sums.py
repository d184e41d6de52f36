"""The sum of independent times."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.symbols import call, equation, s, t
from symq.errors import ModelError, NoClosedFormError
from symq.inversion.choice import Route
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Atoms, Inverse
from symq.inversion.rational import RationalTransform
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.laws.expectations import landmark
from symq.laws.facts import TimeFacts
from symq.laws.formula_law import FormulaLaw
from symq.laws.infinite_moments import finite_with
from symq.laws.phases import Phases
from symq.numeric.limits import check_limit
from symq.numeric.precision import working_precision

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells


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
        steps = identities.from_parts(
            self.parts,
            lambda law: law.symbolic.lst(),
            lambda names: equation(call(f"{self._symbol}*", s), sp.Mul(*names)),
            "The transform of an independent sum is the product of its parts' transforms.",
        )
        return self._formula(product.expr, steps=steps)

    def _probability_formula(self) -> Formula:
        return self._formula(sp.Mul(*(part.symbolic.probability().expr for part in self.parts)))

    def _probability(self) -> arb:
        return math.prod(part._probability() for part in self.parts)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        lows, highs = zip(*(part._support() for part in self.parts), strict=True)
        return sp.Add(*lows), sp.oo if sp.oo in highs else sp.Add(*highs)

    def _kinks(self) -> list[sp.Expr]:
        if (split := self._split()) is None:
            return self._delays()
        own = [] if split[1]._is_discrete() else [x for x in (*split[1]._support(), *split[1]._kinks()) if x.is_finite]
        return sorted({shift + x for shift, _ in self._shifts() for x in own} - {sp.S.Zero}, key=in_time_order)

    @derived
    def _peaks(self) -> list[sp.Expr]:
        """Each peak or kink of one part, moved by the medians of the others."""
        own = [[*part.facts.peaks(), *part.facts.kinks()] for part in self.parts]
        medians = [landmark(part.facts) for part in self.parts] if any(own) else []
        return [sp.Add(time, *medians) - medians[i] for i, times in enumerate(own) for time in times]

    # A constant, or a part with finitely many values, only moves the rest. That spares an inversion at its kinks.

    @derived
    def _split(self) -> tuple[ContinuousLaw, ContinuousLaw] | None:
        """Such a part and the sum of the others, unless the transform gives the distribution exactly."""
        bounded = [i for i, part in enumerate(self.parts) if part._support()[1].is_finite and len(self.parts) > 1]
        chosen = [i for i in bounded if self.parts[i]._support()[0] == self.parts[i]._support()[1]]
        if not self.free_symbols:
            with working_precision(128):
                if not bounded or self._rational() is not None:
                    return None
                if not chosen and self._route() is None:
                    chosen = [i for i in bounded if self.parts[i]._is_discrete()]
        if not chosen:
            return None
        others = self.parts[: chosen[0]] + self.parts[chosen[0] + 1 :]
        return self.parts[chosen[0]], others[0] if len(others) == 1 else Convolution(others)

    def _shifts(self) -> Atoms:
        split = self._split()
        return [] if split is None else split[0]._atoms(split[0]._support()[1])

    def _inside(self, query: str, point: sp.Expr) -> arb:
        if (split := self._split()) is None:
            return super()._inside(query, point)
        first, *others = (split[1]._value(query, point - shift) * mass for shift, mass in self._shifts())
        return sum(others, start=first)

    def _quantile(self, p: sp.Expr) -> arb:
        if (split := self._split()) is None or len(self._shifts()) > 1:
            return super()._quantile(p)
        return split[1]._value("quantile", p) + real_ball(split[0]._support()[0])

    def _atoms(self, until: sp.Expr) -> Atoms:
        if (split := self._split()) is None:
            return super()._atoms(until)
        masses: dict[sp.Expr, arb] = {}
        for shift, chance in split[0]._atoms(until):
            for place, mass in split[1]._atoms(until - shift):
                masses[place + shift] = masses.get(place + shift, 0) + chance * mass
            check_limit("terms", len(masses), f"a list of over {len(masses)} atoms")
        return [(place, masses[place]) for place in sorted(masses, key=in_time_order)]

    def _is_discrete(self) -> bool:
        return all(part._is_discrete() for part in self.parts)

    def _capped_means(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        if (split := self._split()) is None or split[0]._support()[0] != split[0]._support()[1]:
            return super()._capped_means(times)
        delay = as_float(split[0]._support()[0])
        return times.clip(max=delay) + split[1]._capped_means((times - delay).clip(min=0))

    def _moved(self, query: str, before: int, by_transform: Callable[[], Formula]) -> Formula:
        """The formula from the transform where there is one, and else that of the rest, moved by the constant."""
        try:
            return by_transform()
        except NoClosedFormError:
            if (split := self._split()) is None or (delay := split[0]._support()[0]) != split[0]._support()[1]:
                raise
        rest = getattr(split[1].symbolic, query)(t - delay)
        return self._formula(sp.Piecewise((before, t < delay), (rest.expr, True)), steps=rest.steps)

    def _pdf_formula(self) -> Formula:
        return self._moved("pdf", 0, super()._pdf_formula)

    def _sf_formula(self) -> Formula:
        return self._moved("sf", 1, super()._sf_formula)

    def _cdf_formula(self) -> Formula:
        return self._moved("cdf", 0, super()._cdf_formula)

    def _moment_formula(self, order: int) -> Formula:
        if not self.facts.has_heavy_part():  # else the transform has a branch point at 0
            with contextlib.suppress(NoClosedFormError):
                return super()._moment_formula(order)
        return self._moment_of_parts(order)

    def _moment_of_parts(self, order: int) -> Formula:
        moments, *others = ([part.symbolic.moment(k).expr for k in range(order + 1)] for part in self.parts)
        highest = [x[order] for x in (moments, *others)]
        for other in others:
            moments = moments_of_sum(moments, other)
        steps = identities.moment_of_sum(self._symbol, self.parts, order)
        return self._formula(finite_with(moments[order], *highest), steps=steps)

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
        """Beside a heavy tail, a time that is bounded or has phases does not count."""
        long = [part for part in self.parts if part._support()[1] is sp.oo and part._phases() is None]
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

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        return functools.reduce(cells.added, (part.facts.on_cells(cells) for part in self.parts))

    def _inverse(self) -> Inverse:
        return super()._inverse() if self._suits_rules() else self._from_cells()

    def _first_atom(self) -> arb:
        return math.prod(part._value("cdf", part._support()[0]) for part in self.parts)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        if query in ("var", "scv", "mean"):
            return all(part._is_zero(query if query == "mean" else "var") for part in self.parts)
        if query in ("pdf", "cdf", "sf") and (split := self._split()) is not None:
            return all(split[1]._is_zero(query, at[0] - shift) for shift, _ in self._shifts())
        return all(isinstance(part, FormulaLaw) for part in self.parts) and self._formula_is_zero(query, *at)


def moments_of_sum(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """The raw moments of an independent sum from those of its parts, from order 0 on. They are balls or exact."""
    return [sum(math.comb(k, j) * first[j] * second[k - j] for j in range(k + 1)) for k in range(len(first))]
