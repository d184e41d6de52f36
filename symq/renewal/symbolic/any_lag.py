"""The correlation of departures at a symbolic lag in M/D/1 and D/M/1 (Bertsimas and Nakazato, section 3)."""

from __future__ import annotations

import sympy as sp

from symq.algebra.definitions import named
from symq.algebra.field import tidy
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, z
from symq.errors import NoClosedFormError
from symq.renewal.symbolic.departures import DepartureFormulas
from symq.renewal.symbolic.sides import ExactSide
from symq.renewal.symbolic.times import Derived

_Y, _A = sp.symbols("y a")


def _is_exponential(side: ExactSide) -> bool:
    return side.fraction is not None and side.order == 1 and tidy(side.moment(2) - 2 * side.moment(1) ** 2) == 0


def _is_constant(side: ExactSide) -> bool:
    low, high = side.law.facts.support()
    return bool(low == high)


def correlation_at(formulas: DepartureFormulas, lag: sp.Expr) -> Derived:
    """In both queues R(z) is linear in ξ = zy/(1 − zy), whose coefficients Lagrange's inversion gives."""
    arrival, service = formulas.arrival, formulas.service
    is_poisson = _is_exponential(arrival) and _is_constant(service)
    if not (is_poisson or (_is_constant(arrival) and _is_exponential(service))):
        raise NoClosedFormError(
            "lag: a formula at a symbolic lag is known for M/D/1 and D/M/1 only; give a whole number, or use "
            "symbolic.departure_correlation_gf()"
        )
    load = named("rho", tidy(service.moment(1) / formulas.period), positive=True)
    events = load if is_poisson else 1 / load  # of the exponential side, in one constant time
    ballot, m = _ballot(lag, events), index("m")
    xi = z * _Y / (1 - z * _Y)
    if is_poisson:
        value, whole = (ballot - (1 - load)) / (1 + load), (xi - (1 - load) * z / (1 - z)) / (1 + load)
    else:
        scale = named("c", tidy(formulas.correlation(1)[0] * sp.exp(events)))
        value, whole = scale * ballot, scale * xi
    return value, [
        *formulas.correlation_gf()[1],
        Step(
            "There is one root, and with it (16) of Bertsimas and Nakazato takes this form.",
            equation(call("R", z), whole),
            equation(_Y, sp.exp(-_A * (1 - z * _Y))),
            equation(_A, events),
        ),
        Step(
            "Lagrange's inversion gives the coefficient of each power of z.",
            equation(xi, sp.Sum(_ballot(m, _A) * z**m, (m, 1, sp.oo))),
        ),
    ]


def _ballot(lag: sp.Expr, events: sp.Expr) -> sp.Expr:
    """The coefficient of z to the power of the lag in ξ."""
    k = index("j" if any(x.name == "k" for x in lag.free_symbols) else "k")
    return sp.exp(-lag * events) * sp.Sum((1 - k / lag) * (lag * events) ** k / sp.factorial(k), (k, 0, lag - 1))
