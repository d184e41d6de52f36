"""The series of a root as a parameter moves, also where roots meet. Newton's polygon gives each branch's first terms.

A definition says how many roots lie in its region. So branches whose first terms put them there are the roots that it
means, and no value needs to be tried.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import sympy as sp

from symq.algebra.decide import is_zero
from symq.algebra.defined import Defined, Member, define
from symq.algebra.definitions import Implicit, Root, Roots, inline
from symq.algebra.field import Field
from symq.algebra.puiseux import NoSeries, Puiseux, SeriesRing, TooShort
from symq.algebra.root_families import RightRoots
from symq.algebra.symbols import UNKNOWN

_MOST_MEETING = 12  # roots at one point, and terms that two branches may share


class RootBranches:
    """`expand(expression, x)` is the series of an expression with x for UNKNOWN, and `at_limit` its value at ε = 0.

    `confirm` raises unless a root of the limiting equation exists.
    """

    def __init__(
        self,
        symbol: Defined,
        ring: SeriesRing,
        expand: Callable[[sp.Expr, Puiseux], Puiseux],
        at_limit: Callable[[sp.Basic], sp.Basic],
        confirm: Callable[[sp.Expr], None],
    ) -> None:
        assert isinstance(symbol.definition, Implicit)
        self._name, self._definition, self._ring = symbol.name, symbol.definition, ring
        self._expand, self._at_limit, self._confirm = expand, at_limit, confirm
        self._count: int = getattr(self._definition, "count", 1)
        self._region = getattr(
            self._definition, "region", "right" if isinstance(self._definition, RightRoots) else "disk"
        )
        zero = inline(self._definition.zero)
        field = Field(zero, UNKNOWN)
        self._degree = field(zero).degree(UNKNOWN) if field.is_rational_in(UNKNOWN) else None
        self._derivatives = [zero if self._degree is None else field(zero).numerator().collected(UNKNOWN)]
        self._unsorted: list[sp.Expr] = []  # factors of the limiting equation whose simple roots stay implicit

    def found(self) -> list[Puiseux]:
        """One series for each root that the definition means."""
        starts = self._at_edges() if self._degree is None else self._after(self._ring.constant(0), None, self._degree)
        inside: list[Puiseux] = []
        for start in starts:
            if self._is_inside(start) is False:
                continue
            branch = self._refined(start)
            if (is_inside := self._is_inside(branch)) is None:
                if self._degree is None or start.valuation != 0 or len(start.terms) != 1:
                    raise TooShort(f"which root {self._name} is depends on parameters")
                self._unsorted.append(UNKNOWN - start.leading()[1])
            elif is_inside:
                inside.append(branch)
        if len(inside) > self._count:
            raise NoSeries(f"{self._name} is not defined on that side")
        return inside + self._regular(self._count - len(inside))

    def _taylor(self, order: int, x: Puiseux) -> Puiseux:
        while len(self._derivatives) <= order:
            self._derivatives.append(self._derivatives[-1].diff(UNKNOWN) / len(self._derivatives))
        if (
            order == 0
            and x.order == math.inf
            and set(x.terms) <= {0}
            and not x.terms.get(Fraction(0), sp.S.Zero).has(UNKNOWN)
        ):
            # An exact root, which no series of finite length could show.
            value = self._derivatives[0].xreplace({UNKNOWN: x.terms.get(Fraction(0), sp.S.Zero)})
            if is_zero(value):
                return self._ring.constant(0)
        return self._expand(self._derivatives[order], x)

    def _constant(self, value: sp.Expr) -> Puiseux:
        return self._expand(value, self._ring.constant(0))

    def _at_edges(self) -> Iterator[Puiseux]:
        """For an equation that is no polynomial, the branches that tend to where roots can meet."""
        definition = self._definition
        if isinstance(definition, Root):
            places = [definition.low, definition.high]
        else:
            places = [
                sp.S.One if self._region == "disk" else sp.S.Zero,
                *(x for x, _ in getattr(definition, "centres", ())),
            ]
        near = [self._constant(place) for place in places if not place.has(sp.oo, -sp.oo)]
        level = self._taylor(0, self._ring.constant(UNKNOWN)).leading()[0]
        for place in dict.fromkeys(x.terms.get(Fraction(0), sp.S.Zero) for x in near if x.valuation >= 0):
            start = self._ring.constant(place)
            meeting = next((k for k in range(_MOST_MEETING) if self._taylor(k, start).valuation <= level), None)
            if meeting is None:
                raise NoSeries(f"too many roots meet {self._name}")
            yield from self._after(start, Fraction(0), meeting)

    def _after(self, start: Puiseux, above: Fraction | None, count: int) -> Iterator[Puiseux]:
        """The `count` branches start + c·εᵖ + … with p above a power, each as far as sets it apart from the others."""
        if len(start.terms) > _MOST_MEETING:
            raise NoSeries(f"the roots that meet {self._name} do not part")
        parts = [self._taylor(k, start) for k in range(count + 1)]
        last = max(k for k, part in enumerate(parts) if not part.is_zero)
        while last > 0:
            height = parts[last].leading()[0]
            slopes = {k: (parts[k].valuation - height) / (last - k) for k in range(last)}
            power = min(slopes.values())
            edge = [k for k in slopes if slopes[k] == power]
            if power == math.inf:  # `start` is a root exactly
                yield from [start] * last
                return
            if not all(parts[k].terms for k in edge):
                if last > 1:
                    raise TooShort(f"the roots that meet {self._name} have not parted")
                yield Puiseux(self._ring, start.terms, power)
                return
            if above is None or power > above:
                polynomial = sp.Add(*(parts[k].leading()[1] * UNKNOWN ** (k - min(edge)) for k in (*edge, last)))
                for coefficient, times in self._solved(polynomial, may_wait=above is None and power == 0):
                    longer = Puiseux(self._ring, {**start.terms, power: coefficient}, math.inf)
                    if times == 1:
                        yield longer
                    elif self._is_inside(longer) is not False:
                        yield from self._after(longer, power, times)
            last = min(edge)

    def _solved(self, polynomial: sp.Expr, may_wait: bool) -> Iterator[tuple[sp.Expr, int]]:
        for factor, times in Field(polynomial, UNKNOWN)(polynomial).factors():
            if (degree := factor.degree(UNKNOWN)) < 1:
                continue
            coefficients = factor.coefficients(UNKNOWN)
            if degree > 1 and may_wait and times == 1:
                self._unsorted.append(factor.collected(UNKNOWN))
            elif degree == 2 or not any(coefficients[1:-1]):
                for value, repeats in sp.roots(sp.Poly([x.expr() for x in coefficients[::-1]], UNKNOWN)).items():
                    yield self._ring.clean(value), times * repeats
            else:
                raise NoSeries(f"the first term of {self._name} has no closed form")

    def _is_inside(self, x: Puiseux) -> bool | None:
        """Whether the known terms put it in the region. Of a first few terms, only False can be relied on."""
        if isinstance(self._definition, Root):
            if any(self._is_complex(value) for value in x.terms.values()):
                return False
            ends = (1, self._definition.low), (-1, self._definition.high)
            gaps = [(x - self._constant(end)) * self._ring.constant(side) for side, end in ends if not end.is_infinite]
        elif self._region == "disk":
            gaps = [self._ring.constant(1) - x * x.map(_conjugate)]
        else:
            side = {"all": 0, "right": 1, "left": -1}[self._region]
            gaps = [x.map(lambda value: side * (value + _conjugate(value)))] * abs(side)
        is_start = x.order == math.inf and not self._taylor(0, x).is_zero
        signs = []
        for gap in gaps:
            known = gap.up_to(max(x.terms, default=0) + min(0, x.valuation) + Fraction(1, 10**6)) if is_start else gap
            signs.append(known.sign() if known.terms or known.is_zero else 1 if _is_flat(known) else None)
        return False if -1 in signs or 0 in signs else None if None in signs else True

    def _is_complex(self, value: sp.Expr) -> bool:
        radicands = (x.base for x in value.atoms(sp.Pow) if not x.exp.is_integer)
        return value.is_real is False or (value.has(sp.I) or any(self._ring.signs(x) == -1 for x in radicands))

    def _refined(self, x: Puiseux) -> Puiseux:
        """Newton's method, from terms that set a simple root apart. Its last correction bounds the error."""
        if x.order != math.inf:
            return x
        for _ in range(4 * self._ring.depth + 8):
            if (residual := self._taylor(0, x)).is_zero:
                return x
            correction = residual * self._taylor(1, x) ** -1
            better = x - correction
            if correction.valuation >= better.order:
                return better
            x = better.exactly()
        raise NoSeries(f"the series of {self._name} does not settle")

    def _regular(self, count: int) -> list[Puiseux]:
        """The remaining roots tend to simple roots of the limiting equation, inside the region."""
        if not count:
            return []
        if self._degree is None:
            zero = self._taylor(0, self._ring.constant(UNKNOWN)).leading()[1]
        elif not (zero := sp.Mul(*self._unsorted)).has(UNKNOWN):
            raise NoSeries(f"no series was found for {self._name}")
        name = self._name
        if isinstance(self._definition, Root):
            low, high = (self._at_limit(end) for end in (self._definition.low, self._definition.high))
            limits = [define(name, Root(zero, low, high), **{"positive" if low.is_nonnegative else "real": True})]
        elif hasattr(self._definition, "count"):
            changed = Roots(sp.expand(zero), count, self._region) if self._degree else self._limiting(count=count)
            limits = [Member(Defined(name, changed), i + 1) for i in range(count)]
        else:
            limits = [Defined(name, self._limiting())]
        if self._degree is None:
            self._confirm(limits[0])
        self._ring.equations += [(x, zero.xreplace({UNKNOWN: x})) for x in limits if x.has(Defined)]
        return [self._refined(self._ring.constant(x)) for x in limits]

    def _limiting(self, **changes: int) -> Implicit:
        return dataclasses.replace(self._definition.map(self._at_limit), **changes)


FLAT = 1000  # the order given to a quantity that vanishes faster than any power


def _is_flat(series: Puiseux) -> bool:
    return bool(series.order > FLAT // 2)


def _conjugate(value: sp.Expr) -> sp.Expr:
    return sp.conjugate(value) if not value.is_real else value
