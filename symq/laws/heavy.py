"""Laws whose tails can be longer than any exponential's."""

from __future__ import annotations

from types import MappingProxyType
from typing import TYPE_CHECKING

import sympy as sp
from flint import acb, arb

from symq.algebra.decide import compare, sign
from symq.algebra.evaluate import as_float, real_ball
from symq.algebra.formula import Formula
from symq.algebra.jets import Jet
from symq.algebra.symbols import t
from symq.inversion.choice import Route
from symq.laws.continuous import ContinuousLaw
from symq.laws.expansions import by_cauchy
from symq.laws.families import Family, SmoothFamily
from symq.laws.heavy_transforms import at_any_ball, lognormal_transform, weibull_transform
from symq.laws.phases import Phases
from symq.numeric.kinds import Number

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from symq.inversion.inverse import Atoms


class DensityFamily(SmoothFamily):
    """A family with a density and no atom, whose transform may have no formula."""

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []

    def _expression(self) -> sp.Expr | None:
        return None if self._route() is None else super()._expression()

    def _series(self, point: acb, terms: int) -> Jet:
        return ContinuousLaw._series(self, point, terms) if self._route() is None else super()._series(point, terms)

    def _abscissa(self) -> arb:
        return arb(0)

    def _tail_formula(self) -> Formula:
        return self._sf_formula()


class Lognormal(DensityFamily):
    """The law of e^Y, where Y is normal with mean `mu` and standard deviation `sigma`.

    >>> sq.Lognormal(-1, 1).lst(2, dps=20)
    0.46203291926637877821
    """

    domains = MappingProxyType({"mu": "real", "sigma": "positive"})
    mu: sp.Expr
    sigma: sp.Expr

    def __init__(self, mu: Number, sigma: Number) -> None:
        super().__init__(mu, sigma)

    def _score(self, t: sp.Symbol) -> sp.Expr:
        return (sp.log(t) - self.mu) / self.sigma

    def _density(self, t: sp.Symbol) -> sp.Expr:
        return sp.exp(-(self._score(t) ** 2) / 2) / (t * self.sigma * sp.sqrt(2 * sp.pi))

    def _survival(self, t: sp.Symbol) -> sp.Expr:
        return sp.erfc(self._score(t) / sp.sqrt(2), evaluate=False) / 2

    def _raw_moment(self, k: int) -> sp.Expr:
        return sp.exp(k * self.mu + k**2 * self.sigma**2 / 2)

    def _tail_formula(self) -> Formula:
        return self._defined(self._density(t) * t * self.sigma / self._score(t))

    def _heavy_excess(self) -> sp.Expr:
        return self._tail_formula().expr * t * self.sigma / self._score(t)

    def _excess_formula(self) -> Formula:
        above = sp.erfc((self._score(t) - self.sigma) / sp.sqrt(2), evaluate=False) / 2
        return self._defined(self._raw_moment(1) * above - t * self._survival(t))

    def _capped_moment(self, order: int, timeout: sp.Expr) -> sp.Expr:
        score = (sp.log(timeout) - self.mu) / self.sigma
        below, above = (sp.erfc(x / sp.sqrt(2), evaluate=False) / 2 for x in (order * self.sigma - score, score))
        return self._raw_moment(order) * below + timeout**order * above

    def _pdf(self, time: sp.Expr) -> arb:
        return arb(0) if time == 0 else super()._pdf(time)

    def _mass(self, query: str, time: sp.Expr) -> arb:
        if time == 0:
            return arb(int(query == "sf"))
        score = (real_ball(time).log() - real_ball(self.mu)) / real_ball(self.sigma) / arb(2).sqrt()
        return (score if query == "sf" else -score).erfc() / 2

    def _lst(self, point: acb) -> acb:
        return at_any_ball(lambda x: lognormal_transform(self.mu, self.sigma, x), point)

    def _series(self, point: acb, terms: int) -> Jet:
        """Weighing a lognormal law by xᵏ gives another, whose mu is larger by k·σ²."""

        def term(k: int) -> acb:
            tilted = at_any_ball(lambda x: lognormal_transform(self.mu + k * self.sigma**2, self.sigma, x), point)
            return tilted * (-1) ** k * self._moment(k) / arb.fac_ui(k)

        return Jet([self._lst(point), *map(term, range(1, terms))])

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.lognormal(as_float(self.mu), as_float(self.sigma), count)

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.lognormal(as_float(self.mu + self.sigma**2), as_float(self.sigma), count)


class Weibull(DensityFamily):
    """The law with P(X > t) = exp(−(t/scale)^shape). Its tail is heavy for a shape below 1.

    >>> sq.Weibull("1/2", 3).mean()
    6.0
    """

    domains = MappingProxyType({"shape": "positive", "scale": "positive"})
    shape: sp.Expr
    scale: sp.Expr

    def __init__(self, shape: Number, scale: Number) -> None:
        super().__init__(shape, scale)

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        x = s * self.scale
        if self.shape == 1:
            return 1 / (1 + x)
        if self.shape == 2:
            return 1 - sp.sqrt(sp.pi) * x / 2 * sp.exp(x**2 / 4) * sp.erfc(x / 2)
        if self.shape == sp.S.Half:
            return sp.sqrt(sp.pi / x) / 2 * sp.exp(1 / (4 * x)) * sp.erfc(1 / (2 * sp.sqrt(x)))
        return super()._transform(s)

    def _survival(self, t: sp.Symbol) -> sp.Expr:
        return sp.exp(-((t / self.scale) ** self.shape))

    def _density(self, t: sp.Symbol) -> sp.Expr:
        return self.shape / self.scale * (t / self.scale) ** (self.shape - 1) * self._survival(t)

    def _raw_moment(self, k: int) -> sp.Expr:
        return self.scale**k * sp.gamma(1 + k / self.shape)

    def _excess_formula(self) -> Formula:
        return self._defined(self.scale / self.shape * sp.uppergamma(1 / self.shape, (t / self.scale) ** self.shape))

    def _heavy_excess(self) -> sp.Expr | None:
        hazard = self.shape / self.scale * (t / self.scale) ** (self.shape - 1)
        return self._survival(t) / hazard if sign(1 - self.shape) == 1 else None

    def _route(self) -> Route | None:
        """The series are quicker than the two formulas with erfc, and bounded everywhere."""
        return super()._route() if self.shape == 1 else None

    def _mass(self, query: str, time: sp.Expr) -> arb:
        hazard = real_ball(time / self.scale) ** real_ball(self.shape) if time != 0 else arb(0)
        return (-hazard).exp() if query == "sf" else -(-hazard).expm1()

    def _lst(self, point: acb) -> acb:
        if self.shape == 1:
            return super()._lst(point)
        return at_any_ball(lambda x: weibull_transform(self.shape, x), point * real_ball(self.scale))

    def _series(self, point: acb, terms: int) -> Jet:
        if terms == 1 or point.real > 0 or compare(self.shape, sp.S.One) <= 0:
            return super()._series(point, terms)
        reach = (1 / real_ball(self.scale)).mid()
        return by_cauchy(self._lst, point, terms, edge=(point.real - reach).lower())

    def _abscissa(self) -> arb:
        return {-1: arb(0), 0: real_ball(-1 / self.scale).upper(), 1: arb.neg_inf()}[compare(self.shape, sp.S.One)]

    def _phases(self) -> Phases | None:
        return Phases.in_a_row([1 / self.scale], []) if self.shape == 1 else None

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return as_float(self.scale) * rng.weibull(as_float(self.shape), count)

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return as_float(self.scale) * rng.gamma(as_float(1 + 1 / self.shape), 1, count) ** as_float(1 / self.shape)


class PowerTail(DensityFamily):
    """P(X > t) = (scale/(t + shift))^shape from its least value on. Moments from the order `shape` on are infinite."""

    domains = MappingProxyType({"shape": "positive", "scale": "positive"})
    shape: sp.Expr
    scale: sp.Expr

    def __init__(self, shape: Number, scale: Number) -> None:
        Family.__init__(self, shape, scale)

    def _where_finite(self, order: int, value: sp.Expr) -> sp.Expr:
        known = sign(self.shape - order)
        if known is None:
            return sp.Piecewise((value, self.shape > order), (sp.oo, True))
        return value if known > 0 else sp.oo

    def _from_the_start(self, before: sp.Expr, after: sp.Expr) -> sp.Expr:
        start = self._support()[0]
        return after if start == 0 else sp.Piecewise((before, t < start), (after, True))

    def _ratio(self, t: sp.Symbol) -> sp.Expr:
        return self.scale / (t + self.scale - self._support()[0])

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        integral = sp.expint(self.shape + 1, s * self.scale, evaluate=False)
        return self.shape * sp.exp(s * (self.scale - self._support()[0])) * integral

    def _survival(self, t: sp.Symbol) -> sp.Expr:
        return self._from_the_start(sp.S.One, self._ratio(t) ** self.shape)

    def _density(self, t: sp.Symbol) -> sp.Expr:
        return self._from_the_start(sp.S.Zero, self.shape / self.scale * self._ratio(t) ** (self.shape + 1))

    def _tail_formula(self) -> Formula:
        return self._defined((self.scale / t) ** self.shape)

    def _excess_formula(self) -> Formula:
        late = self.scale * self._ratio(t) ** (self.shape - 1) / (self.shape - 1)
        return self._defined(self._from_the_start(self._support()[0] - t + self.scale / (self.shape - 1), late))

    def _heavy_excess(self) -> sp.Expr:
        return self.scale**self.shape * t ** (1 - self.shape) / (self.shape - 1)

    def _series(self, point: acb, terms: int) -> Jet:
        """The derivative of Eₙ is −Eₙ₋₁, and z·Eₙ₋₁(z) = e^(−z) − (n − 1)·Eₙ(z)."""
        if terms < 3 or not point.real > 0:
            return super()._series(point, terms)
        shape, scale = real_ball(self.shape), real_ball(self.scale)
        at, shift = point * scale, real_ball(self.scale - self._support()[0])
        integral, fading, weight, found = at.expint(shape + 1), (-at).exp(), shape, []
        for k in range(terms):
            found.append(integral * weight)
            integral, weight = (fading - (shape - k) * integral) / at, weight * -scale / (k + 1)
        return Jet(found) * (Jet.line(point, terms) * shift).exp()

    def _quantile(self, p: sp.Expr) -> arb:
        growth = (-real_ball(1 - p).log() / real_ball(self.shape)).expm1()
        return real_ball(self._support()[0]) + real_ball(self.scale) * growth

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return as_float(self._support()[0]) + as_float(self.scale) * rng.pareto(as_float(self.shape), count)


class Pareto(PowerTail):
    """The law with P(X > t) = (scale/t)^shape from t = scale on.

    >>> X = sq.Pareto("1.5", 1)
    >>> X.mean(), X.var()
    (3.0, inf)
    """

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.scale, sp.oo

    def _raw_moment(self, k: int) -> sp.Expr:
        return self._where_finite(k, self.shape * self.scale**k / (self.shape - k))

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return as_float(self.scale) * (1 + rng.pareto(as_float(self.shape - 1), count))


class Lomax(PowerTail):
    """The law with P(X > t) = (1 + t/scale)^(−shape): a Pareto law that is moved to start at 0.

    >>> sq.Lomax(2, 1).sf(9)
    0.01
    """

    def _raw_moment(self, k: int) -> sp.Expr:
        return self._where_finite(k, sp.Mul(*(j * self.scale / (self.shape - j) for j in range(1, k + 1))))

    def _length_biased(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return as_float(self.scale) * rng.gamma(2, 1, count) / rng.gamma(as_float(self.shape - 1), 1, count)
