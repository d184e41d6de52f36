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
from symq.algebra.taylor import taylor
from symq.errors import NoClosedFormError
from symq.laws import identities
from symq.laws.continuous import ContinuousLaw
from symq.laws.discrete import raw_moment
from symq.renewal.factors import IDLE, WAITING, Time
from symq.renewal.symbolic import theorems
from symq.renewal.symbolic.sides import ExactFraction, ExactSide, at, derivatives
from symq.renewal.symbolic.theorems import LINDLEY

Derived = tuple[sp.Expr, list[Step]]

A, B, W, X_ROOT = sp.symbols("A B W x")
_SHORT = 150  # operations in an expression that is worth factoring


def little(time: Time) -> Step:
    """The distributional Little's law, for the tasks in the system or for those that wait."""
    stay, line = call("T*" if time.served else "Phi", s), -sp.Symbol("epsilon")
    term = stay * (1 - call("alpha", -s)) * call("alpha", -s) ** n / s**2
    return Step(
        "The tasks present at a random moment are those that arrived within one stay, by the distributional Little's "
        "law. The chance of more than n is an integral of the stay's transform along a line just left of 0.",
        equation(
            2 * sp.pi * sp.I * Expectation(A) * call("Fbar_N", n),
            sp.Integral(term, (s, line - sp.I * sp.oo, line + sp.I * sp.oo)),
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
        side, count, derivation = self.fraction(theorem), self.roots(theorem).count, theorems.derive(theorem)
        top, bottom = theorems.fraction_of(theorem)
        rational = f"The {'arrivals have' if theorem == 1 else 'service has'} a rational transform."
        steps = [self.stated(), *LINDLEY, Step(rational, equation(top(s), side.top), equation(bottom(s), side.bottom))]
        product = self.roots(theorem).product(lambda x: 1 - s / x if theorem == 1 else 1 + s / x)
        if count:
            found = f"{count} root{'s' * (count != 1)}"
            where = f"right half-plane this equation has the root 0 and {found} x"
            if theorem == 2:
                where = f"left half-plane this equation has {found} x, written −η"
            kernel = equation(call("alpha", -X_ROOT) * call("beta", X_ROOT), 1)
            steps.append(Step(f"By Rouché's theorem, in the {where}.", kernel, equation(theorems.ROOTS(s), product)))

        def shown(left: sp.Expr, right: sp.Expr) -> sp.Eq:
            return equation(*(x if count else x.replace(theorems.ROOTS, lambda _: sp.S.One) for x in (left, right)))

        return [
            *steps,
            Step(
                "Sort the factors. The left side is then analytic and bounded in the right half-plane, and the right "
                "side in the left one. By Liouville's theorem both are a constant C, which Φ(0) = 1 gives.",
                shown(*derivation.separated.args),
                equation(theorems.C, derivation.constant),
            ),
            Step(
                f"Solve for the two transforms. This is Theorem {theorem} of Bertsimas and Nakazato.",
                shown(call("Phi", s), derivation.waiting),
                shown(call("Psi", s), derivation.idle),
            ),
        ]

    def _constant(self, theorem: int = 1) -> sp.Expr:
        """The theorem's C, with the load named where it holds symbols."""
        load, bottom = sp.Dummy(), theorems.fraction_of(theorem)[1]
        values = {Expectation(A): self.period, Expectation(B): load * self.period}
        values[bottom(0)] = at(self.fraction(theorem).bottom, 0)
        constant = theorems.derive(theorem).constant.xreplace(values)
        if not constant.has(load):
            return tidy(constant)
        return (1 - named("rho", tidy(self.service.moment(1) / self.period), positive=True)) * tidy(
            constant / (1 - load)
        )

    @derived
    def by_theorem(self, idle: bool, theorem: int) -> sp.Expr:
        """Ψ or Φ: the theorem's conclusion, with this queue's transforms and roots put in."""
        side, family, derivation = self.fraction(theorem), self.roots(theorem), theorems.derive(theorem)
        top, bottom = theorems.fraction_of(theorem)
        known = {top: side.top, bottom: side.bottom, theorems.ALPHA: self.arrival.transform}
        known[theorems.BETA] = self.service.transform
        scaled = 1 - derivation.idle if idle else derivation.waiting
        rest, product = (scaled / theorems.C).as_independent(theorems.ROOTS, as_Add=False)
        rest = rest.xreplace({x: at(known[x.func], x.args[0]) for x in rest.atoms(*known)})
        if theorem == 1 and not idle:
            rest = tidy(rest) if self.service.fraction else s / sp.expand_mul(s / rest, deep=False)
        (point,), power = product.as_base_exp()[0].args, product.as_base_exp()[1]
        point = point if theorem == 1 else -point  # Theorem 2's family holds the roots with their signs changed
        roots = family.product(lambda x: 1 - point / x if power == 1 else x / (x - point))
        scaled = self._constant(theorem) * rest * roots
        if not idle:
            return scaled
        return 1 - scaled if family.count else tidy(inline(1 - scaled))

    def transform(self, time: Time) -> Derived:
        if self._never_waits:
            first = self.arrival.transform * at(self.service.transform, -s) if time.idle else sp.S.One
            idle = equation(call("Psi", s), call("alpha", s) * call("beta", -s))
            how = "No service outlasts an interarrival time, so no task waits, and the idle time is A − B."
            steps = [self.stated(), Step(how, equation(call("Phi", s), 1), idle)]
        else:
            theorem = self.theorem(1 if time.idle else None)
            first, steps = self.by_theorem(time.idle, theorem), self.factorisation(theorem)
        if not time.served:
            return first, steps
        service = self.service.fraction
        product = first * (self.service.transform if service is None else service.top / service.bottom)
        return (tidy(product) if service and not product.has(Member, Defined) else product), [
            *steps,
            self._served(time),
        ]

    def _served(self, time: Time) -> Step:
        name, before = ("Delta", "Psi") if time.idle else ("T*", "Phi")
        return Step("A service follows, independently.", equation(call(name, s), call(before, s) * call("beta", s)))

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
            steps = [self.stated(), *LINDLEY]
        else:
            steps = self.factorisation(self.for_departures()) if time.idle else self.transform(WAITING)[1]
        transform = "Psi" if time.idle else "Phi"
        if time.served:
            transform, steps = self._served(time).equations[0].lhs.name, [*steps, self._served(time)]
        rule = (-1) ** order * identities.derivative_at(transform, order, s, 0)
        step = Step("Expand the transform in powers of s.", equation(identities.mean_of(_letter(time), order), rule))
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
            step = _inversion(time, "Add up the residues at the poles −η.", tail=tail)
            return self._over_poles(time, term), [*self.transform(time)[1], step]
        delay, longest = self.service.law.facts.support()
        if not (tail and delay == longest and self.arrival.order == 1) or self.fraction(1).top.has(s):
            return None
        side, k = self.fraction(1), index("k")
        since = t - (k + int(time.served)) * delay
        term = (-side.top * since) ** k / sp.factorial(k) * sp.exp(-side.poles[0][0] * since)
        step = _inversion(time, "Expand in powers of the delay. Only finitely many terms reach a time t.", tail=True)
        total = sp.Sum(term, (k, 0, sp.floor(t / delay) - int(time.served)))
        return 1 - self._constant() * total, [*self.transform(time)[1], step]

    # Queue lengths.

    def _arrival_at_roots(self) -> sp.Expr:
        """α(−s) at the roots, where it is 1/β(s), which for a lone root is shorter."""
        side = self.fraction(2)
        return side.bottom / side.top if side.order == 1 else at(self.arrival.transform, -s)

    def _by_residues(self, time: Time, weight: sp.Expr) -> Derived:
        """The integral of `little`, with `weight`, in UNKNOWN, in place of the n-th power."""
        if self._never_waits or self.theorem(2) != 2:
            raise NoClosedFormError("no closed form is known for these probabilities; the numeric query still works")
        arrival = self._arrival_at_roots()
        total = self._over_poles(time, (1 - arrival) * weight.xreplace({UNKNOWN: arrival}) / (self.period * s**2))
        steps = self.factorisation(2)
        poles = equation(call("alpha", sp.Symbol("eta")) * call("beta", -sp.Symbol("eta")), 1)
        return total, [*steps, little(time), Step("Close the line to the left, around the poles −η.", poles)]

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
            return neat(tidy(at(weight, place)) * at(stay, place)), [*steps, little(time), step]
        family = RootFamily(roots("w", at(sp.collect(cleared, s), UNKNOWN), side.order), side.order)
        return family.total(lambda x: at(weight * stay, x), "j"), [*steps, little(time), step]

    def length_moment(self, time: Time, order: int) -> Derived:
        if self.arrival.order == 1 and not self.fraction(1).top.has(s):
            # Moments of the stay serve a heavy tail too, whose generating function has no series at 1.
            stays = [self.moment(time, k) for k in range(1, order + 1)]
            moment = raw_moment([sp.S.One, *(x / self.period**k for k, (x, _) in enumerate(stays, 1))])
            counted = identities.poisson_count(_letter(time), 1 / Expectation(A), order)
            return sp.oo if stays[-1][0] is sp.oo else collected(moment), [*stays[-1][1], *counted]
        pgf, steps = self.length_pgf(time)
        series = taylor(pgf, z, order + 1, sp.S.One)
        moment = raw_moment([math.factorial(k) * term for k, term in enumerate(series)])
        return neat(inline(tidy(moment))), [*steps, identities.factorial_moments("N", order)]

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


def _letter(time: Time) -> str:
    return (("W", "T"), ("I", "D"))[time.idle][time.served]


def _inversion(time: Time, how: str, *, tail: bool) -> Step:
    (rule,) = identities.inversion(_letter(time), "sf" if tail else "pdf").equations
    return Step(how, equation(rule.lhs, rule.rhs.xreplace({call("W*", s): call("Phi", s)})))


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
