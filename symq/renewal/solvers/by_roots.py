"""The factorisation in balls when α or β is rational, and the poles and residues that follow from its roots."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, acb_poly, arb, ctx

from symq.algebra.jets import Function, Jet, mirror
from symq.algebra.poles import product_over, residue_sum
from symq.inversion.inverse import Inverse
from symq.inversion.rational import DelayedPolynomials, RationalTransform, as_expression, monic
from symq.numeric.analytic_roots import right_roots
from symq.numeric.balls import widened
from symq.numeric.estimates import note_estimate, proof_required
from symq.numeric.exact import shown
from symq.numeric.limits import check_limit
from symq.numeric.roots import Clusters, merge_clusters, polynomial_roots
from symq.renewal.factors import WAITING, Factors, Time, Weights, reflected
from symq.renewal.liouville import Split
from symq.renewal.recursions import AtArrivalPoles, AtServicePoles, Lindley
from symq.renewal.solvers.far_tail import FarTail, SlowestPole, slowest_pole
from symq.renewal.transforms import Fraction, Transform


class _Kernel:
    """With a rational r(−y) = top(y)/bottom(y) and the other transform g, the function bottom − weight·top·g."""

    def __init__(self, mirrored: Fraction, other: Function, weight: Any = 1, *, origin: bool = False) -> None:
        self._mirrored, self._other, self._weight, self._origin = mirrored, other, weight, origin

    def cleared(self, point: acb, terms: int) -> Jet:
        delayed = self._mirrored.top(point, terms) * self._other(point, terms) * self._weight
        return product_over(self._mirrored.poles, point, terms) - delayed

    @functools.cached_property
    def roots(self) -> Clusters:
        """Those in the right half-plane, with 0 if `origin` says that it counts among them."""
        found = right_roots(lambda *at: self.cleared(*at).terms, self._mirrored.poles, origin=self._origin)
        return [(acb(0), 1), *found] if self._origin else found

    def cofactor(self, point: acb, terms: int) -> Jet:
        """The function over ∏(y − root). At a root it is a divided difference, which a derivative encloses."""
        others, lost, around = [], 0, point
        for root, count in self.roots:
            if root.overlaps(point):
                around, lost = around if root.is_zero() else around.union(root), lost + count
            else:
                others.append((root, count))
        return Jet(self.cleared(around, terms + lost).terms[lost:]) * product_over(others, point, terms, -1)


class _ByRoots(Factors):
    """One side is rational, and the roots of the kernel that lie with its poles give both factors."""

    def __init__(self, arrival: Transform, service: Transform, *, of_arrivals: bool) -> None:
        super().__init__(arrival, service)
        side, other = (arrival, service) if of_arrivals else (service, arrival)
        assert side.fraction is not None
        self.fraction: Fraction = side.fraction
        self.mirrored = self.fraction.mirrored()
        self._kernel, self._of_arrivals = _Kernel(self.mirrored, other, origin=of_arrivals), of_arrivals

    @property
    def roots(self) -> Clusters:
        return self._kernel.roots

    @functools.cached_property
    def _poles(self) -> Clusters:
        """The roots with their sign changed."""
        return [(-root, count) for root, count in self.roots]

    def _ratio(self, point: acb, terms: int) -> Jet:
        return product_over(self._poles, point, terms) * product_over(self.fraction.poles, point, terms, -1)

    @functools.cached_property
    def _split(self) -> Split:
        scale = (self._kernel.cofactor if self._of_arrivals else self._ratio)(acb(0), 1)[0]
        return Split(self._kernel.cofactor, self._ratio, acb(scale.real), self._of_arrivals)

    @property
    def _scale(self) -> acb:
        return self._split.scale

    def waiting(self, point: acb, terms: int) -> Jet:
        return self._split.waiting(point, terms)

    def idle(self, point: acb, terms: int) -> Jet:
        return self._split.idle(point, terms)

    def _known(self) -> tuple[Function, Function, Function, Function]:
        return self.arrival, self.service, self.waiting, self.idle

    def _means(self) -> tuple[acb, acb, acb]:
        return acb(0), acb(self.arrival.mean), acb(self.arrival.mean - self.service.mean)

    def expression(self, time: Time, again: Callable[[], Any]) -> sp.Expr | None:
        """One factor is rational, and the factorisation gives the other."""
        alone = time._replace(served=False)
        if self.rational(alone) is not None:
            return as_expression(lambda: again().rational(alone))
        arrival, service = self.arrival.law.facts.expression(), self.service.law.facts.expression()
        if arrival is None or service is None:
            return None
        if time.idle:
            return 1 - (1 - arrival * reflected(service)) * reflected(as_expression(lambda: again().rational(WAITING)))
        return as_expression(lambda: again().busy_factor()) / (1 - reflected(arrival) * service)

    def lindley(self) -> Lindley:
        raise NotImplementedError

    def covariances(self, lags: int) -> list[arb]:
        check_limit("order", lags * max(count for _, count in self.fraction.poles), f"a correlation at lag {lags}")
        return [value.real for value in self.lindley().covariances(lags)]

    def next_idle(self, first: acb, second: acb) -> acb:
        return self.lindley().next_idle(first, second)

    def _residues_at(self, numerator: Function, poles: Clusters, weights: Weights) -> acb:
        """`weighted_tails` for a time whose transform is rational: close the line to the left."""

        def integrand(point: acb, terms: int) -> Jet:
            arrival = mirror(self.arrival)(point, terms)
            return numerator(point, terms) * (1 - arrival) * weights(arrival) / Jet.line(point, terms) ** 2

        return acb(residue_sum(integrand, poles)) / self.arrival.mean


class RationalArrivals(_ByRoots):
    """Theorem 1. Of the L roots, one is 0; Φ is the cofactor's reciprocal, scaled to 1 at 0, and Ψ is rational."""

    def __init__(self, arrival: Transform, service: Transform) -> None:
        super().__init__(arrival, service, of_arrivals=True)

    def busy_factor(self) -> RationalTransform:
        """1 − Ψ(−s)."""
        return RationalTransform({sp.S.Zero: monic(self.roots) * self._scale}, self.mirrored.poles)

    def no_wait(self) -> arb:
        return self._scale.real / (1 - self.arrival.atom * self.service.atom)

    def rational(self, time: Time) -> RationalTransform | None:
        if time.idle:
            top = monic(self.fraction.poles) - self._scale * monic(self._poles)
            return self.then_served(RationalTransform({sp.S.Zero: top}, self.fraction.poles), time)
        service = self.service.rational
        if service is None:
            return None
        bottom = _combined(
            monic(self.mirrored.poles), service.denominator(), -self.mirrored.numerator, service.numerator
        )
        first = bottom.pop(sp.S.Zero)
        lead = first[first.degree()]
        if sp.S.Zero not in service.numerator:
            poles = merge_clusters([*self.mirrored.poles, *service.poles])
        elif not bottom:  # the roots on the right cancel
            poles = polynomial_roots(first // monic(self.roots))
        else:
            poles = polynomial_roots(first)
        zeros = (monic(self.roots) if bottom else acb_poly([1])) * (self._scale / lead)
        top = service.numerator if time.served else service.denominator()
        feedback = {delay: part * (1 / lead) for delay, part in bottom.items()}
        return RationalTransform({delay: part * zeros for delay, part in top.items()}, poles, feedback)

    @functools.cached_property
    def _slowest(self) -> SlowestPole | None:
        rate, is_pole = self.decay
        if not is_pole:
            return None
        pole = acb(-rate)
        residue = self._scale * product_over(self.roots, pole, 1)[0] / self._kernel.cleared(pole, 2)[1]
        return slowest_pole(self, rate, residue.real, self.fraction.poles)

    def _pole_of(self, time: Time) -> SlowestPole | None:
        pole = self._slowest
        return pole and pole.times(self.service(acb(-pole.rate), 1)[0].real if time.served else arb(1))

    def with_far_tail(self, time: Time, inverse: Inverse) -> Inverse:
        return inverse if time.idle else FarTail(inverse, lambda: self._pole_of(time), self.service.mean)

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        far = (
            self._far_count(time, weights)
            if not weights.order and weights.power > 16 and not proof_required()
            else None
        )
        if far is not None:
            return far
        top, bottom = self.mirrored.numerator, monic(self.mirrored.poles)
        rest = (bottom - top).right_shift(1)  # α(0) = 1
        if weights.order:
            cleared = bottom - top * weights.ratio
            zeros = [(acb(0), 1), *polynomial_roots(rest)] if weights.ratio == 1 else polynomial_roots(cleared)
            lead, poles = cleared[cleared.degree()] ** weights.order, [(x, k * weights.order) for x, k in zeros]
        else:
            size = (weights.power + 1) * max(count for _, count in self.mirrored.poles)
            check_limit(
                "order", size, f"a queue length of {shown(weights.power)}, which needs a series of {shown(size)} terms,"
            )
            lead, poles = acb(1), [(pole, count * (weights.power + 1)) for pole, count in self.mirrored.poles]

        def numerator(point: acb, terms: int) -> Jet:
            arrivals = Jet.of_polynomial(rest, point, terms) * self.mirrored.top(point, terms) ** weights.power
            return self.jet(time, point, terms) * arrivals

        return -residue_sum(numerator, [(acb(0), 1), *poles]) / (lead * self.arrival.mean)

    def _far_count(self, time: Time, weights: Weights) -> acb | None:
        """P(N > n) from the slowest pole alone, where the others no longer count."""
        pole = self._pole_of(time)
        if pole is None:
            return None
        value = self._residues_at(lambda *_: Jet([acb(pole.residue)]), [(acb(-pole.rate), 1)], weights)
        error = pole.size * self.arrival(acb(pole.rate + pole.gap), 1)[0].real ** weights.power
        value = widened(value.real, error)
        if not error < abs(value) * arb(2) ** (24 - ctx.prec):
            return None
        note_estimate("the slowest pole alone")
        return acb(value)

    def interpolated(self, function: Function, roots: Clusters) -> acb:
        """At 0, the polynomial that equals function(x)·bottom(x)/bottom(0) at the roots."""

        def numerator(point: acb, terms: int) -> Jet:
            return function(point, terms) * product_over(self.mirrored.poles, point, terms) / Jet.line(point, terms)

        scale = product_over(roots, acb(0), 1) / product_over(self.mirrored.poles, acb(0), 1)
        return -scale[0] * residue_sum(numerator, roots)

    def covariance_gf(self, z: acb) -> acb:
        weighted = self.lindley().weighted

        def function(point: acb, terms: int) -> Jet:
            return weighted(point, terms) / (self.service(point, terms) * Jet.line(point, terms))

        return self.interpolated(function, _Kernel(self.mirrored, self.service, z).roots)

    def lindley(self) -> AtArrivalPoles:
        return AtArrivalPoles(*self._known(), self.mirrored.top, self.mirrored.poles, *self._means())


class RationalService(_ByRoots):
    """Theorem 2. The M roots are the poles of Φ with their sign changed, and 1 − Ψ is P(W = 0) times the cofactor."""

    def __init__(self, arrival: Transform, service: Transform) -> None:
        super().__init__(arrival, service, of_arrivals=False)

    def _numerator(self, time: Time, point: acb, terms: int) -> Jet:
        top = self.fraction.top(point, terms) if time.served else product_over(self.fraction.poles, point, terms)
        return top * self._scale

    def jet(self, time: Time, point: acb, terms: int) -> Jet:
        """The poles of β cancel from the sojourn's transform, and as zeros of Φ they would be 1/∞ in `Split`."""
        if time.idle:
            return super().jet(time, point, terms)
        return self._numerator(time, point, terms) * product_over(self._poles, point, terms, -1)

    def no_wait(self) -> arb:
        return self._scale.real

    def rational(self, time: Time) -> RationalTransform | None:
        if not time.idle:
            top = self.fraction.numerator if time.served else monic(self.fraction.poles)
            return RationalTransform({sp.S.Zero: top * self._scale}, self._poles)
        arrival = self.arrival.rational
        if arrival is None:
            return None
        zeros = monic(self.roots)
        undelayed = zeros - monic(self.mirrored.poles) * self._scale
        parts = _combined(undelayed, arrival.denominator(), self.mirrored.numerator * self._scale, arrival.numerator)
        if not arrival.has_delays:  # the roots cancel
            return self.then_served(RationalTransform({sp.S.Zero: parts[sp.S.Zero] // zeros}, arrival.poles), time)
        feedback = {delay: part * zeros for delay, part in arrival.feedback.items()}
        return self.then_served(RationalTransform(parts, merge_clusters([*self.roots, *arrival.poles]), feedback), time)

    def weighted_tails(self, time: Time, weights: Weights) -> acb:
        return self._residues_at(functools.partial(self._numerator, time), self._poles, weights)

    def covariance_gf(self, z: acb) -> acb:
        lindley, left_factor = self.lindley(), mirror(_Kernel(self.mirrored, self.arrival, z).cofactor)

        def numerator(point: acb, terms: int) -> Jet:
            weighted = mirror(self.arrival)(point, terms) * lindley.weighted(point, terms)
            return weighted / (left_factor(point, terms) * Jet.line(point, terms) ** 2)

        residues = residue_sum(numerator, [*self.fraction.poles, *self._poles])
        return z * (left_factor(acb(0), 1)[0] * residues - self.own_covariance())

    def lindley(self) -> AtServicePoles:
        side = self.fraction.top, self.fraction.poles
        return AtServicePoles(*self._known(), *side, *self._means(), roots=self._poles, no_wait=self._scale)


class FewArrivalPhases(RationalArrivals):
    """R/R/1 with far more phases in the service. Its many roots are found only for what needs the poles of Φ."""

    @functools.cached_property
    def _by_service(self) -> RationalService:
        return RationalService(self.arrival, self.service)

    def rational(self, time: Time) -> RationalTransform | None:
        return super().rational(time) if time.idle else self._by_service.rational(time)

    def with_far_tail(self, time: Time, inverse: Inverse) -> Inverse:
        return inverse


def _combined(a: acb_poly, first: DelayedPolynomials, b: acb_poly, second: DelayedPolynomials) -> DelayedPolynomials:
    """a·first + b·second."""
    return {delay: a * first.get(delay, 0) + b * second.get(delay, 0) for delay in (*first, *second)}
