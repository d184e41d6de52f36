"""The law of a list of measurements."""

from __future__ import annotations

import bisect
import collections
import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import sympy as sp
from flint import acb, acb_poly, arb, fmpq

from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived, per_precision
from symq.algebra.steps import conclusion
from symq.algebra.symbols import s, t
from symq.errors import ModelError, NoClosedFormError
from symq.inversion.choice import Route
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import ContinuousLaw
from symq.laws.facts import PointMasses
from symq.numeric.exact import entries, exact, is_sequence, shown
from symq.numeric.kinds import Vector
from symq.numeric.limits import limit
from symq.stored import Stored

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_FEW_VALUES = 40  # distinct ones, up to which the transform is written out
_SHOWN = 8


class SortedSamples(Stored, Sequence[sp.Rational]):
    """Exact values in rising order, as whole multiples of 1/denominator. SymPy's numbers would be too slow."""

    def __init__(self, ticks: Sequence[int], denominator: int) -> None:
        self.ticks, self.denominator = tuple(ticks), denominator

    @classmethod
    def read(cls, samples: Any, name: str) -> SortedSamples:
        if isinstance(samples, SortedSamples):
            return samples
        if getattr(samples, "ndim", 1) == 2 and samples.shape[1] == 1:  # a table of one column
            samples = samples.iloc[:, 0] if hasattr(samples, "iloc") else samples[:, 0]
        if getattr(samples, "ndim", 1) > 1:
            raise ModelError(f"{name} must be one column, but has the shape {samples.shape}; choose a column")
        if getattr(getattr(samples, "dtype", None), "kind", "") in ("m", "M"):
            raise ModelError(f"{name} holds dates or time spans; give numbers, such as .dt.total_seconds()")
        if (
            isinstance(samples, Iterable)
            and not is_sequence(samples)
            and not isinstance(samples, str | bytes | Mapping)
        ):
            samples = list(itertools.islice(samples, limit("terms") + 1))
        is_series = hasattr(samples, "iloc")
        values = entries(samples.to_numpy() if is_series else samples, name)
        return cls.of_rows(zip(samples.index if is_series else range(len(values)), values, strict=True), f"{name}: ")

    @classmethod
    def of_rows(cls, rows: Iterable[tuple[Any, Any]], prefix: str) -> SortedSamples:
        """From each row's label and value. `prefix` opens every error message."""
        ratios = [_ratio(value, prefix, row) for row, value in rows]
        if not ratios:
            raise ModelError(f"{prefix}there are no values")
        denominator = math.lcm(*{q for _, q in ratios})
        return cls(sorted(p * (denominator // q) for p, q in ratios), denominator)

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return [sp.Rational(tick, self.denominator) for tick in self.ticks[i]]
        return sp.Rational(self.ticks[i], self.denominator)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SortedSamples) and (self.ticks, self.denominator) == (other.ticks, other.denominator)

    def __hash__(self) -> int:
        return hash((self.ticks, self.denominator))

    @derived
    def _whole_content(self) -> str:
        return hashlib.blake2b(" ".join(map(hex, (self.denominator, *self.ticks))).encode()).hexdigest()

    def __repr__(self) -> str:
        if len(self) <= _SHOWN:
            return f"[{', '.join(map(shown, self[:]))}]"
        return f"{len(self)} values from {float(self[0]):.4g} to {float(self[-1]):.4g}"


def _ratio(value: Any, prefix: str, row: Any) -> tuple[int, int]:
    if isinstance(value, float) and 0 <= value < math.inf:
        return Decimal(float.__repr__(value)).as_integer_ratio()
    place = f"{prefix}row {str(row)[:40]}"
    number = exact(value, place)
    if not number.is_Rational:
        raise ModelError(f"{place} must be a plain number, but is {shown(number)}")
    if number.p < 0:
        raise ModelError(f"{place} must not be negative, but is {shown(number)}")
    return number.p, number.q


class Empirical(ContinuousLaw):
    """The law that gives each measurement the same chance. `samples` is a list, an array or a pandas Series.

    >>> X = sq.Empirical([0.2, 0.35, 0.35, 1.1])
    >>> X.mean(), X.cdf(0.35), X.quantile(0.8)
    (0.5, 0.75, 1.1)
    """

    samples: SortedSamples

    def __init__(self, samples: Vector) -> None:
        super().__init__(samples=SortedSamples.read(samples, "samples"))

    @derived
    def _counts(self) -> dict[int, int]:
        return collections.Counter(self.samples.ticks)

    @derived
    def _places(self) -> list[tuple[sp.Rational, int]]:
        return [(sp.Rational(tick, self.samples.denominator), count) for tick, count in self._counts().items()]

    def _up_to(self, time: sp.Expr) -> int:
        """How many measurements are at most the time."""
        return bisect.bisect_right(self.samples.ticks, whole_part(time * self.samples.denominator))

    def _suits_rules(self) -> bool:
        return len(self._counts()) <= _FEW_VALUES

    def _is_discrete(self) -> bool:
        return True

    def _point_masses(self) -> PointMasses:
        masses = [arb(count) / len(self.samples) for count in self._counts().values()]
        return PointMasses(list(self._counts()), self.samples.denominator, masses)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.samples[0], self.samples[-1]

    # Formulas.

    def _averaged(self, term: Any) -> Formula:
        if not self._suits_rules():
            raise NoClosedFormError(
                f"the formula would have a term for each of {len(self._counts())} distinct measurements; "
                "the numeric query still works, and fit_phases gives a law with formulas"
            )
        return self._of_samples(sp.Add(*(term(x) * sp.Rational(k, len(self.samples)) for x, k in self._places())))

    def _of_samples(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[conclusion("Average over the measurements.")])

    def _lst_formula(self) -> Formula:
        return self._averaged(lambda x: sp.exp(-s * x))

    def _pdf_formula(self) -> Formula:
        return self._of_samples(sp.S.Zero)

    def _cdf_formula(self) -> Formula:
        return self._averaged(lambda x: sp.Heaviside(t - x, 1))

    def _excess_formula(self) -> Formula:
        return self._averaged(lambda x: sp.Max(x - t, 0))

    def _moment_formula(self, order: int) -> Formula:
        return self._of_samples(self._exact_moment(order))

    @derived
    def _exact_moment(self, order: int) -> sp.Rational:
        total = sum(count * tick**order for tick, count in self._counts().items())
        return sp.Rational(total, len(self.samples) * self.samples.denominator**order)

    # Digits.

    def _moment(self, order: int) -> arb:
        return real_ball(self._exact_moment(order))

    def _var(self) -> arb:
        return real_ball(self._exact_moment(2) - self._exact_moment(1) ** 2)

    def _inside(self, query: str, point: sp.Expr) -> arb:
        below, size = self._up_to(point), len(self.samples)
        return arb(fmpq({"pdf": 0, "cdf": below, "sf": size - below}[query], size))

    def _excess(self, time: sp.Expr) -> arb:
        later = self.samples.ticks[self._up_to(time) :]
        return real_ball((sp.Rational(sum(later), self.samples.denominator) - len(later) * time) / len(self.samples))

    def _bracket(self, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        value = self.samples[-whole_part(-p * len(self.samples)) - 1]
        return value, value

    @per_precision
    def _masses(self) -> Atoms:
        return [(place, arb(count) / len(self.samples)) for place, count in self._places()]

    def _atoms(self, until: sp.Expr) -> Atoms:
        count = self._up_to(until)
        return (
            self._masses()[: bisect.bisect_right(list(self._counts()), self.samples.ticks[count - 1])] if count else []
        )

    @per_precision
    def _balls(self) -> list[tuple[arb, int]]:
        return [(arb(tick) / self.samples.denominator, count) for tick, count in self._counts().items()]

    def _lst(self, point: acb) -> acb:
        return self._series(point, 1)[0]

    def _series(self, point: acb, terms: int) -> Jet:
        rate = -point.real if point.imag.is_zero() else -point
        parts, found = [(rate * x).exp() * count for x, count in self._balls()], []
        for k in range(terms):
            parts = [part * x for part, (x, _) in zip(parts, self._balls(), strict=True)] if k else parts
            found.append(acb(sum(parts)) * (-1) ** k / (arb.fac_ui(k) * len(self.samples)))
        return Jet(found)

    def _abscissa(self) -> arb:
        return arb.neg_inf()

    def _route(self) -> Route | None:
        return super()._route() if self._suits_rules() else None

    @per_precision
    def _rational(self) -> RationalTransform | None:
        if not self._suits_rules():
            return None
        return RationalTransform({place: acb_poly([mass]) for place, mass in self._masses()}, [])

    # Floats.

    @derived
    def _floats(self) -> NDArray[np.float64]:
        import numpy as np

        return np.array([tick / self.samples.denominator for tick in self.samples.ticks])

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.choice(self._floats(), count)

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.choice(self._floats(), count, p=self._floats() / self._floats().sum())

    def _capped_means(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        size, below = len(self.samples), self._floats().searchsorted(times)
        return self._partial_means()[below] + times * ((size - below) / size)

    @derived
    def _partial_means(self) -> NDArray[np.float64]:
        import numpy as np

        whole = len(self.samples) * self.samples.denominator
        return np.array([total / whole for total in itertools.accumulate(self.samples.ticks, initial=0)])
