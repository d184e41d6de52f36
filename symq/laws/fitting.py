"""Laws with given moments."""

from __future__ import annotations

import sympy as sp
from flint import acb_poly

from symq.algebra.decide import positive, sign
from symq.algebra.defined import parameters_of
from symq.algebra.definitions import whole_part
from symq.algebra.evaluate import ball
from symq.algebra.formula import Formula
from symq.algebra.parametric import per_precision
from symq.algebra.symbols import s
from symq.errors import ModelError
from symq.inversion.rational import ExponentialSum, RationalTransform
from symq.laws.combinations import Mixture
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Deterministic, Erlang, Exponential
from symq.laws.formula_law import FormulaLaw
from symq.laws.phase_type import Coxian, Hyperexponential
from symq.numeric.exact import option, shown
from symq.numeric.kinds import Number
from symq.numeric.limits import check_limit

__all__ = ["fit"]

METHODS = ("auto", "hyperexponential")


def fit(mean: Number, scv: Number, third_moment: Number | None = None, *, method: str = "auto") -> ContinuousLaw:
    """A law with this mean and squared coefficient of variation c², exactly.

    | c² | law |
    |---|---|
    | above 1 | two Coxian phases, the slower second, with the continuation probability 1/(1 + c²) |
    | from ½ to 1 | the same with the probability 1/(2c²); exponential at 1 |
    | below ½ | Erlang laws of k − 1 and k phases at one rate, mixed, where 1/k ≤ c² < 1/(k − 1) |
    | 0 | deterministic |

    method="hyperexponential" gives two exponentials that each carry half the mean, for c² ≥ 1. With `third_moment`,
    which is E[X³], the law is a mixture of two Erlang laws with the same, least possible, number of phases.

    >>> sq.fit(1, "3/4")
    Coxian(rates=[2, 4/3], continuations=[2/3])
    >>> X = sq.fit(1, 2, third_moment=20)
    >>> X.mean(), X.scv(), X.moment(3)
    (1.0, 2.0, 20.0)
    """
    given, method = (positive(mean, "mean"), positive(scv, "scv", or_zero=True)), option(method, "method", METHODS)
    if third_moment is not None:
        if method != "auto":
            raise ModelError("method: balanced means leave no freedom for third_moment; leave one of them out")
        return _three_moments(*given, positive(third_moment, "third_moment"))
    return _balanced(*given) if method == "hyperexponential" else _two_moments(*given)


def _two_moments(mean: sp.Expr, scv: sp.Expr) -> ContinuousLaw:
    if sign(scv) == 0:
        return Deterministic(mean)
    if (1 / scv).is_Integer:
        return _erlang(int(1 / scv), mean)
    if _decided(2 * scv - 1, "scv") < 0:
        return _mixed_erlang(mean, scv)
    above_one = _decided(scv - 1, "scv") > 0
    onward = 1 / (1 + scv) if above_one else 1 / (2 * scv)
    # The mean fixes the first phase, and then the variance is a quadratic in the mean of the second.
    second = (1 + sp.sqrt(sp.factor(1 + 2 * (scv - 1) / onward))) / 2
    return Coxian([sp.expand(sp.radsimp(1 / phase)) / mean for phase in (1 - onward * second, second)], [onward])


def _decided(margin: sp.Expr, name: str) -> int:
    known = sign(sp.expand(margin))
    if known is None:
        raise ModelError(
            f"{name}: the form of the fit depends on its value, so give a number"
            + ', or 1 + x for a positive x, or method="hyperexponential"' * (name == "scv")
        )
    return known


def _least_above(bound: sp.Expr, name: str) -> int:
    """The least whole number of phases above the bound."""
    if parameters_of(bound):
        raise ModelError(f"{name}: the number of phases depends on its value, so give a number")
    phases = max(1, whole_part(bound) + 1)
    check_limit("order", phases, f"{name}: a fit of {phases} phases")
    return phases


def _erlang(phases: int, mean: sp.Expr) -> ContinuousLaw:
    return Exponential(1 / mean) if phases == 1 else Erlang(phases, phases / mean)


def _balanced(mean: sp.Expr, scv: sp.Expr) -> ContinuousLaw:
    if sign(scv - 1) == -1:
        raise ModelError(f"scv must be at least 1 for a hyperexponential law, but is {shown(scv)}")
    if scv == 1:
        return Exponential(1 / mean)
    spread = sp.sqrt((scv - 1) / (scv + 1))
    return Hyperexponential([(1 + spread) / 2, (1 - spread) / 2], [(1 + spread) / mean, (1 - spread) / mean])


def _mixed_erlang(mean: sp.Expr, scv: sp.Expr) -> ContinuousLaw:
    phases = _least_above(1 / scv, "scv")
    shorter = (phases * scv - sp.sqrt(phases * (1 + scv) - phases**2 * scv)) / (1 + scv)
    rate = (phases - shorter) / mean
    return ErlangMixture(shorter, Erlang(phases - 1, rate), Erlang(phases, rate))


def _three_moments(mean: sp.Expr, scv: sp.Expr, third: sp.Expr) -> ContinuousLaw:
    """Dividing the k-th moment by n(n + 1)…(n + k − 1) leaves those of the mean phase, which takes two values."""
    least = mean**3 * (1 + scv) ** 2
    excess = sp.cancel(third / least - 1)
    if _decided(scv, "scv") == 0:
        if _decided(excess, "third_moment") != 0:
            raise ModelError(f"third_moment must be {shown(least)} for a constant, but is {shown(third)}")
        return Deterministic(mean)
    if _decided(excess, "third_moment") <= 0:
        raise ModelError(
            f"third_moment must be above E[X²]²/E[X] = {shown(least)} for a time with a density, but is {shown(third)}"
        )
    if (1 / scv).is_Integer and excess == scv / (1 + scv):
        return _erlang(int(1 / scv), mean)
    phases = max(_least_above(1 / scv, "scv"), _least_above(1 / excess - 1, "third_moment"))
    y1, y2, y3 = (x / sp.rf(phases, k) for k, x in enumerate((1, 1 + scv, sp.cancel(third / mean**3)), 1))
    total, product = (y3 - y1 * y2) / (y2 - y1**2), (y1 * y3 - y2**2) / (y2 - y1**2)
    gap = sp.sqrt(total**2 - 4 * product)
    chance = sp.expand(sp.S.Half + (total / 2 - y1) / gap)
    fast, slow = ((total + side * gap) / (2 * product * mean) for side in (1, -1))
    if phases == 1:
        return Hyperexponential([chance, 1 - chance], [fast, slow])
    return ErlangMixture(chance, Erlang(phases, fast), Erlang(phases, slow))


class ErlangMixture(Mixture, FormulaLaw):
    """The `first` Erlang law with probability `chance`, and else the `second`."""

    chance: sp.Expr
    first: Erlang
    second: Erlang

    def __init__(self, chance: sp.Expr, first: Erlang, second: Erlang) -> None:
        self.__dict__.update(probabilities=(chance, 1 - chance), laws=(first, second))
        FormulaLaw.__init__(self, chance=chance, first=first, second=second)

    def _lst_formula(self) -> Formula:
        mixed, rate = super()._lst_formula(), self.first.rate
        if rate != self.second.rate:
            return mixed
        return mixed.replace(expr=(self.chance * s + rate) / (s + rate) * self.first.symbolic.lst().expr)

    def _moment_formula(self, order: int) -> Formula:
        mixed = super()._moment_formula(order)
        return mixed.replace(expr=sp.expand(sp.radsimp(mixed.expr)))

    @per_precision
    def _rational(self) -> RationalTransform:
        chance, (first, second) = ball(self.chance), (ball(law.rate) for law in (self.first, self.second))
        phases = int(self.second.k)
        if self.first.rate == self.second.rate:
            return RationalTransform({sp.S.Zero: acb_poly([first, chance]) * first ** (phases - 1)}, [(-first, phases)])
        terms = [(-x, [0] * (phases - 1) + [p * x**phases]) for p, x in ((chance, first), (1 - chance, second))]
        return ExponentialSum(terms).rational()
