"""The examples and printed formulas of Bertsimas and Nakazato."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import arb

from symq.algebra.definitions import root
from symq.algebra.formula import Formula
from symq.algebra.symbols import UNKNOWN, s, z
from symq.checks.renewal import dependence_catalogue
from symq.checks.renewal.chain import PhaseQueue, PhaseRules
from symq.checks.renewal.claims import GIG1Checker
from symq.checks.rows import Row, Status, agree, identity, misprint
from symq.checks.sources import BERTSIMAS_NAKAZATO as SOURCE
from symq.checks.sources import Entry
from symq.laws.continuous import ContinuousLaw
from symq.laws.families import Deterministic, Erlang, Exponential, Gamma
from symq.laws.fitting import fit
from symq.laws.phase_type import Coxian
from symq.numeric.precision import working_precision
from symq.renewal import GIG1, Series

lam, mu, rho, shape = sp.symbols("lambda mu rho a", positive=True)
HALF = sp.S.Half


def _line(*moments: tuple[str, str]) -> Series:
    arrival, *services = (fit(*pair) for pair in moments)
    return Series(arrival, services)


def example_one() -> Series:
    return _line(("1", "1"), ("0.6", "2"), ("0.8", "4"))


def example_two() -> Series:
    return _line(("1", "1"), ("0.3", "0.5"), ("0.2", "0.5"))


def example_three() -> Series:
    return _line(("1", "0.75"), ("0.5", "0.5"), ("0.6", "0.6"), ("0.7", "0.7"), ("0.8", "0.8"))


def _figures(line: Series) -> dict[str, Callable[[int], Any]]:
    """By the paper's names, which count stations from 1."""
    found: dict[str, Callable[[int], Any]] = {}
    for i, station in enumerate(line.stations, 1):
        for name, law in (("W", station.waiting()), ("L", station.queue_length()), ("D", station.interdeparture())):
            found |= {f"E[{name}{i}]": law.mean, f"C²({name}{i})": law.scv}
    return found | {f"r{k}": functools.partial(line.stations[0].departure_correlation, k) for k in (1, 2, 3)}


def _as_printed(line: Callable[[], Series], printed: dict[str, str]) -> Callable[[int], Iterator[Row]]:
    def check(dps: int) -> Iterator[Row]:
        figures = _figures(line())
        for name, value in printed.items():
            # The paper cuts one figure short rather than rounding it, so a whole unit of the last place is allowed.
            found, unit = figures[name](12), sp.Rational(1, 10 ** len(value.partition(".")[2]))
            status: Status = "passed" if abs(found - sp.Rational(value)) < unit else "FAILED"
            yield Row(f"{name} = {value}", "source", status, len(value.replace(".", "").lstrip("-0")), f"{found}")

    return check


def _misprinted(line: Callable[[], Series], printed: dict[str, str]) -> Callable[[int], Iterator[Row]]:
    def check(dps: int) -> Iterator[Row]:
        figures = _figures(line())
        yield from (misprint(name, value, figures[name](12), 5) for name, value in printed.items())

    return check


def _theorems(dps: int) -> Iterator[Row]:
    checker = GIG1Checker(GIG1(Coxian([4, "2/3"], ["1/2"]), Erlang(2, 5)), dps)
    yield from checker.other_methods()
    yield from checker.chain()


def _poisson_arrivals(dps: int) -> Iterator[Row]:
    queue = GIG1(Exponential(lam), Gamma(shape, mu))
    service, load = queue.service.symbolic.lst().expr, queue.rho.expr
    printed = load * (s + mu / shape) / (s + lam) * service
    yield identity("Δ(s) as printed", queue.interdeparture().symbolic.lst(), printed, dps)
    scale = (1 - load) / (1 - (1 - 1 / shape) * load**2)
    first = scale * (service - 1 - lam * service.diff(s) / service).subs(s, lam)
    yield identity("r₁ as printed", queue.symbolic.departure_correlation(1), first, dps)
    queue, scale = (x.subs({lam: 1, mu: 4, shape: sp.Rational(5, 2)}) for x in (queue, scale))
    y = Formula(root("y", queue.service.symbolic.lst().expr.subs(s, 1 - z * UNKNOWN) - UNKNOWN))
    printed = scale * (1 / (1 - z * y) - 1 + (1 / y - 1 / (y + z * y.diff(z)) - z) / (1 - z))
    yield agree(
        "R(1/2) as printed",
        "source",
        queue.departure_correlation_gf(HALF, dps + 2),
        Formula(printed).subs(z, HALF),
        dps,
    )


def constant_service_correlation(lag: int) -> sp.Expr:
    """The paper's rₙ for M/D/1."""
    total = sum((1 - sp.Rational(k, lag)) * (lag * rho) ** k / sp.factorial(k) for k in range(lag))
    return (total * sp.exp(-lag * rho) - (1 - rho)) / (1 + rho)


def _constant_service(dps: int) -> Iterator[Row]:
    queue = GIG1(Exponential(1), Deterministic(rho))
    for lag in range(1, 6):
        derived = queue.symbolic.departure_correlation(lag)
        yield identity(f"r{lag} as printed", derived, constant_service_correlation(lag), dps)


def _one_root_form(arrival: ContinuousLaw, rate: int, point: sp.Expr, weight: sp.Expr) -> Formula:
    """The paper's R(z) for GI/M/1, whose last denominator is 1 − weight·y(z)."""
    transform, load = arrival.symbolic.lst().expr, 1 / (rate * arrival.symbolic.mean().expr)
    y, fixed = (root("y", transform.subs(s, rate * (1 - x * UNKNOWN)) - UNKNOWN) for x in (point, 1))
    bottom = fixed * (arrival.symbolic.scv().expr * (1 - fixed) - 2 * load * (fixed - load))
    return Formula(load * (1 - fixed) * (fixed - load) / bottom * point * y / (1 - weight * y))


def _exponential_service(dps: int) -> Iterator[Row]:
    for arrival in (Gamma("1.5", "1.5"), Deterministic(1)):
        value = GIG1(arrival, Exponential(2)).departure_correlation_gf(HALF, dps + 2)
        yield agree(f"R(1/2) for {arrival!r}", "source", value, _one_root_form(arrival, 2, HALF, HALF), dps)
    light, heavy = (GIG1(Deterministic(1), Exponential(rate)) for rate in (100, "1.000000001"))
    yield agree("D/M/1: R(z) → −z/2 as ρ → 0", "source", light.departure_correlation_gf(HALF, 32), -HALF / 2, 30)
    yield agree("D/M/1: R(z) → 0 as ρ → 1", "source", 1 + heavy.departure_correlation_gf(HALF, 12), 1, 8)


def _lagrange_series(dps: int) -> Iterator[Row]:
    right = GIG1(Deterministic(1), Exponential(2)).departure_correlation_gf(HALF, dps + 2)
    yield misprint("R(1/2) at ρ = 1/2", _one_root_form(Deterministic(1), 2, HALF, sp.S.One), right, dps)


def _adjacent_covariance(dps: int) -> Iterator[Row]:
    queue = GIG1(Exponential(1), Erlang(2, 3))
    service, waiting = queue.service.symbolic.lst().expr, queue.waiting().symbolic.lst().expr
    gap, right = -sp.Rational(1, 3), queue.adjacent_interdepartures().cov(dps=dps + 2)
    # The contour holds the one pole of α(−ω) = 1/(1 − ω), whose residue is −1.
    printed, corrected = (gap - (gap * service + x * waiting).subs(s, 1) for x in (service, service.diff(s)))
    yield misprint("Cov(D₀, D₁) in M/E₂/1", printed, right, dps)
    yield agree("with β′", "source", right, corrected, dps)


def _repeated_poles(dps: int) -> Iterator[Row]:
    queue = GIG1(Erlang(2, 3) + Exponential(2), Exponential(2))
    service, waiting = queue.service.symbolic.lst().expr, queue.waiting().symbolic.lst().expr
    period, gap, bottom = sp.Rational(7, 6), -sp.Rational(2, 3), (3 - s) ** 2 * (2 - s)
    top = 18 * (gap * service + waiting * service.diff(s)) / s**2
    printed = corrected = period * gap
    for pole, order in ((3, 2), (2, 1)):
        printed += order * (top / bottom.diff(s, order)).diff(s, order - 1).subs(s, pole)
        corrected += (top * sp.cancel((s - pole) ** order / bottom)).diff(s, order - 1).subs(s, pole)
    right = queue.adjacent_interdepartures().cov(dps=dps + 2)
    yield misprint("Cov(D₀, D₁) with a double and a simple pole", printed, right, dps)
    yield agree("with the true residues", "source", right, corrected, dps)


def _queue_length(dps: int) -> Iterator[Row]:
    queue = GIG1(Exponential(1), Exponential(3))
    x, arrival = sp.Integer(-2), queue.arrival.symbolic.lst().expr

    def generating(value: sp.Expr, factor: sp.Expr) -> sp.Expr:
        return 1 + factor * (1 - HALF) * (1 - value) / (x * (1 - HALF * value))

    waiting = queue.queue_length("waiting").pgf(HALF, dps + 2)
    yield misprint("G(1/2) in M/M/1, for those waiting", generating(arrival.subs(s, x), sp.S.One), waiting, dps)
    yield agree("corrected", "source", waiting, generating(arrival.subs(s, -x), (x + 3) / 3), dps)


def _counting(dps: int) -> Iterator[Row]:
    queue = GIG1(Exponential(1), Exponential(2))
    yield misprint("K(1, 0) in M/M/1, which is the chance of no departure", 1, queue.departure_count(1).pmf(0, 12), 10)
    yield agree("by Palm–Khinchin it is Poisson", "source", queue.departure_count(1).pgf(HALF, 22), sp.exp(-HALF), 20)


def _dynamics(dps: int) -> Iterator[Row]:
    queue = GIG1(Erlang(2, 2), Exponential(2))
    arrival, service = PhaseRules.of(queue.arrival), PhaseRules.of(queue.service)
    assert arrival and service
    with working_precision(256):
        right = PhaseQueue(arrival, service, 80).departure_transform(arb(1))
    yield misprint("Δ(1), if no idle time ever counted", queue.service.lst(1, 22), right, 20)
    yield agree("with the cases exchanged", "source", queue.interdeparture().lst(1, 22), right.mid(), 20)


_ONE = {"E[W1]": "1.35", "C²(W1)": "2.54526", "E[L1]": "1.95", "C²(L1)": "1.92209", "C²(D1)": "1.36"}
_ONE |= {"E[W2]": "8.69681", "C²(W2)": "1.57799", "E[L2]": "9.49681", "C²(L2)": "1.49431", "C²(D2)": "3.00128"}
_ONE |= {"r1": "-0.0118", "r2": "-0.0129", "r3": "-0.0118"}
_TWO = {"E[W1]": "0.0964286", "E[L1]": "0.396429", "C²(L1)": "3.11346", "C²(D1)": "0.955", "E[W2]": "0.0264537"}
_TWO |= {"C²(W2)": "10.746", "E[L2]": "0.226454", "C²(D2)": "0.952674", "r1": "0.0124", "r2": "0.0055", "r3": "0.0026"}
_THREE = {"E[W1]": "0.292606", "E[W2]": "0.53196", "E[W3]": "1.09019"}

ENTRIES = [
    Entry("renewal-theorems", SOURCE, "Theorems 1 and 2, (9), (16) and section 4", _theorems),
    Entry("renewal-mg1", SOURCE, "Section 3.3, M/G/1", _poisson_arrivals),
    Entry("renewal-md1", SOURCE, "Section 3.3, M/D/1", _constant_service),
    Entry("renewal-gim1", SOURCE, "Section 3.4, GI/M/1 and D/M/1", _exponential_service),
    *dependence_catalogue.ENTRIES,
    Entry("renewal-example-1", SOURCE, "Example 1", _as_printed(example_one, _ONE)),
    Entry("renewal-example-2", SOURCE, "Example 2", _as_printed(example_two, _TWO)),
    Entry("renewal-example-3", SOURCE, "Example 3", _as_printed(example_three, _THREE)),
    Entry(
        "renewal-covariance",
        SOURCE,
        "Equation (11)",
        _adjacent_covariance,
        printed="The last term of the integrand is β(ω)Φ(ω).",
        holds="It is β′(ω)Φ(ω).",
        cause="unknown",
    ),
    Entry(
        "renewal-residues",
        SOURCE,
        "Section 3.1, the covariance for R/G/1",
        _repeated_poles,
        printed="The residue at a pole of order L has L/α_D^(L)(−s) inside its derivative.",
        holds="That is so only for a simple pole or a lone one. In general it is (s − λ)^L/((L − 1)!·α_D(−s)).",
    ),
    Entry(
        "renewal-dm1-series",
        SOURCE,
        "Section 3.4, the series for R(z) in D/M/1",
        _lagrange_series,
        printed="Its last denominator is 1 − y(z), written as a series.",
        holds="It is 1 − z·y(z), as in the line above it.",
    ),
    Entry(
        "renewal-dynamics",
        SOURCE,
        "Section 4, the dynamics of the sum of interdeparture times",
        _dynamics,
        printed="The idle time is added when W > 0, and left out when I > 0.",
        holds="The two cases are exchanged. Equation (17) and Δ(z, s) are right.",
    ),
    Entry(
        "renewal-counting",
        SOURCE,
        "Section 4, K(t, z)",
        _counting,
        printed="K(t, z) is 1 − (1 − z) times a sum from n = 1 over ratios of integrals of φₙ, so that K(t, 0) = 1.",
        holds="By the Palm–Khinchin equations its transform in t is 1/s − (1 − z)(1 − (1 − z)Δ(z, s))/(z·E[T]·s²).",
    ),
    Entry(
        "renewal-queue-length",
        SOURCE,
        "Section 6, step 2",
        _queue_length,
        printed="Gᵢ(z) has Δ(x) at each root x.",
        holds="It needs Δ(−x), and the factor β_D(x)/β_D(0) in each term. It then counts the tasks waiting, while the "
        "examples' L includes the one in service.",
    ),
    Entry(
        "renewal-example-2-scv",
        SOURCE,
        "Example 2, two coefficients of variation",
        _misprinted(example_two, {"C²(W1)": "2.54526", "C²(L2)": "1.49431"}),
        printed="C²(W₁) = 2.54526 and C²(L₂) = 1.49431, which repeat Example 1.",
        holds="C²(W₁) = 5.148148 and C²(L₂) = 4.564235.",
    ),
    Entry(
        "renewal-example-3-wait",
        SOURCE,
        "Example 3, the last wait",
        _misprinted(example_three, {"E[W4]": "2.42284"}),
        printed="E[W₄] = 2.42284. The paper does not state its two-moment fit.",
        holds="E[W₄] = 2.411784, with the fit that gives the first three waits to every printed digit.",
        cause="unknown",
    ),
]
