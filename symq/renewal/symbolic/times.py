"""The formulas of a GI/G/1 queue's times and lengths, by Theorems 1 and 2 of Bertsimas and Nakazato."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.decide import shortest
from symq.algebra.defined import Defined, Member
from symq.algebra.definitions import inline, named, root, roots
from symq.algebra.field import Field, tidy
from symq.algebra.jets import Jet
from symq.algebra.parametric import derived
from symq.algebra.printing import Expectation
from symq.algebra.root_families import RootFamily
from symq.algebra.steps import Step
from symq.algebra.symbols import UNKNOWN, call, equation, index, n, s, t, z
from symq.errors import NoClosedFormError
from symq.laws.continuous import ContinuousLaw
from symq.renewal.factors import IDLE, WAITING, Time
from symq.renewal.liouville import Split
from symq.renewal.symbolic.sides import ExactFraction, ExactSide, at, derivatives

Derived = tuple[sp.Expr, list[Step]]

A, B, W, X_ROOT = sp.symbols("A B W x")
_SHORT = 150  # operations in an expression that is worth factoring

FACTORISATION = Step(
    "Lindley's recursion relates the transforms Φ of the wait and Ψ of the idle time before a task. This is (3) "
    "of Bertsimas and Nakazato (1990).",
    equation(1 - call("Psi", -s), (1 - call("alpha", -s) * call("beta", s)) * call("Phi", s)),
)
LITTLE = Step(
    "The tasks present at a random moment are those that arrived within one stay, by the distributional Little's law. "
    "The chance of more than n is an integral of the stay's transform T* along a line just left of 0.",
    equation(
        2 * sp.pi * sp.I * Expectation(A) * call("Fbar_N", n),
        sp.Integral(call("T*", s) * (1 - call("alpha", -s)) * call("alpha", -s) ** n / s**2, s),
    ),
)


def neat(expression: sp.Expr) -> sp.Expr:
    """The expression, factored if that is shorter and quick to find."""
    return min(expression, tidy(expression), key=sp.count_ops) if sp.count_ops(expression) < _SHORT else expression


def collected(expression: sp.Expr) -> sp.Expr:
    """A sum over the exponentials, powers and sums in the expression, with factored rational coefficients."""
    field = Field(expression)
    value = field(expression)
    terms = [(sp.S.One, value.numerator())]
    for x in field.generators:
        if not (x.is_Symbol or (x.is_number and x.is_Pow) or isinstance(x, Member)):
            terms = [(factor * x**k, part) for factor, term in terms for k, part in enumerate(term.coefficients(x))]
    total = sp.Add(*(tidy((term / value.denominator()).expr()) * factor for factor, term in terms))
    return min(total, value.expr(), key=lambda form: sp.count_ops(form) * (1 if form is total else 1.5))


class TimeFormulas:
    """Each method gives an expression and its steps. The roots are side definitions."""

    def __init__(self, arrival: ContinuousLaw, service: ContinuousLaw, method: str, never_waits: bool) -> None:
        self._method, self._never_waits = method, never_waits
        self.arrival, self.service = ExactSide(arrival), ExactSide(service)
        self.period = self.arrival.moment(1)
        self.mean_idle = tidy(self.period - self.service.moment(1))

    def stated(self) -> Step:
        pairs = ("alpha", self.arrival), ("beta", self.service)
        transforms = (equation(call(name, s), side.transform) for name, side in pairs)
        return Step("The transforms of the interarrival time A and the service time B.", *transforms)

    def theorem(self, prefer: int | None = None) -> int:
        """The one to use: by default that with fewer roots, but Theorem 2 where both have some."""
        usable = [k for k, side in ((1, self.arrival), (2, self.service)) if side.fraction is not None]
        if self._method != "auto":
            usable = [k for k in usable if self._method == f"theorem {k}"]
        if not usable:
            raise NoClosedFormError(
                "no closed form is known unless the arrivals or the service have a rational transform; "
                "the numeric query still works"
            )
        prefer = prefer or (1 if self.arrival.order == 1 else 2)
        return prefer if prefer in usable else usable[0]

    def for_departures(self) -> int:
        """The theorem with the fewest roots."""
        return self.theorem(1 if self.arrival.order <= self.service.order else 2)

    def fraction(self, theorem: int) -> ExactFraction:
        found = (self.arrival if theorem == 1 else self.service).fraction
        assert found is not None
        return found

    @derived
    def roots(self, theorem: int) -> RootFamily:
        """Theorem 1's roots x, or those of Theorem 2 with their sign changed, η."""
        side = self.fraction(theorem)
        if theorem == 1:
            return side.right_roots("x", self.service.transform, side.order - 1, is_real=True)
        if side.order != 1:
            return side.right_roots("eta", self.arrival.transform, side.order)
        rate = -side.poles[0][0]
        zero = at(side.cleared(self.arrival.transform), rate * (1 - UNKNOWN)) / rate
        if zero.has(sp.Product):
            return side.right_roots("eta", self.arrival.transform, 1)
        sigma = root("sigma", sp.expand_mul(-zero, deep=False))
        return RootFamily(rate * (1 - sigma), 1, is_listed=False)

    def factorisation(self, theorem: int) -> list[Step]:
        side, count = self.fraction(theorem), self.roots(theorem).count
        kernel = call("alpha", -X_ROOT) * call("beta", X_ROOT)
        name, others = ("alpha", "Theorem 1") if theorem == 1 else ("beta", "Theorem 2")
        parts = equation(call(f"{name}_N", s), side.top), equation(call(f"{name}_D", s), side.bottom)
        found = f"{count} root{'s' * (count != 1)}"
        if theorem == 1:
            more = f"{found} x" if count else "no other"
            where = f"In the right half-plane, by Rouché's theorem, this equation has the root 0 and {more}."
            product = self.roots(1).product(lambda x: 1 - s / x)
            left = call("Phi", s) * (call("alpha_N", -s) * call("beta", s) - call("alpha_D", -s))
            right = (1 - call("Psi", -s)) * -call("alpha_D", -s)
        else:
            where = f"In the left half-plane, by Rouché's theorem, this equation has {found}, written −η."
            product = self.roots(2).product(lambda x: 1 + s / x)
            left = call("Phi", s) / call("beta_D", s)
            right = (1 - call("Psi", -s)) / (call("beta_D", s) - call("beta_N", s) * call("alpha", -s))
        divisor = s * product if theorem == 1 else 1 / product
        return [
            self.stated(),
            FACTORISATION,
            Step(f"The {'arrivals have' if theorem == 1 else 'service has'} a rational transform.", *parts),
            Step(where, equation(kernel, 1)),
            Step(
                "Rearranged, the left side is analytic and bounded in the right half-plane, and the right side in the "
                f"left one. By Liouville's theorem both are a constant, which Φ(0) = 1 gives. This is {others}.",
                equation(left / divisor, right / divisor),
            ),
        ]

    def _constant(self) -> sp.Expr:
        """Theorem 1's, E[A − B]·α_D(0), with the load named where it holds symbols."""
        load = tidy(self.service.moment(1) / self.period)
        scale = tidy(self.period * at(self.fraction(1).bottom, 0))
        return (1 - named("rho", load, positive=True)) * scale

    def _split(self, theorem: int) -> Split:
        """Each root x stands in a factor 1 ± s/x, as in the paper."""
        side, family = self.fraction(theorem), self.roots(theorem)
        if theorem == 2:
            return Split(
                lambda: side.cleared(self.arrival.transform) * family.product(lambda x: x / (x - s)),
                lambda: 1 / side.bottom / family.product(lambda x: x / (s + x)),
                1 / tidy(at(side.bottom, 0)),
                of_arrivals=False,
            )

        def cofactor() -> sp.Expr:
            quotient = s / sp.expand_mul(-side.cleared(self.service.transform), deep=False)
            return (
                1
                / (quotient if self.service.fraction is None else tidy(quotient))
                / family.product(lambda x: 1 - s / x)
            )

        return Split(
            cofactor, lambda: s * family.product(lambda x: 1 + s / x) / side.bottom, self._constant(), of_arrivals=True
        )

    @derived
    def by_theorem(self, idle: bool, theorem: int) -> sp.Expr:
        """Ψ or Φ."""
        transform = self._split(theorem).idle() if idle else self._split(theorem).waiting()
        return tidy(inline(transform)) if idle and not self.roots(theorem).count else transform

    def transform(self, time: Time) -> Derived:
        if self._never_waits:
            first = self.arrival.transform * at(self.service.transform, -s) if time.idle else sp.S.One
            steps = [self.stated(), Step("No service outlasts an interarrival time, so W = 0 and I = A − B.")]
        else:
            theorem = self.theorem(1 if time.idle else None)
            first, steps = self.by_theorem(time.idle, theorem), self.factorisation(theorem)
        if not time.served:
            return first, steps
        name, before = ("Delta", "Psi") if time.idle else ("T*", "Phi")
        step = Step("A service follows, independently.", equation(call(name, s), call(before, s) * call("beta", s)))
        service = self.service.fraction
        product = first * (self.service.transform if service is None else service.top / service.bottom)
        return (tidy(product) if service and not product.has(Member, Defined) else product), [*steps, step]

    def departures_as_fraction(self) -> ExactFraction | None:
        """Δ for R/R/1, with the product over the roots left as it is, so that a series of queues stays compact."""
        arrival, service = self.arrival.fraction, self.service.fraction
        if arrival is None or service is None or self._never_waits or arrival.order == 1:
            return None
        top = arrival.bottom - s * inline(self._constant()) * self.roots(1).product(lambda x: 1 + s / x)
        return ExactFraction(top, arrival.bottom, arrival.poles) * service

    # Moments.

    def _waiting_series(self, terms: int, time: Time) -> Jet:
        """Φ at 0. It is expanded factor by factor, so that a moment holds sums over the roots and no products."""
        if self._never_waits or terms == 1:
            return Jet.line(sp.S.One, terms, 0)
        theorem = self.for_departures() if time.idle else self.theorem()
        side, family = self.fraction(theorem), self.roots(theorem)
        if theorem == 2:
            series = derivatives(side.bottom, sp.S.Zero, terms) * family.series(terms, 1, -1)
        else:
            top, bottom = (derivatives(x, sp.S.Zero, terms + 1).mirrored() for x in (side.top, side.bottom))
            cleared = Jet(map(tidy, (bottom - top * self.service.series(terms + 1)).terms[1:]))
            series = family.series(terms, -1, 1) / cleared
        return series / series[0]

    def moment(self, time: Time, order: int) -> Derived:
        if time.idle:
            kernel = 1 - self.arrival.series(order + 1).mirrored() * self.service.series(order + 1)
            series = Jet([sp.S.One, *-(Jet(kernel.terms[1:]) * self._waiting_series(order, time))]).mirrored()
        else:
            series = self._waiting_series(order + 1, time)
        if time.served:
            series *= self.service.series(order + 1)
        moment = (-1) ** order * math.factorial(order) * series[order]
        if time.idle and self._never_waits:
            steps = [self.stated(), FACTORISATION]
        else:
            steps = self.factorisation(self.for_departures()) if time.idle else self.transform(WAITING)[1]
        letter = sp.Symbol((("W", "T"), ("I", "D"))[time.idle][time.served])
        transform = call("Psi" if time.idle else "Phi", s) * call("beta", s) ** int(time.served)
        step = Step(
            "Expand the transform in powers of s. The moment is this limit.",
            equation(Expectation(letter**order), (-1) ** order * sp.Limit(sp.Derivative(transform, (s, order)), s, 0)),
        )
        if moment.has(sp.oo, -sp.oo, sp.nan):
            return sp.oo, [*steps, step]
        return collected(moment), [*steps, step]

    # Distribution functions.

    def _over_poles(self, time: Time, term: sp.Expr) -> sp.Expr:
        """Σ residue·term over the poles s = −η of the wait's or the sojourn's transform, for a term in s."""
        side = self.fraction(2)
        top = (side.top if time.served else side.bottom) / tidy(at(side.bottom, 0))
        family = self.roots(2)
        total = family.lagrange(lambda x: at(top * term, -x) * x)
        return total if family.count > 1 else _gathered(total)

    def inverse(self, time: Time, *, tail: bool) -> Derived | None:
        """The density or the tail, where partial fractions of the transform's formula would not give it."""
        if time.idle or self._never_waits:
            return None
        theorem = self.theorem(2 if self.arrival.order > 1 else 1)
        if theorem == 2:
            term = sp.exp(s * t) / (-s if tail else 1)
            transform = call("Phi", s) * call("beta", s) ** int(time.served)
            step = Step("Add up the residues at the poles −η of", transform * term)
            return self._over_poles(time, term), [*self.transform(time)[1], step]
        delay, longest = self.service.law.facts.support()
        if not (tail and delay == longest and self.arrival.order == 1) or self.fraction(1).top.has(s):
            return None
        side, k = self.fraction(1), index("k")
        since = t - (k + int(time.served)) * delay
        term = (-side.top * since) ** k / sp.factorial(k) * sp.exp(-side.poles[0][0] * since)
        step = Step("Expand the transform over s in powers of the delay. Only finitely many terms reach a time t.")
        total = sp.Sum(term, (k, 0, sp.floor(t / delay) - int(time.served)))
        return 1 - self._constant() * total, [*self.transform(time)[1], step]

    # Queue lengths.

    def _arrival_at_roots(self) -> sp.Expr:
        """α(−s) at the roots, where it is 1/β(s), which for a lone root is shorter."""
        side = self.fraction(2)
        return side.bottom / side.top if side.order == 1 else at(self.arrival.transform, -s)

    def _by_residues(self, time: Time, weight: sp.Expr) -> Derived:
        """The integral of LITTLE, with `weight`, in UNKNOWN, in place of the n-th power."""
        if self._never_waits or self.theorem(2) != 2:
            raise NoClosedFormError("no closed form is known for these probabilities; the numeric query still works")
        arrival = self._arrival_at_roots()
        total = self._over_poles(time, (1 - arrival) * weight.xreplace({UNKNOWN: arrival}) / (self.period * s**2))
        steps = self.factorisation(2)
        poles = equation(call("alpha", sp.Symbol("eta")) * call("beta", -sp.Symbol("eta")), 1)
        return total, [*steps, LITTLE, Step("Close the line to the left, around the poles −η.", poles)]

    def length_tail(self, time: Time) -> Derived:
        return self._by_residues(time, UNKNOWN**n)

    def length_pmf(self, time: Time) -> Derived:
        later, steps = self._by_residues(time, (1 - UNKNOWN) * UNKNOWN ** (n - 1))
        busy = tidy(self.service.moment(1) / self.period) if time.served else self._by_residues(time, sp.S.One)[0]
        return sp.Piecewise((1 - busy, sp.Eq(n, 0)), (later, True)), steps

    def has_regular_pgf(self) -> bool:
        """Whether its formula can be differentiated at z = 1."""
        return self._never_waits or self.theorem() == 2 or self.arrival.order == 1

    def length_pgf(self, time: Time) -> Derived:
        if self._never_waits:
            busy = tidy(self.service.moment(1) / self.period) if time.served else 0
            return 1 - busy + busy * z, self.transform(WAITING)[1]
        if self.theorem() == 2:
            total, steps = self._by_residues(time, 1 / (1 - z * UNKNOWN))
            return neat(1 - (1 - z) * total), steps
        side, (stay, steps) = self.fraction(1), self.transform(time)
        cleared, slope = sp.expand(side.cleared(z)), tidy(at((side.top / side.bottom).diff(s), -s))
        weight = -((1 - z) ** 2) / (self.period * z**2 * s**2 * slope)
        step = Step(
            "Sum with powers of z, and close the line to the right, around 0 and the roots w of this equation.",
            equation(z * call("alpha", -sp.Symbol("w")), 1),
        )
        if side.order == 1:
            place = tidy(-at(cleared, 0) / cleared.diff(s))
            return neat(tidy(at(weight, place)) * at(stay, place)), [*steps, LITTLE, step]
        family = RootFamily(roots("w", at(sp.collect(cleared, s), UNKNOWN), side.order), side.order)
        return family.total(lambda x: at(weight * stay, x), "j"), [*steps, LITTLE, step]

    def mean_length(self, time: Time) -> Derived:
        stay, steps = self.moment(time, 1)
        name = sp.Symbol("T") if time.served else W
        step = Step("Little's law.", equation(Expectation(sp.Symbol("N")), Expectation(name) / Expectation(A)))
        return neat(stay / self.period), [*steps, step]

    def wait_probability(self) -> Derived:
        """P(W > 0), from Φ at s = ∞."""
        if self._never_waits:
            return sp.S.Zero, self.transform(IDLE)[1]
        theorem = self.theorem()
        product = self.roots(theorem).product(lambda x: x)
        if theorem == 2:
            empty = product / tidy(at(self.fraction(2).bottom, 0))
        else:
            side = self.fraction(1)
            batch = derivatives(side.top, sp.S.Zero, side.order + 1)[side.order]
            ties = 0 if batch == 0 else batch * self.service.law.symbolic.cdf(0).expr
            empty = self._constant() / (product * (1 - ties))
        limit = equation(sp.Symbol("p_wait"), 1 - sp.Limit(call("Phi", s), s, sp.oo))
        step = Step("As s grows, Φ tends to the chance of no wait.", limit)
        return neat(1 - empty), [*self.factorisation(theorem), step]


def _gathered(term: sp.Expr) -> sp.Expr:
    """A product with its rational part, and each base and exponent, in their shortest forms."""
    rational, others = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(term):
        if isinstance(factor, sp.exp):
            others *= factor
        elif factor.is_Pow and factor.exp.has(n):
            others *= tidy(factor.base) ** factor.exp
        else:
            rational *= factor
    return shortest(tidy(rational)) * others
