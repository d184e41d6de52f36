"""Mohanty's formulas, as printed and as they hold. Each is summed here as it stands, with no use of symq's own sums."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from itertools import combinations

import sympy as sp

from symq.algebra.symbols import t
from symq.checks.rows import Row, agree, holds, misprint
from symq.checks.sources import MOHANTY, Entry
from symq.transient import TransientQueue, batch_arrival_paths, batch_service_paths, dual_transition, transition

LAMBDA, MU, H = Fraction(1), Fraction(2), 3
TIME = Fraction(3, 2)
P, Q = LAMBDA / (LAMBDA + MU), MU / (LAMBDA + MU)
MM1, ARRIVALS, SERVICES = TransientQueue(LAMBDA, MU), TransientQueue({H: LAMBDA}, MU), TransientQueue(LAMBDA, {H: MU})
DECAY = sp.exp(-sp.Rational((LAMBDA + MU) * TIME))


def _choose(top: Fraction | int, bottom: Fraction | int) -> int:
    """The talk's binomial coefficients vanish outside Pascal's triangle, and where an argument is not whole."""
    return math.comb(int(top), int(bottom)) if bottom == int(bottom) and 0 <= bottom <= top else 0


def _over_factorials(first: int, second: int) -> Fraction:
    return Fraction(1, math.factorial(first) * math.factorial(second)) if min(first, second) >= 0 else Fraction(0)


def _series(term: Callable[[int], Fraction], dps: int) -> sp.Rational:
    """Each of these series lies under that of e^4.5, whose terms from 50 on fall more than tenfold."""
    return sp.Rational(sum(map(term, range(dps + 50)), start=Fraction(0)))


def _bailey(dps: int) -> Iterator[Row]:
    j, k, rho = 2, 3, sp.Rational(LAMBDA / MU)

    def bessel(order: int) -> sp.Expr:
        return sp.besseli(order, 2 * sp.sqrt(LAMBDA * MU) * TIME)

    def value(power: int) -> sp.Expr:
        far = sp.Add(*(sp.sqrt(rho) ** -r * bessel(r) for r in range(k + j + 2, dps + 50)))
        near = sp.sqrt(rho) ** (k - j) * bessel(k - j) + sp.sqrt(rho) ** (k - j - 1) * bessel(k + j + 1)
        return DECAY * (near + (1 - rho) * rho**power * far)

    right = MM1.transition(j, k, TIME, dps + 2)
    yield misprint("P₂₃(3/2), reading n as the start", value(j), right, dps)
    yield agree("with ρᵏ", "source", value(k), right, dps)


def _champernowne(dps: int) -> Iterator[Row]:
    j, k = 2, 3

    def term(last_base: Fraction, other: Fraction, b: int) -> Fraction:
        def weight(r: int) -> Fraction:
            return LAMBDA ** (b + k - j - r) * other**b * last_base ** (2 * b + k - j - r)

        first = (_over_factorials(b, b + k - j) - _over_factorials(b - j, b + k)) * weight(0)
        ways = (
            _over_factorials(b - j - r, b + k) - _over_factorials(b - j - r - 1, b + k + 1) for r in range(b - j + 1)
        )
        return first + sum(count * weight(r) for r, count in enumerate(ways))

    right = MM1.transition(j, k, TIME, dps + 2)
    yield misprint("P₂₃(3/2)", DECAY * _series(partial(term, MU, Fraction(1)), dps), right, dps)
    yield agree("with the powers of t", "source", DECAY * _series(partial(term, TIME, MU), dps), right, dps)


def _direct_count(dps: int) -> Iterator[Row]:
    i, j = 2, 3

    def term(n: int) -> Fraction:
        l = Fraction(n - j + i, 2)
        clear = (_choose(n, l) - _choose(n, l - i - 1)) * LAMBDA ** (j - i + int(l)) * MU ** int(l)
        along = (
            (_choose(n, r - i) - _choose(n, r - i - 1)) * LAMBDA ** (j - i + r) * MU ** (n - j + i - r)
            for r in range(i, math.floor((2 * l - 1) / 2) + 1)
        )
        return (clear + sum(along)) * TIME**n / math.factorial(n)

    yield agree("(4) as printed", "source", DECAY * _series(term, dps), MM1.transition(i, j, TIME, dps + 2), dps)


def _dual_weight(n: int, j: int, k: int, rates: tuple[Fraction, Fraction], divided: bool = True) -> Fraction:
    """The term of (7) without tⁿ/n!. With j ↔ k and λ ↔ μ it is that of (13)."""
    d = Fraction(n + j - k, H + 1)
    if d.denominator != 1 or not 0 <= d <= n:
        return Fraction(0)
    touching = (
        Fraction(k, k + (H + 1) * s) * _choose(k + (H + 1) * s, s) * _choose(n - k - (H + 1) * s, d - s)
        for s in range(math.floor(d - Fraction(j, H)) + 1)
    )
    return (_choose(n, d if divided else n + j - k) - sum(touching)) * rates[0] ** int(d) * rates[1] ** int(n - d)


def _dual_probability(j: int, k: int, rates: tuple[Fraction, Fraction], dps: int, divided: bool = True) -> sp.Expr:
    return DECAY * _series(lambda n: _dual_weight(n, j, k, rates, divided) * TIME**n / math.factorial(n), dps)


def _single_dual(dps: int) -> Iterator[Row]:
    j, k = 3, 2

    def term(n: int) -> Fraction:
        down = Fraction(n - k + j, 2)
        count = _choose(n, down) - _choose(n, Fraction(n - j - k, 2))
        return count * LAMBDA ** int(down) * MU ** (n - int(down)) * TIME**n / math.factorial(n)

    yield agree("(5) as printed", "source", DECAY * _series(term, dps), MM1.dual().transition(j, k, TIME, dps + 2), dps)


def _arrival_dual(dps: int) -> Iterator[Row]:
    right = ARRIVALS.dual().transition(4, 2, TIME, dps + 2)
    yield misprint("P*₄₂(3/2)", _dual_probability(4, 2, (LAMBDA, MU), dps, divided=False), right, dps)
    yield agree("with the division", "source", _dual_probability(4, 2, (LAMBDA, MU), dps), right, dps)


def _service_dual(dps: int) -> Iterator[Row]:
    right = SERVICES.dual().transition(2, 4, TIME, dps + 2)
    yield misprint("P*₂₄(3/2)", _dual_probability(4, 2, (MU, LAMBDA), dps, divided=False), right, dps)
    yield agree("as (7) with j ↔ k and λ ↔ μ", "source", _dual_probability(4, 2, (MU, LAMBDA), dps), right, dps)


def _absorption(dps: int) -> Iterator[Row]:
    j, mean = 4, (LAMBDA + MU) * TIME

    def poisson_cdf(n: int) -> sp.Expr:
        return DECAY * sp.Rational(sum(mean**r / math.factorial(r) for r in range(n + 1)))

    def near_barrier(n: int) -> sp.Rational:
        return sp.Rational(sum(_dual_weight(n, j, k, (P, Q)) for k in range(1, H + 1)))

    right, steps = ARRIVALS.dual().transition(j, 0, TIME, dps + 2), range(dps + 50)
    printed = P * sp.Add(*(1 - poisson_cdf(n) * near_barrier(n) for n in steps))
    yield misprint(f"P*₄₀(3/2), by {len(steps)} terms of a series that diverges", printed, right, dps)
    yield agree(
        "with the bracket", "source", P * sp.Add(*((1 - poisson_cdf(n)) * near_barrier(n) for n in steps)), right, dps
    )


def _back_by_duality(queue: TransientQueue, dps: int) -> Iterator[Row]:
    i, j, dual, more = 2, 1, queue.dual(), dps + 6
    total = sum(dual.transition(j, k, TIME, more) - dual.transition(j + 1, k, TIME, more) for k in range(i + 1))
    yield misprint("the sum is not P*₂₁(3/2)", total, dual.transition(i, j, TIME, more), dps)
    yield agree("it is P₂₁(3/2)", "source", total, queue.transition(i, j, TIME, more), dps)


def _enumerated(start: int, batches: int, batch: int, singles: int) -> int:
    """The walks that stay above 0, one by one."""

    def stays_positive(places: tuple[int, ...]) -> bool:
        single, position = -1 if batch > 0 else 1, start
        return all((position := position + (batch if m in places else single)) > 0 for m in range(batches + singles))

    return sum(map(stays_positive, combinations(range(batches + singles), batches)))


def _arrival_figure(dps: int) -> Iterator[Row]:
    i, j, d = 8, 2, 5
    touching = sum(
        Fraction(j, j + 4 * s) * _choose(j + 4 * s, s) * _choose(4 * (d - s) - i, d - s) for s in range(d - 3 + 1)
    )
    counts = {
        _choose(4 * d - i + j, d) - touching,
        _enumerated(i, d, -3, 3 * d - i + j),
        batch_arrival_paths(i, j, d, 3),
    }
    yield holds("the printed count, an enumeration and symq agree", len(counts) == 1, f"{min(counts)} paths")


def _service_figure(dps: int) -> Iterator[Row]:
    i, j, u = 4, 5, 4
    touching = sum(Fraction(i, i + 4 * s) * _choose(i + 4 * s, s) * _choose(4 * (u - s) - j, u - s) for s in range(u))
    every, right = _choose(4 * u + i - j, u), _enumerated(i, u, 3, 3 * u + i - j)
    yield misprint("the paths of the figure", every * touching, right, dps)
    yield holds("with the minus sign", every - touching == right == batch_service_paths(i, j, u, 3), f"{right} paths")


def _geometric_series(term: Callable[[int], Fraction], dps: int) -> sp.Rational:
    """The terms of the batch-service series fall by 256/27·q·p³ < 1/4."""
    return sp.Rational(sum(map(term, range(2 * dps + 10)), start=Fraction(0)))


def _first_return(dps: int) -> Iterator[Row]:
    def printed(u: int) -> Fraction:
        n = (H + 1) * (u + 1)
        return Fraction(H - 1, n - 1) * _choose(n - 1, n - H) * P ** (u + 1) * Q ** (H * (u + 1))

    def corrected(u: int) -> Fraction:
        n = (H + 1) * (u + 1)
        return Fraction(H, n - 1) * _choose(n - 1, u) * Q ** (u + 1) * P ** (H * (u + 1))

    right, value = SERVICES.dual().hitting_probability(1, 1).evalf(dps + 2), _geometric_series(corrected, dps)
    yield misprint("ρ₁₁", _geometric_series(printed, dps), right, dps)
    yield agree("the corrected series", "source", value, right, dps)
    yield agree("it gives the root ρ", "source", P * (1 + value / (1 - value)), SERVICES.rho.evalf(dps + 2), dps)


def _first_visit(dps: int) -> Iterator[Row]:
    j = 4

    def term(divided: bool, u: int) -> Fraction:
        n = (H + 1) * u + j - 1
        return Fraction(j - 1, n) * _choose(n, u if divided else n - j + 1) * Q**u * P ** (n - u)

    right = SERVICES.dual().hitting_probability(j, 1).evalf(dps + 2)
    yield misprint("ρ₄₁", _geometric_series(partial(term, False), dps), right, dps)
    yield agree("with the division", "source", _geometric_series(partial(term, True), dps), right, dps)


def _limits(dps: int) -> Iterator[Row]:
    for place, queue, size in (("(10) and (12)", TransientQueue({H: 1}, 4), H), ("(16)", SERVICES, 1)):
        hitting, p = (
            queue.dual().hitting_probability,
            queue.arrivals.total / (queue.arrivals.total + queue.departures.total),
        )
        tails = [
            p * sum(int(j == k) + hitting(j, k) / (1 - hitting(k, k)) for k in range(1, size + 1)) for j in (1, 2, 3)
        ]
        law = queue.queue_length()
        yield agree(f"{place}: π₀", "source", (1 - tails[0]).evalf(dps + 2), law.pmf(0, dps + 2), dps)
        yield agree(f"{place}: π₂", "source", (tails[1] - tails[2]).evalf(dps + 2), law.pmf(2, dps + 2), dps)


def _path_sums(dps: int) -> Iterator[Row]:
    """Formulas in symbolic states and a symbolic batch size, against the chain stepped by its generating function."""
    j, k, size = sp.symbols("j k H", integer=True, nonnegative=True)
    digits = min(dps, 20)
    for queue, name, sizes in (
        (MM1, "(5)", {}),
        (ARRIVALS, "(7)", {"arrival_size": size}),
        (SERVICES, "(13)", {"service_size": size}),
    ):
        dual, direct = (
            formula(j, k, LAMBDA, MU, **sizes).subs({size: H, t: TIME}) for formula in (dual_transition, transition)
        )
        for claim, end in ((name, 2), (f"(8) after {name}", 0)):
            yield agree(
                claim,
                "source",
                dual.subs(j=4, k=end).evalf(digits + 2),
                queue.dual().transition(4, end, TIME, digits + 2),
                digits,
            )
        yield agree(
            f"(6) after {name}",
            "source",
            direct.subs(j=2, k=1).evalf(digits + 2),
            queue.transition(2, 1, TIME, digits + 2),
            digits,
        )


ENTRIES = [
    Entry(
        "transient-bailey",
        MOHANTY,
        "Equation (1), Bailey's series",
        _bailey,
        printed="The last sum has the factor (1 − ρ)ρⁿ, and n is not defined.",
        holds="The factor is (1 − ρ)ρᵏ, where k is the length at time t.",
        cause="unknown",
    ),
    Entry(
        "transient-champernowne",
        MOHANTY,
        "Equation (2), Champernowne's sum",
        _champernowne,
        printed="The terms end in μ^(2b+k−j) and μ^(2b+k−j−r), with no power of t.",
        holds="They end in μᵇ·t^(2b+k−j) and μᵇ·t^(2b+k−j−r), and e^(−(λ+μ)t) multiplies both lines.",
        cause="scan",
    ),
    Entry(
        "transient-duality",
        MOHANTY,
        "Equation (**), back by duality",
        partial(_back_by_duality, MM1),
        printed="P*_ij(t) = Σₖ [P*_jk(t) − P*_{j+1,k}(t)], over k ≤ i.",
        holds="The left side is P_ij(t), with no star.",
        cause="unknown",
    ),
    Entry("transient-direct-count", MOHANTY, "Equation (4)", _direct_count),
    Entry("transient-dual-count", MOHANTY, "Equation (5)", _single_dual),
    Entry("transient-arrival-paths", MOHANTY, "Section 4, the paths for i = 8, j = 2 and d = 5", _arrival_figure),
    Entry(
        "transient-arrival-dual",
        MOHANTY,
        "Equation (7), the dual of batch arrivals",
        _arrival_dual,
        printed="The first binomial coefficient is C(n, n + j − k).",
        holds="It is C(n, (n + j − k)/(H + 1)).",
        cause="scan",
    ),
    Entry(
        "transient-absorption",
        MOHANTY,
        "Equation (8), the dual's absorption",
        _absorption,
        printed="Each term is 1 − e^(−(λ+μ)t)·Σᵣ(…)·Σₖ P*⁽ⁿ⁾_jk.",
        holds="Each term is [1 − e^(−(λ+μ)t)·Σᵣ(…)]·Σₖ P*⁽ⁿ⁾_jk.",
        cause="unknown",
    ),
    Entry(
        "transient-service-paths",
        MOHANTY,
        "Section 5, the paths for i = 4, j = 5 and u = 4",
        _service_figure,
        printed="The count is C(4u + i − j, u) times a sum.",
        holds="It is C(4u + i − j, u) minus that sum, in which a binomial coefficient with a negative top counts as 0.",
        cause="scan",
    ),
    Entry(
        "transient-service-dual",
        MOHANTY,
        "Equation (13), the dual of batch services",
        _service_dual,
        printed="The binomial coefficients have n + k − j below, and the inner sum ends at (n + k − j − k)/(H + 1).",
        holds="They have (n + k − j)/(H + 1) in its place, and the sum ends at (n + k − j)/(H + 1) − k/H.",
        cause="scan",
    ),
    Entry(
        "transient-service-transition",
        MOHANTY,
        "Equation (14), batch services",
        partial(_back_by_duality, SERVICES),
        printed="The left side is P*_ij(t).",
        holds="It is P_ij(t), with no star.",
        cause="unknown",
    ),
    Entry("transient-path-sums", MOHANTY, "Equations (5) to (8) and (13), for any states and any H", _path_sums),
    Entry("transient-limits", MOHANTY, "Equations (10), (12) and (16)", _limits),
    Entry(
        "transient-first-visit",
        MOHANTY,
        "Section 5, the series for ρ_j1",
        _first_visit,
        printed="The binomial coefficient is C(n, n − j + 1).",
        holds="It is C(n, (n − j + 1)/(H + 1)).",
        cause="scan",
    ),
    Entry(
        "transient-first-return",
        MOHANTY,
        "Section 5, the series for ρ₁₁",
        _first_return,
        printed="ρ₁₁ = Σₙ (H − 1)/(n − 1)·C(n − 1, n − H)·p^(n/(H+1))·q^(Hn/(H+1)), with p = λ/(λ + μ) and q = 1 − p.",
        holds="ρ₁₁ = Σᵤ H/((H + 1)u − 1)·C((H + 1)u − 1, u − 1)·qᵘ·p^(Hu).",
    ),
]
