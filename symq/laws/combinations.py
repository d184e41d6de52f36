"""Laws built from other laws: a mixture, a residual time and a geometric sum. `X + Y` gives the independent sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive
from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.field import tidy_if_shorter
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import Step, conclusion
from symq.algebra.symbols import call, equation, s, t
from symq.errors import ModelError
from symq.inversion.choice import Route
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Atoms
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw, is_from_scipy
from symq.laws.expectations import landmark
from symq.laws.phases import Phases
from symq.numeric.estimates import estimates_allowed
from symq.numeric.exact import entries
from symq.numeric.precision import working_precision
from symq.numeric.rounding import probability_row
from symq.stored import find

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.laws.cells import Cells


def checked_law(law: object, name: str) -> ContinuousLaw:
    """A user's law of a time, which may be one of SciPy's."""
    if is_from_scipy(law):
        return find("from_scipy", "laws.scipy_laws")(
            law, name
        )  # by name, since SciPy's laws are built from those in this file
    if not isinstance(law, ContinuousLaw):
        raise ModelError(
            f"{name} must be the law of a time, such as Exponential(2), but is of type {type(law).__name__}"
        )
    return law


class Mixture(ContinuousLaw):
    """One of the `laws`, chosen with the `probabilities`.

    >>> sq.Mixture(["0.9", "0.1"], [sq.Deterministic(1), sq.Pareto(2, 3)]).mean()
    1.5
    """

    probabilities: tuple[sp.Expr, ...]
    laws: tuple[ContinuousLaw, ...]

    def __init__(self, probabilities: Iterable[Any], laws: Iterable[ContinuousLaw]) -> None:
        chances = probability_row(probabilities, "probabilities")
        parts = tuple(checked_law(law, f"laws[{i}]") for i, law in enumerate(entries(laws, "laws")))
        if len(chances) != len(parts):
            raise ModelError(f"probabilities has {len(chances)} entries, but laws has {len(parts)}")
        super().__init__(probabilities=chances, laws=parts)

    def _conditions(self) -> list[Condition]:
        miss = sp.Add(*self.probabilities) - 1
        signs = [
            Condition(x, f"probabilities[{i}] must not be negative", True) for i, x in enumerate(self.probabilities)
        ]
        return [*signs, *(Condition(side * miss, "probabilities must sum to 1", or_zero=True) for side in (1, -1))]

    @derived
    def _parts(self) -> list[tuple[sp.Expr, ContinuousLaw]]:
        return [(chance, law) for chance, law in zip(self.probabilities, self.laws, strict=True) if chance != 0]

    def _weighted(self, value: Callable[[ContinuousLaw], Any]) -> Any:
        first, *others = (value(law) * real_ball(chance) for chance, law in self._parts())
        return sum(others, start=first)

    def _mixed(self, query: str, *arguments: int) -> Formula:
        parts = [(chance, getattr(law.symbolic, query)(*arguments)) for chance, law in self._parts()]
        whole, _ = identities.as_part(parts[0][1], self._parts()[0][1]._symbol, "")
        steps = identities.from_parts(
            [law for _, law in self._parts()],
            lambda law: getattr(law.symbolic, query)(*arguments),
            lambda names: equation(whole, sp.Add(*(chance * x for (chance, _), x in zip(parts, names, strict=True)))),
            "Weigh each part by its probability.",
        )
        return self._formula(sp.Add(*(chance * part.expr for chance, part in parts)), steps=steps)

    def _lst_formula(self) -> Formula:
        return self._mixed("lst")

    def _pdf_formula(self) -> Formula:
        return self._mixed("pdf")

    def _sf_formula(self) -> Formula:
        return self._mixed("sf")

    def _moment_formula(self, order: int) -> Formula:
        return self._mixed("moment", order)

    def _excess_formula(self) -> Formula:
        excess = sp.Add(*(chance * law._excess_formula().expr for chance, law in self._parts()))
        return self._formula(excess)

    @derived
    def _route(self) -> Route | None:
        parts = [(chance, law.facts.expression()) for chance, law in self._parts()]
        if any(part is None for _, part in parts):
            return None
        return Route(sp.Add(*(chance * part for chance, part in parts)), is_law=True)

    def _is_zero(self, query: str, *at: sp.Expr) -> bool:
        return query in ("pdf", "cdf", "sf", "mean") and all(law._is_zero(query, *at) for _, law in self._parts())

    def _heavy_excess(self) -> sp.Expr | None:
        """That of the one heavy part, where the others are bounded or have phases."""
        long = [x for x in self._parts() if x[1].facts.support()[1] is sp.oo and x[1].facts.phases() is None]
        excess = long[0][1].facts.heavy_excess() if len(long) == 1 else None
        return None if excess is None else long[0][0] * excess

    def _suits_rules(self) -> bool:
        """A rule can step around kinks only where an expression shows them."""
        return super()._suits_rules() and (self._route() is not None or not self._kinks())

    def _is_discrete(self) -> bool:
        return all(law.facts.is_discrete() for _, law in self._parts())

    def _capped_means(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        first, *others = (as_float(chance) * law.facts.capped_means(times) for chance, law in self._parts())
        return sum(others, start=first)

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        lows, highs = zip(*(law.facts.support() for _, law in self._parts()), strict=True)
        return sp.Min(*lows), sp.Max(*highs)

    def _lst(self, point: acb) -> acb:
        return self._weighted(lambda law: law.facts.transform(point))

    def _series(self, point: acb, terms: int) -> Jet:
        return self._weighted(lambda law: law.facts.series(point, terms))

    def _moment(self, order: int) -> arb:
        is_infinite = any(law.facts.moment(order) == arb.pos_inf() for _, law in self._parts())
        return arb.pos_inf() if is_infinite else self._weighted(lambda law: law.facts.moment(order))

    def _var(self) -> arb:
        return arb(0) if self._support()[0] == self._support()[1] else super()._var()

    def _inside(self, query: str, point: sp.Expr) -> arb:
        return self._weighted(lambda law: law.facts.value(query, point))

    def _atoms(self, until: sp.Expr) -> Atoms:
        masses: dict[sp.Expr, arb] = {}
        for chance, law in self._parts():
            for place, mass in law.facts.atoms(until):
                masses[place] = masses.get(place, 0) + mass * real_ball(chance)
        return [(place, masses[place]) for place in sorted(masses, key=in_time_order)]

    def _kinks(self) -> list[sp.Expr]:
        times = {time for _, law in self._parts() for time in (*law.facts.support(), *law.facts.kinks())}
        return sorted(times - {sp.S.Zero, sp.oo}, key=in_time_order)

    @derived
    def _peaks(self) -> list[sp.Expr]:
        smooth = (law.facts for _, law in self._parts() if not law.facts.is_discrete())
        return [time for law in smooth for time in (landmark(law), *law.peaks())]

    def _abscissa(self) -> arb:
        return max(law.facts.abscissa() for _, law in self._parts())

    def _phases(self) -> Phases | None:
        forms = [form for law in self.laws if (form := law.facts.phases()) is not None]
        return Phases.mixed(self.probabilities, forms) if len(forms) == len(self.laws) else None

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        import numpy as np

        sizes = rng.multinomial(count, [as_float(chance) for chance, _ in self._parts()])
        parts = [law.facts.samples(size, rng) for size, (_, law) in zip(sizes, self._parts(), strict=True) if size]
        return rng.permutation(np.concatenate([[], *parts]))

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64] | None:
        import numpy as np

        with working_precision(128):
            shares = [float(law.facts.moment(1) * real_ball(x) / self._moment(1)) for x, law in self._parts()]
        sizes = rng.multinomial(count, shares)
        parts = [law._length_biased(size, rng) for size, (_, law) in zip(sizes, self._parts(), strict=True) if size]
        known = [part for part in parts if part is not None]
        return rng.permutation(np.concatenate([[], *known])) if len(known) == len(parts) else None


_INNER = call("X1*", s)
_RESIDUAL = "What is left of X₁ at a random moment has a density in proportion to the tail of X₁."


class Composed(ContinuousLaw):
    """A law whose transform and moments follow by arithmetic from those of another `law`.

    A subclass writes `_from_transform` and `_from_moments` once. They run on formulas, on balls and on series.
    `convert` turns an exact number into the kind in use.
    """

    _moments_needed = 0  # beyond the order that is asked for
    law: ContinuousLaw

    def _from_transform(self, transform: Any, point: Any, mean: Any, convert: Callable[[sp.Expr], Any]) -> Any:
        raise NotImplementedError

    def _from_moments(self, moments: Sequence[Any], convert: Callable[[sp.Expr], Any]) -> Any:
        """The highest moment that the other law's moments, from order 0 on, can give."""
        raise NotImplementedError

    def _steps(self) -> list[Step]:
        raise NotImplementedError

    def _inner_steps(self, *formulas: Formula) -> list[Step]:
        """The derivations of the other law's formulas, in which it is X₁."""
        return [step for formula in formulas for step in identities.as_part(formula, self.law._symbol, 1)[1]]

    def _lst_formula(self) -> Formula:
        inner = self.law.symbolic
        transform = self._from_transform(inner.lst().expr, s, inner.mean().expr, sp.S)
        return self._formula(
            tidy_if_shorter(transform), steps=[*self._inner_steps(inner.lst(), inner.mean()), *self._steps()]
        )

    def _moment_formula(self, order: int) -> Formula:
        formulas = [self.law.symbolic.moment(k) for k in range(order + self._moments_needed + 1)]
        moments = [formula.expr for formula in formulas]
        moment = sp.oo if moments[-1] is sp.oo else tidy_if_shorter(self._from_moments(moments, sp.S))
        means = [sp.S.One, *(identities.mean_of("X1", k) for k in range(1, len(moments)))]
        rule = equation(identities.mean_of(self._symbol, order), self._from_moments(means, sp.S))
        steps = [*self._inner_steps(*formulas[1:]), Step(f"{self._steps()[-1].text} That gives its moments.", rule)]
        return self._formula(moment, steps=steps)

    def _lst(self, point: acb) -> acb:
        inner = self.law.facts
        return (
            acb(1)
            if point.is_zero()
            else self._from_transform(inner.transform(point), point, inner.moment(1), real_ball)
        )

    def _series(self, point: acb, terms: int) -> Jet:
        inner = self.law.facts
        return self._from_transform(inner.series(point, terms), Jet.line(point, terms), inner.moment(1), real_ball)

    @per_precision
    def _moment(self, order: int) -> arb:
        moments = [arb(1), *map(self.law.facts.moment, range(1, order + self._moments_needed + 1))]
        return moments[-1] if moments[-1] == arb.pos_inf() else self._from_moments(moments, real_ball)


class Residual(Composed):
    """What is left of a time in progress at a random moment. Its density is P(X > t)/E[X]."""

    _moments_needed = 1

    def __init__(self, law: ContinuousLaw) -> None:
        super().__init__(law=checked_law(law, "law"))
        if not self.free_symbols:
            with working_precision(128), estimates_allowed():
                mean = self.law.facts.moment(1)
            if mean.is_zero() or mean == arb.pos_inf():
                raise ModelError(f"a residual time needs a positive and finite mean, but the mean is {float(mean):g}")

    def _as_call(self) -> str:
        call = self.law._as_call()
        return f"({call}).residual()" if len(self.law.facts.summands()) > 1 else f"{call}.residual()"

    def _pdf_formula(self) -> Formula:
        return self._formula(self.law.symbolic.sf().expr / self.law.symbolic.mean().expr, steps=self._density_steps())

    def _density_steps(self) -> list[Step]:
        density = equation(call("f_X", t), call("Fbar_X1", t) / identities.mean_of("X1"))
        return [*self._inner_steps(self.law.symbolic.sf(), self.law.symbolic.mean()), Step(_RESIDUAL, density)]

    def _sf_formula(self) -> Formula:
        tail = self.law._excess_formula().expr / self.law.symbolic.mean().expr
        return self._formula(tail, steps=[*self._density_steps(), identities.integration("X")])

    @derived
    def _route(self) -> Route | None:
        return None if self.law.facts.expression() is None else super()._route()

    def _mass(self, query: str, time: sp.Expr) -> arb:
        if time == 0:
            return arb(int(query == "sf"))
        if self.law.facts.rational() is not None:
            return super()._mass(query, time)
        tail = self.law._excess(time) / self.law.facts.moment(1)
        return tail if query == "sf" else 1 - tail

    def _tail_formula(self) -> Formula | None:
        excess = self.law.facts.heavy_excess()
        steps = [conclusion("Integrate the leading term of the other law's tail, and divide by its mean.")]
        return None if excess is None else self._formula(excess / self.law.symbolic.mean().expr, steps=steps)

    def _kinks(self) -> list[sp.Expr]:
        return [x for x in (self.law.facts.support()[0], *self.law.facts.kinks()) if x != 0]

    def _phases(self) -> Phases | None:
        if (form := self.law.facts.phases()) is None:
            return None
        stays = (-form.generator.T).LUsolve(sp.Matrix(form.initial))
        return Phases(tuple(sp.cancel(stay / sum(stays)) for stay in stays), form.generator)

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """A random moment falls into a time with a chance in proportion to its length, and anywhere within it."""
        if (form := self._phases()) is not None:
            return form.samples(count, rng)
        lengths = self.law._length_biased(count, rng)
        return super()._samples(count, rng) if lengths is None else lengths * rng.random(count)

    def _from_transform(self, transform: Any, point: Any, mean: Any, convert: Callable[[sp.Expr], Any]) -> Any:
        return (1 - transform) / (point * mean)

    def _from_moments(self, moments: Sequence[Any], convert: Callable[[sp.Expr], Any]) -> Any:
        return moments[-1] / ((len(moments) - 1) * moments[1])

    def _steps(self) -> list[Step]:
        return [
            Step(_RESIDUAL, equation(call("X*", s), self._from_transform(_INNER, s, identities.mean_of("X1"), sp.S)))
        ]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, self.law.facts.support()[1]

    def _pdf(self, time: sp.Expr) -> arb:
        return self.law.facts.value("sf", time) / self.law.facts.moment(1)

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    def _on_cells(self, cells: Cells) -> NDArray[np.floating]:
        return cells.left_of(self.law.facts) / float(self.law.facts.moment(1))

    def _abscissa(self) -> arb:
        return self.law.facts.abscissa()


class GeometricSum(Composed):
    """The sum of N independent times of one law, where P(N = n) = (1 − ratio)·ratioⁿ from n = 0 on."""

    ratio: sp.Expr

    def __init__(self, ratio: Any, law: ContinuousLaw) -> None:
        super().__init__(ratio=positive(ratio, "ratio", or_zero=True), law=checked_law(law, "law"))

    def _conditions(self) -> list[Condition]:
        return [Condition(1 - self.ratio, "ratio must be below 1")]

    def _from_transform(self, transform: Any, point: Any, mean: Any, convert: Callable[[sp.Expr], Any]) -> Any:
        return (1 - convert(self.ratio)) / (1 - transform * convert(self.ratio))

    def _from_moments(self, moments: Sequence[Any], convert: Callable[[sp.Expr], Any]) -> Any:
        """The sum is empty, or one time and then another such sum."""
        odds, found = convert(self.ratio / (1 - self.ratio)), [moments[0]]
        for k in range(1, len(moments)):
            found.append(odds * sum(math.comb(k, j) * moments[j] * found[k - j] for j in range(1, k + 1)))
        return found[-1]

    def _steps(self) -> list[Step]:
        return [
            Step(
                "Add up a geometric number of copies of X₁.",
                equation(call("X*", s), self._from_transform(_INNER, s, None, sp.S)),
            )
        ]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.S.Zero if 0 in (self.ratio, self.law.facts.support()[1]) else sp.oo

    def _first_atom(self) -> arb:
        ratio = real_ball(self.ratio)
        return (1 - ratio) / (1 - ratio * self.law.facts.value("cdf", sp.S.Zero))
