"""The equilibrium of one discard queue: its parameter ρ, and its special arrivals and departures.

Equation numbers are those of the thesis on sojourn times in tandem batch queues.
"""

from __future__ import annotations

import sympy as sp

from symq.algebra.decide import is_zero, sign
from symq.algebra.defined import Defined, definitions_in
from symq.algebra.definitions import Root, root
from symq.algebra.field import Field, tidy
from symq.algebra.rates import Rates
from symq.algebra.symbols import UNKNOWN, z


def imbalance(arrivals: Rates, departures: Rates, rho: sp.Expr) -> sp.Expr:
    """A(1/ρ) + D(ρ) − A(1) − D(1). It is zero for the minimal discard queue (3.2), and negative for a larger ρ."""
    return arrivals(1 / rho) + departures(rho) - arrivals.total - departures.total


def least_rho(arrivals: Rates) -> sp.Expr:
    """A(1/ρ) converges for ρ above this."""
    return sp.Max(0, *(ratio for _, ratio in arrivals.tails)) if arrivals.tails else sp.S.Zero


def minimal_rho(arrivals: Rates, departures: Rates, name: str = "rho") -> sp.Expr:
    """The root of (3.2) in (0, 1)."""
    return unit_root(name, imbalance(arrivals, departures, UNKNOWN), least_rho(arrivals))


def unit_root(name: str, zero: sp.Expr, low: sp.Expr) -> sp.Expr:
    """The root in (low, 1). Derived rates, such as a reversed queue's, may hold it already; it is then used again."""
    for known in definitions_in(zero):
        if _is_in_unit_interval(known) and sign(known - low) != -1 and is_zero(zero.xreplace({UNKNOWN: known})):
            return known
    return root(name, zero, low, 1)


def _is_in_unit_interval(symbol: Defined) -> bool:
    return isinstance(symbol.definition, Root) and bool(symbol.is_positive) and symbol.definition.high == 1


def special_departures(departures: Rates) -> Rates:
    """D₀ of (3.3): a queue of l tasks is discarded whole at the rate of the batches larger than l."""
    head = tuple(sp.Add(*departures.head[length:]) for length in range(1, len(departures.head)))
    return Rates(head, tuple((tidy(weight * ratio / (1 - ratio)), ratio) for weight, ratio in departures.tails))


def net_special_flow(
    arrivals: sp.Expr, tilted_departures: sp.Expr, arrival_rate: sp.Expr, departure_flux: sp.Expr, rho: sp.Expr
) -> sp.Expr:
    """A₀(z) − D₀(ρz) by (3.1), from A(z), D(ρz), A(1) and D(ρ)."""
    return ((arrival_rate - departure_flux) * rho * z - arrivals + tilted_departures) / (1 - rho * z)


def special_arrivals(arrivals: Rates, departures: Rates, rho: sp.Expr, *, minimal: bool = True) -> Rates:
    """A₀, solved from (3.1). In the minimal queue (3.2) gives D(ρ), and the pole at z = 1/ρ cancels."""
    flux = departures(rho) - (imbalance(arrivals, departures, rho) if minimal else 0)
    net = net_special_flow(arrivals(z), departures(rho * z), arrivals.total, flux, rho)
    return Rates.of(net + special_departures(departures)(rho * z))


def throughput(departures: Rates, rho: sp.Expr) -> sp.Expr:
    """Tasks a unit of time that leave in normal batches: ρD′(ρ), since P(N ≥ k) = ρᵏ."""
    return tidy(sp.S.Zero + departures.tilted(rho).tasks)


def discard_rate(departures: Rates, rho: sp.Expr) -> sp.Expr:
    """Tasks a unit of time that are discarded: (1 − ρ)·ρD₀′(ρ)."""
    return tidy((1 - rho) * special_departures(departures).tilted(rho).tasks)


def by_powers_of_z(rates: Rates) -> sp.Expr:
    """A generating function as it is printed: its polynomial part term by term, then its geometric parts."""
    parts = [weight * z / (1 - ratio * z) for weight, ratio in rates.tails]
    field = Field(*parts)
    return Rates(rates.head)(z) + sp.Add(*(field(part).expr() for part in parts))
