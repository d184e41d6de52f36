"""The tandem's transform as a formula, with the steps that give it."""

from __future__ import annotations

import math

import sympy as sp

from symq.algebra.defined import Defined, definitions_in
from symq.algebra.definitions import inline, named
from symq.algebra.field import Field, RationalFunction
from symq.algebra.jets import Jet, divide_series
from symq.algebra.parametric import derived
from symq.algebra.partial_fractions import inverse_transform
from symq.algebra.steps import Step
from symq.algebra.symbols import call, equation, index, s, z
from symq.batch.tandem.factored import Factored
from symq.batch.tandem.naming import Fractions, Names, Normaliser
from symq.batch.tandem.pair import Pair
from symq.batch.tandem.passage import TandemPassage, operations
from symq.batch.tandem.second_node import SecondNode
from symq.batch.tandem.short import ShortStatement, can_be_stated
from symq.errors import LimitError
from symq.numeric.limits import check_limit, limit, limits

Arguments = tuple[sp.Expr, sp.Expr]  # each a variable or 0

_TERMS_AN_OPERATION = 8
_FEW_PARTS = 20
_READABLE_TERMS = 40  # in one polynomial of a transform that is shown in lowest terms

_i, _j, _k, _l, _m, _b = map(index, "ijklmb")
_S1, _S2, _RHO1, _RHO2 = sp.symbols("s1 s2 rho1 rho2")


def _sizes(term: sp.Expr, last: sp.Expr = sp.oo) -> sp.Sum:
    return sp.Sum(term, (_k, 1, last))


SECOND_NODE = (
    Step(
        "At the second node the task has j behind it, and the first node holds i. The next event, summed with powers "
        "of z over the tasks ahead, gives for i > 0 this equation of Proposition 4.2.4. At i = 0 the special arrivals "
        "stand in for the departures. E gives the rates of the full batches that take the task.",
        equation(
            (s + call("A1", 1) + call("A2", 1) + call("D1", 1) + call("D2", 1) - call("D2", z)) * call("tau", _i, _j),
            call("E", _j, z)
            + _sizes(call("a1", _k) * call("tau", _i + _k, _j))
            + _sizes(call("a2", _k) * call("tau", _i, _j + _k))
            + _sizes(call("d1", _k) * call("tau", _i - _k, _j + _k), _i)
            + call("d1_0", _i) * call("tau", 0, _j),
        ),
    ),
    Step(
        "With enough tasks behind, or at the first node, τ depends no more on j, or on i, so the system is finite. "
        "Substitute back, with τ(i, j) = α + βτ(0, j) where the first node can lose a partial batch."
    ),
)

_LEAVING = Step(
    "At the first node the task has m ahead and b behind, and the second node holds l. X is the rate of the full "
    "batches that take it now, each times its τ. A task arrives to geometric queues, but for a correction at small m. "
    "The geometric part keeps its shape, and fades at the rate κ₁.",
    equation(
        (_S1 + sp.Symbol("kappa1") + call("A1", 1)) * call("U", _b),
        sp.Sum(_RHO1**_m * call("X", _m, _b, _RHO2), (_m, 0, sp.oo)) + _sizes(call("a1", _k) * call("U", _b + _k)),
    ),
)
_ROOTS = Step(
    "For the correction, sum the equations with powers of z over l. S(k, V) is V with k more tasks at the second node, "
    "and B comes from that node's boundary. The right side must vanish at the left factor's roots inside the unit "
    "circle: r, or q once b is so large that arrivals no longer matter. This gives V's first coefficients v. "
    "Where the parts are named one by one, a subscript ρ, 0, r or q marks a value at that point, and a further one a "
    "Taylor coefficient there.",
    equation(
        (_S1 + call("A1", 1) + call("D1", 1) + call("K", z)) * call("V", _m, _b, z),
        call("Y", _m, _b, z) + sp.Sum(call("v", _m, _b, _l) * call("B", _l, z), (_l, 0, sp.oo)),
    ),
    equation(
        call("Y", _m, _b, z),
        call("X", _m, _b, z)
        + _sizes(call("d1", _k) * call("S", _k, call("V", _m - _k, _b, z)), _m)
        + _sizes(call("a1", _k) * call("V", _m, _b + _k, z)),
    ),
    equation(call("K", z), call("A2", 1) + call("D2", 1) - call("A2", 1 / z) - call("D2", z)),
)
_NO_ROOTS = Step(
    "For the correction, sum the equations with powers of z over l. S(k, V) is V with k more tasks at the second node, "
    "and B comes from that node's boundary. The equations for the least l give V's first coefficients v.",
    *_ROOTS.equations,
)
_DECOUPLED = Step(
    "For the correction, take l to be geometric whatever happens at the first node, as (4.6) does.",
    equation(
        (_S1 + call("A1", 1) + call("D1", 1)) * call("V", _m, _b),
        call("X", _m, _b, _RHO2)
        + _sizes(call("d1", _k) * call("V", _m - _k, _b), _m)
        + _sizes(call("a1", _k) * call("V", _m, _b + _k)),
    ),
)
_WEIGHED = Step("Weigh by the chances of the task's place on arrival, and divide by the value at 0.")
_STEPS = {
    "exact": (*SECOND_NODE, _LEAVING, _ROOTS, _WEIGHED),
    "decoupled": (*SECOND_NODE, _LEAVING, _DECOUPLED, _WEIGHED),
    "second": (
        *SECOND_NODE,
        Step("A batch in transit sees geometric queues. Weigh τ by them and by the task's place, and divide by p."),
    ),
    "overtake_free": (
        Step(
            "With j behind and k ahead in transit, the sojourns are independent. Each is a tail of (4.2): U for the "
            "reversed first node, and W for the second. This is Proposition 4.2.3 corrected.",
            equation(
                call("T*", _S1, _S2),
                sp.Sum(call("f", _j, _k) * call("U", _j, _S1) * call("W", _k, _S2), (_j, 0, sp.oo), (_k, 0, sp.oo)),
            ),
            equation(call("W", _k, _S2), (1 - _RHO2) * sp.Sum(_RHO2**_l * call("R*", _k + _l, _S2), (_l, 0, sp.oo))),
        ),
    ),
}


class TandemFormulas:
    """One of `TandemPassage`'s transforms, the method named `kind`."""

    def __init__(self, pair: Pair, task: str, kind: str) -> None:
        self._pair, self._task, self._kind = pair, task, kind

    @property
    def is_rational(self) -> bool:
        """Roots come in only where batch arrivals at the first node meet outside arrivals at the second."""
        first, second = self._pair.arrivals
        return self._kind != "exact" or len(first.head) == 1 or not second.head

    def steps(self) -> list[Step]:
        """Single arrivals at the first node need no correction, and without outside arrivals it has no roots."""
        steps = _STEPS[self._kind]
        if len(self._pair.arrivals[0].head) == 1:
            steps = tuple(step for step in steps if step not in (_ROOTS, _DECOUPLED))
        elif self.is_rational:
            steps = tuple(_NO_ROOTS if step == _ROOTS else step for step in steps)
        return [*self._pair.steps(1), *steps]

    @derived
    def lst(self, arguments: Arguments) -> sp.Expr:
        """In lowest terms where that is short, and otherwise by named parts."""
        if (short := self._short(arguments)) is not None:
            return _by_factors(short, arguments)
        factor, whole = self._stated(arguments)
        if not self._pair.is_conditioned(self._kind):
            return factor * whole
        return whole / Defined("p", Normaliser(whole, sp.Tuple(*dict.fromkeys(x for x in arguments if x != 0))))

    @derived
    def mass(self) -> sp.Expr:
        origin = sp.S.Zero, sp.S.Zero
        short = self._short(origin)
        return sp.Mul(*self._stated(origin)) if short is None else short.expr()

    def is_short(self, arguments: Arguments) -> bool:
        """Whether the transform is rational, and so small that a numeric query can wait for it."""
        try:
            return self.is_rational and self._short(arguments) is not None
        except LimitError:
            return False

    def inverse(self, arguments: Arguments, *, tail: bool) -> sp.Expr:
        """The density, or the `tail`. This and the moments are for a rational transform."""
        if self._short(arguments) is None:
            return Factored(self._fraction(arguments)).inverse(tail=tail)
        transform = self.lst(arguments)
        return inverse_transform((1 - transform) / s if tail else transform)

    def moment(self, arguments: Arguments, order: int) -> sp.Expr:
        short = self._short(arguments)
        if short is None:
            return Factored(self._fraction(arguments)).moment(order)
        return (_taylor(short, s, order) / _at_origin(short, arguments) * (-1) ** order * math.factorial(order)).expr()

    def cross_moment(self, arguments: Arguments) -> sp.Expr:
        whole, (first, second) = self._fraction(arguments), arguments
        return _taylor(_taylor(whole, first, 1), second, 1).expr() / _at_origin(whole, arguments).expr()

    def _check_size(self) -> None:
        size = _TERMS_AN_OPERATION * operations(self._pair, self._kind)
        check_limit("formula_terms", size, f"a formula of about {size} terms")

    @derived
    def _short(self, arguments: Arguments) -> RationalFunction | None:
        self._check_size()
        if not self.is_rational:
            return None
        try:
            with limits(formula_terms=min(_READABLE_TERMS, limit("formula_terms"))):
                return self._derived_fraction(arguments)
        except LimitError:
            return None

    @derived
    def _fraction(self, arguments: Arguments) -> RationalFunction:
        self._check_size()
        return self._derived_fraction(arguments)

    def _derived_fraction(self, arguments: Arguments) -> RationalFunction:
        pair = self._pair
        rates = (x for part in (*pair.arrivals, *pair.departures) for x in part.expressions())
        field = Field(*arguments, *pair.rho(), *rates)
        passage = TandemPassage(pair.nodes(lambda _, value: field(value)), self._task, Fractions())
        return field(0) + getattr(passage, self._kind)(*map(field, arguments))

    def _stated(self, arguments: Arguments) -> tuple[sp.Expr, sp.Expr]:
        """A constant factor, and the rest: by functions and determinants, unless named parts are few."""
        whole = self._by_parts(arguments)
        if len(definitions_in(whole)) <= _FEW_PARTS or not can_be_stated(self._pair, self._kind):
            return sp.S.One, whole
        return ShortStatement(self._pair, self._task, self._kind, arguments).of(whole)

    def _by_parts(self, arguments: Arguments) -> sp.Expr:
        names = Names()
        return getattr(TandemPassage(self._pair.nodes(names.keep), self._task, names), self._kind)(*arguments)


def _at_origin(transform: RationalFunction, arguments: Arguments) -> RationalFunction:
    for variable in {x for x in arguments if x != 0}:
        transform = transform.at(variable, 0)
    return transform


def _taylor(function: RationalFunction, variable: sp.Symbol, order: int) -> RationalFunction:
    """One Taylor coefficient at 0."""
    top, bottom = (part.coefficients(variable) for part in (function.numerator(), function.denominator()))
    return divide_series([*top, *[function.field(0)] * (order + 1)][: order + 1], bottom)[order]


def _by_factors(transform: RationalFunction, arguments: Arguments) -> sp.Expr:
    """The transform over its value at 0, with each factor scaled by itself, as in κ/(s + κ)."""
    variables, product = [x for x in arguments if x != 0], sp.S.One
    for side, power in ((transform.numerator(), 1), (transform.denominator(), -1)):
        for factor, times in side.factors():
            if held := [x for x in variables if factor.degree(x) > 0]:
                negative = factor.coefficients(held[0])[-1].expr(factored=False).could_extract_minus_sign()
                upright = -factor if negative else factor
                scaled = upright.expr(factored=False) / _at_origin(upright, arguments).expr(factored=False)
                product *= scaled ** (power * times)
    return product


def second_node_function(pair: Pair, behind: int, x: sp.Symbol) -> sp.Expr:
    """Gⱼ(x, z) = Σ τ(i, j)·xⁱ, whose coefficients are constant from the cap on."""
    first, second = (len(rates.head) for rates in pair.departures)
    size = 4 * (first + second) ** 2 * max(1, second - behind)
    check_limit("formula_terms", size, f"a formula of about {size} terms")
    names = Names()
    node = SecondNode(pair.nodes(names.keep), s, Jet.variable(z, 1), "", names)
    *lower, last = (node.value(upstream, behind).terms[0] for upstream in range(node.cap(behind) + 1))
    last = named(f"tau_{len(lower)}_{behind}", last) if lower else inline(last, z)
    return sp.Add(*(value * x**i for i, value in enumerate(lower)), last * x ** len(lower) / (1 - x))
