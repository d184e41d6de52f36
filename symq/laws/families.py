"""Laws that are defined by formulas: their base class, and the standard ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import compare, is_zero, positive, probability
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import as_float, ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import derived, per_precision
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import conclusion
from symq.algebra.symbols import s, t
from symq.algebra.taylor import limit_at
from symq.errors import ModelError, NoClosedFormError
from symq.inversion.delays import in_time_order
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.facts import PowerDensity
from symq.laws.formula_law import FormulaLaw
from symq.laws.phases import Phases
from symq.numeric.exact import exact, option, shown, whole
from symq.numeric.kinds import Number
from symq.numeric.limits import check_limit
from symq.numeric.special import gamma_tails

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


_LONGEST_ERLANG_SUM = 12  # beyond this an incomplete gamma function reads better than its finite sum


_DOMAINS: dict[str, Callable[[object, str], sp.Expr]] = {
    "positive": positive,
    "nonnegative": partial(positive, or_zero=True),
    "probability": probability,
    "real": exact,
}


class Family(FormulaLaw):
    """The base of a law that is defined by formulas. A subclass works wherever a law does.

    `domains` names the parameters in order, each "positive", "nonnegative", "probability" or "real". The hook
    `_transform(s)` gives E[e^(−sX)] as a SymPy expression, and symq derives all else from it. Optional hooks make
    results shorter or faster: `_density(t)`, `_survival(t)`, `_raw_moment(k)`, `_support()` and `_samples(count, rng)`.

    >>> class InverseGaussian(sq.Family):
    ...     domains = {"mu": "positive", "shape": "positive"}
    ...     def _transform(self, s):
    ...         return sp.exp(self.shape / self.mu * (1 - sp.sqrt(1 + 2 * self.mu**2 * s / self.shape)))
    >>> sq.GIG1(sq.Exponential(1), InverseGaussian("1/2", 1)).waiting().mean()
    0.375
    """

    domains: ClassVar[Mapping[str, str]] = MappingProxyType({})

    def __init__(self, *values: object, **by_name: object) -> None:
        given, kind = dict(zip(self.domains, values, strict=False)), type(self).__name__
        if self.domains and (len(values) + len(by_name) != len(self.domains) or {*given, *by_name} != {*self.domains}):
            raise ModelError(f"{kind} takes the parameters {', '.join(self.domains)}")
        given |= by_name
        for name, domain in self.domains.items():
            given[name] = _DOMAINS[option(domain, f"{kind}.domains[{name!r}]", list(_DOMAINS))](given[name], name)
        if hidden := [name for name in self.domains if hasattr(Family, name)]:
            raise ModelError(f"{kind}: a parameter named {hidden[0]} would hide the law's method; use another name")
        super().__init__(**{name: given[name] for name in self.domains or given})

    def _conditions(self) -> list[Condition]:
        conditions = []
        for name, domain in self.domains.items():
            value = self.parameters[name]
            conditions += [Condition(value, f"{name} must be positive")] * (domain == "positive")
            if domain in ("nonnegative", "probability"):
                conditions.append(Condition(value, f"{name} must not be negative", or_zero=True))
            conditions += [Condition(1 - value, f"{name} must be at most 1", or_zero=True)] * (domain == "probability")
        return conditions

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        raise self._no_closed_form("transform")

    def _density(self, t: sp.Symbol) -> sp.Expr | None:
        """The density without any atoms, for t ≥ 0."""
        return None

    def _survival(self, t: sp.Symbol) -> sp.Expr | None:
        """P(X > t), for t ≥ 0."""
        return None

    def _raw_moment(self, k: int) -> sp.Expr | None:
        return None

    def _defined(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[conclusion(f"From the definition of the {type(self).__name__} law.")])

    def _lst_formula(self) -> Formula:
        return self._defined(self._transform(s))

    def _pdf_formula(self) -> Formula:
        return super()._pdf_formula() if (density := self._density(t)) is None else self._defined(density)

    def _sf_formula(self) -> Formula:
        return super()._sf_formula() if (tail := self._survival(t)) is None else self._defined(tail)

    def _moment_formula(self, order: int) -> Formula:
        return super()._moment_formula(order) if (moment := self._raw_moment(order)) is None else self._defined(moment)

    @per_precision
    def _moment(self, order: int) -> arb:
        return super()._moment(order) if (moment := self._raw_moment(order)) is None else real_ball(sp.S(moment))

    @derived
    def _in_time(self, query: str) -> sp.Expr | None:
        return self._density(t) if query == "pdf" else self._survival(t)

    def _pdf(self, time: sp.Expr) -> arb:
        if (density := self._in_time("pdf")) is None:
            return super()._pdf(time)
        return real_ball(limit_at(density, t, time)) if time == 0 else real_ball(density, {t: time})

    def _mass(self, query: str, time: sp.Expr) -> arb:
        if (tail := self._in_time("sf")) is None:
            return super()._mass(query, time)
        tail = limit_at(tail, t, time) if time == 0 else tail
        return real_ball(tail if query == "sf" else 1 - tail, {t: time})

    @derived
    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        route = None if self.free_symbols else self._route()
        if route is None:
            return sp.S.Zero, sp.oo
        if (form := route.form) is None:
            return route.start(), route.end()
        if set(form.numerator) == {sp.S.Zero} and form.denominator[sp.S.Zero].degree(s) > 0:
            return sp.S.Zero, sp.oo
        delays = sorted(form.numerator, key=in_time_order)
        try:
            late = inverse_transform(route.transform).replace(sp.Heaviside, lambda *_: sp.S.One)
        except NoClosedFormError:
            return delays[0], sp.oo
        return delays[0], delays[-1] if is_zero(sp.expand(late)) else sp.oo

    def _kinks(self) -> list[sp.Expr]:
        route = self._route()
        return self._delays() or ([] if route is None else route.kinks())


class SmoothFamily(Family):
    """A family whose density is positive at all positive times, which spares the analysis of its transform."""

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    def _kinks(self) -> list[sp.Expr]:
        return []


class Gamma(SmoothFamily):
    """The law with density rateᵃ·t^(a−1)·e^(−rate·t) / Γ(a) for shape a, and transform (rate / (s + rate))ᵃ.

    >>> sq.Gamma("1.5", 2).cdf(1, dps=20)
    0.73853587005088937780
    """

    domains = MappingProxyType({"shape": "positive", "rate": "positive"})
    shape: sp.Expr
    rate: sp.Expr

    def __init__(self, shape: Number, rate: Number) -> None:
        super().__init__(shape, rate)

    def _require_short_powers(self) -> None:
        """SymPy writes out a number's power, and a factorial, with all their digits."""
        if self.shape.is_Rational:
            check_limit("terms", int(self.shape), f"shape: a formula with a power of {shown(self.shape)}")

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        self._require_short_powers()
        return (self.rate / (s + self.rate)) ** self.shape

    def _density(self, t: sp.Symbol) -> sp.Expr:
        self._require_short_powers()
        return self.rate**self.shape * t ** (self.shape - 1) * sp.exp(-self.rate * t) / sp.gamma(self.shape)

    def _survival(self, t: sp.Symbol) -> sp.Expr | None:
        if self.shape.is_Integer and self.shape <= _LONGEST_ERLANG_SUM:
            return None
        self._require_short_powers()
        return sp.uppergamma(self.shape, self.rate * t, evaluate=False) / sp.gamma(self.shape)

    def _raw_moment(self, k: int) -> sp.Expr:
        return sp.rf(self.shape, k) / self.rate**k

    def _power_density(self) -> PowerDensity:
        return PowerDensity(self.shape, self.rate)

    def _phases(self) -> Phases | None:
        if not self.shape.is_Integer:
            return None
        check_limit("phases", int(self.shape), f"shape: a law of {shown(self.shape)} phases")
        return Phases.in_a_row([self.rate] * self.shape, [sp.S.One] * (self.shape - 1))

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.gamma(as_float(self.shape), as_float(1 / self.rate), count)

    # The digits do without the formulas, which are out of reach for a large shape.

    def _moment(self, order: int) -> arb:
        return real_ball(self.shape).rising(order) / real_ball(self.rate) ** order

    def _lst(self, point: acb) -> acb:
        return (1 + point / real_ball(self.rate)) ** -real_ball(self.shape)

    def _rational(self) -> RationalTransform | None:
        if not self.shape.is_Integer:
            return None
        order, rate = int(self.shape), ball(self.rate)
        check_limit("order", order, f"a transform of order {order}")
        return RationalTransform({sp.S.Zero: acb_poly([rate**order])}, [(-rate, order)])

    def _pdf(self, time: sp.Expr) -> arb:
        shape, rate = real_ball(self.shape), real_ball(self.rate)
        if time == 0:
            return {-1: arb.pos_inf(), 0: rate, 1: arb(0)}[compare(self.shape, sp.S.One)]
        scaled = rate * real_ball(time)
        return rate * scaled ** (shape - 1) * (-scaled).exp() * shape.rgamma()

    def _cdf(self, time: sp.Expr) -> arb:
        return gamma_tails(real_ball(self.shape), real_ball(self.rate * time))[0]

    def _sf(self, time: sp.Expr) -> arb:
        return gamma_tails(real_ball(self.shape), real_ball(self.rate * time))[1]

    def _atoms(self, until: sp.Expr) -> Atoms:
        return []


class Erlang(Gamma):
    """The sum of k exponential phases of one rate, with transform (rate / (s + rate))ᵏ and mean k / rate.

    >>> print(sq.Erlang(3, 2).symbolic.pdf())
    f_X(t) = 4*t**2*exp(-2*t)
    """

    domains = MappingProxyType({"k": "positive", "rate": "positive"})
    k: sp.Expr

    def __init__(self, k: Number, rate: Number) -> None:
        phases = exact(k, "k")
        super().__init__(phases if parameters_of(phases) else whole(k, "k", 1), rate)

    @property
    def shape(self) -> sp.Expr:
        """The number of phases.

        >>> sq.Erlang(3, 1).shape
        3
        """
        return self.k


class Exponential(Gamma):
    """The law with density rate·e^(−rate·t).

    >>> sq.Exponential(2).quantile("1/2", dps=20)
    0.34657359027997265471
    """

    domains = MappingProxyType({"rate": "positive"})
    shape = sp.S.One

    def __init__(self, rate: Number) -> None:
        Family.__init__(self, rate)


class Deterministic(Family):
    """A constant: one atom at `value`, with transform e^(−s·value).

    >>> sq.Deterministic("0.6").cdf([0.59, 0.6])
    array([0., 1.])
    """

    domains = MappingProxyType({"value": "nonnegative"})
    value: sp.Expr

    def __init__(self, value: Number) -> None:
        super().__init__(value)

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.value, self.value

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        return sp.exp(-s * self.value)

    def _density(self, t: sp.Symbol) -> sp.Expr:
        return sp.S.Zero

    def _survival(self, t: sp.Symbol) -> sp.Expr:
        return 1 - sp.Heaviside(t - self.value, 1)

    def _raw_moment(self, k: int) -> sp.Expr:
        return self.value**k

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return 0 * rng.random(count) + as_float(self.value)

    def _var(self) -> arb:
        return arb(0)


class Uniform(Family):
    """The law with density 1 / (high − low) on [low, high].

    >>> sq.Uniform(1, 3).var()
    0.3333333333333333
    """

    domains = MappingProxyType({"low": "nonnegative", "high": "positive"})
    low: sp.Expr
    high: sp.Expr

    def __init__(self, low: Number, high: Number) -> None:
        super().__init__(low, high)

    def _conditions(self) -> list[Condition]:
        order = Condition(self.high - self.low, "high must be above low; for a constant use Deterministic")
        return [*super()._conditions(), order]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    def _transform(self, s: sp.Symbol) -> sp.Expr:
        return (sp.exp(-s * self.low) - sp.exp(-s * self.high)) / (s * (self.high - self.low))

    def _density(self, t: sp.Symbol) -> sp.Expr:
        return sp.Piecewise((1 / (self.high - self.low), sp.And(t >= self.low, t <= self.high)), (0, True))

    def _survival(self, t: sp.Symbol) -> sp.Expr:
        rising = (t - self.low) / (self.high - self.low)
        return 1 - sp.Piecewise((0, t < self.low), (rising, t < self.high), (1, True))

    def _raw_moment(self, k: int) -> sp.Expr:
        return sp.Add(*(self.low**j * self.high ** (k - j) for j in range(k + 1))) / (k + 1)

    def _power_density(self) -> PowerDensity:
        return PowerDensity(sp.S.One, sp.S.Zero)

    def _samples(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        return rng.uniform(as_float(self.low), as_float(self.high), count)
