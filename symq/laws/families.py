"""The standard families of laws that have a closed form for every query."""

from __future__ import annotations

from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb

from symq.algebra.assignment import Condition
from symq.algebra.decide import positive
from symq.algebra.defined import parameters_of
from symq.algebra.evaluate import ball, real_ball
from symq.algebra.formula import Formula
from symq.algebra.steps import Step
from symq.algebra.symbols import s, t
from symq.inversion.inverse import Atoms
from symq.inversion.rational import RationalTransform
from symq.laws.continuous import FormulaLaw
from symq.laws.law import compare
from symq.numeric.exact import exact, shown, whole
from symq.numeric.limits import check_limit
from symq.numeric.special import gamma_tails

_LONGEST_ERLANG_SUM = 12  # beyond this an incomplete gamma function reads better than its finite sum


class Family(FormulaLaw):
    """A law whose formulas come straight from its definition."""

    def _defined(self, expr: sp.Expr) -> Formula:
        return self._formula(expr, steps=[Step(f"From the definition of the {type(self).__name__} law.")])


class Gamma(Family):
    """The law with density rateᵃ·t^(a−1)·e^(−rate·t) / Γ(a) for shape a, and transform (rate / (s + rate))ᵃ.

    >>> sq.Gamma("1.5", 2).cdf(1, dps=20)
    0.73853587005088937780
    """

    shape: sp.Expr
    rate: sp.Expr

    def __init__(self, shape: Any, rate: Any) -> None:
        super().__init__(shape=positive(shape, "shape"), rate=positive(rate, "rate"))

    def _conditions(self) -> list[Condition]:
        return [Condition(self.shape, "shape must be positive"), Condition(self.rate, "rate must be positive")]

    def _lst_formula(self) -> Formula:
        self._require_short_powers()
        return self._defined((self.rate / (s + self.rate)) ** self.shape)

    def _require_short_powers(self) -> None:
        """SymPy writes out a number's power, and a factorial, with all their digits."""
        if self.shape.is_Rational:
            check_limit("terms", int(self.shape), f"shape: a formula with a power of {shown(self.shape)}")

    def _pdf_formula(self) -> Formula:
        self._require_short_powers()
        return self._defined(
            self.rate**self.shape * t ** (self.shape - 1) * sp.exp(-self.rate * t) / sp.gamma(self.shape)
        )

    def _sf_formula(self) -> Formula:
        if self.shape.is_Integer and self.shape <= _LONGEST_ERLANG_SUM:
            return super()._sf_formula()
        self._require_short_powers()
        return self._defined(sp.uppergamma(self.shape, self.rate * t, evaluate=False) / sp.gamma(self.shape))

    def _cdf_formula(self) -> Formula:
        return 1 - self.symbolic.sf()

    def _moment_formula(self, order: int) -> Formula:
        return self._defined(sp.rf(self.shape, order) / self.rate**order)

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

    k: sp.Expr

    def __init__(self, k: Any, rate: Any) -> None:
        phases = exact(k, "k")
        Family.__init__(
            self, k=phases if parameters_of(phases) else sp.Integer(whole(k, "k", 1)), rate=positive(rate, "rate")
        )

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

    shape = sp.S.One

    def __init__(self, rate: Any) -> None:
        Family.__init__(self, rate=positive(rate, "rate"))


class Deterministic(Family):
    """A constant: one atom at `value`, with transform e^(−s·value).

    >>> sq.Deterministic("0.6").cdf([0.59, 0.6])
    array([0., 1.])
    """

    value: sp.Expr

    def __init__(self, value: Any) -> None:
        super().__init__(value=positive(value, "value", or_zero=True))

    def _conditions(self) -> list[Condition]:
        return [Condition(self.value, "value must not be negative", or_zero=True)]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.value, self.value

    def _lst_formula(self) -> Formula:
        return self._defined(sp.exp(-s * self.value))

    def _pdf_formula(self) -> Formula:
        return self._defined(sp.S.Zero)

    def _cdf_formula(self) -> Formula:
        return self._defined(sp.Heaviside(t - self.value, 1))

    def _sf_formula(self) -> Formula:
        return 1 - self.symbolic.cdf()

    def _moment_formula(self, order: int) -> Formula:
        return self._defined(self.value**order)

    def _var(self) -> arb:
        return arb(0)


class Uniform(Family):
    """The law with density 1 / (high − low) on [low, high].

    >>> sq.Uniform(1, 3).var()
    0.3333333333333333
    """

    low: sp.Expr
    high: sp.Expr

    def __init__(self, low: Any, high: Any) -> None:
        super().__init__(low=positive(low, "low", or_zero=True), high=positive(high, "high"))

    def _conditions(self) -> list[Condition]:
        return [
            Condition(self.low, "low must not be negative", or_zero=True),
            Condition(self.high - self.low, "high must be above low; for a constant use Deterministic"),
        ]

    def _support(self) -> tuple[sp.Expr, sp.Expr]:
        return self.low, self.high

    def _lst_formula(self) -> Formula:
        return self._defined((sp.exp(-s * self.low) - sp.exp(-s * self.high)) / (s * (self.high - self.low)))

    def _pdf_formula(self) -> Formula:
        inside = sp.And(t >= self.low, t <= self.high)
        return self._defined(sp.Piecewise((1 / (self.high - self.low), inside), (0, True)))

    def _cdf_formula(self) -> Formula:
        rising = (t - self.low) / (self.high - self.low)
        return self._defined(sp.Piecewise((0, t < self.low), (rising, t < self.high), (1, True)))

    def _sf_formula(self) -> Formula:
        return 1 - self.symbolic.cdf()

    def _moment_formula(self, order: int) -> Formula:
        return self._defined(sp.Add(*(self.low**k * self.high ** (order - k) for k in range(order + 1))) / (order + 1))

    def _moment(self, order: int) -> arb:
        return real_ball(self.symbolic.moment(order).expr)

    def _pdf(self, time: sp.Expr) -> arb:
        return real_ball(1 / (self.high - self.low))
