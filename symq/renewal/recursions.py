"""Lindley's recursion on transforms, for the dependence between departures. It runs on balls and on formulas alike.

Let h(w) = E[Y·e^(−wV)] for a task's sojourn V and any weight Y. Then α(−w)h(w) belongs to V − T, and splits into a
part that is analytic on the right, for the next wait, and one analytic on the left, for the next idle time. Where α or
β is rational, one of the two is a sum of principal parts.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from symq.algebra.jets import Function, Jet, mirror
from symq.algebra.poles import Parts, Poles, expanded, laurent, principal_parts, product_over, residue_sum
from symq.numeric.progress import progress


@dataclass(frozen=True)
class Lindley:
    """The transforms α, β, Φ and Ψ, and one side as `top` / ∏(w − pole)^order."""

    arrival: Function
    service: Function
    waiting: Function
    idle: Function
    top: Function
    poles: Poles
    zero: Any
    mean_interarrival: Any
    mean_idle: Any

    def covariances(self, lags: int) -> list[Any]:
        """Cov(D₀, Dₖ) for k = 1, …, lags. It starts from the weight Y = D₀ − E[D]."""
        raise NotImplementedError

    def next_idle(self, first: Any, second: Any) -> Any:
        """E[exp(−first·D₀ − second·I₁)], which is (9) without its last service."""
        raise NotImplementedError


@dataclass(frozen=True)
class AtArrivalPoles(Lindley):
    """For R/G/1, where `top` and `poles` give α(−w). Each step uses up some terms of a Taylor series at each pole."""

    def _idle_parts(self, start: Function, shift: Any, steps: int) -> Iterator[Parts]:
        """The principal parts of α(−w)hₖ(w), where a step also multiplies the weight by e^(−shift·D)."""
        states = [start(pole, order * steps) for pole, order in self.poles]
        arrivals = [laurent(self.top, self.poles, pole, order * steps)[1] for pole, order in self.poles]
        services = [self.service(pole + shift, order * (steps - 1)) for pole, order in self.poles if steps > 1]
        for remaining in range(steps - 1, -1, -1):
            products = [(state * a).terms for state, a in zip(states, arrivals, strict=True)]
            parts = [(pole, terms[:order][::-1]) for (pole, order), terms in zip(self.poles, products, strict=True)]
            yield parts
            atom = expanded(parts, -shift, 1)[0]
            for i, (pole, order) in enumerate(self.poles if remaining else ()):
                others = expanded(parts[:i] + parts[i + 1 :], pole, order * remaining)
                states[i] = (Jet(products[i][order:]) - others + atom) * services[i]

    def weighted(self, point: Any, terms: int) -> Jet:
        """h for the weight D₀ − E[D]."""
        service, waiting = self.service(point, terms + 1), self.waiting(point, terms)
        return service * self.mean_idle - waiting * (service.derivative() + service * self.mean_interarrival)

    def covariances(self, lags: int) -> list[Any]:
        steps = progress(self._idle_parts(self.weighted, self.zero, lags), "correlations", lags)
        return [expanded(parts, self.zero, 2)[1] for parts in steps]

    def _discounted(self, rate: Any) -> Function:
        """h for the weight e^(−rate·D₀). A task either waits or ends an idle time."""
        idle = self.idle(rate, 1)[0]
        return lambda point, terms: self.service(rate + point, terms) * (self.waiting(point, terms) + (idle - 1))

    def next_idle(self, first: Any, second: Any) -> Any:
        parts = next(self._idle_parts(self._discounted(first), first, 1))
        total = self.idle(first, 1) * self.service(first, 1)
        return (total + expanded(parts, -second, 1) - expanded(parts, self.zero, 1))[0]

    def departure_times(self, rate: Any, count: int) -> list[Any]:
        """E[exp(−rate·(D₀ + … + Dₖ₋₁))] for k = 0, …, count, which is at least 2."""
        service = self.service(rate, 1)[0]
        found = [self.zero + 1, service * self.idle(rate, 1)[0]]
        for parts in self._idle_parts(self._discounted(rate), rate, count - 1):
            found.append(service * (found[-1] + expanded(parts, -rate, 1)[0] - expanded(parts, self.zero, 1)[0]))
        return found


@dataclass(frozen=True)
class AtServicePoles(Lindley):
    """For GI/R/1, where `top` and `poles` give β, and Φ(w) = no_wait·∏(w − pole) / ∏(w − root). Each h is rational."""

    roots: Poles = ()
    no_wait: Any = 1

    def weighted(self, point: Any, terms: int) -> Jet:
        """h for the weight D₀ − E[D], times ∏(w − pole)·∏(w − root)."""
        top, bottom = self.top(point, terms + 1), product_over(self.poles, point, terms + 1)
        waited = top.derivative() * bottom - top * (bottom.derivative() - bottom * self.mean_interarrival)
        return top * product_over(self.roots, point, terms) * self.mean_idle - waited * self.no_wait

    def covariances(self, lags: int) -> list[Any]:
        parts = principal_parts(self.weighted, [*self.poles, *self.roots])
        arrivals, services = [], []
        for pole, residues in parts:
            order = laurent(self.top, self.poles, pole, 1)[0]
            arrivals.append(mirror(self.arrival)(pole, len(residues) + order * (lags - 1)))
            services.append((order, laurent(self.top, self.poles, pole, len(arrivals[-1]) + order)[1]))
        # Iₖ = Wₖ − Vₖ₋₁ + Tₖ, so each covariance is a difference of those with successive waits.
        slopes = [expanded(parts, self.zero, 2)[1]]
        for lag in progress(range(1, lags + 1), "correlations"):
            parts = [
                (pole, (Jet(residues[::-1]) * arrival).terms[::-1])
                for (pole, residues), arrival in zip(parts, arrivals, strict=True)
            ]
            mass, slope = expanded(parts, self.zero, 2)
            slopes.append(slope)
            if lag < lags:
                parts = [self._served(parts, i, mass, *service) for i, service in enumerate(services)]
        return [before - after for before, after in itertools.pairwise(slopes)]

    def _served(self, parts: Parts, which: int, mass: Any, order: int, service: Jet) -> tuple[Any, list[Any]]:
        """One principal part of β·(the parts − mass)."""
        pole, residues = parts[which]
        regular = expanded(parts[:which] + parts[which + 1 :], pole, order) - mass if order else ()
        return pole, (Jet([*residues[::-1], *regular]) * service).terms[::-1]

    def next_idle(self, first: Any, second: Any) -> Any:
        idle = self.idle(first, 1)[0]

        def numerator(point: Any, terms: int) -> Jet:
            waiting = product_over(self.poles, point, terms) * self.no_wait
            either = waiting + product_over(self.roots, point, terms) * (idle - 1)
            return mirror(self.arrival)(point, terms) * self.top(first + point, terms) * either / Jet.line(point, terms)

        shifted = [(pole - first, order) for pole, order in self.poles]
        return -second * residue_sum(numerator, [(-second, 1), *shifted, *self.roots])
