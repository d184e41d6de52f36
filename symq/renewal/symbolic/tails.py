"""The leading terms of the tails of a GI/G/1 queue: Cramér and Lundberg's if the service is light-tailed."""

from __future__ import annotations

import sympy as sp

from symq.algebra.any_law import LawTransform
from symq.algebra.cases import Signs
from symq.algebra.defined import Defined
from symq.algebra.definitions import root
from symq.algebra.field import tidy_if_shorter
from symq.algebra.parametric import derived
from symq.algebra.partial_fractions import unrolled
from symq.algebra.printing import Expectation
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, n, s, t
from symq.algebra.tails import Decay, LeastPositiveRoot, leading_terms, no_tail
from symq.renewal.factors import Time
from symq.renewal.symbolic.sides import at
from symq.renewal.symbolic.times import A, B, Derived, TimeFormulas, little


class TailFormulas(TimeFormulas):
    """For the wait and the sojourn, and for the queue lengths."""

    def has_one_pole(self) -> bool:
        """Whether the service is exponential, so that each tail is its own leading term."""
        return self.service.order == 1

    @derived
    def _service_tail(self) -> list[Decay]:
        tail = self.service.law.symbolic.tail()
        return leading_terms(tail.expr, t, Signs(tail.conditions))

    @derived
    def _decay_rate(self) -> sp.Expr:
        """η, where α(η)β(−η) = 1. The product is convex up to the rate of the service's tail, so it is 1 once there."""
        if self.arrival.fraction is not None:
            zero = at(self.fraction(1).cleared(self.service.transform), -UNKNOWN)
        else:
            zero = at(self.fraction(2).cleared(self.arrival.transform), UNKNOWN)
        zero = -sp.expand_mul(zero, deep=False)
        if self.service.transform.has(LawTransform):
            return Defined("eta", LeastPositiveRoot(zero), {"positive": True})
        terms = self._service_tail()
        if any(x.rate == 0 or x.scale.has(t) or not (x.power + 1).is_nonnegative for x in terms):
            raise no_tail("the service's transform stays finite up to its first singularity")
        return root("eta", zero, 0, sp.Min(*(x.rate for x in terms)))

    def _weight(self, time: Time) -> Derived:
        """C in P(W > t) ~ C·exp(−ηt): the residue of the transform at −η, over η."""
        theorem, rate = self.theorem(1), self._decay_rate()
        side, family = self.fraction(theorem), self.roots(theorem)
        if theorem == 1:
            slope = side.cleared(self.service.transform).diff(s)
            weight = self._constant() * family.product(lambda x: 1 + rate / x) / at(slope, -rate)
        else:
            slope = unrolled(family.product(lambda x: 1 + s / x)).diff(s)
            weight = at(side.bottom / slope, -rate) / (rate * at(side.bottom, 0))
        eta = sp.Symbol("eta")
        step = Step(
            "The rightmost singularity of Φ is a pole at −η, and its residue gives the leading term.",
            equation(call("alpha", eta) * call("beta", -eta), 1),
        )
        return weight * at(self.service.transform, -rate) ** int(time.served), [*self.factorisation(theorem), step]

    def time_tail(self, time: Time) -> Derived:
        terms = [] if self.service.transform.has(LawTransform) else self._service_tail()
        heavy = [x for x in terms if x.rate == 0 and not x.scale.has(t)]
        if heavy and len(heavy) == len(terms):
            return sp.Add(*(x.integrated().at(t) for x in heavy)) / self.mean_idle, [pakes("T" if time.served else "W")]
        weight, steps = self._weight(time)
        return tidy_if_shorter(weight) * sp.exp(-self._decay_rate() * t), steps

    def count_tail(self, time: Time) -> Derived:
        (weight, steps), rate = self._weight(time), self._decay_rate()
        ratio = at(self.arrival.transform, rate)
        limit = sp.Limit(call("Fbar_N", n + 1) / call("Fbar_N", n), n, sp.oo)
        step = Step("Move the line to the left, past the pole −η.", equation(limit, call("alpha", sp.Symbol("eta"))))
        return tidy_if_shorter(weight * (1 - ratio) / (self.period * rate)) * ratio**n, [*steps, little(time), step]


def pakes(letter: str) -> Step:
    """For the wait or the sojourn time, by its letter."""
    u = sp.Symbol("u")
    ratio = call(f"Fbar_{letter}", t) / sp.Integral(call("Fbar_B", u), (u, t, sp.oo))
    return Step(
        "With a heavy tail, one long service makes a long wait (Pakes, 1975).",
        equation(sp.Limit(ratio, t, sp.oo), 1 / (Expectation(A) - Expectation(B))),
    )
